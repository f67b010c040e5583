//! One boot of the guest, watched until its command ends or something ends it.

use std::collections::VecDeque;
use std::io::{ErrorKind, IsTerminal, Write};
use std::os::fd::AsFd;
use std::sync::atomic::Ordering;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::console::{killed_for_memory, tail};
use super::out_folder::OutFolder;
use super::ports::HostEnds;
use super::streams::{self, Event, RawTerminal, Tap};
use super::{Answer, CrashRole, Guest, Job, Report, initramfs, qemu};
use crate::util::process::{Dependent, path_of};
use vssd_serve::live::ports::{Port, Ports};

const TICK: Duration = Duration::from_millis(20);
const KILLED_BY: u8 = 128;

/// Whoever runs the drive that a boot uses.
pub(crate) trait Watcher {
    /// It is asked again and again, with the time for which the command has run.
    fn has_power(&mut self, running: Option<Duration>) -> bool;

    /// The guest waits meanwhile.
    fn hear(&mut self, report: &Report) -> Result<Answer>;

    /// The boot that is about to start is on the virtual clock, so the drive is to serve these.
    fn connect(&mut self, _: Ports) {}

    fn tap(&self) -> Tap;
}

pub(crate) enum Ending {
    /// The command ended with this code.
    Exited(u8),
    Failed {
        cause: BootFailure,
        console: String,
    },
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum BootFailure {
    #[error("{0}")]
    Setup(String),
    #[error("the guest reported `{0}`, which vssd does not understand")]
    Garbled(String),
    #[error("cannot pass on the command's output: {0}")]
    Output(std::io::Error),
    #[error("the guest's kernel panicked")]
    Panic,
    #[error("QEMU failed ({0})")]
    Qemu(std::process::ExitStatus),
    /// It rebooted or powered off.
    #[error("the guest stopped before the command ended")]
    Stopped,
    #[error("the power was cut")]
    PowerCut,
    #[error("interrupted")]
    Signal(u8),
    #[error("the guest timed out after {0:?} (--timeout)")]
    Timeout(Duration),
}

impl BootFailure {
    pub fn exit_code(&self) -> u8 {
        if let BootFailure::Signal(number) = self {
            KILLED_BY + number
        } else {
            1
        }
    }
}

impl Guest {
    pub fn run(&self, job: &Job, watcher: &mut dyn Watcher) -> Result<Ending> {
        let interactive = job.command.is_empty() && std::io::stdin().is_terminal();
        let size = || {
            terminal_size::terminal_size().map_or((80, 24), |(columns, rows)| (columns.0, rows.0))
        };
        let initramfs = initramfs::build(self, job, interactive.then(size))
            .context("cannot build the initramfs")?;

        // The report port comes last, so that the guest hears of it after all others.
        let streams: &[Port] = match (interactive, job.crash_role) {
            (true, _) => &[Port::Terminal],
            (_, Some(CrashRole::Reruns | CrashRole::Checks)) => &[Port::Stdout, Port::Stderr],
            _ => &[Port::Stdin, Port::Stdout, Port::Stderr],
        };
        let ports = &[streams, &[Port::Marks, Port::Report]].concat();
        let ends = if job.clock.is_some() {
            let (ends, ports) = HostEnds::for_exchanges(ports)?;
            watcher.connect(ports);
            ends
        } else {
            HostEnds::for_qemu(self, ports)?
        };
        let _out = self.out.as_deref().map(OutFolder::watch);
        let qemu = qemu::start(
            qemu::command(self, job, &path_of(&initramfs), ports),
            &[initramfs.as_fd(), self.janitor.leash()],
            &self.file("qemu-log"),
        )?;
        let outcome = self.watch(ends, qemu, interactive, job, watcher)?;
        // The command may succeed without the program that it lost, and its counters would then mislead.
        let killed = killed_for_memory(&self.file("console"));
        if killed.is_some() || !matches!(outcome, Ok(_) | Err(BootFailure::Stopped)) {
            watcher.hear(&Report::CutOff)?;
        }
        if let Some(programs) = killed {
            log::warn!(
                "the guest ran out of memory, and Linux killed {programs}; raise --memory or give it more swap"
            );
        }
        Ok(match outcome {
            Ok(code) => Ending::Exited(code),
            Err(cause) => {
                let console = tail("the guest's console ends with", &self.file("console"))
                    + &tail("QEMU said", &self.file("qemu-log"));
                Ending::Failed { cause, console }
            }
        })
    }

