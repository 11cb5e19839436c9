//! The segments that are being collected, and which of their packets are of the right file.

use std::collections::BTreeMap;

use super::census::Census;
use super::record::{Description, DigestPrefix, Identity, link_to};
use super::{InputReport, SegmentReport};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::object::{ObjectDecoder, Oti};

/// How much is held beyond the current segment's first encoding: packets that came early, or
/// that may be of another file.
const SPECULATIVE_MEMORY: u64 = 72 << 20;
const MOST_SEGMENTS: usize = 256;
const MOST_ENCODINGS: usize = 16;

/// The packets of one segment of one file under one set of parameters.
pub(super) struct Encoding {
    pub(super) identity: Identity,
    declared: Oti,
    pub(super) decoder: ObjectDecoder,
    census: Census,
    /// The memory at which it next decodes what it can, to shed surplus repair.
    high_water: u64,
}

impl Encoding {
    pub(super) fn report(&self, number: u32) -> SegmentReport {
        let oti = self.declared.clone();
        let blocks = self.decoder.status();
        let packets = self.census.inputs.iter().map(|tally| tally.packets).sum();
        SegmentReport { number, first_repair: self.census.first_repair(&oti), oti, blocks, packets }
    }
}

/// A description, with the OTI under which encodings that add up compare equal.
pub(super) struct Parsed {
    pub(super) description: Description,
    widened: Oti,
    /// The encoding that it was last found to belong to, which spares comparing OTIs.
    hint: std::cell::Cell<Option<u64>>,
}

impl Parsed {
    pub(super) fn new(description: Description) -> Self {
        Self { widened: description.oti.widened(), description, hint: None.into() }
    }
}

pub(super) struct OpenSegments {
    engine: Engine,
    /// The segment to rebuild next. One past the largest number once the file has ended.
    pub(super) current: u64,
    /// What its link must be, if the segment before it was seen.
    link: Option<DigestPrefix>,
    /// The identity of each segment for which one has been chosen.
    chosen: BTreeMap<u32, Identity>,
    /// Encodings in the order of their first packets, each with a serial number.
    open: BTreeMap<u32, Vec<(u64, Encoding)>>,
    serial: u64,
    memory: u64,
    pub(super) inputs: Vec<InputReport>,
    /// The first repair packet that no input has, in the segments where some repeat.
    pub(super) next_repair: Option<u32>,
    pub(super) spare_buffers: Vec<Vec<u8>>,
    /// Whether to count each packet once even after its block is complete.
    counts_exactly: bool,
}

impl OpenSegments {
    pub(super) fn new(engine: &Engine, inputs: usize, counts_exactly: bool) -> Self {
        let (chosen, open, spare_buffers) = Default::default();
        let engine = engine.clone();
        let link = Some(DigestPrefix::default());
        let inputs = vec![InputReport::default(); inputs];
        Self {
            engine,
            current: 0,
            link,
            chosen,
            open,
            serial: 0,
            memory: 0,
            inputs,
            next_repair: None,
            spare_buffers,
            counts_exactly,
        }
    }

    fn current_encodings(&self) -> &[(u64, Encoding)] {
        u32::try_from(self.current)
            .ok()
            .and_then(|current| self.open.get(&current))
            .map_or(&[], Vec::as_slice)
    }

    fn speculative_memory(&self) -> u64 {
        self.memory
            - self.current_encodings().first().map_or(0, |(_, encoding)| encoding.decoder.memory())
    }

    /// Whether there is room to read on in the hope of more packets for the current segment.
    pub(super) fn has_room(&self) -> bool {
        self.speculative_memory() < SPECULATIVE_MEMORY && self.open.len() < MOST_SEGMENTS
    }

    pub(super) fn take(&mut self, input: usize, parsed: &Parsed, packet: &[u8]) -> Result<()> {
        let Description { segment, identity, .. } = parsed.description;
        let is_current = u64::from(segment) == self.current;
        let is_ours = match self.chosen.get(&segment) {
            Some(chosen) => *chosen == identity,
            None if is_current => self.link.is_none_or(|link| link == identity.link),
            None => u64::from(segment) > self.current,
        };
        if !is_ours || u64::from(segment) < self.current {
            let counts = &mut self.inputs[input];
            *if is_ours { &mut counts.packets } else { &mut counts.foreign_packets } += 1;
            return Ok(());
        }

        if !is_current
            && (self.speculative_memory() > 2 * SPECULATIVE_MEMORY
                || self.open.len() > 2 * MOST_SEGMENTS)
        {
            // So far out of order that it counts as lost.
            return Ok(());
        }
        let is_crowded = self.speculative_memory() > SPECULATIVE_MEMORY;
        let encodings = self.open.entry(segment).or_default();
        let hinted = encodings.iter().position(|&(serial, _)| Some(serial) == parsed.hint.get());
        let matches = |(_, encoding): &(u64, Encoding)| {
            encoding.identity == identity && *encoding.decoder.oti() == parsed.widened
        };
        let index = match hinted.or_else(|| encodings.iter().position(matches)) {
            Some(index) => index,
            None if encodings.len() == MOST_ENCODINGS => {
                self.inputs[input].foreign_packets += 1;
                return Ok(());
            }
            None => {
                let declared = parsed.description.oti.clone();
                let census = Census::new(self.inputs.len(), self.counts_exactly);
                let decoder = ObjectDecoder::new(&self.engine, &parsed.widened)?;
                let high_water = declared.length() + declared.length() / 2 + (1 << 20);
                self.serial += 1;
                encodings.push((
                    self.serial,
                    Encoding { identity, declared, decoder, census, high_water },
                ));
                encodings.len() - 1
            }
        };
        let (serial, encoding) = &mut encodings[index];
        parsed.hint.set(Some(*serial));
        let is_repeat = encoding.census.add(input, &parsed.description.oti, packet);
        if is_repeat || encoding.declared.length() == 0 || (is_current && index > 0 && is_crowded) {
            return Ok(());
        }

        let decoder = &mut encoding.decoder;
        if decoder.spare_buffers().is_empty() {
            decoder.spare_buffers().extend(self.spare_buffers.pop());
        }
        self.memory -= decoder.memory();
        let mut outcome = decoder.store(packet).map(drop);
        if decoder.memory() > encoding.high_water {
            outcome = outcome.and(decoder.decode());
            encoding.high_water = encoding.high_water.max(decoder.memory() + decoder.memory() / 4);
        }
        self.memory += decoder.memory();
        match outcome {
            Ok(()) | Err(Error::NotEnough { .. }) => {}
            Err(error @ Error::Limit { .. }) => return Err(error),
            Err(_) => {
                encoding.census.inputs[input].packets -= 1;
                self.inputs[input].unreadable_packets += 1;
            }
        }
        Ok(())
    }

