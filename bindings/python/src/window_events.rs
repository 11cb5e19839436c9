//! What a sliding window's decoder tells its caller.

use fecund::window;
use pyo3::prelude::*;

use crate::window_format::Span;

/// How a well-formed packet fits the stream. Only `NEW` and `NEW_IN_CONFLICT` were taken.
///
/// The packets of a sender that has restarted are late, far or in conflict. To follow it, reset the
/// decoder.
#[pyclass(frozen, eq, hash, rename_all = "SCREAMING_SNAKE_CASE", module = "fecund")]
#[derive(PartialEq, Hash)]
pub(crate) enum Arrival {
    New,
    Redundant,
    Late,
    Far,
    Conflict,
    NewInConflict,
}

impl From<window::Arrival> for Arrival {
    fn from(arrival: window::Arrival) -> Self {
        match arrival {
            window::Arrival::Redundant => Self::Redundant,
            window::Arrival::Late => Self::Late,
            window::Arrival::Far => Self::Far,
            window::Arrival::Conflict => Self::Conflict,
            window::Arrival::NewInConflict => Self::NewInConflict,
            _ => Self::New,
        }
    }
}

/// A datagram that has arrived or been rebuilt. The next one begins at the end of its `span`.
#[pyclass(frozen, get_all, module = "fecund")]
pub(crate) struct Datagram {
    bytes: Vec<u8>,
    flow: u8,
    span: Span,
    is_recovered: bool,
}

#[pymethods]
impl Datagram {
    fn __repr__(&self) -> String {
        format!("<Datagram of {} bytes, flow {}, {:?}>", self.bytes.len(), self.flow, self.span)
    }
}

/// Symbols that are given up. How many datagrams they held is not known.
#[pyclass(frozen, get_all, module = "fecund")]
pub(crate) struct Lost {
    span: Span,
}

#[pymethods]
impl Lost {
    fn __repr__(&self) -> String {
        format!("<Lost {:?}>", self.span)
    }
}

/// An event that outlives the decoder's call.
#[derive(IntoPyObject)]
pub(crate) enum Event {
    Datagram(Datagram),
    Lost(Lost),
}

impl Event {
    pub(crate) fn copy_of(event: window::Event<'_>) -> Option<Self> {
        match event {
            window::Event::Datagram(own) => Some(Self::Datagram(Datagram {
                bytes: own.bytes.to_vec(),
                flow: own.flow,
                span: own.span.into(),
                is_recovered: own.is_recovered,
            })),
            window::Event::Lost(span) => Some(Self::Lost(Lost { span: span.into() })),
            _ => None,
        }
    }
}
