//! How likely an object is to fail under packet loss, and how much repair prevents it.

use super::Oti;
use crate::error::{Error, Result};
use crate::schemes::{BlockParams, Code, Layer};

/// How often an object may fail at the loss that its repair was chosen for, unless the caller says.
pub(super) const FAILURE_RATE: f64 = 1e-6;

/// Probabilities this far below the likeliest count's are left out of a sum, unless the
/// accepted failure rate is so low that they might matter.
const NEGLIGIBLE: f64 = 1e-30;

const LONGEST_MEAN_BURST: f64 = 1e6;

/// How a link loses packets: as the [`Channel`](crate::Channel) with these figures does.
#[derive(Clone, Copy)]
pub(super) struct Losses {
    pub(super) share: f64,
    pub(super) mean_burst: f64,
}

impl Losses {
    fn independent(share: f64) -> Self {
        Self { share, mean_burst: 1.0 }
    }

    /// How many times as long the runs are as those of independent losses, if they are longer.
    /// Shorter ones earn nothing, since to send other packets in between would undo that.
    fn clumping(self) -> Option<f64> {
        Some(self.mean_burst * (1.0 - self.share)).filter(|&clumping| clumping > 1.0)
    }
}

pub(super) fn check_aims(mean_burst: f64, failure_rate: f64) -> Result<()> {
    if !(1.0..=LONGEST_MEAN_BURST).contains(&mean_burst) {
        return Err(Error::invalid("mean burst", "must be from 1 to 1000000 packets"));
    } else if !(failure_rate > 0.0 && failure_rate < 1.0) {
        let problem = format!("is {}, but must be above 0% and below 100%", percent(failure_rate));
        return Err(Error::invalid("failure rate", problem));
    }
    Ok(())
}

/// The least repair with which the object fails at most at `rate`. `with_repair` makes the OTI
/// for a count of repair symbols, or fails where the code has no room for so many.
pub(super) fn least_repair(
    with_repair: impl Fn(u32) -> Result<Oti>,
    k: u32,
    losses: Losses,
    rate: f64,
) -> Result<Oti> {
    let bare = with_repair(0)?;
    let loss = losses.share;
    if loss == 0.0 || bare.blocks() == 0 {
        return Ok(bare);
    }
    let suffices = |oti: &Oti| oti.failure_rate(losses, rate) <= rate;
    // Without repair, a rare loss may already be rare enough.
    if rate > FAILURE_RATE && suffices(&bare) {
        return Ok(bare);
    }
    let is_enough_or_too_many =
        |symbols| with_repair(symbols).ok().is_none_or(|oti| suffices(&oti));
    // Past several times what an ideal code needs, more repair is not the answer.
    let ideal = f64::from(k) * loss / (1.0 - loss);
    let run = f64::from(bare.group) * losses.clumping().unwrap_or(1.0);
    let most = (4.0 * (ideal + f64::from(k)) + 200.0 * run / (1.0 - loss))
        .min(f64::from(u32::MAX / 2)) as u32;
    let mut low = 0;
    let mut high = (ideal as u32).clamp(1, most);
    while high < most && !is_enough_or_too_many(high) {
        low = high;
        high = most.min(high + high.div_ceil(2));
    }
    while high - low > 1 {
        let middle = low + (high - low) / 2;
        *if is_enough_or_too_many(middle) { &mut high } else { &mut low } = middle;
    }
    with_repair(high).ok().filter(suffices).ok_or_else(|| {
        let problem = format!(
            "of {}{} is more than `{}` can make up for with {}; give the amount of repair, or choose another code or block size",
            percent(loss),
            if losses.clumping().is_some() { " in such bursts" } else { "" },
            bare.code(),
            if rate == FAILURE_RATE { "fewer than one failure in a million" } else { "so few failures" },
        );
        Error::invalid("expected loss", problem)
    })
}

/// A share for a message. Formatting it as a float would add 6 kB to a WebAssembly download.
pub(super) fn percent(share: f64) -> String {
    if share.is_nan() {
        return "not a number".into();
    } else if share.abs() > 1e9 {
        return "far out of range".into();
    }
    let sign = if share < 0.0 { "-" } else { "" };
    let millionths = (1e8 * share.abs()).round() as u64;
    let digits = format!("{}.{:06}", millionths / 1_000_000, millionths % 1_000_000);
    format!("{sign}{}%", digits.trim_end_matches('0').trim_end_matches('.'))
}

