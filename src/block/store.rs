//! Where a decoder keeps its symbols.
//!
//! A source symbol is copied once, to its place in the block, and a repair symbol goes to a list.
//! Two exceptions bound the memory. The block is allocated only once a share of it has arrived;
//! until then source symbols wait in the list. And once the list is long, repair symbols go
//! into the block's gaps, which are the places of missing source symbols.
//!
//! The block may also be *lent*: it is then the caller's memory, which comes with each call.

use fecund_kernels::{Kernel, advise_huge_pages};
use foldhash::HashSet;

use crate::error::{Result, check_limit};
use crate::schemes::BlockParams;

/// The block is allocated when one in this many of its symbols has arrived.
const SHARE_BEFORE_BLOCK: usize = 10;

/// Repair symbols go into gaps once the list has that share of the block, and at least this much.
const LEAST_LIST: usize = 4 << 20;

/// What the bookkeeping for a symbol outside its place takes, roughly.
pub(super) const ENTRY_BYTES: usize = 24;

/// In place of an ESI, marks a list entry that peeling has filled with recovered parity.
pub(super) const DERIVED: u32 = u32::MAX;

/// The most that a block's symbols take by the time it has enough, whichever they are.
pub(crate) fn most_memory(block_size: u64) -> u64 {
    block_size + (2 * block_size).min(block_size / SHARE_BEFORE_BLOCK as u64 + LEAST_LIST as u64)
}

/// The caller's memory for a decoder that was made for that. It may end within the last symbol.
pub(crate) type Lent<'a> = Option<&'a mut [u8]>;

/// The memory that others hold, and the limit on the sum.
#[derive(Clone, Copy)]
pub(crate) struct Allowance {
    pub(crate) elsewhere: u64,
    pub(crate) limit: u64,
}

pub(super) struct Store {
    source_symbols: u32,
    symbol_size: usize,
    /// The size of a repair symbol, and of every entry in the list.
    entry_size: usize,
    kernel: Kernel,
    /// It ends after the last symbol that was put there, so that no time goes on zeroing the rest.
    /// A plan needs [`fill_block`](Self::fill_block) first.
    pub(super) block: Vec<u8>,
    is_lent: bool,
    /// One bit for each source symbol in the block. Empty until the block is allocated.
    present: Vec<u64>,
    source_count: u32,
    pub(super) list: Vec<u8>,
    pub(super) list_esis: Vec<u32>,
    /// Gaps, descending, each with the ESI of the repair symbol that is still there.
    repair_in_gaps: Vec<(u32, Option<u32>)>,
    /// No gap from here on is free.
    free_gaps_end: u32,
    /// The ESIs of the symbols in the list and in gaps.
    out_of_place: HashSet<u32>,
}

impl Store {
    /// `buffer` is used for the block if it is large enough.
    pub(super) fn new(params: &BlockParams, kernel: Kernel, buffer: Vec<u8>) -> Self {
        let mut store = Self {
            kernel,
            source_symbols: params.source_symbols(),
            symbol_size: params.symbol_size(),
            entry_size: params.repair_symbol_size(),
            block: Vec::new(),
            is_lent: false,
            present: Vec::new(),
            source_count: 0,
            list: Vec::new(),
            list_esis: Vec::new(),
            repair_in_gaps: Vec::new(),
            free_gaps_end: params.source_symbols(),
            out_of_place: HashSet::default(),
        };
        if buffer.capacity() >= params.block_size() {
            store.adopt_block(buffer);
        }
        store
    }

    /// Has a new store keep its source symbols in the caller's memory.
    pub(super) fn borrow_block(&mut self) {
        self.is_lent = true;
        self.adopt_block(Vec::new());
    }

    pub(super) fn clear(&mut self) {
        self.present.fill(0);
        self.source_count = 0;
        self.clear_repair();
    }

    fn clear_repair(&mut self) {
        self.list.clear();
        self.list_esis.clear();
        self.repair_in_gaps.clear();
        self.free_gaps_end = self.source_symbols;
        self.out_of_place.clear();
    }

