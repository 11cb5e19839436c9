//! `fecund rtp protect` and `fecund rtp repair`

mod plain;
mod protect;
mod readings;
mod repair;
mod scheme;
mod slips;
mod ssrc;

use fecund::Engine;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Pass a stream on, and add repair packets
    ///
    /// The stream is RTP or plain MPEG-TS. The repair packets (FEC) go to the ports 2 and 4 above
    /// its own.
    Protect(protect::Arguments),
    /// Receive a stream and its repair, and pass it on whole
    Repair(repair::Arguments),
}

pub(super) fn run(command: &Command, engine: &Engine) -> anyhow::Result<()> {
    match command {
        Command::Protect(arguments) => protect::run(arguments, engine),
        Command::Repair(arguments) => repair::run(arguments, engine),
    }
}
