//! What was really sent, what of it was heard, and the promises.
//!
//! 1. Status 0 means that the latest version of every file is there, if anything that the receiver
//!    heard shows that version to exist.
//! 2. A whole directory gives status 0, if the receiver has heard enough to know that it is whole.
//! 3. No older version replaces a newer one, and nothing is saved that was not sent.
//! 4. Over a link that loses nothing, every latest version arrives.
//!
//! It reads datagrams by itself, and shares no code with the receiver.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use crate::edge::Disk;
use crate::program::receive::keeper::Verdict;
use crate::world::Datagram;

#[derive(Debug, Default)]
pub(crate) struct Tally {
    pub(crate) histories: u64,
    pub(crate) versions: u64,
    pub(crate) status_0: u64,
    pub(crate) status_3: u64,
    pub(crate) knowably_whole_despite_loss: u64,
    pub(crate) repairs: u64,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    /// Ours, with so many files from the start.
    Rounds(usize),
    Stream,
    Foreign {
        has_md5: bool,
    },
}

struct Version {
    path: PathBuf,
    contents: Vec<u8>,
    run: usize,
    toi: u32,
}

/// What the present receiver has heard of a run.
#[derive(Default)]
struct Heard {
    highest_toi: u32,
    /// The TOIs whose entries have come, and those of them that have come first in an instance of
    /// their own.
    named: BTreeSet<u32>,
    announced: BTreeSet<u32>,
}

#[derive(Default)]
pub(crate) struct Oracle {
    runs: Vec<Kind>,
    /// The oldest first.
    versions: Vec<Version>,
    heard: BTreeMap<usize, Heard>,
    /// The oldest version that each file on the disk can be.
    saved: BTreeMap<PathBuf, usize>,
    pub(crate) has_loss: bool,
    pub(crate) repairs: u64,
}

/// The numbers that follow each `name` in quotes.
fn numbers<'a>(xml: &'a str, name: &'a str) -> impl Iterator<Item = u32> + 'a {
    xml.split(name).skip(1).map(|rest| rest.split('"').nth(1).unwrap().parse().unwrap())
}

impl Oracle {
    pub(crate) fn begin_run(&mut self, kind: Kind) -> usize {
        self.runs.push(kind);
        self.runs.len() - 1
    }

    /// Must come before any datagram that tells of the version.
    pub(crate) fn add_version(&mut self, run: usize, toi: u32, path: &Path, contents: &[u8]) {
        self.versions.push(Version { path: path.into(), contents: contents.into(), run, toi });
    }

    fn latest(&self, path: &Path) -> Option<&Version> {
        self.versions.iter().rfind(|version| version.path == path)
    }

    pub(crate) fn latest_contents(&self, path: &Path) -> Option<&[u8]> {
        self.latest(path).map(|version| &version.contents[..])
    }

    pub(crate) fn has_heard_run(&self, run: usize) -> bool {
        self.heard.get(&run).is_some_and(|heard| heard.highest_toi > 0)
    }

    pub(crate) fn forget_what_was_heard(&mut self) {
        self.heard.clear();
        self.has_loss = true;
    }

    pub(crate) fn hear(&mut self, Datagram { bytes, run }: &Datagram, is_taken: bool) {
        let heard = self.heard.entry(*run).or_default();
        let toi = u32::from_be_bytes(bytes[12..16].try_into().unwrap());
        heard.highest_toi = heard.highest_toi.max(toi);
        self.has_loss |= !is_taken;
        let xml = bytes.get(4 * usize::from(bytes[2]) + 4..).filter(|_| toi == 0 && is_taken);
        let Some(xml) = xml.map(|xml| std::str::from_utf8(xml).unwrap()) else { return };
        // One that takes several datagrams is taken for unheard here, but may have been heard.
        if !xml.starts_with('<') || !xml.ends_with("</FDT-Instance>\n") {
            return;
        }
        let tois = Vec::from_iter(numbers(xml, " TOI="));
        heard.named.extend(&tois);
        heard.announced.extend(tois.first().filter(|_| tois.len() == 1 && xml.contains("FEC-OTI")));
        let highest = tois.into_iter().chain(numbers(xml, ":Last=")).max();
        heard.highest_toi = heard.highest_toi.max(highest.unwrap_or(0));
    }

