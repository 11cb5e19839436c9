//! The list of cases.

mod checking;
mod delivery;
mod ldpc;
mod objects;
mod raptor;
mod raptorq;
mod reed_solomon;
mod relay;
mod rtp;
mod scaling;
mod scattered;
mod serving;
mod sharing;
mod traffic;
mod window;

use crate::Case;

/// The symbol size of every case that does not name another.
const SYMBOL_SIZE: usize = 1408;

/// Every case. None is set up yet.
pub fn all_cases() -> Vec<Case> {
    [
        raptorq::cases(),
        raptor::cases(),
        objects::cases(),
        traffic::cases(),
        serving::cases(),
        sharing::cases(),
        relay::cases(),
        scattered::cases(),
        reed_solomon::cases(),
        ldpc::cases(),
        checking::cases(),
        window::cases(),
        rtp::cases(),
        scaling::cases(),
        delivery::cases(),
    ]
    .into_iter()
    .flatten()
    .collect()
}
