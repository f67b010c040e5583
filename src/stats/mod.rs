//! The counters, as one typed value: [`Stats`].
//!
//! Each field has the name and the meaning of its key in the JSON of `--stats`, which `docs/reference/results.md`
//! defines. A name that ends in `_s` is in seconds, one in `_us` in microseconds, and one in `_j` in joules.

#![allow(
    missing_docs,
    reason = "the manual defines each counter once, under the same name"
)]

mod census;
pub(crate) mod charts;
pub(crate) mod files;
pub(crate) mod json;
mod latency;
mod saved;
mod subject;

pub(crate) use census::Census;
pub use census::FlashState;
pub use charts::Steadiness;
pub use files::{FileRow, FileWear, Files};
pub(crate) use latency::{Distribution, Latencies};
pub use latency::{Latency, Percentiles};
pub(crate) use saved::SavedSettings;
pub(crate) use subject::{GuestTime, Pace, Run, Runs, Server, Start, Trace};

use std::ops::Deref;

use serde::{Deserialize, Serialize};

pub use crate::buffer::BufferCounters;
use crate::device::Io;
use crate::device::Op;
pub use crate::ftl::Merges;
use crate::nand::Cause;
pub use crate::nand::{FaultCounters, Operations};
use crate::util::counters::counters;

/// The name of the phases that are not part of the work.
pub(crate) const SETUP: &str = "setup";

/// All that a run has counted. It dereferences to the [`Work`] of the whole run, and that to its [`Activity`], so
/// `stats.host.writes` and `stats.write_amplification` work.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Stats {
    #[serde(flatten)]
    pub whole: Work,
    /// The run without its set-up, if it had any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub work: Option<Work>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub phases: Vec<Phase>,
    pub ftl: Ftl,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slc: Option<Slc>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) zones: Option<Zones>,
    pub hints: Hints,
    pub wear: Wear,
    pub faults: Faults,
    pub flash: FlashState,
    pub(crate) cleaning: census::Cleaning,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) trace: Option<Trace>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) run: Option<Run>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) server: Option<Server>,
    pub(crate) profile: Option<String>,
    pub(crate) start: Option<Start>,
    pub(crate) config: SavedSettings,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) title: Option<String>,
    /// In a comparison: its row's number and name, and which of that row's runs it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) combination: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) label: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) seed: Option<u32>,
    /// Figures that a script has added to saved counters, such as fio's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) workload: Option<serde_json::Value>,
}

/// What any stretch of a run took.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Activity {
    pub host: Host,
    pub write_amplification: Option<f64>,
    pub bytes_programmed: u64,
    pub lifetime: Option<Lifetime>,
    pub nand: Nand,
    pub gc: Gc,
    pub merges: Merges,
    pub time: Time,
    pub energy: Energy,
    pub latency: Latency,
}

/// The whole run, or all of it but the set-up.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Work {
    #[serde(flatten)]
    pub activity: Activity,
    pub buffer: Buffer,
    /// Like `steady_state`, it is missing only from counters that the first release has saved.
    pub owed: Option<Owed>,
    pub steady_state: Option<Steadiness>,
    #[serde(flatten)]
    pub files: Option<Files>,
    pub(crate) charts: charts::Charts,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Phase {
    pub name: String,
    #[serde(flatten)]
    pub activity: Activity,
    #[serde(flatten)]
    pub files: Option<Files>,
}

/// A part that the JSON flattens into its owner is reached the same way in Rust.
macro_rules! flattened {
    ($($owner:ident . $field:ident : $part:ty),*) => {$(
        impl Deref for $owner {
            type Target = $part;

            fn deref(&self) -> &$part {
                &self.$field
            }
        }
    )*};
}

flattened!(
    Stats.whole: Work,
    Work.activity: Activity,
    Phase.activity: Activity,
    Buffer.counters: BufferCounters,
    Nand.total: Operations,
    Faults.counters: FaultCounters,
    FileRow.wear: FileWear
);

/// Until the blocks have had their rated erases, if the workload went on and wear were even.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Lifetime {
    pub bytes: f64,
    pub days: f64,
}

/// The copies that a full cleaning would take, less those that it would have taken at the start.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Owed {
    pub pages: i64,
    /// With those copies.
    pub write_amplification: Option<f64>,
    #[serde(skip)]
    pub(crate) seconds_a_page: f64,
}

impl Stats {
    /// The run without its set-up, which is what summaries lead with.
    pub fn lead(&self) -> &Work {
        self.work.as_ref().unwrap_or(&self.whole)
    }

    /// The text that `--stats` writes.
    pub fn to_json(&self) -> String {
        json::pretty(&self.to_value())
    }

    pub(crate) fn to_value(&self) -> serde_json::Value {
        serde_json::to_value(self).expect("counters have string keys")
    }
}

counters! {
    #[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
    #[serde(default)]
    #[non_exhaustive]
    pub struct Host {
        pub reads: u64,
        pub writes: u64,
        pub flushes: u64,
        pub discards: u64,
        pub write_zeroes: u64,
        pub bytes_read: u64,
        pub bytes_written: u64,
        pub bytes_discarded: u64,
        pub bytes_zeroed: u64,
        /// Those of the zeroed bytes that had to stay allocated.
        pub bytes_filled: u64,
        pub metadata_writes: u64,
        pub file_tagged_writes: u64,
        /// Writes for which the host chose a stream other than the first.
        pub directed_writes: u64,
        pub zone_resets: u64,
        pub zone_finishes: u64,
        pub unchanged_pages: u64,
        /// Reads that found nothing written, and so took no flash operation.
        pub unwritten_reads: u64,
    }
}

