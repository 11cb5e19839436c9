//! The fuzzers' targets, on well-formed seeds, on seeded mutations of them, and on every input in
//! `inputs/` that a fuzzer once found a fault with.
//!
//! With `FUZZ_CORPUS` set to a directory, the seeds are also written there.

#![cfg(all(feature = "container", feature = "flute"))]

#[allow(dead_code)]
#[path = "../library/common.rs"]
mod common;
mod targets;
mod window;

use std::fs;
use std::path::Path;

use fecund::{Engine, Oti, Repair, Scheme, container, flute, rtp};

fn joined<P: AsRef<[u8]>>(pieces: impl IntoIterator<Item = P>) -> Vec<u8> {
    pieces
        .into_iter()
        .flat_map(|piece| [&(piece.as_ref().len() as u16).to_be_bytes(), piece.as_ref()].concat())
        .collect()
}

fn otis() -> impl Iterator<Item = Oti> {
    let layered =
        ["raptorq-la layers=5,7", "raptorq sub-blocks=2 group=2", "gldpc distribution=1,2,1"]
            .map(|text| text.parse().unwrap());
    common::codes().into_iter().chain(layered).map(|code| {
        Oti::builder(code, 190)
            .symbol_size(8)
            .repair(Repair::Ratio(0.5))
            .build()
            .or_else(|_| Oti::builder(Scheme::Smpte2022, 190).symbol_size(8).build())
            .unwrap()
    })
}

fn check(name: &str, target: fn(&[u8]), seeds: impl IntoIterator<Item = Vec<u8>>) {
    let mut random = fastrand::Rng::with_seed(1);
    for (index, seed) in seeds.into_iter().enumerate() {
        if let Some(corpus) = std::env::var_os("FUZZ_CORPUS") {
            fs::create_dir_all(Path::new(&corpus).join(name)).unwrap();
            fs::write(Path::new(&corpus).join(name).join(format!("seed-{index}")), &seed).unwrap();
        }
        target(&seed);
        for _ in 0..100 {
            let mut mutant = seed.clone();
            (0..2).for_each(|_| {
                let reach = seed.len().min(8 << random.u8(..10));
                mutant[random.usize(..reach)] = random.u8(..);
            });
            target(&mutant);
        }
    }
    let found =
        fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/hostile/inputs").join(name));
    found.into_iter().flatten().for_each(|entry| target(&fs::read(entry.unwrap().path()).unwrap()));
}

#[test]
fn oti() {
    let forms = |oti: Oti| {
        let attributes = oti.to_fdt_attributes().map(|pairs| {
            pairs
                .iter()
                .flat_map(|(name, value)| format!("{name}={value}\n").into_bytes())
                .collect()
        });
        [
            Ok(oti.to_bytes()),
            oti.to_standard_bytes(),
            attributes,
            Ok(oti.code().to_string().into_bytes()),
        ]
    };
    check("oti", targets::oti, otis().flat_map(forms).flatten());
}

#[test]
fn block_intake() {
    let commands = [0x3B, 0, 3, 2, 0, 0, 1, 0, 0, 0x37, 0, 30, 0x77, 0, 12, 0, 0, 0];
    check(
        "block_intake",
        targets::block_intake,
        otis().map(|oti| joined([&oti.to_bytes()[..], &commands])),
    );
}

#[test]
fn object_intake() {
    let seed = |oti: Oti| {
        joined(
            [oti.to_bytes()]
                .into_iter()
                .chain(fecund::encode(&oti, &[7; 190]).unwrap().into_iter().skip(2)),
        )
    };
    check("object_intake", targets::object_intake, otis().map(seed));
}

#[test]
fn packet_file() {
    let seeds = |oti: Oti| {
        let mut file = Vec::new();
        let mut pieces = Vec::new();
        container::Encoder::new(&Engine::new(), Oti::builder(oti.code(), 0).symbol_size(8))
            .encode(&[7; 60][..], &mut file)
            .unwrap();
        let mut rest = &file[..];
        while let Some(frame) = rest.split_off(..10) {
            pieces.extend(
                [frame[6], frame[9], 4]
                    .map(|len| rest.split_off(..len.into()).unwrap())
                    .into_iter()
                    .take(2),
            );
        }
        [joined(pieces.into_iter().skip(2).take(40)), file.iter().copied().take(1000).collect()]
    };
    check("packet_file", targets::packet_file, otis().flat_map(seeds));
}

