//! What the fuzzer of sliding-window codes runs.

use std::collections::HashMap;

use fecund::window::{Arrival, Decoder, Encoder, Event, Field, Format, Reception};
use fecund::{Engine, Limits};

const MEMORY: u64 = 1 << 18;

/// Four bytes of settings, and then commands that each follow their length in one byte. Those
/// drive a true sender over a bad link, or give the decoder any bytes for a packet. Until one does
/// that, the decoder must find no conflict and deliver only what was sent.
pub(crate) fn window_intake(bytes: &[u8]) {
    let Some((&[size, window, flags, patience], mut rest)) = bytes.split_first_chunk() else {
        return;
    };
    let mut limits = Limits::default();
    limits.memory = MEMORY;
    limits.solver_work = 1 << 20;
    let engine = Engine::new().with_limits(limits);
    let mut format = Format::new(1 + usize::from(size % 80));
    format.field = if flags & 1 == 0 { Field::Gf256 } else { Field::Gf2 };
    let first_esi = if flags & 2 == 0 { 0 } else { u32::MAX - 20 };
    let mut reception = Reception::default();
    reception.first_esi = (flags & 4 == 0).then_some(first_esi);
    reception.verifies_repair = flags & 8 == 0;
    reception.max_window = if flags & 16 == 0 { 4095 } else { 1 + usize::from(window) };
    reception.max_datagram_size = if flags & 32 == 0 { 65_535 } else { usize::from(size / 4) };
    reception.patience = patience.into();
    let mut encoder = Encoder::new(&engine, format, 1 + usize::from(window)).unwrap();
    encoder.restart(first_esi, 0xFFF0);
    let mut decoder = Decoder::new(&engine, format, reception).unwrap();

    let mut sent = HashMap::new();
    let mut packets = Vec::new();
    let mut is_honest = true;
    while let Some((&[len, command], tail)) = rest.split_first_chunk() {
        let body;
        (body, rest) = tail.split_at(tail.len().min(len.into()));
        let kind = command % 8;
        let argument = command / 8;
        // Each packet comes with whether it is repair.
        let arriving = match kind {
            0 | 1 if body.len() <= reception.max_datagram_size => {
                sent.insert(encoder.window().end(), body);
                packets.push((false, encoder.push(0, body).unwrap().to_vec()));
                packets.last().filter(|_| kind == 0).cloned()
            }
            2 => {
                encoder.set_symbols_per_packet(1 + body.len() % 4).unwrap();
                encoder.set_density(argument.min(15)).unwrap();
                packets.extend(encoder.repair(1).unwrap().map(|packet| (true, packet.to_vec())));
                packets.last().cloned()
            }
            3 => packets.iter().rev().nth(argument.into()).cloned(),
            4 => {
                encoder.drop_before(encoder.window().end().wrapping_sub(argument.into())).unwrap();
                None
            }
            5 | 6 => {
                is_honest = false;
                Some((kind == 6, body.to_vec()))
            }
            _ => None,
        };
        let check = |event: Event<'_>| match event {
            Event::Datagram(datagram) if is_honest => {
                assert_eq!(sent.get(&datagram.span.esi), Some(&datagram.bytes));
            }
            Event::Datagram(datagram) => {
                assert_eq!(
                    datagram.span.symbols as usize,
                    format.symbols_for(datagram.bytes.len())
                );
            }
            Event::Lost(span) => assert!(span.symbols > 0),
            _ => {}
        };
        let arrival = match arriving {
            Some((true, packet)) => decoder.push_repair(&packet, check).ok(),
            Some((false, packet)) => decoder.push_source(0, &packet, check).ok(),
            None if kind == 7 && argument == 0 => {
                decoder.reset(reception.first_esi, check);
                None
            }
            None if kind == 7 && argument == 1 => {
                decoder.flush(check);
                None
            }
            None => None,
        };
        assert!(!is_honest || !matches!(arrival, Some(Arrival::Conflict | Arrival::NewInConflict)));
        assert!(decoder.lacking() <= decoder.unsettled().map_or(0, |span| span.symbols));
        assert!(decoder.memory() <= MEMORY);
    }
}
