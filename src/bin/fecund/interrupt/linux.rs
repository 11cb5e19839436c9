//! Signals on Linux. They are blocked and read from a descriptor, which works for every one of
//! them, where a handler cannot be set for all.

use std::io;

use nix::sys::signal::Signal::{
    SIGCHLD, SIGCONT, SIGPIPE, SIGTSTP, SIGTTIN, SIGTTOU, SIGURG, SIGWINCH,
};
use nix::sys::signal::{SigSet, SigmaskHow};
use nix::sys::signalfd::{SfdFlags, SignalFd};

/// The signals that the program was started to ignore or to block, with bit 0 for signal 1.
fn unwanted() -> u128 {
    let mask = |name| crate::files::processes::own_status(name, 16).unwrap_or(0);
    mask("SigIgn") | mask("SigBlk")
}

pub(super) fn watch(handle: fn(i32)) -> io::Result<()> {
    let unwanted = unwanted();
    let mut ending = SigSet::all();
    for harmless in [SIGCHLD, SIGCONT, SIGPIPE, SIGTSTP, SIGTTIN, SIGTTOU, SIGURG, SIGWINCH] {
        ending.remove(harmless);
    }
    let signals = SignalFd::with_flags(&ending, SfdFlags::SFD_CLOEXEC)?;
    let before = ending.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    let watcher = std::thread::Builder::new().spawn(move || {
        loop {
            if let Ok(Some(info)) = signals.read_signal()
                && unwanted >> (info.ssi_signo - 1) & 1 == 0
            {
                handle(info.ssi_signo as i32);
            }
        }
    });
    watcher.map(drop).inspect_err(|_| _ = before.thread_set_mask())
}

/// Ends the program as the signal would have.
pub(super) fn raise(signal: i32) {
    _ = SigSet::all().thread_unblock();
    _ = signal_hook::low_level::raise(signal);
}
