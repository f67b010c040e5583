//! What every mapping keeps about the flash: where each logical page is, and which pages are valid.

use super::Upstream;
use crate::address::{Block, LogicalPage, Nanos, Pages, PhysicalPage};
use crate::error::{Result, broken_rule};
use crate::geometry::Geometry;
use crate::nand::{Batch, Cause, Content, Nand};
use crate::speed::{Step, prefetch};
use crate::util::counters::counters;
use crate::util::sparse::{Sparse, SparseBits};

const UNMAPPED: u32 = u32::MAX;
/// How many pages of a victim ahead GC fetches the map.
const LOOKAHEAD: u32 = 8;

counters! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
    #[serde(default)]
    #[non_exhaustive]
    pub struct Merges {
        pub switch: u64,
        pub partial: u64,
        pub full: u64,
    }
}

counters! {
    /// The FTL's decisions. Flash operations are counted by the NAND alone.
    #[derive(Clone, Copy, Debug, Default)]
    pub struct FtlCounters {
        pub merges: Merges,
        pub victims: u64,
        pub pages_from_buffer: u64,
        pub idle_cleanings: u64,
        pub map_hits: u64,
        pub map_misses: u64,
        /// On a scale model: the pages that became invalid side by side in long runs, and the sum of their runs' lengths.
        pub pages_in_runs: u64,
        pub run_lengths: u64,
    }
}

pub struct Flash {
    pub nand: Nand,
    pub counters: FtlCounters,
    /// While somebody watches: the pages that were programmed since the log was last cleared.
    pub(super) program_log: Option<Vec<(LogicalPage, Cause)>>,
    /// By the stream that filled each victim.
    pub(super) reallocated: Sparse<u64>,
    map: Sparse<u32>,
    valid: SparseBits,
    valid_in_block: Sparse<u32>,
    /// The age that policies see. It counts page writes, so that the same requests clean alike at any speed.
    pub(super) tick: u64,
    buffer_merge: bool,
}

impl Flash {
    pub(super) fn new(nand: Nand, buffer_merge: bool) -> Self {
        Self {
            nand,
            counters: FtlCounters::default(),
            program_log: None,
            reallocated: Sparse::new(0),
            map: Sparse::new(UNMAPPED),
            valid: SparseBits::default(),
            valid_in_block: Sparse::new(0),
            tick: 0,
            buffer_merge,
        }
    }

    #[inline]
    pub(super) fn with<'a>(&'a mut self, upstream: &'a mut dyn Upstream) -> Context<'a> {
        let flash = self;
        Context { flash, upstream }
    }

    #[inline]
    pub fn geometry(&self) -> &Geometry {
        &self.nand.geometry
    }

    #[inline]
    pub fn locate(&self, page: LogicalPage) -> Option<PhysicalPage> {
        Some(*self.map.get(page.0))
            .filter(|&place| place != UNMAPPED)
            .map(PhysicalPage)
    }

    #[inline(always)]
    pub fn prefetch(&self, page: LogicalPage, step: Step) {
        match step {
            Step::Map => prefetch(self.map.get(page.0)),
            _ => self
                .locate(page)
                .into_iter()
                .for_each(|place| self.nand.array.prefetch(place, step)),
        }
    }

    /// Like `resident`, for a caller that goes through the block and moves what it finds.
    #[inline(always)]
    pub fn next_to_move(&self, block: Block, offset: u32) -> Option<LogicalPage> {
        let ahead = self.geometry().page_at(block, offset + LOOKAHEAD);
        // A batch only writes the map, and so never waits for it.
        if !self.nand.takes_batches() {
            let page = self.nand.array.logical_page(ahead);
            page.inspect(|&page| self.prefetch(page, Step::Map));
        }
        self.nand
            .array
            .prefetch(PhysicalPage(ahead.0 + LOOKAHEAD), Step::Record);
        self.resident(block, offset)
    }

    /// Starts to fetch what `next_to_move` has no earlier call for.
    pub fn prefetch_victim(&self, block: Block) {
        let pages = |count: u32| (0..count).map(|offset| self.geometry().page_at(block, offset));
        pages(2 * LOOKAHEAD).for_each(|page| self.nand.array.prefetch(page, Step::Record));
        if !self.nand.takes_batches() {
            pages(LOOKAHEAD)
                .filter_map(|page| self.nand.array.logical_page(page))
                .for_each(|page| self.prefetch(page, Step::Map));
        }
    }

