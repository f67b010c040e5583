//! A parsed trace, so that it is read once, even from a pipe, and replayed many times.
//!
//! It is a list of chunks. The first stay in memory, and only a long trace puts the rest in a temporary file.

use std::fs::File;
use std::io::{self, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::mpsc::Sender;

use zerocopy::IntoBytes;

use super::event::{Directive, Event, Request};
use crate::address::Nanos;
use crate::device::{Io, Op};
use crate::ftl::Tag;
use crate::util::host_memory;

/// A chunk ends with the event that brings it to this many words. Merging may hold one for each of many files.
const CHUNK_WORDS: usize = 1 << 12;
/// A million requests. Less is kept where the host is short of memory.
const MOST_IN_MEMORY: u64 = 32 << 20;
const SHARE_OF_MEMORY: u64 = 32;

/// How many events ahead a reader looks, so that what that one needs can be fetched in time.
const LOOKAHEAD: usize = 8;

const THROUGH: u64 = 1 << 12;
const METADATA: u64 = 1 << 13;
const HAS_RUNS: u64 = 1 << 14;
/// The kinds of event beyond the requests. Owners are named too often to be kept in memory with the other directives.
const DIRECTIVE: usize = Op::ALL.len();
const OWNS: usize = DIRECTIVE + 1;

/// A recording's device, as profile keys.
pub(crate) type DeviceKeys = Vec<(String, String)>;

pub(crate) struct Spooled {
    pub volume: u32,
    pub stage: u8,
    pub event: Event,
}

/// The same, borrowed from its reader.
pub(crate) struct Entry<'a> {
    pub volume: u32,
    pub stage: u8,
    pub time: Nanos,
    pub action: Action<'a>,
    /// The volume and the offset of a request that comes soon.
    pub ahead: Option<(u32, u64)>,
}

