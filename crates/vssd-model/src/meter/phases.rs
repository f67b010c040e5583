//! Named stretches of a run. The *work* is all of them that are not set-up.

use super::interval::{Interval, Reading};
use super::{Meter, survey};
use crate::address::Nanos;
use crate::device::Device;
use crate::stats::charts::Sampler;
use crate::stats::files::Accounts;
use crate::stats::{Activity, Latencies, Phase, SETUP, Work};
use crate::util::counters::Counters;

/// Later marks are ignored, so that a guest cannot fill the memory.
pub const MOST_PHASES: usize = 10_000;

#[derive(Default)]
pub(super) struct Phases {
    /// None before the first mark.
    name: Option<Box<str>>,
    /// The counters when the present phase began.
    start: Reading,
    ended: Vec<(Box<str>, Activity, Accounts)>,
    all_ended: Interval,
    work_ended: Interval,
    work_sampler: Sampler,
    has_setup: bool,
    has_work: bool,
    /// The cleaning that the work has added up to its last pause, less what was owed when it went on.
    work_owed: i64,
    /// When the present phase began, and for how long the ended phases of the work have lasted.
    began: Nanos,
    work_time: Nanos,
}

impl Phases {
    fn is_working(&self) -> bool {
        self.name.as_deref().is_some_and(|name| name != SETUP)
    }

    /// Set-up that comes after some of the work.
    #[inline]
    pub fn interrupts_the_work(&self) -> bool {
        self.has_work && !self.is_working()
    }

    pub fn restarted(&self, owed: u64) -> Self {
        let (has_work, work_owed) = if self.is_working() {
            (true, -(owed as i64))
        } else {
            (false, 0)
        };
        Self {
            name: self.name.clone(),
            has_setup: self.name.is_some() && !has_work,
            has_work,
            work_owed,
            ..Self::default()
        }
    }
}

impl Meter {
    /// Up to `now`.
    fn present_phase(&self, device: &Device, now: Nanos) -> Interval {
        let reading = self.reading(device, now).minus(&self.phases.start);
        let accounts = self
            .owners()
            .map(|owners| owners.accounts(&reading.ledger))
            .unwrap_or_default();
        Interval {
            reading,
            latencies: self.latencies.clone(),
            accounts,
        }
    }

    /// Whether requests now count for the work.
    pub fn is_at_work(&self) -> bool {
        self.phases.is_working() || self.phases.name.is_none()
    }

    /// Up to the last arrival. How long the drive then takes is no part of the rate at which it is given work.
    pub(super) fn work_time(&self, device: &Device) -> Nanos {
        match self.phases.has_setup && self.phases.has_work {
            true => self.time_in_phases_of_work(device),
            false => device.now() - self.first_arrival.unwrap_or(device.now()),
        }
    }

    fn time_in_phases_of_work(&self, device: &Device) -> Nanos {
        let (phases, first) = (&self.phases, self.first_arrival.unwrap_or(device.now()));
        let present = device.now() - phases.began.max(first);
        phases.work_time + if phases.is_working() { present } else { 0 }
    }

    pub fn can_mark(&self) -> bool {
        self.phases.ended.len() + 1 < MOST_PHASES
    }

    /// Ends the present phase, and starts one of this name.
    pub fn mark(&mut self, device: &Device, name: &str) {
        if !self.can_mark() {
            return;
        }
        let (was_working, works) = (self.phases.is_working(), name != SETUP);
        self.phases.work_time = self.time_in_phases_of_work(device);
        if self.phases.name.is_some() || self.first_arrival.is_some() {
            self.end_phase(device);
        }

        // The work answers only for the cleaning that it adds, and for the data that it writes.
        if works != was_working {
            let owed = survey::owed_pages(device.ftl()) as i64;
            self.phases.work_owed += if works { -owed } else { owed };
        }
        self.phases.began = device.now();
        if works && !self.phases.has_work && self.phases.has_setup {
            self.log.begin(device);
        }
        if works && !self.phases.has_work {
            self.attribution
                .iter_mut()
                .for_each(|attribution| attribution.disown_pages());
        }

        self.first_arrival = self.first_arrival.or(works.then_some(device.now()));
        self.phases.start = self.reading(device, device.now());
        self.phases.name = Some(name.into());
        self.phases.has_work |= works;
        self.phases.has_setup |= !works;
    }

    fn end_phase(&mut self, device: &Device) {
        let ended = self.present_phase(device, device.now());
        self.phases.all_ended.add(&ended);
        if self.phases.is_working() {
            self.phases.work_ended.add(&ended);
        }

        let name = self.phases.name.take().unwrap_or("start".into());
        self.phases
            .ended
            .push((name, ended.activity(device), ended.accounts));
        self.attribution
            .iter_mut()
            .for_each(|attribution| attribution.clear_accounts());
        self.latencies = Latencies::default();
    }

    /// Notes the totals for the charts, if that is due.
    #[inline]
    pub(super) fn sample(&mut self, device: &Device) {
        let of_whole = self.sampler.is_due();
        let of_work =
            self.phases.has_setup && self.phases.is_working() && self.phases.work_sampler.is_due();
        if of_whole || of_work {
            self.take_sample(device, of_whole, of_work);
        }
    }

    #[cold]
    fn take_sample(&mut self, device: &Device, of_whole: bool, of_work: bool) {
        let whole = self.reading(device, device.idle_at());
        if of_whole {
            let (time_s, totals) = whole.point(device);
            self.sampler.add(time_s, totals);
        }
        if of_work {
            let work = whole
                .minus(&self.phases.start)
                .plus(&self.phases.work_ended.reading);
            let (time_s, totals) = work.point(device);
            self.phases.work_sampler.add(time_s, totals);
        }
    }

    /// The whole run, its work if part of it was set-up, and each phase. `owed` is what a full cleaning would copy now.
    pub(super) fn phase_stats(
        &self,
        device: &Device,
        owed: i64,
    ) -> (Work, Option<Work>, Vec<Phase>) {
        let (phases, present) = (&self.phases, self.present_phase(device, device.idle_at()));
        let names = self.owners().map(|owners| &owners.names);

        let mut whole = phases.all_ended.clone();
        whole.add(&present);
        let whole = whole.work(
            device,
            &self.sampler,
            owed - self.owed_at_start as i64,
            names,
        );

        let work = (phases.has_setup && phases.has_work).then(|| {
            let (mut work, mut added) = (phases.work_ended.clone(), phases.work_owed);
            if phases.is_working() {
                work.add(&present);
                added += owed;
            }
            work.work(device, &phases.work_sampler, added, names)
        });

        let phase = |name: &str, activity: Activity, accounts: &Accounts| Phase {
            name: name.into(),
            activity,
            files: names.map(|names| accounts.files(names)),
        };
        let ended = phases
            .ended
            .iter()
            .map(|(name, activity, accounts)| phase(name, activity.clone(), accounts));
        let last = phases
            .name
            .iter()
            .map(|name| phase(name, present.activity(device), &present.accounts));
        (whole, work, ended.chain(last).collect())
    }
}
