//! The simulator against published figures, and the failure estimates against the simulator.

use fecund::simulate::{Outcome, Simulation};
use fecund::{BlockParams, Channel, Code, Decoding, Engine, Scheme, Setting};

use crate::common::{code, codes, params};

pub(crate) fn simulation(code: impl Into<Code>, k: u32, repair: u32) -> Simulation {
    Simulation::new(&BlockParams::new(code, k, repair, 1).unwrap())
}

pub(crate) fn run(simulation: Simulation) -> Outcome {
    simulation.run(&Engine::new().with_threads(2).unwrap()).unwrap()
}

#[test]
fn ldpc_overheads_are_the_published_ones() {
    for (scheme, k, n1, expected, tolerance) in [
        (Scheme::LdpcStaircase, 1024, 7, 2.43, 0.2),
        (Scheme::LdpcStaircase, 256, 7, 1.8, 0.2),
        (Scheme::LdpcStaircase, 1024, 3, 43.0, 2.0),
        (Scheme::LdpcTriangle, 1024, 3, 12.5, 1.5),
        (Scheme::LdpcTriangle, 1024, 7, 1.85, 0.2),
    ] {
        let overhead = run(simulation(code(scheme, &[(Setting::N1, n1)]), k, k / 2).trials(1500))
            .overhead()
            .unwrap();
        assert!((overhead.value - expected).abs() < tolerance, "{scheme}, {k}, {n1}: {overhead:?}");
    }
}

#[test]
fn gldpc_nears_its_threshold_and_maximum_likelihood_nears_the_ideal() {
    let iterative = run(simulation(code(Scheme::Gldpc, &[(Setting::N1, 3)]), 50_000, 200_000)
        .decoding(Decoding::Iterative)
        .trials(10));
    assert!((iterative.inefficiency().unwrap().value - 1.1096).abs() < 0.01, "{iterative:?}");
    assert!(
        run(simulation(Scheme::Gldpc, 1000, 3000).trials(200)).inefficiency().unwrap().high <= 1.01
    );
}

#[test]
fn raptorq_meets_the_first_bounds_of_section_5_8() {
    let outcome = run(simulation(Scheme::RaptorQ, 26, (1 << 24) - 26).trials(100_000));
    assert!(outcome.failure_at(0).low > 1e-3 && outcome.failure_at(0).high < 1e-2);
    assert!(outcome.failure_at(1).value < 1e-4 && outcome.failure_at(2).value == 0.0);
}

#[test]
fn the_outcome_depends_on_the_seed_alone() {
    for code in codes() {
        let base = Simulation::new(&params(&code, 40, 1))
            .trials(300)
            .channel(Channel::bursty(0.5, 3.0, 9).unwrap());
        let outcome = base.run(&Engine::new()).unwrap();
        assert_eq!(outcome, base.run(&Engine::new().with_threads(5).unwrap()).unwrap());
        assert_eq!(outcome.trials(), 300);
        assert!(outcome != run(base.seed(2)) || outcome.failure_rate().value > 0.9, "{code}");
    }
}

#[test]
fn failures_on_a_channel_follow_the_binomial_law() {
    // Half of 21 symbols is lost; 11 are needed, and RaptorQ adds well under 1% to that.
    let outcome = run(simulation(Scheme::RaptorQ, 11, 10)
        .channel(Channel::independent(0.5, 0).unwrap())
        .trials(40_000));
    let rate = outcome.failure_rate();
    assert!(
        (rate.value - 0.5).abs() < 0.01 && (rate.high - rate.low - 0.0098).abs() < 0.0002,
        "{rate:?}"
    );
    assert_eq!(outcome.failure_curve().last().unwrap().1, rate);
    let bursts = |burst| {
        run(simulation(Scheme::RaptorQ, 50, 20)
            .channel(Channel::bursty(0.1, burst, 0).unwrap())
            .trials(2000))
        .failure_rate()
        .value
    };
    assert!(bursts(1.2) < 0.005 && bursts(15.0) > 0.08);
}