pub(crate) enum Action<'a> {
    Io(Io<'a>),
    Directive(&'a Directive),
}

#[derive(Clone)]
enum Words {
    InMemory(Arc<Vec<u64>>),
    InFile {
        file: Arc<File>,
        start: u64,
        count: usize,
    },
}

/// Some whole events. A clone shares them.
#[derive(Clone)]
pub(crate) struct Chunk {
    words: Words,
    events: u64,
    /// The few directives stay in memory, and the words have their numbers.
    directives: Arc<[Directive]>,
}

/// What a trace that is still being read has given so far.
pub(crate) enum Parsed {
    Device(DeviceKeys),
    Chunk(Chunk),
}

/// So many events from a word of a chunk on.
#[derive(Clone, Copy)]
pub(crate) struct Stretch {
    chunk: usize,
    word: usize,
    events: u64,
}

#[derive(Default)]
pub(crate) struct SpoolWriter {
    chunks: Vec<Chunk>,
    /// Of the chunk that is being filled.
    words: Vec<u64>,
    directives: Vec<Directive>,
    events: u64,
    events_in_chunks: u64,
    memory_left: u64,
    file: Option<Arc<File>>,
    file_bytes: u64,
    listener: Option<Sender<Parsed>>,
}

impl SpoolWriter {
    /// The listener gets each chunk as soon as it is full.
    pub fn new(listener: Option<Sender<Parsed>>) -> Self {
        let affordable =
            host_memory::available().map_or(u64::MAX, |(available, _)| available / SHARE_OF_MEMORY);
        Self {
            memory_left: MOST_IN_MEMORY.min(affordable),
            listener,
            ..Self::default()
        }
    }

    pub fn announce(&self, parsed: Parsed) {
        // A listener that has gone has no further use for it.
        self.listener.as_ref().map(|listener| listener.send(parsed));
    }

    pub fn position(&self) -> Stretch {
        Stretch {
            chunk: self.chunks.len(),
            word: self.words.len(),
            events: self.events,
        }
    }

    pub fn since(&self, position: Stretch) -> Stretch {
        Stretch {
            events: self.events - position.events,
            ..position
        }
    }

    /// An event is four words: what and where, time, offset and length. Its unchanged runs follow.
    #[inline(always)]
    pub fn push(&mut self, volume: u32, stage: u8, event: &Event) -> io::Result<()> {
        let place = u64::from(volume) << 32 | u64::from(stage) << 8;
        match event {
            Event::Request(request) => self.push_request(place, request),
            Event::Directive(
                time,
                Directive::Owns {
                    owner,
                    offset,
                    length,
                },
            ) => {
                self.words.extend([
                    place | OWNS as u64,
                    *time,
                    *offset,
                    u64::from(*owner) << 32 | length,
                ]);
            }
            Event::Directive(time, directive) => {
                self.words.extend([
                    place | DIRECTIVE as u64,
                    *time,
                    self.directives.len() as u64,
                    0,
                ]);
                self.directives.push(directive.clone());
            }
        }

        self.events += 1;
        if self.words.len() >= CHUNK_WORDS {
            self.end_chunk()
        } else {
            Ok(())
        }
    }

    #[inline(always)]
    fn push_request(&mut self, place: u64, request: &Request) {
        let flag = |set: bool, bit: u64| if set { bit } else { 0 };
        let flags = flag(request.write_through, THROUGH)
            | flag(request.tag.metadata, METADATA)
            | flag(!request.unchanged.is_empty(), HAS_RUNS);
        self.words.extend_from_slice(&[
            place | u64::from(request.tag.file) << 16 | flags | request.op as u64,
            request.arrival,
            request.offset,
            // A write is short enough to leave room for its stream.
            request.length
                | if request.op == Op::Write {
                    u64::from(request.tag.stream) << 56
                } else {
                    0
                },
        ]);

        if !request.unchanged.is_empty() {
            self.words.push(request.unchanged.len() as u64);
            self.words.extend(
                request
                    .unchanged
                    .iter()
                    .flat_map(|run| [run.start, run.end]),
            );
        }
    }

    #[cold]
    fn end_chunk(&mut self) -> io::Result<()> {
        let mut full = std::mem::replace(&mut self.words, Vec::with_capacity(CHUNK_WORDS));
        let words = match self.memory_left.checked_sub(full.as_bytes().len() as u64) {
            Some(left) => {
                self.memory_left = left;
                full.shrink_to_fit();
                Words::InMemory(full.into())
            }
            None => self.write_out(&full)?,
        };

        let events = self.events - std::mem::replace(&mut self.events_in_chunks, self.events);
        let chunk = Chunk {
            words,
            events,
            directives: std::mem::take(&mut self.directives).into(),
        };
        self.announce(Parsed::Chunk(chunk.clone()));
        self.chunks.push(chunk);
        Ok(())
    }

    fn write_out(&mut self, words: &[u64]) -> io::Result<Words> {
        let file = match &self.file {
            Some(file) => file.clone(),
            None => self.file.insert(tempfile::tempfile()?.into()).clone(),
        };
        (&*file).write_all(words.as_bytes())?;

        let start = self.file_bytes;
        self.file_bytes += size_of_val(words) as u64;
        Ok(Words::InFile {
            file,
            start,
            count: words.len(),
        })
    }

    pub fn finish(mut self) -> io::Result<Spool> {
        self.listener = None;
        self.end_chunk()?;
        Ok(Spool {
            chunks: self.chunks,
        })
    }
}

pub(crate) struct Spool {
    chunks: Vec<Chunk>,
}

impl Spool {
    pub fn read(&self) -> SpoolReader<'_> {
        self.read_from(0)
    }

    /// Without so many chunks at its start.
    pub fn read_from(&self, chunk: usize) -> SpoolReader<'_> {
        SpoolReader::new(
            &self.chunks[chunk..],
            0,
            self.chunks[chunk..].iter().map(|chunk| chunk.events).sum(),
        )
    }

    pub fn read_part(&self, part: Stretch) -> SpoolReader<'_> {
        SpoolReader::new(&self.chunks[part.chunk..], part.word, part.events)
    }

    /// All but those that name owners.
    pub fn directives(&self) -> impl Iterator<Item = &Directive> {
        self.chunks.iter().flat_map(Chunk::directives)
    }

    /// Whether that is its first chunk, and not one of a spool from which it was made.
    pub fn starts_with(&self, chunk: &Chunk) -> bool {
        match (&self.chunks[0].words, &chunk.words) {
            (Words::InMemory(own), Words::InMemory(other)) => Arc::ptr_eq(own, other),
            _ => false,
        }
    }
}

impl Chunk {
    pub fn read(&self) -> SpoolReader<'_> {
        SpoolReader::new(std::slice::from_ref(self), 0, self.events)
    }

    pub fn directives(&self) -> &[Directive] {
        &self.directives
    }

    fn load(&self) -> io::Result<Arc<Vec<u64>>> {
        match &self.words {
            Words::InMemory(words) => Ok(words.clone()),
            Words::InFile { file, start, count } => {
                let mut words = vec![0u64; *count];
                file.read_exact_at(words.as_mut_bytes(), *start)
                    .map(|()| words.into())
            }
        }
    }
}

