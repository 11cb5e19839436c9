//! The coders of whole objects, and coding in one call.

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList};

use crate::arguments::{Locked, Repair, Shared, Whole};
use crate::block::Intake;
use crate::buffer::{Buffer, to_bytes};
use crate::engine::{Engine, or_shared};
use crate::errors::{Failure, Result};
use crate::oti::Oti;
use crate::packets::{joined_packets, packet_bytes, packet_list, payload_ids};
use crate::prepared::PreparedEncoder;

/// Packets that `decode` takes from its iterable between two times that it lets other threads run.
const BATCH: usize = 4096;

/// Turns an object into packets. Each is a payload ID and then its symbols.
#[pyclass(frozen, module = "fecund")]
pub(crate) struct ObjectEncoder {
    encoder: Shared<fecund::ObjectEncoder<Buffer>>,
    oti: fecund::Oti,
    engine: fecund::Engine,
}

#[pymethods]
impl ObjectEncoder {
    #[new]
    #[pyo3(signature = (oti, data, *, engine=None))]
    fn new(py: Python<'_>, oti: &Oti, data: Buffer, engine: Option<&Engine>) -> Result<Self> {
        let engine = or_shared(engine).clone();
        let oti = oti.0.clone();
        let encoder = py.detach(|| fecund::ObjectEncoder::new(&engine, &oti, data))?;
        Ok(Self { encoder: Shared::new(encoder), oti, engine })
    }

    /// The source packets, and then as many repair packets as the OTI says.
    fn packets<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyList>> {
        let encoder = &mut *self.encoder.write(py);
        packet_list(py, py.detach(|| encoder.packets())?)
    }

    /// The source packets alone, which take no computing.
    fn source_packets<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyList>> {
        packet_list(py, self.encoder.read(py).source_packets())
    }

    /// Each block's repair packets with the numbers from `start` up to `stop`, as far as the code
    /// has them. RaptorQ has millions.
    fn repair_packets<'py>(
        &self,
        py: Python<'py>,
        start: Whole<u32>,
        stop: Whole<u32>,
    ) -> Result<Bound<'py, PyList>> {
        let encoder = &mut *self.encoder.write(py);
        packet_list(py, py.detach(|| encoder.repair_packets(start.0..stop.0))?)
    }

    /// The packet that begins with this symbol.
    fn packet<'py>(
        &self,
        py: Python<'py>,
        block: Whole<u32>,
        esi: Whole<u32>,
    ) -> Result<Bound<'py, PyBytes>> {
        let encoder = &*self.encoder.read(py);
        Ok(packet_bytes(py, py.detach(|| encoder.packet((block.0, esi.0).into()))?)?)
    }

    /// The packets with these pairs of a block number and an ESI, back to back. This is faster than
    /// a call of `packet` for each.
    fn write_packets<'py>(&self, ids: &Bound<'py, PyAny>) -> Result<Bound<'py, PyBytes>> {
        let list = payload_ids(ids, &self.oti, &self.engine)?;
        let encoder = &*self.encoder.read(ids.py());
        joined_packets(ids.py(), &list, |id| encoder.packet(id))
    }

    /// Makes a block ready for repair packets on demand, which its first one would do otherwise.
    /// That takes about as long as encoding the block. Other blocks are served meanwhile.
    fn prepare(&self, py: Python<'_>, block: Whole<u32>) -> Result<()> {
        let encoder = &*self.encoder.read(py);
        Ok(py.detach(|| encoder.prepare(block.0))?)
    }

    /// Whether a block is prepared. This does not wait for a `prepare` that is under way.
    fn is_prepared(&self, py: Python<'_>, block: Whole<u32>) -> bool {
        self.encoder.read(py).is_prepared(block.0)
    }

    /// Frees the memory of a prepared block. It can be prepared again.
    fn unload(&self, py: Python<'_>, block: Whole<u32>) {
        self.encoder.write(py).unload(block.0);
    }

    /// Prepares every block, and moves them all to an encoder that does without the data.
    fn take_prepared(&self, py: Python<'_>) -> Result<PreparedEncoder> {
        let encoder = &mut *self.encoder.write(py);
        let encoder = py.detach(|| encoder.take_prepared())?;
        Ok(PreparedEncoder { encoder, engine: self.engine.clone() })
    }

    /// The bytes that it holds, without the data and the engine's cache.
    #[getter]
    fn memory(&self, py: Python<'_>) -> u64 {
        self.encoder.read(py).memory()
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
    confirmed: u32,
}

