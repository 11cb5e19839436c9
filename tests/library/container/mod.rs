//! The `.fec` file.

mod holes;
mod nesting;
mod salvage;

use std::io::{self, Read};

use fastrand::Rng;
use fecund::container::{self, Encoder, Error, Report};
use fecund::{Channel, Engine, Oti, OtiBuilder, Repair, Scheme};

use crate::common::{bytes, codes};

fn choices() -> OtiBuilder {
    Oti::builder(Scheme::RaptorQ, 0).symbol_size(100)
}

/// Blocks so small that a segment is 170 of them, 68,000 bytes.
fn small_segments() -> OtiBuilder {
    choices().block_symbols(4).repair(Repair::Symbols(6))
}

fn encode_with(encoder: Encoder, data: &[u8]) -> Vec<u8> {
    let mut file = Vec::new();
    let summary = encoder.encode(data, &mut file).unwrap();
    assert_eq!((summary.data_bytes, summary.file_bytes), (data.len() as u64, file.len() as u64));
    file
}

fn encode(choices: OtiBuilder, data: &[u8]) -> Vec<u8> {
    encode_with(Encoder::new(&Engine::new(), choices), data)
}

fn decode(inputs: &[&[u8]]) -> Result<(Vec<u8>, Report), Error> {
    let mut data = Vec::new();
    container::decode(&Engine::new(), inputs.iter().copied(), &mut data)
        .map(|report| (data, report))
}

#[track_caller]
fn assert_rebuilds(inputs: &[&[u8]], expected: &[u8]) -> Report {
    let (data, report) = decode(inputs).unwrap();
    assert!(data == expected);
    assert_eq!(report.blake3, Some(blake3::hash(expected).into()));
    report
}

/// Splits a file by the documented frame.
fn records(mut file: &[u8]) -> Vec<&[u8]> {
    let mut records = Vec::new();
    while !file.is_empty() {
        assert_eq!(&file[..5], b"\xF3FEC\x01");
        let lengths = [&file[5..7], &file[7..10]]
            .map(|bytes| bytes.iter().fold(0, |n, &byte| n << 8 | usize::from(byte)));
        records.push(file.split_off(..10 + lengths[0] + lengths[1] + 4).unwrap());
    }
    records
}

fn resealed(record: &[u8], change: impl FnOnce(&mut [u8])) -> Vec<u8> {
    let mut body = record[..record.len() - 4].to_vec();
    change(&mut body);
    [&body[..], &crc32fast::hash(&body).to_be_bytes()].concat()
}

#[test]
fn a_record_is_laid_out_as_documented() {
    let file = encode(choices().symbol_size(3).repair(Repair::Symbols(0)), b"abc");
    let digest = blake3::hash(b"abc");
    let body = [
        &b"\xF3FEC\x01\x00\x20\x00\x00\x07"[..],
        &[1, 0, 0, 0, 0, 0, 0, 0, 0],
        &digest.as_bytes()[..16],
        &[1, 3, 3, 2, 0, 3, 1],
        b"\0\0\0\0abc",
    ]
    .concat();
    assert_eq!(file, [&body[..], &crc32fast::hash(&body).to_be_bytes()].concat());
}

#[test]
fn every_code_and_size_survives_loss_of_the_first_packet() {
    for code in codes() {
        for length in [0, 1, 63, 1279, 1280, 1281, 50_000] {
            let data = bytes(length, 1);
            let file = encode(Oti::builder(&code, 0), &data);
            assert_rebuilds(&[&file[1..]], &data);
        }
    }
}

#[test]
fn damage_anywhere_costs_only_the_packets_it_touches() {
    let data = bytes(20_000, 2);
    let mut random = Rng::with_seed(2);
    let file = encode(choices().repair(Repair::Symbols(40)), &data);
    let count = records(&file).len();
    let size = records(&file)[0].len();
    for trial in 0..400 {
        let len = 1 + random.usize(..if trial % 2 == 0 { 10 } else { 3000 });
        let start = [0, file.len() - len, random.usize(..file.len() - len)][(trial / 4).min(2)];
        let mut damaged = file.clone();
        match trial % 4 {
            0 => damaged[start] ^= 1 << random.u8(..8),
            1 => damaged[start..start + len].iter_mut().for_each(|byte| *byte = !*byte),
            2 => drop(damaged.drain(start..start + len)),
            _ => drop(
                damaged.splice(start..start, b"\xF3FEC\x01\0\x20\0\x10\0".repeat(len / 10 + 1)),
            ),
        }
        let touched = if trial % 4 == 1 || trial % 4 == 2 {
            (start + len - 1) / size - start / size + 1
        } else {
            1
        };
        let found = assert_rebuilds(&[&damaged], &data).inputs[0].packets as usize;
        assert!(
            found >= count - touched && (found < count || trial % 4 == 3),
            "trial {trial}: {found} of {count}"
        );
    }
}