    fn watch(
        &self,
        // QEMU is dropped first, so that the guest never sees its ports close.
        mut ends: HostEnds,
        mut qemu: Dependent,
        interactive: bool,
        job: &Job,
        watcher: &mut dyn Watcher,
    ) -> Result<Result<u8, BootFailure>> {
        let (sender, events) = mpsc::channel();
        let (mut start, tap) = (Instant::now(), watcher.tap());
        let (mut forwarded, mut written, mut started, mut _raw) = (0, 0, None::<Instant>, None);
        let mut reports = VecDeque::new();

        loop {
            while let Some((port, stream)) = ends.accept() {
                streams::serve(port, stream, &sender, &tap, job.repeats_input)?;
            }
            match events.recv_timeout(TICK) {
                Ok(Event::Forwarded(bytes)) => forwarded += bytes,
                Ok(Event::OutputClosed(error)) if error.kind() == ErrorKind::BrokenPipe => {
                    return Ok(Ok(KILLED_BY + libc::SIGPIPE as u8));
                }
                Ok(Event::OutputClosed(error)) => {
                    return Ok(Err(BootFailure::Output(error)));
                }
                Ok(Event::Report(report, stream)) => reports.push_back((report, stream)),
                // A guest on the virtual clock ends by itself when its drive has lost power.
                Err(_) if qemu.0.try_wait()?.is_some() && watcher.has_power(None) => {
                    let panicked = std::fs::read(self.file("console"))
                        .is_ok_and(|text| String::from_utf8_lossy(&text).contains("Kernel panic"));
                    let status = qemu.0.wait()?;
                    return Ok(Err(if panicked {
                        BootFailure::Panic
                    } else if status.success() {
                        BootFailure::Stopped
                    } else {
                        BootFailure::Qemu(status)
                    }));
                }
                Err(_) => {}
            }
            if !watcher.has_power(started.map(|started| started.elapsed())) {
                drop((qemu, sender, ends));
                // What the guest wrote before the cut still comes out before the next boot's output.
                while events.recv_timeout(Duration::from_secs(1)).is_ok() {}
                return Ok(Err(BootFailure::PowerCut));
            }
            // The guest says how much the command wrote. Later reports wait for that, so none of it is cut off.
            while forwarded >= written
                && let Some((report, stream)) = reports.pop_front()
            {
                let report = match report {
                    Err(line) => return Ok(Err(BootFailure::Garbled(line))),
                    Ok(Report::Failed(cause)) => return Ok(Err(BootFailure::Setup(cause))),
                    Ok(Report::Exited(code)) => return Ok(Ok(code)),
                    Ok(report) => report,
                };
                if let Report::Written(bytes) = report {
                    written = bytes;
                } else if let Report::Wrote(bytes) = report {
                    written = written.saturating_add(bytes);
                } else if report == Report::Started {
                    started = Some(Instant::now());
                    _raw = interactive.then(RawTerminal::enter).transpose()?;
                }
                (&*stream).write_all(&watcher.hear(&report)?.bytes()?).ok();
                // Each round of a crash test has the whole time limit.
                if matches!(report, Report::Next | Report::Order) {
                    start = Instant::now();
                }
            }
            if let signal @ 1.. = self.signal.load(Ordering::Relaxed) {
                return Ok(Err(BootFailure::Signal(signal as u8)));
            }
            if self.is_dismissed.load(Ordering::Relaxed) {
                return Ok(Err(BootFailure::Signal(libc::SIGTERM as u8)));
            }
            if let Some(timeout) = job
                .options
                .timeout
                .filter(|&timeout| start.elapsed() > timeout)
            {
                return Ok(Err(BootFailure::Timeout(timeout)));
            }
        }
    }
}
