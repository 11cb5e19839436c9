//! What the fuzzers in `fuzz/` run: any bytes, through each parser and each decoder's intake.
//! Besides not panicking, a decoder that is given true symbols must never return a wrong byte.

use std::io::Cursor;
use std::time::Duration;

use fecund::{
    BlockDecoder, BlockEncoder, BlockParams, Code, Decoding, Engine, Limits, ObjectDecoder,
    ObjectEncoder, Oti, PayloadId, Scheme, container, flute, rtp,
};

/// Tight, so that a run is quick and any great cost is a fault.
fn engine() -> Engine {
    let mut limits = Limits::default();
    limits.block_bytes = 1 << 18;
    limits.memory = 1 << 22;
    limits.matrix_entries = 1 << 14;
    limits.open_blocks = 64;
    limits.solver_work = 1 << 24;
    Engine::new().with_limits(limits)
}

/// Pieces that each follow their length in two bytes.
fn pieces(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (&len, rest) = bytes.split_first_chunk()?;
        let (piece, rest) = rest.split_at(rest.len().min(u16::from_be_bytes(len).into()));
        bytes = rest;
        Some(piece)
    })
}

/// Every form of the OTI, and a code's text.
pub(crate) fn oti(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let attribute =
        |name: &str| text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix('='));
    let standard = Scheme::ALL.iter().map(|&scheme| Oti::from_standard_bytes(scheme, bytes));
    let built = text
        .lines()
        .next()
        .and_then(|line| line.parse::<Code>().ok())
        .map(|code| Oti::builder(code, 7 * bytes.len() as u64).symbol_size(3).build());
    for oti in standard
        .chain([Oti::from_bytes(bytes), Oti::from_fdt_attributes(attribute)])
        .chain(built)
        .flatten()
    {
        assert_eq!(Oti::from_bytes(&oti.to_bytes()).as_ref(), Ok(&oti));
        assert_eq!(oti.code().to_string().parse().as_ref(), Ok(oti.code()));
        assert_eq!(oti.block_range(oti.blocks().saturating_sub(1)).end, oti.length());
        _ = (oti.to_standard_bytes(), oti.to_fdt_attributes(), oti.max_packet_size());
    }
}

fn pattern(len: usize) -> Vec<u8> {
    (0..len as u32).map(|i| (i.wrapping_mul(2_654_435_761) >> 24) as u8).collect()
}

/// An OTI, then commands of three bytes for a decoder of its first block.
pub(crate) fn block_intake(bytes: &[u8]) {
    let engine = engine();
    let mut pieces = pieces(bytes);
    let Some(params) =
        pieces.next().and_then(|oti| Oti::from_bytes(oti).ok()?.block(0).ok().cloned())
    else {
        return;
    };
    let Ok(params) = BlockParams::new(
        params.code(),
        params.source_symbols(),
        params.repair_symbols(),
        params.symbol_size().min(70),
    ) else {
        return;
    };
    let (Ok(mut encoder), Ok(mut decoder)) =
        (BlockEncoder::new(&engine, &params), BlockDecoder::new(&engine, &params))
    else {
        return;
    };
    let source = pattern(params.block_size());
    if encoder.load(&source).is_err() {
        return;
    }
    let commands = pieces.next().unwrap_or_default().as_chunks().0;
    let commands = &commands[..commands.len().min(300)];
    checked_block_intake(&engine, &encoder, commands);
    for &[command, high, low] in commands {
        let first = u32::from_be_bytes([command >> 6, 0, high, low]);
        match command % 16 {
            0 => assert!(decoder.decode().ok().is_none_or(|block| block == source)),
            1 => assert!(
                decoder.decode_layers().ok().is_none_or(|layers| source.starts_with(layers))
            ),
            2 => _ = decoder.peel(),
            3 => {
                _ = decoder.set_decoding(if low % 2 == 0 {
                    Decoding::Iterative
                } else {
                    Decoding::MaximumLikelihood
                })
            }
            4 => decoder.reset(),
            _ => {
                for esi in first..first + (1 << (command >> 4 & 3)) * u32::from(command % 4 + 1) {
                    let mut symbol = vec![0; params.symbol_size_of(esi).unwrap_or(1)];
                    let exists = encoder.symbol(esi, &mut symbol).is_ok();
                    let intake = if command % 16 < 8 {
                        decoder.push(esi, &symbol)
                    } else {
                        decoder.store(esi, &symbol)
                    };
                    assert!(exists || intake.is_err());
                }
            }
        }
    }
    for (esi, symbol) in (0..).zip(source.chunks(params.symbol_size())) {
        assert!(decoder.source_symbol(esi).is_none_or(|own| own == symbol));
    }
}

