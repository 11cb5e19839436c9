//! Signals on systems other than Linux, which do not tell safe code what was ignored at the start.

use std::io;

#[cfg(unix)]
pub(super) fn watch(handle: fn(i32)) -> io::Result<()> {
    use std::io::IsTerminal;

    use signal_hook::consts::signal::*;

    let ending = [SIGINT, SIGTERM, SIGQUIT, SIGALRM, SIGUSR1, SIGUSR2, SIGXCPU, SIGVTALRM];
    // `nohup` takes standard error away from the terminal.
    let hangup = io::stderr().is_terminal().then_some(SIGHUP);
    let mut signals = signal_hook::iterator::Signals::new(ending.into_iter().chain(hangup))?;
    std::thread::Builder::new().spawn(move || signals.forever().for_each(handle)).map(drop)
}

#[cfg(not(unix))]
pub(super) fn watch(_: fn(i32)) -> io::Result<()> {
    Ok(())
}

/// Ends the program as the signal would have.
pub(super) fn raise(signal: i32) {
    _ = signal_hook::low_level::emulate_default_handler(signal);
}
