//! Finds the cause of one failure of the user's check, by checking other disks near it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Result;

use super::causes::{Cause, Kind};
use super::checks::{Checks, Outcome};
use super::history::{Cut, Loss};
use super::loss_causes::{file_of, is_being_synced, out_of_order, place_of, torn_write, unflushed};
use super::runs::{Run, Schedule, Trial};
use super::steps::{Act, Step, shape};
use crate::guest::checking::{EncodedPath, MOST_INDICES};
use vssd_model::address::Nanos;
use vssd_views::text::{count, printable};

const LONGEST_LINE_SHOWN: usize = 40;

pub(super) struct Diagnosis<'a> {
    pub checks: &'a mut Checks,
    /// The run with a commit after each call, if there is one.
    pub with_commits: Option<&'a Arc<Run>>,
    /// The check has failed on a disk that had all that the workload had done by then.
    pub fails_without_debts: bool,
}

fn last_line(trial: &Trial) -> String {
    let printed = String::from_utf8_lossy(trial.acknowledged());
    let line = printed.lines().next_back().unwrap_or_default();
    match line.chars().count() {
        1..=LONGEST_LINE_SHOWN => format!("the line `{}`", printable(line)),
        _ => format!("line {}", count(printed.lines().count() as u64)),
    }
}

fn is_named_in(said: &str, file: &Path) -> bool {
    let words = || said.split(|it: char| it.is_whitespace() || "/:'\"`,;()".contains(it));
    file.file_name()
        .is_some_and(|name| words().any(|word| word == name))
}

