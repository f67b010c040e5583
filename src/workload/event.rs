//! What a workload is made of.

use std::fmt;

use crate::address::Nanos;
use crate::nand::Operation;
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
    /// At the flash operation that is this many ahead, or now for 0.
    CutPower(u64),
    PowerOn,
    Fail(Operation),
}

impl Command {
    const PLAIN: [Command; 4] = [Command::ResetCounters, Command::CleanEverything, Command::NewBoot, Command::PowerOn];

    /// Reads what `Display` writes, in a recording or on the control socket.
    pub fn parse(words: &[&str]) -> Option<Self> {
        match *words {
            [cut] if cut.eq_ignore_ascii_case("cut") => Some(Command::CutPower(0)),
            [cut, operations] if cut.eq_ignore_ascii_case("cut") => operations.parse().ok().map(Command::CutPower),
            [fail, operation] if fail.eq_ignore_ascii_case("fail") => {
                clap::ValueEnum::from_str(operation, true).ok().map(Command::Fail)
            }
            [word] => Self::PLAIN.into_iter().find(|command| word.eq_ignore_ascii_case(&command.to_string())),
            _ => None,
        }
    }

    /// The others are the server's to give, since a guest must be told of them.
    pub fn is_for_users(self) -> bool {
        !matches!(self, Command::NewBoot | Command::PowerOn)
    }
}

impl fmt::Display for Command {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Command::ResetCounters => out.write_str("reset"),
            Command::CleanEverything => out.write_str("clean"),
            Command::NewBoot => out.write_str("boot"),
            Command::PowerOn => out.write_str("power-on"),
            Command::CutPower(operations) => write!(out, "cut {operations}"),
            Command::Fail(operation) => write!(out, "fail {}", format!("{operation:?}").to_lowercase()),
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
