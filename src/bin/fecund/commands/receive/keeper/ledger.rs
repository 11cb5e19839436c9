//! The account on which the exit status rests.

use std::collections::{HashMap, HashSet};

use fecund::flute::{Gap, Progress};

/// The files whose trouble is remembered, so that a later success can make up for it.
const MOST_TROUBLES: usize = 1 << 20;

/// The saved files that are remembered, so that it shows if they come again after the directory
/// has gone.
const MOST_SAVED: usize = 100_000;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Trouble {
    /// It did not verify. The receiver waits for it again, unless nothing could mend it.
    Damaged,
    /// It could not be written. The receiver waits for it again.
    Unwritten,
    /// It arrived whole, and could not be given its name.
    Unsaved,
    Refused,
}

/// When the receiver was told to stop.
#[derive(Clone, Copy, Default)]
pub(crate) struct Goal {
    pub(crate) count: Option<u64>,
    pub(crate) until_complete: bool,
}

/// What the receiver is still waiting for.
#[derive(Default)]
pub(crate) struct Shortfall {
    pub(crate) pending: Vec<Progress>,
    pub(crate) gaps: Vec<Gap>,
    /// Files of which not even a number is left.
    pub(crate) others: u64,
}

impl Shortfall {
    pub(crate) fn count(&self) -> u64 {
        let size = |gap: &Gap| u64::try_from(gap.tois.end() - gap.tois.start() + 1);
        let in_gaps = self.gaps.iter().map(|gap| size(gap).unwrap_or(u64::MAX));
        in_gaps.fold(self.others.saturating_add(self.pending.len() as u64), u64::saturating_add)
    }
}

/// How a run ends. The first that applies counts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    /// Files are missing, and more symbols would not have helped one of them. Status 1.
    Unwritable,
    /// Files are missing. Status 3, as for the next three.
    Missing,
    NothingCame,
    /// No sender has said which file is its last.
    NoEnd,
    /// Fewer files came than were asked for.
    TooFew,
    /// So many files went with the directory. Status 1, as for the next two.
    Lost(u64),
    Unsaved(u64),
    Refused(u64),
    Whole,
}

/// Stands for a location, in less memory.
type Name = [u8; 32];

fn name_of(location: &str) -> Name {
    blake3::hash(location.as_bytes()).into()
}

#[derive(Default)]
pub(crate) struct Ledger {
    goal: Goal,
    /// Files that have arrived whole. With a count to reach, each location counts once.
    pub(crate) arrived: u64,
    /// Each with when its version was first heard of, as are the troubles.
    counted: HashMap<Name, u64>,
    troubles: HashMap<Name, (Trouble, u64)>,
    /// Files whose trouble there was no room to remember.
    other_troubles: u64,
    saved: Roll,
    /// What was saved or missing when the directory went, and has not come since.
    lost: Roll,
}

/// Some files, by their names as far as there is room.
#[derive(Default)]
struct Roll {
    names: HashSet<Name>,
    others: u64,
}

impl Roll {
    fn insert(&mut self, name: Name) {
        if self.names.len() < MOST_SAVED {
            self.names.insert(name);
        } else if !self.names.contains(&name) {
            self.others = self.others.saturating_add(1);
        }
    }

    fn count(&self) -> u64 {
        self.others.saturating_add(self.names.len() as u64)
    }
}

impl Ledger {
    pub(super) fn new(goal: Goal) -> Self {
        Self { goal, ..Self::default() }
    }

    pub(crate) fn has_count(&self) -> bool {
        self.goal.count.is_some_and(|count| self.arrived >= count)
    }

    pub(super) fn note_arrival(&mut self, location: &str, heard_at: u64) {
        let is_new =
            self.goal.count.is_none() || self.counted.insert(name_of(location), heard_at).is_none();
        self.arrived += u64::from(is_new);
    }

