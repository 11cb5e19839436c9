//! Carries datagrams from the encoder to the socket, at the rate that was asked for.

use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use fecund::flute::Sender;
use indicatif::ProgressBar;

use super::{Arguments, explain};
use crate::net::batch::{self, BATCH_BYTES, Consumer, Producer};
use crate::net::burst::{Burst, BurstSender};
use crate::net::status;
use crate::{interrupt, text};

/// The queue covers the time that encoding the next blocks takes, so that the pace stays even.
const QUEUE_TIME: f64 = 0.5;
const LONGEST_QUEUE: usize = 16 << 20;

/// The most that the sender runs ahead of its rate, or catches up after a stall.
const SLACK: Duration = Duration::from_millis(1);

/// The datagrams of this much time go out in one system call.
const BURST: Duration = Duration::from_micros(100);

/// How often a link that is down is tried, and for how long by a sender that has an end.
const RETRY: Duration = Duration::from_millis(50);
const PATIENCE: Duration = Duration::from_secs(60);

/// After a signal, what is queued may still go out for this long.
const GRACE: Duration = Duration::from_secs(2);

pub(super) struct Link<'a> {
    producer: Producer,
    is_stopping: &'a AtomicBool,
    queued_bytes: u64,
}

impl Link<'_> {
    /// Runs `encode` while another thread sends what it gives. Returns the bytes sent.
    pub(super) fn run(
        arguments: &Arguments,
        bar: &ProgressBar,
        encode: impl FnOnce(&mut Link<'_>) -> Result<()>,
    ) -> Result<u64> {
        let (to, is_stopping) = (arguments.to, &*interrupt::stop_flag()?);
        let socket = BurstSender::new(arguments.multicast.sender_to(to)?, to);
        let mtu = status::route_mtu(&arguments.multicast.sender_to(to)?, to).ok();
        let pacer = Pacer { arguments, socket, mtu, bar, is_stopping, stopped_at: None, sent: 0 };
        let (producer, consumer) = batch::queue(queue_bytes(arguments.rate));
        let (encoded, sent) = std::thread::scope(|scope| {
            let pacer = scope.spawn(move || pacer.run(&consumer));
            let mut link = Link { producer, is_stopping, queued_bytes: 0 };
            let encoded = encode(&mut link);
            _ = link.flush();
            drop(link);
            (encoded, pacer.join())
        });
        let bytes = sent.map_err(|_| anyhow!("the sending thread failed"))??;
        encoded.map(|()| bytes)
    }

    /// Fails once a signal has come, which ends the file under way.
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
        if self.producer.batch.is_full() { self.flush() } else { Ok(()) }
    }

    /// Has what was given so far go out without waiting for more.
    pub(super) fn flush(&mut self) -> io::Result<()> {
        let is_taken = self.producer.batch.is_empty() || self.producer.send();
        if is_taken { Ok(()) } else { Err(ErrorKind::BrokenPipe.into()) }
    }

    pub(super) fn close(&mut self, sender: &mut Sender<'_>) -> Result<()> {
        sender
            .close(|datagram| self.enqueue(datagram))
            .map_err(|error| explain(error, "cannot close the session"))
    }

    pub(super) fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::Relaxed)
    }

    pub(super) fn queued_bytes(&self) -> u64 {
        self.queued_bytes
    }
}

fn queue_bytes(rate: f64) -> usize {
    ((rate / 8.0 * QUEUE_TIME) as usize).clamp(1, LONGEST_QUEUE)
}

/// The most bytes that wait between [`Link::send`] and the socket.
pub(super) fn backlog(rate: f64) -> usize {
    queue_bytes(rate) + 3 * BATCH_BYTES
}

struct Pacer<'a> {
    arguments: &'a Arguments,
    socket: BurstSender,
    /// The route's, until a datagram has exceeded it.
    mtu: Option<usize>,
    bar: &'a ProgressBar,
    is_stopping: &'a AtomicBool,
    stopped_at: Option<Instant>,
    sent: u64,
}

impl Pacer<'_> {
    fn run(mut self, consumer: &Consumer) -> Result<u64> {
        let (rate, headers) = (self.arguments.rate, status::header_bytes(self.arguments.to));
        let mut due = Instant::now();
        for batch in &consumer.full {
            for burst in batch.bursts((rate / 8.0 * BURST.as_secs_f64()) as usize) {
                let now = Instant::now();
                if due > now + SLACK {
                    self.bar.set_position(self.sent);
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
            }
            self.bar.set_position(self.sent);
            consumer.give_back(batch);
        }
        Ok(self.sent)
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
            self.note(format_args!(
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
        self.note(format_args!("cannot send to {to}: {first}; waiting for the link"));
        let start = Instant::now();
        while let Err(error) = self.socket.send(burst) {
            if !is_endless && start.elapsed() > PATIENCE {
                return Err(error.into());
            }
            self.check_signal()?;
            std::thread::sleep(RETRY);
        }
        self.note(format_args!("the link is back after {:.1} s", start.elapsed().as_secs_f64()));
        Ok(())
    }

    fn note(&self, message: impl std::fmt::Display) {
        self.bar.suspend(|| text::note(message));
    }
}
