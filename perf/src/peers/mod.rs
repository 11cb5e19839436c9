//! Other libraries, each used as its documentation recommends for speed.

#[cfg(feature = "cu-fec")]
pub(crate) mod cu_fec;
pub(crate) mod flute;
#[cfg(feature = "isal")]
pub(crate) mod isal;
pub(crate) mod raptor;
pub(crate) mod raptorq;
pub(crate) mod reed_solomon;
pub(crate) mod window;

use std::rc::Rc;

use multiversion::multiversion;

use crate::Contender;
use crate::case::timed_repeatedly;
use crate::workload::Block;

/// Copies the source block: the limit for anything that reads it and writes as much.
pub(crate) fn memcpy(block: &Rc<Block>) -> (&'static str, Contender) {
    let (block, mut copy) = (block.clone(), vec![0; block.source().len()]);
    let contender = move |_| {
        let (time, ()) = timed_repeatedly(copy.len(), || {
            std::hint::black_box(&mut copy).copy_from_slice(block.next().source)
        });
        assert!(copy == block.source());
        time
    };
    ("memcpy", Box::new(contender))
}

/// Only reads the source block: the limit for any code.
pub(crate) fn read(block: &Rc<Block>) -> (&'static str, Contender) {
    let (block, expected) = (block.clone(), xor_of_words(block.source()));
    let contender = move |_| {
        let (time, sum) =
            timed_repeatedly(block.params.block_size(), || xor_of_words(block.next().source));
        assert_eq!(sum, expected);
        time
    };
    (READ, Box::new(contender))
}

pub(crate) const READ: &str = "read";

#[multiversion(targets("x86_64+avx512f", "x86_64+avx2"))]
pub(crate) fn xor_of_words(bytes: &[u8]) -> u64 {
    let mut sum = 0;
    for word in bytes.as_chunks().0 {
        sum ^= u64::from_ne_bytes(*word);
    }
    sum
}
