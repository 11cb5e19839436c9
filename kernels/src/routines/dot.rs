//! The dense product: several outputs fed from one load of each source.

use core::ptr;

use crate::backend::memory::{fetch, prefetch_line};
use crate::backend::vector::{Job, Vector};
use crate::routines::addresses::Addresses;
use crate::routines::tile::Tile;

/// The most sources taken in one sweep, few enough that they stay in L1 for all groups of outputs.
const SWEEP: usize = 16;

/// The most outputs that any backend sums at once.
const LARGEST_GROUP: usize = 6;

/// The most that every backend does. With no more, a column is read before it is written.
pub const MOST_OUTPUTS_IN_PLACE: usize = 4;

/// `output[o] = base[o] + Σ coefficients[s · pitches[0] + o · pitches[1]] · source[s]`, on `len`
/// bytes.
///
/// Running it needs all those coefficients, and `len` accessible bytes at each address, or as
/// many as are available.
pub(crate) struct Dot<'a, A> {
    pub(crate) addresses: A,
    pub(crate) sources: usize,
    pub(crate) outputs: usize,
    pub(crate) coefficients: &'a [u8],
    pub(crate) pitches: [usize; 2],
    pub(crate) len: usize,
}

impl<A: Addresses> Job for Dot<'_, A> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let Self { addresses, pitches, len, .. } = &self;
        let largest = if V::CHEAP_PRODUCT { LARGEST_GROUP } else { MOST_OUTPUTS_IN_PLACE };
        let groups = self.outputs.div_ceil(largest);
        let mut sources = [ptr::null_mut(); SWEEP];
        let mut outputs = [ptr::null_mut(); LARGEST_GROUP];
        let mut bases = [ptr::null(); LARGEST_GROUP];
        let mut swept = 0;
        let mut lens = [*len; SWEEP];
        // With no sources, one empty sweep still copies the bases.
        loop {
            let count = next_share(self.sources - swept, SWEEP);
            let is_last = swept + count == self.sources;
            addresses.list_sources(swept, &mut sources[..count]);
            let mut whole = *len;
            if addresses.has_short_sources() {
                for (index, own) in (swept..).zip(&mut lens[..count]) {
                    *own = addresses.available(index).min(*len);
                    whole = whole.min(*own);
                }
            }
            if swept == 0 && addresses.is_cold() {
                for (&source, &len) in sources[..count].iter().zip(&lens) {
                    // SAFETY: a source has that many readable bytes.
                    unsafe { fetch(source, len) };
                }
            }
            let (mut done, mut asked) = (0, 0);
            let wanted = if addresses.has_successor() {
                count
            } else {
                count.min(self.sources - swept - count)
            };
            let share = if groups <= 1 { wanted } else { wanted.div_ceil(groups) };
            while done < self.outputs {
                // Each group prefetches a share of the next sweep, since a burst would be dropped.
                // One that has none asks for what is in cache already.
                let mut ahead = [sources[0].cast_const(); SWEEP];
                let taken = share.min(wanted - asked);
                for (next, address) in (swept + count + asked..).zip(&mut ahead[..taken]) {
                    *address = match next.checked_sub(self.sources) {
                        None => addresses.source(next),
                        Some(after) => addresses.source_after(after).unwrap_or(*address),
                    };
                }
                asked += taken;
                let size = next_share(self.outputs - done, largest);
                for i in 0..size {
                    let index = done + i;
                    outputs[i] = if is_last {
                        addresses.output(index)
                    } else {
                        addresses.partial_sum(index)
                    };
                    bases[i] = if swept == 0 {
                        addresses.base(index)
                    } else {
                        addresses.partial_sum(index)
                    };
                }
                let first = swept * pitches[0] + done * pitches[1];
                let sweep = Sweep {
                    sources: &sources[..count],
                    lens: &lens,
                    whole,
                    ahead: &ahead,
                    pace: if taken == 0 { 0 } else { (SWEEP * taken).div_ceil(count) },
                    outputs: &outputs,
                    bases: &bases,
                    coefficients: self.coefficients.as_ptr().wrapping_add(first),
                    pitches: *pitches,
                    len: *len,
                };
                // SAFETY: the sweep is a part of this product, with `size` outputs filled in.
                unsafe { sweep.run_group::<V>(size) };
                done += size;
            }
            if is_last {
                return;
            }
            swept += count;
        }
    }
}

/// Takes `most` of what is left, but splits the last two shares evenly: a tiny one runs slowly.
#[inline(always)]
fn next_share(left: usize, most: usize) -> usize {
    if left <= most { left } else { most.min(left.div_ceil(2)) }
}

/// A few sources into a few outputs, under the conditions of [`Dot`].
struct Sweep<'a> {
    sources: &'a [*mut u8],
    /// The bytes that each source has, and the least of those.
    lens: &'a [usize; SWEEP],
    whole: usize,
    /// The symbols to prefetch meanwhile, and how many bytes of them for each [`SWEEP`] that it reads.
    ahead: &'a [*const u8; SWEEP],
    pace: usize,
    outputs: &'a [*mut u8; LARGEST_GROUP],
    bases: &'a [*const u8; LARGEST_GROUP],
    coefficients: *const u8,
    /// The distances between the coefficients of consecutive sources, and of consecutive outputs.
    pitches: [usize; 2],
    len: usize,
}

/// How far a sweep has got with prefetching. It asks for one symbol after another, since memory
/// serves that faster than a little of each at a time.
struct Cursor {
    symbol: usize,
    address: *const u8,
    end: *const u8,
}

