//! Runs the workload and keeps all that it did: first on the user's drive, and then again in other ways.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use nix::errno::Errno;

use super::crew::{Bench, Crew, Said, Unfinished};
use super::disks::Disks;
use super::history::{History, Promise};
use super::runs::{Mishap, Run, Schedule, Way, has_met_a_fault};
use crate::guest::{Answer, BootFailure, Ending, Guest, Job, Report, Tap, Watcher, input_so_far};
use crate::run::service::{Plan, Service};
use crate::run::session::Boot;
use vssd_model::ssd::Ssd;
use vssd_serve::live::calls::CallKind;
use vssd_serve::live::journal::Journal;
use vssd_serve::live::ports::{Port, Ports};
use vssd_serve::live::{SharedDrive, Timing};

const PHASE: &str = "command";

/// What is the same for all runs of a test.
#[derive(Clone, Copy)]
pub(super) struct Terms {
    pub seed: u64,
    pub wants_checksums: bool,
    /// After so long with a fault, the workload counts as stuck, and the power is cut.
    pub patience: Duration,
}

/// Watches one run.
struct Recorder<'a> {
    boot: Boot<'a>,
    way: Way,
    terms: Terms,
    /// None passes the workload's stderr on.
    said: Option<Said>,
}

impl Recorder<'_> {
    fn parameters(&self) -> String {
        let Way {
            schedule,
            mishap,
            every: (writes, others),
        } = self.way;
        let mut all = format!(
            "seed={} checksums={} commits={} writes_back={} writes_every={writes} others_every={others}",
            self.terms.seed,
            u8::from(self.terms.wants_checksums),
            u8::from(schedule != Schedule::Lazy),
            u8::from(schedule == Schedule::Writeback),
        );
        if let Some(Mishap::Full { after }) = mishap {
            all += &format!(" fill_after={after}");
        }
        all
    }
}

impl Watcher for Recorder<'_> {
    fn has_power(&mut self, running: Option<Duration>) -> bool {
        let is_stuck =
            self.way.mishap.is_some() && running.is_some_and(|time| time > self.terms.patience);
        self.boot.has_power(running) && !is_stuck
    }

    fn connect(&mut self, ports: Ports) {
        self.boot.connect(ports)
    }

    fn hear(&mut self, report: &Report) -> Result<Answer> {
        let is_rerun = self.said.is_some();
        let answer = match report {
            Report::Follow => Answer::Parameters(self.parameters()),
            Report::Settled => Answer::Done,
            // The first run has said all that there is to say of these.
            Report::KeptRoot if is_rerun => Answer::Done,
            Report::Started if is_rerun => {
                self.boot.drive.lock().mark(PHASE).ok();
                Answer::Done
            }
            _ => self.boot.hear(report)?,
        };
        let mut drive = self.boot.drive.lock();
        drive.read_file_log();
        let now = drive.now();
        if let Some(journal) = &mut drive.core.observers.journal {
            match (report, self.way.mishap) {
                (Report::Started, mishap) => {
                    journal.command.start = journal.stamp(now);
                    if let Some(Mishap::FailedRequest { after }) = mishap {
                        journal.fails_after = Some(after);
                    }
                }
                (Report::Ended, _) => {
                    (journal.command.end, journal.fails_after) = (journal.stamp(now), None)
                }
                (Report::Settled, _) => journal.settled = journal.stamp(now),
                _ => {}
            }
        }
        Ok(answer)
    }

    /// The lines on stdout are for the check.
    fn tap(&self) -> Tap {
        let (drive, said) = (Arc::downgrade(self.boot.drive), self.said.clone());
        Arc::new(move |port, bytes| {
            if port != Port::Stdout {
                said.iter().for_each(|said| said.add(bytes));
                return said.is_none();
            }
            if let Some(drive) = drive.upgrade() {
                let mut drive = drive.lock();
                drive.read_file_log();
                let (now, journal) = (drive.now(), &mut drive.core.observers.journal);
                journal.iter_mut().for_each(|it| it.add_output(now, bytes));
            }
            false
        })
    }
}

