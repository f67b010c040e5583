//! What the flash is: the state of its blocks and pages, and the rules for changing it. Nothing here takes time.

mod media;
mod persistence;

use super::image::Record;
use super::{Batch, Content, Frame, Frames, Geometry, Sectors};
use crate::address::{Block, LogicalPage, PhysicalPage};
use crate::error::{DeviceError, Result};
use crate::speed::{Step, prefetch};
use crate::util::sparse::Sparse;
use media::{Media, Stored};

/// In place of a logical page in a spare area. A void page is used up but holds nothing: it was torn, or taken back.
const ERASED: u32 = u32::MAX;
const VOID: u32 = u32::MAX - 1;

const CACHE_LINE: usize = 64;
/// More would stall the processor, which has only so many misses under way.
const LINES_AHEAD: usize = 16;

#[derive(Clone, Copy, Default)]
struct EraseBlock {
    /// The lowest offset that may still be programmed.
    next_offset: u32,
    erases: u32,
    /// It holds one bit a cell until it is erased.
    slc: bool,
}

pub struct Array {
    geometry: Geometry,
    frames: Frames,
    blocks: Sparse<EraseBlock>,
    /// The logical page in each page's spare area. The sequence number beside it is with the media.
    spare_areas: Sparse<u32>,
    /// Absent when the device keeps no payload and expects no faults.
    media: Option<Media>,
    /// Erase units erased, whether or not that was counted.
    erased_units: u64,
    /// Blocks with a programmed page.
    written_blocks: u32,
    sequence: u64,
    /// The sequence number before the cleaning that is under way.
    cleaning_after: Option<u64>,
}

impl Array {
    pub(super) fn new(geometry: Geometry, frames: Frames, has_media: bool) -> Self {
        Self {
            geometry,
            frames,
            blocks: Sparse::new(EraseBlock::default()),
            spare_areas: Sparse::new(ERASED),
            media: has_media.then(Media::default),
            erased_units: 0,
            written_blocks: 0,
            sequence: 0,
            cleaning_after: None,
        }
    }

    pub fn frames(&self) -> &Frames {
        &self.frames
    }

    /// One to overwrite, if there is any. Something else may still hold it.
    #[inline]
    pub fn erased_frame(&mut self) -> Frame {
        let frames = &mut self.media.as_mut()?.erased_frames;
        let frame = frames.pop()?;
        frames
            .last()
            .into_iter()
            .flatten()
            .for_each(|next| prefetch(&**next));
        frame
    }

    /// The logical page named in the spare area; none for an erased or void page.
    #[inline]
    pub fn logical_page(&self, page: PhysicalPage) -> Option<LogicalPage> {
        Some(*self.spare_areas.get(page.0))
            .filter(|&logical| logical < VOID)
            .map(LogicalPage)
    }

    /// The sequence number in the spare area: later programs have higher ones.
    pub fn sequence(&self, page: PhysicalPage) -> u64 {
        self.media
            .as_ref()
            .map_or(0, |media| media.pages.get(page.0).sequence)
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
        self.geometry.capacity(self.is_slc(block))
    }

    pub fn erases(&self, block: Block) -> u32 {
        self.blocks.get(block.0).erases
    }

    pub fn erased_units(&self) -> u64 {
        self.erased_units
    }

    /// It rises by one for each block that is begun.
    pub fn blocks_begun(&self) -> u64 {
        self.erased_units + u64::from(self.written_blocks)
    }

    /// The pages that were ever programmed with data, counted or not.
    pub fn pages_programmed(&self) -> u64 {
        self.sequence
    }

    pub fn erased_blocks(&self) -> u32 {
        self.geometry.blocks - self.written_blocks
    }

    /// Every block that has ever been programmed.
    pub fn used_blocks(&self) -> impl Iterator<Item = Block> {
        let used = self
            .blocks
            .touched()
            .filter(|(_, state)| state.next_offset > 0 || state.erases > 0);
        used.map(|(block, _)| Block(block))
    }

    /// The host's memory for one programmed page, apart from its data.
    pub fn bytes_per_page(&self) -> u64 {
        (size_of::<u32>() + self.media.as_ref().map_or(0, |_| size_of::<Stored>())) as u64
    }

    /// A page's bytes without a flash operation.
    #[inline]
    pub fn peek(&self, page: PhysicalPage) -> Content {
        let (frame, lost) = self
            .media
            .as_ref()
            .map(|media| media.read(page, &self.frames))
            .unwrap_or_default();
        Content {
            frame,
            lost,
            ready: 0,
        }
    }

    /// Starts to fetch what a read of the page will need into the processor's cache. It changes nothing.
    #[inline(always)]
    pub fn prefetch(&self, page: PhysicalPage, step: Step) {
        let Some(media) = &self.media else { return };
        let stored = media.pages.get(page.0);
        match step {
            Step::Map => {}
            Step::Record => {
                prefetch(self.spare_areas.get(page.0));
                prefetch(stored);
            }
            Step::Frame => stored.frame.iter().for_each(|lease| prefetch(&**lease)),
            Step::FirstBytes => stored
                .frame
                .iter()
                .for_each(|bytes| prefetch(bytes.as_ptr())),
            Step::MoreBytes(part) => {
                let lines = stored.frame.iter().flat_map(|bytes| {
                    bytes
                        .chunks(CACHE_LINE)
                        .skip(part * LINES_AHEAD)
                        .take(LINES_AHEAD)
                });
                lines.for_each(|line| prefetch(line.as_ptr()));
            }
        }
    }

