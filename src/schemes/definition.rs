//! What a code is: its names, its limits and its equations. Both ends of a link must agree on all
//! of this, so none of it may ever change.

use std::sync::Arc;

use super::objects::{ObjectRules, OwnRules};
use super::{BlockParams, Code, Construction, Setting, SettingRange, Shape};
use crate::error::{Error, Result, check_range};

/// What is constant about a scheme.
pub(crate) struct Facts {
    pub(crate) name: &'static str,
    /// The scheme's number in [`Oti::to_bytes`](crate::Oti::to_bytes). Never reused.
    pub(crate) number: u8,
    pub(crate) encoding_id: Option<u8>,
    pub(crate) code_point: Option<u8>,
    pub(crate) max_source_symbols: u32,
    pub(crate) max_symbol_size: u32,
    /// What a symbol's size is a multiple of.
    pub(crate) symbol_unit: usize,
    pub(crate) max_blocks: u32,
    /// The widths of the payload ID's two fields.
    pub(crate) block_bits: u32,
    pub(crate) esi_bits: u32,
    pub(crate) objects: &'static dyn ObjectRules,
    /// Whether it has a sparse parity-check matrix, and so an iterative decoder.
    pub(crate) is_sparse: bool,
    pub(super) is_rateless: bool,
    pub(crate) settings: &'static [SettingRange],
}

impl Facts {
    /// What holds for a scheme that no RFC gives wire formats for.
    pub(super) const USUAL: Self = Self {
        name: "",
        number: 0,
        encoding_id: None,
        code_point: None,
        max_source_symbols: 0,
        max_symbol_size: 65_535,
        symbol_unit: 1,
        max_blocks: 1 << 12,
        block_bits: 12,
        esi_bits: 20,
        objects: &OwnRules,
        is_sparse: false,
        is_rateless: false,
        settings: &[],
    };

    pub(crate) fn check_symbol_size(&self, field: &'static str, size: usize) -> Result<()> {
        let name = self.name;
        let unit = self.symbol_unit;
        check_range(field, size as u64, unit as u64, self.max_symbol_size)?;
        if !size.is_multiple_of(unit) {
            return Err(Error::invalid(
                field,
                format!("is {size}, but {name} needs a multiple of {unit}"),
            ));
        }
        Ok(())
    }
}

/// The code of a scheme. `k` and `p` count source and repair symbols.
pub(crate) trait Definition: Sync {
    fn facts(&self) -> &'static Facts;

    /// Checks a block's parameters, without allocating in proportion to them.
    fn shape(&self, code: &Code, k: u32, p: u32) -> Result<Shape>;

    /// The size that a block of `k` is padded to, if that alone decides its code. All blocks of
    /// one such size then share a construction, whatever their settings.
    fn padded_size(&self, _k: u32) -> Option<u32> {
        None
    }

    /// A block whose construction this one's is derived from, and which is cached by itself.
    fn parent(&self, _params: &BlockParams) -> Option<BlockParams> {
        None
    }

    fn build(
        &self,
        params: &BlockParams,
        parent: Option<&dyn Construction>,
    ) -> Arc<dyn Construction>;

    /// The most repair symbols that a block can be given while its first `p` stay the same.
    fn widest_repair(&self, _code: &Code, _k: u32, p: u32) -> u32 {
        p
    }

    /// For a code in which [any K symbols give any other](super::AnySymbols), the most symbols of one
    /// kind that a block can have beside `count` of the other kind.
    fn most_shards_beside(&self, _count: u32) -> Option<u32> {
        None
    }

    /// The block size, if the settings fix it. An object's last block may still be shorter.
    fn fixed_source_symbols(&self, code: &Code) -> Option<u32> {
        code.is_given(Setting::Layers).then(|| code.list(Setting::Layers).iter().sum())
    }
}