/// The same commands for a decoder that checks, with some symbols spoilt. Whatever it returns must
/// fit every symbol that it took, but for those that it names.
fn checked_block_intake(engine: &Engine, origin: &BlockEncoder, commands: &[[u8; 3]]) {
    let params = origin.params();
    let mut decoder = BlockDecoder::new(engine, params).unwrap();
    decoder.set_checking(true).unwrap();
    let mut taken = Vec::<(u32, Vec<u8>)>::new();
    let mut is_any_spoilt = false;
    for &[command, high, low] in commands {
        let first = u32::from_be_bytes([command >> 6, 0, high, low]);
        let outcome = match command % 16 {
            0 => decoder.correct().map(<[u8]>::to_vec),
            1 => decoder.decode().map(<[u8]>::to_vec),
            2 => {
                _ = decoder.peel();
                _ = decoder.decode_layers();
                continue;
            }
            4 => {
                decoder.reset();
                taken.clear();
                continue;
            }
            _ => {
                for esi in first..first + (1 << (command >> 4 & 3)) * u32::from(command % 4 + 1) {
                    let Ok(size) = params.symbol_size_of(esi) else { continue };
                    let mut symbol = vec![0; size];
                    origin.symbol(esi, &mut symbol).unwrap();
                    if esi % 32 == u32::from(command % 32) {
                        symbol[(esi as usize + usize::from(low)) % size] ^= command;
                        is_any_spoilt = true;
                    }
                    if decoder.store(esi, &symbol).is_ok() {
                        if command % 16 < 8 {
                            // It is a duplicate by now, so this only checks.
                            _ = decoder.push(esi, &symbol);
                        }
                        taken.push((esi, symbol));
                    }
                }
                continue;
            }
        };
        assert!(is_any_spoilt || !matches!(outcome, Err(fecund::Error::Contradiction { .. })));
        let mut result = BlockEncoder::new(engine, params).unwrap();
        if outcome.and_then(|block| result.load(&block)).is_ok() {
            let bad = decoder.bad_symbols();
            let differs = |(esi, symbol): &&(u32, Vec<u8>)| {
                let mut expected = vec![0; symbol.len()];
                result.symbol(*esi, &mut expected).unwrap();
                expected != *symbol
            };
            let at_odds = Vec::from_iter(taken.iter().filter(differs).map(|&(esi, _)| esi));
            assert!(at_odds.iter().all(|esi| bad.contains(esi)));
            assert!(is_any_spoilt || bad.is_empty());
        }
    }
}

/// An OTI, then packets: as they are, and as the IDs of true packets.
pub(crate) fn object_intake(bytes: &[u8]) {
    let engine = engine();
    let mut pieces = pieces(bytes);
    let Some(oti) = pieces.next().and_then(|oti| Oti::from_bytes(oti).ok()) else { return };
    let [Ok(mut any), Ok(mut honest), Ok(mut checker)] =
        [(); 3].map(|()| ObjectDecoder::new(&engine, &oti))
    else {
        return;
    };
    checker.set_checking(true).unwrap();
    let data = pattern(oti.length().min(1 << 14) as usize);
    let encoder =
        ObjectEncoder::new(&engine, &oti, &data).ok().filter(|_| oti.max_packet_size() < 1 << 16);
    for packet in pieces {
        _ = (any.push(packet), checker.push(packet));
        if let (Some(encoder), Ok(PayloadId { block, esi })) = (&encoder, oti.payload_id(packet)) {
            for packet in (esi..=u32::MAX)
                .take(packet.len().min(8))
                .filter_map(|esi| encoder.packet(PayloadId { block, esi }).ok())
            {
                assert!(matches!(
                    honest.store(&packet.without_padding().to_vec()),
                    Ok(_) | Err(fecund::Error::Limit { .. })
                ));
            }
        }
    }
    _ = (any.peel(0), any.decode(), any.status());
    _ = (checker.peel(0), checker.check(), checker.status());
    if checker.correct().is_ok() {
        assert!(checker.check().is_ok_and(|confirmed| confirmed >= oti.blocks().into()));
        assert_eq!(checker.finish().map(|object| object.len() as u64), Ok(oti.length()));
    }
    assert!(encoder.is_none() || honest.finish().ok().is_none_or(|object| object == data));
}

