//! Checking and correcting whole objects.

use fastrand::Rng;
use fecund::{Code, Engine, Error, Intake, ObjectDecoder, Oti, PayloadId, Repair, Scheme};

use super::{is_contradiction, is_not_enough};
use crate::common::{bytes, refusal};

const LENGTH: usize = 3 * 40 * 64 - 37;

/// An object of three blocks, whose last symbol is short, with its packets.
fn object(code: &str) -> (Oti, Vec<u8>, Vec<Vec<u8>>) {
    let code = code.parse::<Code>().unwrap();
    let data = bytes(LENGTH, 1);
    let choices = Oti::builder(code, LENGTH as u64).symbol_size(64).block_symbols(40);
    let oti = choices.repair(Repair::Symbols(60)).build().unwrap();
    let packets = fecund::encode(&oti, &data).unwrap();
    (oti, data, packets)
}

fn checker(oti: &Oti) -> ObjectDecoder {
    let mut decoder = ObjectDecoder::for_relay(&Engine::new(), oti).unwrap();
    decoder.set_checking(true).unwrap();
    decoder
}

#[test]
fn bad_packets_are_found_however_they_are_given() {
    let mut random = Rng::with_seed(1);
    let codes =
        ["raptorq", "raptorq sub-blocks=3", "rs-vandermonde", "ldpc-staircase n1=7 group=3"];
    for (code, way) in codes.into_iter().flat_map(|code| [0, 1, 2].map(|way| (code, way))) {
        let (oti, data, good) = object(code);
        let mut packets = good.clone();
        random.shuffle(&mut packets);
        packets.truncate(packets.len() * 9 / 10);
        let mut bad = Vec::new();
        for (index, packet) in packets.iter_mut().step_by(17).take(5).enumerate() {
            packet[4 + index] ^= 1;
            bad.push(oti.payload_id(packet).unwrap());
        }
        bad.sort_unstable();

        let mut decoder = checker(&oti);
        match way {
            0 => assert_eq!(decoder.store_all(&packets), Ok(0)),
            1 => assert!(is_contradiction(decoder.push_all(&packets))),
            _ => {
                let outcomes = Vec::from_iter(packets.iter().map(|packet| decoder.push(packet)));
                assert!(outcomes.into_iter().any(is_contradiction));
            }
        }
        let first = bad[0].block;
        assert!(
            matches!(decoder.check(), Err(Error::Contradiction { block, .. }) if block == Some(first))
        );
        assert!(refusal(decoder.finish()).contains(&format!("of block {first} contradict")));
        assert!(is_contradiction(decoder.take_encoder()));
        decoder.release(first);
        assert_eq!(decoder.block(first), None);

        decoder.correct().unwrap();
        assert_eq!(decoder.bad_symbols(), bad, "{code}");
        let confirmed = decoder.check().unwrap();
        let runs = decoder.status().into_iter();
        assert_eq!(
            confirmed,
            runs.map(|run| run.blocks.len() as u64 * u64::from(run.confirmed)).sum::<u64>()
        );
        let mut output = vec![0; LENGTH];
        decoder.finish_into(&mut output).unwrap();
        assert!(output == data, "{code}");
        if way == 0 {
            assert!(decoder.finish().unwrap() == data);
        } else {
            assert!(decoder.take_encoder().unwrap().packets().map(Vec::from).eq(good), "{code}");
        }
        assert_eq!((decoder.check(), decoder.memory()), (Ok(confirmed), 0));
        assert_eq!(decoder.bad_symbols(), bad);
        decoder.reset();
        assert!(decoder.bad_symbols().is_empty());
    }
}

#[test]
fn a_block_is_withheld_until_it_has_met_every_symbol() {
    let (oti, data, mut packets) = object("raptorq");
    let mut decoder = checker(&oti);
    decoder.store_all(&packets[..120]).unwrap();
    assert_eq!(decoder.block(0), Some(&data[..2560]));
    assert_eq!(decoder.store(&packets[120]), Ok(Intake::Unneeded));
    assert_eq!(decoder.block(0), None);
    assert_eq!(decoder.check(), Ok(1));
    assert_eq!(decoder.block(0), Some(&data[..2560]));
    assert!(is_not_enough(decoder.correct()));

    packets[123][9] ^= 1;
    packets[124][9] ^= 1;
    decoder.release(0);
    assert_eq!(decoder.push(&packets[123]), Ok(Intake::Unneeded));
    assert!(is_contradiction(decoder.push(&packets[124])));
    assert_eq!(Vec::from_iter(decoder.decoded_blocks().map(|(number, _)| number)), [2]);
}

#[test]
fn late_batches_share_one_set_of_intermediate_symbols() {
    let data = bytes(64_000, 2);
    for scheme in [Scheme::RaptorQ, Scheme::LdpcStaircase, Scheme::RsLeopard] {
        let oti = Oti::builder(scheme, 64_000).symbol_size(128).repair(Repair::Symbols(500));
        let oti = oti.build().unwrap();
        let mut packets = fecund::encode(&oti, &data).unwrap();
        let mut decoder = checker(&oti);
        decoder.push_all(&packets[..502]).unwrap();
        let before = decoder.memory();
        decoder.push_all(&packets[502..504]).unwrap();
        assert!(decoder.memory() >= before + 64_000, "{scheme}");
        decoder.push_all(&packets[504..510]).unwrap();
        assert_eq!(decoder.check(), Ok(10));
        packets[511][50] ^= 1;
        assert!(is_contradiction(decoder.push_all(&packets[510..514])), "{scheme}");
    }
}

#[test]
fn one_block_is_corrected_while_others_cannot_be() {
    let (oti, data, mut packets) = object("rs-cauchy");
    packets[0][9] ^= 1;
    packets[1][9] ^= 1;
    let mut decoder = checker(&oti);
    decoder.store_all(packets.iter().skip(1).step_by(3)).unwrap();
    assert!(is_not_enough(decoder.correct()));
    assert_eq!(decoder.bad_symbols(), [PayloadId { block: 1, esi: 0 }]);
    assert_eq!(decoder.block(1), Some(&data[2560..5120]));
    decoder.store_all(packets.iter().step_by(3).take(41)).unwrap();
    assert!(is_contradiction(decoder.correct()));
}

#[test]
fn a_last_symbol_is_the_same_with_its_padding_or_without() {
    let (oti, _, packets) = object("raptorq");
    let short = &packets[119][..4 + 64 - 37];
    let mut padded = [short, &[0; 37]].concat();
    let mut decoder = checker(&oti);
    assert_eq!(decoder.push(short), Ok(Intake::Accepted));
    assert_eq!(decoder.push(&padded), Ok(Intake::Duplicate));
    padded[67] = 1;
    assert!(is_contradiction(decoder.push(&padded)));
}

#[test]
fn checking_is_asked_for_first() {
    let (oti, _, packets) = object("raptorq");
    let mut decoder = ObjectDecoder::new(&Engine::new(), &oti).unwrap();
    decoder.store_all(&packets).unwrap();
    assert!(refusal(decoder.check()).contains("does not check"));
    assert!(refusal(decoder.correct()).contains("does not check"));
    assert!(refusal(decoder.set_checking(true)).contains("empty"));
}
