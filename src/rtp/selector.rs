//! Picks one stream out of what reaches a port, for an encoder to protect.

use std::fmt;
use std::time::Duration;

use super::Counters;
use super::classifier::{Classifier, Event, Follower, Settings};
use super::wire::{MAX_MEDIA_SIZE, Media};
use crate::error::Result;

const REMEMBERED: usize = 8192;

/// Picks one RTP stream out of what reaches a port, by the same rules as a [`Decoder`](super::Decoder).
///
/// It passes that stream's packets on at once and in the order in which they come, each once. It
/// drops strays and other sources while the stream is alive. When the sender restarts, it holds the
/// new packets for about a quarter of a second, and then passes all of them on.
pub struct Selector(Classifier);

impl Selector {
    /// A selector that keeps to the first stream, or to the one with this SSRC.
    pub fn new(ssrc: Option<u32>) -> Self {
        Self(Classifier::new(Settings { only_ssrc: ssrc, ..Settings::remembering(REMEMBERED) }))
    }

    /// What has happened so far. Only the packets of a long outage count as lost.
    #[inline]
    pub fn counters(&self) -> Counters {
        self.0.counters
    }

    /// Whether [`push`](Self::push) would take this packet for RTCP.
    #[inline]
    pub fn is_rtcp(&self, packet: &[u8]) -> bool {
        self.0.is_rtcp(packet)
    }

    /// Takes a packet. RTCP is only counted. A malformed packet is counted and is an error.
    pub fn push(&mut self, now: Duration, packet: &[u8], deliver: impl FnMut(&[u8])) -> Result<()> {
        if self.is_rtcp(packet) {
            self.0.counters.rtcp += 1;
            return Ok(());
        }
        let media =
            Media::parse(packet, MAX_MEDIA_SIZE).inspect_err(|_| self.0.counters.malformed += 1)?;
        self.0.push(now, &media, &mut passing_to(deliver));
        Ok(())
    }

    /// Decides on the packets that it holds. Call it at the [`deadline`](Self::deadline).
    pub fn poll(&mut self, now: Duration, deliver: impl FnMut(&[u8])) {
        self.0.poll(now, &mut passing_to(deliver));
    }

    /// When [`poll`](Self::poll) next has something to do.
    pub fn deadline(&self) -> Option<Duration> {
        self.0.deadline()
    }

    /// Decides at once, for the end of the input.
    pub fn flush(&mut self, deliver: impl FnMut(&[u8])) {
        self.0.flush(&mut passing_to(deliver));
    }
}

fn passing_to(mut deliver: impl FnMut(&[u8])) -> impl Follower {
    move |event: Event<'_>, counters: &mut Counters| {
        if let Event::Media { media, .. } = event {
            counters.received += 1;
            deliver(media.bytes);
        }
    }
}

impl fmt::Debug for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Selector").field("counters", &self.0.counters).finish_non_exhaustive()
    }
}
