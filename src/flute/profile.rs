//! The two dialects that a sender speaks. A receiver takes both.

/// The dialect of FLUTE that a sender speaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Profile {
    /// RFC 6726: FLUTE version 2, with a TSI and TOIs of 32 bits.
    #[default]
    Rfc6726,
    /// For 3GPP's MBMS receivers (TS 26.346): FLUTE version 1, a TSI and TOIs of 16 bits, and the
    /// FDT schema of 2005. A file's OTI is in the FDT alone, unless the file is compressed.
    /// Raptor's sub-blocks stay under 256 KB.
    ThreeGpp,
}

impl Profile {
    /// The highest TSI and the highest TOI.
    pub(super) fn highest_id(self) -> u32 {
        match self {
            Self::Rfc6726 => u32::MAX,
            Self::ThreeGpp => u16::MAX.into(),
        }
    }

    pub(super) fn flute_version(self) -> u32 {
        match self {
            Self::Rfc6726 => 2,
            Self::ThreeGpp => 1,
        }
    }

    pub(super) fn namespace(self) -> &'static str {
        match self {
            Self::Rfc6726 => "urn:ietf:params:xml:ns:fdt",
            Self::ThreeGpp => "urn:IETF:metadata:2005:FLUTE:FDT",
        }
    }
}
