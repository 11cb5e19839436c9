//! How fast a life's numbers and timestamps advance, over the last second or two.

use std::time::Duration;

const PERIOD: Duration = Duration::from_secs(1);

/// The clock of video and of MPEG-TS. Any stream's clock is allowed to run this fast.
const TICKS_A_SECOND: f64 = 90_000.0;

/// Timestamps up to this far apart are always of one clock.
const LEAST_TOLERANCE: u32 = 90_000;

/// A step forwards may be this much longer, since a relay that held packets hides the pauses
/// between them.
const HIDDEN_PAUSE: f64 = 2.0 * TICKS_A_SECOND;

/// A longer step is a jump. Timestamps that often jump are no clock, and tell nothing.
const LONGEST_REGULAR_STEP: u32 = 1 << 22;
const TOO_MANY_JUMPS: u64 = 5;

/// With fewer steps than this, a single jump cannot be told from what is usual.
const FEWEST_STEPS: u8 = 3;

/// No silence longer than this is usual.
const LONGEST_USUAL_SILENCE: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
struct Point {
    at: Duration,
    number: i64,
    /// The timestamps' steps so far, without those that set the clock.
    ticks: i64,
}

/// The second largest of some values is what is usual, since one pause or jump does not move it.
#[derive(Clone, Copy, Default)]
struct Largest<T> {
    first: T,
    second: T,
}

impl<T: Copy + Ord> Largest<T> {
    #[inline]
    fn note(&mut self, value: T) {
        if value > self.second {
            self.second = value.min(self.first);
            self.first = value.max(self.first);
        }
    }

    #[inline]
    fn with(mut self, other: Self) -> Self {
        self.note(other.first);
        self.note(other.second);
        self
    }
}

#[derive(Clone, Copy)]
struct Period {
    start: Point,
    ends_at: Duration,
    silences: Largest<Duration>,
    /// The sizes of the timestamps' steps, without the jumps.
    steps: Largest<u32>,
    count: u64,
    jumps: u64,
    /// The largest step back, as when frames are sent in another order than they are shown.
    step_back: u32,
    has_reordering: bool,
}

impl Period {
    fn starting_at(start: Point) -> Self {
        let (silences, steps) = Default::default();
        let ends_at = start.at.saturating_add(PERIOD);
        Self {
            start,
            ends_at,
            silences,
            steps,
            count: 0,
            jumps: 0,
            step_back: 0,
            has_reordering: false,
        }
    }

    #[inline]
    fn note_step(&mut self, step: i32) {
        self.count += 1;
        if step.unsigned_abs() < LONGEST_REGULAR_STEP {
            self.steps.note(step.unsigned_abs());
        } else {
            self.jumps += 1;
        }
    }
}

pub(super) struct Tempo {
    previous: Period,
    current: Period,
    newest: Point,
    timestamp: u32,
    /// How many steps it knows of, up to [`FEWEST_STEPS`].
    steps: u8,
}

impl Tempo {
    pub(super) fn new(at: Duration, number: i64, timestamp: u32) -> Self {
        let newest = Point { at, number, ticks: 0 };
        let period = Period::starting_at(newest);
        Self { previous: period, current: period, newest, timestamp, steps: 0 }
    }

    /// Until it shows its own habits, a new life is expected to have those of an earlier one.
    pub(super) fn inherit(&mut self, before: &Self) {
        self.previous.has_reordering = before.has_reordering();
        self.previous.step_back = before.step_back();
        if let Some(step) = before.usual_step() {
            self.previous.steps = Largest { first: step, second: step };
            self.previous.count = FEWEST_STEPS.into();
            self.steps = FEWEST_STEPS;
        }
    }

    /// Notes a packet with a higher number than any before. `is_seam` says that its sender changed
    /// its SSRC or set its clock, so that the step to it says nothing of the sender's pace.
    #[inline(always)]
    pub(super) fn advance(&mut self, at: Duration, number: i64, timestamp: u32, is_seam: bool) {
        if self.newest.at >= self.current.ends_at {
            self.start_period();
        }
        let step = ticks_between(self.timestamp, timestamp);
        self.current.note_step(step);
        if !is_seam && step.unsigned_abs() < LONGEST_REGULAR_STEP {
            self.newest.ticks += i64::from(step);
            self.current.step_back = self.current.step_back.max(step.min(0).unsigned_abs());
        }
        if at > self.newest.at {
            // Nor does the silence of lost packets.
            if !is_seam && number == self.newest.number + 1 {
                self.current.silences.note(at - self.newest.at);
            }
            self.newest.at = at;
        }
        self.newest.number = number;
        self.timestamp = timestamp;
        self.steps = FEWEST_STEPS.min(self.steps + 1);
    }

