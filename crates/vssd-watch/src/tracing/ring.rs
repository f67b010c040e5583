//! Reads the kernel's ring buffers, one for each CPU, and merges their records by time.
//!
//! linux/ring_buffer.h has the layout. Only one page of each is held here.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;

use anyhow::{Context, Result};
use zerocopy::FromBytes;

use super::format::Field;
use super::instance::{Instance, read_at_once};
use vssd_model::address::Nanos;

/// Linux's pages have up to this size.
const LARGEST_PAGE: usize = 64 << 10;
const DELTA_BITS: u32 = 27;
/// Above it, the page's length has flags.
const LENGTH_MASK: u64 = (1 << 27) - 1;
/// An absolute time has only its lower bits.
const STAMP_MASK: Nanos = (1 << 59) - 1;

/// A record's kind. The others are its length, in words.
const LONG: u32 = 0;
const PADDING: u32 = 29;
const LONG_PAUSE: u32 = 30;
const ABSOLUTE_TIME: u32 = 31;

/// The part of a page that has not been read, and the time of the record before it.
#[derive(Default)]
struct Cursor {
    unread: Range<usize>,
    time: Nanos,
}

impl Cursor {
    /// Where the next record lies in the page.
    fn next(&mut self, page: &[u8]) -> Option<Range<usize>> {
        loop {
            let (at, rest) = (self.unread.start, page.get(self.unread.clone())?);
            let ([header, word], _) = <[u32; 2]>::read_from_prefix(rest).ok()?;
            let (kind, delta) = (header & 31, u64::from(header >> 5));
            let long_time = u64::from(word) << DELTA_BITS | delta;
            let (time, length, record) = match kind {
                PADDING if delta == 0 => return None,
                PADDING => (self.time + delta, 4 + word as usize, None),
                LONG_PAUSE => (self.time + long_time, 8, None),
                ABSOLUTE_TIME => (self.time & !STAMP_MASK | long_time, 8, None),
                LONG => (self.time + delta, 4 + word as usize, Some(8)),
                words => (self.time + delta, 4 + 4 * words as usize, Some(4)),
            };
            (self.time, self.unread.start) = (time, at + length);
            if let Some(header_bytes) = record {
                return Some(at + header_bytes..at + length).filter(|_| length <= rest.len());
            }
        }
    }
}

struct Ring {
    file: File,
    page: Box<[u8]>,
    cursor: Cursor,
    /// The record that is next.
    first: Option<Range<usize>>,
}

impl Ring {
    fn advance(&mut self, [length, data]: [Field; 2]) {
        self.first = self.cursor.next(&self.page);
        while self.first.is_none() && self.file.read(&mut self.page).is_ok_and(|bytes| bytes > 0) {
            let length = (length.number(&self.page) & LENGTH_MASK) as usize;
            self.cursor = Cursor {
                unread: data.offset()..data.offset() + length,
                time: u64::read_from_prefix(&self.page).map_or(0, |found| found.0),
            };
            self.first = self.cursor.next(&self.page);
        }
    }
}

pub(crate) struct Rings {
    rings: Vec<Ring>,
    /// Of a page's header.
    fields: [Field; 2],
}

impl Rings {
    pub fn open(instance: &Instance) -> Result<Self> {
        let header = read_at_once(&instance.file("events/header_page"))?;
        let field = |name: &str| {
            Field::find(&header, name).context("tracefs's pages are of an unknown kind")
        };
        let mut options = File::options();
        options.read(true).custom_flags(libc::O_NONBLOCK);
        // A CPU that has never been online has no buffer.
        let files =
            (instance.cpus()?.into_iter()).flat_map(|cpu| options.open(cpu.join("trace_pipe_raw")));
        let ring = |file: File| Ring {
            file,
            page: vec![0; LARGEST_PAGE].into(),
            cursor: Cursor::default(),
            first: None,
        };
        Ok(Self {
            rings: files.map(ring).collect(),
            fields: [field("commit")?, field("data")?],
        })
    }

    pub fn files(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.rings.iter().map(|ring| ring.file.as_fd())
    }

    /// `until` must have passed. Then all that has caused a record is visited before it, on whichever CPU.
    pub fn visit(&mut self, until: Nanos, mut visitor: impl FnMut(Nanos, &[u8])) {
        let idle = self.rings.iter_mut().filter(|ring| ring.first.is_none());
        idle.for_each(|ring| ring.advance(self.fields));
        let mut busy = Vec::from_iter(self.rings.iter_mut().filter(|ring| ring.first.is_some()));
        while let Some(ring) = (busy.iter_mut().filter(|ring| ring.first.is_some()))
            .min_by_key(|ring| ring.cursor.time)
            .filter(|ring| ring.cursor.time <= until)
        {
            visitor(
                ring.cursor.time,
                &ring.page[ring.first.clone().unwrap_or_default()],
            );
            ring.advance(self.fields);
        }
    }
}

#[test]
fn a_page_gives_its_records_at_their_times() {
    let header = |kind: u32, delta: u32| delta << 5 | kind;
    let words: [&[u32]; 7] = [
        &[header(1, 5), 11],
        &[header(PADDING, 1), 8, 0],
        &[header(LONG_PAUSE, 2), 1],
        &[header(LONG, 3), 12, 22, 33],
        &[header(ABSOLUTE_TIME, 9), 4],
        &[header(1, 0), 44],
        &[header(PADDING, 0), 0, header(1, 0), 55],
    ];
    let page = Vec::from_iter(words.concat().into_iter().flat_map(u32::to_le_bytes));
    let mut cursor = Cursor {
        unread: 0..page.len(),
        time: 100,
    };
    let records = std::iter::from_fn(|| {
        cursor
            .next(&page)
            .map(|it| (cursor.time, page[it.start], it.len()))
    });
    assert_eq!(
        Vec::from_iter(records),
        [
            (105, 11, 4),
            (111 + (1 << 27), 22, 8),
            (9 + (4 << 27), 44, 4)
        ]
    );
}
