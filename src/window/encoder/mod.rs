//! Keeps the window, and makes packets.

mod summer;

use std::collections::VecDeque;
use std::fmt;

use summer::{Job, Summer};

use super::coefficients::ignores_key;
use super::store::{Buffer, Store};
use super::wire::{
    FULL_DENSITY, Framed, MAX_DATAGRAM_SIZE, MAX_WINDOW, REPAIR_HEADER, RepairHeader,
};
use super::{Format, Span};
use crate::engine::{Engine, Limits};
use crate::error::{Error, Result, check_range};

/// Turns datagrams into source packets, and makes repair packets whenever it is asked.
///
/// A source packet is the datagram and four bytes after it. A repair packet is eight bytes and then
/// its symbols. No packet says which kind it is, so send the two kinds to different ports, or mark
/// them. The encoder allocates only when it has to hold more than it ever has.
pub struct Encoder {
    format: Format,
    limits: Limits,
    store: Store,
    /// The symbols of the window, the oldest first.
    window: VecDeque<Buffer>,
    max_window: usize,
    next_esi: u32,
    next_key: u16,
    density: u8,
    symbols_per_packet: usize,
    summer: Summer,
    /// What the last call returned.
    packets: Vec<u8>,
}

impl Encoder {
    /// An encoder whose window has up to `max_window` symbols, from 1 to 4,095.
    pub fn new(engine: &Engine, format: Format, max_window: usize) -> Result<Self> {
        format.check()?;
        let mut encoder = Self {
            format,
            limits: *engine.limits(),
            store: Store::new(engine.kernel().0, format.symbol_size),
            window: VecDeque::new(),
            max_window: 0,
            next_esi: 0,
            next_key: 0,
            density: FULL_DENSITY,
            symbols_per_packet: 1,
            summer: Summer::new(format.field),
            packets: Vec::new(),
        };
        encoder.set_max_window(max_window)?;
        Ok(encoder)
    }

    /// Empties the window, and numbers the next source symbol `esi` and the next repair symbol
    /// `key`. A new encoder has zero for both.
    ///
    /// RFC 8681 leaves the keys to the sender, but has a session begin at ESI 0. To a decoder, any
    /// other beginning looks like a session that it has joined late.
    pub fn restart(&mut self, esi: u32, key: u16) {
        self.keep_latest(0);
        self.summer.forget();
        self.next_esi = esi;
        self.next_key = key;
    }

    /// Changes the most symbols in the window. If it has more now, the oldest leave.
    pub fn set_max_window(&mut self, symbols: usize) -> Result<()> {
        check_range("symbols in the window", symbols as u64, 1_u8, MAX_WINDOW as u64)?;
        self.limits.check_encoder_total(self.bytes_of_window(symbols))?;
        self.max_window = symbols;
        self.keep_latest(symbols);
        Ok(())
    }

    /// Has each later repair symbol cover about (`threshold` + 1) / 16 of the window. The threshold
    /// is from 0 to 15. Default: 15, with which all repair symbols of one window are the same
    /// over GF(2).
    pub fn set_density(&mut self, threshold: u8) -> Result<()> {
        check_range("density threshold", threshold, 0_u8, FULL_DENSITY)?;
        self.density = threshold;
        Ok(())
    }

    /// Puts this many symbols, from 1 to 65,535, in each later repair packet. Default: 1.
    pub fn set_symbols_per_packet(&mut self, symbols: usize) -> Result<()> {
        check_range("repair symbols in a packet", symbols as u64, 1_u8, u16::MAX)?;
        self.symbols_per_packet = symbols;
        Ok(())
    }

    /// The symbols in the window. Its [end](Span::end) is the ESI of the next datagram.
    pub fn window(&self) -> Span {
        let symbols = self.window.len() as u32;
        Span { esi: self.next_esi.wrapping_sub(symbols), symbols }
    }

    /// The bytes that it holds on the heap.
    pub fn memory(&self) -> u64 {
        let window = self.store.memory() + self.window.capacity() * size_of::<Buffer>();
        (window + self.summer.memory() + self.packets.capacity()) as u64
    }

