//! Binds each FEC packet to the one life that can have sent it.
//!
//! FEC names its packets only by their numbers, which another life may have too. So a FEC packet
//! goes to the followed life only if that can have sent it and no other can. A life can have sent
//! it if it had reached the last of those numbers, as far as can be known, and not too long before.
//!
//! FEC that comes in a silence may be the first sign of a life that has not been seen. It waits
//! until the followed life goes on, or until another would have shown itself.

use std::time::Duration;

use super::contender::{CONVINCING, Contender, State, short_patience};
use super::life::{Life, NEAR};
use super::tempo::{Clock, ticks_between};
use crate::rtp::queue::PacketQueue;
use crate::rtp::wire::SsrcChange;

/// FEC may come this long before its media, as when its socket is read first.
const OVERTAKING: Duration = Duration::from_millis(250);

const LONGEST_DELAY: Duration = Duration::from_secs(5);
const MOST_WAITING: usize = 1024;

/// A FEC packet's own timestamp is of a life's clock if it is this near to the life's.
const STAMP_TOLERANCE: u32 = 1 << 22;

/// After so many in a row that are not, the sender is taken to stamp its FEC in some other way.
const MOST_ODD_STAMPS: u8 = 24;

/// What a FEC packet says of itself, and when it came.
#[derive(Clone, Copy)]
pub(in crate::rtp) struct Cover {
    pub(in crate::rtp) first_sequence: u16,
    /// From its first packet to its last.
    pub(in crate::rtp) span: i64,
    /// How many more packets the sender may send before it.
    pub(in crate::rtp) lateness: i64,
    /// Its own timestamp, if senders of its scheme may take that from the media.
    pub(in crate::rtp) stamp: Option<u32>,
    pub(in crate::rtp) at: Duration,
}

/// Where a FEC packet lies in the followed life.
#[derive(Clone, Copy)]
pub(in crate::rtp) struct Binding {
    /// The number of the first packet that it protects.
    pub(in crate::rtp) first: i64,
    pub(in crate::rtp) at: Duration,
    pub(in crate::rtp) clock: Option<Clock>,
    /// Whether a life that was never seen could have sent it. Only the timestamps of the packets
    /// that it rebuilds can show that.
    pub(in crate::rtp) is_in_doubt: bool,
    /// Whether its own timestamp is of another clock than the life's, and whether the life's FEC is
    /// by now known to have the life's. If it is, then earlier FEC with an odd stamp was another's.
    pub(in crate::rtp) has_odd_stamp: bool,
    pub(in crate::rtp) stamps_are_known: bool,
    /// Whether it or any FEC before it has had an odd stamp, even if that was dropped.
    pub(in crate::rtp) follows_odd_stamp: bool,
    /// The change of SSRC that it tells of.
    pub(in crate::rtp) change: Option<SsrcChange>,
}

pub(super) enum Owner {
    Followed(Binding),
    /// It may be this contender's, and so waits with that one's packets.
    Contender(usize),
    Nobody,
}

/// What is known of the way in which the sender stamps its FEC.
#[derive(Clone, Copy)]
enum Stamps {
    Unrelated,
    MediaClock { odd_in_a_row: u8 },
}

pub(super) struct Binder {
    /// How long FEC may take to follow its media, before any has been seen to.
    least_horizon: Duration,
    /// How long it has taken, at the longest of late.
    delay: Duration,
    stamps: Stamps,
    /// What has come in a silence.
    pub(super) waiting: PacketQueue<Cover>,
}

impl Binder {
    pub(super) fn new(least_horizon: Duration) -> Self {
        let waiting = PacketQueue::new();
        Self { least_horizon, delay: Duration::ZERO, stamps: Stamps::Unrelated, waiting }
    }

    /// No FEC comes longer than this after its last packet.
    #[inline]
    pub(super) fn horizon(&self) -> Duration {
        self.least_horizon + 2 * self.delay
    }

    #[inline]
    pub(super) fn must_wait(&self, cover: &Cover, followed: &Life, others: &[Contender]) -> bool {
        self.waiting.len() > 0
            || is_in_silence(cover, followed)
            || followed.tempo.is_learning()
            || others.iter().any(|other| !other.is_outlived())
            || self.has_odd_stamp(cover, followed)
    }

    /// When the first of the waiting packets has waited enough.
    #[inline]
    pub(super) fn deadline(&self, followed: &Life) -> Option<Duration> {
        let (cover, _) = self.waiting.front()?;
        let is_full = self.waiting.len() > MOST_WAITING;
        Some(if is_full { cover.at } else { cover.at.saturating_add(short_patience(followed)) })
    }

    #[inline]
    fn has_odd_stamp(&self, cover: &Cover, life: &Life) -> bool {
        matches!(self.stamps, Stamps::MediaClock { .. }) && has_stamp_of(cover, life) == Some(false)
    }

