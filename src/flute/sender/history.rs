//! What a run remembers of the files that it has sent, to tell receivers what they have missed and
//! what they need not miss.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use foldhash::HashMap;

use super::file::Description;
use crate::flute::ranges::Ranges;

/// The most files of a stream, and the most runs of obsolete TOIs. The oldest make room.
const MOST_REMEMBERED: usize = 1 << 16;

/// The most of those files that are gone.
const MOST_GONE: usize = 4096;

/// Each new version tells of this many of the latest obsolete ones.
const LATELY: usize = 32;

/// A recap has this many of the newest files, and as many from each of two turns: one through the
/// files of the last `RECENT` TOIs, and one through all.
const SHARE: usize = 24;
const RECENT: u32 = 512;

/// The TOIs of versions that a newer one has replaced.
#[derive(Default)]
pub(super) struct Obsolete {
    all: Ranges,
    lately: VecDeque<u32>,
}

impl Obsolete {
    pub(super) fn insert(&mut self, toi: u32) {
        self.all.insert(toi.into()..=toi.into());
        if self.all.iter().len() > MOST_REMEMBERED {
            let oldest = self.all.iter().next();
            self.all.remove(oldest.unwrap_or(0..=0));
        }
        if self.lately.len() == LATELY {
            self.lately.pop_front();
        }
        self.lately.push_back(toi);
    }

    /// The runs that border on these TOIs. Each run borders on a file's latest version, so a
    /// receiver that hears of all those hears of every run.
    pub(super) fn beside(&self, tois: impl IntoIterator<Item = u32>, with_latest: bool) -> Ranges {
        let neighbours = tois.into_iter().flat_map(|toi| [toi - 1, toi.saturating_add(1)]);
        let latest = self.lately.iter().copied().filter(|_| with_latest);
        let mut runs = Ranges::default();
        for run in neighbours.chain(latest).filter_map(|toi| self.all.run_of(toi.into())) {
            runs.insert(run);
        }
        runs
    }
}

struct Sent {
    description: Description,
    /// Whether its packets have said that no more would come.
    is_closed: bool,
}

/// The latest version of each file of a stream.
#[derive(Default)]
pub(super) struct History {
    by_toi: BTreeMap<u32, Sent>,
    tois: HashMap<String, u32>,
    gone: BTreeSet<u32>,
    /// Each turn goes on below this TOI.
    turns: [u32; 2],
}

impl History {
    /// Returns the TOI of the version that this one replaces.
    pub(super) fn insert(&mut self, description: Description, is_closed: bool) -> Option<u32> {
        let replaced = self.tois.get(&description.location).copied();
        if let Some(toi) = replaced {
            self.remove(toi);
        }
        if self.by_toi.len() == MOST_REMEMBERED {
            let oldest = self.gone.first().or(self.by_toi.keys().next());
            self.remove(oldest.copied().unwrap_or(0));
        }
        self.tois.insert(description.location.clone(), description.toi);
        self.by_toi.insert(description.toi, Sent { description, is_closed });
        replaced
    }

    fn remove(&mut self, toi: u32) {
        self.gone.remove(&toi);
        if let Some(sent) = self.by_toi.remove(&toi) {
            self.tois.remove(&sent.description.location);
        }
    }

    pub(super) fn mark_gone(&mut self, location: &str) {
        self.gone.extend(self.tois.get(location));
        if self.gone.len() > MOST_GONE {
            self.remove(self.gone.first().copied().unwrap_or(0));
        }
    }

    /// The TOI under which this very version may be sent again.
    pub(super) fn open_toi(&self, file: &Description) -> Option<u32> {
        let toi = *self.tois.get(&file.location).filter(|toi| !self.gone.contains(toi))?;
        let Sent { description, is_closed } = self.by_toi.get(&toi)?;
        let is_same = description.contents.is_same_as(&file.contents)
            && description.coding == file.coding
            && description.content_type == file.content_type;
        (is_same && !is_closed).then_some(toi)
    }

    pub(super) fn get(&self, toi: u32) -> Option<&Description> {
        self.by_toi.get(&toi).map(|sent| &sent.description)
    }

    pub(super) fn newest(&self) -> Option<&Description> {
        self.by_toi.values().next_back().map(|sent| &sent.description)
    }

    /// The TOIs for the next recap, descending.
    pub(super) fn next_recap(&mut self) -> Vec<u32> {
        let mut chosen = BTreeSet::from_iter(self.by_toi.keys().rev().take(SHARE).copied());
        let (Some(&top), Some(&newest)) = (chosen.first(), chosen.last()) else {
            return Vec::new();
        };
        for (turn, bottom) in self.turns.iter_mut().zip([newest.saturating_sub(RECENT), 0]) {
            let start = if (bottom + 1..top).contains(turn) { *turn } else { top };
            let below = self.by_toi.range(bottom.min(start)..start).rev().map(|(&toi, _)| toi);
            let share = Vec::from_iter(below.filter(|toi| !self.gone.contains(toi)).take(SHARE));
            *turn = share.get(SHARE - 1).copied().unwrap_or(0);
            chosen.extend(share);
        }
        chosen.into_iter().rev().collect()
    }
}