#[test]
fn a_burst_is_spread_over_the_blocks() {
    let data = bytes(200_000, 3);
    let mut file = encode(choices().block_symbols(100).repair(Repair::Symbols(12)), &data);
    let size = records(&file)[0].len();
    // Twice a block's worth in a row.
    file.drain(500 * size..700 * size);
    assert_rebuilds(&[&file], &data);
}

/// Gives a few bytes at a time, with interruptions.
struct Trickle<'a>(&'a [u8], Rng);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.1.usize(..5000).min(buffer.len()) {
            0..100 if buffer.len() >= 100 => Err(io::ErrorKind::Interrupted.into()),
            len => self.0.read(&mut buffer[..len.max(1)]),
        }
    }
}

#[test]
fn segments_stream_at_every_boundary_with_any_threads() {
    let threaded = Engine::new().with_threads(3).unwrap();
    for (length, segments) in [
        (67_999, 1),
        (68_000, 1),
        (68_001, 1),
        (101_999, 1),
        (102_000, 2),
        (136_000, 2),
        (136_001, 2),
        (300_000, 4),
    ] {
        let data = bytes(length, 4);
        let mut file = Vec::new();
        let mut rebuilt = Vec::new();
        Encoder::new(&threaded, small_segments())
            .encode(Trickle(&data, Rng::with_seed(1)), &mut file)
            .unwrap();
        assert!(file == encode(small_segments(), &data));
        let report =
            container::decode(&threaded, [Trickle(&file[300..], Rng::with_seed(2))], &mut rebuilt)
                .unwrap();
        assert!(rebuilt == data);
        assert_eq!(report.segments.len(), segments, "{length}");
    }
}

#[test]
fn files_of_one_source_add_up_in_any_arrangement() {
    let data = bytes(300_000, 5);
    let part = |first| {
        encode_with(
            Encoder::new(&Engine::new(), small_segments().repair(Repair::Symbols(3)))
                .with_repair_only(true)
                .with_first_repair(first),
            &data,
        )
    };
    let a = part(0);
    let b = part(3);
    let c = part(1000);
    assert!(matches!(decode(&[&a, &a]), Err(Error::NotEnough(_))));
    assert_rebuilds(&[&a, &b, &c], &data);
    let joined = [a, b, c].concat();
    assert_rebuilds(&[&joined], &data);
    let mut shuffled = records(&joined);
    Rng::with_seed(5).shuffle(&mut shuffled);
    assert_rebuilds(&[&shuffled.concat()], &data);
}

#[test]
fn packets_of_another_file_are_counted_and_never_used() {
    let data = bytes(300_000, 6);
    let file = encode(small_segments(), &data);
    let thin: Vec<_> = records(&file).into_iter().step_by(4).collect::<Vec<_>>().concat();
    // The other file differs in one byte: in the first segment, or only in the last.
    for position in [0, 299_999] {
        let mut other_data = data.clone();
        other_data[position] ^= 1;
        let other = encode(small_segments(), &other_data);
        let report = assert_rebuilds(&[&file, &other], &data);
        assert!(report.inputs[0].foreign_packets == 0 && report.inputs[1].foreign_packets > 0);
        let Err(Error::NotEnough(report)) = decode(&[&thin, &other]) else {
            panic!("the other file was used")
        };
        assert!(report.inputs[1].foreign_packets > 0);
        let mixed: Vec<_> = records(&file)
            .into_iter()
            .zip(records(&other))
            .flat_map(|(ours, theirs)| [ours, theirs])
            .collect();
        assert!(assert_rebuilds(&[&mixed.concat()], &data).inputs[0].foreign_packets > 0);
    }
    let other = encode(small_segments(), &bytes(1000, 7));
    assert!(matches!(decode(&[&file[file.len() / 2..], &other]), Err(Error::DifferentFiles)));
}

