//! Follows one stream among whatever reaches a port: strays, copies, RTCP and other sources.
//!
//! A packet that does not fit is held. If the stream goes on, it was a stray. If the stream falls
//! silent and several held packets agree, they are the stream's new start, and none is lost.

mod probation;
mod tempo;

use std::ops::Range;
use std::time::Duration;

use probation::{CONVINCING, FEWEST_REPEATS, Misfit, NEAR, Note, Probation};
use tempo::Tempo;

use super::Counters;
use super::wire::{Media, extend, is_rtcp};

/// The largest step forwards that is loss whatever the timestamps say, and the largest step back
/// that is plain reordering (RFC 3550 appendix A.1).
const MAX_DROPOUT: i64 = 3000;
pub(super) const MAX_MISORDER: i64 = 100;

/// A stream has ended when it is silent for a few times its longest recent silence, within these.
const SILENCES: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(2)];

/// What a tracker passes on.
pub(super) enum Event<'a> {
    /// The numbers start anew at this one, and are above all the old ones.
    Start { ssrc: u32, number: i64, at: Duration, is_restart: bool },
    /// A packet of the stream that has not come before, with its number counted on past each wrap.
    Media { media: &'a Media<'a>, number: i64, at: Duration },
    /// A number has come with other contents, so two streams may be mixed.
    Conflict,
    /// A FEC packet that was held with the new stream's first packets.
    Fec { packet: &'a [u8], at: Duration },
}