pub(crate) struct SpoolReader<'a> {
    later_chunks: &'a [Chunk],
    /// Of the present chunk.
    words: Arc<Vec<u64>>,
    directives: &'a [Directive],
    /// The next word. Beyond the present chunk's end, it counts on into the next.
    at: usize,
    events_left: u64,
    /// What the last entry borrows.
    unchanged: Vec<Range<u64>>,
    owns: Directive,
}

impl<'a> SpoolReader<'a> {
    fn new(chunks: &'a [Chunk], word: usize, events: u64) -> Self {
        Self {
            later_chunks: chunks,
            words: Arc::default(),
            directives: &[],
            at: word,
            events_left: events,
            unchanged: Vec::new(),
            owns: Directive::Owns {
                owner: 0,
                offset: 0,
                length: 0,
            },
        }
    }

    #[cold]
    fn next_chunk(&mut self) -> io::Result<()> {
        let chunk = self
            .later_chunks
            .split_off_first()
            .ok_or(io::ErrorKind::UnexpectedEof)?;
        let words = chunk.load()?;
        self.at -= self.words.len();
        (self.words, self.directives) = (words, &chunk.directives);
        Ok(())
    }

    #[inline(always)]
    fn take<const N: usize>(&mut self) -> [u64; N] {
        self.at += N;
        *self.words[self.at - N..]
            .first_chunk()
            .expect("a chunk holds whole events")
    }

    /// Like `next`, without making an `Event` of each request. That would take a tenth of a replay's time.
    #[inline(always)]
    pub fn next_in_place(&mut self) -> io::Result<Option<Entry<'_>>> {
        let Some(left) = self.events_left.checked_sub(1) else {
            return Ok(None);
        };
        self.events_left = left;
        if self.at >= self.words.len() {
            self.next_chunk()?;
        }

        let [what, time, offset, length] = self.take();
        // It is only a hint, and is wrong if unchanged runs lie in between.
        let ahead = self
            .words
            .get(self.at + 4 * LOOKAHEAD..)
            .and_then(<[u64]>::first_chunk);
        let ahead = ahead.map(|&[what, _, offset]| ((what >> 32) as u32, offset));

        let kind = usize::from(what as u8);
        let action = match Op::ALL.get(kind) {
            None if kind == OWNS => {
                self.owns = Directive::Owns {
                    owner: (length >> 32) as u32,
                    offset,
                    length: length & 0xffff_ffff,
                };
                Action::Directive(&self.owns)
            }
            None => Action::Directive(&self.directives[offset as usize]),
            Some(&op) => {
                let (stream, length) = if op == Op::Write {
                    ((length >> 56) as u8, length << 8 >> 8)
                } else {
                    (0, length)
                };
                Action::Io(Io {
                    op,
                    offset,
                    length,
                    tag: Tag {
                        metadata: what & METADATA != 0,
                        file: (what >> 16) as u16,
                        stream,
                    },
                    write_through: what & THROUGH != 0,
                    unchanged: if what & HAS_RUNS != 0 {
                        self.unchanged_runs()
                    } else {
                        &[]
                    },
                })
            }
        };
        Ok(Some(Entry {
            volume: (what >> 32) as u32,
            stage: (what >> 8) as u8 & 0xf,
            time,
            action,
            ahead,
        }))
    }

    #[cold]
    fn unchanged_runs(&mut self) -> &[Range<u64>] {
        let [count] = self.take();
        self.unchanged = (0..count)
            .map(|_| self.take())
            .map(|[start, end]| start..end)
            .collect();
        &self.unchanged
    }
}

impl Iterator for SpoolReader<'_> {
    type Item = io::Result<Spooled>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        let owned = |Entry {
                         volume,
                         stage,
                         time,
                         action,
                         ..
                     }: Entry<'_>| {
            let event = match action {
                Action::Io(io) => Event::Request(Request::of(time, io)),
                Action::Directive(directive) => Event::Directive(time, directive.clone()),
            };
            Spooled {
                volume,
                stage,
                event,
            }
        };
        self.next_in_place()
            .transpose()
            .map(|entry| entry.map(owned))
    }
}
