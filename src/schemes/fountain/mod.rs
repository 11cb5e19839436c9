//! Fountain codes: those whose every symbol is a sum of a few intermediate symbols, so that a block
//! has as many repair symbols as its ESIs can number.

mod objects;

pub(super) use objects::{FountainRules, alignment, with_alignment};
