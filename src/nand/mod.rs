//! The NAND array. It enforces the rules of flash, and it alone counts and times operations.

mod arena;
mod charging;
pub(crate) mod faults;
mod frames;
mod geometry;
pub(crate) mod image;
pub(crate) mod keys;
mod ledger;
mod media;
mod operations;
mod packing;
mod persistence;
mod schedule;
mod shared;
mod stripe;
mod timing;

pub(crate) use faults::{FaultCounters, Faults, Operation};
pub(crate) use frames::{Frame, Frames, Payload, Sectors};
pub(crate) use geometry::{Geometry, MAPPING_UNIT, scaled_pages_per_block};
pub(crate) use ledger::{Cause, Ledger, Operations, Prices};
#[cfg(test)]
pub(crate) use schedule::{Kind, diary};
pub(crate) use shared::{Clock, Shared, Waits};
pub(crate) use stripe::Stripe;

use rustc_hash::FxHashMap;

use crate::address::{Block, LogicalPage, Nanos, PhysicalPage};
use crate::settings::Settings;
use crate::util::sparse::Sparse;
use media::Media;
use packing::OpenGroup;
use schedule::Schedule;
use timing::Timings;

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
    /// It holds one bit a cell until it is erased.
    slc: bool,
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
    timings: Timings,
    schedule: Schedule,
    /// Whether requests leave work behind that they do not wait for.
    has_background: bool,
    open_groups: FxHashMap<Block, OpenGroup>,
    /// The flash page that the current piece of work read last, and whether that was for a copy.
    last_fetched: Option<(Block, u32, bool)>,
    /// Erase units erased, whether or not that was counted.
    erased_units: u64,
    ledger: Ledger,
    /// Blocks with a programmed page.
    written_blocks: u32,
    sequence: u64,
    /// The sequence number before the cleaning that is under way.
    cleaning_after: Option<u64>,
}

impl Nand {
    pub fn new(settings: &Settings, geometry: Geometry, payload: Payload, has_background: bool) -> Self {
        let timings = Timings::new(settings, &geometry);
        let faults = Faults::new(settings, &geometry);
        let mut nand = Self {
            geometry,
            seconds: Prices::seconds(&timings, &geometry.stripe),
            joules: Prices::joules(settings, &timings),
            blocks: Sparse::new(BlockState::default()),
            owners: Sparse::new(ERASED),
            media: (payload != Payload::Nothing || faults.is_armed()).then(Media::new),
            faults,
            timings,
            schedule: Schedule::Untimed,
            has_background,
            open_groups: FxHashMap::default(),
            last_fetched: None,
            erased_units: 0,
            ledger: Ledger::default(),
            written_blocks: 0,
            sequence: 0,
            cleaning_after: None,
        };
        nand.reset_clock();
        nand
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

    #[inline]
    pub fn is_slc(&self, block: Block) -> bool {
        self.blocks.get(block.0).slc
    }

    /// The pages that the block can hold before its next erase.
    #[inline]
    pub fn capacity(&self, block: Block) -> u32 {
        if self.is_slc(block) { self.geometry.slc_pages_per_block } else { self.geometry.pages_per_block }
    }

    pub fn erased_units(&self) -> u64 {
        self.erased_units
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
}

#[cfg(test)]
mod tests;
