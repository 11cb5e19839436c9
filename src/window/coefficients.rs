//! The coefficients of a repair symbol (RFC 8681 sections 3.5 and 3.6).

use multiversion::multiversion;

use super::Field;
use super::tinymt::{Generators, LANES};
use super::wire::FULL_DENSITY;

/// The draws that are made at a time beyond one for each coefficient.
const SPARE_DRAWS: usize = 4;

/// Whether the key makes no difference, and so must be sent as zero (section 5.1.3).
pub(super) fn ignores_key(field: Field, density: u8) -> bool {
    field == Field::Gf2 && density == FULL_DENSITY
}

/// Makes coefficients. Senders count their keys up, so it draws for a run of keys at once.
pub(super) struct Coefficients {
    field: Field,
    /// The first key of the run, which is a multiple of `LANES`.
    first_key: u16,
    generators: Generators,
    /// The low byte of each output so far, which is all that the RFC uses.
    draws: Vec<[u8; LANES]>,
}

impl Coefficients {
    pub(super) fn new(field: Field) -> Self {
        Self { field, first_key: 0, generators: Generators::default(), draws: Vec::new() }
    }

    pub(super) fn memory(&self) -> usize {
        self.draws.capacity() * LANES
    }

    /// Writes a coefficient for each symbol of a window.
    pub(super) fn fill(&mut self, key: u16, density: u8, coefficients: &mut [u8]) {
        if ignores_key(self.field, density) {
            coefficients.fill(1);
            return;
        }
        let lane = usize::from(key) % LANES;
        if self.first_key != key - lane as u16 {
            self.first_key = key - lane as u16;
            self.draws.clear();
        }
        let has_two_draws = self.field == Field::Gf256 && density < FULL_DENSITY;
        let mut wanted = coefficients.len() * (1 + usize::from(has_two_draws)) + SPARE_DRAWS;
        // There is then room for the draws of any key, so an unlucky one allocates nothing.
        self.draws.reserve((wanted + wanted / 16 + 16).saturating_sub(self.draws.len()));
        loop {
            if self.draws.len() < wanted {
                draw(self.first_key, &mut self.generators, &mut self.draws, wanted);
            }
            if density == FULL_DENSITY && self.copy_unless_zero(lane, coefficients) {
                return;
            }
            let draws = self.draws.iter().map(|draws| draws[lane]);
            if from_draws(self.field, density, draws, coefficients).is_some() {
                return;
            }
            wanted = self.draws.len() + SPARE_DRAWS;
        }
    }

    /// At full density the coefficients are the draws, unless one of those is zero.
    fn copy_unless_zero(&self, lane: usize, coefficients: &mut [u8]) -> bool {
        for (coefficient, draws) in coefficients.iter_mut().zip(&self.draws) {
            *coefficient = draws[lane];
        }
        coefficients.iter().fold(true, |all, &coefficient| all & (coefficient != 0))
    }
}

/// Extends `draws` to `wanted` of them. With none so far, it seeds the generators.
#[multiversion(targets("x86_64+avx512f+avx512bw+avx512vl", "x86_64+avx2"))]
fn draw(first_key: u16, generators: &mut Generators, draws: &mut Vec<[u8; LANES]>, wanted: usize) {
    let done = draws.len();
    let mut running = if done == 0 { Generators::new(first_key.into()) } else { *generators };
    draws.resize(wanted, [0; LANES]);
    for bytes in &mut draws[done..] {
        for (byte, output) in bytes.iter_mut().zip(running.step()) {
            *byte = output as u8;
        }
    }
    *generators = running;
}

/// Figure 3. Returns `None` if the draws run out.
fn from_draws(
    field: Field,
    density: u8,
    mut draws: impl Iterator<Item = u8>,
    coefficients: &mut [u8],
) -> Option<()> {
    if density == FULL_DENSITY {
        for coefficient in coefficients {
            *coefficient = draws.find(|&draw| draw != 0)?;
        }
        return Some(());
    }
    for coefficient in coefficients {
        let is_nonzero = draws.next()? & 0xF <= density;
        *coefficient = match field {
            Field::Gf256 if is_nonzero => draws.find(|&draw| draw != 0)?,
            _ => is_nonzero.into(),
        };
    }
    Some(())
}
