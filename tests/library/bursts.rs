//! The repair that a sender chooses for bursts and for a failure rate, against the simulator.

use fecund::simulate::{Estimate, Simulation};
use fecund::{BlockParams, Channel, Engine, Oti, OtiBuilder, Repair, Scheme};

use crate::common::refusal;

#[derive(Clone, Copy, Debug)]
struct Case {
    k: u64,
    loss: f64,
    mean_burst: f64,
    rate: f64,
    trials: u64,
}

const FRAME: Case = Case { k: 12, loss: 0.05, mean_burst: 4.0, rate: 1e-2, trials: 10_000 };

impl Case {
    fn choices(self, scheme: Scheme) -> OtiBuilder {
        let choices = Oti::builder(scheme, 2 * self.k).symbol_size(2);
        choices
            .repair(Repair::ExpectedLoss(self.loss))
            .mean_burst(self.mean_burst)
            .failure_rate(self.rate)
    }

    fn simulate(self, params: &BlockParams) -> Estimate {
        let channel = Channel::bursty(self.loss, self.mean_burst, 0).unwrap();
        let simulation = Simulation::new(params).channel(channel).trials(self.trials);
        simulation.run(&Engine::new()).unwrap().failure_rate()
    }
}

#[test]
fn every_code_meets_the_accepted_rate_under_bursts() {
    let cases = [
        FRAME,
        Case { rate: 1e-3, trials: 20_000, ..FRAME },
        Case { k: 3, loss: 0.3, trials: 2000, ..FRAME },
        Case { k: 100, loss: 0.1, mean_burst: 10.0, trials: 2000, ..FRAME },
        Case { k: 60, loss: 0.6, mean_burst: 8.0, trials: 1000, ..FRAME },
        Case { k: 1000, loss: 0.2, mean_burst: 3.0, rate: 0.05, trials: 200 },
        Case { k: 100, loss: 0.0005, mean_burst: 2.0, rate: 0.02, trials: 5000 },
    ];
    for &scheme in Scheme::ALL {
        for case in cases {
            let oti = match case.choices(scheme).build() {
                // It can promise something only where bursts are rare.
                Err(_) if scheme == Scheme::Smpte2022 && case.loss > 0.001 => continue,
                outcome => outcome.unwrap(),
            };
            // For some codes the estimate is exact, so chance alone needs a margin.
            let measured = case.simulate(oti.block(0).unwrap());
            let least = measured.low * f64::from(oti.blocks());
            assert!(least <= 1.2 * case.rate, "{oti:?}, {case:?}: {measured:?}");
        }
    }
}

#[test]
fn a_dense_code_gets_little_more_than_it_needs() {
    for scheme in [Scheme::RaptorQ, Scheme::RsCauchy] {
        for case in [FRAME, Case { k: 100, loss: 0.1, mean_burst: 3.0, ..FRAME }] {
            let repair = case.choices(scheme).build().unwrap().block(0).unwrap().repair_symbols();
            let leaner = BlockParams::new(scheme, case.k as u32, repair - 2, 2).unwrap();
            assert!(case.simulate(&leaner).low > case.rate, "{scheme}, {case:?}: {repair}");
        }
    }
}

#[test]
fn the_choice_for_independent_losses_falls_short_under_bursts() {
    let usual =
        Case { mean_burst: 1.0, rate: 1e-6, ..FRAME }.choices(Scheme::RaptorQ).build().unwrap();
    let unchanged =
        Oti::builder(Scheme::RaptorQ, 24).symbol_size(2).repair(Repair::ExpectedLoss(0.05));
    assert_eq!(usual, unchanged.build().unwrap());
    assert!(FRAME.simulate(usual.block(0).unwrap()).low > 0.005);
}

#[test]
fn repair_grows_with_the_bursts_and_as_the_rate_falls() {
    let repair = |mean_burst, rate| {
        let case = Case { k: 500, mean_burst, rate, ..FRAME };
        case.choices(Scheme::RaptorQ).build().unwrap().repair_packets()
    };
    assert!([1.0, 1.05, 1.06, 2.0, 50.0, 1e4].map(|burst| repair(burst, 1e-4)).is_sorted());
    // Just past the runs that independent losses have, the two models meet.
    assert!(repair(1.053, 1e-4) - repair(1.0, 1e-4) <= 1);
    for burst in [1.0, 5.0] {
        let repairs = [0.5, 1e-2, 1e-6, 1e-12, 1e-40].map(|rate| repair(burst, rate));
        assert!(repairs.is_sorted_by(|fewer, more| fewer < more), "{repairs:?}");
    }
    let rare = Case { loss: 1e-4, ..FRAME }.choices(Scheme::RaptorQ);
    assert_eq!(rare.build().unwrap().repair_packets(), 0);
}

#[test]
fn bad_values_are_named_and_extreme_ones_end() {
    for mean_burst in [0.0, 0.9, -1.0, 1e7, f64::NAN, f64::INFINITY] {
        let choices = Case { mean_burst, ..FRAME }.choices(Scheme::RaptorQ);
        assert!(refusal(choices.build()).contains("mean burst"));
    }
    for rate in [0.0, 1.0, -0.1, f64::NAN] {
        let choices = Case { rate, ..FRAME }.choices(Scheme::RaptorQ);
        assert!(refusal(choices.build()).contains("failure rate"));
    }
    for &scheme in Scheme::ALL {
        let case = Case { loss: 0.99, mean_burst: 1e6, rate: 1e-300, ..FRAME };
        assert!(refusal(case.choices(scheme).build()).contains("in such bursts"));
    }
}
