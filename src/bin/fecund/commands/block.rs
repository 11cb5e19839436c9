//! `fecund block encode` and `fecund block decode`

use std::io::{self, BufReader, Read, Write};

use anyhow::{Context, Result, anyhow, bail};
use fecund::{BlockDecoder, BlockEncoder, BlockParams, Decoding, Engine, Error, Intake, Scheme};

use crate::failure::{self, from_flags};
use crate::options::{CodeOptions, check_layers, warn_if_degenerate};
use crate::text::{count, note};
use crate::values;

/// The most repair that is held at one time.
const BATCH_BYTES: usize = 64 << 20;

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Read a raw block, and write raw repair symbols
    ///
    /// The block is read from standard input. K is its length in symbols, and a short last symbol
    /// is filled up with zeros. The symbol IDs (ESIs) of the repair start at K + I.
    Encode {
        /// The number of repair symbols to write
        #[arg(long, value_name = "N", value_parser = values::count::<u32>)]
        repair: u32,
        /// The first repair symbol to write, counting from 0
        #[arg(long, value_name = "I", default_value_t = 0, value_parser = values::count::<u32>)]
        first_repair: u32,
        /// The repair symbols of the whole code, where that shapes it (LDPC) [default: I + N]
        #[arg(long, value_name = "N", value_parser = values::count::<u32>, hide_short_help = true)]
        total_repair: Option<u32>,
        /// Check that the input has this many symbols
        #[arg(long, value_name = "K", value_parser = values::count::<u32>)]
        block_symbols: Option<u32>,
        #[command(flatten)]
        common: Common,
    },
    /// Read numbered symbols, and write the raw block
    ///
    /// Each symbol follows its ID (ESI), which has 4 bytes, big-endian. They may come in any order.
    /// One with an impossible ID is reported and passed over. The block is checked against all the
    /// symbols that it did not need, and nothing is written if they contradict it.
    Decode {
        /// The source symbols in the block
        #[arg(long, value_name = "K", value_parser = values::count::<u32>)]
        block_symbols: u32,
        /// The repair symbols of the whole code, exactly as the encoder had them: with another
        /// number the LDPC codes give wrong bytes. RaptorQ needs none, and takes any ESI
        #[arg(long, value_name = "N", alias = "total-repair", value_parser = values::count::<u32>)]
        repair: Option<u32>,
        /// Use the simple decoder that only peels
        #[arg(long)]
        iterative: bool,
        /// Find the bad symbols, name them and leave them out. The block is written only if each of
        /// the other symbols is confirmed by the rest
        #[arg(long, conflicts_with = "iterative")]
        correct: bool,
        #[command(flatten)]
        common: Common,
    },
}

#[derive(clap::Args)]
pub(crate) struct Common {
    /// Bytes in a symbol
    #[arg(long, value_name = "T", default_value_t = 1280, value_parser = values::size::<usize>)]
    symbol_size: usize,
    #[command(flatten)]
    code: CodeOptions,
}

pub(super) fn run(command: &Command, engine: &Engine) -> Result<()> {
    match *command {
        Command::Encode { repair, first_repair, total_repair, block_symbols, ref common } => {
            let code = common.code.code()?;
            let (source, k) = read_block(code.scheme(), common.symbol_size, block_symbols, engine)?;
            let total = total_repair.unwrap_or(first_repair.saturating_add(repair));
            if u64::from(first_repair) + u64::from(repair) > total.into() {
                return Err(failure::usage(format!(
                    "--first-repair and --repair add up to more than {total}"
                )));
            }
            if first_repair > 0 && total_repair.is_none() && !code.scheme().is_rateless() {
                note(format_args!(
                    "these are the last of {total} repair symbols; give every other run \
                     --total-repair {total}, or they may be of another code"
                ));
            }
            check_layers(&code, k)?;
            let params =
                BlockParams::new(code, k, total, common.symbol_size).map_err(from_flags)?;
            warn_if_degenerate(&params);
            encode(
                &BlockEncoder::new(engine, &params).map_err(from_flags)?,
                &source,
                k + first_repair,
                repair,
            )
        }
        Command::Decode { block_symbols, repair, iterative, correct, ref common } => {
            let code = common.code.code()?;
            check_layers(&code, block_symbols)?;
            let repair = repair.or(code.scheme().is_rateless().then_some(0)).ok_or_else(|| {
                failure::usage(format!("{} needs --repair, as the encoder had it", code.scheme()))
            })?;
            let params = BlockParams::new(code, block_symbols, repair, common.symbol_size);
            let mut decoder =
                params.and_then(|params| BlockDecoder::new(engine, &params)).map_err(from_flags)?;
            if iterative {
                decoder.set_decoding(Decoding::Iterative).map_err(from_flags)?;
            }
            decoder.set_checking(true)?;
            read_records(&mut decoder, correct)?;
            if correct {
                correct_block(&mut decoder)?;
            }
            write(decoder.decode().map_err(explain)?)
        }
    }
}

fn explain(error: Error) -> anyhow::Error {
    match error {
        Error::Contradiction { .. } => {
            anyhow!("{error}, or the flags are not the encoder's; --correct looks for bad symbols")
        }
        _ => from_flags(error),
    }
}

