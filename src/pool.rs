//! Buffers that coders borrow for one job, so that idle coders hold none.

use std::cell::Cell;

use thread_local::ThreadLocal;

/// Keeps two threads' values out of one cache line, and out of the pairs that some CPUs fetch.
#[derive(Default)]
#[repr(align(128))]
struct Apart<T>(T);

/// Holds a value for each thread that has used it, so that borrowing one takes no lock. A new
/// thread takes over the value of one that has ended.
pub(crate) struct Pool<T: Send>(ThreadLocal<Apart<Cell<Option<Box<T>>>>>);

impl<T: Send> Default for Pool<T> {
    fn default() -> Self {
        Self(ThreadLocal::new())
    }
}

impl<T: Default + Send> Pool<T> {
    /// A job within a job gets a new value.
    #[inline]
    pub(crate) fn with<R>(&self, job: impl FnOnce(&mut T) -> R) -> R {
        let Apart(idle) = self.0.get_or_default();
        let mut value = idle.take().unwrap_or_default();
        let result = job(&mut value);
        idle.set(Some(value));
        result
    }
}
