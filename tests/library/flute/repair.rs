//! Completing a file from a copy of it.

use fecund::flute::{Profile, Progress, Turn};
use fecund::{Code, Setting};

use super::*;

/// Supplies pieces until none are asked for, and returns how many bytes they had.
fn supply_pieces(receiver: &mut Receiver<Memory>, file: &Progress, copy: &[u8]) -> u64 {
    let mut total = 0;
    loop {
        let pieces = receiver.pieces_to_fetch(file.id);
        if pieces.is_empty() {
            return total;
        }
        for piece in pieces {
            let ranges = piece.ranges().into_iter();
            let bytes = Vec::from_iter(
                ranges.flat_map(|own| &copy[own.start as usize..own.end as usize]).copied(),
            );
            total += bytes.len() as u64;
            assert!(receiver.supply(&piece, &bytes[1..]).is_err());
            receiver.supply(&piece, &bytes).unwrap();
        }
    }
}

#[test]
fn each_code_asks_for_little_more_than_its_blocks_lack() {
    let with = |scheme, setting, value| Code::new(scheme).with(setting, value).unwrap();
    let special = [
        with(Scheme::RaptorQ, Setting::SubBlocks, 7),
        with(Scheme::Raptor, Setting::SubBlocks, 3),
        with(Scheme::Raptor, Setting::Group, 4),
        with(Scheme::LdpcStaircase, Setting::Group, 3),
    ];
    let files = one_file(150_001);
    for code in SCHEMES.map(Code::new).into_iter().chain(special) {
        let choices = Oti::builder(code.clone(), 0)
            .symbol_size(320)
            .block_symbols(160)
            .repair(Repair::Ratio(0.3));
        let mut receiver = receiver_with(|_| {});
        assert!(
            feed(&mut receiver, &lossy(round(&mut sender(&files, &choices)), 0.4, 1)).0.is_empty()
        );
        let file = receiver.pending().remove(0);
        let lacking: u64 =
            file.blocks.iter().map(|run| u64::from(run.lacking) * run.blocks.len() as u64).sum();
        let missing: u64 =
            receiver.missing_ranges(&file).iter().map(|own| own.end - own.start).sum();
        let fetched = supply_pieces(&mut receiver, &file, &files["file"]);
        assert!(feed(&mut receiver, &[]).0 == files, "{code}");
        // A sparse code may turn out to need more than was known.
        let spare = match code.scheme() {
            Scheme::RaptorQ | Scheme::RsVandermonde => 0,
            _ => 60,
        };
        assert!(
            fetched <= 320 * (lacking + spare) && fetched < missing,
            "{code}: {fetched} {lacking}"
        );
    }
}

#[test]
fn the_missing_ranges_are_exactly_the_bytes_whose_packets_were_lost() {
    let files = one_file(10_500);
    for has_code in [false, true] {
        let sender = Sender::new(&Engine::new(), 0);
        let mut sender = if has_code { sender } else { sender.with_no_code() };
        let choices = raptorq().symbol_size(1000).repair(Repair::Symbols(0));
        sender.add("file", Cursor::new(&files["file"]), choices).unwrap();
        let mut symbols = 0..;
        let mut datagrams = round(&mut sender);
        datagrams.retain(|own| is_fdt(own) || ![0, 4, 5, 10].contains(&symbols.next().unwrap()));
        let mut receiver = receiver_with(|_| {});
        feed(&mut receiver, &datagrams);
        let file = receiver.pending().remove(0);
        assert_eq!(receiver.missing_ranges(&file), [0..1000, 4000..6000, 10_000..10_500]);
        assert_eq!(supply_pieces(&mut receiver, &file, &files["file"]), 3500);
        assert!(feed(&mut receiver, &[]).0 == files);
    }
}

#[test]
fn a_copy_of_another_version_is_never_delivered() {
    let files = one_file(50_000);
    let other = bytes(50_000, 9);
    let datagrams = lossy(round(&mut sender(&files, &raptorq())), 0.6, 1);
    let mut receiver = receiver_with(|_| {});
    feed(&mut receiver, &datagrams);
    let file = receiver.pending().remove(0);
    assert!(receiver.supply_file(file.id, Cursor::new(other.clone())).is_err());
    assert_eq!(receiver.pending()[0].blocks, file.blocks, "the packets are kept");

    supply_pieces(&mut receiver, &file, &other);
    let (received, errors) = feed(&mut receiver, &[]);
    assert!(received.is_empty() && errors.contains("Content-MD5"));
    receiver.supply_file(file.id, Cursor::new(files["file"].clone())).unwrap();
    assert!(feed(&mut receiver, &[]).0 == files && receiver.is_complete());
}

#[test]
fn a_compressed_file_can_only_be_supplied_whole() {
    let data = bytes(50_000, 1);
    let mut receiver = receiver_with(|_| {});
    feed(&mut receiver, &lossy(round(&mut gzip_sender(&data)), 0.6, 1));
    let file = receiver.pending().remove(0);
    assert!(receiver.pieces_to_fetch(file.id).is_empty());
    receiver.supply_file(file.id, Cursor::new(data.clone())).unwrap();
    assert!(feed(&mut receiver, &[]).0["file"] == data);
}

#[test]
fn a_file_that_the_sender_has_not_come_to_is_told_from_one_that_it_has_passed() {
    let files = many_files(3, 5000);
    let mut datagrams = round(&mut sender(&files, &raptorq()));
    datagrams.retain(|own| is_fdt(own) || own[15] == 2);
    let mut receiver = receiver_with(|_| {});
    feed(&mut receiver, &datagrams);
    let turns = Vec::from_iter(receiver.pending().iter().map(|file| (file.toi, file.turn)));
    assert_eq!(turns, [(1, Turn::Reached), (3, Turn::Ahead)]);
}

#[test]
fn a_large_file_of_the_3gpp_profile_is_completed_through_its_sub_blocks() {
    let data = bytes(1_000_000, 1);
    let mut sender = Sender::new(&Engine::new(), 0).with_profile(Profile::ThreeGpp);
    sender.add("file", Cursor::new(&data), Oti::builder(Scheme::Raptor, 0)).unwrap();
    let mut receiver = receiver_with(|_| {});
    feed(&mut receiver, &lossy(round(&mut sender), 0.4, 1));
    let file = receiver.pending().remove(0);
    assert!(receiver.pieces_to_fetch(file.id)[0].ranges().len() >= 4);
    assert!(supply_pieces(&mut receiver, &file, &data) < 400_000);
    assert!(feed(&mut receiver, &[]).0["file"] == data);
}