pub(super) trait Follower: FnMut(Event<'_>, &mut Counters) {}

impl<F: FnMut(Event<'_>, &mut Counters)> Follower for F {}

struct Stream {
    ssrc: u32,
    first: i64,
    started_at: Duration,
    /// One past the highest number.
    end: i64,
    tempo: Tempo,
}

#[derive(Clone, Copy)]
struct Seen {
    number: i64,
    fingerprint: u64,
    at: Duration,
}

pub(super) struct Tracker {
    pub(super) counters: Counters,
    pub(super) only_ssrc: Option<u32>,
    stream: Option<Stream>,
    /// By the low bits of their numbers.
    seen: Vec<Seen>,
    /// Identical packets up to this far apart are copies. It grows if a path is seen to be slower.
    longest_lag: Duration,
    probation: Probation,
}

impl Tracker {
    /// It remembers `size` packets, which is a power of two, and holds half as many at most.
    pub(super) fn new(size: usize, longest_lag: Duration) -> Self {
        Self {
            counters: Counters::default(),
            only_ssrc: None,
            stream: None,
            seen: vec![Seen { number: i64::MIN, fingerprint: 0, at: Duration::ZERO }; size],
            longest_lag,
            probation: Probation::new(),
        }
    }

    /// The mean time between the stream's packets.
    pub(super) fn interval(&self) -> Duration {
        self.stream.as_ref().map_or(Duration::ZERO, |stream| stream.tempo.interval())
    }

    /// A packet that is the stream's next is media, whatever else it looks like.
    #[inline]
    pub(super) fn is_rtcp(&self, packet: &[u8]) -> bool {
        let is_next = |(stream, media): (&Stream, Media<'_>)| {
            let number = extend(media.sequence, stream.end);
            media.ssrc == stream.ssrc
                && (number - stream.end).abs() <= 2
                && self.seen(number).is_none()
        };
        is_rtcp(packet)
            && !self.stream.as_ref().zip(Media::parse(packet, usize::MAX).ok()).is_some_and(is_next)
    }

    #[inline]
    fn seen(&self, number: i64) -> Option<&Seen> {
        Some(&self.seen[number as usize & (self.seen.len() - 1)])
            .filter(|seen| seen.number == number)
    }

    #[inline]
    pub(super) fn push(&mut self, now: Duration, media: &Media<'_>, follower: &mut impl Follower) {
        if self.only_ssrc.is_some_and(|ssrc| ssrc != media.ssrc) {
            return self.counters.count_stray();
        } else if self.stream.is_none() {
            self.start(media, now, false, follower);
        }
        if self.jumps_in_number_and_time(media) {
            return self.hold(now, media, Misfit::Ahead, follower);
        } else if self.probation.last.is_some() {
            return self.push_in_doubt(now, media, follower);
        }
        if let Err(misfit) = self.admit(media, now, NEAR.into(), follower) {
            self.hold(now, media, misfit, follower);
        }
    }

    /// A small jump in numbers is loss, unless the timestamp shows another source with the same SSRC.
    #[inline]
    fn jumps_in_number_and_time(&self, media: &Media<'_>) -> bool {
        self.stream.as_ref().is_some_and(|stream| {
            stream.tempo.is_far_from(media.timestamp())
                && stream.ssrc == media.ssrc
                && (1..=MAX_DROPOUT).contains(&(extend(media.sequence, stream.end) - stream.end))
        })
    }

    #[cold]
    fn push_in_doubt(&mut self, now: Duration, media: &Media<'_>, follower: &mut impl Follower) {
        // A sender that went back a little runs into numbers that the old stream lacks or awaits.
        if let (true, Ok(number)) =
            (self.probation.leads_to(media), self.fit(media, now, NEAR.into()))
        {
            if self.stream.as_ref().is_some_and(|stream| number < stream.end) {
                return self.hold(now, media, Misfit::Alien, follower);
            } else if self.probation.last.is_some_and(|last| last.misfit != Misfit::Alien) {
                self.follow_new_stream(follower);
            }
        }
        match self.admit(media, now, NEAR.into(), follower) {
            Ok(()) => self.review(now, follower),
            Err(misfit) => self.hold(now, media, misfit, follower),
        }
    }

    /// A packet's number, if it belongs to the stream. It may be up to `reach` ahead, or more if
    /// the stream has been silent for long enough to explain that.
    #[inline]
    fn fit(&self, media: &Media<'_>, at: Duration, reach: i64) -> Result<i64, Misfit> {
        let stream =
            self.stream.as_ref().filter(|own| own.ssrc == media.ssrc).ok_or(Misfit::Alien)?;
        let number = extend(media.sequence, stream.end);
        let ahead = number - stream.end;
        let is_explained =
            || stream.tempo.packets_until(at).is_some_and(|count| (ahead as f64) < 4.0 * count);
        let could_be_earlier = || {
            let is_young = at.saturating_sub(stream.started_at) <= self.longest_lag;
            (if is_young { stream.first } else { stream.end }) - number <= MAX_MISORDER
        };
        match self.seen(number) {
            _ if ahead > MAX_DROPOUT => Err(Misfit::Alien),
            _ if ahead >= 0 && (ahead <= reach || is_explained()) => Ok(number),
            _ if ahead >= 0 => Err(Misfit::Ahead),
            Some(seen) if seen.fingerprint == media.fingerprint() => {
                Err(Misfit::Repeat(at.saturating_sub(seen.at)))
            }
            Some(_) => Err(Misfit::Conflict),
            None if -ahead > self.seen.len() as i64 => Err(Misfit::Alien),
            None if number < stream.first && !could_be_earlier() => Err(Misfit::Alien),
            None => Ok(number),
        }
    }

    #[inline]
    fn admit(
        &mut self,
        media: &Media<'_>,
        at: Duration,
        reach: i64,
        follower: &mut impl Follower,
    ) -> Result<(), Misfit> {
        let (number, mask) = (self.fit(media, at, reach)?, self.seen.len() - 1);
        self.seen[number as usize & mask] = Seen { number, fingerprint: media.fingerprint(), at };
        if let Some(stream) = self.stream.as_mut().filter(|stream| number >= stream.end) {
            stream.end = number + 1;
            stream.tempo.advance(at, number, media.timestamp());
            self.probation.streak = 0;
        }
        follower(Event::Media { media, number, at }, &mut self.counters);
        Ok(())
    }

    fn hold(
        &mut self,
        now: Duration,
        media: &Media<'_>,
        misfit: Misfit,
        follower: &mut impl Follower,
    ) {
        let behind =
            self.stream.as_ref().map_or(0, |own| own.end - extend(media.sequence, own.end));
        match misfit {
            Misfit::Repeat(lag)
                if lag <= self.longest_lag
                    || behind <= MAX_MISORDER && self.probation.last.is_none() =>
            {
                return self.counters.duplicates += 1;
            }
            Misfit::Conflict => follower(Event::Conflict, &mut self.counters),
            _ => {}
        }
        self.probation.add(now, media, misfit);
        // When there is no more room, the stream's silence so far has to decide.
        if self.is_full() && self.probation.streak >= self.seen.len() / 4 {
            self.follow_new_stream(follower);
        }
        self.poll(now, follower);
        self.review(now, follower);
    }

    fn is_full(&self) -> bool {
        self.probation.packets.len() >= self.seen.len() / 2
    }

    /// Holds a FEC packet if the last packet that it protects could be a held one's neighbour, up
    /// to `reach` packets back. Returns whether it does.
    #[inline]
    pub(super) fn hold_fec(&mut self, now: Duration, packet: &[u8], last: u16, reach: i64) -> bool {
        let Some(suspect) = self.probation.last else { return false };
        let behind = i64::from(suspect.sequence.wrapping_sub(last) as i16);
        let is_doubtful = !matches!(suspect.misfit, Misfit::Repeat(_))
            && (self.probation.streak > 0 || self.probation.media >= CONVINCING)
            && (-i64::from(NEAR)..reach).contains(&behind);
        if is_doubtful && !self.is_full() {
            self.probation.packets.push(Note { at: now, media: None }, &[packet]);
        }
        is_doubtful
    }

    fn patience(&self) -> Duration {
        let silence =
            self.stream.as_ref().map_or(Duration::ZERO, |own| own.tempo.longest_silence());
        silence.saturating_mul(4).clamp(SILENCES[0], SILENCES[1])
    }

    /// When the held packets are decided on, unless the stream goes on first.
    pub(super) fn deadline(&self) -> Option<Duration> {
        let (stream, (first, _)) = self.stream.as_ref().zip(self.probation.packets.front())?;
        let patience = self.patience();
        let is_repeat =
            self.probation.last.is_some_and(|last| matches!(last.misfit, Misfit::Repeat(_)));
        Some(match self.probation.streak {
            0 | 1 => first.at.saturating_add(4 * patience),
            ..=FEWEST_REPEATS if is_repeat => first.at.saturating_add(4 * patience),
            2..CONVINCING => stream.tempo.heard_at().saturating_add(4 * patience),
            _ => stream.tempo.heard_at().saturating_add(patience),
        })
    }

    #[inline]
    pub(super) fn poll(&mut self, now: Duration, follower: &mut impl Follower) {
        while self.probation.last.is_some()
            && self.deadline().is_some_and(|deadline| deadline <= now)
        {
            if !self.follow_new_stream(follower) {
                self.release_first(NEAR.into(), follower);
            }
        }
    }

    pub(super) fn flush(&mut self, follower: &mut impl Follower) {
        self.poll(Duration::MAX, follower);
    }

    /// Lets go of the held packets that the stream has passed or outlived.
    ///
    /// If it has passed one that was ahead, and with the same contents, then those after it are of a
    /// faster path, and the stream goes on with them.
    fn review(&mut self, now: Duration, follower: &mut impl Follower) {
        let mut reach = -1;
        while let Some(((note, packet), stream)) =
            self.probation.packets.front().zip(self.stream.as_ref())
        {
            let ahead = note.media.filter(|suspect| suspect.misfit == Misfit::Ahead);
            let media = ahead.and_then(|_| Media::parse(packet, usize::MAX).ok());
            let longest_wait = match media.map(|media| self.fit(&media, Duration::ZERO, reach)) {
                Some(Err(Misfit::Repeat(_))) => {
                    reach = NEAR.into();
                    None
                }
                Some(Err(Misfit::Ahead)) => Some(self.longest_lag.max(SILENCES[0])),
                Some(_) => None,
                // FEC among them must not keep the faster path waiting.
                None => (reach < 0 || note.media.is_some()).then_some(SILENCES[0]),
            };
            let waited = stream.tempo.heard_at().min(now).saturating_sub(note.at);
            if longest_wait.is_some_and(|longest| waited <= longest) && !self.is_full() {
                break;
            }
            self.release_first(reach, follower);
        }
    }

    fn release_first(&mut self, reach: i64, follower: &mut impl Follower) {
        let Some((note, packet)) = self.probation.take() else { return };
        if let Some(Misfit::Repeat(lag)) = note.media.map(|suspect| suspect.misfit) {
            self.longest_lag = self.longest_lag.max(lag.saturating_add(lag / 2));
        }
        let streak = self.probation.streak.min(self.probation.packets.len());
        if let Some(media) = note.media.and_then(|_| Media::parse(&packet, usize::MAX).ok()) {
            self.admit_or_count(&media, note.at, reach, follower);
        }
        self.probation.streak = self.probation.streak.min(streak);
        self.probation.packets.recycle(packet);
    }

    fn admit_or_count(
        &mut self,
        media: &Media<'_>,
        at: Duration,
        reach: i64,
        follower: &mut impl Follower,
    ) {
        match self.admit(media, at, reach, follower) {
            Ok(()) => {}
            Err(Misfit::Repeat(_)) => self.counters.duplicates += 1,
            Err(_) => self.counters.count_stray(),
        }
    }

    /// Takes the held packets for the stream, if they are one. Returns whether they are.
    fn follow_new_stream(&mut self, follower: &mut impl Follower) -> bool {
        let all = || self.probation.find_stream().map(|first| first..usize::MAX);
        let Some(Range { start: first, end }) = self.probation.find_ended_run().or_else(all) else {
            return false;
        };
        for index in 0..end {
            let Some((note, packet)) = self.probation.take() else { break };
            match note.media.and_then(|_| Media::parse(&packet, usize::MAX).ok()) {
                Some(media) if index >= first => {
                    if index == first {
                        self.resume(&media, note.at, follower);
                    }
                    self.admit_or_count(&media, note.at, MAX_DROPOUT, follower);
                }
                Some(_) => self.counters.count_stray(),
                None => follower(Event::Fec { packet: &packet, at: note.at }, &mut self.counters),
            }
            self.probation.packets.recycle(packet);
        }
        self.probation.streak = self.probation.media;
        true
    }

    /// Goes on at a packet that did not fit: after a gap, after an outage, or in a new stream.
    fn resume(&mut self, media: &Media<'_>, at: Duration, follower: &mut impl Follower) {
        let same = self.stream.as_ref().filter(|stream| stream.ssrc == media.ssrc);
        let gap =
            same.map(|stream| (stream, i64::from(media.sequence.wrapping_sub(stream.end as u16))));
        let outage =
            gap.and_then(|(stream, gap)| outage(&stream.tempo, gap, media.timestamp(), at));
        if outage.is_none_or(|lost| lost <= MAX_DROPOUT)
            && gap.is_some_and(|(_, gap)| gap <= MAX_DROPOUT)
        {
            return;
        }
        self.counters.lost = self.counters.lost.saturating_add(outage.unwrap_or(0) as u64);
        self.counters.restarts += u64::from(outage.is_none());
        self.start(media, at, outage.is_none(), follower);
    }

    fn start(
        &mut self,
        media: &Media<'_>,
        at: Duration,
        is_restart: bool,
        follower: &mut impl Follower,
    ) {
        let old_end = self.stream.as_ref().map_or(0, |stream| stream.end);
        let (ssrc, number) =
            (media.ssrc, (old_end | 0xFFFF) + 1 + 0x1_0000 + i64::from(media.sequence));
        let tempo = Tempo::new(at, number, media.timestamp());
        self.stream = Some(Stream { ssrc, first: number, started_at: at, end: number, tempo });
        follower(Event::Start { ssrc, number, at, is_restart }, &mut self.counters);
    }
}

/// The packets that were lost, if the timestamp has gone on as far as the numbers. These wrap, so
/// the timestamp alone is believed only for a gap of less than half their range.
fn outage(tempo: &Tempo, gap: i64, timestamp: u32, at: Duration) -> Option<i64> {
    let by_timestamp = tempo.packets_until_timestamp(timestamp)?;
    let lost = gap as f64 + ((by_timestamp - gap as f64) / 65_536.0).round().max(0.0) * 65_536.0;
    let agrees = |estimate: f64| (lost / 3.0..lost * 3.0).contains(&estimate);
    let is_believed = lost < 32_768.0 || tempo.packets_until(at).is_some_and(agrees);
    (agrees(by_timestamp) && is_believed).then_some(lost as i64)
}
