//! Rebuilds the data from one or more packet files, a segment at a time.

use std::io::{self, Read, Write};

use super::record::Description;
use super::sieve::Sieve;
use super::sink::Sink;
use super::window::{Parsed, Window};
use super::{Error, Report};
use crate::engine::Engine;

/// Packets read from an input between two attempts on a segment that has failed.
const PACKETS_BETWEEN_ATTEMPTS: usize = 4096;

/// Rebuilds the file that the first of `inputs` is of, from the packets of all of them.
///
/// Only verified data is written. On an error, `output` has had the segments before it.
pub fn decode(
    engine: &Engine,
    inputs: impl IntoIterator<Item = impl Read + Send>,
    output: impl Write + Send,
) -> Result<Report, Error> {
    let report = rebuild(engine, inputs, output, false)?;
    if report.blake3.is_some() { Ok(report) } else { Err(Error::NotEnough(Box::new(report))) }
}

/// Does all that [`decode`] does but write, and reports even if symbols are lacking.
pub fn inspect(
    engine: &Engine,
    inputs: impl IntoIterator<Item = impl Read + Send>,
) -> Result<Report, Error> {
    rebuild(engine, inputs, io::sink(), true)
}

fn rebuild(
    engine: &Engine,
    inputs: impl IntoIterator<Item = impl Read>,
    output: impl Write + Send,
    counts_exactly: bool,
) -> Result<Report, Error> {
    let mut inputs: Vec<_> =
        inputs.into_iter().enumerate().map(|(index, input)| Input::new(index, input)).collect();
    let (window, mut sink) = (Window::new(engine, inputs.len(), counts_exactly), Sink::new(output));
    match read_segments(engine, &mut inputs, window, &mut sink) {
        Ok((report, is_whole)) => {
            let hash = sink.finish()?;
            Ok(Report { blake3: (is_whole && report.has_end).then_some(hash), ..report })
        }
        // What came before a fault of the input is still good.
        Err(error @ (Error::Read { .. } | Error::Invalid(_))) => sink.finish().and(Err(error)),
        Err(error) => Err(error),
    }
}

/// Gives `sink` the segments up to the first that is incomplete, and says whether none was.
fn read_segments(
    engine: &Engine,
    inputs: &mut [Input<impl Read>],
    mut window: Window,
    sink: &mut Sink<impl Write + Send>,
) -> Result<(Report, bool), Error> {
    let (mut report, mut is_whole) = (Report::default(), true);
    while !window.has_ended() {
        let (mut is_complete, spare_buffers) = sink.work_beside(engine.scheduler(), || {
            collect(inputs, &mut window)?;
            Ok(window.decode()?)
        })?;
        window.spare_buffers = spare_buffers;
        while !is_complete && read_ahead(inputs, &mut window)? {
            is_complete = window.decode()?;
        }
        let finished = window.advance();
        is_whole &= finished.as_ref().is_some_and(|(_, encoding)| encoding.decoder.is_complete());
        if let Some((number, encoding)) = finished {
            report.segments.push(encoding.report(number));
            report.has_end = encoding.identity.is_last;
            if is_whole {
                sink.push(number, encoding);
            }
        }
    }
    for input in &mut *inputs {
        while input.read_one(&mut window)? {}
    }
    (report.inputs, report.next_repair) = (window.inputs, window.next_repair);
    let first = report.inputs.iter().find(|input| input.packets + input.foreign_packets > 0);
    match first {
        None if report.inputs.iter().any(|input| input.unreadable_packets > 0) => {
            return Err(Error::LaterVersion);
        }
        None if inputs.iter().all(|input| input.records.enclosed == 0) => {
            return Err(Error::NotPacketFile);
        }
        Some(first) if first.packets == 0 && !report.segments.is_empty() => {
            return Err(Error::DifferentFiles);
        }
        _ => {}
    }
    for (counts, input) in report.inputs.iter_mut().zip(inputs) {
        counts.damaged_bytes = input.records.skipped();
        counts.foreign_packets += input.records.enclosed;
    }
    Ok((report, is_whole))
}

/// Reads each input up to its first packet of a later segment than the current one.
fn collect(inputs: &mut [Input<impl Read>], window: &mut Window) -> Result<(), Error> {
    for input in inputs {
        while input.segment().is_none_or(|segment| u64::from(segment) <= window.current)
            && input.read_one(window)?
        {}
        window.choose(input.index, input.started_damaged);
    }
    Ok(())
}

/// Reads on, in case the current segment's packets are out of order. Returns whether it could.
fn read_ahead(inputs: &mut [Input<impl Read>], window: &mut Window) -> Result<bool, Error> {
    let mut has_read = false;
    for input in inputs {
        for _ in 0..PACKETS_BETWEEN_ATTEMPTS {
            let is_behind =
                input.segment().is_none_or(|segment| u64::from(segment) <= window.current);
            if !((is_behind || window.has_room()) && input.read_one(window)?) {
                break;
            }
            has_read = true;
        }
        window.choose(input.index, input.started_damaged);
    }
    Ok(has_read)
}

struct Input<R> {
    index: usize,
    records: Sieve<R>,
    /// The last description read, which the next record nearly always repeats.
    description: Vec<u8>,
    parsed: Option<Parsed>,
    has_started: bool,
    started_damaged: bool,
}

impl<R: Read> Input<R> {
    fn new(index: usize, input: R) -> Self {
        Self {
            index,
            records: Sieve::new(input),
            description: Vec::new(),
            parsed: None,
            has_started: false,
            started_damaged: false,
        }
    }

    fn segment(&self) -> Option<u32> {
        self.parsed.as_ref().map(|parsed| parsed.description.segment)
    }

    /// Gives the next packet to the window. Returns false at the end.
    fn read_one(&mut self, window: &mut Window) -> Result<bool, Error> {
        let Some(record) =
            self.records.next().map_err(|source| Error::Read { input: self.index, source })?
        else {
            return Ok(false);
        };
        let (description, packet) = record.contents().unwrap_or_default();
        if description != self.description {
            description.clone_into(&mut self.description);
            self.parsed = Description::from_bytes(description).map(Parsed::new);
        }
        match &self.parsed {
            Some(parsed) => window.take(self.index, parsed, packet)?,
            None => window.inputs[self.index].unreadable_packets += 1,
        }
        if !std::mem::replace(&mut self.has_started, true) {
            self.started_damaged = self.records.skipped() > 0;
        }
        Ok(true)
    }
}
