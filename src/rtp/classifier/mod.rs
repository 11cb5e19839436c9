//! Decides which packets are the stream's, for the decoder, the selector and both encoders.
//!
//! A *life* is what a sender sends between two restarts: one run of numbers on one clock. Each
//! packet goes to the life that it fits best ([`life`]), or begins a new one. Exactly one life is
//! *followed*, and its packets are passed on at once. Those of the others are held, until it is
//! clear whether the followed life has ended ([`contender`]). Each FEC packet is bound to one life,
//! or dropped ([`fec`]).
//!
//! | state | what it is |
//! | --- | --- |
//! | followed | the stream |
//! | `Candidate` | a restart, the start of a second source, or strays |
//! | `Sequel` | as a candidate, but its numbers carry on from the followed life's |
//! | `Rival` | a second source |
//! | `Ended` | a life that was followed. It is kept to know its stragglers, copies and FEC |
//! | `Barred` | a source without the chosen SSRC. It is kept to know its FEC |
//!
//! | from | when | to | its held packets |
//! | --- | --- | --- | --- |
//! | | a packet fits no life, and has not the chosen SSRC | `Barred` | |
//! | | it is the first packet | followed | |
//! | | it leaps on from the followed life | `Sequel` | |
//! | | otherwise | `Candidate` | |
//! | `Sequel` | the followed life falls silent, or reaches its packets and agrees | part of that life | pass on |
//! | `Sequel` | the followed life reaches its numbers and disagrees | `Candidate` | wait |
//! | `Sequel` | the followed life goes on for [`LONGEST_HOLD`] | `Rival` | are dropped |
//! | `Candidate` | a newly followed life leads up to it | `Sequel` | wait |
//! | `Candidate` | the followed life goes on for [`OVERLAP`] | `Rival` | are dropped |
//! | `Candidate`, `Rival`, `Ended` | the followed life falls silent, and two packets have come since | followed | pass on |
//! | `Candidate` | it has many packets, and a later life is about to be followed | followed | pass on |
//! | followed | another life is followed | `Ended` | |
//! | any other | it has been silent for longer than packets and FEC can be delayed | forgotten | |
//!
//! A held packet that none of these has reached within [`LONGEST_HOLD`] is dropped.
//!
//! [`Classifier`] makes every transition: in [`arrival`] those that a packet causes, in [`verdicts`]
//! those that time causes, in [`succession`] those that pass packets on, and in [`dismissal`] those
//! that drop them.
//!
//! [`LONGEST_HOLD`]: contender::LONGEST_HOLD

mod arrival;
mod contender;
mod dismissal;
mod fec;
mod fec_arrival;
mod life;
mod ring;
mod succession;
mod tempo;
mod unclocked;
mod verdicts;

use std::time::Duration;

use contender::{Contender, OVERLAP};
use fec::Binder;
pub(super) use fec::{Binding, Cover};
use life::{Life, Sighting};
pub(super) use tempo::Clock;
pub(super) use unclocked::Unclocked;

use super::Counters;
use super::wire::{Media, is_rtcp};

const MOST_CONTENDERS: usize = 32;

/// What a classifier passes on.
pub(super) enum Event<'a> {
    /// A new life is followed, and its numbers have nothing to do with the last one's. `number` is
    /// that of its first packet. If it has been followed before, it was so up to `resumed_from`.
    Start { number: i64, resumed_from: Option<i64>, at: Duration },
    /// A packet of the followed life that has not come before.
    Media { media: &'a Media<'a>, number: i64, at: Duration },
    /// A FEC packet of the followed life.
    Fec { packet: &'a [u8], binding: &'a Binding },
}

