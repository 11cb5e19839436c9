//! The names of all schemes' settings.

use std::fmt;
use std::str::FromStr;

use super::Scheme;
use crate::error::{Error, Result};

/// Lists the settings: variant, number in a stored OTI (never reused), name and description.
macro_rules! settings {
    ($($variant:ident, $number:literal, $name:literal, $description:literal;)*) => {
        /// A parameter of some schemes, for [`Code::with`](crate::Code::with).
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum Setting {
            $(#[doc = $description] $variant = $number,)*
        }

        impl Setting {
            /// Every setting of every scheme.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The name of its command-line flag, which [`str::parse`] takes.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// What it sets, in a sentence or two.
            pub fn description(self) -> &'static str {
                match self {
                    $(Self::$variant => $description,)*
                }
            }
        }
    };
}

settings! {
    Group, 1, "group", "Symbols in each packet, G. Default: 1, or for LDPC and Raptor by object size if no symbol size is given.";
    SubBlocks, 2, "sub-blocks", "Sub-blocks in each block, N. Default: 1.";
    Alignment, 3, "alignment", "What the sizes of symbols and sub-symbols are a multiple of. Default: 4 if that fits, else 1.";
    Layers, 4, "layers", "Source symbols in each layer, the base layer first.";
    N1, 5, "n1", "Entries in each source column of the matrix, N1. Default: 3 (5 for GLDPC), or 7 where the repair is chosen for an expected loss.";
    MatrixSeed, 6, "matrix-seed", "The seed of the matrix, from 1 to 2^31 - 2. Default: 1.";
    BaseRepair, 7, "base-repair", "Repair symbols of the base code, M; the rest are extra symbols. Default: K or 2 × N1, whichever is more, but no more than all the repair. With a distribution, as many as make it come to all the repair.";
    Triangle, 8, "triangle", "Use LDPC-Triangle as the base code, in place of LDPC-Staircase.";
    Regular, 9, "regular", "Give each check in turn one more extra symbol, in place of the uniform distribution.";
    Distribution, 10, "distribution", "Whole numbers in proportion to how many checks have 0, 1, 2, … extra symbols.";
    N2, 11, "n2", "Entries in each heavy column, N2. Default: 7.";
    HeavyShare, 12, "heavy-share", "How many of every 255 columns have N2 entries in place of N1. Default: 48.";
    Division, 13, "division", "Parts of each symbol that are coded as symbols of their own, D. Default: 1.";
    FieldEntries, 14, "field-entries", "Entries of each column that get a random GF(256) coefficient. Default: 0.";
    GirthLevel, 15, "girth-level", "From 0 to 3. At level L, the matrix avoids cycles shorter than 2L + 2. Default: 2.";
    RateAdaptive, 16, "rate-adaptive", "Derive the matrix from a mother matrix that all block sizes share.";
    MotherColumns, 17, "mother-columns", "The mother matrix has 2^MK columns. From 9 to 18. Default: 12.";
    MotherRows, 18, "mother-rows", "The mother matrix has 2^MP rows. Default: 10.";
    LayerRepair, 19, "layer-repair", "Repair symbols of each layer. Default: in proportion to the layers' sizes.";
    Columns, 20, "columns", "Columns of the matrix, L. Default: 10.";
    Rows, 21, "rows", "Rows of the matrix, D. Default: 10.";
    ColumnsOnly, 22, "columns-only", "Protect only the columns, not the rows too.";
}

impl Setting {
    /// Whether its only values are 0 and 1, for off and on.
    pub fn is_switch(self) -> bool {
        self.ranges().any(|range| range.max == 1)
    }

    /// Whether it takes several numbers, through [`Code::with_list`](crate::Code::with_list).
    pub fn is_list(self) -> bool {
        self.ranges().any(|range| range.most_values > 1)
    }

    fn ranges(self) -> impl Iterator<Item = &'static SettingRange> {
        let ranges = Scheme::ALL.iter().flat_map(|scheme| scheme.facts().settings);
        ranges.filter(move |range| range.setting == self)
    }
}

impl FromStr for Setting {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let found =
            Self::ALL.iter().copied().find(|setting| super::is_spelling_of(setting.name(), name));
        found.ok_or_else(|| Error::invalid("setting", format!("{name:?} is unknown")))
    }
}

impl AsRef<str> for Setting {
    fn as_ref(&self) -> &str {
        self.name()
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A setting as one scheme takes it.
///
/// A stored OTI leaves out settings that were not given, so a default is part of the format.
pub(crate) struct SettingRange {
    pub(crate) setting: Setting,
    pub(crate) min: u32,
    pub(crate) max: u32,
    pub(crate) default: Option<u32>,
    pub(crate) most_values: usize,
}

impl SettingRange {
    pub(crate) const fn number(setting: Setting, min: u32, max: u32, default: u32) -> Self {
        Self { setting, min, max, default: Some(default), most_values: 1 }
    }

    /// A number whose default depends on other parameters.
    pub(crate) const fn optional(setting: Setting, min: u32, max: u32) -> Self {
        Self { setting, min, max, default: None, most_values: 1 }
    }

    pub(crate) const fn switch(setting: Setting) -> Self {
        Self::number(setting, 0, 1, 0)
    }

    pub(crate) const fn list(setting: Setting, min: u32, max: u32) -> Self {
        Self { setting, min, max, default: None, most_values: 255 }
    }
}
