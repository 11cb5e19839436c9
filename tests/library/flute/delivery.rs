//! From our sender to our receiver.

use std::collections::BTreeSet;

use super::*;

#[test]
fn every_code_delivers_every_name_under_its_expected_loss() {
    let files = files();
    for (scheme, loss) in SCHEMES.into_iter().flat_map(|scheme| [(scheme, 0.1), (scheme, 0.5)]) {
        let datagrams =
            round(&mut sender(&files, &Oti::builder(scheme, 0).repair(Repair::ExpectedLoss(loss))));
        assert!(datagrams.iter().all(|datagram| datagram.len() + 48 <= 1500));
        (0..5).for_each(|seed| assert_receives(&lossy(datagrams.clone(), loss, seed), &files));
        assert_receives(&[&datagrams[..], &datagrams[..]].concat(), &files);
    }
}

#[test]
fn packets_may_come_before_their_fdt_with_or_without_an_oti() {
    let files = files();
    for (scheme, in_packets) in
        SCHEMES.into_iter().flat_map(|scheme| [(scheme, true), (scheme, false)])
    {
        let mut datagrams = lossy(
            round(&mut sender(&files, &Oti::builder(scheme, 0)).with_oti_in_packets(in_packets)),
            0.1,
            1,
        );
        Rng::with_seed(1).shuffle(&mut datagrams);
        assert_receives(&datagrams, &files);
        datagrams.sort_by_key(|datagram| is_fdt(datagram));
        assert_receives(&datagrams, &files);
    }
}

#[test]
fn a_carousel_never_repeats_a_rateless_codes_packet_and_serves_a_late_joiner() {
    let files = one_file(3_000_000);
    for scheme in SCHEMES {
        let mut sender = sender(&files, &Oti::builder(scheme, 0).repair(Repair::Ratio(0.2)));
        let datagrams: Vec<_> = (0..4).flat_map(|_| round(&mut sender)).collect();
        let data: Vec<_> = datagrams.iter().filter(|datagram| !is_fdt(datagram)).collect();
        assert_eq!(
            data.iter().collect::<BTreeSet<_>>().len(),
            data.len() / if scheme.is_rateless() { 1 } else { 4 }
        );
        assert_receives(&lossy(datagrams[datagrams.len() / 7..].to_vec(), 0.3, 2), &files);
    }
}

#[test]
fn several_senders_add_up() {
    let files = one_file(1_000_000);
    let shares = [0, 1_000_000, 16_000_000].map(|first| {
        lossy(round(&mut sender(&files, &raptorq()).with_first_repair(first)), 0.65, first.into())
    });
    assert!(receive(&shares[..2].concat()).0.is_empty());
    assert_receives(&shares.concat(), &files);
    let error = |scheme, first| {
        sender(&files, &Oti::builder(scheme, 0))
            .with_first_repair(first)
            .send_round(|_| Ok(()))
            .unwrap_err()
            .to_string()
    };
    assert!(
        error(Scheme::RaptorQ, 1 << 24).contains("first repair")
            && error(Scheme::LdpcStaircase, 5).contains("endless repair")
    );
    let outcome = sender(&files, &raptorq()).with_tsi(1 << 32).send_round(|_| Ok(()));
    assert!(outcome.unwrap_err().to_string().contains("TSI"));
    assert_ne!(sender(&files, &raptorq()).tsi(), sender(&one_file(5), &raptorq()).tsi());
}

#[test]
fn a_corrupted_packet_fails_the_md5_and_the_next_round_mends_it() {
    let files = one_file(50_000);
    let mut sender = sender(&files, &raptorq());
    let mut receiver = receiver_with(|_| {});
    let mut datagrams = round(&mut sender);
    datagrams.iter_mut().find(|datagram| !is_fdt(datagram)).unwrap()[100] ^= 1;
    let (received, errors) = feed(&mut receiver, &datagrams);
    assert!(received.is_empty() && errors.contains("Content-MD5"));
    assert_eq!(receiver.pending()[0].location.as_deref(), Some("file:///file"));
    assert!(feed(&mut receiver, &round(&mut sender)).0 == files);
}
