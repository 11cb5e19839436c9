//! What holds for the object coders of every scheme.

use fastrand::Rng;
use fecund::{
    Channel, Code, Engine, Error, Intake, ObjectDecoder, ObjectEncoder, Oti, PayloadId, Repair,
    Scheme, Setting,
};

use crate::common::{RankOracle, bytes, codes, fixed_source_symbols, refusal};

/// An object of several blocks, the last with a short symbol.
pub(crate) fn several_blocks(code: &Code) -> (Oti, Vec<u8>) {
    let k = fixed_source_symbols(code).unwrap_or(40);
    let data = bytes((5 * k as usize - 2) * 24 - 7, 1);
    (Oti::builder(code, data.len() as u64).symbol_size(24).block_symbols(k).build().unwrap(), data)
}

#[test]
fn objects_of_awkward_lengths_survive_losing_their_first_packet() {
    for code in codes() {
        for length in [0, 1, 2, 63, 64, 65, 128, 129, 192, 5000, 100_001] {
            let data = bytes(length, 2);
            let choices = Oti::builder(&code, length as u64);
            for choices in
                [choices.clone().symbol_size(64), choices.clone().payload_size(64), choices]
            {
                let oti = choices.build().unwrap();
                let packets = fecund::encode(&oti, &data).unwrap();
                assert_eq!(packets.is_empty(), length == 0);
                assert!(packets.iter().all(|packet| packet.len() <= oti.max_packet_size()));
                let received = Oti::from_bytes(&oti.to_bytes()).unwrap();
                assert_eq!(received, oti);
                assert!(
                    fecund::decode(&received, packets.iter().skip(1)) == Ok(data.clone()),
                    "{oti:?}"
                );
            }
        }
    }
}

#[test]
fn any_packet_size_gives_parameters_or_an_error() {
    let data = bytes(3000, 3);
    for (code, size) in codes().iter().flat_map(|code| (0..=64).map(move |size| (code, size))) {
        match Oti::builder(code, 3000).payload_size(size).build() {
            Ok(oti) => {
                assert!(oti.max_packet_size() <= size + 6, "{oti:?}");
                assert!(
                    fecund::decode(&oti, fecund::encode(&oti, &data).unwrap().iter().skip(1))
                        == Ok(data.clone()),
                    "{oti:?}"
                );
            }
            Err(error) => assert!(
                size < 16 && error.to_string().contains("packet size"),
                "{code}, {size}: {error}"
            ),
        }
    }
}

#[test]
fn a_bad_packet_is_refused_and_the_decoder_still_finishes() {
    for code in codes() {
        let (oti, data) = several_blocks(&code);
        let packets = fecund::encode(&oti, &data).unwrap();
        let mut decoder = ObjectDecoder::new(&Engine::new(), &oti).unwrap();
        let first = &packets[0];
        let last = packets.last().unwrap();
        for good in [first, last] {
            for len in (0..=7).chain([good.len() - 1]) {
                assert!(
                    refusal(decoder.push(&good[..len])).contains("packet has"),
                    "{code}, {len}"
                );
            }
            assert!(
                refusal(decoder.push(&[good, &[0][..]].concat())).contains("packet has"),
                "{code}"
            );
        }
        assert!(
            refusal(decoder.push(&[&[0xFF], &first[1..]].concat())).contains("source block number")
        );
        if oti.block(0).unwrap().layers()[0].repair.end < 1 << 16 {
            let mut past_the_end = last.clone();
            let id_size = last.len()
                - oti.symbols_per_packet() as usize * oti.block(0).unwrap().repair_symbol_size();
            let width = if code.scheme().max_source_symbols() <= 256 { 1 } else { 2 };
            past_the_end[id_size - width..id_size].fill(0xFF);
            assert!(refusal(decoder.push(&past_the_end)).contains("ESI"), "{code}");
        }
        assert_eq!(decoder.memory(), 0);
        packets[1..].iter().for_each(|packet| _ = decoder.push(packet).unwrap());
        assert!(decoder.finish() == Ok(data), "{code}");
    }
}

