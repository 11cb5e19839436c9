//! Whether a rebuilt packet's P, X, CC and M fields can be trusted.
//!
//! RFC 6015 puts their parity in the FEC packet's own RTP header, but some senders of SMPTE 2022-1
//! leave zeros there. Which kind a sender is shows in the FEC of packets that have all arrived.

use crate::rtp::wire::{FLAG_FIELDS, Protected};

/// A field that has kept its value for this many packets is expected to have it in a lost one.
const STEADY_PACKETS: i64 = 1 << 15;

/// If the parity of a field that varies has been zero in so many whole groups, then zero is right.
const FEWEST_CHECKS: u32 = 32;

/// Each `u16` has a bit for each of the flags.
#[derive(Default)]
pub(super) struct Flags {
    /// Those of the last media packet.
    last: Option<u16>,
    /// Those that have changed lately.
    varying: u16,
    changed_at: i64,
    /// Those that a FEC packet has had.
    protected: u16,
    /// Those that a FEC packet should have had, and had not.
    unprotected: u16,
    /// The whole groups that have been checked since a new flag began to vary.
    checks: u32,
}

impl Flags {
    #[inline]
    pub(super) fn note_media(&mut self, number: i64, media: Protected) {
        let change = self.last.replace(media.flags()).map_or(0, |last| last ^ media.flags());
        if change != 0 {
            if change & !self.varying != 0 {
                self.checks = 0;
            }
            self.varying |= change;
            self.changed_at = number;
        } else if number - self.changed_at > STEADY_PACKETS {
            self.varying = 0;
        }
    }

    #[inline]
    pub(super) fn note_fec(&mut self, fec: Protected) {
        self.protected |= fec.flags();
    }

    /// Whether there is anything to learn from a whole group.
    #[inline]
    pub(super) fn is_in_question(&self) -> bool {
        (self.last.unwrap_or(0) | self.varying) & !self.protected != 0
    }

    /// `rest` is the sum of a FEC packet and all that it protects, which should be zero.
    pub(super) fn note_whole_group(&mut self, rest: Protected) {
        if rest.with_flags(0) == Protected::default() {
            self.unprotected |= rest.flags();
            self.checks = self.checks.saturating_add(1);
        }
    }

    /// Whether the flags that [`resolve`](Self::resolve) gives may be those of other packets.
    pub(super) fn are_assumed(&self) -> bool {
        self.unprotected & !self.protected != 0
    }

    /// The flags of a packet for which the parity gives these. `None` if they cannot be known.
    pub(super) fn resolve(&self, by_parity: u16) -> Option<u16> {
        let usual = self.last.unwrap_or(0);
        FLAG_FIELDS.iter().try_fold(0, |flags, &field| {
            let is_unprotected = self.unprotected & field != 0;
            let value = if self.protected & field != 0 {
                by_parity
            } else if self.varying & field != 0 {
                (!is_unprotected && self.checks >= FEWEST_CHECKS).then_some(by_parity)?
            } else {
                (is_unprotected || (by_parity ^ usual) & field == 0).then_some(usual)?
            };
            Some(flags | value & field)
        })
    }
}
