//! When operations run. A die does one at a time, and a channel carries one page at a time.

use std::collections::VecDeque;

use super::geometry::Geometry;
use crate::address::Nanos;
use crate::settings::Settings;

/// Older gaps on a channel are given up, which bounds the cost of booking a transfer.
const MOST_BOOKINGS: usize = 256;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Timings {
    pub read: Nanos,
    pub program: Nanos,
    pub erase: Nanos,
    pub transfer: Nanos,
}

impl Timings {
    pub fn new(settings: &Settings) -> Self {
        Self {
            read: settings.duration("nand.read_time"),
            program: settings.duration("nand.program_time"),
            erase: settings.duration("nand.erase_time"),
            transfer: settings.duration("nand.transfer_time"),
        }
    }

    pub fn page_read(&self) -> Nanos {
        self.read + self.transfer
    }

    pub fn page_program(&self) -> Nanos {
        self.transfer + self.program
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

pub(super) struct Schedule {
    timings: Timings,
    die_free: Vec<Nanos>,
    /// Empty where transfers cannot collide: each die has its own channel, or they take no time.
    channels: Vec<Channel>,
    all_done: Nanos,
}

impl Schedule {
    pub fn new(timings: Timings, geometry: &Geometry) -> Self {
        let shared = geometry.dies > geometry.channels && timings.transfer > 0;
        let channels = vec![Channel::default(); if shared { geometry.channels as usize } else { 0 }];
        Self { timings, die_free: vec![0; geometry.dies as usize], channels, all_done: 0 }
    }

    pub fn all_done(&self) -> Nanos {
        self.all_done
    }

    pub fn read(&mut self, die: u32, earliest: Nanos) -> Nanos {
        let sensed = self.start(die, earliest).saturating_add(self.timings.read);
        let sent = self.transfer(die, sensed);
        self.occupy(die, sent)
    }

    pub fn program(&mut self, die: u32, earliest: Nanos) -> Nanos {
        let received = self.transfer(die, self.start(die, earliest));
        self.occupy(die, received.saturating_add(self.timings.program))
    }

    pub fn erase(&mut self, die: u32, earliest: Nanos) -> Nanos {
        self.occupy(die, self.start(die, earliest).saturating_add(self.timings.erase))
    }

    fn start(&self, die: u32, earliest: Nanos) -> Nanos {
        earliest.max(self.die_free[die as usize])
    }

    fn transfer(&mut self, die: u32, earliest: Nanos) -> Nanos {
        match (die as usize).checked_rem(self.channels.len()) {
            Some(channel) => self.channels[channel].book(earliest, self.timings.transfer),
            None => earliest.saturating_add(self.timings.transfer),
        }
    }

    fn occupy(&mut self, die: u32, until: Nanos) -> Nanos {
        self.die_free[die as usize] = until;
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
