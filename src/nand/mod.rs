//! The NAND array. It enforces the rules of flash, and it alone counts and times operations.

pub(crate) mod faults;
mod frames;
mod geometry;
pub(crate) mod image;
pub(crate) mod keys;
mod ledger;
mod media;
mod operations;
mod persistence;
mod shared;
mod timing;

pub(crate) use faults::{FaultCounters, Faults, Operation};
pub(crate) use frames::{Frame, Frames, Payload, Sectors};
pub(crate) use geometry::Geometry;
pub(crate) use ledger::{Cause, Ledger, Operations, Prices};
pub(crate) use shared::{Clock, Shared};

use crate::address::{Block, LogicalPage, Nanos, PhysicalPage};
use crate::settings::Settings;
use crate::sparse::Sparse;
use media::Media;
use timing::{Schedule, Timings};

/// In place of a logical page in a spare area. A void page is used up but holds nothing: it was torn, or taken back.
const ERASED: u32 = u32::MAX;
const VOID: u32 = u32::MAX - 1;

/// A page on its way through the controller, and the time from which its bytes are there.
#[derive(Clone, Debug, Default)]
pub(crate) struct Content {
    pub frame: Frame,
    /// The sectors that could not be read. Their bytes mean nothing.
    pub lost: Sectors,
    pub ready: Nanos,
}

impl From<Frame> for Content {
    fn from(frame: Frame) -> Self {
        Self { frame, ..Self::default() }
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
    pub seconds: Prices,
    pub joules: Prices,
    pub faults: Faults,
    blocks: Sparse<BlockState>,
    /// The logical page in each page's spare area. The sequence number beside it is with the media.
    owners: Sparse<u32>,
    /// Absent when the device keeps no payload and expects no faults.
    media: Option<Media>,
    schedule: Schedule,
    ledger: Ledger,
    /// Blocks with a programmed page.
    written_blocks: u32,
    sequence: u64,
    /// The sequence number before the cleaning that is under way.
    cleaning_after: Option<u64>,
    programs_done: Nanos,
}

impl Nand {
    pub fn new(settings: &Settings, geometry: Geometry, payload: Payload) -> Self {
        let timings = Timings::new(settings);
        let faults = Faults::new(settings, &geometry);
        Self {
            geometry,
            seconds: Prices::seconds(&timings),
            joules: Prices::joules(settings),
            blocks: Sparse::new(BlockState::default()),
            owners: Sparse::new(ERASED),
            media: (payload != Payload::Nothing || faults.is_armed()).then(Media::new),
            faults,
            schedule: Schedule::new(timings, &geometry),
            ledger: Ledger::default(),
            written_blocks: 0,
            sequence: 0,
            cleaning_after: None,
            programs_done: 0,
        }
    }

    /// When everything programmed so far is on flash.
    pub fn programs_done(&self) -> Nanos {
        self.programs_done
    }

    /// When every die falls idle.
    pub fn all_done(&self) -> Nanos {
        self.schedule.all_done()
    }

    /// The logical page named in the spare area; none for an erased or void page.
    #[inline]
    pub fn owner(&self, page: PhysicalPage) -> Option<LogicalPage> {
        Some(*self.owners.get(page.0)).filter(|&owner| owner < VOID).map(LogicalPage)
    }

    /// The sequence number in the spare area: later programs have higher ones.
    pub fn sequence(&self, page: PhysicalPage) -> u64 {
        self.media.as_ref().map_or(0, |media| media.pages.get(page.0).sequence)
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

    /// The host's memory for one programmed page, apart from its data.
    pub fn bytes_per_page(&self) -> u64 {
        (size_of::<u32>() + self.media.as_ref().map_or(0, |_| size_of::<media::Stored>())) as u64
    }

    pub fn erased_blocks(&self) -> u32 {
        self.geometry.blocks - self.written_blocks
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub fn reset_ledger(&mut self) {
        (self.ledger, self.faults.counters) = Default::default();
    }

    /// Frees every die and channel from time zero, as if past work had been done long ago.
    pub fn reset_clock(&mut self, settings: &Settings) {
        self.schedule = Schedule::new(Timings::new(settings), &self.geometry);
        self.programs_done = 0;
    }
}

#[cfg(test)]
mod tests;
