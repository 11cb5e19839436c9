//! The sliding-window codes of RFC 8681, for a stream of datagrams, without sockets or a clock.
//!
//! An [`Encoder`] cuts each datagram into *source symbols* of one size, and numbers them with
//! encoding symbol IDs (ESIs). Its *window* is the latest of them. Whenever it is asked, it makes
//! a *repair symbol*, which is a random sum of multiples of those in the window. A [`Decoder`]
//! rebuilds a lost datagram as soon as the packets that have arrived determine it.
//!
//! ```
//! use fecund::{Engine, window};
//!
//! let (engine, format) = (Engine::new(), window::Format::new(1200));
//! let mut encoder = window::Encoder::new(&engine, format, 64)?;
//! let mut decoder = window::Decoder::new(&engine, format, window::Reception::default())?;
//! let mut delivered = Vec::new();
//! let mut deliver = |event: window::Event<'_>| {
//!     if let window::Event::Datagram(datagram) = event {
//!         delivered.push(datagram.bytes.to_vec());
//!     }
//! };
//!
//! decoder.push_source(0, encoder.push(0, b"one")?, &mut deliver)?;
//! encoder.push(0, b"two")?; // This packet is lost.
//! for packet in encoder.repair(1)? {
//!     decoder.push_repair(packet, &mut deliver)?;
//! }
//! assert_eq!(delivered, [b"one", b"two"]);
//! # Ok::<(), fecund::Error>(())
//! ```

mod coefficients;
mod decoder;
mod encoder;
mod format;
mod store;
mod tinymt;
mod wire;

pub use decoder::{Arrival, Counters, Datagram, Decoder, Event, Reception};
pub use encoder::Encoder;
pub use format::{Field, Format};
pub use wire::Span;
