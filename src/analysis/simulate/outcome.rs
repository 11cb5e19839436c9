//! The statistics of a simulation.

use std::collections::BTreeMap;

/// The normal quantile for 95% confidence.
const Z: f64 = 1.959_964;

/// A measured value with its 95% confidence interval.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Estimate {
    /// The value.
    pub value: f64,
    /// The interval's lower end.
    pub low: f64,
    /// The interval's upper end.
    pub high: f64,
}

impl Estimate {
    /// Wilson's interval, which stays honest when the count is 0.
    fn of_share(count: u64, trials: u64) -> Self {
        let value = count as f64 / trials as f64;
        let widening = Z * Z / trials as f64;
        let centre = value + widening / 2.0;
        let half = (widening * (value * (1.0 - value) + widening / 4.0)).sqrt();
        let [low, high] = [centre - half, centre + half].map(|end| end / (1.0 + widening));
        Self { value, low: low.clamp(0.0, value), high: high.clamp(value, 1.0) }
    }
}

/// How many symbols beyond K the trials of a simulation needed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome {
    source_symbols: u32,
    /// Trials by their overhead.
    decoded: BTreeMap<u32, u64>,
    failed: u64,
}

impl Outcome {
    pub(super) fn new(source_symbols: u32) -> Self {
        Self { source_symbols, decoded: BTreeMap::new(), failed: 0 }
    }

    pub(super) fn record(&mut self, needed: Option<usize>) {
        match needed {
            Some(needed) => {
                *self.decoded.entry(needed as u32 - self.source_symbols).or_default() += 1
            }
            None => self.failed += 1,
        }
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.failed += other.failed;
        for (&overhead, &count) in &other.decoded {
            *self.decoded.entry(overhead).or_default() += count;
        }
    }

    /// The number of trials.
    pub fn trials(&self) -> u64 {
        self.failed + self.decoded.values().sum::<u64>()
    }

    /// The share of trials that never decoded, because the channel lost too much.
    pub fn failure_rate(&self) -> Estimate {
        Estimate::of_share(self.failed, self.trials())
    }

    /// The mean number of symbols beyond K, over the trials that decoded. `None` if none did.
    pub fn overhead(&self) -> Option<Estimate> {
        let count = (self.trials() - self.failed) as f64;
        let sum = |term: &dyn Fn(f64) -> f64| {
            self.decoded
                .iter()
                .map(|(&overhead, &trials)| term(overhead.into()) * trials as f64)
                .sum::<f64>()
        };
        let value = sum(&|overhead| overhead) / count;
        let half = Z
            * (sum(&|overhead| (overhead - value).powi(2)) / (count - 1.0).max(1.0) / count).sqrt();
        (count > 0.0).then_some(Estimate {
            value,
            low: (value - half).max(0.0),
            high: value + half,
        })
    }

    /// The mean number of symbols needed, divided by K.
    pub fn inefficiency(&self) -> Option<Estimate> {
        let Estimate { value, low, high } = self.overhead()?;
        let [value, low, high] =
            [value, low, high].map(|overhead| 1.0 + overhead / f64::from(self.source_symbols));
        Some(Estimate { value, low, high })
    }

    /// The share of trials that had not decoded with `overhead` symbols beyond K.
    pub fn failure_at(&self, overhead: u32) -> Estimate {
        let decoded: u64 = self.decoded.range(..=overhead).map(|(_, count)| count).sum();
        Estimate::of_share(self.trials() - decoded, self.trials())
    }

    /// [`failure_at`](Self::failure_at) for an overhead of 0, and for each at which it falls.
    pub fn failure_curve(&self) -> impl Iterator<Item = (u32, Estimate)> {
        let trials = self.trials();
        let mut decoded = 0;
        let start = (!self.decoded.contains_key(&0)).then_some((&0, &0));
        start.into_iter().chain(&self.decoded).map(move |(&overhead, &count)| {
            decoded += count;
            (overhead, Estimate::of_share(trials - decoded, trials))
        })
    }
}
