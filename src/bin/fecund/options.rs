//! Flags that several commands share, and the parsers of their values.

use anyhow::Result;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Arg, ArgAction, ArgMatches, Args, FromArgMatches};
use fecund::{
    BlockParams, Channel, Code, Engine, Kernel, Limits, Oti, OtiBuilder, Repair, Scheme, Setting,
};

use crate::failure::{self, from_flags};
use crate::text::{note, percentage};
use crate::values;

/// What the library chooses the repair for, unless it is told.
const USUAL_LOSS: f64 = 0.1;

#[derive(Args)]
#[command(next_help_heading = "Engine")]
pub(crate) struct EngineOptions {
    /// The number of threads; 0 means one for each core
    #[arg(long, global = true, value_name = "N", default_value_t = 0, hide_short_help = true)]
    threads: usize,
    /// The vector instructions to compute with, from those that `fecund info` lists [default: the
    /// fastest]
    #[arg(long, global = true, value_name = "NAME", hide_short_help = true)]
    kernel: Option<String>,
    /// Lift the limits on block size, memory and solver work, for input that you trust
    #[arg(long, global = true, hide_short_help = true)]
    no_limits: bool,
}

impl EngineOptions {
    pub(crate) fn engine(&self) -> Result<Engine> {
        let kernel =
            self.kernel.as_deref().map_or(Ok(Kernel::best()), str::parse).map_err(from_flags)?;
        let limits = if self.no_limits { Limits::NONE } else { Limits::default() };
        Engine::new()
            .with_kernel(kernel)
            .with_limits(limits)
            .with_threads(self.threads)
            .map_err(from_flags)
    }
}

pub(crate) fn scheme_parser() -> impl TypedValueParser<Value = Scheme> {
    values::Name(PossibleValuesParser::new(Scheme::ALL.iter().map(|scheme| scheme.name())))
        .try_map(|name| name.parse())
}

/// The names would fill too much of the short help, so only the long one has them.
pub(crate) fn scheme_help(start: &str) -> String {
    let names = Vec::from_iter(Scheme::ALL.iter().map(|scheme| scheme.name()));
    format!("{start}\n\nThe names are {}.", names.join(", "))
}

#[derive(Clone, Copy, PartialEq)]
enum SchemeChoice {
    Coded(Scheme),
    NoCode,
}

/// Lets a command's `--scheme` be `no-code` too.
pub(crate) fn allow_no_code(flag: Arg) -> Arg {
    let names = Scheme::ALL.iter().map(|scheme| scheme.name()).chain(["no-code"]);
    let choice = |name: String| name.parse().map_or(SchemeChoice::NoCode, SchemeChoice::Coded);
    let standard = Scheme::ALL.iter().filter(|scheme| scheme.encoding_id().is_some());
    let standard = Vec::from_iter(standard.map(|scheme| scheme.name())).join(", ");
    flag.long_help(format!(
        "The erasure code [default: raptorq]\n\nFLUTE has {standard} and no-code."
    ))
    .value_parser(values::Name(PossibleValuesParser::new(names)).map(choice))
}

#[derive(Args)]
#[command(next_help_heading = "Code")]
pub(crate) struct CodeOptions {
    /// The erasure code [default: raptorq]
    #[arg(long, value_name = "NAME", value_parser = scheme_parser().map(SchemeChoice::Coded), hide_possible_values = true)]
    #[arg(long_help = scheme_help("The erasure code [default: raptorq]"))]
    scheme: Option<SchemeChoice>,
    #[command(flatten)]
    settings: SettingOptions,
}

impl CodeOptions {
    pub(crate) fn code(&self) -> Result<Code> {
        self.code_or(Scheme::RaptorQ)
    }

    fn code_or(&self, usual: Scheme) -> Result<Code> {
        let scheme =
            if let Some(SchemeChoice::Coded(scheme)) = self.scheme { scheme } else { usual };
        self.settings.apply_to(scheme, &[scheme])
    }
}

/// One flag for each setting that the library has.
pub(crate) struct SettingOptions(Vec<(Setting, Vec<u32>)>);

