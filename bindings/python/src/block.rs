//! The coders of one block.

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyMapping};

use crate::arguments::{Locked, Whole, decoding};
use crate::buffer::{Buffer, to_bytes};
use crate::engine::{Engine, or_shared};
use crate::errors::{Failure, Result, check_memory};

/// What became of a symbol or a packet. `COMPLETE` means that it completed its block.
#[pyclass(frozen, eq, hash, rename_all = "UPPERCASE", module = "fecund")]
#[derive(Clone, Copy, PartialEq, Hash)]
pub(crate) enum Intake {
    Accepted,
    Duplicate,
    Complete,
    Unneeded,
}

impl From<fecund::Intake> for Intake {
    fn from(intake: fecund::Intake) -> Self {
        match intake {
            fecund::Intake::Duplicate => Self::Duplicate,
            fecund::Intake::Complete => Self::Complete,
            fecund::Intake::Unneeded => Self::Unneeded,
            _ => Self::Accepted,
        }
    }
}

/// The code and the sizes of one block. Its K source symbols have the ESIs from 0, and its repair
/// symbols those from K.
#[pyclass(frozen, eq, hash, module = "fecund")]
#[derive(PartialEq, Hash)]
pub(crate) struct BlockParams(pub(crate) fecund::BlockParams);

/// A start and a stop.
type Esis = (u32, u32);

#[pymethods]
impl BlockParams {
    #[new]
    #[pyo3(signature = (scheme, source_symbols, repair_symbols, symbol_size=Whole(1280)))]
    fn new(
        scheme: &str,
        source_symbols: Whole<u32>,
        repair_symbols: Whole<u32>,
        symbol_size: Whole<usize>,
    ) -> Result<Self> {
        let code: fecund::Code = scheme.parse()?;
        Ok(Self(fecund::BlockParams::new(code, source_symbols.0, repair_symbols.0, symbol_size.0)?))
    }

    #[getter]
    fn code(&self) -> String {
        self.0.code().to_string()
    }

    #[getter]
    fn source_symbols(&self) -> u32 {
        self.0.source_symbols()
    }

    #[getter]
    fn repair_symbols(&self) -> u32 {
        self.0.repair_symbols()
    }

    #[getter]
    fn symbol_size(&self) -> usize {
        self.0.symbol_size()
    }

    #[getter]
    fn repair_symbol_size(&self) -> usize {
        self.0.repair_symbol_size()
    }

    #[getter]
    fn block_size(&self) -> usize {
        self.0.block_size()
    }

    /// The bytes in the symbol with this ESI.
    fn symbol_size_of(&self, esi: Whole<u32>) -> Result<usize> {
        Ok(self.0.symbol_size_of(esi.0)?)
    }

    /// For each layer, the start and the stop of its source ESIs and of its repair ESIs.
    #[getter]
    fn layers(&self) -> Vec<(Esis, Esis)> {
        let ends = |esis: &std::ops::Range<u32>| (esis.start, esis.end);
        self.0.layers().iter().map(|layer| (ends(&layer.source), ends(&layer.repair))).collect()
    }

    fn __getnewargs__(&self) -> (String, u32, u32, usize) {
        (self.code(), self.source_symbols(), self.repair_symbols(), self.symbol_size())
    }

    fn __repr__(&self) -> String {
        format!("BlockParams{:?}", self.__getnewargs__())
    }
}

type Symbols<'py> = Vec<Bound<'py, PyBytes>>;

/// Has `fill` write `count` symbols of `size` bytes, one after another.
fn make_symbols<'py>(
    py: Python<'py>,
    engine: &fecund::Engine,
    count: usize,
    size: usize,
    fill: impl FnOnce(&mut [u8]) -> fecund::Result<()>,
) -> Result<Symbols<'py>> {
    check_memory(count as u64 * size as u64, engine)?;
    // Python allocates it, since that can fail without ending the process.
    let all = PyBytes::new_with(py, count * size, |all| Ok(fill(all).map_err(Failure::from)?))?;
    Ok(all.as_bytes().chunks(size).map(|symbol| to_bytes(py, symbol)).collect::<PyResult<_>>()?)
}

/// No call takes more source symbols than K, so one more is enough to be refused.
fn source_items<'py, T: FromPyObjectOwned<'py>>(
    items: &Bound<'py, PyAny>,
    params: &fecund::BlockParams,
) -> PyResult<Vec<T>> {
    let items = items.try_iter()?.take(params.source_symbols() as usize + 1);
    items.map(|item| item?.extract().map_err(Into::into)).collect()
}

/// Makes the repair symbols of blocks of one size.
#[pyclass(frozen, module = "fecund")]
pub(crate) struct BlockEncoder {
    encoder: Locked<fecund::BlockEncoder>,
    params: fecund::BlockParams,
    engine: fecund::Engine,
}

