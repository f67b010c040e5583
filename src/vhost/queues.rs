//! Takes requests from a virtqueue, and completes each at its time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use anyhow::{Result, anyhow, bail};
use smallvec::SmallVec;
use vhost_user_backend::{VringMutex, VringState, VringT};
use virtio_queue::QueueT;
use vm_memory::{Bytes, GuestMemoryMmap};

use super::block::{self, Refusal};
use super::chain::{Chain, guess_sector};
use super::ring::InFlight;
use crate::address::Nanos;
use crate::live::Drive;
use crate::throttle;

/// Small enough that the guest can work on one batch while the next is served.
const BATCH: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Delayed {
    due: Nanos,
    head: u16,
    written: u32,
}

/// The device's side of one virtqueue.
pub(super) struct Queue {
    pub index: u16,
    ring: VringMutex,
    in_flight: InFlight,
    delayed: BinaryHeap<Reverse<Delayed>>,
    chain: Chain,
}

impl Queue {
    pub fn new(index: u16, ring: VringMutex) -> Self {
        Self { index, ring, in_flight: InFlight::default(), delayed: BinaryHeap::new(), chain: Chain::default() }
    }

    pub fn next_due(&self) -> Option<Nanos> {
        self.delayed.peek().map(|Reverse(delayed)| delayed.due)
    }

    /// Completes what is due and takes a batch of requests. Says whether there was any work.
    /// An error means that the client must be dropped.
    pub fn serve(&mut self, drive: &mut Drive, memory: &GuestMemoryMmap, write_through: bool) -> Result<bool> {
        require_power(drive)?;
        let mut ring = self.ring.get_mut();
        let running = is_running(&ring);
        let queue = ring.get_queue_mut();
        let (mut taken, mut completed) = (0, false);
        loop {
            let head = if running && taken < BATCH { self.in_flight.take(queue, memory)? } else { None };
            // Read after the request was seen, so that it cannot complete early.
            let now = drive.wall.now();
            while let Some(&Reverse(delayed)) = self.delayed.peek().filter(|first| first.0.due <= now && head.is_none())
            {
                self.delayed.pop();
                self.in_flight.complete(queue, memory, delayed.head, delayed.written)?;
                drive.completed_late(now - delayed.due);
                completed = true;
            }
            let Some((head, parked)) = head else { break };
            if taken == 0 {
                let upcoming = self.in_flight.upcoming(queue, memory).take(BATCH - 1);
                drive.ssd.warm(
                    &upcoming
                        .filter_map(|head| guess_sector(memory, queue.desc_table(), head))
                        .collect::<SmallVec<[u64; BATCH]>>(),
                );
            }
            taken += 1;
            let status =
                self.chain.load(memory, queue.desc_table(), queue.size(), head).map_err(|flaw| anyhow!(flaw))?;
            let (mut sent, mut answer) = self.chain.streams(memory);
            let room = answer.left;
            let outcome = match self.chain.flaw {
                Some(flaw) => Err(Refusal::Malformed(flaw)),
                None => block::execute(drive, now, write_through, &mut sent, &mut answer),
            };
            require_power(drive)?;
            memory.write_obj(block::status(&outcome), status)?;
            let written = (room - answer.left + 1) as u32;
            let due = outcome
                .inspect_err(|refusal| throttle::warn(format_args!("a request failed: {refusal}")))
                .ok()
                .flatten();
            if !parked && (due.is_some() || !self.in_flight.is_empty()) {
                self.in_flight.park(queue, memory, head)?;
            }
            match due {
                Some(due) => self.delayed.push(Reverse(Delayed { due, head, written })),
                None => {
                    self.in_flight.complete(queue, memory, head, written)?;
                    completed = true;
                }
            }
        }
        if completed && queue.needs_notification(memory)? {
            ring.signal_used_queue()?;
        }
        Ok(completed || taken > 0)
    }

    /// Asks the guest not to kick while the queue is polled.
    pub fn start_polling(&mut self, memory: &GuestMemoryMmap) -> Result<()> {
        let mut ring = self.ring.get_mut();
        if is_running(&ring) {
            ring.get_queue_mut().disable_notification(memory)?;
        }
        Ok(())
    }

    /// Asks for a kick with the next request, and says whether one has slipped in already.
    pub fn stop_polling(&mut self, memory: &GuestMemoryMmap) -> Result<bool> {
        let mut ring = self.ring.get_mut();
        // Until the ring has been looked at, `avail_event` still holds what an earlier server left.
        Ok(is_running(&ring) && (!self.in_flight.started || ring.get_queue_mut().enable_notification(memory)?))
    }

    /// Completes everything at once, because the ring is being handed back.
    pub fn stop(mut self, memory: &GuestMemoryMmap) -> Result<()> {
        if !self.in_flight.started {
            return Ok(());
        }
        let mut ring = self.ring.get_mut();
        while let Some(Reverse(delayed)) = self.delayed.pop() {
            self.in_flight.complete(ring.get_queue_mut(), memory, delayed.head, delayed.written)?;
        }
        let queue = ring.get_queue_mut();
        queue.enable_notification(memory)?;
        // Inherited requests that are still waiting will be found again.
        queue.set_next_avail(queue.next_used());
        Ok(ring.signal_used_queue()?)
    }
}

/// A drive without power answers nothing, not even with an error.
fn require_power(drive: &Drive) -> Result<()> {
    if !drive.ssd.is_powered() {
        bail!("the power was cut");
    }
    Ok(())
}

fn is_running(ring: &VringState) -> bool {
    ring.is_enabled() && ring.get_queue().ready()
}
