//! The states of a file at a receiver, and every transition between them.
//!
//! A *listing* is what FDT instances have said of a file, and a *transfer* holds its packets.
//! A dash leaves the state as it is.
//!
//! | input       | `Missing` | `Unnamed`   | `Named`     | `Receiving` | `Whole`    | `Presumed` | `Settled` |
//! |-------------|-----------|-------------|-------------|-------------|------------|------------|-----------|
//! | `Described` | `Named`   | `Receiving` | `Named`     | `Receiving` | -          | -          | -         |
//! | `Fed`       | `Unnamed` | `Unnamed`   | `Receiving` | `Receiving` | -          | -          | -         |
//! | `Dropped`   | -         | `Missing`   | -           | `Named`     | -          | -          | -         |
//! | `Ended`     | -         | `Missing`   | `Whole`     | `Whole`     | -          | -          | -         |
//! | `Rejected`  | -         | -           | -           | -           | `Named`    | -          | -         |
//! | `Trusted`   | -         | -           | -           | -           | `Presumed` | -          | -         |
//! | `Belied`    | -         | -           | `Named`     | -           | `Named`    | `Named`    | -         |
//! | `Done`      | `Settled` | `Settled`   | `Settled`   | `Settled`   | `Settled`  | `Settled`  | -         |
//! | `Forgotten` | -         | `Missing`   | `Missing`   | `Missing`   | -          | `Settled`  | -         |
//! | `Reused`    | -         | `Missing`   | `Missing`   | `Missing`   | `Missing`  | `Missing`  | `Missing` |
//!
//! A file counts as missing in the first four states. Only `Done` and `Ended` lead out of those,
//! so no lack of memory and no reuse of a number can hide a loss.

use std::sync::Arc;

use super::epochs::Mention;
use super::gauge::Gauge;
use super::transfers::TransferId;
use super::versions::Version;
use crate::flute::entry::Entry;

#[derive(Clone)]
pub(super) struct Listing {
    pub(super) entry: Entry,
    /// The first instance that had it.
    pub(super) mention: Mention,
    pub(super) version: Version,
    /// The receiver's count of datagrams by which this version is known to have existed.
    pub(super) heard_at: u64,
    /// The count at its last packet or entry.
    pub(super) active_at: u64,
    /// The count at its last packet.
    pub(super) fed_at: Option<u64>,
    /// Whether a transfer of it was dropped for lack of memory.
    pub(super) was_dropped: bool,
    /// Whether packets have belied a length that it was given.
    pub(super) was_belied: bool,
    /// That length, which no entry can give it again until the sender restarts.
    pub(super) false_length: Option<u64>,
    /// What later packets must fit, once it has been put together without an MD5.
    pub(super) gauge: Option<Arc<Gauge>>,
    /// Once it is whole: whether nothing but the FDT says that it ends where it does.
    pub(super) is_provisional: bool,
}

impl Listing {
    /// Whether its data is of no use until another entry comes. The data may be that of another
    /// file, whose entry was lost as the sender reused the TOI.
    pub(super) fn is_belied(&self) -> bool {
        let length = self.entry.content_length().or(self.entry.transfer_length());
        self.was_belied && self.entry.md5.is_none() && length.is_none()
    }

    /// For a length that a packet has belied.
    pub(super) fn disbelieve(&mut self, false_length: u64) {
        self.was_belied = true;
        self.false_length = Some(false_length);
        self.gauge = None;
        self.entry.disbelieve(false_length);
    }
}

pub(super) enum File {
    /// Nothing of it is at hand.
    Missing,
    /// Packets have come, but no entry.
    Unnamed(TransferId),
    /// An entry has come, and no packets are at hand.
    Named(Box<Listing>),
    Receiving(Box<Listing>, TransferId),
    /// It is complete or has failed, and waits for the caller to take it.
    Whole(Box<Listing>),
    /// It was handed over on its sender's word for its length, which a packet may yet belie.
    Presumed(Box<Listing>),
    /// It was delivered, refused or replaced, so its packets are of no more use.
    Settled,
}

