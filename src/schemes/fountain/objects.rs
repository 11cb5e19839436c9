//! The rules for objects that RFC 6330 (sections 3.3 and 4.4) takes over from RFC 5053 (sections
//! 3.2 and 5.3). The two differ only in the widths of the OTI's fields.

use crate::error::{Error, Result, check_length, check_range};
use crate::schemes::objects::{
    Attribute, Attributes, Division, Fields, Format, ObjectRules, StandardOti, attributes, pack,
    size_of_format, unpack,
};
use crate::schemes::{BlockParams, Code, Scheme, Setting};

/// The alignment that both RFCs recommend.
const USUAL_ALIGNMENT: usize = 4;

/// What a symbol of about `size` bytes is made a multiple of.
pub(crate) fn alignment(code: &Code, size: usize) -> usize {
    let usual = if size >= USUAL_ALIGNMENT { USUAL_ALIGNMENT } else { 1 };
    code.get(Setting::Alignment).map_or(usual, |alignment| alignment as usize)
}

/// Sets the usual alignment if the symbols and their sub-symbols allow it, or else none.
pub(crate) fn with_alignment(code: Code, symbol_size: usize) -> Result<Code> {
    if code.is_given(Setting::Alignment) {
        return Ok(code);
    }
    let fits = symbol_size.is_multiple_of(USUAL_ALIGNMENT)
        && code.value(Setting::SubBlocks) as usize <= symbol_size / USUAL_ALIGNMENT;
    code.with(Setting::Alignment, if fits { USUAL_ALIGNMENT as u32 } else { 1 })
}

/// The rules, with the widths of one RFC.
pub(crate) struct FountainRules {
    /// F, a reserved field, and T.
    pub(crate) common: Format<3>,
    /// Z, N and Al.
    pub(crate) scheme_specific: Format<3>,
}

impl ObjectRules for FountainRules {
    fn check(&self, Fields { code, symbol_size, .. }: &Fields) -> Result<()> {
        let alignment = code.get(Setting::Alignment).unwrap_or(1) as usize;
        if !symbol_size.is_multiple_of(alignment) {
            let problem =
                format!("is {alignment}, which does not divide the symbol size {symbol_size}");
            return Err(Error::invalid("alignment (Al)", problem));
        }
        let most = (symbol_size / alignment) as u64;
        check_range("sub-blocks (N)", code.value(Setting::SubBlocks), 1_u8, most)
    }

    /// A packet may hold any number of source symbols, or of repair symbols.
    fn symbols_received(
        &self,
        params: &BlockParams,
        _group: u32,
        first: u32,
        by_length: usize,
    ) -> Result<u32> {
        let count = by_length.clamp(1, 1 << 24) as u32;
        if first < params.source_symbols() {
            return Ok(count.min(params.source_symbols() - first));
        }
        params.check_repair(first, count.into()).map(|()| count)
    }

    fn standard_oti(&self) -> Option<&dyn StandardOti> {
        Some(self)
    }
}

impl FountainRules {
    fn write_scheme_specific(&self, fields: &Fields) -> Result<Vec<u8>> {
        let [sub_blocks, alignment] = [Setting::SubBlocks, Setting::Alignment]
            .map(|setting| fields.code.get(setting).unwrap_or(1).into());
        pack(self.scheme_specific, [fields.blocks().max(1), sub_blocks, alignment])
    }
}

impl StandardOti for FountainRules {
    fn size(&self) -> usize {
        size_of_format(self.common) + size_of_format(self.scheme_specific)
    }

    fn write(&self, fields: &Fields) -> Result<Vec<u8>> {
        let common = pack(self.common, [fields.length, 0, fields.symbol_size as u64])?;
        Ok([common, self.write_scheme_specific(fields)?].concat())
    }

    /// The OTI does not tell the amount of repair, which a receiver has no need of.
    fn read(&self, scheme: Scheme, bytes: &[u8]) -> Result<Fields> {
        check_length("OTI", bytes.len(), self.size())?;
        let (common, specific) = bytes.split_at(size_of_format(self.common));
        let [length, _, symbol_size] = unpack(self.common, common)?;
        let [blocks, sub_blocks, alignment] = unpack(self.scheme_specific, specific)?;
        let code = Code::new(scheme)
            .with(Setting::SubBlocks, sub_blocks as u32)?
            .with(Setting::Alignment, alignment as u32)?;
        let division = Division::Blocks(blocks as u32);
        Ok(Fields { code, length, symbol_size: symbol_size as usize, division, repair: 0 })
    }

    fn write_attributes(&self, fields: &Fields) -> Result<Vec<Attribute>> {
        Ok(vec![
            (attributes::LARGEST_BLOCK, fields.largest_block().to_string()),
            attributes::scheme_specific(&self.write_scheme_specific(fields)?),
        ])
    }

    fn read_attributes(&self, scheme: Scheme, attributes: &Attributes<'_, '_>) -> Result<Fields> {
        let [(_, length_bits), reserved, (_, size_bits)] = self.common;
        let common = pack(
            [(attributes::LENGTH, length_bits), reserved, (attributes::SYMBOL_SIZE, size_bits)],
            [attributes.length()?, 0, attributes.number(attributes::SYMBOL_SIZE)?],
        )?;
        self.read(scheme, &[common, attributes.scheme_specific()?].concat())
    }
}
