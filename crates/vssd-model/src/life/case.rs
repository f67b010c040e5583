//! One drive in one state under the run's work, and the copy on which that is tried.

use super::Outlook;
use super::packing::packed;
use crate::config::{Config, keys};
use crate::device::Device;
use crate::device::trial::{
    Drift, Effort, History, MOST_PAGES_OF_A_TWIN, Miniature, Step, Subject, Trial, at_capacity,
    flawless, worn,
};
use crate::error::{ConfigError, refuse};
use crate::ftl::LOG_BLOCKS;

/// A drive that has no miniature is copied only up to so many pages.
const MOST_PAGES_OF_A_COPY: u32 = 1 << 21;
/// On an emptier drive GC copies little.
const MOSTLY_FULL: f64 = 0.6;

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

    /// A short trial shows too little of a drift.
    pub fn without_drift(mut self) -> f64 {
        self.history.drift = Drift::None;
        self.life(1.0)
    }
}

type Outcome = Result<Forecast, ConfigError>;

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
        let Some(history) = trial.wear(work, &subject, effort)? else {
            refuse!("too little of the work reaches the flash to wear a copy of the drive");
        };
        Ok(Forecast {
            history,
            subject,
            endurance,
            host_bytes: host_bytes * self.unchanged_too,
        })
    }

    pub(super) fn effort_for(&self, case: &Case) -> Effort {
        match self.is_all_over {
            true => Effort::ALL_OVER,
            false if self.has_map && self.held(case) > MOSTLY_FULL => Effort::BESIDE_A_MAP,
            false => Effort::FIGURE,
        }
    }

    /// The modelled drive. If it is small, it is made again, and given the same set-up and the same work.
    pub(super) fn try_model(&self, model: &Case) -> Outcome {
        let otherwise = || {
            let drive = Device::blank(&flawless(&model.config))?;
            self.try_on(
                model,
                &drive,
                self.beginning.subject,
                self.effort_for(model),
            )
        };
        if self.log.halved_by_address > 0 || self.geometry.logical_pages > MOST_PAGES_OF_A_TWIN {
            return otherwise();
        }
        let trial = match &self.log.set_up {
            Some(set_up) => {
                let mut trial = Trial::new(&model.config)?;
                set_up
                    .iter()
                    .try_for_each(|step| trial.take(*step, &mut ()))?;
                trial
            }
            None => self.in_its_state(model, model.config.clone(), Effort::TWIN)?,
        };
        self.forecast(
            trial,
            self.log.work(),
            self.beginning.subject,
            1.0,
            Effort::TWIN,
        )
        // A miniature is spared the writes that the buffer absorbs.
        .or_else(|_| otherwise())
    }

    /// The drive's size, in the pages in which the work is measured.
    fn span(&self, case: &Case) -> f64 {
        match self.is_all_over && case.capacity > self.geometry.size {
            true => {
                f64::from(self.geometry.logical_pages) * case.capacity as f64
                    / self.as_modelled.capacity as f64
            }
            false => {
                (case.capacity / u64::from(self.geometry.page_size)) as f64 / self.shrinkage(case)
            }
        }
    }

    fn shrinkage(&self, case: &Case) -> f64 {
        let most = (case.capacity as f64 / self.geometry.size as f64).max(1.0);
        (self.watch.as_ref()).map_or(1.0, |it| it.times_the_model.clamp(1.0, most))
    }

    /// The share of the drive that holds data.
    fn held(&self, case: &Case) -> f64 {
        let own = (self.own_pages / self.span(case)).min(1.0);
        match self.watch.is_some() {
            // Its files were there before the watch, and are part of its fill.
            true => case.resting.max(own),
            false => own + case.resting * (1.0 - own),
        }
        .clamp(0.0, 1.0)
    }

    fn in_its_state(
        &self,
        case: &Case,
        copy: Config,
        effort: Effort,
    ) -> Result<Trial, ConfigError> {
        let mut copy = (copy.set(keys::PREFILL.text(), true))
            .set(keys::AGE.text(), case.is_aged && case.resting > 0.0)
            .set(keys::FILL.text(), 100.0 * self.held(case));
        (copy.ages_later, copy.ageing_turns) = (false, effort.ageing_turns);
        Trial::new(&copy)
    }

    pub(super) fn try_case(&self, case: &Case, effort: Effort) -> Outcome {
        let (drive, times) = at_capacity(&case.config, case.capacity)?;
        let mut subject = Subject::of(&drive).times(times);
        subject.reserve *= self.beginning.subject.reserve / self.whole_reserve.max(1.0);
        self.try_on(case, &drive, subject, effort)
    }

    /// `drive` is blank.
    fn try_on(&self, case: &Case, drive: &Device, subject: Subject, effort: Effort) -> Outcome {
        let must_shrink = |miniature: &Miniature<'_>| {
            self.span(case) > miniature.least_pages().into() || self.log.halved_by_address > 0
        };
        match Miniature::of(drive, effort).filter(must_shrink) {
            Some(miniature) => self.try_miniature(case, &miniature, subject, effort),
            None => self.try_unshrunk(case, subject, effort),
        }
    }

    fn try_miniature(
        &self,
        case: &Case,
        miniature: &Miniature<'_>,
        mut subject: Subject,
        effort: Effort,
    ) -> Outcome {
        let (work, page_size) = (self.page_work()?, u64::from(self.geometry.page_size));
        let sampled = self.span(case) / (1u64 << self.log.halved_by_address) as f64;
        let shrinkage = ((sampled / f64::from(miniature.least_pages())) as u32).max(1);
        let fold = work.fold(shrinkage, miniature.shortening());
        // A sample by address may hold a little more than its share of the pages.
        let pages = ((sampled / f64::from(fold.times())).ceil() as u32).max(fold.places());
        let trial = self.in_its_state(case, miniature.config(pages)?, effort)?;
        let steps = work.folded(
            &fold,
            (self.held(case) * f64::from(pages)) as u32,
            page_size,
        );

        subject.fixed_blocks = trial.copy.ftl().withheld_blocks().unwrap_or(0.0);
        let stored: u64 = self.log.work().map(Step::bytes_stored).sum();
        let before_the_buffer =
            stored as f64 / (u64::from(work.pages_written()) * page_size).max(1) as f64;
        let mut forecast = self.forecast(
            trial,
            steps.iter().copied(),
            subject,
            before_the_buffer,
            effort,
        )?;
        forecast.history.drift = Drift::Rising;
        Ok(forecast)
    }

    /// The work keeps its size, on a copy that is as near to the drive's size as can be afforded.
    fn try_unshrunk(&self, case: &Case, mut subject: Subject, effort: Effort) -> Outcome {
        let page_size = u64::from(self.geometry.page_size);
        let (work, least_size) = match self.geometry.logical_pages > effort.most_unshrunk() {
            true => packed(self.log.work(), &self.geometry),
            false => (self.log.work().collect(), self.geometry.size),
        };
        if least_size / page_size > MOST_PAGES_OF_A_COPY.into() {
            refuse!(
                "under this FTL the work covers too much of the drive for a copy; model a smaller --size, and give this one as --capacity"
            );
        }
        let pages = self.span(case).min(effort.most_unshrunk().into()) as u64;
        let copy = match least_size.max(pages * page_size) {
            size if size == self.geometry.size => case.config.clone(),
            size => at_capacity(&case.config, size)?.0.origin().config.clone(),
        };
        let trial = self.in_its_state(case, copy, effort)?;

        let logs = trial.copy.settings().optional(LOG_BLOCKS).unwrap_or(0);
        let of_the_work = match self.is_all_over {
            true => 0,
            false => self.log.footprint.count / u64::from(trial.copy.geometry().pages_per_block),
        };
        subject.fixed_blocks = f64::from(logs)
            + of_the_work as f64 * self.shrinkage(case)
            + trial.copy.ftl().withheld_blocks().unwrap_or(1.0);
        self.forecast(trial, work.iter().copied(), subject, 1.0, effort)
    }

    /// The run's own amplification, on the blocks that would take the wear.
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
