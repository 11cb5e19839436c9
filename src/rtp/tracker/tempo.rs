//! How fast a stream's numbers and timestamps advance, over the last second or two.

use std::time::Duration;

const PERIOD: Duration = Duration::from_secs(1);

/// No stream steps its timestamp by more than three minutes of a 90 kHz clock.
const LONGEST_STEP: u32 = 1 << 24;

/// Fewer steps than this do not show that timestamps are regular.
const FEWEST_STEPS: f64 = 8.0;

#[derive(Clone, Copy)]
struct Point {
    at: Duration,
    number: i64,
    /// The timestamp, counted on past each wrap.
    ticks: i64,
}

pub(super) struct Tempo {
    /// The starts of the last period and of this one.
    starts: [Point; 2],
    newest: Point,
    /// The longest silence in each.
    silences: [Duration; 2],
    has_regular_timestamps: [bool; 2],
}

impl Tempo {
    pub(super) fn new(at: Duration, number: i64, timestamp: u32) -> Self {
        let first = Point { at, number, ticks: timestamp.into() };
        Self {
            starts: [first; 2],
            newest: first,
            silences: [Duration::ZERO; 2],
            has_regular_timestamps: [true; 2],
        }
    }

    /// Notes a packet with a higher number than any before.
    #[inline]
    pub(super) fn advance(&mut self, at: Duration, number: i64, timestamp: u32) {
        if self.newest.at.saturating_sub(self.starts[1].at) >= PERIOD {
            self.starts = [self.starts[1], self.newest];
            self.silences = [self.silences[1], Duration::ZERO];
            self.has_regular_timestamps = [self.has_regular_timestamps[1], true];
        }
        let step = self.step_to(timestamp);
        self.has_regular_timestamps[1] &= step.unsigned_abs() < LONGEST_STEP;
        // The silence of lost packets says nothing of the sender's habits.
        if number == self.newest.number + 1 {
            self.silences[1] = self.silences[1].max(at.saturating_sub(self.newest.at));
        }
        self.newest = Point {
            at: at.max(self.newest.at),
            number,
            ticks: self.newest.ticks + i64::from(step),
        };
    }

    /// The ticks from the newest packet to this timestamp, the shorter way round.
    #[inline]
    fn step_to(&self, timestamp: u32) -> i32 {
        timestamp.wrapping_sub(self.newest.ticks as u32) as i32
    }

    /// Whether the stream's timestamps have been regular, and this one is nowhere near them.
    #[inline]
    pub(super) fn is_far_from(&self, timestamp: u32) -> bool {
        self.step_to(timestamp).unsigned_abs() >= LONGEST_STEP
            && self.has_regular_timestamps == [true; 2]
            && self.packets() >= FEWEST_STEPS
    }

    /// When the newest packet came.
    pub(super) fn heard_at(&self) -> Duration {
        self.newest.at
    }

    pub(super) fn longest_silence(&self) -> Duration {
        self.silences[0].max(self.silences[1])
    }

    fn packets(&self) -> f64 {
        (self.newest.number - self.starts[0].number) as f64
    }

    /// The mean time from one packet to the next. Zero until it is known.
    pub(super) fn interval(&self) -> Duration {
        let packets = u32::try_from(self.newest.number - self.starts[0].number).unwrap_or(u32::MAX);
        (self.newest.at - self.starts[0].at).checked_div(packets).unwrap_or_default()
    }

    /// How many packets the stream would have had between its newest and this time.
    pub(super) fn packets_until(&self, at: Duration) -> Option<f64> {
        let span = (self.newest.at - self.starts[0].at).as_secs_f64();
        (span > 0.0)
            .then(|| at.saturating_sub(self.newest.at).as_secs_f64() / span * self.packets())
    }

    /// How many it would have had between its newest and this timestamp.
    pub(super) fn packets_until_timestamp(&self, timestamp: u32) -> Option<f64> {
        let span = (self.newest.ticks - self.starts[0].ticks) as f64;
        let step = f64::from(timestamp.wrapping_sub(self.newest.ticks as u32));
        (span > 0.0 && self.has_regular_timestamps == [true; 2])
            .then(|| step / span * self.packets())
    }
}