impl Host {
    /// All that the host asked the drive to store.
    pub fn bytes_stored(&self) -> u64 {
        self.bytes_written.saturating_add(self.bytes_filled)
    }

    #[inline]
    pub(crate) fn count(&mut self, request: &Io<'_>) {
        let (requests, bytes) = match request.op {
            Op::Read => (&mut self.reads, &mut self.bytes_read),
            Op::Write => {
                self.metadata_writes += u64::from(request.tag.metadata);
                self.file_tagged_writes += u64::from(request.tag.file != 0);
                self.directed_writes += u64::from(request.tag.stream != 0);
                (&mut self.writes, &mut self.bytes_written)
            }
            Op::Discard => (&mut self.discards, &mut self.bytes_discarded),
            Op::WriteZeroes => (&mut self.write_zeroes, &mut self.bytes_zeroed),
            Op::FillZeroes => {
                self.bytes_filled = self.bytes_filled.saturating_add(request.length);
                (&mut self.write_zeroes, &mut self.bytes_zeroed)
            }
            Op::Flush => return self.flushes += 1,
            Op::ResetZone => return self.zone_resets += 1,
            Op::FinishZone => return self.zone_finishes += 1,
            Op::Freed | Op::Claimed | Op::OpenZone | Op::CloseZone | Op::OfflineZone => return,
        };
        *requests += 1;
        *bytes = bytes.saturating_add(request.length);
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Buffer {
    #[serde(flatten)]
    pub counters: BufferCounters,
    pub dirty_pages: u64,
}

/// One figure for each reason that the flash has to work.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ByCause<T: Default> {
    pub bad_blocks: T,
    pub gc: T,
    pub host: T,
    pub mapping: T,
    pub padding: T,
    pub slc_folding: T,
    pub wear_levelling: T,
}

impl<T: Default> ByCause<T> {
    pub(crate) fn of(figure: impl Fn(Cause) -> T) -> Self {
        Self {
            bad_blocks: figure(Cause::BadBlocks),
            gc: figure(Cause::Gc),
            host: figure(Cause::Host),
            mapping: figure(Cause::Mapping),
            padding: figure(Cause::Padding),
            slc_folding: figure(Cause::Folding),
            wear_levelling: figure(Cause::WearLevelling),
        }
    }

    pub(crate) fn each(&self) -> [(Cause, &T); Cause::ALL.len()] {
        [
            (Cause::BadBlocks, &self.bad_blocks),
            (Cause::Gc, &self.gc),
            (Cause::Host, &self.host),
            (Cause::Mapping, &self.mapping),
            (Cause::Padding, &self.padding),
            (Cause::Folding, &self.slc_folding),
            (Cause::WearLevelling, &self.wear_levelling),
        ]
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Nand {
    #[serde(flatten)]
    pub total: Operations,
    pub by_cause: ByCause<Operations>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Gc {
    pub copied_pages: u64,
    pub victims: u64,
    pub idle_victims: u64,
    pub pages_from_buffer: u64,
    /// On a scale model: what became invalid in runs that are long for its erase units.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) runs: Option<Runs>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Ftl {
    pub lanes: u32,
    /// All that work in parallel.
    pub dies: u32,
    pub dies_per_erase_unit: u32,
    pub mapping_unit: u32,
    pub(crate) erase_unit_bytes: u64,
    /// Of the drive that this is a scale model of.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) real_erase_unit_bytes: Option<u64>,
    pub map_hits: u64,
    pub map_misses: u64,
    /// The FTL uses neither the victim rule nor the placement of the settings.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) own_gc: bool,
}

/// Sizes are in bytes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Zones {
    pub count: u32,
    pub size: u64,
    pub capacity: u64,
    pub conventional_bytes: u64,
    pub active: u32,
    pub full: u32,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Slc {
    pub page_programs: u64,
    pub folded_pages: u64,
    /// What it may hold at the drive's present fill.
    pub capacity_bytes: u64,
    pub used_bytes: u64,
    pub valid_bytes: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Hints {
    pub freed_pages: u64,
    pub claimed_pages: u64,
    /// Claimed pages that the guest then wrote to the same place.
    pub rewritten_claims: u64,
    pub reads_of_dropped: u64,
    #[serde(flatten)]
    pub(crate) protocol: HintProtocol,
}

/// What only a live device sees of the hints.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct HintProtocol {
    pub hellos: u64,
    pub questions: u64,
    pub voided_questions: u64,
    pub refused_pages: u64,
    pub cancelled_pages: u64,
    /// Of claimed slots that were written again as they were, which is what the claims have cost.
    pub bytes_rewritten_unchanged: u64,
    pub ignored_frames: u64,
    pub garbage_bytes: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Time {
    /// The sum of all operations' times, as if one die did them all.
    pub busy_s: f64,
    pub elapsed_s: f64,
    pub by_cause_s: ByCause<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Energy {
    pub total_j: f64,
    pub flash_j: f64,
    pub buffer_j: f64,
    pub by_cause_j: ByCause<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Wear {
    pub min_erases: u32,
    pub max_erases: u32,
    pub mean_erases: f64,
    pub stddev_erases: f64,
    /// What the host could write in the drive's life at this rate of erases, if wear were even.
    pub lifetime_bytes: Option<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Faults {
    #[serde(flatten)]
    pub counters: FaultCounters,
    pub retired_blocks: u32,
    pub reserve_blocks: u32,
    pub read_only: bool,
}
