//! The table of histories that look alike in `docs/udp.md`, judged from what was truly sent.

use std::collections::HashMap;
use std::time::Duration;

use super::simulation::Id;
use super::simulation::promises::Excuses;
use super::stream::{Packet, Stream};
use crate::program::udp::model::repairer::LEAST_HORIZON;

/// The relay rounds its times up by less than this.
const ROUNDING: Duration = Duration::from_millis(20);

type Arrival<'a> = (Duration, &'a Packet);

pub(super) struct LookAlikes<'a> {
    latency: Option<Duration>,
    horizon: Duration,
    has_random_starts: bool,
    arrivals: &'a [Arrival<'a>],
    /// Each datagram's first arrival.
    sources: HashMap<(usize, usize), Arrival<'a>>,
    /// Where in `arrivals` each life first appears.
    firsts: Vec<usize>,
    has_crossed_lives: bool,
    has_hidden_restart: bool,
}

impl<'a> LookAlikes<'a> {
    pub(super) fn new(
        stream: &Stream,
        latency: Option<Duration>,
        arrivals: &'a [Arrival<'a>],
    ) -> Self {
        let mut own = Self {
            latency,
            horizon: latency.unwrap_or_default().max(LEAST_HORIZON),
            has_random_starts: stream.has_random_starts,
            arrivals,
            sources: HashMap::new(),
            firsts: Vec::new(),
            has_crossed_lives: false,
            has_hidden_restart: false,
        };
        for (place, &(time, packet)) in arrivals.iter().enumerate() {
            if let Some(id) = packet.id {
                own.sources.entry((id.life, id.index)).or_insert((time, packet));
            }
            if own.firsts.iter().all(|&first| arrivals[first].1.life != packet.life) {
                own.firsts.push(place);
            }
        }
        own.has_crossed_lives = own.firsts.iter().any(|&first| own.is_crossed(first));
        own.has_hidden_restart = !own.has_random_starts
            && (own.has_crossed_lives || own.firsts.iter().any(|&first| own.is_hidden(first)));
        own
    }

    pub(super) fn may_invent(&self) -> bool {
        self.has_hidden_restart
    }

    /// Whether an earlier life comes after this one's first packet, and not in the horizon before.
    fn is_crossed(&self, first: usize) -> bool {
        let (_, packet) = self.arrivals[first];
        let is_new = |life| {
            let mut recent = self.recent(first, self.horizon);
            !recent.any(|&(came, other)| other.life == life && !self.is_copy(came, other))
        };
        let mut lives = Vec::from_iter(self.arrivals[first..].iter().map(|(_, other)| other.life));
        lives.sort_unstable();
        lives.dedup();
        lives.into_iter().any(|life| life < packet.life && is_new(life))
    }

    fn is_copy(&self, time: Duration, packet: &Packet) -> bool {
        packet.id.is_some_and(|id| self.sources[&(id.life, id.index)].0 < time)
    }

    fn recent(&self, place: usize, span: Duration) -> impl Iterator<Item = &Arrival<'a>> {
        let time = self.arrivals[place].0;
        self.arrivals[..place].iter().rev().take_while(move |(came, _)| *came + span >= time)
    }

    /// Whether an earlier life can have sent this one's first packet, as far as the relay knows it.
    fn is_hidden(&self, first: usize) -> bool {
        let (time, packet) = self.arrivals[first];
        let rules_out = |&(came, other): &Arrival<'_>| {
            let is_long_past =
                came + self.horizon + ROUNDING <= time && other.symbols.end > packet.symbols.start;
            let overlaps = packet.id.is_some()
                && other.id.is_some()
                && other.symbols.start < packet.symbols.end
                && packet.symbols.start < other.symbols.end;
            is_long_past || overlaps
        };
        // A life is forgotten one horizon after the next has begun.
        let successions = self.firsts.windows(2).filter(|pair| pair[1] <= first);
        let remembered = successions.filter(|pair| self.arrivals[pair[1]].0 + self.horizon >= time);
        remembered.map(|pair| pair[0]).any(|earlier| {
            let (born, Packet { life, .. }) = self.arrivals[earlier];
            let is_quick = self.is_quick(earlier);
            // After a quick restart, the relay cannot know whose packets the next ones are.
            let mut known = self.arrivals[earlier..first].iter().enumerate().filter(
                |&(index, (came, other))| {
                    other.life == *life && (index == 0 || !is_quick || *came > born + self.horizon)
                },
            );
            !known.any(|(_, arrival)| rules_out(arrival))
        })
    }

    /// Whether the life begins to arrive within the horizon of another one's packet.
    fn is_quick(&self, first: usize) -> bool {
        self.recent(first, self.horizon).next().is_some()
    }

    /// Whether a datagram lies before all of its life that came within the latency of the first.
    fn is_before_first(&self, time: Duration, packet: &Packet) -> bool {
        let own = self
            .arrivals
            .iter()
            .filter(|(_, other)| other.life == packet.life && other.id.is_some());
        let Some(end) =
            own.clone().next().map(|(came, _)| *came + self.latency.unwrap_or_default())
        else {
            return false;
        };
        time >= end
            && own
                .take_while(|(came, _)| *came < end)
                .all(|(_, other)| other.symbols.start > packet.symbols.start)
    }

    /// Whether a packet that was sent later came at least the latency before. That may be repair,
    /// from which a later datagram was rebuilt.
    fn is_overdue(&self, time: Duration, packet: &Packet) -> bool {
        let Some(latency) = self.latency else { return false };
        let mut old = self.arrivals.iter().take_while(|(came, _)| *came + latency <= time);
        old.any(|(_, other)| (other.life, other.symbols.end) > (packet.life, packet.symbols.end))
    }

    /// Whether the two lives' numbers cannot be told apart at about this time.
    fn is_after_quick_restart(&self, time: Duration) -> bool {
        !self.has_random_starts
            && self.firsts.iter().any(|&first| {
                let born = self.arrivals[first].0;
                (born..born + 2 * self.horizon).contains(&time) && self.is_quick(first)
            })
    }
}

impl Excuses for LookAlikes<'_> {
    fn may_withhold(&self, id: Id, arrival: Duration) -> bool {
        let (_, packet) = self.sources[&(id.life, id.index)];
        self.latency.is_some() && self.has_hidden_restart || self.is_overdue(arrival, packet)
    }

    fn may_swap(&self, id: Id, other: Id) -> bool {
        if self.latency.is_none() || self.has_crossed_lives || self.has_hidden_restart {
            return true;
        }
        let arrival = |id: Id| self.sources.get(&(id.life, id.index)).copied();
        let may_be_of_other_life = arrival(id).is_some_and(|(time, packet)| {
            let mut births = self.firsts.iter().map(|&first| self.arrivals[first]);
            let has_ended = births.any(|(born, next)| born <= time && next.life > id.life);
            self.is_overdue(time, packet) && (has_ended || self.is_before_first(time, packet))
        });
        let mut times = [id, other].into_iter().filter_map(arrival).map(|(time, _)| time);
        may_be_of_other_life || times.any(|time| self.is_after_quick_restart(time))
    }
}
