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
    /// The guest has booted again, so what its swap released is simply discarded.
    NewBoot,
}

impl Command {
    pub const ALL: [Command; 3] = [Command::ResetCounters, Command::CleanEverything, Command::NewBoot];

    pub fn name(self) -> &'static str {
        match self {
            Command::ResetCounters => "reset",
            Command::CleanEverything => "clean",
            Command::NewBoot => "boot",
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
