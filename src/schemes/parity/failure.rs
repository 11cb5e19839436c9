//! An estimate of how often maximum-likelihood decoding of a staircase-like code fails.
//!
//! Each repair symbol that arrives closes a run of checks into one equation, so the lost source
//! symbols face a random binary matrix with `weight` entries a column. It can lack rank in two
//! ways, and both are estimated on the high side, as averages over matrices.

/// `extras` of the `p` repair symbols are extra symbols of GLDPC, spread uniformly.
pub(crate) fn failure_of_staircase_like(
    k: u32,
    p: u32,
    extras: u32,
    weight: u32,
    received: u32,
) -> f64 {
    let surplus = f64::from(received - k);
    let weight = weight.min(12);
    let loss = 1.0 - f64::from(received) / f64::from(k + p);
    let k = f64::from(k);
    let checks = f64::from(p - extras);
    let equations = (checks * (1.0 - loss)).max(1.0);

    // Too few useful equations: each surplus symbol halves the chance, and about e^-weight of
    // the equations name no lost symbol, or only those that others name too.
    let wasted = 4.0 * (-f64::from(weight)).exp() * equations.min(k * loss + 8.0);
    let too_few = 4.0 * (wasted - surplus * std::f64::consts::LN_2).exp();

    // A light codeword: a few lost columns whose entries pair off within runs.
    let same_run = (1.0 + loss) / equations;
    let check_is_bare =
        (1.0 / ((1.0 + 2.0 * f64::from(extras) / checks.max(1.0)) * (1.0 - loss))).min(1.0);
    let mut light = 0.0;
    let mut lost_sets = 1.0;
    let mut previous = f64::INFINITY;
    for columns in 1..=8.min(k as u32) {
        lost_sets *= loss * (k - f64::from(columns - 1)) / f64::from(columns);
        // One column's entries are in different checks, so a repair symbol between them was lost.
        let pairing = if columns == 1 { 2.0 * loss / equations } else { same_run } * check_is_bare;
        let pairs = (weight * columns).div_ceil(2);
        let term =
            lost_sets * (0..pairs).map(|pair| f64::from(2 * pair + 1) * pairing).product::<f64>();
        // The count of pairings overshoots once entries outnumber equations.
        if columns > 2 && term > previous {
            break;
        }
        light += term;
        previous = term;
    }
    (too_few + 2.0 * light).min(1.0)
}
