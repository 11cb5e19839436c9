//! Remembers the datagrams that have come, to know their copies.

use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::time::Duration;

use foldhash::HashMap;
use foldhash::quality::RandomState;

/// So many are kept however old, which is more than a decoder can still rebuild.
const FEWEST: usize = 1 << 14;

/// No more are kept however young.
const MOST: usize = 1 << 20;

/// Stands for a datagram and its ESI.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Digest(u64);

pub(super) struct Recent {
    horizon: Duration,
    hasher: RandomState,
    times: HashMap<Digest, Duration>,
    oldest_first: VecDeque<(Digest, Duration)>,
}

impl Recent {
    pub(super) fn new(horizon: Duration) -> Self {
        let hasher = RandomState::default();
        Self { horizon, hasher, times: HashMap::default(), oldest_first: VecDeque::new() }
    }

    pub(super) fn digest(&self, esi: u32, datagram: &[u8]) -> Digest {
        Digest(self.hasher.hash_one((esi, datagram)))
    }

    /// Whether it has come since the horizon before `time`.
    pub(super) fn has(&self, digest: Digest, time: Duration) -> bool {
        self.times.get(&digest).is_some_and(|&came| came + self.horizon >= time)
    }

    pub(super) fn insert(&mut self, digest: Digest, now: Duration) {
        self.times.insert(digest, now);
        self.oldest_first.push_back((digest, now));
        while let Some(&(oldest, came)) = self.oldest_first.front() {
            let kept = if came + self.horizon < now { FEWEST } else { MOST };
            if self.oldest_first.len() <= kept {
                break;
            }
            self.oldest_first.pop_front();
            if self.times.get(&oldest) == Some(&came) {
                self.times.remove(&oldest);
            }
        }
    }
}
