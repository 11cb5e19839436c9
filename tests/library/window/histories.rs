//! Seeded streams under loss, reordering, copies, outages and late joins. After each packet, what
//! the decoder has delivered is held against plain Gaussian elimination of all that it has taken.
//!
//! The sender is the literal one, which also makes repair in the middle of a datagram. Many
//! datagrams are zeros, or have a whole framed datagram at the start of each later symbol.

use std::ops::Range;

use fastrand::Rng;
use fecund::window::{Arrival, Decoder, Event, Field, Format, Reception};
use fecund::{Channel, Engine, Kernel};

use super::literal::{self, Elimination, Repair};

struct Sent {
    flow: u8,
    bytes: Vec<u8>,
    /// Counted from the stream's first.
    symbols: Range<usize>,
}

#[derive(Clone)]
enum Packet {
    Source(usize),
    Repair { header: Repair, window: Range<usize> },
}

struct Stream {
    format: Format,
    max_size: usize,
    first_esi: u32,
    datagrams: Vec<Sent>,
    symbols: Vec<Vec<u8>>,
    packets: Vec<Packet>,
}

fn payload(random: &mut Rng, length: usize, size: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    match random.u8(..4) {
        0 => {}
        1 if size > 3 => {
            let look_alike = literal::symbols(0, &vec![7; size - 3], size).concat();
            (0..length).for_each(|at| bytes[at] = look_alike[(at + 3) % size]);
        }
        _ => random.fill(&mut bytes),
    }
    bytes
}

impl Stream {
    fn new(random: &mut Rng) -> Self {
        let size = [1, 2, 3, 4, 5, 8, 16, 33, 70][random.usize(..9)];
        let mut format = Format::new(size);
        format.field = if random.u8(..4) == 0 { Field::Gf2 } else { Field::Gf256 };
        let max_size = (size * [1, 1, 2, 5][random.usize(..4)]).saturating_sub(3);
        let first_esi = [0, 0, u32::MAX - random.u32(..200), random.u32(..)][random.usize(..4)];
        let (datagrams, symbols, packets) = Default::default();
        let mut stream = Self { format, max_size, first_esi, datagrams, symbols, packets };

        let mut max_window = random.usize(1..32);
        let rate = 0.1 + random.f64();
        let density = if random.bool() { 15 } else { random.u8(..16) };
        let mut key = !random.u16(..100);
        let mut window_start = 0;
        while stream.symbols.len() < 200 {
            let flow = random.u8(..3);
            let length = random.usize(..=max_size);
            let bytes = payload(random, length, size);
            let start = stream.symbols.len();
            stream.symbols.extend(literal::symbols(flow, &bytes, size));
            stream.packets.push(Packet::Source(stream.datagrams.len()));
            stream.datagrams.push(Sent { flow, bytes, symbols: start..stream.symbols.len() });
            for end in start + 1..=stream.symbols.len() {
                if random.u8(..60) == 0 {
                    max_window = random.usize(1..32);
                }
                window_start = end.saturating_sub(max_window).max(window_start);
                let symbols = if random.u8(..5) == 0 { random.u16(2..5) } else { 1 };
                if random.f64() < rate / 1.4 {
                    let esi = first_esi.wrapping_add(window_start as u32);
                    let header = Repair { field: format.field, key, density, esi, symbols };
                    stream.packets.push(Packet::Repair { header, window: window_start..end });
                    key = key.wrapping_add(symbols);
                }
            }
        }
        stream
    }

    /// What arrives, in order.
    fn transmit(&self, random: &mut Rng) -> Vec<Packet> {
        let loss = 0.5 * random.f64();
        let burst = 1.0 + 3.0 * random.f64();
        let mut channel = Channel::bursty(loss, burst, random.u64(..)).unwrap();
        let join = if random.bool() { 0 } else { random.usize(..self.packets.len() / 2) };
        let outage = random.usize(..2 * self.packets.len());
        let outage = outage..outage + random.usize(..100);
        let jitter = [0, 3, 12, 150][random.usize(..4)];
        let mut arrivals = Vec::new();
        for (index, packet) in self.packets.iter().enumerate().skip(join) {
            if !channel.loses_next() && !outage.contains(&index) {
                for _ in 0..1 + u8::from(random.u8(..10) == 0) {
                    let delay = if random.u8(..3) == 0 { random.usize(..=jitter) } else { 0 };
                    arrivals.push((index + delay, packet.clone()));
                }
            }
        }
        arrivals.sort_by_key(|&(time, _)| time);
        arrivals.into_iter().map(|(_, packet)| packet).collect()
    }
}

#[derive(Clone, Copy, PartialEq, Debug)]
enum Fate {
    Open,
    Delivered,
    Lost,
}

/// Follows the decoder's events, and knows what it should have delivered.
struct Judge<'a> {
    stream: &'a Stream,
    reception: Reception,
    elimination: Elimination,
    fates: Vec<Fate>,
    /// For each datagram, whether a source packet or a chain of lengths has shown its start.
    has_known_start: Vec<bool>,
    /// All that the packets have named.
    named: Option<Range<usize>>,
    /// The sender's windows have left the symbols before this far enough behind.
    expired: usize,
    recovered: usize,
}

impl<'a> Judge<'a> {
    fn new(stream: &'a Stream, reception: Reception) -> Self {
        let mut has_known_start = vec![
            reception.max_datagram_size + 3 <= stream.format.symbol_size;
            stream.datagrams.len() + 1
        ];
        has_known_start[0] |= reception.first_esi.is_some();
        Self {
            stream,
            reception,
            elimination: Elimination::new(stream.symbols.len()),
            fates: vec![Fate::Open; stream.symbols.len()],
            has_known_start,
            named: None,
            expired: 0,
            recovered: 0,
        }
    }

