//! Density evolution, against the paper's figures and its recursion run step by step.

use fecund::density::Ensemble;

use crate::common::refusal;

fn papers() -> Ensemble {
    Ensemble::new(3, 0.5).unwrap()
}

#[test]
fn the_papers_thresholds() {
    let regular: Vec<_> = (0..=15).map(|extras| f64::from(extras == 15)).collect();
    for (shares, inefficiency, gap) in [
        (&[1.0][..], 1.1022, 0.0511),
        (&[1.0; 7], 1.1096, 0.0219),
        (&[0.2382, 0.0511, 0.0047, 0.2446, 0.1614, 0.2405, 0.0595], 1.1066, 0.0213),
        (&[1.0; 21], 1.1183, 0.0099),
        (&[1.0; 31], 1.1205, 0.0071),
        (&regular, 1.1604, 0.0094),
    ] {
        let threshold = papers().threshold(shares).unwrap();
        assert!(
            (threshold.inefficiency - inefficiency).abs() <= 0.0002
                && (threshold.gap - gap).abs() <= 0.0002,
            "{threshold:?}"
        );
    }
}

/// Equations 6 to 8, for checks of one degree.
fn converges(n1: i32, degree: u32, shares: &[f64], channel: f64) -> bool {
    let choose =
        |n: u32, k: u32| (0..k).map(|i| f64::from(n - i) / f64::from(i + 1)).product::<f64>();
    let binomial =
        |n: u32, k: u32, p: f64| choose(n, k) * p.powi(k as i32) * (1.0 - p).powi((n - k) as i32);
    let parity_edges = 2.0 / f64::from(degree);
    let mut erased = channel;
    for _ in 0..3000 {
        let recovers = |e: u32| {
            (0..degree.min(e + 1))
                .flat_map(|i| (0..=e - i).map(move |j| (i, j)))
                .map(|(i, j)| binomial(degree - 1, i, erased) * binomial(e, j, channel))
                .sum::<f64>()
        };
        let q = 1.0 - (0..).zip(shares).map(|(e, share)| share * recovers(e)).sum::<f64>();
        erased = channel * (parity_edges * q + (1.0 - parity_edges) * q.powi(n1 - 1));
    }
    erased < 1e-6
}

#[test]
fn the_recursion_converges_just_below_the_threshold_and_not_above() {
    for (n1, rate, degree) in [(3, 0.5, 5), (5, 0.5, 7), (4, 0.75, 14)] {
        for shares in [&[1.0][..], &[0.1, 0.2, 0.0, 0.7]] {
            let erasure = Ensemble::new(n1, rate).unwrap().threshold(shares).unwrap().erasure;
            assert!(
                converges(n1 as i32, degree, shares, erasure - 2e-4)
                    && !converges(n1 as i32, degree, shares, erasure + 2e-4)
            );
        }
    }
}

#[test]
fn the_optimiser_reaches_the_papers_gaps() {
    for (mean, gap) in [(3, 0.0214), (10, 0.0093)] {
        let shares = papers().optimise(mean.into(), 2 * mean, 400, 1).unwrap();
        let threshold = papers().threshold(&shares).unwrap();
        assert!(
            threshold.gap <= gap && (threshold.mean_extras - f64::from(mean)).abs() < 1e-6,
            "{threshold:?}"
        );
    }
}

#[test]
fn nonsense_is_refused() {
    for shares in [&[][..], &[0.0], &[-1.0, 2.0], &[f64::NAN], &[f64::INFINITY], &[1.0; 300]] {
        assert!(papers().threshold(shares).is_err());
    }
    assert!(refusal(Ensemble::new(3, f64::NAN)).contains("base rate"));
    assert!(refusal(papers().optimise(7.0, 6, 1, 1)).contains("mean"));
}
