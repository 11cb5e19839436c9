//! The receiver's loop: takes datagrams and fetched bytes, and looks over the missing files now and
//! then.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, sync_channel};
use std::time::{Duration, Instant, SystemTime};

use anyhow::{Context, Result};
use fecund::Engine;
use fecund::flute::{Event, Limits, Progress, Receiver};

use super::Arguments;
use super::account::Account;
use super::anchor::Anchor;
use super::folder::Directory;
use super::inlets::{BATCH_TIME, Inlets};
use super::keeper::{Goal, Keeper, Shortfall};
use super::parts::{Part, Parts};
use super::repair::Repair;
use super::stalls::Stalls;
use crate::metrics::Metrics;
use crate::net::batch::Batch;
use crate::{files, interrupt};

/// Silence this long is a pause in the stream.
const PAUSE: Duration = Duration::from_millis(100);

/// How often the missing files are looked over. If that takes long, it gets this share of the time.
const SURVEY: Duration = Duration::from_millis(200);
const SURVEY_SHARE: u32 = 5;

/// How long files in the directory may be read in each survey, and at the end.
const READING: Duration = Duration::from_millis(100);
const LAST_READING: Duration = Duration::from_secs(1);

/// What has arrived in time still counts, if it can be dealt with in this long.
const GRACE: Duration = Duration::from_secs(2);

/// How often the sockets are asked what they have dropped.
const DROP_CHECK: Duration = Duration::from_secs(2);

/// Closed sessions that wait to be reported.
const MOST_CLOSED: usize = 1024;

pub(super) struct Service<'a> {
    arguments: &'a Arguments,
    engine: &'a Engine,
    is_stopping: Arc<AtomicBool>,
    start: Instant,
    /// When it was seen that it is time to stop.
    stopped_at: Option<Instant>,
    /// Whether the grace has run out with work left.
    is_cut_short: bool,
    inlets: Inlets,
    bell: mpsc::Receiver<()>,
    anchor: Anchor,
    parts: Parts,
    receiver: Receiver<Part>,
    keeper: Keeper<Directory>,
    stalls: Stalls,
    repair: Option<Repair>,
    closed: Vec<(Option<IpAddr>, u64)>,
    account: Account<'a>,
    metrics: Option<Metrics>,
}

fn make_receiver(arguments: &Arguments, engine: &Engine, parts: Parts) -> Receiver<Part> {
    let mut limits = Limits::default();
    limits.file_bytes = arguments.max_file_mib;
    limits.decompressed_bytes = arguments.max_decompressed_mib;
    limits.buffered_bytes = arguments.buffer_mib;
    let receiver = Receiver::new(engine, limits, move || parts.create());
    arguments.tsi.into_iter().fold(receiver, Receiver::with_tsi)
}

fn cannot_write_in(arguments: &Arguments) -> String {
    format!("cannot write in {}", files::name(&arguments.dir))
}

impl<'a> Service<'a> {
    pub(super) fn start(arguments: &'a Arguments, engine: &'a Engine) -> Result<Self> {
        let is_stopping = interrupt::stop_flag()?;
        let (ring, bell) = sync_channel(1);
        let inlets = Inlets::open(arguments, &ring)?;
        let metrics = arguments.metrics.serve("flute", ("command", "receive"))?;
        let parts = Parts::new(&arguments.dir).with_context(|| cannot_write_in(arguments))?;
        let anchor = Anchor::new(&arguments.dir).with_context(|| cannot_write_in(arguments))?;
        let repair = (arguments.repair_from.as_ref())
            .map(|url| Repair::new(url, parts.clone(), arguments.max_file_mib, ring));
        let goal = Goal { count: arguments.count, until_complete: arguments.until_complete };
        let folder = Directory::new(arguments, parts.clone());
        let mut service = Self {
            arguments,
            engine,
            anchor,
            is_stopping,
            start: Instant::now(),
            stopped_at: None,
            is_cut_short: false,
            inlets,
            bell,
            receiver: make_receiver(arguments, engine, parts.clone()),
            parts,
            keeper: Keeper::new(folder, goal, arguments.force, repair.is_some()),
            stalls: Stalls::new(arguments.repair_wait, fastrand::Rng::new()),
            repair,
            closed: Vec::new(),
            account: Account::new(arguments),
            metrics,
        };
        service.publish(&Shortfall::default());
        service.account.listening()?;
        Ok(service)
    }

