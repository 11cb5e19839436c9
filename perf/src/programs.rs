//! The `fecund` program itself: on files beside `cp`, and on loopback.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, UdpSocket};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::footprint::memory_of;

const GIB: u64 = 1 << 30;

/// A directory with a file of random `data`, and the program beside this one.
struct Desk {
    directory: TempDir,
    program: PathBuf,
}

/// Ends its process if that is left running.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

impl Running {
    /// Waits for success, and returns the peak memory in MiB.
    fn finish(mut self) -> Result<u64> {
        let mut peak = 0;
        loop {
            peak = memory_of(&self.0.id().to_string(), "VmHWM").unwrap_or(peak);
            if let Some(status) = self.0.try_wait()? {
                ensure!(status.success(), "a program failed: {status}");
                return Ok(peak >> 20);
            }
            std::thread::sleep(Duration::from_millis(5));
        }
    }
}

impl Desk {
    fn new(length: u64) -> Result<Self> {
        let program = std::env::current_exe()?.with_file_name("fecund");
        ensure!(program.exists(), "build the program first, with `cargo build --release`");
        let (directory, mut chunk, mut random) =
            (TempDir::new()?, vec![0; 1 << 20], fastrand::Rng::with_seed(1));
        let mut file = File::create(directory.path().join("data"))?;
        for _ in 0..length >> 20 {
            random.fill(&mut chunk);
            file.write_all(&chunk)?;
        }
        file.sync_all()?;
        Ok(Self { directory, program })
    }

    fn command(&self, line: &str) -> Command {
        let (program, arguments) = line.split_once(' ').unwrap_or((line, ""));
        let mut command =
            Command::new(if program == "fecund" { &self.program } else { Path::new(program) });
        command.args(arguments.split(' ')).current_dir(self.directory.path()).stdout(Stdio::null());
        command
    }

    /// The seconds and the peak MiB.
    fn time(&self, line: &str) -> Result<(f64, u64)> {
        let start = Instant::now();
        let peak = Running(self.command(line).spawn()?).finish().context(line.to_owned())?;
        Ok((start.elapsed().as_secs_f64(), peak))
    }

    /// Starts a command that says when its sockets are open.
    fn listening(&self, line: &str) -> Result<Running> {
        let mut running = Running(self.command(line).stderr(Stdio::piped()).spawn()?);
        BufReader::new(running.0.stderr.as_mut().context("no pipe")?)
            .read_line(&mut String::new())?;
        Ok(running)
    }
}

pub(crate) fn files(gibibytes: u64, rounds: usize) -> Result<()> {
    let desk = Desk::new(gibibytes * GIB)?;
    for line in [
        "fecund encode data -o whole.fec",
        "fecund lose whole.fec -o lossy.fec --loss 10%",
        "sync whole.fec lossy.fec",
    ] {
        desk.time(line)?;
    }
    let jobs = [
        "cp --reflink=never data out",
        "fecund encode data -o out",
        "fecund decode whole.fec -o out",
        "fecund decode lossy.fec -o out",
    ];
    let mut results = jobs.map(|_| Vec::new());
    for _ in 0..rounds {
        for (job, results) in jobs.iter().zip(&mut results) {
            results.push(desk.time(job)?);
            desk.time(if job.contains("encode") { "cmp out whole.fec" } else { "cmp out data" })?;
            desk.time("rm out")?;
        }
    }
    results.iter_mut().for_each(|results| results.sort_by(|a, b| a.0.total_cmp(&b.0)));
    for (job, own) in jobs.iter().zip(&results) {
        let (seconds, peak) =
            (own[rounds / 2].0, own.iter().map(|result| result.1).max().unwrap_or(0));
        println!(
            "{job:<34}{seconds:>6.2} s {:>5.2} x cp {peak:>5} MiB",
            seconds / results[0][rounds / 2].0
        );
    }
    Ok(())
}

fn socket() -> Result<UdpSocket> {
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    _ = socket2::SockRef::from(&socket).set_recv_buffer_size(16 << 20);
    socket.set_read_timeout(Some(Duration::from_secs(1)))?;
    Ok(socket)
}

/// A port that was free a moment ago.
fn free_address() -> Result<SocketAddr> {
    Ok(socket()?.local_addr()?)
}

/// Sends a gibibyte through a relay that loses 5%.
pub(crate) fn delivery(rate: &str) -> Result<()> {
    let (desk, relay, destination) = (Desk::new(GIB)?, socket()?, free_address()?);
    let receiver = desk.listening(&format!(
        "fecund receive --listen {destination} --dir in --count 1 --timeout 120"
    ))?;
    let sender = Running(
        desk.command(&format!("fecund send data --to {} --rate {rate}", relay.local_addr()?))
            .spawn()?,
    );
    let link = std::thread::spawn(move || {
        let (mut buffer, mut random, mut first, start) =
            ([0; 2048], fastrand::Rng::with_seed(1), None, Instant::now());
        while start.elapsed() < Duration::from_secs(120) {
            match relay.recv(&mut buffer) {
                Ok(len) if random.f64() >= 0.05 => {
                    _ = (
                        first.get_or_insert_with(Instant::now),
                        relay.send_to(&buffer[..len], destination),
                    )
                }
                Err(_) if first.is_some() => break,
                _ => {}
            }
        }
        first
    });
    let (peak, end) = (receiver.finish()?, Instant::now());
    sender.finish()?;
    let seconds = (end - link.join().ok().flatten().context("nothing was sent")?).as_secs_f64();
    desk.time("cmp data in/data")?;
    println!(
        "1 GiB at {rate} with 5% loss: {seconds:.1} s, goodput {:.0} Mbit/s, receiver's peak {peak} MiB",
        8e-6 * GIB as f64 / seconds
    );
    Ok(())
}

/// Raises the packet rate through both relays in series, until a packet is lost.
pub(crate) fn relays() -> Result<()> {
    let desk = Desk::new(0)?;
    for rate in (10_000..=200_000).step_by(10_000) {
        let (input, middle, source, sink) =
            (free_address()?, free_address()?, socket()?, socket()?);
        let mut repair = desk.listening(&format!(
            "fecund rtp repair --listen {middle} --to {} --latency 100 --report-every 4",
            sink.local_addr()?
        ))?;
        let _protect = desk.listening(&format!(
            "fecund rtp protect --listen {input} --to {middle} --columns 10 --rows 10"
        ))?;
        let count = 3 * rate;
        let counter = std::thread::spawn(move || {
            (0..count).take_while(|_| sink.recv(&mut [0; 2048]).is_ok()).count() as u32
        });
        let (mut packet, start) = ([0; 12 + 1316], Instant::now());
        for number in 0..count {
            if let Some(early) =
                (Duration::from_secs(number.into()) / rate).checked_sub(start.elapsed())
            {
                std::thread::sleep(early.max(Duration::from_micros(500)));
            }
            packet[..4].copy_from_slice(&(0x8021_0000 | number & 0xFFFF).to_be_bytes());
            source.send_to(&packet, input)?;
        }
        let (offered, delivered) = (
            f64::from(count) / start.elapsed().as_secs_f64(),
            counter.join().ok().context("the counter failed")?,
        );
        let mut report = String::new();
        BufReader::new(repair.0.stderr.as_mut().context("no pipe")?.by_ref())
            .read_line(&mut report)?;
        print!("{offered:>7.0} packets/s: {delivered} of {count} delivered; {report}");
        if delivered < count || !report.contains("recovered=0") || offered < 0.98 * f64::from(rate)
        {
            break;
        }
    }
    Ok(())
}
