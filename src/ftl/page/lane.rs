//! One lane of the page FTL: a share of the dies with its own erased blocks, open blocks and GC.

use crate::address::{Block, LogicalPage};
use crate::error::{Result, broken_rule};
use crate::ftl::flash::{Context, Flash};
use crate::ftl::pool::Pool;
use crate::ftl::victim::{Candidate, Candidates};
use crate::nand::Cause;

/// A lane always keeps one erased block, so the valid pages of any victim have somewhere to go.
pub(super) const RESERVED_BLOCKS: u32 = 1;

pub(super) struct Lane {
    pub pool: Pool,
    pub candidates: Candidates,
    /// The open block of each stream.
    open: Vec<Option<Block>>,
    pub valid_pages: u64,
    /// Writes pass over a lane that holds this many valid pages, so that its GC always finds garbage.
    pub valid_limit: u64,
    pub blocks: u32,
}

impl Lane {
    pub fn new(pool: Pool, candidates: Candidates, streams: usize, slack_pages: u64) -> Self {
        let blocks = pool.free_blocks();
        let closable = u64::from(blocks - streams as u32) * u64::from(candidates.pages_per_block());
        Self {
            pool,
            candidates,
            open: vec![None; streams],
            valid_pages: 0,
            valid_limit: closable - slack_pages,
            blocks,
        }
    }

    /// Whether a host write to the stream must wait for GC.
    #[inline]
    pub fn is_out_of_room(&self, stream: usize) -> bool {
        self.open[stream].is_none() && self.pool.free_blocks() <= RESERVED_BLOCKS
    }

    pub fn free_pages(&self, flash: &Flash) -> u64 {
        let pages_per_block = flash.geometry().pages_per_block;
        let room = self.open.iter().flatten().map(|&block| u64::from(pages_per_block - flash.nand.next_offset(block)));
        u64::from(self.pool.free_blocks()) * u64::from(pages_per_block) + room.sum::<u64>()
    }

    /// The block that takes the stream's next page.
    #[inline]
    pub fn open_block(&mut self, stream: usize, page: LogicalPage) -> Result<Block> {
        if let Some(block) = self.open[stream] {
            return Ok(block);
        }
        if self.pool.free_blocks() > 0 {
            return Ok(*self.open[stream].insert(self.pool.take()?));
        }
        // One victim can feed several streams, and the reserve opens a block for only one of them.
        match self.open.iter().flatten().next() {
            Some(&block) => Ok(block),
            None => broken_rule!("no room is left for logical page {}", page.0),
        }
    }

    /// Makes the block a candidate for cleaning.
    pub fn close(&mut self, flash: &Flash, block: Block) {
        self.open.iter_mut().filter(|open| **open == Some(block)).for_each(|open| *open = None);
        self.pool.rest(flash, block);
        let (valid, erases) = (flash.valid_pages(block), flash.nand.erases(block));
        self.candidates.add(Candidate { block, valid, erases, changed: flash.tick });
    }

    /// Takes over the lane's blocks as recovery found them.
    pub fn adopt(&mut self, cx: &mut Context<'_>, last_used: Option<Block>) -> Result<()> {
        for block in self.pool.adopt(cx.flash, last_used) {
            let (valid, erases) = (cx.flash.valid_pages(block), cx.flash.nand.erases(block));
            self.valid_pages += u64::from(valid);
            // A cleaning that the cut undid has left its reserve programmed, but with nothing valid.
            if valid == 0 && self.pool.free_blocks() < RESERVED_BLOCKS {
                self.pool.reclaim(cx, block, Cause::Gc)?;
            } else if let Some(open) =
                self.open.iter_mut().find(|open| open.is_none()).filter(|_| !cx.flash.is_full(block))
            {
                *open = Some(block);
            } else {
                self.pool.rest(cx.flash, block);
                self.candidates.add(Candidate {
                    block,
                    valid,
                    erases,
                    changed: cx.flash.last_written(block).min(cx.flash.tick),
                });
            }
        }
        Ok(())
    }

    /// An open block that holds invalid pages.
    pub fn open_with_garbage(&self, flash: &Flash) -> Option<Block> {
        self.open.iter().flatten().copied().find(|&block| flash.valid_pages(block) < flash.nand.next_offset(block))
    }
}
