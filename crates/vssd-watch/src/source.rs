//! Where a watch's events come from: the tracepoints, or else the kernel's counters.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use crate::counting::Counter;
use crate::following::Follower;
use crate::machine::Disk;
use vssd_model::address::{Nanos, SECTOR_SIZE};
use vssd_model::device::Op;
use vssd_model::stats::Watch;
use vssd_trace::workload::Event;

/// Signals and the end of a command are noticed this soon.
const PAUSE_BETWEEN_COUNTS: Duration = Duration::from_millis(200);

enum Means {
    Tracing(Box<Follower>),
    /// With the reason.
    Counting(Box<Counter>, String),
}

/// The events that have been passed on.
#[derive(Default)]
struct Tally {
    last_time: Nanos,
    bytes_written: u64,
    bytes_zeroed: u64,
}

impl Tally {
    /// No event goes before an earlier one.
    fn pass_on(&mut self, mut event: Event, sink: &mut dyn FnMut(&Event)) {
        // Finer times would only be noise, which a recording cannot compress.
        self.last_time = self.last_time.max(event.time() / 1000 * 1000);
        *event.time_mut() = self.last_time;
        match &event {
            Event::Request(request) if request.op == Op::Write => {
                self.bytes_written += request.length
            }
            Event::Request(request) if request.op == Op::WriteZeroes => {
                self.bytes_zeroed += request.length
            }
            _ => {}
        }
        sink(&event);
    }
}

/// The time, and the disk's count of written sectors.
type Moment = (Instant, Option<u64>);

pub struct Source {
    disk: Disk,
    means: Means,
    tally: Tally,
    start: Moment,
    end: Option<Moment>,
}

fn moment(disk: &Disk) -> Moment {
    (Instant::now(), disk.counters().map(|it| it.sectors_written))
}

impl Source {
    /// It watches from now on. What the filesystems have held back until now is written out first, and not counted.
    pub fn start(disk: &Disk) -> Result<Self> {
        let mut means = match Follower::new(disk) {
            Ok(follower) => Means::Tracing(follower.into()),
            Err(cause) => {
                let cause = format!("this kernel cannot trace the disk ({cause:#})");
                Means::Counting(Counter::new(disk).context(cause.clone())?.into(), cause)
            }
        };
        disk.sync();
        match &mut means {
            Means::Tracing(follower) => follower.begin()?,
            Means::Counting(counter, _) => counter.begin(),
        }
        Ok(Self {
            start: moment(disk),
            disk: disk.clone(),
            means,
            tally: Tally::default(),
            end: None,
        })
    }

    /// Waits for a moment, and passes on what has happened.
    pub fn follow(&mut self, sink: &mut dyn FnMut(&Event)) -> Result<()> {
        match &mut self.means {
            Means::Tracing(follower) => follower.wait()?,
            Means::Counting(..) => std::thread::sleep(PAUSE_BETWEEN_COUNTS),
        }
        self.take(sink);
        Ok(())
    }

    fn take(&mut self, sink: &mut dyn FnMut(&Event)) {
        let sink = &mut |event| self.tally.pass_on(event, sink);
        match &mut self.means {
            Means::Tracing(follower) => follower.take(sink),
            Means::Counting(counter, _) => counter.take(sink),
        }
    }

    /// Passes on the rest.
    pub fn stop(&mut self, sink: &mut dyn FnMut(&Event)) -> Result<()> {
        self.end = Some(moment(&self.disk));
        match &mut self.means {
            Means::Tracing(follower) => follower.stop()?,
            Means::Counting(counter, _) => counter.stop(),
        }
        // The second round names the files of the first.
        (0..2).for_each(|_| self.take(sink));
        self.settle(sink);
        Ok(())
    }

    /// Passes on the files' names, and all else that is only told at the end.
    pub fn settle(&mut self, sink: &mut dyn FnMut(&Event)) {
        if let Means::Tracing(follower) = &mut self.means {
            follower.settle(&mut |event| self.tally.pass_on(event, sink));
        }
    }

    pub fn elapsed(&self) -> Duration {
        self.end.map_or_else(Instant::now, |end| end.0) - self.start.0
    }

    pub fn bytes_written(&self) -> u64 {
        self.tally.bytes_written
    }

    /// The files with the most bytes on the disk so far, or their programs or containers where no file is known.
    pub fn top_writers(&self, most: usize) -> Vec<(&str, u64)> {
        let each = match &self.means {
            Means::Tracing(follower) => follower.written(),
            Means::Counting(counter, _) => counter.written(),
        };
        let mut sums = BTreeMap::<&str, u64>::new();
        for (name, bytes) in each.into_iter().filter(|it| it.1 > 0) {
            *sums.entry(name).or_default() += bytes;
        }
        let mut sums = Vec::from_iter(sums);
        sums.sort_by_key(|&(_, bytes)| Reverse(bytes));
        sums.truncate(most);
        sums
    }

    /// So far.
    pub fn about(&self) -> Watch {
        let (_, sectors) = self.end.unwrap_or_else(|| moment(&self.disk));
        // The kernel counts zeroes as written.
        let bytes = |(end, start): (u64, u64)| {
            (end.saturating_sub(start) * SECTOR_SIZE).saturating_sub(self.tally.bytes_zeroed)
        };
        let (lost_events, gaps) = match &self.means {
            Means::Tracing(follower) => (follower.lost_events(), follower.gaps.clone()),
            Means::Counting(_, cause) => (
                0,
                vec![format!(
                    "{cause}, so only the bytes of each container are known"
                )],
            ),
        };
        let Disk {
            name, model, size, ..
        } = &self.disk;
        Watch {
            disk: format!("/dev/{name} {model}").trim_end().into(),
            size: *size,
            seconds: self.elapsed().as_secs_f64(),
            gaps: [self.disk.gaps(), gaps].concat(),
            untraced: matches!(self.means, Means::Counting(..)),
            lost_events,
            bytes_written: self.tally.bytes_written,
            diskstats_bytes_written: sectors.zip(self.start.1).map(bytes),
            ..Watch::default()
        }
    }
}