    #[inline]
    pub(super) fn bind(
        &mut self,
        cover: &Cover,
        followed: &mut Life,
        others: &[Contender],
    ) -> Owner {
        let horizon = self.horizon();
        if let Some(owner) = other_owner(cover, others, horizon) {
            return owner;
        }
        let first = followed.number(cover.first_sequence);
        let is_in_silence = is_in_silence(cover, followed);
        // While a life goes on and no other has been seen for long, FEC of any age must be its own.
        let is_alone = !is_in_silence
            && (followed.birth.is_none() || cover.at > followed.started_at.saturating_add(horizon));
        if !is_alone && !can_have_sent(followed, cover, cover.at, horizon)
            || !self.accepts_stamp(cover, followed)
        {
            return Owner::Nobody;
        }
        if first + cover.span >= followed.numbers.start {
            let delay = cover.at.saturating_sub(followed.time_of(first + cover.span));
            self.delay = (self.delay - self.delay / 1024).max(delay.min(LONGEST_DELAY));
        }
        let has_odd_stamp = has_stamp_of(cover, followed) == Some(false);
        let is_unsettled = cover.at <= followed.settled_at.saturating_add(horizon);
        let is_in_doubt = is_in_silence || !others.is_empty() || is_unsettled;
        // The first life's first moments are doubtful only because nothing is known yet.
        let has_history = followed.birth.is_some() || followed.settled_at > followed.started_at;
        let is_suspect = has_odd_stamp || !others.is_empty() || is_unsettled && has_history;
        let clock = followed.tempo.clock(cover.at);
        Owner::Followed(Binding {
            first,
            at: cover.at,
            clock: if is_suspect { clock.map(Clock::strict) } else { clock },
            is_in_doubt,
            has_odd_stamp,
            stamps_are_known: followed.stamps_its_fec,
            follows_odd_stamp: followed.has_had_odd_stamp,
            change: ssrc_change(cover, followed),
        })
    }

    /// Learns from a stamp, and returns whether it allows the FEC to be this life's.
    #[inline]
    fn accepts_stamp(&mut self, cover: &Cover, life: &mut Life) -> bool {
        let is_own = has_stamp_of(cover, life);
        life.has_had_odd_stamp |= is_own == Some(false);
        self.stamps = match (is_own, self.stamps) {
            (None, _) => return true,
            (Some(true), _) => Stamps::MediaClock { odd_in_a_row: 0 },
            (Some(false), Stamps::MediaClock { odd_in_a_row })
                if odd_in_a_row < MOST_ODD_STAMPS =>
            {
                self.stamps = Stamps::MediaClock { odd_in_a_row: odd_in_a_row + 1 };
                return false;
            }
            (Some(false), _) => Stamps::Unrelated,
        };
        life.stamps_its_fec = matches!(self.stamps, Stamps::MediaClock { .. });
        true
    }
}

/// Whether the life has gone on since the FEC came, and has a clock to check it by if it ever will.
#[inline]
pub(super) fn has_waited_enough(cover: &Cover, life: &Life) -> bool {
    cover.at <= life.tempo.heard_at() && !life.tempo.is_learning()
}

#[inline]
fn is_in_silence(cover: &Cover, life: &Life) -> bool {
    let heard_at = life.tempo.heard_at();
    cover.at > heard_at && cover.at - heard_at > life.tempo.usual_silence()
}

/// `None` if no life but the followed one can have sent it.
#[inline]
fn other_owner(cover: &Cover, others: &[Contender], horizon: Duration) -> Option<Owner> {
    let mut owner = None;
    for (index, other) in others.iter().enumerate() {
        if !may_own(other, cover, horizon) {
            continue;
        } else if other.held_media() == 0 {
            return Some(Owner::Nobody);
        }
        owner = owner.or(Some(Owner::Contender(index)));
    }
    owner
}

fn may_own(other: &Contender, cover: &Cover, horizon: Duration) -> bool {
    let life = &other.life;
    let heard_at = life.tempo.heard_at();
    let (last_sign, is_stray) = match other.state {
        State::Ended { replaced_at, .. } => (replaced_at.max(heard_at), false),
        _ => (heard_at, other.is_outlived() && life.numbers.clone().nth(CONVINCING - 1).is_none()),
    };
    if cover.at > last_sign.saturating_add(horizon)
        || life.stamps_its_fec && has_stamp_of(cover, life) == Some(false)
    {
        false
    } else if is_stray {
        let first = life.number(cover.first_sequence);
        first < life.numbers.end && first + cover.span >= life.numbers.start
    } else if let State::Ended { .. } = other.state {
        can_have_sent(life, cover, last_sign.min(cover.at), horizon)
    } else {
        can_have_sent(life, cover, cover.at, horizon)
    }
}

/// The life may have been sending, unseen, until `alive_until`.
fn can_have_sent(life: &Life, cover: &Cover, alive_until: Duration, horizon: Duration) -> bool {
    let last = life.number(cover.first_sequence) + cover.span;
    let at_latest = cover.at.saturating_add(OVERTAKING);
    if life
        .birth
        .is_some_and(|birth| at_latest < birth.after || last < life.numbers.start - birth.unseen)
    {
        return false;
    }
    if last >= life.numbers.end {
        return last - life.numbers.end <= life.unseen_until(alive_until);
    }
    // A sender keeps the FEC of its last packets back for as long as it pauses.
    life.numbers.end - last <= cover.lateness + NEAR
        || cover.at.saturating_sub(life.time_of(last)) <= horizon
}

/// Whether the FEC's own timestamp is of this life's clock. `None` if it cannot tell.
#[inline]
fn has_stamp_of(cover: &Cover, life: &Life) -> Option<bool> {
    let stamp = cover.stamp.filter(|&stamp| stamp != 0 && life.tempo.has_clock())?;
    let is_near = |timestamp| ticks_between(timestamp, stamp).unsigned_abs() < STAMP_TOLERANCE;
    let first = life.number(cover.first_sequence);
    Some(
        is_near(life.tempo.timestamp())
            || is_near(life.timestamp_near(first))
            || is_near(life.timestamp_near(first + cover.span))
            || ssrc_change(cover, life).is_some(),
    )
}

#[inline]
fn ssrc_change(cover: &Cover, life: &Life) -> Option<SsrcChange> {
    life.renames.iter().find_map(|rename| {
        let change =
            SsrcChange::from_stamp(cover.stamp?, rename.from, rename.to, *rename.numbers.start())?;
        rename.numbers.contains(&change.first).then_some(change)
    })
}
