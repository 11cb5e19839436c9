//! Puts a stream in order and repairs it.

mod blocks;
mod buffers;
mod flags;
mod history;
mod matrix;
mod pacer;
mod parity;
mod repairer;
mod stream;

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::time::Duration;

use blocks::Blocks;
use buffers::Buffers;
use history::{History, Outlet};
use matrix::{MOST_PARITIES, Parities};
pub use pacer::Pacing;
use pacer::{Pacer, Timing};
use repairer::{Fec, Repairer};
use stream::Stream;

use super::classifier::{Classifier, Event, Follower, Settings};
use super::wire::{MAX_MEDIA_SIZE, Media, RTP_HEADER};
use super::{Counters, RaptorQFormat};
use crate::engine::Engine;
use crate::error::{Result, check_limit, check_range};

/// How long and how much a decoder may wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Window {
    /// The longest that a packet waits for a missing one before it. For columns to help, it must
    /// cover 2 × L × D packets.
    pub latency: Duration,
    /// The most packets that are held, rounded up to a power of two from 256 to 32,768. When they
    /// are all waiting, the oldest gap is given up early. Default: 8,192.
    pub packets: usize,
    /// The largest media packet. Default: 2,048 bytes.
    pub max_packet_size: usize,
    /// When the packets leave. Default: as soon as they are in order.
    pub pacing: Pacing,
    /// The SSRC of the only stream to follow. Default: the first, for as long as it is alive.
    pub ssrc: Option<u32>,
}

impl Window {
    /// This latency, and the default sizes.
    pub fn new(latency: Duration) -> Self {
        Self { latency, packets: 8192, max_packet_size: 2048, pacing: Pacing::None, ssrc: None }
    }
}

/// Puts an RTP stream in order and rebuilds its lost packets. It learns the size of the matrix or
/// of the blocks from the FEC.
///
/// `now` is the time since any fixed moment. `deliver` gets the packets that are ready, in order.
/// A packet with no gap before it is delivered at once, except that a stream's first packets wait
/// for the latency in case earlier ones follow. [`Window::pacing`] can change that.
pub struct Decoder {
    window: Window,
    classifier: Classifier,
    repairer: Repairer,
    pacer: Pacer,
}

// Callers may rely on these. RaptorQ's engine would take them away, although all that it shares is
// a cache and scratch memory, which a panic leaves usable.
impl UnwindSafe for Decoder {}
impl RefUnwindSafe for Decoder {}

impl Decoder {
    /// A decoder for SMPTE 2022-1. It reserves about `window.packets` + 1,000 buffers, of which it
    /// touches only those it needs.
    pub fn new(engine: &Engine, window: Window) -> Result<Self> {
        Self::with_fec(
            engine,
            window,
            Fec::Matrix(Parities::new(engine.kernel().0, window.latency)),
        )
    }

    /// A decoder for RaptorQ repair packets in this format. A block may have up to half as many
    /// packets as the window.
    pub fn raptorq(engine: &Engine, window: Window, format: RaptorQFormat) -> Result<Self> {
        format.check()?;
        Self::with_fec(engine, window, Fec::RaptorQ(Blocks::new(engine, format)))
    }

    fn with_fec(engine: &Engine, window: Window, fec: Fec) -> Result<Self> {
        check_range("packets in the window", window.packets as u64, 256_u16, 1_u16 << 15)?;
        check_range(
            "max packet size",
            window.max_packet_size as u64,
            RTP_HEADER as u64,
            MAX_MEDIA_SIZE as u64,
        )?;
        let size = window.packets.next_power_of_two();
        let buffers = size + MOST_PARITIES + 1;
        check_limit(
            "memory",
            buffers as u64 * window.max_packet_size as u64,
            engine.limits().memory.min(isize::MAX as u64 / 2),
        )?;
        let stream = Stream::new(
            Buffers::new(buffers, window.max_packet_size),
            History::new(size),
            window.max_packet_size,
        );
        let classifier = Classifier::new(Settings {
            latency: window.latency,
            fec_horizon: fec.horizon(),
            only_ssrc: window.ssrc,
            ..Settings::remembering(size)
        });
        Ok(Self {
            window,
            classifier,
            repairer: Repairer::new(stream, fec, window.latency),
            pacer: Pacer::new(window.pacing, window.latency, size),
        })
    }

    /// What has happened so far.
    pub fn counters(&self) -> Counters {
        self.classifier.counters
    }

