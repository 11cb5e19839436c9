//! The decoder that builds an object in the caller's own buffer.
//!
//! Other threads could change that buffer while the library works in it. So each block is decoded
//! apart, and copied there when it is complete, as the library's own does with sub-blocks.

use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyMemoryView, PySlice};

use crate::arguments::Whole;
use crate::block::Intake;
use crate::buffer::{Buffer, to_bytes};
use crate::engine::Engine;
use crate::errors::{Result, invalid};
use crate::object::{BlockStatus, ObjectDecoder};
use crate::oti::Oti;

/// Like an `ObjectDecoder`, but it builds the object at the start of a writable, contiguous buffer,
/// such as a `bytearray` or an `mmap`. It holds only the blocks that are not complete.
#[pyclass(frozen, module = "fecund")]
pub(crate) struct InPlaceDecoder {
    inner: ObjectDecoder,
    /// A `memoryview` of bytes. While it lives, the buffer cannot change its size.
    buffer: Py<PyAny>,
}

impl InPlaceDecoder {
    /// Does a job on the decoder, and moves to the buffer those of the `candidates` that are decoded.
    fn run<R: Send>(
        &self,
        py: Python<'_>,
        job: impl FnOnce(&mut fecund::ObjectDecoder) -> fecund::Result<R> + Send,
        candidates: impl FnOnce(&fecund::ObjectDecoder) -> Vec<u32>,
    ) -> Result<R> {
        let decoder = &mut *self.inner.decoder.lock(py);
        let outcome = py.detach(|| job(decoder));
        for block in candidates(decoder) {
            let Some(bytes) = decoder.block(block) else { continue };
            let range = decoder.oti().block_range(block);
            let place = PySlice::new(py, range.start as isize, range.end as isize, 1);
            self.buffer.bind(py).set_item(place, to_bytes(py, bytes)?)?;
            decoder.release(block);
        }
        Ok(outcome?)
    }

    fn take(
        &self,
        py: Python<'_>,
        packet: &[u8],
        take: fn(&mut fecund::ObjectDecoder, &[u8]) -> fecund::Result<fecund::Intake>,
    ) -> Result<Intake> {
        let own_block = |decoder: &fecund::ObjectDecoder| {
            Vec::from_iter(decoder.oti().payload_id(packet).map(|id| id.block))
        };
        Ok(self.run(py, |decoder| take(decoder, packet), own_block)?.into())
    }
}

#[pymethods]
impl InPlaceDecoder {
    #[new]
    #[pyo3(signature = (oti, buffer, *, engine=None))]
    fn new(oti: &Oti, buffer: &Bound<'_, PyAny>, engine: Option<&Engine>) -> Result<Self> {
        let buffer = PyMemoryView::from(buffer)?.call_method1("cast", ("B",))?;
        let len = buffer.len()?;
        let needed = oti.0.length();
        if buffer.getattr("readonly")?.is_truthy()? {
            return Err(PyTypeError::new_err("the buffer must be writable").into());
        } else if (len as u64) < needed {
            return Err(invalid(format!("object buffer has {len} bytes, but must have {needed}")));
        }
        Ok(Self { inner: ObjectDecoder::new(oti, engine)?, buffer: buffer.unbind() })
    }

    /// As `ObjectDecoder.push`. After `Intake.COMPLETE`, the packet's block is in the buffer.
    fn push(&self, py: Python<'_>, packet: Buffer) -> Result<Intake> {
        self.take(py, packet.as_ref(), fecund::ObjectDecoder::push)
    }

    /// Takes a packet without trying to decode.
    fn store(&self, py: Python<'_>, packet: Buffer) -> Result<Intake> {
        self.take(py, packet.as_ref(), fecund::ObjectDecoder::store)
    }

    /// Decodes every block that can be. If it raises nothing, the buffer holds the whole object.
    fn decode(&self, py: Python<'_>) -> Result<()> {
        self.run(py, fecund::ObjectDecoder::decode, |decoder| {
            decoder.decoded_blocks().map(|(block, _)| block).collect()
        })
    }

    /// The ESIs of a block's source symbols that are not at hand.
    fn missing(&self, py: Python<'_>, block: Whole<u32>) -> Result<Vec<u32>> {
        self.inner.missing(py, block)
    }

    /// As `ObjectDecoder.status`.
    fn status(&self, py: Python<'_>) -> Vec<BlockStatus> {
        self.inner.status(py)
    }

    /// Whether the buffer holds the whole object.
    #[getter]
    fn is_complete(&self, py: Python<'_>) -> bool {
        self.inner.is_complete(py)
    }
}
