//! `fecund density`

use anyhow::Result;
use fecund::density::Ensemble;
use serde_json::json;

use crate::failure::{self, from_flags};
use crate::text;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The mean number of extra symbols of a check
    ///
    /// Alone, it means the uniform distribution.
    #[arg(long, value_name = "MEAN", required_unless_present = "distribution")]
    extra: Option<f64>,
    /// Give every check the same number
    #[arg(long, conflicts_with = "optimise")]
    regular: bool,
    /// The shares of checks with 0, 1, 2, … extras
    #[arg(long, value_name = "F0,F1,…", value_delimiter = ',', conflicts_with_all = ["extra", "regular", "optimise"])]
    distribution: Vec<f64>,
    /// Search for the best distribution with that mean
    #[arg(long, alias = "optimize")]
    optimise: bool,
    /// The most extra symbols of a check, in the search [default: twice the mean]
    #[arg(long, value_name = "N", requires = "optimise", hide_short_help = true)]
    max_extra: Option<u32>,
    /// The length of the search
    #[arg(long, value_name = "N", default_value_t = 400, hide_short_help = true)]
    generations: u32,
    /// The seed of the search
    #[arg(long, value_name = "N", default_value_t = 1, hide_short_help = true)]
    seed: u64,
    /// Entries in each source column of the base code
    #[arg(long, value_name = "N", default_value_t = 3)]
    n1: u32,
    /// The rate of the base code
    #[arg(long, value_name = "R", default_value_t = 0.5)]
    base_rate: f64,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

fn distribution(arguments: &Arguments, ensemble: &Ensemble) -> Result<Vec<f64>> {
    let Some(mean) = arguments.extra else { return Ok(arguments.distribution.clone()) };
    if arguments.optimise {
        let most = arguments.max_extra.unwrap_or((2.0 * mean).ceil() as u32);
        return ensemble
            .optimise(mean, most, arguments.generations, arguments.seed)
            .map_err(from_flags);
    }
    let (most, rule) = if arguments.regular {
        (mean, "a whole number up to 250")
    } else {
        (2.0 * mean, "a multiple of 0.5 up to 125")
    };
    if most.fract() != 0.0 || !(0.0..=250.0).contains(&most) {
        return Err(failure::usage(format!(
            "--extra is {mean}, but for this distribution must be {rule}"
        )));
    }
    Ok((0..=most as u32)
        .map(|extras| f64::from(!arguments.regular || extras == most as u32))
        .collect())
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let ensemble = Ensemble::new(arguments.n1, arguments.base_rate).map_err(from_flags)?;
    let shares = distribution(arguments, &ensemble)?;
    let threshold = ensemble.threshold(&shares).map_err(from_flags)?;
    let total: f64 = shares.iter().sum();
    let shares: Vec<_> = shares.iter().map(|share| share / total).collect();
    if arguments.json {
        let report = json!({
            "distribution": shares,
            "mean_extra": threshold.mean_extras,
            "rate": threshold.rate,
            "threshold": threshold.erasure,
            "gap": threshold.gap,
            "inefficiency": threshold.inefficiency,
        });
        return text::print(format_args!("{report:#}"));
    }
    let parts: Vec<_> = shares.iter().map(|share| format!("{:.0}", 1e4 * share)).collect();
    text::print(format_args!(
        "mean extra symbols: {:.4}\nrate:               {:.4}\nerasure threshold:  {:.4}\n\
         gap to capacity:    {:.4}\ninefficiency:       {:.4}\nto encode with it:  --scheme gldpc --n1 {} --distribution {}",
        threshold.mean_extras,
        threshold.rate,
        threshold.erasure,
        threshold.gap,
        threshold.inefficiency,
        arguments.n1,
        parts.join(","),
    ))
}
