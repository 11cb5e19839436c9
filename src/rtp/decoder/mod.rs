//! Puts a stream in order and repairs it.

mod buffers;
mod history;
mod parity;
mod probation;

use std::fmt;
use std::time::Duration;

use buffers::Buffers;
use fecund_kernels::Kernel;
use history::{Held, History};
use parity::{Members, Parity};
use probation::{LONGEST_PROBATION, Misfit, Probation};

use super::Flow;
use super::wire::{FecHeader, MAX_MEDIA_SIZE, Media, RTP_HEADER, extend};
use crate::engine::Engine;
use crate::error::{Error, Result, check_limit, check_range};

/// The largest step forwards that is loss and not a jump, and the largest step back that is
/// plain reordering (RFC 3550 appendix A.1).
const MAX_DROPOUT: i64 = 3000;
const MAX_MISORDER: i64 = 100;

/// Delivered packets that are kept beyond what the matrix needs, for FEC that comes late.
const SPARE_HISTORY: i64 = 128;

const MOST_PARITIES: usize = 1024;

/// How long and how much a decoder may wait.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
}

impl Window {
    /// This latency, and the default sizes.
    pub fn new(latency: Duration) -> Self {
        Self { latency, packets: 8192, max_packet_size: 2048 }
    }
}

/// What has happened to a stream so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Media packets that arrived in time.
    pub received: u64,
    /// Media packets rebuilt from FEC in time.
    pub recovered: u64,
    /// Media packets that were given up.
    pub lost: u64,
    /// Media packets that came after they were given up, or fitted nowhere.
    pub late: u64,
    /// Packets that are not RTP or not 2022-1 FEC, or FEC that contradicts the media.
    pub malformed: u64,
    /// Media packets that had arrived or been rebuilt before.
    pub duplicates: u64,
    /// Well-formed FEC packets.
    pub fec: u64,
    /// Times that the stream jumped or its sender restarted.
    pub restarts: u64,
}

/// Puts an RTP stream in order and rebuilds its lost packets. It learns L and D from the stream.
///
/// `now` is the time since any fixed moment. `deliver` gets the packets that are ready, in order.
/// A packet with no gap before it is delivered at once, except that a stream's first packets wait
/// for the latency in case earlier ones follow. All memory is reserved at the start.
pub struct Decoder {
    kernel: Kernel,
    window: Window,
    buffers: Buffers,
    history: History,
    /// `None` before the first media packet.
    ssrc: Option<u32>,
    parities: Vec<Parity>,
    /// No parity waits for a packet past this one.
    last_awaited: i64,
    /// Earlier numbers may have been used twice, so FEC over them could mix two streams.
    trusted_from: i64,
    probation: Probation,
    /// The previous stream's SSRC and its next sequence number, and when it ended.
    previous: Option<(u32, u16, Duration)>,
    matrix: Option<(u32, u32)>,
    counters: Counters,
    /// A packet on its way back from probation.
    readmitted: Vec<u8>,
}

impl Decoder {
    /// Reserves about `window.packets` + 1,000 buffers, of which it touches only those it needs.
    pub fn new(engine: &Engine, window: Window) -> Result<Self> {
        check_range("packets in the window", window.packets as u64, 256_u16, 1_u16 << 15)?;
        check_range(
            "max packet size",
            window.max_packet_size as u64,
            RTP_HEADER as u64,
            MAX_MEDIA_SIZE as u64,
        )?;
        let size = window.packets.next_power_of_two();
        let buffers = size + MOST_PARITIES + LONGEST_PROBATION + 1;
        check_limit(
            "memory",
            buffers as u64 * window.max_packet_size as u64,
            engine.limits().memory.min(isize::MAX as u64 / 2),
        )?;
        Ok(Self {
            kernel: engine.kernel().0,
            window,
            buffers: Buffers::new(buffers, window.max_packet_size),
            history: History::new(size),
            ssrc: None,
            parities: Vec::with_capacity(MOST_PARITIES),
            last_awaited: i64::MIN,
            trusted_from: i64::MIN,
            probation: Probation::new(),
            previous: None,
            matrix: None,
            counters: Counters::default(),
            readmitted: Vec::with_capacity(window.max_packet_size),
        })
    }

    /// What has happened so far.
    pub fn counters(&self) -> Counters {
        self.counters
    }

    /// L and D, as the last column FEC gave them.
    pub fn dimensions(&self) -> Option<(u32, u32)> {
        self.matrix
    }

    /// Takes a packet from the media port. A malformed one is counted and is an error.
    pub fn push_media(
        &mut self,
        now: Duration,
        packet: &[u8],
        mut deliver: impl FnMut(&[u8]),
    ) -> Result<()> {
        let media = Media::parse(packet, self.window.max_packet_size)
            .inspect_err(|_| self.counters.malformed += 1)?;
        if self.ssrc.is_none() {
            self.start(&media, now);
        }
        match self.admit(&media, now, &mut deliver) {
            Ok(()) => self.probation.interrupt(&mut self.buffers, &mut self.counters),
            Err(misfit) => self.doubt(&media, misfit, now, &mut deliver),
        }
        self.poll(now, deliver);
        Ok(())
    }

