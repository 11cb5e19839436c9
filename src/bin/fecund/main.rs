//! The `fecund` command line.

#![forbid(unsafe_code)]

mod chart;
mod commands;
mod failure;
mod files;
mod interrupt;
mod net;
mod options;
mod text;
mod values;

use std::process::ExitCode;

use clap::Parser;

/// Erasure coding for packet delivery: turn data into packets, of which any large enough share
/// rebuilds it.
#[derive(Parser)]
#[command(name = "fecund", version, max_term_width = 100, after_help = AFTER_HELP)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
    #[command(flatten)]
    engine: options::EngineOptions,
    /// Print nothing but errors, and the data or JSON that was asked for
    #[arg(short, long, global = true, hide_short_help = true, help_heading = "General")]
    quiet: bool,
}

const AFTER_HELP: &str = "\
Examples:
  fecund roundtrip movie.mp4
  fecund encode movie.mp4 -o movie.fec --expect-loss 10%
  fecund lose movie.fec -o damaged.fec --loss 10%
  fecund decode damaged.fec -o copy.mp4

A file name of - means standard input or output.
Exit status: 0 done, 1 failed, 2 wrong usage, 3 not enough symbols.";

fn main() -> ExitCode {
    let cli = Cli::parse();
    interrupt::watch();
    if cli.quiet {
        text::silence();
    }
    match cli.engine.engine().and_then(|engine| cli.command.run(&engine)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            if !failure::is_closed_pipe(&error) {
                text::error(format_args!("{error:#}"));
            }
            failure::exit_code(&error)
        }
    }
}