#[pymethods]
impl BlockStatus {
    fn __repr__(&self) -> String {
        format!("<{self:?}>")
    }
}

/// Rebuilds an object from its packets, taken in any order.
#[pyclass(frozen, module = "fecund")]
pub(crate) struct ObjectDecoder {
    pub(crate) decoder: Locked<fecund::ObjectDecoder>,
    engine: fecund::Engine,
}

#[pymethods]
impl ObjectDecoder {
    #[new]
    #[pyo3(signature = (oti, *, engine=None))]
    pub(crate) fn new(oti: &Oti, engine: Option<&Engine>) -> Result<Self> {
        let engine = or_shared(engine).clone();
        Ok(Self { decoder: Locked::new(fecund::ObjectDecoder::new(&engine, &oti.0)?), engine })
    }

    /// A decoder whose object is to go to `take_encoder`. It takes longer and about twice the
    /// memory, but each block is then solved only once.
    #[staticmethod]
    #[pyo3(signature = (oti, *, engine=None))]
    fn for_relay(oti: &Oti, engine: Option<&Engine>) -> Result<Self> {
        let engine = or_shared(engine).clone();
        Ok(Self {
            decoder: Locked::new(fecund::ObjectDecoder::for_relay(&engine, &oti.0)?),
            engine,
        })
    }

    /// Decodes what is left, and moves the whole object into an encoder, releasing every block.
    fn take_encoder(&self, py: Python<'_>) -> Result<PreparedEncoder> {
        let encoder = self.decoder.run(py, |decoder| decoder.take_encoder())?;
        Ok(PreparedEncoder { encoder, engine: self.engine.clone() })
    }

    /// As `BlockDecoder.set_checking`, for each block. `block` withholds one that a symbol
    /// contradicts or has yet to meet. Symbols that come after its release are not checked.
    fn set_checking(&self, py: Python<'_>, checking: bool) -> Result<()> {
        Ok(self.decoder.lock(py).set_checking(checking)?)
    }

    /// Decodes, and returns how many symbols confirm the object. `status` has that for each block.
    fn check(&self, py: Python<'_>) -> Result<u64> {
        Ok(self.decoder.run(py, |decoder| decoder.check())?)
    }

    /// Corrects every block that can be, and raises an error unless that completes the object.
    fn correct(&self, py: Python<'_>) -> Result<()> {
        Ok(self.decoder.run(py, |decoder| decoder.correct())?)
    }

    /// The block number and the ESI of each bad symbol that `correct` has found, even if it failed
    /// on other blocks.
    fn bad_symbols(&self, py: Python<'_>) -> Vec<(u32, u32)> {
        self.decoder.lock(py).bad_symbols().iter().map(|id| (id.block, id.esi)).collect()
    }

    /// Takes a packet, and decodes its block if there may now be enough. `Intake.COMPLETE` means
    /// one block, so a loop must stop at `is_complete` instead. It waits between many failed
    /// attempts, so call `finish` when no more will come.
    fn push(&self, py: Python<'_>, packet: Buffer) -> Result<Intake> {
        Ok(self.decoder.run(py, |decoder| decoder.push(packet.as_ref()))?.into())
    }

    /// Takes a packet without trying to decode.
    fn store(&self, py: Python<'_>, packet: Buffer) -> Result<Intake> {
        Ok(self.decoder.lock(py).store(packet.as_ref())?.into())
    }

    /// Decodes every block that can be, and raises `NotEnoughError` unless that completes the object.
    fn decode(&self, py: Python<'_>) -> Result<()> {
        Ok(self.decoder.run(py, |decoder| decoder.decode())?)
    }

