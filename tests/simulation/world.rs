//! The clock, the link, and the receiver behind it.

use std::collections::VecDeque;
use std::time::Duration;

use fastrand::Rng;
use fecund::{Engine, Oti, OtiBuilder, Repair, Scheme};

use crate::edge::Edge;
use crate::oracle::{Oracle, Tally};

/// When a history begins, in seconds since 1970.
const START: u64 = 1_900_000_000;

pub(crate) const NAMES: [&str; 3] = ["a", "b", "d/c"];

/// One of a few contents, so that files often go back to what they were. No two are equally long.
pub(crate) fn contents(random: &mut Rng) -> Vec<u8> {
    let choice = random.usize(..4);
    let mut bytes = vec![0; [0, 3, 40, 100][choice]];
    Rng::with_seed(choice as u64).fill(&mut bytes);
    bytes
}

#[derive(Clone)]
pub(crate) struct Datagram {
    pub(crate) bytes: Vec<u8>,
    pub(crate) run: usize,
}

/// What the link does to each datagram, as chances.
#[derive(Clone, Copy, Default)]
pub(crate) struct Weather {
    loss: f64,
    outage: f64,
    repeat: f64,
    pub(crate) delay: f64,
}

pub(crate) struct World {
    pub(crate) engine: Engine,
    pub(crate) random: Rng,
    pub(crate) now: Duration,
    pub(crate) oracle: Oracle,
    pub(crate) weather: Weather,
    edge: Edge,
    /// The datagrams that an outage will still take.
    outage: u32,
    /// Those that are late, each with how many others will still overtake it.
    delayed: VecDeque<(u32, Datagram)>,
    has_repair: bool,
    checks_expiry: bool,
    pub(crate) is_traced: bool,
}

impl World {
    pub(crate) fn new(engine: &Engine, seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let mut chance = |values: [f64; 3]| values[random.usize(..3)];
        let weather = Weather {
            loss: chance([0.0, 0.05, 0.4]),
            outage: chance([0.0, 0.01, 0.05]),
            repeat: chance([0.0, 0.0, 0.1]),
            delay: chance([0.0, 0.0, 0.2]),
        };
        let has_repair = random.u8(..4) == 0;
        Self {
            engine: engine.clone(),
            now: Duration::ZERO,
            oracle: Oracle::default(),
            weather,
            edge: Edge::new(engine, Default::default(), has_repair, random.fork()),
            // The receiver joins late.
            outage: if random.u8(..4) == 0 { random.u32(..40) } else { 0 },
            delayed: VecDeque::new(),
            has_repair,
            checks_expiry: random.u8(..4) == 0,
            is_traced: std::env::var_os("FECUND_TRACE").is_some(),
            random,
        }
    }

    pub(crate) fn trace(&self, step: impl std::fmt::Display) {
        if self.is_traced {
            println!("{:>8.3} {step}", self.now.as_secs_f64());
        }
    }

    pub(crate) fn one_in(&mut self, count: u32) -> bool {
        self.random.u32(..count) == 0
    }

    /// When the instances that are made now expire. A sender's clock is sometimes behind.
    pub(crate) fn expiry(&mut self) -> u64 {
        let time = START + self.now.as_secs();
        if self.one_in(10) { time - 100 } else { time + 60 }
    }

    pub(crate) fn time(&self) -> u64 {
        START + self.now.as_secs()
    }

    pub(crate) fn choices(&mut self) -> OtiBuilder {
        let scheme = [Scheme::RaptorQ, Scheme::RsVandermonde][self.random.usize(..2)];
        Oti::builder(scheme, 0).symbol_size(16).repair(Repair::Symbols(self.random.u32(..3)))
    }

    /// Lets time pass, in which the receiver may be restarted.
    pub(crate) fn wait(&mut self, time: Duration) {
        self.now += time;
        self.edge.survey(self.now, &mut self.oracle);
        if self.one_in(40) {
            self.trace("the receiver restarts");
            let disk = self.edge.stop(&mut self.oracle).1;
            self.edge = Edge::new(&self.engine, disk, self.has_repair, self.random.fork());
            self.oracle.forget_what_was_heard();
            // A datagram that is older than what the last receiver saved would be news to this one.
            self.delayed.clear();
        }
    }

    pub(crate) fn send(&mut self, run: usize, bytes: &[u8]) {
        let datagram = Datagram { bytes: bytes.into(), run };
        if self.outage == 0 && self.random.f64() < self.weather.outage {
            self.outage = self.random.u32(1..40);
        }
        if self.outage > 0 || self.random.f64() < self.weather.loss {
            self.outage = self.outage.saturating_sub(1);
            self.oracle.has_loss = true;
            return;
        }
        // Nothing could tell that a run which is heard only after the next one came before it.
        let may_be_late = self.oracle.has_heard_run(run);
        if self.random.f64() < self.weather.repeat {
            self.delayed.push_back((self.random.u32(..20), datagram.clone()));
        } else if may_be_late && self.random.f64() < self.weather.delay {
            return self.delayed.push_back((self.random.u32(..20), datagram));
        }
        self.arrive(&datagram);
        for (left, late) in std::mem::take(&mut self.delayed) {
            match left.checked_sub(1) {
                Some(left) => self.delayed.push_back((left, late)),
                None => self.arrive(&late),
            }
        }
    }

    /// Sends past the link's weather.
    pub(crate) fn send_surely(&mut self, run: usize, bytes: &[u8]) {
        self.empty_link();
        self.arrive(&Datagram { bytes: bytes.into(), run });
    }

    pub(crate) fn empty_link(&mut self) {
        for (_, late) in std::mem::take(&mut self.delayed) {
            self.arrive(&late);
        }
    }

    fn arrive(&mut self, datagram: &Datagram) {
        let time = self.checks_expiry.then(|| self.time());
        let is_taken = self.edge.take(&datagram.bytes, time, self.now, &mut self.oracle);
        if self.is_traced {
            let payload = &datagram.bytes[4 * usize::from(datagram.bytes[2])..];
            let text = String::from_utf8_lossy(payload);
            let xml = text.find("Expires").map_or("", |start| text[start..].trim());
            let header = &datagram.bytes[8..20.min(datagram.bytes.len())];
            self.trace(format_args!("run {} {is_taken} {header:?} {xml}", datagram.run));
        }
        self.oracle.hear(datagram, is_taken);
    }

    pub(crate) fn finish(mut self, tally: &mut Tally) {
        self.empty_link();
        for _ in 0..self.random.u32(..6) {
            self.now += Duration::from_secs(2);
            self.edge.survey(self.now, &mut self.oracle);
        }
        let (verdict, disk) = self.edge.stop(&mut self.oracle);
        self.oracle.judge(verdict, &disk, tally);
    }
}
