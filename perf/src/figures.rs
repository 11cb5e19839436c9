//! The charts in `docs/`.

mod delay;

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use fecund::density::Ensemble;
use fecund::simulate::Simulation;
use fecund::{BlockDecoder, BlockParams, Channel, Code, Decoding, Engine, Scheme, rtp};

use crate::chart::{Axis, Chart, Series};
use crate::measure::Row;

const EXTRAS: &str = "mean extra symbols of a check";

fn write(directory: &Path, name: &str, chart: &Chart) -> Result<()> {
    let path = directory.join(name).with_extension("svg");
    std::fs::create_dir_all(directory)?;
    std::fs::write(&path, chart.to_svg()?)
        .with_context(|| format!("cannot write {}", path.display()))
}

fn series(name: impl Into<String>, points: impl IntoIterator<Item = (f64, f64)>) -> Series {
    Series { name: name.into(), points: points.into_iter().collect(), band: Vec::new() }
}

/// Draws each chart of speeds for which `rows` has cases.
pub(crate) fn speeds(rows: &[Row], kernel: &str, directory: &Path) -> Result<()> {
    let jobs = ["encode", "decode-10", "decode-2", "decode-all"];
    let by_size = |group: &str| jobs.map(|job| format!("{group}/{job}")).to_vec();
    let by_loss = [100, 1000, 10_000].map(|k| format!("sweep/lost-of-{k}")).to_vec();
    for (name, title, x, prefixes) in [
        ("raptorq", "RaptorQ", "source symbols, K", by_size("raptorq")),
        ("sweep-size", "RaptorQ by block size", "source symbols, K", by_size("sweep")),
        ("sweep-loss", "RaptorQ decoding by loss", "source symbols lost", by_loss),
    ] {
        let mut lines = BTreeMap::<_, Vec<_>>::new();
        for row in rows.iter().filter(|row| row.peer == "raptorq") {
            let Some((prefix, number)) = row
                .case
                .rsplit_once('/')
                .filter(|(prefix, _)| prefixes.iter().any(|wanted| wanted == prefix))
            else {
                continue;
            };
            let job = prefix.rsplit('/').next().unwrap_or_default();
            lines
                .entry(format!("fecund, {job}"))
                .or_default()
                .push((number.parse()?, row.ours.median()));
            if prefix == prefixes[0] || prefix == prefixes[1] {
                lines
                    .entry(format!("raptorq crate, {job}"))
                    .or_default()
                    .push((number.parse()?, row.theirs.median()));
            }
        }
        if !lines.is_empty() {
            let title = format!("{title}: one thread, cold, T = 1408, {kernel}");
            let series = lines.into_iter().map(|(name, points)| series(name, points)).collect();
            write(
                directory,
                name,
                &Chart {
                    title,
                    x: Axis::logarithmic(x),
                    y: Axis::logarithmic("Gbit/s of source data"),
                    series,
                },
            )?;
        }
    }
    Ok(())
}