    /// For a block that is whole.
    pub(super) fn free_list(&mut self) {
        self.clear_repair();
        self.list.shrink_to_fit();
        self.list_esis.shrink_to_fit();
        self.out_of_place.shrink_to_fit();
    }

    fn block_size(&self) -> usize {
        self.source_symbols as usize * self.symbol_size
    }

    #[inline]
    fn has_block(&self) -> bool {
        !self.present.is_empty()
    }

    #[inline]
    fn owns_block(&self) -> bool {
        self.has_block() && !self.is_lent
    }

    pub(super) fn has_only_source(&self) -> bool {
        self.count() == self.source_count as usize
    }

    /// Gives an allocated block its whole length.
    pub(super) fn fill_block(&mut self) {
        if self.owns_block() {
            self.block.resize(self.block_size(), 0);
        }
    }

    #[inline(always)]
    fn write(&mut self, place: u32, symbol: &[u8]) {
        let place = self.place(place);
        if let Some(place) = self.block.get_mut(place.clone()) {
            return self.kernel.copy(place, symbol);
        }
        self.block.resize(place.start, 0);
        self.kernel.append(&mut self.block, symbol);
    }

    #[inline]
    pub(super) fn memory(&self) -> u64 {
        (usize::from(self.owns_block()) * self.block_size()
            + self.list.capacity()
            + ENTRY_BYTES * self.out_of_place.len()) as u64
    }

    /// The number of different symbols, source and repair.
    #[inline]
    pub(super) fn count(&self) -> usize {
        let placed = if !self.has_block() { 0 } else { self.source_count as usize };
        placed + self.out_of_place.len()
    }

    #[inline]
    pub(super) fn is_whole(&self) -> bool {
        self.source_count == self.source_symbols
    }

    #[inline]
    fn is_placed(&self, esi: u32) -> bool {
        self.present.get(esi as usize / 64).is_some_and(|word| word >> (esi % 64) & 1 == 1)
    }

    #[inline]
    pub(super) fn has(&self, esi: u32) -> bool {
        let belongs_in_block = esi < self.source_symbols && self.has_block();
        if belongs_in_block { self.is_placed(esi) } else { self.out_of_place.contains(&esi) }
    }

    #[inline]
    fn place(&self, esi: u32) -> std::ops::Range<usize> {
        esi as usize * self.symbol_size..(esi as usize + 1) * self.symbol_size
    }

    pub(super) fn source_symbol(&self, esi: u32) -> Option<&[u8]> {
        if esi >= self.source_symbols || !self.has(esi) {
            return None;
        } else if self.has_block() {
            return Some(&self.block[self.place(esi)]);
        }
        let entry = self.list_esis.iter().position(|&listed| listed == esi)?;
        Some(&self.list[entry * self.entry_size..][..self.symbol_size])
    }

    /// Appends the source ESIs that are not in the block, ascending. The block must exist.
    pub(super) fn list_missing(&self, missing: &mut Vec<u32>) {
        for (first, &word) in (0..).step_by(64).zip(&self.present) {
            let mut absent = !word;
            while absent != 0 && first + absent.trailing_zeros() < self.source_symbols {
                missing.push(first + absent.trailing_zeros());
                absent &= absent - 1;
            }
        }
    }

    /// Stores a symbol that it does not have yet.
    #[inline]
    pub(super) fn put(
        &mut self,
        esi: u32,
        symbol: &[u8],
        allowance: Allowance,
        lent: Lent<'_>,
    ) -> Result<()> {
        if !self.has_block()
            && (self.count() + 1) * SHARE_BEFORE_BLOCK >= self.source_symbols as usize
        {
            self.allocate_block(allowance)?;
        }
        if esi >= self.source_symbols || !self.has_block() {
            return self.put_out_of_place(esi, symbol, allowance);
        }
        if !self.repair_in_gaps.is_empty() {
            self.vacate(esi, allowance)?;
        }
        self.place_source(esi, symbol, lent);
        Ok(())
    }

