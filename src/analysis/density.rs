//! Density evolution for GLDPC-Staircase, and the search for a good distribution of extra symbols.
//!
//! Equation numbers are those of Cunche et al., "Low-rate coding using incremental redundancy
//! for GLDPC codes". A distribution gives the shares of checks with 0, 1, 2, … extra symbols.
//!
//! ```
//! use fecund::density::Ensemble;
//!
//! let uniform = Ensemble::new(3, 0.5)?.threshold(&[1.0; 7])?;
//! assert!((uniform.gap - 0.0219).abs() < 0.0002);
//! # Ok::<(), fecund::Error>(())
//! ```

use super::random::Random;
use crate::error::{Error, Result, check_range};

const MOST_EXTRAS: usize = 250;

/// Points at which the recursion is tested for a fixed point.
const GRID: usize = 200;

/// Storn and Price's parameters: members for each share, the weight of a difference, and the
/// chance that a share is taken from the mutant.
const MEMBERS_PER_SHARE: usize = 4;
const DIFFERENCE_WEIGHT: f64 = 0.6;
const CROSSOVER: f64 = 0.9;

/// How iterative decoding performs as the block grows without bound.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Threshold {
    /// The mean number of extra symbols of a check (equation 4).
    pub mean_extras: f64,
    /// The rate of the extended code (equation 5).
    pub rate: f64,
    /// The highest erasure probability that decodes (equation 9).
    pub erasure: f64,
    /// The gap to capacity (equation 10).
    pub gap: f64,
    /// The symbols needed for each source symbol (equation 11).
    pub inefficiency: f64,
}

/// The staircase base codes of one column weight and rate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Ensemble {
    n1: u32,
    base_rate: f64,
}

/// The probabilities of 0 to `trials` successes.
fn binomial(trials: usize, success: f64, probabilities: &mut Vec<f64>) {
    probabilities.clear();
    probabilities.resize(trials + 1, 0.0);
    // From the likelier end, where the first term cannot underflow.
    let chance = success.min(1.0 - success);
    let mut term = (1.0 - chance).powi(trials as i32);
    for count in 0..=trials {
        probabilities[if success <= 0.5 { count } else { trials - count }] = term;
        term *= (trials - count) as f64 / (count + 1) as f64 * chance / (1.0 - chance);
    }
}

fn mean(shares: &[f64]) -> f64 {
    (0..).zip(shares).map(|(extras, share)| f64::from(extras) * share).sum::<f64>()
        / shares.iter().sum::<f64>()
}

impl Ensemble {
    /// The paper's is `Ensemble::new(3, 0.5)`.
    pub fn new(n1: u32, base_rate: f64) -> Result<Self> {
        check_range("n1", n1, 3_u8, 10_u8)?;
        // Below this rate RFC 5170 adds entries to light rows, which changes the column weights.
        let least = 2.0 / f64::from(2 + n1);
        if !(least..=0.95).contains(&base_rate) {
            return Err(Error::invalid(
                "base rate",
                format!("is {base_rate}, but must be from {least:.3} to 0.95"),
            ));
        }
        Ok(Self { n1, base_rate })
    }

    /// The threshold of a distribution. Its shares need not add up to one.
    pub fn threshold(&self, shares: &[f64]) -> Result<Threshold> {
        check_range("number of shares", shares.len() as u64, 1_u8, MOST_EXTRAS as u64 + 1)?;
        let total: f64 = shares.iter().sum();
        if !(shares.iter().all(|&share| share >= 0.0) && total.is_normal()) {
            return Err(Error::invalid(
                "distribution",
                "must have finite shares, none negative and not all zero",
            ));
        }
        let shares: Vec<_> = shares.iter().map(|share| share / total).collect();
        let erasure = self.highest_erasure(&shares, 0.0);
        let mean_extras = mean(&shares);
        let rate = self.base_rate / (1.0 + (1.0 - self.base_rate) * mean_extras);
        Ok(Threshold {
            mean_extras,
            rate,
            erasure,
            gap: 1.0 - rate - erasure,
            inefficiency: (1.0 - erasure) / rate,
        })
    }

    /// Bisects upwards from an erasure probability that is known to decode.
    fn highest_erasure(&self, shares: &[f64], mut decodes: f64) -> f64 {
        let mut fails = 1.0;
        while fails - decodes > 1e-7 {
            let middle = decodes.midpoint(fails);
            *if self.decodes(shares, middle) { &mut decodes } else { &mut fails } = middle;
        }
        decodes
    }

