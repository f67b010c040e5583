//! Which of the writes that are not safe a cut loses, and where it tears them.

use std::ops::Range;

use rand::RngExt;
use rand::seq::IndexedRandom;
pub(super) use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::history::{Cut, History, Loss, bytes_of, without};
use vssd_model::address::Nanos;
use vssd_model::device::Op;
use vssd_model::stats::owners::owner;
use vssd_serve::live::journal::Entry;

/// One write may hold many of a program's pages, and a check may notice only some when they are torn.
const MOST_SEAMS: usize = 16;

/// The aligned units that reach the flash whole or not at all, in bytes.
#[derive(Clone, Copy)]
pub(super) struct Tearing {
    /// For what is known to be a file's data.
    pub data: u64,
    pub other: u64,
    has_filesystem: bool,
}

impl Tearing {
    /// Linux's filesystems count on each block of their own structures being written whole. A torn superblock would
    /// fail every program alike.
    const FILESYSTEM_BLOCK: u64 = 4096;

    pub fn new(unit: u64, has_filesystem: bool) -> Self {
        let least = if has_filesystem {
            Self::FILESYSTEM_BLOCK
        } else {
            0
        };
        Self {
            data: unit,
            other: unit.max(least),
            has_filesystem,
        }
    }

    /// Whether it carries the workload's own bytes, and not only the filesystem's.
    pub fn is_data(self, write: &Entry) -> bool {
        let mut owners = write.owners.iter();
        write.request.op == Op::Write
            && (!self.has_filesystem || owners.any(|it| owner::is_file(it.1)))
    }

    /// The offsets within the write at which it may tear.
    fn seams(self, write: &Entry) -> Vec<u64> {
        let bytes = if write.request.op == Op::Write {
            bytes_of(write)
        } else {
            0..0
        };
        let is_data = |at: u64| {
            (write.owners.iter())
                .any(|(bytes, whose)| owner::is_file(*whose) && bytes.contains(&at))
        };
        let seams =
            ((bytes.start + 1).next_multiple_of(self.data)..bytes.end).step_by(self.data as usize);
        seams
            .filter(|&at| at.is_multiple_of(self.other) || (is_data(at - 1) && is_data(at)))
            .collect()
    }
}

/// A coin for each write would almost never lose just one of many, or keep just one, and most faults need that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Pattern {
    Nothing,
    Everything,
    One,
    AllButOne,
    /// All from one write on, as if the power had gone before that was sent.
    Later,
    Some,
    OneTorn,
    AllTorn,
}

pub(super) struct Loser<'a> {
    pub history: &'a History,
    pub tearing: Tearing,
    pub random: &'a mut Random,
}

impl Loser<'_> {
    pub fn cut(&mut self, time: Nanos, pattern: Pattern) -> Cut {
        let (history, at_risk) = (self.history, self.history.at_risk(time));
        let is_data = |&entry: &usize| self.tearing.is_data(&history.journal.entries[entry]);
        let data = Vec::from_iter(at_risk.iter().copied().filter(is_data));
        // The filesystem sees to the order of its own writes.
        let among = if data.is_empty() || self.random.random_ratio(1, 8) {
            &at_risk
        } else {
            &data
        };
        let Some(&one) = among.choose(self.random) else {
            return Cut::at(time);
        };
        let wholly = |is_lost: &dyn Fn(usize) -> bool| {
            let lost = at_risk.iter().filter(|&&entry| is_lost(entry));
            lost.map(|&entry| history.whole(entry)).collect()
        };
        let lost = match pattern {
            Pattern::Nothing => Vec::new(),
            Pattern::Everything => wholly(&|_| true),
            Pattern::One => wholly(&|entry| entry == one),
            Pattern::AllButOne => wholly(&|entry| entry != one),
            Pattern::Later => wholly(&|entry| entry >= one),
            Pattern::OneTorn => vec![self.torn(one, 2)],
            Pattern::AllTorn => data
                .iter()
                .map(|&entry| self.torn(entry, MOST_SEAMS))
                .collect(),
            Pattern::Some => {
                let chance = self.random.random_range(0.1..0.9);
                let loss = |&entry: &usize| match (
                    self.random.random_bool(chance),
                    self.random.random_ratio(1, 4),
                ) {
                    (false, _) => None,
                    (true, false) => Some(history.whole(entry)),
                    (true, true) => Some(self.torn(entry, 2)),
                };
                at_risk.iter().filter_map(loss).collect()
            }
        };
        Cut { time, lost }
    }

    /// Tears the write at up to so many places, and loses every other piece.
    fn torn(&mut self, entry: usize, most_seams: usize) -> Loss {
        let write = &self.history.journal.entries[entry];
        let all = self.tearing.seams(write);
        let most = most_seams.min(all.len().div_ceil(4)).max(1);
        let count = self.random.random_range(most.div_ceil(2)..=most);
        let mut seams = Vec::from_iter(all.sample(self.random, count).copied());
        if seams.is_empty() {
            return self.history.whole(entry);
        }
        seams.sort_unstable();
        seams.push(bytes_of(write).end);
        let pieces: Vec<Range<u64>> = seams.chunks_exact(2).map(|pair| pair[0]..pair[1]).collect();
        let bytes = if self.random.random() {
            without(bytes_of(write), &pieces)
        } else {
            pieces
        };
        Loss { entry, bytes }
    }
}
