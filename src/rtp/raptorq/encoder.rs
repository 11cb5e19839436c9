//! Makes the RaptorQ repair packets of a stream.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use super::RaptorQFormat;
use super::wire::{LARGEST_UNIT, Repair, UNIT_HEADER, write_unit};
use crate::block::BlockEncoder;
use crate::engine::Engine;
use crate::error::{Error, Result, check_range};
use crate::rtp::classifier::{Event, Unclocked};
use crate::rtp::queue::{PacketQueue, heap_size};
use crate::rtp::wire::{self, Media};

/// GStreamer's default.
pub(super) const PAYLOAD_TYPE: u8 = 97;

/// Marks a block's last repair packet (RFC 6682 section 4.1).
const MARKER: u8 = 0x80;

/// Half of the largest window that a decoder has by default on the command line.
const MOST_PACKETS: u32 = 8192;
const MOST_REPAIR: u32 = 4 * MOST_PACKETS;

/// The repair of a block that came in one burst is still spread over this long.
const SHORTEST_SPREAD: Duration = Duration::from_millis(10);

/// How a stream is cut into blocks, and how much repair each gets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct RaptorQBlocks {
    /// The media packets in a full block, from 1 to 8,192.
    pub packets: u32,
    /// The repair packets of a full block. A shorter one gets its share, rounded up.
    pub repair: u32,
    /// A block closes this long after its first packet, however few it has. Its repair is then
    /// spread over up to as long again, so a receiver's latency should be more than twice this.
    /// Default: 400 ms.
    pub longest_time: Duration,
}

impl RaptorQBlocks {
    /// These sizes, and the default time.
    pub fn new(packets: u32, repair: u32) -> Self {
        Self { packets, repair, longest_time: Duration::from_millis(400) }
    }

    fn check(&self) -> Result<()> {
        check_range("packets in a block", self.packets, 1_u8, MOST_PACKETS)?;
        check_range("repair packets", self.repair, 0_u8, MOST_REPAIR)
    }
}

/// A media packet that waits for its block to close.
struct Member {
    number: i64,
    bytes: Range<usize>,
}

/// Makes the RaptorQ repair packets of an RTP stream. They go to the media port plus 2.
///
/// A block's packets must have consecutive numbers, so a gap in the input parts it in two. It
/// tells the stream from RTCP, strays and other sources as a [`Decoder`](crate::rtp::Decoder) does,
/// and ends a block when the sender restarts. The caller still sends those other packets, unless a
/// [`Selector`](crate::rtp::Selector) keeps them out.
///
/// ```
/// use std::time::Duration;
/// use fecund::{Engine, rtp};
///
/// let (engine, format) = (Engine::new(), rtp::RaptorQFormat::default());
/// let mut encoder = rtp::RaptorQEncoder::new(&engine, rtp::RaptorQBlocks::new(20, 8), format)?;
/// let mut decoder = rtp::Decoder::raptorq(&engine, rtp::Window::new(Duration::from_secs(1)), format)?;
/// let mut delivered = 0;
/// for sequence in 0..50 {
///     let now = Duration::from_millis(sequence.into());
///     let packet = [0x80, 33, 0, sequence, 0, 0, 0, 0, 0, 0, 0, 0, 42];
///     if !(5..11).contains(&sequence) {
///         decoder.push_media(now, &packet, |_| delivered += 1)?;
///     }
///     encoder.push(now, &packet, |repair| decoder.push_fec(now, repair, |_| delivered += 1).unwrap())?;
/// }
/// decoder.flush(|_| delivered += 1);
/// assert_eq!((delivered, decoder.counters().recovered), (50, 6));
/// # Ok::<(), fecund::Error>(())
/// ```
pub struct RaptorQEncoder {
    classifier: Unclocked,
    coder: Coder,
}

impl RaptorQEncoder {
    /// An encoder whose first block starts at the first packet.
    pub fn new(engine: &Engine, blocks: RaptorQBlocks, format: RaptorQFormat) -> Result<Self> {
        format.check()?;
        blocks.check()?;
        let coder = Coder {
            engine: engine.on_one_thread(),
            blocks,
            format,
            members: Vec::new(),
            bytes: Vec::new(),
            opened_at: None,
            source: Vec::new(),
            repair: Vec::new(),
            waiting: PacketQueue::new(),
            ssrc: wire::random_ssrc(),
            sequence: 0,
            failure: None,
        };
        Ok(Self { classifier: Unclocked::new(), coder })
    }

