//! Words and numbers for people.

mod outlet;

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow};

use self::outlet::Outlet;

/// The bytes of standard output that may wait for a reader that pauses.
const MOST_UNREAD: usize = 1 << 20;

const CANNOT_PRINT: &str = "cannot write to standard output";

static IS_QUIET: AtomicBool = AtomicBool::new(false);
static STDOUT: OnceLock<Outlet> = OnceLock::new();
static STDERR: OnceLock<Outlet> = OnceLock::new();

/// Runs a command that must stop after a signal or its `timeout`, even if nothing reads what it
/// writes. It fails if that costs any lines.
pub(crate) fn stoppable(
    timeout: Option<Duration>,
    command: impl FnOnce() -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
    // On a terminal, each line must be out before the progress bar is drawn again.
    let lead = if io::stdout().is_terminal() { 0 } else { MOST_UNREAD };
    let stdout = Outlet::open(io::stdout(), lead, deadline)?;
    let stderr = Outlet::open(io::stderr(), 0, deadline)?;
    let outlets =
        [("output", STDOUT.get_or_init(|| stdout)), ("error", STDERR.get_or_init(|| stderr))];
    let mut outcome = command();
    for (name, outlet) in outlets {
        let fault = match outlet.drain() {
            Ok(0) => continue,
            Ok(lines) => anyhow!("nothing reads it, so it lacks {}", count(lines, "line")),
            Err(error) => error.into(),
        };
        let fault = fault.context(format!("cannot write to standard {name}"));
        match outcome {
            Ok(()) => outcome = Err(fault),
            Err(_) => error(format_args!("{fault:#}")),
        }
    }
    outcome
}

/// From now on, only errors and the output that was asked for are written.
pub(crate) fn silence() {
    IS_QUIET.store(true, Ordering::Relaxed);
}

pub(crate) fn is_quiet() -> bool {
    IS_QUIET.load(Ordering::Relaxed)
}

fn is_special(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}')
}

/// Makes control characters visible, so that a name cannot steer the terminal.
pub(crate) fn printable(text: &str) -> String {
    text.chars()
        .map(|c| if is_special(c) { c.escape_default().to_string() } else { c.into() })
        .collect()
}

/// Writes to standard error. If that fails, there is nowhere to say so.
pub(crate) fn error(message: impl Display) {
    let lines: Vec<_> = message.to_string().split('\n').map(printable).collect();
    let text = format!("fecund: {}\n", lines.join("\n"));
    if let Some(outlet) = STDOUT.get() {
        outlet.let_catch_up();
    }
    _ = match STDERR.get() {
        Some(outlet) => outlet.write(text),
        None => io::stderr().write_all(text.as_bytes()),
    };
}

/// A remark or a warning, on standard error.
pub(crate) fn note(message: impl Display) {
    if !is_quiet() {
        error(message);
    }
}

/// Tells on standard output how a command went, which its exit status tells too.
pub(crate) fn report(text: impl Display) -> anyhow::Result<()> {
    if is_quiet() { Ok(()) } else { print(text) }
}

/// Writes a line to standard output. A reader that has had enough is no error.
pub(crate) fn print(text: impl Display) -> anyhow::Result<()> {
    if let Some(outlet) = STDOUT.get() {
        return outlet.write(format!("{text}\n")).context(CANNOT_PRINT);
    }
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context(CANNOT_PRINT),
    }
}

/// Writes an object as one line. JSON's own escapes leave some of the characters that steer a terminal.
pub(crate) fn print_json(value: &serde_json::Value) -> anyhow::Result<()> {
    let escape = |c: char| if is_special(c) { format!("\\u{:04x}", c as u32) } else { c.into() };
    print(value.to_string().chars().map(escape).collect::<String>())
}

pub(crate) fn size(bytes: u64) -> impl Display {
    indicatif::HumanBytes(bytes)
}

pub(crate) fn count(count: impl Into<u64>, noun: &str) -> String {
    let count = count.into();
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A share as a percentage of three digits at most.
pub(crate) fn percentage(share: f64) -> String {
    let decimals = (2.0 - (100.0 * share).log10().floor()).clamp(0.0, 4.0) as usize;
    let digits = format!("{:.decimals$}", 100.0 * share);
    format!(
        "{}%",
        if decimals > 0 { digits.trim_end_matches('0').trim_end_matches('.') } else { &digits }
    )
}

pub(crate) fn speed(bytes: u64, time: Duration) -> String {
    let seconds = time.as_secs_f64().max(1e-9);
    format!("{:.2} Gbit/s ({:.1} ms)", 8e-9 * bytes as f64 / seconds, 1e3 * seconds)
}

/// One object's parameters on a line.
pub(crate) fn parameters(oti: &fecund::Oti) -> String {
    let blocks = oti.block(0).map_or(String::new(), |block| {
        format!(
            " of up to {} source and {} repair symbols",
            block.source_symbols(),
            block.repair_symbols()
        )
    });
    format!(
        "{}, {}-byte symbols, {}{blocks}",
        oti.code(),
        oti.symbol_size(),
        count(oti.blocks(), "block")
    )
}
