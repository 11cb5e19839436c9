//! An object's parameters.

use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::arguments::{Repair, Whole};
use crate::block::BlockParams;
use crate::buffer::Buffer;
use crate::errors::{Result, invalid};

/// Object transmission information: all that a receiver must know of an object besides its packets.
///
/// `scheme` is a name with any settings, such as "ldpc-staircase n1=7". An int `repair` is a count
/// of symbols for each block, and a float is a ratio. With `expected_loss`, there is enough repair
/// to fail at most at `failure_rate`, which is one in a million unless it is given. The losses come in
/// runs of `mean_burst` packets on average, or else independently. The default is an expected loss of
/// 0.1.
#[pyclass(frozen, eq, hash, module = "fecund")]
#[derive(PartialEq, Hash)]
pub(crate) struct Oti(pub(crate) fecund::Oti);

#[pymethods]
impl Oti {
    #[new]
    #[pyo3(signature = (length, scheme="raptorq", *, symbol_size=None, block_symbols=None, repair=None, expected_loss=None, mean_burst=None, failure_rate=None))]
    #[expect(clippy::too_many_arguments, reason = "they are keywords")]
    pub(crate) fn new(
        length: Whole<u64>,
        scheme: &str,
        symbol_size: Option<Whole<usize>>,
        block_symbols: Option<Whole<u32>>,
        repair: Option<Repair>,
        expected_loss: Option<f64>,
        mean_burst: Option<f64>,
        failure_rate: Option<f64>,
    ) -> Result<Self> {
        let mut choices = fecund::Oti::builder(scheme.parse::<fecund::Code>()?, length.0);
        if let Some(Whole(bytes)) = symbol_size {
            choices = choices.symbol_size(bytes);
        }
        if let Some(Whole(symbols)) = block_symbols {
            choices = choices.block_symbols(symbols);
        }
        if let Some(packets) = mean_burst {
            choices = choices.mean_burst(packets);
        }
        if let Some(rate) = failure_rate {
            choices = choices.failure_rate(rate);
        }
        let choices = match (repair, expected_loss) {
            (Some(_), Some(_)) => return Err(invalid("give repair or expected_loss, not both")),
            (Some(Repair(repair)), None) => choices.repair(repair),
            (None, Some(loss)) => choices.repair(fecund::Repair::ExpectedLoss(loss)),
            (None, None) => choices,
        };
        Ok(Self(choices.build()?))
    }

    /// Reads what `to_bytes` wrote.
    #[classmethod]
    fn from_bytes(_class: &Bound<'_, PyType>, data: Buffer) -> Result<Self> {
        Ok(Self(fecund::Oti::from_bytes(data.as_ref())?))
    }

    /// Reads the form that the scheme's RFC specifies.
    #[classmethod]
    fn from_standard_bytes(_class: &Bound<'_, PyType>, scheme: &str, data: Buffer) -> Result<Self> {
        Ok(Self(fecund::Oti::from_standard_bytes(scheme.parse()?, data.as_ref())?))
    }

    /// fecund's own form, about 15 bytes that every later version will read.
    fn to_bytes(&self) -> Vec<u8> {
        self.0.to_bytes()
    }

    /// The form that the scheme's RFC specifies, which other implementations read.
    fn to_standard_bytes(&self) -> Result<Vec<u8>> {
        Ok(self.0.to_standard_bytes()?)
    }

    /// The parameters of one block.
    fn block(&self, block: Whole<u32>) -> Result<BlockParams> {
        Ok(BlockParams(self.0.block(block.0)?.clone()))
    }

    /// Where a block starts and stops in the object.
    fn block_range(&self, block: Whole<u32>) -> (u64, u64) {
        let range = self.0.block_range(block.0);
        (range.start, range.end)
    }

    /// The block number and the encoding symbol ID (ESI) with which a packet begins.
    fn payload_id(&self, packet: Buffer) -> Result<(u32, u32)> {
        let id = self.0.payload_id(packet.as_ref())?;
        Ok((id.block, id.esi))
    }

    #[getter]
    fn scheme(&self) -> &'static str {
        self.0.code().scheme().name()
    }

    #[getter]
    fn code(&self) -> String {
        self.0.code().to_string()
    }

    #[getter]
    fn length(&self) -> u64 {
        self.0.length()
    }

    #[getter]
    fn symbol_size(&self) -> usize {
        self.0.symbol_size()
    }

    #[getter]
    fn blocks(&self) -> u32 {
        self.0.blocks()
    }

    #[getter]
    fn max_packet_size(&self) -> usize {
        self.0.max_packet_size()
    }

    #[getter]
    fn repair_packets(&self) -> u32 {
        self.0.repair_packets()
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<(Bound<'py, PyAny>, (Vec<u8>,))> {
        Ok((this.get_type().getattr("from_bytes")?, (this.get().to_bytes(),)))
    }

    fn __repr__(&self) -> String {
        let length = self.length();
        let size = self.symbol_size();
        format!(
            "<Oti {:?} length={length} symbol_size={size} blocks={}>",
            self.code(),
            self.blocks()
        )
    }
}
