//! The names of all schemes' settings.

use std::fmt;
use std::str::FromStr;

use crate::{Error, Result, Scheme};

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
    Group, 1, "group", "Symbols in each packet, G. Default: 1, or for LDPC by object size if only a packet size is given.";
    SubBlocks, 2, "sub-blocks", "Sub-blocks in each block, N. Default: 1.";
    Alignment, 3, "alignment", "What the sizes of symbols and sub-symbols are a multiple of, Al. Default: 4 if that fits, else 1.";
    Layers, 4, "layers", "Source symbols in each layer, the base layer first.";
}

impl Setting {
    /// Whether its only values are 0 and 1, for off and on.
    pub fn is_switch(self) -> bool {
        let mut knobs = Scheme::ALL.iter().flat_map(|scheme| scheme.facts().knobs);
        knobs.any(|knob| knob.setting == self && knob.max == 1)
    }
}

impl FromStr for Setting {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let found = Self::ALL.iter().copied().find(|setting| setting.name() == name);
        found.ok_or_else(|| Error::invalid("setting", format!("{name:?} is unknown")))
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
pub(crate) struct Knob {
    pub(crate) setting: Setting,
    pub(crate) min: u32,
    pub(crate) max: u32,
    pub(crate) default: Option<u32>,
    pub(crate) most_values: usize,
}

impl Knob {
    pub(crate) const fn number(setting: Setting, min: u32, max: u32, default: u32) -> Self {
        Self { setting, min, max, default: Some(default), most_values: 1 }
    }

    /// A number whose default depends on other parameters.
    pub(crate) const fn optional(setting: Setting, min: u32, max: u32) -> Self {
        Self { setting, min, max, default: None, most_values: 1 }
    }

    pub(crate) const fn list(setting: Setting, min: u32, max: u32) -> Self {
        Self { setting, min, max, default: None, most_values: 255 }
    }
}