/// A packet file as it is, and as records whose checksums are made right.
pub(crate) fn packet_file(bytes: &[u8]) {
    let mut sealed = Vec::new();
    let mut pieces = pieces(bytes);
    while let (Some(description), Some(packet)) = (pieces.next(), pieces.next()) {
        let lengths = [
            &(description.len() as u16).to_be_bytes()[..],
            &(packet.len() as u32).to_be_bytes()[1..],
        ]
        .concat();
        let record = [&b"\xF3FEC\x01"[..], &lengths, description, packet].concat();
        sealed.extend(record.iter().chain(&crc32fast::hash(&record).to_be_bytes()));
    }
    let (first, second) = sealed.split_at(sealed.len() / 2);
    let mut output = Vec::new();
    if let Ok(report) = container::decode(&engine(), [&sealed[..], bytes], &mut output) {
        assert_eq!(
            report.segments.iter().map(|segment| segment.oti.length()).sum::<u64>(),
            output.len() as u64
        );
    }
    if let Ok(report) = container::inspect(&engine(), [second, first]) {
        assert!(report.longest_hole(&engine()).is_none() || report.blake3.is_some());
    }
    if let Ok(salvage) = container::salvage(&engine(), [&sealed[..]], std::io::sink()) {
        assert!(
            salvage
                .gaps
                .iter()
                .all(|gap| salvage.verified <= gap.start && gap.end <= salvage.length)
        );
    }
}

/// Packets, each after a byte that says its port and how much time has passed.
pub(crate) fn rtp_intake(bytes: &[u8]) {
    let mut window = rtp::Window::new(Duration::from_millis(40));
    window.packets = 256;
    window.max_packet_size = 64;
    let mut decoder = rtp::Decoder::new(&engine(), window).unwrap();
    let shape = bytes.last().copied().unwrap_or(0);
    let mut encoder = rtp::Encoder::new(
        &engine(),
        rtp::Matrix::new((1 + shape % 8).into(), (1 + shape / 8 % 8).into())
            .unwrap()
            .staggered(shape > 127),
    );
    let mut now = Duration::ZERO;
    let mut delivered = 0;
    for (&kind, packet) in pieces(bytes).filter_map(<[u8]>::split_first) {
        now += Duration::from_millis((kind >> 2).into());
        match kind % 4 {
            0 => _ = decoder.push_media(now, packet, |_| delivered += 1),
            1 => _ = decoder.push_fec(now, packet, |_| delivered += 1),
            2 => {
                _ = encoder
                    .push(packet, |_, fec| _ = decoder.push_fec(now, fec, |_| delivered += 1))
            }
            _ => decoder.poll(now, |_| delivered += 1),
        }
        decoder.poll(now, |_| delivered += 1);
        assert!(decoder.deadline().is_none_or(|deadline| deadline > now), "a relay would spin");
    }
    decoder.flush(|_| delivered += 1);
    assert_eq!(decoder.counters().received + decoder.counters().recovered, delivered);
}

