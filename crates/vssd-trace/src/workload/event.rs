//! What a workload is made of.

use std::fmt;
use std::ops::Range;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use vssd_model::address::Nanos;
use vssd_model::device::{Admin, Command, Data, Io, Op};
use vssd_model::ftl::Tag;
use vssd_model::nand::Operation;
use vssd_model::ssd::Ssd;
use vssd_model::stats::owners::{Deed, Owner, Writer};
use vssd_model::util::choice::Choice;

/// The longest read or write that a trace may hold.
pub const LONGEST_TRANSFER: u64 = 1 << 30;
const LONGEST_PHASE_NAME: usize = 64;
/// So that a name is one word of a recording.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'.')
    .remove(b'-')
    .remove(b'_');

/// A block request as a trace or a recording keeps it: an `Io` with its time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub arrival: Nanos,
    pub op: Op,
    pub offset: u64,
    pub length: u64,
    pub tag: Tag,
    pub write_through: bool,
    pub unchanged: Vec<Range<u64>>,
}

impl Request {
    #[inline]
    pub fn new(arrival: Nanos, op: Op, offset: u64, length: u64) -> Self {
        Self {
            arrival,
            op,
            offset,
            length,
            tag: Tag::default(),
            write_through: false,
            unchanged: Vec::new(),
        }
    }

    pub fn of(arrival: Nanos, io: Io<'_>) -> Self {
        Self {
            tag: io.tag,
            write_through: io.write_through,
            unchanged: io.unchanged.to_vec(),
            ..Self::new(arrival, io.op, io.offset, io.length)
        }
    }

