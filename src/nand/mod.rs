//! The NAND array. It enforces the rules of flash, and it alone counts and times operations.

mod frames;
mod geometry;
mod ledger;
mod media;
mod timing;

pub(crate) use frames::{Frame, Frames, Payload, Sectors};
pub(crate) use geometry::Geometry;
pub(crate) use ledger::{Cause, Ledger, Operations, Prices};

use crate::address::{Block, LogicalPage, Nanos, PhysicalPage};
use crate::error::{Result, broken_rule};
use crate::settings::{Kind, Setting, Settings};
use crate::sparse::Sparse;
use media::Memory;
use timing::{Schedule, Timings};

const OPERATION_TIME: Kind = Kind::Duration { max: 10_000_000_000 };

pub(crate) const SETTINGS: &[Setting] = &[
    Setting::new("nand.page_size", Kind::Size, "4K", "bytes in a flash page, a power of two from 512 to 16K"),
    Setting::count("nand.pages_per_block", 2, 4096, "64", "pages in an erase block"),
    Setting::count("nand.channels", 1, 64, "4", "buses that carry pages at the same time"),
    Setting::count("nand.dies_per_channel", 1, 64, "1", "dies that share one bus"),
    Setting::new(
        "nand.spare",
        Kind::Percent { max: 10_000.0 },
        "12.5",
        "extra raw space in percent of the size, rounded up to whole blocks",
    ),
    Setting::new("nand.read_time", OPERATION_TIME, "40us", "sensing one page"),
    Setting::new("nand.program_time", OPERATION_TIME, "200us", "programming one page"),
    Setting::new("nand.erase_time", OPERATION_TIME, "2ms", "erasing one block"),
    Setting::new("nand.transfer_time", OPERATION_TIME, "10us", "moving one page over its channel"),
    Setting::new("nand.read_energy", Kind::Energy, "4.72uJ", "energy of one page read"),
    Setting::new("nand.program_energy", Kind::Energy, "29uJ", "energy of one page program"),
    Setting::new("nand.erase_energy", Kind::Energy, "108uJ", "energy of one block erase"),
];

const ERASED: u32 = u32::MAX;

/// A page on its way through the controller, and the time from which its bytes are there.
#[derive(Clone, Debug, Default)]
pub(crate) struct Content {
    pub frame: Frame,
    pub ready: Nanos,
}

impl From<Frame> for Content {
    fn from(frame: Frame) -> Self {
        Self { frame, ready: 0 }
    }
}

#[derive(Clone, Copy, Default)]
struct BlockState {
    /// The lowest offset that may still be programmed.
    next_offset: u32,
    erases: u32,
}

pub(crate) struct Nand {
    pub geometry: Geometry,
    pub frames: Frames,
    pub seconds: Prices,
    pub joules: Prices,
    blocks: Sparse<BlockState>,
    /// The logical page in each page's spare area. The sequence number beside it is with the media.
    owners: Sparse<u32>,
    /// Absent when the device keeps no payload.
    media: Option<Memory>,
    schedule: Schedule,
    ledger: Ledger,
    sequence: u64,
    now: Nanos,
    finish: Nanos,
    programs_done: Nanos,
}

impl Nand {
    pub fn new(settings: &Settings, geometry: Geometry, payload: Payload) -> Self {
        let timings = Timings::new(settings);
        Self {
            geometry,
            frames: Frames::new(payload, geometry.sectors_per_page()),
            seconds: Prices::seconds(&timings),
            joules: Prices::joules(settings),
            blocks: Sparse::new(BlockState::default()),
            owners: Sparse::new(ERASED),
            media: (payload != Payload::Nothing).then(Memory::new),
            schedule: Schedule::new(timings, &geometry),
            ledger: Ledger::default(),
            sequence: 0,
            now: 0,
            finish: 0,
            programs_done: 0,
        }
    }

    /// Starts a piece of work: no operation issued from here on runs before `now`.
    pub fn begin(&mut self, now: Nanos) {
        (self.now, self.finish) = (now, now);
    }

    /// When the last operation issued since `begin` ends.
    pub fn finish(&self) -> Nanos {
        self.finish
    }

    /// When everything programmed so far is on flash.
    pub fn programs_done(&self) -> Nanos {
        self.programs_done
    }

    /// When every die falls idle.
    pub fn all_done(&self) -> Nanos {
        self.schedule.all_done()
    }

