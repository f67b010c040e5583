//! One drive under one guest: the boots, and what the guest's reports mean for the drive.

use std::ffi::OsString;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};

use super::progress::Progress;
use super::service::{Attachment, Service};
use crate::guest::{
    Answer, BootFailure, Ending, Filesystem, Guest, Job, QUEUE_SIZE, Report, Tap, VirtualClock,
    Watcher,
};
use crate::util::process::as_typed;
use vssd_model::address::Nanos;
use vssd_model::config::keys::AGE_SEED;
use vssd_model::error::{DeviceError, refuse};
use vssd_model::stats::owners::owner;
use vssd_model::stats::{Run, SETUP};
use vssd_model::util::choice::Choice;
use vssd_serve::Interface;
use vssd_serve::live::SharedDrive;
use vssd_serve::live::ports::Ports;
use vssd_trace::workload::{Directive, LONGEST_TRANSFER};
use vssd_views::terminal::note;

/// Each field is the flag of that name.
pub(crate) struct RebootOptions {
    pub then: Vec<OsString>,
    pub cut_power_after: Option<Duration>,
    pub warmup: Option<Duration>,
}

impl RebootOptions {
    pub fn check(&self, duration: Option<Duration>) -> Result<()> {
        if self.warmup.is_some() && duration.is_some() && self.warmup >= duration {
            refuse!("--warmup is part of --duration, and leaves none of it to count; lower it");
        }
        Ok(())
    }
}

pub(crate) struct Boot<'a> {
    pub drive: &'a SharedDrive,
    job: &'a Job,
    phase: &'a str,
    cut_after: Option<Duration>,
    warm_up: Option<Duration>,
    /// With the time at which the command started.
    progress: Option<(Nanos, Progress)>,
}

impl<'a> Boot<'a> {
    pub fn new(
        drive: &'a SharedDrive,
        job: &'a Job,
        phase: &'a str,
        cut_after: Option<Duration>,
    ) -> Self {
        Self {
            drive,
            job,
            phase,
            cut_after,
            warm_up: None,
            progress: None,
        }
    }
}

impl Watcher for Boot<'_> {
    fn has_power(&mut self, running: Option<Duration>) -> bool {
        let mut drive = self.drive.lock();
        drive.read_file_log();
        // The virtual clock cuts the power itself, at the exact time.
        if running
            .filter(|_| self.job.clock.is_none())
            .zip(self.cut_after)
            .is_some_and(|(running, after)| running >= after)
        {
            drive.direct(Directive::CutPower(0)).ok();
        }

        let (is_powered, now) = (drive.device().is_powered(), drive.now());
        drop(drive);
        if let Some((start, progress)) = &mut self.progress {
            progress.update(Duration::from_nanos(now - *start));
        }
        is_powered
    }

    fn connect(&mut self, ports: Ports) {
        let mut drive = self.drive.lock();
        drive.follow_guest();
        drive.client.ports = Some(ports);
    }

    fn hear(&mut self, report: &Report) -> Result<Answer> {
        let mut drive = self.drive.lock();
        match report {
            Report::Log(address) => drive.open_file_log(*address),
            Report::Unhelped => {
                log::warn!("the guest's kernel cannot load the helper, so no write's file is known")
            }
            Report::KeptRoot if self.phase == "command" => note(
                "the image holds files already, so they are the root, and --root gives only its settings",
            ),
            Report::KeptRoot => {}
            Report::Blank(part) => {
                return Ok(Answer::Blank(
                    self.job.layout.is_blank(*part, drive.device()),
                ));
            }
            Report::CutOff => drive.run.get_or_insert_default().cut_off = true,
            Report::Made => {
                drive.run.get_or_insert_default().mkfs = self
                    .job
                    .mkfs()
                    .map(|words| as_typed(words.iter().map(String::as_str)))
            }
            Report::Mounted(options) => {
                drive.run.get_or_insert_default().mount_options = Some(options.clone());
                match drive.direct(Directive::Formatted) {
                    Err(DeviceError::PowerCut) => {}
                    outcome => outcome?,
                }
            }
            Report::Started => {
                self.warm_up
                    .inspect(|time| drive.warm_up_for(time.as_nanos() as Nanos));
                drive.mark(self.phase).ok();
                // A drive that expects a cut keeps its buffer at marks. The cut itself comes by the clock.
                if self.cut_after.is_some() && !drive.device().faults().is_cut_due() {
                    drive.direct(Directive::CutPower(u64::MAX)).ok();
                }
                if let Some(after) = self.cut_after {
                    drive.cut_power_in(after.as_nanos() as Nanos);
                }

                let job = self.job;
                let may_be_long = job.clock.is_some() || job.options.duration.is_some();
                self.progress = (may_be_long && !job.command.is_empty())
                    .then(|| (drive.now(), Progress::start(job.options.duration)));
            }
            Report::Mark(name) => {
                return Ok(drive
                    .mark(name)
                    .map_or_else(Answer::Refused, |()| Answer::Done));
            }
            Report::Written(_) | Report::Ended | Report::Exited(_) | Report::Failed(_) => {}
            _ => bail!("the guest reports a step of a crash test, and this is none"),
        }
        Ok(Answer::Done)
    }

    fn tap(&self) -> Tap {
        Arc::new(|_, _| true)
    }
}

