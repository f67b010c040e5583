//! One lane of the page FTL: a share of the dies with its own erased blocks, open blocks and GC.

use std::collections::VecDeque;

use super::evening::EvenedCounts;
use super::layout::Layout;
use super::slc::SlcCache;
use super::streams::Streams;
use crate::address::{Block, LogicalPage};
use crate::error::{Result, broken_rule};
use crate::ftl::flash::{Context, Flash};
use crate::ftl::pool::Pool;
use crate::ftl::victim::{Candidate, CandidateLists};
use crate::nand::Cause;
use crate::speed::Divide;

/// A lane always keeps one erased block, so the valid pages of any victim have somewhere to go.
pub(super) const RESERVED_BLOCKS: u32 = 1;

/// The block that is being emptied.
pub(super) struct Victim {
    pub block: Block,
    pub cause: Cause,
    pub scanned: u32,
    pub length: u32,
    /// The pages that the lane has used since, for the host, for copies and for padding.
    used: u64,
    pub moved: Vec<LogicalPage>,
}

impl Victim {
    /// How far the scan must go, in whole flash pages, to be ahead of the pages used. None if it is ahead.
    #[inline]
    pub fn catches_up_at(&self, flash: &Flash) -> Option<u32> {
        let geometry = flash.geometry();
        let is_behind = |scanned: u32, used: u64| {
            u64::from(scanned) * u64::from(geometry.pages_per_block)
                < used * u64::from(self.length.max(1))
        };
        let (mut end, mut used) = (self.scanned, self.used);
        if !is_behind(end, used) {
            return None;
        }
        while end < self.length
            && (is_behind(end, used) || end.modulo(geometry.stripe.units_per_page) != 0)
        {
            used += u64::from(flash.is_valid(self.block, end));
            end += 1;
        }
        Some(end)
    }
}

pub(super) struct Lane {
    pub pool: Pool,
    pub candidates: CandidateLists,
    pub evened: Option<EvenedCounts>,
    streams: Streams,
    pub victim: Option<Victim>,
    /// Victims that wait for their erase.
    pub emptied: VecDeque<(Block, Cause)>,
    pub cache: Option<SlcCache>,
    layout: Layout,
    pub valid_pages: u64,
    /// Writes pass over a lane that holds this many valid pages, so that its GC always finds garbage.
    pub valid_limit: u64,
    pub blocks: u32,
    pub turns_to_skip: u32,
}

impl Lane {
    pub fn new(
        pool: Pool,
        candidates: CandidateLists,
        streams: Streams,
        layout: &Layout,
        cache: Option<SlcCache>,
    ) -> Self {
        let blocks = pool.free_blocks();
        let closable =
            u64::from(blocks - streams.count() as u32) * u64::from(candidates.pages_per_block());
        Self {
            pool,
            candidates,
            evened: None,
            streams,
            victim: None,
            emptied: VecDeque::new(),
            cache,
            layout: *layout,
            valid_pages: 0,
            valid_limit: closable - layout.slack_pages,
            blocks,
            turns_to_skip: 0,
        }
    }

    /// Whether the stream's next page must wait for an erase.
    #[inline]
    pub fn is_out_of_room(&self, stream: usize) -> bool {
        !self.streams.is_open(stream) && self.pool.free_blocks() <= RESERVED_BLOCKS
    }

    /// Those that are erased, or need only be.
    #[inline]
    pub fn available_blocks(&self) -> u32 {
        self.pool.free_blocks() + self.emptied.len() as u32
    }

    /// What paced GC keeps available beyond the reserve.
    #[inline]
    pub fn blocks_in_hand(&self) -> u32 {
        self.layout.in_hand
            + self
                .cache
                .as_ref()
                .map_or(0, SlcCache::unused_static_blocks)
    }

