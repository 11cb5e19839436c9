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

mod contender;
mod fec;
mod life;
mod tempo;
mod unclocked;

use std::time::Duration;

use contender::{Contender, Held, LONGEST_HOLD, OVERLAP, State, Verdict, Worth};
use fec::{Binder, Owner};
pub(super) use fec::{Binding, Cover};
use life::{Fit, Life, MAX_DROPOUT, NEAR, Sighting};
pub(super) use tempo::Clock;
pub(super) use unclocked::Unclocked;

use super::Counters;
use super::queue::PacketQueue;
use super::wire::{Media, is_rtcp};

const MOST_CONTENDERS: usize = 32;

/// A path that is seen to be slower than this is not allowed for.
const LONGEST_LEARNT_LAG: Duration = Duration::from_secs(30);

/// A sender's last FEC may wait for this many packets of its next life.
const PACKETS_TO_NOTICE_A_RESTART: u32 = 16;

/// What a classifier passes on.
pub(super) enum Event<'a> {
    /// A new life is followed, and its numbers have nothing to do with the last one's. `number` is
    /// that of its first packet. If it has been followed before, it was so up to `resumed_from`.
    Start { number: i64, resumed_from: Option<i64>, at: Duration },
    /// A packet of the followed life that has not come before.
    Media { media: &'a Media<'a>, number: i64, at: Duration },
    /// A FEC packet of the followed life.
    Fec { packet: &'a [u8], binding: Binding },
}

