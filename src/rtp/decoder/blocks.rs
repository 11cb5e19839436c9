//! Repair by RaptorQ blocks (RFC 6681 section 8).

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use super::history::{Held, History, Outlet};
use super::stream::{Arrival, LONGEST_OVERTAKING, Stream};
use crate::block::BlockDecoder;
use crate::engine::Engine;
use crate::error::{Error, Result, check_range};
use crate::rtp::classifier::{Binding, Cover};
use crate::rtp::raptorq::RaptorQFormat;
use crate::rtp::raptorq::wire::{Repair, UNIT_HEADER, read_unit, write_unit};
use crate::rtp::{Counters, wire};

const MOST_BLOCKS: usize = 1024;

/// Repair packets that are kept beyond one for each missing packet.
const SPARE_PACKETS: usize = 8;

/// Repair may overtake its block's last packets, so those count as lost only after this long.
const OVERTAKING: Duration = Duration::from_millis(20);

/// What a block's repair packets have in common. Those of two repair flows are never mixed.
#[derive(Clone, PartialEq, Eq)]
struct BlockId {
    numbers: Range<i64>,
    /// The bytes that each packet takes in the block.
    unit: usize,
    ssrc: u32,
    payload_type: u8,
}

/// What a block waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Need {
    /// To have this many packets, of media and of repair.
    Packets(usize),
    /// It has enough, but reaches past the end of the stream, and its last packets may yet come.
    Time,
    /// What it gave past the end of the stream did not fit there. Later packets may explain that.
    Stream,
}

/// A block that lacks packets, and its repair so far.
struct Block {
    id: BlockId,
    first_esis: Vec<u32>,
    repair: Vec<u8>,
    /// That of its first repair packet.
    binding: Binding,
    need: Need,
}

impl Block {
    /// When its packets past the end of the stream count as lost.
    fn overdue_at(&self, history: &History) -> Duration {
        // To rebuild a packet is to give up those before it, so they get all the time they may need.
        let is_next = self.id.numbers.start <= history.end;
        self.binding.at.saturating_add(if is_next { OVERTAKING } else { LONGEST_OVERTAKING })
    }
}

pub(super) struct Blocks {
    engine: Engine,
    format: RaptorQFormat,
    blocks: VecDeque<Block>,
    /// The most packets that a block has had.
    pub(super) longest: u32,
    /// For each payload type, whether its last block gave packets that cannot be the stream's.
    suspects: Box<[bool; 128]>,
    source: Vec<u8>,
}

impl Blocks {
    pub(super) fn new(engine: &Engine, format: RaptorQFormat) -> Self {
        Self {
            engine: engine.on_one_thread(),
            format,
            blocks: VecDeque::new(),
            longest: 0,
            suspects: Box::new([false; 128]),
            source: Vec::new(),
        }
    }

    pub(super) fn check(&self, now: Duration, packet: &[u8], stream: &Stream) -> Result<Cover> {
        let repair = Repair::parse(packet, &self.format)?;
        let largest =
            (UNIT_HEADER + stream.max_packet_size).next_multiple_of(self.format.symbol_size);
        check_range("repair payload size", repair.symbols.len() as u64, 1_u8, largest as u64)?;
        let packets = i64::from(repair.packets);
        if packets > stream.history.size() / 2 {
            return Err(Error::invalid("repair packet", "spans more than half the window"));
        }
        let first_sequence = repair.first_sequence;
        Ok(Cover { first_sequence, span: packets - 1, lateness: packets, stamp: None, at: now })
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
        let Ok(repair) = Repair::parse(packet, &self.format) else { return };
        let numbers = binding.first..binding.first + i64::from(repair.packets);
        if !stream.is_near(numbers.start, numbers.end - 1) {
            return;
        }
        self.longest = self.longest.max(repair.packets.into());
        stream.note_fec_delay(numbers.start, binding.at);
        let missing = stream.missing(numbers.clone()).count();
        if missing == 0 || numbers.start < stream.history.floor {
            return;
        }
        let unit = repair.symbols.len();
        let id =
            BlockId { numbers, unit, ssrc: wire::ssrc(packet), payload_type: packet[1] & 0x7F };
        let index = self.blocks.iter().rposition(|block| block.id == id).unwrap_or_else(|| {
            let need = Need::Packets(repair.packets.into());
            self.blocks.push_back(Block {
                id,
                first_esis: Vec::new(),
                repair: Vec::new(),
                binding: *binding,
                need,
            });
            self.blocks.len() - 1
        });
        let block = &mut self.blocks[index];
        if block.first_esis.len() < missing + SPARE_PACKETS
            && !block.first_esis.contains(&repair.first_esi)
        {
            block.first_esis.push(repair.first_esi);
            block.repair.extend_from_slice(repair.symbols);
            block.binding.is_in_doubt |= binding.is_in_doubt;
            self.attempt(index, binding.at, binding.at, stream, counters, deliver);
        }
        let most_bytes = stream.history.size() as usize * stream.max_packet_size / 2;
        let mut bytes: usize = self.blocks.iter().map(|block| block.repair.len()).sum();
        while self.blocks.front().is_some_and(|oldest| {
            bytes > most_bytes
                || self.blocks.len() > MOST_BLOCKS
                || oldest.id.numbers.start < stream.history.floor
        }) {
            bytes -= self.blocks.pop_front().map_or(0, |oldest| oldest.repair.len());
        }
    }

    #[inline]
    pub(super) fn note_media(
        &mut self,
        arrival: Arrival,
        stream: &mut Stream,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        // Backwards, since an attempt may remove its block.
        for index in (0..self.blocks.len()).rev() {
            let Block { id: BlockId { numbers, .. }, binding, .. } = &self.blocks[index];
            if arrival.disowns(numbers.end - 1, binding.at) {
                self.blocks.remove(index);
            } else if numbers.start <= *arrival.news.end() && numbers.end > *arrival.news.start() {
                self.attempt(index, arrival.at, arrival.at, stream, counters, deliver);
            }
        }
    }

