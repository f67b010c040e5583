//! What a request costs before and after the flash: the controller's processor, and the link to the host.

use crate::address::Nanos;
use crate::config::keys;
use crate::device::{Io, Op};
use crate::settings::Settings;
use crate::util::bookings::Bookings;

/// Reads end in any order, and this many may be on their way.
const MOST_BOOKINGS: usize = 4096;

pub(super) struct Controller {
    /// Each way. Zero where the link has no limit.
    nanos_per_byte: f64,
    command_time: Nanos,
    read_time: Nanos,
    write_time: Nanos,
    processor_free: Nanos,
    inbound_free: Nanos,
    outbound: Bookings,
}

impl Controller {
    pub fn new(settings: &Settings) -> Self {
        Self {
            nanos_per_byte: Some(settings.get(keys::LINK))
                .filter(|&rate| rate > 0)
                .map_or(0.0, |rate| 1e9 / rate as f64),
            command_time: settings.get(keys::COMMAND_TIME),
            read_time: settings.get(keys::READ_TIME),
            write_time: settings.get(keys::WRITE_TIME),
            processor_free: 0,
            inbound_free: 0,
            outbound: Bookings::new(MOST_BOOKINGS),
        }
    }

    #[inline]
    fn on_link(&self, io: &Io<'_>) -> Nanos {
        // The processor converts only signed numbers in one step.
        (io.length as i64 as f64 * self.nanos_per_byte) as i64 as Nanos
    }

    /// When the controller has taken the command, and a write's data.
    #[inline]
    pub fn accept(&mut self, now: Nanos, io: &Io<'_>) -> Nanos {
        if io.op.is_hint() {
            return now;
        }
        self.processor_free = self
            .processor_free
            .max(now)
            .saturating_add(self.command_time);
        if io.op != Op::Write {
            return self.processor_free;
        }
        self.inbound_free = self
            .inbound_free
            .max(self.processor_free)
            .saturating_add(self.on_link(io));
        self.inbound_free
    }

    /// When the host learns of a request whose work ended at `done`.
    #[inline]
    pub fn complete(&mut self, done: Nanos, io: &Io<'_>) -> Nanos {
        match io.op {
            Op::Read => match self.on_link(io) {
                0 => done.saturating_add(self.read_time),
                length => self
                    .outbound
                    .book(done, length)
                    .saturating_add(self.read_time),
            },
            op if op.is_hint() => done,
            _ => done.saturating_add(self.write_time),
        }
    }
}
