//! Rebuilds the data from one or more packet files, a segment at a time.

use std::io::{self, Read, Write};

use super::open_segments::{Encoding, OpenSegments, Parsed};
use super::record::Description;
use super::sieve::Sieve;
use super::sink::Sink;
use super::{Error, Report};
use crate::engine::{Engine, Scheduler};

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
    let mut sink = Sink::new(output);
    match read_segments(engine, inputs, &mut sink, counts_exactly) {
        Ok(report) => Ok(Report { blake3: sink.finish()?.filter(|_| report.has_end), ..report }),
        // What came before a fault of the input is still good.
        Err(error @ (Error::Read { .. } | Error::Invalid(_))) => sink.finish().and(Err(error)),
        Err(error) => Err(error),
    }
}

/// Where segments go once no more of their packets will come.
pub(super) trait Destination {
    /// Takes the next segment of which a packet was found, complete or not.
    /// [`work_beside`](Self::work_beside) runs before the next.
    fn push(&mut self, segment: u32, encoding: Encoding) -> Result<(), Error>;

    /// Gets on with its work while `own` runs. Returns what that returns, and any buffers that are
    /// now free.
    fn work_beside<R>(
        &mut self,
        _scheduler: &Scheduler,
        own: impl FnOnce() -> Result<R, Error>,
    ) -> Result<(R, Vec<Vec<u8>>), Error> {
        Ok((own()?, Vec::new()))
    }
}

pub(super) fn read_segments(
    engine: &Engine,
    inputs: impl IntoIterator<Item = impl Read>,
    sink: &mut impl Destination,
    counts_exactly: bool,
) -> Result<Report, Error> {
    let inputs = inputs.into_iter().enumerate().map(|(index, input)| Input::new(index, input));
    let inputs = &mut inputs.collect::<Vec<_>>()[..];
    let mut open_segments = OpenSegments::new(engine, inputs.len(), counts_exactly);
    let mut report = Report::default();
    while !open_segments.has_ended() {
        let (mut is_complete, spare_buffers) = sink.work_beside(engine.scheduler(), || {
            collect(inputs, &mut open_segments)?;
            Ok(open_segments.decode()?)
        })?;
        open_segments.spare_buffers = spare_buffers;
        while !is_complete && read_ahead(inputs, &mut open_segments)? {
            is_complete = open_segments.decode()?;
        }
        if let Some((number, encoding)) = open_segments.advance() {
            report.segments.push(encoding.report(number));
            report.has_end = encoding.identity.is_last;
            sink.push(number, encoding)?;
        }
    }
    for input in &mut *inputs {
        while input.read_one(&mut open_segments)? {}
    }
    report.inputs = open_segments.inputs;
    report.next_repair = open_segments.next_repair;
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
    Ok(report)
}

/// Reads each input up to its first packet of a later segment than the current one.
fn collect(inputs: &mut [Input<impl Read>], open_segments: &mut OpenSegments) -> Result<(), Error> {
    for input in inputs {
        while input.segment().is_none_or(|segment| u64::from(segment) <= open_segments.current)
            && input.read_one(open_segments)?
        {}
        open_segments.choose(input.index, input.started_damaged);
    }
    Ok(())
}

/// Reads on, in case the current segment's packets are out of order. Returns whether it could.
fn read_ahead(
    inputs: &mut [Input<impl Read>],
    open_segments: &mut OpenSegments,
) -> Result<bool, Error> {
    let mut has_read = false;
    for input in inputs {
        for _ in 0..PACKETS_BETWEEN_ATTEMPTS {
            let is_behind =
                input.segment().is_none_or(|segment| u64::from(segment) <= open_segments.current);
            if !((is_behind || open_segments.has_room()) && input.read_one(open_segments)?) {
                break;
            }
            has_read = true;
        }
        open_segments.choose(input.index, input.started_damaged);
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

    /// Gives the next packet to the open segments. Returns false at the end.
    fn read_one(&mut self, open_segments: &mut OpenSegments) -> Result<bool, Error> {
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
            Some(parsed) => open_segments.take(self.index, parsed, packet)?,
            None => open_segments.inputs[self.index].unreadable_packets += 1,
        }
        if !std::mem::replace(&mut self.has_started, true) {
            self.started_damaged = self.records.skipped() > 0;
        }
        Ok(true)
    }
}
