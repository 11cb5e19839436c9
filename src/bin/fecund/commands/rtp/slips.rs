//! Names the likely slip when most of what reaches the media port cannot be used.
//!
//! Any datagram whose first two bits are right passes for RTP, as many pieces of text or TS do. What
//! gives those away is that their SSRCs do not come again.

use std::collections::VecDeque;
use std::time::Duration;

use fecund::rtp::TsWrapper;

use crate::text;

/// Only so many useless datagrams between two reviews are looked into.
const SAMPLES: u64 = 16;

const RECENT_SSRCS: usize = 32;

/// Up to so many new SSRCs between two reviews are the first packets of streams.
const MOST_NEW_SOURCES: u64 = 8;

const RTP_HEADER: usize = 12;

/// What a useless datagram seems to be, from the least telling to the most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Slip {
    Unknown,
    Text,
    LongRtp,
    PlainTs,
}

impl Slip {
    fn of(datagram: &[u8], fate: Fate) -> Self {
        if TsWrapper::new().push(Duration::ZERO, datagram, |_| {}) {
            Self::PlainTs
        } else if is_text(datagram) {
            Self::Text
        } else if fate == Fate::Refused && datagram.len() > RTP_HEADER && datagram[0] >> 6 == 2 {
            Self::LongRtp
        } else {
            Self::Unknown
        }
    }
}

/// A datagram may begin and end in the middle of a character.
fn is_text(datagram: &[u8]) -> bool {
    let text = String::from_utf8_lossy(datagram);
    let whole = text.trim_matches(char::REPLACEMENT_CHARACTER);
    let is_legible =
        |c: char| c != char::REPLACEMENT_CHARACTER && (!c.is_control() || c.is_whitespace());
    // Each end loses up to three bytes.
    !whole.is_empty() && whole.len() + 6 >= datagram.len() && whole.chars().all(is_legible)
}

/// What a relay has made of a datagram.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Refused,
    TakenAsRtp,
    /// It was plain TS that has been wrapped, or RTCP.
    TakenOtherwise,
}

/// The datagrams since the last review.
#[derive(Default)]
struct Tally {
    used: u64,
    refused: u64,
    /// They passed for RTP, but none of the recent ones had their SSRC.
    lone: u64,
    likeliest: Option<Slip>,
}

#[derive(Default)]
pub(super) struct Slips {
    tally: Tally,
    /// The newest is first.
    recent_ssrcs: VecDeque<[u8; 4]>,
    pub(super) has_warned: bool,
}

impl Slips {
    #[inline]
    pub(super) fn note(&mut self, datagram: &[u8], fate: Fate) {
        match fate {
            Fate::Refused => self.tally.refused += 1,
            Fate::TakenAsRtp if self.has_new_ssrc(datagram) => self.tally.lone += 1,
            Fate::TakenAsRtp | Fate::TakenOtherwise => {
                self.tally.used += 1;
                return;
            }
        }
        if self.tally.refused + self.tally.lone <= SAMPLES && !self.has_warned {
            self.tally.likeliest = self.tally.likeliest.max(Some(Slip::of(datagram, fate)));
        }
    }

    #[inline]
    fn has_new_ssrc(&mut self, datagram: &[u8]) -> bool {
        let Some(&[.., s0, s1, s2, s3]) = datagram.first_chunk::<RTP_HEADER>() else {
            return false;
        };
        let ssrc = [s0, s1, s2, s3];
        if self.recent_ssrcs.contains(&ssrc) {
            return false;
        }
        self.recent_ssrcs.truncate(RECENT_SSRCS - 1);
        self.recent_ssrcs.push_front(ssrc);
        true
    }

    /// Warns once, in the words that `advice` has for the slip. A few strays among a stream are none.
    pub(super) fn review(&mut self, advice: fn(Slip) -> &'static str) {
        let Tally { mut used, mut refused, lone, likeliest } = std::mem::take(&mut self.tally);
        if lone > MOST_NEW_SOURCES {
            refused += lone;
        } else {
            used += lone;
        }
        if let Some(slip) = likeliest.filter(|_| refused > used) {
            text::note(format_args!("warning: {}", advice(slip)));
            self.has_warned = true;
        }
    }
}
