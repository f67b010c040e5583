//! One run of the workload with all that is known of it, and one cut in such a run.

use std::hash::BuildHasher;
use std::path::PathBuf;
use std::sync::Arc;

use rustc_hash::FxBuildHasher;

use super::chains::{Chains, Duties, Duty};
use super::debts::Debts;
use super::disks::Disks;
use super::history::{Cut, History};
use super::replacements::chains_of;
use super::steps::{Act, Step, steps_of};
use vssd_model::address::Nanos;
use vssd_serve::live::calls::{CallKind, FileKey};
use vssd_serve::live::journal::Journal;

/// When the filesystem puts on the disk what the workload has not synced.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Schedule {
    /// When its own timers say so.
    #[default]
    Lazy,
    /// It commits after each call, and leaves the files' data in memory.
    Commits,
    /// It writes all back and commits after each call.
    Writeback,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mishap {
    /// After so many writes and flushes of the command.
    FailedRequest { after: usize },
    /// After so many calls that change the filesystem.
    Full { after: usize },
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Way {
    pub schedule: Schedule,
    pub mishap: Option<Mishap>,
    /// A long workload commits after only one in so many of its writes, and of its other calls.
    pub every: (usize, usize),
}

pub(super) fn has_met_a_fault(journal: &Journal) -> bool {
    journal.failed.is_some()
        || journal
            .calls
            .iter()
            .any(|call| call.kind == CallKind::Filled)
}

pub(super) struct Run {
    pub way: Way,
    pub disks: Arc<Disks>,
    /// None if the power was cut because it did not end.
    pub code: Option<u8>,
    pub steps: Vec<Step>,
    pub debts: Debts,
    pub chains: Chains,
    pub duties: Duties,
}

impl Run {
    pub fn new(way: Way, disks: Disks, code: Option<u8>) -> Self {
        let steps = steps_of(&disks.history.journal.calls);
        let chains = chains_of(&steps);
        Self {
            way,
            disks: disks.into(),
            code,
            debts: Debts::of(&steps),
            duties: chains.duties(&steps),
            chains,
            steps,
        }
    }

    pub fn history(&self) -> &History {
        &self.disks.history
    }

    pub fn journal(&self) -> &Journal {
        &self.disks.history.journal
    }

    /// The name that the file was last given or written under.
    pub fn path_at(&self, file: FileKey, time: Nanos) -> PathBuf {
        let own = || {
            self.steps_by(time)
                .iter()
                .rev()
                .filter(|step| step.call.file == file)
        };
        let naming =
            own().find(|it| matches!(it.act, Act::Created | Act::Linked | Act::Renamed { .. }));
        let step = naming.or_else(|| own().find(|it| !it.call.path.as_os_str().is_empty()));
        step.map(|step| step.call.path.clone()).unwrap_or_default()
    }

    pub fn steps_by(&self, time: Nanos) -> &[Step] {
        &self.steps[..self.steps.partition_point(|step| step.call.time <= time)]
    }
}

#[derive(Clone)]
pub(super) struct Trial {
    pub run: Arc<Run>,
    pub cut: Cut,
}

/// Two trials with the same one need only one check: the disk, and a hash of what is asked of it.
pub(super) type Identity = (u64, u64);

impl Trial {
    pub fn with(&self, cut: Cut) -> Self {
        Self {
            run: self.run.clone(),
            cut,
        }
    }

    pub fn acknowledged(&self) -> &[u8] {
        self.run.journal().output_by(self.cut.time)
    }

    pub fn phase(&self) -> &str {
        self.run.journal().phase_at(self.cut.time)
    }

    pub fn duties(&self) -> Vec<&Duty> {
        let all = self.run.duties.all.iter();
        all.filter(|duty| duty.lasts.contains(&self.cut.time))
            .collect()
    }

    pub fn identity(&self, is_own_check: bool) -> Identity {
        let asked = match is_own_check {
            true => {
                FxBuildHasher.hash_one(Vec::from_iter(self.duties().iter().map(|it| &it.expected)))
            }
            false => FxBuildHasher.hash_one((self.acknowledged(), self.phase())),
        };
        (self.run.disks.fingerprint(&self.cut), asked)
    }
}
