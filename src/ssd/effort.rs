//! From the counters of a stretch of the run to what people ask of it.

use std::collections::BTreeMap;

use super::Ssd;
use super::phases::{Sum, Tally};
use crate::address::Nanos;
use crate::buffer;
use crate::nand::{self, Cause, Prices};
use crate::stats::charts::{Charts, Sampler, Totals};
use crate::stats::{self, Effort, Work};

const DAY_S: f64 = 86_400.0;

impl Ssd {
    /// When the flash will have done all that was asked so far.
    pub(crate) fn idle_at(&self) -> Nanos {
        self.now.max(self.last_finish).max(self.ftl.all_done())
    }

    /// For the timeline.
    pub(super) fn point(&self, Tally { host, ledger, elapsed, .. }: &Tally) -> (f64, Totals) {
        let (total, geometry) = (ledger.total(), self.geometry());
        let free_blocks = u64::from(self.ftl.erased_blocks()) * u64::from(geometry.stripe.flash_blocks);
        let programmed = total.page_programs * geometry.flash_page_size();
        (*elapsed as f64 / 1e9, [host.bytes_read, host.bytes_stored(), programmed, free_blocks, total.block_erases])
    }

    /// The erases that all blocks together are rated for.
    pub(super) fn rated_erases(&self) -> f64 {
        let geometry = self.geometry();
        f64::from(self.settings.get(nand::keys::ENDURANCE))
            * f64::from(geometry.blocks)
            * f64::from(geometry.stripe.flash_blocks)
    }

    /// A block that was filled will have to be erased, even if the run ended first.
    fn lifetime(&self, Tally { host, ledger, elapsed, .. }: &Tally) -> Option<stats::Lifetime> {
        let total = ledger.total();
        let filled = total.page_programs as f64 / f64::from(self.settings.get(nand::keys::PAGES_PER_BLOCK));
        let runs = self.rated_erases() / filled.max(total.block_erases as f64);
        (total.page_programs > 0 && host.bytes_stored() > 0).then(|| stats::Lifetime {
            bytes: (runs * host.bytes_stored() as f64).round(),
            days: runs * *elapsed as f64 / 1e9 / DAY_S,
        })
    }

    pub(super) fn effort(&self, Sum { tally, latencies, .. }: &Sum) -> Effort {
        let (Tally { host, buffer, ftl, ledger, elapsed }, geometry) = (tally, self.geometry());
        let (total, (_, joules)) = (ledger.total(), self.ftl.prices());
        let by_cause = |prices: &Prices| Cause::ALL.map(|cause| (cause.name(), prices.of(ledger.of(cause)))).into();
        let buffer_j = buffer.accesses as f64 * self.settings.get(buffer::keys::ACCESS_ENERGY) as f64 / 1e12;
        let bytes_programmed = total.page_programs * geometry.flash_page_size();
        Effort {
            host: *host,
            write_amplification: (host.bytes_stored() > 0)
                .then(|| bytes_programmed as f64 / host.bytes_stored() as f64),
            bytes_programmed,
            lifetime: self.lifetime(tally),
            nand: stats::Nand {
                total,
                by_cause: BTreeMap::from(Cause::ALL.map(|cause| (cause.name(), ledger.of(cause)))),
            },
            gc: stats::Gc {
                copied_pages: ledger.of(Cause::Gc).page_programs,
                victims: ftl.victims,
                idle_victims: ftl.idle_cleanings,
                pages_from_buffer: ftl.pages_from_buffer / u64::from(geometry.stripe.units_per_page),
            },
            merges: ftl.merges,
            time: stats::Time {
                busy_s: ledger.seconds(&Cause::ALL),
                elapsed_s: *elapsed as f64 / 1e9,
                by_cause_s: Cause::ALL.map(|cause| (cause.name(), ledger.seconds(&[cause]))).into(),
            },
            energy: stats::Energy {
                total_j: joules.of(total) + buffer_j,
                flash_j: joules.of(total),
                buffer_j,
                by_cause_j: by_cause(&joules),
            },
            latency: latencies.summary(),
        }
    }

    /// `owed` is how many mapping units more than at its start a full cleaning would have to copy.
    pub(super) fn work(&self, sum: &Sum, sampler: &Sampler, owed: i64) -> Work {
        let (effort, geometry, mut timeline) = (self.effort(sum), self.geometry(), sampler.timeline.clone());
        let (time_s, totals) = self.point(&sum.tally);
        timeline.push(time_s, totals);
        let (owed_bytes, stored) = (owed as f64 * f64::from(geometry.page_size), effort.host.bytes_stored() as f64);
        let seconds = self.ftl.prices().0;
        Work {
            owed: stats::Owed {
                pages: owed / i64::from(geometry.stripe.units_per_page),
                write_amplification: (stored > 0.0).then(|| (effort.bytes_programmed as f64 + owed_bytes) / stored),
                seconds_a_page: (seconds.read + seconds.program) * f64::from(geometry.stripe.units_per_page),
            },
            steady_state: timeline.steadiness(),
            buffer: stats::Buffer { counters: sum.tally.buffer, dirty_pages: self.buffer.dirty_pages() as u64 },
            charts: Charts { timeline, block_map: self.block_map(), latency: sum.latencies.curves() },
            files: self.attribution.as_ref().map(|attribution| sum.accounts.files_and_groups(&attribution.names)),
            effort,
        }
    }
}
