//! A request as the device sees it, whether it came from a guest, a trace or a test.

use std::io::{Read, Write};
use std::ops::Range;

use crate::address::Nanos;
use crate::ftl::Tag;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Op {
    Read,
    Write,
    Flush,
    Discard,
    /// Zeroes that free the flash pages which they cover.
    WriteZeroes,
    /// Zeroes that must stay allocated, and so are programmed like any write.
    FillZeroes,
    /// A swap hint: the guest has freed these slots.
    Freed,
    /// A swap hint: the guest has these pages in memory, and has promised to write them again.
    Claimed,
}

impl Op {
    pub const ALL: [Op; 8] =
        [Op::Read, Op::Write, Op::Flush, Op::Discard, Op::WriteZeroes, Op::FillZeroes, Op::Freed, Op::Claimed];

    /// Hints come over a channel of their own, not as commands.
    #[inline]
    pub fn is_hint(self) -> bool {
        matches!(self, Op::Freed | Op::Claimed)
    }

    pub fn name(self) -> &'static str {
        match self {
            Op::Read => "read",
            Op::Write => "write",
            Op::Flush => "flush",
            Op::Discard => "discard",
            Op::WriteZeroes => "write-zeroes",
            Op::FillZeroes => "fill-zeroes",
            Op::Freed => "freed",
            Op::Claimed => "claimed",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Request {
    pub arrival: Nanos,
    pub op: Op,
    pub offset: u64,
    pub length: u64,
    pub tag: Tag,
    /// The request completes only once it would survive a power cut.
    pub write_through: bool,
    /// For a device that keeps no data to compare: the sectors, counted from `offset`, that a write leaves as they were.
    pub unchanged: Vec<Range<u64>>,
}

impl Request {
    pub fn new(arrival: Nanos, op: Op, offset: u64, length: u64) -> Self {
        Self { arrival, op, offset, length, tag: Tag::default(), write_through: false, unchanged: Vec::new() }
    }
}

/// Where a write's bytes come from, or where a read's go.
pub(crate) enum Data<'a> {
    From(&'a mut dyn Read),
    To(&'a mut dyn Write),
    None,
}
