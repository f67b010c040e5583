//! Packs the erase blocks that a trace touches side by side, in their order and with the offsets in each kept.

use anyhow::{Result, bail};
use rustc_hash::FxHashSet;

use super::event::{Command, Event};
use super::trace::Trace;
use crate::ssd::{Op, Request};

/// Enough for 16 TiB in blocks of 256 KiB.
const MOST_BLOCKS: usize = 1 << 26;

pub(super) struct Packing {
    block_size: u64,
    /// Volume and block, sorted. A block's place on the device is its index.
    touched: Vec<(u32, u64)>,
}

impl Packing {
    /// A discard touches nothing: it may span a whole disk that holds little.
    pub fn new(trace: &Trace, block_size: u64) -> Result<Self> {
        let mut touched = FxHashSet::default();
        for event in trace.events() {
            if let (
                volume,
                Event::Request(Request {
                    op: Op::Read | Op::Write | Op::FillZeroes, offset, length: length @ 1.., ..
                }),
            ) = event?
            {
                touched.extend((offset / block_size..=(offset + length - 1) / block_size).map(|block| (volume, block)));
            }
            if touched.len() > MOST_BLOCKS {
                bail!(
                    "the trace touches more than the limit of {MOST_BLOCKS} erase blocks; pick one volume with --volume"
                );
            }
        }
        let mut touched: Vec<(u32, u64)> = touched.into_iter().collect();
        touched.sort_unstable();
        Ok(Self { block_size, touched })
    }

    pub fn size(&self) -> u64 {
        self.touched.len() as u64 * self.block_size
    }

    /// An address in a gap goes to the start of the next block, so a discard shrinks to the blocks that exist.
    fn place(&self, volume: u32, offset: u64) -> u64 {
        match self.touched.binary_search(&(volume, offset / self.block_size)) {
            Ok(index) => index as u64 * self.block_size + offset % self.block_size,
            Err(index) => index as u64 * self.block_size,
        }
    }

    pub fn apply(&self, volume: u32, event: &mut Event) {
        let (offset, length, is_touched) = match event {
            Event::Request(Request { op, offset, length, .. }) => {
                (offset, length, matches!(op, Op::Read | Op::Write | Op::FillZeroes))
            }
            Event::Command(_, Command::Owns { offset, length, .. }) => (offset, length, false),
            Event::Command(..) => return,
        };
        let start = self.place(volume, *offset);
        if !is_touched {
            *length = self.place(volume, *offset + *length) - start;
        }
        *offset = start;
    }
}
