//! Reads the values of flags as people write them.

use std::ffi::OsStr;
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::time::Duration;

use clap::builder::{PossibleValue, TypedValueParser};
use fecund::Repair;

use crate::text::note;

/// The number at the start of `text`, and the unit after it in lower case.
fn split_unit(text: &str) -> Result<(f64, String), String> {
    let text = text.trim();
    if text.contains(',') {
        return Err("a comma could mark decimals or thousands; write 1.5 or 1500".into());
    }
    let number = text.trim_end_matches(|c: char| c.is_alphabetic() || c == '/');
    let value = number.trim().replace('_', "").parse().ok();
    let value = value.filter(|value: &f64| value.is_finite() && *value >= 0.0);
    let value = value.ok_or("expected a number of at least 0")?;
    Ok((value, text[number.len()..].to_lowercase()))
}

/// The power of a thousand that a unit begins with, and the rest of the unit.
fn split_prefix(unit: &str) -> (i32, &str) {
    let mut prefixes = (1..).zip(['k', 'm', 'g', 't']);
    prefixes
        .find_map(|(power, letter)| Some((power, unit.strip_prefix(letter)?)))
        .unwrap_or((0, unit))
}

fn whole<T: TryFrom<u64>>(value: f64) -> Result<T, String> {
    let fitting = (value < 2_f64.powi(53)).then(|| T::try_from(value.ceil() as u64).ok());
    fitting.flatten().ok_or_else(|| "the number is too large".into())
}

/// Bytes. As for `dd`, `16K` and `16KiB` are 16 × 1024, and `16kB` is 16 × 1000.
pub(crate) fn size<T: TryFrom<u64>>(text: &str) -> Result<T, String> {
    let (number, unit) = split_unit(text)?;
    match split_prefix(&unit) {
        (0, "" | "b") if number.fract() == 0.0 => whole(number),
        (power @ 1.., "" | "i" | "ib") => whole(number * 1024_f64.powi(power)),
        (power @ 1.., "b") => whole(number * 1000_f64.powi(power)),
        (_, "bit" | "bits") => Err("this is a size in bytes, not in bits".into()),
        _ => Err("expected a number of bytes, such as 1280, 16K or 8M".into()),
    }
}

/// Bytes, for a flag whose bare number counts MiB.
pub(crate) fn mebibytes(text: &str) -> Result<u64, String> {
    match split_unit(text)? {
        (number, unit) if unit.is_empty() => whole(number * f64::from(1 << 20)),
        _ => size(text),
    }
}

/// A number of things. `16K` is 16 × 1024, as in a size.
pub(crate) fn count<T: TryFrom<u64>>(text: &str) -> Result<T, String> {
    if let Ok(exact) = text.trim().parse::<u64>() {
        return T::try_from(exact).map_err(|_| "the number is too large".into());
    } else if text.contains('%') {
        return Err("this is a count, not a percentage".into());
    }
    let (number, unit) = split_unit(text)?;
    match split_prefix(&unit) {
        (power, "") if power > 0 || number.fract() == 0.0 => whole(number * 1024_f64.powi(power)),
        (_, "b" | "ib") => Err("this is a count, not a size in bytes".into()),
        _ => Err("expected a whole number, such as 1000 or 16K".into()),
    }
}

/// `bare` is the seconds that a number with no unit counts.
fn duration(text: &str, bare: f64) -> Result<Duration, String> {
    let (number, unit) = split_unit(text)?;
    let seconds = match &*unit {
        "" => bare,
        "us" | "µs" | "μs" => 1e-6,
        "ms" | "msec" => 1e-3,
        "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
        "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
        "h" | "hour" | "hours" => 3600.0,
        "d" | "day" | "days" => 86_400.0,
        _ => return Err("expected a time, such as 500ms, 30s or 2m".into()),
    };
    Duration::try_from_secs_f64(number * seconds).map_err(|_| "the time is too long".into())
}

pub(crate) fn seconds(text: &str) -> Result<Duration, String> {
    duration(text, 1.0)
}

/// A time for a live stream, where a bare number counts milliseconds.
pub(crate) fn milliseconds(text: &str) -> Result<Duration, String> {
    let time = duration(text, 1e-3)?;
    if time.as_millis() > u32::MAX.into() { Err("the time is too long".into()) } else { Ok(time) }
}

/// Bits a second.
pub(crate) fn rate(text: &str) -> Result<f64, String> {
    let (number, unit) = split_unit(text)?;
    let (power, rest) = split_prefix(&unit);
    let (base, rest) = rest.strip_prefix('i').map_or((1000.0_f64, rest), |rest| (1024.0, rest));
    let could_be_bytes =
        text.contains("Bps") || (text.contains('B') && ["b", "b/s"].contains(&rest));
    if could_be_bytes || rest.starts_with("byte") {
        let prefix = &unit[..unit.len() - rest.len()];
        return Err(format!(
            "a capital B means bytes, but the rate is in bits; write {number}{prefix}bit, or \
             {}{prefix}bit if you mean bytes",
            8.0 * number
        ));
    }
    let is_bits = ["", "b", "b/s", "bps", "bit", "bits", "bit/s", "bits/s"].contains(&rest);
    Some(number * base.powi(power))
        .filter(|rate| is_bits && (1e3..=1e15).contains(rate))
        .ok_or_else(|| "expected at least 1k bits a second, such as 200M or 200mbit".into())
}

