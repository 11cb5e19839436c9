//! Repair by the rows and columns of SMPTE 2022-1.

use std::time::Duration;

use fecund_kernels::Kernel;

use super::Stream;
use super::buffers::Buffers;
use super::history::{History, Outlet};
use super::parity::{Members, Parity};
use crate::error::{Error, Result, check_range};
use crate::rtp::wire::{FecHeader, RTP_HEADER, extend};
use crate::rtp::{Counters, Flow};

pub(super) const MOST_PARITIES: usize = 1024;

/// Delivered packets that are kept beyond what the matrix needs, for FEC that comes late.
pub(super) const SPARE_HISTORY: i64 = 128;

pub(super) struct Parities {
    kernel: Kernel,
    parities: Vec<Parity>,
    /// No parity waits for a packet past this one.
    pub(super) last_awaited: i64,
    pub(super) matrix: Option<(u32, u32)>,
}

impl Parities {
    pub(super) fn new(kernel: Kernel) -> Self {
        Self {
            kernel,
            parities: Vec::with_capacity(MOST_PARITIES),
            last_awaited: i64::MIN,
            matrix: None,
        }
    }

    /// Checks a packet, and returns the sequence number of the last that it protects.
    pub(super) fn check(packet: &[u8], stream: &Stream) -> Result<u16> {
        let (header, payload) = FecHeader::parse(packet)?;
        check_range(
            "FEC payload size",
            payload.len() as u64,
            0_u8,
            (stream.max_packet_size - RTP_HEADER) as u64,
        )?;
        if i64::from(header.offset) * i64::from(header.count) > stream.history.size() / 2 {
            return Err(Error::invalid("FEC header", "spans more than half the window"));
        }
        Ok(Members::new(&header, header.base.into()).last() as u16)
    }

    /// Takes a packet that has been checked.
    pub(super) fn push(
        &mut self,
        now: Duration,
        packet: &[u8],
        stream: &mut Stream,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        let Ok((header, payload)) = FecHeader::parse(packet) else { return };
        let members = Members::new(&header, extend(header.base, stream.history.end));
        if !stream.is_near(members.first, members.last()) {
            return;
        }
        if header.flow == Flow::Column {
            self.learn_matrix(header.offset.into(), header.count.into(), &mut stream.history);
        }
        stream.note_fec_delay(members.first, now);
        let absent = members.absent(&stream.history);
        if absent[0].is_some() && stream.can_use_fec_from(members.first) {
            if self.parities.len() == MOST_PARITIES {
                stream.buffers.free(self.parities.remove(0).buffer);
            }
            let buffer = stream.buffers.store(RTP_HEADER, payload);
            self.parities.push(Parity {
                members,
                protected: header.protected,
                buffer,
                absent,
                arrived_at: now,
            });
            self.recover(now, |_| false, stream, counters, deliver);
        }
    }

    fn learn_matrix(&mut self, columns: u32, rows: u32, history: &mut History) {
        // While the matrix changes, FEC of the old one is still on its way.
        let old = self.matrix.replace((columns, rows)).map_or(0, |(columns, rows)| columns * rows);
        history.horizon =
            (2 * i64::from(old.max(columns * rows)) + SPARE_HISTORY).min(history.size());
    }

    pub(super) fn clear(&mut self, buffers: &mut Buffers) {
        self.parities.drain(..).for_each(|parity| buffers.free(parity.buffer));
    }

    /// Forgets those whose packets are yet to come, and so may be another stream's.
    pub(super) fn distrust(&mut self, buffers: &mut Buffers) {
        // One that lacks a single packet has all its others from before.
        let waiting = self.parities.extract_if(.., |parity| parity.absent[1].is_some());
        waiting.for_each(|parity| buffers.free(parity.buffer));
    }

    /// When the oldest parity came whose one absent packet is past the end of the stream.
    #[inline]
    pub(super) fn overdue_since(&self, history: &History) -> Option<Duration> {
        let awaiting = if self.last_awaited >= history.end { &self.parities[..] } else { &[] };
        let overdue = awaiting.iter().filter(|parity| parity.awaited_past(history).is_some());
        overdue.map(|parity| parity.arrived_at).min()
    }

    /// Uses every parity that lacks just one packet, rows and columns in turn, until none does.
    ///
    /// FEC may overtake the last packet that it protects. So a packet past the newest is
    /// rebuilt only if `is_over` holds for the time at which its parity came.
    pub(super) fn recover(
        &mut self,
        now: Duration,
        is_over: impl Fn(Duration) -> bool,
        stream: &mut Stream,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        let (parities, Stream { history, buffers, ssrc, .. }) = (&mut self.parities, stream);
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
                        ssrc.unwrap_or(0),
                        history,
                        buffers,
                        self.kernel,
                    ) {
                        Some(held) => {
                            counters.recovered += u64::from(history.is_in_time(number));
                            history.fill(number, held);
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
