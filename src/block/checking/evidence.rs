//! What a checking decoder remembers of the symbols that it was given.
//!
//! The store drops repair symbols once the block is complete or they add nothing, and never takes a
//! second copy of an ESI. The evidence keeps them all. Only a source symbol that the store put in
//! its place is not copied, since decoding leaves that as it came.

use foldhash::HashMap;

use crate::block::Aligned;
use crate::block::store::{Allowance, Store};
use crate::error::{Error, Result, check_limit};
use crate::schemes::BlockParams;

/// What the bookkeeping for an entry takes, roughly.
const ENTRY_BYTES: usize = 40;

/// What is known of the symbols together.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Standing {
    /// Nothing speaks against them so far.
    #[default]
    Plausible,
    /// Besides, every symbol that has been checked is confirmed by others.
    Confirmed,
    /// At least one of them is bad.
    Contradicted,
}

/// A symbol that is not in its place in the block.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) esi: u32,
    /// Whether the block is known to give these very bytes.
    pub(super) agrees: bool,
    /// The entry before it that has the same ESI.
    earlier: Option<u32>,
}

#[derive(Default)]
pub(in crate::block) struct Evidence {
    /// The size of each entry's bytes, which is that of a repair symbol.
    size: usize,
    /// One bit for each source symbol that the store has as it came. Zeros at the end are left off.
    in_place: Vec<u64>,
    in_place_count: usize,
    pub(super) entries: Vec<Entry>,
    pub(super) bytes: Vec<u8>,
    /// The last entry of each ESI.
    latest: HashMap<u32, u32>,
    /// All entries before this one agree.
    pub(super) checked: usize,
    /// Whether repair symbols have been compared with the block before.
    pub(super) has_been_verified: bool,
    pub(super) standing: Standing,
    /// Why correcting failed, until another symbol comes.
    pub(super) failure: Option<Error>,
    /// The block's computed intermediate symbols, once it is checked again and again.
    pub(super) computed: Option<Aligned>,
    /// The ESIs of the symbols that correcting has left out, ascending.
    pub(super) bad: Vec<u32>,
    pub(super) corrections: usize,
}

impl Evidence {
    pub(in crate::block) fn new(params: &BlockParams) -> Self {
        Self { size: params.repair_symbol_size(), ..Self::default() }
    }

    pub(in crate::block) fn memory(&self) -> u64 {
        let symbols = self.bytes.capacity() + ENTRY_BYTES * self.entries.len();
        let computed = self.computed.as_ref().map_or(0, Aligned::memory);
        (symbols + size_of_val(&self.in_place[..])) as u64 + computed
    }

    /// The number of different symbols.
    pub(super) fn count(&self) -> usize {
        self.in_place_count + self.entries.len()
    }

    pub(super) fn is_in_place(&self, esi: u32) -> bool {
        self.in_place.get(esi as usize / 64).is_some_and(|word| word >> (esi % 64) & 1 == 1)
    }

    /// An entry's bytes. Those of a source symbol may be padded with zeros.
    pub(super) fn symbol(&self, entry: usize) -> &[u8] {
        &self.bytes[entry * self.size..][..self.size]
    }

    /// The last entry with this ESI, of which there must be one.
    pub(super) fn entry_of(&self, esi: u32) -> usize {
        self.latest[&esi] as usize
    }

    /// The different symbols that came with this ESI.
    pub(super) fn copies<'a>(
        &'a self,
        esi: u32,
        store: &'a Store,
    ) -> impl Iterator<Item = &'a [u8]> {
        let last = self.latest.get(&esi).copied();
        let entries = std::iter::successors(last, |&entry| self.entries[entry as usize].earlier);
        let in_place = if self.is_in_place(esi) { store.source_symbol(esi) } else { None };
        entries.map(|entry| self.symbol(entry as usize)).chain(in_place)
    }

    /// Makes room to [note](Self::note_in_place) a source symbol.
    pub(super) fn reserve_place(&mut self, esi: u32, allowance: Allowance) -> Result<()> {
        let words = esi as usize / 64 + 1;
        if words > self.in_place.len() {
            self.afford(8 * (words - self.in_place.len()), allowance)?;
            self.in_place.resize(words, 0);
        }
        Ok(())
    }

    pub(super) fn note_in_place(&mut self, esi: u32) {
        self.in_place[esi as usize / 64] |= 1 << (esi % 64);
        self.in_place_count += 1;
    }

    /// Makes room to [add](Self::add) an entry. Returns the memory that must stay free: for adding
    /// it, and for the symbol that it will be compared with.
    pub(super) fn reserve_entry(&mut self, allowance: Allowance) -> Result<u64> {
        let len = self.bytes.len() + self.size;
        let free = ENTRY_BYTES + self.size;
        self.afford(len.saturating_sub(self.bytes.capacity()) + free, allowance)?;
        if len > self.bytes.capacity() {
            // A step takes only a share of what is left, so that checking still has room.
            let taken = allowance.elsewhere + self.memory() + (self.size + free) as u64;
            let step = (len as u64).min(allowance.limit.saturating_sub(taken) / 8);
            self.bytes.reserve_exact(self.size + step as usize);
        }
        Ok(free as u64)
    }

    fn afford(&self, more: usize, allowance: Allowance) -> Result<()> {
        check_limit("memory", allowance.elsewhere + self.memory() + more as u64, allowance.limit)
    }

    pub(super) fn add(&mut self, esi: u32, symbol: &[u8]) {
        let earlier = self.latest.insert(esi, self.entries.len() as u32);
        self.entries.push(Entry { esi, agrees: false, earlier });
        self.bytes.extend_from_slice(symbol);
        self.bytes.resize(self.entries.len() * self.size, 0);
    }

    /// Notes repair symbols that decoding has solved exactly, so that there is nothing to check.
    pub(in crate::block) fn note_solved(&mut self, esis: impl Iterator<Item = u32>) {
        for esi in esis {
            if let Some(&entry) = self.latest.get(&esi) {
                self.entries[entry as usize].agrees = true;
            }
        }
    }

    /// Forgets the bad symbols, once the block agrees with all others and those confirm one another.
    pub(super) fn acquit(&mut self, bad_in_place: &[u32], is_bad_entry: &[bool]) {
        for &esi in bad_in_place {
            self.in_place[esi as usize / 64] &= !(1 << (esi % 64));
            self.in_place_count -= 1;
            self.bad.push(esi);
        }
        self.latest.clear();
        let mut kept = 0;
        for (entry, &is_bad) in is_bad_entry.iter().enumerate() {
            let esi = self.entries[entry].esi;
            if is_bad {
                self.bad.push(esi);
                continue;
            }
            self.bytes.copy_within(entry * self.size..(entry + 1) * self.size, kept * self.size);
            let earlier = self.latest.insert(esi, kept as u32);
            self.entries[kept] = Entry { esi, agrees: true, earlier };
            kept += 1;
        }
        self.bad.sort_unstable();
        self.bad.dedup();
        self.entries.truncate(kept);
        self.bytes.truncate(kept * self.size);
        self.checked = kept;
        self.corrections += 1;
        self.standing = Standing::Confirmed;
    }
}
