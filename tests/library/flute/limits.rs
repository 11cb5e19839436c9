//! A receiver that is short of memory, or is sent what it should not be.

use super::*;

#[test]
fn gzip_is_undone_within_its_limit() {
    let data = b"so compressible ".repeat(100_000);
    let datagrams = round(&mut gzip_sender(&data));
    assert!(datagrams.len() < 100);
    assert_receives(&datagrams, &[("file".into(), data)].into());
    assert!(
        feed(&mut receiver_with(|limits| limits.decompressed_bytes = 1_000_000), &datagrams)
            .1
            .contains("decompressed_bytes")
    );
    assert_receives(&round(&mut gzip_sender(b"")), &one_file(0));
}

#[test]
fn objects_that_never_complete_stay_within_the_limits_and_hold_up_nothing() {
    let good = one_file(1_000_000);
    let stuck = one_file(1_500_000);
    let mut receiver =
        receiver_with(|limits| (limits.open_objects, limits.buffered_bytes) = (8, 4 << 20));
    for tsi in 0..20 {
        for datagram in lossy(
            round(&mut sender(&stuck, &raptorq()).with_tsi(tsi).with_oti_in_packets(tsi % 2 == 0)),
            0.5,
            1,
        ) {
            if tsi % 4 < 2 || !is_fdt(&datagram) {
                _ = receiver.push(&datagram);
            }
            assert!(receiver.buffered_bytes() < 6 << 20);
        }
    }
    (1..100).for_each(|toi| _ = receiver.push(&datagram(toi, &[], b"nameless")));
    assert!(
        receiver
            .pending()
            .iter()
            .filter(|file| file.written > 0 || !file.blocks.is_empty())
            .count()
            <= 8
    );
    assert!(feed(&mut receiver, &lossy(round(&mut sender(&good, &raptorq())), 0.1, 2)).0 == good);
}

#[test]
fn a_file_larger_than_the_buffer_completes_over_several_rounds() {
    let files = one_file(6_000_000);
    let mut sender = sender(&files, &raptorq().block_symbols(200));
    let mut receiver = receiver_with(|limits| limits.buffered_bytes = 4 << 20);
    let received = (0..30)
        .map(|seed| feed(&mut receiver, &lossy(round(&mut sender), 0.3, seed)).0)
        .find(|files| !files.is_empty());
    assert!(received.as_ref() == Some(&files));
}

#[test]
fn mangled_datagrams_never_panic_or_give_wrong_contents() {
    let files = one_file(20_000);
    let mut random = Rng::with_seed(3);
    for scheme in SCHEMES {
        let datagrams = round(&mut sender(&files, &Oti::builder(scheme, 0)));
        for _ in 0..400 {
            let mut mangled = datagrams.clone();
            for _ in 0..4 {
                let datagram = &mut mangled[random.usize(..datagrams.len())];
                let at = random.usize(..=datagram.len().min(44));
                match datagram.get_mut(at).filter(|_| random.u8(..5) > 0) {
                    Some(byte) => *byte = random.u8(..),
                    None => datagram.truncate(at),
                }
            }
            assert!(receive(&mangled).0.values().all(|contents| *contents == files["file"]));
        }
    }
}

#[test]
fn a_carousel_of_files_that_each_need_two_rounds_completes_in_a_small_buffer() {
    let files: Files = (0..3).map(|seed| (seed.to_string(), bytes(1_500_000, seed))).collect();
    let mut sender = sender(&files, &raptorq().repair(Repair::Ratio(0.1)));
    let mut receiver = receiver_with(|limits| limits.buffered_bytes = 4 << 20);
    let rounds = (0..12).map(|seed| feed(&mut receiver, &lossy(round(&mut sender), 0.25, seed)).0);
    assert!(rounds.flatten().collect::<Files>() == files);
}
