//! Carries datagrams from the encoder to the socket, at the rate that was asked for.

use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use fecund::flute::Sender;

use super::account::Account;
use super::{Arguments, explain};
use crate::interrupt;
use crate::net::batch::{self, BATCH_BYTES, Consumer, Producer};
use crate::net::burst::{Burst, BurstSender};
use crate::net::{LARGEST_DATAGRAM, status};

/// The queue covers the time that encoding the next blocks takes, so that the pace stays even. What
/// is in it can no longer be overtaken, so that of a watch is short. In seconds.
const QUEUE_TIME: f64 = 0.5;
const WATCH_QUEUE_TIME: f64 = 0.1;
const LONGEST_QUEUE: usize = 16 << 20;

/// It has at least this many batches, so that a slow link does not wait for a whole one.
const FEWEST_BATCHES: usize = 8;

/// No batch has less than one datagram.
const USUAL_DATAGRAM: usize = 1400;

/// The most that the sender runs ahead of its rate, or catches up after a stall.
const SLACK: Duration = Duration::from_millis(1);

/// The datagrams of this much time go out in one system call.
const BURST: Duration = Duration::from_micros(100);

/// How often a link that is down is tried, and for how long by a sender that has an end.
const RETRY: Duration = Duration::from_millis(50);
const PATIENCE: Duration = Duration::from_secs(60);

/// After a signal, a watch goes on for this long with the files that are finished.
const LAST_FILES: Duration = Duration::from_secs(1);

/// After that, what is queued may still go out for this long.
const GRACE: Duration = Duration::from_secs(2);

pub(super) struct Link<'a> {
    producer: Producer,
    is_stopping: &'a AtomicBool,
    batch_bytes: u64,
    /// All that it has been given, and what of that it has handed on.
    queued_bytes: u64,
    flushed_bytes: u64,
}

impl<'a> Link<'a> {
    /// Runs `encode` while another thread sends what it gives.
    pub(super) fn run(
        arguments: &Arguments,
        account: &Account,
        encode: impl FnOnce(&mut Link<'_>) -> Result<()>,
    ) -> Result<()> {
        let to = arguments.to;
        let socket = arguments.multicast.sender_to(to)?;
        arguments.dscp.mark(&socket, to)?;
        let mtu = status::route_mtu(&arguments.multicast.sender_to(to)?, to).ok();
        let has_signal = &*interrupt::stop_flag()?;
        let is_late = &AtomicBool::new(false);
        let is_stopping = if arguments.watch.is_some() { is_late } else { has_signal };
        let socket = BurstSender::new(socket, to);
        let pacer = Pacer {
            arguments,
            socket,
            mtu,
            account,
            is_stopping,
            stopped_at: None,
            sent: 0,
            datagrams: 0,
        };
        let batch_bytes = (queue_bytes(arguments) / FEWEST_BATCHES).clamp(1, BATCH_BYTES);
        let batches = queue_bytes(arguments).div_ceil(batch_bytes.max(USUAL_DATAGRAM));
        let (producer, consumer) = batch::queue(batches * BATCH_BYTES);
        let (encoded, sent) = std::thread::scope(|scope| {
            let (alive, ended) = std::sync::mpsc::channel::<()>();
            scope.spawn(move || pass_on_signal(has_signal, is_late, &ended));
            let pacer = scope.spawn(move || pacer.run(&consumer));
            let batch_bytes = batch_bytes as u64;
            let mut link =
                Link { producer, is_stopping, batch_bytes, queued_bytes: 0, flushed_bytes: 0 };
            let encoded = encode(&mut link);
            _ = link.flush();
            drop(link);
            let sent = pacer.join();
            drop(alive);
            (encoded, sent)
        });
        sent.map_err(|_| anyhow!("the sending thread failed"))??;
        encoded
    }

    /// Fails once it is time to stop, which ends the file under way.
    pub(super) fn send(&mut self, datagram: &[u8]) -> io::Result<()> {
        if self.is_stopping() {
            Err(ErrorKind::ConnectionAborted.into())
        } else {
            self.enqueue(datagram)
        }
    }

    fn enqueue(&mut self, datagram: &[u8]) -> io::Result<()> {
        self.producer.batch.push(datagram);
        self.queued_bytes += datagram.len() as u64;
        let is_enough = self.queued_bytes - self.flushed_bytes >= self.batch_bytes;
        if is_enough || self.producer.batch.is_full() { self.flush() } else { Ok(()) }
    }

    /// Has what was given so far go out without waiting for more.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.flushed_bytes = self.queued_bytes;
        let is_taken = self.producer.batch.is_empty() || self.producer.send();
        if is_taken { Ok(()) } else { Err(ErrorKind::BrokenPipe.into()) }
    }

