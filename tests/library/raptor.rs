//! RFC 5053, with the `raptor-code` crate as the other implementation.

use fastrand::Rng;
use fecund::simulate::Simulation;
use fecund::{
    BlockDecoder, BlockEncoder, BlockParams, Engine, ObjectDecoder, Oti, Repair, Scheme, Setting,
};
use raptor_code::{SourceBlockDecoder, SourceBlockEncoder};

use crate::common::{Sample, bytes, code, refusal};

fn params(k: u32, repair: u32, size: usize) -> BlockParams {
    BlockParams::new(Scheme::Raptor, k, repair, size).unwrap()
}

fn peer_symbols(source: &[u8], k: u32, esis: impl Iterator<Item = u32>) -> Vec<u8> {
    let mut peer = SourceBlockEncoder::new(source, k as usize).unwrap();
    esis.flat_map(|esi| peer.fountain(esi)).collect()
}

#[test]
fn repair_equals_the_crates_at_any_esi() {
    let engine = Engine::new();
    let mut random = Rng::with_seed(1);
    // The larger sizes are on both sides of a step in H.
    for k in (4..=260).chain([432, 433, 870, 871, 1000, 1101, 1637, 1638, 3307, 3308]) {
        let source = bytes(k as usize * 3, k.into());
        let encoder = BlockEncoder::new(&engine, &params(k, 0, 3)).unwrap();
        let runs = [(k, 3), (random.u32(k..60_000), k), (65_500, 36)];
        let mut ours = Vec::new();
        for (first, count) in runs {
            let mut repair = vec![0; count as usize * 3];
            encoder.encode(&source, first, &mut repair).unwrap();
            ours.extend(repair);
        }
        let esis = runs.into_iter().flat_map(|(first, count)| first..first + count);
        assert!(ours == peer_symbols(&source, k, esis), "K = {k}");
        assert!(encoder.encode(&source, 65_536, &mut [0; 3]).is_err());
    }
}

/// A wrong systematic index, S or H would leave nearly any block's equations singular.
#[test]
fn every_block_size_has_a_code() {
    let engine = Engine::new().with_cache_bytes(0);
    let check = |parity: u32| {
        for k in (1 + parity..=8192).step_by(2) {
            let source = bytes(k as usize, k.into());
            let mut last = [0];
            let mut encoder = BlockEncoder::new(&engine, &params(k, 0, 1)).unwrap();
            encoder.load(&source).unwrap();
            encoder.symbol(k - 1, &mut last).unwrap();
            assert_eq!(last[0], source[k as usize - 1], "K = {k}");
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| check(0));
        check(1);
    });
    assert!(refusal(BlockParams::new(Scheme::Raptor, 8193, 0, 1)).contains("from 1 to 8192"));
}

#[test]
fn both_decoders_finish_on_the_same_symbol() {
    let engine = Engine::new();
    let mut random = Rng::with_seed(2);
    for (k, trials) in [(4, 200), (19, 200), (100, 50), (1024, 6)] {
        let source = bytes(k as usize * 5, 3);
        let symbols = peer_symbols(&source, k, 0..2 * k + 60);
        let sample = Sample::new(&params(k, k + 60, 5), 3);
        let mut ours = BlockDecoder::new(&engine, &sample.params).unwrap();
        for trial in 0..trials {
            // Every other trial loses few source symbols, which other strategies recover.
            let mut esis = Vec::from_iter(0..sample.n());
            random.shuffle(&mut esis[if trial % 2 == 0 { 0 } else { (k - k / 8 - 1) as usize }..]);
            let mut peer = SourceBlockDecoder::new(k as usize);
            ours.reset();
            for esi in esis {
                ours.store(esi, &symbols[esi as usize * 5..][..5]).unwrap();
                peer.push_encoding_symbol(sample.symbol(esi), esi);
                assert_eq!(sample.decodes(&mut ours), peer.fully_specified(), "K = {k}");
                if ours.is_complete() {
                    break;
                }
            }
            assert!(peer.decode(source.len()) == Some(source.clone()));
        }
    }
}

#[test]
fn a_block_of_fewer_than_four_symbols_is_coded_as_if_zeros_followed_it() {
    for k in 1..4 {
        let sample = Sample::new(&params(k, 40, 6), 4);
        let padded = [&sample.source[..], &[0; 18]].concat();
        assert_eq!(sample.repair, peer_symbols(&padded[..24], 4, 4..44));
        assert!(sample.decodes(&mut sample.decoder(&Engine::new(), k..sample.n())));
    }
}

#[test]
fn the_largest_block_decodes_from_repair_alone() {
    let sample = Sample::new(&params(8192, 8232, 20), 5);
    assert!(sample.decodes(&mut sample.decoder(&Engine::new(), sample.k()..sample.n())));
}

#[test]
fn the_overhead_is_that_of_a_literal_decoder() {
    let outcome = Simulation::new(&params(1024, 1024, 1)).trials(1500).run(&Engine::new()).unwrap();
    let overhead = outcome.overhead().unwrap().value;
    assert!((1.9..2.5).contains(&overhead), "{overhead}");
}

