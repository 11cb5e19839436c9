//! Decides when the packets that are in order leave.

use std::time::Duration;

use crate::rtp::queue::PacketQueue;

/// Catching up runs at this many times the stream's rate.
const SPEED_UP: u32 = 3;

/// A caller that is this late is still made up for. With it, no 10 ms have four times the rate.
const TIMER_SLACK: Duration = Duration::from_millis(2);

/// When a decoder lets packets leave.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Pacing {
    /// As soon as they are in order. Those that have waited for a gap leave all at once.
    #[default]
    None,
    /// Those that have waited leave at three times the stream's rate, until it has caught up. No
    /// packet is held for longer than the latency.
    CatchUp,
    /// Every packet is held for the latency, so they leave as far apart as they came.
    ConstantDelay,
}

/// When a packet's place in the stream was reached.
#[derive(Clone, Copy, Default)]
pub(super) struct Timing {
    /// When it came, or when a later packet showed that it was missing.
    pub(super) seen_at: Duration,
    /// When it would have come, had it not been lost.
    pub(super) expected_at: Duration,
}

pub(super) struct Pacer {
    pacing: Pacing,
    latency: Duration,
    most_packets: usize,
    /// Each with the time by which it leaves.
    queue: PacketQueue<Duration>,
    /// When the next packet may leave while it catches up.
    next_turn: Duration,
}

impl Pacer {
    pub(super) fn new(pacing: Pacing, latency: Duration, most_packets: usize) -> Self {
        Self { pacing, latency, most_packets, queue: PacketQueue::new(), next_turn: Duration::ZERO }
    }

    #[inline]
    pub(super) fn push(
        &mut self,
        now: Duration,
        packet: &[u8],
        timing: Timing,
        deliver: &mut impl FnMut(&[u8]),
    ) {
        let since = match self.pacing {
            Pacing::None => return deliver(packet),
            Pacing::CatchUp if self.queue.len() == 0 && timing.seen_at >= now => {
                return deliver(packet);
            }
            Pacing::CatchUp => timing.seen_at,
            Pacing::ConstantDelay => timing.expected_at,
        };
        self.hold(now, packet, since, deliver);
    }

    #[inline(never)]
    fn hold(
        &mut self,
        now: Duration,
        packet: &[u8],
        since: Duration,
        deliver: &mut impl FnMut(&[u8]),
    ) {
        if self.queue.len() == 0 {
            self.next_turn = now;
        }
        let latest = since.saturating_add(self.latency);
        // The stragglers of an old life must not hold up the new one's first packets.
        for earlier in self.queue.notes_mut().rev().take_while(|earlier| **earlier > latest) {
            *earlier = latest;
        }
        self.queue.push(latest, &[packet]);
        let mut excess = self.most_packets..self.queue.len();
        self.queue.send_while(|_| excess.next().is_some(), deliver);
    }

    /// `interval` is the mean time between the stream's packets.
    #[inline]
    pub(super) fn poll(
        &mut self,
        now: Duration,
        interval: impl FnOnce() -> Duration,
        deliver: &mut impl FnMut(&[u8]),
    ) {
        if self.queue.len() > 0 {
            self.send_due(now, interval(), deliver);
        }
    }

    #[inline(never)]
    fn send_due(&mut self, now: Duration, interval: Duration, deliver: &mut impl FnMut(&[u8])) {
        let step = interval / SPEED_UP;
        let catches_up = self.pacing == Pacing::CatchUp;
        let turn = &mut self.next_turn;
        let is_due = |&latest: &Duration| {
            let has_turn = catches_up && *turn <= now;
            if has_turn {
                *turn = now.saturating_sub(TIMER_SLACK).max(*turn).saturating_add(step);
            }
            has_turn || latest <= now
        };
        self.queue.send_while(is_due, deliver);
    }

    pub(super) fn deadline(&self) -> Option<Duration> {
        let (&latest, _) = self.queue.front()?;
        Some(if self.pacing == Pacing::CatchUp { latest.min(self.next_turn) } else { latest })
    }

    pub(super) fn flush(&mut self, deliver: &mut impl FnMut(&[u8])) {
        self.queue.send_while(|_| true, deliver);
    }
}