    /// The bytes of memory that it holds, without what it shares with the engine's other coders.
    pub fn memory(&self) -> u64 {
        let Coder { members, bytes, source, repair, waiting, .. } = &self.coder;
        let block = heap_size(members) + heap_size(bytes) + heap_size(source) + heap_size(repair);
        (self.classifier.memory() + block + waiting.memory()) as u64
    }

    /// Changes the size of the blocks and their repair, from the open block on. A decoder follows
    /// without being told. After an error nothing has changed.
    pub fn set_blocks(&mut self, blocks: RaptorQBlocks) -> Result<()> {
        blocks.check()?;
        self.coder.blocks = blocks;
        Ok(())
    }

    /// Takes a media packet, and gives `send` the repair packets that are due. The media packet
    /// itself is the caller's to send. RTCP is ignored. It fails if the packet is not RTP, is too
    /// long for the format, or closes a block that is past the engine's limits.
    pub fn push(
        &mut self,
        now: Duration,
        packet: &[u8],
        mut send: impl FnMut(&[u8]),
    ) -> Result<()> {
        self.poll(now, &mut send)?;
        if self.classifier.is_rtcp(packet) {
            return Ok(());
        }
        let RaptorQFormat { symbol_size, max_block_symbols, .. } = self.coder.format;
        let most_symbols = (max_block_symbols as usize).min(LARGEST_UNIT / symbol_size);
        let media = Media::parse(packet, (symbol_size * most_symbols).saturating_sub(UNIT_HEADER))?;
        // A packet that the classifier holds opens a block too, so that it is decided on in time.
        self.coder.opened_at.get_or_insert(now);
        self.classifier.push(&media, |event| self.coder.take(event, now, &mut send));
        self.poll(now, send)
    }

    /// Closes a block whose time is up, and sends the repair that is due. Call it at the
    /// [`deadline`](Self::deadline).
    pub fn poll(&mut self, now: Duration, mut send: impl FnMut(&[u8])) -> Result<()> {
        if self.coder.closing_time().is_some_and(|time| time <= now) {
            self.close(now, &mut send);
        }
        let Coder { waiting, blocks, failure, .. } = &mut self.coder;
        // With a clock that stands still, the repair of many blocks would pile up.
        let mut excess = (2 * blocks.repair as usize + MOST_PACKETS as usize)..waiting.len();
        waiting.send_while(|&due| excess.next().is_some() || due <= now, &mut send);
        failure.take().map_or(Ok(()), Err)
    }

    /// When [`poll`](Self::poll) next has something to do.
    pub fn deadline(&self) -> Option<Duration> {
        let next_repair = self.coder.waiting.front().map(|(&due, _)| due);
        self.coder.closing_time().into_iter().chain(next_repair).min()
    }

    /// Closes the block and sends all the repair now, for the end of a stream.
    pub fn flush(&mut self, mut send: impl FnMut(&[u8])) -> Result<()> {
        self.close(self.coder.opened_at.unwrap_or_default(), &mut send);
        self.coder.waiting.send_while(|_| true, &mut send);
        self.coder.failure.take().map_or(Ok(()), Err)
    }

    fn close(&mut self, now: Duration, send: &mut impl FnMut(&[u8])) {
        self.classifier.flush(|event| self.coder.take(event, now, send));
        self.coder.close(now);
    }
}

/// The open block, and the repair that has yet to be sent.
struct Coder {
    engine: Engine,
    blocks: RaptorQBlocks,
    format: RaptorQFormat,
    members: Vec<Member>,
    bytes: Vec<u8>,
    opened_at: Option<Duration>,
    source: Vec<u8>,
    repair: Vec<u8>,
    /// Each with the time at which it is due.
    waiting: PacketQueue<Duration>,
    ssrc: u32,
    sequence: u16,
    /// Why a block could not be coded, until the caller has been told.
    failure: Option<Error>,
}

