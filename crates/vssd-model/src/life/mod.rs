//! How long a drive lasts: what it takes until it turns read-only, if the run's work goes on.
//!
//! The work is tried on copies of the drive. One is the model's twin. Others stand for the real drive: as it is
//! modelled, under what is not known of it, and with what might help.

mod case;
mod folding;
mod log;

pub(crate) use log::WorkLog;

use std::sync::{Mutex, OnceLock};

use crate::config::{Config, Knowable, keys, real_capacity};
use crate::device::trial::{Effort, Step};
use crate::device::{Device, Op};
use crate::error::ConfigError;
use crate::ftl::zoned::layout::ZONED;
use crate::ftl::{self, placement};
use crate::geometry::Geometry;
use crate::settings::{Feature, Settings};
use crate::stats::lifetime::{Lifetime, RealLifetime, Remedies, Span, Unknowns};
use crate::stats::{Stats, Work};
use crate::util::host_memory;
use case::{Case, Forecast};
use folding::PageWork;
use log::Beginning;

/// An assumed endurance may be this many times too high, or too low.
const DOUBT_OF_ENDURANCE: f64 = 2.0;
/// Work has shrunk with the model if it writes to half of so many parts of it, and hardly ever flushes.
const PARTS: u64 = 64;
const WRITES_TO_A_FLUSH: usize = 1000;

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