    /// Decodes what is left, and returns the whole object.
    fn finish<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyBytes>> {
        let decoder = &mut *self.decoder.lock(py);
        // A length that was only declared must not be allocated.
        py.detach(|| decoder.decode())?;
        Ok(PyBytes::new_with(py, decoder.oti().length() as usize, |object| {
            Ok(decoder.finish_into(object).map_err(Failure::from)?)
        })?)
    }

    /// The bytes of a block that is decoded and not released.
    fn block<'py>(
        &self,
        py: Python<'py>,
        block: Whole<u32>,
    ) -> PyResult<Option<Bound<'py, PyBytes>>> {
        self.decoder.lock(py).block(block.0).map(|bytes| to_bytes(py, bytes)).transpose()
    }

    /// Frees a decoded block's memory. The block still counts as complete.
    fn release(&self, py: Python<'_>, block: Whole<u32>) {
        self.decoder.lock(py).release(block.0);
    }

    /// The ESIs of a block's source symbols that are not at hand.
    pub(crate) fn missing(&self, py: Python<'_>, block: Whole<u32>) -> Result<Vec<u32>> {
        Ok(self.decoder.lock(py).missing(block.0)?)
    }

    /// What every block has and lacks, in order. Neighbours that are alike share an entry.
    pub(crate) fn status(&self, py: Python<'_>) -> Vec<BlockStatus> {
        let runs = self.decoder.lock(py).status().into_iter().map(|run| BlockStatus {
            blocks: (run.blocks.start, run.blocks.end),
            source_symbols: run.source_symbols,
            source_received: run.source_received,
            repair_received: run.repair_received,
            lacking: run.lacking,
            complete: run.complete,
            confirmed: run.confirmed,
        });
        runs.collect()
    }

    /// Forgets every packet, ready for another object with the same parameters.
    fn reset(&self, py: Python<'_>) {
        self.decoder.lock(py).reset();
    }

    /// Whether every block is decoded.
    #[getter]
    pub(crate) fn is_complete(&self, py: Python<'_>) -> bool {
        self.decoder.lock(py).is_complete()
    }

    /// How many more symbols are known to be needed. Zero means that decoding is worth a try.
    #[getter]
    fn lacking(&self, py: Python<'_>) -> u64 {
        self.decoder.lock(py).lacking()
    }
}

/// Turns data into an `Oti` and a list of packets. The keywords are those of `Oti`.
#[pyfunction]
#[pyo3(signature = (data, scheme="raptorq", *, symbol_size=None, block_symbols=None, repair=None, expected_loss=None, mean_burst=None, failure_rate=None, engine=None))]
#[expect(clippy::too_many_arguments, reason = "they are keywords")]
pub(crate) fn encode<'py>(
    py: Python<'py>,
    data: Buffer,
    scheme: &str,
    symbol_size: Option<Whole<usize>>,
    block_symbols: Option<Whole<u32>>,
    repair: Option<Repair>,
    expected_loss: Option<f64>,
    mean_burst: Option<f64>,
    failure_rate: Option<f64>,
    engine: Option<&Engine>,
) -> Result<(Oti, Bound<'py, PyList>)> {
    let length = Whole(data.as_ref().len() as u64);
    let oti = Oti::new(
        length,
        scheme,
        symbol_size,
        block_symbols,
        repair,
        expected_loss,
        mean_burst,
        failure_rate,
    )?;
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
    let py = packets.py();
    let decoder = ObjectDecoder::new(oti, engine)?;
    let mut packets = packets.try_iter()?.map(|packet| packet?.extract::<Buffer>());
    loop {
        let batch: Vec<_> = packets.by_ref().take(BATCH).collect::<PyResult<_>>()?;
        decoder.decoder.run(py, |decoder| decoder.store_all(&batch))?;
        if batch.len() < BATCH {
            return decoder.finish(py);
        }
        py.check_signals()?;
    }
}