    /// Takes a packet from either FEC port. A malformed one is counted and is an error.
    pub fn push_fec(
        &mut self,
        now: Duration,
        packet: &[u8],
        mut deliver: impl FnMut(&[u8]),
    ) -> Result<()> {
        let (header, payload) =
            self.parse_fec(packet).inspect_err(|_| self.counters.malformed += 1)?;
        self.counters.fec += 1;
        let members = Members::new(&header, extend(header.base, self.history.end));
        let is_near = members.first >= self.history.end - self.history.size()
            && members.last() < self.history.end + self.history.size() / 2;
        if self.ssrc.is_some()
            && is_near
            && !self.is_of_previous_stream(None, members.last() as u16, now)
        {
            if header.flow == Flow::Column {
                self.learn_matrix(header.offset.into(), header.count.into());
            }
            let absent = members.absent(&self.history);
            if absent[0].is_some() && members.first >= self.history.floor.max(self.trusted_from) {
                if self.parities.len() == MOST_PARITIES {
                    self.buffers.free(self.parities.remove(0).buffer);
                }
                let buffer = self.buffers.store(RTP_HEADER, payload);
                self.parities.push(Parity {
                    members,
                    protected: header.protected,
                    buffer,
                    absent,
                    arrived_at: now,
                });
                self.recover(now, |_| false, &mut deliver);
            }
        }
        self.poll(now, deliver);
        Ok(())
    }

    /// Gives up the waits that are over. Call it at the [`deadline`](Self::deadline).
    #[inline]
    pub fn poll(&mut self, now: Duration, mut deliver: impl FnMut(&[u8])) {
        let latency = self.window.latency;
        let is_over = |since: Duration| now.saturating_sub(since) >= latency;
        if self.last_awaited >= self.history.end && self.overdue_since().is_some_and(is_over) {
            self.recover(now, is_over, &mut deliver);
        }
        self.history.release(is_over, &mut self.buffers, &mut self.counters, &mut deliver);
    }

    /// When [`poll`](Self::poll) next has something to do.
    pub fn deadline(&self) -> Option<Duration> {
        let since = self.history.waiting_since().into_iter().chain(self.overdue_since()).min();
        since.map(|since| since.saturating_add(self.window.latency))
    }

    /// Recovers and delivers all that it can without waiting, for the end of a stream.
    pub fn flush(&mut self, mut deliver: impl FnMut(&[u8])) {
        self.probation.dismiss(&mut self.buffers, &mut self.counters);
        self.drain(&mut deliver);
    }

    fn drain(&mut self, deliver: &mut impl FnMut(&[u8])) {
        self.recover(Duration::ZERO, |_| true, deliver);
        self.history.release(|_| true, &mut self.buffers, &mut self.counters, deliver);
    }

