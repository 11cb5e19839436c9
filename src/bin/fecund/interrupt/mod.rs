//! What happens on a signal that would end the program.

#[cfg_attr(all(target_os = "linux", not(portable_sockets)), path = "linux.rs")]
#[cfg_attr(any(not(target_os = "linux"), portable_sockets), path = "other.rs")]
mod system;

use std::io;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::Duration;

use signal_hook::consts::{SIGINT, SIGTERM};
use tempfile::NamedTempFile;

/// How long a command has to stop by itself, after a second signal or one that is more than a request.
const GRACE: Duration = Duration::from_secs(10);

static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
static STOP: OnceLock<Arc<AtomicBool>> = OnceLock::new();

fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Takes over the signals that are not ignored. It must be called before any thread starts.
pub(crate) fn watch() {
    // Without it, the worst that happens is a stray temporary file.
    _ = system::watch(|signal| {
        if let Some(flag) = STOP.get() {
            // A command that is stuck, as on a dead file server, never looks at the flag.
            let is_repeated = flag.swap(true, Ordering::Relaxed);
            if [SIGINT, SIGTERM].contains(&signal) && !is_repeated {
                return;
            }
            std::thread::sleep(GRACE);
        }
        // The lock is held to the end, so that no new file appears.
        let unfinished = unfinished();
        unfinished.iter().for_each(|path| _ = std::fs::remove_file(path));
        system::raise(signal);
        std::process::exit(128 + signal);
    });
}

/// Creates a temporary file that is removed if a signal ends the program.
pub(crate) fn removed_on_signal(
    create: impl FnOnce() -> io::Result<NamedTempFile>,
) -> io::Result<NamedTempFile> {
    let mut unfinished = unfinished();
    create().inspect(|file| unfinished.push(file.path().into()))
}

/// Whether a signal has set the [flag](stop_flag).
pub(crate) fn is_stopping() -> bool {
    STOP.get().is_some_and(|flag| flag.load(Ordering::Relaxed))
}

/// A flag that a signal sets in place of ending the program, which then cleans up by itself.
pub(crate) fn stop_flag() -> io::Result<Arc<AtomicBool>> {
    let flag = STOP.get_or_init(Arc::default);
    #[cfg(not(unix))]
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, Arc::clone(flag))?;
    }
    Ok(Arc::clone(flag))
}
