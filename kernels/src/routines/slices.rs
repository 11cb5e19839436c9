//! Single operations on slices.

use alloc::vec::Vec;
use core::marker::PhantomData;
use core::ptr;

use crate::backend::kernel::Kernel;
use crate::backend::vector::{Job, Vector};
use crate::routines::addresses::Addresses;
use crate::routines::dot::Dot;
use crate::routines::tile::Tile;

/// A product of long slices takes this much of each at a time, and prefetches as much.
const DOT_STRIP: usize = 2048;

impl Kernel {
    /// Sets `output` to the XOR of `sources`, summed in registers and stored once.
    ///
    /// # Panics
    /// If a source's length is not the output's.
    pub fn xor(self, output: &mut [u8], sources: &[&[u8]]) {
        self.gather(output, sources, false);
    }

    /// XORs all of `sources` into `output`.
    ///
    /// # Panics
    /// If a source's length is not the output's.
    pub fn xor_add(self, output: &mut [u8], sources: &[&[u8]]) {
        self.gather(output, sources, true);
    }

    /// Copies a symbol that may be cold. It reads strictly forwards, which keeps the CPU's
    /// prefetcher running from one packet to the next. The system's `memcpy` does not.
    ///
    /// # Panics
    /// If the lengths differ.
    #[doc(hidden)]
    #[inline]
    pub fn copy(self, output: &mut [u8], source: &[u8]) {
        assert_eq!(output.len(), source.len(), "unequal lengths");
        // SAFETY: the lengths are equal, and the two borrows cannot overlap.
        unsafe { self.copy_to(output.as_mut_ptr(), source) }
    }

    /// The same, to the end of `output`.
    #[doc(hidden)]
    #[inline]
    pub fn append(self, output: &mut Vec<u8>, source: &[u8]) {
        output.reserve(source.len());
        // SAFETY: there is room for the bytes, which are all written before they count.
        unsafe {
            self.copy_to(output.as_mut_ptr().add(output.len()), source);
            output.set_len(output.len() + source.len());
        }
    }

    /// # Safety
    /// As many bytes as `source` has are writable at `to`, and are not its own.
    #[inline]
    pub(crate) unsafe fn copy_to(self, to: *mut u8, source: &[u8]) {
        // SAFETY: the conditions are the caller's own, and the length is within the job's range.
        unsafe {
            match source.len() {
                256..=16_384 => self.dispatch(CopyForwards { to, source }),
                len => to.copy_from_nonoverlapping(source.as_ptr(), len),
            }
        }
    }

    fn gather(self, output: &mut [u8], sources: &[&[u8]], add: bool) {
        assert!(sources.iter().all(|source| source.len() == output.len()), "unequal lengths");
        // SAFETY: the lengths are equal.
        unsafe { self.dispatch(Gather { output, sources, add }) }
    }

    /// Adds `coefficient · source` to `output`.
    ///
    /// # Panics
    /// If the lengths differ.
    pub fn mul_add(self, output: &mut [u8], source: &[u8], coefficient: u8) {
        self.mul_add_rows(output, source, &[coefficient]);
    }

    /// Adds `coefficients[i] · source` to row `i` of a matrix: one step of an elimination.
    ///
    /// # Panics
    /// Unless `rows` is one row as long as `source` for each coefficient.
    pub fn mul_add_rows(self, rows: &mut [u8], source: &[u8], coefficients: &[u8]) {
        assert_eq!(
            Some(rows.len()),
            source.len().checked_mul(coefficients.len()),
            "unequal lengths"
        );
        // SAFETY: `rows` holds one row for each coefficient.
        unsafe { self.dispatch(RankOne { rows, source, coefficients }) }
    }

    /// Adds `Σ coefficients[s · outputs.len() + o] · sources[s]` to each `outputs[o]`, feeding
    /// several outputs from each load of a source.
    ///
    /// # Panics
    /// If the lengths differ, or there is not one coefficient for each source and output.
    pub fn dot_add(self, outputs: &mut [&mut [u8]], sources: &[&[u8]], coefficients: &[u8]) {
        assert_eq!(Some(coefficients.len()), sources.len().checked_mul(outputs.len()));
        let Some(len) = outputs.first().map(|output| output.len()) else { return };
        assert!(outputs.iter().all(|output| output.len() == len), "unequal lengths");
        assert!(sources.iter().all(|source| source.len() == len), "unequal lengths");
        let count = outputs.len();
        let outputs = ptr::from_mut(outputs).cast();
        for column in (0..len).step_by(DOT_STRIP) {
            let dot = Dot {
                sources: sources.len(),
                outputs: count,
                pitches: [count, 1],
                addresses: Slices { sources, outputs, column, borrow: PhantomData },
                coefficients,
                len: DOT_STRIP.min(len - column),
            };
            // SAFETY: the counts and lengths were checked above.
            unsafe { self.dispatch(dot) }
        }
    }
}

