//! Decides what the contenders are, as the followed life goes on or falls silent.

use std::time::Duration;

use super::contender::{Contender, OVERLAP, State, Verdict};
use super::life::{Fit, Life};
use super::{Classifier, Follower};

impl Classifier {
    /// Draws the conclusions from the followed life's having gone on.
    pub(super) fn review(&mut self, follower: &mut impl Follower) {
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
    pub(super) fn reconsider(&mut self, index: usize) {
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
    pub(super) fn next_verdict(
        &self,
        wanted: impl Fn(Verdict) -> bool,
    ) -> Option<(Duration, Verdict, usize)> {
        let followed = self.followed.as_ref()?;
        let verdicts = self.others.iter().enumerate().filter_map(|(index, other)| {
            let (due, verdict) = other.verdict(followed, self.settings.latency)?;
            wanted(verdict).then_some((due, verdict, index))
        });
        verdicts.min_by_key(|&(due, ..)| due)
    }

    #[inline(never)]
    pub(super) fn decide_until(&mut self, now: Duration, follower: &mut impl Follower) {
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

    /// Passes on this contender, or else the earliest life that came before it.
    pub(super) fn pass_on_up_to(&mut self, index: usize, follower: &mut impl Follower) {
        let Some(followed) = &self.followed else { return };
        let lives = self.others.iter().enumerate();
        let lives = lives.filter(|(_, other)| other.is_a_life(followed, self.settings.latency));
        let is_sequel = |other: &Contender| matches!(other.state, State::Sequel { .. });
        let earliest = lives
            .clone()
            .min_by_key(|(_, other)| other.oldest())
            .map_or(index, |(oldest, _)| oldest);
        // Strays among a life's last packets do not come between it and a near sequel.
        if !is_sequel(&self.others[earliest])
            && self.others[index].state != (State::Sequel { is_near: true })
        {
            return self.follow(earliest, follower);
        }
        let sequels = lives.filter(|(_, other)| is_sequel(other));
        let lowest = sequels.min_by_key(|(_, other)| followed.number(other.life.lowest.sequence));
        self.join(lowest.map_or(index, |(lowest, _)| lowest), follower);
    }
}
