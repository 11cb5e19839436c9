//! Packets that do not fit the stream, kept until it is clear whether they begin a new one.

use std::ops::Range;
use std::time::Duration;

use crate::rtp::queue::PacketQueue;
use crate::rtp::wire::Media;

/// How far apart one stream's neighbours may be numbered.
pub(super) const NEAR: u16 = 64;

/// So many known packets in a row are a sender that went back, and not a slow path.
pub(super) const FEWEST_REPEATS: usize = 32;

/// Fewer packets than this replace the stream only after a longer silence.
pub(super) const CONVINCING: usize = 8;

/// The packets that are tried as members of the largest group.
const SAMPLES: usize = 8;

/// Why a packet does not fit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Misfit {
    /// It is the same as one that came so long ago.
    Repeat(Duration),
    /// Its number is known, with other contents.
    Conflict,
    /// The stream may yet reach its number.
    Ahead,
    /// It has another SSRC, or a number far from the stream's.
    Alien,
}

#[derive(Clone, Copy)]
pub(super) struct Note {
    pub(super) at: Duration,
    /// `None` for a FEC packet that may be of the new stream.
    pub(super) media: Option<Suspect>,
}

#[derive(Clone, Copy)]
pub(super) struct Suspect {
    pub(super) ssrc: u32,
    pub(super) sequence: u16,
    pub(super) misfit: Misfit,
}

impl Suspect {
    fn is_near(self, other: Self, reach: u16) -> bool {
        self.ssrc == other.ssrc
            && (self.sequence.wrapping_sub(other.sequence) as i16).unsigned_abs() <= reach
    }
}

pub(super) struct Probation {
    pub(super) packets: PacketQueue<Note>,
    /// The last media packet that was added, while any is held.
    pub(super) last: Option<Suspect>,
    /// The media packets that were added since the stream last went on.
    pub(super) streak: usize,
    /// The media packets that are held.
    pub(super) media: usize,
}

impl Probation {
    pub(super) fn new() -> Self {
        Self { packets: PacketQueue::new(), last: None, streak: 0, media: 0 }
    }

    pub(super) fn add(&mut self, at: Duration, media: &Media<'_>, misfit: Misfit) {
        self.last = Some(Suspect { ssrc: media.ssrc, sequence: media.sequence, misfit });
        self.streak += 1;
        self.media += 1;
        self.packets.push(Note { at, media: self.last }, &[media.bytes]);
    }

    pub(super) fn take(&mut self) -> Option<(Note, Vec<u8>)> {
        let first = self.packets.take();
        self.media -= usize::from(first.as_ref().is_some_and(|(note, _)| note.media.is_some()));
        if self.packets.len() == 0 {
            (self.last, self.streak) = (None, 0);
        }
        first
    }

    /// Whether a packet goes on from new ones that have come since the stream last did.
    pub(super) fn leads_to(&self, media: &Media<'_>) -> bool {
        self.last.is_some_and(|last| {
            self.streak > 0
                && !matches!(last.misfit, Misfit::Repeat(_))
                && last.ssrc == media.ssrc
                && (1..=3).contains(&media.sequence.wrapping_sub(last.sequence))
        })
    }

    /// The places of the streak's first packets, if they are a stream that ended before another
    /// began. That is a sender which restarted twice in a row.
    pub(super) fn find_ended_run(&self) -> Option<Range<usize>> {
        let media =
            self.packets.iter().enumerate().filter_map(|(at, (note, _))| Some((at, note.media?)));
        let mut streak = media.skip(self.media.saturating_sub(self.streak)).peekable();
        let (start, mut last) = streak.next()?;
        let mut count = 1;
        while let Some((_, next)) = streak.next_if(|(_, next)| next.is_near(last, NEAR)) {
            count += usize::from(
                next.sequence != last.sequence && !matches!(next.misfit, Misfit::Repeat(_)),
            );
            last = next;
        }
        let end = streak.peek()?.0;
        let has_ended = streak.all(|(_, later)| !later.is_near(last, NEAR));
        (count >= CONVINCING && has_ended).then_some(start..end)
    }

    /// The place of the first packet of a new stream, if enough of the streak agree on one.
    pub(super) fn find_stream(&self) -> Option<usize> {
        let streak = self.packets.iter().rev().filter_map(|(note, _)| note.media).take(self.streak);
        let reach = u16::try_from(2 * self.packets.len()).unwrap_or(u16::MAX).saturating_add(NEAR);
        let weight = |anchor: Suspect| -> usize {
            // Copies of one packet are no stream.
            let members = streak
                .clone()
                .filter(|other| other.is_near(anchor, reach) && other.sequence != anchor.sequence);
            let worth = |own: Suspect| {
                if matches!(own.misfit, Misfit::Repeat(_)) { 1 } else { FEWEST_REPEATS }
            };
            members.map(worth).sum()
        };
        let samples = streak.clone().step_by(self.streak.div_ceil(SAMPLES).max(1));
        let (weight, anchor) =
            samples.map(|anchor| (weight(anchor), anchor)).max_by_key(|own| own.0)?;
        let is_member =
            |(note, _): (&Note, _)| note.media.is_some_and(|own| own.is_near(anchor, reach));
        self.packets.iter().position(is_member).filter(|_| weight + 1 >= FEWEST_REPEATS)
    }
}
