//! `fecund roundtrip`

use std::io::Read;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use fecund::{Channel, Engine, Error, ObjectDecoder, ObjectEncoder, Oti, container};

use super::packet_file::{explain, numbered};
use crate::failure::{self, from_flags};
use crate::options::{self, ObjectOptions};
use crate::values;
use crate::{files, text};

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Any file, or - for standard input
    file: PathBuf,
    /// The share of packets to lose
    ///
    /// Unless you give the repair, it is what `encode --expect-loss` chooses for this loss and
    /// its bursts.
    #[arg(long, value_name = "P%", value_parser = values::share, default_value = "10%")]
    loss: f64,
    /// Lose runs of N packets on average
    ///
    /// The runs follow the Gilbert-Elliott model. Without this flag, each packet is lost
    /// independently.
    #[arg(long, value_name = "N")]
    burst: Option<f64>,
    /// The same seed loses the same packets
    #[arg(long, value_name = "N", default_value_t = 1, hide_short_help = true)]
    seed: u64,
    #[command(flatten)]
    object: ObjectOptions,
}

#[derive(Default)]
struct Totals {
    bytes: u64,
    source_packets: u64,
    repair_packets: u64,
    packet_bytes: u64,
    lost: u64,
    encoding: Duration,
    decoding: Duration,
}

pub(super) fn run(arguments: &Arguments, engine: &Engine) -> Result<()> {
    let choices = arguments.object.choices()?;
    let mut channel = options::channel(arguments.loss, arguments.burst, arguments.seed)?;
    let (inputs, mut input) = files::Inputs::data(&arguments.file, "testing")?;
    let explain = |error| explain(error, &inputs, "");
    let given = container::Encoder::new(engine, choices.clone());
    let suited = arguments.object.suited_to(choices, arguments.loss, arguments.burst);
    let suited = suited.map(|choices| container::Encoder::new(engine, choices));
    let size = given.segment_length().map_err(explain)?;
    let mut read = || {
        let mut data = Vec::new();
        let outcome = (&mut input).take(size).read_to_end(&mut data);
        outcome
            .map(|_| data)
            .with_context(|| format!("cannot read {}", files::input_name(&arguments.file)))
    };
    let mut totals = Totals::default();
    let mut data = read()?;
    let mut first = None;
    for segment in 0..=u32::MAX {
        let mut next = if data.len() as u64 == size { read()? } else { Vec::new() };
        let is_last = (next.len() as u64) < size.div_ceil(2);
        if is_last {
            data.append(&mut next);
        }
        let oti_of =
            |encoder: &container::Encoder| encoder.segment_oti(segment, data.len() as u64, is_last);
        let oti = match suited.as_ref().map(oti_of) {
            Some(Ok(oti)) => oti,
            None => oti_of(&given).map_err(explain)?,
            Some(Err(_)) => oti_of(&given).map_err(explain).inspect(|oti| {
                if segment == 0 && !data.is_empty() {
                    warn_of_weak_code(arguments, oti);
                }
            })?,
        };
        pass(engine, &oti, &data, &mut channel, &mut totals)?;
        first.get_or_insert(oti);
        if is_last {
            break;
        }
        data = next;
    }
    drop(input);

    let sent = totals.source_packets + totals.repair_packets;
    let lines = [
        format!(
            "file:    {}, {}",
            files::input_name(&arguments.file),
            text::count(totals.bytes, "byte")
        ),
        format!("code:    {}", first.as_ref().map(text::parameters).unwrap_or_default()),
        format!("kernel:  {}, {}", engine.kernel(), text::count(engine.threads() as u64, "thread")),
        format!(
            "sent:    {} source and {} repair packets, {}",
            totals.source_packets,
            totals.repair_packets,
            text::size(totals.packet_bytes)
        ),
        format!(
            "lost:    {} ({:.1}%)",
            text::count(totals.lost, "packet"),
            100.0 * totals.lost as f64 / sent.max(1) as f64
        ),
        format!("encode:  {}", text::speed(totals.bytes, totals.encoding)),
        format!("decode:  {}", text::speed(totals.bytes, totals.decoding)),
        "result:  ok, the rebuilt data is identical".into(),
    ];
    text::report(lines.join("\n"))
}

fn warn_of_weak_code(arguments: &Arguments, oti: &Oti) {
    if arguments.burst.is_some_and(|burst| burst > 1.0) {
        text::note(format_args!(
            "warning: this code cannot promise to survive the loss of {} in such bursts; for that, \
             choose another --scheme",
            text::percentage(arguments.loss),
        ));
    } else {
        options::warn_of_weak_code(arguments.loss, oti.tolerated_loss());
    }
}

fn pass(
    engine: &Engine,
    oti: &Oti,
    data: &[u8],
    channel: &mut Channel,
    totals: &mut Totals,
) -> Result<()> {
    let start = Instant::now();
    let mut encoder = ObjectEncoder::new(engine, oti, data).map_err(from_flags)?;
    let packets = encoder.packets().map_err(from_flags)?;
    totals.encoding += start.elapsed();

    // Packets cross in small batches, so that only the decoder's side of the copy is timed.
    let mut decoder = ObjectDecoder::new(engine, oti).map_err(from_flags)?;
    let stride = oti.max_packet_size();
    let mut packets = packets.peekable();
    let mut batch = vec![0; stride * ((1 << 17) / stride).max(1)];
    let mut sizes = Vec::new();
    while packets.peek().is_some() {
        for (buffer, packet) in batch.chunks_mut(stride).zip(&mut packets) {
            *if packet.is_source() {
                &mut totals.source_packets
            } else {
                &mut totals.repair_packets
            } += 1;
            totals.packet_bytes += packet.size() as u64;
            sizes.push((!channel.loses_next()).then(|| packet.write_to(buffer)).transpose()?);
        }
        let start = Instant::now();
        for (buffer, size) in batch.chunks(stride).zip(sizes.drain(..)) {
            match size {
                Some(size) => {
                    decoder.store(&buffer[..size]).map_err(from_flags)?;
                }
                None => totals.lost += 1,
            }
        }
        totals.decoding += start.elapsed();
    }
    let start = Instant::now();
    let outcome = decoder.decode();
    totals.decoding += start.elapsed();

    if let Err(Error::NotEnough { .. }) = outcome {
        let failed = decoder.status().into_iter().filter(|run| !run.complete).take(40);
        let lines = failed.map(|run| {
            format!(
                "\n  {}: {} lacking",
                numbered("block", &run.blocks),
                text::count(run.lacking, "symbol")
            )
        });
        return Err(failure::not_enough(format!(
            "not enough symbols in the part from byte {}:{}",
            totals.bytes,
            lines.collect::<String>()
        )));
    }
    outcome.map_err(from_flags)?;
    for block in 0..oti.blocks() {
        let range = oti.block_range(block);
        if decoder.block(block) != Some(&data[range.start as usize..range.end as usize]) {
            bail!(
                "the rebuilt data differs from the file in the block at byte {}",
                totals.bytes + range.start
            );
        }
    }
    totals.bytes += data.len() as u64;
    Ok(())
}
