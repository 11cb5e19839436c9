//! Finds the life of a media packet that is not plainly the followed one's, and gives it to that life.

use std::time::Duration;

use super::contender::{Contender, Held, State, Worth};
use super::life::{Fit, Life, Sighting};
use super::{Classifier, Event, Follower, MOST_CONTENDERS, fec};
use crate::rtp::wire::Media;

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

impl Classifier {
    #[inline(never)]
    pub(super) fn push_unusual(
        &mut self,
        now: Duration,
        media: &Media<'_>,
        follower: &mut impl Follower,
    ) {
        let packet = Sighting::of(media, now);
        if self.others.is_empty() && self.fit_of_followed(&packet) == Fit::Member {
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
                let life = self.new_life(packet);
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

    pub(super) fn fit_of_followed(&self, packet: &Sighting) -> Fit {
        self.followed.as_ref().map_or(Fit::Foreign, |life| life.fit(packet, self.settings.lag))
    }

    /// Of the lives that a packet fits, it goes to the one whose number is nearest and that has
    /// been heard most lately. A life too young to judge its timestamp comes after the others.
    fn find_home(&self, packet: &Sighting) -> Home {
        let followed = self.followed.iter().map(|life| (None, life, self.last_turn));
        let others = self.others.iter().enumerate();
        let others = others.map(|(index, other)| (Some(index), &other.life, other.last_turn));
        let mut best = None;
        let mut worth = Worth::Fresh;
        let mut is_forgotten = false;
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
                    let distance = 4 * ahead.unsigned_abs() + turns_missed;
                    let rank =
                        (is_last_resort, life.tempo.is_blind_to(packet.timestamp), distance, index);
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

    /// It is expected to have the habits of the followed life, or of another if that has shown none.
    fn new_life(&self, first: &Sighting) -> Life {
        let mut life = Life::new(*first, self.followed.as_ref(), self.settings.memory);
        let mut known = self.followed.iter().chain(self.others.iter().map(|other| &other.life));
        if let Some(model) = known.find(|life| life.tempo.has_habits()) {
            life.tempo.inherit(&model.tempo);
        }
        life
    }

    fn follow_first(&mut self, media: &Media<'_>, packet: &Sighting, follower: &mut impl Follower) {
        let life = self.followed.insert(self.new_life(packet));
        life.reserve();
        let start = Event::Start { number: life.numbers.start, resumed_from: None, at: packet.at };
        follower(start, &mut self.counters);
        self.admit(media, packet, self.turn, follower);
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
            let mut life = self.new_life(packet);
            life.record(packet);
            self.others.push(Contender::new(life, State::Barred, self.turn));
        }
    }
}
