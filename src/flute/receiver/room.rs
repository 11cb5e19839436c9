//! Decides which objects give way when files or memory run short.

use std::io::{Read, Seek, Write};

use super::object::Object;
use super::{Key, Receiver};
use crate::error::{Error, Result, check_limit};

/// An object that got none of this many datagrams gives way to those that are under way.
const IDLE_AFTER: u64 = 1024;

/// A dropped object that comes back is in a carousel, and is kept for this many times its absence.
/// Otherwise files that each need two rounds would drop one another for ever.
const ROUNDS_OF_TENURE: u64 = 16;

impl<F: Read + Write + Seek + Send> Receiver<F> {
    /// Makes room for a datagram of an object, and opens that if need be.
    pub(super) fn admit(&mut self, key: Key) -> Result<()> {
        let now = self.datagrams;
        let tenure = match self.open.get(&key) {
            Some(object) => object.tenure.clone(),
            None => {
                self.make_place()?;
                let dropped_at = self.catalogue.listings.get(&key).and_then(|own| own.dropped_at);
                now..now + dropped_at.map_or(0, |then| ROUNDS_OF_TENURE * (now - then))
            }
        };
        self.make_room(key, tenure.contains(&now).then_some(tenure.start))?;
        self.open.entry(key).or_insert_with(|| Object::new(tenure)).active_at = now;
        Ok(())
    }

    fn make_place(&mut self) -> Result<()> {
        if self.open.len() as u64 >= self.limits.open_objects {
            let stalest = self.open.iter().min_by_key(|(_, object)| object.active_at);
            let none_allowed = Error::Limit { limit: "open_objects", needed: 1, allowed: 0 };
            self.close(*stalest.ok_or(none_allowed)?.0);
        }
        Ok(())
    }

    /// Drops other objects until the memory is within its limit. `since` starts its own tenure.
    fn make_room(&mut self, own: Key, since: Option<u64>) -> Result<()> {
        let (now, limit) = (self.datagrams, self.limits.buffered_bytes);
        let gives_way = |object: &Object<F>| match object.tenure.contains(&now) {
            true => since.is_some_and(|since| since < object.tenure.start),
            false => {
                since.is_some()
                    || now - object.active_at > IDLE_AFTER
                    || object.memory() > limit / 2
            }
        };
        while self.memory > limit {
            let others = self
                .open
                .iter()
                .filter(|&(&key, object)| key != own && object.memory() > 0 && gives_way(object));
            let Some((&victim, object)) = others.max_by_key(|(_, object)| object.memory()) else {
                // The largest may go on, or none would ever finish.
                let largest = self.open.iter().max_by_key(|(_, object)| object.memory());
                let may_go_on = largest
                    .is_some_and(|(&key, object)| key == own && object.memory() <= limit / 2);
                return if may_go_on {
                    Ok(())
                } else {
                    check_limit("buffered_bytes", self.memory, limit)
                };
            };
            if let Some(listing) = self.catalogue.listings.get_mut(&victim) {
                listing.dropped_at = Some(object.active_at);
            }
            self.close(victim);
        }
        Ok(())
    }
}