    /// Adds a datagram of up to 65,535 bytes to the window, and returns its source packet.
    ///
    /// `flow` tells apart the streams that share the encoder. It is not sent, so the receiver must
    /// know it in another way, such as by the port. A datagram with more symbols than the window
    /// is sent all the same, but cannot be rebuilt.
    pub fn push(&mut self, flow: u8, datagram: &[u8]) -> Result<&[u8]> {
        let framed = Framed::new(flow, datagram, MAX_DATAGRAM_SIZE)?;
        let symbols = self.format.symbols_for(datagram.len());
        let kernel = self.store.kernel;
        let kept = symbols.min(self.max_window);
        self.keep_latest(self.max_window - kept);
        for index in symbols - kept..symbols {
            let buffer = self.store.take(self.max_window);
            framed.write_symbol(kernel, index, self.store.get_mut(buffer));
            self.window.push_back(buffer);
        }

        let trailer = self.next_esi.to_be_bytes();
        self.next_esi = self.next_esi.wrapping_add(symbols as u32);
        self.packets.clear();
        self.packets.reserve(datagram.len() + trailer.len());
        kernel.append(&mut self.packets, datagram);
        self.packets.extend_from_slice(&trailer);
        Ok(&self.packets)
    }

    /// Takes the symbols before `esi` out of the window, because they have been acknowledged or
    /// are too old to be of use. An ESI that the window has already left changes nothing.
    pub fn drop_before(&mut self, esi: u32) -> Result<()> {
        let Ok(kept) = usize::try_from(self.next_esi.wrapping_sub(esi) as i32) else {
            let problem = format!("is {esi}, which is past the next to be sent, {}", self.next_esi);
            return Err(Error::invalid("ESI", problem));
        };
        self.keep_latest(kept);
        Ok(())
    }

    /// Makes this many new repair packets for the window as it is now, or none if it is empty.
    /// Several packets from one call take less time than the same from several calls.
    pub fn repair(&mut self, packets: usize) -> Result<impl ExactSizeIterator<Item = &[u8]>> {
        let packets = if self.window.is_empty() { 0 } else { packets };
        let size =
            REPAIR_HEADER as u64 + self.symbols_per_packet as u64 * self.format.symbol_size as u64;
        let bytes = size.saturating_mul(packets as u64);
        self.limits.check_encoder_request(bytes)?;
        self.limits.check_encoder_total(bytes + self.bytes_of_window(self.max_window))?;

        let mut output = std::mem::take(&mut self.packets);
        output.clear();
        output.resize(bytes as usize, 0);
        if packets > 0 {
            self.write_repair(&mut output, size as usize);
        }
        self.packets = output;
        Ok(self.packets.chunks_exact(size as usize))
    }

    /// Fills packets of `packet_size` zeros.
    fn write_repair(&mut self, output: &mut [u8], packet_size: usize) {
        let mut header =
            RepairHeader { key: self.next_key, density: self.density, window: self.window() };
        for packet in output.chunks_exact_mut(packet_size) {
            if ignores_key(self.format.field, self.density) {
                header.key = 0;
            }
            packet[..REPAIR_HEADER].copy_from_slice(&header.to_bytes());
            header.key = header.key.wrapping_add(self.symbols_per_packet as u16);
        }

        let symbol_size = self.format.symbol_size;
        let count = output.len() / packet_size * self.symbols_per_packet;
        let symbols = output
            .chunks_exact_mut(packet_size)
            .flat_map(|packet| packet[REPAIR_HEADER..].chunks_exact_mut(symbol_size));
        let job = Job {
            esi: self.window().esi,
            window: self.window.make_contiguous(),
            key: self.next_key,
            density: self.density,
        };
        self.summer.write(&mut self.store, job, symbols, count);
        self.next_key = self.next_key.wrapping_add(count as u16);
    }

    #[inline]
    fn keep_latest(&mut self, symbols: usize) {
        while self.window.len() > symbols
            && let Some(buffer) = self.window.pop_front()
        {
            self.store.release(buffer);
        }
    }

    fn bytes_of_window(&self, symbols: usize) -> u64 {
        symbols as u64 * Store::stride(self.format.symbol_size) as u64
    }
}

impl fmt::Debug for Encoder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Encoder")
            .field("format", &self.format)
            .field("window", &self.window())
            .finish_non_exhaustive()
    }
}
