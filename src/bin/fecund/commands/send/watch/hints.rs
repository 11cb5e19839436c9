//! What the system tells of changes in the watched directories. Only Linux is asked.

pub(super) use system::Hints;

#[cfg(target_os = "linux")]
mod system {
    use std::collections::{BTreeMap, HashMap};
    use std::ffi::OsStr;
    use std::io;
    use std::mem::MaybeUninit;
    use std::os::fd::OwnedFd;
    use std::os::unix::ffi::OsStrExt;
    use std::path::{Path, PathBuf};

    use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

    use super::super::model::Hint;

    /// The most hints that wait to be taken, and the most events that are read at one time.
    const MOST_HINTS: usize = 1 << 18;
    const MOST_EVENTS: usize = 1 << 16;

    pub(crate) struct Hints {
        inotify: OwnedFd,
        directories: HashMap<i32, PathBuf>,
        watches: BTreeMap<PathBuf, i32>,
        hints: Vec<Hint>,
        /// The cookie of the last hint, if that is of a name that has been moved away.
        departure: Option<u32>,
    }

    impl Hints {
        pub(crate) fn new() -> io::Result<Self> {
            Ok(Self {
                inotify: inotify::init(CreateFlags::NONBLOCK | CreateFlags::CLOEXEC)?,
                directories: HashMap::new(),
                watches: BTreeMap::new(),
                hints: Vec::new(),
                departure: None,
            })
        }

        pub(crate) fn watch(&mut self, root: &Path, directory: &Path) -> io::Result<()> {
            // Each directory that is read causes events, which would fill the system's queue.
            self.read_events();
            let events = WatchFlags::ALL_EVENTS.difference(WatchFlags::ACCESS);
            let flags = events | WatchFlags::ONLYDIR | WatchFlags::EXCL_UNLINK;
            let watch = inotify::add_watch(&self.inotify, root.join(directory), flags)?;
            if let Some(earlier) = self.directories.insert(watch, directory.into()) {
                self.watches.remove(&earlier);
            }
            self.watches.insert(directory.into(), watch);
            Ok(())
        }

        pub(crate) fn take(&mut self) -> Vec<Hint> {
            self.read_events();
            self.departure = None;
            std::mem::take(&mut self.hints)
        }

        fn read_events(&mut self) {
            let mut buffer = [MaybeUninit::uninit(); 1 << 14];
            let mut reader = inotify::Reader::new(&self.inotify, &mut buffer);
            let mut events = Vec::new();
            while let Ok(event) = reader.next() {
                let name =
                    event.file_name().map(|name| OsStr::from_bytes(name.to_bytes()).to_owned());
                events.push((event.wd(), event.events(), event.cookie(), name));
                if events.len() >= MOST_EVENTS && reader.is_buffer_empty() {
                    break;
                }
            }
            for (watch, flags, cookie, name) in events {
                if flags.contains(ReadFlags::QUEUE_OVERFLOW) {
                    self.push(Hint::Lost);
                } else if flags.contains(ReadFlags::IGNORED) {
                    let directory = self.directories.remove(&watch);
                    if let Some(directory) =
                        directory.filter(|path| self.watches.get(path) == Some(&watch))
                    {
                        self.watches.remove(&directory);
                    }
                } else if let Some((directory, name)) = self.directories.get(&watch).zip(name) {
                    self.translate(directory.join(name), flags, cookie);
                }
            }
        }

        fn translate(&mut self, path: PathBuf, flags: ReadFlags, cookie: u32) {
            let is_directory = flags.contains(ReadFlags::ISDIR);
            if flags.contains(ReadFlags::MOVED_FROM) {
                self.unwatch(&path);
                self.push(Hint::Changed(path));
                self.departure = Some(cookie);
            } else if flags.contains(ReadFlags::MOVED_TO)
                && self.departure == Some(cookie)
                && let Some(Hint::Changed(from)) =
                    self.hints.pop_if(|hint| matches!(hint, Hint::Changed(_)))
            {
                self.push(Hint::Renamed { from, to: path });
            } else if flags.intersects(ReadFlags::CREATE | ReadFlags::DELETE | ReadFlags::MOVED_TO)
            {
                self.push(Hint::Changed(path));
            } else if is_directory {
                // Its files have events of their own.
            } else if flags.contains(ReadFlags::ATTRIB) {
                self.push(Hint::Changed(path));
            } else if flags.contains(ReadFlags::MODIFY) {
                self.push(Hint::Written(path));
            } else if flags.contains(ReadFlags::OPEN) {
                self.push(Hint::Opened(path));
            } else {
                self.push(Hint::Closed { path, by_writer: flags.contains(ReadFlags::CLOSE_WRITE) });
            }
        }

        fn push(&mut self, hint: Hint) {
            self.departure = None;
            if self.hints.len() == MOST_HINTS {
                self.hints = vec![Hint::Lost];
            }
            self.hints.push(hint);
        }

        /// A directory that has moved would go on giving hints under its old path.
        fn unwatch(&mut self, directory: &Path) {
            let below = self.watches.range(directory.to_owned()..);
            let below = below.take_while(|(path, _)| path.starts_with(directory));
            for (path, watch) in Vec::from_iter(below.map(|(path, &watch)| (path.clone(), watch))) {
                _ = inotify::remove_watch(&self.inotify, watch);
                self.watches.remove(&path);
                self.directories.remove(&watch);
            }
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use std::io;
    use std::path::Path;

    use super::super::model::Hint;

    pub(crate) struct Hints;

    impl Hints {
        pub(crate) fn new() -> io::Result<Self> {
            Ok(Self)
        }

        pub(crate) fn watch(&mut self, _: &Path, _: &Path) -> io::Result<()> {
            Ok(())
        }

        pub(crate) fn take(&mut self) -> Vec<Hint> {
            Vec::new()
        }
    }
}
