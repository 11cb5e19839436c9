//! RFC 6330, with the `raptorq` crate as the other implementation.

use fastrand::Rng;
use fecund::{
    BlockDecoder, BlockEncoder, BlockParams, Code, Engine, ObjectDecoder, ObjectEncoder, Oti,
    Repair, Scheme, Setting,
};
use raptorq::{EncodingPacket, ObjectTransmissionInformation as PeerOti};

use crate::common::{Sample, bytes, refusal};

fn peer_encoder(source: &[u8], size: usize) -> raptorq::SourceBlockEncoder {
    raptorq::SourceBlockEncoder::new(0, &PeerOti::new(0, size as u16, 0, 1, 1), source)
}

fn peer_repair(peer: &raptorq::SourceBlockEncoder, first: u32, count: u32) -> Vec<u8> {
    peer.repair_packets(first, count).iter().flat_map(EncodingPacket::data).copied().collect()
}

/// Encodes like the crate, and decodes the crate's repair. Half the values of K', by parity.
fn check_every_other_padded_size(parity: usize) {
    let mut sizes: Vec<_> = (1..=56_403).map(raptorq::extended_source_block_symbols).collect();
    sizes.dedup();
    assert_eq!(sizes.len(), 477);
    let engine = Engine::new();
    for k in sizes.into_iter().skip(parity).step_by(2) {
        let sample = Sample::new(&BlockParams::new(Scheme::RaptorQ, k, 44, 4).unwrap(), k.into());
        assert!(sample.repair == peer_repair(&peer_encoder(&sample.source, 4), 0, 44), "K' = {k}");
        assert!(sample.decodes(&mut sample.decoder(&engine, k.min(40)..sample.n())), "K' = {k}");
    }
}

#[test]
fn equals_the_crate_for_even_rows_of_table_2() {
    check_every_other_padded_size(0);
}

#[test]
fn equals_the_crate_for_odd_rows_of_table_2() {
    check_every_other_padded_size(1);
}

#[test]
fn blocks_that_share_a_padded_size_equal_the_crate_and_decode_its_repair() {
    let engine = Engine::new();
    let mut random = Rng::with_seed(2);
    // Every K of two small K', and both ends of three large ones, on one engine.
    for k in (27..=32).chain([1206, 1193, 1205, 5008, 4955, 5007]) {
        let source = bytes(k as usize * 70, k.into());
        let params = BlockParams::new(Scheme::RaptorQ, k, 0, 70).unwrap();
        let peer = peer_encoder(&source, 70);
        let encoder = BlockEncoder::new(&engine, &params).unwrap();
        for (lost, surplus) in [(1, 2), (k / 50, 2), (k / 10, 2), (k / 10, 30), (k / 2, 2), (k, k)]
        {
            let first = random.u32(..1 << 23);
            let count = lost + surplus;
            let expected = peer_repair(&peer, first, count);
            let mut repair = vec![0; count as usize * 70];
            encoder.encode(&source, k + first, &mut repair).unwrap();
            assert!(repair == expected, "K = {k}, {count} from {first}");

            let mut missing = random.choose_multiple(0..k, lost as usize);
            let mut block = source.clone();
            missing.sort_unstable();
            for &esi in &missing {
                block[esi as usize * 70..][..70].fill(0xEE);
            }
            let decoder = BlockDecoder::new(&engine, &params).unwrap();
            let esis = Vec::from_iter(k + first..k + first + count);
            decoder.decode_in_place(&mut block, &missing, &esis, &expected).unwrap();
            assert!(block == source, "K = {k}, {lost} lost");
        }
    }
}

