//! Which files a session is known to have, and whether it has ended.

use std::net::IpAddr;

use super::epochs::Epochs;
use crate::flute::fdt::Preamble;
use crate::flute::ranges::Ranges;

/// More datagrams than this after a session's end are no stragglers, so it had not ended.
const MOST_STRAGGLERS: u32 = 256;

/// What tells sessions apart (RFC 6726 section 3.1). Those of one TSI sort together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Origin {
    pub(super) tsi: u64,
    /// Only our own sender marks its runs. Within one, TOIs count up and are never reused.
    pub(super) run: Option<u32>,
    pub(super) source: Option<IpAddr>,
}

/// A file's session and its TOI.
pub(super) type Key = (Origin, u128);

/// The files that a run began with. Runs with the same hash number them in the same order.
#[derive(Clone, Copy)]
pub(super) struct Set {
    pub(super) files: u32,
    pub(super) hash: u64,
}

/// Its times are the receiver's counts of datagrams.
#[derive(Default)]
pub(super) struct Session {
    /// The TOIs that an FDT has named or a packet has had.
    pub(super) heard: Ranges,
    /// Those of them that are not missing.
    pub(super) settled: Ranges,
    /// The TOI with which a marked run began, once that is known.
    pub(super) first: Option<u32>,
    pub(super) set: Option<Set>,
    /// Whether the sender names the TOIs that newer versions have made obsolete.
    tells_obsolete: bool,
    has_complete_fdt: bool,
    pub(super) is_closed: bool,
    pub(super) epochs: Epochs,
    pub(super) born_at: u64,
    pub(super) active_at: u64,
    /// When its last packet of a file came, and the highest TOI that such a packet has had.
    pub(super) fed_at: u64,
    pub(super) highest_fed: u128,
    /// When it closed, or when another run took its place.
    pub(super) ended_at: Option<u64>,
    stragglers: u32,
}

impl Session {
    pub(super) fn new(now: u64) -> Self {
        Self { born_at: now, active_at: now, ..Self::default() }
    }

    /// The memory that it takes, roughly.
    pub(super) fn bytes(&self) -> u64 {
        1024 + 64 * (self.heard.iter().len() + self.settled.iter().len()) as u64
    }

    pub(super) fn learn(&mut self, origin: Origin, preamble: &Preamble) {
        self.has_complete_fdt |= preamble.is_complete;
        if origin.run.is_none() {
            return;
        }
        self.first = Some(preamble.first.unwrap_or(1));
        let hash = preamble.set.map_or(origin.tsi, u64::from);
        self.set = preamble.files.map(|files| Set { files, hash }).or(self.set);
        self.tells_obsolete |= preamble.obsolete.is_some();
        if let Some(last) = preamble.last.filter(|&last| last > 0).map(u128::from) {
            self.heard.insert(last..=last);
        }
    }

    /// Returns whether this datagram has closed the session.
    pub(super) fn note_datagram(&mut self, now: u64, closes_session: bool) -> bool {
        self.active_at = now;
        if closes_session {
            self.ended_at.get_or_insert(now);
            self.epochs.follows_close = true;
            return !std::mem::replace(&mut self.is_closed, true);
        }
        self.stragglers += u32::from(self.ended_at.is_some());
        if self.stragglers > MOST_STRAGGLERS {
            self.reopen();
        }
        false
    }

    fn reopen(&mut self) {
        self.is_closed = false;
        self.epochs.follows_close = false;
        self.ended_at = None;
        self.stragglers = 0;
    }

    /// The sender has begun to number its instances afresh.
    pub(super) fn restart(&mut self) {
        self.reopen();
        self.has_complete_fdt = false;
        self.highest_fed = 0;
    }

    pub(super) fn knows_its_end(&self) -> bool {
        self.set.is_some() || self.has_complete_fdt || self.is_closed
    }

    /// The place of a TOI among the files that the run began with.
    pub(super) fn index_in_set(&self, toi: u128) -> Option<u128> {
        let index = toi.checked_sub(self.first?.into())?;
        (index < self.set?.files.into()).then_some(index)
    }

    /// By when a file is known to have existed, if the first of it was heard at `heard_at`.
    pub(super) fn date(&self, origin: Origin, toi: u128, heard_at: u64) -> u64 {
        match self.ended_at.filter(|_| origin.run.is_some()) {
            _ if self.index_in_set(toi).is_some() => self.born_at,
            Some(ended_at) => heard_at.min(ended_at),
            None => heard_at,
        }
    }

    /// The TOIs that are known to have been sent, and are not settled.
    pub(super) fn unsettled(&self, origin: Origin) -> Ranges {
        let mut sent = self.heard.clone();
        let lowest = self.heard.iter().next().map(|run| *run.start());
        if let Some(first) = self.first.map(u128::from).or(lowest).filter(|_| origin.run.is_some())
        {
            if let Some(set) = self.set {
                sent.insert(first..=first + u128::from(set.files) - 1);
            }
            // Otherwise a TOI past the set may be that of a version which is obsolete by now.
            if self.set.is_none() || self.tells_obsolete {
                sent.insert(first..=self.heard.iter().next_back().map_or(0, |run| *run.end()));
            }
        }
        for run in self.settled.iter() {
            sent.remove(run);
        }
        sent
    }
}
