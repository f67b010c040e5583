//! Takes requests from a virtqueue, and completes each at its time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::{self, Read};
use std::sync::atomic::Ordering;

use anyhow::{Result, anyhow, bail};
use vhost_user_backend::{VringState, VringT};
use virtio_queue::QueueT;
use vm_memory::{Bytes, GuestMemoryMmap};

use super::block::{self, Disk, Refusal};
use super::chain::Chain;
use super::lookahead::{BATCH, Batch, prefetch_batch};
use super::ring::{InFlight, wants_interrupt};
use super::vring::Vring;
use crate::live::Drive;
use vssd_model::address::Nanos;
use vssd_model::speed::Step;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Delayed {
    due: Nanos,
    head: u16,
    written: u32,
}

/// The device's side of one virtqueue.
pub struct Queue {
    pub index: u16,
    /// A guest on the virtual clock looks for its completions itself.
    pub interrupts: bool,
    ring: Vring,
    requests: Requests,
    /// The first completion since the last interrupt.
    silent_since: Option<u16>,
}

#[derive(Default)]
struct Requests {
    in_flight: InFlight,
    delayed: BinaryHeap<Reverse<Delayed>>,
    chain: Chain,
}

impl Queue {
    pub fn new(index: u16, ring: Vring) -> Self {
        Self {
            index,
            interrupts: true,
            ring,
            requests: Requests::default(),
            silent_since: None,
        }
    }

    /// How many requests have been completed, modulo 2^16.
    pub fn completed(&self) -> u16 {
        self.ring.get_ref().get_queue().next_used()
    }

    pub fn next_due(&self) -> Option<Nanos> {
        self.requests
            .delayed
            .peek()
            .map(|Reverse(delayed)| delayed.due)
    }

    /// Completes what is due and takes a batch of requests. Says whether there was any work.
    /// An error means that the client must be dropped.
    pub fn serve(
        &mut self,
        drive: &mut Drive,
        memory: &GuestMemoryMmap,
        disk: &Disk,
        flushes: bool,
    ) -> Result<bool> {
        require_power(drive)?;
        let mut ring = self.ring.get_mut();
        let running = is_running(&ring);
        // An earlier server may have gone between a completion and its interrupt.
        if running
            && !self.requests.in_flight.started
            && self
                .requests
                .in_flight
                .start(ring.get_queue_mut(), memory)?
            && self.interrupts
        {
            ring.signal_used_queue()?;
        }

        let before = ring.get_queue().next_used();
        let taken =
            self.requests
                .advance(ring.get_queue_mut(), running, drive, memory, disk, flushes);
        self.requests.in_flight.publish(ring.get_queue(), memory)?;
        let has_completed = ring.get_queue().next_used() != before;
        if self.interrupts && wants_interrupt(ring.get_queue(), memory, before)? {
            self.silent_since = None;
            ring.signal_used_queue()?;
        } else if self.interrupts && has_completed {
            self.silent_since.get_or_insert(before);
        }
        Ok(taken? > 0 || has_completed)
    }

    /// For a driver whose wish for an interrupt came too late to be seen, and which has not seen the completion either.
    pub fn make_up_for_interrupt(&mut self, memory: &GuestMemoryMmap) -> Result<()> {
        let ring = self.ring.get_ref();
        if let Some(before) = self.silent_since.take()
            && is_running(&ring)
            && wants_interrupt(ring.get_queue(), memory, before)?
        {
            ring.signal_used_queue()?;
        }
        Ok(())
    }

    /// Asks for a kick with the next request, and says whether one has slipped in already.
    pub fn ask_for_kick(&mut self, memory: &GuestMemoryMmap) -> Result<bool> {
        let mut ring = self.ring.get_mut();
        // Until the ring has been looked at, it still holds what an earlier server left.
        Ok(is_running(&ring)
            && (!self.requests.in_flight.started
                || ring.get_queue_mut().enable_notification(memory)?))
    }

