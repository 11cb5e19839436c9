//! Lets go of held packets and of lives, when their time is up or there is no more room.

use std::time::Duration;

use super::contender::{Contender, LONGEST_HOLD, State, Verdict};
use super::life::{Fit, Sighting};
use super::{Classifier, Event, Follower, MOST_CONTENDERS};
use crate::rtp::wire::Media;

/// A path that is seen to be slower than this is not allowed for.
const LONGEST_LEARNT_LAG: Duration = Duration::from_secs(30);

impl Classifier {
    pub(super) fn expire(&mut self, index: usize, follower: &mut impl Follower) {
        let other = &mut self.others[index];
        let is_passed = other.oldest().is_some_and(|(_, turn)| turn < self.newest_turn);
        if is_passed && matches!(other.state, State::Sequel { .. }) {
            other.state = State::Rival;
        }
        self.dismiss(index, follower);
    }

    /// Lets go of a contender's oldest packet, which may yet be a very late one of the followed life.
    pub(super) fn dismiss(&mut self, index: usize, follower: &mut impl Follower) {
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

    pub(super) fn dismiss_all(&mut self, index: usize, follower: &mut impl Follower) {
        while self.others[index].held_media() > 0 {
            self.dismiss(index, follower);
        }
    }

    pub(super) fn forget_the_silent(&mut self, now: Duration) {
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
    pub(super) fn make_room_for_a_packet(&mut self, follower: &mut impl Follower) {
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
    pub(super) fn make_room_for_a_life(&mut self, follower: &mut impl Follower) {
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
}
