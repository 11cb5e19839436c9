//! An RTP sender, which gives the packets of a history their numbers, timestamps and SSRCs.

use fastrand::Rng;

use super::Timed;
use super::simulation::history::Life;
use super::simulation::{Id, one_in};

/// Two clocks are at least this far apart, so that neither looks like the other after an outage.
const CLOCK_DISTANCE: u32 = 1 << 26;

/// The fields with which a life begins or ends.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fields {
    ssrc: u32,
    sequence: u16,
    timestamp: u32,
}

#[derive(Debug)]
pub(super) struct Sender {
    ticks_a_second: f64,
    /// Whether every third frame is shown before the one that was sent before it.
    has_reordered_frames: bool,
    has_one_length: bool,
    /// It takes a new SSRC, or sets its clock, about once in so many packets, and carries on.
    rename_every: Option<u32>,
    reclock_every: Option<u32>,
    reclocks: u32,
    /// For each clock so far.
    ends: Vec<Fields>,
    starts: Vec<Fields>,
    /// The first packet of each run that has one SSRC and one clock.
    pub(super) runs: Vec<Id>,
}

impl Sender {
    pub(super) fn new(random: &mut Rng) -> Self {
        Self {
            ticks_a_second: [90_000.0, 90_000.0, 48_000.0, 8000.0][random.usize(..4)],
            has_reordered_frames: one_in(random, 5),
            has_one_length: !one_in(random, 3),
            rename_every: one_in(random, 6).then_some(200),
            reclock_every: one_in(random, 12).then_some(400),
            reclocks: 0,
            ends: Vec::new(),
            starts: Vec::new(),
            runs: Vec::new(),
        }
    }

    /// The packets of each life.
    pub(super) fn send(&mut self, random: &mut Rng, lives: &[Life]) -> Vec<Timed<Vec<u8>>> {
        let mut packets = Vec::new();
        for (life, times) in lives.iter().enumerate() {
            let start = self.restart(random);
            self.starts.push(start);
            packets.push(self.live(random, life, times, start));
        }
        packets
    }

    fn restart(&self, random: &mut Rng) -> Fields {
        // Both counters often wrap soon.
        let mut fields = Fields {
            ssrc: random.u32(..),
            sequence: if one_in(random, 4) { random.u16(65_000..) } else { random.u16(..) },
            timestamp: self.new_clock(random),
        };
        let Some((start, end)) = self.starts.last().zip(self.ends.last()) else { return fields };
        fields.sequence = match random.u8(..6) {
            0 | 1 => start.sequence,
            2 => end.sequence.wrapping_add_signed(random.i16(-100..100)),
            3 => end.sequence.wrapping_add_signed(random.i16(-3500..3500)),
            _ => fields.sequence,
        };
        if random.bool() {
            fields.ssrc = end.ssrc;
        }
        fields
    }

    fn new_clock(&self, random: &mut Rng) -> u32 {
        loop {
            let timestamp =
                if one_in(random, 8) { random.u32(u32::MAX - 90_000..) } else { random.u32(..) };
            let is_far = |old: &Fields| {
                (timestamp.wrapping_sub(old.timestamp) as i32).unsigned_abs() > CLOCK_DISTANCE
            };
            if self.starts.iter().chain(&self.ends).all(is_far) {
                return timestamp;
            }
        }
    }

    fn live(
        &mut self,
        random: &mut Rng,
        life: usize,
        times: &Life,
        start: Fields,
    ) -> Timed<Vec<u8>> {
        let mut fields = start;
        let mut clock_offset = start.timestamp;
        let mut frames = 0;
        let mut packets = Vec::with_capacity(times.len());
        for (index, &time) in times.iter().enumerate() {
            let mut is_new_run = index == 0;
            if self.rename_every.is_some_and(|count| one_in(random, count)) {
                fields.ssrc = random.u32(..);
                is_new_run = true;
            }
            // Timestamps that jump more often are no clock.
            if index > 0
                && self.reclocks < 2
                && self.reclock_every.is_some_and(|count| one_in(random, count))
            {
                self.reclocks += 1;
                self.ends.push(fields);
                clock_offset = self.new_clock(random);
                self.starts.push(Fields { timestamp: clock_offset, ..start });
                is_new_run = true;
            }
            if is_new_run {
                self.runs.push(Id { life, index });
            }
            let is_new_frame = index == 0 || times[index - 1] < time;
            frames += u32::from(is_new_frame);
            let shown_early = if self.has_reordered_frames && frames % 3 == 0 { 3000 } else { 0 };
            let ticks = ((time - times[0]).as_secs_f64() * self.ticks_a_second) as u32;
            fields.timestamp = clock_offset.wrapping_add(ticks).wrapping_sub(shown_early);
            let ends_frame = times.get(index + 1).is_some_and(|&next| next > time) && !is_new_frame;
            let filling = if self.has_one_length { 4 } else { random.usize(..=16) };
            packets.push((
                time,
                packet(
                    fields,
                    ends_frame,
                    Id { life, index },
                    &random.u128(..).to_le_bytes()[..filling],
                ),
            ));
            fields.sequence = fields.sequence.wrapping_add(1);
        }
        self.ends.push(fields);
        packets
    }
}

fn packet(fields: Fields, has_marker: bool, id: Id, filling: &[u8]) -> Vec<u8> {
    [
        &[0x80, 33 | u8::from(has_marker) << 7][..],
        &fields.sequence.to_be_bytes(),
        &fields.timestamp.to_be_bytes(),
        &fields.ssrc.to_be_bytes(),
        &(id.life as u16).to_be_bytes(),
        &(id.index as u16).to_be_bytes(),
        filling,
    ]
    .concat()
}

/// Which of these packets it is, to the byte.
pub(super) fn identify(lives: &[Timed<Vec<u8>>], packet: &[u8]) -> Option<Id> {
    let id =
        Id { life: super::number(packet.get(12..14)?), index: super::number(packet.get(14..16)?) };
    (lives.get(id.life)?.get(id.index)?.1 == packet).then_some(id)
}
