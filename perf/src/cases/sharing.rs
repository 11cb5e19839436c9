//! What it costs to share an engine: among runs of ESIs, and among threads.

use std::sync::Barrier;
use std::time::Duration;

use fecund::{BlockEncoder, BlockParams, Engine, Scheme};

use super::SYMBOL_SIZE;
use super::raptorq::{SIZES, block};
use crate::case::{timed, timed_repeatedly};
use crate::pool::Warmth;
use crate::workload::{Block, random_bytes};
use crate::{Case, Contender, Field};

/// The bytes that each thread encodes in a run, which outlasts starting it.
const THREAD_RUN: usize = 32 << 20;

/// Each block gets repair symbols that were never asked for before.
fn new_esis(engine: &Engine, k: u32) -> Field {
    let count = k.div_ceil(10);
    let block = block(k, k.div_ceil(10), SYMBOL_SIZE, Warmth::Cold);
    let bytes = block.source().len();
    let peers = vec![("fecund-same-esis", block.encoder(engine))];
    let [encoder, mut judge] = [(); 2].map(|()| BlockEncoder::new(engine, &block.params).unwrap());
    judge.load(block.source()).unwrap();
    let mut repair = block.repair().to_vec();
    let mut first = k;
    let ours = move |_| {
        let (time, outcome) = timed_repeatedly(bytes, || {
            first = if first + 2 * count < 1 << 24 { first + count } else { k + 1 };
            encoder.encode(block.next().source, first, &mut repair)
        });
        let mut expected = [0; SYMBOL_SIZE];
        for (esi, symbol) in
            (first..).zip(repair.chunks(SYMBOL_SIZE)).step_by(1 + count as usize / 4)
        {
            assert!(
                outcome.is_ok() && judge.symbol(esi, &mut expected).is_ok() && symbol == expected
            );
        }
        time
    };
    Field { bytes: bytes as u64, ours: Box::new(ours), peers }
}

/// Runs `work` on two threads at once. Each returns its own time, and the longer counts.
pub(super) fn on_two_threads<T: Send>(
    states: &mut [T; 2],
    work: impl Fn(&mut T, &Barrier) -> Duration + Sync,
) -> Duration {
    let [own, other] = states;
    let barrier = Barrier::new(2);
    std::thread::scope(|scope| {
        let other = scope.spawn(|| work(other, &barrier));
        work(own, &barrier).max(other.join().unwrap())
    })
}

/// Two threads encode small blocks. These are warm, so that nothing hides contention.
fn two_encoders(engines: [Engine; 2], params: &BlockParams) -> Contender {
    let k = params.source_symbols();
    let expected = Block::new(params.clone(), Warmth::Warm);
    let source = expected.source().to_vec();
    let expected = expected.repair().to_vec();
    let mut encoders = engines.map(|engine| BlockEncoder::new(&engine, params).unwrap());
    Box::new(move |_| {
        on_two_threads(&mut encoders, |encoder, start| {
            // The margins keep the two threads' outputs out of one cache line.
            let mut buffer = random_bytes(expected.len() + 512);
            let repair = &mut buffer[256..][..expected.len()];
            start.wait();
            let (time, outcome) = timed(|| {
                (0..THREAD_RUN / source.len()).try_for_each(|_| encoder.encode(&source, k, repair))
            });
            assert!(outcome.is_ok() && *repair == expected);
            time
        })
    })
}

fn one_engine(engine: &Engine, params: BlockParams) -> Field {
    let new_engine = || Engine::new().with_kernel(engine.kernel());
    Field {
        bytes: (2 * (THREAD_RUN / params.block_size() * params.block_size())) as u64,
        ours: two_encoders([engine.clone(), engine.clone()], &params),
        peers: vec![("fecund-engine-each", two_encoders([new_engine(), new_engine()], &params))],
    }
}

pub(super) fn cases() -> Vec<Case> {
    let esis = SIZES
        .map(|k| Case::new(format!("traffic/new-esis/{k}"), move |engine| new_esis(engine, k)));
    let threads = [(4, 2, 256), (10, 2, SYMBOL_SIZE)].map(|(k, p, size)| {
        Case::new(format!("traffic/one-engine/{k}+{p}x{size}"), move |engine| {
            one_engine(engine, BlockParams::new(Scheme::RsCauchy, k, p, size).unwrap())
        })
    });
    esis.into_iter().chain(threads).collect()
}
