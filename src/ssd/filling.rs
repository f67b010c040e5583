//! A drive that does not start empty: written once, or aged to its steady state. None of it is counted.

use indicatif::BinaryBytes;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Ssd;
use crate::address::{LogicalPage, each_page};
use crate::config::keys;
use crate::error::{ConfigError, Result, refuse};
use crate::ftl::{Below, Goal, Upstream};
use crate::nand::{Cause, Content, Payload};
use crate::settings::units::exact_size;
use crate::util::host_memory;

/// Ageing overwrites the drive this many times. It ends sooner if GC has erased the whole array `AGEING_TURNS`
/// times, because then nothing is left of the start either.
const AGEING_PASSES: u64 = 3;
const AGEING_TURNS: u64 = 16;

impl Ssd {
    pub(super) fn fill_if_asked(&mut self) -> std::result::Result<(), ConfigError> {
        let ages = self.settings.get(keys::AGE) && !self.ageing_is_due;
        if self.ageing_is_due {
            self.require_memory_to_fill()?;
        }
        if !ages && !self.settings.get(keys::PREFILL) {
            return Ok(());
        }
        self.require_memory_to_fill()?;
        let armed = self.faults().set_armed(false);
        self.ftl.stop_clock();
        self.fill(ages).map_err(|cause| ConfigError(format!("cannot fill the drive: {cause}")))?;
        self.faults().set_armed(armed);
        self.start_afresh();
        Ok(())
    }

    /// Ages a drive that has waited for its filesystem. Its contents stay, and so do the counters.
    pub(crate) fn age_if_due(&mut self) -> Result<()> {
        if !std::mem::take(&mut self.ageing_is_due) {
            return Ok(());
        }
        self.write_everything()?;
        let (counters, owners, owed) = (*self.ftl.counters(), self.ftl.owners_mut().take(), self.owed_pages());
        let armed = self.faults().set_armed(false);
        self.ftl.stop_clock();
        self.ftl.rewrite_image_next();
        let outcome = self.fill(true);
        self.ftl.reset_clock();
        self.faults().set_armed(armed);
        self.ftl.set_counters(counters);
        *self.ftl.owners_mut() = owners;
        self.owed_at_start = (self.owed_at_start + self.owed_pages()).saturating_sub(owed);
        outcome.and_then(|()| self.commit())
    }

    fn fill(&mut self, ages: bool) -> Result<()> {
        // On a drive that holds nothing yet, looking would only cost time.
        let keeps_contents = self.ftl.pages_written() > 0 && self.payload != Payload::Nothing;
        let (pages, blocks) = (self.geometry().logical_pages, self.geometry().blocks);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.settings.get(keys::AGE_SEED).into());
        let (mut ftl, upstream) = (self.ftl.with(&mut self.shared), self.buffer.upstream());
        let rewrite = |ftl: &mut Below<'_>, upstream: &mut dyn Upstream, page: LogicalPage| {
            let content = if keeps_contents { ftl.peek(page) } else { Content::default() };
            ftl.write(upstream, page, content, Cause::Host)
        };
        for page in each_page(LogicalPage(0)..LogicalPage(pages)) {
            rewrite(&mut ftl, upstream, page)?;
        }
        let enough = ftl.erased_units() + AGEING_TURNS * u64::from(blocks);
        for _ in 0..if ages { AGEING_PASSES * u64::from(pages) } else { 0 } {
            if ftl.erased_units() >= enough {
                break;
            }
            rewrite(&mut ftl, upstream, LogicalPage(random.random_range(0..pages)))?;
        }
        // A drive that has stood since it was filled has emptied its SLC cache. In steady state that is full.
        while !ages && ftl.clean_one(upstream, Goal::EmptyCache)? {}
        ftl.pad_host_data(upstream)
    }

    /// The host's memory that the tables will still take if this many bytes are written.
    pub(crate) fn memory_to_write(&self, bytes: u64) -> u64 {
        let geometry = self.geometry();
        let all = u64::from(geometry.logical_pages).saturating_sub(self.ftl.pages_written());
        self.ftl.memory_for(all.min(bytes / u64::from(geometry.page_size)))
    }

    /// Running out halfway would abort the program, or have the host kill it.
    fn require_memory_to_fill(&self) -> std::result::Result<(), ConfigError> {
        let needed = self.ftl.memory_for(self.geometry().logical_pages.into());
        if let Some((available, limit)) = host_memory::available().filter(|&(available, _)| available < needed) {
            let fits = (self.size() as f64 * available as f64 / needed as f64 / 2.0) as u64;
            refuse!(
                "a full drive of {} needs {} of memory for its tables, and {limit} leaves {}; --size {} would fit, \
                 or start it empty",
                exact_size(self.size()),
                BinaryBytes(needed),
                BinaryBytes(available),
                exact_size(1 << fits.max(1).ilog2())
            );
        }
        Ok(())
    }
}
