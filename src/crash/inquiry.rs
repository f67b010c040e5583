//! Sorts the failures by cause. Finding a cause takes more checks, so failures that look alike share one.

use std::collections::{BTreeSet, HashMap};
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;

use super::causes::{Cause, Kind};
use super::checks::{Checks, Outcome};
use super::diagnosis::Diagnosis;
use super::history::Promise;
use super::runs::{Mishap, Run, Schedule, Trial};
use super::shrinking::shrink;
use super::steps::{Act, Step, named, shape_of};
use crate::guest::checking::Verdict;
use vssd_model::address::Nanos;
use vssd_serve::live::calls::CallKind;
use vssd_views::text::counted;

/// Further files with a cause of the same kind are listed with the first.
const MOST_OF_A_KIND: usize = 3;
/// No further cause is looked for after so many checks for that purpose.
const MOST_CHECKS: usize = 300;

pub(super) struct Finding {
    pub cause: Cause,
    /// All that have this cause.
    pub files: BTreeSet<PathBuf>,
    pub cuts: usize,
    /// The one that is shown and saved.
    pub trial: Trial,
    pub outcome: Outcome,
    /// No one of its lost writes can be given back.
    pub is_least: bool,
}

/// What can be seen of a failure without another check.
#[derive(PartialEq, Eq, Hash)]
struct Looks {
    schedule: Schedule,
    /// Whether writes are lost, and whether some are torn.
    losses: (bool, bool),
    signature: (String, BTreeSet<String>),
    unsynced: BTreeSet<String>,
}

impl Looks {
    fn of(Trial { run, cut }: &Trial, outcome: &Outcome) -> Self {
        let debts = run
            .debts
            .data_at(cut.time)
            .chain(run.debts.names_at(cut.time));
        Self {
            schedule: run.way.schedule,
            losses: (
                !cut.lost.is_empty(),
                cut.lost.iter().any(|it| run.history().is_torn(it)),
            ),
            signature: outcome.signature(),
            unsynced: debts
                .map(|step| shape_of(&run.steps[step].call.path))
                .collect(),
        }
    }
}

#[derive(Default)]
pub(super) struct Inquiry {
    pub findings: Vec<Finding>,
    pub failed_cuts: usize,
    pub with_commits: Option<Arc<Run>>,
    /// The finding for each.
    known: HashMap<Looks, usize>,
    checks_made: usize,
}

impl Inquiry {
    pub fn take(&mut self, checks: &mut Checks, checked: &[(Trial, Outcome)]) -> Result<()> {
        let mut failures = Vec::from_iter(checked.iter().filter(|it| !it.1.has_passed()));
        // A cut that loses no write has the plainest cause, and one after a commit the plainest of those.
        failures.sort_by_key(|(it, _)| {
            (
                it.run.way.schedule != Schedule::Commits,
                !it.cut.lost.is_empty(),
            )
        });
        self.failed_cuts += failures.len();
        let before = checks.made.saturating_sub(self.checks_made);
        for (trial, outcome) in failures {
            let mut findings = BTreeSet::new();
            match plain_causes(trial, outcome) {
                Some(causes) => {
                    for cause in causes {
                        findings.insert(self.file(cause, || shrunk(checks, trial, outcome))?);
                    }
                }
                None => drop(findings.insert(self.diagnose(checks, (trial, outcome), checked)?)),
            }
            findings
                .into_iter()
                .for_each(|index| self.findings[index].cuts += 1);
            self.checks_made = checks.made - before;
        }
        Ok(())
    }

    /// Returns the finding that has this cause. A new one gets the example.
    pub fn file(
        &mut self,
        cause: Cause,
        example: impl FnOnce() -> Result<(Trial, Outcome, bool)>,
    ) -> Result<usize> {
        let of_its_kind = || {
            self.findings
                .iter()
                .enumerate()
                .filter(|it| it.1.cause.kind == cause.kind)
        };
        let alike = of_its_kind().find(|it| shape_of(&it.1.cause.file) == shape_of(&cause.file));
        let index = alike
            .or(of_its_kind().nth(MOST_OF_A_KIND - 1))
            .map_or(self.findings.len(), |it| it.0);
        let file = Some(cause.file.clone()).filter(|file| !file.as_os_str().is_empty());
        if index == self.findings.len() {
            let (trial, outcome, is_least) = example()?;
            self.findings.push(Finding {
                cause,
                files: BTreeSet::new(),
                cuts: 0,
                trial,
                outcome,
                is_least,
            });
        }
        self.findings[index].files.extend(file);
        Ok(index)
    }