    /// For a version that is wrong. If it has been counted towards the goal, it no longer is.
    pub(super) fn take_back(&mut self, location: &str, heard_at: u64) {
        let name = name_of(location);
        if self.counted.get(&name) == Some(&heard_at) {
            self.counted.remove(&name);
            self.arrived -= 1;
        }
    }

    /// An older version does not make up for one that was refused.
    pub(super) fn note_success(&mut self, location: &str, heard_at: u64) {
        let name = name_of(location);
        self.saved.insert(name);
        self.lost.names.remove(&name);
        if !matches!(self.troubles.get(&name), Some(&(Trouble::Refused, at)) if at > heard_at) {
            self.troubles.remove(&name);
        }
    }

    pub(crate) fn has_files(&self) -> bool {
        self.saved.count() > 0
    }

    /// All that was saved is lost, and so are the files that were on their way.
    pub(super) fn lose_all(&mut self, unsaved: &[String], nameless: u64) {
        let saved = std::mem::take(&mut self.saved);
        for name in saved.names.into_iter().chain(unsaved.iter().map(|file| name_of(file))) {
            self.lost.insert(name);
        }
        self.lost.others = self.lost.others.saturating_add(saved.others).saturating_add(nameless);
        self.arrived -= self.counted.drain().len() as u64;
        // The order in which versions are heard of begins again.
        self.troubles.values_mut().for_each(|(_, heard_at)| *heard_at = 0);
    }

    pub(crate) fn lost(&self) -> u64 {
        self.lost.count()
    }

    /// Returns whether that is news. A carousel would otherwise have it said in every round.
    pub(super) fn note_trouble(&mut self, location: &str, heard_at: u64, trouble: Trouble) -> bool {
        let name = name_of(location);
        if self.troubles.len() >= MOST_TROUBLES && !self.troubles.contains_key(&name) {
            self.other_troubles += 1;
            return true;
        }
        let earlier = self.troubles.get(&name).copied();
        if !matches!(earlier, Some((Trouble::Refused, at)) if at > heard_at) {
            self.troubles.insert(name, (trouble, heard_at));
        }
        let is_repeated = earlier.is_some_and(|(earlier, _)| earlier == trouble);
        !(is_repeated && matches!(trouble, Trouble::Unwritten | Trouble::Damaged))
    }

    fn troubled(&self, kind: Trouble) -> u64 {
        self.troubles.values().filter(|(trouble, _)| *trouble == kind).count() as u64
    }

    pub(crate) fn refused(&self) -> u64 {
        self.troubled(Trouble::Refused) + self.other_troubles
    }

    pub(crate) fn failed(&self) -> u64 {
        self.troubled(Trouble::Unsaved) + self.refused()
    }

    pub(crate) fn verdict(&self, shortfall: &Shortfall, is_complete: bool) -> Verdict {
        let is_unwritten = |file: &Progress| {
            let trouble =
                file.location.as_deref().and_then(|location| self.troubles.get(&name_of(location)));
            matches!(trouble, Some((Trouble::Unwritten, _)))
        };
        let unsaved = self.troubled(Trouble::Unsaved);
        // With nothing missing, a damaged file is one that the receiver has given up.
        let refused = self.refused() + self.troubled(Trouble::Damaged);
        if self.has_count() {
            if unsaved > 0 { Verdict::Unsaved(unsaved) } else { Verdict::Whole }
        } else if shortfall.pending.iter().any(is_unwritten) {
            Verdict::Unwritable
        } else if shortfall.count() > 0 {
            Verdict::Missing
        } else if self.lost() > 0 {
            Verdict::Lost(self.lost())
        } else if self.arrived + refused == 0 {
            Verdict::NothingCame
        } else if self.goal.until_complete && !is_complete {
            Verdict::NoEnd
        } else if self.goal.count.is_some() {
            Verdict::TooFew
        } else if unsaved > 0 {
            Verdict::Unsaved(unsaved)
        } else if refused > 0 {
            Verdict::Refused(refused)
        } else {
            Verdict::Whole
        }
    }
}
