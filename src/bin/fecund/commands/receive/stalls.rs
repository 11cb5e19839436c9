//! Tells when a file has stalled, and when to fetch what it lacks.
//!
//! | state | leaves it when | for |
//! |---|---|---|
//! | `Moving` | nothing has come for a while | `Stalled`, with a random wait |
//! | `Stalled` | a packet comes | `Moving` |
//! | `Stalled` | its wait is over, and a thread is free | `Fetching` |
//! | `Fetching` | the fetch ends | `Stalled` with a longer wait, or after many refusals `Hopeless` |
//! | `Hopeless` | a packet comes | `Moving` |

use std::collections::HashMap;
use std::time::Duration;

use fecund::flute::{FileId, Progress, Turn};

/// A file has stalled after this long without a packet. While its turn is ahead, its whole session
/// must have been silent, and for longer, since a sender pauses to encode.
const SILENCE: Duration = Duration::from_secs(1);
const SESSION_SILENCE: Duration = Duration::from_secs(3);

/// The wait after a failed fetch, which doubles with each further one.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(30);

/// The origin may get a file some time after the sender, so it is asked this often.
const MOST_REFUSALS: u32 = 8;

#[derive(Clone, Copy, PartialEq)]
enum State {
    Moving { since: Duration },
    Stalled { fetch_at: Duration },
    Fetching,
    Hopeless,
}

struct Track {
    state: State,
    activity: u64,
    fetches: u32,
    refusals: u32,
    has_failed: bool,
}

/// How a fetch has ended, for a file that is still pending.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ending {
    /// All came that was asked for.
    Served,
    /// The origin has no such file, or another version.
    Refused,
    /// The origin could not be reached, or broke off.
    Broken,
}

pub(crate) struct Stalls {
    tracks: HashMap<FileId, Track>,
    longest_wait: Duration,
    random: fastrand::Rng,
}

impl Stalls {
    pub(crate) fn new(longest_wait: Duration, random: fastrand::Rng) -> Self {
        Self { tracks: HashMap::new(), longest_wait, random }
    }

    /// Takes all the pending files, and returns whether one has just stalled.
    pub(crate) fn update(&mut self, pending: &[Progress], now: Duration) -> bool {
        let mut earlier = std::mem::take(&mut self.tracks);
        let mut has_stall = false;
        for file in pending {
            let moving = State::Moving { since: now };
            let new = Track {
                state: moving,
                activity: file.activity,
                fetches: 0,
                refusals: 0,
                has_failed: false,
            };
            let mut track = earlier.remove(&file.id).unwrap_or(new);
            let silence = if file.turn == Turn::Ahead { SESSION_SILENCE } else { SILENCE };
            match track.state {
                State::Fetching => {}
                _ if track.activity != file.activity => track.state = moving,
                State::Moving { since } if now >= since + silence => {
                    let wait = self.longest_wait.mul_f64(self.random.f64());
                    track.state = State::Stalled { fetch_at: now.saturating_add(wait) };
                    has_stall = true;
                }
                _ => {}
            }
            track.activity = file.activity;
            self.tracks.insert(file.id, track);
        }
        has_stall
    }

    pub(crate) fn is_pending(&self, file: FileId) -> bool {
        self.tracks.contains_key(&file)
    }

    pub(crate) fn is_stalled(&self, file: FileId) -> bool {
        self.tracks.get(&file).is_some_and(|track| !matches!(track.state, State::Moving { .. }))
    }

    pub(crate) fn count(&self) -> usize {
        self.tracks.keys().filter(|&&file| self.is_stalled(file)).count()
    }

    /// Whether it is time to fetch a file. If so, that counts as begun.
    pub(crate) fn begin_fetch(&mut self, file: FileId, now: Duration) -> bool {
        let Some(track) = self.tracks.get_mut(&file) else { return false };
        let is_due = matches!(track.state, State::Stalled { fetch_at } if fetch_at <= now);
        if is_due {
            track.state = State::Fetching;
        }
        is_due
    }

    /// Returns whether this is the file's first failure.
    pub(crate) fn end_fetch(&mut self, file: FileId, ending: Ending, now: Duration) -> bool {
        let Some(track) = self.tracks.get_mut(&file) else { return false };
        // Even a file that was served may be pending still, as when it cannot be written.
        let pause = FIRST_RETRY.saturating_mul(1 << track.fetches.min(16)).min(LONGEST_RETRY);
        let pause = pause.mul_f64(0.5 + self.random.f64() / 2.0);
        track.fetches += 1;
        track.refusals += u32::from(ending == Ending::Refused);
        track.state = if track.refusals >= MOST_REFUSALS {
            State::Hopeless
        } else {
            State::Stalled { fetch_at: now + pause }
        };
        ending != Ending::Served && !std::mem::replace(&mut track.has_failed, true)
    }
}
