//! Numbers jobs as they are issued, and tells when all up to a number had ended.

use std::collections::VecDeque;

use crate::address::Nanos;

/// Numbers start at 1, so 0 stands for no job.
#[derive(Default)]
pub(super) struct Frontier {
    /// How many of the oldest jobs share one end, and that end.
    forgotten: u64,
    forgotten_end: Nanos,
    /// The ends of the others. For the first `complete` of them, it is the latest end up to there.
    ends: VecDeque<Option<Nanos>>,
    complete: usize,
}

impl Frontier {
    #[inline]
    pub fn issue(&mut self) -> u64 {
        self.ends.push_back(None);
        self.last()
    }

    #[inline]
    pub fn last(&self) -> u64 {
        self.forgotten + self.ends.len() as u64
    }

    /// Says whether the frontier has moved.
    #[inline]
    pub fn end(&mut self, number: u64, time: Nanos) -> bool {
        self.ends[(number - self.forgotten - 1) as usize] = Some(time);
        let before = self.complete;
        while let Some(&Some(end)) = self.ends.get(self.complete) {
            self.ends[self.complete] = self.all_ended(self.forgotten + self.complete as u64).max(Some(end));
            self.complete += 1;
        }
        self.complete > before
    }

    /// None while a job up to this number has not ended.
    #[inline]
    pub fn all_ended(&self, number: u64) -> Option<Nanos> {
        match number.checked_sub(self.forgotten + 1).map(|index| index as usize) {
            None => Some(if number == 0 { 0 } else { self.forgotten_end }),
            Some(index) if index < self.complete => self.ends[index],
            Some(_) => None,
        }
    }

    /// Bounds the memory: the ends before `now`, and those that are `most` behind, are not told apart any more.
    #[inline]
    pub fn forget(&mut self, now: Nanos, most: usize) {
        while self.complete > 0
            && let Some(end) = self.ends[0].filter(|&end| end <= now || self.complete > most)
        {
            self.ends.pop_front();
            (self.forgotten, self.complete, self.forgotten_end) = (self.forgotten + 1, self.complete - 1, end);
        }
    }
}