    /// Completes everything at once, because the ring is being handed back.
    pub fn stop(mut self, memory: &GuestMemoryMmap, powered: bool) -> Result<()> {
        if !self.requests.in_flight.started {
            return Ok(());
        }
        let mut ring = self.ring.get_mut();
        let queue = ring.get_queue_mut();
        while let Some(Reverse(delayed)) = self.requests.delayed.pop().filter(|_| powered) {
            self.requests
                .in_flight
                .complete(queue, memory, delayed.head, delayed.written)?;
        }
        self.requests.in_flight.publish(queue, memory)?;
        queue.enable_notification(memory)?;
        // What is still owed will be found again.
        queue.set_next_avail(queue.next_used());
        Ok(ring.signal_used_queue()?)
    }
}

impl Requests {
    /// Returns how many requests it took.
    #[inline]
    fn advance(
        &mut self,
        queue: &mut virtio_queue::Queue,
        running: bool,
        drive: &mut Drive,
        memory: &GuestMemoryMmap,
        disk: &Disk,
        flushes: bool,
    ) -> Result<usize> {
        let (mut taken, mut now, mut reads) = (0, 0, Batch::new());
        while running
            && (taken == 0 || (taken < BATCH && self.in_flight.has_seen_more(queue)))
            && let Some(head) = self.in_flight.take(queue, memory)?
        {
            if taken == 0 {
                drive.connect_newcomer();
                // Read after the whole batch was seen, so that none of it can complete early.
                now = drive.now();
                if self.in_flight.has_seen_more(queue) {
                    let heads = [head]
                        .into_iter()
                        .chain(self.in_flight.upcoming(queue, memory));
                    reads = prefetch_batch(memory, queue.desc_table(), heads, drive.device());
                }
            }
            taken += 1;
            let next = reads.get(taken).copied().flatten();
            next.inspect(|&next| drive.device().prefetch(next, Step::MoreBytes(0)));

            let status = self
                .chain
                .load(memory, queue.desc_table(), queue.size(), head)
                .map_err(|flaw| anyhow!(flaw))?;
            let (mut sent, mut answer) = self.chain.streams(memory);
            let room = answer.left;
            next.inspect(|&next| drive.device().prefetch(next, Step::MoreBytes(1)));
            let outcome = match self.chain.flaw {
                Some(flaw) => Err(Refusal::Malformed(flaw)),
                None => disk.execute(drive, now, flushes, &mut sent, &mut answer),
            };
            require_power(drive)?;

            // The length counts from the first writable byte, so it reaches the status only if all before is written.
            if self.chain.flaw.is_none() && answer.left > 0 {
                io::copy(&mut io::repeat(0).take(answer.left), &mut answer)?;
            }
            status.store(block::status(&outcome), 0, Ordering::Relaxed)?;
            let written = if answer.left == 0 { room as u32 + 1 } else { 0 };
            match outcome.inspect_err(Refusal::warn) {
                Ok(Some(due)) => self.delayed.push(Reverse(Delayed { due, head, written })),
                _ => self.in_flight.complete(queue, memory, head, written)?,
            }
        }

        let now = if self.delayed.is_empty() {
            now
        } else {
            drive.now()
        };
        while let Some(&Reverse(delayed)) = self.delayed.peek().filter(|first| first.0.due <= now) {
            self.delayed.pop();
            self.in_flight
                .complete(queue, memory, delayed.head, delayed.written)?;
            drive.completed_late(now - delayed.due);
        }
        Ok(taken)
    }
}

/// A drive without power answers nothing, not even with an error.
fn require_power(drive: &Drive) -> Result<()> {
    if !drive.device().is_powered() {
        bail!("the power was cut");
    }
    Ok(())
}

pub(super) fn is_running(ring: &VringState) -> bool {
    ring.is_enabled() && ring.get_queue().ready()
}
