//! When operations run: a die does one at a time, and a channel carries one transfer at a time.

#[cfg(test)]
pub(crate) mod diary;
mod frontier;
mod queued;

pub(super) use queued::Queued;

use super::geometry::Geometry;
use crate::address::{Block, Nanos};
use crate::util::bookings::Bookings;
use crate::util::sparse::Sparse;
use crate::util::speed::Divide;

const MOST_BOOKINGS: usize = 256;

/// Its width leaves a job without padding, which would be copied in slow, small pieces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub(crate) enum Kind {
    Read,
    Program,
    Erase,
}

/// One operation of one die.
#[derive(Clone, Copy, Debug)]
pub(super) struct Job {
    pub kind: Kind,
    pub die: u32,
    /// The time in the cells. A read that has none goes on with what the one before it sensed.
    pub cells: Nanos,
    pub transfer: Nanos,
    pub earliest: Nanos,
    #[cfg(test)]
    pub serial: usize,
}

impl Job {
    pub fn length(&self) -> Nanos {
        self.cells + self.transfer
    }
}

/// Empty where transfers cannot collide: each die has its own channel, or they take no time.
struct Channels(Vec<Bookings>);

impl Channels {
    fn new(geometry: &Geometry, transfer: Nanos) -> Self {
        let shared = geometry.dies > geometry.channels && transfer > 0;
        Self(vec![Bookings::new(MOST_BOOKINGS); if shared { geometry.channels as usize } else { 0 }])
    }

    /// The job has its die from `start`. Returns when its cells start to work, and when it ends.
    #[inline(always)]
    fn run(&mut self, job: &Job, start: Nanos) -> (Nanos, Nanos) {
        match job.kind {
            Kind::Read => (start, self.transfer(job, start.saturating_add(job.cells))),
            Kind::Program => {
                let received = self.transfer(job, start);
                (received, received.saturating_add(job.cells))
            }
            Kind::Erase => (start, start.saturating_add(job.cells)),
        }
    }

    #[inline(always)]
    fn transfer(&mut self, job: &Job, earliest: Nanos) -> Nanos {
        let end = match self.0.len() as u32 {
            count @ 1.. => self.0[job.die.modulo(count) as usize].book(earliest, job.transfer),
            0 => earliest.saturating_add(job.transfer),
        };
        #[cfg(test)]
        diary::on_channel(job, end - job.transfer..end);
        end
    }
}

/// First come, first served: each job is booked when it is issued, so its end is known at once.
pub(super) struct InOrder {
    free: Vec<Nanos>,
    channels: Channels,
    pub all_done: Nanos,
    pub programs_done: Nanos,
    /// When the copies since the last erase are on flash.
    copies_done: Nanos,
    /// The same for the copies out of each block, since one merge may erase several.
    copied_out: Sparse<Nanos>,
    /// When the last program ends, if it carries copies.
    last_copy: Nanos,
}

impl InOrder {
    pub fn new(geometry: &Geometry, transfer: Nanos) -> Self {
        let channels = Channels::new(geometry, transfer);
        Self {
            free: vec![0; geometry.dies as usize],
            channels,
            all_done: 0,
            programs_done: 0,
            copies_done: 0,
            copied_out: Sparse::new(0),
            last_copy: 0,
        }
    }

    #[inline(always)]
    pub fn program(&mut self, job: &Job, has_copies: bool) -> Nanos {
        let done = self.run(job);
        self.last_copy = if has_copies { done } else { 0 };
        self.copies_done = self.copies_done.max(self.last_copy);
        done
    }

    /// The last program has replaced a page of the block.
    #[inline(always)]
    pub fn replaced(&mut self, block: Block) {
        if self.last_copy > 0 {
            let done = self.copied_out.get_mut(block.0);
            *done = self.last_copy.max(*done);
        }
    }

    /// From when the block may be erased.
    pub fn take_copies(&mut self, block: Block) -> Nanos {
        std::mem::take(&mut self.copies_done).max(*self.copied_out.get(block.0))
    }

    #[inline(always)]
    pub fn run(&mut self, job: &Job) -> Nanos {
        let free = &mut self.free[job.die as usize];
        let start = job.earliest.max(*free);
        *free = self.channels.run(job, start).1;
        #[cfg(test)]
        diary::on_die(job, start..*free);
        self.all_done = self.all_done.max(*free);
        if job.kind == Kind::Program {
            self.programs_done = self.programs_done.max(*free);
        }
        *free
    }
}

pub(super) enum Schedule {
    /// For work that is not counted.
    Untimed,
    InOrder(InOrder),
    Queued(Box<Queued>),
}
