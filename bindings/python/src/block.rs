//! The coders of one block.

use pyo3::prelude::*;
use pyo3::types::PyBytes;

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

/// Makes the repair symbols of blocks of one size.
#[pyclass(frozen, module = "fecund")]
pub(crate) struct BlockEncoder {
    encoder: Locked<fecund::BlockEncoder>,
    params: fecund::BlockParams,
    engine: fecund::Engine,
}

#[pymethods]
impl BlockEncoder {
    #[new]
    #[pyo3(signature = (params, *, engine=None))]
    fn new(py: Python<'_>, params: &BlockParams, engine: Option<&Engine>) -> Result<Self> {
        let (engine, params) = (or_shared(engine).clone(), params.0.clone());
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
    ) -> Result<Vec<Bound<'py, PyBytes>>> {
        let first_esi = first_esi.map_or(self.params.source_symbols(), |esi| esi.0);
        let count = count.map_or(self.params.repair_symbols(), |count| count.0);
        let size = self.params.repair_symbol_size();
        check_memory(u64::from(count) * size as u64, &self.engine)?;
        // Python allocates it, since that can fail without ending the process.
        let repair = PyBytes::new_with(py, count as usize * size, |repair| {
            let outcome =
                self.encoder.run(py, |own| own.encode(source.as_ref(), first_esi, repair));
            Ok(outcome.map_err(Failure::from)?)
        })?;
        Ok(repair
            .as_bytes()
            .chunks(size)
            .map(|symbol| to_bytes(py, symbol))
            .collect::<PyResult<_>>()?)
    }

    /// Keeps what `symbol` needs of a block, in place of any earlier one.
    fn load(&self, py: Python<'_>, source: Buffer) -> Result<()> {
        Ok(self.encoder.run(py, |encoder| encoder.load(source.as_ref()))?)
    }

    /// Any symbol of the loaded block.
    fn symbol(&self, py: Python<'_>, esi: Whole<u32>) -> Result<Vec<u8>> {
        let is_source = esi.0 < self.params.source_symbols();
        let size =
            if is_source { self.params.symbol_size() } else { self.params.repair_symbol_size() };
        let mut symbol = vec![0; size];
        self.encoder.lock(py).symbol(esi.0, &mut symbol)?;
        Ok(symbol)
    }
}

/// Rebuilds a block from its symbols, taken in any order. With `iterative`, it only solves one
/// check after another, which needs more symbols.
#[pyclass(frozen, module = "fecund")]
pub(crate) struct BlockDecoder(Locked<fecund::BlockDecoder>);

#[pymethods]
impl BlockDecoder {
    #[new]
    #[pyo3(signature = (params, *, iterative=false, engine=None))]
    fn new(params: &BlockParams, iterative: bool, engine: Option<&Engine>) -> Result<Self> {
        let mut decoder = fecund::BlockDecoder::new(or_shared(engine), &params.0)?;
        decoder.set_decoding(decoding(iterative))?;
        Ok(Self(Locked::new(decoder)))
    }

    /// Takes a symbol, and decodes if there may now be enough.
    fn push(&self, py: Python<'_>, esi: Whole<u32>, symbol: Buffer) -> Result<Intake> {
        Ok(self.0.run(py, |decoder| decoder.push(esi.0, symbol.as_ref()))?.into())
    }

    /// Takes a symbol without trying to decode.
    fn store(&self, py: Python<'_>, esi: Whole<u32>, symbol: Buffer) -> Result<Intake> {
        Ok(self.0.lock(py).store(esi.0, symbol.as_ref())?.into())
    }

    /// The block, decoded now if it was not yet.
    fn decode<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyBytes>> {
        let decoder = &mut *self.0.lock(py);
        Ok(to_bytes(py, py.detach(|| decoder.decode())?)?)
    }

    /// As many layers as can be decoded, from the base layer up.
    fn decode_layers<'py>(&self, py: Python<'py>) -> Result<Bound<'py, PyBytes>> {
        let decoder = &mut *self.0.lock(py);
        Ok(to_bytes(py, py.detach(|| decoder.decode_layers())?)?)
    }

    /// A source symbol that is at hand, even if the block as a whole has failed.
    fn source_symbol(&self, py: Python<'_>, esi: Whole<u32>) -> Option<Vec<u8>> {
        self.0.lock(py).source_symbol(esi.0).map(<[u8]>::to_vec)
    }

    /// The ESIs of the source symbols that are not at hand.
    fn missing(&self, py: Python<'_>) -> Vec<u32> {
        self.0.lock(py).missing().collect()
    }

    /// Forgets every symbol, ready for another block.
    fn reset(&self, py: Python<'_>) {
        self.0.lock(py).reset();
    }

    /// Whether every source symbol is at hand.
    #[getter]
    fn is_complete(&self, py: Python<'_>) -> bool {
        self.0.lock(py).is_complete()
    }

    /// How many more symbols are known to be needed. Zero means that decoding is worth a try.
    #[getter]
    fn lacking(&self, py: Python<'_>) -> u32 {
        self.0.lock(py).lacking()
    }
}
