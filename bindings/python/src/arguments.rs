//! Numbers as Python passes them, and the locks around a coder.

use std::sync::{Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard, RwLockWriteGuard};

use pyo3::exceptions::{PyOverflowError, PyTypeError};
use pyo3::prelude::*;
use pyo3::sync::{MutexExt, RwLockExt};
use pyo3::types::PyBool;

use crate::errors::invalid;

/// An integer. One that is negative or too large is an `InvalidError`, like any other out of range.
#[derive(Clone, Copy)]
pub(crate) struct Whole<T>(pub(crate) T);

impl<T: TryFrom<u64>> FromPyObject<'_, '_> for Whole<T> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        let value = match object.extract::<u64>() {
            Err(error) if error.is_instance_of::<PyOverflowError>(object.py()) => None,
            value => T::try_from(value?).ok(),
        };
        let problem = || format!("{} is not from 0 to 2^{} - 1", &*object, 8 * size_of::<T>());
        Ok(Self(value.ok_or_else(|| invalid(problem()))?))
    }
}

/// An integer is a count of symbols, and any other number a ratio.
pub(crate) struct Repair(pub(crate) fecund::Repair);

impl FromPyObject<'_, '_> for Repair {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        if object.is_instance_of::<PyBool>() {
            Err(PyTypeError::new_err("repair must be an int (a count) or a float (a ratio)"))
        } else if object.hasattr("__index__")? {
            Ok(Self(fecund::Repair::Symbols(object.extract::<Whole<u32>>()?.0)))
        } else {
            Ok(Self(fecund::Repair::Ratio(object.extract()?)))
        }
    }
}

pub(crate) fn decoding(iterative: bool) -> fecund::Decoding {
    if iterative { fecund::Decoding::Iterative } else { fecund::Decoding::MaximumLikelihood }
}

/// A coder that threads take turns at.
pub(crate) struct Locked<T>(Mutex<T>);

impl<T: Send> Locked<T> {
    pub(crate) fn new(coder: T) -> Self {
        Self(Mutex::new(coder))
    }

    /// Other threads run while it waits.
    pub(crate) fn lock(&self, py: Python<'_>) -> MutexGuard<'_, T> {
        self.0.lock_py_attached(py).unwrap_or_else(PoisonError::into_inner)
    }

    /// Other threads also run during the job.
    pub(crate) fn run<R: Send>(&self, py: Python<'_>, job: impl FnOnce(&mut T) -> R + Send) -> R {
        py.detach(|| job(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner)))
    }
}

/// A coder that several threads may read at once. Other threads run while one waits for it.
pub(crate) struct Shared<T>(RwLock<T>);

impl<T> Shared<T> {
    pub(crate) fn new(coder: T) -> Self {
        Self(RwLock::new(coder))
    }

    pub(crate) fn read(&self, py: Python<'_>) -> RwLockReadGuard<'_, T> {
        self.0.read_py_attached(py).unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn write(&self, py: Python<'_>) -> RwLockWriteGuard<'_, T> {
        self.0.write_py_attached(py).unwrap_or_else(PoisonError::into_inner)
    }
}
