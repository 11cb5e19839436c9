//! Runs a case's contenders in turn, so that the machine's noise falls on all alike.

use std::time::{Duration, Instant};

use fecund_perf::{Contender, Field};

/// How many turns a contender usually gets, and how long each is.
pub(crate) const ROUNDS: u32 = 35;
pub(crate) const TURN: Duration = Duration::from_millis(15);

/// A case that has had this many rounds ends early, once it has taken thrice its planned time.
const LEAST_ROUNDS: u64 = 7;

/// Speeds in Gbit/s of source data, one for each round.
pub(crate) struct Speeds(Vec<f64>);

impl Speeds {
    fn quantile(&self, share: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        let position = share * (sorted.len() - 1) as f64;
        sorted[position.floor() as usize].midpoint(sorted[position.ceil() as usize])
    }

    pub(crate) fn median(&self) -> f64 {
        self.quantile(0.5)
    }

    /// Half the interquartile range, as a share of the median.
    pub(crate) fn spread(&self) -> f64 {
        (self.quantile(0.75) - self.quantile(0.25)) / 2.0 / self.median()
    }
}

/// One case against one peer.
pub(crate) struct Row {
    pub(crate) case: String,
    pub(crate) peer: &'static str,
    pub(crate) ours: Speeds,
    pub(crate) theirs: Speeds,
    /// The peer's speed in a process of its own, if that was asked for.
    pub(crate) alone: Option<f64>,
}

impl Row {
    pub(crate) fn ratio(&self) -> f64 {
        self.ours.median() / self.theirs.median()
    }
}

/// Runs a contender for about `turn`. A first run fetches its code and tables, unless it takes
/// longer than that.
fn speed(contender: &mut Contender, bytes: u64, round: u64, turn: Duration) -> f64 {
    let mut seeds = round << 24..;
    let mut run = || contender(seeds.next().unwrap_or(0));
    let mut time = run();
    let mut runs = 1;
    if time < turn {
        let start = Instant::now();
        time = run();
        while start.elapsed() < turn {
            time += run();
            runs += 1;
        }
    }
    8e-9 * (bytes * runs) as f64 / time.as_secs_f64()
}

pub(crate) fn alone(contender: &mut Contender, bytes: u64) -> Speeds {
    const LONG_TURN: Duration = Duration::from_millis(100);
    contender(0);
    Speeds((1..=LEAST_ROUNDS).map(|round| speed(contender, bytes, round, LONG_TURN)).collect())
}

pub(crate) fn measure(case: &str, mut field: Field, rounds: u32, turn: Duration) -> Vec<Row> {
    // Plans are built and buffers mapped before anything counts.
    (field.ours)(0);
    field.peers.iter_mut().for_each(|(_, peer)| _ = peer(0));
    let mut ours = Vec::new();
    let mut theirs = vec![Vec::new(); field.peers.len()];
    let planned = turn.saturating_mul(rounds).saturating_mul(1 + field.peers.len() as u32);
    let start = Instant::now();
    let is_late = || start.elapsed() / 3 > planned;
    for round in (1..=rounds.into()).take_while(|&round| round <= LEAST_ROUNDS || !is_late()) {
        ours.push(speed(&mut field.ours, field.bytes, round, turn));
        for ((_, peer), speeds) in field.peers.iter_mut().zip(&mut theirs) {
            speeds.push(speed(peer, field.bytes, round, turn));
        }
    }
    let rows = field.peers.iter().zip(theirs);
    rows.map(|(&(peer, _), speeds)| Row {
        case: case.into(),
        peer,
        ours: Speeds(ours.clone()),
        theirs: Speeds(speeds),
        alone: None,
    })
    .collect()
}