pub(super) trait Follower: FnMut(Event<'_>, &mut Counters) {}

impl<F: FnMut(Event<'_>, &mut Counters)> Follower for F {}

#[derive(Clone, Copy)]
pub(super) struct Settings {
    /// The packets that a life remembers, a power of two. Half as many are held at most.
    pub(super) memory: usize,
    /// How long the follower waits for a missing packet.
    pub(super) latency: Duration,
    /// How late a packet or its copy may come, at the least.
    pub(super) lag: Duration,
    /// How long after its media FEC may come, at the least.
    pub(super) fec_horizon: Duration,
    pub(super) only_ssrc: Option<u32>,
}

impl Settings {
    /// For a follower that waits for nothing and takes no FEC.
    pub(super) fn remembering(memory: usize) -> Self {
        let latency = Duration::ZERO;
        let fec_horizon = Duration::ZERO;
        Self { memory, latency, lag: OVERLAP, fec_horizon, only_ssrc: None }
    }
}

pub(super) struct Classifier {
    pub(super) counters: Counters,
    settings: Settings,
    followed: Option<Life>,
    others: Vec<Contender>,
    binder: Binder,
    /// The media packets so far, without copies.
    turn: u64,
    /// The turn of the followed life's last packet, and of its newest.
    last_turn: u64,
    newest_turn: u64,
    /// When a packet was last held.
    doubted_at: Duration,
}

impl Classifier {
    pub(super) fn new(settings: Settings) -> Self {
        Self {
            counters: Counters::default(),
            settings: Settings { lag: settings.lag.max(settings.latency), ..settings },
            followed: None,
            others: Vec::new(),
            binder: Binder::new(settings.fec_horizon),
            turn: 0,
            last_turn: 0,
            newest_turn: 0,
            doubted_at: Duration::ZERO,
        }
    }

    /// The mean time between the stream's packets.
    pub(super) fn interval(&self) -> Duration {
        self.followed.as_ref().map_or(Duration::ZERO, |life| life.tempo.interval())
    }

    /// A packet that is a life's next is media, whatever else it looks like.
    #[inline]
    pub(super) fn is_rtcp(&self, packet: &[u8]) -> bool {
        is_rtcp(packet) && !self.is_next_of_a_life(packet)
    }

    #[cold]
    fn is_next_of_a_life(&self, packet: &[u8]) -> bool {
        let is_next = |media: Media<'_>| {
            let mut lives = self.followed.iter().chain(self.others.iter().map(|other| &other.life));
            lives.any(|life| {
                let number = life.number(media.sequence);
                media.ssrc == life.ssrc
                    && (number - life.numbers.end).abs() <= 2
                    && !life.has_seen(number)
            })
        };
        Media::parse(packet, usize::MAX).is_ok_and(is_next)
    }

    #[inline]
    pub(super) fn push(&mut self, now: Duration, media: &Media<'_>, follower: &mut impl Follower) {
        let packet = Sighting::of(media, now);
        // Nearly every packet is the next of the only life that there is.
        if self.others.is_empty()
            && self.binder.waiting.len() == 0
            && let Some(life) = &mut self.followed
            && let Some(number) = life.record_if_next(&packet)
        {
            self.turn += 1;
            self.last_turn = self.turn;
            self.newest_turn = self.turn;
            follower(Event::Media { media, number, at: now }, &mut self.counters);
        } else {
            self.push_unusual(now, media, follower);
        }
    }

    /// Makes a packet that came in this turn the followed life's.
    #[inline]
    fn admit(
        &mut self,
        media: &Media<'_>,
        packet: &Sighting,
        turn: u64,
        follower: &mut impl Follower,
    ) {
        let Some(life) = &mut self.followed else { return };
        match life.record(packet) {
            Some(number) => {
                self.last_turn = self.last_turn.max(turn);
                if number + 1 == life.numbers.end {
                    self.newest_turn = self.newest_turn.max(turn);
                }
                follower(Event::Media { media, number, at: packet.at }, &mut self.counters);
            }
            None if life.lag_of(packet).is_some() => self.counters.duplicates += 1,
            None => self.counters.count_stray(),
        }
    }

    /// When [`poll`](Self::poll) next has something to do, unless a packet comes first.
    pub(super) fn deadline(&self) -> Option<Duration> {
        let fec = self.binder.deadline(self.followed.as_ref()?);
        fec.into_iter().chain(self.next_verdict(|_| true).map(|(due, ..)| due)).min()
    }

    #[inline]
    pub(super) fn poll(&mut self, now: Duration, follower: &mut impl Follower) {
        if !self.others.is_empty() || self.binder.waiting.len() > 0 {
            self.decide_until(now, follower);
        }
    }

    /// Decides on all that it holds.
    pub(super) fn flush(&mut self, follower: &mut impl Follower) {
        self.poll(Duration::MAX, follower);
    }
}
