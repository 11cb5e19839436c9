//! Intel's ISA-L, which picks its own best kernel.

use std::ffi::c_int;
use std::rc::Rc;

use super::reed_solomon::{matrix, sizes};
use crate::Contender;
use crate::case::{timed, timed_repeatedly};
use crate::workload::Block;

#[link(name = "isal")]
unsafe extern "C" {
    fn ec_init_tables(k: c_int, rows: c_int, matrix: *const u8, tables: *mut u8);
    fn ec_encode_data(
        len: c_int,
        k: c_int,
        rows: c_int,
        tables: *const u8,
        sources: *const *const u8,
        outputs: *const *mut u8,
    );
    fn gf_invert_matrix(matrix: *mut u8, inverse: *mut u8, size: c_int) -> c_int;
}

/// A matrix in the expanded form that ISA-L multiplies by.
struct Tables {
    columns: usize,
    rows: usize,
    bytes: Vec<u8>,
}

impl Tables {
    fn new(matrix: &[u8], columns: usize) -> Self {
        let rows = matrix.len() / columns;
        let mut bytes = vec![0; 32 * matrix.len()];
        assert!(rows <= 255 && columns <= 255);
        // SAFETY: the matrix has `rows × columns` entries, and there are 32 bytes for each.
        unsafe {
            ec_init_tables(columns as c_int, rows as c_int, matrix.as_ptr(), bytes.as_mut_ptr())
        };
        Self { columns, rows, bytes }
    }

    /// `output` gets one symbol for each row.
    fn multiply(&self, sources: &[&[u8]], output: &mut [u8]) {
        let size = output.len() / self.rows;
        assert!(sources.len() == self.columns && sources.iter().all(|source| source.len() == size));
        let mut inputs = [std::ptr::null(); 255];
        let mut outputs = [std::ptr::null_mut(); 255];
        inputs.iter_mut().zip(sources).for_each(|(pointer, source)| *pointer = source.as_ptr());
        outputs
            .iter_mut()
            .zip(output.chunks_exact_mut(size))
            .for_each(|(pointer, symbol)| *pointer = symbol.as_mut_ptr());
        let len = size.try_into().unwrap();
        let columns = self.columns as c_int;
        let rows = self.rows as c_int;
        // SAFETY: the tables are of this shape, and every pointer in use has `size` bytes.
        unsafe {
            ec_encode_data(
                len,
                columns,
                rows,
                self.bytes.as_ptr(),
                inputs.as_ptr(),
                outputs.as_ptr(),
            )
        }
    }
}

fn invert(mut matrix: Vec<u8>, size: usize) -> Vec<u8> {
    let mut inverse = vec![0; matrix.len()];
    assert_eq!(matrix.len(), size * size);
    // SAFETY: both matrices have `size × size` entries.
    let status =
        unsafe { gf_invert_matrix(matrix.as_mut_ptr(), inverse.as_mut_ptr(), size as c_int) };
    assert_eq!(status, 0);
    inverse
}

pub(crate) fn encoder(block: &Rc<Block>) -> (&'static str, Contender) {
    let (block, (k, p, size)) = (block.clone(), sizes(block));
    let tables = Tables::new(&matrix(&block)[k * k..], k);
    let mut repair = vec![0; p * size];
    let contender = move |_| {
        repair.fill(0);
        let mut sources = Vec::with_capacity(k);
        let (time, ()) = timed_repeatedly(k * size, || {
            sources.clear();
            sources.extend(block.next().source.chunks(size));
            tables.multiply(&sources, &mut repair)
        });
        assert!(repair == block.repair());
        time
    };
    ("isa-l", Box::new(contender))
}

/// As in ISA-L's own example: invert the rows that arrived, and apply those of the lost symbols.
pub(crate) fn decoder(block: &Rc<Block>) -> (&'static str, Contender) {
    let (block, (k, p, size)) = (block.clone(), sizes(block));
    let matrix = matrix(&block);
    let mut holes = block.cold_outputs();
    let contender = move |seed| {
        let rebuilt = holes.next_mut();
        let missing = block.missing(p as u32, seed);
        let turn = block.next();
        let arrived: Vec<_> = (0..(k + p) as u32).filter(|esi| !missing.contains(esi)).collect();
        let sources: Vec<_> = arrived.iter().map(|&esi| turn.symbol(esi)).collect();
        let rows = |matrix: &[u8], esis: &[u32]| {
            esis.iter().map(|&esi| &matrix[esi as usize * k..][..k]).collect::<Vec<_>>().concat()
        };
        let (time, ()) = timed(|| {
            Tables::new(&rows(&invert(rows(&matrix, &arrived), k), &missing), k)
                .multiply(&sources, rebuilt)
        });
        assert!(rebuilt.chunks(size).eq(missing.iter().map(|&esi| block.symbol(esi))));
        time
    };
    ("isa-l", Box::new(contender))
}

/// The same for a receiver, which first copies the symbols that came into its own block.
pub(crate) fn copying_decoder(block: &Rc<Block>) -> (&'static str, Contender) {
    let (block, (k, p, size)) = (block.clone(), sizes(block));
    let matrix = matrix(&block);
    let mut symbols = vec![0; (k + p) * size];
    let contender = move |seed| {
        let missing = block.missing(p as u32, seed);
        let turn = block.next();
        let arrived: Vec<_> = (0..(k + p) as u32).filter(|esi| !missing.contains(esi)).collect();
        let rows = |matrix: &[u8], esis: &[u32]| {
            esis.iter().map(|&esi| &matrix[esi as usize * k..][..k]).collect::<Vec<_>>().concat()
        };
        let (copies, rebuilt) = symbols.split_at_mut(k * size);
        let (time, ()) = timed(|| {
            for (copy, &esi) in copies.chunks_mut(size).zip(&arrived) {
                copy.copy_from_slice(turn.symbol(esi));
            }
            Tables::new(&rows(&invert(rows(&matrix, &arrived), k), &missing), k)
                .multiply(&Vec::from_iter(copies.chunks(size)), rebuilt)
        });
        assert!(rebuilt.chunks(size).eq(missing.iter().map(|&esi| block.symbol(esi))));
        time
    };
    ("isa-l", Box::new(contender))
}
