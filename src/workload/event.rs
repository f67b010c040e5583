//! What a workload is made of.

use crate::address::Nanos;
use crate::ssd::Request;

/// The longest read or write that a trace may hold.
pub(crate) const LONGEST_TRANSFER: u64 = 1 << 30;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    Request(Request),
    /// Something done to a live device that no block request can say.
    Command(Nanos, Command),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Command {
    ResetCounters,
    CleanEverything,
}

impl Command {
    pub const ALL: [Command; 2] = [Command::ResetCounters, Command::CleanEverything];

    pub fn name(self) -> &'static str {
        match self {
            Command::ResetCounters => "reset",
            Command::CleanEverything => "clean",
        }
    }
}

impl Event {
    pub fn time_mut(&mut self) -> &mut Nanos {
        match self {
            Event::Request(request) => &mut request.arrival,
            Event::Command(time, _) => time,
        }
    }
}
