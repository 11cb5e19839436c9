//! The decoder of a sliding window.

use std::collections::BTreeMap;

use fecund::window::{self, Decoder, Reception};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::arguments::{Locked, Whole};
use crate::buffer::Buffer;
use crate::engine::{Engine, or_shared};
use crate::errors::Result;
use crate::window_events::{Arrival, Event};
use crate::window_format::{Span, WindowFormat};

/// Delivers each datagram once, as soon as it has arrived or can be rebuilt, so perhaps out of order.
///
/// The defaults suit any sender. `max_window` and `max_datagram_size` are the most that the sender
/// may use. `patience` is the fewest symbols by which the window leaves one behind before that is
/// given up, and `max_gap` is the longest outage in symbols. `first_esi` is that of the sender's first
/// datagram, or `None` if it is not known. With `verifies_repair`, repair that is not needed is still
/// checked for a conflict.
///
/// A call gives `report` each `Datagram` and `Lost` before it returns or raises, and `report` may use
/// the decoder. If `report` raises, it still gets the other events, and the call then raises its first
/// exception.
#[pyclass(frozen, module = "fecund")]
pub(crate) struct WindowDecoder(Locked<Decoder>);

impl WindowDecoder {
    /// The events wait until the decoder is unlocked, since `report` may call it.
    fn run<R: Send>(
        &self,
        report: &Bound<'_, PyAny>,
        job: impl FnOnce(&mut Decoder, &mut dyn FnMut(window::Event<'_>)) -> R + Send,
    ) -> PyResult<R> {
        if !report.is_callable() {
            return Err(PyTypeError::new_err("report must be callable"));
        }
        let mut events = Vec::new();
        let result = self.0.run(report.py(), |decoder| {
            job(decoder, &mut |event| events.extend(Event::copy_of(event)))
        });
        let mut first_error = None;
        for event in events {
            first_error = first_error.or(report.call1((event,)).err());
        }
        first_error.map_or(Ok(result), Err)
    }
}

#[pymethods]
impl WindowDecoder {
    #[new]
    #[pyo3(signature = (
        format, *,
        max_window=Whole(Reception::default().max_window),
        max_datagram_size=Whole(Reception::default().max_datagram_size),
        patience=Whole(Reception::default().patience),
        max_gap=Whole(Reception::default().max_gap),
        first_esi=Reception::default().first_esi.map(Whole),
        verifies_repair=Reception::default().verifies_repair,
        engine=None,
    ))]
    #[expect(clippy::too_many_arguments, reason = "they are keywords")]
    fn new(
        format: &WindowFormat,
        max_window: Whole<usize>,
        max_datagram_size: Whole<usize>,
        patience: Whole<usize>,
        max_gap: Whole<u32>,
        first_esi: Option<Whole<u32>>,
        verifies_repair: bool,
        engine: Option<&Engine>,
    ) -> Result<Self> {
        let mut reception = Reception::default();
        reception.max_window = max_window.0;
        reception.max_datagram_size = max_datagram_size.0;
        reception.patience = patience.0;
        reception.max_gap = max_gap.0;
        reception.first_esi = first_esi.map(|esi| esi.0);
        reception.verifies_repair = verifies_repair;
        Ok(Self(Locked::new(Decoder::new(or_shared(engine), format.0, reception)?)))
    }

    /// Takes a source packet of the stream with this flow ID.
    fn push_source(
        &self,
        flow: Whole<u8>,
        packet: Buffer,
        report: &Bound<'_, PyAny>,
    ) -> Result<Arrival> {
        let packet = packet.as_ref();
        Ok(self.run(report, |decoder, report| decoder.push_source(flow.0, packet, report))??.into())
    }

    /// Takes a repair packet.
    fn push_repair(&self, packet: Buffer, report: &Bound<'_, PyAny>) -> Result<Arrival> {
        let packet = packet.as_ref();
        Ok(self.run(report, |decoder, report| decoder.push_repair(packet, report))??.into())
    }

    /// Gives up all that is missing, for the end of a stream.
    fn flush(&self, report: &Bound<'_, PyAny>) -> PyResult<()> {
        self.run(report, |decoder, report| decoder.flush(report))
    }

    /// Flushes, and then joins the next packet's stream, with a new `first_esi`.
    fn reset(&self, first_esi: Option<Whole<u32>>, report: &Bound<'_, PyAny>) -> PyResult<()> {
        self.run(report, |decoder, report| decoder.reset(first_esi.map(|esi| esi.0), report))
    }

    /// The symbols from the oldest that is neither delivered nor given up to the newest that a packet
    /// has named, or `None` before the first packet. Its ESI is what to acknowledge.
    #[getter]
    fn unsettled(&self, py: Python<'_>) -> Option<Span> {
        self.0.lock(py).unsettled().map(Span::from)
    }

    /// The fewest further symbols with which it could rebuild all that it has not given up.
    #[getter]
    fn lacking(&self, py: Python<'_>) -> u32 {
        self.0.lock(py).lacking()
    }

    /// What has happened so far, by name. "received" and "recovered" count datagrams. "lost_symbols"
    /// counts symbols. "duplicates", "repair", "late", "far", "conflicts" and "refused" count packets.
    #[getter]
    fn counters(&self, py: Python<'_>) -> BTreeMap<&'static str, u64> {
        self.0.lock(py).counters().named().collect()
    }

    /// The bytes that it holds.
    #[getter]
    fn memory(&self, py: Python<'_>) -> u64 {
        self.0.lock(py).memory()
    }
}
