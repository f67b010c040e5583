//! How much of what can happen a test has tried.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::Serialize;

use super::choosing::{Choice, commits_of};
use super::faults::Fault;
use super::history::Promise;
use super::losses::Tearing;
use super::runs::{Run, Schedule, Trial, has_met_a_fault};
use super::steps::named;
use crate::guest::Filesystem;
use vssd_serve::live::calls::CallKind;
use vssd_views::text::{bytes, count, counted};

const FILES_NAMED: usize = 3;

#[derive(Clone, Copy, Default, Serialize)]
pub(super) struct Share {
    pub tried: usize,
    pub of: usize,
}

impl std::fmt::Display for Share {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            out,
            "{} of {}",
            count(self.tried as u64),
            count(self.of as u64)
        )
    }
}

#[derive(Serialize)]
pub(super) struct Cuts {
    flushes: Share,
    /// A commit can follow each call that changes the filesystem, without the files' data or with it.
    commits: Option<Share>,
    writebacks: Option<Share>,
    losing_writes: usize,
    tearing_writes: usize,
    #[serde(skip)]
    rules: (Promise, Tearing),
}

#[derive(Default, Serialize)]
pub(super) struct Faults {
    pub points: Share,
    /// A run may make fewer requests or calls than the first one did.
    pub reached: usize,
    seen_by_the_workload: usize,
    stopped_the_workload: usize,
    left_it_stuck: usize,
}

#[derive(Serialize)]
pub(super) struct Files {
    replaced: usize,
    replaced_before_any_sync: Vec<String>,
    fsck: String,
}

#[derive(Default, Serialize)]
pub(super) struct Coverage {
    pub cuts: usize,
    /// With those that looked for causes, and without equal disks.
    pub checks: usize,
    pub runs: usize,
    pub acknowledged_lines: usize,
    pub power_cuts: Option<Cuts>,
    pub faults: Option<Faults>,
    pub own_check: Option<Files>,
}

impl Cuts {
    pub fn of(runs: &[Arc<Run>], choice: &Choice, checked: &[&Trial], tearing: Tearing) -> Self {
        let is_covered = |run: &Run, time| choice.covered.contains(&(run.way.schedule, time));
        let brinks = runs[0].history().brinks();
        let commits = |schedule: Schedule| {
            let run = runs.iter().find(|run| run.way.schedule == schedule)?;
            let calls = run.journal().calls.iter();
            let possible =
                calls.filter(|it| it.kind.is_change() || it.kind == CallKind::WrittenBack);
            let tried = commits_of(run)
                .filter(|&(_, time)| is_covered(run, time))
                .count();
            Some(Share {
                tried,
                of: possible.count(),
            })
        };
        let tears = |trial: &&&Trial| {
            trial
                .cut
                .lost
                .iter()
                .any(|it| trial.run.history().is_torn(it))
        };
        Self {
            flushes: Share {
                tried: brinks
                    .iter()
                    .filter(|it| is_covered(&runs[0], it.0))
                    .count(),
                of: brinks.len(),
            },
            commits: commits(Schedule::Commits),
            writebacks: commits(Schedule::Writeback),
            losing_writes: checked.iter().filter(|it| !it.cut.lost.is_empty()).count(),
            tearing_writes: checked.iter().filter(tears).count(),
            rules: (runs[0].history().promise, tearing),
        }
    }

    fn lines(&self) -> Vec<String> {
        let (promise, Tearing { data, other, .. }) = self.rules;
        let (moments, rule) = match promise {
            Promise::Flushed => (
                "flushes that had writes to save",
                "that no flush had made safe",
            ),
            Promise::Answered => (
                "writes",
                "that were still unanswered, since the drive's buffer is protected",
            ),
            Promise::Nothing => (
                "flushes that had writes to save",
                "of the workload, since the drive ignores flushes",
            ),
        };
        let seams = match data == other {
            true => bytes(data),
            false => format!(
                "{} in a file's data and of {} elsewhere",
                bytes(data),
                bytes(other)
            ),
        };
        vec![
            format!("just before {} {moments}, with the writeback after the command's end", self.flushes),
            match self.commits.zip(self.writebacks) {
                Some((commits, writebacks)) => format!(
                    "after {commits} commits that can follow a call, and {writebacks} that write the files back too"
                ),
                None => "no commits between calls, since vssd has mounted no filesystem; --fs would add them".into(),
            },
            format!(
                "{} lost writes {rule}, and {} tore some, at multiples of {seams}",
                counted(self.losing_writes as u64, "cut"),
                count(self.tearing_writes as u64)
            ),
        ]
    }

