//! The last so many values of a series.
//!
//! A `VecDeque` would do, but its `push_back` is not inlined. Each value then passes through the
//! stack, which takes a tenth of the time that a decoder has for a packet.

use crate::rtp::queue::heap_size;

/// It grows as it is filled, so that a stray packet's life costs little.
pub(super) struct Ring<T> {
    /// Its length is a power of two.
    values: Vec<T>,
    /// The place after the newest value. It wraps.
    end: usize,
    len: usize,
    most: usize,
}

impl<T: Copy + Default> Ring<T> {
    /// `most` is a power of two.
    pub(super) fn new(most: usize) -> Self {
        debug_assert!(most.is_power_of_two());
        Self { values: vec![T::default()], end: 0, len: 0, most }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn heap_size(&self) -> usize {
        heap_size(&self.values)
    }

    /// After this, it allocates nothing.
    pub(super) fn reserve(&mut self) {
        self.grow_to(self.most);
    }

    #[cold]
    fn grow_to(&mut self, size: usize) {
        if size > self.values.len() {
            let mut values = Vec::with_capacity(size);
            values.extend((0..self.len).map(|index| self.values[self.place(index)]));
            values.resize(size, T::default());
            self.values = values;
            self.end = self.len;
        }
    }

    #[inline]
    fn place(&self, index: usize) -> usize {
        self.end.wrapping_sub(self.len).wrapping_add(index) & (self.values.len() - 1)
    }

    /// The oldest has index 0.
    #[inline]
    pub(super) fn get(&self, index: usize) -> Option<&T> {
        (index < self.len).then(|| &self.values[self.place(index)])
    }

    pub(super) fn set(&mut self, index: usize, value: T) {
        let place = self.place(index);
        self.values[place] = value;
    }

    /// Adds a place before the oldest.
    fn lengthen(&mut self) {
        if self.len == self.values.len() {
            self.grow_to(2 * self.len);
        }
        self.len += 1;
    }

    /// Forgets the oldest if it is full.
    #[inline(always)]
    pub(super) fn push_back(&mut self, value: T) {
        if self.len < self.most {
            self.lengthen();
        }
        let place = self.end & (self.values.len() - 1);
        self.values[place] = value;
        self.end = self.end.wrapping_add(1);
    }

    /// It must not be full.
    pub(super) fn push_front(&mut self, value: T) {
        self.lengthen();
        self.set(0, value);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::VecDeque;

    use super::Ring;

    #[test]
    fn it_holds_what_a_deque_does() {
        for seed in 0..100 {
            let mut random = fastrand::Rng::with_seed(seed);
            let mut ring = Ring::new(32);
            let mut deque = VecDeque::new();
            for value in 1..100 {
                if deque.len() < 32 && random.bool() {
                    ring.push_front(value);
                    deque.push_front(value);
                } else {
                    ring.push_back(value);
                    deque.push_back(value);
                    deque.drain(..deque.len().saturating_sub(32));
                }
                if random.u8(..50) == 0 {
                    ring.reserve();
                }
                assert!((0..40).all(|index| ring.get(index) == deque.get(index)), "{seed}");
            }
        }
    }
}