    fn diagnose(
        &mut self,
        checks: &mut Checks,
        (trial, outcome): (&Trial, &Outcome),
        all: &[(Trial, Outcome)],
    ) -> Result<usize> {
        let looks = Looks::of(trial, outcome);
        if let Some(&index) = self.known.get(&looks) {
            return Ok(index);
        }
        if self.checks_made >= MOST_CHECKS || checks.is_tired() {
            let alike = self
                .known
                .iter()
                .filter(|it| it.0.signature == looks.signature);
            let cause = Cause::general(
                Kind::NotExamined,
                "other failures, whose causes were not looked for",
            );
            return match alike.map(|it| *it.1).min() {
                Some(index) => Ok(index),
                None => self.file(cause, || Ok((trial.clone(), outcome.clone(), false))),
            };
        }

        let (least, _, is_least) = shrunk(checks, trial, outcome)?;
        let (cause, example) =
            if !least.cut.lost.is_empty() && trial.run.history().promise == Promise::Nothing {
                (ignored_flush(), least)
            } else {
                let is_start = |it: &Trial| {
                    Arc::ptr_eq(&it.run, &trial.run)
                        && it.cut.lost.is_empty()
                        && it.cut.time < trial.cut.time
                };
                let passes = all.iter().filter(|it| it.1.has_passed() && is_start(&it.0));
                let passed_at: Nanos = passes.map(|it| it.0.cut.time).max().unwrap_or(0);
                let mut failures = all.iter().filter(|it| !it.1.has_passed());
                let mut diagnosis = Diagnosis {
                    checks,
                    with_commits: self.with_commits.as_ref(),
                    fails_without_debts: failures
                        .any(|it| it.0.run.way.schedule == Schedule::Writeback),
                };
                diagnosis.explain(least, passed_at)?
            };
        let index = self.file(cause, || {
            let outcome = checks.one(&example)?;
            let (trial, outcome, is_now_least) = shrunk(checks, &example, &outcome)?;
            Ok((trial, outcome, is_least && is_now_least))
        })?;
        self.known.insert(looks, index);
        Ok(index)
    }
}

fn shrunk(checks: &mut Checks, trial: &Trial, outcome: &Outcome) -> Result<(Trial, Outcome, bool)> {
    if outcome.has_timed_out {
        return Ok((trial.clone(), outcome.clone(), false));
    }
    let is_alike = |other: Outcome| !other.has_passed() && other.summary() == outcome.summary();
    let (cut, is_least) = shrink(trial.cut.clone(), |cut| {
        checks.one(&trial.with(cut.clone())).map(is_alike)
    })?;
    let trial = trial.with(cut);
    Ok((trial.clone(), checks.one(&trial)?, is_least))
}

fn ignored_flush() -> Cause {
    Cause::general(
        Kind::IgnoredFlush,
        "the drive ignores flushes, and has lost writes that the workload had synced",
    )
}

/// The causes that need no further check.
fn plain_causes(trial: &Trial, outcome: &Outcome) -> Option<Vec<Cause>> {
    let Trial { run, cut } = trial;
    let not_the_workloads = |what: String| match run.history().promise {
        Promise::Nothing => ignored_flush(),
        _ => Cause::general(Kind::Filesystem, what),
    };
    Some(match &outcome.verdict {
        Err(cause) => vec![Cause::general(
            Kind::CheckDidNotEnd,
            format!("the check did not end: {cause}"),
        )],
        Ok(Verdict::Unmountable | Verdict::Damaged(_)) => vec![not_the_workloads(
            "the filesystem itself is damaged, which no fsync of the workload's can prevent".into(),
        )],
        Ok(Verdict::NotWhole(indices)) => {
            let duties = trial.duties();
            let broken = indices.iter().filter_map(|&index| duties.get(index));
            Vec::from_iter(broken.map(|duty| {
                let links = duty.links.iter().rev().filter(|it| run.steps[it.step].call.time <= cut.time);
                let failed = failures(trial).find(|step| {
                    let mut later = links.clone().filter(|it| run.steps[it.step].call.time > step.call.time);
                    later.any(|it| run.chains.versions[it.new].file == step.call.file)
                });
                let file = named(&duty.expected.file.path());
                (failed.map(|step| ignored(trial, step, format!("replaced {file} all the same"))))
                    .or_else(|| links.clone().find_map(|link| Cause::of_link(run, link)))
                    .unwrap_or_else(|| not_the_workloads(format!("the filesystem has lost {file}, although the workload had synced its replacement")))
            }))
        }
        Ok(_) => vec![of_a_mishap(trial)?],
    })
}

