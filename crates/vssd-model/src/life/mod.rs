//! How long a drive lasts: what it takes until it turns read-only, if the run's work goes on.
//!
//! The work is tried on copies of the drive. One is the model's twin. Others stand for the real drive: as it is
//! modelled, under what is not known of it, and with what might help.

mod case;
mod folding;
mod log;
mod occupancy;
mod packing;
mod range;

pub use log::MEMORY;
pub(crate) use log::WorkLog;

use std::sync::OnceLock;

use crate::config::{keys, real_capacity};
use crate::device::trial::{Effort, Step};
use crate::device::{Device, Op};
use crate::error::ConfigError;
use crate::ftl::zoned::layout::ZONED;
use crate::geometry::Geometry;
use crate::settings::Settings;
use crate::stats::{Lifetime, Stats, Watch};
use crate::util::{host_memory, parallel};
use case::{Case, Forecast};
use folding::PageWork;
use log::Beginning;
use occupancy::Occupancy;

/// Work has shrunk with the model if it writes to half of so many parts of it, and hardly ever flushes.
const PARTS: u64 = 64;
const WRITES_TO_A_FLUSH: usize = 1000;

enum Job<'a> {
    Figure(&'a Case),
    Model(&'a Case),
    Ratio(&'a Case),
}

/// All that the lifetime is worked out from. It borrows nothing, so a live drive can go on meanwhile.
pub struct Outlook {
    settings: Settings,
    geometry: Geometry,
    log: WorkLog,
    beginning: Beginning,
    whole_reserve: f64,
    /// The work stands for work that is as much larger as the real drive is.
    is_all_over: bool,
    /// The model wears like the real drive under such work.
    is_to_scale: bool,
    /// The pages that hold what the run has written.
    own_pages: f64,
    /// The real drive.
    as_modelled: Case,
    /// The model's own resting share.
    resting: f64,
    has_map: bool,
    watch: Option<Watch>,
    amplification: Option<f64>,
    /// What the host stores for each byte that subpaging lets through.
    unchanged_too: f64,
    page_work: OnceLock<Result<PageWork, ConfigError>>,
}

/// A benchmark of the raw drive writes all over it. A program's files have their own size, and a filesystem flushes.
fn is_all_over(log: &WorkLog, size: u64) -> bool {
    let (mut parts, mut writes, mut flushes) = (0u64, 0, 0);
    for io in log.work().filter_map(Step::io) {
        flushes += usize::from(io.op == Op::Flush || io.write_through);
        if io.op == Op::Write && io.length > 0 {
            writes += 1;
            let [first, last] = [io.offset, io.bytes().end - 1].map(|at| at / size.div_ceil(PARTS));
            (first..=last).for_each(|part| parts |= 1 << part);
        }
    }
    u64::from(parts.count_ones()) >= PARTS / 2 && flushes <= 2 + writes / WRITES_TO_A_FLUSH
}

impl Outlook {
    /// None if the work has programmed nothing.
    pub(crate) fn new(device: &Device, log: &WorkLog, stats: &Stats) -> Option<Self> {
        let (work, is_watched) = (stats.lead(), stats.watch.is_some());
        let is_packed = stats.trace.as_ref().is_some_and(|trace| trace.packed);
        let stored = Some(work.host.bytes_stored() as f64).filter(|&bytes| bytes > 0.0)?;
        let has_memory = host_memory::require(MEMORY, "", "").is_ok();
        let Some(beginning) = log.beginning.filter(|_| has_memory) else {
            ::log::warn!("there is no lifetime, since working it out needs 256 MiB of free memory");
            return None;
        };
        let (settings, geometry) = (device.settings(), *device.geometry());
        let occupancy = Occupancy::of(device, &log.written);
        let unchanged = work.host.unchanged_pages as f64 * f64::from(geometry.page_size);
        let capacity = real_capacity(settings);
        let is_all_over = match settings.get(keys::WORK_SIZE) {
            "auto" => !is_packed && !is_watched && is_all_over(log, geometry.size),
            chosen => chosen == "shrunk",
        };
        // Work that stands for larger work stands for larger discards too.
        let times = match is_all_over {
            true => 1.0,
            false => capacity as f64 / geometry.size as f64,
        };

        Some(Self {
            settings: settings.clone(),
            geometry,
            log: log.clone(),
            beginning,
            whole_reserve: device.faults().reserve_blocks.into(),
            is_all_over,
            is_to_scale: device.stands_for(capacity),
            own_pages: occupancy.own_pages,
            as_modelled: Case {
                config: device.origin().config.clone().set("size", geometry.size),
                capacity,
                resting: match is_watched {
                    true => beginning.occupancy.resting,
                    false => occupancy.resting_on(times, beginning.occupancy),
                },
                is_aged: settings.get(keys::AGE)
                    || (device.origin().is_image && beginning.worn >= 1.0),
            },
            resting: occupancy.resting,
            has_map: device.ftl().map_pages() > 0,
            watch: stats.watch.clone(),
            amplification: work.write_amplification.filter(|&times| times > 0.0),
            unchanged_too: stored
                / (stored - unchanged)
                    .max(f64::from(geometry.page_size))
                    .min(stored),
            page_work: OnceLock::new(),
        })
    }

    fn page_work(&self) -> Result<&PageWork, ConfigError> {
        let work = self
            .page_work
            .get_or_init(|| PageWork::of(&self.as_modelled.config, self.log.work()));
        work.as_ref().map_err(|cause| ConfigError(cause.0.clone()))
    }

    /// Puts the lifetime into the counters that this outlook was taken with.
    pub fn add_to(&self, stats: &mut Stats) {
        let outcome = match self.settings.get(ZONED) {
            true => Ok(self.of_zones()),
            false => self.by_trials().map(Some),
        };
        let mut lifetime = outcome.unwrap_or_else(|cause| {
            ::log::warn!("there is no lifetime, since {cause}");
            None
        });
        if let Some(lifetime) = lifetime.as_mut().filter(|_| stats.faults.read_only) {
            lifetime.bytes = stats.lead().host.bytes_stored() as f64;
        }
        stats.set_lifetime(lifetime);
    }

    fn model(&self) -> Case {
        Case {
            capacity: self.geometry.size,
            resting: self.resting,
            ..self.as_modelled.clone()
        }
    }

    /// A zone takes its writes only once, so no copy could go on with those.
    fn of_zones(&self) -> Option<Lifetime> {
        let real = self.by_the_counters(&self.as_modelled)?;
        Some(Lifetime {
            bytes: self.by_the_counters(&self.model())?.round(),
            days: None,
            real: Some(self.with_its_range(&[], |times| times * real)),
        })
    }

    fn by_trials(&self) -> Result<Lifetime, ConfigError> {
        let (real, model, others) = (&self.as_modelled, self.model(), self.other_cases());
        let follows_the_model =
            real.capacity == model.capacity || (self.is_all_over && self.is_to_scale);
        let own_trial = (!follows_the_model).then_some(Job::Figure(real));
        let ratios = [real]
            .into_iter()
            .chain(others.iter().map(|(_, case)| case));
        let jobs: Vec<Job<'_>> = (own_trial.into_iter().chain([Job::Model(&model)]))
            .chain(ratios.map(Job::Ratio))
            .collect();
        let mut forecasts = parallel::map(&jobs, |job| match job {
            Job::Figure(case) => self.try_case(case, self.effort_for(case)),
            Job::Model(case) => self.try_model(case),
            Job::Ratio(case) => self.try_case(case, Effort::RATIO),
        });
        let ratios = forecasts.split_off(jobs.len() - others.len() - 1);
        let figures: Vec<Forecast> = forecasts.into_iter().collect::<Result<_, _>>()?;
        let (of_real, of_model) = (&figures[0], &figures[figures.len() - 1]);
        let enlarged = match follows_the_model {
            true => real.capacity as f64 / model.capacity as f64,
            false => 1.0,
        };

        // Short trials err alike, so each counts by its ratio to that of the drive as it is modelled.
        // A case that makes no drive is left out.
        let mut in_short = ratios.into_iter().map(|it| Some(it.ok()?.without_drift()));
        let base = in_short.next().flatten().filter(|&base| base > 0.0);
        let ratios = others
            .iter()
            .zip(in_short)
            .filter_map(|((other, _), life)| Some((*other, life? / base?)));
        Ok(Lifetime {
            bytes: of_model.life(1.0).round(),
            days: None,
            real: Some(self.with_its_range(&Vec::from_iter(ratios), |times| {
                enlarged * of_real.life(times)
            })),
        })
    }
}
