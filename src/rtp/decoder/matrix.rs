//! Repair by the rows and columns of SMPTE 2022-1.

use std::time::Duration;

use fecund_kernels::Kernel;

use super::buffers::Buffers;
use super::flags::Flags;
use super::history::{History, Outlet};
use super::parity::{Header, Members, Parity};
use super::stream::{Arrival, Gap, Stream};
use crate::error::{Error, Result, check_range};
use crate::rtp::classifier::{Binding, Cover};
use crate::rtp::wire::{self, FecHeader, Media, RTP_HEADER, SsrcChange};
use crate::rtp::{Counters, Flow};

pub(super) const MOST_PARITIES: usize = 1024;

/// Delivered packets that are kept beyond what the matrix needs, for FEC that comes late.
const SPARE_HISTORY: i64 = 128;

/// However short the latency, the stream's next packet is waited for this long before it is rebuilt.
/// It may have a new SSRC, which only the packets after it can show.
const LEAST_PATIENCE: Duration = Duration::from_millis(100);

/// What the waiting parities wait for. When FEC runs ahead of a backlog of media there are hundreds,
/// and this saves looking at them for each packet.
#[derive(Default)]
struct Agenda {
    /// No new packet before this one changes anything.
    next_number: Option<i64>,
    deadline: Option<Duration>,
    has_stuck: bool,
    has_odd_stamp: bool,
}

impl Agenda {
    #[inline]
    fn add(&mut self, parity: &Parity, history: &History, patience: Duration) {
        self.next_number = earlier(self.next_number, parity.members.next_turn(history.end));
        self.deadline = earlier(self.deadline, parity.overdue_at(history, patience));
        self.has_stuck |= parity.is_stuck;
        self.has_odd_stamp |= parity.binding.has_odd_stamp;
    }
}

#[inline]
fn earlier<T: Ord + Copy>(one: Option<T>, other: Option<T>) -> Option<T> {
    match (one, other) {
        (Some(one), Some(other)) => Some(one.min(other)),
        _ => one.or(other),
    }
}

pub(super) struct Parities {
    kernel: Kernel,
    patience: Duration,
    parities: Vec<Parity>,
    agenda: Agenda,
    pub(super) matrix: Option<(u32, u32)>,
    flags: Flags,
    /// The last that the FEC has told of.
    ssrc_change: Option<SsrcChange>,
}

impl Parities {
    pub(super) fn new(kernel: Kernel, latency: Duration) -> Self {
        Self {
            kernel,
            patience: latency.max(LEAST_PATIENCE),
            parities: Vec::with_capacity(MOST_PARITIES),
            agenda: Agenda::default(),
            matrix: None,
            flags: Flags::default(),
            ssrc_change: None,
        }
    }

    #[inline(always)]
    pub(super) fn check(now: Duration, packet: &[u8], stream: &Stream) -> Result<Cover> {
        let (header, payload) = FecHeader::parse(packet)?;
        check_range(
            "FEC payload size",
            payload.len() as u64,
            0_u8,
            (stream.max_packet_size - RTP_HEADER) as u64,
        )?;
        let size = i64::from(header.offset) * i64::from(header.count);
        if size > stream.history.size() / 2 {
            return Err(Error::invalid("FEC header", "spans more than half the window"));
        }
        Ok(Cover {
            first_sequence: header.base,
            span: Members::new(&header, 0).last(),
            lateness: size,
            stamp: Some(wire::timestamp(packet)),
            at: now,
        })
    }

    /// Takes a packet that has been checked.
    pub(super) fn push(
        &mut self,
        packet: &[u8],
        binding: &Binding,
        stream: &mut Stream,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        let Ok((header, payload)) = FecHeader::parse(packet) else { return };
        let members = Members::new(&header, binding.first);
        if !stream.is_near(members.first, members.last()) {
            return;
        }
        if header.flow == Flow::Column {
            self.learn_matrix(header.offset.into(), header.count.into(), &mut stream.history);
        }
        stream.note_fec_delay(members.first, binding.at);
        self.flags.note_fec(header.protected);
        self.ssrc_change = binding.change.or(self.ssrc_change);
        if binding.stamps_are_known && self.agenda.has_odd_stamp {
            self.forget(|parity| parity.binding.has_odd_stamp, &mut stream.buffers);
        }
        let absent = members.absent(&stream.history);
        let is_useful = absent[0].is_some() && members.first >= stream.history.floor;
        if is_useful {
            if self.parities.len() == MOST_PARITIES {
                stream.buffers.free(self.parities.remove(0).buffer);
            }
            let buffer = stream.buffers.store(RTP_HEADER, payload);
            let protected = header.protected;
            let parity =
                Parity { members, protected, buffer, absent, binding: *binding, is_stuck: false };
            self.agenda.add(&parity, &stream.history, self.patience);
            self.parities.push(parity);
        } else if absent[0].is_none() && self.flags.is_in_question() {
            self.flags.note_whole_group(members.header_sum(header.protected, &stream.history));
        }
        if is_useful && absent[1].is_none() || self.agenda.has_stuck {
            self.recover(binding.at, None, stream, counters, deliver);
        }
    }

    #[inline]
    pub(super) fn note_media(
        &mut self,
        media: &Media<'_>,
        arrival: Arrival,
        stream: &mut Stream,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        self.flags.note_media(*arrival.news.end(), media.protected);
        let is_awaited = if arrival.is_newest {
            self.agenda.next_number.is_some_and(|next| next <= *arrival.news.end())
        } else {
            !self.parities.is_empty()
        };
        if is_awaited {
            let is_foreign =
                |parity: &Parity| arrival.disowns(parity.members.last(), parity.binding.at);
            self.forget(is_foreign, &mut stream.buffers);
            self.recover(arrival.at, None, stream, counters, deliver);
        }
    }