/// Section 5.3.1.2 spelled out: the crate codes each sub-block by itself.
#[test]
fn packets_are_the_crates_symbols_of_each_sub_block() {
    for (length, size, blocks, sub_blocks, alignment, group) in
        [(64_000, 64, 3, 3, 8, 1), (63_901, 64, 200, 16, 4, 1), (20_001, 100, 2, 7, 1, 3)]
    {
        let settings = [
            (Setting::SubBlocks, sub_blocks as u32),
            (Setting::Alignment, alignment as u32),
            (Setting::Group, group),
        ];
        let choices = Oti::builder(code(Scheme::Raptor, &settings), length as u64);
        let oti = choices.symbol_size(size).blocks(blocks as u32).repair(Repair::Symbols(60));
        let oti = oti.build().unwrap();
        let data = bytes(length, 6);
        let total = length.div_ceil(size);
        let units = size / alignment;
        let padded = [data.clone(), vec![0; size]].concat();
        let mut expected = Vec::new();
        let mut rest = &padded[..];
        for block in 0..blocks {
            let k = total / blocks + usize::from(block < total % blocks);
            let mut symbols = vec![Vec::new(); k + 60];
            for sub_block in 0..sub_blocks {
                let part =
                    alignment * (units / sub_blocks + usize::from(sub_block < units % sub_blocks));
                let own = rest.split_off(..k * part).unwrap();
                let parts = peer_symbols(own, k as u32, 0..k as u32 + 60);
                symbols.iter_mut().zip(parts.chunks(part)).for_each(|(all, own)| all.extend(own));
            }
            for (first, kind) in [(0, &symbols[..k]), (k, &symbols[k..])] {
                for (esi, own) in (first..).step_by(group as usize).zip(kind.chunks(group as usize))
                {
                    let id = [block as u16, esi as u16].map(u16::to_be_bytes).concat();
                    expected.push([id, own.concat()].concat());
                }
            }
        }
        let mut ours = fecund::encode(&oti, &data).unwrap();
        ours.sort();
        assert!(ours == expected, "{oti:?}");

        let received = Oti::from_standard_bytes(Scheme::Raptor, &oti.to_standard_bytes().unwrap());
        let mut decoder = ObjectDecoder::new(&Engine::new(), &received.unwrap()).unwrap();
        let mut random = Rng::with_seed(7);
        for packet in expected.iter().filter(|_| random.f64() > 0.05) {
            decoder.push(packet).unwrap();
        }
        assert!(decoder.finish() == Ok(data));
    }
}

fn standard_bytes(length: u64, size: u16, blocks: u16, sub_blocks: u8, alignment: u8) -> Vec<u8> {
    let length = length.to_be_bytes();
    let size = size.to_be_bytes();
    let blocks = blocks.to_be_bytes();
    [&length[2..], &[0, 0], &size, &blocks, &[sub_blocks, alignment]].concat()
}

#[test]
fn parameters_are_derived_as_in_section_4_2() {
    for length in [1_u64, 5000, 102_400, 300_000, 1_000_000, 10_500_000, 3_000_000_000] {
        for (payload, memory) in
            [(8_u64, 1 << 20), (512, 262_144), (1280, 100_000), (1400, 1 << 30)]
        {
            let group = (payload * 1024).div_ceil(length).min(payload / 4).min(10);
            let size = payload / (4 * group) * 4;
            let blocks = length.div_ceil(size).div_ceil(8192);
            let sub_blocks =
                (length.div_ceil(size).div_ceil(blocks) * size).div_ceil(memory).min(size / 4);
            let choices = Oti::builder(Scheme::Raptor, length).payload_size(payload as usize);
            let oti = choices.decoder_memory(memory).repair(Repair::Symbols(0)).build().unwrap();
            let expected = standard_bytes(length, size as u16, blocks as u16, sub_blocks as u8, 4);
            assert_eq!(oti.to_standard_bytes().unwrap(), expected, "{length}, {payload}");
            assert_eq!(u64::from(oti.symbols_per_packet()), group);
        }
    }
}

#[test]
fn a_bad_oti_names_its_field() {
    let oti = |length, size, blocks, sub_blocks, alignment| {
        let bytes = standard_bytes(length, size, blocks, sub_blocks, alignment);
        Oti::from_standard_bytes(Scheme::Raptor, &bytes)
    };
    for (outcome, field) in [
        (oti(1000, 0, 1, 1, 4), "symbol size (T) is 0"),
        (oti(1000, 16, 0, 1, 4), "source blocks (Z) is 0"),
        (oti(1000, 16, 1, 0, 4), "sub-blocks is 0"),
        (oti(1000, 16, 1, 5, 4), "sub-blocks (N) is 5"),
        (oti(1000, 16, 1, 1, 0), "alignment is 0"),
        (oti(1000, 16, 1, 1, 3), "alignment (Al) is 3"),
        (oti(8193, 1, 1, 1, 1), "source symbols (K) is 8193"),
        (oti(1 << 45, 65_535, 65_535, 1, 1), "transfer length (F) is 35184372088832"),
        (Oti::from_standard_bytes(Scheme::Raptor, &[0; 12]), "OTI has 12 bytes"),
    ] {
        let message = refusal(outcome);
        assert!(message.contains(field), "{message}");
    }
    assert_eq!(oti(8192 * 65_535 * 65_535, 65_535, 65_535, 255, 1).unwrap().blocks(), 65_535);
    assert_eq!(Scheme::from_encoding_id(1), Ok(Scheme::Raptor));
}
