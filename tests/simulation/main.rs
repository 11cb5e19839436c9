//! FLUTE by simulation. A seed gives a history, in which senders change files, roll them back and
//! restart, a link loses, repeats and reorders datagrams, and a receiver joins late, restarts and
//! fetches from an origin. `oracle.rs` has the promises that each history must keep.
//!
//! `udp/` does the same for the UDP relays.
//!
//! `FECUND_SEEDS=0..1000000` chooses the histories, and `FECUND_TRACE=1` prints their steps.

#![cfg(feature = "flute")]

mod edge;
mod foreign;
mod oracle;
mod program;
mod rounds;
mod udp;
mod watch;
mod world;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use fecund::Engine;
use oracle::Tally;
use world::World;

const MOST_FAILURES: usize = 20;

fn seeds() -> Range<u64> {
    let Ok(text) = std::env::var("FECUND_SEEDS") else { return 0..6000 };
    let (first, end) = text.split_once("..").expect("give FECUND_SEEDS as FIRST..END");
    first.parse().unwrap()..end.parse().unwrap()
}

fn run(engine: &Engine, seed: u64, tally: &mut Tally) {
    let mut world = World::new(engine, seed);
    match seed % 3 {
        0 => rounds::history(&mut world),
        1 => watch::history(&mut world),
        _ => foreign::history(&mut world),
    }
    world.finish(tally);
}

#[test]
fn every_history_keeps_the_promises() {
    let engine = Engine::new();
    let mut tally = Tally::default();
    let fails =
        |&seed: &u64| catch_unwind(AssertUnwindSafe(|| run(&engine, seed, &mut tally))).is_err();
    let failed = seeds().filter(fails).inspect(|seed| eprintln!("that was seed {seed}"));
    let failed = Vec::from_iter(failed.take(MOST_FAILURES));
    assert!(failed.is_empty(), "these seeds fail: {failed:?}");
    println!("{tally:?}");
    // Each promise has been put to the test often.
    let often = tally.histories / 50;
    let counts = [tally.status_0, tally.status_3, tally.knowably_whole_despite_loss, tally.repairs];
    assert!(counts.iter().all(|&count| count >= often), "{tally:?}");
}

/// A version of a playlist that had been in doubt took the place of a newer one that was held.
#[test]
fn a_history_that_lost_a_playlist() {
    run(&Engine::new(), 12_232, &mut Tally::default());
}

/// A restarted sender gave another file the TOI of one that was there already.
#[test]
fn a_history_that_failed_with_a_whole_directory() {
    run(&Engine::new(), 86_291, &mut Tally::default());
}

/// The second of three runs passed for a wrap of the first, and the third began as the second had.
#[test]
fn a_history_that_missed_a_restart() {
    run(&Engine::new(), 64_946, &mut Tally::default());
}

/// An older version that was on the disk made up for a newer one that had been given up.
#[test]
fn a_history_that_hid_a_refusal() {
    run(&Engine::new(), 258_026, &mut Tally::default());
}

/// A late instance of a new run passed for a restart, because the run before had closed.
#[test]
fn a_history_that_saw_a_restart_too_many() {
    run(&Engine::new(), 57_413, &mut Tally::default());
}