#[test]
fn a_block_that_never_completes_holds_up_no_other() {
    for code in codes() {
        let (oti, data) = several_blocks(&code);
        let mut decoder = ObjectDecoder::new(&Engine::new(), &oti).unwrap();
        let mut delivered = vec![];
        let mut held_back = vec![];
        for packet in fecund::encode(&oti, &data).unwrap() {
            let PayloadId { block, esi } = oti.payload_id(&packet).unwrap();
            if block == 1 && esi > 0 {
                held_back.push(packet);
            } else if decoder.push(&packet).unwrap() == Intake::Complete {
                let range = oti.block_range(block);
                assert!(
                    decoder.block(block) == Some(&data[range.start as usize..range.end as usize])
                );
                decoder.release(block);
                delivered.push(block);
            }
        }
        delivered.sort();
        assert_eq!(delivered, [0, 2, 3, 4], "{code}");
        let lacking = oti.block(1).unwrap().source_symbols() - oti.symbols_per_packet();
        assert!(
            matches!(decoder.decode(), Err(Error::NotEnough { lacking: all, .. }) if all == u64::from(lacking))
        );
        let open: Vec<_> = decoder
            .status()
            .into_iter()
            .filter(|run| !run.complete)
            .map(|run| (run.blocks, run.lacking))
            .collect();
        assert_eq!(open, [(1..2, lacking)]);
        assert_eq!(decoder.open_block(1).unwrap().missing().count() as u32, lacking);

        for packet in &held_back {
            decoder.push(packet).unwrap();
        }
        assert!(decoder.is_complete());
        assert!(refusal(decoder.finish()).contains("released"));
    }
}

#[test]
fn every_way_to_a_packet_gives_the_same_bytes() {
    let engine = Engine::new();
    for code in codes() {
        let (oti, data) = several_blocks(&code);
        let packets = fecund::encode(&oti, &data).unwrap();
        let blocks: Vec<_> =
            packets[..5].iter().map(|packet| oti.payload_id(packet).unwrap().block).collect();
        assert_eq!(blocks, [0, 1, 2, 3, 4], "blocks are interleaved");

        let mut encoder = ObjectEncoder::new(&engine, &oti, &data).unwrap();
        let mut buffer = vec![0; oti.max_packet_size()];
        for packet in &packets {
            let len = encoder
                .packet(oti.payload_id(packet).unwrap())
                .unwrap()
                .write_to(&mut buffer)
                .unwrap();
            assert_eq!(buffer[..len], packet[..], "{code}");
        }
        assert!(
            refusal(encoder.packet(PayloadId { block: 0, esi: 0 }).unwrap().write_to(&mut [0; 5]))
                .contains("packet buffer")
        );
        assert!(refusal(encoder.packet(PayloadId { block: 5, esi: 0 })).contains("block number"));

        let mut piecewise: Vec<_> =
            encoder.source_packets().map(|packet| packet.to_vec()).collect();
        for numbers in [0..1, 1..3, 3..oti.repair_packets()] {
            piecewise
                .extend(encoder.repair_packets(numbers).unwrap().map(|packet| packet.to_vec()));
        }
        assert!(piecewise == packets, "{code}");

        let part = &data[oti.block_range(3).start as usize..];
        let mut encoder = ObjectEncoder::for_blocks(&engine, &oti, 3..5, part).unwrap();
        let own = packets.iter().filter(|packet| oti.payload_id(packet).unwrap().block >= 3);
        assert!(
            encoder.packets().unwrap().map(|packet| packet.to_vec()).eq(own.cloned()),
            "{code}"
        );
        assert!(
            refusal(ObjectEncoder::for_blocks(&engine, &oti, 2..5, part)).contains("object has")
        );
    }
}

#[test]
fn the_last_symbols_padding_may_be_left_out() {
    for code in codes() {
        let (oti, data) = several_blocks(&code);
        let encoder = ObjectEncoder::new(&Engine::new(), &oti, &data).unwrap();
        let packets: Vec<_> =
            encoder.source_packets().map(|packet| packet.without_padding().to_vec()).collect();
        if oti.symbols_per_packet() == 1 {
            assert_eq!(
                packets.iter().filter(|packet| packet.len() == packets[0].len() - 7).count(),
                1
            );
        }
        assert!(fecund::decode(&oti, packets) == Ok(data), "{code}");
    }
}

