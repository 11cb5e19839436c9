//! Takes repair packets.

use super::history::{Position, Symbol};
use super::system::Gain;
use super::{Arrival, Decoder, Report};
use crate::error::{Result, check_limit, check_range};
use crate::window::wire::RepairHeader;

impl Decoder {
    pub(super) fn take_repair(&mut self, packet: &[u8], report: Report<'_>) -> Result<Arrival> {
        let size = self.format.symbol_size;
        let (header, symbols) = RepairHeader::parse(packet, size)?;
        let count = symbols.len() / size;
        let width = header.window.symbols as usize;
        check_range("symbols in the window", width as u64, 1_u8, self.reception.max_window as u64)?;
        check_limit("memory", Self::memory_for(self.format, width as u64), self.limits.memory)?;
        check_limit("solver_work", self.work(count as u64, width as u64), self.limits.solver_work)?;
        let window = match self.locate(header.window) {
            Ok(window) if window.start < self.trusted_from() => return Ok(Arrival::Late),
            Ok(window) => window,
            Err(arrival) => return Ok(arrival),
        };

        self.raise_floor(window.start - self.reception.kept_before(width) as u64, report);
        self.admit(window.clone(), report);
        let missing =
            self.history.symbols(window.clone()).filter(|&s| s == Symbol::Missing).count();
        let most_new = count.min(missing + self.system.len());
        let mut arrival = Arrival::Redundant;
        if most_new > 0 || self.reception.verifies_repair {
            self.system.reserve(&self.history, most_new, self.limits.memory)?;
            arrival = self.enter_repair(header, window.start, symbols);
        }
        if let Some(solved) = self.system.solved.take()
            && self.deliver_solved(solved, report).is_err()
        {
            arrival = Arrival::Conflict;
        }
        Ok(arrival)
    }

    fn enter_repair(&mut self, header: RepairHeader, first: Position, symbols: &[u8]) -> Arrival {
        let verify = self.reception.verifies_repair;
        let mut arrival = Arrival::Redundant;
        self.row.resize(header.window.symbols as usize, 0);
        for (index, symbol) in symbols.chunks_exact(self.format.symbol_size).enumerate() {
            let key = header.key.wrapping_add(index as u16);
            self.coefficients.fill(key, header.density, &mut self.row);
            match self.system.add_repair(&mut self.history, first, &self.row, symbol, verify) {
                Gain::Equation => arrival = Arrival::New,
                Gain::Nothing => {}
                Gain::Contradiction => {
                    self.distrust();
                    return Arrival::Conflict;
                }
            }
        }
        arrival
    }
}
