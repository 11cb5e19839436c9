//! What `protect` sends in a history.

use std::collections::HashMap;
use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;
use fecund::Engine;
use fecund::window::Format;

use super::simulation::{Id, any_scale, any_time, history, one_in};
use crate::program::udp::model::protector::{Kind, MOST_REPAIR, Protection, Protector};

pub(super) struct Packet {
    pub(super) time: Duration,
    pub(super) kind: Kind,
    pub(super) bytes: Vec<u8>,
    pub(super) life: usize,
    /// `None` for repair.
    pub(super) id: Option<Id>,
    /// Counted from the life's start. For repair it is empty, and lies at the end of the window.
    pub(super) symbols: Range<usize>,
}

impl std::fmt::Display for Packet {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "life {} {:?} {:?}", self.life, self.kind, self.symbols)
    }
}

/// Runs one life of `protect`, which is killed after its last datagram unless it `covers_end`.
pub(super) fn send(
    engine: &Engine,
    protection: Protection,
    life: usize,
    datagrams: &[(Duration, Vec<u8>)],
    covers_end: bool,
) -> Vec<Packet> {
    let mut relay = Protector::new(engine, protection).unwrap();
    let mut packets = Vec::new();
    let mut end = 0;
    let repair = |time, end, bytes: &[u8]| Packet {
        time,
        kind: Kind::Repair,
        bytes: bytes.to_vec(),
        life,
        id: None,
        symbols: end..end,
    };
    for (index, &(now, ref datagram)) in datagrams.iter().enumerate() {
        if let Some(due) = relay.deadline().filter(|&due| due <= now) {
            relay.poll(due, |_, bytes| packets.push(repair(due, end, bytes)));
        }
        let start = end;
        end += protection.format.symbols_for(datagram.len());
        relay.push(now, datagram, |kind, bytes| {
            let packet = repair(now, end, bytes);
            packets.push(match kind {
                Kind::Source => {
                    Packet { kind, id: Some(Id { life, index }), symbols: start..end, ..packet }
                }
                Kind::Repair => packet,
            });
        });
    }
    if covers_end && let Some(&(now, _)) = datagrams.last() {
        relay.flush(|_, bytes| packets.push(repair(now, end, bytes)));
    }
    packets
}

pub(super) struct Stream {
    pub(super) format: Format,
    /// As with `--random-start`.
    pub(super) has_random_starts: bool,
    pub(super) packets: Vec<Packet>,
    /// The datagrams of each life, and when it began.
    pub(super) lengths: Vec<usize>,
    pub(super) births: Vec<Duration>,
    ids: HashMap<Vec<u8>, Id>,
}

impl Stream {
    pub(super) fn new(engine: &Engine, random: &mut Rng) -> Self {
        let format = Format::new(any_scale(random, 4.0..=64.0) as usize);
        let mut stream = Self {
            format,
            has_random_starts: one_in(random, 3),
            packets: Vec::new(),
            lengths: Vec::new(),
            births: Vec::new(),
            ids: HashMap::new(),
        };
        // Where all lengths are the same, a sum over two lives passes for a datagram.
        let shortest = random.usize(8..=24);
        let longest = if random.bool() { shortest } else { shortest + random.usize(..60) };
        let counts_keys_from_zero = one_in(random, 4);
        for (life, times) in history::lives(random).into_iter().enumerate() {
            let protection = Protection {
                format,
                window: any_scale(random, 2.0..=128.0) as usize,
                repair: if one_in(random, 30) {
                    MOST_REPAIR
                } else {
                    any_scale(random, 0.05..=0.6)
                },
                pause: any_time(random, 10.0..=200.0),
                largest_packet: 65_507,
                // A receiver takes two starts that are within 2^20 symbols for the same.
                first_esi: match stream.has_random_starts {
                    true => ((life as u32) << 29).wrapping_sub(random.u32(..2000)),
                    false => 0,
                },
                first_key: if counts_keys_from_zero { 0 } else { random.u16(..) },
            };
            let mut datagrams = Vec::new();
            for (index, &time) in times.iter().enumerate() {
                let mut bytes = vec![0; random.usize(shortest..=longest)];
                random.fill(&mut bytes);
                stream.ids.insert(bytes.clone(), Id { life, index });
                datagrams.push((time, bytes));
            }
            stream.packets.extend(send(engine, protection, life, &datagrams, random.bool()));
            stream.lengths.push(times.len());
            stream.births.push(times[0]);
        }
        stream
    }

    pub(super) fn id_of(&self, datagram: &[u8]) -> Option<Id> {
        self.ids.get(datagram).copied()
    }
}