#[test]
fn a_mangled_oti_is_an_error_or_a_working_one() {
    let mut random = Rng::with_seed(4);
    let mut accepted = 0;
    for code in codes() {
        let good = several_blocks(&code).0.to_bytes();
        for _ in 0..3000 {
            let mut mangled = good.clone();
            let at = random.usize(..mangled.len());
            match random.u8(..3) {
                0 => mangled[at] = random.u8(..),
                1 => mangled.insert(at, random.u8(..)),
                _ => mangled.truncate(at),
            }
            if let Ok(oti) = Oti::from_bytes(&mangled) {
                accepted += 1;
                assert_eq!(Oti::from_bytes(&oti.to_bytes()).as_ref(), Ok(&oti));
                assert_eq!(oti.block_range(oti.blocks().saturating_sub(1)).end, oti.length());
            }
        }
    }
    assert!(accepted > 100);
}

/// The chance that fewer than `needed` of `sent` packets arrive, summed term by term.
fn chance_of_fewer(needed: u32, sent: u32, loss: f64) -> f64 {
    let ln_choose =
        |m: u32| (0..m).map(|i| (f64::from(sent - i) / f64::from(i + 1)).ln()).sum::<f64>();
    let term = |m: u32| {
        (ln_choose(m) + f64::from(m) * (1.0 - loss).ln() + f64::from(sent - m) * loss.ln()).exp()
    };
    (0..needed).map(term).sum()
}

#[test]
fn expected_loss_meets_one_in_a_million_with_little_to_spare() {
    for (k, blocks, loss) in
        [(1, 1, 0.1), (10, 1, 0.5), (100, 200, 0.1), (1000, 3, 0.01), (2000, 50, 0.3)]
    {
        let choices =
            Oti::builder(Scheme::RaptorQ, u64::from(k * blocks)).symbol_size(1).block_symbols(k);
        let sent = k + choices
            .repair(Repair::ExpectedLoss(loss))
            .build()
            .unwrap()
            .block(0)
            .unwrap()
            .repair_symbols();
        // RFC 6330 section 5.8: 1 in 100 fails with K symbols, and 100 times fewer with each of two more.
        let failure = |sent| {
            let at_most = |surplus: u32| chance_of_fewer(k + surplus, sent, loss);
            f64::from(blocks)
                * (at_most(0)
                    + 1e-2 * (at_most(1) - at_most(0))
                    + 1e-4 * (at_most(2) - at_most(1))
                    + 1e-6 * (at_most(3) - at_most(2)))
        };
        assert!(failure(sent) < 1e-6 && failure(sent - 2) > 1e-6, "K = {k}: {sent} sent");
    }
    for loss in [1.0, -0.1, f64::NAN] {
        assert!(
            refusal(Oti::builder(Scheme::RaptorQ, 10).repair(Repair::ExpectedLoss(loss)).build())
                .contains("expected loss")
        );
    }
}

#[test]
fn a_channel_loses_its_share_in_bursts_of_the_given_length() {
    for (mut channel, burst) in [
        (Channel::independent(0.2, 1).unwrap(), 1.25),
        (Channel::bursty(0.2, 8.0, 1).unwrap(), 8.0),
    ] {
        let fates: Vec<_> = (0..400_000).map(|_| channel.loses_next()).collect();
        let lost = fates.iter().filter(|&&lost| lost).count() as f64;
        let bursts = fates.windows(2).filter(|pair| pair == &[false, true]).count() as f64;
        assert!(
            (lost / 400_000.0 - 0.2).abs() < 0.01 && (lost / bursts / burst - 1.0).abs() < 0.05,
            "{lost} in {bursts}"
        );
    }
    assert!(refusal(Channel::bursty(0.9, 2.0, 1)).contains("mean burst"));
    assert!(refusal(Channel::independent(1.5, 1)).contains("loss"));
}

