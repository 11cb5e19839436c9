//! Holds a sender's estimates of failure against the simulator.

use super::Simulation;
use crate::analysis::Channel;
use crate::engine::Engine;
use crate::object::{Oti, Repair};
use crate::schemes::Scheme;

/// One in a million is out of a test's reach, so the same choice is made for rates that are not.
#[test]
fn the_repair_chosen_for_a_failure_rate_meets_it() {
    let engine = Engine::new().with_threads(2).unwrap();
    for &scheme in Scheme::ALL {
        let size = scheme.facts().symbol_unit;
        let mut reached = 0;
        for (k, loss, rate, trials) in [
            (3, 0.3, 1e-2, 2000),
            (20, 0.003, 1e-3, 20_000),
            (100, 0.1, 1e-3, 10_000),
            (60, 0.6, 1e-2, 2000),
            (1500, 0.2, 1e-2, 400),
        ] {
            let choices = Oti::builder(scheme, k * size as u64)
                .symbol_size(size)
                .repair(Repair::ExpectedLoss(loss))
                .failure_rate(rate);
            let Ok(oti) = choices.build() else { continue };
            let simulation = Simulation::new(oti.block(0).unwrap())
                .channel(Channel::independent(loss, 0).unwrap());
            let measured = simulation.trials(trials).run(&engine).unwrap().failure_rate();
            // For some codes the estimate is exact, so chance alone needs a margin.
            assert!(
                measured.low * f64::from(oti.blocks()) <= 1.5 * rate,
                "{oti:?} at {loss}: {measured:?}"
            );
            reached += 1;
        }
        assert!(
            reached >= if scheme.name() == "smpte2022-1" { 1 } else { 5 },
            "{scheme}: {reached}"
        );
    }
}
