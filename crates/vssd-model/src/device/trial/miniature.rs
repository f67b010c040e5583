//! A page-mapped drive of any size, shrunk so that a trial takes a fraction of a second.
//!
//! Unlike a scale model it keeps long erase units, and has few. Short ones would make a page of padding or a small
//! request count for too much. Its GC has the same share of the drive to work with as the real drive's.

use super::{Effort, flawless};
use crate::buffer;
use crate::config::{Config, keys as device_keys};
use crate::device::Device;
use crate::error::ConfigError;
use crate::ftl::{self, MAP_CACHE, MAP_ENTRIES};
use crate::nand::{MAPPING_UNIT, keys, scale};
use crate::settings::Need;

const FEWEST_BLOCKS: u32 = 64;
const FEWEST_BLOCKS_OF_A_LANE: u32 = 32;
/// On one channel.
const MOST_DIES: u32 = 64;
/// A map on flash takes a few blocks, whatever the drive's size.
const FEWEST_BLOCKS_BESIDE_A_MAP: u32 = 256;
/// With more map pages than this for each page of a block, nearly every copy already costs one.
const MOST_MAP_BLOCKS: u32 = 4;

pub(crate) struct Miniature<'a> {
    /// Blank.
    real: &'a Device,
    withheld_blocks: f64,
    effort: Effort,
    pages_per_block: u32,
}

impl<'a> Miniature<'a> {
    /// Whether it makes no difference to this drive at which address a page lies.
    pub fn suits(drive: &Device) -> bool {
        drive.ftl().withheld_blocks().is_some() && !drive.settings().needs(Need::Foresight)
    }

    pub fn of(real: &'a Device, effort: Effort) -> Option<Self> {
        let geometry = real.geometry();
        let group = geometry.stripe.units_per_group();
        let withheld_blocks = real.ftl().withheld_blocks()?;
        Self::suits(real).then(|| Self {
            real,
            withheld_blocks,
            effort,
            pages_per_block: geometry
                .pages_per_block
                .min(effort.longest_block)
                .next_multiple_of(group),
        })
    }

    /// The logical pages that it needs to behave like the real drive.
    pub fn least_pages(&self) -> u32 {
        let least = match self.real.ftl().map_pages() {
            0 => FEWEST_BLOCKS * self.pages_per_block,
            _ => (FEWEST_BLOCKS_BESIDE_A_MAP * self.pages_per_block)
                .max(self.effort.pages_beside_a_map),
        };
        least.max(FEWEST_BLOCKS * self.effort.longest_block)
    }

    /// Lanes spread a request over several blocks, and a flush pads less where the copies go to another one.
    fn lanes(&self) -> u32 {
        let affordable = self.least_pages() / self.pages_per_block / FEWEST_BLOCKS_OF_A_LANE;
        self.real.ftl().lanes().min(affordable).min(MOST_DIES)
    }

    /// How many times as many pages the real drive's open blocks hold.
    pub fn shortening(&self) -> u32 {
        let real =
            f64::from(self.real.geometry().pages_per_block) * f64::from(self.real.ftl().lanes());
        (real / f64::from(self.pages_per_block * self.lanes()))
            .round()
            .max(1.0) as u32
    }

    /// With this many logical pages or a few more, and no buffer.
    pub fn config(&self, pages: u32) -> Result<Config, ConfigError> {
        let (real, settings) = (self.real.geometry(), self.real.settings());
        let flash_pages = self.pages_per_block / real.stripe.units_per_group();
        let lanes = self.lanes();
        // Of a scale model it keeps the evening out of large requests.
        let evened_over =
            scale::shortening(settings, real).filter(|_| scale::is_faithful(settings));
        let evened_over = evened_over
            .map_or(1, |times| times.round() as u32)
            .min(keys::MOST_PAGES_PER_BLOCK / flash_pages.max(2));
        let mut config = flawless(&self.real.origin().config)
            .set(keys::REAL_CAPACITY.text(), 0)
            .set(keys::FAITHFUL.text(), scale::is_faithful(settings))
            .set(keys::CHANNELS.text(), 1)
            .set(keys::DIES_PER_CHANNEL.text(), lanes)
            .set(keys::PLANES.text(), real.stripe.pages_per_group)
            .set(keys::PAGES_PER_BLOCK.text(), flash_pages.max(2))
            .set(
                keys::FULL_PAGES_PER_BLOCK.text(),
                flash_pages.max(2) * evened_over,
            )
            .set(MAPPING_UNIT.text(), real.page_size)
            .set(device_keys::SUBPAGING.text(), false)
            .set(ftl::keys::BUFFER_MERGE.text(), false);
        config.lanes = Some(lanes);
        // A policy that looks into the buffer is given one that absorbs nothing.
        config = match settings.needs(Need::Buffer) {
            true => config.set(buffer::keys::SIZE.text(), real.page_size),
            false => config.set(buffer::keys::POLICY.text(), buffer::ABSENT),
        };

        if let Some(cache) = settings.optional(MAP_CACHE) {
            let map_pages = self
                .real
                .ftl()
                .map_pages()
                .min(MOST_MAP_BLOCKS * self.pages_per_block);
            let share = f64::from(pages) / f64::from(real.logical_pages);
            config = config
                .set(MAP_ENTRIES.text(), pages.div_ceil(map_pages))
                .set(
                    MAP_CACHE.text(),
                    ((cache as f64 * share) as u64).max(1 << 10),
                );
        }

        let (block, page_size) = (f64::from(self.pages_per_block), f64::from(real.page_size));
        let sized = |pages: f64, spare: f64| {
            let size = (pages * page_size) as u64;
            (config.clone().set(keys::CAPACITY.text(), size))
                .set(keys::FULL_SIZE.text(), size * u64::from(evened_over))
                .set(keys::SPARE.text(), 100.0 * spare / pages)
        };
        let whole_blocks = (f64::from(pages) / block).ceil() * block;
        let roomy = Device::blank(&sized(whole_blocks, whole_blocks))?;
        let withheld = block * roomy.ftl().withheld_blocks().unwrap_or(0.0);

        // The flash has whole blocks, so the size is what gives way.
        let real_blocks = f64::from(real.logical_pages) / f64::from(real.pages_per_block);
        let raw_for_a_page = (real_blocks.ceil() + f64::from(real.spare_blocks)
            - self.withheld_blocks)
            / real_blocks;
        let raw = ((f64::from(pages) * raw_for_a_page + withheld) / block).ceil() * block;
        let pages = ((raw - withheld) / raw_for_a_page)
            .floor()
            .max(pages.into());
        let counted_from = if scale::is_faithful(settings) {
            pages
        } else {
            (pages / block).ceil() * block
        };
        Ok(sized(pages, raw - counted_from))
    }
}
