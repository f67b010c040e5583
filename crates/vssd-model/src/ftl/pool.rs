//! The erased blocks, and wear levelling: which one is used next, and when resting data should move.

use std::collections::BTreeSet;

use super::flash::{Context, Flash};
use crate::address::Block;
use crate::error::{DeviceError, Result};
use crate::ftl::keys;
use crate::nand::Cause;
use crate::nand::keys::ENDURANCE;
use crate::settings::Settings;

pub(super) struct Pool {
    /// Blocks never used are not listed: they are `next_fresh` and every `stride`th after it.
    next_fresh: u32,
    fresh: u32,
    stride: u32,
    /// Ordered by wear under wear levelling, else by when they were erased.
    erased: BTreeSet<(u64, Block)>,
    erasures: u64,
    by_wear: bool,
    /// Under static wear levelling: the most that wear may differ, and the blocks that hold data, by wear.
    spread: Option<u32>,
    resting: BTreeSet<(u32, Block)>,
}

/// The most that the blocks' erases may differ; none without static wear levelling.
pub(crate) fn wear_spread(settings: &Settings) -> Option<u32> {
    let share = settings.get(keys::WEAR_SPREAD_SHARE) / 100.0;
    let by_share = (share * f64::from(settings.get(ENDURANCE))) as u32;
    (settings.get(keys::WEAR_LEVELLING) == "static")
        .then(|| by_share.max(settings.get(keys::WEAR_SPREAD)))
}

impl Pool {
    /// Holds every `stride`th block from `first` up to `end`.
    pub fn new(settings: &Settings, first: u32, stride: u32, end: u32) -> Self {
        let levelling = settings.get(keys::WEAR_LEVELLING);
        Self {
            next_fresh: first,
            fresh: (end - first).div_ceil(stride),
            stride,
            erased: BTreeSet::new(),
            erasures: 0,
            by_wear: levelling != "off",
            spread: wear_spread(settings),
            resting: BTreeSet::new(),
        }
    }

    /// After recovery: keeps the erased blocks, and returns the others in the order in which they were written.
    pub fn adopt(&mut self, flash: &Flash, last_used: Option<Block>) -> Vec<Block> {
        let mut programmed = Vec::new();
        while self.fresh > 0 && last_used.is_some_and(|last| self.next_fresh <= last.0) {
            let block = Block(self.next_fresh);
            (self.next_fresh, self.fresh) = (self.next_fresh + self.stride, self.fresh - 1);
            if flash.nand.array.next_offset(block) > 0 {
                programmed.push(block)
            } else {
                self.add_erased(flash, block)
            }
        }
        programmed.sort_by_cached_key(|&block| flash.last_written(block));
        programmed
    }

    #[inline]
    pub fn free_blocks(&self) -> u32 {
        self.fresh + self.erased.len() as u32
    }

    pub fn take(&mut self) -> Result<Block> {
        if self.fresh > 0 {
            let block = Block(self.next_fresh);
            (self.next_fresh, self.fresh) = (self.next_fresh + self.stride, self.fresh - 1);
            return Ok(block);
        }
        let next = self.erased.pop_first().map(|(_, block)| block);
        next.ok_or_else(|| DeviceError::BrokenRule("no erased block is left".into()))
    }

    /// Notes that the block is written no further, which makes it a subject of static wear levelling.
    pub fn rest(&mut self, flash: &Flash, block: Block) {
        if self.spread.is_some() {
            self.resting.insert((flash.nand.array.erases(block), block));
        }
    }

    /// The block is being emptied, so static wear levelling must leave it alone.
    pub fn disturb(&mut self, flash: &Flash, block: Block) {
        self.resting
            .remove(&(flash.nand.array.erases(block), block));
    }

    /// Erases the block and takes it back.
    pub fn reclaim(&mut self, cx: &mut Context<'_>, block: Block, cause: Cause) -> Result<()> {
        self.disturb(cx.flash, block);
        // A block that was opened and never programmed is still erased.
        if cx.flash.nand.array.next_offset(block) > 0 {
            cx.erase(block, cause)?;
        }
        self.add_erased(cx.flash, block);
        Ok(())
    }

    fn add_erased(&mut self, flash: &Flash, block: Block) {
        self.erasures += 1;
        self.erased.insert((
            if self.by_wear {
                flash.nand.array.erases(block).into()
            } else {
                self.erasures
            },
            block,
        ));
    }

    /// If wear has spread too far: the least worn block with data, and the most worn erased one to move it to.
    pub fn take_levelling_pair(&mut self) -> Option<(Block, Block)> {
        let &(least, young) = self.resting.first()?;
        let &(most, worn) = self.erased.last()?;
        (most > u64::from(least) + u64::from(self.spread?)).then(|| {
            self.erased.pop_last();
            (young, worn)
        })
    }
}
