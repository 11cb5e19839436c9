//! Buffers that coders borrow for one job, so that idle coders hold none.
//!
//! A pool is a row of shelves, and a thread returns to the one that it had last. Threads that run at
//! the same time soon have different shelves, so none waits for another or shares a cache line.

use std::cell::Cell;
use std::sync::{Mutex, OnceLock, TryLockError};

thread_local! {
    /// It has no destructor, so it still works while the thread's other values are being dropped.
    static LAST_SHELF: Cell<usize> = const { Cell::new(0) };
}

/// Some CPUs fetch cache lines in pairs.
#[repr(align(128))]
struct Shelf<T>(Mutex<Option<Box<T>>>);

/// Holds about as many values as were ever in use at one time.
pub(crate) struct Pool<T> {
    /// Each is twice as long as the one before.
    runs: [OnceLock<Box<[Shelf<T>]>>; 32],
}

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self { runs: [const { OnceLock::new() }; 32] }
    }
}

impl<T: Default> Pool<T> {
    #[inline]
    fn shelf(&self, index: usize) -> &Mutex<Option<Box<T>>> {
        let run = (index + 1).ilog2();
        let shelves = self.runs[run as usize]
            .get_or_init(|| (0..1 << run).map(|_| Shelf(Mutex::new(None))).collect());
        &shelves[index + 1 - (1 << run)].0
    }

    #[inline]
    pub(crate) fn with<R>(&self, job: impl FnOnce(&mut T) -> R) -> R {
        let mut index = LAST_SHELF.get();
        let mut next = 0;
        let mut value = loop {
            match self.shelf(index).try_lock() {
                Ok(value) => break value,
                // A job that panicked may have left its value half changed.
                Err(TryLockError::Poisoned(poisoned)) => {
                    *poisoned.into_inner() = None;
                    self.shelf(index).clear_poison();
                }
                Err(TryLockError::WouldBlock) => {
                    index = next;
                    next += 1;
                    LAST_SHELF.set(index);
                }
            }
        };
        job(value.get_or_insert_default())
    }
}

// They need threads, and panics that unwind.
#[cfg(all(test, not(target_family = "wasm")))]
mod tests {
    use super::*;

    fn count_use(uses: &mut u32) -> u32 {
        *uses += 1;
        *uses
    }

    #[test]
    fn threads_that_take_turns_share_one_value() {
        let pool = Pool::default();
        for turn in 1..=20 {
            let uses = std::thread::scope(|scope| scope.spawn(|| pool.with(count_use)).join());
            assert_eq!(uses.unwrap(), turn);
        }
    }

    #[test]
    fn a_job_never_waits_for_one_that_is_under_way() {
        let pool = Pool::default();
        let innermost = pool.with(|outer: &mut u32| {
            *outer = 7;
            pool.with(|_| pool.with(count_use))
        });
        assert_eq!(innermost, 1);
    }

    #[test]
    fn the_value_of_a_job_that_panicked_is_not_used_again() {
        let pool = Pool::default();
        let job = std::panic::AssertUnwindSafe(|| pool.with(|uses| assert_eq!(count_use(uses), 0)));
        assert!(std::panic::catch_unwind(job).is_err());
        assert_eq!([pool.with(count_use), pool.with(count_use)], [1, 2]);
    }
}