/// Needs a source of at least one vector, and as many other bytes that are writable at `to`.
struct CopyForwards<'a> {
    to: *mut u8,
    source: &'a [u8],
}

impl Job for CopyForwards<'_> {
    #[inline(always)]
    unsafe fn run<V: Vector>(self) {
        let from = self.source.as_ptr();
        let last = self.source.len() - V::BYTES;
        // After the first vector, the stores are aligned.
        let mut at = 0;
        let mut next = V::BYTES - self.to.addr() % V::BYTES;
        // SAFETY: every vector begins at or before `last`.
        unsafe {
            while at < last {
                V::load(from.add(at)).store(self.to.add(at));
                at = next;
                next += V::BYTES;
            }
            V::load(from.add(last)).store(self.to.add(last));
        }
    }
}

/// Needs every source to be as long as the output.
struct Gather<'a> {
    output: &'a mut [u8],
    sources: &'a [&'a [u8]],
    add: bool,
}

impl Gather<'_> {
    #[inline(always)]
    unsafe fn tile<V: Vector, const W: usize>(&mut self, at: usize, len: usize) {
        // SAFETY: the caller keeps `at + len` within the common length.
        unsafe {
            let output = self.output.as_mut_ptr().add(at);
            let mut sum = if self.add { Tile::load(output, len) } else { Tile::<V, W>::zero() };
            for source in self.sources {
                sum.add(source.as_ptr().add(at), len);
            }
            sum.store(output, len);
        }
    }
}

impl Job for Gather<'_> {
    #[inline(always)]
    unsafe fn run<V: Vector>(mut self) {
        let len = self.output.len();
        let mut at = 0;
        // SAFETY: every tile ends within `len`, and has a length that suits its width.
        unsafe {
            while len - at >= 8 * V::BYTES {
                self.tile::<V, 8>(at, 8 * V::BYTES);
                at += 8 * V::BYTES;
            }
            while len - at > V::BYTES {
                let piece = (len - at).min(2 * V::BYTES);
                self.tile::<V, 2>(at, piece);
                at += piece;
            }
            if at < len {
                self.tile::<V, 1>(at, len - at);
            }
        }
    }
}

/// Needs `rows` to hold one row as long as `source` for each coefficient.
struct RankOne<'a> {
    rows: &'a mut [u8],
    source: &'a [u8],
    coefficients: &'a [u8],
}

impl RankOne<'_> {
    #[inline(always)]
    unsafe fn tile<V: Vector, const W: usize>(&mut self, at: usize, len: usize) {
        // SAFETY: the caller keeps `at + len` within the source, and so within each row.
        unsafe {
            let mut operands = [V::zero().operand(); W];
            for (i, operand) in operands.iter_mut().enumerate() {
                *operand =
                    Tile::<V, W>::load_vector(self.source.as_ptr().add(at), i, len).operand();
            }
            for (row, &coefficient) in self.coefficients.iter().enumerate() {
                let row = self.rows.as_mut_ptr().add(row * self.source.len() + at);
                let factor = V::factor(coefficient);
                let mut sum = Tile::<V, W>::load(row, len);
                for (vector, &operand) in sum.0.iter_mut().zip(&operands) {
                    *vector = vector.add_product(operand, factor);
                }
                sum.store(row, len);
            }
        }
    }
}

impl Job for RankOne<'_> {
    #[inline(always)]
    unsafe fn run<V: Vector>(mut self) {
        let len = self.source.len();
        let mut at = 0;
        // SAFETY: every tile ends within `len`, and has a length that suits its width.
        unsafe {
            while len - at > V::BYTES {
                let piece = (len - at).min(2 * V::BYTES);
                self.tile::<V, 2>(at, piece);
                at += piece;
            }
            if at < len {
                self.tile::<V, 1>(at, len - at);
            }
        }
    }
}

struct Slices<'a> {
    sources: &'a [&'a [u8]],
    /// The caller's `&mut [&mut [u8]]`, seen as raw slices so that no reference is made anew.
    outputs: *const *mut [u8],
    /// Where the strip begins.
    column: usize,
    borrow: PhantomData<&'a mut [u8]>,
}

impl Addresses for Slices<'_> {
    fn has_short_sources(&self) -> bool {
        false
    }

    fn source(&self, index: usize) -> *const u8 {
        self.sources[index][self.column..].as_ptr()
    }

    fn output(&self, index: usize) -> *mut u8 {
        // SAFETY: `Dot` asks only for its own outputs, and `&mut [u8]` is laid out as `*mut [u8]`.
        // The column lies within each.
        unsafe { self.outputs.add(index).read().cast::<u8>().add(self.column) }
    }

    fn base(&self, index: usize) -> *const u8 {
        self.output(index)
    }

    fn has_successor(&self) -> bool {
        self.sources.first().is_some_and(|first| first.len() - self.column > DOT_STRIP)
    }

    fn source_after(&self, index: usize) -> Option<*const u8> {
        Some(self.source(index).wrapping_add(DOT_STRIP))
    }
}
