//! The shape of the array, and the arithmetic between its address spaces.

use crate::address::{Block, LogicalBlock, LogicalPage, Pages, PhysicalPage, SECTOR_SIZE};
use crate::error::{ConfigError, refuse};
use crate::nand::keys;
use crate::settings::Settings;
use crate::settings::units::exact_size;

/// Page numbers are 32 bits wide. The margin leaves room for a "no page" mark and for rounding up.
const MAX_PAGES: u64 = u32::MAX as u64 - (1 << 24);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Geometry {
    /// The capacity that the host sees, in bytes.
    pub size: u64,
    pub page_size: u32,
    pub pages_per_block: u32,
    pub channels: u32,
    /// What works in parallel. Each plane counts as a die of its own.
    pub dies: u32,
    pub logical_pages: u32,
    pub spare_blocks: u32,
    /// Every block of the array: the logical ones, the spare, and those that the FTL adds.
    pub blocks: u32,
}

impl Geometry {
    pub fn new(settings: &Settings) -> Result<Self, ConfigError> {
        let (size, page_size) = (settings.get(keys::CAPACITY), settings.get(keys::PAGE_SIZE));
        if !page_size.is_power_of_two() || !(512..=16384).contains(&page_size) {
            refuse!("nand.page_size {page_size} is not supported; use 512, 1K, 2K, 4K, 8K or 16K");
        }
        if size == 0 || !size.is_multiple_of(SECTOR_SIZE) {
            let nearest = (size / SECTOR_SIZE).max(1) * SECTOR_SIZE;
            refuse!("size {size} is not a whole, positive number of 512-byte sectors; {nearest} would work");
        }
        let pages_per_block = settings.get(keys::PAGES_PER_BLOCK);
        let block_size = page_size * u64::from(pages_per_block);
        let spare = settings.get(keys::SPARE) / 100.0;
        // The margin keeps a float's last digit from adding a block.
        let spare_blocks = (size as f64 * spare / block_size as f64 - 1e-9).ceil().max(0.0) as u64;
        let blocks = size.div_ceil(block_size) + spare_blocks;
        if blocks > MAX_PAGES / u64::from(pages_per_block) {
            let most = 1 << ((MAX_PAGES as f64 * page_size as f64 / (1.0 + spare)) as u64 - block_size).ilog2();
            refuse!(
                "size {} needs more than 2^32 flash pages; {} would work, or a larger nand.page_size",
                exact_size(size),
                exact_size(most)
            );
        }
        let channels = settings.get(keys::CHANNELS);
        Ok(Self {
            size,
            page_size: page_size as u32,
            pages_per_block,
            channels,
            dies: channels * settings.get(keys::DIES_PER_CHANNEL) * settings.get(keys::PLANES),
            logical_pages: size.div_ceil(page_size) as u32,
            spare_blocks: spare_blocks as u32,
            blocks: blocks as u32,
        })
    }

    /// Adds the blocks that an FTL keeps on top of the spare.
    pub fn add_blocks(&mut self, blocks: u32) -> Result<(), ConfigError> {
        if (u64::from(self.blocks) + u64::from(blocks)) * u64::from(self.pages_per_block) > MAX_PAGES {
            refuse!("the FTL's {blocks} blocks take the array past 2^32 pages; lower --size or ftl.log_blocks");
        }
        self.blocks += blocks;
        Ok(())
    }

    pub fn require_spare(&self, blocks: u32, purpose: &str) -> Result<(), ConfigError> {
        if self.spare_blocks < blocks {
            let percent = f64::from(blocks) * self.block_size() as f64 / self.size as f64 * 100.0;
            refuse!(
                "nand.spare is too small: it gives {} spare blocks of {}, and {purpose} needs {blocks}; \
                 --set nand.spare={} would work, or a larger --size",
                self.spare_blocks,
                exact_size(self.block_size()),
                (percent * 100.0).ceil() / 100.0
            );
        }
        Ok(())
    }

    pub fn block_size(&self) -> u64 {
        u64::from(self.page_size) * u64::from(self.pages_per_block)
    }

    pub fn sectors_per_page(&self) -> u32 {
        self.page_size / SECTOR_SIZE as u32
    }

    #[inline]
    pub fn block_of(&self, page: PhysicalPage) -> Block {
        Block(page.0 / self.pages_per_block)
    }

    #[inline]
    pub fn page_at(&self, block: Block, offset: u32) -> PhysicalPage {
        PhysicalPage(block.0 * self.pages_per_block + offset)
    }

    /// Neighbouring blocks lie on different dies, and neighbouring dies on different channels.
    #[inline]
    pub fn die_of(&self, block: Block) -> u32 {
        block.0 % self.dies
    }

    pub fn logical_block_of(&self, page: LogicalPage) -> LogicalBlock {
        LogicalBlock(page.0 / self.pages_per_block)
    }

    pub fn offset_of(&self, page: LogicalPage) -> u32 {
        page.0 % self.pages_per_block
    }

    /// The pages of a logical block; the disk's last block may be short.
    pub fn pages_of(&self, block: LogicalBlock) -> Pages {
        let first = block.0 * self.pages_per_block;
        LogicalPage(first)..LogicalPage((first + self.pages_per_block).min(self.logical_pages))
    }
}
