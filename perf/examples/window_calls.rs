//! Times single calls of the sliding-window coders: a window of 64 symbols of 1,400 bytes, 25%
//! repair and 5% loss. The times include one reading of the clock.

use std::hint::black_box;
use std::time::{Duration, Instant};

use fecund::window::{Decoder, Encoder, Event, Format, Reception};
use fecund::{Channel, Engine};

const DATAGRAMS: usize = 2_000_000;

fn timed<R>(times: &mut Vec<Duration>, call: impl FnOnce() -> R) -> R {
    let start = Instant::now();
    let result = black_box(call());
    times.push(start.elapsed());
    result
}

fn main() -> fecund::Result<()> {
    let engine = Engine::new();
    let format = Format::new(1400);
    let mut encoder = Encoder::new(&engine, format, 64)?;
    let mut decoder = Decoder::new(&engine, format, Reception::default())?;
    let mut channel = Channel::independent(0.05, 1)?;
    let mut times = [(); 4].map(|()| Vec::with_capacity(DATAGRAMS));
    let [pushes, repairs, source_intakes, repair_intakes] = &mut times;
    let check = |event: Event<'_>| {
        if let Event::Datagram(datagram) = event {
            assert_eq!(datagram.bytes.last(), Some(&(datagram.span.esi as u8)));
        }
    };
    for number in 0..DATAGRAMS {
        let datagram = [number as u8; 1397];
        let packet = timed(pushes, || encoder.push(0, &datagram))?;
        if !channel.loses_next() {
            timed(source_intakes, || decoder.push_source(0, packet, check))?;
        }
        if number % 4 == 3 {
            for packet in timed(repairs, || encoder.repair(1))?.filter(|_| !channel.loses_next()) {
                timed(repair_intakes, || decoder.push_repair(packet, check))?;
            }
        }
    }

    println!(
        "kernel: {}; nanoseconds\n{:<22}{:>8}{:>8}",
        engine.kernel(),
        "call",
        "median",
        "99.9%"
    );
    let names =
        ["Encoder::push", "Encoder::repair", "Decoder::push_source", "Decoder::push_repair"];
    for (name, mut times) in names.into_iter().zip(times) {
        times.sort();
        let [median, tail] = [500, 999].map(|share| times[times.len() * share / 1000].as_nanos());
        println!("{name:<22}{median:>8}{tail:>8}");
    }
    Ok(())
}