/// Leaves the bad symbols out, and names them.
fn correct_block(decoder: &mut BlockDecoder) -> Result<()> {
    match decoder.correct().map(drop) {
        Ok(()) => {}
        Err(error @ Error::Contradiction { .. }) => match decoder.params().code().scheme() {
            scheme @ Scheme::RsLeopard => bail!("{error}, and {scheme} cannot tell which"),
            _ => bail!(
                "{error}, and it cannot be told which: that takes more good symbols, and errors \
                 that are independent of one another"
            ),
        },
        Err(Error::NotEnough { .. }) if decoder.decode().is_ok() => {
            return Err(failure::not_enough(
                "not enough symbols: the block decodes, but more are needed to confirm all of it",
            ));
        }
        Err(error) => return Err(from_flags(error)),
    }
    let bad = Vec::from_iter(decoder.bad_symbols().iter().map(u32::to_string));
    if !bad.is_empty() {
        note(format_args!(
            "left out {}, and {} confirmed the block; bad ESIs: {}",
            count(bad.len() as u64, "bad symbol"),
            count(decoder.check()?, "surplus symbol"),
            bad.join(" ")
        ));
    }
    Ok(())
}

fn write(bytes: &[u8]) -> Result<()> {
    io::stdout()
        .write_all(bytes)
        .and_then(|()| io::stdout().flush())
        .context("cannot write to standard output")
}

/// Appends up to `len` bytes, and returns how many there were.
fn read_up_to(input: impl Read, len: u64, bytes: &mut Vec<u8>) -> Result<u64> {
    Ok(input.take(len).read_to_end(bytes).context("cannot read standard input")? as u64)
}

/// The block, padded to whole symbols, and their number.
fn read_block(
    scheme: Scheme,
    size: usize,
    expected: Option<u32>,
    engine: &Engine,
) -> Result<(Vec<u8>, u32)> {
    if !(1..=scheme.max_symbol_size()).contains(&size) {
        return Err(failure::usage(format!(
            "symbol size (T) is {size}, but must be from 1 to {}",
            scheme.max_symbol_size()
        )));
    }
    let most_symbols = scheme.max_source_symbols();
    let most_bytes = engine.limits().block_bytes;
    let mut source = Vec::new();
    let len = read_up_to(
        io::stdin(),
        most_bytes.min(u64::from(most_symbols) * size as u64) + 1,
        &mut source,
    )?;
    let k = len.div_ceil(size as u64) as u32;
    if k == 0 {
        bail!("standard input is empty, and a block has at least one symbol");
    } else if k > most_symbols {
        return Err(failure::usage(format!(
            "source symbols (K) is at least {k}, but {scheme} takes at most {most_symbols}"
        )));
    } else if len > most_bytes {
        bail!(
            "the block is larger than the block_bytes limit of {most_bytes}; --no-limits lifts the limits"
        );
    } else if let Some(expected) = expected.filter(|&expected| expected != k) {
        bail!(
            "standard input has {} of {size} bytes, but --block-symbols is {expected}",
            count(k, "symbol")
        );
    }
    source.resize(k as usize * size, 0);
    Ok((source, k))
}

fn encode(encoder: &BlockEncoder, source: &[u8], first_esi: u32, count: u32) -> Result<()> {
    let size = encoder.params().repair_symbol_size();
    let batch = (BATCH_BYTES / size.max(256)).max(1);
    let mut repair = Vec::new();
    for done in (0..count).step_by(batch) {
        repair.resize(batch.min((count - done) as usize) * size, 0);
        encoder.encode(source, first_esi + done, &mut repair).map_err(from_flags)?;
        write(&repair)?;
    }
    Ok(())
}

/// Stores a symbol. If memory is full, the block takes the place of the symbols so far, once it has
/// passed their check. So any amount of surplus can be checked.
fn store_making_room(
    decoder: &mut BlockDecoder,
    esi: u32,
    symbol: &[u8],
) -> fecund::Result<Intake> {
    let refusal = match decoder.store(esi, symbol) {
        Err(refusal @ Error::Limit { .. }) => refusal,
        outcome => return outcome,
    };
    let block = match decoder.decode() {
        Err(Error::NotEnough { .. }) => return Err(refusal),
        outcome => outcome?.to_vec(),
    };
    decoder.reset();
    for (esi, symbol) in (0..).zip(block.chunks(decoder.params().symbol_size())) {
        decoder.store(esi, symbol)?;
    }
    decoder.store(esi, symbol)
}

/// Correcting needs every symbol as it came, and so `keeps_all`.
fn read_records(decoder: &mut BlockDecoder, keeps_all: bool) -> Result<()> {
    let store = if keeps_all { BlockDecoder::store } else { store_making_room };
    let params = decoder.params().clone();
    let mut input = BufReader::with_capacity(1 << 16, io::stdin().lock());
    let mut record = Vec::new();
    let mut refused = 0_u64;
    while read_up_to(&mut input, 4, &mut record)? == 4 {
        let esi = u32::from_be_bytes([record[0], record[1], record[2], record[3]]);
        // A record with an impossible ID is taken to be as long as a repair symbol's.
        let size = params.symbol_size_of(esi).unwrap_or(params.repair_symbol_size());
        if read_up_to(&mut input, size as u64, &mut record)? < size as u64 {
            break;
        }
        match store(decoder, esi, &record[4..]) {
            Ok(_) => {}
            Err(error @ (Error::Limit { .. } | Error::Contradiction { .. })) => {
                return Err(explain(error));
            }
            Err(error) => {
                refused += 1;
                if refused == 1 {
                    note(format_args!("refused a record: {error}"));
                }
            }
        }
        record.clear();
    }
    if refused > 1 {
        note(format_args!("refused {} in all", count(refused, "record")));
    }
    if !record.is_empty() {
        note(format_args!(
            "refused the last record, which is cut short after {}",
            count(record.len() as u64, "byte")
        ));
    }
    Ok(())
}
