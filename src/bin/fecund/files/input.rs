//! Inputs, with a progress bar.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result, bail};

use super::privacy::Origin;
use super::sectors::Patched;
use super::{file_of, input_name, is_standard, progress_bar, stores_data};
use crate::failure;

pub(crate) type Reader = Box<dyn Read + Send>;

/// What stays known of a command's inputs once their readers are handed on.
pub(crate) struct Inputs {
    pub(crate) paths: Vec<PathBuf>,
    /// Of those that are files or disks.
    pub(super) origins: Vec<Origin>,
    /// Those that are read from elsewhere than their start, as standard input may be.
    pub(super) begun: Vec<usize>,
    unreadable: Vec<Arc<AtomicU64>>,
}

impl Inputs {
    /// Opens data, every byte of which must be read.
    pub(crate) fn data(path: &Path, action: &'static str) -> Result<(Self, Reader)> {
        let (inputs, mut readers) = Self::open(&[path.into()], action, false)?;
        Ok((inputs, readers.remove(0)))
    }

    /// Opens packet files, in which a sector that cannot be read is damage like any other.
    pub(crate) fn packet_files(
        paths: &[PathBuf],
        action: &'static str,
    ) -> Result<(Self, Vec<Reader>)> {
        Self::open(paths, action, true)
    }

    /// The bytes of an input that could not be read, and were passed over.
    pub(crate) fn unreadable_bytes(&self, input: usize) -> u64 {
        self.unreadable[input].load(Ordering::Relaxed)
    }

    /// The readers share one progress bar, which goes when they are dropped.
    fn open(paths: &[PathBuf], action: &'static str, patches: bool) -> Result<(Self, Vec<Reader>)> {
        if paths.iter().filter(|path| is_standard(path)).count() > 1 {
            return Err(failure::usage("standard input can be given only once"));
        }
        let unreadable = paths.iter().map(|_| Arc::default()).collect();
        let mut inputs =
            Self { paths: paths.into(), origins: Vec::new(), begun: Vec::new(), unreadable };
        let mut readers = Vec::<Reader>::new();
        let mut total = Some(0);
        for (path, unreadable) in paths.iter().zip(&inputs.unreadable) {
            let context = || format!("cannot open {}", input_name(path));
            let file = if is_standard(path) { file_of(io::stdin()) } else { File::open(path) };
            let file = file.with_context(context)?;
            let metadata = file.metadata().with_context(context)?;
            if metadata.is_dir() {
                bail!("{} is a directory; `tar` makes one file of it", input_name(path));
            }
            total = total.filter(|_| metadata.is_file()).map(|total| total + metadata.len());
            let is_stored = stores_data(&metadata);
            let is_begun = is_stored && (&file).stream_position().is_ok_and(|at| at > 0);
            inputs.begun.extend(is_begun.then_some(readers.len()));
            inputs.origins.extend(is_stored.then(|| Origin::new(readers.len(), &file, metadata)));
            readers.push(if is_stored && patches {
                Box::new(Patched::new(file, Arc::clone(unreadable)).with_context(context)?)
            } else {
                Box::new(file)
            });
        }
        let bar = progress_bar(total, action);
        Ok((
            inputs,
            readers.into_iter().map(|reader| Box::new(bar.wrap_read(reader)) as _).collect(),
        ))
    }
}
