//! Passes a contender's packets on, as part of the followed life or in its place.

use std::time::Duration;

use super::contender::{Contender, Held, OVERLAP, State};
use super::life::{Life, MAX_DROPOUT, NEAR, Sighting};
use super::{Classifier, Event, Follower};
use crate::rtp::queue::PacketQueue;
use crate::rtp::wire::Media;

/// A sender's last FEC may wait for this many packets of its next life.
const PACKETS_TO_NOTICE_A_RESTART: u32 = 16;

impl Classifier {
    pub(super) fn join(&mut self, index: usize, follower: &mut impl Follower) {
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

    pub(super) fn follow(&mut self, index: usize, follower: &mut impl Follower) {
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
                    newest = number;
                    self.newest_turn = turn;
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
}
