//! RaptorQ for a stream (RFC 6681 section 8, RFC 6682).

use ::raptorq::{ObjectTransmissionInformation, SourceBlockEncoder};
use fecund::Channel;
use fecund::rtp::{RaptorQBlocks, RaptorQFormat};

use super::*;

fn format(symbol_size: usize, padded_to: Option<u32>, has_short_esis: bool) -> RaptorQFormat {
    let mut format = RaptorQFormat::default();
    format.symbol_size = symbol_size;
    format.has_short_esis = has_short_esis;
    format.is_padded = padded_to.is_some();
    format.max_block_symbols = padded_to.unwrap_or(format.max_block_symbols);
    format
}

fn protect(blocks: RaptorQBlocks, format: RaptorQFormat, media: &Timed<Vec<u8>>) -> Timed<Wire> {
    relays::Scheme::RaptorQ(blocks, format).encode(&Engine::new(), media.clone(), Duration::MAX)
}

fn repairs(wire: &Timed<Wire>) -> Timed<Vec<u8>> {
    let repair = |(time, packet): &(_, Wire)| match packet {
        Wire::Fec(_, packet) => Some((*time, packet.clone())),
        Wire::Media(_) => None,
    };
    wire.iter().filter_map(repair).collect()
}

fn lossy(mut wire: Timed<Wire>, loss: f64, seed: u64) -> Timed<Wire> {
    let mut channel = Channel::independent(loss, seed).unwrap();
    wire.retain(|_| !channel.loses_next());
    wire
}

fn repair(format: RaptorQFormat, wire: &Timed<Wire>) -> (Timed<Vec<u8>>, Counters) {
    relay(Decoder::raptorq(&Engine::new(), Window::new(ms(1000)), format).unwrap(), wire)
}

#[test]
fn repair_packets_are_those_of_the_rfc_by_the_raptorq_crate() {
    for (size, padded_to, is_short) in
        [(256, None, false), (64, None, true), (64, Some(101), false), (216, Some(55), true)]
    {
        let media = live(0, 65_500, 60, 1);
        let repairs =
            repairs(&protect(RaptorQBlocks::new(20, 6), format(size, padded_to, is_short), &media));
        assert_eq!(repairs.len(), 18);
        for (block, repairs) in packets(&media).chunks(20).zip(packets(&repairs).chunks(6)) {
            let per_packet =
                (3 + block.iter().map(|packet| packet.len()).max().unwrap()).div_ceil(size);
            let mut source = Vec::new();
            for packet in block {
                let end = source.len() + per_packet * size;
                source
                    .extend([&[0][..], &(packet.len() as u16 - 12).to_be_bytes(), packet].concat());
                source.resize(end, 0);
            }
            let k = padded_to.map_or(20 * per_packet, |kmax| kmax as usize);
            source.resize(k * size, 0);
            let oti = ObjectTransmissionInformation::new(source.len() as u64, size as u16, 1, 1, 1);
            let symbols =
                SourceBlockEncoder::new(0, &oti, &source).repair_packets(0, 6 * per_packet as u32);
            for (index, (own, symbols)) in
                repairs.iter().zip(symbols.chunks(per_packet)).enumerate()
            {
                let esi = ((k + index * per_packet) as u32).to_be_bytes();
                let mut expected = [
                    &block[0][2..4],
                    &(20 * per_packet as u16).to_be_bytes(),
                    &esi[1 + usize::from(is_short)..],
                ]
                .concat();
                for symbol in symbols {
                    expected.extend(symbol.data());
                }
                assert!(own[12..] == expected, "T = {size}, packet {index}");
                assert_eq!(own[..2], [0x80, if index == 5 { 0x80 | 97 } else { 97 }]);
            }
        }
    }
}

#[test]
fn blocks_of_200_with_40_percent_repair_cross_15_percent_loss_whole() {
    let mut media = live(0, 60_000, 20_000, 1);
    let mut random = Rng::with_seed(1);
    for (_, packet) in &mut media {
        packet.extend(bytes(random.usize(..1100), random.u64(..)));
    }
    let usual = RaptorQFormat::default();
    for format in [
        usual,
        format(512, None, true),
        format(1408, Some(usual.with_room_for(200).max_block_symbols), false),
    ] {
        let (output, counters) =
            repair(format, &lossy(protect(RaptorQBlocks::new(200, 80), format, &media), 0.15, 1));
        assert!(packets(&output) == packets(&media) && counters.recovered > 2800, "{counters:?}");
    }
}

