//! What Linux tells of processes under `/proc`. On other systems it tells nothing.

use std::fs::{self, DirEntry};
use std::path::Path;

fn entries(directory: &Path) -> impl Iterator<Item = DirEntry> + use<> {
    fs::read_dir(directory).into_iter().flatten().flatten()
}

/// The links to the open files of every process that this user may see, each with its process's ID.
pub(crate) fn open_files() -> impl Iterator<Item = (u32, DirEntry)> {
    let folders = cfg!(target_os = "linux").then(|| entries(Path::new("/proc")));
    let processes = folders.into_iter().flatten().filter_map(|folder| {
        let id: u32 = folder.file_name().to_str()?.parse().ok()?;
        Some((id, folder.path()))
    });
    processes.flat_map(|(id, folder)| entries(&folder.join("fd")).map(move |link| (id, link)))
}

/// The number with this name in the status of this process, where it is written in this radix.
#[cfg(unix)]
pub(crate) fn own_status(name: &str, radix: u32) -> Option<u128> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let digits = status.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))?;
    u128::from_str_radix(digits.trim(), radix).ok()
}
