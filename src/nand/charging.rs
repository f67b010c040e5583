//! What an operation costs: its entry in the ledger, and its turn on a die.

use super::ledger::UnitsByCause;
use super::schedule::{InOrder, Job, Kind, Queued, Schedule};
use super::shared::{Clock, Waits};
use super::{Cause, Nand};
use crate::address::{Block, Nanos};
use crate::util::speed::Divide;

/// What one program carries.
#[derive(Clone, Copy, Default)]
pub(super) struct Load {
    pub host_units: u32,
    /// When its bytes are in the controller, as far as that is known.
    pub ready: Nanos,
    pub has_copies: bool,
    /// Some of those come from another die.
    pub has_foreign_copies: bool,
}

/// Why a unit is read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Copy,
    /// A request waits for it. It is `alone` if no other unit of its flash page is wanted.
    Request {
        alone: bool,
    },
}

impl Nand {
    #[inline(always)]
    pub(super) fn die_of(&self, block: Block, offset: u32) -> (u32, u32) {
        let (stripe, per_group) = (&self.geometry.stripe, self.geometry.stripe.units_per_group());
        match (stripe.width, per_group) {
            (1, 1) => stripe.locate(self.geometry.dies, block, offset, 0),
            _ => stripe.locate(self.geometry.dies, block, offset.over(per_group), self.capacity(block).over(per_group)),
        }
    }

    #[inline]
    #[cfg_attr(not(test), expect(unused_variables, reason = "only the tests' diary notes the place"))]
    fn job(&self, kind: Kind, die: u32, place: (Block, u32), cells: Nanos, transfer: Nanos, earliest: Nanos) -> Job {
        Job {
            kind,
            die,
            cells,
            transfer,
            earliest,
            #[cfg(test)]
            serial: super::schedule::diary::issued(
                kind,
                die,
                place.0,
                place.1 / self.geometry.stripe.units_per_group(),
            ),
        }
    }

    /// Whether the unit's flash page must be read, and whether its die must sense for that.
    /// The planes of a group sense together for a request. GC reads only the pages that it needs, one by one.
    #[inline(always)]
    pub(super) fn must_fetch(&mut self, block: Block, offset: u32, purpose: Purpose) -> (bool, bool) {
        let stripe = self.geometry.stripe;
        if !stripe.packs() {
            return (true, true);
        }
        let (page, copies) = (offset.over(stripe.units_per_page), purpose == Purpose::Copy);
        let together = if copies { 1 } else { stripe.pages_per_group };
        let fetched = Some((block, page, copies)).filter(|_| purpose != Purpose::Request { alone: true });
        match std::mem::replace(&mut self.last_fetched, fetched) {
            Some((same, last, copied)) if (same, copied) == (block, copies) => {
                (last != page, last.over(together) != page.over(together))
            }
            _ => (true, true),
        }
    }

    /// Returns when the bytes are there, or 0 if the read waits in a queue.
    #[inline(always)]
    pub(super) fn charge_read(
        &mut self,
        clock: &mut Clock,
        (block, offset): (Block, u32),
        (fetches, senses): (bool, bool),
        not_before: Nanos,
        purpose: Purpose,
        cause: Cause,
    ) -> Nanos {
        if matches!(self.schedule, Schedule::Untimed) {
            return 0;
        }
        let (die, turn) = self.die_of(block, offset);
        let alone = purpose == Purpose::Request { alone: true };
        let cells = if senses { self.timings.sensing(turn, self.is_slc(block), alone) } else { 0 };
        let job =
            self.job(Kind::Read, die, (block, offset), cells, self.timings.unit_transfer, clock.now.max(not_before));
        self.ledger.charge(cause, job.length()).page_reads += u64::from(fetches);
        match &mut self.schedule {
            Schedule::InOrder(schedule) => clock.wait_for(schedule.run(&job)),
            Schedule::Queued(queued) if purpose != Purpose::Copy => clock.wait_for(queued.read_now(&job)),
            Schedule::Queued(queued) => {
                queued.read(job, block, clock.waits == Waits::Everything);
                0
            }
            Schedule::Untimed => 0,
        }
    }

    /// Programs a page of a drive that does not pack.
    #[inline(always)]
    pub(super) fn charge_page(&mut self, clock: &mut Clock, block: Block, offset: u32, load: Load, cause: Cause) {
        if let Some(busy) = self.schedule_program(clock, block, offset, load) {
            self.ledger.slc_programs += u64::from(self.is_slc(block));
            self.ledger.charge(cause, busy).page_programs += 1;
        }
    }

    /// Programs the group that holds the offset.
    pub(super) fn charge_group(
        &mut self,
        clock: &mut Clock,
        block: Block,
        offset: u32,
        load: Load,
        units: &UnitsByCause,
    ) {
        if let Some(busy) = self.schedule_program(clock, block, offset, load) {
            self.ledger.charge_programs(units, &self.geometry.stripe, busy, self.is_slc(block));
        }
    }

