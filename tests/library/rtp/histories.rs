//! Seeded histories from a sender through `protect`, a link and `repair`.

use fecund::rtp::{Pacing, RaptorQBlocks, RaptorQFormat};

use super::look_alikes::{LONGEST_HOLD, LookAlikes};
use super::relays::Scheme;
use super::sender::{Sender, identify};
use super::simulation::link::Link;
use super::simulation::promises::{Breach, Promises, Tally, first_arrivals};
use super::simulation::{Id, any_scale, any_time, history, one_in};
use super::*;

fn any_scheme(random: &mut Rng) -> Scheme {
    if random.bool() {
        let shape = matrix(random.u32(1..=12), random.u32(1..=12));
        return Scheme::Matrix(shape.staggered(one_in(random, 3)).columns_only(one_in(random, 4)));
    }
    let packets = any_scale(random, 2.0..=150.0);
    let repair = (packets * any_scale(random, 0.1..=1.5)).ceil();
    let mut format = RaptorQFormat::default();
    format.symbol_size = 36;
    Scheme::RaptorQ(RaptorQBlocks::new(packets as u32, repair as u32), format)
}

fn any_window(random: &mut Rng) -> Window {
    let latency = if one_in(random, 20) { Duration::ZERO } else { any_time(random, 2.0..=4000.0) };
    let mut window = Window::new(latency);
    window.max_packet_size = 36;
    window.pacing = [Pacing::None, Pacing::CatchUp, Pacing::ConstantDelay][random.usize(..3)];
    window
}

/// What a sender and its FEC put on the link.
fn on_the_wire(
    engine: &Engine,
    random: &mut Rng,
    scheme: Scheme,
    lives: &[Timed<Vec<u8>>],
) -> Timed<Wire> {
    match random.u8(..4) {
        // `protect` goes on while the sender restarts.
        0 | 1 => scheme.protect(engine, &lives.concat()),
        // A program has an encoder and no selector.
        2 => scheme.encode(engine, lives.concat(), Duration::MAX),
        // The sender makes its own FEC, which ends when it restarts.
        _ => {
            let ends = lives.iter().skip(1).map(|life| life[0].0).chain([Duration::MAX]);
            lives
                .iter()
                .zip(ends)
                .flat_map(|(life, end)| scheme.encode(engine, life.clone(), end))
                .collect()
        }
    }
}

/// Every packet that went into `repair` or came out, for whoever has to explain a breach.
fn print_trace(lives: &[Timed<Vec<u8>>], carried: &[(Duration, &Wire)], output: &Timed<Vec<u8>>) {
    let describe = |packet: &[u8]| {
        let [timestamp, ssrc] =
            [4, 8].map(|at| u32::from_be_bytes(packet[at..at + 4].try_into().unwrap()));
        let id = identify(lives, packet).map(|id| (id.life, id.index));
        format!("seq {} ts {timestamp} ssrc {ssrc:x} {id:?}", number(&packet[2..]))
    };
    let arrivals = carried.iter().map(|&(time, packet)| match packet {
        Wire::Media(packet) => (time, format!("in  {}", describe(packet))),
        Wire::Fec(flow, fec) => (time, format!("fec base {} {flow:?}", number(&fec[12..]))),
    });
    let departures =
        output.iter().map(|(time, packet)| (*time, format!("OUT {}", describe(packet))));
    for (time, line) in merged([arrivals.collect(), departures.collect()]) {
        println!("{:9.2} {line}", time.as_secs_f64() * 1000.0);
    }
}

fn as_sent(lives: &[Timed<Vec<u8>>]) -> Timed<Id> {
    let mut sent = Vec::new();
    for (life, packets) in lives.iter().enumerate() {
        sent.extend((0..).zip(packets).map(|(index, &(time, _))| (time, Id { life, index })));
    }
    sent
}

fn media_among(
    lives: &[Timed<Vec<u8>>],
    wire: &[(Duration, &Wire)],
) -> impl Iterator<Item = (Duration, Id)> {
    wire.iter().filter_map(|&(time, packet)| match packet {
        Wire::Media(packet) => Some((time, identify(lives, packet)?)),
        Wire::Fec(..) => None,
    })
}