#[test]
fn padded_blocks_equal_the_crate_at_any_esi() {
    let engine = Engine::new();
    let mut random = Rng::with_seed(1);
    for k in [1, 2, 9, 11, 100, 1000, 1200] {
        let source = bytes(k as usize * 7, 2);
        let params = BlockParams::new(Scheme::RaptorQ, k, 0, 7).unwrap();
        let peer = peer_encoder(&source, 7);
        let mut encoder = BlockEncoder::new(&engine, &params).unwrap();
        encoder.load(&source).unwrap();
        let mut decoder = BlockDecoder::new(&engine, &params).unwrap();
        for count in [1, 5, k + 4] {
            let last_start = (1 << 24) - k - count;
            for first in [0, 1, random.u32(..last_start), last_start] {
                let expected = peer_repair(&peer, first, count);
                let mut repair = vec![0; count as usize * 7];
                encoder.encode(&source, k + first, &mut repair).unwrap();
                assert!(repair == expected, "K = {k}, {count} from {first}");
                encoder.symbol(k + first + count - 1, &mut repair[..7]).unwrap();
                assert_eq!(repair[..7], expected[expected.len() - 7..]);
                if count > k {
                    decoder.reset();
                    (k + first..)
                        .zip(expected.chunks(7))
                        .for_each(|(esi, symbol)| _ = decoder.store(esi, symbol).unwrap());
                    assert!(decoder.decode() == Ok(&source));
                }
            }
        }
    }
}

#[test]
fn the_largest_symbols_equal_the_crate() {
    let sample = Sample::new(&BlockParams::new(Scheme::RaptorQ, 60, 64, 65_535).unwrap(), 3);
    assert!(sample.repair == peer_repair(&peer_encoder(&sample.source, 65_535), 0, 64));
    assert!(sample.decodes(&mut sample.decoder(&Engine::new(), 60..124)));
}

#[test]
fn the_largest_block_decodes_from_repair_alone() {
    let sample = Sample::new(&BlockParams::new(Scheme::RaptorQ, 56_403, 56_405, 20).unwrap(), 4);
    assert!(sample.decodes(&mut sample.decoder(&Engine::new(), sample.k()..sample.n())));
}

fn code(sub_blocks: u32, alignment: u32) -> Code {
    Code::new(Scheme::RaptorQ)
        .with(Setting::SubBlocks, sub_blocks)
        .unwrap()
        .with(Setting::Alignment, alignment)
        .unwrap()
}

#[test]
fn whole_objects_cross_decode_under_loss() {
    let mut random = Rng::with_seed(5);
    for (length, size, blocks, sub_blocks, alignment) in [
        (1_280_000, 1280, 3, 3, 8),
        (1_279_001, 1280, 255, 3, 8),
        (16_000, 16, 3, 1, 4),
        (15_999, 16, 255, 16, 1),
        (70_001, 1316, 2, 5, 4),
        (1, 8, 1, 2, 4),
    ] {
        let data = bytes(length, 6);
        let peer_oti = PeerOti::new(length as u64, size, blocks, sub_blocks, alignment);
        let choices = Oti::builder(code(sub_blocks.into(), alignment.into()), length as u64)
            .symbol_size(size.into());
        let oti = choices.blocks(blocks.into()).repair(Repair::ExpectedLoss(0.2)).build().unwrap();
        assert_eq!(oti.to_standard_bytes().unwrap(), peer_oti.serialize());

        let mut ours = fecund::encode(&oti, &data).unwrap();
        let mut theirs: Vec<_> = raptorq::Encoder::new(&data, peer_oti)
            .get_encoded_packets(oti.repair_packets())
            .iter()
            .map(EncodingPacket::serialize)
            .collect();
        ours.sort();
        theirs.sort();
        assert!(ours == theirs, "{oti:?}");

        for packets in [&mut ours, &mut theirs] {
            random.shuffle(packets);
            packets.retain(|_| random.f64() > 0.2);
        }
        let mut peer = raptorq::Decoder::new(peer_oti);
        assert!(
            ours.iter().find_map(|packet| peer.decode(EncodingPacket::deserialize(packet)))
                == Some(data.clone())
        );
        let received = Oti::from_standard_bytes(Scheme::RaptorQ, &peer_oti.serialize()).unwrap();
        assert!(fecund::decode(&received, theirs) == Ok(data));
    }
}

#[test]
fn parameters_are_derived_as_the_crate_derives_them() {
    for length in [1, 5000, 1_000_000, 10_500_000, 99_999_999, 3_000_000_000] {
        for size in [64, 512, 1280, 1403, 9000] {
            let peer = PeerOti::with_defaults(length, size);
            let code = Code::new(Scheme::RaptorQ).with(Setting::Alignment, 8).unwrap();
            match Oti::builder(code, length)
                .payload_size(size.into())
                .decoder_memory(10 << 20)
                .repair(Repair::Symbols(0))
                .build()
            {
                Ok(oti) => assert_eq!(
                    oti.to_standard_bytes().unwrap(),
                    peer.serialize(),
                    "{length}, {size}"
                ),
                Err(error) => assert!(length / u64::from(size) > 255 * 56_403, "{error}"),
            }
        }
    }
    assert!(
        refusal(Oti::builder(Scheme::RaptorQ, 1000).decoder_memory(100).build())
            .contains("decoder memory")
    );
}

