//! The equations on the intermediate symbols, for one layer (RFC 6330 section 5.3.3, RFC 5053
//! section 5.4.2) or several (ISO/IEC 23008-10 clause 8.3).

use std::ops::Range;

use fecund_kernels::{Bank, Slot};

use super::Parameters;
use crate::schemes::Layer;
use crate::solver::{Recurrence, System};

/// Rows in compressed form, each with the count of its leading LT symbols.
#[derive(Default)]
struct Rows {
    ends: Vec<(u32, u32)>,
    unknowns: Vec<u32>,
}

impl Rows {
    fn push(&mut self, unknowns: &[u32], peelable: usize) {
        self.unknowns.extend_from_slice(unknowns);
        self.ends.push((self.unknowns.len() as u32, peelable as u32));
    }

    fn iter(&self) -> impl Iterator<Item = (&[u32], usize)> {
        let mut start = 0;
        self.ends.iter().map(move |&(end, peelable)| {
            (
                &self.unknowns[std::mem::replace(&mut start, end as usize)..end as usize],
                peelable as usize,
            )
        })
    }

    fn bytes(&self) -> usize {
        8 * self.ends.capacity() + 4 * self.unknowns.capacity()
    }
}

/// One layer. The unknowns are the layers' intermediate symbols, one layer after another.
struct Level<P> {
    layer: Layer,
    parameters: P,
    first_unknown: u32,
    /// The sum of K' over the layers below.
    padded_below: u32,
    recurrence: Recurrence,
}

/// The sparse rows that every block of a size has, for each layer. Only solving needs them.
pub(super) struct FixedRows(Vec<LevelRows>);

struct LevelRows {
    /// The LDPC relations and the padding symbols, which all sum to zero.
    zero_rows: Rows,
    source_rows: Rows,
}

impl FixedRows {
    pub(super) fn bytes(&self) -> usize {
        self.0.iter().map(|level| level.zero_rows.bytes() + level.source_rows.bytes()).sum()
    }
}

impl<P: Parameters> Level<P> {
    fn unknowns(&self) -> Range<u32> {
        self.first_unknown..self.first_unknown + self.parameters.intermediate()
    }
}

pub(super) struct Equations<P> {
    levels: Vec<Level<P>>,
}

impl<P: Parameters> Equations<P> {
    pub(super) fn new(layers: &[Layer]) -> Self {
        let mut levels = Vec::new();
        let mut first_unknown = 0;
        let mut padded_below = 0;
        for layer in layers.iter().cloned() {
            let parameters = P::new(layer.source.len() as u32);
            let recurrence = Recurrence { first: first_unknown, ..parameters.recurrence() };
            levels.push(Level { layer, parameters, first_unknown, padded_below, recurrence });
            first_unknown += parameters.intermediate();
            padded_below += parameters.padded();
        }
        Self { levels }
    }

    pub(super) fn fixed_rows(&self) -> FixedRows {
        let of_level = |(index, level): (usize, &Level<P>)| {
            let mut zero_rows = Rows::default();
            let mut source_rows = Rows::default();
            for mut row in level.parameters.ldpc_rows() {
                for symbol in &mut row {
                    *symbol += level.first_unknown;
                }
                zero_rows.push(&row, row.len() - P::INACTIVE_IN_LDPC_ROW);
            }
            let mut row = Vec::new();
            for isi in 0..level.parameters.padded() {
                let peelable = self.row_of_isi(index, isi, &mut row);
                let is_source = (isi as usize) < level.layer.source.len();
                if is_source { &mut source_rows } else { &mut zero_rows }.push(&row, peelable);
            }
            source_rows.unknowns.shrink_to_fit();
            LevelRows { zero_rows, source_rows }
        };
        FixedRows(self.levels.iter().enumerate().map(of_level).collect())
    }

    pub(super) fn layers(&self) -> impl ExactSizeIterator<Item = &Layer> + DoubleEndedIterator {
        self.levels.iter().map(|level| &level.layer)
    }

    pub(super) fn source_symbols(&self) -> usize {
        self.levels.last().map_or(0, |level| level.layer.source.end as usize)
    }

    pub(super) fn intermediate_symbols(&self) -> u32 {
        self.levels.last().map_or(0, |level| level.unknowns().end)
    }

    /// Those of the precodes of all layers.
    pub(super) fn dense_rows(&self) -> usize {
        self.levels.iter().map(|level| level.recurrence.rows).sum()
    }

