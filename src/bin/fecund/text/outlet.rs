//! Writes lines from a thread of its own, so that a reader that stops reading cannot keep a command
//! from stopping.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Write};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::interrupt;

/// Once it is time to stop, a reader that takes no line for this long is given up.
const PATIENCE: Duration = Duration::from_secs(2);

/// The longest that a line for another stream waits for the earlier lines of this one.
const OVERTAKING: Duration = Duration::from_millis(250);

/// How often a caller that waits looks whether it is time to stop.
const POLL: Duration = Duration::from_millis(50);

#[derive(Default)]
struct Queue {
    lines: VecDeque<String>,
    /// These count the line that is being written too.
    unwritten_lines: u64,
    unwritten_bytes: usize,
    /// When the reader last took a line, or if that is later, when it was time to stop.
    idle_since: Option<Instant>,
    /// Whether another stream has overtaken it, and it has not caught up since.
    is_behind: bool,
    is_given_up: bool,
    /// One that no caller has been told of yet.
    error: Option<io::Error>,
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    change: Condvar,
}

impl Shared {
    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn keep_writing(&self, mut stream: impl Write) {
        loop {
            let waited = self.change.wait_while(self.queue(), |queue| queue.lines.is_empty());
            let line = waited.unwrap_or_else(PoisonError::into_inner).lines.pop_front();
            let line = line.unwrap_or_default();
            let outcome = stream.write_all(line.as_bytes());
            let mut queue = self.queue();
            queue.unwritten_lines -= 1;
            queue.unwritten_bytes -= line.len();
            queue.idle_since = None;
            queue.is_behind &= queue.unwritten_lines > 0;
            // A reader that has had enough is no error.
            if let Some(error) = outcome.err().filter(|cause| cause.kind() != ErrorKind::BrokenPipe)
            {
                queue.error = Some(error);
            }
            self.change.notify_all();
        }
    }
}

pub(super) struct Outlet {
    shared: Arc<Shared>,
    /// The bytes by which callers may be ahead of the reader.
    lead: usize,
    /// It is time to stop from then on, or from a signal on.
    deadline: Option<Instant>,
}

impl Outlet {
    pub(super) fn open(
        stream: impl Write + Send + 'static,
        lead: usize,
        deadline: Option<Instant>,
    ) -> io::Result<Self> {
        let shared = Arc::<Shared>::default();
        let of_thread = Arc::clone(&shared);
        std::thread::Builder::new().spawn(move || of_thread.keep_writing(stream))?;
        Ok(Self { shared, lead, deadline })
    }

    /// The error may be that of an earlier line.
    pub(super) fn write(&self, line: String) -> io::Result<()> {
        let mut queue = self.shared.queue();
        queue.unwritten_lines += 1;
        if queue.is_given_up {
            return Ok(());
        }
        queue.unwritten_bytes += line.len();
        queue.lines.push_back(line);
        self.shared.change.notify_all();
        self.wait(queue, self.lead).error.take().map_or(Ok(()), Err)
    }

    /// Lets the lines so far go first, so that two streams into one file stay in order.
    pub(super) fn let_catch_up(&self) {
        let is_busy = |queue: &mut Queue| queue.unwritten_lines > 0 && !queue.is_behind;
        let waited =
            self.shared.change.wait_timeout_while(self.shared.queue(), OVERTAKING, is_busy);
        let (mut queue, _) = waited.unwrap_or_else(PoisonError::into_inner);
        queue.is_behind = queue.unwritten_lines > 0;
    }

    /// Waits for all lines to be written, and returns how many were not.
    pub(super) fn drain(&self) -> io::Result<u64> {
        let mut queue = self.wait(self.shared.queue(), 0);
        queue.error.take().map_or(Ok(queue.unwritten_lines), Err)
    }

    fn wait<'a>(&self, mut queue: MutexGuard<'a, Queue>, lead: usize) -> MutexGuard<'a, Queue> {
        while queue.unwritten_bytes > lead && !queue.is_given_up {
            let is_late = self.deadline.is_some_and(|deadline| Instant::now() >= deadline);
            if (is_late || interrupt::is_stopping())
                && queue.idle_since.get_or_insert_with(Instant::now).elapsed() > PATIENCE
            {
                queue.is_given_up = true;
                queue.lines.clear();
            } else {
                let waited = self.shared.change.wait_timeout(queue, POLL);
                queue = waited.unwrap_or_else(PoisonError::into_inner).0;
            }
        }
        queue
    }
}