#[test]
fn a_packet_file_inside_the_data_does_not_take_over() {
    let inner = encode(choices(), &bytes(20_000, 8));
    let outer = encode(choices().symbol_size(1000), &inner);
    assert!(assert_rebuilds(&[&outer[5..]], &inner).inputs[0].foreign_packets > 0);
}

#[test]
fn a_shortfall_is_reported_block_by_block() {
    let file = encode(small_segments().repair(Repair::Symbols(0)), &bytes(4 * 68_000, 9));
    let mut kept = records(&file);
    kept.truncate(3 * 680);
    kept.drain(680..2 * 680);
    kept.remove(170 + 7);
    kept.remove(7);
    let mut written = Vec::new();
    let Err(Error::NotEnough(report)) =
        container::decode(&Engine::new(), [&kept.concat()[..]], &mut written)
    else {
        panic!()
    };
    assert!(written.is_empty() && !report.has_end);
    assert_eq!(report.segments.iter().map(|segment| segment.number).collect::<Vec<_>>(), [0, 2]);
    let runs: Vec<_> = report.segments[0]
        .blocks
        .iter()
        .map(|run| (run.blocks.clone(), run.source_received, run.lacking))
        .collect();
    assert_eq!(runs, [(0..7, 4, 0), (7..8, 2, 2), (8..170, 4, 0)]);
}

#[test]
fn inspection_counts_each_packet_once() {
    let file = encode(choices().repair(Repair::Symbols(5)), &bytes(1000, 10));
    let report = container::inspect(&Engine::new(), [&file[..], &file[..]]).unwrap();
    let run = &report.segments[0].blocks[0];
    assert_eq!((run.source_received, run.repair_received, run.complete), (10, 5, true));
}

#[test]
fn a_forged_packet_fails_the_digest_and_nothing_is_written() {
    let file = encode(choices(), &bytes(1000, 11));
    let forged =
        [resealed(records(&file)[0], |body| *body.last_mut().unwrap() ^= 1), file].concat();
    let mut written = Vec::new();
    assert!(matches!(
        container::decode(&Engine::new(), [&forged[..]], &mut written),
        Err(Error::DigestMismatch { segment: 0, .. })
    ));
    assert!(written.is_empty());
}

#[test]
fn only_the_segments_before_a_forged_one_are_written() {
    let data = bytes(5 * 68_000, 11);
    let file = encode(small_segments(), &data);
    for (segment, threads) in (0..5).flat_map(|segment| [(segment, 1), (segment, 2), (segment, 3)])
    {
        let mut records: Vec<_> = records(&file).into_iter().map(<[u8]>::to_vec).collect();
        let first = segment * records.len() / 5;
        records[first] = resealed(&records[first], |body| *body.last_mut().unwrap() ^= 1);
        let engine = Engine::new().with_threads(threads).unwrap();
        let mut written = Vec::new();
        let outcome = container::decode(&engine, [&records.concat()[..]], &mut written);
        assert!(
            matches!(outcome, Err(Error::DigestMismatch { segment: own, .. }) if own as usize == segment)
        );
        assert!(written == data[..segment * 68_000], "segment {segment}, {threads} threads");
    }
}

/// Fails once its bytes are read.
struct Failing<'a>(&'a [u8]);

impl Read for Failing<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.0.is_empty() { Err(io::Error::other("bad sector")) } else { self.0.read(buffer) }
    }
}

#[test]
fn the_segments_before_a_read_error_are_written() {
    let data = bytes(5 * 68_000, 17);
    let file = encode(small_segments(), &data);
    for (segments, threads) in (0..5).flat_map(|segments| [(segments, 1), (segments, 2)]) {
        let engine = Engine::new().with_threads(threads).unwrap();
        let mut written = Vec::new();
        let input = Failing(&file[..segments * file.len() / 5 + 1000]);
        let outcome = container::decode(&engine, [input], &mut written);
        assert!(matches!(outcome, Err(Error::Read { input: 0, .. })));
        assert!(written == data[..segments * 68_000], "{segments} segments, {threads} threads");
    }
}