    pub(crate) fn check_saving(&mut self, path: &Path, contents: &[u8]) {
        let oldest = self.saved.get(path).copied().unwrap_or(0);
        let is_it = |version: &Version| version.path == path && version.contents == contents;
        assert!(
            self.versions.iter().any(is_it),
            "{path:?} was saved with bytes that were never sent"
        );
        let index = self.versions[oldest..].iter().position(is_it);
        let index =
            index.unwrap_or_else(|| panic!("an older version of {path:?} replaced a newer"));
        self.saved.insert(path.into(), oldest + index);
    }

    fn is_named(&self, version: &Version) -> bool {
        self.heard.get(&version.run).is_some_and(|heard| heard.named.contains(&version.toi))
    }

    fn of_run(&self, run: usize) -> impl DoubleEndedIterator<Item = &Version> {
        self.versions.iter().filter(move |version| version.run == run)
    }

    /// Whether the receiver has heard something that shows this version to exist.
    fn is_evident(&self, version: &Version) -> bool {
        let Some(heard) = self.heard.get(&version.run) else { return false };
        match self.runs[version.run] {
            Kind::Foreign { .. } => self.is_named(version),
            Kind::Stream => heard.highest_toi >= version.toi,
            Kind::Rounds(files) => {
                let is_initial =
                    self.of_run(version.run).take(files).any(|own| own.toi == version.toi);
                self.is_named(version) || (is_initial && !heard.named.is_empty())
            }
        }
    }

    /// Whether the receiver can tell, for each version in the runs that it has heard, that the disk
    /// has that or something newer.
    fn can_know(&self) -> bool {
        let is_accounted_for = |version: &Version| {
            let heard = &self.heard[&version.run];
            let last_of_run =
                self.of_run(version.run).rfind(|own| own.path == version.path).unwrap();
            let is_told_obsolete = !matches!(self.runs[version.run], Kind::Foreign { .. })
                && heard.announced.contains(&last_of_run.toi);
            let latest = self.latest(&version.path).unwrap();
            let can_verify = self.runs[latest.run] != Kind::Foreign { has_md5: false };
            (self.is_named(version) || is_told_obsolete) && self.is_named(latest) && can_verify
        };
        let mut versions =
            self.versions.iter().filter(|own| self.heard.contains_key(&own.run)).peekable();
        versions.peek().is_some() && versions.all(is_accounted_for)
    }

    pub(crate) fn judge(&self, verdict: Verdict, Disk(disk): &Disk, tally: &mut Tally) {
        let paths = BTreeSet::from_iter(self.versions.iter().map(|version| &version.path));
        let latest = paths.into_iter().map(|path| self.latest(path).unwrap());
        let absent =
            Vec::from_iter(latest.filter(|own| disk.get(&own.path) != Some(&own.contents)));
        for version in &absent {
            let path = &version.path;
            assert!(self.has_loss, "nothing was lost, and {path:?} is not the latest");
            let is_overlooked = verdict == Verdict::Whole && self.is_evident(version);
            assert!(!is_overlooked, "the status is 0, and {path:?} is not the latest");
        }
        let is_knowably_whole = absent.is_empty() && self.can_know();
        assert!(!is_knowably_whole || verdict == Verdict::Whole, "all is there, but: {verdict:?}");

        tally.histories += 1;
        tally.versions += self.versions.len() as u64;
        tally.status_0 += u64::from(verdict == Verdict::Whole);
        tally.status_3 += u64::from(verdict == Verdict::Missing);
        tally.knowably_whole_despite_loss += u64::from(is_knowably_whole && self.has_loss);
        tally.repairs += self.repairs;
    }
}