    fn note(&mut self, event: Event<'_>) {
        let (span, fate) = match event {
            Event::Datagram(datagram) => (datagram.span, Fate::Delivered),
            Event::Lost(span) => (span, Fate::Lost),
            _ => unreachable!(),
        };
        let start = span.esi.wrapping_sub(self.stream.first_esi) as usize;
        let symbols = start..start + span.symbols as usize;
        if let Event::Datagram(datagram) = event {
            let sent = self.stream.datagrams.iter().find(|sent| sent.symbols == symbols);
            let sent = sent.expect("no datagram was sent in that place");
            assert_eq!((datagram.flow, datagram.bytes), (sent.flow, &sent.bytes[..]));
            self.recovered += usize::from(datagram.is_recovered);
        } else {
            assert!(symbols.end <= self.expired, "{symbols:?} are given up early");
        }
        for own in &mut self.fates[symbols] {
            assert_eq!(std::mem::replace(own, fate), Fate::Open, "a symbol is reported twice");
        }
    }

    fn push(&mut self, decoder: &mut Decoder, packet: &Packet) {
        let stream = self.stream;
        let expired = self.expired;
        let (arrival, symbols) = match packet {
            Packet::Source(index) => {
                let Sent { flow, bytes, symbols } = &stream.datagrams[*index];
                let esi = stream.first_esi.wrapping_add(symbols.start as u32);
                let packet = [&bytes[..], &esi.to_be_bytes()].concat();
                (decoder.push_source(*flow, &packet, |event| self.note(event)), symbols)
            }
            Packet::Repair { header, window } => {
                if window.start >= expired {
                    let kept = self.reception.patience.max(2 * window.len());
                    self.expired = expired.max(window.start.saturating_sub(kept));
                }
                let packet = header.packet(&stream.symbols[window.clone()]);
                (decoder.push_repair(&packet, |event| self.note(event)), window)
            }
        };
        let arrival = arrival.unwrap();
        if symbols.start < expired {
            assert!(matches!(arrival, Arrival::Late | Arrival::Far), "{arrival:?}");
            return;
        }
        assert!(matches!(arrival, Arrival::New | Arrival::Redundant), "{arrival:?}");
        let named = self.named.take().unwrap_or(symbols.clone());
        self.named = Some(named.start.min(symbols.start)..named.end.max(symbols.end));
        match packet {
            Packet::Source(index) => {
                symbols.clone().for_each(|column| self.elimination.add(column, &[1]));
                self.has_known_start[*index..index + 2].fill(true);
            }
            Packet::Repair { header, window } => {
                header.rows(window.len()).for_each(|row| self.elimination.add(window.start, &row));
            }
        }
        self.check_timeliness();
    }

    fn check_timeliness(&mut self) {
        let size = self.stream.format.symbol_size;
        for (index, sent) in self.stream.datagrams.iter().enumerate() {
            let start = sent.symbols.start;
            let fate = self.fates[sent.symbols.start];
            if !self.has_known_start[index] || fate == Fate::Lost {
                continue;
            }
            let is_known = |symbol: usize| self.elimination.determines(symbol);
            self.has_known_start[index + 1] |=
                is_known(start + 1 / size) && is_known(start + 2 / size);
            if fate == Fate::Open {
                assert!(!sent.symbols.clone().all(is_known), "datagram {index} is withheld");
            }
        }
    }
}

/// Returns how many datagrams were rebuilt, and how many symbols lost.
fn run(seed: u64) -> (usize, u64) {
    let mut random = Rng::with_seed(seed);
    let stream = Stream::new(&mut random);
    let mut reception = Reception::default();
    reception.patience = [0, 20, 1000][random.usize(..3)];
    reception.first_esi = random.bool().then_some(stream.first_esi);
    reception.verifies_repair = random.bool();
    if random.bool() {
        reception.max_datagram_size = stream.max_size;
    }
    let kernels = Vec::from_iter(Kernel::available());
    let engine = Engine::new().with_kernel(kernels[seed as usize % kernels.len()]);
    let mut decoder = Decoder::new(&engine, stream.format, reception).unwrap();
    let mut judge = Judge::new(&stream, reception);
    for packet in stream.transmit(&mut random) {
        judge.push(&mut decoder, &packet);
        let named = judge.named.clone().unwrap();
        let open = named.clone().find(|&symbol| judge.fates[symbol] == Fate::Open);
        let unsettled = decoder.unsettled().unwrap();
        let ends = [unsettled.esi, unsettled.end()].map(|esi| esi.wrapping_sub(stream.first_esi));
        assert_eq!(ends, [open.unwrap_or(named.end), named.end].map(|end| end as u32));
    }

    judge.expired = usize::MAX;
    decoder.flush(|event| judge.note(event));
    assert!(!judge.fates[judge.named.unwrap_or(0..0)].contains(&Fate::Open));
    let counters = decoder.counters();
    let lost = judge.fates.iter().filter(|&&fate| fate == Fate::Lost).count();
    assert_eq!((counters.recovered, counters.lost_symbols), (judge.recovered as u64, lost as u64));
    (judge.recovered, counters.lost_symbols)
}

#[test]
fn each_datagram_comes_as_soon_as_elimination_determines_it() {
    let count = std::env::var("HISTORIES").map_or(600, |count| count.parse().unwrap());
    let (mut recovered, mut lost) = (0, 0);
    for seed in 0..count {
        let outcome = std::panic::catch_unwind(|| run(seed));
        let outcome = outcome.unwrap_or_else(|_| panic!("the history of seed {seed} failed"));
        recovered += outcome.0 as u64;
        lost += outcome.1;
    }
    assert!(recovered > 10 * count && lost > 10 * count, "{recovered} rebuilt, {lost} lost");
}
