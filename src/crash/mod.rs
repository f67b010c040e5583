//! Crash testing: the disks that a power cut may leave under the rules of a block device, whatever its policies do.
//!
//! Like CrashMonkey (Mohan et al., OSDI 2018), it records what a real filesystem sends to its drive, and builds many
//! disks from that. Like ALICE (Pillai et al., OSDI 2014), it follows the workload's calls, and names the one at fault.
//!
//! `recording` makes the `runs`, `choosing` picks the cuts in them, `checks` has guests check the `disks`, and the
//! `inquiry` finds the `causes`.

mod causes;
mod chains;
mod checks;
mod choosing;
mod coverage;
mod crew;
mod debts;
mod diagnosis;
mod disks;
mod exploring;
mod faults;
mod history;
mod inquiry;
mod loss_causes;
mod losses;
mod lost_writes;
mod pointless;
mod recording;
mod replacements;
mod report;
mod runs;
mod saving;
mod shrinking;
mod spreading;
mod steps;

pub(crate) use choosing::Points;
pub(crate) use crew::Unfinished;
pub(crate) use faults::Fault;
pub(crate) use saving::check_place_to_save;

use std::ffi::OsString;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use crate::guest::{CrashRole, Filesystem, GuestOptions, Job};
use crate::run::service::{Plan, ServiceOptions};
use checks::Checks;
use coverage::{Coverage, Files};
use crew::{Crew, Workshop};
use exploring::Exploration;
use losses::Tearing;
use recording::Terms;
use report::Report;
use vssd_model::config::keys::RATED;
use vssd_model::error::refuse;
use vssd_model::ftl::zoned::layout::ZONE_BLOCK;
use vssd_model::util::host_memory;
use vssd_views::terminal::note;

/// A run with a fault counts as stuck after this many times the first run's time.
const PATIENCE: u32 = 10;

/// Each field but the last two is the flag of that name.
pub(crate) struct CrashTest<'a> {
    pub command: &'a [OsString],
    pub check: Option<&'a str>,
    pub fault: Fault,
    pub points: Points,
    pub seed: u64,
    pub tear_at: u64,
    pub jobs: Option<usize>,
    pub save: Option<&'a Path>,
    pub guest: &'a GuestOptions,
    /// The flags that give another run the world of the check.
    pub flags: &'a [String],
}