    #[cold]
    fn start_period(&mut self) {
        self.previous = std::mem::replace(&mut self.current, Period::starting_at(self.newest));
    }

    /// Notes a packet with a lower number than the newest.
    pub(super) fn note_straggler(&mut self, timestamp: u32) {
        self.current.has_reordering = true;
        // Its timestamp counts only while little else is known.
        if self.is_learning() {
            self.current.note_step(ticks_between(timestamp, self.timestamp));
            self.steps += 1;
        }
    }

    /// Whether it has seen too few packets to say what their timestamps are like.
    #[inline]
    pub(super) fn is_learning(&self) -> bool {
        self.steps < FEWEST_STEPS
    }

    /// Whether it knows of more than one packet.
    pub(super) fn has_habits(&self) -> bool {
        self.steps > 0
    }

    /// Whether it would take this timestamp only because it has yet to learn its clock.
    pub(super) fn is_blind_to(&self, timestamp: u32) -> bool {
        self.is_learning()
            && !self.has_clock()
            && ticks_between(self.timestamp, timestamp).unsigned_abs() >= LONGEST_REGULAR_STEP
    }

    pub(super) fn has_reordering(&self) -> bool {
        self.previous.has_reordering || self.current.has_reordering
    }

    fn step_back(&self) -> u32 {
        self.previous.step_back.max(self.current.step_back)
    }

    /// Whether it knows only one packet, and this timestamp is near that one's.
    pub(super) fn is_near_only_packet(&self, timestamp: u32) -> bool {
        self.steps == 0
            && ticks_between(self.timestamp, timestamp).unsigned_abs() < LONGEST_REGULAR_STEP
    }

    /// Whether it knows only one packet, and this one is nowhere near that in time or timestamp.
    #[inline]
    pub(super) fn is_far_from_only_packet(&self, timestamp: u32, at: Duration) -> bool {
        self.steps == 0
            && !self.is_near_only_packet(timestamp)
            && at.abs_diff(self.newest.at) > LONGEST_USUAL_SILENCE
    }

    /// When the newest packet came.
    #[inline]
    pub(super) fn heard_at(&self) -> Duration {
        self.newest.at
    }

    /// The newest packet's timestamp.
    pub(super) fn timestamp(&self) -> u32 {
        self.timestamp
    }

    pub(super) fn longest_silence(&self) -> Duration {
        self.previous.silences.first.max(self.current.silences.first)
    }

    /// After a silence of up to this long, nothing suggests a pause, a loss or a restart.
    #[inline]
    pub(super) fn usual_silence(&self) -> Duration {
        let silence = self.previous.silences.with(self.current.silences).second;
        silence.saturating_mul(2).min(LONGEST_USUAL_SILENCE)
    }

    /// Whether a packet that comes after `missing` lost ones leaves no time for a restart.
    pub(super) fn is_prompt(&self, at: Duration, missing: u32) -> bool {
        let expected = self.usual_silence().saturating_add(self.interval().saturating_mul(missing));
        let silence = at.abs_diff(self.newest.at);
        silence <= LONGEST_USUAL_SILENCE && (silence <= expected || self.is_learning())
    }

    fn packets(&self) -> i64 {
        self.newest.number - self.previous.start.number
    }

    fn time(&self) -> Duration {
        self.newest.at - self.previous.start.at
    }

    fn ticks(&self) -> f64 {
        (self.newest.ticks - self.previous.start.ticks) as f64
    }

    /// The mean time from one packet to the next. Zero until it is known.
    pub(super) fn interval(&self) -> Duration {
        let packets = u32::try_from(self.packets()).unwrap_or(u32::MAX);
        self.time().checked_div(packets).unwrap_or_default()
    }

    /// How many packets would have come between the newest and this time. Zero until it is known.
    pub(super) fn packets_until(&self, at: Duration) -> f64 {
        if self.time().is_zero() {
            return 0.0;
        }
        at.saturating_sub(self.newest.at).div_duration_f64(self.time()) * self.packets() as f64
    }

    /// `None` while the timestamps are not known to be regular.
    #[inline]
    fn usual_step(&self) -> Option<u32> {
        self.has_clock().then(|| {
            let steps = self.previous.steps.with(self.current.steps);
            if self.is_learning() { steps.first } else { steps.second }
        })
    }

    #[inline]
    pub(super) fn has_clock(&self) -> bool {
        let jumps = self.previous.jumps + self.current.jumps;
        let is_regular = jumps == 0
            || jumps < TOO_MANY_JUMPS.min((self.previous.count + self.current.count).div_ceil(2));
        self.steps > 0 && is_regular
    }

