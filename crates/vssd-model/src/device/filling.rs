//! A drive that does not start empty: written once, or aged to its steady state. None of it is counted.

use bytesize::ByteSize;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Device;
use crate::address::{LogicalPage, each_page};
use crate::config::keys;
use crate::error::{ConfigError, Result, refuse};
use crate::ftl::{Ftl, Goal, Upstream};
use crate::nand::{Cause, Content, Payload};
use crate::units::exact_size;
use crate::util::host_memory;

/// Ageing overwrites the drive this many times. It ends sooner if GC has erased the whole array `AGEING_TURNS`
/// times, because then nothing is left of the start either.
const AGEING_PASSES: u64 = 3;
const AGEING_TURNS: u64 = 16;

impl Device {
    /// An image that has just been opened, full or aged if its settings say so. Its contents stay.
    /// With `ages_later`, `age` waits until the drive has been formatted.
    pub fn filled(mut self, ages_later: bool) -> std::result::Result<Self, ConfigError> {
        if self.zones.is_some() && self.settings().get(keys::PREFILL) {
            refuse!(
                "--prefill would move the write pointers of the image's zones; leave it out, or name a new image"
            );
        }
        self.awaits_ageing = ages_later && self.settings().get(keys::AGE);
        self.fill_if_asked().map(|()| self)
    }

    pub(super) fn fill_if_asked(&mut self) -> std::result::Result<(), ConfigError> {
        let ages = self.settings().get(keys::AGE) && !self.awaits_ageing;
        let fills = ages || self.settings().get(keys::PREFILL);
        if fills || self.awaits_ageing {
            self.require_memory_to_fill()?;
        }

        if fills {
            self.fill(ages)
                .map_err(|cause| ConfigError(format!("cannot fill the drive: {cause}")))?;
            self.reset_counters();
        }
        Ok(())
    }

    pub(super) fn age_if_due(&mut self) -> Result<()> {
        if !std::mem::take(&mut self.awaits_ageing) {
            return Ok(());
        }
        self.fill(true)
    }

    /// Writes the empty pages of the share to be filled, in order. With `ages` it writes all of them, and then more at random.
    fn fill(&mut self, ages: bool) -> Result<()> {
        // On a drive that holds nothing yet, looking would only cost time.
        let is_used = self.ftl.pages_written() > 0 || self.origin.is_image;
        let keeps_contents = is_used && self.firmware.payload != Payload::Nothing;
        if ages {
            self.ftl.array().rewrite_image_next();
        }
        let saved = self.to_save();
        let rewrite = |ftl: &mut Ftl, upstream: &mut dyn Upstream, page: LogicalPage| {
            let content = if keeps_contents {
                ftl.peek(page)
            } else {
                Content::default()
            };
            // An image uses its slots again only after a commit.
            if ftl.array().wants_commit() {
                ftl.commit(saved)?;
            }
            ftl.write(upstream, page, content, Cause::Host)
        };
        let (pages, blocks) = (self.pages_to_fill(), self.geometry().blocks);
        // Even a small share must go round all the flash before it is in a steady state.
        let overwrites = if ages && pages > 0 {
            AGEING_PASSES * u64::from(self.geometry().logical_pages)
        } else {
            0
        };
        let turns = self.origin.config.ageing_turns.unwrap_or(AGEING_TURNS);
        let mut random =
            Xoshiro256PlusPlus::seed_from_u64(self.settings().get(keys::AGE_SEED).into());

        let (layout, page_size) = (self.zone_layout(), u64::from(self.geometry().page_size));
        let is_writable = |page: &LogicalPage| {
            layout.is_none_or(|layout| layout.is_writable(u64::from(page.0) * page_size))
        };

        let upstream = self.buffer.upstream();
        self.ftl.uncounted(|ftl| {
            let mut was_full = true;
            for page in each_page(LogicalPage(0)..LogicalPage(pages)).filter(is_writable) {
                if ages || !ftl.holds(page) {
                    was_full = false;
                    rewrite(ftl, upstream, page)?;
                }
            }
            if was_full {
                return Ok(());
            }

            let enough = ftl.nand().array.erased_units() + turns * u64::from(blocks);
            for _ in 0..overwrites {
                if ftl.nand().array.erased_units() >= enough {
                    break;
                }
                rewrite(ftl, upstream, LogicalPage(random.random_range(0..pages)))?;
            }

            // A drive that has stood since it was filled has emptied its SLC cache. In steady state that is full.
            while !ages && ftl.clean_one(upstream, Goal::EmptyCache)? {}
            ftl.pad_host_data(upstream)
        })?;
        self.uncounted(Self::recover_zones)?;
        self.commit()
    }

    fn pages_to_fill(&self) -> u32 {
        (f64::from(self.geometry().logical_pages) * self.settings().get(keys::FILL) / 100.0).round()
            as u32
    }

    /// Running out halfway would abort the program, or have the host kill it.
    fn require_memory_to_fill(&self) -> std::result::Result<(), ConfigError> {
        let needed = self.ftl.memory_for(
            if self.settings().get(keys::AGE) {
                self.geometry().logical_pages
            } else {
                self.pages_to_fill()
            }
            .into(),
        );
        if let Some((available, limit)) =
            host_memory::available().filter(|&(available, _)| available < needed)
        {
            let fits = (self.info().size as f64 * available as f64 / needed as f64 / 2.0) as u64;
            refuse!(
                "a full drive of {} needs {} of memory for its tables, and {limit} leaves {}; --size {} would fit, \
                 or start it empty",
                exact_size(self.info().size),
                ByteSize(needed),
                ByteSize(available),
                exact_size(1 << fits.max(1).ilog2())
            );
        }
        Ok(())
    }
}
