//! The encoder and the decoder of one source block.

mod aligned;
mod attempt;
mod checking;
mod decoder;
mod encoder;
mod loaded;
mod overlap;
mod parts;
mod peeling;
mod recovery;
mod relay;
mod scattered;
mod schedule;
mod store;
mod sum;
mod thinning;

pub(crate) use aligned::Aligned;
pub(crate) use checking::{not_checking, too_late_to_check};
pub use decoder::BlockDecoder;
pub use encoder::BlockEncoder;
pub(crate) use encoder::Job;
pub(crate) use loaded::Loaded;
pub(crate) use overlap::Overlap;
pub(crate) use recovery::Recovery;
pub(crate) use store::{Lent, most_memory};
pub(crate) use sum::Pipeline;

use crate::error::{Error, Result};
use crate::schemes::BlockParams;

/// What became of a symbol or a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Intake {
    /// It was new, and its block is not complete yet.
    Accepted,
    /// The decoder had it already.
    Duplicate,
    /// It completed its block. Of an object, other blocks may still be incomplete: ask
    /// [`ObjectDecoder::is_complete`](crate::ObjectDecoder::is_complete).
    Complete,
    /// Its block was complete before it came.
    Unneeded,
}

/// How a decoder recovers missing symbols.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Decoding {
    /// Succeeds exactly when the symbols determine the block.
    #[default]
    MaximumLikelihood,
    /// Only solves one check after another. It takes linear time whatever arrives, and needs more
    /// symbols. RaptorQ and Reed-Solomon have no such decoder.
    Iterative,
}

impl Decoding {
    pub(crate) fn check(self, params: &BlockParams) -> Result<()> {
        let scheme = params.code().scheme();
        match self {
            Self::Iterative if !scheme.facts().is_sparse => {
                Err(Error::Unsupported { scheme, feature: "iterative decoder" })
            }
            _ => Ok(()),
        }
    }
}