#[test]
fn choices_that_the_standard_oti_cannot_tell_are_refused() {
    let choices = Oti::builder(Scheme::RsVandermonde, 1000).repair(Repair::Symbols(1));
    let even = choices.clone().symbol_size(100).blocks(5).build().unwrap();
    assert!(even.to_standard_bytes().is_ok() && even.to_fdt_attributes().is_ok());
    for choices in [choices.clone().symbol_size(100).blocks(6), choices.symbol_size(70_000)] {
        let oti = choices.build().unwrap();
        assert!(oti.to_standard_bytes().is_err() && oti.to_fdt_attributes().is_err(), "{oti:?}");
    }
}

#[test]
fn contradictory_and_empty_requests_are_errors() {
    let choices = Oti::builder(Scheme::RaptorQ, 1000);
    assert!(choices.clone().block_symbols(0).decoder_memory(1 << 20).piece_length(1000).is_err());
    let encoder =
        ObjectEncoder::for_blocks(&Engine::new(), &choices.build().unwrap(), 0..0, [0; 0]).unwrap();
    assert!(encoder.packet(fecund::PayloadId { block: 0, esi: 0 }).is_err());
}

#[test]
fn a_sender_never_chooses_repair_that_makes_up_for_only_one_loss() {
    let sparse = [
        "ldpc-staircase",
        "ldpc-triangle n1=7",
        "gldpc",
        "gldpc distribution=1,1",
        "ff-ldgm n1=7",
        "ff-ldgm n1=7 layers=9,31",
    ];
    for code in sparse.map(|text| text.parse::<Code>().unwrap()) {
        let n1 = code.get(Setting::N1).unwrap();
        let wishes = [Repair::Symbols(1), Repair::Ratio(0.01), Repair::ExpectedLoss(1e-9)];
        for (symbols, repair) in (2..=81).flat_map(|symbols| wishes.map(|wish| (symbols, wish))) {
            let choices = Oti::builder(&code, symbols).symbol_size(1).block_symbols(40);
            let Ok(oti) = choices.repair(repair).build() else { continue };
            for params in (0..oti.blocks()).map(|block| oti.block(block).unwrap()) {
                assert!(!params.is_degenerate(), "{params:?}");
                assert!(params.source_symbols() == 1 || params.repair_symbols() > n1, "{params:?}");
            }
        }
    }
}

#[test]
fn a_block_is_degenerate_exactly_when_no_two_losses_are_repaired() {
    for text in
        ["ldpc-staircase", "ldpc-triangle n1=7", "gldpc", "gldpc base-repair=5", "ff-ldgm n1=7"]
    {
        let code: Code = text.parse().unwrap();
        let n1 = code.get(Setting::N1).unwrap();
        for p in [n1, n1 + 1] {
            let choices = Oti::builder(&code, 12).symbol_size(1).repair(Repair::Symbols(p));
            let params = choices.build().unwrap().block(0).unwrap().clone();
            let oracle = RankOracle::new(&params);
            let without = |lost: u32| Vec::from_iter((1..12 + p).filter(|&esi| esi != lost));
            let repairs_two = (1..12).any(|lost| oracle.is_full_rank(&without(lost)));
            assert_eq!(
                (params.repair_symbols(), params.is_degenerate()),
                (p, !repairs_two),
                "{code}"
            );
            assert_eq!(repairs_two, p > n1, "{code}");
        }
    }
}

#[test]
fn a_small_object_gets_small_packets_by_default() {
    for &scheme in Scheme::ALL {
        for (length, most) in [(1, 6000), (10, 6000), (1000, 20_000)] {
            let oti = Oti::builder(scheme, length).build().unwrap();
            let data = bytes(length as usize, 1);
            let packets = fecund::encode(&oti, &data).unwrap();
            assert!(packets.concat().len() <= most, "{oti:?}: {}", packets.concat().len());
            assert_eq!(fecund::decode(&oti, &packets[1..]), Ok(data));
        }
    }
    let packets = fecund::encode(&Oti::builder(Scheme::RaptorQ, 10).build().unwrap(), &[0; 10]);
    assert_eq!(packets.unwrap().concat().len(), 7 * (4 + 64));
    let size = |code: &str, length| {
        Oti::builder(code.parse::<Code>().unwrap(), length).build().unwrap().symbol_size()
    };
    assert_eq!([10, 10_000, 41_000].map(|length| size("raptorq", length)), [64, 320, 1280]);
    for code in ["raptorq sub-blocks=100", "raptorq alignment=128", "raptorq-la layers=1,2"] {
        assert_eq!(size(code, 10), 1280, "{code}");
    }
}