    pub(super) fn run(mut self) -> Result<()> {
        let mut next_survey = self.start;
        let mut next_drop_check = self.start;
        let mut last_batch = None;
        while !self.has_reached_goal() {
            if self.stopped_at().is_some() {
                self.wind_up()?;
                break;
            }
            let has_batch = self.take_batch()?;
            if has_batch {
                last_batch = Some(Instant::now());
            } else if last_batch.take_if(|at| at.elapsed() >= PAUSE).is_some() {
                self.receiver.flush();
                self.deliver()?;
                self.parts.tidy();
            }
            if !self.take_fetched()? && !has_batch {
                _ = self.bell.recv_timeout(PAUSE / 2);
            }
            let now = Instant::now();
            if now >= next_survey {
                let cost = self.survey()?;
                next_survey = Instant::now() + SURVEY.max(SURVEY_SHARE * cost);
            }
            if now >= next_drop_check {
                self.account.dropped(self.inlets.dropped())?;
                next_drop_check = now + DROP_CHECK;
            }
        }
        self.conclude()
    }

    /// Makes the directory again if it has gone. If files went with it, the receiver forgets all
    /// that it has heard, so that it takes them again from a carousel, a repetition or the origin.
    fn keep_directory(&mut self) -> Result<()> {
        if !self.anchor.is_lost() {
            return Ok(());
        }
        let arguments = self.arguments;
        self.account.directory_lost()?;
        let had_parts = self.parts.renew().with_context(|| cannot_write_in(arguments))?;
        self.anchor = Anchor::new(&arguments.dir).with_context(|| cannot_write_in(arguments))?;
        if had_parts || self.keeper.ledger.has_files() {
            self.keeper.start_again(&self.receiver);
            self.receiver = make_receiver(arguments, self.engine, self.parts.clone());
            self.stalls = Stalls::new(arguments.repair_wait, fastrand::Rng::new());
            if let Some(repair) = &mut self.repair {
                repair.plan(Vec::new(), &self.stalls);
            }
        }
        Ok(())
    }

    fn has_reached_goal(&self) -> bool {
        self.keeper.ledger.has_count()
            || (self.arguments.until_complete
                && !self.keeper.holds_files()
                && self.receiver.is_complete())
    }

    fn stopped_at(&mut self) -> Option<Instant> {
        let is_late = self.arguments.timeout.is_some_and(|time| self.start.elapsed() >= time);
        if is_late || self.is_stopping.load(Ordering::Relaxed) {
            self.stopped_at.get_or_insert_with(Instant::now);
        }
        self.stopped_at
    }

    /// To be asked before each piece of work that waits.
    fn has_time(&mut self) -> bool {
        self.is_cut_short |= self.stopped_at().is_some_and(|at| at.elapsed() > GRACE);
        !self.is_cut_short
    }

    /// Returns whether there was one.
    fn take_batch(&mut self) -> Result<bool> {
        let Some(batch) = self.inlets.next()? else { return Ok(false) };
        self.take(&batch)?;
        self.inlets.give_back(batch);
        Ok(true)
    }

    fn take(&mut self, batch: &Batch) -> Result<()> {
        self.keep_directory()?;
        if self.arguments.check_expiry {
            let time = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
            self.receiver.set_time(time.as_secs());
        }
        for (source, datagram) in batch.received() {
            if !self.has_time() {
                break;
            }
            self.account.counts.datagrams += 1;
            if let Err(error) = self.receiver.push_from(source, datagram) {
                self.account.ignored(&error)?;
            }
            self.deliver()?;
        }
        Ok(())
    }