    #[inline]
    pub fn read(&mut self, page: PhysicalPage, cause: Cause) -> Result<Content> {
        self.read_after(page, 0, cause)
    }

    #[inline]
    pub fn read_after(&mut self, page: PhysicalPage, not_before: Nanos, cause: Cause) -> Result<Content> {
        if self.owner(page).is_none() {
            broken_rule!("page {} was read while erased", page.0);
        }
        self.ledger.entry(cause).page_reads += 1;
        let ready = self.schedule.read(self.geometry.die_of(self.geometry.block_of(page)), self.now.max(not_before));
        self.finish = self.finish.max(ready);
        Ok(Content { frame: self.peek(page), ready })
    }

    /// A page's bytes without a flash operation, for a comparison that is modelled as free.
    pub fn peek(&self, page: PhysicalPage) -> Frame {
        self.media.as_ref().and_then(|media| media.read(page))
    }

    /// Programs one page, and returns when that ends. Pages may be skipped, but never gone back to.
    #[inline]
    pub fn program(
        &mut self,
        block: Block,
        offset: u32,
        owner: LogicalPage,
        content: Content,
        cause: Cause,
    ) -> Result<Nanos> {
        if block.0 >= self.geometry.blocks || offset >= self.geometry.pages_per_block {
            broken_rule!("page {offset} of block {} does not exist", block.0);
        }
        let page = self.geometry.page_at(block, offset);
        let state = self.blocks.get_mut(block.0);
        if offset < state.next_offset {
            let fault = if self.owner(page).is_some() { "is not erased" } else { "lies before a programmed page" };
            broken_rule!("page {offset} of block {} was programmed but {fault}", block.0);
        }
        state.next_offset = offset + 1;
        *self.owners.get_mut(page.0) = owner.0;
        self.sequence += 1;
        if let Some(media) = &mut self.media {
            media.program(page, content.frame, self.sequence);
        }
        self.ledger.entry(cause).page_programs += 1;
        let done = self.schedule.program(self.geometry.die_of(block), self.now.max(content.ready));
        self.finish = self.finish.max(done);
        self.programs_done = self.programs_done.max(done);
        Ok(done)
    }

    pub fn erase(&mut self, block: Block, not_before: Nanos, cause: Cause) -> Result<()> {
        if block.0 >= self.geometry.blocks {
            broken_rule!("block {} does not exist", block.0);
        }
        let state = self.blocks.get_mut(block.0);
        for offset in 0..state.next_offset {
            let page = self.geometry.page_at(block, offset);
            *self.owners.get_mut(page.0) = ERASED;
            if let Some(media) = &mut self.media {
                media.erase(page, &mut self.frames);
            }
        }
        *state = BlockState { next_offset: 0, erases: state.erases.saturating_add(1) };
        self.ledger.entry(cause).block_erases += 1;
        let done = self.schedule.erase(self.geometry.die_of(block), self.now.max(not_before));
        self.finish = self.finish.max(done);
        Ok(())
    }

    /// The logical page named in the spare area; none for an erased page.
    #[inline]
    pub fn owner(&self, page: PhysicalPage) -> Option<LogicalPage> {
        Some(*self.owners.get(page.0)).filter(|&owner| owner != ERASED).map(LogicalPage)
    }

    /// The sequence number in the spare area: later programs have higher ones.
    pub fn sequence(&self, page: PhysicalPage) -> u64 {
        self.media.as_ref().map_or(0, |media| media.sequence(page))
    }

    #[inline]
    pub fn next_offset(&self, block: Block) -> u32 {
        self.blocks.get(block.0).next_offset
    }

    pub fn erases(&self, block: Block) -> u32 {
        self.blocks.get(block.0).erases
    }

    /// Every block that has ever been programmed.
    pub fn used_blocks(&self) -> impl Iterator<Item = Block> {
        let used = self.blocks.touched().filter(|(_, state)| state.next_offset > 0 || state.erases > 0);
        used.map(|(block, _)| Block(block))
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub fn reset_ledger(&mut self) {
        self.ledger = Ledger::default();
    }

    /// Frees every die and channel from time zero, as if past work had been done long ago.
    pub fn reset_clock(&mut self, settings: &Settings) {
        self.schedule = Schedule::new(Timings::new(settings), &self.geometry);
        self.programs_done = 0;
        self.begin(0);
    }
}

#[cfg(test)]
mod tests;