    fn is_complete(&self) -> bool {
        let shares = [Some(self.flushes), self.commits, self.writebacks];
        shares.into_iter().flatten().all(|it| it.tried >= it.of)
    }
}

impl Faults {
    pub fn add(&mut self, run: &Run) {
        self.points.tried += 1;
        self.reached += usize::from(has_met_a_fault(run.journal()));
        self.seen_by_the_workload += usize::from(run.steps.iter().any(|step| step.has_failed()));
        self.stopped_the_workload += usize::from(run.code > Some(0));
        self.left_it_stuck += usize::from(run.code.is_none());
    }

    fn lines(&self, fault: Fault) -> Vec<String> {
        let (points, number) = (self.points, |runs: usize| count(runs as u64));
        let mut lines = vec![
            match fault {
                Fault::NoSpace => format!(
                    "the filesystem became full before {points} calls that change it, in one run each"
                ),
                _ => format!("the drive failed {points} writes and flushes, in one run each"),
            },
            format!(
                "a write or an fsync on the filesystem failed in {} of the runs, and the workload stopped with an error in {}",
                number(self.seen_by_the_workload),
                number(self.stopped_the_workload)
            ),
        ];
        let missed = points.tried - self.reached;
        lines.extend((missed > 0).then(|| {
            format!(
                "{} of the runs did less than the first, and ended before their fault",
                number(missed)
            )
        }));
        let stuck = self.left_it_stuck;
        lines.extend((stuck > 0).then(|| {
            format!(
                "{} of the runs did not end, and were cut while they waited",
                number(stuck)
            )
        }));
        lines
    }
}

impl Files {
    pub fn of(first: &Run, filesystem: Filesystem) -> Self {
        let unsynced = BTreeSet::from_iter(first.duties.unsynced.iter().map(|it| &it.path));
        Self {
            replaced: BTreeSet::from_iter(first.duties.all.iter().map(|it| &it.expected.file))
                .len(),
            replaced_before_any_sync: unsynced
                .into_iter()
                .map(|it| super::steps::text_of(it))
                .collect(),
            fsck: filesystem.fsck().join(" "),
        }
    }

    fn lines(&self) -> Vec<String> {
        let mut lines = vec![match self.replaced {
            0 => format!(
                "vssd's own check: the workload replaced no synced file, so only `{}` ran; --check can ask for more",
                self.fsck
            ),
            some => format!(
                "vssd's own check: {} whole, old or new, and `{}`",
                counted(some as u64, "replaced file"),
                self.fsck
            ),
        }];
        let unsynced = &self.replaced_before_any_sync;
        let names = Vec::from_iter(
            unsynced
                .iter()
                .take(FILES_NAMED)
                .map(|it| named(it.as_ref())),
        );
        lines.extend((!names.is_empty()).then(|| {
            format!(
                "not checked: {} that had never been synced when replaced, and so had nothing to lose ({}); `sync` before the replacement",
                counted(unsynced.len() as u64, "file"),
                names.join(", ")
            )
        }));
        lines
    }
}

impl Coverage {
    pub fn text(&self, fault: Fault) -> String {
        let mut lines = self
            .power_cuts
            .as_ref()
            .map(Cuts::lines)
            .unwrap_or_default();
        lines.extend(self.faults.iter().flat_map(|it| it.lines(fault)));
        lines.extend(self.own_check.iter().flat_map(Files::lines));
        let (cuts, runs) = (
            counted(self.cuts as u64, "cut"),
            counted(self.runs as u64, "run"),
        );
        let printed = counted(self.acknowledged_lines as u64, "line");
        format!(
            "covered: {cuts} in {runs} of the workload, which printed {printed}\n  {}\n",
            lines.join("\n  ")
        )
    }

    pub fn advice(&self) -> &'static str {
        let has_all_faults = self
            .faults
            .as_ref()
            .is_none_or(|it| it.points.tried == it.points.of);
        match self.power_cuts.as_ref().is_none_or(Cuts::is_complete) && has_all_faults {
            true => {
                "a pass is no proof: other inputs make other calls, and another --seed loses other writes"
            }
            false => "a pass is no proof: these are a sample, and --points all tries every point",
        }
    }
}
