//! The encoder's packets, byte for byte.

use fecund::window::{Encoder, Field, Format, Span};
use fecund::{Engine, Kernel, Limits};
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::literal::{self, RAND16, RAND256, Repair};
use super::{encoder, repair_packet};
use crate::common::{bytes, refusal};

fn format(field: Field, symbol_size: usize) -> Format {
    let mut format = Format::new(symbol_size);
    format.field = field;
    format
}

/// With rows of the identity matrix for datagrams, a repair symbol shows its coefficients.
fn coefficients_of_key_1(field: Field, density: u8) -> Vec<u8> {
    let mut encoder = Encoder::new(&Engine::new(), format(field, 53), 50).unwrap();
    encoder.restart(0, 1);
    encoder.set_density(density).unwrap();
    for index in 0..50 {
        encoder.push(0, &Vec::from_iter((0..50).map(|at| u8::from(at == index)))).unwrap();
    }
    repair_packet(&mut encoder).split_off(8 + 3)
}

#[test]
fn coefficients_follow_appendix_a() {
    assert_eq!(coefficients_of_key_1(Field::Gf256, 15), RAND256);
    for density in 0..=15 {
        let expected = RAND16.map(|draw| u8::from(draw <= density));
        assert_eq!(coefficients_of_key_1(Field::Gf2, density), expected);
    }
}

#[test]
fn repair_is_that_of_cu_fec_on_every_kernel() {
    let lines = include_str!("../../vectors/window.jsonl").lines();
    assert_eq!(lines.clone().count(), 34);
    for line in lines {
        let case: Value = serde_json::from_str(line).unwrap();
        let number = |name: &str| case[name].as_u64().unwrap() as usize;
        let field = Field::from_encoding_id(number("encoding_id") as u8).unwrap();
        for kernel in Kernel::available() {
            let engine = Engine::new().with_kernel(kernel);
            let mut encoder =
                Encoder::new(&engine, format(field, number("t")), number("window")).unwrap();
            encoder.restart(number("first_esi") as u32, number("first_key") as u16);
            encoder.set_density(number("density") as u8).unwrap();
            let mut state = 1_u32;
            let mut digest = Sha256::new();
            for index in 0..number("datagrams") {
                let datagram = (0..index * 37 % (2 * number("t") + 5)).map(|_| {
                    state = state.wrapping_mul(1664525).wrapping_add(1013904223);
                    (state >> 24) as u8
                });
                encoder.push(index as u8, &Vec::from_iter(datagram)).unwrap();
                digest.update(repair_packet(&mut encoder));
            }
            assert_eq!(format!("{:x}", digest.finalize()), case["sha256"], "{kernel}: {line}");
        }
    }
}

/// Long stretches at an even pace, so that the encoder works ahead, and every kind of surprise.
#[test]
fn any_sequence_of_calls_gives_the_literal_packets() {
    let kernels = Vec::from_iter(Kernel::available());
    for seed in 0..150 {
        let mut random = fastrand::Rng::with_seed(seed);
        let field = if seed % 4 == 0 { Field::Gf2 } else { Field::Gf256 };
        let size = [1, 2, 3, 4, 17, 64, 100, 257][random.usize(..8)];
        let engine = Engine::new().with_kernel(kernels[seed as usize % kernels.len()]);
        let mut max_window = random.usize(1..40);
        let pace = random.usize(..4);
        let mut encoder = Encoder::new(&engine, format(field, size), max_window).unwrap();
        let mut next = Repair { field, key: 0, density: 15, esi: 0, symbols: 1 };
        let mut window: Vec<Vec<u8>> = Vec::new();
        let keep = |window: &mut Vec<_>, next: &mut Repair, kept: usize| {
            let dropped = window.drain(..window.len().saturating_sub(kept)).count();
            next.esi = next.esi.wrapping_add(dropped as u32);
        };
        for _ in 0..100 {
            let mut datagrams = pace;
            let mut packets = 1;
            let mut length = size.saturating_sub(3);
            match random.u8(..50) {
                0 => {
                    window.clear();
                    next.esi = u32::MAX - random.u32(..50);
                    next.key = !random.u16(..20);
                    encoder.restart(next.esi, next.key);
                }
                1 => {
                    max_window = random.usize(1..40);
                    encoder.set_max_window(max_window).unwrap();
                    keep(&mut window, &mut next, max_window);
                }
                2 => {
                    let kept = random.usize(..window.len() + 3);
                    let esi = encoder.window().end().wrapping_sub(kept as u32);
                    encoder.drop_before(esi).unwrap();
                    keep(&mut window, &mut next, kept);
                }
                3 => next.density = random.u8(..20).min(15),
                4 => next.symbols = random.u16(..5).saturating_sub(1).max(1),
                5 => datagrams = random.usize(..6),
                6 => packets = random.usize(..8),
                7 => length = random.usize(..50 * size),
                _ => {}
            }
            encoder.set_density(next.density).unwrap();
            encoder.set_symbols_per_packet(next.symbols.into()).unwrap();
            for _ in 0..datagrams {
                let flow = random.u8(..);
                let datagram = bytes(length, random.u64(..));
                let trailer = next.esi.wrapping_add(window.len() as u32).to_be_bytes();
                assert_eq!(
                    encoder.push(flow, &datagram).unwrap(),
                    [&datagram[..], &trailer].concat()
                );
                window.extend(literal::symbols(flow, &datagram, size));
                keep(&mut window, &mut next, max_window);
            }
            assert_eq!(encoder.window(), Span { esi: next.esi, symbols: window.len() as u32 });
            let made = encoder.repair(packets).unwrap();
            assert_eq!(made.len(), if window.is_empty() { 0 } else { packets });
            for packet in made {
                assert_eq!(packet, next.packet(&window), "seed {seed}");
                next.key = next.key.wrapping_add(next.symbols);
            }
        }
    }
}