pub(super) trait Follower: FnMut(Event<'_>, &mut Counters) {}

impl<F: FnMut(Event<'_>, &mut Counters)> Follower for F {}

#[derive(Clone, Copy)]
pub(super) struct Settings {
    /// The packets that a life remembers. Half as many are held at most.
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
        let (latency, fec_horizon) = (Duration::ZERO, Duration::ZERO);
        Self { memory, latency, lag: OVERLAP, fec_horizon, only_ssrc: None }
    }
}

/// The life to which a packet goes.
enum Home {
    Followed,
    Contender(usize, Worth),
    New(Worth),
    /// It is a copy.
    Known,
    /// It is a copy of this sequel's, and the followed life has reached it.
    CaughtUp(usize),
    TooLate,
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
        let is_next = |media: Media<'_>| {
            let mut lives = self.followed.iter().chain(self.others.iter().map(|other| &other.life));
            lives.any(|life| {
                let number = life.number(media.sequence);
                media.ssrc == life.ssrc
                    && (number - life.numbers.end).abs() <= 2
                    && !life.has_seen(number)
            })
        };
        is_rtcp(packet) && !Media::parse(packet, usize::MAX).is_ok_and(is_next)
    }

    #[inline]
    pub(super) fn push(&mut self, now: Duration, media: &Media<'_>, follower: &mut impl Follower) {
        let packet = Sighting::of(media, now);
        let is_plain = |life: &Life| life.fit(&packet, self.settings.lag) == Fit::Member;
        if self.others.is_empty() && self.followed.as_ref().is_some_and(is_plain) {
            self.turn += 1;
            self.admit(media, &packet, self.turn, follower);
            self.bind_waiting(fec::has_waited_enough, follower);
        } else {
            self.push_in_doubt(media, &packet, follower);
        }
    }

    #[cold]
    fn push_in_doubt(
        &mut self,
        media: &Media<'_>,
        packet: &Sighting,
        follower: &mut impl Follower,
    ) {
        self.poll(packet.at, follower);
        self.forget_the_silent(packet.at);
        let home = self.find_home(packet);
        self.turn += u64::from(!matches!(home, Home::Known));
        match home {
            _ if self.settings.only_ssrc.is_some_and(|ssrc| ssrc != packet.ssrc) => {
                self.note_barred(packet)
            }
            Home::Known => self.counters.duplicates += 1,
            Home::CaughtUp(index) => {
                self.join(index, follower);
                self.admit(media, packet, self.turn, follower);
            }
            Home::TooLate => self.counters.late += 1,
            Home::Followed => {
                self.admit(media, packet, self.turn, follower);
                if self.newest_turn == self.turn {
                    self.review(follower);
                    self.bind_waiting(fec::has_waited_enough, follower);
                }
            }
            Home::Contender(index, worth) => {
                self.hold(index, media, packet, worth);
                if let State::Sequel { .. } = self.others[index].state {
                    self.reconsider(index);
                }
            }
            Home::New(_) if self.followed.is_none() => self.follow_first(media, packet, follower),
            Home::New(worth) => {
                self.make_room_for_a_life(follower);
                let life = Life::new(*packet, self.followed.as_ref(), self.settings.memory);
                let state = match self.fit_of_followed(packet) {
                    Fit::Leap { is_near } => State::Sequel { is_near },
                    _ => State::Candidate,
                };
                self.others.push(Contender::new(life, state, self.turn));
                self.hold(self.others.len() - 1, media, packet, worth);
            }
        }
        self.make_room_for_a_packet(follower);
        self.poll(packet.at, follower);
    }

    fn fit_of_followed(&self, packet: &Sighting) -> Fit {
        self.followed.as_ref().map_or(Fit::Foreign, |life| life.fit(packet, self.settings.lag))
    }

    /// Of the lives that a packet fits, it goes to the one whose number is nearest and that has
    /// been heard most lately.
    fn find_home(&self, packet: &Sighting) -> Home {
        let followed = self.followed.iter().map(|life| (None, life, self.last_turn));
        let others = self.others.iter().enumerate();
        let others = others.map(|(index, other)| (Some(index), &other.life, other.last_turn));
        let mut best = None;
        let (mut worth, mut is_forgotten) = (Worth::Fresh, false);
        for (index, life, last_turn) in followed.chain(others) {
            let other = index.map(|index| &self.others[index]);
            match life.fit(packet, self.settings.lag) {
                Fit::Copy => return self.home_of_copy(index, packet),
                Fit::Echo => worth = Worth::Echo,
                Fit::Forgotten => is_forgotten = true,
                Fit::Reclocked if last_turn < self.turn => {}
                // A source that is kept out must not take in the stream.
                Fit::Leap { .. }
                    if other.is_some_and(|other| !other.is_undecided() && !other.has_ended()) => {}
                fit @ (Fit::Member | Fit::Reclocked | Fit::Leap { .. }) => {
                    let ahead = life.number(packet.sequence) - life.numbers.end;
                    let is_last_resort =
                        fit != Fit::Member || ahead >= 0 && other.is_some_and(Contender::has_ended);
                    let turns_missed = (self.turn - last_turn).saturating_sub(1);
                    let rank = (is_last_resort, 4 * ahead.unsigned_abs() + turns_missed, index);
                    best = Some(best.map_or(rank, |best| rank.min(best)));
                }
                Fit::Foreign => {}
            }
        }
        match best {
            // A leap from the followed life is doubted. One from a life that is held costs nothing.
            Some((.., None)) if matches!(self.fit_of_followed(packet), Fit::Leap { .. }) => {
                Home::New(worth)
            }
            Some((.., None)) => Home::Followed,
            Some((.., Some(index))) => Home::Contender(index, worth),
            None if is_forgotten => Home::TooLate,
            None => Home::New(worth),
        }
    }

    /// A copy of a contender's packet that fits the followed life shows that the contender is the
    /// same life on a faster path.
    fn home_of_copy(&self, index: Option<usize>, packet: &Sighting) -> Home {
        match index.map(|index| (index, self.others[index].state)) {
            _ if self.fit_of_followed(packet) != Fit::Member => Home::Known,
            Some((index, State::Sequel { .. })) => Home::CaughtUp(index),
            // That path is too far ahead for its packets to have been kept.
            Some((_, State::Rival)) => Home::Followed,
            _ => Home::Known,
        }
    }

    fn follow_first(&mut self, media: &Media<'_>, packet: &Sighting, follower: &mut impl Follower) {
        let life = self.followed.insert(Life::new(*packet, None, self.settings.memory));
        life.reserve();
        let start = Event::Start { number: life.numbers.start, resumed_from: None, at: packet.at };
        follower(start, &mut self.counters);
        self.admit(media, packet, self.turn, follower);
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

    fn hold(&mut self, index: usize, media: &Media<'_>, packet: &Sighting, mut worth: Worth) {
        let other = &mut self.others[index];
        other.last_turn = self.turn;
        self.doubted_at = packet.at;
        let number = other.life.record(packet);
        let mut floor = i64::MIN;
        if let State::Ended { stragglers_until, end, .. } = other.state {
            floor = end;
            if packet.at <= stragglers_until {
                worth = Worth::Straggler;
            }
        }
        match number.filter(|&number| number >= floor) {
            Some(number) => other
                .hold(Held::Media { number, at: packet.at, turn: self.turn, worth }, media.bytes),
            None => self.counters.late += 1,
        }
    }

    fn note_barred(&mut self, packet: &Sighting) {
        self.counters.count_stray();
        let is_own = |other: &Contender| {
            other.state == State::Barred
                && !matches!(
                    other.life.fit(packet, self.settings.lag),
                    Fit::Foreign | Fit::Leap { .. }
                )
        };
        if let Some(index) = self.others.iter().position(is_own) {
            self.others[index].life.record(packet);
        } else if self.others.len() < MOST_CONTENDERS / 2 {
            let mut life = Life::new(*packet, self.followed.as_ref(), self.settings.memory);
            life.record(packet);
            self.others.push(Contender::new(life, State::Barred, self.turn));
        }
    }

    /// Draws the conclusions from the followed life's having gone on.
    fn review(&mut self, follower: &mut impl Follower) {
        let Some(heard_at) = self.followed.as_ref().map(|life| life.tempo.heard_at()) else {
            return;
        };
        for index in 0..self.others.len() {
            self.others[index].weigh_since(self.newest_turn);
            if let State::Sequel { .. } = self.others[index].state {
                match self.kinship(index) {
                    Some(state) => self.others[index].state = state,
                    None => return self.join(index, follower),
                }
            }
            while let Some((at, turn)) = self.others[index].oldest() {
                let has_overlapped = heard_at.saturating_sub(at) > OVERLAP;
                match self.others[index].state {
                    State::Candidate if has_overlapped => self.others[index].state = State::Rival,
                    State::Ended { .. } if has_overlapped => self.dismiss(index, follower),
                    State::Rival if turn < self.newest_turn => self.dismiss(index, follower),
                    _ => break,
                }
            }
        }
    }

    /// If it turns out to be of the followed life, the next review or verdict joins it.
    fn reconsider(&mut self, index: usize) {
        self.others[index].state = self.kinship(index).unwrap_or(State::Sequel { is_near: true });
    }

    /// What a contender is to the followed life, by its lowest packet. `None` if they are one.
    fn kinship(&self, index: usize) -> Option<State> {
        let lowest = &self.others[index].life.lowest;
        let is_passed = |life: &Life| life.number(lowest.sequence) < life.numbers.end;
        match self.fit_of_followed(lowest) {
            Fit::Copy => None,
            Fit::Member if self.followed.as_ref().is_some_and(is_passed) => None,
            Fit::Member => Some(State::Sequel { is_near: true }),
            Fit::Leap { is_near } => Some(State::Sequel { is_near }),
            Fit::Reclocked | Fit::Forgotten | Fit::Echo | Fit::Foreign => Some(State::Candidate),
        }
    }

    /// The first verdict that is due, with its time and the index of its contender.
    fn next_verdict(&self, wanted: impl Fn(Verdict) -> bool) -> Option<(Duration, Verdict, usize)> {
        let followed = self.followed.as_ref()?;
        let verdicts = self.others.iter().enumerate().filter_map(|(index, other)| {
            let (due, verdict) = other.verdict(followed, self.settings.latency)?;
            wanted(verdict).then_some((due, verdict, index))
        });
        verdicts.min_by_key(|&(due, ..)| due)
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

    fn decide_until(&mut self, now: Duration, follower: &mut impl Follower) {
        loop {
            let fec_due = self.followed.as_ref().and_then(|life| self.binder.deadline(life));
            if fec_due.is_some_and(|due| due <= now) {
                self.bind_first_waiting(follower);
                continue;
            }
            // A packet that expires is dropped only when no other verdict can still save it.
            let is_due = |&(due, ..): &(Duration, Verdict, usize)| due <= now;
            let passing = self.next_verdict(|verdict| verdict != Verdict::Dismiss).filter(is_due);
            match passing.or_else(|| self.next_verdict(|_| true).filter(is_due)) {
                Some((_, Verdict::Dismiss, index)) => self.expire(index, follower),
                Some((.., index)) => self.pass_on_up_to(index, follower),
                None => return,
            }
        }
    }

    /// Decides on all that it holds.
    pub(super) fn flush(&mut self, follower: &mut impl Follower) {
        self.poll(Duration::MAX, follower);
    }

    /// Passes on this contender, or else the earliest life that came before it.
    fn pass_on_up_to(&mut self, index: usize, follower: &mut impl Follower) {
        let Some(followed) = &self.followed else { return };
        let lives = self.others.iter().enumerate();
        let lives = lives.filter(|(_, other)| other.is_a_life(followed, self.settings.latency));
        let is_sequel = |other: &Contender| matches!(other.state, State::Sequel { .. });
        let earliest =
            lives.clone().min_by_key(|(_, other)| other.oldest()).map_or(index, |(own, _)| own);
        // Strays among a life's last packets do not come between it and a near sequel.
        if !is_sequel(&self.others[earliest])
            && self.others[index].state != (State::Sequel { is_near: true })
        {
            return self.follow(earliest, follower);
        }
        let sequels = lives.filter(|(_, other)| is_sequel(other));
        let lowest = sequels.min_by_key(|(_, other)| followed.number(other.life.lowest.sequence));
        self.join(lowest.map_or(index, |(own, _)| own), follower);
    }

    fn join(&mut self, index: usize, follower: &mut impl Follower) {
        let (life, mut held) = self.others.remove(index).into_parts();
        let is_renamed =
            self.followed.as_ref().is_some_and(|followed| followed.ssrc != life.lowest.ssrc);
        self.counters.restarts += u64::from(is_renamed) + life.renames.len() as u64;
        for (note, bytes) in held.iter() {
            if let (&Held::Media { at, turn, .. }, Ok(media)) =
                (note, Media::parse(bytes, usize::MAX))
            {
                self.admit(&media, &Sighting::of(&media, at), turn, follower);
            }
        }
        self.settle(&mut held, follower);
    }

    fn follow(&mut self, index: usize, follower: &mut impl Follower) {
        // What waits may be the old life's last FEC.
        self.bind_waiting(|_, _| true, follower);
        let next = self.others.remove(index);
        let resumed_from = if let State::Ended { end, .. } = next.state { Some(end) } else { None };
        let last_turn = next.last_turn;
        let (mut life, mut held) = next.into_parts();
        let Some((&Held::Media { number, at, turn, .. }, _)) = held.front() else { return };
        life.reserve();
        if resumed_from.is_none() {
            self.counters.restarts += life.renames.len() as u64;
        }
        if let Some(old) = self.followed.take() {
            self.end(old, &life, at);
        }
        self.followed = Some(life);
        self.last_turn = last_turn;
        follower(Event::Start { number, resumed_from, at }, &mut self.counters);
        let mut newest = i64::MIN;
        for (note, bytes) in held.iter() {
            if let (&Held::Media { number, at, turn, .. }, Ok(media)) =
                (note, Media::parse(bytes, usize::MAX))
            {
                if number > newest {
                    (newest, self.newest_turn) = (number, turn);
                }
                follower(Event::Media { media: &media, number, at }, &mut self.counters);
            }
        }
        self.settle(&mut held, follower);
        self.pass_over_those_before(turn, at, follower);
    }

    /// Lives that began before the one that is now followed, and showed too little of themselves,
    /// have missed their place.
    fn pass_over_those_before(&mut self, turn: u64, at: Duration, follower: &mut impl Follower) {
        for index in 0..self.others.len() {
            let other = &self.others[index];
            if other.is_undecided() && other.oldest().is_some_and(|(_, own_turn)| own_turn < turn) {
                self.dismiss_all(index, follower);
                self.others[index].state = self.ended(&self.others[index].life, at);
            }
        }
    }

    fn dismiss_all(&mut self, index: usize, follower: &mut impl Follower) {
        while self.others[index].held_media() > 0 {
            self.dismiss(index, follower);
        }
    }

    fn ended(&self, life: &Life, replaced_at: Duration) -> State {
        let stragglers_until = self.doubted_at.saturating_add(OVERLAP);
        State::Ended { replaced_at, stragglers_until, end: life.numbers.end }
    }

    /// Retires the followed life for `next`, whose first held packet came `at`.
    fn end(&mut self, old: Life, next: &Life, at: Duration) {
        let Sighting { ssrc, sequence, timestamp, at: lowest_at, .. } = next.lowest;
        let gap = sequence.wrapping_sub(old.numbers.end as u16);
        let outage = old.tempo.outage(gap, timestamp, lowest_at);
        let notice = next.tempo.interval().saturating_mul(PACKETS_TO_NOTICE_A_RESTART);
        let mut replaced_at = at.saturating_add(notice.min(OVERLAP / 2));
        if let Some(lost) = outage.filter(|&lost| ssrc == old.ssrc && lost > MAX_DROPOUT as u64) {
            self.counters.lost = self.counters.lost.saturating_add(lost);
            // What it sent in the outage is the next life's.
            replaced_at = old.tempo.heard_at();
        } else if ssrc == old.ssrc
            && i64::from(gap) <= NEAR
            && old.tempo.is_prompt(lowest_at, gap.into())
        {
            // The sender has only set its clock.
            self.counters.lost += u64::from(gap);
        } else {
            self.counters.restarts += 1;
        }
        let state = self.ended(&old, replaced_at);
        self.others.push(Contender::new(old, state, self.last_turn));
    }

    /// The followed life has taken over these packets, of which the FEC is still to be bound.
    fn settle(&mut self, held: &mut PacketQueue<Held>, follower: &mut impl Follower) {
        for index in 0..self.others.len() {
            if self.others[index].state == State::Candidate && self.others[index].held_media() > 0 {
                self.reconsider(index);
            }
        }
        self.review(follower);
        while let Some((note, packet)) = held.take() {
            if let Held::Fec(cover) = note {
                self.bind(cover, &packet, follower);
            }
        }
    }

    fn expire(&mut self, index: usize, follower: &mut impl Follower) {
        let other = &mut self.others[index];
        let is_passed = other.oldest().is_some_and(|(_, turn)| turn < self.newest_turn);
        if is_passed && matches!(other.state, State::Sequel { .. }) {
            other.state = State::Rival;
        }
        self.dismiss(index, follower);
    }

    /// Lets go of a contender's oldest packet, which may yet be a very late one of the followed life.
    fn dismiss(&mut self, index: usize, follower: &mut impl Follower) {
        let Self { others, followed: Some(life), settings, counters, .. } = self else { return };
        let has_ended = others[index].has_ended();
        others[index].dismiss_oldest(|bytes, at| {
            let Ok(media) = Media::parse(bytes, usize::MAX) else { return };
            let packet = Sighting::of(&media, at);
            if let Some(lag) = life.lag_of(&packet) {
                counters.duplicates += 1;
                settings.lag =
                    settings.lag.max(lag.saturating_add(lag / 2).min(LONGEST_LEARNT_LAG));
            } else if has_ended {
                counters.late += 1;
            } else if life.fit(&packet, settings.lag) == Fit::Echo
                && let Some(number) = life.record(&packet)
            {
                follower(Event::Media { media: &media, number, at }, counters);
            } else {
                counters.count_stray();
            }
        });
    }

    fn forget_the_silent(&mut self, now: Duration) {
        let delay = self.settings.lag.saturating_add(self.binder.horizon());
        self.others.retain(|other| {
            let mut last_sign = other.life.tempo.heard_at();
            if let State::Ended { replaced_at, .. } = other.state {
                last_sign = last_sign.max(replaced_at);
            }
            other.held_media() > 0
                || now.saturating_sub(last_sign) <= delay.saturating_add(LONGEST_HOLD)
        });
    }

    /// When there is no more room, the followed life's silence so far has to decide.
    fn make_room_for_a_packet(&mut self, follower: &mut impl Follower) {
        let room = self.settings.memory / 2;
        while self.others.iter().map(Contender::held_media).sum::<usize>() >= room {
            let is_silent = self.turn - self.newest_turn >= room as u64 / 2;
            let passing = self.next_verdict(|verdict| is_silent && verdict != Verdict::Dismiss);
            let largest =
                (0..self.others.len()).max_by_key(|&index| self.others[index].held_media());
            match (passing, largest) {
                (Some((.., index)), _) => self.pass_on_up_to(index, follower),
                (None, Some(index)) => self.dismiss(index, follower),
                (None, None) => return,
            }
        }
    }

    /// Forgets the life that holds least, unless all hold enough to be passed on.
    fn make_room_for_a_life(&mut self, follower: &mut impl Follower) {
        while self.others.len() >= MOST_CONTENDERS {
            // A flood of strays must not push out the lives whose stragglers are still to come.
            let cost = |other: &Contender| match (other.held_media(), other.state) {
                (0, State::Ended { .. }) => (1, u64::MAX / 2 + other.last_turn),
                (held, _) => (held, other.last_turn),
            };
            let cheapest = (0..self.others.len()).min_by_key(|&index| cost(&self.others[index]));
            let Some(index) = cheapest else { return };
            let passing = self.next_verdict(|verdict| verdict != Verdict::Dismiss);
            if let Some((.., index)) = passing.filter(|_| self.others[index].held_media() > 1) {
                self.pass_on_up_to(index, follower);
                continue;
            }
            self.dismiss_all(index, follower);
            self.others.remove(index);
        }
    }

    /// Takes a FEC packet that has been checked.
    #[inline]
    pub(super) fn push_fec(&mut self, cover: Cover, packet: &[u8], follower: &mut impl Follower) {
        let Some(followed) = &self.followed else { return };
        if self.binder.must_wait(&cover, followed, &self.others) {
            self.binder.waiting.push(cover, &[packet]);
        } else {
            self.bind(cover, packet, follower);
        }
    }

    #[inline]
    fn bind_waiting(
        &mut self,
        is_ready: impl Fn(&Cover, &Life) -> bool,
        follower: &mut impl Follower,
    ) {
        while let Some(((cover, _), life)) = self.binder.waiting.front().zip(self.followed.as_ref())
            && is_ready(cover, life)
        {
            self.bind_first_waiting(follower);
        }
    }

    fn bind_first_waiting(&mut self, follower: &mut impl Follower) {
        if let Some((cover, packet)) = self.binder.waiting.take() {
            self.bind(cover, &packet, follower);
            self.binder.waiting.recycle(packet);
        }
    }

    #[inline]
    fn bind(&mut self, cover: Cover, packet: &[u8], follower: &mut impl Follower) {
        let Some(followed) = &mut self.followed else { return };
        match self.binder.bind(&cover, followed, &self.others) {
            Owner::Followed(binding) => {
                follower(Event::Fec { packet, binding }, &mut self.counters)
            }
            Owner::Contender(index) => {
                if self.others.iter().map(Contender::held_fec).sum::<usize>()
                    < self.settings.memory / 2
                {
                    self.others[index].hold(Held::Fec(cover), packet);
                }
            }
            Owner::Nobody => {}
        }
    }
}
