//! `fecund man`

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap_mangen::Man;

use crate::files::{self, Output};
use crate::help;

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Where to write a page for each command [default: print the main page]
    #[arg(value_name = "DIR")]
    directory: Option<PathBuf>,
    /// Replace pages that exist
    #[arg(short, long)]
    force: bool,
}

pub(super) fn run(arguments: &Arguments) -> Result<()> {
    let mut command = help::command().disable_help_subcommand(true);
    command.build();
    let Some(directory) = &arguments.directory else {
        return write(&Man::new(command), Path::new("-"), false);
    };
    std::fs::create_dir_all(directory)
        .with_context(|| format!("cannot create {}", files::name(directory)))?;
    let mut commands = vec![command];
    while let Some(command) = commands.pop() {
        commands.extend(command.get_subcommands().cloned());
        let page = Man::new(command).source(concat!("fecund ", env!("CARGO_PKG_VERSION")));
        write(&page, &directory.join(page.get_filename()), arguments.force)?;
    }
    Ok(())
}

fn write(page: &Man, path: &Path, force: bool) -> Result<()> {
    let mut output = Output::create(path, force)?;
    let mut bytes = Vec::new();
    page.render(&mut bytes)?;
    output.write_all(&bytes).with_context(|| format!("cannot write {}", output.name()))?;
    output.finish()
}
