//! Sessions without an end: lost versions, recaps, repetitions and interruptions.

use super::*;

fn stream() -> Sender<'static> {
    Sender::new(&Engine::new(), in_an_hour()).with_tsi(7)
}

fn recap(sender: &mut Sender) -> Vec<Vec<u8>> {
    collected(|send| sender.send_recap(send).unwrap())
}

#[test]
fn a_lost_version_is_not_missed_once_a_later_one_is_there_but_a_lost_file_is() {
    for lost_versions in [1, 3, 30] {
        let mut sender = stream();
        let mut receiver = receiver_with(|_| {});
        for number in 0..=lost_versions {
            feed(&mut receiver, &streamed(&mut sender, &format!("{number}.ts"), b"segment"));
            let playlist = streamed(&mut sender, "index.m3u8", &[number]);
            feed(&mut receiver, if number == lost_versions { &playlist } else { &[] });
        }
        assert!(receiver.gaps().is_empty() && receiver.pending().is_empty());

        streamed(&mut sender, "lost.ts", b"segment");
        feed(&mut receiver, &streamed(&mut sender, "index.m3u8", b"last"));
        assert_eq!(receiver.gaps().len(), 1);
    }
}

#[test]
fn recaps_name_every_file_that_a_late_receiver_lacks_and_no_obsolete_version() {
    let mut sender = stream();
    let mut receiver = receiver_with(|_| {});
    for number in 0..400_u32 {
        streamed(&mut sender, &format!("{number}.ts"), b"segment");
        streamed(&mut sender, "index.m3u8", &number.to_be_bytes());
    }
    let first = recap(&mut sender);
    assert!(first.len() < 20 && first.iter().all(|own| has_text(own, "</FDT-Instance>")));
    feed(&mut receiver, &first);
    assert!(
        receiver.pending().iter().any(|file| file.location.as_deref() == Some("file:///399.ts"))
    );
    assert!(!receiver.gaps().is_empty());
    for _ in 0..16 {
        feed(&mut receiver, &recap(&mut sender));
    }
    assert_eq!((receiver.pending().len(), receiver.gaps()), (401, vec![]));

    sender.note_removal("0.ts");
    assert!((0..20).flat_map(|_| recap(&mut sender)).all(|own| !has_text(&own, "/0.ts")));
}

#[test]
fn a_repeated_file_keeps_its_toi_until_it_changes() {
    let mut sender = stream();
    let mut early = receiver_with(|_| {});
    for (contents, is_news) in [("one", true), ("one", false), ("two", true), ("two", false)] {
        let datagrams = collected(|send| {
            let source = Fixed(contents.into());
            sender.send_file_with("init", source, raptorq(), false, |_, own| send(own)).unwrap();
        });
        assert!(datagrams.iter().all(|datagram| datagram[1] & 1 == 0), "nothing closes the object");
        assert_eq!(deliveries(&mut early, &datagrams).len(), usize::from(is_news));
        assert_eq!(deliveries(&mut receiver_with(|_| {}), &datagrams), [contents]);
    }
}

#[test]
fn urgent_files_may_interrupt_another_at_any_datagram() {
    for has_gzip in [false, true] {
        let mut sender = if has_gzip { stream().with_gzip(Memory::default()) } else { stream() };
        let mut files = Files::from([("large".into(), bytes(400_000, 1))]);
        let source = Fixed(files["large"].clone());
        let mut datagrams = Vec::new();
        let interrupt = |sender: &mut Sender, datagram: &[u8]| {
            datagrams.push(datagram.to_vec());
            if datagrams.len().is_multiple_of(7) {
                let name = files.len().to_string();
                let data = bytes(2000, files.len() as u64);
                datagrams.extend(streamed(sender, &name, &data));
                datagrams.extend(recap(sender));
                files.insert(name, data);
            }
            Ok(())
        };
        sender.send_file_with("large", source, raptorq(), true, interrupt).unwrap();
        assert!(files.len() > 20);
        assert_receives(&datagrams, &files);
        assert!(peer::crate_receives_cleanly(&datagrams) == files);
    }
}
