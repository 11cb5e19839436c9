//! Turns the library's packets into `bytes`.

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList};

use crate::arguments::Whole;
use crate::errors::{Failure, Result, check_memory};

pub(crate) fn packet_bytes<'py>(
    py: Python<'py>,
    packet: fecund::Packet<'_>,
) -> PyResult<Bound<'py, PyBytes>> {
    PyBytes::new_with(py, packet.size(), |output| {
        Ok(packet.write_to(output).map(drop).map_err(Failure::from)?)
    })
}

pub(crate) fn packet_list<'py, 'a>(
    py: Python<'py>,
    packets: impl Iterator<Item = fecund::Packet<'a>>,
) -> Result<Bound<'py, PyList>> {
    let list = PyList::empty(py);
    for packet in packets {
        list.append(packet_bytes(py, packet)?)?;
    }
    Ok(list)
}

/// Reads pairs of a block number and an ESI, as long as their packets fit the engine's memory.
pub(crate) fn payload_ids(
    ids: &Bound<'_, PyAny>,
    oti: &fecund::Oti,
    engine: &fecund::Engine,
) -> Result<Vec<fecund::PayloadId>> {
    let each = (oti.max_packet_size() + size_of::<fecund::PayloadId>()) as u64;
    let mut list = Vec::new();
    for id in ids.try_iter()? {
        let (Whole(block), Whole(esi)) = id?.extract()?;
        list.push(fecund::PayloadId { block, esi });
        check_memory(list.len() as u64 * each, engine)?;
        ids.py().check_signals()?;
    }
    Ok(list)
}

/// The packets with these IDs, back to back. Other threads run meanwhile.
pub(crate) fn joined_packets<'py, 'a>(
    py: Python<'py>,
    ids: &[fecund::PayloadId],
    packet: impl Fn(fecund::PayloadId) -> fecund::Result<fecund::Packet<'a>> + Sync,
) -> Result<Bound<'py, PyBytes>> {
    let packets = || ids.iter().map(|&id| packet(id));
    let size: fecund::Result<usize> =
        py.detach(|| packets().map(|packet| Ok(packet?.size())).sum());
    Ok(PyBytes::new_with(py, size?, |output| {
        let written = py.detach(|| fecund::Packet::write_all(packets().flatten(), output));
        Ok(written.map(drop).map_err(Failure::from)?)
    })?)
}
