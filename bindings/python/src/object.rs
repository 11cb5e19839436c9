//! The coders of whole objects, and coding in one call.

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList};

use crate::arguments::{Locked, Repair, Whole};
use crate::block::Intake;
use crate::buffer::{Buffer, to_bytes};
use crate::engine::{Engine, or_shared};
use crate::errors::{Failure, Result, invalid};
use crate::oti::Oti;

/// Packets that `decode` takes from its iterable between two times that it lets other threads run.
const BATCH: usize = 4096;

fn packet_bytes<'py>(py: Python<'py>, packet: fecund::Packet<'_>) -> PyResult<Bound<'py, PyBytes>> {
    PyBytes::new_with(py, packet.size(), |output| {
        Ok(packet.write_to(output).map(drop).map_err(Failure::from)?)
    })
}

fn packet_list<'py, 'a>(
    py: Python<'py>,
    packets: impl Iterator<Item = fecund::Packet<'a>>,
) -> Result<Bound<'py, PyList>> {
    let list = PyList::empty(py);
    for packet in packets {
        list.append(packet_bytes(py, packet)?)?;
    }
    Ok(list)
}

/// Turns an object into packets. Each is a payload ID and then its symbols.
#[pyclass(frozen, module = "fecund")]
pub(crate) struct ObjectEncoder(Locked<fecund::ObjectEncoder<Buffer>>);

#[pymethods]
impl ObjectEncoder {
    #[new]
    #[pyo3(signature = (oti, data, *, engine=None))]
    fn new(py: Python<'_>, oti: &Oti, data: Buffer, engine: Option<&Engine>) -> Result<Self> {
        let encoder = py.detach(|| fecund::ObjectEncoder::new(or_shared(engine), &oti.0, data))?;
        Ok(Self(Locked::new(encoder)))
    }

    /// The source packets, and then as many repair packets as the OTI says.
    fn packets<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyList>> {
        let encoder = &mut *self.0.lock(py);
        packet_list(py, py.detach(|| encoder.packets())?)
    }

    /// The source packets alone, which take no computing.
    fn source_packets<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyList>> {
        packet_list(py, self.0.lock(py).source_packets())
    }

    /// Each block's repair packets with the numbers from `start` up to `stop`, as far as the code
    /// has them. RaptorQ has millions.
    fn repair_packets<'py>(
        &self,
        py: Python<'py>,
        start: Whole<u32>,
        stop: Whole<u32>,
    ) -> Result<Bound<'py, PyList>> {
        let encoder = &mut *self.0.lock(py);
        packet_list(py, py.detach(|| encoder.repair_packets(start.0..stop.0))?)
    }

    /// The packet that begins with this symbol.
    fn packet<'py>(
        &self,
        py: Python<'py>,
        block: Whole<u32>,
        esi: Whole<u32>,
    ) -> Result<Bound<'py, PyBytes>> {
        let encoder = &*self.0.lock(py);
        Ok(packet_bytes(py, py.detach(|| encoder.packet((block.0, esi.0).into()))?)?)
    }
}

/// What each of the blocks from `blocks[0]` up to `blocks[1]` has and lacks.
#[pyclass(frozen, get_all, module = "fecund")]
#[derive(Debug)]
pub(crate) struct BlockStatus {
    blocks: (u32, u32),
    source_symbols: u32,
    source_received: u32,
    repair_received: u32,
    lacking: u32,
    complete: bool,
}

#[pymethods]
impl BlockStatus {
    fn __repr__(&self) -> String {
        format!("<{self:?}>")
    }
}

/// Rebuilds an object from its packets, taken in any order.
#[pyclass(frozen, module = "fecund")]
pub(crate) struct ObjectDecoder(Locked<fecund::ObjectDecoder>);

#[pymethods]
impl ObjectDecoder {
    #[new]
    #[pyo3(signature = (oti, *, engine=None))]
    fn new(oti: &Oti, engine: Option<&Engine>) -> Result<Self> {
        Ok(Self(Locked::new(fecund::ObjectDecoder::new(or_shared(engine), &oti.0)?)))
    }

    /// Takes a packet, and decodes its block if there may now be enough. `Intake.COMPLETE` means
    /// one block, so a loop must stop at `is_complete` instead. It waits between many failed
    /// attempts, so call `finish` when no more will come.
    fn push(&self, py: Python<'_>, packet: Buffer) -> Result<Intake> {
        Ok(self.0.run(py, |decoder| decoder.push(packet.as_ref()))?.into())
    }

    /// Takes a packet without trying to decode.
    fn store(&self, py: Python<'_>, packet: Buffer) -> Result<Intake> {
        Ok(self.0.lock(py).store(packet.as_ref())?.into())
    }

