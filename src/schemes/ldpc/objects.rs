//! RFC 5170's rules for objects.

use crate::error::{Error, Result};
use crate::schemes::objects::{
    Attribute, Attributes, Division, Fields, Format, ObjectRules, StandardOti, attributes,
    block_limits, from_block_limits, pack, size_of_format, unpack,
};
use crate::schemes::{BlockParams, Code, Construction, Scheme, Setting};

/// Section 4.2.4.1.
const OTI: Format<7> = [
    ("transfer length (L)", 48),
    ("symbol size (E)", 16),
    ("N1m3", 3),
    ("G", 5),
    ("source symbols in a block (B)", 20),
    ("max_n", 20),
    ("PRNG seed", 32),
];

/// Section 4.2.4.2.
const SCHEME_SPECIFIC: Format<3> = [("PRNG seed", 32), ("N1m3", 3), ("G", 5)];

pub(super) struct Rfc5170;

impl ObjectRules for Rfc5170 {
    /// The repair of each block follows from B, so B has to be given.
    fn check(&self, fields: &Fields) -> Result<()> {
        match fields.division {
            Division::Largest(_) => Ok(()),
            Division::Blocks(_) => Err(Error::Unsupported {
                scheme: fields.code.scheme(),
                feature: "choice of the number of blocks",
            }),
        }
    }

    /// Section 5.5: n = floor(k · max_n / B).
    fn block_repair(&self, k: u32, largest: u32, declared: u32) -> u32 {
        (u64::from(k) * u64::from(declared) / u64::from(largest)) as u32
    }

    fn declared_repair(&self, k: u32, largest: u32, p: u32) -> u32 {
        (u64::from(p) * u64::from(largest)).div_ceil(k.into()) as u32
    }

    /// Section 5.6: a packet always has G symbols, and wraps round to the first of their kind.
    fn symbols_in_last_packet(&self, group: u32, _left: u32) -> u32 {
        group
    }

    fn esi_in_packet<'a>(
        &self,
        params: &BlockParams,
        first: u32,
        index: u32,
        construction: &dyn Fn() -> &'a dyn Construction,
    ) -> u32 {
        if first < params.source_symbols() {
            return (first + index) % params.source_symbols();
        }
        let construction = construction();
        construction.repair_at((construction.position_of(first) + index) % params.repair_symbols())
    }

    fn standard_oti(&self) -> Option<&dyn StandardOti> {
        Some(self)
    }
}

/// N1m3, G and the seed.
fn numbers_of(code: &Code) -> [u64; 3] {
    [code.value(Setting::N1) - 3, code.value(Setting::Group), code.value(Setting::MatrixSeed)]
        .map(u64::from)
}

fn code_of(scheme: Scheme, [n1m3, group, seed]: [u64; 3]) -> Result<Code> {
    let code =
        Code::new(scheme).with(Setting::N1, n1m3 as u32 + 3)?.with(Setting::Group, group as u32)?;
    code.with(Setting::MatrixSeed, seed as u32)
}

impl StandardOti for Rfc5170 {
    fn size(&self) -> usize {
        size_of_format(OTI)
    }

    fn write(&self, fields: &Fields) -> Result<Vec<u8>> {
        let [largest, max_n] = block_limits(fields)?;
        let [n1m3, group, seed] = numbers_of(&fields.code);
        pack(OTI, [fields.length, fields.symbol_size as u64, n1m3, group, largest, max_n, seed])
    }

    fn read(&self, scheme: Scheme, bytes: &[u8]) -> Result<Fields> {
        let [length, symbol_size, n1m3, group, largest, max_n, seed] = unpack(OTI, bytes)?;
        let code = code_of(scheme, [n1m3, group, seed])?;
        from_block_limits(code, length, symbol_size, [largest, max_n])
    }

    fn write_attributes(&self, fields: &Fields) -> Result<Vec<Attribute>> {
        let [n1m3, group, seed] = numbers_of(&fields.code);
        let mut own = attributes::of_block_limits(fields, attributes::RFC_5170_LENGTH)?;
        own.push(attributes::scheme_specific(&pack(SCHEME_SPECIFIC, [seed, n1m3, group])?));
        Ok(own)
    }

    fn read_attributes(&self, scheme: Scheme, attributes: &Attributes<'_, '_>) -> Result<Fields> {
        let [seed, n1m3, group] = unpack(SCHEME_SPECIFIC, &attributes.scheme_specific()?)?;
        attributes.with_block_limits(code_of(scheme, [n1m3, group, seed])?)
    }
}