impl Service<'_> {
    pub fn attach(&mut self, guest: &Guest) -> Result<()> {
        let (socket, hint_socket) = (&guest.disk_socket(), &guest.hint_socket());
        self.listen(&Attachment {
            interface: guest.interface,
            socket,
            hint_socket,
            group: None,
            queue_size: QUEUE_SIZE,
            adopts: false,
            is_own_guest: true,
        })
    }

    /// Readies the drive for its first boot.
    pub fn begin(&self, guest: &Guest, job: &Job) -> Result<()> {
        let (mut drive, options) = (self.drive.lock(), &job.options);
        let command: Vec<String> = job
            .command
            .iter()
            .map(|word| word.to_string_lossy().into())
            .collect();
        drive.run = Some(Run {
            command: Run::program_of(&command),
            filesystem: job
                .layout
                .filesystem
                .map(Filesystem::name)
                .map(String::from),
            trimmed: options.trim,
            swap_discard: options.swap_discard.mode().map(String::from),
            clock: Some(options.clock),
            guest_mips: job.clock.map(|clock| clock.speed.mips),
            is_nvme: guest.interface == Interface::Nvme,
            kvm: guest.uses_kvm(),
            runs_per_day: options.runs_per_day,
            ..Run::default()
        });

        if job.clock.is_some() {
            drive.follow_guest();
        }

        // Each boot is a new machine, which believes nothing about the write cache yet.
        drive.set_write_through(false)?;
        drive.direct(Directive::Mark(SETUP.into()))?;
        if job.clock.is_none() && !guest.uses_kvm() {
            drive.direct(Directive::Emulated)?;
        }
        if guest.logs_files() {
            // The helper sees only the filesystem's own partition.
            let [table, swap] = job.layout.before_the_filesystem().unwrap_or([0..1, 0..0]);
            for (owner, bytes) in [(owner::METADATA, table), (owner::SWAP, swap)] {
                for offset in bytes.clone().step_by(LONGEST_TRANSFER as usize) {
                    drive.direct(Directive::Owns {
                        owner,
                        offset,
                        length: LONGEST_TRANSFER.min(bytes.end - offset),
                    })?;
                }
            }
        }
        Ok(())
    }

    /// Each boot draws other random numbers, and goes on at the date where the last one stopped.
    fn clock_of_boot(&self, job: &Job, boot: u64) -> Option<VirtualClock> {
        let drive = self.drive.lock();
        job.clock.map(|clock| VirtualClock {
            seed: boot << 32 | u64::from(drive.device().settings().get(AGE_SEED)),
            past: Duration::from_nanos(drive.now()),
            ..clock
        })
    }

    /// The command, and the boots that follow it.
    pub fn run(&self, guest: &Guest, job: &Job, reboots: &RebootOptions) -> Result<Ending> {
        let (drive, cut_after) = (&self.drive, reboots.cut_power_after);
        let job = &Job {
            syncs_at_marks: job.syncs_at_marks && cut_after.is_none(),
            clock: self.clock_of_boot(job, 0),
            ..job.clone()
        };
        let mut first = Boot {
            warm_up: reboots.warmup,
            ..Boot::new(drive, job, "command", cut_after)
        };
        let mut ending = guest.run(job, &mut first)?;
        if cut_after.is_some() && matches!(ending, Ending::Exited(_)) {
            log::warn!("the command ended before --cut-power-after, so the power was never cut");
        }
        if drive.lock().cancel_warm_up() {
            log::warn!(
                "the command ended within its --warmup, so the figures are those of the whole run"
            );
        }

        for (script, boot) in reboots.then.iter().zip(1..) {
            if !matches!(
                ending,
                Ending::Exited(0)
                    | Ending::Failed {
                        cause: BootFailure::Stopped | BootFailure::PowerCut,
                        ..
                    }
            ) {
                break;
            }
            if let Ending::Failed { cause, .. } = &ending {
                note(format_args!("{cause}; booting again"));
            }
            drive.lock().restore_power()?;
            drive.lock().direct(Directive::NewBoot)?;
            drive.lock().set_write_through(false)?;
            drive.lock().mark(SETUP).ok();
            let job = &Job {
                clock: self.clock_of_boot(job, boot),
                ..job.then(script)
            };
            ending = guest.run(job, &mut Boot::new(drive, job, "then", None))?;
        }
        drive.lock().run.get_or_insert_default().failed = !matches!(ending, Ending::Exited(0));
        Ok(ending)
    }
}

/// Says what went wrong, if it was not the command.
pub(crate) fn exit_code(ending: &Ending) -> u8 {
    match ending {
        Ending::Exited(code) => *code,
        Ending::Failed { cause, console } => {
            note(format_args!("error: {cause}{console}"));
            cause.exit_code()
        }
    }
}

pub(crate) fn is_interrupt(ending: &Ending) -> bool {
    matches!(
        ending,
        Ending::Failed {
            cause: BootFailure::Signal(_),
            ..
        }
    )
}
