use std::fs;
use std::path::PathBuf;

use assert_cmd::Command;
use assert_cmd::assert::Assert;
use tempfile::TempDir;

pub(crate) const PROGRAM: &str = env!("CARGO_BIN_EXE_fecund");

pub(crate) fn bytes(len: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// A directory of its own to run commands in, and another for what they keep between runs.
pub(crate) struct Desk(TempDir, TempDir);

impl Desk {
    pub(crate) fn new() -> Self {
        Self(TempDir::new().unwrap(), TempDir::new().unwrap())
    }

    /// With a file `data` of this length.
    pub(crate) fn with_data(len: usize) -> Self {
        let desk = Self::new();
        desk.write("data", &bytes(len, len as u64));
        desk
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, bytes: &[u8]) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), bytes).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub(crate) fn names(&self) -> Vec<String> {
        let mut names: Vec<_> = fs::read_dir(self.0.path())
            .unwrap()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    pub(crate) fn process(&self, line: &str) -> std::process::Command {
        stop_ignoring_interrupts();
        let mut command = std::process::Command::new(PROGRAM);
        command.args(line.split_whitespace()).current_dir(self.0.path());
        command.env("STATE_DIRECTORY", self.1.path());
        command
    }

    /// The program, after some commands of the shell that set its limits or redirect its output.
    pub(crate) fn process_after(&self, shell: &str, line: &str) -> std::process::Command {
        stop_ignoring_interrupts();
        let mut command = std::process::Command::new("sh");
        command
            .args(["-c", &format!("{shell}; exec \"$0\" {line}"), PROGRAM])
            .current_dir(self.0.path())
            .env("STATE_DIRECTORY", self.1.path());
        command
    }

    pub(crate) fn holds(&self, name: &str, contents: &[u8]) -> bool {
        fs::read(self.path(name)).is_ok_and(|own| own == contents)
    }

    /// The lines of JSON in a file.
    pub(crate) fn json_lines(&self, name: &str) -> Vec<serde_json::Value> {
        let text = String::from_utf8(self.read(name)).unwrap();
        text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// The events of one kind in a file that a program may still be writing.
    pub(crate) fn events(&self, name: &str, kind: &str) -> Vec<serde_json::Value> {
        let text = String::from_utf8_lossy(&self.read(name)).into_owned();
        let lines = text.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        let events = lines.map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
        events.filter(|event| event["event"] == kind).collect()
    }

    pub(crate) fn command(&self, line: &str) -> Command {
        let mut command = Command::from_std(self.process(line));
        command.timeout(std::time::Duration::from_secs(120));
        command
    }

    pub(crate) fn run(&self, line: &str) -> Assert {
        self.command(line).assert()
    }

    /// Standard output of a command that succeeds.
    #[track_caller]
    pub(crate) fn ok(&self, line: &str) -> String {
        String::from_utf8(self.run(line).success().get_output().stdout.clone()).unwrap()
    }

    #[track_caller]
    pub(crate) fn json(&self, line: &str) -> serde_json::Value {
        serde_json::from_str(&self.ok(line)).unwrap()
    }

    #[track_caller]
    pub(crate) fn pipe(&self, line: &str, input: &[u8]) -> Vec<u8> {
        self.command(line).write_stdin(input).assert().success().get_output().stdout.clone()
    }

    #[track_caller]
    pub(crate) fn expect(&self, line: &str, status: i32, message: &str) {
        let stderr = stderr(self.run(line).code(status));
        assert!(stderr.contains(message), "{line}: {stderr}");
    }

    #[track_caller]
    pub(crate) fn assert_rebuilds(&self, packet_files: &str) {
        self.ok(&format!("decode {packet_files} -o copy --force"));
        assert!(self.read("copy") == self.read("data"));
    }
}

pub(crate) fn stderr(assert: Assert) -> String {
    String::from_utf8_lossy(&assert.get_output().stderr).into_owned()
}

/// Each scheme's flag, with whatever else it cannot do without.
pub(crate) fn scheme_flags() -> impl Iterator<Item = String> {
    fecund::Scheme::ALL.iter().map(|scheme| format!("--scheme {scheme}"))
}

/// Tests that run in the background or under `nohup` ignore some signals, and so would the programs
/// that they start. A signal that has a handler is not ignored there.
fn stop_ignoring_interrupts() {
    #[cfg(unix)]
    {
        use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT};
        static DONE: std::sync::Once = std::sync::Once::new();
        DONE.call_once(|| {
            for signal in [SIGHUP, SIGINT, SIGQUIT] {
                let always = std::sync::Arc::new(true.into());
                signal_hook::flag::register_conditional_default(signal, always).unwrap();
            }
        });
    }
}
