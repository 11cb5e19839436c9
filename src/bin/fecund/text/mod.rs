//! Words and numbers for people.

use std::fmt::Display;
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Context;

static IS_QUIET: AtomicBool = AtomicBool::new(false);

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
    _ = writeln!(io::stderr(), "fecund: {}", lines.join("\n"));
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
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => outcome.context("cannot write to standard output"),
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
