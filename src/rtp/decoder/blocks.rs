//! Repair by RaptorQ blocks (RFC 6681 section 8).

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use super::Stream;
use super::history::{Held, Outlet};
use crate::block::BlockDecoder;
use crate::engine::Engine;
use crate::error::{Error, Result, check_range};
use crate::rtp::Counters;
use crate::rtp::raptorq::RaptorQFormat;
use crate::rtp::raptorq::wire::{Repair, UNIT_HEADER, read_unit, write_unit};
use crate::rtp::wire::extend;

const MOST_BLOCKS: usize = 1024;

/// Repair packets that are kept beyond one for each missing packet.
const SPARE_PACKETS: usize = 8;

/// Repair may overtake its block's last packets, so those count as lost only after this long.
const OVERTAKING: Duration = Duration::from_millis(20);

/// A block that lacks packets, and its repair so far.
struct Block {
    numbers: Range<i64>,
    /// The bytes that each packet takes in the block.
    unit: usize,
    first_esis: Vec<u32>,
    repair: Vec<u8>,
    /// Until when packets past the stream's end are waited for.
    patient_until: Option<Duration>,
    /// The packets that it had at its last attempt.
    tried_with: usize,
}

pub(super) struct Blocks {
    engine: Engine,
    format: RaptorQFormat,
    blocks: VecDeque<Block>,
    /// The most packets that a block has had.
    pub(super) longest: u32,
    /// Whether the last block gave packets that cannot be the stream's.
    is_suspect: bool,
    source: Vec<u8>,
}

impl Blocks {
    pub(super) fn new(engine: &Engine, format: RaptorQFormat) -> Self {
        Self {
            engine: engine.on_one_thread(),
            format,
            blocks: VecDeque::new(),
            longest: 0,
            is_suspect: false,
            source: Vec::new(),
        }
    }

    /// Checks a packet, and returns the sequence number of the last that it protects.
    pub(super) fn check(&self, packet: &[u8], stream: &Stream) -> Result<u16> {
        let repair = Repair::parse(packet, &self.format)?;
        let largest =
            (UNIT_HEADER + stream.max_packet_size).next_multiple_of(self.format.symbol_size);
        check_range("repair payload size", repair.symbols.len() as u64, 1_u8, largest as u64)?;
        if i64::from(repair.packets) > stream.history.size() / 2 {
            return Err(Error::invalid("repair packet", "spans more than half the window"));
        }
        Ok(repair.first_sequence.wrapping_add(repair.packets - 1))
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
        let Ok(repair) = Repair::parse(packet, &self.format) else { return };
        let first = extend(repair.first_sequence, stream.history.end);
        let (numbers, unit) = (first..first + i64::from(repair.packets), repair.symbols.len());
        if !stream.is_near(first, numbers.end - 1) {
            return;
        }
        self.longest = self.longest.max(repair.packets.into());
        stream.note_fec_delay(first, now);
        let missing = stream.missing(numbers.clone()).count();
        if missing == 0 || !stream.can_use_fec_from(first) {
            return;
        }
        let known = self.blocks.iter().rposition(|own| own.numbers == numbers && own.unit == unit);
        let index = known.unwrap_or_else(|| {
            let patient_until = Some(now.saturating_add(OVERTAKING));
            let (first_esis, repair) = Default::default();
            self.blocks.push_back(Block {
                numbers,
                unit,
                first_esis,
                repair,
                patient_until,
                tried_with: 0,
            });
            self.blocks.len() - 1
        });
        let block = &mut self.blocks[index];
        if block.first_esis.len() < missing + SPARE_PACKETS
            && !block.first_esis.contains(&repair.first_esi)
        {
            block.first_esis.push(repair.first_esi);
            block.repair.extend_from_slice(repair.symbols);
            self.attempt(index, now, stream, counters, deliver);
        }
        let most_bytes = stream.history.size() as usize * stream.max_packet_size / 2;
        let mut bytes: usize = self.blocks.iter().map(|block| block.repair.len()).sum();
        while self.blocks.front().is_some_and(|oldest| {
            bytes > most_bytes
                || self.blocks.len() > MOST_BLOCKS
                || !stream.can_use_fec_from(oldest.numbers.start)
        }) {
            bytes -= self.blocks.pop_front().map_or(0, |oldest| oldest.repair.len());
        }
    }

