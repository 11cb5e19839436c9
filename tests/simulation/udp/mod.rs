//! The UDP relays, in the histories of the RTP relays and held to the same promises.

mod examples;
mod look_alikes;
#[path = "../../library/rtp/simulation/mod.rs"]
mod simulation;
mod stream;

use std::time::Duration;

use fastrand::Rng;
use fecund::Engine;

use self::look_alikes::LookAlikes;
use self::simulation::link::Link;
use self::simulation::promises::{Breach, Promises, Tally, first_arrivals};
use self::simulation::{any_time, one_in};
use self::stream::{Packet, Stream};
use crate::program::udp::model::protector::Kind;
use crate::program::udp::model::repairer::{Counters, Repairer};

/// Stands for the latency of a relay that never gives a datagram up.
const FOR_EVER: Duration = Duration::from_secs(1 << 20);

/// Runs `repair` until nothing waits, and returns what it sent.
fn receive(
    mut relay: Repairer,
    arrivals: &[(Duration, &Packet)],
) -> (Vec<(Duration, Vec<u8>)>, Counters) {
    let is_traced = std::env::var_os("FECUND_TRACE").is_some();
    let mut output = Vec::new();
    let mut arrivals = arrivals.iter().peekable();
    while let Some(now) =
        arrivals.peek().map(|next| next.0).into_iter().chain(relay.deadline()).min()
    {
        let mut deliver = |datagram: &[u8]| output.push((now, datagram.to_vec()));
        relay.poll(now, &mut deliver);
        let next = arrivals.next_if(|next| next.0 == now);
        match next {
            Some((_, Packet { kind: Kind::Source, bytes, .. })) => {
                relay.push_source(now, bytes, deliver)
            }
            Some((_, Packet { bytes, .. })) => relay.push_repair(now, bytes, deliver).unwrap(),
            None => {}
        }
        if is_traced && let Some((_, packet)) = next {
            let Counters { recovered, late, restarts, doubtful_repair, .. } = relay.counters();
            eprintln!(
                "{now:.4?} {packet}: {recovered} recovered, {late} late, {restarts} restarts, {doubtful_repair} doubtful"
            );
        }
    }
    relay.flush(|_| panic!("a datagram waited without a deadline"));
    (output, relay.counters())
}

/// Checks one run of `repair`.
fn check_run(
    engine: &Engine,
    stream: &Stream,
    latency: Option<Duration>,
    arrivals: &[(Duration, &Packet)],
) -> Result<Tally, Breach> {
    let (output, counters) =
        receive(Repairer::new(engine, stream.format, latency).unwrap(), arrivals);
    assert_eq!(counters.received + counters.recovered, output.len() as u64);
    let sources = arrivals.iter().filter_map(|&(time, packet)| Some((time, packet.id?)));
    let sources = first_arrivals(&stream.lengths, sources);
    let mut output =
        Vec::from_iter(output.iter().map(|(time, bytes)| (*time, stream.id_of(bytes))));

    let look_alikes = LookAlikes::new(stream, latency, arrivals);
    let count = output.len();
    if look_alikes.may_invent() {
        output.retain(|(_, id)| id.is_some());
    }
    let promises = Promises {
        latency: latency.unwrap_or(FOR_EVER),
        longest_hold: latency.unwrap_or_default(),
    };
    let tally = promises.check(&stream.lengths, &sources, &output, &look_alikes)?;
    // The other promises are checked even where a datagram was invented with an excuse.
    Ok(Tally { unchecked_histories: u64::from(output.len() < count), ..tally })
}

fn check_history(engine: &Engine, seed: u64) -> Result<Tally, Breach> {
    let random = &mut Rng::with_seed(seed);
    let stream = Stream::new(engine, random);
    let sent = Vec::from_iter(stream.packets.iter().map(|packet| (packet.time, packet)));
    let mut moments = stream.births.clone();
    moments.push(sent[random.usize(..sent.len())].0);
    let arrivals = Link::new(random, &moments).carry(random, &sent);
    let latency = (!one_in(random, 3)).then(|| any_time(random, 0.5..=3000.0));

    // The receiver may restart too, and misses some packets then.
    let stop = if one_in(random, 3) { random.usize(..=arrivals.len()) } else { arrivals.len() };
    let start = arrivals.len().min(stop + random.usize(..50));
    let mut tally = check_run(engine, &stream, latency, &arrivals[..stop])?;
    if start < arrivals.len() {
        tally += check_run(engine, &stream, latency, &arrivals[start..])?;
    }
    Ok(tally)
}

#[test]
fn every_history_keeps_the_promises() {
    let engine = Engine::new();
    let mut tally = Tally::default();
    let mut failed = Vec::new();
    for seed in crate::seeds() {
        match check_history(&engine, seed) {
            Ok(own) => tally += own,
            Err(breach) => failed.push((seed, breach)),
        }
        if failed.len() == crate::MOST_FAILURES {
            break;
        }
    }
    println!("{tally:?}");
    assert!(failed.is_empty(), "these seeds fail: {failed:?}");
    // The excuses are rare, and the relay does repair.
    assert!(tally.excused <= tally.in_time / 1000, "{tally:?}");
    assert!(tally.unchecked_histories <= 1 + crate::seeds().count() as u64 / 1000, "{tally:?}");
    assert!(tally.rebuilt >= tally.in_time / 200, "{tally:?}");
}

/// Each of these seeds once broke a promise, or invented a datagram that it need not have.
#[test]
fn histories_that_went_wrong() {
    for (seed, fault) in [
        (194, "a new life's first datagram filled the gap at the start of the old one"),
        (1555, "it filled the place of a datagram that had been passed on in doubt"),
        (1608, "a late first datagram passed for a restart, which hid a true one"),
        (1922, "a datagram was rebuilt long after a guess had taken its turn"),
        (3797, "a rebuilt datagram left at once because a guess had its place"),
    ] {
        let invented = check_history(&Engine::new(), seed).map(|tally| tally.unchecked_histories);
        assert_eq!(invented, Ok(0), "{fault}");
    }
}
