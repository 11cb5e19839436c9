//! The `fecund` command line.

#![forbid(unsafe_code)]

mod chart;
mod commands;
mod failure;
mod files;
mod help;
mod interrupt;
mod metrics;
mod net;
mod options;
mod text;
mod values;

use std::process::ExitCode;

fn main() -> ExitCode {
    let cli = help::parse();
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
