//! Sends one file once, with copies of its FDT instance spread among its packets.

use std::io::{self, BufReader, Read};
use std::ops::Range;

use fecund_kernels::zeroed;

use super::file::Description;
use super::table::Session;
use crate::engine::Engine;
use crate::error::{Argument, Result, check_range};
use crate::flute::Error;
use crate::flute::coding::Coding;
use crate::flute::lct::Header;
use crate::object::{ObjectEncoder, Oti};

/// The bytes of the blocks that are interleaved, and so the bytes that a receiver holds.
const WINDOW: u64 = 32 << 20;

/// Copies of the instance before the first packet, for receivers that drop what comes before it.
const LEADING_COPIES: u64 = 2;

/// Why a file did not go out whole.
pub(super) enum Fault {
    /// It could not be read or coded, which leaves other files unharmed.
    File(Error),
    SendDatagram(io::Error),
}

impl<E: Into<Error>> From<E> for Fault {
    fn from(error: E) -> Self {
        Self::File(error.into())
    }
}

pub(super) type SendDatagram<'a> = dyn FnMut(&[u8]) -> io::Result<()> + 'a;

/// Which of a file's packets go out.
pub(super) struct Selection {
    has_source: bool,
    /// The numbers of the repair packets.
    repair: Range<u32>,
}

impl Selection {
    /// For a file that this sender has sent `rounds` times.
    pub(super) fn new(coding: &Coding, first_repair: u32, rounds: u64) -> Result<Self> {
        let usual =
            Self { has_source: true, repair: 0..coding.oti().map_or(0, Oti::repair_packets) };
        let Some(oti) = coding.oti().filter(|oti| oti.code().scheme().is_rateless()) else {
            let problem = "needs a scheme with endless repair to start from, such as raptorq";
            return if first_repair == 0 {
                Ok(usual)
            } else {
                Err(crate::error::Error::invalid(Argument::FirstRepair.name(), problem))
            };
        };
        let Some((largest, _)) = oti.kinds().next() else { return Ok(usual) };
        let count = largest.source_symbols().div_ceil(oti.symbols_per_packet()) + usual.repair.end;
        let capacity = largest.repair_capacity() / oti.symbols_per_packet();
        let (first, earlier) = match first_repair {
            0 if rounds == 0 || usual.repair.end + count > capacity => return Ok(usual),
            0 => (usual.repair.end, rounds - 1),
            _ => (first_repair, rounds),
        };
        check_range(Argument::FirstRepair.name(), first, 0_u8, capacity.saturating_sub(count))?;
        // At the end of the ESIs it starts again from its own first.
        let start =
            first + (earlier % u64::from(((capacity - first) / count).max(1))) as u32 * count;
        Ok(Self { has_source: false, repair: start..start + count })
    }
}

/// Even runs of blocks, so that no short last one is left open to bursts.
fn windows(oti: &Oti) -> impl Iterator<Item = Range<u32>> + use<> {
    let blocks = u64::from(oti.blocks());
    let count = oti.length().div_ceil(WINDOW).max(blocks.div_ceil(4096)).min(blocks);
    (0..count)
        .map(move |window| (window * blocks / count) as u32..((window + 1) * blocks / count) as u32)
}

pub(super) struct Transmission<'a, 'l> {
    link: &'a mut SendDatagram<'l>,
    coding: &'a Coding,
    /// The header of each packet but the last, and that of the last.
    headers: [Vec<u8>; 2],
    datagram: Vec<u8>,
    table: Vec<Vec<u8>>,
    copies: u64,
    packets: u64,
    /// A copy is due for each `packets` of this.
    credit: u64,
}

/// How a file is sent.
pub(super) struct Manner {
    /// The datagrams of its FDT instance.
    pub(super) table: Vec<Vec<u8>>,
    pub(super) fdt_copies: u64,
    /// Whether the file will not be sent again.
    pub(super) is_last: bool,
}

impl<'a, 'l> Transmission<'a, 'l> {
    pub(super) fn new(
        link: &'a mut SendDatagram<'l>,
        session: &Session,
        file: &'a Description,
        manner: Manner,
    ) -> Result<Self> {
        let coding = &file.coding;
        let fti = file.coding.to_fti()?;
        let header = Header {
            toi: (file.toi + session.shift).into(),
            codepoint: coding.encoding_id(),
            fti: session.has_fti(file).then_some(&fti),
            ..session.header()
        };
        let headers = [false, manner.is_last]
            .map(|closes_object| Header { closes_object, ..header }.to_bytes(session.profile));
        let packets = if coding.length() == 0 { manner.fdt_copies } else { coding.packets() };
        Ok(Self {
            link,
            coding,
            datagram: vec![0; headers[0].len() + coding.max_packet_size()],
            headers,
            table: manner.table,
            copies: manner.fdt_copies - LEADING_COPIES,
            packets,
            credit: LEADING_COPIES * packets,
        })
    }

    /// `input` is at the file's start. `buffer` is for any bytes that it holds meanwhile.
    pub(super) fn send(
        mut self,
        engine: &Engine,
        input: &mut dyn Read,
        selection: Selection,
        buffer: &mut Vec<u8>,
    ) -> Result<(), Fault> {
        match self.coding {
            // Some receivers wait for a packet even of an empty file.
            _ if self.coding.length() == 0 => {
                (0..self.packets).rev().try_for_each(|left| self.send_packet(left == 0, |_| Ok(4)))
            }
            Coding::None(code) => {
                let mut input = BufReader::with_capacity(code.length.min(1 << 17) as usize, input);
                code.packets().zip((0..self.packets).rev()).try_for_each(|((id, len), left)| {
                    self.send_packet(left == 0, |packet| {
                        packet[..4].copy_from_slice(&id);
                        Ok(input.read_exact(&mut packet[4..4 + len]).map(|()| 4 + len)?)
                    })
                })
            }
            Coding::Fec(oti) | Coding::SmallBlock(oti) => windows(oti).try_for_each(|blocks| {
                let len = (oti.block_range(blocks.end - 1).end
                    - oti.block_range(blocks.start).start) as usize;
                if buffer.len() < len {
                    *buffer = Vec::new();
                    *buffer = zeroed(len);
                }
                input.read_exact(&mut buffer[..len])?;
                let is_last_window = blocks.end == oti.blocks();
                let mut encoder = ObjectEncoder::for_blocks(engine, oti, blocks, &buffer[..len])?;
                encoder.compute_repair(selection.repair.clone(), selection.has_source)?;
                let source = encoder.source_packets().take_while(|_| selection.has_source);
                let mut packets = source.chain(encoder.computed_packets()).peekable();
                while let Some(packet) = packets.next() {
                    let is_last = is_last_window && packets.peek().is_none();
                    self.send_packet(is_last, |output| Ok(packet.write_to(output)?))?;
                }
                Ok(())
            }),
        }
    }

    /// `write` puts the packet at the start of its buffer, and returns its length.
    fn send_packet(
        &mut self,
        is_last: bool,
        write: impl FnOnce(&mut [u8]) -> Result<usize, Error>,
    ) -> Result<(), Fault> {
        self.credit += self.copies;
        while self.credit >= self.packets {
            self.credit -= self.packets;
            self.table
                .iter()
                .try_for_each(|datagram| (self.link)(datagram))
                .map_err(Fault::SendDatagram)?;
        }
        let header = &self.headers[usize::from(is_last)];
        let (start, packet) = self.datagram.split_at_mut(header.len());
        start.copy_from_slice(header);
        let len = header.len() + write(packet)?;
        (self.link)(&self.datagram[..len]).map_err(Fault::SendDatagram)
    }
}