    /// L and D, as the last column FEC gave them.
    pub fn dimensions(&self) -> Option<(u32, u32)> {
        if let Fec::Matrix(parities) = &self.repairer.fec { parities.matrix } else { None }
    }

    /// The most packets that a RaptorQ block has had.
    pub fn block_packets(&self) -> Option<u32> {
        if let Fec::RaptorQ(Blocks { longest: longest @ 1.., .. }) = &self.repairer.fec {
            Some(*longest)
        } else {
            None
        }
    }

    /// How long after its media the latest FEC has recently come. A shorter latency wastes FEC.
    pub fn fec_delay(&self) -> Option<Duration> {
        self.repairer.stream.fec_delay
    }

    /// Whether [`push_media`](Self::push_media) would take this packet for RTCP.
    #[inline]
    pub fn is_rtcp(&self, packet: &[u8]) -> bool {
        self.classifier.is_rtcp(packet)
    }

    /// Takes a packet from the media port. RTCP is only counted. A malformed packet is counted and
    /// is an error.
    pub fn push_media(
        &mut self,
        now: Duration,
        packet: &[u8],
        mut deliver: impl FnMut(&[u8]),
    ) -> Result<()> {
        if self.is_rtcp(packet) {
            self.classifier.counters.rtcp += 1;
        } else {
            let media = Media::parse(packet, self.window.max_packet_size)
                .inspect_err(|_| self.classifier.counters.malformed += 1)?;
            let outlet = paced(&mut self.pacer, now, &mut deliver);
            self.classifier.push(now, &media, &mut repairing(&mut self.repairer, outlet));
        }
        self.do_what_is_due(now, deliver);
        Ok(())
    }

    /// Takes a packet from a FEC port. A malformed one is counted and is an error.
    pub fn push_fec(
        &mut self,
        now: Duration,
        packet: &[u8],
        mut deliver: impl FnMut(&[u8]),
    ) -> Result<()> {
        let cover = self
            .repairer
            .check_fec(now, packet)
            .inspect_err(|_| self.classifier.counters.malformed += 1)?;
        self.classifier.counters.fec += 1;
        let outlet = paced(&mut self.pacer, now, &mut deliver);
        self.classifier.push_fec(cover, packet, &mut repairing(&mut self.repairer, outlet));
        self.do_what_is_due(now, deliver);
        Ok(())
    }

    /// Gives up the waits that are over. Call it at the [`deadline`](Self::deadline).
    pub fn poll(&mut self, now: Duration, deliver: impl FnMut(&[u8])) {
        self.do_what_is_due(now, deliver);
    }

    /// It runs after each packet, so all that is seldom due lies behind a call that is not inlined.
    #[inline(always)]
    fn do_what_is_due(&mut self, now: Duration, mut deliver: impl FnMut(&[u8])) {
        let Self { classifier, repairer, pacer, .. } = self;
        classifier.poll(now, &mut repairing(repairer, paced(pacer, now, &mut deliver)));
        repairer.poll(now, &mut classifier.counters, &mut paced(pacer, now, &mut deliver));
        pacer.poll(now, || classifier.interval(), &mut deliver);
    }

    /// When [`poll`](Self::poll) next has something to do.
    pub fn deadline(&self) -> Option<Duration> {
        [self.classifier.deadline(), self.repairer.deadline(), self.pacer.deadline()]
            .into_iter()
            .flatten()
            .min()
    }

    /// Recovers and delivers all that it can without waiting or pacing, for the end of a stream.
    pub fn flush(&mut self, mut deliver: impl FnMut(&[u8])) {
        self.pacer.flush(&mut deliver);
        let mut outlet = |packet: &[u8], _: Timing| deliver(packet);
        self.classifier.flush(&mut repairing(&mut self.repairer, &mut outlet));
        self.repairer.drain(Duration::ZERO, &mut self.classifier.counters, &mut outlet);
    }
}

#[inline]
fn paced(pacer: &mut Pacer, now: Duration, deliver: &mut impl FnMut(&[u8])) -> impl Outlet {
    move |packet: &[u8], timing: Timing| pacer.push(now, packet, timing, deliver)
}

#[inline]
fn repairing(repairer: &mut Repairer, mut outlet: impl Outlet) -> impl Follower {
    move |event: Event<'_>, counters: &mut Counters| repairer.take(event, counters, &mut outlet)
}

impl fmt::Debug for Decoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decoder")
            .field("window", &self.window)
            .field("counters", &self.counters())
            .finish_non_exhaustive()
    }
}