/// Checks the promises of one relay. Those of `protect` are the same with a latency of zero.
fn check(
    sender: &Sender,
    lives: &[Timed<Vec<u8>>],
    arrivals: &[(Duration, Id)],
    output: &[(Duration, Option<Id>)],
    latency: Duration,
) -> Result<Tally, Breach> {
    let lengths = Vec::from_iter(lives.iter().map(Vec::len));
    let look_alikes = LookAlikes { runs: &sender.runs, arrivals };
    if look_alikes.hides_a_restart(lives) {
        return Ok(Tally { unchecked_histories: 1, ..Tally::default() });
    }
    holds::check(&lengths, &look_alikes, output, latency)?;
    let promises = Promises { latency, longest_hold: LONGEST_HOLD.max(latency) };
    promises.check(&lengths, arrivals, output, &look_alikes)
}

fn run(engine: &Engine, seed: u64, is_traced: bool) -> Result<Tally, Breach> {
    let random = &mut Rng::with_seed(seed);
    let times = history::lives(random);
    let mut sender = Sender::new(random);
    let lives = sender.send(random, &times);
    let scheme = any_scheme(random);
    let window = any_window(random);
    let wire = on_the_wire(engine, random, scheme, &lives);

    // Outages are likeliest to do harm at a restart.
    let any_moment = wire[random.usize(..wire.len())].0;
    let moments = Vec::from_iter(times.iter().map(|life| life[0]).chain([any_moment; 3]));
    let link = Link::new(random, &moments);
    let sent = Vec::from_iter(wire.iter().map(|(time, packet)| (*time, packet)));
    let carried = link.carry(random, &sent);

    let mut output = Vec::new();
    let mut trace = Vec::new();
    relays::repair(&mut scheme.decoder(engine, window), carried.iter().copied(), |now, packet| {
        output.push((now, identify(&lives, packet)));
        trace.extend(is_traced.then(|| (now, packet.to_vec())));
    });
    let lengths = Vec::from_iter(lives.iter().map(Vec::len));
    if is_traced {
        println!("{sender:?}\n{scheme:?}\n{window:?}\n{link:?}\npackets of each life: {lengths:?}");
        print_trace(&lives, &carried, &trace);
    }

    let protected = media_among(&lives, &sent);
    let protected = Vec::from_iter(protected.map(|(time, id)| (time, Some(id))));
    check(&sender, &lives, &as_sent(&lives), &protected, Duration::ZERO)?;

    let arrivals = first_arrivals(&lengths, media_among(&lives, &carried));
    check(&sender, &lives, &arrivals, &output, window.latency)
}

#[test]
fn a_packet_before_the_first_takes_no_ssrc_that_may_be_new() {
    assert!(run(&Engine::new(), 535_132, false).is_ok());
}

#[test]
fn four_restarts_within_the_reordering_are_not_mixed() {
    assert!(run(&Engine::new(), 589_780, false).is_ok());
}

/// `FECUND_HISTORIES=1000..2000` chooses other seeds. The history of a single one is printed.
#[test]
fn every_history_keeps_the_promises() {
    let seeds = std::env::var("FECUND_HISTORIES").map_or(0..5000, |range| {
        let (first, end) = range.split_once("..").expect("FECUND_HISTORIES is FIRST..END");
        first.parse().unwrap()..end.parse().unwrap()
    });
    let engine = Engine::new();
    let count = seeds.end - seeds.start;
    let mut tally = Tally::default();
    let mut breaches = Vec::new();
    for seed in seeds.clone() {
        match run(&engine, seed, count == 1) {
            Ok(own) => tally += own,
            Err(breach) => breaches.push(format!("seed {seed}: {breach:?}")),
        }
    }
    println!("seeds {seeds:?}: {tally:?}");
    assert!(breaches.is_empty(), "{} breaches:\n{}", breaches.len(), breaches.join("\n"));
    if count >= 5000 {
        // The promises must not be kept by excuses, nor by dropping the FEC.
        assert!(tally.unchecked_histories < count / 200 && tally.excused < tally.in_time / 1000);
        assert!(tally.rebuilt > tally.lost_on_the_link / 15);
    }
}
