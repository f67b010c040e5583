//! Gives each flash operation its die, its length and its turn, and knows when the present piece of work ends.

use super::in_order::InOrder;
use super::queued::Queued;
use super::rotation::Rotation;
use super::{Job, Kind};
use crate::address::{Block, Nanos};
use crate::geometry::Geometry;
use crate::nand::timing::Timings;
use crate::speed::Divide;

/// Which of the queued operations that it causes a piece of work waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Waits {
    Nothing,
    OwnData,
    Everything,
}

/// A mapping unit on the flash.
#[derive(Clone, Copy)]
pub(in crate::nand) struct Place {
    pub block: Block,
    pub offset: u32,
    pub is_slc: bool,
}

/// What one program carries.
#[derive(Clone, Copy, Default)]
pub(in crate::nand) struct Load {
    pub host_units: u32,
    /// When its bytes are in the controller, as far as that is known.
    pub ready: Nanos,
    pub has_copies: bool,
    /// Some of those come from another die.
    pub has_foreign_copies: bool,
}

/// Why a unit is read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::nand) enum Purpose {
    Copy,
    /// A request waits for it. It is `alone` if no other unit of its flash page is wanted.
    Request {
        alone: bool,
    },
}

enum Dies {
    /// For work that is not counted.
    Untimed,
    InOrder(InOrder),
    Queued(Box<Queued>),
}

/// A *piece of work* is a request, or one step of what the drive does by itself.
pub struct Scheduler {
    geometry: Geometry,
    timings: Timings,
    /// Whether requests leave work behind that they do not wait for.
    has_background: bool,
    dies: Dies,
    rotation: Option<Rotation>,
    /// No operation of the present piece of work starts before this.
    start: Nanos,
    /// When those of its operations end that have been booked.
    finish: Nanos,
    waits: Waits,
    /// The flash page that it read last, and whether that was for a copy.
    last_fetched: Option<(Block, u32, bool)>,
}

impl Scheduler {
    pub(in crate::nand) fn new(geometry: Geometry, timings: Timings, has_background: bool) -> Self {
        let mut scheduler = Self {
            geometry,
            timings,
            has_background,
            dies: Dies::Untimed,
            rotation: Rotation::new(&geometry),
            start: 0,
            finish: 0,
            waits: Waits::Nothing,
            last_fetched: None,
        };
        scheduler.reset_clock();
        scheduler
    }

    /// From here on operations take no time and are not counted, until the clock is reset.
    pub fn stop_clock(&mut self) {
        self.dies = Dies::Untimed;
    }

    #[inline]
    pub fn is_timed(&self) -> bool {
        !matches!(self.dies, Dies::Untimed)
    }

    /// Frees every die and channel from time zero, as if past work had been done long ago.
    pub fn reset_clock(&mut self) {
        let (geometry, timings) = (&self.geometry, &self.timings);
        self.dies = if self.has_background || timings.suspension.is_some() {
            Dies::Queued(Box::new(Queued::new(
                geometry,
                timings.transfer,
                timings.suspension,
            )))
        } else {
            Dies::InOrder(InOrder::new(geometry, timings.transfer))
        };
    }

    /// Starts a piece of work.
    #[inline]
    pub fn begin(&mut self, start: Nanos, waits: Waits) {
        (self.start, self.finish, self.waits) = (start, start, waits);
    }

