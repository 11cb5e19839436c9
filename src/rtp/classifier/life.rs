//! One life of a stream: what a sender sends between two restarts, and whether a packet fits it.

use std::ops::{Range, RangeInclusive};
use std::time::Duration;

use super::ring::Ring;
use super::tempo::{Clock, Tempo};
use crate::rtp::queue::heap_size;
use crate::rtp::wire::{Media, extend};

/// How far apart one life's neighbours may be numbered, whatever its rate.
pub(super) const NEAR: i64 = 64;

/// The largest step forwards that is loss, and the largest step back from the first packet that is
/// reordering whatever the timestamps say (RFC 3550 appendix A.1).
pub(super) const MAX_DROPOUT: i64 = 3000;
const MAX_MISORDER: i64 = 100;

/// A packet may overtake those that were sent this long before it without being doubted.
const REORDERING: Duration = Duration::from_millis(5);

/// Without a clock to go by, only a life this young takes packets from before its first.
const YOUNG: Duration = Duration::from_millis(250);

const MOST_RENAMES: usize = 64;

/// All that a packet is known by.
#[derive(Clone, Copy)]
pub(super) struct Sighting {
    pub(super) ssrc: u32,
    pub(super) sequence: u16,
    pub(super) timestamp: u32,
    fingerprint: u64,
    pub(super) at: Duration,
}

impl Sighting {
    #[inline]
    pub(super) fn of(media: &Media<'_>, at: Duration) -> Self {
        let Media { ssrc, sequence, .. } = *media;
        Self { ssrc, sequence, timestamp: media.timestamp(), fingerprint: media.fingerprint(), at }
    }
}

/// What a packet is to a life.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fit {
    /// It goes on from the newest packet, or is one that was missing.
    Member,
    /// It has the very next number and came at once, but the sender has set its clock.
    Reclocked,
    /// It may go on from the newest packet, but only the life's silence can show that. It has a new
    /// SSRC or follows a long gap. It is *near* if the life's rate explains that gap.
    Leap {
        is_near: bool,
    },
    /// It has come before.
    Copy,
    /// It is the life's own, but from further back than the life remembers.
    Forgotten,
    /// It came so long ago, or has been missing for so long, that the sender may have begun again
    /// with the same numbers and timestamps.
    Echo,
    Foreign,
}

#[derive(Clone, Copy)]
struct Slot {
    /// When the packet came, or when a later one showed that it was missing.
    at: Duration,
    content: Content,
}

#[derive(Clone, Copy)]
enum Content {
    Seen {
        fingerprint: u64,
        timestamp: u32,
    },
    /// With the timestamps on either side of its gap, and the gap's size.
    Missing {
        before: u32,
        after: u32,
        gap: u16,
    },
}

impl Default for Slot {
    fn default() -> Self {
        Self { at: Duration::ZERO, content: Content::Missing { before: 0, after: 0, gap: 0 } }
    }
}

impl Slot {
    fn timestamp(&self) -> u32 {
        let (Content::Seen { timestamp, .. } | Content::Missing { before: timestamp, .. }) =
            self.content;
        timestamp
    }
}

/// The sender took a new SSRC, while its numbers and timestamps carried on.
pub(super) struct Rename {
    pub(super) from: u32,
    pub(super) to: u32,
    /// One of these is the first packet with the new SSRC.
    pub(super) numbers: RangeInclusive<i64>,
}

/// What came before a life's first packet.
#[derive(Clone, Copy)]
pub(super) struct Birth {
    /// The life began no sooner than this.
    pub(super) after: Duration,
    /// The most packets that it can have sent before the first that came.
    pub(super) unseen: i64,
}

pub(super) struct Life {
    pub(super) ssrc: u32,
    pub(super) renames: Vec<Rename>,
    /// From the lowest number to one past the highest, counted on past each wrap.
    pub(super) numbers: Range<i64>,
    /// The packet with the lowest number.
    pub(super) lowest: Sighting,
    pub(super) started_at: Duration,
    /// `None` for the first life, which may have been running for any time.
    pub(super) birth: Option<Birth>,
    /// When it began, or its sender last set its clock or changed its SSRC.
    pub(super) settled_at: Duration,
    pub(super) tempo: Tempo,
    /// Whether its FEC packets have timestamps of its own clock.
    pub(super) stamps_its_fec: bool,
    /// Whether FEC for its numbers has had another timestamp. That may have told of a change from an
    /// SSRC of which no packet came.
    pub(super) has_had_odd_stamp: bool,
    /// The last numbers, up to `memory` of them.
    slots: Ring<Slot>,
    memory: usize,
}