    /// Returns whether anything had been fetched.
    fn take_fetched(&mut self) -> Result<bool> {
        let now = self.start.elapsed();
        let Some(repair) = &mut self.repair else { return Ok(false) };
        let has_message = repair.take_message(&mut self.receiver, &mut self.stalls, now);
        repair.begin_due(&self.receiver, &mut self.stalls, now);
        for report in repair.reports.drain(..) {
            self.account.repair(report)?;
        }
        self.deliver()?;
        Ok(has_message)
    }

    fn deliver(&mut self) -> Result<()> {
        while !self.keeper.ledger.has_count()
            && let Some(delivery) = self.receiver.next_delivery()
            && self.has_time()
        {
            self.keeper.take(delivery, self.start.elapsed());
            self.tell()?;
        }
        while let Some(event) = self.receiver.next_event() {
            match event {
                Event::Superseded { location, .. } => self.account.superseded(&location)?,
                Event::Closed { source, tsi, .. } if self.closed.len() < MOST_CLOSED => {
                    self.closed.push((source, tsi))
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn tell(&mut self) -> Result<()> {
        self.keeper.happenings.drain(..).try_for_each(|happening| self.account.tell(happening))
    }

    /// Returns the time that it took, but for the reading of files.
    fn survey(&mut self) -> Result<Duration> {
        let start = Instant::now();
        let now = self.start.elapsed();
        self.keep_directory()?;
        self.keeper.release(now);
        let pending = self.receiver.pending();
        if self.stalls.update(&pending, now) {
            self.receiver.flush();
            self.deliver()?;
        }

        let is_idle = |file: &Progress| {
            self.stalls.is_stalled(file.id) || self.closed.contains(&(file.source, file.tsi))
        };
        self.keeper.folder.digests.allow(READING);
        let undecided = self.keeper.dismiss_present(&mut self.receiver, is_idle);
        self.tell()?;
        self.deliver()?;

        let mut shortfall = self.keeper.shortfall(&self.receiver);
        self.account.show_progress(&shortfall.pending);
        self.publish(&shortfall);
        if undecided.is_empty() {
            self.account.closed(self.closed.drain(..), &shortfall)?;
        }
        shortfall
            .pending
            .retain(|file| self.stalls.is_stalled(file.id) && !undecided.contains(&file.id));
        self.account.stalled(&shortfall, &self.receiver, now)?;
        if let Some(repair) = &mut self.repair {
            repair.plan(shortfall.pending, &self.stalls);
        }
        let reading = if undecided.is_empty() { Duration::ZERO } else { READING };
        Ok(start.elapsed().saturating_sub(reading))
    }

    fn publish(&mut self, shortfall: &Shortfall) {
        let Some(metrics) = &self.metrics else { return };
        let state = super::readings::State {
            missing_files: shortfall.count(),
            stalled_files: self.stalls.count() as u64,
            buffered_bytes: self.receiver.buffered_bytes(),
            traffic: self.repair.as_ref().map(|repair| &*repair.traffic),
        };
        metrics.publish(&self.account.counts.readings(&state));
    }

    /// Deals with what has arrived by the time to stop.
    fn wind_up(&mut self) -> Result<()> {
        std::thread::sleep(2 * BATCH_TIME);
        for batch in self.inlets.waiting() {
            self.take(&batch)?;
        }
        self.receiver.flush();
        self.deliver()?;
        self.keeper.release(Duration::MAX);
        self.keeper.folder.digests.allow(LAST_READING);
        self.keeper.dismiss_present(&mut self.receiver, |_| true);
        self.tell()?;
        self.deliver()
    }

    fn conclude(mut self) -> Result<()> {
        // Once the goal is reached, the directory is the user's to move.
        if !self.has_reached_goal() {
            self.keep_directory()?;
        }
        self.account.dropped(self.inlets.dropped())?;
        let mut shortfall = self.keeper.shortfall(&self.receiver);
        self.account.closed(self.closed.drain(..), &shortfall)?;
        if self.is_cut_short && !self.keeper.ledger.has_count() {
            self.account.cut_short();
            shortfall.others = shortfall.others.max(1);
        }
        self.account.conclude(&self.keeper.ledger, &shortfall, &self.receiver)
    }
}