    /// Returns for how long it takes its die, unless it is not counted.
    #[inline(always)]
    fn schedule_program(&mut self, clock: &mut Clock, block: Block, offset: u32, load: Load) -> Option<Nanos> {
        if matches!(self.schedule, Schedule::Untimed) {
            return None;
        }
        let (die, turn) = self.die_of(block, offset);
        let transfer = self.timings.transfer * u64::from(self.geometry.stripe.pages_per_group);
        let cells = self.timings.programming(turn, self.is_slc(block));
        let job = self.job(Kind::Program, die, (block, offset), cells, transfer, clock.now.max(load.ready));
        match &mut self.schedule {
            Schedule::InOrder(schedule) => drop(clock.wait_for(schedule.program(&job, load.has_copies))),
            Schedule::Queued(queued) => {
                let awaited =
                    clock.waits == Waits::Everything || (clock.waits == Waits::OwnData && load.host_units > 0);
                queued.program(job, block, load.has_foreign_copies, load.host_units, awaited);
            }
            Schedule::Untimed => {}
        }
        Some(job.length())
    }

    pub(super) fn charge_erase(&mut self, clock: &mut Clock, block: Block, cause: Cause) {
        let (stripe, cells) = (self.geometry.stripe, self.timings.erase);
        let copies_done = match &mut self.schedule {
            Schedule::InOrder(schedule) => schedule.take_copies(block),
            Schedule::Queued(_) => 0,
            Schedule::Untimed => return,
        };
        self.ledger.charge(cause, cells * u64::from(stripe.width)).block_erases += u64::from(stripe.flash_blocks);
        for group in 0..stripe.width {
            let die = stripe.locate(self.geometry.dies, block, group, 0).0;
            let job = self.job(Kind::Erase, die, (block, 0), cells, 0, clock.now.max(copies_done));
            match &mut self.schedule {
                Schedule::InOrder(schedule) => drop(clock.wait_for(schedule.run(&job))),
                Schedule::Queued(queued) => queued.erase(job, block, clock.waits == Waits::Everything),
                Schedule::Untimed => {}
            }
        }
    }

    /// From here on operations take no time and are not counted, until the clock is reset.
    pub fn stop_clock(&mut self) {
        self.schedule = Schedule::Untimed;
    }

    /// Frees every die and channel from time zero, as if past work had been done long ago.
    pub fn reset_clock(&mut self) {
        let (geometry, timings) = (&self.geometry, &self.timings);
        self.schedule = match self.has_background || timings.suspension.is_some() {
            true => Schedule::Queued(Box::new(Queued::new(geometry, timings.transfer, timings.suspension))),
            false => Schedule::InOrder(InOrder::new(geometry, timings.transfer)),
        };
    }

    #[inline]
    fn queued(&mut self) -> Option<&mut Queued> {
        if let Schedule::Queued(queued) = &mut self.schedule { Some(queued) } else { None }
    }

    /// Runs the background work that falls due before `now`, and says whether that was all of it.
    #[inline(always)]
    pub fn advance(&mut self, now: Nanos) -> bool {
        self.last_fetched = None;
        self.queued().is_none_or(|queued| {
            queued.advance(now);
            queued.is_idle()
        })
    }

    /// When the queued operations end that the current request waits for.
    #[inline]
    pub fn finish_awaited(&mut self) -> Nanos {
        self.queued().map_or(0, Queued::finish_awaited)
    }

    /// When at most this many of the host's units will still wait for their programs.
    #[inline]
    pub fn room_for(&mut self, units: u64, now: Nanos) -> Nanos {
        self.queued().map_or(now, |queued| queued.room_for(units, now))
    }

    /// When all of the host's data that was given to a die is on flash.
    pub fn programs_done(&mut self) -> Nanos {
        match &mut self.schedule {
            Schedule::InOrder(schedule) => schedule.programs_done,
            Schedule::Queued(queued) => queued.finish_host_programs(),
            Schedule::Untimed => 0,
        }
    }

    /// When every die falls idle; an estimate while background work is queued.
    pub fn all_done(&self) -> Nanos {
        match &self.schedule {
            Schedule::InOrder(schedule) => schedule.all_done,
            Schedule::Queued(queued) => queued.all_done(),
            Schedule::Untimed => 0,
        }
    }

    #[inline]
    pub(super) fn keep_until_last_program(&mut self, block: Block) {
        match &mut self.schedule {
            Schedule::InOrder(schedule) => schedule.replaced(block),
            Schedule::Queued(queued) => queued.replaced(block),
            Schedule::Untimed => {}
        }
    }
}