/// The five figures of the GLDPC paper, for N1 = 3 and a base rate of one half.
pub(crate) fn gldpc(engine: &Engine, directory: &Path) -> Result<()> {
    let ensemble = Ensemble::new(3, 0.5)?;
    let thresholds = |is_regular: bool| -> fecund::Result<Vec<_>> {
        let shares = |mean: usize| {
            if is_regular {
                (0..=mean).map(|extras| f64::from(extras == mean)).collect()
            } else {
                vec![1.0; 2 * mean + 1]
            }
        };
        (0..=15).map(|mean| ensemble.threshold(&shares(mean))).collect()
    };
    let [regular, uniform] = [thresholds(true)?, thresholds(false)?];
    let line = |name,
                thresholds: &[fecund::density::Threshold],
                y: fn(&fecund::density::Threshold) -> f64| {
        series(name, thresholds.iter().map(|own| (own.mean_extras, y(own))))
    };
    let draw = |name, title: &str, y, series| {
        write(
            directory,
            name,
            &Chart { title: title.into(), x: Axis::linear(EXTRAS), y: Axis::linear(y), series },
        )
    };
    draw(
        "gldpc-1",
        "1. Inefficiency threshold",
        "inefficiency",
        vec![
            line("regular", &regular, |own| own.inefficiency),
            line("uniform", &uniform, |own| own.inefficiency),
        ],
    )?;
    draw(
        "gldpc-2",
        "2. Gap to capacity",
        "gap",
        vec![line("regular", &regular, |own| own.gap), line("uniform", &uniform, |own| own.gap)],
    )?;

    // The paper raises checks at random, as a given distribution does.
    let random = |mean: u32| {
        format!("base-repair={{K}} distribution={}", vec!["1"; 2 * mean as usize + 1].join(","))
    };
    let simulate = |settings: &dyn Fn(u32) -> String, k: u32| -> Result<Vec<(f64, f64)>> {
        let point = |mean: u32| {
            let code: Code =
                format!("gldpc n1=3 {}", settings(mean).replace("{K}", &k.to_string())).parse()?;
            let simulation = Simulation::new(&BlockParams::new(code, k, k * (1 + mean), 1)?)
                .decoding(Decoding::Iterative);
            let outcome = simulation.trials((400_000 / k).into()).run(engine)?;
            Ok((mean.into(), outcome.inefficiency().context("no trial decoded")?.value))
        };
        [0, 1, 2, 3, 5, 7, 10, 15].into_iter().map(point).collect()
    };
    let by_size = |settings: &dyn Fn(u32) -> String| {
        [1000, 5000, 50_000]
            .into_iter()
            .map(|k| Ok(series(format!("K = {k}"), simulate(settings, k)?)))
            .collect::<Result<Vec<_>>>()
    };
    let mut lines = by_size(&|_| "regular=1".into())?;
    lines.push(line("the paper's threshold", &regular, |own| own.inefficiency));
    draw("gldpc-3", "3. Simulated inefficiency, regular distribution", "mean inefficiency", lines)?;

    let mut lines = by_size(&random)?;
    lines.push(series(
        "K = 50000, checks raised in runs of 4 (fecund's default)",
        simulate(&|_| String::new(), 50_000)?,
    ));
    lines.push(line("the paper's threshold", &uniform, |own| own.inefficiency));
    // With a base rate of one half, equation 11 makes the gap (inefficiency - 1) / (2 + mean).
    let gaps = lines
        .iter()
        .map(|own| {
            series(
                &own.name,
                own.points
                    .iter()
                    .map(|&(mean, inefficiency)| (mean, (inefficiency - 1.0) / (2.0 + mean))),
            )
        })
        .collect();
    draw("gldpc-4", "4. Simulated inefficiency, uniform distribution", "mean inefficiency", lines)?;
    draw("gldpc-5", "5. Simulated gap to capacity, uniform distribution", "gap", gaps)
}

/// How often a base layer of 100 symbols decodes under an enhancement layer of 300, with 25 and
/// 125 repair symbols, when the enhancement's repair covers it and when not.
pub(crate) fn layers(engine: &Engine, directory: &Path) -> Result<()> {
    const TRIALS: u32 = 1000;
    let mut lines = Vec::new();
    for (name, code, k, repair) in [
        ("raptorq-la", "raptorq-la layers=100,300".parse()?, 400, 150),
        ("raptorq, each layer alone", Code::new(Scheme::RaptorQ), 100, 25),
        ("ff-ldgm, layer-aware", "ff-ldgm layers=100,300 layer-repair=25,125".parse()?, 400, 150),
        ("ff-ldgm, each layer alone", Code::new(Scheme::FfLdgm), 100, 25),
    ] {
        let params = BlockParams::new(code, k, repair, 1)?;
        let flows = params.layers().iter().zip([25, 125]);
        let esis: Vec<_> = flows
            .flat_map(|(layer, repair)| {
                layer.source.clone().chain(layer.repair.clone().take(repair))
            })
            .collect();
        let mut decoder = BlockDecoder::new(engine, &params)?;
        let mut points = Vec::new();
        for percent in (10..=34).step_by(2).map(f64::from) {
            let mut channel = Channel::independent(percent / 100.0, 1)?;
            let mut decoded = 0;
            for _ in 0..TRIALS {
                decoder.reset();
                esis.iter()
                    .filter(|_| !channel.loses_next())
                    .try_for_each(|&esi| decoder.store(esi, &[0]).map(drop))?;
                decoded += u32::from(!decoder.decode_layers()?.is_empty());
            }
            points.push((percent, f64::from(decoded) / f64::from(TRIALS)));
        }
        lines.push(series(name, points));
    }
    let title = "Base-layer recovery: 100 + 300 source, 25 + 125 repair symbols".into();
    write(
        directory,
        "layers",
        &Chart {
            title,
            x: Axis::linear("independent loss, %"),
            y: Axis::linear("share of blocks whose base layer decodes"),
            series: lines,
        },
    )
}

