//! The counters. Field names here are the JSON keys, which scripts rely on.

mod census;
pub(crate) mod charts;
pub(crate) mod files;
pub(crate) mod json;
mod latency;

pub(crate) use census::Census;
pub(crate) use latency::{Distribution, Latencies};

use std::collections::BTreeMap;
use std::ops::Deref;

use serde::{Deserialize, Serialize};

use crate::buffer::BufferCounters;
use crate::ftl::Merges;
use crate::nand::{FaultCounters, Operations};
use crate::request::{Op, Request};
use crate::util::counters::counters;

type ByCause<T> = BTreeMap<&'static str, T>;

/// The name of the phases that are not part of the work.
pub(crate) const SETUP: &str = "setup";

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Stats {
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
    pub hints: Hints,
    pub wear: Wear,
    pub faults: Faults,
    pub flash: census::FlashState,
    pub cleaning: census::Cleaning,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<Trace>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub run: Option<Run>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub server: Option<Server>,
    pub profile: Option<String>,
    /// `empty`, `full`, `aged` or `image`.
    pub start: &'static str,
    pub config: serde_json::Value,
}

/// What any stretch of a run took.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Effort {
    pub host: Host,
    pub write_amplification: Option<f64>,
    pub bytes_programmed: u64,
    pub lifetime: Option<Lifetime>,
    pub nand: Nand,
    pub gc: Gc,
    pub merges: Merges,
    pub time: Time,
    pub energy: Energy,
    pub latency: BTreeMap<&'static str, latency::Percentiles>,
}

/// The whole run, or all of it but the set-up.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Work {
    #[serde(flatten)]
    pub effort: Effort,
    pub buffer: Buffer,
    pub owed: Owed,
    pub steady_state: charts::Steadiness,
    #[serde(flatten)]
    pub files: Option<files::Files>,
    pub charts: charts::Charts,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Phase {
    pub name: String,
    #[serde(flatten)]
    pub effort: Effort,
    #[serde(flatten)]
    pub files: Option<files::Files>,
}

impl Deref for Stats {
    type Target = Work;

    fn deref(&self) -> &Work {
        &self.whole
    }
}

impl Deref for Work {
    type Target = Effort;

    fn deref(&self) -> &Effort {
        &self.effort
    }
}

/// Until the blocks have had their rated erases, if the workload went on and wear were even.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Lifetime {
    pub bytes: f64,
    pub days: f64,
}

/// The copies that a full cleaning would take, less those that it would have taken at the start.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Owed {
    pub pages: i64,
    /// With those copies.
    pub write_amplification: Option<f64>,
    #[serde(skip)]
    pub seconds_a_page: f64,
}

/// What `vssd run` ran.
#[derive(Clone, Debug, Default, Serialize)]
pub(crate) struct Run {
    pub command: String,
    pub filesystem: Option<String>,
    /// The command that formatted the disk; none if it had a filesystem already.
    pub mkfs: Option<String>,
    /// As the kernel shows them.
    pub mount_options: Option<String>,
    pub trimmed: bool,
}

impl Stats {
    /// What summaries lead with.
    pub fn lead(&self) -> &Work {
        self.work.as_ref().unwrap_or(&self.whole)
    }

    pub fn to_json(&self) -> String {
        json::pretty(&self.to_value())
    }

    pub fn to_value(&self) -> serde_json::Value {
        serde_json::to_value(self).expect("counters have string keys")
    }
}