impl Diagnosis<'_> {
    fn fails(&mut self, trial: &Trial) -> Result<bool> {
        Ok(!self.checks.one(trial)?.has_passed())
    }

    /// For a cut that has been shrunk. The check has passed at `passed_at` with no write lost.
    /// Returns the cause, and the cut that shows it best.
    pub fn explain(&mut self, mut trial: Trial, passed_at: Nanos) -> Result<(Cause, Trial)> {
        let run = trial.run.clone();
        let history = run.history();
        if let Some(cause) = trial.cut.lost.iter().find_map(|it| unflushed(&trial, it)) {
            return Ok((cause, trial));
        }
        if let Some(torn) = trial
            .cut
            .lost
            .iter()
            .find(|it| history.is_torn(it))
            .cloned()
        {
            let lost = trial
                .cut
                .lost
                .iter()
                .map(|it| history.whole(it.entry))
                .collect();
            let whole = trial.with(Cut { lost, ..trial.cut });
            if !self.fails(&whole)? {
                return Ok((torn_write(&run, &torn), trial));
            }
            trial = whole;
        }
        if let Some(first) = trial.cut.lost.first().cloned() {
            let mut in_order = history.worst_cut(trial.cut.time);
            in_order.lost.retain(|it| it.entry >= first.entry);
            if !self.fails(&trial.with(in_order.clone()))? {
                in_order.lost.retain(|it| !trial.cut.lost.contains(it));
                return Ok((
                    self.of_a_wrong_order(&trial, &first, &in_order.lost)?,
                    trial,
                ));
            }
            trial.cut = in_order;
        }

        let onset = match self.second_onset(&trial, passed_at)? {
            Some(onset) => onset,
            None => self.onset(&trial, passed_at, |it| !it.has_passed())?,
        };
        let cause = match (is_at_a_line(&onset), trigger(&onset)) {
            _ if onset.cut.time <= run.journal().command.start => {
                Cause::general(Kind::NotAtomic, "the check fails before the workload has changed anything")
                    .mended_by("have the check ask only for what $VSSD_ACKNOWLEDGED promises, or prepare the disk with --on-disk or --image")
            }
            (true, _) => self.of_a_line(&onset)?,
            (_, Some(step)) => self.of_a_step(&onset, step)?,
            (_, None) => {
                let last = history.entries_by(onset.cut.time).len().saturating_sub(1);
                let place = place_of(&run, &history.whole(last));
                Cause::general(Kind::NotAtomic, format!("the check fails once a write to {place} is on the disk, and the later ones are not"))
            }
        };
        Ok((cause, onset))
    }

    /// The check passes if the later writes, which the drive has kept, are lost too.
    fn of_a_wrong_order(&mut self, trial: &Trial, lost: &Loss, kept: &[Loss]) -> Result<Cause> {
        let run = &trial.run;
        let (structures, data): (Vec<&Loss>, Vec<&Loss>) =
            kept.iter().partition(|it| file_of(run, it).is_none());
        if let Some(file) = file_of(run, lost).filter(|file| is_being_synced(trial, file)) {
            let mut cut = trial.cut.clone();
            cut.lost.extend(structures.iter().copied().cloned());
            cut.lost.sort_by_key(|it| it.entry);
            if !self.fails(&trial.with(cut))? {
                return Ok(Cause::overtaken(&file));
            }
        }
        Ok(out_of_order(
            run,
            lost,
            data.first().or(structures.first()).copied(),
        ))
    }

    /// Another bug may begin while the first still fails the check. That counts only if the check then has something
    /// new to say, about the very file that has just changed.
    fn second_onset(&mut self, trial: &Trial, passed_at: Nanos) -> Result<Option<Trial>> {
        let signature = self.checks.one(trial)?.signature();
        let onset = self.onset(trial, passed_at, |it| {
            !it.has_passed() && it.signature() == signature
        })?;
        let Some(step) =
            trigger(&onset).filter(|step| step.weight() > Some(2) && !is_at_a_line(&onset))
        else {
            return Ok(None);
        };
        let old = self
            .checks
            .one(&earlier(&onset, onset.cut.time - 1))?
            .signature()
            .1;
        let said = self.checks.one(&onset)?.said;
        let mut new = said.lines().filter(|line| !old.contains(&shape(line)));
        Ok(new
            .any(|line| is_named_in(line, &step.call.path))
            .then_some(onset))
    }

    /// The request or the line from which on the check fails, found by halving.
    fn onset(
        &mut self,
        trial: &Trial,
        passed_at: Nanos,
        fails: impl Fn(&Outcome) -> bool,
    ) -> Result<Trial> {
        let (journal, end) = (trial.run.journal(), trial.cut.time);
        let requests = journal.entries.iter().map(|entry| entry.seen);
        let all = requests
            .chain(journal.lines.iter().map(|line| line.0))
            .chain([journal.command.start]);
        let mut times = Vec::from_iter(
            all.filter(|&time| passed_at < time && journal.command.start <= time && time <= end),
        );
        times.sort_unstable();
        let at = |time: Nanos| earlier(trial, time);
        let (mut low, mut high) = (0, times.len());
        while low < high {
            let middle = (low + high) / 2;
            if fails(&self.checks.one(&at(times[middle]))?) {
                high = middle;
            } else {
                low = middle + 1;
            }
        }
        Ok(times.get(high).map_or(trial.clone(), |&time| at(time)))
    }

    /// The unsynced files that the check names, or else those that it opens; and all of them.
    fn unsynced(&mut self, trial: &Trial) -> Result<(Vec<PathBuf>, Vec<PathBuf>)> {
        let Trial { run, cut } = trial;
        let debts = run.debts.data_at(cut.time).take(MOST_INDICES);
        let all =
            Vec::from_iter(debts.map(|step| run.path_at(run.steps[step].call.file, cut.time)));
        let said = self.checks.one(trial)?.said;
        let mut meant = Vec::from_iter(all.iter().filter(|it| is_named_in(&said, it)).cloned());
        if meant.is_empty() && !all.is_empty() {
            let mut opened = self
                .checks
                .opened(trial, all.iter().map(|it| EncodedPath::of(it)).collect())?;
            opened.sort_unstable();
            meant.extend(
                opened
                    .into_iter()
                    .filter_map(|index| all.get(index).cloned()),
            );
        }
        Ok((meant, all))
    }

    /// The disk is as it was, and the check fails because of one more acknowledged line.
    fn of_a_line(&mut self, trial: &Trial) -> Result<Cause> {
        let (Trial { run, cut }, line) = (trial, last_line(trial));
        let lines = run.journal().lines_by(cut.time);
        // If a commit is enough, no data is missing but only a name.
        let committed = self
            .with_commits
            .filter(|_| run.way.schedule == Schedule::Lazy)
            .and_then(|other| {
                let &(time, _) = other.journal().lines.get(lines - 1)?;
                (other.way.every == (1, 1)).then(|| Trial {
                    run: other.clone(),
                    cut: Cut::at(time),
                })
            });
        let needs_only_a_commit = committed
            .as_ref()
            .map(|it| self.fails(it))
            .transpose()?
            .map(|fails| !fails);

        let said = self.checks.one(trial)?.said;
        let names = run.debts.names_at(cut.time).map(|step| &run.steps[step]);
        let name =
            names.max_by_key(|it| (is_named_in(&said, &it.call.path), it.weight(), it.call.time));
        let of_name = name.map(|step| Cause::folder_not_synced(step, "the acknowledgement"));
        if let Some(cause) = of_name
            .clone()
            .filter(|_| needs_only_a_commit == Some(true))
        {
            return Ok(cause);
        }
        let (meant, all) = self.unsynced(
            committed
                .as_ref()
                .filter(|_| needs_only_a_commit == Some(false))
                .unwrap_or(trial),
        )?;
        let may_be_a_name = run.way.schedule == Schedule::Lazy && needs_only_a_commit.is_none();
        let is_a_move = name.is_some_and(|step| step.weight() > Some(2));
        Ok(match of_name {
            _ if run.way.schedule == Schedule::Writeback && run.way.every == (1, 1) => {
                too_early(&line)
            }
            _ if !meant.is_empty() => Cause::acknowledged(&line, &meant),
            Some(cause) if may_be_a_name && (is_a_move || all.is_empty()) => cause,
            _ if !all.is_empty() => Cause::acknowledged(&line, &all),
            _ => too_early(&line),
        })
    }

    /// The check fails from the moment at which this step is on the disk.
    fn of_a_step(&mut self, trial: &Trial, step: &Step) -> Result<Cause> {
        let run = &trial.run;
        if step.is_truncation() {
            return Ok(Cause::truncated(&step.call.path));
        }
        let links = run.chains.versions.iter().filter_map(|it| it.next.as_ref());
        let mut own = links.filter(|link| run.steps[link.step].call.time == step.call.time);
        let of_link = own.find_map(|link| Cause::of_link(run, link));
        if run.way.schedule == Schedule::Writeback {
            return Ok(of_link
                .filter(|_| step.act == Act::Deleted)
                .unwrap_or(Cause::not_atomic(step)));
        }
        if let Some(cause) = of_link.filter(|_| step.act == Act::Deleted) {
            return Ok(cause);
        }
        let (meant, all) = self.unsynced(trial)?;
        let mut files = if meant.is_empty() && !self.fails_without_debts {
            all
        } else {
            meant
        };
        if step.weight() < Some(3) {
            files.retain(|file| *file != run.path_at(step.call.file, trial.cut.time));
        }
        let last = run
            .history()
            .entries_by(trial.cut.time)
            .len()
            .saturating_sub(1);
        let is_commit = file_of(run, &run.history().whole(last)).is_none();
        Ok(match files[..] {
            [] if is_commit && is_append(run, step) && !self.fails_without_debts => {
                Cause::grown(&step.call.path)
            }
            [] => Cause::not_atomic(step),
            _ => Cause::before_sync(step, &files),
        })
    }
}

