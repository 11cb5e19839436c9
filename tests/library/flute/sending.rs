//! What a sender puts on the wire, for files that are small, change, or never end.

use std::sync::{Arc, Mutex};

use fecund::flute::{Notice, Profile};

use super::*;

/// A file that a test changes or removes while a sender has it.
#[derive(Clone)]
struct Shared(Arc<Mutex<(u64, Option<Vec<u8>>)>>);

impl Shared {
    fn new(contents: &[u8]) -> Self {
        Self(Arc::new(Mutex::new((0, Some(contents.into())))))
    }

    fn set(&self, contents: Option<&[u8]>) {
        let state = &mut *self.0.lock().unwrap();
        *state = (state.0 + 1, contents.map(Vec::from));
    }
}

impl Source for Shared {
    type Reader = Memory;

    fn open(&mut self) -> io::Result<Memory> {
        self.0.lock().unwrap().1.clone().map(Cursor::new).ok_or(io::ErrorKind::NotFound.into())
    }

    fn revision(&mut self) -> io::Result<u64> {
        Ok(self.0.lock().unwrap().0)
    }
}

fn tables(datagrams: &[Vec<u8>]) -> Vec<String> {
    let text = |datagram: &Vec<u8>| String::from_utf8_lossy(datagram).into_owned();
    datagrams.iter().map(text).filter(|text| text.contains("<FDT-Instance")).collect()
}

#[test]
fn a_small_file_takes_few_bytes_and_still_survives_its_expected_loss() {
    for (count, most) in [(1, 16_000), (200, 8000)] {
        let run = whole_run(sender(&many_files(count, 1000), &raptorq()));
        let on_the_wire: usize = run.iter().map(|datagram| datagram.len() + 28).sum();
        assert!(on_the_wire < most * count as usize, "{on_the_wire}");
    }
    // Each of the two ways to lose the file is rarer than one in a million.
    let datagrams = round(&mut sender(&one_file(1000), &raptorq()));
    let (tables, packets): (Vec<_>, Vec<_>) =
        datagrams.iter().cloned().partition(|own| is_fdt(own));
    assert!(0.1_f64.powi(tables.len() as i32) < 2e-7);
    let chance =
        |lost: u32| 0.1_f64.powi(lost as i32) * 0.9_f64.powi(packets.len() as i32 - lost as i32);
    let fails = |&mask: &u32| {
        let kept = packets.iter().enumerate().filter(|(index, _)| mask >> index & 1 == 0);
        receive(&Vec::from_iter(kept.map(|(_, packet)| packet).chain(&tables[..1]).cloned()))
            .0
            .is_empty()
    };
    // Of the patterns that leave two spare packets or more, fewer than one in a million fail.
    let spare = packets.len() as u32 - 8;
    let patterns = (0..1_u32 << packets.len()).filter(|mask| mask.count_ones() + 1 >= spare);
    let failure: f64 = patterns
        .filter(|mask| mask.count_ones() > spare || fails(mask))
        .map(|mask| chance(mask.count_ones()))
        .sum();
    assert!(failure < 1e-6, "{failure}");
}

#[test]
fn the_table_of_a_small_file_survives_the_bursts_that_are_expected() {
    let datagrams = round(&mut sender(&one_file(1000), &raptorq().mean_burst(5.0)));
    let loses_every_table = |&seed: &u64| {
        let mut channel = fecund::Channel::bursty(0.1, 5.0, seed).unwrap();
        !datagrams.iter().filter(|_| !channel.loses_next()).any(|datagram| is_fdt(datagram))
    };
    assert_eq!((0..200_000).filter(loses_every_table).count(), 0);
    assert!(
        tables(&datagrams).len() > tables(&round(&mut sender(&one_file(1000), &raptorq()))).len()
    );
}

