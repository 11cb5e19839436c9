//! A file from a FLUTE sender to a receiver, in memory.

use std::io::Cursor;
use std::rc::Rc;

use fecund::flute::{Limits, Receiver, Sender};
use fecund::{Engine, Oti, Repair, Scheme};

use crate::case::timed;
use crate::workload::random_bytes;
use crate::{Case, Field, peers};

const LENGTH: usize = 32 << 20;
const LOSS: f64 = 0.05;

/// T, K and the repair symbols of a block.
const SHAPE: [u16; 3] = [1408, 1000, 100];

fn transfer(engine: &Engine) -> Field {
    let data = Rc::new(random_bytes(LENGTH));
    let engine = engine.clone();
    let peers = vec![peers::flute::transfer(&data, SHAPE, LOSS)];
    let ours = move |seed| {
        let [size, k, repair] = SHAPE;
        let mut random = fastrand::Rng::with_seed(seed);
        let (time, received) = timed(|| {
            let choices = Oti::builder(Scheme::RaptorQ, 0)
                .symbol_size(size.into())
                .block_symbols(k.into())
                .repair(Repair::Symbols(repair.into()));
            let mut sender = Sender::new(&engine, 0);
            let mut receiver =
                Receiver::new(&engine, Limits::default(), || Ok(Cursor::new(Vec::new())));
            sender.add("data", Cursor::new(&data[..]), choices).unwrap();
            sender
                .send_round(|datagram| {
                    if random.f64() < LOSS {
                        Ok(())
                    } else {
                        receiver.push(datagram).map_err(std::io::Error::other)
                    }
                })
                .unwrap();
            receiver.next_delivery().unwrap().contents.unwrap().into_inner()
        });
        assert!(received == *data);
        time
    };
    Field { bytes: LENGTH as u64, ours: Box::new(ours), peers }
}

pub(super) fn cases() -> Vec<Case> {
    vec![Case::new("flute/transfer-5/1000".into(), transfer)]
}
