//! One drive under one guest: the boots, and what the guest's reports mean for the drive.

use std::ffi::OsString;
use std::time::Duration;

use anyhow::Result;

use super::guest_options::quoted;
use super::service::{Attachment, Service};
use crate::error::DeviceError;
use crate::frontend::live::SharedDrive;
use crate::guest::{BootFailure, Ending, Filesystem, Guest, Job, QUEUE_SIZE, Watcher};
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
    /// Cut the power this long after the command has started
    #[arg(long, value_name = "DURATION", value_parser = super::guest_options::parse_timeout)]
    cut_power_after: Option<Duration>,
}

pub(crate) struct Boot<'a> {
    pub drive: &'a SharedDrive,
    pub job: &'a Job,
    pub phase: &'a str,
    pub cut_after: Option<Duration>,
}

impl Watcher for Boot<'_> {
    fn has_power(&mut self, running: Option<Duration>) -> bool {
        let mut drive = self.drive.lock();
        drive.read_file_log();
        if running
            .zip(self.cut_after)
            .is_some_and(|(running, after)| running >= after)
        {
            drive.direct(Directive::CutPower(0)).ok();
        }
        drive.ssd.device.is_powered()
    }

    fn hear(&mut self, word: &str, rest: &str) -> Result<String> {
        let mut drive = self.drive.lock();
        match word {
            "log" => drive.open_file_log(rest.parse()?),
            "unhelped" => {
                log::warn!("the guest's kernel cannot load the helper, so no write's file is known")
            }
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
                drive.mark(self.phase).ok();
                // A drive that expects a cut keeps its buffer at marks. The cut itself comes by the clock.
                if self.cut_after.is_some() && !drive.ssd.device.faults().is_cut_due() {
                    drive.direct(Directive::CutPower(u64::MAX)).ok();
                }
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
            socket,
            hint_socket,
            group: None,
            queue_size: QUEUE_SIZE,
        })
    }

    /// Readies the drive for its first boot.
    pub fn begin(&self, guest: &Guest, job: &Job) -> Result<()> {
        let mut drive = self.drive.lock();
        let command: Vec<String> = job
            .command
            .iter()
            .map(|word| word.to_string_lossy().into())
            .collect();
        drive.run = Some(Run {
            command: if command.is_empty() {
                "a shell".into()
            } else {
                quoted(command.iter().map(String::as_str))
            },
            filesystem: job
                .layout
                .filesystem
                .map(Filesystem::name)
                .map(String::from),
            trimmed: job.trim,
            ..Run::default()
        });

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

    /// The command, and the boots that follow it.
    pub fn run(&self, guest: &Guest, job: &Job, reboots: &RebootOptions) -> Result<Ending> {
        let (drive, cut_after) = (&self.drive, reboots.cut_power_after);
        let job = &Job {
            syncs_at_marks: job.syncs_at_marks && cut_after.is_none(),
            ..job.clone()
        };
        let mut ending = guest.run(
            job,
            &mut Boot {
                drive,
                job,
                phase: "command",
                cut_after,
            },
        )?;

        for script in &reboots.then {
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
                ..job.clone()
            };
            ending = guest.run(
                job,
                &mut Boot {
                    drive,
                    job,
                    phase: "then",
                    cut_after: None,
                },
            )?;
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