impl Coder {
    fn take(&mut self, event: Event<'_>, now: Duration, send: &mut impl FnMut(&[u8])) {
        match event {
            // The later that an old life's repair comes, the harder it is to tell from the new one's.
            Event::Start { .. } => {
                self.close(now);
                self.waiting.send_while(|_| true, send);
            }
            Event::Media { media, number, .. } => {
                let bytes = self.bytes.len()..self.bytes.len() + media.bytes.len();
                self.members.push(Member { number, bytes });
                self.bytes.extend_from_slice(media.bytes);
                self.opened_at.get_or_insert(now);
                if self.members.len() >= self.blocks.packets as usize {
                    self.close(now);
                }
            }
            Event::Fec { .. } => {}
        }
    }

    fn closing_time(&self) -> Option<Duration> {
        self.opened_at.map(|time| time.saturating_add(self.blocks.longest_time))
    }

    /// Codes each run of consecutive members. Their repair is spread over as long as they took.
    fn close(&mut self, now: Duration) {
        let Some(opened_at) = self.opened_at.take() else { return };
        let spread =
            now.saturating_sub(opened_at).max(SHORTEST_SPREAD).min(self.blocks.longest_time);
        let mut members = std::mem::take(&mut self.members);
        members.sort_unstable_by_key(|member| member.number);
        let size = self.format.symbol_size;
        let mut start = now;
        let outcome = members.chunk_by(|a, b| a.number + 1 == b.number).try_for_each(|run| {
            let longest = run.iter().map(|member| member.bytes.len()).max().unwrap_or(0);
            let per_packet = (UNIT_HEADER + longest).div_ceil(size);
            run.chunks(self.format.max_block_symbols as usize / per_packet).try_for_each(|block| {
                let share = spread / members.len() as u32 * block.len() as u32;
                let times = start..start.saturating_add(share);
                start = times.end;
                self.encode(block, per_packet, times)
            })
        });
        members.clear();
        self.members = members;
        self.bytes.clear();
        if let Err(error) = outcome {
            self.failure = Some(error);
        }
    }

    fn encode(
        &mut self,
        block: &[Member],
        per_packet: usize,
        times: Range<Duration>,
    ) -> Result<()> {
        let unit = per_packet * self.format.symbol_size;
        let params = self.format.block((block.len() * per_packet) as u32)?;
        let encoder = BlockEncoder::new(&self.engine, &params)?;
        let k = params.source_symbols();
        let room = ((1 << (8 * self.format.esi_bytes())) - k) / per_packet as u32;
        // A block that was open when the size was lowered has more than a full one's packets.
        let share = (u64::from(self.blocks.repair) * block.len() as u64)
            .div_ceil(self.blocks.packets.into());
        let count = share.min(u64::from(room.min(MOST_REPAIR))) as u32;
        self.source.clear();
        for member in block {
            write_unit(
                &self.bytes[member.bytes.clone()],
                self.format.flow_id,
                unit,
                &mut self.source,
            )
        }
        self.source.resize(params.block_size(), 0);
        self.repair.resize(count as usize * unit, 0);
        encoder.encode(&self.source, k, &mut self.repair)?;
        for (index, symbols) in (0..).zip(self.repair.chunks(unit)) {
            let due = times.start + (times.end - times.start) / count * index;
            let first_sequence = block[0].number as u16;
            let first_esi = k + index * per_packet as u32;
            let (id, len) =
                Repair { first_sequence, packets: block.len() as u16, first_esi, symbols }
                    .payload_id(&self.format);
            let kind = PAYLOAD_TYPE | if index + 1 == count { MARKER } else { 0 };
            let header = wire::header(kind, self.sequence, wire::timestamp_at(due), self.ssrc);
            self.sequence = self.sequence.wrapping_add(1);
            self.waiting.push(due, &[&header, &id[..len], symbols]);
        }
        Ok(())
    }
}

impl fmt::Debug for RaptorQEncoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RaptorQEncoder")
            .field("blocks", &self.coder.blocks)
            .field("format", &self.coder.format)
            .finish_non_exhaustive()
    }
}
