//! Sums the terms of one symbol after another, without allocating.

use fecund_kernels::{Kernel, prefetch_all};

/// The terms that are summed at once. No symbol of a fountain code has more.
const BATCH: usize = 40;

/// One symbol whose terms are being listed.
pub(super) struct Sum<'a> {
    kernel: Kernel,
    output: &'a mut [u8],
    started: bool,
    sources: [&'a [u8]; BATCH],
    coefficients: [u8; BATCH],
    count: usize,
}

impl<'a> Sum<'a> {
    fn new(kernel: Kernel) -> Self {
        let sources = [&[][..]; BATCH];
        let coefficients = [0; BATCH];
        Self { kernel, output: &mut [], started: false, sources, coefficients, count: 0 }
    }

    /// Of a longer source, only the start counts.
    #[inline]
    pub(super) fn add(&mut self, source: &'a [u8], coefficient: u8) {
        if self.count == BATCH {
            self.flush();
        }
        self.sources[self.count] = &source[..self.output.len()];
        self.coefficients[self.count] = coefficient;
        self.count += 1;
    }

    fn flush(&mut self) {
        let count = std::mem::take(&mut self.count);
        let sources = &self.sources[..count];
        let coefficients = &self.coefficients[..count];
        let is_binary = coefficients.iter().all(|&coefficient| coefficient == 1);
        match (std::mem::replace(&mut self.started, true), is_binary) {
            (false, true) if count == 1 => self.kernel.copy(self.output, sources[0]),
            (false, true) => self.kernel.xor(self.output, sources),
            (true, true) => self.kernel.xor_add(self.output, sources),
            (started, false) => {
                if !started {
                    self.output.fill(0);
                }
                self.kernel.dot_add(&mut [self.output], sources, coefficients);
            }
        }
    }
}

/// Makes symbols in a row. Each is summed only once the terms of the next have been asked for, so
/// that memory is never idle. The last is summed when this is dropped.
pub(crate) struct Pipeline<'a> {
    /// The one that waits, and the one that is being listed.
    sums: [Option<Sum<'a>>; 2],
    kernel: Kernel,
    next: usize,
}

impl<'a> Pipeline<'a> {
    /// Prefetching more of a term would push others out. The CPU follows a long one by itself.
    const MOST_PREFETCHED: usize = 4096;

    #[inline]
    pub(crate) fn new(kernel: Kernel) -> Self {
        Self { sums: [None, None], kernel, next: 0 }
    }

    /// Has `output` become the sum of what `list_terms` adds.
    #[inline]
    pub(super) fn push(&mut self, output: &'a mut [u8], list_terms: impl FnOnce(&mut Sum<'a>)) {
        let [first, second] = &mut self.sums;
        let (own, waiting) = if self.next == 0 { (first, second) } else { (second, first) };
        let sum = own.get_or_insert_with(|| Sum::new(self.kernel));
        sum.output = output;
        sum.started = false;
        list_terms(sum);
        if let Some(waiting) = waiting {
            for source in &sum.sources[..sum.count] {
                prefetch_all(&source[..source.len().min(Self::MOST_PREFETCHED)]);
            }
            waiting.flush();
        }
        self.next ^= 1;
    }
}

impl Drop for Pipeline<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(waiting) = &mut self.sums[self.next ^ 1] {
            waiting.flush();
        }
    }
}
