//! Puts the FDT instances of another maker's session in order, and tells when its sender has begun
//! to number them afresh. The time between two such restarts is an *epoch*.
//!
//! No packet says that a sender has restarted, so it is inferred from an instance whose ID is not
//! ahead of the highest one so far. The first row that applies decides.
//!
//! | the instance | verdict |
//! |---|---|
//! | came in an earlier epoch too, and expires before the highest one | stale |
//! | gives a known TOI to another file | restart |
//! | has come before | restart if the session has closed, unless this is the last of several; else late |
//! | expires after the highest one, and has a known ID | restart |
//! | follows the session's close, and is far behind or expires no sooner | restart |
//! | expires after the highest one, or with it and is far behind or has an earlier one's ID | likely restart |
//! | is anything else | late |
//!
//! After a close, an instance that is far ahead, or is ahead only by a wrap, is a restart too.

use std::cmp::Ordering;

use super::recent::Recent;
use super::session::Origin;
use crate::flute::lct::INSTANCE_MASK;

/// No network reorders a session's instances by more than this many.
const FAR: u32 = 64;

/// An instance, and where it stands among those of its session.
#[derive(Clone, Copy, Default)]
pub(super) struct Mention {
    pub(super) epoch: u32,
    /// Its ID, counted on past each wrap.
    pub(super) position: i64,
    pub(super) expires: Option<u32>,
}

/// What is known of an instance as it arrives.
#[derive(Clone, Copy)]
pub(super) struct Evidence {
    pub(super) id: u32,
    pub(super) expires: Option<u32>,
    pub(super) text_hash: u64,
    pub(super) follows_close: bool,
    /// Whether it gives a known TOI to another file.
    pub(super) has_conflict: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Verdict {
    /// It belongs to the present epoch.
    Continuation,
    /// It belongs to an earlier one.
    Stale,
    /// What it describes is newer than anything before. If the sender is only repeating an old
    /// instance, that does little harm.
    LikelyRestart,
    /// Besides, no TOI means what it did.
    Restart,
}

/// The epoch in which each instance came last: by its ID, and by its ID with its text.
pub(super) type Seen = Recent<(Origin, u32, Option<u64>), u32>;

#[derive(Default)]
pub(super) struct Epochs {
    /// That of the present epoch.
    highest: Option<Mention>,
    lowest: i64,
    /// Whether the session has closed since its highest instance came. One that is ahead shows that
    /// the sender has gone on, so that late instances are late again.
    pub(super) follows_close: bool,
    /// The epoch that the last certain restart began.
    pub(super) last_restart: u32,
}

impl Epochs {
    pub(super) fn is_highest(&self, id: u32) -> bool {
        self.highest.is_some_and(|highest| step(highest, id) == 0)
    }

    pub(super) fn place(
        &mut self,
        origin: Origin,
        evidence: Evidence,
        seen: &mut Seen,
    ) -> (Verdict, Mention) {
        let Evidence { id, expires, text_hash, .. } = evidence;
        let mut mention = Mention { epoch: 0, position: id.into(), expires };
        let mut verdict = Verdict::Continuation;
        if let Some(highest) = self.highest {
            verdict = self.judge(origin, highest, evidence, seen);
            mention.epoch = highest.epoch;
            match verdict {
                Verdict::Stale => return (verdict, mention),
                Verdict::Continuation => mention.position = highest.position + step(highest, id),
                Verdict::LikelyRestart | Verdict::Restart => {
                    mention.epoch = highest.epoch.saturating_add(1);
                    self.highest = None;
                }
            }
        }
        if verdict == Verdict::Restart {
            self.last_restart = mention.epoch;
        }
        if self.highest.is_none() || mention.position < self.lowest {
            self.lowest = mention.position;
        }
        if self.highest.is_none_or(|highest| mention.position > highest.position) {
            self.highest = Some(mention);
            self.follows_close = false;
        }
        seen.insert((origin, id, None), mention.epoch);
        seen.insert((origin, id, Some(text_hash)), mention.epoch);
        (verdict, mention)
    }

    fn judge(&self, origin: Origin, highest: Mention, evidence: Evidence, seen: &Seen) -> Verdict {
        let Evidence { id, expires, text_hash, follows_close, has_conflict } = evidence;
        let step = step(highest, id);
        let is_far = step.unsigned_abs() > FAR.into();
        let expiry = match expires.zip(highest.expires) {
            Some((own, other)) => (own.wrapping_sub(other) as i32).cmp(&0),
            None => Ordering::Equal,
        };
        let last_epoch = seen.get(&(origin, id, Some(text_hash)));
        let has_known_id = seen.get(&(origin, id, None)) == Some(highest.epoch);
        let restart_if = |is_so| if is_so { Verdict::Restart } else { Verdict::Continuation };
        if last_epoch.is_some_and(|epoch| epoch < highest.epoch) && expiry.is_lt() {
            Verdict::Stale
        } else if step > 0 {
            restart_if(follows_close && (is_far || id < highest.position as u32 & INSTANCE_MASK))
        } else if has_conflict {
            Verdict::Restart
        } else if last_epoch == Some(highest.epoch) {
            // A sender may well repeat its last instance as it closes.
            restart_if(follows_close && (step < 0 || highest.position == self.lowest))
        } else if (expiry.is_gt() && has_known_id) || (follows_close && (is_far || expiry.is_ge()))
        {
            Verdict::Restart
        } else if expiry.is_gt() || (expiry.is_eq() && (is_far || (has_known_id && step < 0))) {
            Verdict::LikelyRestart
        } else {
            Verdict::Continuation
        }
    }
}

/// How far `id` is after the highest, the shorter way round (RFC 6726 section 3.4.1).
fn step(highest: Mention, id: u32) -> i64 {
    let unused_bits = INSTANCE_MASK.leading_zeros();
    ((id.wrapping_sub(highest.position as u32) << unused_bits) as i32 >> unused_bits).into()
}
