//! Has the guests check one disk after another, and each disk only once.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::crew::{Bench, Crew, Said, Unfinished, Workshop};
use super::runs::{Identity, Trial};
use super::steps::shape;
use crate::guest::checking::{EncodedPath, Mounting, Order, OwnCheck, Verdict};
use crate::guest::{Answer, BootFailure, Ending, Filesystem, Guest, Job, Report, Tap, Watcher};
use crate::run::service::Service;
use crate::run::session::is_interrupt;
use vssd_model::ssd::Ssd;
use vssd_serve::live::{SharedDrive, Timing};

/// After so many checks that outlast `--timeout`, the others are not waited for.
const MOST_TIMEOUTS: usize = 3;

#[derive(Clone)]
pub(super) struct Outcome {
    /// Or how the guest ended instead.
    pub verdict: Result<Verdict, String>,
    /// The end of the check's output.
    pub said: String,
    pub has_timed_out: bool,
}

impl Outcome {
    pub fn has_passed(&self) -> bool {
        matches!(
            self.verdict,
            Ok(Verdict::Whole | Verdict::Ran { code: 0, .. })
        )
    }

    /// Failures with the same one differ only in their numbers.
    pub fn signature(&self) -> (String, BTreeSet<String>) {
        (self.summary(), self.said.lines().map(shape).collect())
    }

    pub fn summary(&self) -> String {
        match &self.verdict {
            Ok(Verdict::Ran { code, .. }) => format!("the check ended with {code}"),
            Ok(Verdict::Whole) => "all is whole".into(),
            Ok(Verdict::NotWhole(_)) => "a replaced file is not whole".into(),
            Ok(Verdict::Damaged(code)) => format!("the filesystem's fsck ended with {code}"),
            Ok(Verdict::Unmountable) => "the filesystem does not mount".into(),
            Err(cause) => cause.clone(),
        }
    }
}

struct Task {
    trial: Trial,
    own_check: Option<OwnCheck>,
    suspects: Vec<EncodedPath>,
}

pub(super) struct Checks {
    crew: Crew<Task, Outcome>,
    /// For vssd's own check.
    own: Option<Filesystem>,
    known: HashMap<Identity, Outcome>,
    timeouts: usize,
    /// How many have really run.
    pub made: usize,
}

pub(super) fn own_check(trial: &Trial, filesystem: Filesystem) -> OwnCheck {
    let expected = trial.duties().into_iter().map(|duty| duty.expected.clone());
    OwnCheck {
        filesystem,
        expected: expected.collect(),
    }
}

impl Checks {
    pub fn start(
        size: usize,
        place: (&Guest, &Job, &Arc<Workshop>),
        own: Option<Filesystem>,
    ) -> Result<Self> {
        Ok(Self {
            crew: Crew::start(size, place, check)?,
            own,
            known: HashMap::new(),
            timeouts: 0,
            made: 0,
        })
    }

    fn task(&self, trial: &Trial, suspects: Vec<EncodedPath>) -> Task {
        let own_check = self.own.map(|filesystem| own_check(trial, filesystem));
        Task {
            trial: trial.clone(),
            own_check,
            suspects,
        }
    }

    pub fn is_tired(&self) -> bool {
        self.timeouts >= MOST_TIMEOUTS
    }

    /// Those that were checked, which are all unless the checks keep timing out.
    pub fn all(
        &mut self,
        trials: Vec<Trial>,
        progress: impl Fn(),
    ) -> Result<Vec<(Trial, Outcome)>> {
        let identities = Vec::from_iter(trials.iter().map(|it| it.identity(self.own.is_some())));
        let mut seen = HashSet::new();
        let new = (trials.iter().zip(&identities))
            .filter(|(_, identity)| !self.known.contains_key(identity) && seen.insert(**identity));
        let new = Vec::from_iter(new);
        let (tasks, mut timeouts) = (
            new.iter().map(|it| self.task(it.0, Vec::new())),
            self.timeouts,
        );
        let outcomes = self.crew.carry_out(tasks, |outcome| {
            progress();
            timeouts += usize::from(outcome.has_timed_out);
            timeouts < MOST_TIMEOUTS
        })?;
        (self.timeouts, self.made) = (timeouts, self.made + outcomes.len());
        self.known.extend(new.iter().map(|it| *it.1).zip(outcomes));
        let outcome = |(trial, identity)| Some((trial, self.known.get(&identity)?.clone()));
        Ok(trials
            .into_iter()
            .zip(identities)
            .filter_map(outcome)
            .collect())
    }

    pub fn one(&mut self, trial: &Trial) -> Result<Outcome> {
        Ok(self.all(vec![trial.clone()], || ())?.remove(0).1)
    }