    /// Whether this is a source symbol whose place is allocated and empty, and not the last such.
    #[inline]
    pub(super) fn has_room_for(&self, esi: u32) -> bool {
        esi < self.source_symbols
            && self.has_block()
            && !self.is_placed(esi)
            && self.repair_in_gaps.is_empty()
            && self.source_count + 1 < self.source_symbols
    }

    #[inline(always)]
    pub(super) fn place_source(&mut self, esi: u32, symbol: &[u8], lent: Lent<'_>) {
        match lent {
            None => self.write(esi, symbol),
            Some(block) => {
                let place = &mut block[self.place(esi).start..];
                let len = place.len().min(symbol.len());
                self.kernel.copy(&mut place[..len], &symbol[..len]);
            }
        }
        self.mark_placed(esi);
    }

    /// Records that the block now holds this source symbol.
    #[inline]
    pub(super) fn mark_placed(&mut self, esi: u32) {
        self.present[esi as usize / 64] |= 1 << (esi % 64);
        self.source_count += 1;
    }

    /// Records that the block now holds every source symbol.
    pub(super) fn mark_whole(&mut self) {
        self.present.fill(u64::MAX);
        self.source_count = self.source_symbols;
        self.clear_repair();
    }

    fn afford(&self, more: usize, allowance: Allowance) -> Result<()> {
        check_limit("memory", allowance.elsewhere + self.memory() + more as u64, allowance.limit)
    }

    #[cold]
    pub(super) fn allocate_block(&mut self, allowance: Allowance) -> Result<()> {
        if !self.has_block() {
            self.afford(self.block_size(), allowance)?;
            let mut block = Vec::with_capacity(self.block_size());
            advise_huge_pages(block.spare_capacity_mut());
            self.adopt_block(block);
        }
        Ok(())
    }

    /// Makes `block` the block, and moves the listed source symbols there.
    fn adopt_block(&mut self, mut block: Vec<u8>) {
        block.truncate(self.block_size());
        self.block = block;
        self.present = vec![0; (self.source_symbols as usize).div_ceil(64)];
        self.source_count = 0;
        let size = self.entry_size;
        let list = std::mem::take(&mut self.list);
        for entry in 0..self.list_esis.len() {
            let esi = self.list_esis[entry];
            if esi < self.source_symbols {
                self.write(esi, &list[entry * size..][..self.symbol_size]);
                self.out_of_place.remove(&esi);
                self.mark_placed(esi);
            }
        }
        self.list = list;
        self.drop_stale_entries();
    }

    /// Closes the list up, leaving only the symbols that still count as out of place.
    fn drop_stale_entries(&mut self) {
        let size = self.entry_size;
        let mut kept = 0;
        for entry in 0..self.list_esis.len() {
            if self.out_of_place.contains(&self.list_esis[entry]) {
                self.list.copy_within(entry * size..(entry + 1) * size, kept * size);
                self.list_esis[kept] = self.list_esis[entry];
                kept += 1;
            }
        }
        self.list.truncate(kept * size);
        self.list_esis.truncate(kept);
    }

    fn longest_list(&self) -> usize {
        (self.block_size() / SHARE_BEFORE_BLOCK + self.entry_size).max(LEAST_LIST)
    }

    fn put_out_of_place(&mut self, esi: u32, symbol: &[u8], allowance: Allowance) -> Result<()> {
        self.afford(ENTRY_BYTES, allowance)?;
        if let Some(place) = self.next_free_gap() {
            self.repair_in_gaps.push((place, Some(esi)));
            self.write(place, symbol);
        } else {
            self.grow_list(1, allowance)?;
            self.kernel.append(&mut self.list, symbol);
            self.list_esis.push(esi);
            self.list.resize(self.list_esis.len() * self.entry_size, 0);
            self.source_count += u32::from(esi < self.source_symbols);
        }
        self.out_of_place.insert(esi);
        Ok(())
    }