#[test]
fn a_decoder_follows_any_block_size_through_reordering_and_duplicates() {
    let media = live(0, 65_000, 3000, 1);
    let format = format(256, None, false);
    let mut random = Rng::with_seed(2);
    for size in [1, 2, 7, 50, 399, 3000] {
        let mut wire =
            lossy(protect(RaptorQBlocks::new(size, 6 + size / 2), format, &media), 0.1, 3);
        wire.extend(wire.clone().into_iter().step_by(9));
        wire.iter_mut()
            .skip(1)
            .for_each(|(time, _)| *time += Duration::from_micros(random.u64(1..15_000)));
        let (output, counters) = repair(format, &merged([wire]));
        assert!(
            packets(&output) == packets(&media) && counters.malformed == 0,
            "{size}: {counters:?}"
        );
    }
}

#[test]
fn a_slow_block_closes_on_time_and_repair_is_spread_out() {
    let mut slow = live(0, 0, 30, 1);
    let format = RaptorQFormat::default();
    for (time, _) in &mut slow {
        *time *= 45;
    }
    let first = &repairs(&protect(RaptorQBlocks::new(200, 80), format, &slow))[0];
    assert_eq!((first.0, number(&first.1[14..])), (ms(400), 9));

    let repairs = repairs(&protect(RaptorQBlocks::new(200, 80), format, &live(0, 0, 1000, 1)));
    assert!(repairs.len() == 400 && repairs.windows(2).all(|pair| pair[1].0 >= pair[0].0 + ms(2)));
}

#[test]
fn gaps_and_restarts_in_the_input_are_protected_on_both_sides() {
    let mut media = [live(0, 0, 1030, 1), live(1030, 5000, 1000, 2)].concat();
    let format = format(256, None, false);
    media.drain(310..313);
    let mut wire = protect(RaptorQBlocks::new(100, 30), format, &media);
    wire.retain(|(_, own)| {
        [305, 320, 900, 1400].iter().all(|&index| *own != Wire::Media(media[index].1.clone()))
    });
    let (output, counters) = repair(format, &wire);
    assert!(packets(&output) == packets(&media), "{counters:?}");
}

#[test]
fn ends_that_disagree_on_the_format_pass_on_no_wrong_packet() {
    let media = live(0, 0, 3000, 1);
    let formats = [
        format(256, None, false),
        format(256, Some(55), false),
        format(256, Some(60), false),
        format(256, None, true),
        format(128, None, false),
    ];
    for (sent, assumed) in
        formats.iter().flat_map(|sent| formats.iter().map(move |assumed| (*sent, *assumed)))
    {
        let (output, counters) =
            repair(assumed, &lossy(protect(RaptorQBlocks::new(45, 30), sent, &media), 0.05, 4));
        assert!(
            output.iter().all(|(_, own)| *own == media[number(&own[2..])].1),
            "{sent:?} as {assumed:?}"
        );
        assert!(if sent == assumed { output.len() == 3000 } else { counters.malformed > 0 });
    }
}

#[test]
fn a_session_description_gives_the_format() {
    for format in [RaptorQFormat::default(), format(64, Some(101), true)] {
        assert_eq!(RaptorQFormat::from_sdp(&format.to_sdp(ms(200)).join("\r\n")), Ok(format));
    }
    let line = "v=0\na=fmtp:110 raptor-scheme-id=6; Kmax=8192; T=128; P=A; repair-window=200000\n";
    let read = RaptorQFormat::from_sdp(line).unwrap();
    assert_eq!((read.symbol_size, read.max_block_symbols, read.has_short_esis), (128, 8192, true));
    for (good, bad, named) in [
        ("id=6", "id=1", "raptor-scheme-id"),
        ("T=128", "T=0", "(T)"),
        ("Kmax=8192;", "", "Kmax"),
        ("fmtp", "x", "fmtp"),
    ] {
        assert!(
            RaptorQFormat::from_sdp(&line.replace(good, bad))
                .unwrap_err()
                .to_string()
                .contains(named)
        );
    }
}

