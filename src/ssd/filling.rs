//! A drive that does not start empty: written once, or aged to its steady state. None of it is counted.

use indicatif::BinaryBytes;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Ssd;
use crate::address::{LogicalPage, each_page};
use crate::config::keys;
use crate::error::{ConfigError, Result, refuse};
use crate::ftl::Goal;
use crate::host_memory;
use crate::nand::{Cause, Content};
use crate::settings::units::exact_size;

/// Ageing overwrites the drive this many times. It ends sooner if GC has erased the whole array `AGEING_TURNS`
/// times, because then nothing is left of the start either.
const AGEING_PASSES: u64 = 3;
const AGEING_TURNS: u64 = 16;

impl Ssd {
    pub(super) fn fill_if_asked(&mut self) -> std::result::Result<(), ConfigError> {
        let ages = self.settings.get(keys::AGE);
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

    fn fill(&mut self, ages: bool) -> Result<()> {
        let (pages, blocks) = (self.geometry().logical_pages, self.geometry().blocks);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.settings.get(keys::AGE_SEED).into());
        let (mut ftl, upstream) = (self.ftl.with(&mut self.shared), self.buffer.upstream());
        for page in each_page(LogicalPage(0)..LogicalPage(pages)) {
            ftl.write(upstream, page, Content::default(), Cause::Host)?;
        }
        let enough = ftl.erased_units() + AGEING_TURNS * u64::from(blocks);
        for _ in 0..if ages { AGEING_PASSES * u64::from(pages) } else { 0 } {
            if ftl.erased_units() >= enough {
                break;
            }
            ftl.write(upstream, LogicalPage(random.random_range(0..pages)), Content::default(), Cause::Host)?;
        }
        // A drive that has stood since it was filled has emptied its SLC cache. In steady state that is full.
        while !ages && ftl.clean_one(upstream, Goal::EmptyCache)? {}
        ftl.pad_host_data(upstream)
    }

    /// Running out halfway would abort the program, or have the host kill it.
    fn require_memory_to_fill(&self) -> std::result::Result<(), ConfigError> {
        let needed = u64::from(self.geometry().logical_pages) * self.ftl.bytes_per_mapped_page();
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