/// As for [`rtp_intake`], with RaptorQ repair. The last byte chooses the format.
pub(crate) fn rtp_raptorq_intake(bytes: &[u8]) {
    _ = rtp::RaptorQFormat::from_sdp(&String::from_utf8_lossy(bytes));
    let shape = bytes.last().copied().unwrap_or(0);
    let mut format = rtp::RaptorQFormat::default();
    format.symbol_size = 16 >> (shape % 4);
    format.max_block_symbols = 300;
    format.is_padded = shape & 4 != 0;
    format.has_short_esis = shape & 8 != 0;
    let mut window = rtp::Window::new(Duration::from_millis(40));
    window.packets = 256;
    window.max_packet_size = 64;
    window.pacing = [rtp::Pacing::None, rtp::Pacing::CatchUp, rtp::Pacing::ConstantDelay]
        [usize::from(shape >> 4) % 3];
    let mut decoder = rtp::Decoder::raptorq(&engine(), window, format).unwrap();
    let mut encoder =
        rtp::RaptorQEncoder::new(&engine(), rtp::RaptorQBlocks::new(5, 3), format).unwrap();
    let mut selector = rtp::Selector::new(None);
    let mut wrapper = rtp::TsWrapper::new();
    let mut now = Duration::ZERO;
    let mut delivered = 0;
    for (&kind, packet) in pieces(bytes).filter_map(<[u8]>::split_first) {
        now += Duration::from_millis((kind >> 2).into());
        match kind % 4 {
            0 => _ = decoder.push_media(now, packet, |_| delivered += 1),
            1 => _ = decoder.push_fec(now, packet, |_| delivered += 1),
            2 => {
                _ = encoder.push(now, packet, |repair| {
                    _ = decoder.push_fec(now, repair, |_| delivered += 1)
                })
            }
            _ => {
                wrapper.push(now, packet, |wrapped| assert_eq!(wrapped[12], 0x47));
                _ = selector.push(now, packet, |_| {});
            }
        }
        decoder.poll(now, |_| delivered += 1);
        selector.poll(now, |_| {});
        for deadline in [decoder.deadline(), selector.deadline()].into_iter().flatten() {
            assert!(deadline > now, "a relay would spin");
        }
    }
    decoder.flush(|_| delivered += 1);
    assert_eq!(decoder.counters().received + decoder.counters().recovered, delivered);
}

/// Datagrams. Each is also tried as the XML of an FDT instance.
pub(crate) fn flute_intake(bytes: &[u8]) {
    let mut limits = flute::Limits::default();
    limits.fdt_bytes = 1 << 16;
    limits.open_objects = 3;
    limits.buffered_bytes = 1 << 16;
    limits.file_bytes = 1 << 20;
    limits.decompressed_bytes = 1 << 20;
    let mut receiver = flute::Receiver::new(&engine(), limits, || Ok(Cursor::new(Vec::new())));
    for datagram in pieces(bytes) {
        let size = (datagram.len() as u16).to_be_bytes();
        let header = [
            &[0x10, 0x10, 8, 0, 0, 0, 0, 0, 0, 1, 0, 0, 192, 0x20, 0, 0, 64, 4, 0, 0, 0, 0][..],
            &size,
            &[0, 0],
            &size,
            &[0, 0, 0, 1, 0, 0, 0, 0],
        ];
        _ = (receiver.push(datagram), receiver.push(&[&header.concat()[..], datagram].concat()));
    }
    receiver.flush();
    while let Some(delivery) = receiver.next_delivery() {
        assert!(delivery.path().ok().is_none_or(|path| {
            path.components().all(|part| matches!(part, std::path::Component::Normal(_)))
        }));
    }
    for file in receiver.pending().into_iter().take(4) {
        let missing = receiver.missing_ranges(&file);
        assert!(
            missing.iter().all(|range| !range.is_empty())
                && missing.is_sorted_by(|a, b| a.end <= b.start)
        );
        for piece in receiver.pieces_to_fetch(file.id).into_iter().take(4) {
            let length: u64 = piece.ranges().iter().map(|range| range.end - range.start).sum();
            _ = receiver.supply(&piece, &vec![7; length as usize]);
        }
        _ = receiver.supply_file(file.id, Cursor::new(bytes.into()));
    }
    _ = (receiver.next_delivery(), receiver.gaps(), receiver.is_complete());
}
