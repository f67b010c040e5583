//! When each write of a run became safe.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;

use vssd_model::address::Nanos;
use vssd_model::buffer;
use vssd_model::device::Op;
use vssd_model::ftl::zoned::layout::ZoneLayout;
use vssd_model::nand::faults;
use vssd_model::settings::Settings;
use vssd_serve::live::journal::{Entry, Journal};
use vssd_trace::workload::Request;

/// What the drive keeps through a power cut.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Promise {
    /// What was answered before a flush began that was then answered too, and answered writes that bypass the cache.
    Flushed,
    /// Its buffer is protected.
    Answered,
    /// It ignores flushes.
    Nothing,
}

impl Promise {
    pub fn of(drive: &Settings) -> Self {
        match (
            drive.get(buffer::keys::PROTECTED),
            drive.get(faults::IGNORE_FLUSHES),
        ) {
            (true, _) => Self::Answered,
            (false, true) => Self::Nothing,
            (false, false) => Self::Flushed,
        }
    }
}

/// The bytes of one write that never reached the flash, in rising order.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Loss {
    /// Its index in the journal.
    pub entry: usize,
    pub bytes: Vec<Range<u64>>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Cut {
    /// All that the journal saw up to then has happened.
    pub time: Nanos,
    /// In the journal's order.
    pub lost: Vec<Loss>,
}

pub(super) struct History {
    pub journal: Journal,
    pub promise: Promise,
    pub is_zoned: bool,
    /// From when no cut can lose each entry. A flush has nothing to lose.
    safe_from: Vec<Nanos>,
}

pub(super) fn bytes_of(entry: &Entry) -> Range<u64> {
    entry.request.offset..entry.request.offset + entry.request.length
}

impl History {
    pub fn new(journal: Journal, promise: Promise) -> Self {
        // For each flush: when it was seen, and the earliest answer to it or to a later one.
        let flushes = journal
            .entries
            .iter()
            .filter(|entry| entry.request.op == Op::Flush);
        let mut flushes: Vec<(Nanos, Nanos)> =
            flushes.map(|flush| (flush.seen, flush.answered)).collect();
        for index in (1..flushes.len()).rev() {
            flushes[index - 1].1 = flushes[index - 1].1.min(flushes[index].1);
        }

        let safe_from = |entry: &Entry| match promise {
            _ if entry.request.op == Op::Flush || entry.request.length == 0 => 0,
            // Without its filesystem there would be nothing to check.
            Promise::Nothing if entry.seen < journal.command.start => 0,
            Promise::Nothing => Nanos::MAX,
            Promise::Flushed if !entry.request.write_through => {
                let covering = flushes.partition_point(|&(seen, _)| seen < entry.answered);
                flushes
                    .get(covering)
                    .map_or(Nanos::MAX, |&(_, answered)| answered)
            }
            _ => entry.answered,
        };
        Self {
            safe_from: journal.entries.iter().map(safe_from).collect(),
            journal,
            promise,
            is_zoned: false,
        }
    }

    pub(super) fn entries_by(&self, time: Nanos) -> &[Entry] {
        &self.journal.entries[..self
            .journal
            .entries
            .partition_point(|entry| entry.seen <= time)]
    }

    /// A zone keeps a beginning of what was written to it, so a write is safe no later than those after it. A zone
    /// command takes effect at once, and all of a zone that becomes full is put on flash.
    pub fn on_zones(mut self, layout: &ZoneLayout) -> Self {
        let mut later: FxHashMap<u32, Nanos> = FxHashMap::default();
        for (entry, safe_from) in self.journal.entries.iter().zip(&mut self.safe_from).rev() {
            let Request { op, offset, .. } = entry.request;
            let Some(zone) = layout.zone_at(offset).filter(|_| op != Op::Flush) else {
                continue;
            };
            let of_zone = later.entry(zone).or_insert(Nanos::MAX);
            let fills = op != Op::Discard && bytes_of(entry).end == layout.writable(zone).end;
            match op {
                Op::Discard | Op::OpenZone | Op::CloseZone | Op::OfflineZone => *safe_from = 0,
                Op::ResetZone | Op::FinishZone => (*of_zone, *safe_from) = (entry.seen, 0),
                _ => {
                    *of_zone =
                        (*of_zone)
                            .min(*safe_from)
                            .min(if fills { entry.seen } else { Nanos::MAX });
                    *safe_from = *of_zone;
                }
            }
        }
        self.is_zoned = true;
        self
    }

    /// The indices of the writes that a cut at this time may lose.
    pub(super) fn at_risk(&self, time: Nanos) -> Vec<usize> {
        (0..self.entries_by(time).len())
            .filter(|&index| self.safe_from[index] > time)
            .collect()
    }

    /// The moments just before writes become safe, from the command's start until the disk has settled, with those
    /// writes. Where the drive ignores flushes, each write counts for the flush that should have saved it.
    pub(super) fn brinks(&self) -> Vec<(Nanos, Vec<usize>)> {
        let (entries, mut next_flush) = (&self.journal.entries, Nanos::MAX);
        let mut brinks: BTreeMap<Nanos, Vec<usize>> = BTreeMap::new();
        for (index, entry) in entries.iter().enumerate().rev() {
            if entry.request.op == Op::Flush {
                next_flush = entry.answered;
            }
            let safe = match self.safe_from[index] {
                Nanos::MAX => next_flush,
                safe => safe,
            };
            if (self.journal.command.start..=self.journal.settled).contains(&safe) {
                brinks
                    .entry((safe - 1).max(entry.seen))
                    .or_default()
                    .push(index);
            }
        }
        brinks.into_iter().collect()
    }

    pub(super) fn whole(&self, entry: usize) -> Loss {
        let bytes = vec![bytes_of(&self.journal.entries[entry])];
        Loss { entry, bytes }
    }

    pub(super) fn is_torn(&self, loss: &Loss) -> bool {
        *loss != self.whole(loss.entry)
    }

    /// It loses all that is not safe.
    pub(super) fn worst_cut(&self, time: Nanos) -> Cut {
        let lost = self.at_risk(time).into_iter().map(|it| self.whole(it));
        Cut {
            time,
            lost: lost.collect(),
        }
    }
}

impl Cut {
    /// It loses nothing that the drive was sent.
    pub fn at(time: Nanos) -> Self {
        Self {
            time,
            lost: Vec::new(),
        }
    }
}

/// The parts of `whole` between the holes.
pub(super) fn without(whole: Range<u64>, holes: &[Range<u64>]) -> Vec<Range<u64>> {
    let starts = [whole.start]
        .into_iter()
        .chain(holes.iter().map(|hole| hole.end));
    let ends = holes.iter().map(|hole| hole.start).chain([whole.end]);
    starts
        .zip(ends)
        .map(|(start, end)| start..end)
        .filter(|part| !part.is_empty())
        .collect()
}
