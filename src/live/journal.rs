//! A run with its data and its output, from which the drive can be made again as any power cut would have left it.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use std::ops::Range;

use anyhow::{Context, Result};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::error::DeviceError;
use crate::ssd::{Data, Op, Ssd};
use crate::workload::{Command, Event};

const MOST_OPERATIONS: u64 = 8;

enum Entry {
    Event(Event),
    /// The program's output had reached this length, at the end of a line.
    Output(usize),
}

pub(crate) struct Journal {
    entries: Vec<Entry>,
    /// The data of the writes, in order.
    data: BufWriter<File>,
    outcome: io::Result<()>,
    pub output: Vec<u8>,
    /// The entries from the command's start to its end.
    pub command: Range<usize>,
}

#[derive(Clone, Copy)]
pub(crate) struct Cut {
    /// How many entries come before it.
    pub after: usize,
    /// It comes at this flash operation from there on, or at once for 0.
    pub operations: u64,
}

/// What had happened by a cut.
#[derive(Default)]
pub(crate) struct Progress {
    pub requests: u64,
    pub output_bytes: usize,
    pub phase: String,
}

impl Journal {
    pub fn new() -> io::Result<Self> {
        let data = BufWriter::new(tempfile::tempfile()?);
        Ok(Self { entries: Vec::new(), data, outcome: Ok(()), output: Vec::new(), command: 0..0 })
    }

    pub fn position(&self) -> usize {
        self.entries.len()
    }

    /// After the event, when the drive holds what it wrote.
    pub(super) fn add(&mut self, event: &Event, ssd: &mut Ssd) {
        if let Event::Request(request) = event
            && request.op == Op::Write
            && self.outcome.is_ok()
        {
            let data = ssd.inspect(request.offset..request.offset + request.length);
            self.outcome =
                data.ok_or(io::Error::other("a write cannot be read back")).and_then(|data| self.data.write_all(&data));
        }
        self.entries.push(Entry::Event(event.clone()));
    }

    /// Output arrives late, never early, so whatever is noted here was printed before every later request.
    pub fn add_output(&mut self, bytes: &[u8]) {
        let before = self.output.len();
        self.output.extend_from_slice(bytes);
        self.entries.extend(memchr::memchr_iter(b'\n', bytes).map(|at| Entry::Output(before + at + 1)));
    }

    /// One at random in each of `count` equal stretches of the command, and the last at its very end. Every other one
    /// comes in the middle of the flash work that follows.
    pub fn cuts(&self, count: usize, seed: u64) -> Vec<Cut> {
        let (mut random, Range { start, end }) = (Xoshiro256PlusPlus::seed_from_u64(seed), self.command.clone());
        let count = count.min(end - start + 1) - 1;
        let edge = |index: usize| start + (end - start) * index / count;
        let cut = |index: usize| Cut {
            after: random.random_range(edge(index)..edge(index + 1)),
            operations: if index % 2 == 1 { random.random_range(1..=MOST_OPERATIONS) } else { 0 },
        };
        (0..count).map(cut).chain([Cut { after: end, operations: 0 }]).collect()
    }

    /// Runs the journal on a drive like the first up to the cut, and gives it power again.
    pub fn replay(&mut self, ssd: &mut Ssd, cut: Cut) -> Result<Progress> {
        std::mem::replace(&mut self.outcome, Ok(()))
            .and_then(|()| self.data.rewind())
            .context("cannot keep the workload's data in the temporary folder; set TMPDIR to one with room")?;
        let (mut data, mut progress) = (BufReader::new(self.data.get_ref()), Progress::default());
        for (position, entry) in self.entries[..self.command.end].iter().enumerate() {
            if position == cut.after {
                ssd.faults().cut_power(cut.operations);
            }
            if !ssd.is_powered() {
                break;
            }
            let outcome = match entry {
                Entry::Output(length) => {
                    progress.output_bytes = *length;
                    continue;
                }
                Entry::Event(Event::Command(_, Command::Mark(name))) => {
                    progress.phase = name.to_string();
                    continue;
                }
                Entry::Event(Event::Command(time, command)) => command.carry_out(ssd, *time),
                Entry::Event(Event::Request(request)) => {
                    progress.requests += 1;
                    let mut written = data.by_ref().take(if request.op == Op::Write { request.length } else { 0 });
                    let data = if request.op == Op::Write { Data::From(&mut written) } else { Data::None };
                    ssd.submit(request, data).map(drop)
                }
            };
            if !matches!(outcome, Err(DeviceError::PowerCut | DeviceError::Unreadable { .. })) {
                outcome?;
            }
        }
        ssd.faults().cancel_cut();
        if ssd.is_powered() {
            ssd.faults().cut_power(0);
        }
        ssd.power_on()?;
        Ok(progress)
    }
}
