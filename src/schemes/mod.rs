//! The codes. Each describes its equations and its limits, and never touches symbol bytes.

mod advice;
mod code;
mod construction;
mod definition;
mod ffldgm;
mod fountain;
mod gldpc;
mod ldpc;
pub(crate) mod objects;
mod params;
mod parity;
mod raptor;
mod raptorq;
mod reed_solomon;
mod setting;
mod sldpc;
mod smpte;

use std::fmt;
use std::str::FromStr;

pub(crate) use advice::Advice;
pub use code::Code;
pub(crate) use construction::{AnySymbols, Construction, Intermediates};
pub(crate) use definition::{Definition, Facts};
pub(crate) use params::Shape;
pub use params::{BlockParams, Layer};
pub(crate) use parity::{Frontier, ParityCode};
pub(crate) use raptorq::CrateDefaults;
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

            pub(crate) fn advice(self) -> &'static dyn Advice {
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
    /// Raptor (RFC 5053).
    Raptor = raptor::Raptor,
    /// Reed-Solomon as Backblaze's library and the crate `reed-solomon-erasure` compute it.
    RsBackblaze = reed_solomon::ReedSolomon::Backblaze,
    /// Reed-Solomon with the matrix of ISA-L's `gf_gen_cauchy1_matrix`.
    RsIsal = reed_solomon::ReedSolomon::Isal,
    /// Reed-Solomon over GF(2^16) as the crate `reed-solomon-simd` 3 computes it. T must be even.
    RsLeopard = reed_solomon::Leopard,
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

/// Names are taken in any letter case, and with `_` for `-`.
pub(crate) fn is_spelling_of(name: &str, text: &str) -> bool {
    let plain = |byte: u8| if byte == b'_' { b'-' } else { byte.to_ascii_lowercase() };
    name.bytes().eq(text.bytes().map(plain))
}

impl FromStr for Scheme {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::find(|facts| is_spelling_of(facts.name, name)).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|scheme| scheme.name()).collect();
            Error::invalid("scheme", format!("{name:?} is not one of {}", names.join(", ")))
        })
    }
}

impl AsRef<str> for Scheme {
    fn as_ref(&self) -> &str {
        self.name()
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
