//! Packet files whose data holds packet files.

use super::*;

fn usual(data: &[u8]) -> Vec<u8> {
    encode(Oti::builder(Scheme::RaptorQ, 0), data)
}

fn wide(scheme: Scheme, repair: u32) -> OtiBuilder {
    Oti::builder(scheme, 0).symbol_size(1280).repair(Repair::Symbols(repair))
}

#[test]
fn the_outer_file_wins_wherever_one_stretch_is_damaged() {
    let inner = usual(&bytes(100, 1));
    for scheme in [Scheme::RaptorQ, Scheme::RsCauchy] {
        let outer = encode(wide(scheme, 6), &inner);
        for start in 0..2700 {
            for len in [1, 46, 50, 1330] {
                let mut zeroed = outer.clone();
                zeroed[start..start + len].fill(0);
                assert_rebuilds(&[&zeroed], &inner);
                assert_rebuilds(&[&[&outer[..start], &outer[start + len..]].concat()], &inner);
            }
            assert_rebuilds(&[&outer[start..]], &inner);
        }
    }
}

#[test]
fn an_outer_file_that_is_lost_never_becomes_the_inner_one() {
    let inner = encode(choices().repair(Repair::Symbols(2)), &bytes(100, 2));
    let outer = encode(wide(Scheme::RaptorQ, 0), &inner);
    assert_eq!(records(&outer).len(), 1);
    for place in 0..outer.len() {
        for change in [1, 0x80, 0xFF] {
            let mut damaged = outer.clone();
            damaged[place] ^= change;
            assert!(decode(&[&damaged]).is_err(), "byte {place}");
            assert_rebuilds(&[&damaged, &outer], &inner);
        }
        assert!(decode(&[&outer[..place]]).is_err(), "cut at {place}");
    }
}

#[test]
fn an_archive_of_many_packet_files_survives_damage_to_most_records() {
    let archive: Vec<_> = (0..300).flat_map(|seed| usual(&bytes(seed as usize, seed))).collect();
    let choices = wide(Scheme::RaptorQ, 0).block_symbols(1).repair(Repair::Symbols(2));
    let mut outer = encode(choices.clone(), &archive);
    let size = records(&outer)[0].len();
    let report = assert_rebuilds(&[&outer], &archive);
    let blocks = report.segments.iter().map(|segment| segment.oti.blocks() as usize);
    assert!(blocks.len() > 1);
    let mut first = 0;
    for blocks in blocks {
        (first..first + 2 * blocks).for_each(|record| outer[record * size] = 0);
        first += 3 * blocks;
    }
    assert!(assert_rebuilds(&[&outer], &archive).inputs[0].foreign_packets > 1000);

    let mut copy = Vec::new();
    container::lose(&outer[..], &mut copy, &mut Channel::independent(0.0, 1).unwrap()).unwrap();
    assert_eq!(assert_rebuilds(&[&copy], &archive).inputs[0].foreign_packets, 0);
}

#[test]
fn large_records_in_the_data_do_not_hide_the_small_ones_of_the_file() {
    let inner = &encode(wide(Scheme::RaptorQ, 0).symbol_size(60_000), &bytes(10, 3))[..300];
    let outer = encode(choices().repair(Repair::Symbols(4)), inner);
    for len in 1..150 {
        assert_rebuilds(&[&[&vec![0; len], &outer[len..]].concat()], inner);
    }
}

#[test]
fn the_first_of_two_joined_files_is_rebuilt() {
    let small = bytes(10, 4);
    let large = bytes(100_000, 5);
    assert_rebuilds(&[&[usual(&small), usual(&large)].concat()], &small);
    let joined = [encode(choices(), &small), encode(choices(), &large)].concat();
    assert_rebuilds(&[&joined[1..]], &small);
}

#[test]
fn the_frame_or_the_oti_alone_gives_an_outer_file_away() {
    let inner = usual(&bytes(100, 3));
    for scheme in [Scheme::RaptorQ, Scheme::RsCauchy, Scheme::LdpcStaircase] {
        // No record is whole, and only the first has its header.
        let outer = &encode(wide(scheme, 6), &inner)[..1300];
        for cut in 1..=35 {
            assert!(decode(&[&outer[cut..]]).is_err(), "{scheme} without {cut} bytes");
        }
        let mut zeroed = outer.to_vec();
        zeroed[10..41].fill(0);
        assert!(decode(&[&zeroed]).is_err(), "{scheme}");
    }
}
