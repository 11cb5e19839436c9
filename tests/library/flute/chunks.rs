//! Low-latency chunks, as GPAC sends them.

use super::*;

/// Each with the end of its location, and its bytes.
const CHUNKS: [(&str, &str); 4] = [("#0", "abc"), ("#3", "def"), ("#6", "gh"), ("?isLast#8", "i")];

fn chunk(toi: u8, (ending, contents): (&str, &str)) -> Vec<Vec<u8>> {
    let length = contents.len();
    let attributes =
        format!("TOI='{toi}' Content-Location='seg.m4s{ending}' Content-Length='{length}'");
    let data = (length > 0).then(|| datagram(toi.into(), &[], contents.as_bytes()));
    [entry(toi, &attributes)].into_iter().chain(data).collect()
}

fn in_order(chunks: &[(&str, &str)], order: &[usize], first_toi: u8) -> Vec<Vec<u8>> {
    order.iter().flat_map(|&index| chunk(first_toi + index as u8, chunks[index])).collect()
}

#[test]
fn chunks_in_any_order_make_one_file_under_its_own_name() {
    let empty_last = [("#0", "abcdefghi"), ("?isLast#9", "")];
    let with_query = [("?v=1#0", "abcd"), ("?v=1&amp;isLast=true#4", "efghi")];
    for (chunks, order, location) in [
        (&CHUNKS[..], &[0, 1, 2, 3][..], "seg.m4s"),
        (&CHUNKS, &[3, 1, 1, 0, 2, 3], "seg.m4s"),
        (&empty_last, &[0, 1], "seg.m4s"),
        (&with_query, &[1, 0], "seg.m4s?v=1"),
        (&[("?isLast#0", "abcdefghi")], &[0], "seg.m4s"),
    ] {
        let mut receiver = receiver_with(|_| {});
        for datagram in in_order(chunks, order, 1) {
            receiver.push(&datagram).unwrap();
        }
        let delivery = receiver.next_delivery().unwrap();
        assert_eq!(delivery.location, location);
        assert_eq!(delivery.contents.unwrap().into_inner(), b"abcdefghi");
        assert!(receiver.next_delivery().is_none() && receiver.pending().is_empty());
    }
}

#[test]
fn a_file_that_lacks_a_chunk_is_missing_until_a_copy_that_agrees_is_supplied() {
    for (order, lacking) in [([1, 2, 3], Some(0..3)), ([0, 1, 3], Some(6..8)), ([0, 1, 2], None)] {
        let mut receiver = receiver_with(|_| {});
        assert!(deliveries(&mut receiver, &in_order(&CHUNKS, &order, 1)).is_empty());
        let [file] = &receiver.pending()[..] else { panic!() };
        assert_eq!(file.location.as_deref(), Some("seg.m4s"));
        assert_eq!(receiver.missing_ranges(file), Vec::from_iter(lacking));
        for wrong in ["abcdEfghi", "abcdefgh"] {
            assert!(receiver.supply_file(file.id, Cursor::new(wrong.into())).is_err());
        }
        receiver.supply_file(file.id, Cursor::new("abcdefghi".into())).unwrap();
        assert_eq!(feed(&mut receiver, &[]).0["seg.m4s"], b"abcdefghi");
        assert!(receiver.pending().is_empty());
    }
}

#[test]
fn the_chunks_of_two_versions_are_not_mixed() {
    let newer = [("#0", "ABC"), ("#3", "DEF"), ("#6", "GH"), ("?isLast#8", "I")];
    let mut receiver = receiver_with(|_| {});
    let datagrams = [in_order(&CHUNKS, &[0, 2, 3], 1), in_order(&newer, &[1], 5)].concat();
    assert!(deliveries(&mut receiver, &datagrams).is_empty());
    assert_eq!(deliveries(&mut receiver, &in_order(&newer, &[0, 2, 3], 5)), ["ABCDEFGHI"]);
}

#[test]
fn the_chunks_of_two_runs_are_not_mixed() {
    let newer = [("#0", "ABC"), ("#3", "DEF"), ("#6", "GH"), ("?isLast#8", "I")];
    let mut receiver = receiver_with(|_| {});
    // The instance IDs go far back, so the sender has restarted.
    let datagrams = [in_order(&CHUNKS, &[0, 1], 200), in_order(&newer, &[2, 3], 1)].concat();
    assert!(deliveries(&mut receiver, &datagrams).is_empty());
    assert_eq!(receiver.pending().len(), 1);
    assert_eq!(deliveries(&mut receiver, &in_order(&newer, &[0, 1], 1)), ["ABCDEFGHI"]);
}

#[test]
fn an_offset_is_held_to_the_limit_and_another_fragment_is_no_offset() {
    for offset in ["#999999999999", "#99999999999999999999999"] {
        assert!(receive(&chunk(1, (offset, "x"))).1.contains("file_bytes"));
    }
    assert_receives(&chunk(1, ("#t=1", "x")), &[("seg.m4s".into(), b"x".into())].into());
}
