//! What both ends of a sliding window must agree on.

use fecund::window::{self, Field, Format};
use pyo3::prelude::*;
use pyo3::types::PyType;

use crate::arguments::Whole;
use crate::buffer::Buffer;
use crate::errors::Result;

/// What both ends of a sliding window (RFC 8681) must agree on, since no packet carries it.
///
/// A symbol has from 1 to 65,535 bytes. The FEC Encoding ID names the field: 10 for GF(256), the
/// default, or 9 for GF(2). The coders only carry `window_size_ratio`, which is the RFC's WSR.
#[pyclass(frozen, eq, hash, module = "fecund")]
#[derive(PartialEq, Hash)]
pub(crate) struct WindowFormat(pub(crate) Format);

#[pymethods]
impl WindowFormat {
    #[new]
    #[pyo3(
        signature = (symbol_size, encoding_id=Whole(10), window_size_ratio=Whole(0)),
        text_signature = "(symbol_size, encoding_id=10, window_size_ratio=0)"
    )]
    fn new(
        symbol_size: Whole<usize>,
        encoding_id: Whole<u8>,
        window_size_ratio: Whole<u8>,
    ) -> Result<Self> {
        let mut format = Format::new(symbol_size.0);
        format.field = Field::from_encoding_id(encoding_id.0)?;
        format.window_size_ratio = window_size_ratio.0;
        // This refuses a symbol size that is out of range.
        format.to_fssi_bytes()?;
        Ok(Self(format))
    }

    /// Reads what `to_fssi` wrote.
    #[classmethod]
    fn from_fssi(_class: &Bound<'_, PyType>, encoding_id: Whole<u8>, text: &str) -> Result<Self> {
        Ok(Self(Format::from_fssi(Field::from_encoding_id(encoding_id.0)?, text)?))
    }

    /// Reads what `to_fssi_bytes` wrote.
    #[classmethod]
    fn from_fssi_bytes(
        _class: &Bound<'_, PyType>,
        encoding_id: Whole<u8>,
        data: Buffer,
    ) -> Result<Self> {
        Ok(Self(Format::from_fssi_bytes(Field::from_encoding_id(encoding_id.0)?, data.as_ref())?))
    }

    /// The FEC scheme-specific information (FSSI) as SDP has it, such as "E:1400,WSR:191".
    fn to_fssi(&self) -> Result<String> {
        Ok(self.0.to_fssi()?)
    }

    /// The FSSI in its three bytes.
    fn to_fssi_bytes(&self) -> Result<Vec<u8>> {
        Ok(self.0.to_fssi_bytes()?.to_vec())
    }

    /// The source symbols that a datagram of `length` bytes takes.
    fn symbols_for(&self, length: Whole<usize>) -> usize {
        self.0.symbols_for(length.0)
    }

    #[getter]
    fn symbol_size(&self) -> usize {
        self.0.symbol_size
    }

    #[getter]
    fn encoding_id(&self) -> u8 {
        self.0.field.encoding_id()
    }

    #[getter]
    fn window_size_ratio(&self) -> u8 {
        self.0.window_size_ratio
    }

    fn __getnewargs__(&self) -> (usize, u8, u8) {
        (self.symbol_size(), self.encoding_id(), self.window_size_ratio())
    }

    fn __repr__(&self) -> String {
        format!("WindowFormat{:?}", self.__getnewargs__())
    }
}

/// Consecutive source symbols: the ESI of the first, how many they are, and the ESI after the last.
/// ESIs wrap from 2^32 - 1 to 0.
#[pyclass(frozen, eq, hash, get_all, module = "fecund")]
#[derive(Clone, Copy, Debug, PartialEq, Hash)]
pub(crate) struct Span {
    esi: u32,
    symbols: u32,
    end: u32,
}

impl From<window::Span> for Span {
    fn from(span: window::Span) -> Self {
        Self { esi: span.esi, symbols: span.symbols, end: span.end() }
    }
}

#[pymethods]
impl Span {
    fn __repr__(&self) -> String {
        format!("<{self:?}>")
    }
}
