//! Finds the files that processes have open.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use super::disk::identity;
use super::model::Holders;
use crate::files::processes;

/// A busy server has too many descriptors to look at them all.
const LONGEST_SEARCH: Duration = Duration::from_millis(250);

/// As far as Linux shows them to this user. On other systems there are none.
pub(super) fn holders(root: &Path) -> Holders {
    let root = fs::canonicalize(root).unwrap_or_default();
    let start = Instant::now();
    let mut holders = Holders::default();
    for (_, link) in processes::open_files().take_while(|_| start.elapsed() < LONGEST_SEARCH) {
        // Sockets and pipes have no path.
        let Some(target) = fs::read_link(link.path()).ok().filter(|target| target.is_absolute())
        else {
            continue;
        };
        // The mode of such a link is that in which its file was opened. The writer may know the file
        // by another name, or by none.
        if link.metadata().is_ok_and(|metadata| !metadata.permissions().readonly()) {
            holders.written.extend(fs::metadata(link.path()).as_ref().map(identity));
        } else if let Ok(path) = target.strip_prefix(&root) {
            *holders.readers.entry(path.into()).or_default() += 1;
        }
    }
    holders
}
