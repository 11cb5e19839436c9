//! Turns files into the datagrams of a FLUTE session.

use std::fmt;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use fecund_kernels::zeroed;
use flate2::write::GzEncoder;
use md5::{Digest, Md5};

use super::hashing::copy_hashed;
use super::lct::{FDT_TOI, Header};
use super::no_code::{NO_CODE, NoCode};
use super::{Error, fdt, location};
use crate::engine::Engine;
use crate::error::{check_length, check_range};
use crate::object::{ObjectEncoder, Oti, OtiBuilder, Packet};

/// With all headers over IPv6, this fills an MTU of 1,500 bytes.
const USUAL_PAYLOAD_SIZE: usize = 1408;

/// The largest UDP payload over IPv4.
const MAX_DATAGRAM: usize = 65_507;

/// The bytes of the blocks that are interleaved, and so the bytes that a receiver holds.
const WINDOW: u64 = 32 << 20;

/// The most packets between two copies of a file's FDT instance.
const FDT_INTERVAL: u64 = 256;

trait Source: Read + Seek + Send {}

impl<T: Read + Seek + Send> Source for T {}

struct File<'a> {
    source: Box<dyn Source + 'a>,
    oti: Oti,
    /// Those of its FDT entry.
    attributes: Vec<(&'static str, String)>,
}

/// Turns files into the datagrams of a FLUTE session.
///
/// Each file has an FDT instance of its own, which is repeated among its packets often enough to
/// survive the loss that its repair is sized for.
pub struct Sender<'a> {
    engine: Engine,
    expires: u64,
    tsi: Option<u64>,
    first_repair: u32,
    has_oti_in_packets: bool,
    files: Vec<File<'a>>,
    rounds: u64,
}

impl<'a> Sender<'a> {
    /// A session whose FDT expires at `expires`, in seconds since 1970.
    pub fn new(engine: &Engine, expires: u64) -> Self {
        Self {
            engine: engine.clone(),
            expires,
            tsi: None,
            first_repair: 0,
            has_oti_in_packets: true,
            files: Vec::new(),
            rounds: 0,
        }
    }

    /// Sets the transport session ID, below 2^32. By default it is a hash of the files' descriptions,
    /// so senders of the same files share it and senders of others do not.
    #[must_use]
    pub fn with_tsi(self, tsi: u64) -> Self {
        Self { tsi: Some(tsi), ..self }
    }

    /// Sends no source packets, but as many RaptorQ repair packets from this number on. Senders
    /// whose numbers are far apart feed one receiver without duplicates. Zero, the default, is the
    /// sender that has the source packets.
    #[must_use]
    pub fn with_first_repair(self, first_repair: u32) -> Self {
        Self { first_repair, ..self }
    }

    /// Whether each packet carries its file's OTI, as by default, or only the FDT does.
    #[must_use]
    pub fn with_oti_in_packets(self, has_oti_in_packets: bool) -> Self {
        Self { has_oti_in_packets, ..self }
    }

    /// Adds a file, reading it once for its MD5. `name` may have directories, separated by `/`.
    /// The length in `choices` is not used, and packets fit an MTU of 1,500 bytes unless it says
    /// otherwise.
    pub fn add(
        &mut self,
        name: &str,
        mut source: impl Read + Seek + Send + 'a,
        choices: OtiBuilder,
    ) -> Result<(), Error> {
        let (location, length) = (location::from_name(name)?, source.seek(SeekFrom::End(0))?);
        let oti = self.oti(choices, length)?;
        source.rewind()?;
        let (read, md5) = copy_hashed((&mut source).take(length), io::sink())?;
        check_length("file", read as usize, length as usize)?;
        self.describe(location, length, md5, Box::new(source), oti)
    }

    /// Adds a file with the gzip content encoding. The compressed bytes are kept in `spool`.
    pub fn add_gzip(
        &mut self,
        name: &str,
        source: impl Read,
        mut spool: impl Read + Write + Seek + Send + 'a,
        choices: OtiBuilder,
    ) -> Result<(), Error> {
        let location = location::from_name(name)?;
        spool.rewind()?;
        let mut compressor = GzEncoder::new(&mut spool, flate2::Compression::default());
        let (length, md5) = copy_hashed(source, &mut compressor)?;
        let oti = self.oti(choices, compressor.finish()?.stream_position()?)?;
        self.describe(location, length, md5, Box::new(spool), oti)?;
        self.files
            .last_mut()
            .into_iter()
            .for_each(|file| file.attributes.push(("Content-Encoding", "gzip".into())));
        Ok(())
    }

