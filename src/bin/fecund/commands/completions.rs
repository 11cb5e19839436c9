//! `fecund completions`

use clap_complete::Shell;

use crate::{help, text, values};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// The shell that is to run the script
    #[arg(value_parser = values::name::<Shell>())]
    shell: Shell,
}

pub(super) fn run(arguments: &Arguments) -> anyhow::Result<()> {
    // The generator panics on a failed write, so it is given memory.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut help::command(), "fecund", &mut script);
    text::print(String::from_utf8_lossy(&script).trim_end())
}