#[test]
fn both_ends_of_a_pipe_may_share_an_engine() {
    let data = bytes(130_000_000, 18);
    let engine = Engine::new().with_threads(2).unwrap();
    let (reader, writer) = io::pipe().unwrap();
    let encoder =
        Encoder::new(&engine, Oti::builder(Scheme::RaptorQ, 0).repair(Repair::Symbols(4100)));
    let input = data.clone();
    let (done, result) = std::sync::mpsc::channel();
    std::thread::spawn(move || encoder.with_repair_only(true).encode(&input[..], writer));
    std::thread::spawn(move || {
        let mut rebuilt = Vec::new();
        done.send(container::decode(&engine, [reader], &mut rebuilt).map(|_| rebuilt))
    });
    let rebuilt = result.recv_timeout(std::time::Duration::from_secs(120)).expect("a deadlock");
    assert!(rebuilt.unwrap() == data);
}

#[test]
fn the_choices_are_checked_before_anything_is_read() {
    let huge = Oti::builder(Scheme::RsCauchy, 0).symbol_size(100_000_000);
    let outcome = Encoder::new(&Engine::new(), huge).encode(Failing(&[]), io::sink());
    assert!(outcome.unwrap_err().to_string().contains("packet size"));
    let data = bytes(10_000, 19);
    assert_eq!(
        assert_rebuilds(&[&encode(choices().blocks(4), &data)], &data).segments[0].oti.blocks(),
        4
    );
}

#[test]
fn an_output_that_fills_up_is_an_error_wherever_it_does() {
    let data = bytes(5 * 68_000, 15);
    let file = encode(small_segments(), &data);
    let engine = Engine::new().with_threads(2).unwrap();
    for tenths in 0..=10 {
        let room = |whole: &[u8]| vec![0; (whole.len() - 1) * tenths / 10];
        let encoded =
            Encoder::new(&engine, small_segments()).encode(&data[..], &mut room(&file)[..]);
        let decoded = container::decode(&engine, [&file[..]], &mut room(&data)[..]);
        assert!(matches!((encoded, decoded), (Err(Error::Write(_)), Err(Error::Write(_)))));
    }
}

#[test]
fn other_data_and_later_versions_are_called_what_they_are() {
    let false_starts = b"\xF3FEC\x01\x00\x20\x0F\x00\x00".repeat(400_000);
    for junk in
        [&b""[..], b"\xF3FE", b"hello, world, this is text", &bytes(100_000, 12), &false_starts]
    {
        assert!(matches!(decode(&[junk]), Err(Error::NotPacketFile)));
    }
    let file = encode(choices(), b"data");
    let later: Vec<_> = records(&file)
        .into_iter()
        .flat_map(|record| resealed(record, |body| body[4] = 2))
        .collect();
    assert!(matches!(decode(&[&later]), Err(Error::LaterVersion)));
    assert!(assert_rebuilds(&[&later, &file], b"data").inputs[0].unreadable_packets > 0);
}

#[test]
fn resealed_headers_never_give_wrong_data() {
    let data = bytes(900, 13);
    let mut random = Rng::with_seed(13);
    let file = encode(choices(), &data);
    let mut rebuilt = 0;
    for _ in 0..3000 {
        let mut records: Vec<_> = records(&file).into_iter().map(<[u8]>::to_vec).collect();
        for _ in 0..3 {
            let index = random.usize(..records.len());
            records[index] =
                resealed(&records[index], |body| body[10 + random.usize(..38)] = random.u8(..));
        }
        if let Ok((output, _)) = decode(&[&records.concat()]) {
            assert!(output == data);
            rebuilt += 1;
        }
    }
    assert!(rebuilt > 1000);
}

#[test]
fn lose_drops_whole_packets() {
    let file = encode(choices(), &bytes(100_000, 14));
    let mut lossy = Vec::new();
    let container::Losses { read, lost, .. } =
        container::lose(&file[..], &mut lossy, &mut Channel::independent(0.1, 1).unwrap()).unwrap();
    assert_eq!((read, read - lost), (records(&file).len() as u64, records(&lossy).len() as u64));
    assert!((80..160).contains(&lost));
}