#[test]
fn a_restart_at_the_same_place_keeps_nothing_of_the_old_stream() {
    for repairs in 3..7 {
        let mut used = encoder(8, 4);
        let mut fresh = encoder(8, 4);
        used.push(0, b"old").unwrap();
        (0..repairs).for_each(|_| drop(repair_packet(&mut used)));
        for encoder in [&mut used, &mut fresh] {
            encoder.restart(0, repairs);
            encoder.push(0, b"new").unwrap();
        }
        assert_eq!(repair_packet(&mut used), repair_packet(&mut fresh));
    }
}

#[test]
fn the_fssi_has_the_forms_of_section_4_1_1_2() {
    let format = Format::from_fssi(Field::Gf2, "E:1400,WSR:191").unwrap();
    assert_eq!((format.symbol_size, format.window_size_ratio), (1400, 191));
    assert_eq!(format.to_fssi().unwrap(), "E:1400,WSR:191");
    assert_eq!(format.to_fssi_bytes().unwrap(), [5, 120, 191]);
    assert_eq!(Format::from_fssi_bytes(Field::Gf2, &[5, 120, 191]), Ok(format));
    assert_eq!(Format::from_fssi(Field::Gf256, "x:y, E:9"), Ok(Format::new(9)));
    assert_eq!([Field::Gf2, Field::Gf256].map(Field::encoding_id), [9, 10]);

    for text in ["", "E", "WSR:1", "E:0", "E:65536", "E:-1", "E:9,WSR:256"] {
        assert!(Format::from_fssi(Field::Gf256, text).is_err(), "{text}");
    }
    for bytes in [&[][..], &[0, 0, 1], &[1, 1], &[1, 1, 1, 1]] {
        assert!(Format::from_fssi_bytes(Field::Gf256, bytes).is_err());
    }
    assert!(Format::new(65_536).to_fssi_bytes().is_err() && Field::from_encoding_id(8).is_err());
}

#[test]
fn bad_values_are_refused_and_change_nothing() {
    let new = |size, window| refusal(Encoder::new(&Engine::new(), Format::new(size), window));
    assert!(new(0, 1).contains("symbol size") && new(65_536, 1).contains("symbol size"));
    assert!(new(1, 0).contains("window") && new(1, 4096).contains("window"));

    let mut used = encoder(8, 4);
    let mut fresh = encoder(8, 4);
    used.push(0, b"a").unwrap();
    fresh.push(0, b"a").unwrap();
    assert!(refusal(used.push(0, &[0; 65_536])).contains("datagram size"));
    assert!(refusal(used.set_density(16)).contains("density"));
    assert!(refusal(used.set_max_window(usize::MAX)).contains("window"));
    assert!(refusal(used.set_symbols_per_packet(0)).contains("in a packet"));
    assert!(refusal(used.drop_before(2)).contains("past the next"));
    assert!(refusal(used.repair(usize::MAX)).contains("memory"));
    assert_eq!(repair_packet(&mut used), repair_packet(&mut fresh));

    let mut limits = Limits::default();
    limits.encoder_memory = Some(100_000);
    let engine = Engine::new().with_limits(limits);
    let mut limited = Encoder::new(&engine, Format::new(1400), 64).unwrap();
    limited.push(0, b"a").unwrap();
    assert!(refusal(limited.set_max_window(80)).contains("encoder_memory"));
    assert!(refusal(limited.repair(10)).contains("encoder_memory") && limited.repair(2).is_ok());
}