const SDP: &str = "v=0\nt=0 0\na=group:FEC-FR S1 R1\na=group:FEC-FR S2 R1b R2\n\
    m=audio 4000 RTP/AVP 0\na=fec-source-flow: id=3\na=mid:S1\n\
    m=video 5000 RTP/AVP 33\na=fec-source-flow: id=1\na=mid:S2\n\
    m=application 4002 RTP/AVP 96\na=fmtp:96 raptor-scheme-id=5; Kmax=101; T=64; repair-window=9\na=mid:R1\n\
    m=application 5002 RTP/AVP 97\n\
    a=fmtp:97 raptor-scheme-id=6; Kmax=200; T=256; P=B; repair-window=200000\na=mid:R2\n";

#[test]
fn the_raptorq_flow_and_its_source_are_found_however_the_description_is_saved() {
    let mut expected = format(256, None, false);
    expected.max_block_symbols = 200;
    expected.flow_id = 1;
    for text in [
        SDP.into(),
        SDP.replace('\n', "\r\n"),
        SDP.replace('\n', "\r"),
        SDP.replace('\n', " \t\n\n  "),
        SDP.replace("; ", ";\n        "),
        SDP.replace("; ", ";"),
        SDP.replace(' ', "\u{A0}"),
        SDP.replace('=', " = "),
        SDP.replace("id=", "id=00"),
        SDP.to_uppercase(),
        format!("\u{FEFF}{}", SDP.trim_end()),
    ] {
        assert_eq!(RaptorQFormat::from_sdp(&text), Ok(expected), "{text:?}");
    }
    for (good, bad, named) in [
        ("id=1", "id=256", "fec-source-flow"),
        ("P=B", "P=C", "A or B"),
        ("T=256", "T=1,408", "T is"),
    ] {
        let error = RaptorQFormat::from_sdp(&SDP.replace(good, bad)).unwrap_err();
        assert!(error.to_string().contains(named), "{error}");
    }
}

#[test]
fn a_block_names_its_flow_and_another_repair_flow_on_the_port_does_no_harm() {
    let media = live(0, 0, 500, 1);
    let format = RaptorQFormat::from_sdp(SDP).unwrap();
    let wire = protect(RaptorQBlocks::new(1, 1), format, &media);
    let mut source =
        [&[1][..], &(media[0].1.len() as u16 - 12).to_be_bytes(), &media[0].1].concat();
    source.resize(256, 0);
    let oti = ObjectTransmissionInformation::new(256, 256, 1, 1, 1);
    let symbol = &SourceBlockEncoder::new(0, &oti, &source).repair_packets(0, 1)[0];
    assert!(repairs(&wire)[0].1[19..] == *symbol.data());

    let wire = lossy(protect(RaptorQBlocks::new(50, 20), format, &media), 0.1, 1);
    let of_another_scheme = repairs(&wire).into_iter().map(|(time, mut packet)| {
        packet[1] = 96;
        packet[19..].reverse();
        (time, Wire::repair(&packet))
    });
    let (output, counters) = repair(format, &merged([of_another_scheme.collect(), wire]));
    assert!(packets(&output) == packets(&media) && counters.recovered > 30, "{counters:?}");
}

#[test]
fn the_repair_may_change_while_the_stream_runs() {
    let media = live(0, 0, 900, 1);
    let format = format(256, None, false);
    let blocks = RaptorQBlocks::new(100, 5);
    let mut encoder = fecund::rtp::RaptorQEncoder::new(&Engine::new(), blocks, format).unwrap();
    let mut wire = Vec::new();
    for (index, (now, packet)) in media.iter().enumerate() {
        match index {
            150 => assert!(encoder.set_blocks(RaptorQBlocks::new(0, 5)).is_err()),
            250 => encoder.set_blocks(RaptorQBlocks::new(100, 40)).unwrap(),
            659 => encoder.set_blocks(RaptorQBlocks::new(20, 4)).unwrap(),
            _ => {}
        }
        if !(210..245).contains(&index) && !(620..630).contains(&index) {
            wire.push((*now, Wire::Media(packet.clone())));
        }
        encoder.push(*now, packet, |repair| wire.push((*now, Wire::repair(repair)))).unwrap();
    }
    encoder.flush(|repair| wire.push((ms(900), Wire::repair(repair)))).unwrap();
    assert_eq!(repairs(&wire).len(), 2 * 5 + 4 * 40 + 300 / 5);
    assert!(packets(&repair(format, &wire).0) == packets(&media));
}
