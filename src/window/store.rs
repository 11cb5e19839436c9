//! The bytes of the symbols that a coder holds, and sums of them.

use fecund_kernels::{Kernel, Rows};

const CACHE_LINE: usize = 64;

const XORS_AT_ONCE: usize = 32;

/// The number of one symbol's room in a [`Store`].
pub(super) type Buffer = u32;

/// Room for symbols, which grows as more are held at once and is then reused.
pub(super) struct Store {
    pub(super) kernel: Kernel,
    symbol_size: usize,
    stride: usize,
    bytes: Vec<u8>,
    /// Where in `bytes` a cache line and the first buffer start.
    start: usize,
    buffers: usize,
    free: Vec<Buffer>,
    /// The direction of the last sum.
    is_backwards: bool,
}

impl Store {
    pub(super) fn new(kernel: Kernel, symbol_size: usize) -> Self {
        let stride = Self::stride(symbol_size);
        let bytes = Vec::new();
        let free = Vec::new();
        Self { kernel, symbol_size, stride, bytes, start: 0, buffers: 0, free, is_backwards: false }
    }

    /// The bytes that a symbol takes, so that none of its vectors straddles two cache lines.
    pub(super) fn stride(symbol_size: usize) -> usize {
        symbol_size.next_multiple_of(CACHE_LINE).min(symbol_size.next_power_of_two())
    }

    pub(super) fn memory(&self) -> usize {
        self.bytes.capacity() + self.free.capacity() * size_of::<Buffer>()
    }

    /// A buffer with any contents. The caller never holds more than `most` of them.
    #[inline]
    pub(super) fn take(&mut self, most: usize) -> Buffer {
        loop {
            match self.free.pop() {
                Some(buffer) => return buffer,
                None => self.grow((2 * self.buffers).min(most).max(self.buffers + 1)),
            }
        }
    }

    #[inline]
    pub(super) fn release(&mut self, buffer: Buffer) {
        self.free.push(buffer);
    }

    #[cold]
    fn grow(&mut self, buffers: usize) {
        let mut bytes = vec![0; buffers * self.stride + CACHE_LINE];
        let start = bytes.as_ptr().addr().wrapping_neg() % CACHE_LINE;
        let held = &self.bytes[self.start..][..self.buffers * self.stride];
        bytes[start..][..held.len()].copy_from_slice(held);
        self.free.reserve_exact(buffers);
        self.free.extend((self.buffers as u32..buffers as u32).rev());
        self.bytes = bytes;
        self.start = start;
        self.buffers = buffers;
    }

    #[inline]
    fn offset(&self, buffer: Buffer) -> usize {
        self.start + buffer as usize * self.stride
    }

    #[inline]
    pub(super) fn get(&self, buffer: Buffer) -> &[u8] {
        &self.bytes[self.offset(buffer)..][..self.symbol_size]
    }

    #[inline]
    pub(super) fn get_mut(&mut self, buffer: Buffer) -> &mut [u8] {
        let offset = self.offset(buffer);
        &mut self.bytes[offset..][..self.symbol_size]
    }

    /// Adds `coefficient` times one buffer to another.
    pub(super) fn add_multiple(&mut self, to: Buffer, from: Buffer, coefficient: u8) {
        let ranges = [to, from].map(|buffer| self.offset(buffer));
        let ranges = ranges.map(|offset| offset..offset + self.symbol_size);
        let [to, from] = self.bytes.get_disjoint_mut(ranges).expect("the buffers differ");
        self.kernel.mul_add(to, from, coefficient);
    }

    /// Adds to each output the sum of `buffers`, each times the output's coefficient for it.
    pub(super) fn add_sums<const N: usize>(
        &mut self,
        outputs: [&mut [u8]; N],
        buffers: &[Buffer],
        coefficients: [&[u8]; N],
    ) {
        // Each sum begins with the symbols that the one before has left in the nearest cache.
        self.is_backwards = !self.is_backwards;
        self.kernel.add_row_sums(outputs, self.rows(buffers), coefficients);
    }

    /// The same for one sum of so few buffers that it leaves the cache as it was.
    pub(super) fn add_few(&self, output: &mut [u8], buffers: &[Buffer], coefficients: &[u8]) {
        self.kernel.add_row_sums([output], self.rows(buffers), [coefficients]);
    }

    fn rows<'a>(&'a self, numbers: &'a [Buffer]) -> Rows<'a> {
        let Self { stride, is_backwards, .. } = *self;
        Rows { table: &self.bytes[self.start..], stride, numbers, is_backwards }
    }

    /// Adds one sum to `output`.
    pub(super) fn add_terms(&mut self, output: &mut [u8], terms: &Terms) {
        let buffers = &terms.buffers[..];
        let coefficients = &terms.coefficients[..];
        if self.kernel.has_cheap_product() || coefficients.iter().any(|&factor| factor != 1) {
            self.add_sums([output], buffers, [coefficients]);
            return;
        }
        let mut sources = [&[][..]; XORS_AT_ONCE];
        for buffers in buffers.chunks(XORS_AT_ONCE) {
            for (source, &buffer) in sources.iter_mut().zip(buffers) {
                *source = self.get(buffer);
            }
            self.kernel.xor_add(output, &sources[..buffers.len()]);
        }
    }
}

/// The buffers of a sum whose coefficients are not zero, and those coefficients.
#[derive(Default)]
pub(super) struct Terms {
    buffers: Vec<Buffer>,
    coefficients: Vec<u8>,
}

impl Terms {
    pub(super) fn memory(&self) -> usize {
        self.buffers.capacity() * size_of::<Buffer>() + self.coefficients.capacity()
    }

    /// Lists anew the symbols that have both a buffer and a coefficient.
    #[inline]
    pub(super) fn list(
        &mut self,
        buffers: impl Iterator<Item = Option<Buffer>>,
        coefficients: &[u8],
    ) {
        self.buffers.resize(coefficients.len(), 0);
        self.coefficients.resize(coefficients.len(), 0);
        let listed = &mut self.buffers[..];
        let factors = &mut self.coefficients[..];
        let mut count = 0;
        for (buffer, &coefficient) in buffers.zip(coefficients) {
            // The zeros are random, so a branch on them would often be mispredicted.
            listed[count] = buffer.unwrap_or(0);
            factors[count] = coefficient;
            count += usize::from(buffer.is_some() && coefficient != 0);
        }
        self.buffers.truncate(count);
        self.coefficients.truncate(count);
    }
}
