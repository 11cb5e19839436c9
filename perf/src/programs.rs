//! Runs the `fecund` program itself, and times it on files beside `cp`.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use crate::footprint::memory_of;

pub(crate) const GIB: u64 = 1 << 30;

/// A directory with a file of random `data`, and the program beside this one.
pub(crate) struct Desk {
    directory: TempDir,
    program: PathBuf,
}

/// Ends its process if that is left running.
pub(crate) struct Running(pub(crate) Child);

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

impl Running {
    /// Waits for success, and returns the peak memory in MiB.
    pub(crate) fn finish(mut self) -> Result<u64> {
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
    pub(crate) fn new(length: u64) -> Result<Self> {
        let program = std::env::current_exe()?.with_file_name("fecund");
        ensure!(program.exists(), "build the program first, with `cargo build --release`");
        let directory = TempDir::new()?;
        let mut chunk = vec![0; 1 << 20];
        let mut random = fastrand::Rng::with_seed(1);
        let mut file = File::create(directory.path().join("data"))?;
        for _ in 0..length >> 20 {
            random.fill(&mut chunk);
            file.write_all(&chunk)?;
        }
        file.sync_all()?;
        Ok(Self { directory, program })
    }

    pub(crate) fn command(&self, line: &str) -> Command {
        let (program, arguments) = line.split_once(' ').unwrap_or((line, ""));
        let mut command =
            Command::new(if program == "fecund" { &self.program } else { Path::new(program) });
        command.args(arguments.split(' ')).current_dir(self.directory.path()).stdout(Stdio::null());
        command
    }

    /// The seconds and the peak MiB.
    pub(crate) fn time(&self, line: &str) -> Result<(f64, u64)> {
        let start = Instant::now();
        let peak = Running(self.command(line).spawn()?).finish().context(line.to_owned())?;
        Ok((start.elapsed().as_secs_f64(), peak))
    }

    /// Starts a command that says when its sockets are open.
    pub(crate) fn listening(&self, line: &str) -> Result<Running> {
        let mut running = Running(self.command(line).stderr(Stdio::piped()).spawn()?);
        BufReader::new(running.0.stderr.as_mut().context("no pipe")?)
            .read_line(&mut String::new())?;
        Ok(running)
    }
}

pub(crate) fn files(gibibytes: u64, rounds: usize) -> Result<()> {
    let desk = Desk::new(gibibytes * GIB)?;
    for line in [
        "fecund encode data -o whole.fec -q",
        "fecund lose whole.fec -o lossy.fec --loss 10%",
        "sync whole.fec lossy.fec",
    ] {
        desk.time(line)?;
    }
    let jobs = [
        "cp --reflink=never data out",
        "fecund encode data -o out -q",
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
    for results in &mut results {
        results.sort_by(|a, b| a.0.total_cmp(&b.0));
    }
    for (job, own) in jobs.iter().zip(&results) {
        let seconds = own[rounds / 2].0;
        let peak = own.iter().map(|result| result.1).max().unwrap_or(0);
        println!(
            "{job:<34}{seconds:>6.2} s {:>5.2} x cp {peak:>5} MiB",
            seconds / results[0][rounds / 2].0
        );
    }
    Ok(())
}
