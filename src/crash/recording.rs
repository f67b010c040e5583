//! Runs the workload once, and keeps all that it did.

use super::{History, Promise};
use crate::frontend::live::journal::Journal;
use crate::frontend::live::ports::Ports;
use crate::guest::{Guest, Job, Tap, Watcher};
use crate::run::guest_options::GuestOptions;
use crate::run::service::Plan;
use crate::run::session::{Boot, exit_code};
use anyhow::{Context, Result};
use std::sync::Arc;
use std::time::Duration;

/// Keeps the workload's requests and output, with their times.
struct Recording<'a>(Boot<'a>);

impl Watcher for Recording<'_> {
    fn has_power(&mut self, running: Option<Duration>) -> bool {
        self.0.has_power(running)
    }

    fn hear(&mut self, word: &str, rest: &str) -> Result<String> {
        let reply = self.0.hear(word, rest);
        let mut drive = self.0.drive.lock();
        let now = drive.now();
        match (word, &mut drive.journal) {
            ("started", Some(journal)) => journal.command.start = journal.stamp(now),
            ("ended", Some(journal)) => journal.command.end = journal.stamp(now),
            _ => {}
        }
        reply
    }

    fn connect(&mut self, ports: Ports) {
        self.0.connect(ports);
    }

    fn tap(&self) -> Tap {
        let drive = Arc::downgrade(self.0.drive);
        Arc::new(move |port, bytes| {
            if let Some(drive) = drive.upgrade().filter(|_| port == "stdout") {
                let mut drive = drive.lock();
                let now = drive.now();
                drive
                    .journal
                    .iter_mut()
                    .for_each(|journal| journal.add_output(now, bytes));
            }
            true
        })
    }
}

/// Runs the workload, and returns its history and its exit code.
pub(super) fn record(
    plan: &mut Plan<'_>,
    guest: &Guest,
    job: &Job,
    options: &GuestOptions,
) -> Result<(History, u8)> {
    plan.config.ages_later = job.layout.filesystem.is_some();
    let mut service = plan.start()?;
    let drive = service.drive.clone();
    drive.lock().journal = Some(Journal::new()?);
    service.attach(guest)?;
    guest.catch_signals()?;
    service.begin(guest, job, options)?;
    let code = exit_code(&guest.run(job, &mut Recording(Boot::new(&drive, job, "command", None)))?);
    plan.conclude(service)?;

    let mut drive = drive.lock();
    let journal = drive
        .journal
        .take()
        .context("the journal is gone")?
        .checked()?;
    let device = &drive.ssd.device;
    let mut history = History::new(journal, Promise::of(device.settings()));
    if let Some(layout) = device.zone_layout() {
        history = history.on_zones(&layout);
    }
    Ok((history, code))
}
