//! What happens on SIGINT and SIGTERM.

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, Once, PoisonError};

use signal_hook::consts::{SIGINT, SIGTERM};

static UNFINISHED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
static HANDLER: Once = Once::new();

fn unfinished() -> MutexGuard<'static, Vec<PathBuf>> {
    UNFINISHED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Has a temporary file removed if a signal ends the program.
pub(crate) fn remove_on_signal(path: &Path) {
    HANDLER.call_once(|| {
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
    });
    let mut unfinished = unfinished();
    unfinished.retain(|path| path.exists());
    unfinished.push(path.into());
}

/// A flag that a signal sets in place of ending the program, which then cleans up by itself.
pub(crate) fn stop_flag() -> std::io::Result<Arc<AtomicBool>> {
    HANDLER.call_once(|| {});
    let flag = Arc::default();
    for signal in [SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, Arc::clone(&flag))?;
    }
    Ok(flag)
}
