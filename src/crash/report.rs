//! The result of a crash test, in words and as JSON.

use serde_json::{Value, json};

use super::coverage::Coverage;
use super::faults::Fault;
use super::inquiry::Finding;
use super::lost_writes;
use super::runs::{Mishap, Schedule, Trial};
use super::saving::Saved;
use super::steps::{named, text_of};
use vssd_model::util::choice::Choice;
use vssd_views::text::{count, counted, printable};

const LINES_SHOWN: usize = 15;
const FILES_SHOWN: usize = 5;

pub(crate) struct Report {
    pub(super) fault: Fault,
    pub(super) seed: u64,
    pub(super) coverage: Coverage,
    pub(super) failed_cuts: usize,
    /// Each with its drive, unless that could not be saved.
    pub(super) findings: Vec<(Finding, Option<Saved>)>,
}

fn setting(Trial { run, cut }: &Trial) -> String {
    let way = match (run.way.mishap, run.way.schedule) {
        (Some(Mishap::FailedRequest { after }), _) => {
            format!("in a run whose write or flush number {} failed", after + 1)
        }
        (Some(Mishap::Full { after }), _) => format!(
            "in a run whose filesystem became full after {}",
            counted(after as u64, "call")
        ),
        (None, Schedule::Lazy) => "in the run that left the filesystem to its own timers".into(),
        (None, Schedule::Commits) => "in the run with a commit after each call".into(),
        (None, Schedule::Writeback) => "in the run that wrote all back after each call".into(),
    };
    let journal = run.journal();
    let moment = match cut.time >= journal.command.end {
        true => "after the command's end".into(),
        false => format!("in the phase `{}`", printable(journal.phase_at(cut.time))),
    };
    format!(
        "{way}, {moment}, with {} acknowledged",
        counted(journal.lines_by(cut.time) as u64, "line")
    )
}

fn details(finding: &Finding, saved: Option<&Saved>) -> Vec<String> {
    let Finding {
        cause,
        files,
        trial,
        outcome,
        ..
    } = finding;
    let mut lines = Vec::from_iter(cause.remedy.iter().map(|it| format!("to mend it: {it}")));
    let others = Vec::from_iter(
        files
            .iter()
            .filter(|it| **it != cause.file)
            .map(|it| named(it)),
    );
    if !others.is_empty() {
        let more = if others.len() > FILES_SHOWN {
            ", and more"
        } else {
            ""
        };
        let shown = others[..others.len().min(FILES_SHOWN)].join(", ");
        lines.push(format!(
            "likewise for {}: {shown}{more}",
            counted(others.len() as u64, "other file")
        ));
    }
    lines.push(format!("one such cut came {}", setting(trial)));
    lines.push(
        outcome.summary()
            + if outcome.said.trim().is_empty() {
                ""
            } else {
                ":"
            },
    );
    let said = Vec::from_iter(outcome.said.lines().filter(|line| !line.trim().is_empty()));
    let skipped = said.len().saturating_sub(LINES_SHOWN);
    lines.extend(
        (skipped > 0).then(|| format!("  (after {})", counted(skipped as u64, "earlier line"))),
    );
    lines.extend(
        said[skipped..]
            .iter()
            .map(|line| format!("  {}", printable(&line.replace('\t', " ")))),
    );
    lines.extend(lost_writes::lines(trial, finding.is_least));
    if let Some(Saved { image, command }) = saved {
        lines.push(format!(
            "the drive as that cut left it is in {}; this repeats the check:",
            image.display()
        ));
        lines.push(format!("  {command}"));
    }
    lines
}

impl Report {
    pub fn has_passed(&self) -> bool {
        self.findings.is_empty()
    }

    pub fn text(&self) -> String {
        let (covered, cuts) = (self.coverage.text(self.fault), self.coverage.cuts as u64);
        let share = |finding: &Finding| {
            format!("{} of {}", count(finding.cuts as u64), counted(cuts, "cut"))
        };
        let numbered = || (1..).zip(&self.findings);
        let mut text = match &self.findings[..] {
            [] => format!(
                "passed: the check held after {}{}\n{covered}{}\n",
                if cuts == 1 { "" } else { "each of " },
                counted(cuts, "cut"),
                self.coverage.advice()
            ),
            [(only, _)] => format!(
                "failed: {} ({})\n{covered}",
                only.cause.sentence,
                share(only)
            ),
            several => {
                let line = |(number, (it, _)): (u32, &(Finding, _))| {
                    format!("  {number}. {} ({})\n", it.cause.sentence, share(it))
                };
                format!(
                    "failed, for {} causes:\n{}{covered}",
                    several.len(),
                    String::from_iter(numbered().map(line))
                )
            }
        };
        for (number, (finding, saved)) in numbered() {
            let lines = details(finding, saved.as_ref()).join("\n  ");
            text += &format!("\ncause {number}: {}\n  {lines}\n", finding.cause.sentence);
        }
        text
    }

    pub fn json(&self) -> Value {
        let failure = |(finding, saved): &(Finding, Option<Saved>)| {
            let Finding {
                cause,
                trial,
                outcome,
                ..
            } = finding;
            json!({
                "kind": cause.kind,
                "cause": cause.sentence,
                "remedy": cause.remedy,
                "files": Vec::from_iter(finding.files.iter().map(|it| text_of(it))),
                "cuts": finding.cuts,
                "schedule": trial.run.way.schedule,
                "phase": trial.phase(),
                "acknowledged_lines": trial.run.journal().lines_by(trial.cut.time),
                "check": outcome.summary(),
                "output": outcome.said,
                "lost_writes": lost_writes::json(trial),
                "image": saved.as_ref().map(|it| text_of(&it.image)),
                "command": saved.as_ref().map(|it| &it.command),
            })
        };
        json!({
            "verdict": if self.has_passed() { "passed" } else { "failed" },
            "fault": self.fault.name(),
            "seed": self.seed,
            "failed_cuts": self.failed_cuts,
            "failures": Vec::from_iter(self.findings.iter().map(failure)),
            "coverage": self.coverage,
        })
    }
}
