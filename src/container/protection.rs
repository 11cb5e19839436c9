//! How a file is cut into segments, and how much repair each of them gets.

use super::USUAL_SEGMENT_SIZE;
use super::layout::FileLayout;
use super::record::MAX_PACKET_SIZE;
use crate::engine::Engine;
use crate::error::{Argument, Error, Result, check_range};
use crate::object::{OtiBuilder, Repair, USUAL_PAYLOAD_SIZE, payload_size_for};

/// Segments grow with the hole that they must survive, since each pays for all of it.
const HOLES_IN_A_SEGMENT: u64 = 4;
const LARGEST_SEGMENT_FOR_A_HOLE: u64 = 512 << 20;

const MOST_EMPTY_RECORDS: u64 = 1 << 16;

/// What an [`Encoder`](super::Encoder) was told.
#[derive(Clone, Debug)]
pub(super) struct Protection {
    pub(super) choices: OtiBuilder,
    pub(super) first_repair: u32,
    pub(super) repair_only: bool,
    pub(super) total_repair: Option<u32>,
    pub(super) hole: u64,
}

impl Protection {
    pub(super) fn segment_length(&self) -> Result<u64> {
        let for_hole = self.hole.saturating_mul(HOLES_IN_A_SEGMENT);
        let bytes = for_hole.clamp(USUAL_SEGMENT_SIZE, LARGEST_SEGMENT_FOR_A_HOLE);
        let length = self.choices.piece_length(bytes)?;
        if let Some(symbol_size) = self.choices.symbol_size {
            // Refused only later, it would first have a huge segment read.
            check_range("packet size", symbol_size as u64, 0_u8, MAX_PACKET_SIZE as u64)?;
        }
        Ok(length)
    }

    pub(super) fn layout(
        &self,
        engine: &Engine,
        segment: u32,
        length: u64,
        is_last: bool,
    ) -> Result<FileLayout> {
        let mut choices = self.choices.clone().length(length.max(1));
        if choices.has_no_size() {
            // Files of one code add up only if they agree on this, so it must not change.
            let length = if segment == 0 { length } else { u64::MAX };
            choices = choices.payload_size(payload_size_for(length, USUAL_PAYLOAD_SIZE));
        }
        // The segments' shares of the allowed failure rate add up to one, however many follow.
        let number = f64::from(segment) + 1.0;
        choices.failure_rate /= if is_last { number } else { number * (number + 1.0) };
        let mut layout = self.lay_out(&choices)?;
        if length == 0 {
            let oti = choices.clone().length(0).repair(Repair::Symbols(0)).build()?;
            let repeats = (layout.repair.len() as u64).min(MOST_EMPTY_RECORDS - 1);
            layout = FileLayout { oti, has_source: true, repair: 0..0, repeats };
        }
        check_range(
            "packet size",
            layout.oti.max_packet_size() as u64,
            0_u8,
            MAX_PACKET_SIZE as u64,
        )?;
        if self.hole == 0 { Ok(layout) } else { self.against_hole(engine, choices, layout) }
    }

    fn lay_out(&self, choices: &OtiBuilder) -> Result<FileLayout> {
        let oti = choices.build()?;
        let end = self.first_repair.saturating_add(oti.repair_packets());
        let oti = match self.total_repair {
            Some(symbols) => oti.with_repair(symbols)?,
            None if self.first_repair == 0 => oti,
            None => {
                let longer = oti.with_repair(end.saturating_mul(oti.symbols_per_packet()));
                let longer = longer.map_err(|error| {
                    let problem = format!(
                        "is {}, and the code has no room for {} repair packets from there ({error}); \
                         give less repair, or make all parts with smaller blocks",
                        self.first_repair,
                        oti.repair_packets(),
                    );
                    Error::invalid(Argument::FirstRepair.name(), problem)
                })?;
                if longer.widened() != oti.widened() {
                    let problem = format!(
                        "must be given when the repair begins later, since the matrix of {} depends on it",
                        oti.code().scheme()
                    );
                    return Err(Error::invalid(Argument::TotalRepair.name(), problem));
                }
                longer
            }
        };
        if end > oti.repair_packets() {
            let total = oti.repair_packets();
            let own = end - self.first_repair;
            let problem = format!(
                "makes {total} packets, which is too few for this file's {own} from number {} on",
                self.first_repair
            );
            return Err(Error::invalid(Argument::TotalRepair.name(), problem));
        }
        Ok(FileLayout {
            oti,
            has_source: !self.repair_only,
            repair: self.first_repair..end,
            repeats: 0,
        })
    }

    /// Adds repair to `base` until it survives the hole. Where the code cannot, or would take more
    /// room, the segment is written several times instead.
    fn against_hole(
        &self,
        engine: &Engine,
        mut choices: OtiBuilder,
        base: FileLayout,
    ) -> Result<FileLayout> {
        base.oti.kinds().try_for_each(|(params, _)| engine.admit(params))?;
        let bytes_of =
            |has_source, repair| FileLayout { has_source, repair, ..base.clone() }.bytes();
        let source = bytes_of(true, 0..0);
        let repair = bytes_of(false, base.repair.clone());
        // A loss that the caller expects comes on top of the hole.
        let is_on_top = matches!(choices.repair, Some(Repair::ExpectedLoss(_)));
        let hole = self.hole.saturating_add(if is_on_top { repair } else { 0 });
        if base.survives(engine, hole) {
            return Ok(base);
        }
        let repeats = self.hole.saturating_add(base.largest_record()).div_ceil(base.bytes().max(1));
        let repeated = FileLayout { repeats: repeats.max(base.repeats), ..base.clone() };
        let needed = hole.max(repair) as f64 + if self.repair_only { source as f64 } else { 0.0 };
        let affordable = match self.repair_only {
            true => 8.0 * needed,
            false if repeats > HOLES_IN_A_SEGMENT => 0.0,
            false => (repeats * base.bytes() + repair) as f64,
        };
        choices.code = base.oti.code().clone();
        let amounts = (0..).map(|step| needed * (1.0 + 0.004 * 1.4_f64.powi(step)));
        let stronger = amounts
            .take_while(|&bytes| bytes <= affordable && base.oti.length() > 0)
            .map_while(|bytes| {
                self.lay_out(&choices.clone().repair(Repair::Ratio(bytes / source as f64))).ok()
            })
            .take_while(|layout| layout.oti.kinds().all(|(params, _)| engine.admit(params).is_ok()))
            .find(|layout| layout.survives(engine, hole));
        stronger.or(repeated.has_source.then_some(repeated)).ok_or_else(|| {
            let problem =
                format!("is more than the repair of {} alone can make up for", base.oti.code());
            Error::invalid(Argument::ExpectedBurst.name(), problem)
        })
    }
}
