//! Finds the files that are open for writing, whose opening no watch has seen.

use std::collections::HashSet;
use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

/// A busy server has too many descriptors to look at them all.
const LONGEST_SEARCH: Duration = Duration::from_millis(100);

/// As far as Linux shows them to this user. On other systems there are none.
pub(super) fn files_being_written() -> HashSet<PathBuf> {
    let entries = |directory: PathBuf| fs::read_dir(directory).into_iter().flatten().flatten();
    let start = Instant::now();
    let processes = cfg!(target_os = "linux").then(|| entries("/proc".into()));
    (processes.into_iter().flatten())
        .flat_map(|process| entries(process.path().join("fd")))
        .take_while(|_| start.elapsed() < LONGEST_SEARCH)
        // The mode of such a link is that in which its file was opened.
        .filter(|link| link.metadata().is_ok_and(|own| !own.permissions().readonly()))
        .filter_map(|link| fs::read_link(link.path()).ok())
        .collect()
}