#[test]
fn a_bad_oti_names_its_field() {
    let oti = |length: u64, size: u16, blocks: u8, sub_blocks: u16, alignment: u8| {
        let bytes = [
            &length.to_be_bytes()[3..],
            &[0],
            &size.to_be_bytes(),
            &[blocks],
            &sub_blocks.to_be_bytes(),
            &[alignment],
        ]
        .concat();
        Oti::from_standard_bytes(Scheme::RaptorQ, &bytes)
    };
    for (outcome, field) in [
        (oti(1000, 0, 1, 1, 4), "symbol size (T) is 0"),
        (oti(1000, 16, 0, 1, 4), "source blocks (Z) is 0"),
        (oti(1000, 16, 64, 1, 4), "source blocks (Z) is 64"),
        (oti(1000, 16, 1, 0, 4), "sub-blocks is 0"),
        (oti(1000, 16, 1, 5, 4), "sub-blocks (N) is 5, but must be from 1 to 4"),
        (oti(1000, 16, 1, 1, 0), "alignment is 0"),
        (oti(1000, 16, 1, 1, 3), "alignment (Al) is 3"),
        (oti(56_404, 1, 1, 1, 1), "source symbols (K) is 56404"),
        (
            oti((1 << 40) - 1, 65_535, 255, 1, 1),
            "transfer length (F) is 1099511627775, but must be from 0 to 942574504275",
        ),
        (Oti::from_standard_bytes(Scheme::RaptorQ, &[0; 11]), "OTI has 11 bytes"),
    ] {
        let message = refusal(outcome);
        assert!(message.contains(field), "{message}");
    }
    assert_eq!(oti(942_574_504_275, 65_535, 255, 1, 1).unwrap().blocks(), 255);
    assert_eq!(oti(0, 16, 1, 1, 4).unwrap().blocks(), 0);
}

#[test]
fn packets_hold_any_number_of_symbols() {
    let engine = Engine::new();
    let data = bytes(1000 * 24 - 100, 7);
    for sub_blocks in [1, 3] {
        let choices = |code| {
            Oti::builder(code, data.len() as u64)
                .symbol_size(24)
                .blocks(3)
                .repair(Repair::Symbols(100))
                .build()
                .unwrap()
        };
        let single = choices(code(sub_blocks, 4));
        let grouped = choices(code(sub_blocks, 4).with(Setting::Group, 7).unwrap());
        let singles = fecund::encode(&single, &data).unwrap();
        let mut encoder = ObjectEncoder::new(&engine, &grouped, &data).unwrap();
        // G is not in the OTI: a receiver learns it from each packet's length.
        let received =
            Oti::from_standard_bytes(Scheme::RaptorQ, &grouped.to_standard_bytes().unwrap())
                .unwrap();
        let mut decoder = ObjectDecoder::new(&engine, &received).unwrap();
        let mut shortened = 0;
        for (index, packet) in encoder.packets().unwrap().enumerate() {
            for (esi, symbol) in (packet.id().esi..).zip(packet.to_vec()[4..].chunks(24)) {
                let id = (packet.id().block << 24 | esi).to_be_bytes();
                assert!(singles.contains(&[&id[..], symbol].concat()));
            }
            shortened += packet.size() - packet.without_padding().size();
            if index % 7 != 0 {
                decoder.store(&packet.without_padding().to_vec()).unwrap();
            }
        }
        assert_eq!(shortened, 4);
        let k = grouped.block(0).unwrap().source_symbols();
        for esi in [k - 1, (1 << 24) - 1] {
            assert!(
                decoder.store(&[&esi.to_be_bytes()[..], &[0; 48]].concat()).is_err(),
                "a packet ran past ESI {esi}"
            );
        }
        assert!(decoder.finish() == Ok(data.clone()));
    }
}