impl Life {
    /// A life that has yet to [`record`](Self::record) this packet, which is its first.
    pub(super) fn new(first: Sighting, followed: Option<&Life>, memory: usize) -> Self {
        let number = i64::from(first.sequence);
        let tempo = Tempo::new(first.at, number, first.timestamp);
        let birth = followed.map(|followed| Birth {
            after: followed.tempo.heard_at(),
            unseen: followed.unseen_until(first.at),
        });
        Self {
            ssrc: first.ssrc,
            renames: Vec::new(),
            numbers: number..number,
            lowest: first,
            started_at: first.at,
            birth,
            settled_at: first.at,
            tempo,
            stamps_its_fec: false,
            has_had_odd_stamp: false,
            slots: Ring::new(memory),
            memory,
        }
    }

    pub(super) fn heap_size(&self) -> usize {
        self.slots.heap_size() + heap_size(&self.renames)
    }

    /// After this, it allocates nothing for a packet.
    pub(super) fn reserve(&mut self) {
        self.slots.reserve();
    }

    #[inline]
    pub(super) fn number(&self, sequence: u16) -> i64 {
        extend(sequence, self.numbers.end)
    }

    /// The most packets that it can have sent unseen, between its newest and this time.
    pub(super) fn unseen_until(&self, at: Duration) -> i64 {
        NEAR + (2.0 * self.tempo.packets_until(at)).min(32_768.0) as i64
    }

    #[inline]
    fn oldest_remembered(&self) -> i64 {
        self.numbers.end - self.slots.len() as i64
    }

    #[inline]
    fn slot(&self, number: i64) -> Option<&Slot> {
        self.slots.get(usize::try_from(number - self.oldest_remembered()).ok()?)
    }

    #[inline]
    fn nearest_slot(&self, number: i64) -> Option<&Slot> {
        self.slot(number.max(self.oldest_remembered()).min(self.numbers.end - 1))
    }

    /// When it reached this number, or the nearest that it remembers.
    #[inline]
    pub(super) fn time_of(&self, number: i64) -> Duration {
        self.nearest_slot(number).map_or(self.started_at, |slot| slot.at)
    }

    #[inline]
    pub(super) fn timestamp_near(&self, number: i64) -> u32 {
        self.nearest_slot(number).map_or(self.lowest.timestamp, Slot::timestamp)
    }

    pub(super) fn has_seen(&self, number: i64) -> bool {
        self.slot(number).is_some_and(|slot| matches!(slot.content, Content::Seen { .. }))
    }

    /// How long ago the same packet came, if it did.
    pub(super) fn lag_of(&self, packet: &Sighting) -> Option<Duration> {
        let slot = self.slot(self.number(packet.sequence))?;
        let Content::Seen { fingerprint, .. } = slot.content else { return None };
        (fingerprint == packet.fingerprint).then(|| packet.at.saturating_sub(slot.at))
    }

    /// Packets may be delayed by up to `lag`.
    #[inline]
    pub(super) fn fit(&self, packet: &Sighting, lag: Duration) -> Fit {
        let number = self.number(packet.sequence);
        if self.tempo.is_far_from_only_packet(packet.timestamp, packet.at) {
            let is_next = number == self.numbers.end && packet.ssrc == self.ssrc;
            // A slow stream with no clock loses nothing if its first packet is a life of its own.
            if is_next && self.birth.is_some() { Fit::Reclocked } else { Fit::Foreign }
        } else if number >= self.numbers.end {
            self.fit_ahead(packet, number - self.numbers.end)
        } else {
            self.fit_behind(packet, number, lag)
        }
    }

    #[inline]
    fn fit_ahead(&self, packet: &Sighting, missing: i64) -> Fit {
        if missing > MAX_DROPOUT {
            return Fit::Foreign;
        }
        let tempo = &self.tempo;
        let is_near = missing <= NEAR
            || (missing as f64) < 4.0 * tempo.packets_until(packet.at.saturating_add(REORDERING));
        if packet.ssrc != self.ssrc {
            let clock = tempo.clock(packet.at).map(Clock::with_hidden_pause);
            let carries_on =
                |clock: Clock| clock.leads(tempo.timestamp(), packet.timestamp, missing);
            return if clock.is_some_and(carries_on) {
                Fit::Leap { is_near }
            } else {
                Fit::Foreign
            };
        }
        if tempo.goes_on_to(packet.timestamp, missing, packet.at) {
            return if is_near { Fit::Member } else { Fit::Leap { is_near } };
        }
        // Where packets are reordered, the next to come may as well be of a restart near this number.
        let is_seamless = missing == 0 && tempo.is_prompt(packet.at, 0) && !tempo.has_reordering();
        if is_seamless { Fit::Reclocked } else { Fit::Foreign }
    }

