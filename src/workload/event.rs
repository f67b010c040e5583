//! What a workload is made of.

use std::fmt;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::address::Nanos;
use crate::ftl::Owner;
use crate::nand::Operation;
use crate::ssd::{Request, Ssd};

/// The longest read or write that a trace may hold.
pub(crate) const LONGEST_TRANSFER: u64 = 1 << 30;
const LONGEST_PHASE_NAME: usize = 64;
/// So that a name is one word of a recording.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    Request(Request),
    /// Something done or told to a live device that no block request can say.
    Command(Nanos, Command),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Command {
    ResetCounters,
    CleanEverything,
    /// The guest has booted again, so what its swap released is simply discarded.
    NewBoot,
    /// At the flash operation that is this many ahead, or now for 0.
    CutPower(u64),
    PowerOn,
    Fail(Operation),
    /// Starts a phase.
    Mark(Box<str>),
    /// The filesystem is made, so a drive that is to be aged is aged now.
    Formatted,
    /// The next writes to these bytes are this owner's.
    Owns {
        owner: Owner,
        offset: u64,
        length: u64,
    },
    /// A program has written so many bytes to the file in this phase.
    Wrote {
        owner: Owner,
        program: Box<str>,
        bytes: u64,
    },
    Named {
        owner: Owner,
        path: Box<str>,
        deleted: bool,
    },
}

impl Command {
    const PLAIN: [Command; 5] =
        [Command::ResetCounters, Command::CleanEverything, Command::NewBoot, Command::PowerOn, Command::Formatted];

    pub fn mark(name: &str) -> Result<Self, String> {
        match (1..=LONGEST_PHASE_NAME).contains(&name.len()) && !name.contains(char::is_control) {
            true => Ok(Command::Mark(name.into())),
            false => Err(format!("a phase's name is one line of 1 to {LONGEST_PHASE_NAME} bytes")),
        }
    }

    /// Reads what `Display` writes, in a recording or on the control socket.
    pub fn parse(words: &[&str]) -> Option<Self> {
        let text = |word: &str| -> Box<str> { percent_decode_str(word).decode_utf8_lossy().into() };
        let (first, rest) = words.split_first()?;
        Some(match (first.to_ascii_lowercase().as_str(), rest) {
            ("cut", []) => Command::CutPower(0),
            ("cut", [operations]) => Command::CutPower(operations.parse().ok()?),
            ("fail", [operation]) => Command::Fail(clap::ValueEnum::from_str(operation, true).ok()?),
            ("mark", [name]) => Command::mark(&text(name)).ok()?,
            ("owns", [owner, offset, length]) => {
                let length = length.parse().ok().filter(|&length| length <= LONGEST_TRANSFER)?;
                Command::Owns {
                    owner: owner.parse().ok()?,
                    offset: offset.parse().ok().filter(|&offset| offset < 1 << 63)?,
                    length,
                }
            }
            ("wrote", [owner, program, bytes]) => {
                Command::Wrote { owner: owner.parse().ok()?, program: text(program), bytes: bytes.parse().ok()? }
            }
            (kind @ ("file" | "deleted"), [owner, path]) => {
                Command::Named { owner: owner.parse().ok()?, path: text(path), deleted: kind == "deleted" }
            }
            (word, []) => Self::PLAIN.into_iter().find(|command| word == command.to_string())?,
            _ => return None,
        })
    }

    /// The others are the server's to give.
    pub fn is_for_users(&self) -> bool {
        matches!(
            self,
            Command::ResetCounters
                | Command::CleanEverything
                | Command::CutPower(_)
                | Command::Fail(_)
                | Command::Mark(_)
        )
    }

    /// Live devices and replays share this, so that a recording gives the counters of its run.
    pub fn carry_out(&self, ssd: &mut Ssd, time: Nanos) -> crate::error::Result<()> {
        // What is only said of files must not change what the drive does.
        if !matches!(self, Command::Owns { .. } | Command::Wrote { .. } | Command::Named { .. }) {
            ssd.advance_to(time)?;
        }
        // A fault that ends this work does not keep the phase from starting.
        let settled = if matches!(self, Command::Mark(_) | Command::ResetCounters) { ssd.settle() } else { Ok(()) };
        match self {
            Command::ResetCounters => ssd.reset_counters(),
            Command::CleanEverything => ssd.clean_everything()?,
            Command::NewBoot => ssd.forget_dropped(),
            Command::CutPower(operations) => ssd.faults().cut_power(*operations),
            Command::PowerOn => ssd.power_on()?,
            Command::Fail(operation) => ssd.faults().fail_next(*operation),
            Command::Mark(name) => ssd.mark(name),
            Command::Formatted => ssd.age_if_due()?,
            Command::Owns { owner, offset, length } => ssd.label(*offset, *length, *owner),
            Command::Wrote { owner, program, bytes } => ssd.note_program_write(*owner, program, *bytes),
            Command::Named { owner, path, deleted } => ssd.name_file(*owner, path, *deleted),
        }
        settled
    }
}

impl fmt::Display for Command {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Command::ResetCounters => out.write_str("reset"),
            Command::CleanEverything => out.write_str("clean"),
            Command::NewBoot => out.write_str("boot"),
            Command::PowerOn => out.write_str("power-on"),
            Command::Formatted => out.write_str("formatted"),
            Command::CutPower(operations) => write!(out, "cut {operations}"),
            Command::Fail(operation) => write!(out, "fail {}", format!("{operation:?}").to_lowercase()),
            Command::Mark(name) => write!(out, "mark {}", utf8_percent_encode(name, ESCAPED)),
            Command::Owns { owner, offset, length } => write!(out, "owns {owner} {offset} {length}"),
            Command::Wrote { owner, program, bytes } => {
                write!(out, "wrote {owner} {} {bytes}", utf8_percent_encode(program, ESCAPED))
            }
            Command::Named { owner, path, deleted } => {
                write!(
                    out,
                    "{} {owner} {}",
                    if *deleted { "deleted" } else { "file" },
                    utf8_percent_encode(path, ESCAPED)
                )
            }
        }
    }
}

impl Event {
    pub fn time(&self) -> Nanos {
        match self {
            Event::Request(request) => request.arrival,
            Event::Command(time, _) => *time,
        }
    }

    pub fn time_mut(&mut self) -> &mut Nanos {
        match self {
            Event::Request(request) => &mut request.arrival,
            Event::Command(time, _) => time,
        }
    }
}
