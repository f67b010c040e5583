//! A run with its data, its output and the time of everything, from which any power cut's disk can be made.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};

use super::clock::Clock;
use super::observers::{Observer, Served};
use vssd_model::address::Nanos;
use vssd_model::device::Op;
use vssd_model::ssd::Ssd;
use vssd_model::stats::owners::{Names, Owner};
use vssd_trace::workload::{Directive, Request};

const NO_ROOM: &str =
    "cannot keep the workload's data in the temporary folder; set TMPDIR to one with room";

/// A request that changes the disk, or a flush. Its times are those of the guest's clock.
pub struct Entry {
    pub request: Request,
    /// Its place among all requests, from 1.
    pub number: usize,
    /// The guest had sent it by then.
    pub seen: Nanos,
    /// The guest cannot have had its answer before.
    pub answered: Nanos,
    /// Whose bytes it carries, if the guest said.
    pub owners: Vec<(Range<u64>, Owner)>,
    data_at: u64,
}

pub struct Journal {
    pub entries: Vec<Entry>,
    /// When each request was seen, reads too.
    requests: Vec<Nanos>,
    /// When each line of the output was seen, and where it ends.
    pub lines: Vec<(Nanos, usize)>,
    output: Vec<u8>,
    phases: Vec<(Nanos, Box<str>)>,
    pub names: Names,
    /// From the command's start to its end.
    pub command: Range<Nanos>,
    data: File,
    data_length: u64,
    outcome: io::Result<()>,
    last_time: Nanos,
}

impl Journal {
    pub fn new() -> Result<Self> {
        Ok(Self {
            entries: Vec::new(),
            requests: Vec::new(),
            lines: Vec::new(),
            output: Vec::new(),
            phases: Vec::new(),
            names: Names::default(),
            command: 0..0,
            data: tempfile::tempfile().context(NO_ROOM)?,
            data_length: 0,
            outcome: Ok(()),
            last_time: 0,
        })
    }

    /// No two things get the same time, so that times alone give their order.
    pub fn stamp(&mut self, now: Nanos) -> Nanos {
        self.last_time = now.max(self.last_time + 1);
        self.last_time
    }

    /// After the request, when the drive holds what it wrote. It completes at `due`, or at once.
    pub fn add_request(&mut self, now: Nanos, due: Option<Nanos>, request: Request, ssd: &Ssd) {
        let seen = self.stamp(now);
        let data_at = self.data_length;
        let bytes = request.offset..request.offset + request.length;
        self.requests.push(seen);
        if request.op == Op::Read {
            return;
        }

        if request.op == Op::Write && self.outcome.is_ok() {
            let data = ssd
                .device
                .peek(bytes.clone())
                .ok_or(io::Error::other("a write cannot be read back"));
            self.outcome = data.and_then(|data| self.data.write_all(&data));
            self.data_length += request.length;
        }
        let owners = ssd
            .meter
            .owners()
            .filter(|_| request.op == Op::Write)
            .map(|owners| owners.of_bytes(bytes))
            .unwrap_or_default();
        let answered = due.unwrap_or(seen).max(seen);
        self.entries.push(Entry {
            request,
            number: self.requests.len(),
            seen,
            answered,
            owners,
            data_at,
        });
    }

    /// Output arrives late, never early, so whatever is noted here was printed before every later request.
    pub fn add_output(&mut self, now: Nanos, bytes: &[u8]) {
        for at in memchr::memchr_iter(b'\n', bytes) {
            let time = self.stamp(now);
            self.lines.push((time, self.output.len() + at + 1));
        }
        self.output.extend_from_slice(bytes);
    }

    /// Fails if some of the data could not be kept.
    pub fn checked(mut self) -> Result<Self> {
        std::mem::replace(&mut self.outcome, Ok(()))
            .context(NO_ROOM)
            .map(|()| self)
    }

    /// What a write put in these bytes of the disk.
    pub fn data(&self, write: &Entry, bytes: &Range<u64>) -> io::Result<Vec<u8>> {
        let mut data = vec![0; (bytes.end - bytes.start) as usize];
        self.data
            .read_exact_at(
                &mut data,
                write.data_at + bytes.start - write.request.offset,
            )
            .map(|()| data)
    }

    pub fn requests_by(&self, time: Nanos) -> usize {
        self.requests.partition_point(|&seen| seen <= time)
    }

    pub fn lines_by(&self, time: Nanos) -> usize {
        self.lines.partition_point(|&(seen, _)| seen <= time)
    }

    /// The whole lines that had been printed.
    pub fn output_by(&self, time: Nanos) -> &[u8] {
        &self.output[..self.lines[..self.lines_by(time)]
            .last()
            .map_or(0, |&(_, end)| end)]
    }

    pub fn phase_at(&self, time: Nanos) -> &str {
        self.phases
            .iter()
            .rfind(|(start, _)| *start <= time)
            .map_or("", |(_, name)| name)
    }
}

impl Observer for Journal {
    fn served(&mut self, served: &Served<'_>, ssd: &Ssd, clock: &Clock) {
        if let Some(answer) = served.answer {
            let request = Request::of(served.arrival, served.io);
            self.add_request(clock.now(), answer.due, request, ssd);
        }
    }

    fn directed(&mut self, directive: &Directive, now: Nanos, _: Nanos) {
        match directive {
            Directive::Mark(name) => {
                let time = self.stamp(now);
                self.phases.push((time, name.clone()));
            }
            Directive::Named {
                owner,
                path,
                deleted,
            } => self.names.name_file(*owner, path, *deleted),
            _ => {}
        }
    }
}
