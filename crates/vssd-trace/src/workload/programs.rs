//! The programs that Linux's tracers name for each write.
//!
//! A request is often issued by a thread of the kernel, some time after its program has queued it. So only the whole
//! trace says which stage has the best names. Until then a write carries its program's number in the place of a file's,
//! which such a trace never has.

use std::io;

use rustc_hash::FxHashMap;

use super::event::{Directive, Event};
use super::formats::{COMPLETED, ISSUED, QUEUED, REQUEUE, Row};
use super::spool::{Spool, SpoolWriter, Spooled};
use vssd_model::device::Op;
use vssd_model::stats::owners::{Writer, owner};

/// Queue, start, insert and issue.
const EARLIEST_FIRST: [u8; 4] = [QUEUED, 4, 2, ISSUED];

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Program {
    Named(Box<str>),
    /// blktrace's files give each name once, in any of them.
    Process(u32),
}

#[derive(Default)]
pub(super) struct Programs {
    /// They start at 1.
    numbers: FxHashMap<Program, u16>,
    pub processes: FxHashMap<u32, Box<str>>,
}

/// blkparse, ftrace and perf all put it in brackets after the request.
pub(super) fn named_in(line: &str) -> Option<Program> {
    // The thread's name at the line's start may have a plus too.
    let is_request = |(at, _): &(usize, &str)| {
        let ends = [
            line[..*at].chars().next_back(),
            line[at + 1..].chars().next(),
        ];
        ends.iter()
            .flatten()
            .all(|letter| !letter.is_alphanumeric() && *letter != '+')
    };
    let (at, _) = line.match_indices('+').find(is_request)?;
    let (name, _) = line[at..].split_once('[')?.1.rsplit_once(']')?;
    Some(Program::Named(name.into()))
}

impl Programs {
    #[inline]
    pub fn mark(&mut self, row: &mut Row<'_>, program: impl FnOnce() -> Option<Program>) {
        if let Event::Request(request) = &mut row.event
            && request.op == Op::Write
            && ![COMPLETED, REQUEUE].contains(&row.stage)
            && let Some(program) = program()
        {
            let next = u16::try_from(self.numbers.len() + 1).ok();
            request.tag.file = match (self.numbers.get(&program), next) {
                (Some(&number), _) => number,
                (None, Some(next)) => *self.numbers.entry(program).or_insert(next),
                (None, None) => 0,
            };
        }
    }

    /// The kernel's threads, such as kworker/u8:2, count by their kind.
    fn name(&self, program: &Program) -> Writer {
        let name = match program {
            Program::Named(name) => Some(name),
            Program::Process(process) => self.processes.get(process),
        };
        let name = name.and_then(|name| name.trim().split('/').next());
        Writer::program(
            name.filter(|name| !name.is_empty())
                .unwrap_or(Writer::NO_PROGRAM),
        )
    }

    /// Keeps the events of the stages that count, and says before each write whose it is.
    pub fn as_senders(&self, spool: Spool, stages: &[Option<u8>]) -> io::Result<Spool> {
        if self.numbers.is_empty() {
            return Ok(spool);
        }
        let mut named = vec![[0; REQUEUE as usize]; stages.len()];
        for spooled in spool.read() {
            if let Spooled {
                volume,
                stage,
                event: Event::Request(request),
            } = spooled?
                && request.tag.file != 0
            {
                named[volume as usize][usize::from(stage)] += request.length;
            }
        }
        let naming_stage = |bytes: &[u64; REQUEUE as usize]| {
            let most = bytes.iter().max().unwrap_or(&0);
            EARLIEST_FIRST
                .into_iter()
                .find(|&stage| bytes[usize::from(stage)] >= most - most / 10)
        };
        let naming = Vec::from_iter(named.iter().map(naming_stage));
        let mut unmet = FxHashMap::from_iter(
            self.numbers
                .iter()
                .map(|(program, &number)| (number, program)),
        );

        let mut kept = SpoolWriter::new(None);
        for spooled in spool.read() {
            let Spooled {
                volume,
                stage,
                mut event,
            } = spooled?;
            let (Some(counted), Event::Request(request)) = (stages[volume as usize], &mut event)
            else {
                continue;
            };
            let number = std::mem::take(&mut request.tag.file);
            if number != 0 && naming[volume as usize] == Some(stage) {
                let (owner, offset, length) = (
                    owner::FIRST_SENDER + u32::from(number),
                    request.offset,
                    request.length,
                );
                let sender = unmet.remove(&number).map(|program| Directive::Sender {
                    owner,
                    writer: self.name(program).into(),
                });
                for directive in sender.into_iter().chain([Directive::Owns {
                    owner,
                    offset,
                    length,
                }]) {
                    kept.push(
                        volume,
                        counted,
                        &Event::Directive(request.arrival, directive),
                    )?;
                }
            }
            if stage == counted {
                kept.push(volume, stage, &event)?;
            }
        }
        kept.finish()
    }
}