fn begin(service: &Service<'_>, guest: &Guest, job: &Job) -> Result<()> {
    service.drive.lock().core.observers.journal = Some(Journal::new()?);
    service.begin(guest, job)
}

fn take_run(
    drive: &SharedDrive,
    way: Way,
    base: Option<Arc<Disks>>,
    code: Option<u8>,
) -> Result<Run> {
    let mut drive = drive.lock();
    let (now, journal) = (drive.now(), drive.core.observers.journal.take());
    let mut journal = journal.context("the journal is gone")?.finished()?;
    if code.is_none() {
        let end = journal.stamp(now);
        (journal.command.end, journal.settled) = (end, end);
    }
    if let Some(call) =
        (journal.calls.iter()).find(|it| it.kind == CallKind::Filled && it.result != 0)
    {
        let cause = Errno::from_raw(call.result.saturating_neg() as i32);
        bail!("cannot make the filesystem full: {}", cause.desc());
    }
    let mut history = History::new(journal, Promise::of(drive.device().settings()));
    if let Some(layout) = drive.device().zone_layout() {
        history = history.on_zones(&layout);
    }
    Ok(Run::new(way, Disks::new(history, base)?, code))
}

/// The run whose counters and recording the user may have asked for, and how long it took with its boot.
pub(super) fn first_run(
    plan: &mut Plan<'_>,
    guest: &Guest,
    job: &Job,
    terms: Terms,
) -> Result<(Run, Duration)> {
    plan.config.ages_later = job.layout.filesystem.is_some();
    let mut service = plan.start()?;
    let (drive, way) = (service.drive.clone(), Way::default());
    service.attach(guest)?;
    guest.catch_signals()?;
    begin(&service, guest, job)?;
    let (boot, start) = (Boot::new(&drive, job, PHASE, None), Instant::now());
    let ending = guest.run(
        job,
        &mut Recorder {
            boot,
            way,
            terms,
            said: None,
        },
    )?;
    let time = start.elapsed();
    let (stats, outcome) = service.finish(plan.has_results());
    plan.write_results(&stats, outcome)?;
    let run = take_run(&drive, way, None, Some(0))?;
    if !matches!(ending, Ending::Exited(0)) {
        let printed = String::from_utf8_lossy(run.journal().output_by(u64::MAX));
        return Err(with_its_end(Unfinished::of(ending), "its stdout", &printed).into());
    }
    Ok((run, time))
}

fn with_its_end(mut error: Unfinished, stream: &str, text: &str) -> Unfinished {
    let mut lines = Vec::from_iter(text.lines().rev().take(10));
    lines.reverse();
    if !lines.is_empty() {
        error.message += &format!("\n{stream} ends with:\n  {}", lines.join("\n  "));
    }
    error
}

pub(super) type Reruns = Crew<(Way, Terms), Run>;

/// Gives one guest a fresh disk for each of its runs.
struct Rerunner<'a> {
    bench: &'a Bench<(Way, Terms), Run>,
    service: &'a Service<'a>,
    recorder: Recorder<'a>,
    /// The number of the task whose disk is in place.
    task: Option<usize>,
    has_started: bool,
    /// The guest has had an earlier run.
    is_used: bool,
    /// That may have left something in its kernel, so this run gets another try in a new boot.
    needs_a_boot: bool,
}

