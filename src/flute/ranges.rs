//! A set of TOIs, which takes little memory while they are mostly consecutive.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

#[derive(Clone, Default)]
pub(super) struct Ranges {
    /// The first and the last of each run. No run touches another.
    runs: BTreeMap<u128, u128>,
}

impl Ranges {
    /// The runs that overlap `first..=last`, descending.
    fn overlapping(&self, first: u128, last: u128) -> impl Iterator<Item = (u128, u128)> {
        let runs = self.runs.range(..=last).rev().map(|(&first, &last)| (first, last));
        runs.take_while(move |&(_, end)| end >= first)
    }

    pub(super) fn contains(&self, toi: u128) -> bool {
        self.overlapping(toi, toi).next().is_some()
    }

    /// The run that has this TOI.
    pub(super) fn run_of(&self, toi: u128) -> Option<RangeInclusive<u128>> {
        self.overlapping(toi, toi).next().map(|(first, last)| first..=last)
    }

    /// The parts of `range` that it does not have, ascending.
    pub(super) fn absent_from(&self, range: RangeInclusive<u128>) -> Self {
        let mut absent = Self::default();
        absent.insert(range.clone());
        for (first, last) in self.overlapping(*range.start(), *range.end()) {
            absent.remove(first..=last);
        }
        absent
    }

    /// How many TOIs it has, or the most that the type holds.
    pub(super) fn count(&self) -> u64 {
        let size = |run: RangeInclusive<u128>| {
            u64::try_from(run.end() - run.start()).unwrap_or(u64::MAX).saturating_add(1)
        };
        self.iter().map(size).fold(0, u64::saturating_add)
    }

    pub(super) fn insert(&mut self, range: RangeInclusive<u128>) {
        let (mut first, mut last) = range.into_inner();
        if first > last {
            return;
        }
        let touching = self.overlapping(first.saturating_sub(1), last.saturating_add(1));
        for (start, end) in Vec::from_iter(touching) {
            self.runs.remove(&start);
            first = first.min(start);
            last = last.max(end);
        }
        self.runs.insert(first, last);
    }

    pub(super) fn remove(&mut self, range: RangeInclusive<u128>) {
        let (first, last) = range.into_inner();
        for (start, end) in Vec::from_iter(self.overlapping(first, last).filter(|_| first <= last))
        {
            self.runs.remove(&start);
            self.runs.extend((start < first).then(|| (start, first - 1)));
            self.runs.extend((last < end).then(|| (last + 1, end)));
        }
    }

    pub(super) fn iter(
        &self,
    ) -> impl DoubleEndedIterator<Item = RangeInclusive<u128>> + ExactSizeIterator {
        self.runs.iter().map(|(&first, &last)| first..=last)
    }
}

#[test]
fn it_holds_what_a_plain_set_would() {
    let mut random = fastrand::Rng::with_seed(1);
    let mut ranges = Ranges::default();
    let mut plain = [false; 60];
    for _ in 0..5000 {
        let first = random.usize(1..54);
        let is_added = random.bool();
        let last = first + random.usize(..6) - 1;
        plain[first..last + 1].fill(is_added);
        let change = if is_added { Ranges::insert } else { Ranges::remove };
        change(&mut ranges, first as u128..=last as u128);
        assert!((0..60).all(|toi| ranges.contains(toi) == plain[toi as usize]));
        let absent = plain[10..=40].iter().filter(|&&is_there| !is_there).count();
        assert_eq!(ranges.absent_from(10..=40).count(), absent as u64);
        assert_eq!(
            ranges.iter().len(),
            plain.windows(2).filter(|pair| pair == &[false, true]).count()
        );
    }
}