fn schemes_with(setting: Setting) -> Vec<&'static str> {
    let takers =
        Scheme::ALL.iter().filter(|scheme| scheme.settings().any(|taken| taken == setting));
    takers.map(|scheme| scheme.name()).collect()
}

impl SettingOptions {
    /// The code with those flags that it takes. A flag that none of `chosen` takes is an error.
    pub(crate) fn apply_to(&self, scheme: Scheme, chosen: &[Scheme]) -> Result<Code> {
        self.0.iter().try_fold(Code::new(scheme), |code, (setting, values)| {
            let takers = schemes_with(*setting);
            if takers.contains(&scheme.name()) {
                code.with_list(*setting, values).map_err(from_flags)
            } else if chosen.iter().any(|other| takers.contains(&other.name())) {
                Ok(code)
            } else {
                Err(failure::usage(format!(
                    "--{setting} is not a flag of {scheme}, but of {}",
                    takers.join(", ")
                )))
            }
        })
    }
}

impl Args for SettingOptions {
    fn augment_args(command: clap::Command) -> clap::Command {
        command.args(Setting::ALL.iter().map(|&setting| {
            let help = format!(
                "[{}] {}",
                schemes_with(setting).join(", "),
                setting.description().trim_end_matches('.')
            );
            let flag = Arg::new(setting.name())
                .long(setting.name())
                .help(help)
                .hide_short_help(true)
                .help_heading("Settings of some codes");
            if setting.is_switch() {
                flag.action(ArgAction::SetTrue)
            } else {
                flag.value_name(if setting.is_list() { "N,N,…" } else { "N" })
                    .value_delimiter(',')
                    .value_parser(values::count::<u32>)
            }
        }))
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for SettingOptions {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let values = |setting: Setting| {
            if setting.is_switch() {
                matches.get_flag(setting.name()).then(|| vec![1])
            } else {
                matches.get_many(setting.name()).map(|values| values.copied().collect())
            }
        };
        Ok(Self(
            Setting::ALL.iter().filter_map(|&setting| Some((setting, values(setting)?))).collect(),
        ))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        *self = Self::from_arg_matches(matches)?;
        Ok(())
    }
}

/// How data is cut into blocks and packets, and how much repair is added.
#[derive(Args)]
#[command(next_help_heading = "Code")]
pub(crate) struct ObjectOptions {
    /// Repair symbols for each block, or a percentage
    #[arg(long, value_name = "N|P%", value_parser = values::repair)]
    repair: Option<Repair>,
    /// The packet loss to survive [default: 10%]
    ///
    /// Enough repair is added that the file fails less than once in a million, if each packet is
    /// lost with this chance. --mean-burst and --failure-rate change those assumptions.
    #[arg(long, value_name = "P%", value_parser = values::share, conflicts_with = "repair")]
    expect_loss: Option<f64>,
    /// The expected loss comes in runs of N packets on average [default: independent losses]
    #[arg(long, value_name = "N", value_parser = values::mean_burst, conflicts_with = "repair", hide_short_help = true)]
    mean_burst: Option<f64>,
    /// The share of files that may fail at the expected loss, such as 1% or 1e-4 [default: 1e-6]
    #[arg(long, value_name = "P%", value_parser = values::failure_rate, conflicts_with = "repair", hide_short_help = true)]
    failure_rate: Option<f64>,
    /// Bytes in a symbol [default: 1280, or 1408 for `send`; less for a small file]
    #[arg(long, value_name = "T", value_parser = values::size::<usize>, hide_short_help = true)]
    symbol_size: Option<usize>,
    /// The most source symbols in a block [default: by scheme]
    #[arg(long, value_name = "K", value_parser = values::count::<u32>, hide_short_help = true)]
    block_symbols: Option<u32>,
    #[command(flatten)]
    code: CodeOptions,
}

impl ObjectOptions {
    pub(crate) fn code_or(&self, usual: Scheme) -> Result<Code> {
        self.code.code_or(usual)
    }

