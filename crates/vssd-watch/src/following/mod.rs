//! Follows each write from its file to the disk, by the kernel's tracepoints.
//!
//! ext4 and xfs say which file a thread is writing out, and so whose the bytes are that it sends next. f2fs and btrfs say
//! where a file's data will go. Either way the bytes get a *label*, which follows them down through the devices.

mod descent;
mod labels;
mod tasks;
mod tracker;

use std::fs::File;
use std::os::fd::AsFd;
use std::time::Duration;

use anyhow::Result;
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::machine::mounts::{self, Filesystem, Kind};
use crate::machine::{Disk, Stack, swap};
use crate::tracing::{Instance, Rings, Tracepoints, now};
use tracker::{Out, Tracker};
use vssd_model::address::Nanos;
use vssd_trace::workload::Event;

/// A buffer that fills up ends the pause sooner.
const PAUSE: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 200_000_000,
};
/// Kernels before 6.1 end it at every event.
const LEAST_PAUSE: Duration = Duration::from_millis(2);
const BETWEEN_CHORES: Nanos = 2_000_000_000;

pub(crate) struct Follower {
    /// These keep the instance in use, so they are dropped before it.
    rings: Rings,
    instance: Instance,
    tracepoints: Tracepoints,
    tracker: Tracker,
    /// The tables of mounts and of swap, which say when they change.
    tables: Vec<File>,
    /// On any disk.
    mounted: Vec<Filesystem>,
    start: Nanos,
    /// When the last round began, and when the chores were last done.
    last_round: Nanos,
    last_chores: Nanos,
    lost_events: u64,
    pub gaps: Vec<String>,
}

impl Follower {
    pub fn new(disk: &Disk) -> Result<Self> {
        let instance = Instance::create()?;
        let mut follower = Self {
            rings: Rings::open(&instance)?,
            instance,
            tracepoints: Tracepoints::default(),
            tracker: Tracker::new(disk.device),
            tables: [mounts::TABLE, swap::TABLE]
                .into_iter()
                .flat_map(File::open)
                .collect(),
            mounted: Vec::new(),
            start: 0,
            last_round: 0,
            last_chores: 0,
            lost_events: 0,
            gaps: Vec::new(),
        };
        if !follower.tracker.tasks.can_read_proc {
            follower.gaps.push("vssd runs in a PID namespace, so it cannot tell containers, or programs that started before it".into());
        }
        follower.survey()?;
        Ok(follower)
    }

    pub fn begin(&mut self) -> Result<()> {
        self.tracker.tasks.survey();
        (self.start, self.last_round) = (now(), now());
        Ok(self.instance.set("tracing_on", "1")?)
    }

    /// Takes in the devices, filesystems and swap as they are now.
    fn survey(&mut self) -> Result<()> {
        let stack = Stack::on(self.tracker.disk);
        let mut filesystems = Filesystem::all(&self.mounted);
        let earlier = std::mem::replace(&mut self.mounted, filesystems.clone());
        filesystems.retain(|filesystem| filesystem.lies_on(&stack));
        let kinds = Vec::from_iter(filesystems.iter().map(|it| it.kind));
        let lost =
            (self.tracepoints).enable(&self.instance, &stack, self.tracker.is_bio_based, &kinds)?;
        for filesystem in filesystems.iter().filter(|it| it.kind != Kind::Other) {
            let place = filesystem.mounts[0].place.display();
            let is_new = !earlier.iter().any(|it| it.has_any(&filesystem.mounts));
            let gap = match self.tracker.files.listen_to(filesystem, is_new) {
                _ if lost.contains(&filesystem.kind) => format!(
                    "this kernel lacks the tracepoints for {place}, so its writes count as data of no known file"
                ),
                Err(cause) => format!(
                    "short-lived files in {place} get no names, which takes fanotify and Linux 5.17 ({cause})"
                ),
                Ok(()) => continue,
            };
            self.gaps.extend((!self.gaps.contains(&gap)).then_some(gap));
        }
        self.tracker.take_in(stack, filesystems, swap::areas());
        Ok(())
    }

    pub fn wait(&mut self) -> Result<()> {
        std::thread::sleep(LEAST_PAUSE);
        let tables = self.tables.iter().map(|it| (it.as_fd(), PollFlags::PRI));
        let all = tables.chain(self.rings.files().map(|it| (it, PollFlags::IN)));
        let mut all =
            Vec::from_iter(all.map(|(file, wanted)| PollFd::from_borrowed_fd(file, wanted)));
        // A signal ends it too.
        poll(&mut all, Some(&PAUSE)).ok();
        let has_changed = all[..self.tables.len()]
            .iter()
            .any(|it| !it.revents().is_empty());
        if has_changed { self.survey() } else { Ok(()) }
    }

    /// One round: all that has happened up to now.
    pub fn take(&mut self, sink: &mut dyn FnMut(Event)) {
        // In this order, each notice is about a file that the tracepoints have shown already.
        let (began, notices) = (now(), self.tracker.files.notices());
        let (until, mut out) = (
            now(),
            Out {
                start: self.start,
                now: self.last_round,
                sink,
            },
        );
        self.rings.visit(until, |time, record| {
            if let Some(seen) = self.tracepoints.decode(time, record) {
                self.tracker.see(seen, &mut out);
            }
        });
        self.tracker.files.learn(notices, self.last_round);
        out.now = until;
        self.tracker.end_round(self.last_round, &mut out);
        self.last_round = began;

        if until - self.last_chores > BETWEEN_CHORES {
            self.last_chores = until;
            self.tracker.forget_old(until);
            if self.lost_events() > self.lost_events {
                self.lost_events = self.lost_events();
                self.tracker.tasks.survey();
            }
        }
    }

    pub fn stop(&mut self) -> Result<()> {
        Ok(self.instance.set("tracing_on", "0")?)
    }

    /// What a recording needs at its end. The watch can go on.
    pub fn settle(&mut self, sink: &mut dyn FnMut(Event)) {
        let mut out = Out {
            start: self.start,
            now: now(),
            sink,
        };
        self.tracker.tell_of_writers(&mut out);
        self.tracker.files.names().for_each(|name| out.tell(name));
    }

    pub fn lost_events(&self) -> u64 {
        self.instance.lost_events()
    }

    pub fn written(&self) -> Vec<(&str, u64)> {
        (self
            .tracker
            .files
            .written()
            .chain(self.tracker.writers.sent()))
        .collect()
    }
}
