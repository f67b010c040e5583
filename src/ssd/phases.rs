//! Named stretches of a run. The *work* is all of them that are not set-up.

use super::Ssd;
use crate::address::Nanos;
use crate::buffer::BufferCounters;
use crate::error::Result;
use crate::ftl::FtlCounters;
use crate::nand::{Clock, Ledger};
use crate::stats::charts::Sampler;
use crate::stats::files::{Accounts, Files};
use crate::stats::{Effort, Host, Latencies, Phase, SETUP, Work};
use crate::util::counters::{Counters, counters};

/// Later marks are ignored, so that a guest cannot fill the memory.
pub(crate) const MOST_PHASES: usize = 10_000;

counters! {
    /// All that only grows.
    #[derive(Clone, Copy, Default)]
    pub(super) struct Tally {
        pub host: Host,
        pub buffer: BufferCounters,
        pub ftl: FtlCounters,
        pub ledger: Ledger,
        pub elapsed: Nanos,
    }
}

/// The sum of some phases.
#[derive(Clone, Default)]
pub(super) struct Sum {
    pub tally: Tally,
    pub latencies: Latencies,
    pub accounts: Accounts,
}

impl Sum {
    fn add(&mut self, other: &Sum) {
        self.tally = self.tally.plus(&other.tally);
        self.latencies.add(&other.latencies);
        self.accounts.add(&other.accounts);
    }
}

#[derive(Default)]
pub(super) struct Phases {
    /// None before the first mark.
    name: Option<Box<str>>,
    /// The counters when the present phase began.
    start: Tally,
    ended: Vec<(Box<str>, Effort, Accounts)>,
    all_ended: Sum,
    work_ended: Sum,
    work_sampler: Sampler,
    has_setup: bool,
    has_work: bool,
    /// The cleaning that the work has added up to its last pause, less what was owed when it went on.
    work_owed: i64,
}

impl Phases {
    fn is_working(&self) -> bool {
        self.name.as_deref().is_some_and(|name| name != SETUP)
    }

    pub fn restarted(&self, owed: u64) -> Self {
        let (has_work, work_owed) = if self.is_working() { (true, -(owed as i64)) } else { (false, 0) };
        Self {
            name: self.name.clone(),
            has_setup: self.name.is_some() && !has_work,
            has_work,
            work_owed,
            ..Self::default()
        }
    }
}

impl Ssd {
    /// Up to `now`.
    fn tally(&self, now: Nanos) -> Tally {
        let elapsed = self.first_arrival.map_or(0, |first| now - first);
        Tally {
            host: self.host,
            buffer: self.buffer.counters,
            ftl: *self.ftl.counters(),
            ledger: *self.ftl.ledger(),
            elapsed,
        }
    }

    fn present_phase(&self, now: Nanos) -> Sum {
        let tally = self.tally(now).minus(&self.phases.start);
        Sum { tally, latencies: self.latencies.clone(), accounts: self.accounts(&tally.ledger).unwrap_or_default() }
    }

    pub(crate) fn can_mark(&self) -> bool {
        self.phases.ended.len() + 1 < MOST_PHASES
    }

    /// Before a phase or a warm-up ends: programs what it has left in the buffer, so that it pays for that itself.
    /// Where that would hide what a power cut loses, it does nothing.
    pub(crate) fn settle(&mut self) -> Result<()> {
        let shows_losses = !self.buffer.protected && (self.ignores_flushes || self.ftl.faults().is_cut_due());
        if shows_losses || !self.is_powered() {
            return Ok(());
        }
        self.shared.clock = Clock::at(self.now);
        self.empty_the_buffer()
    }

    /// Ends the present phase, and starts one of this name.
    pub(crate) fn mark(&mut self, name: &str) {
        if !self.can_mark() {
            return;
        }
        let (was_working, works) = (self.phases.is_working(), name != SETUP);
        if self.phases.name.is_some() || self.first_arrival.is_some() {
            let ended = self.present_phase(self.now);
            let effort = self.effort(&ended);
            self.phases.all_ended.add(&ended);
            if was_working {
                self.phases.work_ended.add(&ended);
            }
            let name = self.phases.name.take().unwrap_or("start".into());
            self.phases.ended.push((name, effort, ended.accounts));
            self.clear_accounts();
            self.latencies = Latencies::default();
        }
        if works != was_working {
            let owed = self.owed_pages() as i64;
            self.phases.work_owed += if works { -owed } else { owed };
        }
        if works && !self.phases.has_work {
            self.ftl.owners_mut().iter_mut().for_each(|owners| **owners = Default::default());
        }
        self.first_arrival = self.first_arrival.or(works.then_some(self.now));
        self.phases.start = self.tally(self.now);
        self.phases.name = Some(name.into());
        (self.phases.has_work, self.phases.has_setup) =
            (self.phases.has_work || works, self.phases.has_setup || !works);
    }

    /// Notes the totals for the charts, if that is due.
    #[inline]
    pub(super) fn sample(&mut self) {
        if self.sampler.is_due() {
            let (time_s, totals) = self.point(&self.tally(self.idle_at()));
            self.sampler.add(time_s, totals);
        }
        if self.phases.has_setup && self.phases.is_working() && self.phases.work_sampler.is_due() {
            let work = self.tally(self.idle_at()).minus(&self.phases.start).plus(&self.phases.work_ended.tally);
            let (time_s, totals) = self.point(&work);
            self.phases.work_sampler.add(time_s, totals);
        }
    }

    /// The whole run, its work if part of it was set-up, and each phase.
    pub(super) fn phase_stats(&self, owed: u64) -> (Work, Option<Work>, Vec<Phase>) {
        let (phases, present) = (&self.phases, self.present_phase(self.idle_at()));
        let with_present = |ended: &Sum, counts: bool| {
            let mut sum = ended.clone();
            if counts {
                sum.add(&present);
            }
            sum
        };
        let whole =
            self.work(&with_present(&phases.all_ended, true), &self.sampler, owed as i64 - self.owed_at_start as i64);
        let work = (phases.has_setup && phases.has_work).then(|| {
            let added = phases.work_owed + if phases.is_working() { owed as i64 } else { 0 };
            self.work(&with_present(&phases.work_ended, phases.is_working()), &phases.work_sampler, added)
        });
        let files = |accounts: &Accounts| -> Option<Files> { Some(accounts.files(&self.attribution.as_ref()?.names)) };
        let phase = |name: &str, effort: Effort, accounts: &Accounts| Phase {
            name: name.into(),
            effort,
            files: files(accounts),
        };
        let ended = phases.ended.iter().map(|(name, effort, accounts)| phase(name, effort.clone(), accounts));
        (
            whole,
            work,
            ended.chain(phases.name.iter().map(|name| phase(name, self.effort(&present), &present.accounts))).collect(),
        )
    }
}
