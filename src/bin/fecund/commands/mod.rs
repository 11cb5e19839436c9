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
mod relay;
mod roundtrip;
mod rtp;
mod send;
mod simulate;
mod udp;
mod verify;

use fecund::Engine;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Encode a file, lose packets, decode and compare
    ///
    /// It writes no file. If the data is rebuilt, it prints the parameters and the speeds.
    Roundtrip(roundtrip::Arguments),
    /// Protect a file: turn it into a packet file
    ///
    /// A packet file holds the data and repair for it, so that the data can be rebuilt after
    /// damage.
    Encode(encode::Arguments),
    /// Copy a packet file, losing some of its packets
    Lose(lose::Arguments),
    /// Rebuild a file from one or more packet files
    Decode(decode::Arguments),
    /// Check that a packet file can still be rebuilt
    ///
    /// It decodes the file and checks its digests, and writes nothing. It says how much damage
    /// there is and how much more the file can take. The exit status is 0 if the data can be
    /// rebuilt, and 3 if not.
    Verify(verify::Arguments),
    /// Show what each block of a packet file has and lacks
    ///
    /// The exit status is 0 even if the data cannot be rebuilt. For a check, use `verify`.
    Inspect(inspect::Arguments),
    /// Encode or decode one raw block
    #[command(subcommand)]
    Block(block::Command),
    /// Measure how many symbols a code needs to decode
    Simulate(simulate::Arguments),
    /// Compute or optimise the threshold of a GLDPC code
    ///
    /// The threshold is the highest loss from which iterative decoding recovers a very large block.
    /// It is found by density evolution.
    Density(density::Arguments),
    /// Protect or repair a live RTP stream
    #[command(subcommand)]
    Rtp(rtp::Command),
    /// Protect or repair any UDP traffic
    #[command(subcommand)]
    Udp(udp::Command),
    /// Send files over UDP, with no way back (FLUTE)
    Send(send::Arguments),
    /// Receive files that are sent over UDP (FLUTE)
    Receive(receive::Arguments),
    /// List the kernels of this CPU, and the schemes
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
            Self::Udp(command) => udp::run(&command, engine),
            Self::Send(arguments) => send::run(&arguments, engine),
            Self::Receive(arguments) => receive::run(&arguments, engine),
            Self::Completions(arguments) => completions::run(&arguments),
            Self::Man(arguments) => man::run(&arguments),
            Self::Info(arguments) => info::run(&arguments, engine),
        }
    }
}
