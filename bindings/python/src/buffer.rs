//! Reads any object that has a buffer.

use std::ops::Range;

use pyo3::buffer::PyUntypedBuffer;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyBytes, PyMemoryView};

/// How many views may lie between a buffer and the `bytes` that it is of.
const MOST_VIEWS: usize = 8;

/// Bytes that cannot change, so that they can be read while other threads run.
///
/// Only `bytes` promises that. A buffer that lies within one is read where it is, and any other is
/// copied: even a read-only view may be of memory that something else writes. NumPy breaks the
/// promise when it unpickles an array, which it lets write to the `bytes` that it came in. So no
/// view on the way to the `bytes` may be writable.
pub(crate) struct Buffer {
    owner: PyBackedBytes,
    range: Range<usize>,
}

impl Buffer {
    fn whole(bytes: Bound<'_, PyBytes>) -> Self {
        let owner = PyBackedBytes::from(bytes);
        Self { range: 0..owner.len(), owner }
    }

    /// The same bytes, without a copy if they are a whole `bytes`.
    pub(crate) fn to_bytes<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyBytes>> {
        if self.range.len() < self.owner.len() {
            return to_bytes(py, self.as_ref());
        }
        Ok((&self.owner).into_pyobject(py)?)
    }

    fn within_bytes(view: &Bound<'_, PyAny>) -> Option<Self> {
        // A memoryview names what it is of as `obj`, and a NumPy array as `base`.
        let bases = std::iter::successors(Some(view.clone()), |link| {
            link.getattr(if link.is_instance_of::<PyMemoryView>() { "obj" } else { "base" }).ok()
        });
        let is_read_only =
            |base: &_| PyUntypedBuffer::get(base).is_ok_and(|buffer| buffer.readonly());
        let mut bases = bases.take(MOST_VIEWS).take_while(is_read_only);
        let bytes = bases.find_map(|base| base.cast_into::<PyBytes>().ok())?;
        let buffer = PyUntypedBuffer::get(view).ok().filter(PyUntypedBuffer::is_c_contiguous)?;
        let owner = PyBackedBytes::from(bytes);
        let start = buffer.buf_ptr().addr().checked_sub(owner.as_ptr().addr())?;
        let range = start..start.checked_add(buffer.len_bytes())?;
        (range.end <= owner.len()).then_some(Self { owner, range })
    }
}

impl FromPyObject<'_, '_> for Buffer {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, '_, PyAny>) -> PyResult<Self> {
        if let Ok(bytes) = object.cast::<PyBytes>() {
            return Ok(Self::whole(bytes.to_owned()));
        }
        let view = PyMemoryView::from(&object)?;
        match Self::within_bytes(&view) {
            Some(buffer) => Ok(buffer),
            None => Ok(Self::whole(view.call_method0("tobytes")?.cast_into()?)),
        }
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.owner[self.range.clone()]
    }
}

/// Unlike `PyBytes::new`, this raises `MemoryError` if there is no room.
pub(crate) fn to_bytes<'py>(py: Python<'py>, bytes: &[u8]) -> PyResult<Bound<'py, PyBytes>> {
    PyBytes::new_with(py, bytes.len(), |output| {
        output.copy_from_slice(bytes);
        Ok(())
    })
}
