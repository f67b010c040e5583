//! From the raw counters of a stretch of the run to what people ask of it.

use super::survey;
use crate::address::Nanos;
use crate::buffer::{self, BufferCounters};
use crate::device::Device;
use crate::ftl::FtlCounters;
use crate::nand::{Cause, Ledger};
use crate::stats::charts::{Charts, Sampler, Totals};
use crate::stats::files::Accounts;
use crate::stats::owners::Names;
use crate::stats::{self, Activity, ByCause, Host, Latencies, Work};
use crate::util::counters::{Counters, counters};

counters! {
    /// The counters that only grow, at one moment or as the difference between two.
    #[derive(Clone, Copy, Default)]
    pub(super) struct Reading {
        pub host: Host,
        pub buffer: BufferCounters,
        pub ftl: FtlCounters,
        pub ledger: Ledger,
        pub elapsed: Nanos,
    }
}

/// What was counted in a phase, or in several together.
#[derive(Clone, Default)]
pub(super) struct Interval {
    pub reading: Reading,
    pub latencies: Latencies,
    pub accounts: Accounts,
}

impl Interval {
    pub fn add(&mut self, other: &Interval) {
        self.reading = self.reading.plus(&other.reading);
        self.latencies.add(&other.latencies);
        self.accounts.add(&other.accounts);
    }
}

impl Reading {
    /// For the timeline.
    pub fn point(&self, device: &Device) -> (f64, Totals) {
        let (total, geometry) = (self.ledger.total(), device.geometry());
        let free_blocks = u64::from(device.ftl().nand().array.erased_blocks())
            * u64::from(geometry.stripe.flash_blocks);
        let programmed = total.page_programs * geometry.flash_page_size();
        let totals = [
            self.host.bytes_read,
            self.host.bytes_stored(),
            programmed,
            free_blocks,
            total.block_erases,
        ];
        (self.elapsed as f64 / 1e9, totals)
    }
}

impl Interval {
    pub fn activity(&self, device: &Device) -> Activity {
        let (
            Reading {
                host,
                buffer,
                ftl,
                ledger,
                elapsed,
            },
            geometry,
        ) = (&self.reading, device.geometry());
        let (total, joules) = (ledger.total(), device.ftl().nand().joules);
        let buffer_j = buffer.accesses as f64
            * device.settings().get(buffer::keys::ACCESS_ENERGY) as f64
            / 1e12;
        let bytes_programmed = total.page_programs * geometry.flash_page_size();

        Activity {
            host: *host,
            write_amplification: (host.bytes_stored() > 0)
                .then(|| bytes_programmed as f64 / host.bytes_stored() as f64),
            bytes_programmed,
            lifetime: None,
            nand: stats::Nand {
                total,
                by_cause: ByCause::of(|cause| ledger.of(cause)),
            },
            gc: stats::Gc {
                copied_pages: ledger.of(Cause::Gc).page_programs,
                victims: ftl.victims,
                idle_victims: ftl.idle_cleanings,
                runs: ftl
                    .run_lengths
                    .checked_div(ftl.pages_in_runs)
                    .map(|mean| stats::Runs {
                        bytes: ftl.pages_in_runs * u64::from(geometry.page_size),
                        mean_length: mean * u64::from(geometry.page_size),
                    }),
                pages_from_buffer: ftl.pages_from_buffer
                    / u64::from(geometry.stripe.units_per_page),
            },
            merges: ftl.merges,
            time: stats::Time {
                busy_s: ledger.seconds(&Cause::ALL),
                elapsed_s: *elapsed as f64 / 1e9,
                by_cause_s: ByCause::of(|cause| ledger.seconds(&[cause])),
            },
            energy: stats::Energy {
                total_j: joules.of(total) + buffer_j,
                flash_j: joules.of(total),
                buffer_j,
                by_cause_j: ByCause::of(|cause| joules.of(ledger.of(cause))),
            },
            latency: self.latencies.summary(),
        }
    }

    /// `owed` is how many mapping units more than at its start a full cleaning would have to copy.
    pub fn work(
        &self,
        device: &Device,
        sampler: &Sampler,
        owed: i64,
        names: Option<&Names>,
    ) -> Work {
        let mut timeline = sampler.timeline.clone();
        let (time_s, totals) = self.reading.point(device);
        timeline.push(time_s, totals);

        let activity = self.activity(device);
        let geometry = device.geometry();
        let seconds = device.ftl().nand().seconds;
        let owed_bytes = owed as f64 * f64::from(geometry.page_size);
        let stored = activity.host.bytes_stored() as f64;
        Work {
            owed: Some(stats::Owed {
                pages: owed / i64::from(geometry.stripe.units_per_page),
                write_amplification: (stored > 0.0)
                    .then(|| (activity.bytes_programmed as f64 + owed_bytes) / stored),
                seconds_a_page: (seconds.read + seconds.program)
                    * f64::from(geometry.stripe.units_per_page),
            }),
            steady_state: Some(timeline.steadiness()),
            buffer: stats::Buffer {
                counters: self.reading.buffer,
                dirty_pages: device.buffer().dirty_pages() as u64,
            },
            charts: Charts {
                timeline,
                block_map: survey::block_map(device.ftl()),
                latency: self.latencies.curves(),
            },
            files: names.map(|names| self.accounts.files_and_groups(names)),
            activity,
        }
    }
}
