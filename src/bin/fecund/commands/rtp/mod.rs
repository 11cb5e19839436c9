//! `fecund rtp protect` and `fecund rtp repair`

mod inlets;
mod outlet;
mod plain;
mod protect;
mod readings;
mod relay;
mod repair;
mod scheme;
mod slips;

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

/// Ports are named by their distance from the media port.
mod port {
    pub(super) const MEDIA: u16 = 0;
    pub(super) const RTCP: u16 = 1;
    /// Also that of RaptorQ's repair.
    pub(super) const COLUMNS: u16 = 2;
    pub(super) const ROWS: u16 = 4;
}