    fn parse_fec<'a>(&self, packet: &'a [u8]) -> Result<(FecHeader, &'a [u8])> {
        let (header, payload) = FecHeader::parse(packet)?;
        check_range(
            "FEC payload size",
            payload.len() as u64,
            0_u8,
            (self.window.max_packet_size - RTP_HEADER) as u64,
        )?;
        if i64::from(header.offset) * i64::from(header.count) > self.history.size() / 2 {
            return Err(Error::invalid("FEC header", "spans more than half the window"));
        }
        Ok((header, payload))
    }

    fn learn_matrix(&mut self, columns: u32, rows: u32) {
        // While the matrix changes, FEC of the old one is still on its way.
        let size = self
            .matrix
            .replace((columns, rows))
            .map_or(0, |(columns, rows)| columns * rows)
            .max(columns * rows);
        self.history.horizon = (2 * i64::from(size) + SPARE_HISTORY).min(self.history.size());
    }

    fn start(&mut self, media: &Media<'_>, now: Duration) {
        self.parities.drain(..).for_each(|parity| self.buffers.free(parity.buffer));
        self.history.restart(media.sequence, now, &mut self.buffers);
        self.ssrc = Some(media.ssrc);
    }

    /// Whether a packet is a straggler from just before a restart. FEC has no SSRC.
    fn is_of_previous_stream(&self, ssrc: Option<u32>, sequence: u16, now: Duration) -> bool {
        self.previous.is_some_and(|(own_ssrc, end, ended_at)| {
            let behind = i64::from(end.wrapping_sub(sequence) as i16);
            let reach = self.matrix.map_or(0, |(columns, rows)| 2 * i64::from(columns * rows))
                + SPARE_HISTORY;
            let is_recent = now.saturating_sub(ended_at) < self.window.latency;
            is_recent
                && ssrc.is_none_or(|ssrc| ssrc == own_ssrc)
                && (-MAX_MISORDER..reach).contains(&behind)
        })
    }

    #[inline]
    fn admit(
        &mut self,
        media: &Media<'_>,
        now: Duration,
        deliver: &mut impl FnMut(&[u8]),
    ) -> Result<(), Misfit> {
        let (number, fingerprint) = (extend(media.sequence, self.history.end), media.fingerprint());
        let ahead = number - self.history.end;
        if self.ssrc != Some(media.ssrc) || ahead > MAX_DROPOUT {
            return Err(Misfit::Alien);
        } else if ahead < 0 {
            match self.history.place(number).map(|place| place.fingerprint) {
                Some(Some(known)) if known == fingerprint => return Err(Misfit::Duplicate),
                Some(Some(_)) => {
                    self.distrust_history();
                    return Err(Misfit::Alien);
                }
                None if self.history.next - number > MAX_MISORDER => return Err(Misfit::Alien),
                _ if !self.history.is_in_time(number) => return Err(Misfit::Late),
                _ => {}
            }
        }
        self.history.extend_to(number, now, &mut self.buffers, &mut self.counters, deliver);
        self.history.fill(
            number,
            Held { buffer: self.buffers.store(0, media.bytes), protected: media.protected },
            fingerprint,
        );
        self.counters.received += 1;
        if number - ahead.max(0) <= self.last_awaited {
            self.recover(now, |_| false, deliver);
        }
        Ok(())
    }

    /// A number has come with other contents. If the sender went back by just a few, its later
    /// packets fit, and no restart is ever seen.
    #[cold]
    fn distrust_history(&mut self) {
        self.trusted_from = self.history.end;
        // One that lacks a single packet has all its others from before.
        let waiting = self.parities.extract_if(.., |parity| parity.absent[1].is_some());
        waiting.for_each(|parity| self.buffers.free(parity.buffer));
    }

    #[cold]
    fn doubt(
        &mut self,
        media: &Media<'_>,
        misfit: Misfit,
        now: Duration,
        deliver: &mut impl FnMut(&[u8]),
    ) {
        let is_just_behind = misfit != Misfit::Alien
            && self.history.end - extend(media.sequence, self.history.end) <= MAX_MISORDER;
        if is_just_behind || self.is_of_previous_stream(Some(media.ssrc), media.sequence, now) {
            return misfit.count(&mut self.counters);
        } else if !self.probation.add(media, misfit, &mut self.buffers, &mut self.counters) {
            return;
        }
        self.drain(deliver);
        self.previous = self.ssrc.map(|ssrc| (ssrc, self.history.end as u16, now));
        self.counters.restarts += 1;
        let mut bytes = std::mem::take(&mut self.readmitted);
        for index in 0..self.probation.packets.len() {
            let (buffer, _) = self.probation.packets[index];
            self.buffers.get(buffer).clone_into(&mut bytes);
            self.buffers.free(buffer);
            let Ok(media) = Media::parse(&bytes, usize::MAX) else { continue };
            if index == 0 {
                self.start(&media, now);
            }
            if let Err(misfit) = self.admit(&media, now, deliver) {
                misfit.count(&mut self.counters);
            }
        }
        self.probation.packets.clear();
        self.readmitted = bytes;
    }

    /// When the oldest parity came whose one absent packet is past the end of the stream.
    fn overdue_since(&self) -> Option<Duration> {
        self.parities
            .iter()
            .filter(|parity| parity.awaited_past(&self.history).is_some())
            .map(|parity| parity.arrived_at)
            .min()
    }

    /// Uses every parity that lacks just one packet, rows and columns in turn, until none does.
    ///
    /// FEC may overtake the last packet that it protects. So a packet past the newest is
    /// rebuilt only if `is_over` holds for the time at which its parity came.
    fn recover(
        &mut self,
        now: Duration,
        is_over: impl Fn(Duration) -> bool,
        deliver: &mut impl FnMut(&[u8]),
    ) {
        let Self { parities, history, buffers, counters, .. } = self;
        let (mut index, mut has_progressed) = (0, false);
        while index < parities.len() {
            let parity = &mut parities[index];
            if parity.absent.iter().flatten().any(|&number| history.held(number).is_some()) {
                parity.absent = parity.members.absent(history);
            }
            if let Some(number) =
                parity.awaited_past(history).filter(|_| is_over(parity.arrived_at))
            {
                history.extend_to(number, now, buffers, counters, deliver);
                has_progressed = true;
            }
            match parity.absent {
                absent if absent[0].is_none() || parity.members.first < history.floor => {
                    buffers.free(parities.remove(index).buffer)
                }
                [Some(number), None] if number < history.end => {
                    match parities.remove(index).recover(
                        number,
                        self.ssrc.unwrap_or(0),
                        history,
                        buffers,
                        self.kernel,
                    ) {
                        Some(held) => {
                            counters.recovered += u64::from(history.is_in_time(number));
                            let fingerprint = Media::parse(buffers.get(held.buffer), usize::MAX)
                                .map_or(0, |media| media.fingerprint());
                            history.fill(number, held, fingerprint);
                            has_progressed = true;
                        }
                        None => counters.malformed += 1,
                    }
                }
                _ => index += 1,
            }
            if index == parities.len() && std::mem::take(&mut has_progressed) {
                index = 0;
            }
        }
        self.last_awaited =
            parities.iter().flat_map(|parity| parity.absent).flatten().max().unwrap_or(i64::MIN);
    }
}

impl fmt::Debug for Decoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Decoder")
            .field("window", &self.window)
            .field("counters", &self.counters)
            .finish_non_exhaustive()
    }
}
