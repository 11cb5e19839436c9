//! A few vectors of one symbol, held in registers while sources are summed into them.

use crate::backend::vector::Vector;

/// `W` vectors that cover `len` bytes.
///
/// With `W > 1`, `len` is in `(W - 1) · BYTES + 1 ..= W · BYTES` and the last vector overlaps the
/// one before it. With `W == 1`, `len` is in `1 ..= BYTES`. Methods that take a pointer need such
/// a `len`, that many accessible bytes, and a CPU with the backend.
#[derive(Clone, Copy)]
pub(crate) struct Tile<V, const W: usize>(pub(crate) [V; W]);

impl<V: Vector, const W: usize> Tile<V, W> {
    #[inline(always)]
    fn offset(vector: usize, len: usize) -> usize {
        if W > 1 && vector == W - 1 { len - V::BYTES } else { vector * V::BYTES }
    }

    #[inline(always)]
    pub(crate) unsafe fn zero() -> Self {
        // SAFETY: the caller vouches for the CPU.
        Self([unsafe { V::zero() }; W])
    }

    /// Loads one of the `W` vectors.
    #[inline(always)]
    pub(crate) unsafe fn load_vector(from: *const u8, vector: usize, len: usize) -> V {
        // SAFETY: each vector lies within the `len` bytes that the caller vouches for.
        unsafe {
            if W == 1 && len < V::BYTES {
                V::load_partial(from, len)
            } else {
                V::load(from.add(Self::offset(vector, len)))
            }
        }
    }

    /// The same, from a symbol that ends after `available` bytes. Only those must be accessible.
    #[inline(always)]
    pub(crate) unsafe fn load_padded(
        from: *const u8,
        available: usize,
        vector: usize,
        len: usize,
    ) -> V {
        let offset = Self::offset(vector, len);
        let len = if W == 1 { len } else { V::BYTES };
        // SAFETY: what is read lies within both `available` and the tile's length.
        unsafe { V::load_padded(from.wrapping_add(offset), available.saturating_sub(offset), len) }
    }

    /// Adds a symbol that ends after `available` bytes, of which there are at least `least`.
    #[inline(always)]
    pub(crate) unsafe fn add_padded(
        &mut self,
        from: *const u8,
        available: usize,
        least: usize,
        len: usize,
    ) {
        for i in 0..W {
            // SAFETY: a whole vector is loaded only if it ends within `least`.
            self.0[i] = self.0[i].xor(unsafe {
                match (i + 1) * V::BYTES <= least {
                    true => Self::load_vector(from, i, len),
                    false => Self::load_padded(from, available, i, len),
                }
            });
        }
    }

    #[inline(always)]
    pub(crate) unsafe fn load(from: *const u8, len: usize) -> Self {
        // SAFETY: the conditions are the caller's own.
        unsafe {
            let mut tile = Self::zero();
            tile.add(from, len);
            tile
        }
    }

    /// Adds the bytes at `from` to the tile.
    #[inline(always)]
    pub(crate) unsafe fn add(&mut self, from: *const u8, len: usize) {
        for i in 0..W {
            // SAFETY: the conditions are the caller's own.
            self.0[i] = self.0[i].xor(unsafe { Self::load_vector(from, i, len) });
        }
    }

    #[inline(always)]
    pub(crate) unsafe fn store(&self, to: *mut u8, len: usize) {
        // SAFETY: each vector lies within the `len` bytes that the caller vouches for.
        unsafe {
            if W == 1 && len < V::BYTES {
                return self.0[0].store_partial(to, len);
            }
            for i in 0..W {
                self.0[i].store(to.add(Self::offset(i, len)));
            }
        }
    }

    /// Adds the tile to the bytes at `to`.
    #[inline(always)]
    pub(crate) unsafe fn add_to(&self, to: *mut u8, len: usize) {
        // SAFETY: each vector lies within the `len` bytes that the caller vouches for.
        unsafe {
            // The overlapping vector is read before its neighbour is written.
            let last = self.0[W - 1].xor(Self::load_vector(to, W - 1, len));
            if W == 1 {
                return Tile([last]).store(to, len);
            }
            for i in 0..W - 1 {
                let at = to.add(i * V::BYTES);
                self.0[i].xor(V::load(at)).store(at);
            }
            last.store(to.add(len - V::BYTES));
        }
    }

    #[inline(always)]
    pub(crate) fn double(&mut self) {
        for i in 0..W {
            self.0[i] = self.0[i].double();
        }
    }
}
