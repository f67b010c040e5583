//! A parsed trace in a temporary file, so that it is read once, even from a pipe, and replayed many times
//! in constant memory.

use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use super::event::{Directive, Event};
use crate::device::Op;
use crate::ftl::Tag;
use crate::workload::Request;

const BUFFER: usize = 1 << 16;
const THROUGH: u64 = 1 << 12;
const METADATA: u64 = 1 << 13;
const HAS_RUNS: u64 = 1 << 14;
/// The kinds of event beyond the requests. Owners are named too often to be kept in memory with the other directives.
const COMMAND: usize = Op::ALL.len();
const OWNS: usize = COMMAND + 1;

pub(crate) struct Spooled {
    pub volume: u32,
    pub stage: u8,
    pub event: Event,
}

/// So many events from a byte of the file on.
#[derive(Clone, Copy)]
pub(crate) struct Stretch {
    start: u64,
    events: u64,
}

pub(crate) struct SpoolWriter {
    out: BufWriter<File>,
    events: u64,
    bytes: u64,
    /// The few commands stay in memory, and the file has their numbers.
    directives: Vec<Directive>,
}

impl SpoolWriter {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            out: BufWriter::with_capacity(BUFFER, tempfile::tempfile()?),
            events: 0,
            bytes: 0,
            directives: Vec::new(),
        })
    }

    pub fn position(&self) -> Stretch {
        Stretch { start: self.bytes, events: self.events }
    }

    pub fn since(&self, position: Stretch) -> Stretch {
        Stretch { start: position.start, events: self.events - position.events }
    }

    #[inline(always)]
    fn put<const N: usize>(&mut self, words: [u64; N]) -> io::Result<()> {
        self.bytes += size_of_val(&words) as u64;
        self.out.write_all(words.map(u64::to_ne_bytes).as_flattened())
    }

    /// An event is four words: what and where, time, offset and length. Its unchanged runs follow.
    #[inline]
    pub fn push(&mut self, volume: u32, stage: u8, event: &Event) -> io::Result<()> {
        self.events += 1;
        let place = u64::from(volume) << 32 | u64::from(stage) << 8;
        let request = match event {
            Event::Directive(time, Directive::Owns { owner, offset, length }) => {
                return self.put([place | OWNS as u64, *time, *offset, u64::from(*owner) << 32 | length]);
            }
            Event::Directive(time, directive) => {
                self.directives.push(directive.clone());
                return self.put([place | COMMAND as u64, *time, self.directives.len() as u64 - 1, 0]);
            }
            Event::Request(request) => request,
        };
        let flag = |set: bool, bit: u64| if set { bit } else { 0 };
        let flags = flag(request.write_through, THROUGH)
            | flag(request.tag.metadata, METADATA)
            | flag(!request.unchanged.is_empty(), HAS_RUNS);
        self.put([
            place | u64::from(request.tag.file) << 16 | flags | request.op as u64,
            request.arrival,
            request.offset,
            // A write is short enough to leave room for its stream.
            request.length | if request.op == Op::Write { u64::from(request.tag.stream) << 56 } else { 0 },
        ])?;
        if !request.unchanged.is_empty() {
            self.put([request.unchanged.len() as u64])?;
        }
        request.unchanged.iter().try_for_each(|run| self.put([run.start, run.end]))
    }

    pub fn finish(self) -> io::Result<Spool> {
        Ok(Spool { file: self.out.into_inner()?, events: self.events, directives: self.directives })
    }
}

pub(crate) struct Spool {
    file: File,
    events: u64,
    pub directives: Vec<Directive>,
}

/// Has a position of its own, so that threads can share the file.
struct ReaderAt<'a>(&'a File, u64);

impl Read for ReaderAt<'_> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        self.0.read_at(into, self.1).inspect(|&length| self.1 += length as u64)
    }
}

#[inline(always)]
fn take<const N: usize>(input: &mut impl Read) -> io::Result<[u64; N]> {
    let mut bytes = [[0; 8]; N];
    input.read_exact(bytes.as_flattened_mut()).map(|()| bytes.map(u64::from_ne_bytes))
}

impl Spool {
    pub fn read(&self) -> SpoolReader<'_> {
        self.read_part(Stretch { start: 0, events: self.events }, BUFFER)
    }

    pub fn read_part(&self, part: Stretch, buffer: usize) -> SpoolReader<'_> {
        let input = BufReader::with_capacity(buffer, ReaderAt(&self.file, part.start));
        SpoolReader { input, events_left: part.events, directives: &self.directives }
    }
}

pub(crate) struct SpoolReader<'a> {
    input: BufReader<ReaderAt<'a>>,
    events_left: u64,
    directives: &'a [Directive],
}

impl SpoolReader<'_> {
    /// The volume and offset of the request that comes so many events later. It is only a hint, and may be wrong.
    #[inline(always)]
    pub fn place_ahead(&self, events: usize) -> Option<(u32, u64)> {
        let [what, _, offset, _] = self.input.buffer().as_chunks::<8>().0.as_chunks::<4>().0.get(events)?;
        Some(((u64::from_ne_bytes(*what) >> 32) as u32, u64::from_ne_bytes(*offset)))
    }

    #[inline(always)]
    fn decode(&mut self) -> io::Result<Spooled> {
        let [what, time, offset, length] = take(&mut self.input)?;
        let kind = usize::from(what as u8);
        let event = match Op::ALL.get(kind) {
            None if kind == OWNS => Event::Directive(
                time,
                Directive::Owns { owner: (length >> 32) as u32, offset, length: length & 0xffff_ffff },
            ),
            None => Event::Directive(time, self.directives[offset as usize].clone()),
            Some(&op) => {
                let (stream, length) =
                    if op == Op::Write { ((length >> 56) as u8, length << 8 >> 8) } else { (0, length) };
                Event::Request(Request {
                    arrival: time,
                    op,
                    offset,
                    length,
                    tag: Tag { metadata: what & METADATA != 0, file: (what >> 16) as u16, stream },
                    write_through: what & THROUGH != 0,
                    unchanged: if what & HAS_RUNS != 0 { self.unchanged_runs()? } else { Vec::new() },
                })
            }
        };
        Ok(Spooled { volume: (what >> 32) as u32, stage: (what >> 8) as u8 & 0xf, event })
    }

    fn unchanged_runs(&mut self) -> io::Result<Vec<Range<u64>>> {
        let [count] = take(&mut self.input)?;
        (0..count).map(|_| take(&mut self.input).map(|[start, end]| start..end)).collect()
    }
}

impl Iterator for SpoolReader<'_> {
    type Item = io::Result<Spooled>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        self.events_left = self.events_left.checked_sub(1)?;
        Some(self.decode())
    }
}