    /// Decodes every block that can be, and raises `NotEnoughError` unless that completes the object.
    fn decode(&self, py: Python<'_>) -> Result<()> {
        Ok(self.0.run(py, |decoder| decoder.decode())?)
    }

    /// Decodes what is left, and returns the whole object.
    fn finish<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyBytes>> {
        let decoder = &mut *self.0.lock(py);
        py.detach(|| decoder.decode())?;
        if decoder.decoded_blocks().count() < decoder.oti().blocks() as usize {
            return Err(invalid("the object has blocks that were already released"));
        }
        let decoder = &*decoder;
        Ok(PyBytes::new_with(py, decoder.oti().length() as usize, |object| {
            for (number, bytes) in decoder.decoded_blocks() {
                let start = decoder.oti().block_range(number).start as usize;
                object[start..][..bytes.len()].copy_from_slice(bytes);
            }
            Ok(())
        })?)
    }

    /// The bytes of a block that is decoded and not released.
    fn block<'py>(
        &self,
        py: Python<'py>,
        block: Whole<u32>,
    ) -> PyResult<Option<Bound<'py, PyBytes>>> {
        self.0.lock(py).block(block.0).map(|bytes| to_bytes(py, bytes)).transpose()
    }

    /// Frees a decoded block's memory. The block still counts as complete.
    fn release(&self, py: Python<'_>, block: Whole<u32>) {
        self.0.lock(py).release(block.0);
    }

    /// The ESIs of a block's source symbols that are not at hand.
    fn missing(&self, py: Python<'_>, block: Whole<u32>) -> Result<Vec<u32>> {
        Ok(self.0.lock(py).missing(block.0)?)
    }

    /// What every block has and lacks, in order. Neighbours that are alike share an entry.
    fn status(&self, py: Python<'_>) -> Vec<BlockStatus> {
        let runs = self.0.lock(py).status().into_iter().map(|run| BlockStatus {
            blocks: (run.blocks.start, run.blocks.end),
            source_symbols: run.source_symbols,
            source_received: run.source_received,
            repair_received: run.repair_received,
            lacking: run.lacking,
            complete: run.complete,
        });
        runs.collect()
    }

    /// Forgets every packet, ready for another object with the same parameters.
    fn reset(&self, py: Python<'_>) {
        self.0.lock(py).reset();
    }

    /// Whether every block is decoded.
    #[getter]
    fn is_complete(&self, py: Python<'_>) -> bool {
        self.0.lock(py).is_complete()
    }

    /// How many more symbols are known to be needed. Zero means that decoding is worth a try.
    #[getter]
    fn lacking(&self, py: Python<'_>) -> u64 {
        self.0.lock(py).lacking()
    }
}

/// Turns data into an `Oti` and a list of packets. The keywords are those of `Oti`.
#[pyfunction]
#[pyo3(signature = (data, scheme="raptorq", *, symbol_size=None, block_symbols=None, repair=None, expected_loss=None, engine=None))]
#[expect(clippy::too_many_arguments, reason = "they are keywords")]
pub(crate) fn encode<'py>(
    py: Python<'py>,
    data: Buffer,
    scheme: &str,
    symbol_size: Option<Whole<usize>>,
    block_symbols: Option<Whole<u32>>,
    repair: Option<Repair>,
    expected_loss: Option<f64>,
    engine: Option<&Engine>,
) -> Result<(Oti, Bound<'py, PyList>)> {
    let length = Whole(data.as_ref().len() as u64);
    let oti = Oti::new(length, scheme, symbol_size, block_symbols, repair, expected_loss)?;
    let packets = ObjectEncoder::new(py, &oti, data, engine)?.packets(py)?;
    Ok((oti, packets))
}

/// Rebuilds the data from any of its packets, in any order.
///
/// Malformed packets are passed over, like lost ones. An `ObjectDecoder` reports them.
#[pyfunction]
#[pyo3(signature = (oti, packets, *, engine=None))]
pub(crate) fn decode<'py>(
    oti: &Oti,
    packets: &Bound<'py, PyAny>,
    engine: Option<&Engine>,
) -> Result<Bound<'py, PyBytes>> {
    let (py, decoder) = (packets.py(), ObjectDecoder::new(oti, engine)?);
    let mut packets = packets.try_iter()?.map(|packet| packet?.extract::<Buffer>());
    loop {
        let batch: Vec<_> = packets.by_ref().take(BATCH).collect::<PyResult<_>>()?;
        decoder.0.run(py, |decoder| {
            batch.iter().try_for_each(|packet| match decoder.store(packet.as_ref()) {
                Err(error @ fecund::Error::Limit { .. }) => Err(error),
                _ => Ok(()),
            })
        })?;
        if batch.len() < BATCH {
            return decoder.finish(py);
        }
        py.check_signals()?;
    }
}