    pub(super) fn bytes(&self) -> usize {
        self.levels.iter().map(|level| size_of_val(level) + 2 * level.recurrence.taps.len()).sum()
    }

    /// The number of layers that a symbol draws on.
    pub(super) fn layers_of(&self, esi: u32) -> usize {
        1 + self.locate(esi).0
    }

    /// The layer and the ISI of a symbol (RFC 6330 section 5.3.1).
    fn locate(&self, esi: u32) -> (usize, u32) {
        for (index, Level { layer, parameters, .. }) in self.levels.iter().enumerate() {
            if layer.source.contains(&esi) {
                return (index, esi - layer.source.start);
            } else if layer.repair.contains(&esi) {
                return (index, parameters.padded() + (esi - layer.repair.start));
            }
        }
        unreachable!("ESIs are checked against the layers")
    }

    /// Each layer that a symbol of layer `index` draws on, with the ISI that it has there.
    #[inline]
    fn parts(&self, index: usize, isi: u32) -> impl Iterator<Item = (&Level<P>, u32)> {
        let padded_below = self.levels[index].padded_below;
        self.levels[..=index]
            .iter()
            .map(move |level| (level, isi + padded_below - level.padded_below))
    }

    /// Fills in `row`, LT symbols first, and returns how many of those there are.
    #[inline]
    fn row_of_isi(&self, index: usize, isi: u32, row: &mut Vec<u32>) -> usize {
        row.clear();
        let mut peelable = 0;
        for (Level { parameters, first_unknown, .. }, isi) in self.parts(index, isi) {
            let (peeled, inactive) = parameters.terms(isi);
            let lower_terms = row.len();
            row.extend(peeled.map(|symbol| first_unknown + symbol));
            let added = row.len() - lower_terms;
            if lower_terms > 0 {
                row[peelable..].rotate_right(added);
            }
            peelable += added;
            row.extend(inactive.map(|symbol| first_unknown + symbol));
        }
        peelable
    }

    #[inline]
    pub(super) fn row(&self, esi: u32, row: &mut Vec<u32>) -> usize {
        let (index, isi) = self.locate(esi);
        self.row_of_isi(index, isi, row)
    }

    /// The intermediate symbols that sum to a symbol, without a buffer.
    #[inline]
    pub(super) fn for_each_term(&self, esi: u32, mut term: impl FnMut(u32)) {
        let (index, isi) = self.locate(esi);
        for (Level { parameters, first_unknown, .. }, isi) in self.parts(index, isi) {
            let (peeled, inactive) = parameters.terms(isi);
            peeled.chain(inactive).for_each(|symbol| term(first_unknown + symbol));
        }
    }

    /// Enters the precode and the source symbols of the lowest `layers`. The `missing` ones are
    /// wanted, and those from `end` on are padding.
    pub(super) fn describe(
        &self,
        rows: &FixedRows,
        layers: usize,
        end: u32,
        missing: &[u32],
        system: &mut System,
    ) {
        let levels = &self.levels[..layers];
        let rows = &rows.0[..layers];
        system.reset(levels[layers - 1].unknowns().end as usize);
        // Repair symbols have about as many terms as the source symbols that they stand in for.
        let terms: usize = rows
            .iter()
            .map(|level| level.zero_rows.unknowns.len() + level.source_rows.unknowns.len())
            .sum();
        let in_sources: usize = rows.iter().map(|level| level.source_rows.unknowns.len()).sum();
        let wanted = in_sources as u64 * missing.len() as u64 / u64::from(end);
        system.reserve_terms(terms + terms / 32, (wanted + wanted / 32) as usize);
        let mut missing = missing.iter().peekable();
        for (level, LevelRows { zero_rows, source_rows }) in levels.iter().zip(rows) {
            system.inactivate(
                level.first_unknown + level.parameters.first_inactive()..level.unknowns().end,
            );
            system.push_recurrence(level.recurrence.clone());
            for (unknowns, peelable) in zero_rows.iter() {
                system.push_row(unknowns, peelable, &[]);
            }
            for (esi, (unknowns, peelable)) in level.layer.source.clone().zip(source_rows.iter()) {
                let slot = Slot::new(Bank::Source, esi);
                match missing.next_if_eq(&&esi) {
                    Some(_) => system.want_sum(unknowns, slot),
                    None if esi < end => system.push_row(unknowns, peelable, &[slot]),
                    None => system.push_row(unknowns, peelable, &[]),
                }
            }
        }
    }
}
