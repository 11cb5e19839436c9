//! What a relay promises, checked against what went in and what came out.

use std::time::Duration;

use super::Id;

/// How a relay has broken a promise.
#[derive(Debug, PartialEq)]
pub(crate) enum Breach {
    /// The packet with this place in the output was never sent.
    Invented {
        place: usize,
    },
    Repeated(Id),
    OutOfOrder {
        first: Id,
        then: Id,
    },
    Withheld(Id),
    HeldTooLong(Id, Duration),
}

/// A value for each packet that was sent.
pub(crate) struct PerPacket<T>(Vec<Vec<T>>);

impl<T: Clone + Default> PerPacket<T> {
    /// `lengths` has the packets of each life.
    pub(crate) fn new(lengths: &[usize]) -> Self {
        Self(lengths.iter().map(|&length| vec![T::default(); length]).collect())
    }

    pub(crate) fn get(&mut self, id: Id) -> &mut T {
        &mut self.0[id.life][id.index]
    }
}

/// Leaves out the copies.
pub(crate) fn first_arrivals(
    lengths: &[usize],
    arrivals: impl Iterator<Item = (Duration, Id)>,
) -> Vec<(Duration, Id)> {
    let mut has_come = PerPacket::<bool>::new(lengths);
    arrivals.filter(|&(_, id)| !std::mem::replace(has_come.get(id), true)).collect()
}

/// The histories that look like others on the wire, so that no relay can keep a promise in both.
pub(crate) trait Excuses {
    fn may_withhold(&self, id: Id, arrival: Duration) -> bool;

    /// Whether it cannot be known which of two packets was sent first.
    fn may_swap(&self, id: Id, other: Id) -> bool;
}

pub(crate) struct Promises {
    /// A packet is in time unless a later one arrived this long before it.
    pub(crate) latency: Duration,
    pub(crate) longest_hold: Duration,
}

/// What became of the packets of a history that kept the promises.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    /// Histories in which no promise can be kept.
    pub(crate) unchecked_histories: u64,
    pub(crate) in_time: u64,
    /// Those of them that did not come out, with an excuse.
    pub(crate) excused: u64,
    pub(crate) lost_on_the_link: u64,
    pub(crate) rebuilt: u64,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.unchecked_histories += other.unchecked_histories;
        self.in_time += other.in_time;
        self.excused += other.excused;
        self.lost_on_the_link += other.lost_on_the_link;
        self.rebuilt += other.rebuilt;
    }
}

impl Promises {
    /// `arrivals` has no copies. A packet of `output` has no ID if the sender never sent it.
    pub(crate) fn check(
        &self,
        lengths: &[usize],
        arrivals: &[(Duration, Id)],
        output: &[(Duration, Option<Id>)],
        excuses: &impl Excuses,
    ) -> Result<Tally, Breach> {
        let mut left_at = PerPacket::<Option<Duration>>::new(lengths);
        let mut newest: Vec<Option<Id>> = vec![None; lengths.len()];
        for (place, &(time, id)) in output.iter().enumerate() {
            let id = id.ok_or(Breach::Invented { place })?;
            if left_at.get(id).replace(time).is_some() {
                return Err(Breach::Repeated(id));
            }
            let is_later = |first: &Id| *first > id && !excuses.may_swap(id, *first);
            if let Some(first) = newest.iter().flatten().copied().find(is_later) {
                return Err(Breach::OutOfOrder { first, then: id });
            }
            newest[id.life] = newest[id.life].max(Some(id));
        }

        let sent: usize = lengths.iter().sum();
        let mut tally = Tally {
            lost_on_the_link: (sent - arrivals.len()) as u64,
            rebuilt: output.len() as u64,
            ..Tally::default()
        };
        // The latest in the sender's order, of the packets that came at least the latency ago.
        let mut given_up_before = None;
        let mut old_arrivals = 0;
        for (place, &(time, id)) in arrivals.iter().enumerate() {
            while old_arrivals < place && arrivals[old_arrivals].0 + self.latency <= time {
                given_up_before = given_up_before.max(Some(arrivals[old_arrivals].1));
                old_arrivals += 1;
            }
            let is_in_time = given_up_before < Some(id);
            tally.in_time += u64::from(is_in_time);
            match *left_at.get(id) {
                // A packet that was dropped with an excuse may be rebuilt later.
                Some(left_at)
                    if left_at > time + self.longest_hold && !excuses.may_withhold(id, time) =>
                {
                    return Err(Breach::HeldTooLong(id, left_at - time));
                }
                Some(_) => tally.rebuilt -= 1,
                None if !is_in_time => {}
                None if excuses.may_withhold(id, time) => tally.excused += 1,
                None => return Err(Breach::Withheld(id)),
            }
        }
        Ok(tally)
    }
}
