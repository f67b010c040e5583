//! How long a drive lasts: what it takes until it turns read-only, if the run's work goes on.
//!
//! The work is tried on copies of the drive. One is the model's twin. Others stand for the real drive: as it is
//! modelled, under what is not known of it, and with what might help.

mod case;
mod folding;
mod log;
mod range;

pub(crate) use log::WorkLog;

use std::sync::OnceLock;

use crate::config::{Config, keys, real_capacity};
use crate::device::trial::{Effort, Step};
use crate::device::{Device, Op};
use crate::error::ConfigError;
use crate::ftl::zoned::layout::ZONED;
use crate::geometry::Geometry;
use crate::settings::Settings;
use crate::stats::{Lifetime, Stats, Work};
use crate::util::{host_memory, parallel};
use case::{Case, Forecast};
use folding::PageWork;
use log::Beginning;

/// Work has shrunk with the model if it writes to half of so many parts of it, and hardly ever flushes.
const PARTS: u64 = 64;
const WRITES_TO_A_FLUSH: usize = 1000;
enum Job<'a> {
    Model(&'a Case, Effort),
    Case(&'a Case, Effort),
    Nothing,
}

/// All that the lifetime is worked out from. It borrows nothing, so a live drive can go on meanwhile.
pub struct Outlook {
    config: Config,
    settings: Settings,
    geometry: Geometry,
    log: WorkLog,
    beginning: Beginning,
    whole_reserve: f64,
    /// The real drive's.
    capacity: u64,
    /// The work stands for work that is as much larger as the real drive is.
    is_all_over: bool,
    /// The model wears like the real drive under such work.
    is_to_scale: bool,
    /// The pages that hold what the run has written.
    own_pages: f64,
    as_modelled: Case,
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
    /// None if the work has programmed nothing. `is_packed` says that the drive was cut to the size of its trace.
    pub(crate) fn new(
        device: &Device,
        log: &WorkLog,
        work: &Work,
        is_packed: bool,
    ) -> Option<Self> {
        let stored = Some(work.host.bytes_stored() as f64).filter(|&bytes| bytes > 0.0)?;
        let has_memory = host_memory::require(log::MEMORY, "", "").is_ok();
        let Some(beginning) = log.beginning.filter(|_| has_memory) else {
            ::log::warn!("there is no lifetime, since working it out needs 256 MiB of free memory");
            return None;
        };
        let (settings, geometry) = (device.settings(), *device.geometry());
        let pages = f64::from(geometry.logical_pages);
        let on_flash: f64 = device
            .ftl()
            .used_blocks()
            .map(|block| f64::from(block.valid))
            .sum();
        let held = (on_flash + device.buffer().dirty_pages() as f64).min(pages);
        let own_pages = held.min(log.written.count as f64);
        let is_filled = settings.get(keys::PREFILL) || settings.get(keys::AGE);
        let resting = match pages - log.written.count as f64 {
            // Too little is left to tell by.
            unwritten if unwritten < pages / 4.0 && !device.origin().is_image => {
                f64::from(u8::from(is_filled)) * settings.get(keys::FILL) / 100.0
            }
            unwritten => ((held - own_pages) / unwritten.max(1.0)).min(1.0),
        };
        let unchanged = work.host.unchanged_pages as f64 * f64::from(geometry.page_size);
        let capacity = real_capacity(settings);

        Some(Self {
            config: device.origin().config.clone().set("size", geometry.size),
            settings: settings.clone(),
            geometry,
            log: log.clone(),
            beginning,
            whole_reserve: device.faults().reserve_blocks.into(),
            capacity,
            is_all_over: match settings.get(keys::WORK_SIZE) {
                "auto" => !is_packed && is_all_over(log, geometry.size),
                chosen => chosen == "shrunk",
            },
            is_to_scale: device.stands_for(capacity),
            own_pages,
            as_modelled: Case {
                config: device.origin().config.clone().set("size", geometry.size),
                capacity,
                resting,
                is_aged: settings.get(keys::AGE)
                    || (device.origin().is_image && beginning.worn >= 1.0),
            },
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
            .get_or_init(|| PageWork::of(&self.config, self.log.work()));
        work.as_ref().map_err(|cause| ConfigError(cause.0.clone()))
    }

    /// Puts the lifetime into the counters that this outlook was taken with.
    pub fn add_to(&self, stats: &mut Stats) {
        let mut lifetime = self.lifetime();
        if let Some(lifetime) = lifetime.as_mut().filter(|_| stats.faults.read_only) {
            lifetime.bytes = stats.lead().host.bytes_stored() as f64;
        }
        stats.set_lifetime(lifetime);
    }

    fn lifetime(&self) -> Option<Lifetime> {
        let (real, others) = (&self.as_modelled, self.other_cases());
        let model = Case {
            capacity: self.geometry.size,
            ..real.clone()
        };
        let follows_the_model =
            real.capacity == model.capacity || (self.is_all_over && self.is_to_scale);
        let effort = if self.is_all_over {
            Effort::ALL_OVER
        } else {
            Effort::FIGURE
        };
        let firsts = [
            Job::Model(&model, effort),
            if follows_the_model {
                Job::Nothing
            } else {
                Job::Case(real, effort)
            },
            Job::Case(real, Effort::RATIO),
        ];
        let of_others = others
            .iter()
            .map(|(_, case)| Job::Case(case, Effort::RATIO));
        let jobs: Vec<Job<'_>> = firsts.into_iter().chain(of_others).collect();
        let mut forecasts = parallel::map(&jobs, |job| self.run(job)).into_iter();
        let [of_model, of_real, base] = std::array::from_fn(|_| forecasts.next().flatten());

        let bytes = of_model
            .as_ref()
            .map(|it| it.life(1.0))
            .or(self.by_the_counters(&model))?;
        let times = real.capacity as f64 / model.capacity as f64;
        let of_real = if follows_the_model {
            of_model.map(|it| it.enlarged(times))
        } else {
            of_real
        };
        let real_bytes = of_real
            .as_ref()
            .map(|it| it.life(1.0))
            .or(self.by_the_counters(real))?;
        let with_endurance = |times: f64| {
            of_real
                .as_ref()
                .map_or(times * real_bytes, |it| it.life(times))
        };

        // Short trials err alike, so each counts by its ratio to that of the drive as it is modelled.
        let in_short = |forecast: Forecast| forecast.after(Effort::RATIO.turns).life(1.0);
        let base = base.map(in_short).filter(|&base| base > 0.0);
        let lives = others
            .iter()
            .zip(forecasts)
            .filter_map(|((other, _), forecast)| {
                Some((*other, real_bytes * in_short(forecast?) / base?))
            });
        Some(Lifetime {
            bytes: bytes.round(),
            days: None,
            real: Some(self.with_its_range(
                real_bytes.round(),
                &Vec::from_iter(lives),
                with_endurance,
            )),
        })
    }

    /// None for a case that makes no drive. A zone takes its writes only once, so no copy could go on with those.
    fn run(&self, job: &Job<'_>) -> Option<Forecast> {
        let outcome = match job {
            _ if self.settings.get(ZONED) => return None,
            Job::Nothing => return None,
            Job::Model(case, effort) => self.try_model(case, *effort),
            Job::Case(case, effort) => self.try_case(case, *effort),
        };
        outcome
            .inspect_err(|cause| ::log::debug!("a trial is left out: {cause}"))
            .ok()?
    }
}
