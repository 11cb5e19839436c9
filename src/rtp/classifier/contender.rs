//! A life that is not the followed one: its state, the packets that it holds, and what is to become
//! of them. The classifier's first comment has the table of states.

use std::time::Duration;

use super::fec::Cover;
use super::life::Life;
use super::tempo::ticks_between;
use crate::rtp::queue::PacketQueue;

/// The packets of two lives may arrive mixed for this long. If it goes on, they are two sources.
pub(super) const OVERLAP: Duration = Duration::from_secs(1);

/// Every held packet is decided on within this time, or within the latency if that is longer.
pub(super) const LONGEST_HOLD: Duration = Duration::from_secs(2);

/// A life has ended when it is silent for a few times its longest recent silence, but no less.
const LEAST_PATIENCE: Duration = Duration::from_millis(250);

/// What takes the place of that if the next packets carry on from its numbers.
pub(super) const LEAST_SHORT_PATIENCE: Duration = Duration::from_millis(20);

/// Fewer packets than this may be strays, and replace a life only after a longer silence.
pub(super) const CONVINCING: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Candidate,
    Sequel {
        is_near: bool,
    },
    Rival,
    Ended {
        /// When the next life began to arrive.
        replaced_at: Duration,
        /// Until then, its packets may only have been slow.
        stragglers_until: Duration,
        /// One past its highest number when it ended.
        end: i64,
    },
    Barred,
}

/// How much a packet does to show that the followed life has been replaced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Worth {
    /// It is an ended life's, and may only have been slow.
    Straggler = 0,
    /// Another life has had it or lacks it, so it may have come by a very slow path.
    Echo = 1,
    Fresh = 16,
}

const TWO_PACKETS: usize = 2 * Worth::Fresh as usize;

#[derive(Clone, Copy)]
pub(super) enum Held {
    /// `turn` counts the media packets that have reached the classifier.
    Media {
        number: i64,
        at: Duration,
        turn: u64,
        worth: Worth,
    },
    Fec(Cover),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    /// Its packets go on from the followed life's.
    Join,
    /// It replaces the followed life.
    Follow,
    /// Its oldest packet is dropped.
    Dismiss,
}

pub(super) struct Contender {
    pub(super) life: Life,
    pub(super) state: State,
    /// The turn of its last packet.
    pub(super) last_turn: u64,
    /// In the order in which they came. The first is media.
    held: PacketQueue<Held>,
    held_media: usize,
    /// The worth of all that it holds.
    worth: usize,
    /// The worth of its packets since the followed life last went on.
    evidence: usize,
}

impl Contender {
    pub(super) fn new(life: Life, state: State, last_turn: u64) -> Self {
        let held = PacketQueue::new();
        Self { life, state, last_turn, held, held_media: 0, worth: 0, evidence: 0 }
    }

    pub(super) fn into_parts(self) -> (Life, PacketQueue<Held>) {
        (self.life, self.held)
    }

    pub(super) fn heap_size(&self) -> usize {
        self.life.heap_size() + self.held.memory()
    }

    pub(super) fn is_undecided(&self) -> bool {
        matches!(self.state, State::Candidate | State::Sequel { .. })
    }

    pub(super) fn has_ended(&self) -> bool {
        matches!(self.state, State::Ended { .. })
    }

    pub(super) fn held_media(&self) -> usize {
        self.held_media
    }

    pub(super) fn held_fec(&self) -> usize {
        self.held.len() - self.held_media
    }

    pub(super) fn hold(&mut self, note: Held, packet: &[u8]) {
        if let Held::Media { worth, .. } = note {
            self.held_media += 1;
            self.worth += worth as usize;
            self.evidence += worth as usize;
        }
        self.held.push(note, &[packet]);
    }