    /// Settles which file the current segment is of, if `input` has packets for it, and drops
    /// the others' packets. The first packet decides. But damage at the start may have left
    /// stray packets there, so then the first file with enough of them does, or the majority.
    pub(super) fn choose(&mut self, input: usize, is_damaged: bool) {
        let Ok(current) = u32::try_from(self.current) else { return };
        if self.link.is_none() && input > 0 && self.inputs[input].foreign_packets > 0 {
            // With no link to check, nothing else would keep another file's segment out.
            return;
        }
        let linked = self.current_encodings().iter().map(|(_, encoding)| encoding);
        let mut candidates = linked.filter(|encoding| {
            encoding.census.inputs[input].packets > 0
                && self.link.is_none_or(|link| link == encoding.identity.link)
        });
        let winner = if is_damaged {
            candidates.min_by_key(|encoding| {
                let has_enough = encoding.decoder.status().iter().all(|run| run.lacking == 0);
                if has_enough { 0 } else { u64::MAX - encoding.census.inputs[input].packets }
            })
        } else {
            candidates.next()
        };
        if let Some(winner) = winner.map(|encoding| encoding.identity) {
            let identity = *self.chosen.entry(current).or_insert(winner);
            let (ours, others) = self
                .open
                .remove(&current)
                .unwrap_or_default()
                .into_iter()
                .partition(|(_, encoding)| encoding.identity == identity);
            self.open.insert(current, ours);
            self.close(others, false);
        }
    }

    /// Decodes the current segment as far as it can, and returns whether it is complete.
    pub(super) fn decode(&mut self) -> Result<bool> {
        let current =
            u32::try_from(self.current).ok().filter(|current| self.chosen.contains_key(current));
        for (_, Encoding { decoder, .. }) in
            current.and_then(|current| self.open.get_mut(&current)).into_iter().flatten()
        {
            self.memory -= decoder.memory();
            let outcome = decoder.decode();
            self.memory += decoder.memory();
            match outcome {
                Err(Error::NotEnough { .. }) => {}
                outcome => return outcome.map(|()| true),
            }
        }
        Ok(false)
    }

    /// Moves on to the next segment that has packets, and returns the best encoding of this one.
    pub(super) fn advance(&mut self) -> Option<(u32, Encoding)> {
        let current = u32::try_from(self.current).ok()?;
        let mut encodings = self.open.remove(&current).unwrap_or_default();
        let identity = self.chosen.get(&current).copied();
        let best = identity.and_then(|_| {
            (0..encodings.len()).min_by_key(|&index| encodings[index].1.decoder.shortfall())
        });
        let best = best.map(|index| encodings.remove(index).1);
        for (_, other) in encodings.iter().filter(|_| best.is_some()) {
            for (counts, tally) in self.inputs.iter_mut().zip(&other.census.inputs) {
                counts.mismatched_packets += tally.packets;
            }
        }
        self.close(encodings, identity.is_some());
        if let Some(best) = &best {
            self.count(best, true);
        }
        self.link = identity.map(|identity| link_to(&identity.digest));
        self.current = match identity {
            Some(Identity { is_last: true, .. }) => None,
            Some(_) => Some(self.current + 1),
            None => self.open.keys().next().map(|&next| next.into()),
        }
        .unwrap_or(1 << 32);
        if self.has_ended() {
            let rest = std::mem::take(&mut self.open).into_values().flatten().collect();
            self.close(rest, false);
        }
        best.map(|best| (current, best))
    }

    pub(super) fn has_ended(&self) -> bool {
        self.current > u32::MAX.into()
    }

    fn close(&mut self, encodings: Vec<(u64, Encoding)>, are_ours: bool) {
        for (_, encoding) in &encodings {
            self.count(encoding, are_ours);
        }
    }

    /// Accounts for an encoding that is leaving the window.
    fn count(&mut self, encoding: &Encoding, is_ours: bool) {
        self.memory -= encoding.decoder.memory();
        let Encoding { census, decoder, .. } = encoding;
        let mut repeats = 0;
        for (input, (counts, tally)) in self.inputs.iter_mut().zip(&census.inputs).enumerate() {
            *if is_ours { &mut counts.packets } else { &mut counts.foreign_packets } +=
                tally.packets;
            let repeated = if is_ours { census.repeated_repair(input, decoder.oti()) } else { 0 };
            counts.repeated_repair += repeated;
            repeats += repeated;
        }
        if repeats > 0 {
            let next = census.next_repair(&self.engine, decoder.oti());
            self.next_repair = self.next_repair.max(Some(next));
        }
    }
}
