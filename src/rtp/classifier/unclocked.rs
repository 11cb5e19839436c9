//! The classifier as the encoders use it.

use std::time::Duration;

use super::contender::Contender;
use super::life::Life;
use super::{Classifier, Event, Settings};
use crate::rtp::Counters;
use crate::rtp::queue::heap_size;
use crate::rtp::wire::Media;

/// A classifier for an encoder, which may have no clock: each packet counts as one step of time.
/// So eight packets in a row are a restart, and a copy may come 128 packets late.
pub(in crate::rtp) struct Unclocked {
    classifier: Classifier,
    now: Duration,
}

impl Unclocked {
    const STEP: Duration = Duration::from_millis(32);

    /// How far behind the newest packet another may come and still be known.
    pub(in crate::rtp) const REORDERING: usize = 128;

    pub(in crate::rtp) fn new() -> Self {
        let lag = Self::STEP * Self::REORDERING as u32;
        let settings = Settings { lag, ..Settings::remembering(2 * Self::REORDERING) };
        Self { classifier: Classifier::new(settings), now: Duration::ZERO }
    }

    /// The bytes that it holds on the heap.
    pub(in crate::rtp) fn memory(&self) -> usize {
        let Classifier { followed, others, .. } = &self.classifier;
        followed.as_ref().map_or(0, Life::heap_size)
            + heap_size(others)
            + others.iter().map(Contender::heap_size).sum::<usize>()
    }

    #[inline]
    pub(in crate::rtp) fn is_rtcp(&self, packet: &[u8]) -> bool {
        self.classifier.is_rtcp(packet)
    }

    #[inline]
    pub(in crate::rtp) fn push(&mut self, media: &Media<'_>, mut take: impl FnMut(Event<'_>)) {
        self.now += Self::STEP;
        self.classifier
            .push(self.now, media, &mut |event: Event<'_>, _: &mut Counters| take(event));
    }

    /// Decides on all that it holds.
    pub(in crate::rtp) fn flush(&mut self, mut take: impl FnMut(Event<'_>)) {
        self.classifier.flush(&mut |event: Event<'_>, _: &mut Counters| take(event));
    }
}
