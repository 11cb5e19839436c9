//! The crates `rusty_erasure` and `reed-solomon-simd`.

use std::rc::Rc;

use fecund::{BlockEncoder, BlockParams, Engine};
use reed_solomon_simd::{ReedSolomonDecoder, ReedSolomonEncoder};

use crate::Contender;
use crate::case::{timed, timed_repeatedly};
use crate::pool::Pool;
use crate::workload::Block;

/// K, P and T.
pub(crate) fn sizes(block: &Block) -> (usize, usize, usize) {
    (
        block.params.source_symbols() as usize,
        block.params.repair_symbols() as usize,
        block.params.symbol_size(),
    )
}

/// The identity over the block's own matrix, so that peers that take a matrix must give our bytes.
pub(crate) fn matrix(block: &Block) -> Vec<u8> {
    let (k, p, _) = sizes(block);
    let mut matrix = vec![0; (k + p) * k];
    let (identity, rows) = matrix.split_at_mut(k * k);
    identity.iter_mut().step_by(k + 1).for_each(|entry| *entry = 1);
    let params = BlockParams::new(block.params.code(), k as u32, p as u32, k).unwrap();
    BlockEncoder::new(&Engine::new(), &params).unwrap().encode(identity, k as u32, rows).unwrap();
    matrix
}

fn rusty_coder(block: &Block) -> rusty_erasure::Coder {
    let (k, p, _) = sizes(block);
    rusty_erasure::coder(rusty_erasure::Matrix::from_bytes(k + p, k, matrix(block)).unwrap())
        .unwrap()
}

pub(crate) fn rusty_encoder(block: &Rc<Block>) -> (&'static str, Contender) {
    let (block, (k, p, size)) = (block.clone(), sizes(block));
    let coder = rusty_coder(&block);
    let mut repair = vec![0; p * size];
    let contender = move |_| {
        repair.fill(0);
        let (mut source, mut outputs): (_, Vec<_>) =
            (Vec::with_capacity(k), repair.chunks_mut(size).collect());
        let (time, outcome) = timed_repeatedly(k * size, || {
            source.clear();
            source.extend(block.next().source.chunks(size));
            coder.encode(&source, &mut outputs)
        });
        assert!(outcome.is_ok() && repair == block.repair());
        time
    };
    ("rusty_erasure", Box::new(contender))
}

pub(crate) fn rusty_decoder(block: &Rc<Block>) -> (&'static str, Contender) {
    let (block, (k, p, size)) = (block.clone(), sizes(block));
    let coder = rusty_coder(&block);
    let mut holes = block.cold_outputs();
    let contender = move |seed| {
        let rebuilt = holes.next_mut();
        let missing = block.missing(p as u32, seed);
        let turn = block.next();
        let shards: Vec<_> = (0..(k + p) as u32)
            .map(|esi| (!missing.contains(&esi)).then(|| turn.symbol(esi)))
            .collect();
        let (wanted, mut outputs): (Vec<_>, Vec<_>) =
            (missing.iter().map(|&esi| esi as usize).collect(), rebuilt.chunks_mut(size).collect());
        let (time, outcome) = timed(|| coder.recover(&shards, &wanted, &mut outputs));
        assert!(
            outcome.is_ok()
                && rebuilt.chunks(size).eq(missing.iter().map(|&esi| block.symbol(esi)))
        );
        time
    };
    ("rusty_erasure", Box::new(contender))
}

/// Its code may be another than ours, so its decoder is what checks its repair symbols.
fn simd_repair(block: &Block) -> Vec<Vec<u8>> {
    let (k, p, size) = sizes(block);
    let repair = reed_solomon_simd::encode(k, p, block.source().chunks(size)).unwrap();
    let restored = reed_solomon_simd::decode(
        k,
        p,
        block.source().chunks(size).enumerate().skip(p),
        repair.iter().enumerate(),
    )
    .unwrap();
    assert!((0..p).all(|esi| restored[&esi] == block.symbol(esi as u32)));
    repair
}

pub(crate) fn simd_encoder(block: &Rc<Block>) -> (&'static str, Contender) {
    let (block, (k, p, size), expected) = (block.clone(), sizes(block), simd_repair(block));
    let mut encoder = ReedSolomonEncoder::new(k, p, size).unwrap();
    let contender = move |_| {
        let encoder = &mut encoder;
        let (time, result) = timed(|| {
            block
                .next()
                .source
                .chunks(size)
                .for_each(|symbol| encoder.add_original_shard(symbol).unwrap());
            { encoder }.encode().unwrap()
        });
        assert!(result.recovery_iter().eq(expected.iter().map(Vec::as_slice)));
        time
    };
    ("reed-solomon-simd", Box::new(contender))
}

pub(crate) fn simd_decoder(block: &Rc<Block>, lost: u32) -> (&'static str, Contender) {
    let (block, (k, p, size), repair) = (block.clone(), sizes(block), simd_repair(block));
    let repairs = Pool::new(&repair.concat(), block.warmth.copies(k * size));
    let mut decoder = ReedSolomonDecoder::new(k, p, size).unwrap();
    let contender = move |seed| {
        let missing = block.missing(lost, seed);
        let decoder = &mut decoder;
        let arrived: Vec<_> = (0..k as u32).filter(|esi| !missing.contains(esi)).collect();
        let turn = block.next();
        let repair = repairs.next();
        let (time, result) = timed(|| {
            for &esi in &arrived {
                decoder.add_original_shard(esi as usize, turn.symbol(esi)).unwrap()
            }
            repair
                .chunks(size)
                .take(lost as usize)
                .enumerate()
                .for_each(|(index, symbol)| decoder.add_recovery_shard(index, symbol).unwrap());
            { decoder }.decode().unwrap()
        });
        assert!(
            missing
                .iter()
                .all(|&esi| result.restored_original(esi as usize) == Some(block.symbol(esi)))
        );
        time
    };
    ("reed-solomon-simd", Box::new(contender))
}
