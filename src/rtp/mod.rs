//! FEC for a live RTP stream, without sockets or a clock.
//!
//! An [`Encoder`] makes the row and column parity of SMPTE 2022-1. Media goes to a UDP port, column
//! FEC to that port plus 2, and row FEC to that port plus 4. A [`RaptorQEncoder`] makes the repair
//! packets of RFC 6681, which make up for far more loss. A [`Decoder`] takes either.
//!
//! ```
//! use std::time::Duration;
//! use fecund::{Engine, rtp};
//!
//! let mut encoder = rtp::Encoder::new(&Engine::new(), rtp::Matrix::new(5, 5)?);
//! let mut decoder = rtp::Decoder::new(&Engine::new(), rtp::Window::new(Duration::from_millis(200)))?;
//! let mut delivered = 0;
//! for sequence in 0..25 {
//!     let now = Duration::from_millis(sequence.into());
//!     let packet = [0x80, 33, 0, sequence, 0, 0, 0, 0, 0, 0, 0, 0, 42];
//!     if sequence != 7 {
//!         decoder.push_media(now, &packet, |_| delivered += 1)?;
//!     }
//!     encoder.push(&packet, |_, fec| decoder.push_fec(now, fec, |_| delivered += 1).unwrap())?;
//! }
//! decoder.flush(|_| delivered += 1);
//! assert_eq!((delivered, decoder.counters().recovered), (25, 1));
//! # Ok::<(), fecund::Error>(())
//! ```

mod classifier;
mod counters;
mod decoder;
mod encoder;
mod queue;
mod raptorq;
mod selector;
mod ts;
mod wire;

pub use counters::Counters;
pub use decoder::{Decoder, Pacing, Window};
pub use encoder::{Encoder, Flow, Matrix};
pub use raptorq::{RaptorQBlocks, RaptorQEncoder, RaptorQFormat};
pub use selector::Selector;
pub use ts::TsWrapper;
pub use wire::payload;
