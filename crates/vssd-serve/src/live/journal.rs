//! A run with its data, its calls, its output and the time of everything, from which any power cut's disk can be made.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, ensure};

use super::calls::{Call, CallKind};
use super::clock::Clock;
use super::observers::{Observer, Served};
use vssd_model::address::Nanos;
use vssd_model::device::{Io, Op};
use vssd_model::error::DeviceError;
use vssd_model::ssd::Ssd;
use vssd_model::stats::owners::{Names, Owner};
use vssd_trace::workload::{Directive, Request};

const NO_ROOM: &str =
    "cannot keep the workload's data in the temporary folder; set TMPDIR to one with room";
/// The guest is not trusted with the host's memory.
const MOST_BYTES_OF_CALLS: usize = 1 << 30;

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
    /// By then all that the command wrote was safe.
    pub settled: Nanos,
    pub calls: Vec<Call>,
    /// The later ones have no time yet.
    stamped_calls: usize,
    bytes_of_calls: usize,
    /// So many writes and flushes succeed, and the next one fails.
    pub fails_after: Option<usize>,
    /// That request.
    pub failed: Option<Entry>,
    data: File,
    data_length: u64,
    outcome: io::Result<()>,
    last_time: Nanos,
}

/// Whether `Journal::fails_after` counts it.
pub fn may_fail(op: Op) -> bool {
    matches!(op, Op::Write | Op::Flush)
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
            settled: 0,
            calls: Vec::new(),
            stamped_calls: 0,
            bytes_of_calls: 0,
            fails_after: None,
            failed: None,
            data: tempfile::tempfile().context(NO_ROOM)?,
            data_length: 0,
            outcome: Ok(()),
            last_time: 0,
        })
    }

    /// No two things get the same time, so that times alone give their order.
    pub fn stamp(&mut self, now: Nanos) -> Nanos {
        for call in &mut self.calls[self.stamped_calls..] {
            self.last_time = now.max(self.last_time + 1);
            call.time = self.last_time;
        }
        self.stamped_calls = self.calls.len();
        self.last_time = now.max(self.last_time + 1);
        self.last_time
    }

    /// It gets its time with the next thing that happens: on the virtual clock, the guest may be ahead until then.
    pub fn add_call(&mut self, call: Call) {
        let bytes = size_of::<Call>() + call.path.as_os_str().len();
        self.bytes_of_calls = self.bytes_of_calls.saturating_add(bytes);
        if self.bytes_of_calls <= MOST_BYTES_OF_CALLS {
            self.calls.push(call);
        }
    }

    pub(super) fn lose_calls(&mut self) {
        self.bytes_of_calls = usize::MAX;
    }

    /// Before the request, which it may refuse.
    pub(super) fn admit(&mut self, now: Nanos, io: Io<'_>, ssd: &Ssd) -> Result<(), DeviceError> {
        let Some(left) = self.fails_after.filter(|_| may_fail(io.op)) else {
            return Ok(());
        };
        self.fails_after = left.checked_sub(1);
        if left > 0 {
            return Ok(());
        }
        self.failed = Some(self.entry(now, None, Request::of(0, io), ssd));
        Err(DeviceError::Injected)
    }

    fn entry(&mut self, now: Nanos, due: Option<Nanos>, request: Request, ssd: &Ssd) -> Entry {
        let seen = self.stamp(now);
        self.requests.push(seen);
        let owners = ssd.meter.owners().filter(|_| request.op == Op::Write);
        let bytes = request.offset..request.offset + request.length;
        Entry {
            request,
            number: self.requests.len(),
            seen,
            answered: due.unwrap_or(seen).max(seen),
            owners: owners.map(|all| all.of_bytes(bytes)).unwrap_or_default(),
            data_at: self.data_length,
        }
    }

    /// After the request, when the drive holds what it wrote. It completes at `due`, or at once.
    pub fn add_request(&mut self, now: Nanos, due: Option<Nanos>, request: Request, ssd: &Ssd) {
        let entry = self.entry(now, due, request, ssd);
        let request = &entry.request;
        if request.op == Op::Write && self.outcome.is_ok() {
            let data = ssd
                .device
                .peek(request.offset..request.offset + request.length)
                .ok_or(io::Error::other("a write cannot be read back"));
            self.outcome = data.and_then(|data| self.data.write_all(&data));
            self.data_length += request.length;
        }
        self.entries
            .extend((request.op != Op::Read).then_some(entry));
    }

    /// Output arrives late, never early, so whatever is noted here was printed before every later request.
    pub fn add_output(&mut self, now: Nanos, bytes: &[u8]) {
        for at in memchr::memchr_iter(b'\n', bytes) {
            let time = self.stamp(now);
            self.lines.push((time, self.output.len() + at + 1));
        }
        self.output.extend_from_slice(bytes);
    }

    /// Fails if a part of the run could not be kept.
    pub fn finished(mut self) -> Result<Self> {
        std::mem::replace(&mut self.outcome, Ok(())).context(NO_ROOM)?;
        ensure!(
            self.bytes_of_calls <= MOST_BYTES_OF_CALLS,
            "vssd has lost track of the workload's calls; if they are millions, give it less to do"
        );
        self.stamp(0);

        // The helper knows when a line was printed, which is earlier than its arrival.
        let (mut lines, mut printed) = (self.lines.iter_mut().peekable(), 0usize);
        for call in self.calls.iter().filter(|it| it.kind == CallKind::Printed) {
            printed = printed.saturating_add(call.result as usize);
            while let Some((time, _)) = lines.next_if(|(_, end)| *end <= printed) {
                *time = call.time.min(*time);
            }
        }
        Ok(self)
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
