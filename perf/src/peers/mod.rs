//! Other libraries, each used as its documentation recommends for speed.

pub(crate) mod flute;
#[cfg(feature = "isal")]
pub(crate) mod isal;
pub(crate) mod raptorq;
pub(crate) mod reed_solomon;

use std::rc::Rc;

use crate::Contender;
use crate::case::timed_repeatedly;
use crate::workload::Block;

/// Copies the source block: the limit for anything that reads it and writes as much.
pub(crate) fn memcpy(block: &Rc<Block>) -> (&'static str, Contender) {
    let (block, mut copy) = (block.clone(), vec![0; block.source().len()]);
    let contender = move |_| {
        let (time, ()) = timed_repeatedly(copy.len(), || {
            std::hint::black_box(&mut copy).copy_from_slice(block.source())
        });
        assert!(copy == block.source());
        time
    };
    ("memcpy", Box::new(contender))
}