#[test]
fn a_decoder_says_how_many_symbols_it_lacks_and_which() {
    let choices = Oti::builder(Scheme::RsCauchy, 12).symbol_size(1).block_symbols(4);
    let oti = choices.repair(Repair::Symbols(1)).build().unwrap();
    let mut decoder = ObjectDecoder::new(&Engine::new(), &oti).unwrap();
    for packet in fecund::encode(&oti, b"twelve bytes").unwrap() {
        let PayloadId { block, esi } = oti.payload_id(&packet).unwrap();
        if block == 0 || (block == 1 && esi % 2 == 0) {
            decoder.push(&packet).unwrap();
        }
    }
    assert_eq!(decoder.lacking(), 1 + 4);
    assert_eq!(
        [0, 1, 2].map(|block| decoder.missing(block).unwrap()),
        [vec![], vec![1, 3], vec![0, 1, 2, 3]]
    );
    assert!(decoder.missing(3).is_err());
}

#[test]
fn an_impossible_loss_is_quoted_as_a_percentage() {
    let shown = [(10.0, "1000%"), (-0.005, "-0.5%"), (1.0, "100%"), (f64::NAN, "not a number")];
    for (loss, words) in shown {
        let error = Oti::builder(Scheme::RaptorQ, 9).repair(Repair::ExpectedLoss(loss)).build();
        assert!(error.unwrap_err().to_string().contains(&format!("is {words}, but")), "{loss}");
    }
}

#[test]
fn repair_on_demand_that_would_take_too_much_memory_is_refused() {
    let engine = Engine::new();
    let data = vec![0; 240_000];
    for scheme in [Scheme::LdpcStaircase, Scheme::LdpcTriangle] {
        let choices = Oti::builder(scheme, 240_000).symbol_size(60_000);
        let oti = choices.repair(Repair::Symbols(100_000)).build().unwrap();
        let encoder = ObjectEncoder::new(&engine, &oti, &data).unwrap();
        let refusal = encoder.packet((0, 4).into()).map(drop);
        assert!(matches!(refusal, Err(fecund::Error::Limit { limit: "memory", .. })), "{scheme}");
    }
}

#[test]
fn many_packets_are_stored_and_finished_into_a_buffer() {
    let data = bytes(10_001, 9);
    let oti = Oti::builder(Scheme::RaptorQ, 10_001).symbol_size(64).blocks(3).build().unwrap();
    let mut packets = fecund::encode(&oti, &data).unwrap();
    packets[0].pop();
    packets[1].clear();
    let mut decoder = ObjectDecoder::new(&Engine::new(), &oti).unwrap();
    let mut buffer = vec![0xEE; 10_003];
    assert_eq!(decoder.store_all(&packets[..50]), Ok(2));
    assert!(refusal(decoder.finish_into(&mut buffer)).contains("not enough"));
    assert_eq!(decoder.store_all(&packets[50..]), Ok(0));
    assert!(refusal(decoder.finish_into(&mut buffer[..10_000])).contains("must have 10001"));
    assert_eq!(buffer, [0xEE; 10_003]);
    decoder.finish_into(&mut buffer).unwrap();
    assert_eq!(buffer, [&data[..], &[0xEE; 2]].concat());
    decoder.release(1);
    assert!(refusal(decoder.finish_into(&mut buffer)).contains("released"));

    let mut limits = fecund::Limits::default();
    assert_eq!(refusal(limits.set("memroy", 1)), "limit \"memroy\" is unknown");
    limits.set("memory", 5000).unwrap();
    let mut decoder = ObjectDecoder::new(&Engine::new().with_limits(limits), &oti).unwrap();
    assert!(refusal(decoder.store_all(&packets)).contains("memory limit is 5000"));
}