    fn oti(&self, mut choices: OtiBuilder, length: u64) -> crate::error::Result<Oti> {
        if choices.has_no_size() {
            choices = choices.payload_size(USUAL_PAYLOAD_SIZE);
        }
        let oti = choices.length(length).build()?;
        let header =
            Header { fti: Some(&oti.to_standard_bytes()?), ..Header::default() }.to_bytes();
        check_range(
            "datagram size",
            (header.len() + oti.max_packet_size()) as u64,
            0_u8,
            MAX_DATAGRAM as u64,
        )?;
        oti.kinds().try_for_each(|(params, _)| self.engine.admit(params))?;
        Ok(oti)
    }

    fn describe(
        &mut self,
        location: String,
        length: u64,
        md5: [u8; 16],
        source: Box<dyn Source + 'a>,
        oti: Oti,
    ) -> Result<(), Error> {
        // Each file takes one FDT instance ID.
        check_range("files", self.files.len() as u64 + 1, 1_u8, 1_u32 << 20)?;
        let mut attributes = vec![
            ("TOI", (self.files.len() + 1).to_string()),
            ("Content-Location", location),
            ("Content-Length", length.to_string()),
            ("Content-MD5", fdt::md5_to_text(md5)),
        ];
        attributes.extend(oti.to_fdt_attributes()?);
        self.files.push(File { source, oti, attributes });
        Ok(())
    }

    /// The transport session ID.
    pub fn tsi(&self) -> u64 {
        self.tsi.unwrap_or_else(|| {
            let values = self.files.iter().flat_map(|file| &file.attributes);
            let hash = values
                .fold(Md5::new(), |hash, (_, value)| hash.chain_update(value).chain_update([0]))
                .finalize();
            u32::from_be_bytes([hash[0], hash[1], hash[2], hash[3]]).into()
        })
    }

    /// About how many bytes a round has.
    pub fn round_bytes(&self) -> u64 {
        self.files
            .iter()
            .map(|file| packets_in(&file.oti) * (file.oti.max_packet_size() as u64 + 32))
            .sum()
    }

    /// Gives `send` the datagrams of every file, once. Call it again and again for a carousel:
    /// RaptorQ then sends repair that it has not sent before, and other codes repeat themselves.
    pub fn send_round(
        &mut self,
        mut send: impl FnMut(&[u8]) -> io::Result<()>,
    ) -> Result<(), Error> {
        let tsi = self.tsi();
        check_range("TSI", tsi, 0_u8, u32::MAX)?;
        let selections: Vec<_> = self
            .files
            .iter()
            .map(|file| self.select(&file.oti))
            .collect::<crate::error::Result<_>>()?;
        self.rounds += 1;
        let mut buffer = Vec::new();
        for ((instance, file), (has_source, repair)) in (0..).zip(&mut self.files).zip(selections) {
            let fti = file.oti.to_standard_bytes()?;
            let codepoint = file.oti.code().scheme().encoding_id().unwrap_or(NO_CODE);
            let header = Header {
                tsi,
                toi: u128::from(instance) + 1,
                codepoint,
                fti: self.has_oti_in_packets.then_some(&fti),
                ..Header::default()
            };
            let table = fdt_datagrams(
                tsi,
                instance,
                &fdt::write(self.expires, &file.attributes),
                file.oti.max_packet_size(),
            )?;
            let mut outlet = Outlet::new(&mut send, header.to_bytes(), table, &file.oti);
            if file.oti.length() == 0 {
                // Some receivers wait for a packet even of an empty file.
                (0..outlet.copies).try_for_each(|_| outlet.send(None))?;
            }
            for blocks in windows(&file.oti) {
                let (start, end) = (
                    file.oti.block_range(blocks.start).start,
                    file.oti.block_range(blocks.end - 1).end,
                );
                let len = (end - start) as usize;
                if buffer.len() < len {
                    drop(buffer);
                    buffer = zeroed(len);
                }
                let data = &mut buffer[..len];
                file.source.seek(SeekFrom::Start(start))?;
                file.source.read_exact(data)?;
                let mut encoder = ObjectEncoder::for_blocks(&self.engine, &file.oti, blocks, data)?;
                encoder.compute_repair(repair.clone(), has_source)?;
                let source = encoder.source_packets().take(if has_source { usize::MAX } else { 0 });
                source
                    .chain(encoder.computed_packets())
                    .try_for_each(|packet| outlet.send(Some(packet)))?;
            }
        }
        Ok(())
    }

