//! How a plan names a symbol.

/// One of the three arrays of symbols that a plan works on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bank {
    /// The caller's first buffer.
    Source,
    /// The caller's second buffer.
    Repair,
    /// The plan's own temporaries, of which only one strip exists at a time.
    Scratch,
}

/// A symbol's place: a bank and an index in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(transparent)]
pub struct Slot(u32);

impl Slot {
    /// No symbol. [`Plan::xor_picked`](crate::Plan::xor_picked) reads it as zeros; everything else rejects it.
    pub const NONE: Self = Self(u32::MAX);

    /// One more than the largest index.
    pub const CAPACITY: u32 = 1 << 30;

    /// Symbol `index` of `bank`. The index wraps at [`Slot::CAPACITY`].
    #[inline]
    pub const fn new(bank: Bank, index: u32) -> Self {
        Self(index << 2 | bank as u32)
    }

    /// The index within the bank.
    #[inline]
    pub const fn index(self) -> usize {
        (self.0 >> 2) as usize
    }

    /// Four times the index, plus the bank's number.
    #[inline]
    pub(crate) const fn code(self) -> usize {
        self.0 as usize
    }

    /// The slot `distance` places further on in the same bank.
    #[inline]
    pub const fn offset(self, distance: u32) -> Self {
        Self(self.0.wrapping_add(distance << 2))
    }

    /// The bank, as `Bank as usize`.
    #[inline]
    pub const fn bank_number(self) -> usize {
        (self.0 & 3) as usize
    }

    /// Whether it is in the scratch bank, and so not in one of the caller's buffers.
    #[inline]
    pub const fn is_scratch(self) -> bool {
        self.bank_number() == Bank::Scratch as usize
    }
}
