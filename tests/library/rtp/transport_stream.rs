//! MPEG-TS in plain UDP, and the payload of an RTP packet.

use fecund::rtp::{TsWrapper, payload};

use super::*;

fn transport_stream(packets: usize, seed: u64) -> Vec<u8> {
    let mut stream = bytes(188 * packets, seed);
    stream.iter_mut().step_by(188).for_each(|byte| *byte = 0x47);
    stream
}

fn wrap<'a>(datagrams: impl Iterator<Item = &'a [u8]>) -> (Vec<Vec<u8>>, u64) {
    let mut wrapper = TsWrapper::new();
    let mut output = Vec::new();
    for (index, datagram) in datagrams.enumerate() {
        assert!(
            wrapper.push(ms(index), datagram, |packet| output.push(packet.to_vec())),
            "{index}"
        );
    }
    wrapper
        .deadline()
        .into_iter()
        .for_each(|now| wrapper.poll(now, |packet| output.push(packet.to_vec())));
    (output, wrapper.skipped_bytes())
}

fn unwrapped(packets: &[Vec<u8>]) -> Vec<u8> {
    packets.iter().flat_map(|packet| &packet[12..]).copied().collect()
}

#[test]
fn seven_packets_go_together_however_the_datagrams_cut_them() {
    let stream = transport_stream(703, 1);
    for size in [188, 189, 500, 1316, 1472, 9000, 65_000] {
        let (output, skipped) = wrap(stream.chunks(size));
        assert!(unwrapped(&output) == stream && skipped == 0, "{size}");
        for (index, packet) in output.iter().enumerate() {
            assert_eq!(packet.len(), 12 + 188 * if index < 100 { 7 } else { 3 });
            assert_eq!((&packet[..2], &packet[8..12]), (&[0x80, 33][..], &output[0][8..12]));
            assert_eq!(number(&packet[2..]), (number(&output[0][2..]) + index) % 65_536);
        }
    }
}

#[test]
fn a_lost_datagram_or_a_late_start_costs_only_the_packets_that_it_cuts() {
    let stream = transport_stream(200, 2);
    let datagrams = stream.chunks(1472).enumerate().filter(|(index, _)| ![0, 9].contains(index));
    let (output, skipped) = wrap(datagrams.map(|(_, datagram)| datagram));
    let whole = [&stream[8 * 188..70 * 188], &stream[79 * 188..]].concat();
    assert!(unwrapped(&output) == whole);
    assert_eq!(skipped as usize, stream.len() - 2 * 1472 - whole.len());
}

#[test]
fn rtp_and_noise_are_not_taken_for_a_transport_stream() {
    let header = [0x80, 33, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0];
    let others = (1..=7).map(|count| [&header[..], &transport_stream(count, 3)].concat());
    for datagram in others.chain(stream(0, 2000, 1, 4)).chain([vec![], b"Good morning".to_vec()]) {
        assert!(!TsWrapper::new().push(Duration::ZERO, &datagram, |_| unreachable!()));
    }
}

#[test]
fn the_payload_leaves_out_csrcs_the_extension_and_padding() {
    let packet =
        [&[0xB1, 33][..], &[0; 14], &[0xBE, 0xDE, 0, 1, 1, 1, 1, 1], b"media", &[0, 0, 3]].concat();
    assert_eq!(payload(&packet), Some(&b"media"[..]));
    assert!((0..24).all(|len| payload(&packet[..len]).is_none()));
}

/// `sync_at` bytes come before each sync byte.
fn extended_stream(size: usize, sync_at: usize, packets: usize) -> Vec<u8> {
    let mut stream = bytes(size * packets, size as u64);
    stream.iter_mut().skip(sync_at).step_by(size).for_each(|byte| *byte = 0x47);
    stream[0] &= 0x7F;
    stream
}

#[test]
fn packets_of_other_sizes_are_carried_unchanged() {
    for (size, sync_at) in [(204, 0), (208, 0), (192, 4), (196, 0), (200, 0), (256, 0)] {
        let stream = extended_stream(size, sync_at, 703);
        let is_usual = [192, 204, 208].contains(&size);
        let short_cuts = if is_usual { vec![size, 500] } else { vec![] };
        for cut in short_cuts.into_iter().chain([2 * size, 7 * size, 1316, 1472, 9000]) {
            let (output, skipped) = wrap(stream.chunks(cut));
            assert!(unwrapped(&output) == stream && skipped == 0, "{size} in {cut}");
            assert!(output[..100].iter().all(|packet| packet.len() == 12 + 7 * size));
        }
        let rtp = [&[0x80, 33][..], &[0; 10], &stream[..7 * size]].concat();
        assert!(!TsWrapper::new().push(Duration::ZERO, &rtp, |_| unreachable!()));
    }
}

#[test]
fn the_size_is_found_again_after_a_loss_and_when_it_changes() {
    let [first, second] = [extended_stream(204, 0, 100), transport_stream(100, 5)];
    let datagrams = first.chunks(1472).enumerate().filter(|&(index, _)| index != 3);
    let (output, _) = wrap(datagrams.map(|(_, datagram)| datagram).chain(second.chunks(1316)));
    assert!(unwrapped(&output) == [&first[..21 * 204], &first[29 * 204..], &second].concat());
}