#[test]
fn rtp_intake() {
    let mut pieces = Vec::new();
    let mut encoder = rtp::Encoder::new(&Engine::new(), rtp::Matrix::new(3, 3).unwrap());
    for sequence in (0..30).chain(5..15) {
        let packet = [0x80, 33, 0, sequence, 0, 0, 0, pieces.len() as u8, 0, 0, 0, 0, sequence];
        pieces.push([&[if sequence % 7 == 3 { 6 } else { 4 }], &packet[..]].concat());
        encoder.push(&packet, |_, fec| pieces.push([&[5], fec].concat())).unwrap();
    }
    check("rtp_intake", targets::rtp_intake, [joined(pieces)]);
}

#[test]
fn rtp_raptorq_intake() {
    let seed = |shape: u8| {
        let mut pieces = Vec::new();
        let mut format = rtp::RaptorQFormat::default();
        format.symbol_size = 16 >> (shape % 4);
        format.max_block_symbols = 300;
        format.is_padded = shape & 4 != 0;
        format.has_short_esis = shape & 8 != 0;
        let blocks = rtp::RaptorQBlocks::new(5, 3);
        let mut encoder = rtp::RaptorQEncoder::new(&Engine::new(), blocks, format).unwrap();
        for sequence in 0..30 {
            let packet = [0x80, 33, 0, sequence, 0, 0, 0, 0, 0, 0, 0, 0, sequence];
            pieces.push([&[if sequence % 7 == 3 { 6 } else { 4 }], &packet[..]].concat());
            let now = std::time::Duration::from_millis(3 * u64::from(sequence));
            encoder.push(now, &packet, |repair| pieces.push([&[5], repair].concat())).unwrap();
        }
        joined(pieces.into_iter().chain([[&[3][..], &[0x47; 400]].concat(), vec![3, shape]]))
    };
    check("rtp_raptorq_intake", targets::rtp_raptorq_intake, [0, 5, 26, 47].map(seed));
}

#[test]
fn flute_intake() {
    let seed = |(index, scheme): (usize, &Scheme)| {
        let mut sender = flute::Sender::new(&Engine::new(), 0).with_oti_in_packets(index % 2 == 0);
        let mut datagrams = Vec::new();
        let choices = Oti::builder(*scheme, 0).symbol_size(16).repair(Repair::Symbols(4));
        sender.add("a/b", std::io::Cursor::new([7; 60]), choices.clone()).ok()?;
        sender.add_gzip("c", &[7; 600][..], std::io::Cursor::new(Vec::new()), choices).ok()?;
        let keep = |datagram: &[u8]| {
            datagrams.extend((!datagrams.contains(&datagram.to_vec())).then(|| datagram.to_vec()));
            Ok(())
        };
        sender.send_round(keep).unwrap();
        datagrams.remove(1);
        Some(joined(datagrams))
    };
    let xml = br#"<f:FDT-Instance xmlns:f="a" Expires="1" FEC-OTI-Encoding-Symbol-Length="2" FEC-OTI-Maximum-Source-Block-Length="2"><File TOI="1" Content-Location="a&amp;%20" Content-Length="5"/></f:FDT-Instance>"#;
    let plain = joined([
        &xml[..],
        &[0x10, 0x10, 3, 0, 0, 0, 0, 0, 0, 1, 0, 1, 0, 0, 0, 0, 1, 2, 3, 4],
        &[0x10, 0x10, 3, 0, 0, 0, 0, 0, 0, 1, 0, 1, 0, 1, 0, 0, 5],
    ]);
    check(
        "flute_intake",
        targets::flute_intake,
        Scheme::ALL.iter().enumerate().filter_map(seed).chain([plain]),
    );
}

#[test]
fn window_intake() {
    let seed = |index: u8| {
        let mut random = fastrand::Rng::with_seed(index.into());
        let size = random.u8(..12);
        let mut bytes = vec![size, random.u8(..20), index, random.u8(..8)];
        for _ in 0..100 {
            // Half the seeds also have forged packets, with ESIs near the stream's.
            let kind = [0, 0, 1, 2, 2, 3, 4, 7, 5, 6][random.usize(..8 + 2 * (index % 2) as usize)];
            let mut body = vec![random.u8(..2); random.usize(..12)];
            if kind == 5 {
                body.extend(random.u32(..100).to_be_bytes());
            } else if kind == 6 {
                body = vec![0, index, 0xF0, random.u8(..20), 0, 0, 0, random.u8(..100)];
                body.extend(vec![random.u8(..2); 1 + usize::from(size)]);
            }
            bytes.extend([body.len() as u8, kind + 8 * random.u8(..32)]);
            bytes.extend(body);
        }
        bytes
    };
    check("window_intake", window::window_intake, (0..64).map(seed));
}