impl BlockEncoder {
    /// Has `fill` write a run of repair symbols, which by default is all that the parameters say.
    fn make_repair<'py>(
        &self,
        py: Python<'py>,
        first_esi: Option<Whole<u32>>,
        count: Option<Whole<u32>>,
        fill: impl FnOnce(&fecund::BlockEncoder, u32, &mut [u8]) -> fecund::Result<()> + Send,
    ) -> Result<Symbols<'py>> {
        let first_esi = first_esi.map_or(self.params.source_symbols(), |esi| esi.0);
        let count = count.map_or(self.params.repair_symbols(), |count| count.0);
        make_symbols(py, &self.engine, count as usize, self.params.repair_symbol_size(), |repair| {
            self.encoder.run(py, |encoder| fill(encoder, first_esi, repair))
        })
    }
}

#[pymethods]
impl BlockEncoder {
    #[new]
    #[pyo3(signature = (params, *, engine=None))]
    fn new(py: Python<'_>, params: &BlockParams, engine: Option<&Engine>) -> Result<Self> {
        let engine = or_shared(engine).clone();
        let params = params.0.clone();
        let encoder = py.detach(|| fecund::BlockEncoder::new(&engine, &params))?;
        Ok(Self { encoder: Locked::new(encoder), params, engine })
    }

    /// `count` repair symbols of a block, from `first_esi` on. By default, all that the parameters say.
    #[pyo3(signature = (source, first_esi=None, count=None))]
    fn encode<'py>(
        &self,
        py: Python<'py>,
        source: Buffer,
        first_esi: Option<Whole<u32>>,
        count: Option<Whole<u32>>,
    ) -> Result<Symbols<'py>> {
        self.make_repair(py, first_esi, count, |encoder, first_esi, repair| {
            encoder.encode(source.as_ref(), first_esi, repair)
        })
    }

    /// Like `encode`, on the K source symbols in buffers of their own. One that is shorter than T
    /// counts as padded with zeros.
    #[pyo3(signature = (source, first_esi=None, count=None))]
    fn encode_scattered<'py>(
        &self,
        source: &Bound<'py, PyAny>,
        first_esi: Option<Whole<u32>>,
        count: Option<Whole<u32>>,
    ) -> Result<Symbols<'py>> {
        let symbols: Vec<Buffer> = source_items(source, &self.params)?;
        let size = self.params.repair_symbol_size();
        self.make_repair(source.py(), first_esi, count, |encoder, first_esi, repair| {
            encoder.encode_scattered(&symbols, first_esi, repair.chunks_mut(size))
        })
    }

    /// Keeps what `symbol` needs of a block, in place of any earlier one.
    fn load(&self, py: Python<'_>, source: Buffer) -> Result<()> {
        Ok(self.encoder.run(py, |encoder| encoder.load(source.as_ref()))?)
    }

    /// Any symbol of the loaded block.
    fn symbol(&self, py: Python<'_>, esi: Whole<u32>) -> Result<Vec<u8>> {
        let mut symbol = vec![0; self.params.symbol_size_of(esi.0)?];
        self.encoder.lock(py).symbol(esi.0, &mut symbol)?;
        Ok(symbol)
    }

    /// `count` repair symbols of the loaded block, from `first_esi` on.
    #[pyo3(signature = (first_esi=None, count=None))]
    fn repair_symbols<'py>(
        &self,
        py: Python<'py>,
        first_esi: Option<Whole<u32>>,
        count: Option<Whole<u32>>,
    ) -> Result<Symbols<'py>> {
        self.make_repair(py, first_esi, count, fecund::BlockEncoder::repair_symbols)
    }

    /// The bytes that it holds, without the engine's cache.
    #[getter]
    fn memory(&self, py: Python<'_>) -> u64 {
        self.encoder.lock(py).memory()
    }
}

/// Rebuilds a block from its symbols, taken in any order. With `iterative`, it only solves one
/// check after another, which needs more symbols.
#[pyclass(frozen, module = "fecund")]
pub(crate) struct BlockDecoder {
    decoder: Locked<fecund::BlockDecoder>,
    params: fecund::BlockParams,
    engine: fecund::Engine,
}

#[pymethods]
impl BlockDecoder {
    #[new]
    #[pyo3(signature = (params, *, iterative=false, engine=None))]
    fn new(params: &BlockParams, iterative: bool, engine: Option<&Engine>) -> Result<Self> {
        let engine = or_shared(engine).clone();
        let params = params.0.clone();
        let mut decoder = fecund::BlockDecoder::new(&engine, &params)?;
        decoder.set_decoding(decoding(iterative))?;
        Ok(Self { decoder: Locked::new(decoder), params, engine })
    }

