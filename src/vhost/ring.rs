//! One split virtqueue, kept in a state from which a restarted server can tell what is still owed.
//!
//! QEMU restarts a ring at its used index, which is right only if requests complete in order. Ours do not. So the
//! heads in flight wait in the used ring's free slots, which are the device's to write, and `avail_event` marks
//! where they end. Each step below leaves that true, whenever the server is killed.

use std::collections::VecDeque;
use std::sync::atomic::Ordering;

use anyhow::{Result, bail};
use virtio_queue::{Queue, QueueT};
use vm_memory::{Bytes, GuestAddress, GuestMemoryMmap};

/// `avail_event` must not fall so far behind that it wraps round and looks ahead.
const LONGEST_LAG: u16 = 1 << 14;

#[derive(Default)]
pub(super) struct InFlight {
    /// The heads in the order of their slots.
    parked: VecDeque<u16>,
    /// Parked heads that an earlier server took and never completed.
    inherited: Vec<u16>,
    pub started: bool,
    /// The available index as last read, since reading it takes the cache line from the guest.
    available: u16,
    marked: u16,
}

fn used_slot(queue: &Queue, ahead: usize) -> GuestAddress {
    let position = queue.next_used().wrapping_add(ahead as u16) & (queue.size() - 1);
    GuestAddress(queue.used_ring().wrapping_add(4 + 8 * u64::from(position)))
}

fn available_slot(queue: &Queue, index: u16) -> GuestAddress {
    GuestAddress(queue.avail_ring().wrapping_add(4 + 2 * u64::from(index & (queue.size() - 1))))
}

fn mark_address(queue: &Queue) -> GuestAddress {
    GuestAddress(queue.used_ring().wrapping_add(4 + 8 * u64::from(queue.size())))
}

impl InFlight {
    fn start(&mut self, queue: &mut Queue, memory: &GuestMemoryMmap) -> Result<()> {
        if !queue.is_valid(memory) {
            bail!("a ring lies outside the guest's memory");
        }
        let (used, offered) = (queue.next_used(), queue.avail_idx(memory, Ordering::Acquire)?.0);
        let taken = memory.load::<u16>(mark_address(queue), Ordering::Acquire)?.wrapping_sub(used);
        if queue.next_avail() == used && taken <= offered.wrapping_sub(used).min(queue.size()) {
            let slots: Vec<u32> = (0..taken.into())
                .map(|ahead| memory.load(used_slot(queue, ahead), Ordering::Acquire))
                .collect::<Result<_, _>>()?;
            self.parked = slots.iter().map(|&slot| slot as u16).collect();
            // Halfway through a swap the first slot names two heads. One of them is also further on.
            if let Some(other) = slots.first().and_then(|first| (first >> 16).checked_sub(1)) {
                self.parked[0] = if self.parked.contains(&(other as u16)) { self.parked[0] } else { other as u16 };
                memory.store(u32::from(self.parked[0]), used_slot(queue, 0), Ordering::Release)?;
            }
            self.inherited = self.parked.iter().rev().copied().collect();
            queue.set_next_avail(used.wrapping_add(taken));
        }
        (self.started, self.available, self.marked) = (true, queue.next_avail(), queue.next_avail());
        Ok(())
    }

    /// The next request's head, and whether it is parked already.
    #[inline]
    pub fn take(&mut self, queue: &mut Queue, memory: &GuestMemoryMmap) -> Result<Option<(u16, bool)>> {
        if !self.started {
            self.start(queue, memory)?;
        }
        if let Some(head) = self.inherited.pop() {
            return Ok(Some((head, true)));
        }
        let next = queue.next_avail();
        if self.available == next {
            self.available = queue.avail_idx(memory, Ordering::Acquire)?.0;
            if self.available == next {
                return Ok(None);
            }
        }
        if usize::from(self.available.wrapping_sub(next)) + self.parked.len() > queue.size().into() {
            bail!("more requests are in flight than the queue holds");
        }
        if next.wrapping_sub(self.marked) > LONGEST_LAG {
            self.mark(queue, memory)?;
        }
        queue.set_next_avail(next.wrapping_add(1));
        Ok(Some((memory.load(available_slot(queue, next), Ordering::Acquire)?, false)))
    }

    /// The heads that are known to follow, without taking them.
    #[inline]
    pub fn upcoming(&self, queue: &Queue, memory: &GuestMemoryMmap) -> impl Iterator<Item = u16> {
        let next = queue.next_avail();
        (0..self.available.wrapping_sub(next)).map_while(move |ahead| {
            memory.load(available_slot(queue, next.wrapping_add(ahead)), Ordering::Relaxed).ok()
        })
    }

    fn mark(&mut self, queue: &Queue, memory: &GuestMemoryMmap) -> Result<()> {
        self.marked = queue.next_avail();
        Ok(memory.store(self.marked, mark_address(queue), Ordering::Release)?)
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.parked.is_empty()
    }

    /// Notes the head just taken. One that completes at once with none before it needs no note.
    pub fn park(&mut self, queue: &Queue, memory: &GuestMemoryMmap, head: u16) -> Result<()> {
        memory.store(u32::from(head), used_slot(queue, self.parked.len()), Ordering::Release)?;
        self.parked.push_back(head);
        self.mark(queue, memory)
    }

    #[inline]
    pub fn complete(&mut self, queue: &mut Queue, memory: &GuestMemoryMmap, head: u16, written: u32) -> Result<()> {
        if let Some(position @ 1..) = self.parked.iter().position(|&parked| parked == head) {
            let first = self.parked[0];
            memory.store((u32::from(head) + 1) << 16 | u32::from(first), used_slot(queue, 0), Ordering::Release)?;
            memory.store(u32::from(first), used_slot(queue, position), Ordering::Release)?;
            memory.store(u32::from(head), used_slot(queue, 0), Ordering::Release)?;
            self.parked[position] = first;
        }
        self.parked.pop_front();
        Ok(queue.add_used(memory, head, written)?)
    }
}