    fn fit_behind(&self, packet: &Sighting, number: i64, lag: Duration) -> Fit {
        if let Some(own_lag) = self.lag_of(packet) {
            return if own_lag <= lag { Fit::Copy } else { Fit::Echo };
        } else if !self.has_had_ssrc(packet.ssrc) {
            return Fit::Foreign;
        }
        let clock = self.tempo.clock(self.tempo.heard_at()).map(Clock::loose);
        let is_recent = packet.at.saturating_sub(self.time_of(number)) <= lag;
        if let Some(slot) = self.slot(number) {
            let Content::Missing { before, after, gap } = slot.content else { return Fit::Foreign };
            return match clock
                .is_none_or(|clock| clock.spans(before, packet.timestamp, after, gap.into()))
            {
                true if is_recent => Fit::Member,
                true => Fit::Echo,
                false => Fit::Foreign,
            };
        }
        let distance = self.oldest_remembered() - number;
        let is_own = match clock {
            Some(clock) => {
                let oldest = self.timestamp_near(number);
                // A sender that began again with the same timestamps has just that of the first.
                clock.leads(packet.timestamp, oldest, distance)
                    && (distance <= MAX_MISORDER || packet.timestamp != oldest)
            }
            None => {
                let is_young = packet.at.saturating_sub(self.started_at) <= YOUNG;
                distance <= MAX_MISORDER && is_young
                    || self.tempo.is_near_only_packet(packet.timestamp)
            }
        };
        if !is_own || !is_recent || self.numbers.start - number > MAX_DROPOUT {
            Fit::Foreign
        } else if self.numbers.end - number > self.memory as i64 {
            Fit::Forgotten
        } else {
            Fit::Member
        }
    }

    fn has_had_ssrc(&self, ssrc: u32) -> bool {
        ssrc == self.ssrc || self.renames.iter().any(|rename| rename.from == ssrc)
    }

    /// A short way through [`fit`](Self::fit) and [`record`](Self::record), for a packet that goes on
    /// from the newest with no gap and no change. Returns its number, or `None` for any other packet.
    #[inline(always)]
    pub(super) fn record_if_next(&mut self, packet: &Sighting) -> Option<i64> {
        let Sighting { ssrc, sequence, timestamp, fingerprint, at } = *packet;
        let number = self.numbers.end;
        let is_next = sequence == number as u16
            && ssrc == self.ssrc
            && !self.tempo.is_learning()
            && self.tempo.goes_on_to(timestamp, 0, at);
        if !is_next {
            return None;
        }
        self.tempo.advance(at, number, timestamp, false);
        self.numbers.end = number + 1;
        self.slots.push_back(Slot { at, content: Content::Seen { fingerprint, timestamp } });
        Some(number)
    }

    /// Takes a packet as its own, unless it has one of that number or no room. Returns the number.
    #[inline]
    pub(super) fn record(&mut self, packet: &Sighting) -> Option<i64> {
        let number = self.number(packet.sequence);
        let Sighting { fingerprint, timestamp, at, .. } = *packet;
        let slot = Slot { at, content: Content::Seen { fingerprint, timestamp } };
        if number >= self.numbers.end {
            self.advance(packet, number);
            self.slots.push_back(slot);
        } else if self.has_seen(number) || self.numbers.end - number > self.memory as i64 {
            return None;
        } else {
            self.tempo.note_straggler(timestamp);
            self.reach_back(packet, number);
            let index = (number - self.oldest_remembered()) as usize;
            self.slots.set(index, slot);
        }
        Some(number)
    }

    #[inline]
    fn advance(&mut self, packet: &Sighting, number: i64) {
        let missing = number - self.numbers.end;
        let is_first = self.slots.len() == 0;
        let is_seam = packet.ssrc != self.ssrc
            || !self.tempo.goes_on_to(packet.timestamp, missing, packet.at);
        if is_seam {
            self.note_seam(packet, number);
        }
        for _ in 0..missing.min(self.memory as i64) {
            let before = self.tempo.timestamp();
            let content = Content::Missing { before, after: packet.timestamp, gap: missing as u16 };
            self.slots.push_back(Slot { at: packet.at, content });
        }
        if !is_first {
            self.tempo.advance(packet.at, number, packet.timestamp, is_seam);
        }
        self.numbers.end = number + 1;
    }

    #[cold]
    fn note_seam(&mut self, packet: &Sighting, number: i64) {
        self.settled_at = packet.at;
        if packet.ssrc != self.ssrc {
            let oldest = self.oldest_remembered();
            self.renames.retain(|rename| *rename.numbers.end() >= oldest);
            if self.renames.len() == MOST_RENAMES {
                self.renames.remove(0);
            }
            let numbers = self.numbers.end..=number;
            self.renames.push(Rename { from: self.ssrc, to: packet.ssrc, numbers });
            self.ssrc = packet.ssrc;
        }
    }

    /// Makes slots down to this packet's, if it is from before the first.
    fn reach_back(&mut self, packet: &Sighting, number: i64) {
        let gap = self.oldest_remembered() - number;
        if gap > 0 {
            let after = self.lowest.timestamp;
            let content = Content::Missing { before: packet.timestamp, after, gap: gap as u16 };
            for _ in 0..gap {
                self.slots.push_front(Slot { at: self.started_at, content });
            }
            self.numbers.start = number;
            self.lowest = *packet;
        }
    }
}
