//! The rules that an RFC adds to its code: for an object's blocks, its packets and its OTI.

pub(crate) mod attributes;
mod fields;
mod standard;

pub(crate) use attributes::{Attribute, Attributes};
pub(crate) use fields::{Division, Fields, partition};
pub(crate) use standard::StandardOti;
pub(super) use standard::{Format, block_limits, from_block_limits, pack, size_of_format, unpack};

use super::{BlockParams, Construction};
use crate::error::Result;

/// A scheme's rules for objects. The defaults are those of a scheme that has no RFC: every block
/// has the declared repair, and a packet has G symbols with consecutive ESIs.
pub(crate) trait ObjectRules: Sync {
    /// Refuses fields that the scheme's RFC does not allow.
    fn check(&self, _fields: &Fields) -> Result<()> {
        Ok(())
    }

    /// The repair symbols of a block of `k`, where one of `largest` has `declared`.
    fn block_repair(&self, _k: u32, _largest: u32, declared: u32) -> u32 {
        declared
    }

    /// The least that must be declared for a block of `largest`, so that one of `k` has `p`.
    fn declared_repair(&self, _k: u32, _largest: u32, p: u32) -> u32 {
        p
    }

    /// The symbols in a sender's last packet, when fewer than a `group` are `left`.
    fn symbols_in_last_packet(&self, _group: u32, left: u32) -> u32 {
        left
    }

    /// The symbols that a receiver expects in a packet that begins with ESI `first`, and whose
    /// length would hold `by_length` of them.
    fn symbols_received(
        &self,
        _params: &BlockParams,
        group: u32,
        _first: u32,
        _by_length: usize,
    ) -> Result<u32> {
        Ok(group)
    }

    /// The ESI of symbol `index` of a packet that begins with `first`.
    fn esi_in_packet<'a>(
        &self,
        _params: &BlockParams,
        first: u32,
        index: u32,
        _construction: &dyn Fn() -> &'a dyn Construction,
    ) -> u32 {
        first + index
    }

    /// The OTI's encodings, for a scheme that has a FEC Encoding ID.
    fn standard_oti(&self) -> Option<&dyn StandardOti> {
        None
    }
}

/// The rules of a scheme that has no RFC.
pub(super) struct OwnRules;

impl ObjectRules for OwnRules {}
