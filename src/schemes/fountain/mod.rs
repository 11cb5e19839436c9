//! Fountain codes: those whose every symbol is a sum of a few intermediate symbols, so that a block
//! has as many repair symbols as its ESIs can number.

mod equations;
mod extended;
mod generator;
mod objects;
mod parameters;
mod random;
mod strategy;

pub(super) use objects::{FountainRules, alignment, with_alignment};
pub(super) use parameters::{Parameters, least_prime_from, step};
pub(super) use random::random;
pub(super) use strategy::Fountain;
#[cfg(test)]
pub(super) use strategy::tests::{check_every_kernel, check_every_strategy};
