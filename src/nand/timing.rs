//! When operations run. A die does one at a time, and a channel carries one page at a time.

use std::collections::VecDeque;

use super::geometry::Geometry;
use crate::address::Nanos;
use crate::nand::keys;
use crate::settings::{Key, Settings};

/// Older gaps on a channel are given up, which bounds the cost of booking a transfer.
const MOST_BOOKINGS: usize = 256;

/// The time of one kind of operation. The pages of a multi-level cell go evenly from fast to slow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct CellTime {
    bits: u32,
    by_page_kind: [Nanos; 4],
}

impl CellTime {
    fn new(settings: &Settings, fast: Key<Nanos>, slow: Key<Nanos>) -> Self {
        let (bits, fast) = (settings.get(keys::BITS_PER_CELL), settings.get(fast));
        let slow = Some(settings.get(slow)).filter(|&slow| slow > 0).unwrap_or(fast);
        let steps = u64::from(bits - 1).max(1);
        Self {
            bits,
            by_page_kind: [0, 1, 2, 3].map(|kind: u64| (fast * steps.saturating_sub(kind) + slow * kind) / steps),
        }
    }

    #[inline]
    fn at(&self, offset: u32) -> Nanos {
        self.by_page_kind[if self.bits == 1 { 0 } else { (offset % self.bits) as usize }]
    }

    pub fn mean(&self) -> Nanos {
        self.by_page_kind[..self.bits as usize].iter().sum::<Nanos>() / u64::from(self.bits)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Timings {
    pub read: CellTime,
    pub program: CellTime,
    pub erase: Nanos,
    pub transfer: Nanos,
    suspend: Option<Nanos>,
}

impl Timings {
    pub fn new(settings: &Settings) -> Self {
        Self {
            read: CellTime::new(settings, keys::READ_TIME, keys::SLOW_READ_TIME),
            program: CellTime::new(settings, keys::PROGRAM_TIME, keys::SLOW_PROGRAM_TIME),
            erase: settings.get(keys::ERASE_TIME),
            transfer: settings.get(keys::TRANSFER_TIME),
            suspend: settings.get(keys::SUSPEND).then(|| settings.get(keys::SUSPEND_TIME)),
        }
    }
}

/// The spans for which a channel is taken, in order.
///
/// A busy die books its transfers far ahead. Other dies must still get the gaps between them.
#[derive(Clone, Default)]
struct Channel {
    bookings: VecDeque<(Nanos, Nanos)>,
    nothing_before: Nanos,
}

impl Channel {
    /// Takes the first gap at or after `earliest`, and returns the end of the transfer.
    fn book(&mut self, earliest: Nanos, length: Nanos) -> Nanos {
        let mut start = earliest.max(self.nothing_before);
        let mut index = match self.bookings.back() {
            Some(&(_, end)) if end > start => self.bookings.partition_point(|&(_, end)| end <= start),
            _ => self.bookings.len(),
        };
        while let Some(&(taken, end)) = self.bookings.get(index)
            && taken < start.saturating_add(length)
        {
            start = end;
            index += 1;
        }
        let end = start.saturating_add(length);
        match index.checked_sub(1).map(|before| &mut self.bookings[before]) {
            Some(before) if before.1 == start => before.1 = end,
            _ => self.bookings.insert(index, (start, end)),
        }
        if self.bookings.len() > MOST_BOOKINGS
            && let Some((_, given_up)) = self.bookings.pop_front()
        {
            self.nothing_before = given_up;
        }
        end
    }
}

#[derive(Clone, Copy, Default)]
struct Die {
    free: Nanos,
    /// When its host reads end. If that is before `free`, the rest is work that can be suspended.
    reads_done: Nanos,
}

/// Each operation returns when it ends, and how long it takes of itself.
pub(super) struct Schedule {
    timings: Timings,
    dies: Vec<Die>,
    /// Empty where transfers cannot collide: each die has its own channel, or they take no time.
    channels: Vec<Channel>,
    all_done: Nanos,
}

impl Schedule {
    pub fn new(timings: Timings, geometry: &Geometry) -> Self {
        let shared = geometry.dies > geometry.channels && timings.transfer > 0;
        let channels = vec![Channel::default(); if shared { geometry.channels as usize } else { 0 }];
        Self { timings, dies: vec![Die::default(); geometry.dies as usize], channels, all_done: 0 }
    }

    pub fn all_done(&self) -> Nanos {
        self.all_done
    }

    #[inline]
    pub fn read(&mut self, die: u32, offset: u32, earliest: Nanos, for_host: bool) -> (Nanos, Nanos) {
        let (Die { free, reads_done }, sensing) = (self.dies[die as usize], self.timings.read.at(offset));
        let turn = earliest.max(reads_done);
        // Reads that follow each other share one suspension.
        let suspending = self.timings.suspend.map(|suspend| if earliest < reads_done { 0 } else { suspend });
        let start = suspending.map(|wait| turn.saturating_add(wait)).filter(|&start| for_host && start < free);
        let sent = self.transfer(die, start.unwrap_or(earliest.max(free)).saturating_add(sensing));
        self.occupy(die, if start.is_some() { free.saturating_add(sent - turn) } else { sent });
        if for_host {
            self.dies[die as usize].reads_done = sent;
        }
        (sent, sensing + self.timings.transfer)
    }

    #[inline]
    pub fn program(&mut self, die: u32, offset: u32, earliest: Nanos) -> (Nanos, Nanos) {
        let (received, programming) = (self.transfer(die, self.start(die, earliest)), self.timings.program.at(offset));
        (self.occupy(die, received.saturating_add(programming)), self.timings.transfer + programming)
    }

    pub fn erase(&mut self, die: u32, earliest: Nanos) -> (Nanos, Nanos) {
        (self.occupy(die, self.start(die, earliest).saturating_add(self.timings.erase)), self.timings.erase)
    }

    #[inline]
    fn start(&self, die: u32, earliest: Nanos) -> Nanos {
        earliest.max(self.dies[die as usize].free)
    }

    #[inline]
    fn transfer(&mut self, die: u32, earliest: Nanos) -> Nanos {
        match die.checked_rem(self.channels.len() as u32) {
            Some(channel) => self.channels[channel as usize].book(earliest, self.timings.transfer),
            None => earliest.saturating_add(self.timings.transfer),
        }
    }

    #[inline]
    fn occupy(&mut self, die: u32, until: Nanos) -> Nanos {
        self.dies[die as usize].free = until;
        self.all_done = self.all_done.max(until);
        until
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_transfer_takes_the_first_gap_that_fits() {
        let mut channel = Channel::default();
        assert_eq!(channel.book(100, 10), 110);
        assert_eq!(channel.book(0, 10), 10);
        assert_eq!(channel.book(5, 10), 20);
        assert_eq!(channel.book(95, 10), 120);
        assert_eq!(channel.book(90, 10), 100);
        assert_eq!(channel.book(85, 10), 130);
    }
}
