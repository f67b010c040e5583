//! The counters, as one typed value: [`Stats`].
//!
//! Each field has the name and the meaning of its key in the JSON of `--stats`, which `docs/reference/results.md`
//! defines. A name that ends in `_s` is in seconds, one in `_us` in microseconds, and one in `_j` in joules.

mod census;
pub mod charts;
pub mod files;
pub mod json;
mod latency;
pub mod lifetime;
pub mod owners;
mod saved;
mod subject;

pub(crate) use census::Census;
pub use census::FlashState;
pub use charts::Steadiness;
pub use files::{FileRow, FileWear, Files};
pub use latency::{Distribution, Latencies};
pub use latency::{Latency, Percentiles};
pub use lifetime::{Lifetime, RealLifetime, Remedies, Span, Unknowns};
pub(crate) use saved::SavedSettings;
pub use subject::{GuestTime, Pace, Run, Runs, Server, Start, Trace, Watch};

use std::ops::Deref;

use serde::{Deserialize, Serialize};

pub use crate::buffer::BufferCounters;
pub use crate::device::{Hints, Host};
pub use crate::ftl::Merges;
use crate::nand::Cause;
pub use crate::nand::{FaultCounters, Operations};

/// The name of the phases that are not part of the work.
pub const SETUP: &str = "setup";

/// What an earlier release has not saved is left at its default, and a later one may add fields.
macro_rules! records {
    ($($record:item)*) => {$(
        #[derive(Clone, Debug, Default, Serialize, Deserialize)]
        #[serde(default)]
        #[non_exhaustive]
        $record
    )*};
}
use records;

records! {
    /// All that a run has counted. It dereferences to the [`Work`] of the whole run, and that to its [`Activity`], so
    /// `stats.host.writes` and `stats.write_amplification` work.
    pub struct Stats {
        #[serde(flatten)]
        pub whole: Work,
        /// The run without its set-up, if it had any.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub work: Option<Work>,
        #[serde(skip_serializing_if = "Vec::is_empty")]
        pub phases: Vec<Phase>,
        /// The time over which the work's requests arrived.
        pub work_s: Option<f64>,
        /// How often the work is taken to be done in a day. None where the run does not show that.
        pub runs_a_day: Option<f64>,
        pub ftl: Ftl,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub slc: Option<Slc>,
        #[serde(skip_serializing_if = "Option::is_none")]
        #[doc(hidden)]
        pub zones: Option<Zones>,
        pub hints: Hints,
        pub wear: Wear,
        pub faults: Faults,
        pub flash: FlashState,
        #[doc(hidden)]
        pub cleaning: census::Cleaning,
        #[serde(skip_serializing_if = "Option::is_none")]
        #[doc(hidden)]
        pub trace: Option<Trace>,
        #[serde(skip_serializing_if = "Option::is_none")]
        #[doc(hidden)]
        pub run: Option<Run>,
        #[serde(skip_serializing_if = "Option::is_none")]
        #[doc(hidden)]
        pub watch: Option<Watch>,
        #[serde(skip_serializing_if = "Option::is_none")]
        #[doc(hidden)]
        pub server: Option<Server>,
        pub profile: Option<String>,
        #[doc(hidden)]
        pub start: Option<Start>,
        #[doc(hidden)]
        pub config: SavedSettings,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub title: Option<String>,
        /// In a comparison: its row's number and name, and which of that row's runs it is.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub combination: Option<usize>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub label: Option<String>,
        #[serde(skip_serializing_if = "Option::is_none")]
        pub seed: Option<u32>,
        /// Figures that a script has added to saved counters, such as fio's.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[doc(hidden)]
        pub workload: Option<serde_json::Value>,
    }

    /// What any stretch of a run took.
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
    pub struct Work {
        #[serde(flatten)]
        pub activity: Activity,
        pub buffer: Buffer,
        /// Like `steady_state`, it is missing only from counters that the first release has saved.
        pub owed: Option<Owed>,
        pub steady_state: Option<Steadiness>,
        #[serde(flatten)]
        pub files: Option<Files>,
        #[doc(hidden)]
        pub charts: charts::Charts,
    }

    pub struct Phase {
        pub name: String,
        #[serde(flatten)]
        pub activity: Activity,
        #[serde(flatten)]
        pub files: Option<Files>,
    }

    /// The copies that a full cleaning would take, less those that it would have taken at the start.
    #[derive(Copy)]
    pub struct Owed {
        pub pages: i64,
        /// With those copies.
        pub write_amplification: Option<f64>,
        #[serde(skip)]
        #[doc(hidden)]
        pub seconds_a_page: f64,
    }

    pub struct Buffer {
        #[serde(flatten)]
        pub counters: BufferCounters,
        pub dirty_pages: u64,
    }

    pub struct Nand {
        #[serde(flatten)]
        pub total: Operations,
        pub by_cause: ByCause<Operations>,
    }

    pub struct Gc {
        pub copied_pages: u64,
        pub victims: u64,
        pub idle_victims: u64,
        pub pages_from_buffer: u64,
        /// On a scale model: what became invalid in runs that are long for its erase units.
        #[serde(skip_serializing_if = "Option::is_none")]
        #[doc(hidden)]
        pub runs: Option<Runs>,
    }

    pub struct Ftl {
        pub lanes: u32,
        /// All that work in parallel.
        pub dies: u32,
        pub dies_per_erase_unit: u32,
        pub mapping_unit: u32,
        pub erase_unit_bytes: u64,
        /// Of the drive that this is a scale model of.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub real_erase_unit_bytes: Option<u64>,
        pub map_hits: u64,
        pub map_misses: u64,
        /// The FTL uses neither the victim rule nor the placement of the settings.
        #[serde(skip_serializing_if = "std::ops::Not::not")]
        pub own_gc: bool,
    }

    pub struct Slc {
        pub page_programs: u64,
        pub folded_pages: u64,
        /// What it may hold at the drive's present fill.
        pub capacity_bytes: u64,
        pub used_bytes: u64,
        pub valid_bytes: u64,
    }

    pub struct Time {
        /// The sum of all operations' times, as if one die did them all.
        pub busy_s: f64,
        pub elapsed_s: f64,
        pub by_cause_s: ByCause<f64>,
    }

    pub struct Energy {
        pub total_j: f64,
        pub flash_j: f64,
        pub buffer_j: f64,
        pub by_cause_j: ByCause<f64>,
    }

    pub struct Wear {
        pub min_erases: u32,
        pub max_erases: u32,
        pub mean_erases: f64,
        pub stddev_erases: f64,
        /// The same as `lifetime.bytes`.
        pub lifetime_bytes: Option<f64>,
    }

    pub struct Faults {
        #[serde(flatten)]
        pub counters: FaultCounters,
        pub retired_blocks: u32,
        pub reserve_blocks: u32,
        pub read_only: bool,
    }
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

impl Stats {
    /// The run without its set-up, which is what summaries lead with.
    pub fn lead(&self) -> &Work {
        self.work.as_ref().unwrap_or(&self.whole)
    }

    /// The text that `--stats` writes.
    pub fn to_json(&self) -> String {
        json::pretty(&self.to_value())
    }

    #[doc(hidden)]
    pub fn to_value(&self) -> serde_json::Value {
        serde_json::to_value(self).expect("counters have string keys")
    }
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

    #[doc(hidden)]
    pub fn each(&self) -> [(Cause, &T); Cause::ALL.len()] {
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

/// Sizes are in bytes.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Zones {
    pub count: u32,
    pub size: u64,
    pub capacity: u64,
    pub conventional_bytes: u64,
    pub active: u32,
    pub full: u32,
}
