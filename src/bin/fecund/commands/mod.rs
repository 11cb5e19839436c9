//! One file a subcommand.

mod block;
mod completions;
mod decode;
mod density;
mod encode;
mod info;
mod inspect;
mod lose;
mod man;
mod packet_file;
mod receive;
mod roundtrip;
mod rtp;
mod send;
mod simulate;
mod verify;

use fecund::Engine;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Encode a file, lose packets, decode and compare; print the kernel, sizes and speeds
    Roundtrip(roundtrip::Arguments),
    /// Turn a file into a packet file
    Encode(encode::Arguments),
    /// Pass a packet file through a simulated lossy channel
    Lose(lose::Arguments),
    /// Rebuild a file from one or more packet files
    Decode(decode::Arguments),
    /// Check that a packet file can still be rebuilt
    Verify(verify::Arguments),
    /// Show a packet file's parameters, and what each block has and lacks
    Inspect(inspect::Arguments),
    /// Encode or decode one raw block, from standard input to standard output
    #[command(subcommand)]
    Block(block::Command),
    /// Measure a code's overhead and failure rate, on symbol IDs alone
    Simulate(simulate::Arguments),
    /// Compute the threshold of a GLDPC distribution by density evolution, or search for the best
    Density(density::Arguments),
    /// Protect or repair a live RTP stream with SMPTE 2022-1 or RaptorQ
    #[command(subcommand)]
    Rtp(rtp::Command),
    /// Send files over UDP as FLUTE
    Send(send::Arguments),
    /// Receive files that are sent as FLUTE
    Receive(receive::Arguments),
    /// List the kernels of this CPU, and the schemes with their limits
    Info(info::Arguments),
    /// Print a script that completes commands in a shell
    Completions(completions::Arguments),
    /// Write the man pages
    Man(man::Arguments),
}

impl Command {
    pub(crate) fn run(self, engine: &Engine) -> anyhow::Result<()> {
        match self {
            Self::Roundtrip(arguments) => roundtrip::run(&arguments, engine),
            Self::Encode(arguments) => encode::run(&arguments, engine),
            Self::Lose(arguments) => lose::run(&arguments),
            Self::Decode(arguments) => decode::run(&arguments, engine),
            Self::Verify(arguments) => verify::run(&arguments, engine),
            Self::Inspect(arguments) => inspect::run(&arguments, engine),
            Self::Block(command) => block::run(&command, engine),
            Self::Simulate(arguments) => simulate::run(&arguments, engine),
            Self::Density(arguments) => density::run(&arguments),
            Self::Rtp(command) => rtp::run(&command, engine),
            Self::Send(arguments) => send::run(&arguments, engine),
            Self::Receive(arguments) => receive::run(&arguments, engine),
            Self::Completions(arguments) => completions::run(&arguments),
            Self::Man(arguments) => man::run(&arguments),
            Self::Info(arguments) => info::run(&arguments, engine),
        }
    }
}
