//! The encoder of a sliding window.

use fecund::window::Encoder;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList};

use crate::arguments::{Locked, Whole};
use crate::buffer::{Buffer, to_bytes};
use crate::engine::{Engine, or_shared};
use crate::errors::{Result, check_memory};
use crate::window_format::{Span, WindowFormat};

/// About what a `bytes` and its place in a list take, beside its contents.
const BYTES_PER_PACKET: u64 = 64;

/// Turns datagrams into source packets, and makes repair packets whenever it is asked.
///
/// Its window has up to `max_window` symbols, from 1 to 4,095. No packet says which kind it is, so
/// send the two kinds to different ports, or mark them.
#[pyclass(frozen, module = "fecund")]
pub(crate) struct WindowEncoder {
    encoder: Locked<Encoder>,
    engine: fecund::Engine,
}

#[pymethods]
impl WindowEncoder {
    #[new]
    #[pyo3(signature = (format, max_window, *, engine=None))]
    fn new(
        format: &WindowFormat,
        max_window: Whole<usize>,
        engine: Option<&Engine>,
    ) -> Result<Self> {
        let engine = or_shared(engine).clone();
        Ok(Self { encoder: Locked::new(Encoder::new(&engine, format.0, max_window.0)?), engine })
    }

    /// Adds a datagram of up to 65,535 bytes to the window, and returns its source packet. `flow`,
    /// from 0 to 255, tells apart the streams that share the encoder. It is not sent.
    fn push<'py>(
        &self,
        py: Python<'py>,
        flow: Whole<u8>,
        datagram: Buffer,
    ) -> Result<Bound<'py, PyBytes>> {
        Ok(to_bytes(py, self.encoder.lock(py).push(flow.0, datagram.as_ref())?)?)
    }

    /// Makes this many new repair packets, or none if the window is empty.
    fn repair<'py>(&self, py: Python<'py>, packets: Whole<usize>) -> Result<Bound<'py, PyList>> {
        check_memory((packets.0 as u64).saturating_mul(BYTES_PER_PACKET), &self.engine)?;
        let list = PyList::empty(py);
        let encoder = &mut *self.encoder.lock(py);
        for packet in py.detach(|| encoder.repair(packets.0))? {
            list.append(to_bytes(py, packet)?)?;
        }
        Ok(list)
    }

    /// Takes the symbols before `esi` out of the window, because they are acknowledged or too old.
    fn drop_before(&self, py: Python<'_>, esi: Whole<u32>) -> Result<()> {
        Ok(self.encoder.lock(py).drop_before(esi.0)?)
    }

    /// Empties the window, and numbers the next source symbol `esi` and the next repair symbol `key`.
    fn restart(&self, py: Python<'_>, esi: Whole<u32>, key: Whole<u16>) {
        self.encoder.lock(py).restart(esi.0, key.0);
    }

    /// Changes the most symbols in the window. If it has more now, the oldest leave.
    fn set_max_window(&self, py: Python<'_>, symbols: Whole<usize>) -> Result<()> {
        Ok(self.encoder.lock(py).set_max_window(symbols.0)?)
    }

    /// Has each later repair symbol cover about (`threshold` + 1) / 16 of the window. Default: 15.
    fn set_density(&self, py: Python<'_>, threshold: Whole<u8>) -> Result<()> {
        Ok(self.encoder.lock(py).set_density(threshold.0)?)
    }

    /// Puts this many symbols in each later repair packet. Default: 1.
    fn set_symbols_per_packet(&self, py: Python<'_>, symbols: Whole<usize>) -> Result<()> {
        Ok(self.encoder.lock(py).set_symbols_per_packet(symbols.0)?)
    }

    /// The symbols in the window. Its `end` is the ESI of the next datagram.
    #[getter]
    fn window(&self, py: Python<'_>) -> Span {
        self.encoder.lock(py).window().into()
    }

    /// The bytes that it holds.
    #[getter]
    fn memory(&self, py: Python<'_>) -> u64 {
        self.encoder.lock(py).memory()
    }
}