    pub(super) fn clear(&mut self) {
        self.blocks.clear();
    }

    #[inline]
    pub(super) fn deadline(&self, history: &History) -> Option<Duration> {
        let waiting = self.blocks.iter().filter(|block| block.need == Need::Time);
        waiting.map(|block| block.overdue_at(history)).min()
    }

    /// Tries the blocks whose last packets are overdue by `until`.
    #[inline(never)]
    pub(super) fn poll(
        &mut self,
        now: Duration,
        until: Duration,
        stream: &mut Stream,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        while let Some(index) = self.blocks.iter().position(|block| {
            block.need == Need::Time && block.overdue_at(&stream.history) <= until
        }) {
            self.attempt(index, now, until, stream, counters, deliver);
        }
    }

    /// Rebuilds a block if it can, and removes it unless it has more to wait for.
    fn attempt(
        &mut self,
        index: usize,
        now: Duration,
        until: Duration,
        stream: &mut Stream,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        let block = &mut self.blocks[index];
        let BlockId { numbers, unit, payload_type, .. } = block.id.clone();
        let missing = stream.missing(numbers.clone()).count();
        if missing == 0 || numbers.start < stream.history.floor {
            self.blocks.remove(index);
            return;
        }
        let at_hand = (numbers.end - numbers.start) as usize - missing + block.first_esis.len();
        let is_past_the_end = numbers.end > stream.history.end;
        match block.need {
            Need::Packets(packets) if at_hand < packets => return,
            Need::Stream if is_past_the_end => return,
            _ if is_past_the_end && until < block.overdue_at(&stream.history) => {
                block.need = Need::Time;
                return;
            }
            _ => {}
        }
        let missing = Vec::from_iter(stream.missing(numbers.clone()));
        let outcome = self.rebuild(index, &missing, stream);
        if let Err(Error::NotEnough { .. }) = outcome {
            self.blocks[index].need = Need::Packets(at_hand + 1);
            return;
        } else if outcome.is_err() && is_past_the_end {
            self.blocks[index].need = Need::Stream;
            return;
        }
        self.blocks.remove(index);
        // Repair of another format passes the checks about once in 65,536 blocks, so after a
        // failure two blocks in a row have to.
        let was_suspect =
            std::mem::replace(&mut self.suspects[usize::from(payload_type)], outcome.is_err());
        counters.malformed += u64::from(outcome.is_err());
        if outcome.is_err() || was_suspect {
            return;
        }
        for number in missing {
            stream.history.extend_to(number, now, &mut stream.buffers, counters, deliver);
            let media = read_unit(
                &self.source[(number - numbers.start) as usize * unit..][..unit],
                self.format.flow_id,
            );
            if let Some(media) = media.filter(|_| number >= stream.history.floor) {
                counters.recovered += u64::from(stream.history.is_in_time(number));
                let buffer = stream.buffers.store(0, media.bytes);
                stream.history.fill(number, Held { buffer, protected: media.protected });
            }
        }
    }

    /// Leaves the whole block in `source`, and checks each packet that it has rebuilt.
    fn rebuild(&mut self, index: usize, missing: &[i64], stream: &Stream) -> Result<()> {
        let Block { id: BlockId { numbers, unit, .. }, first_esis, repair, binding, .. } =
            &self.blocks[index];
        let size = self.format.symbol_size;
        let place = |number: i64| (number - numbers.start) as usize;
        let symbols_per_packet = (unit / size) as u32;
        let params = self.format.block(place(numbers.end) as u32 * symbols_per_packet)?;
        let decoder = BlockDecoder::new(&self.engine, &params)?;
        let contradiction = || Error::invalid("repair packet", "contradicts the media");
        self.source.clear();
        for number in numbers.clone() {
            match stream.history.held(number).map(|held| stream.buffers.get(held.buffer)) {
                Some(packet) if UNIT_HEADER + packet.len() > *unit => return Err(contradiction()),
                Some(packet) => write_unit(packet, self.format.flow_id, *unit, &mut self.source),
                None => self.source.resize(self.source.len() + unit, 0),
            }
        }
        self.source.resize(params.block_size(), 0);
        let symbols_from = |first: u32| first..first + symbols_per_packet;
        let lost = Vec::from_iter(
            missing
                .iter()
                .flat_map(|&number| symbols_from(place(number) as u32 * symbols_per_packet)),
        );
        let esis = Vec::from_iter(first_esis.iter().copied().flat_map(symbols_from));
        decoder.decode_in_place(&mut self.source, &lost, &esis, repair)?;
        let clock = stream.clock_for(binding, numbers.end - 1);
        for run in missing.chunk_by(|number, next| number + 1 == *next) {
            let gap = stream.gap_around(run[0]..=run[run.len() - 1]);
            let ssrcs = [gap.before, gap.after]
                .map(|neighbour| neighbour.map_or(stream.ssrc, |neighbour| neighbour.ssrc));
            for &number in run {
                let media =
                    read_unit(&self.source[place(number) * unit..][..*unit], self.format.flow_id);
                let is_expected = media.is_some_and(|media| {
                    ssrcs.contains(&media.ssrc)
                        && media.sequence == number as u16
                        && media.bytes.len() <= stream.max_packet_size
                        && clock.is_none_or(|clock| gap.allows(number, media.timestamp(), clock))
                });
                if !is_expected {
                    return Err(contradiction());
                }
            }
        }
        Ok(())
    }
}
