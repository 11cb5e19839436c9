//! Which check each extra symbol belongs to. `docs/gldpc.md` specifies it.
//!
//! Checks are named by their rank in the base code's sending order, which is pseudo-random.

use crate::schemes::parity::{Extra, Order};

/// The uniform distribution raises this many neighbouring checks together. Peeling then runs
/// along the staircase between well-protected checks, and needs about 2% fewer symbols than with
/// the paper's random choice. Longer runs would make the shares coarse in a small block.
const RUN: usize = 4;

#[derive(Clone, Copy)]
pub(super) enum Distribution<'a> {
    Regular,
    Uniform,
    /// In proportion to how many checks have 0, 1, 2, … extra symbols.
    Given(&'a [u32]),
}

struct Sequence<'a> {
    check_at: &'a [u32],
    /// For each rank, its extra symbols so far.
    counts: Vec<u8>,
    extras: Vec<Extra>,
}

impl Sequence<'_> {
    fn raise(&mut self, rank: usize, level: u8) {
        while self.counts[rank] < level {
            self.counts[rank] += 1;
            self.extras.push(Extra { check: self.check_at[rank], number: self.counts[rank] });
        }
    }
}

/// The first `count` extra symbols, of which no check has more than `most`.
pub(super) fn extras(
    distribution: Distribution<'_>,
    order: &Order,
    most: u8,
    count: usize,
) -> Vec<Extra> {
    let check_at = &order.symbol_at[..];
    let checks = order.symbol_at.len();
    let mut sequence =
        Sequence { check_at, counts: vec![0; checks], extras: Vec::with_capacity(count) };
    // For the uniform distribution: the ranks, those with the fewest extra symbols first.
    let mut queue: Vec<usize> = order.position_of.iter().map(|&rank| rank as usize).collect();
    // Once a distribution is used up, a regular one fills every check.
    for (distribution, level) in [distribution, Distribution::Regular]
        .into_iter()
        .flat_map(|check| (1..=most).map(move |level| (check, level)))
    {
        if sequence.extras.len() >= count {
            break;
        }
        let raised = match distribution {
            Distribution::Regular => (0..checks).collect(),
            Distribution::Uniform => take_evenly(&mut queue, level.into()),
            Distribution::Given(shares) => {
                (first_rank_with(shares, level.into(), checks)..checks).collect()
            }
        };
        for rank in raised {
            sequence.raise(rank, level);
        }
    }
    sequence.extras.truncate(count);
    sequence.extras
}

/// Takes one in every `level + 1` runs, and so the same share of each count, and moves them to
/// the back (section III of the paper).
fn take_evenly(queue: &mut Vec<usize>, level: usize) -> Vec<usize> {
    let mut taken = Vec::new();
    let mut position = 0;
    queue.retain(|&rank| {
        let is_taken = position / RUN % (level + 1) == level / 2;
        position += 1;
        taken.extend(is_taken.then_some(rank));
        !is_taken
    });
    queue.extend(&taken);
    taken.sort_unstable();
    taken
}

/// Ranks are shared out in order, the lowest getting no extra symbol.
fn first_rank_with(shares: &[u32], level: usize, checks: usize) -> usize {
    let sum = |shares: &[u32]| shares.iter().map(|&share| u64::from(share)).sum::<u64>();
    let below = sum(&shares[..level.min(shares.len())]);
    let total = sum(shares);
    ((2 * below * checks as u64 + total) / (2 * total)) as usize
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schemes::parity::Prng;

    fn histogram(distribution: Distribution<'_>, count: usize) -> Vec<usize> {
        let order = Order::shuffled(3360, &mut Prng::new(1));
        let mut counts = vec![0; 3360];
        for extra in extras(distribution, &order, 200, count) {
            counts[extra.check as usize] += 1;
            assert_eq!(counts[extra.check as usize], usize::from(extra.number));
        }
        (0..=*counts.iter().max().unwrap())
            .map(|level| counts.iter().filter(|&&count| count == level).count())
            .collect()
    }

    #[test]
    fn each_distribution_is_met_exactly() {
        for level in 1..=7 {
            assert_eq!(
                histogram(Distribution::Uniform, 1680 * level),
                vec![3360 / (level + 1); level + 1]
            );
            assert_eq!(histogram(Distribution::Regular, 3360 * level)[level], 3360);
        }
        assert_eq!(histogram(Distribution::Given(&[1, 0, 2, 1]), 5880), [840, 0, 1680, 840]);
        for distribution in [Distribution::Uniform, Distribution::Given(&[1, 1])] {
            assert_eq!(histogram(distribution, 3360 * 200)[200], 3360);
        }
    }
}
