//! One drive under one guest: the boots, and what the guest's reports mean for the drive.

use std::ffi::OsString;
use std::time::Duration;

use anyhow::Result;

use super::guest_options::{GuestOptions, quoted};
use super::progress::Progress;
use super::service::{Attachment, Service};
use crate::address::Nanos;
use crate::config::keys::AGE_SEED;
use crate::error::{DeviceError, refuse};
use crate::frontend::Interface;
use crate::frontend::live::SharedDrive;
use crate::frontend::live::ports::Ports;
use crate::guest::{
    BootFailure, Ending, Filesystem, Guest, Job, QUEUE_SIZE, VirtualClock, Watcher,
};
use crate::stats::files::owner;
use crate::stats::{Run, SETUP};
use crate::views::terminal::note;
use crate::workload::{Directive, LONGEST_TRANSFER};

#[derive(clap::Args, Default)]
#[command(next_help_heading = "Guest")]
pub(crate) struct RebootOptions {
    /// Afterwards, or after a reboot or a power cut, boot again on the same disk and run this shell command
    #[arg(long, value_name = "SCRIPT")]
    then: Vec<OsString>,
    /// Cut the power this long after the command has started, in the guest's time
    #[arg(long, value_name = "DURATION", value_parser = super::guest_options::parse_timeout)]
    cut_power_after: Option<Duration>,
    /// Count this much of the command's time, like 10min, as set-up and not as its work
    #[arg(long, value_name = "TIME", value_parser = super::guest_options::parse_timeout, conflicts_with = "runs_per_day")]
    warmup: Option<Duration>,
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

        let (is_powered, now) = (drive.ssd.device.is_powered(), drive.now());
        drop(drive);
        if let Some((start, progress)) = &mut self.progress {
            progress.update(Duration::from_nanos(now - *start));
        }
        is_powered
    }

    fn connect(&mut self, ports: Ports) {
        let mut drive = self.drive.lock();
        drive.follow_guest();
        drive.ports = Some(ports);
    }

    fn hear(&mut self, word: &str, rest: &str) -> Result<String> {
        let mut drive = self.drive.lock();
        match word {
            "log" => drive.open_file_log(rest.parse()?),
            "unhelped" => {
                log::warn!("the guest's kernel cannot load the helper, so no write's file is known")
            }
            "blank" => return Ok(self.job.layout.answer_if_blank(rest, &drive.ssd.device)),
            "cut-off" => drive.run.get_or_insert_default().cut_off = true,
            "made" => {
                drive.run.get_or_insert_default().mkfs = self
                    .job
                    .mkfs()
                    .map(|words| quoted(words.iter().map(String::as_str)))
            }
            "mounted" => {
                drive.run.get_or_insert_default().mount_options = Some(rest.into());
                match drive.direct(Directive::Formatted) {
                    Err(DeviceError::PowerCut) => {}
                    outcome => outcome?,
                }
            }
            "started" => {
                self.warm_up
                    .inspect(|time| drive.warm_up_for(time.as_nanos() as Nanos));
                drive.mark(self.phase).ok();
                // A drive that expects a cut keeps its buffer at marks. The cut itself comes by the clock.
                if self.cut_after.is_some() && !drive.ssd.device.faults().is_cut_due() {
                    drive.direct(Directive::CutPower(u64::MAX)).ok();
                }
                if let Some(after) = self.cut_after {
                    drive.cut_power_in(after.as_nanos() as Nanos);
                }

                let job = self.job;
                let may_be_long = job.clock.is_some() || job.duration.is_some();
                self.progress = (may_be_long && !job.command.is_empty())
                    .then(|| (drive.now(), Progress::start(job.duration)));
            }
            "mark" => return Ok(drive.mark(rest).err().unwrap_or("ok".into())),
            _ => {}
        }
        Ok("ok".into())
    }
}

impl Service<'_> {
    pub fn attach(&mut self, guest: &Guest) -> Result<()> {
        let (socket, hint_socket) = (&guest.disk_socket(), &guest.hint_socket());
        self.listen(&Attachment {
            interface: guest.interface(),
            socket,
            hint_socket,
            group: None,
            queue_size: QUEUE_SIZE,
            adopts: false,
        })
    }

    /// Readies the drive for its first boot.
    pub fn begin(&self, guest: &Guest, job: &Job, options: &GuestOptions) -> Result<()> {
        let mut drive = self.drive.lock();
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
            trimmed: job.trim,
            swap_discard: job.swap_discard.name().map(String::from),
            clock: Some(options.clock.clock),
            guest_mips: job.clock.map(|clock| clock.speed.mips),
            is_nvme: guest.interface() == Interface::Nvme,
            kvm: guest.uses_kvm(),
            runs_per_day: options.clock.runs_per_day,
            ..Run::default()
        });

        if job.clock.is_some() {
            drive.follow_guest();
        }

        // Each boot is a new machine, which believes nothing about the write cache yet.
        drive.set_write_through(false)?;
        drive.direct(Directive::Mark(SETUP.into()))?;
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
            seed: boot << 32 | u64::from(drive.ssd.device.settings().get(AGE_SEED)),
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
                command: vec!["sh".into(), "-c".into(), script.clone()],
                clock: self.clock_of_boot(job, boot),
                duration: None,
                ..job.clone()
            };
            ending = guest.run(job, &mut Boot::new(drive, job, "then", None))?;
        }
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
