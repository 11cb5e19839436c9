//! Buffers that coders borrow for one job, so that idle coders hold none.

use std::sync::{Mutex, PoisonError};

/// Holds as many values as were ever in use at one time.
pub(crate) struct Pool<T>(Mutex<Vec<Box<T>>>);

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T: Default> Pool<T> {
    #[inline]
    pub(crate) fn with<R>(&self, job: impl FnOnce(&mut T) -> R) -> R {
        let idle = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let taken = idle().pop();
        let mut value = taken.unwrap_or_default();
        let result = job(&mut value);
        idle().push(value);
        result
    }
}