    pub fn first_mapped(&self, pages: Pages) -> Option<LogicalPage> {
        self.map
            .find(pages.start.0..pages.end.0, |&place| place != UNMAPPED)
            .map(LogicalPage)
    }

    pub fn mapped(&self) -> impl Iterator<Item = (LogicalPage, PhysicalPage)> {
        let mapped = self.map.touched().filter(|&(_, &place)| place != UNMAPPED);
        mapped.map(|(page, &place)| (LogicalPage(page), PhysicalPage(place)))
    }

    #[inline]
    pub fn valid_pages(&self, block: Block) -> u32 {
        *self.valid_in_block.get(block.0)
    }

    /// The logical page whose current version lies at `offset` of the block.
    #[inline]
    pub fn resident(&self, block: Block, offset: u32) -> Option<LogicalPage> {
        let place = self.geometry().page_at(block, offset);
        self.is_valid(block, offset)
            .then(|| self.nand.array.logical_page(place))?
    }

    #[inline(always)]
    pub fn is_valid(&self, block: Block, offset: u32) -> bool {
        self.valid
            .contains(self.geometry().page_at(block, offset).0)
    }

    pub fn residents(&self, block: Block) -> impl Iterator<Item = LogicalPage> {
        (0..self.nand.array.next_offset(block))
            .filter_map(move |offset| self.resident(block, offset))
    }

    #[inline(always)]
    pub(super) fn is_full(&self, block: Block) -> bool {
        self.nand.array.next_offset(block) >= self.nand.array.capacity(block)
    }

    #[inline(always)]
    fn remap(&mut self, page: LogicalPage, block: Block, offset: u32) -> Option<Block> {
        let old = self.unmap(page);
        let place = self.geometry().page_at(block, offset);
        *self.map.get_mut(page.0) = place.0;
        self.valid.insert(place.0);
        *self.valid_in_block.get_mut(block.0) += 1;
        old
    }

    /// Forgets everything, and takes for each logical page the newest version that the spare areas name.
    pub(super) fn rebuild(&mut self, protected: bool) {
        let mut newest: Sparse<(u64, u32)> = Sparse::new((0, 0));
        for (place, page, sequence) in self.nand.recover(protected) {
            let known = newest.get_mut(page.0);
            *known = (sequence, place.0).max(*known);
        }

        (self.map, self.valid, self.valid_in_block) =
            (Sparse::new(UNMAPPED), SparseBits::default(), Sparse::new(0));
        for (page, &(sequence, place)) in newest.touched().filter(|(_, found)| found.0 > 0) {
            let pages_per_block = self.geometry().pages_per_block;
            self.remap(
                LogicalPage(page),
                Block(place / pages_per_block),
                place % pages_per_block,
            );
            self.tick = self.tick.max(sequence);
        }
    }

    /// The logical pages that the block was programmed with, current or not, and their offsets.
    pub(super) fn spare_areas(&self, block: Block) -> impl Iterator<Item = (u32, LogicalPage)> {
        (0..self.nand.array.next_offset(block)).filter_map(move |offset| {
            Some((
                offset,
                self.nand
                    .array
                    .logical_page(self.geometry().page_at(block, offset))?,
            ))
        })
    }

    /// The sequence number of the block's newest page.
    pub(super) fn last_written(&self, block: Block) -> u64 {
        self.spare_areas(block).last().map_or(0, |(offset, _)| {
            self.nand
                .array
                .sequence(self.geometry().page_at(block, offset))
        })
    }

    /// Invalidates the page's current version, and returns the block that holds it.
    #[inline(always)]
    pub(super) fn unmap(&mut self, page: LogicalPage) -> Option<Block> {
        let place = self.locate(page)?;
        let block = self.geometry().block_of(place);
        *self.map.get_mut(page.0) = UNMAPPED;
        self.valid.remove(place.0);
        *self.valid_in_block.get_mut(block.0) -= 1;
        Some(block)
    }

    pub fn merges_from_buffer(&self) -> bool {
        self.buffer_merge
    }

    /// Checks that the map, the valid marks and the spare areas tell one story.
    pub(super) fn audit(&self) -> Result<()> {
        for (page, place) in self.mapped() {
            if !self.valid.contains(place.0) || self.nand.array.logical_page(place) != Some(page) {
                broken_rule!(
                    "logical page {} maps to page {}, which does not hold it",
                    page.0,
                    place.0
                );
            }
        }
        for block in self.nand.array.used_blocks() {
            if self.residents(block).count() != self.valid_pages(block) as usize {
                broken_rule!("the count of valid pages in block {} is wrong", block.0);
            }
        }
        Ok(())
    }
}

