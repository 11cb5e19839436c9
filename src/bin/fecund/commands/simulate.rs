//! `fecund simulate`

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use fecund::simulate::{Estimate, Outcome, Simulation};
use fecund::{BlockParams, Decoding, Engine, Oti, Repair, Scheme, Setting};
use indicatif::{ProgressBar, ProgressFinish};
use serde_json::{Value, json};

use crate::chart::{Axis, Chart, Series};
use crate::failure::{self, from_flags};
use crate::files::{self, Output};
use crate::options::{self, SettingOptions};
use crate::text;
use crate::values;

/// Points of the failure curve that the text shows.
const MOST_ROWS: usize = 16;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The source symbols in the block
    #[arg(long, value_name = "K", value_parser = values::count::<u32>)]
    block_symbols: u32,
    /// The repair symbols that are sent [default: those that a sender chooses for --loss and
    /// --burst]
    #[arg(long, value_name = "N", value_parser = values::count::<u32>, required_unless_present = "loss")]
    repair: Option<u32>,
    /// The share of blocks that the chosen repair may let fail, such as 1% [default: 1e-6]
    #[arg(long, value_name = "P%", value_parser = values::failure_rate, conflicts_with = "repair")]
    failure_rate: Option<f64>,
    /// The code, or several with commas
    #[arg(long, value_name = "NAME", default_value = "raptorq", value_delimiter = ',', value_parser = options::scheme_parser(), hide_possible_values = true)]
    #[arg(long_help = options::scheme_help("The code, or several with commas"))]
    scheme: Vec<Scheme>,
    /// How often to send the block
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = values::count::<u64>)]
    trials: u64,
    /// The same seed gives the same figures, with any number of threads
    #[arg(long, value_name = "N", default_value_t = 1, hide_short_help = true)]
    seed: u64,
    /// Lose this share of the symbols
    ///
    /// They are then sent in the order of a real sender. Without this flag, all of them arrive in
    /// random order.
    #[arg(long, value_name = "P%", value_parser = values::share)]
    loss: Option<f64>,
    /// Lose runs of N packets on average
    ///
    /// The runs follow the Gilbert-Elliott model. Without this flag, each packet is lost
    /// independently.
    #[arg(long, value_name = "N", requires = "loss")]
    burst: Option<f64>,
    /// Use the simple decoder that only peels
    ///
    /// It solves one check after another, and so needs more symbols than the usual decoder.
    #[arg(long)]
    iterative: bool,
    /// Print JSON
    ///
    /// It is one object, or an array of them for several schemes.
    #[arg(long)]
    json: bool,
    /// Draw the failure curves
    #[arg(long, value_name = "FILE.svg")]
    plot: Option<PathBuf>,
    /// Replace the plot if it exists
    #[arg(short, long, hide_short_help = true)]
    force: bool,
    /// Overhead does not depend on it, and every scheme takes an even one
    #[arg(long, value_name = "T", default_value_t = 2, hide = true, value_parser = values::size::<usize>)]
    symbol_size: usize,
    #[command(flatten)]
    settings: SettingOptions,
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> Result<()> {
    let plot =
        arguments.plot.as_deref().map(|path| Output::create(path, arguments.force)).transpose()?;
    let all_params = arguments
        .scheme
        .iter()
        .map(|&scheme| params(arguments, scheme))
        .collect::<Result<Vec<_>>>()?;
    all_params.iter().for_each(options::warn_if_degenerate);
    let bar = ProgressBar::new(arguments.trials.saturating_mul(all_params.len() as u64))
        .with_finish(ProgressFinish::AndClear);
    let mut results = Vec::new();
    for params in all_params {
        let decoding =
            if arguments.iterative { Decoding::Iterative } else { Decoding::MaximumLikelihood };
        let mut simulation = Simulation::new(&params)
            .trials(arguments.trials)
            .seed(arguments.seed)
            .decoding(decoding);
        if let Some(loss) = arguments.loss {
            simulation = simulation.channel(options::channel(loss, arguments.burst, 0)?);
        }
        results.push((
            params,
            simulation.run_with_progress(engine, |done| bar.inc(done)).map_err(from_flags)?,
        ));
    }
    drop(bar);

    if let (Some(mut output), Some(path)) = (plot, &arguments.plot) {
        let svg = chart(arguments, &results).to_svg()?;
        output
            .write_all(svg.as_bytes())
            .with_context(|| format!("cannot write {}", files::name(path)))?;
        output.finish()?;
    }
    if !arguments.json {
        return text::print(
            results
                .iter()
                .map(|(params, outcome)| to_text(arguments, params, outcome))
                .collect::<Vec<_>>()
                .join("\n\n"),
        );
    }
    let mut objects: Vec<_> =
        results.iter().map(|(params, outcome)| to_json(arguments, params, outcome)).collect();
    text::print(format_args!(
        "{:#}",
        if objects.len() == 1 { objects.remove(0) } else { objects.into() }
    ))
}

