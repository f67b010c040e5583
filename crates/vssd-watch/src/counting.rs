//! Without tracing: makes requests up from the kernel's counters.
//!
//! /proc/diskstats gives their number and their bytes, and each control group's `io.stat` its share. Where they went is
//! not known, so they are scattered.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use procfs::DiskStat;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustc_hash::FxHashMap;

use crate::machine::mounts::Mount;
use crate::machine::{Disk, attribute, containers};
use crate::writers::Writers;
use vssd_model::address::{Nanos, SECTOR_SIZE};
use vssd_model::device::Op;
use vssd_model::stats::owners::{Owner, Writer};
use vssd_trace::workload::{Directive, Event, Request};

const BETWEEN_READINGS: Duration = Duration::from_secs(2);
const PAGE: u64 = 4096;
/// The requests are scattered over so much of the disk, and none is longer than the second.
const SPAN: u64 = 1 << 30;
const LONGEST: u64 = 1 << 20;

struct Reading {
    time: Instant,
    disk: DiskStat,
    /// The bytes that each control group has written, with those below it.
    groups: FxHashMap<PathBuf, u64>,
}

pub(crate) struct Counter {
    disk: Disk,
    /// Where the control groups of version 2 are mounted.
    top_group: Option<PathBuf>,
    start: Instant,
    last: Reading,
    is_stopped: bool,
    writers: Writers,
    random: Xoshiro256PlusPlus,
}

fn read(disk: &Disk, top_group: Option<&Path>) -> Option<Reading> {
    let of_group = |folder: &Path| {
        let text = attribute(folder.join("io.stat"))?;
        let line = text
            .lines()
            .find_map(|line| line.strip_prefix(&format!("{} ", disk.device)));
        let bytes = line.and_then(|line| {
            line.split(' ')
                .find_map(|word| word.strip_prefix("wbytes="))
        });
        let group = Path::new("/").join(folder.strip_prefix(top_group?).ok()?);
        Some((
            group,
            bytes.and_then(|bytes| bytes.parse().ok()).unwrap_or(0),
        ))
    };
    let walk = |top: &Path| walkdir::WalkDir::new(top).min_depth(1).into_iter();
    let folders = top_group
        .into_iter()
        .flat_map(walk)
        .flatten()
        .filter(|it| it.file_type().is_dir());
    Some(Reading {
        groups: folders
            .filter_map(|folder| of_group(folder.path()))
            .collect(),
        disk: disk.counters()?,
        time: Instant::now(),
    })
}

impl Counter {
    pub fn new(disk: &Disk) -> Result<Self> {
        let top_group = Mount::all()
            .into_iter()
            .find(|it| it.type_name == "cgroup2")
            .map(|it| it.place);
        Ok(Self {
            last: read(disk, top_group.as_deref())
                .context("/proc/diskstats does not count it either")?,
            disk: disk.clone(),
            top_group,
            start: Instant::now(),
            is_stopped: false,
            writers: Writers::default(),
            random: Xoshiro256PlusPlus::seed_from_u64(1),
        })
    }

    pub fn begin(&mut self) {
        self.renew();
        self.start = self.last.time;
    }

    pub fn stop(&mut self) {
        self.is_stopped = true;
    }

    /// Returns the reading before.
    fn renew(&mut self) -> Option<Reading> {
        let reading = read(&self.disk, self.top_group.as_deref())?;
        Some(std::mem::replace(&mut self.last, reading))
    }

    /// Shares out the bytes that were written since that reading. What no group has, such as the journal, is the top one's.
    fn shares(
        &mut self,
        before: &Reading,
        bytes: u64,
        tell: &mut dyn FnMut(Directive),
    ) -> Vec<(Owner, u64)> {
        let top = Path::new(if self.last.groups.is_empty() { "" } else { "/" });
        let mut own = std::collections::BTreeMap::from([(top, bytes as i64)]);
        for (group, total) in &self.last.groups {
            let more = total.saturating_sub(*before.groups.get(group).unwrap_or(&0)) as i64;
            *own.entry(group).or_default() += more;
            *own.entry(group.parent().unwrap_or(top)).or_default() -= more;
        }
        let share = |(group, bytes): (&Path, i64)| {
            let writer = (self.writers).id(
                Writer::NO_PROGRAM,
                &containers::name_of(&group.to_string_lossy()),
            );
            (
                self.writers.sender(writer, bytes as u64, &mut *tell),
                bytes as u64,
            )
        };
        own.into_iter()
            .filter(|&(_, bytes)| bytes > 0)
            .map(share)
            .collect()
    }

    /// So many requests of so many bytes in all, each with its offset and length.
    fn scatter(&mut self, requests: u64, bytes: u64) -> impl ExactSizeIterator<Item = (u64, u64)> {
        let pages = bytes.div_ceil(PAGE);
        let requests = requests.clamp(bytes.div_ceil(LONGEST), pages) as u32;
        let end_of = move |request: u32| {
            (pages * u64::from(request) / u64::from(requests) * PAGE).min(bytes)
        };
        let span = SPAN.min(self.disk.size);
        (0..requests).map(move |request| {
            let length = end_of(request + 1) - end_of(request);
            (
                self.random
                    .random_range(0..=span.saturating_sub(length) / PAGE)
                    * PAGE,
                length,
            )
        })
    }

    pub fn take(&mut self, sink: &mut dyn FnMut(Event)) {
        let is_due = self.is_stopped || self.last.time.elapsed() >= BETWEEN_READINGS;
        let Some(before) = is_due.then(|| self.renew()).flatten() else {
            return;
        };
        let more = |counter: fn(&DiskStat) -> u64| {
            counter(&self.last.disk).saturating_sub(counter(&before.disk))
        };
        let (reads, bytes_read) = (
            more(|it| it.reads),
            more(|it| it.sectors_read) * SECTOR_SIZE,
        );
        let (writes, bytes) = (
            more(|it| it.writes),
            more(|it| it.sectors_written) * SECTOR_SIZE,
        );
        let flushes = more(|it| it.flushes.unwrap_or(0));
        let [from, to] =
            [before.time, self.last.time].map(|time| (time - self.start).as_nanos() as Nanos);

        let mut shares = self.shares(&before, bytes, &mut |directive| {
            sink(Event::Directive(from, directive))
        });
        for (offset, length) in self.scatter(reads, bytes_read) {
            sink(Event::Request(Request::new(from, Op::Read, offset, length)));
        }
        let all = self.scatter(writes, bytes);
        let count = all.len() as u64;
        for ((offset, length), number) in all.zip(0..) {
            let (time, mut labelled) = (from + (to - from) / count * number, 0);
            while labelled < length
                && let Some((owner, left)) = shares.last_mut()
            {
                let (owner, part) = (*owner, left.next_multiple_of(PAGE).min(length - labelled));
                sink(Event::Directive(
                    time,
                    Directive::Owns {
                        owner,
                        offset: offset + labelled,
                        length: part,
                    },
                ));
                (*left, labelled) = (left.saturating_sub(part), labelled + part);
                shares.pop_if(|(_, left)| *left == 0);
            }
            sink(Event::Request(Request::new(
                time,
                Op::Write,
                offset,
                length,
            )));
            for _ in flushes * number / count..flushes * (number + 1) / count {
                sink(Event::Request(Request::new(time, Op::Flush, 0, 0)));
            }
        }
    }

    pub fn written(&self) -> Vec<(&str, u64)> {
        self.writers.sent().collect()
    }
}