/// All that a mapping works with, borrowed for one piece of work.
pub struct Context<'a> {
    pub flash: &'a mut Flash,
    pub upstream: &'a mut dyn Upstream,
}

impl Context<'_> {
    /// A page that is not mapped reads as zeroes.
    #[inline]
    pub(super) fn read(
        &mut self,
        page: LogicalPage,
        wanted: LogicalPage,
        not_before: Nanos,
        cause: Cause,
    ) -> Result<Content> {
        match self.flash.locate(page) {
            Some(place) => self.flash.nand.read(place, wanted, not_before, cause),
            None => Ok(Content {
                ready: not_before,
                ..Content::default()
            }),
        }
    }

    /// Programs a new version of the page, and returns the block that held the old one.
    #[inline(always)]
    pub(super) fn store(
        &mut self,
        block: Block,
        offset: u32,
        page: LogicalPage,
        content: Content,
        cause: Cause,
    ) -> Result<Option<Block>> {
        self.flash
            .nand
            .program(block, offset, page, content, cause)?;
        Ok(self.replace(page, block, offset, cause))
    }

    /// Moves a page for cleaning. A buffer-aware merge takes a newer, dirty copy from the buffer instead.
    #[inline(always)]
    pub(super) fn relocate(
        &mut self,
        block: Block,
        offset: u32,
        page: LogicalPage,
        cause: Cause,
    ) -> Result<Option<Block>> {
        if self.flash.buffer_merge
            && let Some(frame) = self.upstream.dirty_copy(page)
        {
            // This is the host's data on its first way to flash, not a copy.
            self.flash
                .nand
                .program(block, offset, page, frame.into(), Cause::Host)?;
            self.upstream.written_by_merge(page);
            self.flash.counters.pages_from_buffer += 1;
            return Ok(self.replace(page, block, offset, Cause::Host));
        }

        let Some(place) = self.flash.locate(page) else {
            return Ok(None);
        };
        self.flash.nand.copy(place, block, offset, page, cause)?;
        Ok(self.replace(page, block, offset, cause))
    }

    /// The most pages that can move into the block at once. A fault or a page from the buffer would break a batch up.
    #[inline]
    pub(super) fn places_for_a_batch(&self, target: Block) -> usize {
        let array = &self.flash.nand.array;
        match self.flash.buffer_merge || !self.flash.nand.takes_batches() {
            true => 1,
            false => {
                (array.capacity(target) - array.next_offset(target)).min(Batch::MOST_PAGES) as usize
            }
        }
    }

    /// Does what `relocate` would do for each page, to the target's next places.
    #[inline]
    pub(super) fn relocate_all(&mut self, batch: &Batch) -> Result<()> {
        let (source, target, cause) = (batch.source, batch.target, batch.cause);
        let flash = &mut *self.flash;
        let first = flash.nand.array.next_offset(target);
        if let [(_, page)] = batch.pages[..] {
            return self.relocate(target, first, page, cause).map(drop);
        }
        flash.nand.copy_all(batch)?;
        for (to, &(from, page)) in (first..).zip(&batch.pages) {
            let place = flash.geometry().page_at(target, to).0;
            flash.valid.remove(flash.geometry().page_at(source, from).0);
            flash.valid.insert(place);
            *flash.map.get_mut(page.0) = place;
        }
        *flash.valid_in_block.get_mut(source.0) -= batch.pages.len() as u32;
        *flash.valid_in_block.get_mut(target.0) += batch.pages.len() as u32;
        if let Some(log) = &mut flash.program_log {
            log.extend(batch.pages.iter().map(|&(_, page)| (page, cause)));
        }
        Ok(())
    }

    #[inline(always)]
    fn replace(
        &mut self,
        page: LogicalPage,
        block: Block,
        offset: u32,
        cause: Cause,
    ) -> Option<Block> {
        if let Some(log) = &mut self.flash.program_log {
            log.push((page, cause));
        }
        self.flash
            .remap(page, block, offset)
            .inspect(|&old| self.flash.nand.replaced(block, old))
    }

    /// Erases a block once the copies out of it are on flash.
    pub(super) fn erase(&mut self, block: Block, cause: Cause) -> Result<()> {
        if self.flash.valid_pages(block) > 0 {
            broken_rule!(
                "block {} was to be erased with {} valid pages",
                block.0,
                self.flash.valid_pages(block)
            );
        }
        self.flash.nand.erase(block, cause)
    }
}