impl CrashTest<'_> {
    fn first_job(&self, plan: &mut Plan<'_>) -> Result<Job> {
        plan.check_clock(self.guest)?;
        if self.guest.fs == Some(Filesystem::F2fs) {
            plan.make_room_for_f2fs()?;
        }
        let mut job = Job::new(self.guest, self.command, &plan.settings()?)?;
        plan.check_formatting(&job)?;
        if job.command.is_empty() {
            refuse!("--root has no command of its own; give the workload after --");
        }
        if !job.syncs_at_marks {
            refuse!(
                "a crash test cuts the power itself; leave faults.cut_at and faults.cut_within out"
            );
        }
        match (self.fault, job.layout.filesystem) {
            (Fault::NoSpace, None) => {
                refuse!("--fault no-space needs a filesystem; add --fs ext4, say")
            }
            (Fault::NoSpace, Some(Filesystem::Vfat)) => {
                refuse!(
                    "--fault no-space fills the filesystem with a file without a name, which vfat cannot have; choose another --fs"
                )
            }
            (Fault::NoSpace, _) if job.is_zoned => {
                refuse!(
                    "--fault no-space needs fallocate, which filesystems on zones lack; leave --zoned out"
                )
            }
            _ => {}
        }
        // Without the helper there would be no commits, no calls and no torn data, and a pass would mean far less.
        job.options.by_file = job.layout.filesystem.is_some();
        (job.syncs_at_marks, job.repeats_input, job.crash_role) =
            (false, true, Some(CrashRole::FirstRun));
        Ok(job)
    }

    /// How many guests work side by side. As many again may wait meanwhile.
    fn guests(&self) -> usize {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let room =
            host_memory::available().map_or(u64::MAX, |(bytes, _)| bytes / (2 * self.guest.memory));
        // Such an argument may name a file or a port, which two guests cannot share.
        let most = if self.guest.qemu_arg.is_empty() {
            cores
        } else {
            1
        };
        self.jobs
            .unwrap_or(most.min(room as usize))
            .min(self.points.most())
            .max(1)
    }

    fn check_job(&self, first: &Job) -> Job {
        let mut job = first.then(self.check.unwrap_or_default().as_ref());
        // A check sees only the contents.
        (job.crash_role, job.clock) = (Some(CrashRole::Checks), None);
        if self.check.is_none() {
            let options = &mut job.options;
            (job.user, options.opened_root, options.on_disk) = (None, None, Vec::new());
        }
        job
    }

    pub fn run(&self, plan: &mut Plan<'_>) -> Result<Report> {
        let job = self.first_job(plan)?;
        let own = job.layout.filesystem.filter(|_| self.check.is_none());
        own.map(Filesystem::require_fsck).transpose()?;
        let guest = plan.guest(&job.options, &plan.settings()?)?;
        let terms = Terms {
            seed: self.seed,
            wants_checksums: own.is_some(),
            patience: Duration::MAX,
        };
        let (first, time) = recording::first_run(plan, &guest, &job, terms)?;
        pointless::refuse_if_pointless(&first, job.layout.filesystem.is_some(), own.is_some())?;
        let terms = Terms {
            patience: time * PATIENCE,
            ..terms
        };

        // Each of the many drives would work a rating out anew.
        let unrated = plan.config.clone().set(RATED.text(), "");
        let workshop = Arc::new(Workshop {
            config: match job.is_zoned {
                // Filling moves write pointers.
                true => unrated,
                false => unrated.with_words("age=false prefill=false fill=100"),
            },
            image: plan.image.map(Path::to_owned),
            // Guests need the cores more than a server that spins.
            options: ServiceOptions {
                control: None,
                poll: 0,
                ..plan.options.clone()
            },
            first: first.disks.clone(),
        });
        let rerun_job = Job {
            crash_role: Some(CrashRole::Reruns),
            ..job.clone()
        };
        let reruns = |most: usize| {
            Crew::start(
                self.guests().min(most),
                (&guest, &rerun_job, &workshop),
                recording::rerun,
            )
        };
        let ways = Exploration::eager_ways(&first, self.points).map(|way| (way, terms));
        let command = &first.journal().command;
        let is_short =
            job.clock.is_none() && Duration::from_nanos(command.end - command.start) < time / 4;
        let eager = match (self.fault, job.layout.filesystem) {
            // A short run is over before another guest would have booted.
            (Fault::Cut, Some(_)) => {
                reruns(if is_short { 1 } else { ways.len() })?.carry_out(ways, |_| true)?
            }
            _ => Vec::new(),
        };

        let mut exploration = Exploration {
            points: self.points,
            terms,
            checks: Checks::start(
                self.guests(),
                (&guest, &self.check_job(&job), &workshop),
                own,
            )?,
            inquiry: Default::default(),
            coverage: Coverage {
                runs: 1,
                acknowledged_lines: first.journal().lines.len(),
                own_check: own.map(|filesystem| Files::of(&first, filesystem)),
                ..Coverage::default()
            },
            first: first.into(),
        };
        if exploration.passes_without_a_cut()? {
            let tear_at = self.tear_at.max(if job.is_zoned { ZONE_BLOCK } else { 0 });
            match self.fault {
                Fault::Cut => exploration.cut_the_power(
                    eager,
                    Tearing::new(tear_at, job.layout.filesystem.is_some()),
                    plan.image.is_none(),
                )?,
                fault => exploration.inject(fault, &reruns(usize::MAX)?)?,
            }
            exploration.count_a_failed_control()?;
        }
        Ok(self.conclude(exploration, &workshop))
    }

    fn conclude(
        &self,
        Exploration {
            checks,
            inquiry,
            coverage,
            ..
        }: Exploration,
        workshop: &Workshop,
    ) -> Report {
        let coverage = Coverage {
            checks: checks.made,
            ..coverage
        };
        drop(checks);
        let findings = inquiry
            .findings
            .into_iter()
            .enumerate()
            .map(|(index, finding)| {
                // A failure is told even if its drive cannot be kept.
                let saved = self.save(workshop, &finding.trial, index == 0);
                (
                    finding,
                    saved
                        .inspect_err(|error| note(format_args!("error: {error:#}")))
                        .ok(),
                )
            });
        Report {
            fault: self.fault,
            seed: self.seed,
            coverage,
            failed_cuts: inquiry.failed_cuts,
            findings: findings.collect(),
        }
    }
}

#[cfg(test)]
mod replacement_tests;
#[cfg(test)]
mod tests;
