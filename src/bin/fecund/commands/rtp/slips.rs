//! Names the likely slip when most of what reaches the media port cannot be used.

use std::time::Duration;

use fecund::rtp::TsWrapper;

use crate::text;

/// Only so many refused datagrams between two reviews are looked into.
const SAMPLES: u64 = 16;

const RTP_HEADER: usize = 12;

/// What a refused datagram seems to be, from the least telling to the most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Slip {
    Unknown,
    Text,
    LongRtp,
    PlainTs,
}

impl Slip {
    fn of(datagram: &[u8]) -> Self {
        let is_legible = |c: char| !c.is_control() || c.is_whitespace();
        if TsWrapper::new().push(Duration::ZERO, datagram, |_| {}) {
            Self::PlainTs
        } else if datagram.len() > RTP_HEADER && datagram[0] >> 6 == 2 {
            Self::LongRtp
        } else if !datagram.is_empty()
            && str::from_utf8(datagram).is_ok_and(|text| text.chars().all(is_legible))
        {
            Self::Text
        } else {
            Self::Unknown
        }
    }
}

#[derive(Default)]
pub(super) struct Slips {
    /// Since the last review.
    accepted: u64,
    refused: u64,
    likeliest: Option<Slip>,
    pub(super) has_warned: bool,
}

impl Slips {
    #[inline]
    pub(super) fn note(&mut self, datagram: &[u8], is_accepted: bool) {
        if is_accepted {
            self.accepted += 1;
            return;
        }
        self.refused += 1;
        if self.refused <= SAMPLES && !self.has_warned {
            self.likeliest = self.likeliest.max(Some(Slip::of(datagram)));
        }
    }

    /// Warns once, in the words that `advice` has for the slip. A few strays among a stream are none.
    pub(super) fn review(&mut self, advice: fn(Slip) -> &'static str) {
        if let Some(slip) = self.likeliest.filter(|_| self.refused > self.accepted) {
            text::note(format_args!("warning: {}", advice(slip)));
            self.has_warned = true;
        }
        *self = Self { has_warned: self.has_warned, ..Self::default() };
    }
}
