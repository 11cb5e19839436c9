//! The `fecund` program, as a script would use it.

#![cfg(feature = "cli")]

mod block;
mod common;
mod files;
mod fixtures;
#[cfg(unix)]
mod flute;
mod flute_receive;
mod flute_repair;
mod flute_send;
mod flute_service;
#[cfg(target_os = "linux")]
mod flute_watch;
#[cfg(unix)]
mod keeping;
mod net;
mod origin;
#[cfg(target_os = "linux")]
mod relay_output;
#[cfg(unix)]
mod rtp;
#[cfg(unix)]
mod rtp_operation;
#[cfg(target_os = "linux")]
mod signals;
mod simulate;
mod typing;
#[cfg(unix)]
mod udp;
mod usage;