    /// Equations 6 to 8 drive the erasures to zero exactly when they have no other fixed point.
    fn decodes(&self, shares: &[f64], channel: f64) -> bool {
        let sources_per_check = f64::from(self.n1) * self.base_rate / (1.0 - self.base_rate);
        let degree = sources_per_check + 2.0;
        // A fractional degree is a mix of its two neighbours. The shares are of edges.
        let lighter = degree as usize;
        let heavier_share = degree.fract() * degree.ceil() / degree;
        let source_edges = sources_per_check / degree;

        // The chance that a check copes with each number of erased inputs, given its extra symbols.
        let mut copes = vec![0.0; lighter + 1];
        let mut probabilities = Vec::new();
        for (extras, share) in shares.iter().enumerate() {
            binomial(extras, 1.0 - channel, &mut probabilities);
            let mut at_least = 0.0;
            for (arrived, probability) in probabilities.iter().enumerate().rev() {
                at_least += probability;
                if let Some(copes) = copes.get_mut(arrived) {
                    *copes += share * at_least;
                }
            }
        }
        (1..=GRID).rev().all(|step| {
            let erased = channel * (step as f64 / GRID as f64).powf(1.5);
            let mut stuck = 1.0;
            for (others, share) in [(lighter - 1, 1.0 - heavier_share), (lighter, heavier_share)] {
                if share > 0.0 {
                    binomial(others, erased, &mut probabilities);
                    stuck -= share
                        * probabilities
                            .iter()
                            .zip(&copes)
                            .map(|(chance, copes)| chance * copes)
                            .sum::<f64>();
                }
            }
            channel * ((1.0 - source_edges) * stuck + source_edges * stuck.powi(self.n1 as i32 - 1))
                < erased
        })
    }

    /// Searches by differential evolution for the distribution of least gap that has `mean_extras`
    /// on average and at most `most_extras`. A few hundred `generations` are enough.
    pub fn optimise(
        &self,
        mean_extras: f64,
        most_extras: u32,
        generations: u32,
        seed: u64,
    ) -> Result<Vec<f64>> {
        check_range("most extra symbols", most_extras, 1_u8, MOST_EXTRAS as u64)?;
        if !(mean_extras > 0.0 && mean_extras < most_extras.into()) {
            return Err(Error::invalid(
                "mean extra symbols",
                format!("is {mean_extras}, but must be between 0 and {most_extras}"),
            ));
        }
        let size = most_extras as usize + 1;
        let mut random = Random::new(seed);
        let count = (MEMBERS_PER_SHARE * size).max(30) as u32;
        let mut population: Vec<_> = (0..count)
            .map(|_| with_mean((0..size).map(|_| random.fraction()).collect(), mean_extras))
            .map(|shares| (self.highest_erasure(&shares, 0.0), shares))
            .collect();
        for _ in 0..generations {
            for member in 0..population.len() {
                let [base, plus, minus] =
                    [(); 3].map(|()| &population[random.below(count) as usize].1);
                let (own_erasure, own) = &population[member];
                let mutant = |i: usize| base[i] + DIFFERENCE_WEIGHT * (plus[i] - minus[i]);
                let child = with_mean(
                    (0..size)
                        .map(|i| if random.fraction() < CROSSOVER { mutant(i) } else { own[i] })
                        .collect(),
                    mean_extras,
                );
                // The rate is fixed, so the least gap is the highest threshold.
                if self.decodes(&child, *own_erasure) {
                    population[member] = (self.highest_erasure(&child, *own_erasure), child);
                }
            }
        }
        Ok(population
            .into_iter()
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, shares)| shares)
            .unwrap_or_default())
    }
}

/// Makes any numbers a distribution with the given mean, by tilting them exponentially.
fn with_mean(mut shares: Vec<f64>, wanted: f64) -> Vec<f64> {
    for share in &mut shares {
        *share = share.max(1e-9);
    }
    let tilt = |slope: f64| {
        let origin = if slope > 0.0 { shares.len() - 1 } else { 0 } as f64;
        (0..)
            .zip(&shares)
            .map(move |(extras, share)| share * (slope * (f64::from(extras) - origin)).exp())
    };
    let mut low = -60.0_f64;
    let mut high = 60.0;
    let mut tilted = Vec::new();
    for _ in 0..44 {
        let middle = low.midpoint(high);
        tilted.clear();
        tilted.extend(tilt(middle));
        *if mean(&tilted) < wanted { &mut low } else { &mut high } = middle;
    }
    let total: f64 = tilted.iter().sum();
    tilted.iter().map(|share| share / total).collect()
}
