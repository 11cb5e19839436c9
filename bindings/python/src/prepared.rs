//! The encoder that a server keeps in its cache.

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList};

use crate::arguments::Whole;
use crate::errors::Result;
use crate::oti::Oti;
use crate::packets::{joined_packets, packet_bytes, packet_list, payload_ids};

/// Makes any packet of an object on demand, without the object's data. No call waits or solves.
///
/// It comes from `ObjectEncoder.take_prepared`, or at a relay from `ObjectDecoder.take_encoder`.
#[pyclass(frozen, module = "fecund")]
pub(crate) struct PreparedEncoder {
    pub(crate) encoder: fecund::PreparedEncoder,
    pub(crate) engine: fecund::Engine,
}

#[pymethods]
impl PreparedEncoder {
    /// The source packets, and then as many repair packets as the OTI says.
    fn packets<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyList>> {
        packet_list(py, self.encoder.packets())
    }

    /// The packet that begins with this symbol.
    fn packet<'py>(
        &self,
        py: Python<'py>,
        block: Whole<u32>,
        esi: Whole<u32>,
    ) -> Result<Bound<'py, PyBytes>> {
        Ok(packet_bytes(py, self.encoder.packet((block.0, esi.0).into())?)?)
    }

    /// The packets with these pairs of a block number and an ESI, back to back.
    fn write_packets<'py>(&self, ids: &Bound<'py, PyAny>) -> Result<Bound<'py, PyBytes>> {
        let list = payload_ids(ids, self.encoder.oti(), &self.engine)?;
        joined_packets(ids.py(), &list, |id| self.encoder.packet(id))
    }

    #[getter]
    fn oti(&self) -> Oti {
        Oti(self.encoder.oti().clone())
    }

    /// The bytes that it holds, without the engine's cache.
    #[getter]
    fn memory(&self) -> u64 {
        self.encoder.memory()
    }
}
