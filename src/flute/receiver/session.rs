//! Which files a session is known to have, and which of them are done with.

use std::net::IpAddr;

use crate::flute::lct::INSTANCE_MASK;
use crate::flute::ranges::Ranges;

/// What tells sessions apart (RFC 6726 section 3.1). Those of one TSI sort together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Origin {
    pub(super) tsi: u64,
    pub(super) source: Option<IpAddr>,
    /// Only our own sender marks its runs. Within one, TOIs count up from 1 and are never reused.
    pub(super) run: Option<u32>,
}

/// An object's session and its TOI.
pub(super) type Key = (Origin, u128);

/// Orders the files of one session that have the same location, the newest last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Version {
    restarts: u32,
    instance: i64,
    toi: u64,
}

#[derive(Default)]
pub(super) struct Session {
    /// The TOIs that an FDT has named or a packet has had.
    pub(super) heard: Ranges,
    /// Those that were delivered, refused or replaced, so that their packets are of no more use.
    pub(super) settled: Ranges,
    /// The count and the hash of the files that the run began with, if its FDT gives them.
    pub(super) set: Option<(u64, u64)>,
    pub(super) has_complete_fdt: bool,
    pub(super) is_closed: bool,
    /// The receiver's count of datagrams at the session's last one.
    pub(super) active_at: u64,
    restarts: u32,
    /// The highest instance ID so far, counted on past each wrap.
    highest_instance: Option<i64>,
}

impl Session {
    /// The memory that it takes, roughly.
    pub(super) fn bytes(&self) -> u64 {
        1024 + 64 * (self.heard.iter().len() + self.settled.iter().len()) as u64
    }

    /// The version of a file that this instance is the first to describe (RFC 6726 section 3.4.2).
    pub(super) fn version(&mut self, (origin, toi): Key, instance: u32) -> Version {
        // The ID is taken to be within half its range of the highest (section 3.4.1).
        let highest = self.highest_instance.unwrap_or(instance.into());
        let instance = highest + i64::from(instances_between(highest as u32, instance));
        self.highest_instance = Some(highest.max(instance));
        let instance = if origin.run.is_some() { 0 } else { instance };
        Version { restarts: self.restarts, instance, toi: toi as u64 }
    }

    /// The sender has begun to number its instances afresh.
    pub(super) fn restart(&mut self) {
        self.restarts = self.restarts.saturating_add(1);
        (self.highest_instance, self.has_complete_fdt, self.is_closed) = (None, false, false);
    }

    pub(super) fn knows_its_end(&self) -> bool {
        self.set.is_some() || self.has_complete_fdt || self.is_closed
    }

    /// The TOIs that are known to have been sent, and are not settled.
    pub(super) fn unsettled(&self, origin: Origin) -> Ranges {
        let mut unsettled = self.heard.clone();
        let highest = self.heard.iter().next_back().filter(|_| origin.run.is_some());
        let last = self.set.map(|(files, _)| files.into()).or(highest.map(|run| *run.end()));
        unsettled.insert(1..=last.unwrap_or(0));
        self.settled.iter().for_each(|run| unsettled.remove(run));
        unsettled
    }
}

/// How far `later` is after `earlier`, the shorter way round.
pub(super) fn instances_between(earlier: u32, later: u32) -> i32 {
    let unused_bits = INSTANCE_MASK.leading_zeros();
    (later.wrapping_sub(earlier) << unused_bits) as i32 >> unused_bits
}