    pub(super) fn close(&mut self, sender: &mut Sender<'_>) -> Result<()> {
        sender
            .close(|datagram| self.enqueue(datagram))
            .map_err(|error| explain(error, "cannot close the session"))
    }

    pub(super) fn stop_flag(&self) -> &'a AtomicBool {
        self.is_stopping
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::Relaxed)
    }

    pub(super) fn queued_bytes(&self) -> u64 {
        self.queued_bytes
    }
}

/// Sets `is_late` when a watch has had its time after a signal.
fn pass_on_signal(has_signal: &AtomicBool, is_late: &AtomicBool, ended: &Receiver<()>) {
    let goes_on_for = |time| ended.recv_timeout(time) == Err(RecvTimeoutError::Timeout);
    while goes_on_for(RETRY) {
        if has_signal.load(Ordering::Relaxed) {
            is_late.store(goes_on_for(LAST_FILES), Ordering::Relaxed);
            return;
        }
    }
}

fn queue_bytes(arguments: &Arguments) -> usize {
    let time = if arguments.watch.is_some() { WATCH_QUEUE_TIME } else { QUEUE_TIME };
    ((arguments.rate / 8.0 * time) as usize).clamp(1, LONGEST_QUEUE)
}

/// About the most bytes that wait between [`Link::send`] and the socket.
pub(super) fn backlog(arguments: &Arguments) -> usize {
    2 * queue_bytes(arguments) + LARGEST_DATAGRAM
}

struct Pacer<'a> {
    arguments: &'a Arguments,
    socket: BurstSender,
    /// The route's, until a datagram has exceeded it.
    mtu: Option<usize>,
    account: &'a Account,
    is_stopping: &'a AtomicBool,
    stopped_at: Option<Instant>,
    sent: u64,
    datagrams: u64,
}

impl Pacer<'_> {
    fn run(mut self, consumer: &Consumer) -> Result<()> {
        let rate = self.arguments.rate;
        let headers = status::header_bytes(self.arguments.to);
        let mut due = Instant::now();
        for batch in &consumer.full {
            for burst in batch.bursts((rate / 8.0 * BURST.as_secs_f64()) as usize) {
                let now = Instant::now();
                if due > now + SLACK {
                    self.account.transmitted(self.datagrams, self.sent);
                    std::thread::sleep(due - now);
                }
                let bits = 8 * (burst.bytes.len() + headers * burst.datagrams().len());
                due = due.max(now.checked_sub(2 * SLACK).unwrap_or(now))
                    + Duration::from_secs_f64(bits as f64 / rate);
                self.check_size(burst.size + headers);
                self.check_signal()?;
                self.send(burst)
                    .with_context(|| format!("cannot send to {}", self.arguments.to))?;
                self.sent += burst.bytes.len() as u64;
                self.datagrams += burst.datagrams().len() as u64;
            }
            self.account.transmitted(self.datagrams, self.sent);
            consumer.give_back(batch);
        }
        Ok(())
    }

    fn check_signal(&mut self) -> Result<()> {
        if self.is_stopping.load(Ordering::Relaxed)
            && self.stopped_at.get_or_insert_with(Instant::now).elapsed() > GRACE
        {
            bail!("stopped while datagrams were still waiting to go out");
        }
        Ok(())
    }

    fn check_size(&mut self, size: usize) {
        /// The most that a datagram has beside its symbols and its IP and UDP headers.
        const OWN_HEADERS: usize = 48;
        if let Some(mtu) = self.mtu.take_if(|mtu| size > *mtu) {
            let fitting =
                mtu.saturating_sub(status::header_bytes(self.arguments.to) + OWN_HEADERS) / 4 * 4;
            self.account.note(format_args!(
                "warning: packets of {size} bytes exceed the route's MTU of {mtu}, so each is split \
                 and is lost with any of its parts; give --symbol-size {fitting}"
            ));
        }
    }

    /// Holds the burst while the link is down, so that nothing is lost.
    fn send(&mut self, burst: Burst<'_>) -> Result<()> {
        let Err(first) = self.socket.send(burst) else { return Ok(()) };
        let Arguments { carousel, watch, rounds, to, .. } = self.arguments;
        let is_endless = watch.is_some() || *carousel && rounds.is_none();
        // A link that has never worked is more likely a mistake in the address.
        if !is_endless && self.sent == 0 {
            bail!("{first}; check the address and the routes, or give --interface for a group");
        }
        self.account
            .link(true, format_args!("cannot send to {to}: {first}; waiting for the link"))?;
        let start = Instant::now();
        while let Err(error) = self.socket.send(burst) {
            if !is_endless && start.elapsed() > PATIENCE {
                return Err(error.into());
            }
            self.check_signal()?;
            std::thread::sleep(RETRY);
        }
        let seconds = start.elapsed().as_secs_f64();
        self.account.link(false, format_args!("the link is back after {seconds:.1} s"))
    }
}
