//! The kinds of failure that have an exit status of their own.

use std::fmt::Display;
use std::process::ExitCode;

use fecund::Argument;

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    NotEnough(String),
}

pub(crate) fn usage(message: impl Display) -> anyhow::Error {
    Failure::Usage(message.to_string()).into()
}

pub(crate) fn not_enough(message: impl Display) -> anyhow::Error {
    Failure::NotEnough(message.to_string()).into()
}

/// For a call whose only doubtful arguments come from flags.
pub(crate) fn from_flags(error: fecund::Error) -> anyhow::Error {
    match error {
        fecund::Error::Limit { .. } => anyhow::anyhow!("{error}; --no-limits lifts the limits"),
        fecund::Error::NotEnough { .. } => not_enough(error),
        _ => usage(match error.argument() {
            Some(Argument::FirstRepair) => error.calling_it("--first-repair"),
            Some(Argument::TotalRepair) => error.calling_it("--total-repair"),
            Some(Argument::ExpectedBurst) => error.calling_it("--expect-burst"),
            Some(Argument::Location) | None => error,
        }),
    }
}

pub(crate) fn is_usage(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(Failure::Usage(_)))
}

/// Whether the program that reads our output has had enough, which needs no message.
pub(crate) fn is_closed_pipe(error: &anyhow::Error) -> bool {
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<std::io::Error>());
    causes.any(|cause| cause.kind() == std::io::ErrorKind::BrokenPipe)
}

pub(crate) fn exit_code(error: &anyhow::Error) -> ExitCode {
    ExitCode::from(match error.downcast_ref() {
        Some(Failure::Usage(_)) => 2,
        Some(Failure::NotEnough(_)) => 3,
        None => 1,
    })
}