    /// What the timestamps may do by this time. `None` if they are no clock.
    pub(super) fn clock(&self, at: Duration) -> Option<Clock> {
        let usual_step = self.usual_step()?;
        // Among few packets, one pause would make most of the mean.
        let mean_step = (self.ticks() / self.packets().max(1) as f64).clamp(0.0, usual_step.into());
        Some(Clock {
            step: 4.0 * f64::from(usual_step),
            jitter: 4.0 * f64::from(usual_step),
            seen_jitter: 2.0 * f64::from(self.step_back()),
            per_packet: 4.0 * mean_step,
            in_silence: if at > self.newest.at {
                self.most_ticks_in(at - self.newest.at)
            } else {
                0.0
            },
        })
    }

    fn most_ticks_in(&self, time: Duration) -> f64 {
        // A relay that held packets sends them all at once, so a short time says nothing of the rate.
        let rate = self.ticks() / self.time().max(PERIOD).as_secs_f64();
        2.0 * time.as_secs_f64() * rate.max(TICKS_A_SECOND)
    }

    /// Whether a packet that follows the newest, after `missing` lost ones, is of the same clock.
    #[inline]
    pub(super) fn goes_on_to(&self, timestamp: u32, missing: i64, at: Duration) -> bool {
        ticks_between(self.timestamp, timestamp).unsigned_abs() <= LEAST_TOLERANCE
            || !self.has_clock()
            || self.clock_leads_to(timestamp, missing, at)
    }

    #[inline(never)]
    fn clock_leads_to(&self, timestamp: u32, missing: i64, at: Duration) -> bool {
        self.clock(at).is_some_and(|clock| clock.loose().leads(self.timestamp, timestamp, missing))
    }

    /// The packets that an outage took, if the timestamp has gone on as far as the numbers. These
    /// wrap, so the timestamp alone is believed only for a gap of less than half their range.
    pub(super) fn outage(&self, gap: u16, timestamp: u32, at: Duration) -> Option<u64> {
        if !self.has_clock() || self.ticks() <= 0.0 {
            return None;
        }
        let step = f64::from(timestamp.wrapping_sub(self.timestamp));
        let by_timestamp = step / self.ticks() * self.packets() as f64;
        let wraps = ((by_timestamp - f64::from(gap)) / 65_536.0).round().max(0.0);
        let lost = f64::from(gap) + wraps * 65_536.0;
        let agrees = |estimate: f64| (lost / 3.0..lost * 3.0).contains(&estimate);
        let is_believed = lost < 32_768.0 || agrees(self.packets_until(at));
        (agrees(by_timestamp) && is_believed).then_some(lost as u64)
    }
}

/// The step from one timestamp to another, the shorter way round.
#[inline]
pub(super) fn ticks_between(from: u32, to: u32) -> i32 {
    to.wrapping_sub(from) as i32
}

/// How far a life's timestamps may move, in ticks.
#[derive(Clone, Copy)]
pub(in crate::rtp) struct Clock {
    /// Forwards, at once.
    step: f64,
    /// Either way, and the part of that which the life has been seen to need.
    jitter: f64,
    seen_jitter: f64,
    /// Forwards, for each packet.
    per_packet: f64,
    /// Forwards, in the time since the newest packet.
    in_silence: f64,
}

impl Clock {
    /// To put a packet that did arrive in the wrong life costs more than to refuse a rebuilt one.
    pub(in crate::rtp) fn loose(self) -> Self {
        Self { jitter: self.jitter + f64::from(LEAST_TOLERANCE), ..self.with_hidden_pause() }
    }

    pub(super) fn with_hidden_pause(self) -> Self {
        Self { step: self.step + HIDDEN_PAUSE, ..self }
    }

    /// For a packet that may have been rebuilt from two lives.
    pub(super) fn strict(self) -> Self {
        Self { jitter: self.jitter.min(self.seen_jitter), ..self }
    }

    /// Whether `later` can follow `earlier`, with so many packets between them.
    pub(in crate::rtp) fn leads(self, earlier: u32, later: u32, between: i64) -> bool {
        let furthest = self.step + self.in_silence.max(self.per_packet * (between + 1) as f64);
        let step = f64::from(ticks_between(earlier, later));
        (-self.jitter..=self.jitter + furthest).contains(&step)
    }

    /// Whether a packet can lie in a gap of up to `missing` packets, between these two timestamps.
    pub(in crate::rtp) fn spans(self, before: u32, own: u32, after: u32, missing: i64) -> bool {
        let width = ticks_between(before, after);
        if width.unsigned_abs() >= LONGEST_REGULAR_STEP {
            // The clock was set in the gap, or the sender paused for long.
            let clock = Self { in_silence: 0.0, ..self };
            return clock.leads(before, own, missing) || clock.leads(own, after, missing);
        }
        let range = f64::from(width.min(0)) - self.jitter..=f64::from(width.max(0)) + self.jitter;
        range.contains(&f64::from(ticks_between(before, own)))
    }
}
