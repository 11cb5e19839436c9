//! The `raptor-code` crate. It has no plan to reuse, so it solves each block anew.

use std::rc::Rc;

use raptor_code::{SourceBlockDecoder, SourceBlockEncoder};

use crate::Contender;
use crate::case::timed;
use crate::workload::{Arrival, Block};

const NAME: &str = "raptor-code";

pub(crate) fn encoder(block: &Rc<Block>) -> (&'static str, Contender) {
    let (block, k) = (block.clone(), block.params.source_symbols());
    let contender = move |_| {
        let (time, repair) = timed(|| {
            let mut encoder = SourceBlockEncoder::new(block.next().source, k as usize).unwrap();
            Vec::from_iter((k..k + block.params.repair_symbols()).map(|esi| encoder.fountain(esi)))
        });
        assert!(repair.concat() == block.repair());
        time
    };
    (NAME, Box::new(contender))
}

/// It is given symbols only until it has enough.
pub(crate) fn decoder(block: &Rc<Block>, arrival: Arrival) -> (&'static str, Contender) {
    let block = block.clone();
    let contender = move |seed| {
        let esis = block.pattern(arrival, seed);
        let turn = block.next();
        let (time, decoded) = timed(|| {
            let mut decoder = SourceBlockDecoder::new(block.params.source_symbols() as usize);
            for (count, esi) in (1..).zip(esis) {
                decoder.push_encoding_symbol(turn.symbol(esi), esi);
                if count >= block.params.source_symbols() && decoder.fully_specified() {
                    break;
                }
            }
            decoder.decode(block.params.block_size())
        });
        assert!(decoded.is_none_or(|decoded| decoded == block.source()));
        time
    };
    (NAME, Box::new(contender))
}
