//! Crash testing: the disks that a power cut may leave under the rules of a block device, whatever its policies do.
//!
//! Like CrashMonkey (Mohan et al., OSDI 2018) and ALICE (Pillai et al., OSDI 2014), it records one run and builds many
//! disks from it.

mod checks;
mod choosing;
mod history;
mod recording;
pub(crate) mod report;
mod saving;
mod search;

pub(crate) use choosing::{Tearing, choose_cuts};
pub(crate) use history::{Cut, History, Promise};
pub(crate) use search::{Failure, Search};

pub(crate) use saving::place_to_save;

use std::ffi::OsString;

use anyhow::Result;

use crate::guest::{Filesystem, GuestOptions, Job};
use crate::run::service::Plan;
use crate::run::session::exit_code;
use vssd_model::error::refuse;
use vssd_model::ftl::zoned::layout::ZONE_BLOCK;
use vssd_views::terminal::note;

pub(crate) struct CrashTest<'a> {
    /// The workload.
    pub command: &'a [OsString],
    /// A shell command that fails if the disk is not as it should be.
    pub check: &'a str,
    pub points: usize,
    pub seed: u64,
    pub tear_at: u64,
    pub guest: &'a GuestOptions,
    /// The flags that give another run the world of the check.
    pub flags: &'a [String],
}

pub(crate) enum Outcome {
    /// The workload or a guest has failed, and has said why. This is its exit code.
    Unfinished(u8),
    Passed(String),
    Failed {
        report: String,
        history: Box<History>,
        cut: Cut,
    },
}

impl CrashTest<'_> {
    pub fn run(&self, plan: &mut Plan<'_>) -> Result<Outcome> {
        plan.check_clock(self.guest)?;
        if self.guest.fs == Some(Filesystem::F2fs) {
            plan.make_room_for_f2fs()?;
        }
        let settings = plan.settings()?;
        let mut job = Job::new(self.guest, self.command, &settings)?;
        plan.check_formatting(&job)?;
        if job.command.is_empty() {
            refuse!("--root has no command of its own; give the workload after --");
        }
        if !job.syncs_at_marks {
            refuse!(
                "a crash test cuts the power itself; leave faults.cut_at and faults.cut_within out"
            );
        }
        (job.syncs_at_marks, job.options.wants_files) = (false, true);
        let guest = plan.guest(&job.options, &settings)?;
        let (history, code) = recording::record(plan, &guest, &job)?;
        if code != 0 {
            note(format_args!(
                "error: the workload ended with {code}, so no cut was checked"
            ));
            return Ok(Outcome::Unfinished(code));
        }

        let tear_at = self.tear_at.max(if job.is_zoned { ZONE_BLOCK } else { 0 });
        let tearing = Tearing::new(tear_at, job.layout.filesystem.is_some());
        let cuts = choose_cuts(&history, self.points, self.seed, tearing);
        note(format_args!("checking {} cuts", cuts.len()));
        let check = Job {
            checks_cuts: true,
            // A check sees only the contents.
            clock: None,
            ..job.then(self.check.as_ref())
        };
        let (search, mishap) = checks::check_cuts(plan, &guest, &check, &history, cuts)?;

        // A failure is told even if its shrinking was cut short.
        Ok(
            match (&search.finding, mishap.map(|ending| exit_code(&ending))) {
                (None, Some(code)) => Outcome::Unfinished(code),
                (None, None) => Outcome::Passed(report::passed(&history, &search.cuts, tearing)),
                (Some(finding), _) => {
                    let report = report::failed(&history, &search, finding);
                    Outcome::Failed {
                        report,
                        history: Box::new(history),
                        cut: finding.cut.clone(),
                    }
                }
            },
        )
    }
}

#[cfg(test)]
mod tests;
