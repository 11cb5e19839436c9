//! A simulated packet-erasure channel.

use super::random::Random;
use crate::error::{Error, Result};

/// A seeded channel that loses packets, independently or in bursts.
#[derive(Clone, Debug)]
pub struct Channel {
    random: Random,
    loss: f64,
    /// The chance of a loss after a delivery, and after a loss.
    next_loss: [f64; 2],
    last_was_lost: Option<bool>,
}

impl Channel {
    /// Loses each packet independently, with probability `loss`.
    pub fn independent(loss: f64, seed: u64) -> Result<Self> {
        if !(0.0..=1.0).contains(&loss) {
            return Err(Error::invalid(
                "loss",
                format!("is {}%, but must be from 0% to 100%", 100.0 * loss),
            ));
        }
        Ok(Self { random: Random::new(seed), loss, next_loss: [loss; 2], last_was_lost: None })
    }

    /// A Gilbert-Elliott channel that loses everything in its bad state and nothing in its good
    /// one. `loss` is the share of packets lost in the long run, in runs of `mean_burst` on average.
    pub fn bursty(loss: f64, mean_burst: f64, seed: u64) -> Result<Self> {
        let channel = Self::independent(loss, seed)?;
        if loss == 1.0 {
            return Ok(channel);
        }
        let shortest = (loss / (1.0 - loss)).max(1.0);
        if !(shortest - 1e-9..=1e12).contains(&mean_burst) {
            return Err(Error::invalid(
                "mean burst",
                format!("is {mean_burst}, but at this loss must be from {shortest:.2} to 10^12"),
            ));
        }
        Ok(Self {
            next_loss: [loss / (1.0 - loss) / mean_burst, 1.0 - 1.0 / mean_burst],
            ..channel
        })
    }

    /// The same channel from its start, with another seed.
    pub(crate) fn reseeded(&self, seed: u64) -> Self {
        Self { random: Random::new(seed), last_was_lost: None, ..*self }
    }

    /// Decides the next packet's fate.
    pub fn loses_next(&mut self) -> bool {
        let chance = self.last_was_lost.map_or(self.loss, |lost| self.next_loss[usize::from(lost)]);
        *self.last_was_lost.insert(self.random.fraction() < chance)
    }
}
