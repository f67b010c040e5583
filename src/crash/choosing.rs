//! Which of a run's countless cuts to check, and what each one loses.

use std::collections::HashSet;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::history::{Cut, History, Loss, bytes_of, without};
use vssd_model::address::Nanos;
use vssd_model::device::Op;
use vssd_model::stats::owners::owner;
use vssd_serve::live::journal::Entry;

/// How often a place is drawn again because its cut has been chosen already.
const DRAWS: usize = 16;
/// Only a flush of several writes can show their order to be wrong, so it is drawn this much more often.
const WEIGHT_OF_SEVERAL: usize = 3;

/// The aligned units that reach the flash whole or not at all, in bytes.
#[derive(Clone, Copy)]
pub(crate) struct Tearing {
    /// For what is known to be a file's data.
    pub data: u64,
    pub other: u64,
}

impl Tearing {
    /// Linux's filesystems count on each block of their own structures being written whole. A torn superblock would
    /// fail every program alike.
    const FILESYSTEM_BLOCK: u64 = 4096;

    pub fn new(unit: u64, has_filesystem: bool) -> Self {
        Self {
            data: unit,
            other: if has_filesystem {
                unit.max(Self::FILESYSTEM_BLOCK)
            } else {
                unit
            },
        }
    }

    /// The offsets within the write at which it may tear.
    fn seams(self, write: &Entry) -> Vec<u64> {
        let bytes = bytes_of(write);
        let is_data = |at: u64| {
            write
                .owners
                .iter()
                .any(|(bytes, whose)| *whose >= owner::FIRST_FILE && bytes.contains(&at))
        };
        let seams =
            ((bytes.start + 1).next_multiple_of(self.data)..bytes.end).step_by(self.data as usize);
        seams
            .filter(|&at| at.is_multiple_of(self.other) || (is_data(at - 1) && is_data(at)))
            .collect()
    }
}

struct Chooser<'a> {
    history: &'a History,
    tearing: Tearing,
    random: Random,
    cuts: Vec<Cut>,
    /// Two cuts are the same if the same things came before them, and they lose the same.
    chosen: HashSet<(usize, usize, Vec<Loss>)>,
}

/// Up to `count` different cuts in order of time. Two in three come just before a flush completes, and the last is at
/// the command's very end.
pub(crate) fn choose_cuts(
    history: &History,
    count: usize,
    seed: u64,
    tearing: Tearing,
) -> Vec<Cut> {
    let (journal, random) = (&history.journal, Random::seed_from_u64(seed));
    let mut chooser = Chooser {
        history,
        tearing,
        random,
        cuts: Vec::new(),
        chosen: HashSet::new(),
    };
    let lost = history
        .at_risk(journal.command.end)
        .into_iter()
        .map(|entry| chooser.whole(entry))
        .collect();
    chooser.add(Cut {
        time: journal.command.end,
        lost,
    });

    let weighed =
        |(time, writes): (Nanos, usize)| vec![time; if writes > 1 { WEIGHT_OF_SEVERAL } else { 1 }];
    let flushes: Vec<Nanos> = history
        .ends_of_flushes()
        .into_iter()
        .flat_map(weighed)
        .collect();
    chooser.spread(&flushes, count * 2 / 3);

    let seen = journal
        .entries
        .iter()
        .map(|entry| entry.seen)
        .chain(journal.lines.iter().map(|line| line.0));
    let mut moments: Vec<Nanos> = seen.filter(|time| journal.command.contains(time)).collect();
    moments.push(journal.command.start);
    moments.sort_unstable();
    // A stretch with few different cuts leaves its share to the others.
    for _ in 0..DRAWS {
        chooser.spread(&moments, count - chooser.cuts.len());
    }

    chooser.cuts.sort_by_key(|cut| cut.time);
    chooser.cuts
}

impl Chooser<'_> {
    fn add(&mut self, cut: Cut) -> bool {
        let entries = self.history.entries_by(cut.time).len();
        let lines = self.history.journal.lines_by(cut.time);
        let is_new = self.chosen.insert((entries, lines, cut.lost.clone()));
        self.cuts.extend(is_new.then_some(cut));
        is_new
    }

    /// Adds a cut in each of `count` equal stretches of the times.
    fn spread(&mut self, times: &[Nanos], count: usize) {
        for stretch in (0..count).filter(|_| !times.is_empty()) {
            for _ in 0..DRAWS {
                let place = self
                    .random
                    .random_range(stretch * times.len()..(stretch + 1) * times.len())
                    / count;
                let lost = self.losses(self.history.at_risk(times[place]));
                if self.add(Cut {
                    time: times[place],
                    lost,
                }) {
                    break;
                }
            }
        }
    }

    /// A coin for each write would almost never lose just one of many, or keep just one, and most faults need that.
    fn losses(&mut self, mut at_risk: Vec<usize>) -> Vec<Loss> {
        if at_risk.is_empty() {
            return Vec::new();
        }

        let one = self.random.random_range(0..at_risk.len());
        let chance = self.random.random_range(0.1..0.9);
        match self.random.random_range(0..12) {
            0 => at_risk.clear(),
            1 => {}
            2..=4 => at_risk = vec![at_risk[one]],
            5..=6 => drop(at_risk.remove(one)),
            7..=8 => return vec![self.torn(at_risk[one])],
            _ => {
                at_risk.retain(|_| self.random.random_bool(chance));
                let loss = |entry| {
                    if self.random.random_bool(0.25) {
                        self.torn(entry)
                    } else {
                        self.whole(entry)
                    }
                };
                return at_risk.into_iter().map(loss).collect();
            }
        }
        at_risk.into_iter().map(|entry| self.whole(entry)).collect()
    }

    fn whole(&self, entry: usize) -> Loss {
        Loss {
            entry,
            bytes: vec![bytes_of(&self.history.journal.entries[entry])],
        }
    }

    /// Loses the start of the write, its end, a piece in between, or all but such a piece.
    fn torn(&mut self, entry: usize) -> Loss {
        let write = &self.history.journal.entries[entry];
        let seams = if write.request.op == Op::Write {
            self.tearing.seams(write)
        } else {
            Vec::new()
        };
        if seams.is_empty() {
            return self.whole(entry);
        }
        let [one, other] = [(); 2].map(|()| seams[self.random.random_range(0..seams.len())]);
        let piece = match one == other || self.random.random() {
            true => vec![write.request.offset..one; 1],
            false => vec![one.min(other)..one.max(other); 1],
        };
        Loss {
            entry,
            bytes: if self.random.random() {
                without(bytes_of(write), &piece)
            } else {
                piece
            },
        }
    }
}