impl Cursor {
    #[inline(always)]
    fn at_start_of(sweep: &Sweep<'_>, symbol: usize) -> Self {
        let address = sweep.ahead[symbol % SWEEP];
        Self { symbol, address, end: address.wrapping_add(sweep.len) }
    }

    /// Keeps pace with a sweep that reads so many bytes.
    #[inline(always)]
    fn advance(&mut self, sweep: &Sweep<'_>, bytes: usize) {
        for line in 0..bytes.div_ceil(64) {
            prefetch_line(self.address.wrapping_add(64 * line));
        }
        self.address = self.address.wrapping_add(bytes / SWEEP * sweep.pace);
        if self.address >= self.end {
            *self = Self::at_start_of(sweep, self.symbol + 1);
        }
    }
}

impl Sweep<'_> {
    /// Picks the widest tile whose sums fit in the registers.
    #[inline(always)]
    unsafe fn run_group<V: Vector>(&self, outputs: usize) {
        // SAFETY: the conditions are the caller's own.
        unsafe {
            match outputs {
                1 => V::enter(Group::<1, 4>(self)),
                2 => V::enter(Group::<2, 4>(self)),
                3 if V::MANY_REGISTERS => V::enter(Group::<3, 4>(self)),
                4 if V::MANY_REGISTERS => V::enter(Group::<4, 3>(self)),
                5 if V::MANY_REGISTERS => V::enter(Group::<5, 3>(self)),
                3 => V::enter(Group::<3, 2>(self)),
                4 => V::enter(Group::<4, 2>(self)),
                5 => V::enter(Group::<5, 2>(self)),
                _ => V::enter(Group::<6, 2>(self)),
            }
        }
    }

    /// Computes bytes `at..at + len` of `G` outputs, `len` being a length for a tile of `W`.
    /// Unless `TAIL` is set, every source has those bytes.
    #[inline(always)]
    unsafe fn tile<V: Vector, const G: usize, const W: usize, const TAIL: bool>(
        &self,
        at: usize,
        len: usize,
        cursor: &mut Cursor,
    ) {
        // SAFETY: the caller keeps `at + len` within `self.len`; each source has `G` coefficients.
        unsafe {
            let mut sums = [Tile::<V, W>::zero(); G];
            for (sum, base) in sums.iter_mut().zip(self.bases) {
                if !base.is_null() {
                    *sum = Tile::load(base.add(at), len);
                }
            }
            let mut coefficients = self.coefficients;
            macro_rules! operands {
                ($index:expr) => {{
                    let source = *self.sources.get_unchecked($index);
                    cursor.advance(self, W * V::BYTES);
                    let mut operands = [V::zero().operand(); W];
                    for (i, operand) in operands.iter_mut().enumerate() {
                        let vector = if TAIL && at + len > self.whole {
                            let available = self.lens.get_unchecked($index).saturating_sub(at);
                            Tile::<V, W>::load_padded(source.wrapping_add(at), available, i, len)
                        } else {
                            Tile::<V, W>::load_vector(source.add(at), i, len)
                        };
                        *operand = vector.operand();
                    }
                    operands
                }};
            }
            let [next_source, next_output] = self.pitches;
            // Two sources at a time, for one three-way XOR in place of two.
            let has_room = V::CHEAP_PRODUCT && V::MANY_REGISTERS && (G + 2) * W + 4 <= 32;
            let pairs = if has_room { self.sources.len() / 2 } else { 0 };
            for pair in 0..pairs {
                let operands = [operands!(2 * pair), operands!(2 * pair + 1)];
                for (output, sum) in sums.iter_mut().enumerate() {
                    let first = coefficients.add(output * next_output);
                    let factors = [V::factor(*first), V::factor(*first.add(next_source))];
                    for (i, vector) in sum.0.iter_mut().enumerate() {
                        *vector =
                            vector.add_two_products([operands[0][i], operands[1][i]], factors);
                    }
                }
                coefficients = coefficients.wrapping_add(2 * next_source);
            }
            for index in 2 * pairs..self.sources.len() {
                let operands = operands!(index);
                for (output, sum) in sums.iter_mut().enumerate() {
                    let factor = V::factor(*coefficients.add(output * next_output));
                    for (vector, &operand) in sum.0.iter_mut().zip(&operands) {
                        *vector = vector.add_product(operand, factor);
                    }
                }
                coefficients = coefficients.wrapping_add(next_source);
            }
            for (sum, output) in sums.iter().zip(self.outputs) {
                sum.store(output.add(at), len);
            }
        }
    }
}

/// A sweep into `G` outputs, `W` vectors at a time.
struct Group<'a, const G: usize, const W: usize>(&'a Sweep<'a>);

impl<const G: usize, const W: usize> Job for Group<'_, G, W> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let sweep = self.0;
        let mut at = 0;
        let cursor = &mut Cursor::at_start_of(sweep, 0);
        // SAFETY: every tile ends within `sweep.len`, and has a length that suits its width.
        unsafe {
            while sweep.whole - at >= W * V::BYTES {
                sweep.tile::<V, G, W, false>(at, W * V::BYTES, cursor);
                at += W * V::BYTES;
            }
            while sweep.len - at > V::BYTES {
                let len = (sweep.len - at).min(2 * V::BYTES);
                sweep.tile::<V, G, 2, true>(at, len, cursor);
                at += len;
            }
            if at < sweep.len {
                sweep.tile::<V, G, 1, true>(at, sweep.len - at, cursor);
            }
        }
    }
}
