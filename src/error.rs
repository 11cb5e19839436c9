//! The library's one error type.

use crate::schemes::Scheme;

/// The result of a call into this library.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call was refused. The coder that returned it is still usable.
///
/// Of the texts in it, only the names of limits stay the same from release to release.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A number is outside its range.
    #[error("{field} is {value}, but must be from {min} to {max}")]
    #[non_exhaustive]
    OutOfRange {
        /// What the number is.
        field: &'static str,
        /// The number.
        value: u64,
        /// The least that is allowed.
        min: u64,
        /// The most that is allowed.
        max: u64,
    },

    /// A buffer or a packet has the wrong length.
    #[error("{field} has {actual} bytes, but must have {expected}")]
    #[non_exhaustive]
    Length {
        /// What the bytes are.
        field: &'static str,
        /// Their length.
        actual: usize,
        /// The nearest length that would do.
        expected: usize,
    },

    /// A value breaks a rule that is not a plain range.
    #[error("{field} {problem}")]
    #[non_exhaustive]
    Invalid {
        /// What the value is.
        field: &'static str,
        /// The value and the rule, as the rest of a sentence.
        problem: String,
    },

    /// The scheme has no such setting or feature.
    #[error("{scheme} has no {feature}")]
    #[non_exhaustive]
    Unsupported {
        /// The scheme.
        scheme: Scheme,
        /// What was asked of it.
        feature: &'static str,
    },

    /// The symbols at hand do not determine the data. Give the decoder more and try again.
    #[error("not enough symbols: at least {lacking} more needed")]
    #[non_exhaustive]
    NotEnough {
        /// No fewer further symbols can suffice.
        lacking: u64,
    },

    /// The job needs more than one of the [`Limits`](crate::Limits) allows.
    #[error("the {limit} limit is {allowed}, and this needs at least {needed}")]
    #[non_exhaustive]
    Limit {
        /// The name of the limit.
        limit: &'static str,
        /// What the job needs, or a part of it that is already too much.
        needed: u64,
        /// The limit's value.
        allowed: u64,
    },

    /// No block fits all the symbols of a decoder that
    /// [checks](crate::BlockDecoder::set_checking), so at least one of them is bad.
    #[error("the symbols{} contradict one another, so at least one is bad", of_block(*block))]
    #[non_exhaustive]
    Contradiction {
        /// The number of the block, if it is one of an object.
        block: Option<u32>,
    },
}

fn of_block(number: Option<u32>) -> String {
    number.map_or(String::new(), |number| format!(" of block {number}"))
}

/// An argument that the `fecund` program has a flag or a remedy for. It is no part of the public API.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Argument {
    FirstRepair,
    TotalRepair,
    ExpectedBurst,
    Location,
}

impl Argument {
    /// What an error calls it.
    pub(crate) const fn name(self) -> &'static str {
        match self {
            Self::FirstRepair => "first repair",
            Self::TotalRepair => "total repair",
            Self::ExpectedBurst => "expected burst",
            Self::Location => "Content-Location",
        }
    }
}

impl Error {
    /// The argument that it refuses.
    #[doc(hidden)]
    pub fn argument(&self) -> Option<Argument> {
        use Argument::{ExpectedBurst, FirstRepair, Location, TotalRepair};
        let (Self::Invalid { field, .. } | Self::OutOfRange { field, .. }) = self else {
            return None;
        };
        [FirstRepair, TotalRepair, ExpectedBurst, Location]
            .into_iter()
            .find(|argument| argument.name() == *field)
    }

    /// The same error, with another name for what it refuses.
    #[doc(hidden)]
    #[must_use]
    pub fn calling_it(mut self, name: &'static str) -> Self {
        if let Self::Invalid { field, .. } | Self::OutOfRange { field, .. } = &mut self {
            *field = name;
        }
        self
    }

    pub(crate) fn invalid(field: &'static str, problem: impl Into<String>) -> Self {
        Self::Invalid { field, problem: problem.into() }
    }
}

/// Lets `?` pass it on in a function that also reads or writes.
impl From<Error> for std::io::Error {
    fn from(error: Error) -> Self {
        Self::other(error)
    }
}

#[inline]
pub(crate) fn check_range(
    field: &'static str,
    value: impl Into<u64>,
    min: impl Into<u64>,
    max: impl Into<u64>,
) -> Result<()> {
    let value = value.into();
    let min = min.into();
    let max = max.into();
    if (min..=max).contains(&value) {
        Ok(())
    } else {
        Err(Error::OutOfRange { field, value, min, max })
    }
}

#[inline]
pub(crate) fn check_length(field: &'static str, actual: usize, expected: usize) -> Result<()> {
    if actual == expected { Ok(()) } else { Err(Error::Length { field, actual, expected }) }
}

#[inline]
pub(crate) fn check_limit(limit: &'static str, needed: u64, allowed: u64) -> Result<()> {
    if needed <= allowed { Ok(()) } else { Err(Error::Limit { limit, needed, allowed }) }
}