    fn learn_matrix(&mut self, columns: u32, rows: u32, history: &mut History) {
        // While the matrix changes, FEC of the old one is still on its way.
        let old = self.matrix.replace((columns, rows)).map_or(0, |(columns, rows)| columns * rows);
        history.horizon =
            (2 * i64::from(old.max(columns * rows)) + SPARE_HISTORY).min(history.size());
    }

    #[inline]
    fn forget(&mut self, is_foreign: impl Fn(&Parity) -> bool, buffers: &mut Buffers) {
        for parity in self.parities.extract_if(.., |parity| is_foreign(parity)) {
            buffers.free(parity.buffer);
        }
    }

    /// Forgets a life.
    pub(super) fn clear(&mut self, buffers: &mut Buffers) {
        self.forget(|_| true, buffers);
        self.agenda = Agenda::default();
        self.flags = Flags::default();
        self.ssrc_change = None;
    }

    /// When a packet past the end of the stream next counts as lost.
    #[inline]
    pub(super) fn deadline(&self) -> Option<Duration> {
        self.agenda.deadline
    }

    /// Uses every parity that lacks just one packet, rows and columns in turn, until none does. A
    /// packet past the newest is rebuilt only if it is overdue by `until`.
    #[inline(never)]
    pub(super) fn recover(
        &mut self,
        now: Duration,
        until: Option<Duration>,
        stream: &mut Stream,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        let mut index = 0;
        let mut has_progressed = false;
        while index < self.parities.len() {
            let parity = &mut self.parities[index];
            let history = &stream.history;
            if parity.absent.iter().flatten().any(|&number| history.held(number).is_some()) {
                parity.absent = parity.members.absent(history);
            }
            let is_overdue =
                |until| parity.overdue_at(history, self.patience).is_some_and(|due| due <= until);
            match parity.absent {
                absent if absent[0].is_none() || parity.members.first < history.floor => {
                    stream.buffers.free(self.parities.remove(index).buffer)
                }
                [Some(number), None] if number < history.end || until.is_some_and(is_overdue) => {
                    if let Some(header) = self.header(&self.parities[index], number, stream) {
                        let parity = self.parities.remove(index);
                        has_progressed |=
                            self.rebuild(parity, header, now, stream, counters, deliver);
                    } else {
                        self.parities[index].is_stuck = true;
                        index += 1;
                    }
                }
                _ => index += 1,
            }
            if index == self.parities.len() && std::mem::take(&mut has_progressed) {
                index = 0;
            }
        }
        self.agenda = Agenda::default();
        for parity in &self.parities {
            self.agenda.add(parity, &stream.history, self.patience);
        }
    }

    /// The header of a parity's one absent packet, if there is no doubt of it.
    fn header(&self, parity: &Parity, number: i64, stream: &Stream) -> Option<Header> {
        let sum = parity.members.header_sum(parity.protected, &stream.history);
        let gap = stream.gap_around(number..=number);
        let clock = stream.clock_for(&parity.binding, number);
        if clock.is_some_and(|clock| !gap.allows(number, sum.timestamp(), clock)) {
            return None;
        }
        let protected = sum.with_flags(self.flags.resolve(sum.flags())?);
        Some(Header { protected, number, ssrc: self.ssrc_in(gap, number, parity)? })
    }

    /// Parity does not cover the SSRC, so a rebuilt packet takes its neighbours'.
    fn ssrc_in(&self, gap: Gap, number: i64, parity: &Parity) -> Option<u32> {
        // With a neighbour on one side only, a change could have come on the other unseen.
        let may_tell_of_a_change = parity.binding.has_odd_stamp || parity.binding.change.is_some();
        match (gap.before, gap.after) {
            (Some(before), Some(after)) if before.ssrc == after.ssrc => Some(before.ssrc),
            (Some(before), Some(after)) => {
                let change = self.ssrc_change?;
                let ssrc = if number < change.first { change.from } else { change.to };
                ((change.from, change.to) == (before.ssrc, after.ssrc)).then_some(ssrc)
            }
            _ if may_tell_of_a_change => None,
            (Some(before), None) => Some(before.ssrc),
            // Only the FEC of the next two rows tells of a change, and a column's comes later.
            (None, _) if parity.binding.follows_odd_stamp => None,
            // FEC that was sent before the packet after the gap cannot tell of a change in between.
            (None, Some(after)) if parity.members.last() > number => Some(after.ssrc),
            (None, _) => None,
        }
    }

    /// Returns whether it gave a packet.
    fn rebuild(
        &self,
        parity: Parity,
        header: Header,
        now: Duration,
        stream: &mut Stream,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) -> bool {
        let Stream { history, buffers, .. } = stream;
        let held = parity.recover(header, history, buffers, self.kernel);
        let has_its_parts = |buffer| wire::payload(buffers.get(buffer)).is_some();
        let Some(held) =
            held.filter(|held| !self.flags.are_assumed() || has_its_parts(held.buffer))
        else {
            buffers.free(parity.buffer);
            counters.malformed += 1;
            return false;
        };
        history.extend_to(header.number, now, buffers, counters, deliver);
        counters.recovered += u64::from(history.is_in_time(header.number));
        history.fill(header.number, held);
        true
    }
}
