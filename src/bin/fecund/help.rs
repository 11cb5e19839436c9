//! The command line as a whole, and the parts of its help that belong to no command.

use clap::{Arg, ArgAction, CommandFactory, FromArgMatches};

use crate::{commands, options};

/// Erasure coding: turn data into packets, of which any large share rebuilds it.
#[derive(clap::Parser)]
#[command(name = "fecund", version, max_term_width = 100)]
#[command(disable_help_flag = true, disable_version_flag = true)]
#[command(help_template = "{about}\n{usage-heading} {usage}\n\n{all-args}{after-help}")]
#[command(after_help = SHORT_END, after_long_help = LONG_END)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: commands::Command,
    #[command(flatten)]
    pub(crate) engine: options::EngineOptions,
    /// Print nothing but errors, and the data or JSON that was asked for
    #[arg(short, long, global = true, hide_short_help = true, help_heading = "General")]
    pub(crate) quiet: bool,
}

const SHORT_END: &str = "\
Exit status: 0 done, 1 failed, 2 wrong usage, 3 not enough symbols.
`fecund COMMAND -h` shows the usual flags, and `--help` shows all.";

const LONG_END: &str = "\
Examples:
  fecund encode movie.ts       writes movie.ts.fec
  fecund verify movie.ts.fec   checks it
  fecund decode movie.ts.fec   writes movie.ts, if that is gone

Data is cut into blocks, and blocks into source symbols of equal size. A code adds
repair symbols to each block, and a packet carries one symbol or a few.

A file name of - means standard input or output.
Exit status: 0 done, 1 failed, 2 wrong usage, 3 not enough symbols.";

pub(crate) fn parse() -> Cli {
    let mut command = command();
    let matches = command.get_matches_mut();
    Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.format(&mut command).exit())
}

/// The flags for help and version are our own, so that they take no room in the short help.
pub(crate) fn command() -> clap::Command {
    let flag = |name, letter| {
        Arg::new(name).long(name).short(letter).hide_short_help(true).help_heading("General")
    };
    let help = flag("help", 'h').action(ArgAction::Help).global(true);
    Cli::command()
        .arg(help.help("Print help: -h for the usual flags, --help for all"))
        .arg(flag("version", 'V').action(ArgAction::Version).help("Print the version"))
        .mut_subcommands(point_to_long_help)
}

fn point_to_long_help(command: clap::Command) -> clap::Command {
    let end = command.get_after_long_help().cloned().unwrap_or_default();
    command
        .after_help("--help shows every flag.")
        .after_long_help(end)
        .mut_subcommands(point_to_long_help)
}