/// The highest loss at which these objects, each taken so many times, meet the failure rate together.
pub(crate) fn tolerated_loss<'a>(objects: impl Iterator<Item = (&'a Oti, u32)> + Clone) -> f64 {
    let mut low = 0.0_f64;
    let mut high = 1.0;
    for _ in 0..24 {
        let loss = low.midpoint(high);
        let rates = objects.clone().map(|(oti, count)| {
            f64::from(count) * oti.failure_rate(Losses::independent(loss), FAILURE_RATE)
        });
        *if rates.sum::<f64>() <= FAILURE_RATE { &mut low } else { &mut high } = loss;
    }
    low
}

impl Oti {
    /// The share of its packets that the object may lose independently, and fail less than once in a
    /// million. This is the inverse of [`Repair::ExpectedLoss`](super::Repair::ExpectedLoss).
    pub fn tolerated_loss(&self) -> f64 {
        tolerated_loss([(self, 1)].into_iter())
    }

    /// An upper estimate of the chance that some block fails, precise enough to compare with `aim`.
    fn failure_rate(&self, losses: Losses, aim: f64) -> f64 {
        let negligible = NEGLIGIBLE.min(aim * aim).max(f64::MIN_POSITIVE);
        let link = Passage { losses, group: self.group, negligible };
        self.kinds()
            .map(|(params, count)| f64::from(count) * block_failure_rate(params, link))
            .sum()
    }
}

/// What a block's packets go through.
#[derive(Clone, Copy)]
struct Passage {
    losses: Losses,
    /// The symbols in a packet.
    group: u32,
    negligible: f64,
}

/// Each layer is asked to decode from its own symbols, once those below it have.
fn block_failure_rate(params: &BlockParams, link: Passage) -> f64 {
    let k = params.source_symbols();
    let p = params.repair_symbols();
    let layers = params.layers();
    let own_repair = |layer: &Layer| match params.code().scheme().is_rateless() {
        // Rounding at each layer above may take one symbol from its share.
        true => ((u64::from(p) * layer.source.len() as u64 / u64::from(k)) as u32)
            .saturating_sub(layers.len() as u32 - 1),
        false => layer.repair.len() as u32,
    };
    layers
        .iter()
        .map(|layer| {
            let code = params.code();
            let k = layer.source.len() as u32;
            let p = own_repair(layer);
            match link.losses.clumping() {
                Some(clumping) => failure_rate_in_bursts(code, k, p, link, clumping),
                None => independent_failure_rate(code, k, p, link),
            }
        })
        .sum()
}

impl Passage {
    /// The packets of a layer, and how many symbols short of full they are. The last packet of each
    /// kind may bring fewer new symbols, and both are assumed to arrive.
    fn packets(self, k: u32, p: u32) -> (u32, u64) {
        let packets = k.div_ceil(self.group) + p.div_ceil(self.group);
        (packets, u64::from(packets) * u64::from(self.group) - u64::from(k + p))
    }

    /// The chance that fewer than `wanted` of `packets` in a row arrive, in bursts.
    ///
    /// A burst may be under way at the start, and one may begin after each arrival but the last
    /// that is wanted. Too few arrive if `packets - wanted` losses do not see all those bursts end.
    fn chance_of_fewer(self, wanted: u32, packets: u32) -> f64 {
        if wanted == 0 {
            return 0.0;
        }
        let Losses { share, mean_burst } = self.losses;
        let begun = binomial(wanted - 1, share / (1.0 - share) / mean_burst, self.negligible);
        let mut ended = binomial(packets - wanted, 1.0 / mean_burst, self.negligible).peekable();
        let (mut fewer_ended, mut chance) = (0.0, 0.0);
        for (later_bursts, probability) in begun {
            for (first_burst, weight) in [(0, 1.0 - share), (1, share)] {
                let bursts = later_bursts + first_burst;
                while let Some((_, own)) = ended.next_if(|&(count, _)| count < bursts) {
                    fewer_ended += own;
                }
                chance += probability * weight * fewer_ended;
            }
        }
        chance
    }
}