    /// A packet of the stream has come.
    #[inline]
    pub(super) fn note_media(
        &mut self,
        number: i64,
        now: Duration,
        stream: &mut Stream,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        if let Some(index) = self.blocks.iter().rposition(|block| block.numbers.contains(&number)) {
            self.attempt(index, now, stream, counters, deliver);
        }
    }

    pub(super) fn clear(&mut self) {
        self.blocks.clear();
    }

    #[inline]
    pub(super) fn deadline(&self) -> Option<Duration> {
        self.blocks.iter().filter_map(|block| block.patient_until).min()
    }

    /// Tries the blocks whose patience ends by `until`.
    pub(super) fn poll(
        &mut self,
        now: Duration,
        until: Duration,
        stream: &mut Stream,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        let ends = |block: &mut Block| block.patient_until.take_if(|end| *end <= until).is_some();
        while let Some(index) = self.blocks.iter_mut().position(ends) {
            self.attempt(index, now, stream, counters, deliver);
        }
    }

    fn attempt(
        &mut self,
        index: usize,
        now: Duration,
        stream: &mut Stream,
        counters: &mut Counters,
        deliver: &mut impl Outlet,
    ) {
        let block = &mut self.blocks[index];
        let (numbers, missing) =
            (block.numbers.clone(), stream.missing(block.numbers.clone()).count());
        let (count, unit) = ((numbers.end - numbers.start) as usize, block.unit);
        if missing > 0 && stream.can_use_fec_from(numbers.start) {
            let at_hand = count - missing + block.first_esis.len();
            if at_hand < count.max(block.tried_with + 1)
                || block.patient_until.is_some() && numbers.end > stream.history.end
            {
                return;
            }
            block.tried_with = at_hand;
            let missing = Vec::from_iter(stream.missing(numbers.clone()));
            let is_right = match self.rebuild(index, &missing, stream) {
                Err(Error::NotEnough { .. }) => return,
                outcome => outcome.is_ok(),
            };
            // Repair of another format passes the checks about once in 65,536 blocks, so after a
            // failure two blocks in a row have to.
            let was_suspect = std::mem::replace(&mut self.is_suspect, !is_right);
            counters.malformed += u64::from(!is_right);
            for &number in missing.iter().filter(|_| is_right && !was_suspect) {
                stream.history.extend_to(number, now, &mut stream.buffers, counters, deliver);
                if let Some(media) =
                    read_unit(&self.source[(number - numbers.start) as usize * unit..][..unit])
                        .filter(|_| number >= stream.history.floor)
                {
                    counters.recovered += u64::from(stream.history.is_in_time(number));
                    let buffer = stream.buffers.store(0, media.bytes);
                    stream.history.fill(number, Held { buffer, protected: media.protected });
                }
            }
        }
        self.blocks.remove(index);
    }

    /// Leaves the whole block in `source`, and checks each packet that it has rebuilt.
    fn rebuild(&mut self, index: usize, missing: &[i64], stream: &Stream) -> Result<()> {
        let Block { numbers, unit, first_esis, repair, .. } = &self.blocks[index];
        let (size, place) =
            (self.format.symbol_size, |number: i64| (number - numbers.start) as usize);
        let symbols_per_packet = (unit / size) as u32;
        let params = self.format.block(place(numbers.end) as u32 * symbols_per_packet)?;
        let decoder = BlockDecoder::new(&self.engine, &params)?;
        let contradiction = || Error::invalid("repair packet", "contradicts the media");
        self.source.clear();
        for number in numbers.clone() {
            match stream.history.held(number).map(|held| stream.buffers.get(held.buffer)) {
                Some(packet) if UNIT_HEADER + packet.len() > *unit => return Err(contradiction()),
                Some(packet) => write_unit(packet, *unit, &mut self.source),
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
        let is_expected = |&number: &i64| {
            read_unit(&self.source[place(number) * unit..][..*unit]).is_some_and(|media| {
                Some(media.ssrc) == stream.ssrc
                    && media.sequence == number as u16
                    && media.bytes.len() <= stream.max_packet_size
            })
        };
        if missing.iter().all(is_expected) { Ok(()) } else { Err(contradiction()) }
    }
}
