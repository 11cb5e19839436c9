//! The transfers that are under way, and which of them give way when memory runs short.

use std::collections::BTreeMap;

use super::session::Key;
use super::transfer::Transfer;
use crate::error::{Result, check_limit};

/// A transfer that got none of this many datagrams gives way to those that are under way.
const IDLE_AFTER: u64 = 1024;

/// Room is made for this share of the limit beyond what is needed, so that the search is rare.
const SPARE_SHARE: u64 = 16;

/// After a search that found no room, this many datagrams are refused without another.
const PAUSE_AFTER_SEARCH: u64 = 64;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct TransferId(u64);

/// The last search that found no room.
#[derive(Default)]
struct FailedSearch {
    /// The count of datagrams before which there is no other.
    pause_until: u64,
    /// The memory of the largest transfer then.
    largest: u64,
}

pub(super) struct Transfers<F> {
    open: BTreeMap<TransferId, Transfer<F>>,
    opened: u64,
    memory: u64,
    failed_search: FailedSearch,
}

impl<F> Transfers<F> {
    pub(super) fn new() -> Self {
        Self { open: BTreeMap::new(), opened: 0, memory: 0, failed_search: FailedSearch::default() }
    }

    pub(super) fn memory(&self) -> u64 {
        self.memory
    }

    pub(super) fn iter(&self) -> impl ExactSizeIterator<Item = (TransferId, &Transfer<F>)> {
        self.open.iter().map(|(&id, transfer)| (id, transfer))
    }

    pub(super) fn get(&self, id: TransferId) -> Option<&Transfer<F>> {
        self.open.get(&id)
    }

    /// A file has to feed it next.
    pub(super) fn insert(&mut self, transfer: Transfer<F>) -> TransferId {
        self.opened += 1;
        self.memory += transfer.memory();
        self.open.insert(TransferId(self.opened), transfer);
        TransferId(self.opened)
    }

    pub(super) fn change<R>(
        &mut self,
        id: TransferId,
        change: impl FnOnce(&mut Transfer<F>) -> R,
    ) -> Option<R> {
        let transfer = self.open.get_mut(&id)?;
        self.memory -= transfer.memory();
        let result = change(transfer);
        self.memory += transfer.memory();
        Some(result)
    }

    /// Has a file feed `to` in place of `from`, which goes unless other files feed it too.
    pub(super) fn refeed(&mut self, key: Key, from: Option<TransferId>, to: Option<TransferId>) {
        if let Some(transfer) = to.and_then(|id| self.open.get_mut(&id)) {
            transfer.feeders.push(key);
        }
        let Some((id, transfer)) = from.and_then(|id| Some((id, self.open.get_mut(&id)?))) else {
            return;
        };
        transfer.feeders.retain(|&other| other != key);
        if transfer.feeders.is_empty() {
            self.memory -= transfer.memory();
            self.open.remove(&id);
        }
    }

    pub(super) fn stalest(&self) -> Option<TransferId> {
        self.iter().min_by_key(|(_, transfer)| transfer.active_at).map(|(id, _)| id)
    }

    /// The transfers to drop so that `own` may go on. `tenure_start` is set while it has tenure.
    pub(super) fn victims(
        &self,
        own: Option<TransferId>,
        tenure_start: Option<u64>,
        now: u64,
        limit: u64,
    ) -> Vec<TransferId> {
        if now < self.failed_search.pause_until {
            return Vec::new();
        }
        let gives_way = |&(id, other): &(TransferId, &Transfer<F>)| {
            if Some(id) == own {
                false
            } else if other.tenure.contains(&now) {
                tenure_start.is_some_and(|start| start < other.tenure.start)
            } else {
                tenure_start.is_some()
                    || now - other.active_at > IDLE_AFTER
                    || other.memory() > limit / 2
            }
        };
        let candidates = self.iter().filter(gives_way).map(|(id, other)| (other.memory(), id));
        let mut candidates = Vec::from_iter(candidates);
        candidates.sort_unstable();
        let mut memory = self.memory;
        let mut victims = Vec::new();
        while memory > limit - limit / SPARE_SHARE
            && let Some((freed, id)) = candidates.pop()
        {
            memory -= freed;
            victims.push(id);
        }
        victims
    }

    /// Whether `own` may take a datagram, once the victims are gone.
    pub(super) fn check_room(
        &mut self,
        own: Option<TransferId>,
        now: u64,
        limit: u64,
    ) -> Result<()> {
        if self.memory <= limit {
            return Ok(());
        }
        if now >= self.failed_search.pause_until {
            let largest = self.open.values().map(Transfer::memory).max().unwrap_or(0);
            self.failed_search = FailedSearch { pause_until: now + PAUSE_AFTER_SEARCH, largest };
        }
        // The largest may go on, or none would ever finish.
        let own_memory = own.and_then(|id| self.get(id)).map_or(0, Transfer::memory);
        if (self.failed_search.largest..=limit / 2).contains(&own_memory) {
            return Ok(());
        }
        check_limit("buffered_bytes", self.memory, limit)
    }
}