    pub(crate) fn is_no_code(&self) -> bool {
        self.code.scheme == Some(SchemeChoice::NoCode)
    }

    pub(crate) fn repair(&self) -> Option<Repair> {
        // A code that cannot meet these is refused, and does not fall back on a ratio.
        let has_aims = self.mean_burst.is_some() || self.failure_rate.is_some();
        let loss = self.expect_loss.or(has_aims.then_some(USUAL_LOSS));
        self.repair.or(loss.map(Repair::ExpectedLoss))
    }

    /// The choices for a link that is known to lose so much, unless the flags give the repair.
    pub(crate) fn suited_to(
        &self,
        choices: OtiBuilder,
        loss: f64,
        mean_burst: Option<f64>,
    ) -> Option<OtiBuilder> {
        let mean_burst = self.mean_burst.or(mean_burst).unwrap_or(1.0);
        let choices = choices.repair(Repair::ExpectedLoss(loss)).mean_burst(mean_burst);
        (self.repair.is_none() && self.expect_loss.is_none()).then_some(choices)
    }

    /// Says so if the code fell short of the default expected loss, and makes up for only `loss`.
    pub(crate) fn warn_of_weak_default(&self, loss: f64) {
        if self.repair().is_none() && loss < 0.999 * USUAL_LOSS {
            warn_of_weak_code(USUAL_LOSS, loss);
        }
    }

    pub(crate) fn choices(&self) -> Result<OtiBuilder> {
        self.choices_or(Scheme::RaptorQ)
    }

    /// With `usual` as the scheme if none is given.
    pub(crate) fn choices_or(&self, usual: Scheme) -> Result<OtiBuilder> {
        let code = self.code_or(usual)?;
        if let Some(Repair::Symbols(symbols)) = self.repair {
            warn_of_degenerate_repair(&code, symbols);
        }
        let mut choices = Oti::builder(code, 0);
        if let Some(size) = self.symbol_size {
            choices = choices.symbol_size(size);
        }
        if let Some(symbols) = self.block_symbols {
            choices = choices.block_symbols(symbols);
        }
        if let Some(packets) = self.mean_burst {
            choices = choices.mean_burst(packets);
        }
        if let Some(rate) = self.failure_rate {
            choices = choices.failure_rate(rate);
        }
        Ok(self.repair().into_iter().fold(choices, OtiBuilder::repair))
    }
}

pub(crate) fn warn_of_weak_code(expected_loss: f64, tolerated_loss: f64) {
    note(format_args!(
        "warning: this code cannot promise to survive the expected loss of {}. It can promise {}; \
         for more, choose another --scheme",
        percentage(expected_loss),
        percentage(tolerated_loss),
    ));
}

/// For a count of repair symbols that blocks of any size are to get.
pub(crate) fn warn_of_degenerate_repair(code: &Code, repair: u32) {
    BlockParams::new(code, 2, repair, 1).iter().for_each(warn_if_degenerate);
}

pub(crate) fn warn_if_degenerate(params: &BlockParams) {
    if params.is_degenerate() {
        note(format_args!(
            "warning: with {} repair symbols, as many as --n1, a block of {} can repair only one \
             loss; give it more repair",
            params.repair_symbols(),
            params.code().scheme(),
        ));
    }
}

/// The library cuts layers to fit an object's last block. For a block on its own, that would hide a mistake.
pub(crate) fn check_layers(code: &Code, source_symbols: u32) -> Result<()> {
    match code.list(Setting::Layers).iter().sum::<u32>() {
        total if total > source_symbols => Err(failure::usage(format!(
            "--layers add up to {total}, but the block has {source_symbols} symbols"
        ))),
        _ => Ok(()),
    }
}

pub(crate) fn channel(loss: f64, burst: Option<f64>, seed: u64) -> Result<Channel> {
    // A burst of one is what people ask for when they mean no bursts.
    match burst.filter(|&burst| burst != 1.0) {
        Some(burst) => Channel::bursty(loss, burst, seed),
        None => Channel::independent(loss, seed),
    }
    .map_err(from_flags)
}
