//! Takes requests from the virtqueues, and completes each at its time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use anyhow::{Result, anyhow, bail};
use vhost_user_backend::{VringMutex, VringState, VringT};
use virtio_queue::QueueT;
use vm_memory::{Bytes, GuestMemoryMmap};

use super::block::{self, Refusal};
use super::chain::Chain;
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
    delayed: BinaryHeap<Reverse<Delayed>>,
    chain: Chain,
}

impl Queue {
    pub fn new(index: u16, ring: VringMutex) -> Self {
        Self { index, ring, delayed: BinaryHeap::new(), chain: Chain::default() }
    }

    pub fn next_due(&self) -> Option<Nanos> {
        self.delayed.peek().map(|Reverse(delayed)| delayed.due)
    }

    /// Completes what is due and takes a batch of requests. Says whether there was any work.
    /// An error means that the ring is beyond repair.
    pub fn serve(&mut self, drive: &mut Drive, memory: &GuestMemoryMmap, write_through: bool) -> Result<bool> {
        let mut ring = self.ring.get_mut();
        let (mut taken, mut completed) = (0, false);
        let mut now = drive.wall.now();
        while let Some(&Reverse(delayed)) = self.delayed.peek().filter(|first| first.0.due <= now) {
            self.delayed.pop();
            ring.get_queue_mut().add_used(memory, delayed.head, delayed.written)?;
            drive.completed_late(now - delayed.due);
            completed = true;
        }
        while taken < BATCH && is_running(&ring) {
            let queue = ring.get_queue_mut();
            let size = queue.size();
            let Some(descriptors) = virtio_queue::QueueOwnedT::iter(queue, memory)?.next() else { break };
            if self.delayed.len() >= usize::from(size) {
                bail!("more requests are in flight than the queue holds");
            }
            // The request may have been made after the clock was read, and must not complete early.
            if taken == 0 || !self.delayed.is_empty() {
                now = drive.wall.now();
            }
            taken += 1;
            let head = descriptors.head_index();
            let status = self.chain.load(memory, descriptors).map_err(|flaw| anyhow!(flaw))?;
            let (mut sent, mut answer) = self.chain.streams(memory);
            let room = answer.left;
            let outcome = match self.chain.flaw {
                Some(flaw) => Err(Refusal::Malformed(flaw)),
                None => block::execute(drive, now, write_through, &mut sent, &mut answer),
            };
            memory.write_obj(block::status(&outcome), status)?;
            let written = (room - answer.left + 1) as u32;
            match outcome.inspect_err(|refusal| throttle::warn(format_args!("a request failed: {refusal}"))) {
                Ok(Some(due)) => self.delayed.push(Reverse(Delayed { due, head, written })),
                _ => {
                    queue.add_used(memory, head, written)?;
                    completed = true;
                }
            }
        }
        if completed && ring.get_queue_mut().needs_notification(memory)? {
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
        Ok(is_running(&ring) && ring.get_queue_mut().enable_notification(memory)?)
    }

    /// Completes everything at once, because the ring is being handed back.
    pub fn stop(mut self, memory: &GuestMemoryMmap) -> Result<()> {
        let mut ring = self.ring.get_mut();
        let any = !self.delayed.is_empty();
        while let Some(Reverse(delayed)) = self.delayed.pop() {
            ring.get_queue_mut().add_used(memory, delayed.head, delayed.written)?;
        }
        ring.get_queue_mut().enable_notification(memory)?;
        Ok(if any {
            ring.signal_used_queue()?
        })
    }
}

fn is_running(ring: &VringState) -> bool {
    ring.is_enabled() && ring.get_queue().ready()
}