/// The charts of live streams.
pub(crate) fn streams(engine: &Engine, directory: &Path) -> Result<()> {
    delay::draw(engine, directory)?;
    streams_by_loss(engine, directory)
}

/// What stays lost of a live stream under each scheme, at 20% overhead and a latency of 200 packets.
fn streams_by_loss(engine: &Engine, directory: &Path) -> Result<()> {
    let mut lines = Vec::new();
    for (name, is_raptorq, burst) in [
        ("2022-1, random loss", false, None),
        ("2022-1, bursts", false, Some(5.0)),
        ("RaptorQ, random loss", true, None),
        ("RaptorQ, bursts", true, Some(5.0)),
    ] {
        let mut points = Vec::new();
        for percent in (1..=15).map(f64::from) {
            let loss = percent / 100.0;
            let channel = burst
                .map_or(Channel::independent(loss, 1), |burst| Channel::bursty(loss, burst, 1))?;
            let residual = residual_loss(engine, is_raptorq, channel)?;
            points.extend((residual > 0.0).then_some((percent, residual)));
        }
        lines.push(series(name, points));
    }
    let title = "A live stream with 20% FEC and a latency of 200 packets".into();
    let x = Axis::linear("loss on the link, %");
    let y = Axis::logarithmic("share of packets that stay lost");
    write(directory, "stream-loss", &Chart { title, x, y, series: lines })
}

/// An RTP packet without a payload, which has its number as its timestamp too.
fn rtp_packet(number: u32) -> [u8; 12] {
    let mut packet = [0; 12];
    packet[..4].copy_from_slice(&(0x8021_0000 | number & 0xFFFF).to_be_bytes());
    packet[4..8].copy_from_slice(&number.to_be_bytes());
    packet
}

/// The stream has a packet a millisecond. Media and FEC cross the same channel.
fn residual_loss(engine: &Engine, is_raptorq: bool, mut channel: Channel) -> Result<f64> {
    const PACKETS: u32 = 2_000_000;
    let window = rtp::Window::new(Duration::from_millis(200));
    let mut format = rtp::RaptorQFormat::default();
    format.symbol_size = 16;
    let mut matrix = rtp::Encoder::new(engine, rtp::Matrix::new(10, 10)?);
    let mut blocks = rtp::RaptorQEncoder::new(engine, rtp::RaptorQBlocks::new(100, 20), format)?;
    let mut decoder = if is_raptorq {
        rtp::Decoder::raptorq(engine, window, format)
    } else {
        rtp::Decoder::new(engine, window)
    }?;
    for number in 0..PACKETS {
        let now = Duration::from_millis(number.into());
        let packet = rtp_packet(number);
        if !channel.loses_next() {
            decoder.push_media(now, &packet, |_| {})?;
        }
        let mut send = |fec: &[u8]| {
            if !channel.loses_next() {
                _ = decoder.push_fec(now, fec, |_| {});
            }
        };
        if is_raptorq {
            blocks.push(now, &packet, send)
        } else {
            matrix.push(&packet, |_, fec| send(fec))
        }?;
    }
    Ok(decoder.counters().lost as f64 / f64::from(PACKETS))
}
