//! The time and the memory of each scheme, at a usual block size and at ten times that.

use std::process::Command;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use fecund::{BlockDecoder, BlockEncoder, BlockParams, Code, Engine};

/// The code, K and T. Where K cannot grow tenfold, T does.
const SHAPES: [[(&str, u32, usize); 2]; 10] = [
    [("raptorq", 4096, 1280), ("raptorq", 40_960, 1280)],
    [("raptorq-la layers=1024,3072", 4096, 1280), ("raptorq-la layers=10240,30720", 40_960, 1280)],
    [("ldpc-staircase n1=7", 4096, 1280), ("ldpc-staircase n1=7", 40_960, 1280)],
    [("ldpc-triangle n1=7", 4096, 1280), ("ldpc-triangle n1=7", 40_960, 1280)],
    [("gldpc base-repair=512", 4096, 1280), ("gldpc base-repair=5120", 40_960, 1280)],
    [("s-ldpc", 3200, 1280), ("s-ldpc", 3200, 12_800)],
    [("ff-ldgm", 2048, 1280), ("ff-ldgm", 20_480, 1280)],
    [("rs-cauchy", 200, 1280), ("rs-cauchy", 200, 12_800)],
    [("rs-vandermonde", 200, 1280), ("rs-vandermonde", 200, 12_800)],
    [
        ("smpte2022-1 columns=10 rows=10", 100, 1280),
        ("smpte2022-1 columns=10 rows=10", 100, 12_800),
    ],
];

/// A field of a process's status, in bytes.
pub(crate) fn memory_of(process: &str, field: &str) -> Result<u64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status"))?;
    let line = status.lines().find_map(|line| line.strip_prefix(field)).context("no such field")?;
    Ok(1024 * line.trim_matches(|c: char| !c.is_ascii_digit()).parse::<u64>()?)
}

/// Each row runs in a process of its own, so that none inherits another's freed memory.
pub(crate) fn run(row: Option<usize>, engine: &Engine) -> Result<()> {
    let Some(row) = row else {
        println!(
            "| code | K | T | block, MB | first encode, ms | first decode, ms | decoder's peak, MB |\n|{}",
            " --- |".repeat(7)
        );
        for row in 0..2 * SHAPES.len() {
            let status = Command::new(std::env::current_exe()?)
                .args(["footprint", &row.to_string(), "--kernel", engine.kernel().name()])
                .status()?;
            ensure!(status.success(), "row {row} failed");
        }
        return Ok(());
    };
    let (code, k, size) = *SHAPES.as_flattened().get(row).context("no such row")?;
    let params = BlockParams::new(code.parse::<Code>()?, k, k / 5, size)?;
    let mut symbols: Vec<u8> =
        (0..(k + k / 5) as usize * size).map(|index| (index % 251) as u8).collect();
    let (source, repair) = symbols.split_at_mut(params.block_size());
    let start = Instant::now();
    let sender = Engine::new().with_kernel(engine.kernel());
    BlockEncoder::new(&sender, &params)?.encode(source, k, repair)?;
    let encoding = start.elapsed();

    std::fs::write("/proc/self/clear_refs", "5")?;
    let before = memory_of("self", "VmRSS")?;
    let start = Instant::now();
    let mut decoder = BlockDecoder::new(engine, &params)?;
    // Every 23rd symbol is lost.
    (0..)
        .zip(symbols.chunks(size))
        .filter(|(esi, _)| esi % 23 != 0)
        .try_for_each(|(esi, symbol)| decoder.store(esi, symbol).map(drop))?;
    let block = decoder.decode()?;
    let decoding = start.elapsed();
    let peak = memory_of("self", "VmHWM")?.saturating_sub(before);
    ensure!(symbols.starts_with(block), "wrong data");
    let [block, peak] = [block.len() as u64, peak].map(|bytes| bytes as f64 / 1e6);
    let [encoding, decoding] = [encoding, decoding].map(|time| 1e3 * time.as_secs_f64());
    println!(
        "| `{}` | {k} | {size} | {block:.1} | {encoding:.1} | {decoding:.1} | {peak:.1} |",
        params.code().scheme()
    );
    Ok(())
}
