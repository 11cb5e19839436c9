//! A plan, which is a list of operations on numbered symbols, and the interpreter that runs it.

mod interpreter;
pub(crate) mod operations;
mod products;
pub(crate) mod run;
pub(crate) mod slot;
pub(crate) mod steps;
mod strip;
pub(crate) mod symbols;
mod table;
pub(crate) mod workspace;