    /// The erased block holds one bit a cell from its next program on.
    pub fn use_as_slc(&mut self, block: Block) {
        self.change_block(block, |state| state.slc = true);
    }

    /// A fresh block from the reserve takes over the number, so the FTL never sees a bad one.
    pub(super) fn renew(&mut self, block: Block) {
        self.change_block(block, |state| state.erases = 0);
    }

    fn change_block(&mut self, block: Block, change: impl FnOnce(&mut EraseBlock)) {
        let state = self.blocks.get_mut(block.0);
        change(state);
        if let Some(media) = &mut self.media {
            media.log(Record::Wear {
                block: block.0,
                erases: state.erases,
                slc: state.slc,
            });
        }
    }

    /// The rule of programming: pages may be skipped, but never gone back to. Says whether the block is SLC.
    #[inline(always)]
    pub(super) fn check_program(&self, block: Block, offset: u32) -> Result<bool> {
        let state = self.blocks.get(block.0);
        let is_free = (state.next_offset..self.geometry.capacity(state.slc)).contains(&offset);
        if is_free && block.0 < self.geometry.blocks {
            Ok(state.slc)
        } else {
            Err(self.misplaced(block, offset))
        }
    }

    #[cold]
    fn misplaced(&self, block: Block, offset: u32) -> DeviceError {
        let fault = if offset >= self.capacity(block) || block.0 >= self.geometry.blocks {
            "does not exist"
        } else if *self.spare_areas.get(self.geometry.page_at(block, offset).0) != ERASED {
            "was programmed but is not erased"
        } else {
            "was programmed but lies before a programmed page"
        };
        DeviceError::BrokenRule(format!("page {offset} of block {} {fault}", block.0))
    }

    #[inline(always)]
    pub(super) fn program(
        &mut self,
        block: Block,
        offset: u32,
        logical: LogicalPage,
        content: Content,
    ) {
        let place = self.occupy(block, offset, logical);
        if let Some(media) = &mut self.media {
            let stored = media.take_in(logical, content.frame, content.lost);
            media.put(place, logical.0, self.sequence, stored);
        }
    }

    /// Programs the page with the bytes of another, without moving them. What was unreadable stays so.
    #[inline(always)]
    pub(super) fn copy(
        &mut self,
        from: PhysicalPage,
        block: Block,
        offset: u32,
        logical: LogicalPage,
        may_be_undone: bool,
    ) {
        let place = self.occupy(block, offset, logical);
        if let Some(media) = &mut self.media {
            let stored = media.share(from, may_be_undone);
            media.put(place, logical.0, self.sequence, stored);
        }
    }

    /// The same for each page of the batch, to its target's next places.
    #[inline(always)]
    pub(super) fn copy_all(&mut self, batch: &Batch, may_be_undone: bool) {
        let (first, count) = (self.next_offset(batch.target), batch.pages.len() as u32);
        for (to, &(from, logical)) in (first..).zip(&batch.pages) {
            let place = self.geometry.page_at(batch.target, to);
            *self.spare_areas.get_mut(place.0) = logical.0;
            self.sequence += 1;
            if let Some(media) = &mut self.media {
                let stored = media.share(self.geometry.page_at(batch.source, from), may_be_undone);
                media.put(place, logical.0, self.sequence, stored);
            }
        }
        self.use_up(batch.target, first + count - 1);
    }

    #[inline(always)]
    fn occupy(&mut self, block: Block, offset: u32, logical: LogicalPage) -> PhysicalPage {
        let place = self.geometry.page_at(block, offset);
        self.use_up(block, offset);
        *self.spare_areas.get_mut(place.0) = logical.0;
        self.sequence += 1;
        place
    }

    #[inline(always)]
    fn use_up(&mut self, block: Block, past: u32) {
        let before = std::mem::replace(&mut self.blocks.get_mut(block.0).next_offset, past + 1);
        self.written_blocks += u32::from(before == 0);
    }

    /// Uses the pages up, with nothing readable in them.
    pub(super) fn spoil(&mut self, block: Block, offsets: std::ops::Range<u32>) {
        for offset in offsets {
            self.void(self.geometry.page_at(block, offset));
            self.use_up(block, offset);
        }
    }

    fn void(&mut self, place: PhysicalPage) {
        *self.spare_areas.get_mut(place.0) = VOID;
        if let Some(media) = &mut self.media {
            media.clear(place);
            media.put(place, VOID, 0, Stored::default());
        }
    }

    /// After an uncorrectable read.
    pub(super) fn lose_data(&mut self, page: PhysicalPage, logical: LogicalPage) {
        if let Some(media) = &mut self.media {
            let mut stored = media.pages.get(page.0).clone();
            stored.lost = Sectors::ALL;
            media.put(page, logical.0, stored.sequence, stored);
        }
    }

    /// Returns how often the block has now been erased.
    pub(super) fn erase(&mut self, block: Block) -> u32 {
        let state = self.blocks.get_mut(block.0);
        for offset in 0..state.next_offset {
            let page = self.geometry.page_at(block, offset);
            *self.spare_areas.get_mut(page.0) = ERASED;
            if let Some(media) = &mut self.media {
                media.clear(page);
            }
        }

        self.written_blocks -= u32::from(state.next_offset > 0);
        self.erased_units += 1;
        *state = EraseBlock {
            next_offset: 0,
            erases: state.erases.saturating_add(1),
            slc: false,
        };
        if let Some(media) = &mut self.media {
            media.log(Record::Erase { block: block.0 });
        }
        state.erases
    }
}
