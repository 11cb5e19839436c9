//! What FDT instances have said about each object.

use std::collections::VecDeque;

use foldhash::HashMap;

use super::Key;
use crate::flute::fdt::Entry;

/// The memory for entries, about 15,000 of them. Past it the oldest are forgotten.
const MOST_BYTES: usize = 16 << 20;

pub(super) struct Listing {
    pub(super) entry: Entry,
    /// Whether the file has been delivered or refused, so that its packets are of no more use.
    pub(super) is_settled: bool,
    /// The ID of the instance that first described it.
    instance: u32,
    /// If its object was dropped for lack of memory, the count of datagrams at its last one.
    pub(super) dropped_at: Option<u64>,
}

impl Listing {
    /// Returns whether `entry` is of another file, or of another coding of it.
    fn update(&mut self, instance: u32, entry: Entry) -> bool {
        let old = std::mem::replace(&mut self.entry, entry);
        if old.contradicts(&self.entry) {
            (self.is_settled, self.instance) = (false, instance);
        } else if !old.is_coded_unlike(&self.entry) {
            self.entry.inherit(old);
            return false;
        }
        true
    }
}

#[derive(Default)]
pub(super) struct Catalogue {
    pub(super) listings: HashMap<Key, Listing>,
    /// The oldest first.
    order: VecDeque<Key>,
    bytes: usize,
}

impl Catalogue {
    /// Returns whether what has come for the key so far is of no use any more.
    pub(super) fn insert(&mut self, key: Key, instance: u32, entry: Entry) -> bool {
        let (listing, is_replaced) = match self.listings.get_mut(&key) {
            Some(listing) => {
                self.bytes -= listing.entry.bytes();
                let is_replaced = listing.update(instance, entry);
                (listing, is_replaced)
            }
            None => {
                self.order.push_back(key);
                let listing = Listing { entry, is_settled: false, instance, dropped_at: None };
                (self.listings.entry(key).or_insert(listing), false)
            }
        };
        self.bytes += listing.entry.bytes();
        while self.bytes > MOST_BYTES
            && let Some(oldest) = self.order.pop_front()
        {
            self.bytes -= self.listings.remove(&oldest).map_or(0, |listing| listing.entry.bytes());
        }
        is_replaced
    }

    /// Settles and returns the unfinished older versions of a file (RFC 6726 section 3.4.2).
    pub(super) fn supersede(&mut self, key: Key) -> Vec<Key> {
        let Some(newer) = self.listings.get(&key) else { return Vec::new() };
        let (location, instance) = (newer.entry.location.clone(), newer.instance);
        let older = self.listings.iter_mut().filter(|(other, listing)| {
            // Instance IDs have 20 bits, and wrap.
            let is_older = (instance.wrapping_sub(listing.instance) << 12) as i32 > 0;
            other.0 == key.0
                && is_older
                && !listing.is_settled
                && listing.entry.location == location
        });
        older
            .map(|(&other, listing)| {
                listing.is_settled = true;
                other
            })
            .collect()
    }
}