counters! {
    #[derive(Clone, Copy, Debug, Default, Serialize)]
    pub(crate) struct Host {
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
    pub fn count(&mut self, request: &Request) {
        let (requests, bytes) = match request.op {
            Op::Read => (&mut self.reads, &mut self.bytes_read),
            Op::Write => {
                self.metadata_writes += u64::from(request.tag.metadata);
                self.file_tagged_writes += u64::from(request.tag.file != 0);
                (&mut self.writes, &mut self.bytes_written)
            }
            Op::Discard => (&mut self.discards, &mut self.bytes_discarded),
            Op::WriteZeroes => (&mut self.write_zeroes, &mut self.bytes_zeroed),
            Op::FillZeroes => {
                self.bytes_filled = self.bytes_filled.saturating_add(request.length);
                (&mut self.write_zeroes, &mut self.bytes_zeroed)
            }
            Op::Flush => return self.flushes += 1,
            Op::Freed | Op::Claimed => return,
        };
        *requests += 1;
        *bytes = bytes.saturating_add(request.length);
    }
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Buffer {
    #[serde(flatten)]
    pub counters: BufferCounters,
    pub dirty_pages: u64,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Nand {
    #[serde(flatten)]
    pub total: Operations,
    pub by_cause: ByCause<Operations>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Gc {
    pub copied_pages: u64,
    pub victims: u64,
    pub idle_victims: u64,
    pub pages_from_buffer: u64,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Ftl {
    pub lanes: u32,
    /// All that work in parallel.
    pub dies: u32,
    pub dies_per_erase_unit: u32,
    pub mapping_unit: u32,
    pub map_hits: u64,
    pub map_misses: u64,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Slc {
    pub page_programs: u64,
    pub folded_pages: u64,
    /// What it may hold at the drive's present fill.
    pub capacity_bytes: u64,
    pub used_bytes: u64,
    pub valid_bytes: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Hints {
    pub freed_pages: u64,
    pub claimed_pages: u64,
    /// Claimed pages that the guest then wrote to the same place.
    pub rewritten_claims: u64,
    pub reads_of_dropped: u64,
    #[serde(flatten)]
    pub protocol: HintProtocol,
}

/// What only a live device sees of the hints.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct HintProtocol {
    pub hellos: u64,
    pub questions: u64,
    pub voided_questions: u64,
    pub refused_pages: u64,
    pub cancelled_pages: u64,
    pub ignored_frames: u64,
    pub garbage_bytes: u64,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Time {
    /// The sum of all operations' times, as if one die did them all.
    pub busy_s: f64,
    pub elapsed_s: f64,
    pub by_cause_s: ByCause<f64>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Energy {
    pub total_j: f64,
    pub flash_j: f64,
    pub buffer_j: f64,
    pub by_cause_j: ByCause<f64>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Wear {
    pub min_erases: u32,
    pub max_erases: u32,
    pub mean_erases: f64,
    pub stddev_erases: f64,
    /// What the host could write in the drive's life at this rate of erases, if wear were even.
    pub lifetime_bytes: Option<f64>,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Faults {
    #[serde(flatten)]
    pub counters: FaultCounters,
    pub retired_blocks: u32,
    pub reserve_blocks: u32,
    pub read_only: bool,
}

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Server {
    /// How long after their modelled time delayed requests completed, on the wall's clock.
    pub lateness: latency::Percentiles,
    pub time_scale: f64,
    pub pace: Pace,
}

/// The stretches of the work in which requests followed each other closely, on the model's clock.
#[derive(Clone, Copy, Debug, Serialize)]
pub(crate) struct Pace {
    /// With at least one request in the drive.
    pub serving_s: f64,
    /// With none, until the guest sent the next.
    pub waiting_s: f64,
    /// How often it waited so.
    pub turns: u64,
}

/// What replay took its input for.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Trace {
    pub name: String,
    pub format: String,
    /// As `--columns` takes them, where a heading or that flag gave them.
    pub columns: Option<String>,
    pub files: u64,
    pub files_passed_over: Vec<String>,
    /// A recording whose run began on a drive with a past, which this replay lacks.
    pub began_on_image: bool,
    pub requests: u64,
    pub duration_s: f64,
    pub volumes: u64,
    /// Left out, because their requests show again on a lower volume.
    pub stacked_volumes: Vec<String>,
    pub skipped_lines: u64,
    pub unaligned_requests: u64,
    /// Those that an injected fault or a power cut kept from succeeding.
    pub failed_requests: u64,
    pub packed: bool,
    pub repeat: u64,
    pub warmup: u64,
    /// How often `--steady` ran the trace before counting.
    pub warmup_passes: u64,
    /// The requests came faster than the drive could serve them.
    pub overloaded: bool,
    pub depth: Option<u32>,
    pub verified_reads: Option<u64>,
}