/// The outcomes in the order of the jobs.
fn on_all_cores<T: Send>(jobs: Vec<Box<dyn FnOnce() -> T + Send + '_>>) -> Vec<T> {
    let workers = std::thread::available_parallelism()
        .map_or(1, usize::from)
        .min(jobs.len())
        .min(4);
    let (waiting, done) = (
        Mutex::new(jobs.into_iter().enumerate()),
        Mutex::new(Vec::new()),
    );
    let work = || {
        while let Some((place, job)) = waiting.lock().ok().and_then(|mut jobs| jobs.next()) {
            let outcome = job();
            done.lock()
                .into_iter()
                .next()
                .map(|mut done| done.push((place, outcome)));
        }
    };
    std::thread::scope(|scope| {
        // Without another thread, this one does it all.
        (1..workers).for_each(|_| drop(std::thread::Builder::new().spawn_scoped(scope, work)));
        work();
    });
    let mut done = done.into_inner().unwrap_or_default();
    done.sort_by_key(|&(place, _)| place);
    done.into_iter().map(|(_, outcome)| outcome).collect()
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

    /// The other firmwares that a real drive may have. Only a profile of a real drive has any.
    fn firmwares(&self) -> Vec<Config> {
        let settings = &self.settings;
        let is_open = |thing: Knowable| {
            !settings.get(keys::VALIDATION).is_empty() && !thing.is_among(settings.get(keys::KNOWN))
        };
        let levelling = if self.beginning.subject.spread.is_some() {
            "dynamic"
        } else {
            "static"
        };
        let placement = if settings.has(Feature::SingleStream) {
            placement::SEPARATING
        } else {
            placement::MIXING
        };
        let has_streams =
            settings.optional(ftl::LOG_BLOCKS).is_none() && !settings.has(Feature::OwnGc);
        let changes = [
            (
                is_open(Knowable::Levelling),
                ftl::keys::WEAR_LEVELLING,
                levelling,
            ),
            (
                is_open(Knowable::Placement) && has_streams,
                ftl::keys::PLACEMENT,
                placement,
            ),
        ];
        let mut configs = vec![self.config.clone()];
        for (_, key, value) in changes.into_iter().filter(|change| change.0) {
            configs.extend(
                configs
                    .clone()
                    .into_iter()
                    .map(|config| config.set(key.text(), value)),
            );
        }
        configs.split_off(1)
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
        let real = &self.as_modelled;
        let model = Case {
            capacity: self.geometry.size,
            ..real.clone()
        };
        let with_firmware = |case: &Case| -> Vec<Case> {
            self.firmwares()
                .into_iter()
                .map(|config| Case {
                    config,
                    ..case.clone()
                })
                .collect()
        };
        let may_be_fuller = !real.is_aged || self.settings.get(keys::FILL) < 100.0;
        let untrimmed = may_be_fuller.then(|| Case {
            resting: 1.0,
            is_aged: true,
            ..real.clone()
        });
        let trimmed = (real.resting > 0.05 && !self.is_all_over).then(|| Case {
            resting: 0.0,
            ..real.clone()
        });
        let groups: [Vec<Case>; 5] = [
            with_firmware(real),
            untrimmed.iter().cloned().collect(),
            untrimmed.iter().flat_map(with_firmware).collect(),
            trimmed.into_iter().collect(),
            vec![Case {
                capacity: 2 * real.capacity,
                ..real.clone()
            }],
        ];

        // A case that makes no drive is left out.
        let can_go_on = !self.settings.get(ZONED);
        let is_own_size = real.capacity == model.capacity;
        let follows_the_model = is_own_size || (self.is_all_over && self.is_to_scale);
        let effort = if self.is_all_over {
            Effort::ALL_OVER
        } else {
            Effort::FIGURE
        };
        let mut jobs: Vec<Box<dyn FnOnce() -> Option<Forecast> + Send>> = vec![
            Box::new(|| match self.has_a_twin() {
                true => self.try_twin().ok()?,
                false => self.try_case(&model, effort).ok()?,
            }),
            Box::new(|| (!follows_the_model).then(|| self.try_case(real, effort).ok()?)?),
            Box::new(|| self.try_case(real, Effort::RATIO).ok()?),
        ];
        for case in groups.iter().flatten() {
            jobs.push(Box::new(|| self.try_case(case, Effort::RATIO).ok()?));
        }
        jobs.retain(|_| can_go_on);
        let mut forecasts = on_all_cores(jobs).into_iter();
        let [of_model, of_real, base] = std::array::from_fn(|_| forecasts.next().flatten());

        let bytes = of_model
            .as_ref()
            .map(|it| it.life(1.0))
            .or(self.by_the_counters(&model))?;
        let times = real.capacity as f64 / model.capacity as f64;
        let central = if follows_the_model {
            of_model.map(|it| it.enlarged(times))
        } else {
            of_real
        };
        let real_bytes = central
            .as_ref()
            .map(|it| it.life(1.0))
            .or(self.by_the_counters(real))?;
        let base = base
            .map(|it| it.after(Effort::RATIO.turns).life(1.0))
            .filter(|&base| base > 0.0);
        let [firmware, untrimmed, both, trimmed, doubled] = groups.map(|cases| -> Vec<f64> {
            let of_cases: Vec<Forecast> = forecasts.by_ref().take(cases.len()).flatten().collect();
            let scaled =
                |it: &Forecast| Some(real_bytes * it.after(Effort::RATIO.turns).life(1.0) / base?);
            of_cases.iter().filter_map(scaled).map(f64::round).collect()
        });

        let with_endurance = |times: f64| {
            central
                .as_ref()
                .map_or(times * real_bytes, |it| it.life(times))
                .round()
        };
        let endurance = match Knowable::Endurance.is_among(self.settings.get(keys::KNOWN)) {
            true => Vec::new(),
            false => [1.0 / DOUBT_OF_ENDURANCE, DOUBT_OF_ENDURANCE]
                .map(with_endurance)
                .to_vec(),
        };
        let real_bytes = real_bytes.round();
        let span = |others: &[f64]| Span::around(real_bytes, others);
        let of_cases = span(&[&firmware[..], &untrimmed, &both].concat());
        let of_endurance = span(&endurance);
        let together = |end: fn(Span) -> f64| {
            let ends = [of_cases, of_endurance].map(|span| span.map_or(real_bytes, end));
            (ends[0] * ends[1] / real_bytes.max(1.0)).round()
        };

        Some(Lifetime {
            bytes: bytes.round(),
            days: None,
            real: Some(RealLifetime {
                capacity: self.capacity,
                bytes: real_bytes,
                low_bytes: together(|span| span.low_bytes).min(real_bytes),
                high_bytes: together(|span| span.high_bytes).max(real_bytes),
                work_has_shrunk: self.is_all_over && !is_own_size,
                unknowns: Unknowns {
                    endurance: of_endurance,
                    firmware: span(&firmware),
                    trimming: span(&untrimmed),
                },
                remedies: Remedies {
                    trimmed_bytes: trimmed.first().copied(),
                    bytes_in_use: self.own_pages as u64 * u64::from(self.geometry.page_size),
                    doubled_bytes: doubled.first().copied(),
                },
                ..RealLifetime::default()
            }),
        })
    }
}
