//! Tells which life of the sender a packet belongs to.
//!
//! No packet names its life, and each life may number its symbols from 0. So a packet is judged by
//! which lives can have sent it, on a link that delays nothing for longer than the *horizon*.
//!
//! | a life is | until | and is then |
//! | --- | --- | --- |
//! | current | a packet comes that no life can have sent, or that contradicts it | former, or forgotten if it had been silent for the horizon |
//! | former | the horizon has passed | forgotten |

use std::collections::VecDeque;
use std::time::Duration;

use super::life::{Life, Packet};

/// The most former lives that are remembered.
const MOST_FORMER: usize = 16;

/// Who can have sent a packet.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    /// The current life and no other. Only such packets are safe to decode together.
    Current,
    /// A former life can have. `likeliest` is the number of the nearest life that can have.
    Doubtful { likeliest: u64 },
}

struct Former {
    life: Life,
    forgotten_at: Duration,
}

pub(super) struct Lives {
    horizon: Duration,
    pub(super) current: Life,
    former: VecDeque<Former>,
    /// Until then, the current life may seem to lack datagrams that came while it was in doubt.
    has_false_gaps_until: Duration,
}

impl Lives {
    pub(super) fn new(now: Duration, horizon: Duration, first: Packet) -> Self {
        Self {
            horizon,
            current: Life::new(0, now, first),
            former: VecDeque::new(),
            has_false_gaps_until: Duration::ZERO,
        }
    }

    /// `None` shows a restart.
    pub(super) fn origin(&mut self, now: Duration, packet: Packet) -> Option<Origin> {
        self.current.age(now);
        self.former.retain(|former| former.forgotten_at > now);
        for former in &mut self.former {
            former.life.age(now);
        }
        let former = self.former.iter().rev().map(|former| &former.life);
        let mut former = former.filter(|life| life.can_have_sent(packet)).peekable();
        let current = Some(&self.current).filter(|life| life.can_have_sent(packet));
        if former.peek().is_none() {
            return current.map(|_| Origin::Current);
        }
        let distance = |life: &&Life| life.position(packet.esi()).abs_diff(life.end);
        let nearest = current.into_iter().chain(former).min_by_key(distance)?;
        Some(Origin::Doubtful { likeliest: nearest.number })
    }

    /// Whether a datagram that seems to be a straggler is so likely to be of a further life that
    /// it must not be decoded with the current one.
    pub(super) fn may_begin_another(&self, now: Duration, esi: u32) -> bool {
        let life = &self.current;
        life.position(esi) < if now < self.has_false_gaps_until { life.end } else { life.start }
    }

    /// Begins a life near this packet.
    pub(super) fn restart(&mut self, now: Duration, packet: Packet) {
        let next = Life::new(self.current.number + 1, now, packet);
        let life = std::mem::replace(&mut self.current, next);
        if life.last_heard + self.horizon >= now {
            self.former.push_back(Former { life, forgotten_at: now + self.horizon });
            self.has_false_gaps_until = now + 2 * self.horizon;
        }
        if self.former.len() > MOST_FORMER {
            self.former.pop_front();
        }
    }

    pub(super) fn hear(&mut self, now: Duration, packet: Packet) {
        self.current.hear(now, self.horizon, packet);
    }

    /// The former life with this number, or else the current one.
    pub(super) fn get(&self, number: u64) -> &Life {
        let mut former = self.former.iter().map(|former| &former.life);
        former.find(|life| life.number == number).unwrap_or(&self.current)
    }
}
