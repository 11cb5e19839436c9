//! The TOIs and the FDT instance IDs that a run gives out.

use std::hash::{BuildHasher, RandomState};

use crate::flute::lct::INSTANCE_MASK;

/// Where a sender's numbers go on from. A sender that takes over the TSI of an earlier one must not
/// reuse that one's numbers (RFC 6726 sections 3.3 and 3.4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Numbering {
    /// The next transport object ID. If the profile has no such TOI, its low bits count.
    pub toi: u32,
    /// The next FDT instance ID. Its low 20 bits count.
    pub instance: u32,
}

impl Numbering {
    /// From the two fields of one that was stored.
    pub fn new(toi: u32, instance: u32) -> Self {
        Self { toi, instance }
    }
}

/// Within the sender, a run's TOIs count from 1. On the wire they are shifted.
pub(super) struct Numbers {
    pub(super) run: u32,
    pub(super) last_toi: u32,
    first_toi: u32,
    /// It is not cut to 20 bits, so that a caller can tell how far it has come.
    pub(super) next_instance: u32,
    /// Whether the caller has said where the last run left off.
    pub(super) is_continued: bool,
    /// Whether the TOIs have run out, so that they no longer go with the hash of the files.
    pub(super) has_wrapped: bool,
}

/// The ID that an instance was sent under. It keeps that only while its text stays the same.
#[derive(Clone, Copy)]
pub(super) struct Issued {
    id: u32,
    text_hash: u64,
}

impl Numbers {
    /// Without a record of earlier runs, chance keeps their numbers apart.
    pub(super) fn at_random() -> Self {
        let random = RandomState::new();
        let [run, toi, instance] = [0, 1, 2].map(|index| random.hash_one(index) as u32);
        Self {
            run,
            last_toi: 0,
            // In either profile, half of the TOIs are then left.
            first_toi: toi & 0x7FFF_7FFF,
            next_instance: instance,
            is_continued: false,
            has_wrapped: false,
        }
    }

    pub(super) fn continue_from(&mut self, numbering: Numbering) {
        self.first_toi = numbering.toi;
        self.next_instance = numbering.instance;
        self.is_continued = true;
    }

    /// What the TOIs on the wire are ahead by, if they may be. `highest` is all ones.
    pub(super) fn shift(&self, highest: u32) -> u32 {
        let shift = (self.first_toi & highest).saturating_sub(1);
        if self.has_wrapped || self.last_toi > highest - shift { 0 } else { shift }
    }

    pub(super) fn take_instance(&mut self) -> u32 {
        let id = self.next_instance & INSTANCE_MASK;
        self.next_instance = self.next_instance.wrapping_add(1);
        id
    }

    /// The ID that an instance has had, or a new one if its text has changed.
    pub(super) fn instance_for(&mut self, text: &str, issued: &mut Option<Issued>) -> u32 {
        let text_hash = foldhash::quality::FixedState::default().hash_one(text);
        issued.take_if(|issued| issued.text_hash != text_hash);
        issued.get_or_insert_with(|| Issued { id: self.take_instance(), text_hash }).id
    }

    pub(super) fn take_toi(&mut self) -> u32 {
        self.last_toi += 1;
        self.last_toi
    }

    /// The TOIs start again in a new run, so that no receiver takes a new file for one that it has
    /// had.
    pub(super) fn wrap(&mut self) {
        self.run = self.run.wrapping_add(1);
        self.last_toi = 0;
        self.has_wrapped = true;
    }
}
