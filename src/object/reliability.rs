//! How likely an object is to fail under independent packet loss, and how much repair prevents it.

use super::Oti;
use crate::error::{Error, Result};
use crate::schemes::{BlockParams, Code, Layer};

/// How often an object may fail at the loss that its repair was chosen for.
pub(super) const FAILURE_RATE: f64 = 1e-6;

/// Probabilities this far below the likeliest count's are left out of a sum.
const NEGLIGIBLE: f64 = 1e-30;

/// The least repair with which the object fails at most at `rate`. `with_repair` makes the OTI
/// for a count of repair symbols, or fails where the code has no room for so many.
pub(super) fn least_repair(
    with_repair: impl Fn(u32) -> Result<Oti>,
    k: u32,
    loss: f64,
    rate: f64,
) -> Result<Oti> {
    let bare = with_repair(0)?;
    if loss == 0.0 || bare.blocks() == 0 {
        return Ok(bare);
    }
    let suffices = |oti: &Oti| oti.failure_rate(loss) <= rate;
    let is_enough_or_too_many =
        |symbols| with_repair(symbols).ok().is_none_or(|oti| suffices(&oti));
    // Past several times what an ideal code needs, more repair is not the answer.
    let ideal = f64::from(k) * loss / (1.0 - loss);
    let most = (4.0 * (ideal + f64::from(k)) + 200.0 * f64::from(bare.group) / (1.0 - loss))
        .min(f64::from(u32::MAX / 2)) as u32;
    let (mut low, mut high) = (0, (ideal as u32).clamp(1, most));
    while high < most && !is_enough_or_too_many(high) {
        (low, high) = (high, most.min(high + high.div_ceil(2)));
    }
    while high - low > 1 {
        let middle = low + (high - low) / 2;
        *if is_enough_or_too_many(middle) { &mut high } else { &mut low } = middle;
    }
    with_repair(high).ok().filter(suffices).ok_or_else(|| {
        let problem = format!(
            "of {} is more than `{}` can make up for with fewer than one failure in a million; give the amount of repair, or choose another code or block size",
            percent(loss),
            bare.code(),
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
    let (sign, millionths) =
        (if share < 0.0 { "-" } else { "" }, (1e8 * share.abs()).round() as u64);
    let digits = format!("{}.{:06}", millionths / 1_000_000, millionths % 1_000_000);
    format!("{sign}{}%", digits.trim_end_matches('0').trim_end_matches('.'))
}

/// The highest loss at which these objects, each taken so many times, meet the failure rate together.
pub(crate) fn tolerated_loss<'a>(objects: impl Iterator<Item = (&'a Oti, u32)> + Clone) -> f64 {
    let (mut low, mut high) = (0.0_f64, 1.0);
    for _ in 0..24 {
        let loss = low.midpoint(high);
        let rates = objects.clone().map(|(oti, count)| f64::from(count) * oti.failure_rate(loss));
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

    /// An upper estimate of the chance that some block fails.
    fn failure_rate(&self, loss: f64) -> f64 {
        self.kinds()
            .map(|(params, count)| f64::from(count) * block_failure_rate(params, self.group, loss))
            .sum()
    }
}

/// Each layer is asked to decode from its own symbols, once those below it have.
fn block_failure_rate(params: &BlockParams, group: u32, loss: f64) -> f64 {
    let (k, p, layers) = (params.source_symbols(), params.repair_symbols(), params.layers());
    let own_repair = |layer: &Layer| match params.code().scheme().is_rateless() {
        // Rounding at each layer above may take one symbol from its share.
        true => ((u64::from(p) * layer.source.len() as u64 / u64::from(k)) as u32)
            .saturating_sub(layers.len() as u32 - 1),
        false => layer.repair.len() as u32,
    };
    layers
        .iter()
        .map(|layer| {
            layer_failure_rate(
                params.code(),
                layer.source.len() as u32,
                own_repair(layer),
                group,
                loss,
            )
        })
        .sum()
}

fn layer_failure_rate(code: &Code, k: u32, p: u32, group: u32, loss: f64) -> f64 {
    let packets = k.div_ceil(group) + p.div_ceil(group);
    // The last packet of each kind may bring fewer new symbols; assume that both arrive.
    let shortfall = u64::from(packets) * u64::from(group) - u64::from(k + p);
    let advice = code.scheme().advice();
    // A scheme's estimate falls with the count and may be slow, so it is taken in growing steps.
    let (mut estimate, mut next_step) = (1.0, k);
    let failures = binomial(packets, 1.0 - loss).map(|(arrived, probability)| {
        let received = (u64::from(arrived) * u64::from(group)).saturating_sub(shortfall) as u32;
        if received >= next_step {
            estimate = advice.failure(code, k, p, received).min(estimate);
            next_step = received + 1 + (received - k) / 8;
        }
        if arrived == packets { 0.0 } else { probability * estimate }
    });
    failures.sum()
}

/// The counts of successes that are not negligible, ascending, each with its probability.
fn binomial(trials: u32, success: f64) -> impl Iterator<Item = (u32, f64)> {
    let ratio_to_next =
        |count: u32| f64::from(trials - count) / f64::from(count + 1) * success / (1.0 - success);
    let mode = ((f64::from(trials + 1) * success) as u32).min(trials);
    let (mut weights, mut first) = (std::collections::VecDeque::from([1.0]), mode);
    while first > 0 && weights[0] > NEGLIGIBLE {
        first -= 1;
        weights.push_front(weights[0] / ratio_to_next(first));
    }
    for count in mode..trials {
        match weights[weights.len() - 1] * ratio_to_next(count) {
            weight if weight > NEGLIGIBLE => weights.push_back(weight),
            _ => break,
        }
    }
    let total: f64 = weights.iter().sum();
    (first..).zip(weights).map(move |(count, weight)| (count, weight / total))
}
