//! The codes. Each describes its equations and its limits, and never touches symbol bytes.

mod code;
mod construction;
mod ffldgm;
mod gldpc;
mod ldpc;
mod params;
mod parity;
pub(crate) mod raptorq;
mod reed_solomon;
mod setting;
mod sldpc;
mod smpte;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

pub use code::Code;
pub(crate) use construction::{Construction, Intermediates};
pub(crate) use params::Shape;
pub use params::{BlockParams, Layer};
pub(crate) use parity::{Frontier, ParityCode};
pub use setting::Setting;
pub(crate) use setting::SettingRange;

use crate::error::{Error, Result};

macro_rules! schemes {
    ($($(#[$doc:meta])* $variant:ident = $definition:expr,)*) => {
        /// An erasure code.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Scheme {
            $($(#[$doc])* $variant,)*
        }

        impl Scheme {
            /// Every scheme.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            pub(crate) fn definition(self) -> &'static dyn Definition {
                match self {
                    $(Self::$variant => &$definition,)*
                }
            }
        }
    };
}

schemes! {
    /// RaptorQ (RFC 6330).
    RaptorQ = raptorq::Plain,
    /// LDPC-Staircase (RFC 5170).
    LdpcStaircase = ldpc::Ldpc { is_triangle: false },
    /// LDPC-Triangle (RFC 5170).
    LdpcTriangle = ldpc::Ldpc { is_triangle: true },
    /// GLDPC: an RFC 5170 code with extra Reed-Solomon symbols on each check.
    Gldpc = gldpc::Gldpc,
    /// Reed-Solomon with a Cauchy matrix (ISO/IEC 23008-10 clause 6).
    RsCauchy = reed_solomon::ReedSolomon::Cauchy,
    /// Reed-Solomon over GF(256) as OpenFEC computes it (RFC 5510).
    RsVandermonde = reed_solomon::ReedSolomon::Vandermonde,
    /// Structured LDPC (ISO/IEC 23008-10 clause 7).
    SLdpc = sldpc::StructuredLdpc,
    /// Layer-aware RaptorQ (ISO/IEC 23008-10 clause 8.3).
    RaptorQLa = raptorq::Layered,
    /// FireFort-LDGM (ISO/IEC 23008-10 clause 9).
    FfLdgm = ffldgm::FireFort,
    /// Row and column parity (SMPTE 2022-1).
    Smpte2022 = smpte::RowsAndColumns,
}

/// What is constant about a scheme.
pub(crate) struct Facts {
    pub(crate) name: &'static str,
    /// The scheme's number in [`Oti::to_bytes`](crate::Oti::to_bytes). Never reused.
    pub(crate) number: u8,
    pub(crate) encoding_id: Option<u8>,
    pub(crate) code_point: Option<u8>,
    pub(crate) max_source_symbols: u32,
    pub(crate) max_symbol_size: u32,
    pub(crate) max_blocks: u32,
    /// The widths of the payload ID's two fields.
    pub(crate) block_bits: u32,
    pub(crate) esi_bits: u32,
    /// Whether a smaller block leaves room for more repair symbols in earnest.
    pub(crate) shrinks_for_repair: bool,
    /// Whether objects follow RFC 5170: repair by the n-algorithm, and groups that wrap round.
    pub(crate) scales_repair: bool,
    /// Whether a packet may hold any number of symbols with consecutive ESIs.
    pub(crate) free_groups: bool,
    /// Whether it has a sparse parity-check matrix, and so an iterative decoder.
    pub(crate) is_sparse: bool,
    is_rateless: bool,
    pub(crate) settings: &'static [SettingRange],
}

impl Facts {
    /// What holds for a scheme that no RFC gives wire formats for.
    const USUAL: Self = Self {
        name: "",
        number: 0,
        encoding_id: None,
        code_point: None,
        max_source_symbols: 0,
        max_symbol_size: 65_535,
        max_blocks: 1 << 12,
        block_bits: 12,
        esi_bits: 20,
        shrinks_for_repair: false,
        scales_repair: false,
        free_groups: false,
        is_sparse: false,
        is_rateless: false,
        settings: &[],
    };
}

/// A scheme, as the rest of the library sees it. `k` and `p` count source and repair symbols.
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

    /// An upper estimate of the chance that `received` random symbols, at least `k`, fall short.
    fn failure(&self, code: &Code, k: u32, p: u32, received: u32) -> f64;

    /// The most repair symbols that a block can be given while its first `p` stay the same.
    fn widest_repair(&self, _code: &Code, _k: u32, p: u32) -> u32 {
        p
    }

    /// The least count of at least `p` repair symbols for which the code exists.
    fn usable_repair(&self, _code: &Code, _k: u32, p: u32) -> u32 {
        p
    }

    /// The block size that a sender starts from.
    fn usual_source_symbols(&self, _code: &Code) -> u32 {
        self.facts().max_source_symbols.min(4096)
    }

    /// A sender that has a failure rate to meet adds repair symbols this many at a time.
    fn repair_step(&self, _k: u32) -> u32 {
        1
    }

    /// The repair symbols of a block, if the settings imply a number.
    fn usual_repair(&self, _code: &Code) -> Option<u32> {
        None
    }

    /// The block size, if the settings fix it. An object's last block may still be shorter.
    fn fixed_source_symbols(&self, code: &Code) -> Option<u32> {
        code.is_given(Setting::Layers).then(|| code.list(Setting::Layers).iter().sum())
    }

    /// The symbols to put in each packet of an object, where the scheme recommends a number.
    fn usual_group(&self, _length: u64, _packet_size: usize) -> Option<u32> {
        None
    }

    /// What a symbol size of about `size`, derived from a packet size, is made a multiple of.
    fn symbol_size_unit(&self, _code: &Code, _size: usize) -> usize {
        1
    }

    /// Values for unset settings to try in turn, when a failure rate must be met.
    fn strengthenings(&self, code: &Code) -> Vec<Code> {
        vec![code.clone()]
    }
}

impl Scheme {
    pub(crate) fn facts(self) -> &'static Facts {
        self.definition().facts()
    }

    /// The name that the command line uses, and that [`str::parse`] takes.
    pub fn name(self) -> &'static str {
        self.facts().name
    }

    /// The IETF FEC Encoding ID, if the scheme has one.
    pub fn encoding_id(self) -> Option<u8> {
        self.facts().encoding_id
    }

    /// The ISO/IEC 23008-10 code point, if the scheme has one.
    pub fn code_point(self) -> Option<u8> {
        self.facts().code_point
    }

    /// The scheme with this IETF FEC Encoding ID.
    pub fn from_encoding_id(id: u8) -> Result<Self> {
        Self::find(|facts| facts.encoding_id == Some(id)).ok_or_else(|| {
            Error::invalid("FEC Encoding ID", format!("{id} is not one that is implemented"))
        })
    }

    /// The scheme with this ISO/IEC 23008-10 code point.
    pub fn from_code_point(code_point: u8) -> Result<Self> {
        Self::find(|facts| facts.code_point == Some(code_point)).ok_or_else(|| {
            Error::invalid("code point", format!("{code_point} is reserved; the codes are 1 to 6"))
        })
    }

    pub(crate) fn find(matches: impl Fn(&Facts) -> bool) -> Option<Self> {
        Self::ALL.iter().copied().find(|scheme| matches(scheme.facts()))
    }

    /// The most source symbols in a block. Settings and repair symbols may lower it.
    pub fn max_source_symbols(self) -> u32 {
        self.facts().max_source_symbols
    }

    /// The largest symbol, in bytes.
    pub fn max_symbol_size(self) -> usize {
        self.facts().max_symbol_size as usize
    }

    /// The most blocks in an object.
    pub fn max_blocks(self) -> u32 {
        self.facts().max_blocks
    }

    /// Whether a block takes any repair ESI, however many repair symbols were declared.
    pub fn is_rateless(self) -> bool {
        self.facts().is_rateless
    }

    /// The settings that the scheme takes.
    pub fn settings(self) -> impl Iterator<Item = Setting> {
        self.facts().settings.iter().map(|range| range.setting)
    }
}

impl FromStr for Scheme {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::find(|facts| facts.name.eq_ignore_ascii_case(name)).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|scheme| scheme.name()).collect();
            Error::invalid("scheme", format!("{name:?} is not one of {}", names.join(", ")))
        })
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