    /// When the operations end that the present piece of work waits for.
    #[inline]
    pub fn finish(&mut self) -> Nanos {
        self.finish
            .max(self.queued().map_or(0, Queued::finish_awaited))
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

    /// When at most this many of the host's units will still wait for their programs.
    #[inline]
    pub fn room_for(&mut self, units: u64, now: Nanos) -> Nanos {
        self.queued()
            .map_or(now, |queued| queued.room_for(units, now))
    }

    /// When all of the host's data that was given to a die is on flash.
    pub fn programs_done(&mut self) -> Nanos {
        match &mut self.dies {
            Dies::InOrder(dies) => dies.programs_done,
            Dies::Queued(queued) => queued.finish_host_programs(),
            Dies::Untimed => 0,
        }
    }

    /// When every die falls idle; an estimate while background work is queued.
    pub fn all_done(&self) -> Nanos {
        match &self.dies {
            Dies::InOrder(dies) => dies.all_done,
            Dies::Queued(queued) => queued.all_done(),
            Dies::Untimed => 0,
        }
    }

    #[inline]
    fn queued(&mut self) -> Option<&mut Queued> {
        if let Dies::Queued(queued) = &mut self.dies {
            Some(queued)
        } else {
            None
        }
    }

    /// The unit's die, and its turn among that die's pages of the block.
    #[inline(always)]
    fn die_of(
        &self,
        Place {
            block,
            offset,
            is_slc,
        }: Place,
    ) -> (u32, u32) {
        let stripe = &self.geometry.stripe;
        let per_group = self.geometry.stripe.units_per_group();
        match (stripe.width, per_group, &self.rotation) {
            (1, 1, _) => stripe.locate(self.geometry.dies, block, offset, 0),
            (.., Some(rotation)) => rotation.locate(block, offset.over(per_group)),
            _ => {
                let groups = self.geometry.capacity(is_slc).over(per_group);
                stripe.locate(self.geometry.dies, block, offset.over(per_group), groups)
            }
        }
    }

    /// Whether a copy may have to wait for a read on another die than its own.
    #[inline(always)]
    pub(in crate::nand) fn crosses_dies(&self, from: Block, to: Block) -> bool {
        self.geometry.stripe.width > 1
            || from.0.modulo(self.geometry.dies) != to.0.modulo(self.geometry.dies)
    }

    #[inline]
    #[cfg_attr(
        not(test),
        expect(unused_variables, reason = "only the tests' diary notes the place")
    )]
    fn job(
        &self,
        kind: Kind,
        die: u32,
        place: Place,
        cells: Nanos,
        transfer: Nanos,
        not_before: Nanos,
    ) -> Job {
        Job {
            kind,
            die,
            cells,
            transfer,
            earliest: self.start.max(not_before),
            #[cfg(test)]
            serial: super::diary::issued(
                kind,
                die,
                place.block,
                place.offset / self.geometry.stripe.units_per_group(),
            ),
        }
    }

    /// Whether a request has just had the unit's group sensed.
    #[inline]
    pub(in crate::nand) fn has_sensed(&self, block: Block, offset: u32) -> bool {
        let stripe = &self.geometry.stripe;
        self.last_fetched.is_some_and(|(same, last, copied)| {
            same == block
                && !copied
                && last.over(stripe.pages_per_group) == offset.over(stripe.units_per_group())
        })
    }

    /// Whether the unit's flash page must be read, and whether its die must sense for that.
    /// The planes of a group sense together for a request. GC reads only the pages that it needs, one by one.
    #[inline(always)]
    pub(in crate::nand) fn must_fetch(
        &mut self,
        block: Block,
        offset: u32,
        purpose: Purpose,
    ) -> (bool, bool) {
        let stripe = self.geometry.stripe;
        if !stripe.packs() {
            return (true, true);
        }

        let (page, copies) = (offset.over(stripe.units_per_page), purpose == Purpose::Copy);
        let together = if copies { 1 } else { stripe.pages_per_group };
        let fetched =
            Some((block, page, copies)).filter(|_| purpose != Purpose::Request { alone: true });
        match std::mem::replace(&mut self.last_fetched, fetched) {
            Some((same, last, copied)) if (same, copied) == (block, copies) => {
                (last != page, last.over(together) != page.over(together))
            }
            _ => (true, true),
        }
    }

    /// Returns for how long the read takes its die, and when the bytes are there, which is 0 if it waits in a queue.
    /// Like the other operations, it returns none while the clock is stopped.
    #[inline(always)]
    pub(in crate::nand) fn read(
        &mut self,
        place: Place,
        senses: bool,
        not_before: Nanos,
        purpose: Purpose,
    ) -> Option<(Nanos, Nanos)> {
        if !self.is_timed() {
            return None;
        }

        let (die, turn) = self.die_of(place);
        let alone = purpose == Purpose::Request { alone: true };
        let cells = if senses {
            self.timings.sensing(turn, place.is_slc, alone)
        } else {
            0
        };
        let job = self.job(
            Kind::Read,
            die,
            place,
            cells,
            self.timings.unit_transfer,
            not_before,
        );

        let ready = match &mut self.dies {
            Dies::InOrder(dies) => dies.run(&job),
            Dies::Queued(queued) if purpose != Purpose::Copy => queued.read_now(&job),
            Dies::Queued(queued) => {
                queued.read(job, place.block, self.waits == Waits::Everything);
                0
            }
            Dies::Untimed => 0,
        };
        self.finish = self.finish.max(ready);
        Some((job.length(), ready))
    }

    /// Programs the unit's group, and returns for how long that takes its die.
    #[inline(always)]
    pub(in crate::nand) fn program(&mut self, place: Place, load: Load) -> Option<Nanos> {
        if !self.is_timed() {
            return None;
        }

        let per_group = self.geometry.stripe.units_per_group();
        if let Some(rotation) = self.rotation.as_mut().filter(|_| place.offset < per_group) {
            rotation.begin(
                place.block,
                self.geometry.capacity(place.is_slc) / per_group,
            );
        }
        let (die, turn) = self.die_of(place);
        let transfer = self.timings.transfer * u64::from(self.geometry.stripe.pages_per_group);
        let cells = self.timings.programming(turn, place.is_slc);
        let job = self.job(Kind::Program, die, place, cells, transfer, load.ready);

        match &mut self.dies {
            Dies::InOrder(dies) => {
                self.finish = self.finish.max(dies.program(&job, load.has_copies))
            }
            Dies::Queued(queued) => {
                let awaited = self.waits == Waits::Everything
                    || (self.waits == Waits::OwnData && load.host_units > 0);
                queued.program(
                    job,
                    place.block,
                    load.has_foreign_copies,
                    load.host_units,
                    awaited,
                );
            }
            Dies::Untimed => {}
        }
        Some(job.length())
    }

    /// Returns the time that the block's dies spend on it together.
    pub(in crate::nand) fn erase(&mut self, block: Block) -> Option<Nanos> {
        self.last_fetched = None;
        let copies_done = match &mut self.dies {
            Dies::InOrder(dies) => dies.take_copies(block),
            Dies::Queued(_) => 0,
            Dies::Untimed => return None,
        };

        let (stripe, cells) = (self.geometry.stripe, self.timings.erase);
        for group in 0..stripe.width {
            let die = stripe.locate(self.geometry.dies, block, group, 0).0;
            let job = self.job(
                Kind::Erase,
                die,
                Place {
                    block,
                    offset: 0,
                    is_slc: false,
                },
                cells,
                0,
                copies_done,
            );
            match &mut self.dies {
                Dies::InOrder(dies) => self.finish = self.finish.max(dies.run(&job)),
                Dies::Queued(queued) => queued.erase(job, block, self.waits == Waits::Everything),
                Dies::Untimed => {}
            }
        }
        Some(cells * u64::from(stripe.width))
    }

    /// The last program has replaced a page of the block, which must not be erased before that ends.
    #[inline]
    pub(in crate::nand) fn replaced(&mut self, block: Block) {
        match &mut self.dies {
            Dies::InOrder(dies) => dies.replaced(block),
            Dies::Queued(queued) => queued.replaced(block),
            Dies::Untimed => {}
        }
    }
}