#[test]
fn only_an_instance_that_lists_every_file_of_an_ended_session_is_complete() {
    let files = many_files(3, 1);
    assert!(!tables(&round(&mut sender(&files, &raptorq()))).concat().contains("Complete"));
    let run = whole_run(sender(&files, &raptorq().symbol_size(1400)));
    let complete =
        Vec::from_iter(tables(&run).into_iter().filter(|xml| xml.contains(r#"Complete="true""#)));
    assert!(complete.len() == 1 && complete[0].matches("<File ").count() == 3);

    let large = tables(&whole_run(sender(&many_files(4000, 1), &raptorq())));
    assert!(
        large.iter().all(|xml| xml.contains(r#"fc:Files="4000""#) && !xml.contains("Complete"))
    );
}

#[test]
fn a_changed_file_goes_out_as_a_new_version_and_an_absent_one_holds_up_no_other() {
    for has_gzip in [false, true] {
        let inputs = [b"a", b"b", b"c"].map(|own| Shared::new(own));
        let mut sender = Sender::new(&Engine::new(), 0);
        if has_gzip {
            sender = sender.with_gzip(Memory::default());
        }
        for (name, input) in ["a", "b", "c"].into_iter().zip(&inputs) {
            sender.add_source(name, input.clone(), raptorq()).unwrap();
        }
        let mut notices = Vec::new();
        let mut next_round = |sender: &mut Sender| {
            let mut datagrams = Vec::new();
            let keep = |datagram: &[u8]| {
                datagrams.push(datagram.to_vec());
                Ok(())
            };
            let note = |location: &str, notice| {
                notices.push((location[8..].to_owned(), matches!(notice, Notice::Changed)))
            };
            sender.send_round_with(false, keep, note).unwrap();
            datagrams
        };
        let [mut early, mut late] = [(); 2].map(|()| receiver_with(|_| {}));
        assert_eq!(feed(&mut early, &next_round(&mut sender)).0.len(), 3);
        inputs[0].set(None);
        inputs[1].set(Some(b"second"));
        inputs[2].set(Some(b"c"));
        assert_eq!(
            feed(&mut early, &next_round(&mut sender)).0,
            [("b".into(), b"second".into())].into()
        );
        next_round(&mut sender);
        inputs[0].set(Some(b"a"));
        inputs[1].set(Some(b"third"));
        next_round(&mut sender);
        let received = feed(&mut late, &next_round(&mut sender)).0;
        assert!(received.len() == 3 && received["b"] == b"third" && late.is_complete());
        assert_eq!(
            notices,
            [("a", false), ("b", true), ("b", true)]
                .map(|(name, is_changed)| (name.into(), is_changed))
        );
    }
}

#[test]
fn a_file_that_changes_during_its_last_round_is_sent_again() {
    for changes in [1, 100] {
        let input = Shared::new(b"first");
        let mut sender = Sender::new(&Engine::new(), 0);
        sender.add_source("a", input.clone(), raptorq()).unwrap();
        let mut datagrams = Vec::new();
        let mut changes = (0..changes).map(|count: u8| [count]);
        let keep = |datagram: &[u8]| {
            datagrams.push(datagram.to_vec());
            changes.next().into_iter().for_each(|contents| input.set(Some(&contents)));
            Ok(())
        };
        sender.send_round_with(true, keep, |_, _| {}).unwrap();
        let mut receiver = receiver_with(|_| {});
        let last = datagrams.chunks(1).flat_map(|one| feed(&mut receiver, one).0).last().unwrap().1;
        assert_eq!(
            sender.unsent().count() == 0,
            last == input.clone().open().unwrap().into_inner()
        );
        assert_eq!(sender.unsent().count() == 0, changes.len() == 0);
    }
}

#[test]
fn an_endless_session_shows_each_file_that_was_lost_even_the_latest() {
    let mut sender = Sender::new(&Engine::new(), 0);
    let mut receiver = receiver_with(|_| {});
    for number in 1..=6 {
        let send = |datagram: &[u8]| {
            if number % 3 == 0 { Ok(()) } else { receiver.push(datagram).map_err(io::Error::other) }
        };
        sender.send_file(&number.to_string(), Shared::new(b"x"), raptorq(), send).unwrap();
    }
    sender.send_reminder(|datagram| receiver.push(datagram).map_err(io::Error::other)).unwrap();
    assert_eq!(feed(&mut receiver, &[]).0.len(), 4);
    assert_eq!((receiver.gaps()[0].tois.clone(), receiver.pending()[0].toi), (3..=3, 6));
}

#[test]
fn a_stream_of_one_name_goes_on_past_the_last_toi_of_16_bits() {
    let mut sender = Sender::new(&Engine::new(), 0).with_profile(Profile::ThreeGpp).with_no_code();
    let mut receiver = receiver_with(|_| {});
    for version in 0..66_000_u32 {
        let contents = (version % 3).to_be_bytes();
        let mut datagrams = Vec::new();
        let keep = |datagram: &[u8]| {
            datagrams.push(datagram.to_vec());
            Ok(())
        };
        sender.send_file("live", Shared::new(&contents), raptorq(), keep).unwrap();
        // The one packet comes before its entry.
        datagrams.iter().rev().take(2).for_each(|datagram| receiver.push(datagram).unwrap());
        let delivery = receiver.next_delivery().unwrap();
        assert_eq!(delivery.toi, u128::from(version % 65_535 + 1));
        assert_eq!(delivery.contents.unwrap().into_inner(), contents);
    }
    assert!(receiver.pending().is_empty() && receiver.gaps().is_empty());
}

#[test]
fn the_3gpp_profile_has_version_1_short_numbers_and_the_old_namespace() {
    let files = files();
    for has_code in [true, false] {
        let mut sender = Sender::new(&Engine::new(), in_an_hour())
            .with_profile(Profile::ThreeGpp)
            .with_base_url("https://example.com")
            .unwrap();
        if !has_code {
            sender = sender.with_no_code();
        }
        for (name, data) in &files {
            sender.add(name, Cursor::new(data), Oti::builder(Scheme::Raptor, 0)).unwrap();
        }
        assert!(sender.tsi() < 1 << 16);
        let run = whole_run(sender);
        for datagram in &run {
            let is_table = datagram[10..12] == [0, 0];
            assert_eq!((datagram[1] & 0xF0, datagram[3]), (0x10, u8::from(has_code && !is_table)));
            assert!(!is_table || (datagram[12], datagram[13] >> 4) == (192, 1));
        }
        let xml = tables(&run).concat();
        assert!(
            xml.contains(r#"xmlns="urn:IETF:metadata:2005:FLUTE:FDT""#)
                && xml.contains("https://example.com/one%20byte")
        );
        assert!(xml.contains("<sv:schemaVersion>4</sv:schemaVersion>"));
        assert!(!xml.contains("Complete") && !xml.contains("Transfer-Length"));
        assert!(has_code || peer::crate_receives(&run).len() == files.len());
        assert_receives(&lossy(run, if has_code { 0.1 } else { 0.0 }, 1), &files);
    }
    for url in ["example.com", "http://a/b c", "http://a/?q", "http://a/../"] {
        assert!(Sender::new(&Engine::new(), 0).with_base_url(url).is_err(), "{url}");
    }
}

#[test]
fn the_3gpp_profile_keeps_sub_blocks_under_256_kb() {
    let three_gpp = || Sender::new(&Engine::new(), 0).with_profile(Profile::ThreeGpp);
    let usual = Oti::builder(Scheme::Raptor, 0);
    let small = usual.clone().symbol_size(100);
    for (length, choices) in
        [(255_000, &usual), (256_000, &usual), (900_000, &small), (12_000_000, &usual)]
    {
        let data = bytes(length, 1);
        let mut sender = three_gpp();
        sender.add("file", Cursor::new(data.clone()), choices.clone()).unwrap();
        let datagrams = round(&mut sender);
        let xml = tables(&datagrams[..1]).concat();
        let value = |name: &str| {
            xml.split_once(&format!("{name}=\"")).unwrap().1.split('"').next().unwrap()
        };
        let size: usize = value("Symbol-Length").parse().unwrap();
        // RFC 5053 sections 3.2.3 and 5.3.1.2.
        let info =
            base64::Engine::decode(&base64::prelude::BASE64_STANDARD, value("Specific-Info"))
                .unwrap();
        let [blocks, sub_blocks, alignment] = [info[1], info[2], info[3]].map(usize::from);
        let widest = (size / alignment).div_ceil(sub_blocks) * alignment;
        assert!(length.div_ceil(size).div_ceil(blocks) * widest < 256_000, "{xml}");
        assert_receives(&lossy(datagrams, 0.05, 1), &[("file".into(), data)].into());
    }
    let too_few = fecund::Code::new(Scheme::Raptor).with(fecund::Setting::SubBlocks, 2).unwrap();
    let outcome = three_gpp().add("file", Cursor::new(bytes(1 << 20, 1)), Oti::builder(too_few, 0));
    assert!(outcome.unwrap_err().to_string().contains("256 KB"));
}

#[test]
fn a_compressed_file_of_the_3gpp_profile_has_its_length_in_its_packets() {
    let mut sender = Sender::new(&Engine::new(), 0).with_profile(Profile::ThreeGpp);
    let data = bytes(9000, 1);
    sender.add_gzip("file", &data[..], Memory::default(), Oti::builder(Scheme::Raptor, 0)).unwrap();
    let run = whole_run(sender);
    assert!(!tables(&run).concat().contains("Transfer-Length"));
    assert_receives(&run, &[("file".into(), data)].into());
}
