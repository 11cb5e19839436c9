//! The parts of the `fecund` program that have no I/O, under the names that they have there.

#![allow(dead_code, unused_imports)]

pub(crate) mod receive;
pub(crate) mod send;
pub(crate) mod udp;