fn failures(Trial { run, cut }: &Trial) -> impl Iterator<Item = &Step> {
    run.steps_by(cut.time)
        .iter()
        .filter(|step| step.has_failed())
}

fn ignored(Trial { run, cut }: &Trial, step: &Step, deed: String) -> Cause {
    let (journal, file) = (run.journal(), &step.call.path);
    let later = run
        .steps_by(cut.time)
        .iter()
        .filter(|it| it.call.time > step.call.time);
    let mut on_its_file = later
        .filter(|it| it.call.file == step.call.file && matches!(it.act, Act::Wrote | Act::Synced));
    let is_retried = step.act == Act::Synced
        && on_its_file.next().is_some_and(|next| {
            next.act == Act::Synced
                && !next.has_failed()
                && journal.lines_by(next.call.time) == journal.lines_by(step.call.time)
        });
    match is_retried {
        true => Cause::new(Kind::RetriedSync, file, format!("{}, and the workload tried it again and {deed}", step.failure()))
            .mended_by("stop, or write the data again from a copy: Linux drops what it could not write, so the second call succeeds without it"),
        false => Cause::new(Kind::IgnoredError, file, format!("{}, and the workload ignored that and {deed}", step.failure()))
            .mended_by("stop at the error, or write the data again, and acknowledge nothing until that has worked"),
    }
}

/// None if the run's fault does not explain the failure.
fn of_a_mishap(trial: &Trial) -> Option<Cause> {
    let (Trial { run, cut }, journal) = (trial, trial.run.journal());
    let mishap = run.way.mishap?;
    let lines_after =
        |time: Nanos| (journal.lines_by(cut.time) - journal.lines_by(time.min(cut.time))) as u64;
    let deed = |time: Nanos| match lines_after(time) {
        0 => (run.code == Some(0)).then(|| "ended as if all were well".to_owned()),
        lines => Some(format!("acknowledged {}", counted(lines, "more line"))),
    };
    if let Some(step) = failures(trial).min_by_key(|step| step.act != Act::Synced) {
        let sentence = format!(
            "{}, and the check fails on what the workload then left",
            step.failure()
        );
        let half_done = Cause::new(Kind::NotAtomic, &step.call.path, sentence);
        return Some(deed(step.call.time).map_or(half_done, |deed| ignored(trial, step, deed)));
    }
    // What was never synced is lost with or without a fault.
    if run
        .debts
        .data_at(cut.time)
        .chain(run.debts.names_at(cut.time))
        .next()
        .is_some()
        && run.code == Some(0)
    {
        return None;
    }
    match mishap {
        Mishap::Full { .. } => {
            let filled = journal
                .calls
                .iter()
                .find(|call| call.kind == CallKind::Filled)?;
            let sentence = format!(
                "the filesystem became full, and the workload {}",
                deed(filled.time)?
            );
            Some(
                Cause::general(Kind::IgnoredError, sentence)
                    .mended_by("heed ENOSPC from every call, also from open, mkdir and rename"),
            )
        }
        Mishap::FailedRequest { .. } => {
            let failed = journal.failed.as_ref()?;
            let owner = failed
                .owners
                .first()
                .map_or("the disk", |it| journal.names.of(it.1));
            let sentence = format!(
                "the drive failed a {} for {}, and the workload {}, with no failed write or fsync that vssd saw",
                failed.request.op.name(),
                vssd_views::text::printable(owner),
                deed(failed.seen)?
            );
            Some(Cause::general(Kind::UnreportedError, sentence))
        }
    }
}