fn percentage(text: &str) -> Option<f64> {
    let number: f64 = text.trim().strip_suffix('%')?.trim().parse().ok()?;
    (number.is_finite() && number >= 0.0).then_some(number / 100.0)
}

/// `10%`, or a fraction below one. A bare `10` or `1` could mean either, so it is refused.
pub(crate) fn share(text: &str) -> Result<f64, String> {
    match (percentage(text), text.trim().parse::<f64>()) {
        (Some(share @ ..=1.0), _) | (_, Ok(share @ 0.0..1.0)) => Ok(share),
        (_, Ok(number @ 1.0..=100.0)) => {
            Err(format!("a bare {number} could be a percentage or a fraction; write {number}%"))
        }
        _ if text.contains(',') => Err("write decimals with a point, such as 2.5%".into()),
        _ => {
            Err("expected a percentage from 0% to 100%, such as 2.5%, or a fraction below 1".into())
        }
    }
}

pub(crate) fn failure_rate(text: &str) -> Result<f64, String> {
    match share(text)? {
        rate if rate > 0.0 && rate < 1.0 => Ok(rate),
        _ => Err("expected a share above 0% and below 100%, such as 1% or 1e-4".into()),
    }
}

pub(crate) fn mean_burst(text: &str) -> Result<f64, String> {
    match text.trim().parse() {
        Ok(packets @ 1.0..=1e6) => Ok(packets),
        _ => Err("expected a number of packets from 1 to 1000000, such as 2.5".into()),
    }
}

pub(crate) fn repair(text: &str) -> Result<Repair, String> {
    match (percentage(text), count(text), text.trim().parse::<f64>()) {
        (Some(ratio), ..) => Ok(Repair::Ratio(ratio)),
        (_, Ok(symbols), _) => Ok(Repair::Symbols(symbols)),
        (.., Ok(number @ 0.0..100.0)) => Err(format!(
            "{number} is neither a whole number of symbols nor a percentage; write {number}% or {}%",
            (1e8 * number).round() / 1e6
        )),
        _ => Err("expected a number of symbols, such as 20, or a percentage, such as 10%".into()),
    }
}

/// `host` stands in where only a port is given.
fn address(text: &str, host: Ipv4Addr) -> Result<SocketAddr, String> {
    let example = "expected an address and a port, such as 192.0.2.1:5000 or [ff3e::1]:5000";
    let place = match text.trim().split_once("://") {
        None => text.trim(),
        Some((scheme, _)) if !["udp", "rtp"].contains(&&*scheme.to_lowercase()) => {
            return Err(format!("only udp:// and rtp:// are spoken here, not {scheme}://"));
        }
        Some((_, rest)) => rest.trim_end_matches('/'),
    };
    // Players write an `@` before an address to listen on.
    let place = place.trim_start_matches('@');
    if place.contains(['?', '@']) {
        return Err("options and sources are not read from the address; give them as flags".into());
    } else if place.parse::<u16>().is_ok() {
        return Err(format!(
            "a bare number is not enough; write :{place}, or an address and a port such as 192.0.2.1:{place}"
        ));
    }
    let address = match place.strip_prefix(':').map(str::parse) {
        Some(Ok(port)) => (host, port).into(),
        _ => {
            let found = place.to_socket_addrs().map_err(|error| format!("{error}; {example}"));
            found?.next().ok_or(example)?
        }
    };
    if address.is_ipv6() && place.matches(':').count() > 1 && !place.starts_with('[') {
        note(format_args!(
            "warning: without brackets, the port of {place} could be part of the address; it is read as {address}"
        ));
    }
    if address.port() == 0 { Err("the port must not be 0".into()) } else { Ok(address) }
}

/// Where to listen. `:5000` is every address of this machine.
pub(crate) fn local_address(text: &str) -> Result<SocketAddr, String> {
    address(text, Ipv4Addr::UNSPECIFIED)
}

/// Where to send. `:5000` is this machine.
pub(crate) fn remote_address(text: &str) -> Result<SocketAddr, String> {
    address(text, Ipv4Addr::LOCALHOST)
}

/// Lets a parser of names take them in any letter case, and with `_` for `-`.
#[derive(Clone)]
pub(crate) struct Name<P>(pub(crate) P);

impl<P: TypedValueParser> TypedValueParser for Name<P> {
    type Value = P::Value;

    fn parse_ref(
        &self,
        command: &clap::Command,
        flag: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<P::Value, clap::Error> {
        let name = value.to_string_lossy().trim().to_lowercase().replace('_', "-");
        self.0.parse_ref(command, flag, name.as_ref())
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        self.0.possible_values()
    }
}

/// The parser of an enum's names.
pub(crate) fn name<E: clap::ValueEnum + Send + Sync + 'static>() -> impl TypedValueParser<Value = E>
{
    Name(clap::builder::EnumValueParser::new())
}
