//! The course of a test once the workload has run for the first time.

use std::sync::Arc;

use anyhow::{Result, bail};

use super::causes::{Cause, Kind};
use super::checks::{Checks, Outcome};
use super::choosing::{Chooser, Points, choose};
use super::coverage::{Coverage, Cuts, Faults};
use super::faults::{Fault, mishaps};
use super::history::Cut;
use super::inquiry::Inquiry;
use super::losses::Tearing;
use super::recording::{Reruns, Terms};
use super::runs::{Run, Schedule, Trial, Way};
use crate::guest::checking::Verdict;
use vssd_model::device::Op;
use vssd_serve::live::calls::CallKind;
use vssd_views::terminal::progress_bar;

/// A run commits after about so many calls of a kind for each point, so that there are enough to choose from.
const COMMITS_FOR_A_POINT: usize = 4;
/// The runs with a fault that are held at once.
const RUNS_AT_ONCE: usize = 32;
/// With these, a shell says that it cannot run a command.
const CANNOT_RUN: [u8; 2] = [126, 127];

pub(super) struct Exploration {
    pub first: Arc<Run>,
    pub points: Points,
    pub terms: Terms,
    pub checks: Checks,
    pub inquiry: Inquiry,
    pub coverage: Coverage,
}

impl Exploration {
    fn trial(&self, cut: Cut) -> Trial {
        Trial {
            run: self.first.clone(),
            cut,
        }
    }

    fn whole_run(&self) -> Trial {
        self.trial(Cut::at(self.first.journal().settled))
    }

    /// No test passes if the whole run's disk does not, even where its few cuts all do.
    pub fn count_a_failed_control(&mut self) -> Result<()> {
        let trial = self.whole_run();
        let outcome = self.checks.one(&trial)?;
        match self.inquiry.findings.is_empty() && !outcome.has_passed() {
            true => self.count(&[(trial, outcome)]),
            false => Ok(()),
        }
    }

    /// The control: a check that fails with nothing lost would fail at every cut, and show nothing.
    pub fn passes_without_a_cut(&mut self) -> Result<bool> {
        let trial = self.whole_run();
        let outcome = self.checks.one(&trial)?;
        match outcome.verdict {
            _ if outcome.has_passed() => return Ok(true),
            Ok(Verdict::Ran { code, .. }) if CANNOT_RUN.contains(&code) => {
                bail!(
                    "the check cannot be run, so no cut was checked: {}",
                    outcome.said.trim_end()
                )
            }
            Ok(Verdict::Ran { .. }) | Err(_) => {}
            // The cuts will say why.
            Ok(_) => return Ok(true),
        }
        let sentence = "the check fails even after the command has ended and all is synced, so no power cut is the cause";
        let cause = Cause::general(Kind::FailsWithoutACut, sentence)
            .mended_by("first have the check pass after a whole run");
        let index = self.inquiry.file(cause, || Ok((trial, outcome, true)))?;
        (
            self.inquiry.findings[index].cuts,
            self.inquiry.failed_cuts,
            self.coverage.cuts,
        ) = (1, 1, 1);
        Ok(false)
    }

    fn count(&mut self, checked: &[(Trial, Outcome)]) -> Result<()> {
        self.coverage.cuts += checked.len();
        self.inquiry.take(&mut self.checks, checked)
    }

    /// The ways to run the workload again, with commits between its calls.
    pub fn eager_ways(first: &Run, points: Points) -> [Way; 2] {
        let changes = || {
            first
                .journal()
                .calls
                .iter()
                .filter(|call| call.kind.is_change())
        };
        let writes = changes()
            .filter(|call| call.kind == CallKind::Modified)
            .count();
        let every = |calls: usize| {
            calls
                .div_ceil(points.most().saturating_mul(COMMITS_FOR_A_POINT))
                .max(1)
        };
        let every = (every(writes), every(changes().count() - writes));
        [Schedule::Commits, Schedule::Writeback].map(|schedule| Way {
            schedule,
            mishap: None,
            every,
        })
    }

    pub fn cut_the_power(
        &mut self,
        eager: Vec<Run>,
        tearing: Tearing,
        starts_blank: bool,
    ) -> Result<()> {
        let runs = Vec::from_iter(
            [self.first.clone()]
                .into_iter()
                .chain(eager.into_iter().map(Arc::new)),
        );
        let chooser = Chooser {
            points: self.points,
            seed: self.terms.seed,
            tearing,
            is_own_check: self.terms.wants_checksums,
            starts_blank,
        };
        let mut choice = choose(&runs, chooser);
        let (trials, bar) = (std::mem::take(&mut choice.trials), progress_bar(0));
        bar.set_length(trials.len() as u64);
        let checked = self.checks.all(trials, || bar.inc(1));
        bar.finish_and_clear();
        let checked = checked?;

        let trials = Vec::from_iter(checked.iter().map(|it| &it.0));
        self.coverage.power_cuts = Some(Cuts::of(&runs, &choice, &trials, tearing));
        (self.coverage.runs, self.inquiry.with_commits) = (runs.len(), runs.get(1).cloned());
        self.count(&checked)
    }

    pub fn inject(&mut self, fault: Fault, reruns: &Reruns) -> Result<()> {
        // What fails without any fault gets its own cause.
        let end = self.first.journal().command.end;
        let plain = self.trial(self.first.history().worst_cut(end));
        let checked = self.checks.all(vec![plain], || ())?;
        self.count(&checked)?;

        let (mut all, mut faults) = (
            mishaps(fault, &self.first, self.terms.seed),
            Faults::default(),
        );
        faults.points.of = all.len();
        all.truncate(self.points.most());
        let bar = progress_bar(all.len() as u64).with_finish(indicatif::ProgressFinish::AndClear);
        for some in all.chunks(RUNS_AT_ONCE) {
            let ways = some.iter().map(|&mishap| {
                (
                    Way {
                        mishap: Some(mishap),
                        ..Way::default()
                    },
                    self.terms,
                )
            });
            let runs = reruns.carry_out(ways, |_| (bar.inc(1), true).1)?;
            runs.iter().for_each(|run| faults.add(run));
            let trials = runs
                .into_iter()
                .map(Arc::new)
                .flat_map(cuts_after_the_fault);
            let checked = self.checks.all(trials.collect(), || ())?;
            self.count(&checked)?;
            if self.checks.is_tired() {
                break;
            }
        }
        if faults.reached == 0 && self.inquiry.findings.is_empty() {
            bail!(
                "no fault could be tried, since {}",
                match (faults.points.of, fault) {
                    (0, Fault::NoSpace) => "the workload changes nothing in $VSSD_MOUNT",
                    (0, _) => "the workload sends the drive no write and no flush before it ends",
                    _ => "the workload did less when it ran again, and ended before each fault",
                }
            );
        }
        self.coverage.runs += faults.points.tried;
        self.coverage.faults = Some(faults);
        Ok(())
    }
}

/// One comes at the command's end. After a failed flush, another comes before the next flush can make up for it.
fn cuts_after_the_fault(run: Arc<Run>) -> Vec<Trial> {
    let (history, journal) = (run.history(), run.journal());
    let flush = journal
        .failed
        .as_ref()
        .filter(|failed| failed.request.op == Op::Flush);
    let next = flush.and_then(|failed| {
        history
            .brinks()
            .into_iter()
            .map(|it| it.0)
            .find(|&time| time > failed.seen)
    });
    let times = next
        .filter(|&time| time < journal.command.end)
        .into_iter()
        .chain([journal.command.end]);
    times
        .map(|time| Trial {
            run: run.clone(),
            cut: history.worst_cut(time),
        })
        .collect()
}
