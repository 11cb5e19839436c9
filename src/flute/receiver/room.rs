//! Keeps the transfers within the limits on their number and their memory.

use super::file::Input;
use super::intake::Intake;
use super::session::Key;
use super::transfer::Transfer;
use super::transfers::TransferId;
use crate::error;

/// A dropped transfer that comes back is in a carousel, and is kept for this many times its
/// absence. Otherwise files that each need two rounds would drop one another for ever.
const ROUNDS_OF_TENURE: u64 = 16;

impl<F> Intake<F> {
    /// Makes room for a datagram of a file, and opens a transfer for it if need be.
    pub(super) fn admit(&mut self, key: Key) -> error::Result<TransferId> {
        let now = self.now;
        let file = self.catalogue.file(key);
        let known = file.transfer();
        let tenure = match known.and_then(|id| self.catalogue.transfers.get(id)) {
            Some(transfer) => transfer.tenure.clone(),
            None => {
                let dropped_at = file
                    .listing()
                    .filter(|listing| listing.was_dropped)
                    .and_then(|listing| listing.fed_at);
                now..now + dropped_at.map_or(0, |then| ROUNDS_OF_TENURE * (now - then))
            }
        };
        if known.is_none() {
            // The file is missing from now on, even if there is no room for it.
            self.catalogue.apply(key, Input::Dropped);
            if self.catalogue.transfers.iter().len() as u64 >= self.limits.open_objects {
                let none = error::Error::Limit { limit: "open_objects", needed: 1, allowed: 0 };
                self.drop_transfer(self.catalogue.transfers.stalest().ok_or(none)?, false);
            }
        }
        let limit = self.limits.buffered_bytes;
        if self.catalogue.transfers.memory() > limit {
            let tenure_start = tenure.contains(&now).then_some(tenure.start);
            for victim in self.catalogue.transfers.victims(known, tenure_start, now, limit) {
                self.drop_transfer(victim, true);
            }
            self.catalogue.transfers.check_room(known, now, limit)?;
        }
        Ok(known.unwrap_or_else(|| {
            let id = self.catalogue.transfers.insert(Transfer::new(tenure));
            self.catalogue.apply(key, Input::Fed(id));
            id
        }))
    }

    pub(super) fn drop_transfer(&mut self, id: TransferId, is_for_memory: bool) {
        let feeders = self.catalogue.transfers.get(id).map(|transfer| transfer.feeders.clone());
        for key in feeders.unwrap_or_default() {
            if let Some(listing) = self.catalogue.awaited_mut(key) {
                listing.was_dropped |= is_for_memory;
            }
            self.catalogue.apply(key, Input::Dropped);
        }
    }
}