fn params(arguments: &Arguments, scheme: Scheme) -> Result<BlockParams> {
    let code = arguments.settings.apply_to(scheme, &arguments.scheme)?;
    if code.get(Setting::Group).is_some_and(|group| group > 1) {
        return Err(failure::usage(
            "--group does not apply: a simulation sends symbols one by one",
        ));
    }
    options::check_layers(&code, arguments.block_symbols)?;
    let k = arguments.block_symbols;
    let size = arguments.symbol_size;
    if let Some(repair) = arguments.repair {
        return BlockParams::new(code, k, repair, size).map_err(from_flags);
    }
    let mut choices = Oti::builder(code, u64::from(k).saturating_mul(size as u64))
        .symbol_size(size)
        .block_symbols(k)
        .repair(Repair::ExpectedLoss(arguments.loss.unwrap_or(0.0)))
        .mean_burst(arguments.burst.unwrap_or(1.0));
    if let Some(rate) = arguments.failure_rate {
        choices = choices.failure_rate(rate);
    }
    choices.build().and_then(|oti| oti.block(0).cloned()).map_err(from_flags)
}

fn channel(arguments: &Arguments) -> String {
    let percent = |loss: f64| (1e8 * loss).round() / 1e6;
    match (arguments.loss, arguments.burst) {
        (None, _) => "random order".into(),
        (Some(loss), None) => format!("{}% independent loss", percent(loss)),
        (Some(loss), Some(burst)) => format!("{}% loss in bursts of {burst}", percent(loss)),
    }
}

fn decoder(arguments: &Arguments) -> &'static str {
    if arguments.iterative { "iterative" } else { "maximum likelihood" }
}

fn setting(arguments: &Arguments, repair: Option<u32>) -> String {
    let Arguments { block_symbols, trials, .. } = *arguments;
    let repair = repair.map_or("chosen".into(), |symbols| symbols.to_string());
    format!(
        "K = {block_symbols}, {repair} repair, {}, {}, {}",
        channel(arguments),
        decoder(arguments),
        text::count(trials, "trial")
    )
}

fn to_text(arguments: &Arguments, params: &BlockParams, outcome: &Outcome) -> String {
    let mean = |estimate: Option<Estimate>, digits: usize| {
        estimate.map_or("none decoded".into(), |mean| {
            format!("{:.digits$} ± {:.digits$}", mean.value, mean.high - mean.value)
        })
    };
    let share = |share: Estimate| {
        format!("{:<10.2e} ({:.2e} to {:.2e})", share.value, share.low, share.high)
    };
    let mut lines = vec![
        format!("{}: {}", params.code(), setting(arguments, Some(params.repair_symbols()))),
        format!("mean overhead:      {}", mean(outcome.overhead(), 3)),
        format!("mean inefficiency:  {}", mean(outcome.inefficiency(), 5)),
        format!("never decoded:      {}", share(outcome.failure_rate())),
        "symbols beyond K    not decoded yet (95% confidence)".into(),
    ];
    let curve: Vec<_> = outcome.failure_curve().collect();
    let step = curve.len().div_ceil(MOST_ROWS);
    let shown =
        curve.iter().enumerate().filter(|(index, _)| index % step == 0 || index + 1 == curve.len());
    lines.extend(
        shown.map(|(_, (overhead, failure))| format!("{overhead:>16}    {}", share(*failure))),
    );
    lines.join("\n")
}

fn to_json(arguments: &Arguments, params: &BlockParams, outcome: &Outcome) -> Value {
    let interval = |estimate: Estimate| [estimate.low, estimate.high];
    let point = |(overhead, failure): (u32, Estimate)| json!({ "overhead": overhead, "failure_rate": failure.value, "interval": interval(failure) });
    json!({
        "scheme": params.code().scheme().name(),
        "code": params.code().to_string(),
        "block_symbols": params.source_symbols(),
        "repair": params.repair_symbols(),
        "channel": channel(arguments),
        "decoder": decoder(arguments),
        "trials": outcome.trials(),
        "seed": arguments.seed,
        "mean_overhead": outcome.overhead().map(|mean| mean.value),
        "mean_overhead_interval": outcome.overhead().map(interval),
        "mean_inefficiency": outcome.inefficiency().map(|mean| mean.value),
        "mean_inefficiency_interval": outcome.inefficiency().map(interval),
        "failure_rate": outcome.failure_rate().value,
        "failure_rate_interval": interval(outcome.failure_rate()),
        "failure_curve": outcome.failure_curve().map(point).collect::<Vec<_>>(),
    })
}

fn chart(arguments: &Arguments, results: &[(BlockParams, Outcome)]) -> Chart {
    let series = results.iter().map(|(params, outcome)| {
        let mean = outcome
            .overhead()
            .map_or("none decoded".into(), |mean| format!("mean overhead {:.2}", mean.value));
        // The curve is level up to each overhead at which it falls.
        let mut overheads: Vec<_> = outcome
            .failure_curve()
            .flat_map(|(overhead, _)| [overhead.saturating_sub(1), overhead])
            .collect();
        overheads.dedup();
        let curve = overheads
            .into_iter()
            .map(|overhead| (f64::from(overhead), outcome.failure_at(overhead)));
        let curve: Vec<_> = curve.filter(|(_, failure)| failure.value > 0.0).collect();
        Series {
            name: format!(
                "{}: {}",
                params.code(),
                if curve.is_empty() { "never failed with K symbols".into() } else { mean }
            ),
            points: curve.iter().map(|&(x, failure)| (x, failure.value)).collect(),
            band: curve.iter().map(|&(x, failure)| (x, failure.low, failure.high)).collect(),
        }
    });
    Chart {
        title: setting(arguments, arguments.repair),
        x: Axis::linear("symbols received beyond K"),
        y: Axis::logarithmic("failure rate, with 95% interval"),
        series: series.collect(),
    }
}