    /// The indices of the suspects that the user's check opens on this disk.
    pub fn opened(&mut self, trial: &Trial, suspects: Vec<EncodedPath>) -> Result<Vec<usize>> {
        self.made += 1;
        let outcome = self
            .crew
            .carry_out([self.task(trial, suspects)], |_| true)?
            .remove(0);
        Ok(match outcome.verdict {
            Ok(Verdict::Ran { opened, .. }) => opened,
            _ => Vec::new(),
        })
    }
}

/// Gives one guest the disks.
struct Checker<'a> {
    bench: &'a Bench<Task, Outcome>,
    drive: SharedDrive,
    /// The task whose disk is in place, with its number.
    task: Option<(usize, Task)>,
    is_in_a_check: bool,
    is_over: bool,
    said: Said,
}

impl Checker<'_> {
    fn put_in(&mut self) -> Result<Option<&Task>> {
        if self.task.is_none() {
            self.task = self.bench.take();
            if let Some((_, Task { trial, .. })) = &self.task {
                let device = self.bench.workshop.drive(&trial.run.disks, &trial.cut)?;
                self.drive.lock().core.ssd = Ssd::metered(device);
            }
        }
        self.is_over = self.task.is_none();
        Ok(self.task.as_ref().map(|task| &task.1))
    }

    fn order(&mut self) -> Result<Answer> {
        let mounting = Mounting::of(&self.bench.job);
        let Some(Task {
            trial,
            own_check,
            suspects,
        }) = self.put_in()?
        else {
            return Ok(Answer::NoMoreDisks);
        };
        let acknowledged = if own_check.is_some() {
            Vec::new()
        } else {
            trial.acknowledged().to_vec()
        };
        let order = Order {
            mounting,
            phase: trial.phase().into(),
            acknowledged_bytes: acknowledged.len(),
            own_check: own_check.clone(),
            suspects: suspects.clone(),
        };
        self.is_in_a_check = true;
        Ok(Answer::Order(order, acknowledged))
    }

    fn conclude(&mut self, verdict: Result<Verdict, String>, has_timed_out: bool) {
        let said = self.said.take();
        if let Some((number, _)) = self.task.take() {
            self.bench.deliver(
                number,
                Outcome {
                    verdict,
                    said,
                    has_timed_out,
                },
            );
        }
        self.is_in_a_check = false;
    }
}

impl Watcher for Checker<'_> {
    fn has_power(&mut self, _: Option<Duration>) -> bool {
        self.drive.lock().device().is_powered()
    }

    fn hear(&mut self, report: &Report) -> Result<Answer> {
        Ok(match report {
            Report::Next => self.put_in()?.map_or(Answer::NoMoreDisks, |_| Answer::Done),
            Report::Order => self.order()?,
            Report::Blank(part) => Answer::Blank(
                self.bench
                    .job
                    .layout
                    .is_blank(*part, self.drive.lock().device()),
            ),
            Report::Checked(verdict) => {
                self.conclude(Ok(verdict.clone()), false);
                Answer::Done
            }
            // Nothing is counted during a check.
            _ => Answer::Done,
        })
    }

    fn tap(&self) -> Tap {
        let said = self.said.clone();
        Arc::new(move |_, bytes| {
            said.add(bytes);
            false
        })
    }
}

/// Boots until the work is over, since a check may end its guest or leave it unfit for the next.
fn check(bench: &Bench<Task, Outcome>) -> Result<()> {
    let Bench {
        guest,
        job,
        workshop,
        ..
    } = bench;
    let mut service = Service::new(workshop.first_drive()?, Timing::Off, &workshop.options);
    service.attach(guest)?;
    let mut checker = Checker {
        bench,
        drive: service.drive.clone(),
        task: None,
        is_in_a_check: false,
        is_over: false,
        said: Said::default(),
    };
    loop {
        match guest.run(job, &mut checker)? {
            Ending::Exited(0) if checker.is_over => return Ok(()),
            Ending::Exited(0) => {}
            ending @ Ending::Failed {
                cause: BootFailure::Setup(_),
                ..
            } => return Err(Unfinished::of(ending).into()),
            ending if is_interrupt(&ending) => return Err(Unfinished::of(ending).into()),
            Ending::Failed { cause, console } if checker.is_in_a_check => {
                checker.said.add(console.as_bytes());
                checker.conclude(
                    Err(cause.to_string()),
                    matches!(cause, BootFailure::Timeout(_)),
                )
            }
            ending => return Err(Unfinished::of(ending).into()),
        }
        // The guest reads the partition table as it boots, and a check may have changed it.
        service.drive.lock().core.ssd = Ssd::metered(workshop.first_drive()?);
    }
}