/// It takes the packets to be sent in a row, which is the worst order under bursts.
fn failure_rate_in_bursts(code: &Code, k: u32, p: u32, link: Passage, clumping: f64) -> f64 {
    let (packets, shortfall) = link.packets(k, p);
    let advice = code.scheme().advice();
    // One burst can take all the source packets of a small block, and leave the rest.
    let mut failure = match advice.may_need_source(code, k) {
        true => link.chance_of_fewer(1, k.div_ceil(link.group)),
        false => 0.0,
    };
    // Each step down of the scheme's estimate counts as often as too few symbols arrive for it.
    let mut estimate = 1.0;
    let mut received = k;
    while estimate > link.negligible {
        let wanted = (u64::from(received) + shortfall).div_ceil(link.group.into()) as u32;
        if wanted >= packets {
            return failure + estimate * link.chance_of_fewer(packets, packets);
        }
        let lower = advice.failure_in_bursts(code, k, p, received, clumping);
        if lower < estimate {
            failure += (estimate - lower) * link.chance_of_fewer(wanted, packets);
            estimate = lower;
        }
        received += 1 + (received - k) / 8;
    }
    failure
}

fn independent_failure_rate(code: &Code, k: u32, p: u32, link: Passage) -> f64 {
    let (packets, shortfall) = link.packets(k, p);
    let group = link.group;
    let advice = code.scheme().advice();
    // A scheme's estimate falls with the count and may be slow, so it is taken in growing steps.
    let mut estimate = 1.0;
    let mut next_step = k;
    let failures = binomial(packets, 1.0 - link.losses.share, link.negligible).map(
        |(arrived, probability)| {
            let received = (u64::from(arrived) * u64::from(group)).saturating_sub(shortfall) as u32;
            if received >= next_step {
                estimate = advice.failure(code, k, p, received).min(estimate);
                next_step = received + 1 + (received - k) / 8;
            }
            if arrived == packets { 0.0 } else { probability * estimate }
        },
    );
    failures.sum()
}

/// The counts of successes that are not negligible, ascending, each with its probability.
fn binomial(trials: u32, success: f64, negligible: f64) -> impl Iterator<Item = (u32, f64)> {
    let ratio_to_next =
        |count: u32| f64::from(trials - count) / f64::from(count + 1) * success / (1.0 - success);
    let mode = ((f64::from(trials + 1) * success) as u32).min(trials);
    let mut weights = std::collections::VecDeque::from([1.0]);
    let mut first = mode;
    while first > 0 && weights[0] > negligible {
        first -= 1;
        weights.push_front(weights[0] / ratio_to_next(first));
    }
    for count in mode..trials {
        match weights[weights.len() - 1] * ratio_to_next(count) {
            weight if weight > negligible => weights.push_back(weight),
            _ => break,
        }
    }
    let total: f64 = weights.iter().sum();
    (first..).zip(weights).map(move |(count, weight)| (count, weight / total))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_chance_of_too_few_arrivals_is_that_of_the_markov_chain() {
        const PACKETS: usize = 80;
        for (share, mean_burst) in [(0.05, 4.0), (0.001, 1.5), (0.7, 30.0)] {
            let next_loss = [share / (1.0 - share) / mean_burst, 1.0 - 1.0 / mean_burst];
            // By the count of arrivals, and by whether the last packet was lost.
            let mut chances = [[0.0; 2]; PACKETS + 2];
            chances[0] = [1.0 - share, share];
            for _ in 0..PACKETS {
                let before = std::mem::replace(&mut chances, [[0.0; 2]; PACKETS + 2]);
                for (count, states) in before[..=PACKETS].iter().enumerate() {
                    for (chance, loss) in states.iter().zip(next_loss) {
                        chances[count][1] += chance * loss;
                        chances[count + 1][0] += chance * (1.0 - loss);
                    }
                }
            }
            let link =
                Passage { losses: Losses { share, mean_burst }, group: 1, negligible: 1e-200 };
            for wanted in 1..=PACKETS {
                let exact: f64 = chances[..wanted].as_flattened().iter().sum();
                let computed = link.chance_of_fewer(wanted as u32, PACKETS as u32);
                assert!((computed / exact - 1.0).abs() < 1e-9, "{wanted}: {computed}, {exact}");
            }
        }
    }
}
