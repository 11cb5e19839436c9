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
}

#[derive(Default)]
pub(super) struct Catalogue {
    pub(super) listings: HashMap<Key, Listing>,
    /// The oldest first.
    order: VecDeque<Key>,
    bytes: usize,
}

impl Catalogue {
    /// Returns whether the key stood for another file before.
    pub(super) fn insert(&mut self, key: Key, entry: Entry) -> bool {
        self.bytes += entry.bytes();
        let mut is_replaced = false;
        match self.listings.get_mut(&key) {
            Some(listing) => {
                is_replaced = listing.entry.contradicts(&entry);
                listing.is_settled &= !is_replaced;
                let old = std::mem::replace(&mut listing.entry, entry);
                self.bytes -= old.bytes();
                if !is_replaced {
                    listing.entry.md5 = listing.entry.md5.or(old.md5);
                    listing.entry.coding = listing.entry.coding.take().or(old.coding);
                }
            }
            None => {
                self.listings.insert(key, Listing { entry, is_settled: false });
                self.order.push_back(key);
            }
        }
        while self.bytes > MOST_BYTES
            && let Some(oldest) = self.order.pop_front()
        {
            self.bytes -= self.listings.remove(&oldest).map_or(0, |listing| listing.entry.bytes());
        }
        is_replaced
    }
}