impl Rerunner<'_> {
    fn deliver(&mut self, code: Option<u8>) -> Result<()> {
        let (way, said) = (
            self.recorder.way,
            self.recorder.said.as_ref().map(Said::take),
        );
        let has_met_its_fault = self
            .service
            .drive
            .lock()
            .core
            .observers
            .journal
            .as_ref()
            .is_some_and(has_met_a_fault);
        if code > Some(0) && !has_met_its_fault && self.is_used {
            self.needs_a_boot = true;
            return Ok(());
        }
        if let Some(code @ 1..) = code.filter(|_| way.mishap.is_none()) {
            let message = format!(
                "the workload ended with {code} when it ran again, with commits between its calls, so no cut was checked"
            );
            let error = Unfinished { code, message };
            return Err(with_its_end(error, "its stderr", &said.unwrap_or_default()).into());
        }
        self.service.drive.lock().shut_down()?;
        let run = take_run(
            &self.service.drive,
            way,
            Some(self.bench.workshop.first.clone()),
            code,
        )?;
        self.bench
            .deliver(self.task.take().context("no run was under way")?, run);
        (self.has_started, self.is_used) = (false, true);
        Ok(())
    }

    fn next(&mut self) -> Result<Answer> {
        if self.needs_a_boot {
            return Ok(Answer::NoMoreDisks);
        }
        if self.task.is_some() {
            return Ok(Answer::Done);
        }
        // Linux's swap and its write pointers, and the virtual clock, last as long as the boot.
        let Bench {
            guest,
            job,
            workshop,
            ..
        } = self.bench;
        let can_go_on = !(job.layout.swap || job.is_zoned || job.clock.is_some());
        let Some((number, (way, _))) = can_go_on.then(|| self.bench.take()).flatten() else {
            return Ok(Answer::NoMoreDisks);
        };
        (self.task, self.recorder.way) = (Some(number), way);
        self.service.drive.lock().core.ssd = Ssd::metered(workshop.first_drive()?);
        begin(self.service, guest, job).map(|()| Answer::Done)
    }
}

impl Watcher for Rerunner<'_> {
    fn has_power(&mut self, running: Option<Duration>) -> bool {
        self.recorder
            .has_power(running.filter(|_| self.has_started))
    }

    fn connect(&mut self, ports: Ports) {
        self.recorder.connect(ports)
    }

    fn hear(&mut self, report: &Report) -> Result<Answer> {
        self.has_started |= *report == Report::Started;
        match *report {
            Report::Next => self.next(),
            Report::Reran(code) => self.deliver(Some(code)).map(|()| Answer::Done),
            _ => self.recorder.hear(report),
        }
    }

    fn tap(&self) -> Tap {
        self.recorder.tap()
    }
}

pub(super) fn rerun(bench: &Bench<(Way, Terms), Run>) -> Result<()> {
    let Bench {
        guest,
        job,
        workshop,
        ..
    } = bench;
    std::fs::write(guest.file("input"), input_so_far())?;
    let mut again = None;
    while let Some((number, (way, terms))) = again.take().or_else(|| bench.take()) {
        let timing = if job.clock.is_some() {
            Timing::Real
        } else {
            Timing::Off
        };
        let mut service = Service::new(workshop.first_drive()?, timing, &workshop.options);
        service.attach(guest)?;
        begin(&service, guest, job)?;
        let (boot, said) = (
            Boot::new(&service.drive, job, PHASE, None),
            Some(Said::default()),
        );
        let mut rerunner = Rerunner {
            bench,
            service: &service,
            recorder: Recorder {
                boot,
                way,
                terms,
                said,
            },
            task: Some(number),
            has_started: false,
            is_used: false,
            needs_a_boot: false,
        };
        match guest.run(job, &mut rerunner)? {
            Ending::Exited(0) => {
                again = rerunner
                    .task
                    .map(|number| (number, (rerunner.recorder.way, terms)))
            }
            Ending::Failed {
                cause: BootFailure::PowerCut | BootFailure::Timeout(_),
                ..
            } if rerunner.has_started && rerunner.recorder.way.mishap.is_some() => {
                rerunner.deliver(None)?
            }
            ending => return Err(Unfinished::of(ending).into()),
        }
    }
    Ok(())
}