pub(super) enum Input {
    /// An entry has come, which is merged here with the earlier ones.
    Described(Box<Listing>),
    /// Its packets go to this transfer from now on.
    Fed(TransferId),
    /// Its transfer is gone.
    Dropped,
    /// Its transfer is complete or cannot be.
    Ended(Option<Arc<Gauge>>),
    /// It did not verify or could not be written, so it is awaited again.
    Rejected,
    /// It was handed over without any data, or without an MD5.
    Trusted,
    /// A packet has come that does not fit this length.
    Belied(u64),
    /// It was delivered, refused or dismissed, or a newer version has made it obsolete.
    Done,
    /// There is no room to remember it.
    Forgotten,
    /// Its TOI stands for another file from now on.
    Reused,
}

impl File {
    pub(super) fn next(self, input: Input) -> Self {
        use File::*;
        use Input::*;
        match (self, input) {
            (Missing | Named(_), Described(listing)) => Named(listing),
            (Unnamed(transfer) | Receiving(_, transfer), Described(listing)) => {
                Receiving(listing, transfer)
            }

            (Missing | Unnamed(_), Fed(transfer)) => Unnamed(transfer),
            (Named(listing) | Receiving(listing, _), Fed(transfer)) => Receiving(listing, transfer),

            (Unnamed(_), Dropped | Ended(_)) => Missing,
            (Receiving(listing, _), Dropped) => Named(listing),
            (Named(mut listing) | Receiving(mut listing, _), Ended(gauge)) => {
                listing.is_provisional = match &gauge {
                    Some(gauge) => !gauge.is_borne_out(),
                    None => listing.entry.is_empty() && listing.entry.md5.is_none(),
                };
                listing.gauge = gauge;
                Whole(listing)
            }

            (Whole(mut listing), Rejected) => {
                listing.gauge = None;
                Named(listing)
            }
            (Whole(listing), Trusted) => Presumed(listing),
            (Named(mut listing) | Whole(mut listing) | Presumed(mut listing), Belied(length)) => {
                listing.disbelieve(length);
                Named(listing)
            }

            (_, Done) | (Presumed(_), Forgotten) => Settled,
            (_, Reused) | (Unnamed(_) | Named(_) | Receiving(..), Forgotten) => Missing,
            (unchanged, _) => unchanged,
        }
    }

    pub(super) fn listing(&self) -> Option<&Listing> {
        match self {
            Self::Named(listing)
            | Self::Receiving(listing, _)
            | Self::Whole(listing)
            | Self::Presumed(listing) => Some(listing),
            Self::Missing | Self::Unnamed(_) | Self::Settled => None,
        }
    }

    /// Its listing, while that is still wanted.
    pub(super) fn awaited(&self) -> Option<&Listing> {
        self.listing().filter(|_| self.is_missing())
    }

    pub(super) fn awaited_mut(&mut self) -> Option<&mut Listing> {
        match self {
            Self::Named(listing) | Self::Receiving(listing, _) => Some(listing),
            _ => None,
        }
    }

    pub(super) fn transfer(&self) -> Option<TransferId> {
        match self {
            Self::Unnamed(transfer) | Self::Receiving(_, transfer) => Some(*transfer),
            _ => None,
        }
    }

    /// The memory that it takes, roughly. One that is whole is the caller's to take.
    pub(super) fn bytes(&self) -> u64 {
        let listing = self.listing().filter(|_| !matches!(self, Self::Whole(_)));
        listing.map_or(0, |listing| {
            listing.entry.bytes() + listing.gauge.as_deref().map_or(0, Gauge::bytes)
        })
    }

    pub(super) fn is_missing(&self) -> bool {
        matches!(self, Self::Missing | Self::Unnamed(_) | Self::Named(_) | Self::Receiving(..))
    }
}