    /// A decoder whose blocks are to go to `take_encoder`. It takes longer and up to twice the
    /// memory, but each block is then solved only once.
    #[staticmethod]
    #[pyo3(signature = (params, *, engine=None))]
    fn for_relay(params: &BlockParams, engine: Option<&Engine>) -> Result<Self> {
        let engine = or_shared(engine).clone();
        let params = params.0.clone();
        let decoder = fecund::BlockDecoder::for_relay(&engine, &params)?;
        Ok(Self { decoder: Locked::new(decoder), params, engine })
    }

    /// Decodes, and moves the block into an encoder that has it loaded. The decoder is then empty.
    fn take_encoder(&self, py: Python<'_>) -> Result<BlockEncoder> {
        let encoder = Locked::new(self.decoder.run(py, |decoder| decoder.take_encoder())?);
        Ok(BlockEncoder { encoder, params: self.params.clone(), engine: self.engine.clone() })
    }

    /// Has a new or reset decoder hold its result against every symbol, also after the block is
    /// complete. `push`, `decode` and `check` then raise `ContradictionError` if no block fits all
    /// the symbols, until `correct` succeeds. This finds faults, and does not authenticate.
    fn set_checking(&self, py: Python<'_>, checking: bool) -> Result<()> {
        Ok(self.decoder.lock(py).set_checking(checking)?)
    }

    /// Decodes, and returns how many symbols beyond K confirm the block. With none, nothing was
    /// checked.
    fn check(&self, py: Python<'_>) -> Result<u64> {
        Ok(self.decoder.run(py, |decoder| decoder.check())?)
    }

    /// Like `decode`, but finds the bad symbols and leaves them out. It succeeds only if each of the
    /// others is confirmed by the rest. After an error the decoder can be given more.
    fn correct<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyBytes>> {
        let decoder = &mut *self.decoder.lock(py);
        Ok(to_bytes(py, py.detach(|| decoder.correct())?)?)
    }

    /// The ESIs of the bad symbols that `correct` has found.
    fn bad_symbols(&self, py: Python<'_>) -> Vec<u32> {
        self.decoder.lock(py).bad_symbols()
    }

    /// The source symbols with the `lost` ESIs, each of T bytes, from symbols that are given by ESI.
    /// A short source symbol counts as padded with zeros. The decoder's own symbols play no part.
    fn decode_scattered<'py>(
        &self,
        received: &Bound<'py, PyMapping>,
        lost: &Bound<'py, PyAny>,
    ) -> Result<Symbols<'py>> {
        let py = lost.py();
        let size = self.params.symbol_size();
        let received: Vec<(Whole<u32>, Buffer)> = received.items()?.extract()?;
        let lost: Vec<Whole<u32>> = source_items(lost, &self.params)?;
        make_symbols(py, &self.engine, lost.len(), size, |output| {
            let received = received.iter().map(|(esi, symbol)| (esi.0, symbol));
            let lost = lost.iter().map(|esi| esi.0).zip(output.chunks_mut(size));
            self.decoder.run(py, |decoder| decoder.decode_scattered(received, lost))
        })
    }

    /// Takes a symbol, and decodes if there may now be enough.
    fn push(&self, py: Python<'_>, esi: Whole<u32>, symbol: Buffer) -> Result<Intake> {
        Ok(self.decoder.run(py, |decoder| decoder.push(esi.0, symbol.as_ref()))?.into())
    }

    /// Takes a symbol without trying to decode.
    fn store(&self, py: Python<'_>, esi: Whole<u32>, symbol: Buffer) -> Result<Intake> {
        Ok(self.decoder.lock(py).store(esi.0, symbol.as_ref())?.into())
    }

    /// The block, decoded now if it was not yet.
    fn decode<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyBytes>> {
        let decoder = &mut *self.decoder.lock(py);
        Ok(to_bytes(py, py.detach(|| decoder.decode())?)?)
    }

    /// As many layers as can be decoded, from the base layer up.
    fn decode_layers<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyBytes>> {
        let decoder = &mut *self.decoder.lock(py);
        Ok(to_bytes(py, py.detach(|| decoder.decode_layers())?)?)
    }

    /// A source symbol that is at hand, even if the block as a whole has failed.
    fn source_symbol(&self, py: Python<'_>, esi: Whole<u32>) -> Option<Vec<u8>> {
        self.decoder.lock(py).source_symbol(esi.0).map(<[u8]>::to_vec)
    }

    /// The ESIs of the source symbols that are not at hand.
    fn missing(&self, py: Python<'_>) -> Vec<u32> {
        self.decoder.lock(py).missing().collect()
    }

    /// Forgets every symbol, ready for another block.
    fn reset(&self, py: Python<'_>) {
        self.decoder.lock(py).reset();
    }

    /// Whether every source symbol is at hand.
    #[getter]
    fn is_complete(&self, py: Python<'_>) -> bool {
        self.decoder.lock(py).is_complete()
    }

    /// How many more symbols are known to be needed. Zero means that decoding is worth a try.
    #[getter]
    fn lacking(&self, py: Python<'_>) -> u32 {
        self.decoder.lock(py).lacking()
    }
}