    #[inline]
    pub fn lacking_blocks(&self, flash: &Flash) -> u32 {
        let Some(surplus) = self.layout.surplus_pages else {
            return (RESERVED_BLOCKS + self.blocks_in_hand())
                .saturating_sub(self.available_blocks());
        };

        // Counted in pages, so that GC has the same share of the drive to work with however long a block is.
        let blocks = self.blocks_kept_free(self.streams.blocks().count())
            + self
                .cache
                .as_ref()
                .map_or(0, SlcCache::unused_static_blocks);
        let pages_per_block = u64::from(flash.geometry().pages_per_block);
        let wanted = u64::from(blocks) * pages_per_block + u64::from(surplus);
        wanted
            .saturating_sub(self.free_pages(flash))
            .div_ceil(pages_per_block) as u32
    }

    /// Where the spare is exact, with so many open blocks.
    #[inline]
    fn blocks_kept_free(&self, open: usize) -> u32 {
        (RESERVED_BLOCKS + 1 + (open as u32).max(1))
            .min(self.layout.spare_blocks / 2)
            .max(RESERVED_BLOCKS + 1)
    }

    /// On average, with every stream in use.
    pub fn withheld_blocks(&self, pages_per_block: u32) -> f64 {
        let streams = self.streams.count();
        match self.layout.surplus_pages {
            Some(surplus) => {
                f64::from(self.blocks_kept_free(streams))
                    + f64::from(surplus) / f64::from(pages_per_block)
            }
            None => f64::from(RESERVED_BLOCKS + self.layout.in_hand) + (streams - 1) as f64 / 2.0,
        }
    }

    /// The candidates as the victim rule is to see them.
    pub fn ranked(&self) -> &CandidateLists {
        self.evened
            .as_ref()
            .map_or(&self.candidates, EvenedCounts::lists)
    }

    /// Passing over a block that is full only by chance would be luck too, so the evened count holds while there is room.
    pub fn valid_pages_to_judge_by(&self, flash: &Flash, block: Block) -> u32 {
        let evened = self
            .evened
            .as_ref()
            .filter(|_| self.available_blocks() > RESERVED_BLOCKS);
        evened
            .and_then(|evened| evened.lists().get(block))
            .map_or(flash.valid_pages(block), |listed| listed.valid)
    }

    pub fn free_pages(&self, flash: &Flash) -> u64 {
        let pages_per_block = flash.geometry().pages_per_block;
        let room = self
            .streams
            .blocks()
            .map(|block| u64::from(pages_per_block - flash.nand.array.next_offset(block)));
        u64::from(self.available_blocks()) * u64::from(pages_per_block) + room.sum::<u64>()
    }

    pub fn gains_from(&self, valid_pages: u32) -> bool {
        valid_pages + self.layout.least_garbage <= self.candidates.pages_per_block()
    }

    pub fn has_borrowed(&self) -> bool {
        self.cache.as_ref().is_some_and(SlcCache::borrows)
    }

    /// Whether cleaning can gain any space.
    pub fn has_gain(&self) -> bool {
        self.has_borrowed()
            || self
                .candidates
                .emptiest_first()
                .next()
                .is_some_and(|best| self.gains_from(best.valid))
    }

    /// Whether the SLC cache may open another block. It borrows none that GC would soon want back.
    #[inline]
    pub fn cache_may_grow(&self) -> bool {
        let Some(cache) = self.cache.as_ref().filter(|cache| cache.open.is_none()) else {
            return false;
        };
        let kept = if cache.unused_static_blocks() > 0 {
            0
        } else {
            2 * self.layout.in_hand + 1
        };
        self.available_blocks() > RESERVED_BLOCKS + kept
            && cache.blocks < cache.most_blocks(self.valid_pages)
    }

    pub fn begin_victim(&mut self, flash: &Flash, block: Block, cause: Cause) {
        self.candidates.remove(block);
        self.evened
            .iter_mut()
            .for_each(|evened| evened.remove(block));
        self.pool.disturb(flash, block);
        flash.prefetch_victim(block);
        let length = flash.nand.array.next_offset(block);
        self.victim = Some(Victim {
            block,
            cause,
            scanned: 0,
            length,
            used: 0,
            moved: Vec::new(),
        });
    }

