//! What happens on SIGINT and SIGTERM.

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use signal_hook::consts::{SIGINT, SIGTERM};

static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
/// Whether a signal removes the files, or else the program stops by itself.
static REMOVES: OnceLock<bool> = OnceLock::new();

fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Has a temporary file removed if a signal ends the program.
pub(crate) fn remove_on_signal(path: &Path) {
    let removes = *REMOVES.get_or_init(|| {
        // Without the handler, the worst that happens is a stray temporary file.
        #[cfg(unix)]
        if let Ok(mut signals) = signal_hook::iterator::Signals::new([SIGINT, SIGTERM]) {
            _ = std::thread::Builder::new().spawn(move || {
                for signal in &mut signals {
                    unfinished().iter().for_each(|path| _ = std::fs::remove_file(path));
                    _ = signal_hook::low_level::emulate_default_handler(signal);
                }
            });
        }
        true
    });
    if removes {
        let mut unfinished = unfinished();
        unfinished.retain(|path| path.exists());
        unfinished.push(path.into());
    }
}

/// A flag that a signal sets in place of ending the program, which then cleans up by itself.
pub(crate) fn stop_flag() -> std::io::Result<Arc<AtomicBool>> {
    REMOVES.get_or_init(|| false);
    let flag = Arc::default();
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, Arc::clone(&flag))?;
    }
    Ok(flag)
}