/// It loses the same writes, as far as they had been sent.
fn earlier(trial: &Trial, time: Nanos) -> Trial {
    let entries = &trial.run.journal().entries;
    let lost = trial
        .cut
        .lost
        .iter()
        .filter(|it| entries[it.entry].seen <= time);
    trial.with(Cut {
        time,
        lost: lost.cloned().collect(),
    })
}

/// The write has made its file longer.
fn is_append(run: &Run, write: &Step) -> bool {
    let mut before = run.steps_by(write.call.time - 1).iter().rev();
    let last = before.find(|step| step.call.file == write.call.file);
    write.act == Act::Wrote && last.is_some_and(|step| step.call.size < write.call.size)
}

fn is_at_a_line(trial: &Trial) -> bool {
    let journal = trial.run.journal();
    journal.lines_by(trial.cut.time) > journal.lines_by(trial.cut.time - 1)
}

/// The step that the last request before the cut puts on the disk.
fn trigger(Trial { run, cut }: &Trial) -> Option<&Step> {
    let steps = run.steps_by(cut.time).iter().rev();
    let last = run.history().entries_by(cut.time).len().checked_sub(1)?;
    if let Some(file) = file_of(run, &run.history().whole(last)) {
        let mut writes = steps.clone().filter(|it| it.act == Act::Wrote);
        let is_its = |step: &&Step| {
            step.call.path == file || run.path_at(step.call.file, Nanos::MAX) == file
        };
        return writes.find(is_its);
    }
    let is_barrier =
        |step: &&Step| matches!(step.act, Act::Committed | Act::Synced | Act::SyncedAll);
    let pending = steps
        .skip_while(|it| it.weight().is_none())
        .take_while(|it| !is_barrier(it));
    let step = pending.max_by_key(|step| (step.weight(), step.call.time))?;
    // That one has no path.
    let is_its_write = |it: &&Step| it.act == Act::Wrote && it.call.file == step.call.file;
    if step.act == Act::WrittenBack {
        run.steps.iter().rfind(is_its_write)
    } else {
        Some(step)
    }
}

fn too_early(line: &str) -> Cause {
    let sentence =
        format!("{line} was acknowledged before all that it promises had been written and synced");
    Cause::general(Kind::AcknowledgedBeforeSync, sentence)
        .mended_by("flush the program's own buffers, and fsync, before the acknowledgement")
}
