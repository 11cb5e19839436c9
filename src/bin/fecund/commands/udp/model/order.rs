//! Puts datagrams in order, and counts the gaps that stay between them.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use super::Position;

/// When the waiting datagrams take more memory, the oldest gap is given up early.
const MOST_BYTES: usize = 256 << 20;

/// About what the lists take for one datagram.
const BOOKKEEPING: usize = 192;

/// Where a datagram begins or ends among all that the sender has sent.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    pub(super) life: u64,
    pub(super) position: Position,
}

#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub(super) start: Place,
    pub(super) symbols: u32,
    /// Otherwise its life is a guess, which must not cost any datagram its turn.
    pub(super) is_sure: bool,
    pub(super) is_rebuilt: bool,
}

impl Slot {
    fn end(self) -> Place {
        Place { position: self.start.position + Position::from(self.symbols), ..self.start }
    }
}

struct Waiting {
    slot: Slot,
    deadline: Duration,
    /// `None` if the datagram has been passed on, and only its gap is watched.
    datagram: Option<Vec<u8>>,
}

impl Waiting {
    fn memory(&self) -> usize {
        BOOKKEEPING + self.datagram.as_ref().map_or(0, Vec::len)
    }
}

pub(super) struct Order {
    patience: Duration,
    /// The place whose turn it is. It begins at the first life's ESI 0.
    next: Place,
    /// Where the first datagram to have its turn in that life began.
    first: Option<Position>,
    /// The end of the last sure datagram that has had its turn.
    sure_end: Option<Place>,
    /// The gaps before this are final, since a sure datagram behind them has waited its time.
    settled: Option<Place>,
    waiting: BTreeMap<Place, Waiting>,
    /// In the order of arrival. The first is always of a datagram that still waits.
    deadlines: VecDeque<(Duration, Place)>,
    memory: usize,
    /// The symbols in the gaps that were given up.
    pub(super) lost: u64,
}

impl Order {
    pub(super) fn new(patience: Duration) -> Self {
        Self {
            patience,
            next: Place { life: 0, position: 0 },
            first: None,
            sure_end: None,
            settled: None,
            waiting: BTreeMap::new(),
            deadlines: VecDeque::new(),
            memory: 0,
            lost: 0,
        }
    }

    /// A datagram that arrives keeps its right to come out if only a guess took its turn.
    pub(super) fn is_late(&self, slot: Slot) -> bool {
        let limit = if slot.is_rebuilt { self.sure_end } else { self.settled };
        slot.is_sure && Some(slot.start) < limit
    }

    /// Whether a place lies before all of its life that has had its turn.
    pub(super) fn is_before_first(&self, place: Place) -> bool {
        place.life == self.next.life && Some(place.position) < self.first
    }

    /// The slot is not late.
    pub(super) fn push(
        &mut self,
        now: Duration,
        slot: Slot,
        datagram: Option<&[u8]>,
        deliver: &mut impl FnMut(&[u8]),
    ) {
        let is_newest_sure = slot.is_sure && Some(slot.start) >= self.sure_end;
        if is_newest_sure && slot.start < self.next && self.first.is_some() {
            // Only a wrong guess can have moved the turn past it.
            self.next = slot.start;
        }
        if slot.is_sure && self.waiting.get(&slot.start).is_some_and(|other| !other.slot.is_sure) {
            // That guess was wrong.
            self.release(slot.start, deliver);
        }
        if slot.start <= self.next || self.waiting.contains_key(&slot.start) {
            if let Some(datagram) = datagram {
                deliver(datagram);
            }
            if slot.start == self.next {
                self.advance(slot);
            }
        } else {
            let deadline = now + self.patience;
            let waiting = Waiting { slot, deadline, datagram: datagram.map(<[u8]>::to_vec) };
            self.memory += waiting.memory();
            self.waiting.insert(slot.start, waiting);
            self.deadlines.push_back((deadline, slot.start));
        }
        self.poll(now, deliver);
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        self.deadlines.front().map(|&(deadline, _)| deadline)
    }

    pub(super) fn poll(&mut self, now: Duration, deliver: &mut impl FnMut(&[u8])) {
        while let Some(&start) = self.waiting.keys().next() {
            let is_overdue = self.deadline().is_some_and(|deadline| deadline <= now);
            if start > self.next && !is_overdue && self.memory <= MOST_BYTES {
                break;
            }
            let is_forced_by_guess = self.memory <= MOST_BYTES && self.oldest_is_guess();
            if start > self.next && !is_forced_by_guess {
                self.settled = self.settled.max(Some(start));
            }
            self.release_first(deliver);
        }
    }

    fn oldest_is_guess(&self) -> bool {
        let oldest = self.deadlines.front().and_then(|(_, place)| self.waiting.get(place));
        oldest.is_some_and(|waiting| !waiting.slot.is_sure)
    }

    /// Gives up every gap before `end`, which is the last place that any packet has named.
    pub(super) fn flush(&mut self, end: Place, deliver: &mut impl FnMut(&[u8])) {
        while !self.waiting.is_empty() {
            self.release_first(deliver);
        }
        self.advance(Slot { start: end, symbols: 0, is_sure: true, is_rebuilt: false });
    }

    fn release_first(&mut self, deliver: &mut impl FnMut(&[u8])) {
        let first = self.waiting.keys().next().copied();
        if let Some(slot) = first.and_then(|place| self.release(place, deliver)) {
            self.advance(slot);
        }
    }

    fn release(&mut self, place: Place, deliver: &mut impl FnMut(&[u8])) -> Option<Slot> {
        let waiting = self.waiting.remove(&place)?;
        self.memory -= waiting.memory();
        if let Some(datagram) = &waiting.datagram {
            deliver(datagram);
        }
        while let Some((deadline, place)) = self.deadlines.front()
            && self.waiting.get(place).is_none_or(|other| other.deadline != *deadline)
        {
            self.deadlines.pop_front();
        }
        Some(waiting.slot)
    }

    fn advance(&mut self, slot: Slot) {
        if slot.start.life == self.next.life && self.first.is_some() {
            self.lost += (slot.start.position - self.next.position).max(0) as u64;
        } else {
            self.first = Some(slot.start.position);
        }
        self.next = self.next.max(slot.end());
        if slot.is_sure {
            self.sure_end = self.sure_end.max(Some(slot.end()));
        }
    }
}