    /// Doubles the list when it needs to grow, but not past the point where the gaps take over.
    #[inline]
    fn grow_list(&mut self, entries: usize, allowance: Allowance) -> Result<()> {
        let len = self.list.len() + entries * self.entry_size;
        if len > self.list.capacity() {
            let ceiling =
                if len <= self.longest_list() { self.longest_list() } else { len + len / 4 };
            let afford = |capacity: usize| {
                self.afford(capacity - self.list.capacity() + ENTRY_BYTES, allowance)
                    .map(|()| capacity)
            };
            // Near the limit, small steps let a block finish that doubling would stop.
            let capacity = afford((2 * self.list.len()).clamp(len, ceiling))
                .or_else(|_| afford(len + len / 16))?;
            self.list.reserve_exact(capacity - self.list.len());
        }
        Ok(())
    }

    /// A free gap, if the list is full. Gaps are taken from the end, where source symbols arrive
    /// last.
    #[inline]
    fn next_free_gap(&mut self) -> Option<u32> {
        let is_full = self.list.len() + self.entry_size > self.longest_list();
        if !is_full || !self.owns_block() || self.entry_size != self.symbol_size {
            return None;
        }
        let place = (0..self.free_gaps_end).rev().find(|&place| !self.is_placed(place));
        self.free_gaps_end = place.unwrap_or(0);
        place
    }

    /// Moves away the repair symbol that is in `place`, if any.
    fn vacate(&mut self, place: u32, allowance: Allowance) -> Result<()> {
        let Ok(entry) = self.repair_in_gaps.binary_search_by(|(gap, _)| place.cmp(gap)) else {
            return Ok(());
        };
        let Some(esi) = self.repair_in_gaps[entry].1 else { return Ok(()) };
        if let Some(other) = self.next_free_gap() {
            let from = self.place(place);
            let to = self.place(other);
            self.block.copy_within(from, to.start);
            self.repair_in_gaps.push((other, Some(esi)));
        } else {
            self.grow_list(1, allowance)?;
            self.move_to_list(place, esi);
        }
        self.repair_in_gaps[entry].1 = None;
        Ok(())
    }

    fn move_to_list(&mut self, place: u32, esi: u32) {
        let place = self.place(place);
        self.list.extend_from_slice(&self.block[place]);
        self.list_esis.push(esi);
    }

    /// Makes room in the list for what peeling recovers.
    pub(super) fn add_derived(&mut self, entries: usize, allowance: Allowance) -> Result<()> {
        self.grow_list(entries, allowance)?;
        self.list_esis.resize(self.list_esis.len() + entries, DERIVED);
        self.list.resize(self.list_esis.len() * self.entry_size, 0);
        Ok(())
    }

    /// Forgets these repair symbols, and all that peeling has derived.
    pub(super) fn forget(&mut self, esis: &[u32]) {
        for esi in esis {
            self.out_of_place.remove(esi);
        }
        for (_, esi) in &mut self.repair_in_gaps {
            esi.take_if(|esi| !self.out_of_place.contains(esi));
        }
        self.drop_stale_entries();
        // Symbols that were stored without an attempt may have made these far too large.
        self.list.shrink_to(2 * self.list.len());
        self.list_esis.shrink_to(2 * self.list_esis.len());
        self.out_of_place.shrink_to(2 * self.out_of_place.len());
    }

    /// Each gap that holds a repair symbol, with its ESI.
    pub(super) fn repair_in_gaps(&self) -> impl Iterator<Item = (u32, u32)> {
        self.repair_in_gaps.iter().filter_map(|&(place, esi)| Some((place, esi?)))
    }

    /// Empties the gaps for good, so that a plan may fill some and leave the repair symbols intact.
    pub(super) fn empty_gaps(&mut self) {
        self.free_gaps_end = 0;
        while let Some((place, esi)) = self.repair_in_gaps.pop() {
            if let Some(esi) = esi {
                self.move_to_list(place, esi);
            }
        }
    }
}