    /// Gives `drop` the oldest media packet, and forgets the FEC that came before the next. Their
    /// memory is freed, or else each contender would keep the most that it had ever held.
    pub(super) fn dismiss_oldest(&mut self, drop: impl FnOnce(&[u8], Duration)) {
        if let Some((Held::Media { at, worth, .. }, packet)) = self.held.take() {
            self.held_media -= 1;
            self.worth -= worth as usize;
            drop(&packet, at);
        }
        while let Some((Held::Fec(_), _)) = self.held.front() {
            self.held.take();
        }
    }

    /// When the oldest held packet came, and in which turn.
    pub(super) fn oldest(&self) -> Option<(Duration, u64)> {
        let (&Held::Media { at, turn, .. }, _) = self.held.front()? else { return None };
        Some((at, turn))
    }

    /// Whether the followed life has gone on since its last packet.
    pub(super) fn is_outlived(&self) -> bool {
        self.evidence == 0
    }

    /// The followed life has gone on in this turn, so only later packets speak against it.
    pub(super) fn weigh_since(&mut self, followed_turn: u64) {
        self.evidence = 0;
        for (note, _) in self.held.iter().rev() {
            match *note {
                Held::Media { turn, .. } if turn <= followed_turn => break,
                Held::Media { worth, .. } => self.evidence += worth as usize,
                Held::Fec(_) => {}
            }
        }
    }

    /// Whether it is to be passed on, if a later life is.
    pub(super) fn is_a_life(&self, followed: &Life, latency: Duration) -> bool {
        let is_convincing = self.worth >= CONVINCING * Worth::Fresh as usize;
        match (self.verdict(followed, latency), self.state) {
            (None, _) => false,
            (Some((_, Verdict::Join | Verdict::Follow)), _) => true,
            (_, State::Sequel { is_near }) => is_near || is_convincing,
            (_, State::Candidate) => is_convincing,
            (_, State::Rival | State::Ended { .. } | State::Barred) => false,
        }
    }

    /// What becomes of it and when, unless a packet changes that first.
    pub(super) fn verdict(
        &self,
        followed: &Life,
        latency: Duration,
    ) -> Option<(Duration, Verdict)> {
        let (oldest, _) = self.oldest()?;
        let expiry = oldest.saturating_add(LONGEST_HOLD.max(latency));
        let silent_for = |time: Duration| followed.tempo.heard_at().saturating_add(time);
        let patience = followed.tempo.longest_silence().saturating_mul(4).max(LEAST_PATIENCE);
        let has_evidence = self.evidence >= TWO_PACKETS;
        let decision = match self.state {
            State::Sequel { is_near: true } if has_evidence => {
                Some((silent_for(short_patience(followed)), Verdict::Join))
            }
            State::Sequel { is_near } => {
                let has_same_ssrc = self.life.ssrc == followed.ssrc;
                let is_later =
                    ticks_between(followed.tempo.timestamp(), self.life.lowest.timestamp) > 0;
                let ends_an_outage =
                    has_same_ssrc && !self.is_outlived() && followed.tempo.has_clock() && is_later;
                let is_next = is_near && (has_same_ssrc || self.worth >= TWO_PACKETS);
                let due = silent_for(patience.min(OVERLAP));
                (has_evidence || ends_an_outage || is_next).then_some((due, Verdict::Join))
            }
            _ if has_evidence => {
                let is_convincing = self.evidence >= CONVINCING * Worth::Fresh as usize;
                let wait = if is_convincing { patience } else { patience.saturating_mul(4) };
                let due =
                    silent_for(wait.min(LONGEST_HOLD)).min(oldest.saturating_add(LONGEST_HOLD));
                // A new life's first packets wait for the latency anyway. Until then, the old life
                // can still take its stragglers and its FEC.
                Some((due.max(oldest.saturating_add(latency)), Verdict::Follow))
            }
            _ => None,
        };
        Some(decision.filter(|&(due, _)| due <= expiry).unwrap_or((expiry, Verdict::Dismiss)))
    }
}

/// If a life is silent for this long, whatever has replaced it will have been seen.
pub(super) fn short_patience(life: &Life) -> Duration {
    life.tempo.usual_silence().max(LEAST_SHORT_PATIENCE)
}