    /// Whether the next round has source packets, and the numbers of its repair packets.
    fn select(&self, oti: &Oti) -> crate::error::Result<(bool, Range<u32>)> {
        let (scheme, repair) = (oti.code().scheme(), oti.repair_packets());
        let Some((largest, _)) = oti.kinds().next().filter(|_| scheme.is_rateless()) else {
            let is_possible = self.first_repair == 0 || scheme.is_rateless();
            return if is_possible {
                Ok((true, 0..repair))
            } else {
                Err(crate::error::Error::Unsupported {
                    scheme,
                    feature: "endless repair to start from",
                })
            };
        };
        if self.first_repair == 0 && self.rounds == 0 {
            return Ok((true, 0..repair));
        }
        let count = largest.source_symbols().div_ceil(oti.symbols_per_packet()) + repair;
        let (first, earlier) = if self.first_repair == 0 {
            (repair, self.rounds - 1)
        } else {
            (self.first_repair, self.rounds)
        };
        let capacity = largest.repair_capacity() / oti.symbols_per_packet();
        check_range("first repair", first, 0_u8, capacity.saturating_sub(count))?;
        // At the end of the ESIs it starts again from its own first.
        let start =
            first + (earlier % u64::from(((capacity - first) / count).max(1))) as u32 * count;
        Ok((false, start..start + count))
    }
}

fn packets_in(oti: &Oti) -> u64 {
    let packets = |symbols: u32| u64::from(symbols.div_ceil(oti.symbols_per_packet()));
    oti.kinds()
        .map(|(params, count)| {
            u64::from(count) * (packets(params.source_symbols()) + packets(params.repair_symbols()))
        })
        .sum()
}

/// Even runs of blocks, so that no short last one is left open to bursts.
fn windows(oti: &Oti) -> impl Iterator<Item = Range<u32>> + use<> {
    let blocks = u64::from(oti.blocks());
    let count = oti.length().div_ceil(WINDOW).max(blocks.div_ceil(4096)).min(blocks);
    (0..count)
        .map(move |window| (window * blocks / count) as u32..((window + 1) * blocks / count) as u32)
}

/// An instance is sent without a code, which every receiver reads. It nearly always fits one datagram.
fn fdt_datagrams(
    tsi: u64,
    instance: u32,
    xml: &[u8],
    data_packet_size: usize,
) -> crate::error::Result<Vec<Vec<u8>>> {
    let size =
        (data_packet_size.saturating_sub(8)).clamp(1024, USUAL_PAYLOAD_SIZE - 8).min(xml.len());
    let fti = NoCode::new(xml.len() as u64, size as u64, xml.len().div_ceil(size) as u64)?.to_fti();
    let header = Header {
        tsi,
        toi: FDT_TOI,
        codepoint: NO_CODE,
        fti: Some(&fti),
        fdt_instance: Some(instance),
        ..Header::default()
    }
    .to_bytes();
    Ok((0_u32..)
        .zip(xml.chunks(size))
        .map(|(esi, symbol)| [&header[..], &esi.to_be_bytes(), symbol].concat())
        .collect())
}

/// Sends one file's packets with copies of its FDT instance spread among them.
struct Outlet<S> {
    send: S,
    datagram: Vec<u8>,
    header_size: usize,
    table: Vec<Vec<u8>>,
    copies: u64,
    packets: u64,
    /// A copy is due for each `packets` of this.
    credit: u64,
}

impl<S: FnMut(&[u8]) -> io::Result<()>> Outlet<S> {
    fn new(send: S, mut datagram: Vec<u8>, table: Vec<Vec<u8>>, oti: &Oti) -> Self {
        // All copies are lost less than once in ten million, at the most loss that the repair could make up for.
        let repair_share = oti.kinds().next().map_or(0.5, |(params, _)| {
            f64::from(params.repair_symbols())
                / f64::from(params.source_symbols() + params.repair_symbols())
        });
        let needed = (-16.2 / repair_share.clamp(0.1, 0.9).ln()).ceil() as u64;
        let (copies, header_size) = (needed.max(packets_in(oti) / FDT_INTERVAL), datagram.len());
        let packets = if oti.length() == 0 { copies } else { packets_in(oti) };
        datagram.resize(header_size + oti.max_packet_size(), 0);
        Self { send, datagram, header_size, table, copies, packets, credit: 2 * packets }
    }

    fn send(&mut self, packet: Option<Packet<'_>>) -> Result<(), Error> {
        self.credit += self.copies;
        while self.credit >= self.packets {
            self.credit -= self.packets;
            self.table.iter().try_for_each(|datagram| (self.send)(datagram))?;
        }
        let payload = &mut self.datagram[self.header_size..];
        let len = packet.map_or(Ok(payload.len()), |packet| packet.write_to(payload))?;
        Ok((self.send)(&self.datagram[..self.header_size + len])?)
    }
}

impl fmt::Debug for Sender<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender")
            .field("tsi", &self.tsi())
            .field("files", &self.files.len())
            .finish_non_exhaustive()
    }
}
