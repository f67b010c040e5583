//! One drive in one state under the run's work, and the copy on which that is tried.

use super::Outlook;
use crate::config::{Config, keys};
use crate::device::Device;
use crate::device::trial::{
    Drift, Effort, History, MOST_PAGES_OF_A_TWIN, Miniature, Step, Subject, Trial, at_capacity,
    worn,
};
use crate::error::ConfigError;
use crate::ftl::LOG_BLOCKS;
use crate::nand::keys::{CAPACITY, PAGES_PER_BLOCK};

/// A drive that has no miniature is copied only up to so many pages.
const MOST_PAGES_OF_A_COPY: u32 = 1 << 22;

#[derive(Clone)]
pub(super) struct Case {
    pub config: Config,
    pub capacity: u64,
    /// The share that holds data, of the space that the run has not written.
    pub resting: f64,
    pub is_aged: bool,
}

pub(super) struct Forecast {
    history: History,
    subject: Subject,
    /// The erases that a block had left when the work began. The subject counts from its copy's wear.
    endurance: f64,
    /// What the host stores for each byte that the copy was given.
    host_bytes: f64,
}

impl Forecast {
    /// With so many times the endurance.
    pub fn life(&self, times: f64) -> f64 {
        let endurance = self.subject.endurance + (times - 1.0) * self.endurance;
        self.host_bytes
            * self.history.life(&Subject {
                endurance,
                ..self.subject
            })
    }

    /// Of a drive so many times as large, under work that is too.
    pub fn enlarged(&self, times: f64) -> Self {
        Self {
            history: self.history.clone(),
            host_bytes: times * self.host_bytes,
            ..*self
        }
    }

    /// As a shorter trial would have had it.
    pub fn after(&self, turns: f64) -> Self {
        Self {
            history: self.history.until(turns),
            ..*self
        }
    }
}

type Outcome = Result<Option<Forecast>, ConfigError>;

impl Outlook {
    fn forecast(
        &self,
        trial: Trial,
        work: impl Iterator<Item = Step> + Clone,
        mut subject: Subject,
        host_bytes: f64,
        effort: Effort,
    ) -> Outcome {
        let endurance = subject.endurance;
        subject.endurance += worn(&trial.copy) - self.beginning.worn;
        let history = trial.wear(work, &subject, effort)?;
        Ok(history.map(|history| Forecast {
            history,
            subject,
            endurance,
            host_bytes,
        }))
    }

    pub(super) fn has_a_twin(&self) -> bool {
        self.log.set_up.is_some()
            && self.log.halved_by_address == 0
            && self.geometry.logical_pages <= MOST_PAGES_OF_A_TWIN
    }

    /// The modelled drive is made again, and given the same set-up and the same work.
    pub(super) fn try_twin(&self) -> Outcome {
        let mut trial = Trial::new(&self.config)?;
        let mut set_up = self.log.set_up.iter().flatten();
        set_up.try_for_each(|step| trial.take(*step, &mut ()))?;
        self.forecast(
            trial,
            self.log.work(),
            self.beginning.subject,
            self.unchanged_too,
            Effort::TWIN,
        )
    }

    pub(super) fn try_case(&self, case: &Case, effort: Effort) -> Outcome {
        let (drive, times) = at_capacity(&case.config, case.capacity)?;
        let mut subject = Subject::of(&drive).times(times);
        let model = self.beginning.subject;
        subject.reserve *= model.reserve / self.whole_reserve.max(1.0);

        // The drive's size, in the pages in which the work is measured.
        let page_size = u64::from(self.geometry.page_size);
        let span = match self.is_all_over && case.capacity > self.geometry.size {
            true => {
                f64::from(self.geometry.logical_pages) * case.capacity as f64 / self.capacity as f64
            }
            false => (case.capacity / page_size) as f64,
        };
        let held = |span: f64| {
            ((self.own_pages + case.resting * (span - self.own_pages)) / span).clamp(0.0, 1.0)
        };
        let in_its_state = |config: Config, held: f64| {
            let mut config = (config.set(keys::PREFILL.text(), true))
                .set(keys::AGE.text(), case.is_aged && case.resting > 0.0)
                .set(keys::FILL.text(), 100.0 * held);
            config.ages_later = false;
            Trial::new(&config)
        };

        let sampled = span / (1u64 << self.log.halved_by_address) as f64;
        if let Some(miniature) = Miniature::of(&drive, effort.longest_block)
            .filter(|it| span > it.least_pages().into() || sampled < span)
        {
            let work = self.page_work()?;
            let shrinkage = (sampled / f64::from(miniature.least_pages()))
                .floor()
                .max(1.0);
            // A sample by address may hold a little more than its share of the pages.
            let pages = ((sampled / shrinkage).ceil() as u32).max(work.groups(shrinkage as u32));
            let trial = in_its_state(miniature.config(pages)?, held(span))?;
            let steps = work.folded(
                shrinkage as u32,
                (held(span) * f64::from(pages)) as u32,
                page_size,
            );
            subject.fixed_blocks = trial.copy.ftl().withheld_blocks().unwrap_or(0.0);
            let stored: u64 = self.log.work().map(Step::bytes_stored).sum();
            let host_bytes =
                stored as f64 / (u64::from(work.pages_written()) * page_size).max(1) as f64;
            let effort = if self.is_all_over {
                effort
            } else {
                miniature.limit(effort)
            };
            let mut forecast = self.forecast(
                trial,
                steps.iter().copied(),
                subject,
                host_bytes * self.unchanged_too,
                effort,
            )?;
            forecast
                .iter_mut()
                .for_each(|it| it.history.drift = Drift::Rising);
            return Ok(forecast);
        }

        let model_pages = self.geometry.logical_pages;
        if model_pages > MOST_PAGES_OF_A_COPY {
            return Ok(None);
        }
        let pages = span
            .min(MOST_PAGES_OF_A_TWIN.into())
            .max(model_pages.into());
        let size = (pages as u64 * page_size).max(self.geometry.size);
        let config = (case.config.clone().set(CAPACITY.text(), size))
            .set(PAGES_PER_BLOCK.text(), self.settings.get(PAGES_PER_BLOCK));
        let config = if Device::blank(&config).is_ok() && size == self.geometry.size {
            config
        } else {
            at_capacity(&case.config, size)?.0.origin().config.clone()
        };
        let trial = in_its_state(config, held(span))?;
        let geometry = trial.copy.geometry();
        let logs = trial.copy.settings().optional(LOG_BLOCKS).unwrap_or(0);
        let of_the_work = if self.is_all_over {
            0
        } else {
            self.log.footprint.count / u64::from(geometry.pages_per_block)
        };
        subject.fixed_blocks = f64::from(logs)
            + of_the_work as f64
            + trial.copy.ftl().withheld_blocks().unwrap_or(1.0);
        self.forecast(trial, self.log.work(), subject, self.unchanged_too, effort)
    }

    /// Where no copy can go on with the work: the run's own amplification, on the blocks that would take the wear.
    pub(super) fn by_the_counters(&self, case: &Case) -> Option<f64> {
        let subject = self.beginning.subject;
        let resting_share =
            case.resting * (1.0 - self.own_pages / f64::from(self.geometry.logical_pages));
        let resting = if subject.spread.is_some() {
            0.0
        } else {
            resting_share * self.geometry.size as f64
        };
        let flash = (subject.blocks * subject.block_bytes - resting) * case.capacity as f64
            / self.geometry.size as f64;
        Some((subject.endurance - self.beginning.worn).max(0.0) * flash / self.amplification?)
    }
}
