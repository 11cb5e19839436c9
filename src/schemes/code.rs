//! A scheme with its settings.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::{Scheme, Setting, SettingRange};
use crate::error::{Error, Result, check_range};

/// A scheme with its settings. A bare [`Scheme`] converts into its default code.
///
/// ```
/// use fecund::{Code, Scheme, Setting};
///
/// let code = Code::new(Scheme::RaptorQ).with(Setting::SubBlocks, 4)?;
/// assert_eq!(code.get(Setting::SubBlocks), Some(4));
/// assert_eq!("raptorq sub-blocks=4".parse(), Ok(code.clone()));
/// assert!(code.with(Setting::Layers, 2).is_err());
/// # Ok::<(), fecund::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Code {
    scheme: Scheme,
    given: Arc<BTreeMap<Setting, Vec<u32>>>,
}

impl Code {
    /// The scheme with no setting given.
    pub fn new(scheme: Scheme) -> Self {
        Self { scheme, given: Arc::default() }
    }

    /// Sets a number, or 0 or 1 for a switch. Fails if the scheme lacks the setting, or the value
    /// is out of its range.
    pub fn with(self, setting: Setting, value: u32) -> Result<Self> {
        self.with_list(setting, &[value])
    }

    /// Sets a list, such as [`Setting::Layers`].
    pub fn with_list(mut self, setting: Setting, values: &[u32]) -> Result<Self> {
        let unsupported = Error::Unsupported { scheme: self.scheme, feature: setting.name() };
        let range = self.range_of(setting).ok_or(unsupported)?;
        if !(1..=range.most_values).contains(&values.len()) {
            let most = range.most_values;
            let takes = if most == 1 { "one".into() } else { format!("from 1 to {most}") };
            return Err(Error::invalid(
                setting.name(),
                format!("has {} values, but takes {takes}", values.len()),
            ));
        }
        for &value in values {
            check_range(setting.name(), value, range.min, range.max)?;
        }
        Arc::make_mut(&mut self.given).insert(setting, values.to_vec());
        Ok(self)
    }

    /// The scheme.
    pub fn scheme(&self) -> Scheme {
        self.scheme
    }

    /// The number that was given, or else the default if that is a constant. Of a
    /// [list](Self::list) it is the first.
    pub fn get(&self, setting: Setting) -> Option<u32> {
        self.list(setting).first().copied().or_else(|| self.range_of(setting)?.default)
    }

    /// The values that were given. Empty if there are none.
    pub fn list(&self, setting: Setting) -> &[u32] {
        self.given.get(&setting).map_or(&[], Vec::as_slice)
    }

    /// The source symbols in a full block, for a code whose settings fix that.
    pub(crate) fn fixed_source_symbols(&self) -> Option<u32> {
        self.scheme.definition().fixed_source_symbols(self)
    }

    /// The value of a setting that has a default. It is 0 for any other that was not given.
    pub(crate) fn value(&self, setting: Setting) -> u32 {
        self.get(setting).unwrap_or(0)
    }

    pub(crate) fn is_given(&self, setting: Setting) -> bool {
        self.given.contains_key(&setting)
    }

    pub(crate) fn given(&self) -> impl ExactSizeIterator<Item = (Setting, &[u32])> {
        self.given.iter().map(|(&setting, values)| (setting, values.as_slice()))
    }

    /// The same code without the settings that repeat their default, so that equal codes compare equal.
    pub(crate) fn normalised(mut self) -> Self {
        for range in self.scheme.facts().settings {
            if self.is_given(range.setting) && self.get(range.setting) == range.default {
                Arc::make_mut(&mut self.given).remove(&range.setting);
            }
        }
        self
    }

    pub(crate) fn range_of(&self, setting: Setting) -> Option<&'static SettingRange> {
        self.scheme.facts().settings.iter().find(|range| range.setting == setting)
    }
}

impl From<Scheme> for Code {
    fn from(scheme: Scheme) -> Self {
        Self::new(scheme)
    }
}

impl From<&Code> for Code {
    fn from(code: &Code) -> Self {
        code.clone()
    }
}

/// The scheme's name and each given setting, as in `ldpc-staircase n1=7`.
impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.scheme)?;
        for (setting, values) in self.given() {
            let values: Vec<_> = values.iter().map(u32::to_string).collect();
            write!(f, " {setting}={}", values.join(","))?;
        }
        Ok(())
    }
}

/// Reads what [`Display`](fmt::Display) writes.
impl FromStr for Code {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut words = text.split_whitespace();
        let code = Self::new(words.next().unwrap_or_default().parse()?);
        words.try_fold(code, |code, word| {
            let (name, values) = word.split_once('=').unwrap_or((word, ""));
            let setting: Setting = name.parse()?;
            let values: Result<Vec<u32>, _> = values.split(',').map(str::parse).collect();
            code.with_list(
                setting,
                &values.map_err(|_| {
                    Error::invalid(setting.name(), format!("needs whole numbers, as in {name}=1"))
                })?,
            )
        })
    }
}