    #[inline]
    pub fn io(&self) -> Io<'_> {
        Io {
            tag: self.tag,
            write_through: self.write_through,
            unchanged: &self.unchanged,
            ..Io::new(self.op, self.offset, self.length)
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    Request(Request),
    /// Something done or told to a live device that no block request can say.
    Directive(Nanos, Directive),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Directive {
    ResetCounters,
    CleanEverything,
    /// The guest has booted again, so what its swap released is simply discarded.
    NewBoot,
    /// At the flash operation that is this many ahead, or now for 0.
    CutPower(u64),
    PowerOn,
    Fail(Operation),
    /// The host has moved this placement handle on to a new reclaim unit.
    NewUnit(u8),
    /// Starts a phase.
    Mark(Box<str>),
    /// The filesystem is made, so a drive that is to be aged is aged now.
    Formatted,
    /// The guest runs at an emulator's pace, so the times say nothing of a real machine's.
    Emulated,
    Does {
        owner: Owner,
        deed: Deed,
    },
    /// The next writes to these bytes are this owner's.
    Owns {
        owner: Owner,
        offset: u64,
        length: u64,
    },
    /// A program has written so many more bytes to the file.
    Wrote {
        owner: Owner,
        writer: Box<Writer>,
        bytes: u64,
    },
    /// This owner stands for what the program sends to the disk for no known file.
    Sender {
        owner: Owner,
        writer: Box<Writer>,
    },
    /// From here on the file counts as the other.
    Joins {
        owner: Owner,
        other: Owner,
    },
    Named {
        owner: Owner,
        path: Box<str>,
        deleted: bool,
    },
}

impl Directive {
    const PLAIN: [Directive; 6] = [
        Directive::ResetCounters,
        Directive::CleanEverything,
        Directive::NewBoot,
        Directive::PowerOn,
        Directive::Formatted,
        Directive::Emulated,
    ];

    pub fn mark(name: &str) -> Result<Self, String> {
        match (1..=LONGEST_PHASE_NAME).contains(&name.len()) && !name.contains(char::is_control) {
            true => Ok(Directive::Mark(name.into())),
            false => Err(format!(
                "a phase's name is one line of 1 to {LONGEST_PHASE_NAME} bytes"
            )),
        }
    }

    /// Reads what `Display` writes, in a recording or on the control socket.
    pub fn parse(words: &[&str]) -> Option<Self> {
        let text = |word: &str| -> Box<str> { percent_decode_str(word).decode_utf8_lossy().into() };
        let writer = |program: &str, container: &[&str]| {
            (container.len() < 2).then(|| {
                Box::new(Writer {
                    program: text(program),
                    container: text(container.first().unwrap_or(&"")),
                })
            })
        };
        let (first, rest) = words.split_first()?;

        Some(match (first.to_ascii_lowercase().as_str(), rest) {
            ("cut", []) => Directive::CutPower(0),
            ("cut", [operations]) => Directive::CutPower(operations.parse().ok()?),
            ("fail", [operation]) => Directive::Fail(Operation::named("", operation).ok()?),
            ("new-unit", [handle]) => Directive::NewUnit(handle.parse().ok()?),
            ("mark", [name]) => Directive::mark(&text(name)).ok()?,
            ("owns", [owner, offset, length]) => {
                let length = length
                    .parse()
                    .ok()
                    .filter(|&length| length <= LONGEST_TRANSFER)?;
                Directive::Owns {
                    owner: owner.parse().ok()?,
                    offset: offset.parse().ok().filter(|&offset| offset < 1 << 63)?,
                    length,
                }
            }
            ("wrote", [owner, program, bytes, container @ ..]) => Directive::Wrote {
                owner: owner.parse().ok()?,
                writer: writer(program, container)?,
                bytes: bytes.parse().ok()?,
            },
            ("sender", [owner, program, container @ ..]) => Directive::Sender {
                owner: owner.parse().ok()?,
                writer: writer(program, container)?,
            },
            ("joins", [owner, other]) => Directive::Joins {
                owner: owner.parse().ok()?,
                other: other.parse().ok()?,
            },
            (kind @ ("file" | "deleted"), [owner, path]) => Directive::Named {
                owner: owner.parse().ok()?,
                path: text(path),
                deleted: kind == "deleted",
            },
            (deed, [owner]) => Directive::Does {
                owner: owner.parse().ok()?,
                deed: deed.parse().ok()?,
            },
            (word, []) => Self::PLAIN
                .into_iter()
                .find(|command| word == command.to_string())?,
            _ => return None,
        })
    }

    pub fn is_fault(&self) -> bool {
        matches!(self, Directive::CutPower(_) | Directive::Fail(_))
    }

    /// The others are the server's to give.
    pub fn is_for_users(&self) -> bool {
        matches!(
            self,
            Directive::ResetCounters
                | Directive::CleanEverything
                | Directive::CutPower(_)
                | Directive::Fail(_)
                | Directive::Mark(_)
        )
    }

    /// Live devices and replays share this, so that a recording gives the counters of its run.
    pub fn carry_out(&self, ssd: &mut Ssd, time: Nanos) -> vssd_model::error::Result<()> {
        // What is only said of files must not change what the drive does.
        if !matches!(
            self,
            Directive::Owns { .. }
                | Directive::Wrote { .. }
                | Directive::Named { .. }
                | Directive::Does { .. }
                | Directive::Sender { .. }
                | Directive::Joins { .. }
        ) {
            ssd.submit(time, Command::Admin(Admin::Idle), Data::None)?;
        }

        // A fault that ends this work does not keep the phase from starting.
        let starts_phase = matches!(self, Directive::Mark(_) | Directive::ResetCounters);
        let settled = if starts_phase {
            ssd.admin(Admin::Settle)
        } else {
            Ok(())
        };
        match self {
            Directive::ResetCounters => ssd.admin(Admin::ResetCounters)?,
            Directive::CleanEverything => ssd.admin(Admin::CleanEverything)?,
            Directive::NewBoot => ssd.admin(Admin::ForgetHints)?,
            Directive::CutPower(operations) => ssd.admin(Admin::CutPower(*operations))?,
            Directive::PowerOn => ssd.admin(Admin::PowerOn)?,
            Directive::Fail(operation) => ssd.admin(Admin::Fail(*operation))?,
            Directive::NewUnit(handle) => ssd.admin(Admin::BeginUnit(*handle))?,
            Directive::Mark(name) => ssd.meter.mark(&ssd.device, name),
            // What the formatting has left in the buffer is counted, and the ageing is not.
            Directive::Formatted if ssd.device.awaits_ageing() => ssd
                .admin(Admin::WriteBack)
                .and_then(|()| ssd.admin(Admin::Age))?,
            Directive::Formatted | Directive::Emulated => {}
            Directive::Does { owner, deed } => ssd.attribution()?.note_deed(*owner, *deed),
            Directive::Owns {
                owner,
                offset,
                length,
            } => ssd.attribution()?.label(*offset, *length, *owner),
            Directive::Wrote {
                owner,
                writer,
                bytes,
            } => ssd.attribution()?.note_write(*owner, writer, *bytes),
            Directive::Sender { owner, writer } => ssd.attribution()?.name_sender(*owner, writer),
            Directive::Joins { owner, other } => ssd.attribution()?.join(*owner, *other),
            Directive::Named {
                owner,
                path,
                deleted,
            } => ssd.attribution()?.name_file(*owner, path, *deleted),
        }
        settled
    }
}

fn write_container(out: &mut fmt::Formatter<'_>, writer: &Writer) -> fmt::Result {
    match &*writer.container {
        "" => Ok(()),
        name => write!(out, " {}", utf8_percent_encode(name, ESCAPED)),
    }
}

impl fmt::Display for Directive {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Directive::ResetCounters => out.write_str("reset"),
            Directive::CleanEverything => out.write_str("clean"),
            Directive::NewBoot => out.write_str("boot"),
            Directive::PowerOn => out.write_str("power-on"),
            Directive::Formatted => out.write_str("formatted"),
            Directive::Emulated => out.write_str("emulated"),
            Directive::Does { owner, deed } => write!(out, "{} {owner}", <&str>::from(deed)),
            Directive::CutPower(operations) => write!(out, "cut {operations}"),
            Directive::Fail(operation) => write!(out, "fail {}", operation.name()),
            Directive::NewUnit(handle) => write!(out, "new-unit {handle}"),
            Directive::Mark(name) => write!(out, "mark {}", utf8_percent_encode(name, ESCAPED)),
            Directive::Owns {
                owner,
                offset,
                length,
            } => write!(out, "owns {owner} {offset} {length}"),
            Directive::Wrote {
                owner,
                writer,
                bytes,
            } => {
                let program = utf8_percent_encode(&writer.program, ESCAPED);
                write!(out, "wrote {owner} {program} {bytes}")?;
                write_container(out, writer)
            }
            Directive::Sender { owner, writer } => {
                let program = utf8_percent_encode(&writer.program, ESCAPED);
                write!(out, "sender {owner} {program}")?;
                write_container(out, writer)
            }
            Directive::Joins { owner, other } => write!(out, "joins {owner} {other}"),
            Directive::Named {
                owner,
                path,
                deleted,
            } => {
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
            Event::Directive(time, _) => *time,
        }
    }

    pub fn time_mut(&mut self) -> &mut Nanos {
        match self {
            Event::Request(request) => &mut request.arrival,
            Event::Directive(time, _) => time,
        }
    }
}