    #[inline]
    pub fn note_use(&mut self, pages: u32) {
        if let Some(victim) = &mut self.victim {
            victim.used += u64::from(pages);
        }
    }

    /// The block that takes the stream's next page.
    #[inline(always)]
    pub fn open_block(&mut self, stream: usize, page: LogicalPage, now: u64) -> Result<Block> {
        self.streams
            .block_for(stream, now)
            .map_or_else(|| self.open_new_block(stream, page, now), Ok)
    }

    fn open_new_block(&mut self, stream: usize, page: LogicalPage, now: u64) -> Result<Block> {
        if self.pool.free_blocks() > 0 {
            return Ok(self.streams.open(stream, self.pool.take()?, now));
        }
        // One victim can feed several streams, and the reserve opens a block for only one of them.
        match self.streams.blocks().next() {
            Some(block) => Ok(block),
            None => broken_rule!("no room is left for logical page {}", page.0),
        }
    }

    #[inline]
    pub fn close_if_full(&mut self, flash: &Flash, block: Block) {
        if flash.is_full(block) {
            self.close(flash, block, flash.tick);
        }
    }

    pub fn close_early(&mut self, cx: &mut Context<'_>, block: Block) -> Result<()> {
        cx.flash.nand.pad(block)?;
        self.close(cx.flash, block, cx.flash.tick);
        Ok(())
    }

    pub fn close_stream(&mut self, cx: &mut Context<'_>, stream: usize) -> Result<()> {
        (self.streams.block_of(stream)).map_or(Ok(()), |block| self.close_early(cx, block))
    }

    /// Makes the block a candidate for cleaning, or for folding.
    fn close(&mut self, flash: &Flash, block: Block, changed: u64) {
        if let Some(cache) = self
            .cache
            .as_mut()
            .filter(|_| flash.nand.array.is_slc(block))
        {
            cache.open = None;
            return cache.full.push_back(block);
        }
        self.pool.rest(flash, block);
        let (valid, erases) = (flash.valid_pages(block), flash.nand.array.erases(block));
        let candidate = self
            .streams
            .close(Candidate::new(block, valid, erases, changed));
        self.candidates.add(candidate);
        self.evened
            .iter_mut()
            .for_each(|evened| evened.add(candidate));
    }

    /// Takes over the lane's blocks as recovery found them.
    pub fn adopt(&mut self, cx: &mut Context<'_>, last_used: Option<Block>) -> Result<()> {
        for block in self.pool.adopt(cx.flash, last_used) {
            let valid = cx.flash.valid_pages(block);
            let is_slc = cx.flash.nand.array.is_slc(block);
            self.valid_pages += u64::from(valid);
            // A cleaning that the cut undid has left its reserve programmed, but with nothing valid.
            if valid == 0 && self.pool.free_blocks() < RESERVED_BLOCKS {
                self.pool.reclaim(cx, block, Cause::Gc)?;
            } else if is_slc || cx.flash.is_full(block) || !self.streams.adopt(block, cx.flash.tick)
            {
                if let Some(cache) = self.cache.as_mut().filter(|_| is_slc) {
                    (cache.blocks, cache.valid_pages) =
                        (cache.blocks + 1, cache.valid_pages + u64::from(valid));
                }
                self.close(
                    cx.flash,
                    block,
                    cx.flash.last_written(block).min(cx.flash.tick),
                );
            }
        }
        Ok(())
    }

    /// An open block that holds invalid pages, or any open block of the SLC cache.
    pub fn open_with_garbage(&self, flash: &Flash) -> Option<Block> {
        let has_garbage = |&block: &Block| {
            flash.valid_pages(block) + self.layout.least_garbage
                <= flash.nand.array.next_offset(block)
        };
        self.streams
            .blocks()
            .find(has_garbage)
            .or(self.cache.as_ref().and_then(|cache| cache.open))
    }
}
