//! Keeps a scale model's GC from luck that the real drive's does not have.
//!
//! A real erase unit holds thousands of requests, so units of one age are about equally valid. A model's unit may hold
//! eight requests of 1 MiB, and then some units are nearly empty by chance, and GC picks those. So the victim rule is
//! shown counts in which what such a request has overwritten is shared among the units that were filled around the
//! same time. The copies that GC then makes are the true ones.
//!
//! A *run* of requests, each of which starts where the last one ended, is taken to have shrunk with the drive, like a
//! zone or a log. Its losses stay where they are, and are counted, so that a result can say that it rests on this.

use crate::address::{Block, LogicalPage, Pages};
use crate::ftl::FtlCounters;
use crate::ftl::victim::{Candidate, CandidateLists};
use crate::geometry::Geometry;
use crate::nand;
use crate::settings::Settings;

/// Among so many requests, chance is worth under 3% of the amplification.
const REQUESTS_TO_EVEN: u32 = 128;
/// Runs of which an erase unit holds more than this make little difference.
const MOST_RUNS_THAT_MATTER: u32 = 48;

/// Watches how the pages of a scale model become invalid.
pub(super) struct Losses {
    pages_per_block: u32,
    logical_pages: u32,
    /// The most blocks to even out over: as many as make a real erase unit. 1 in a model that is not faithful.
    most_blocks: u32,
    /// Where the last request ended, and whether it went on from the one before.
    last_request: (LogicalPage, bool),
    /// Over how many blocks the present request's losses are shared.
    blocks: u32,
    run: Run,
}

#[derive(Default)]
struct Run {
    last: Option<(LogicalPage, Block)>,
    length: u64,
    /// Its pages that lay in the same block as the one before.
    together: u64,
}

impl Losses {
    /// None on a drive of its real size.
    pub fn new(settings: &Settings, geometry: &Geometry) -> Option<Self> {
        nand::scale::shortening(settings, geometry).map(|times_longer| Self {
            pages_per_block: geometry.pages_per_block,
            logical_pages: geometry.logical_pages,
            most_blocks: if nand::scale::is_faithful(settings) {
                times_longer.round() as u32
            } else {
                1
            },
            last_request: (LogicalPage(0), false),
            blocks: 1,
            run: Run::default(),
        })
    }

    #[inline]
    pub fn requested(&mut self, pages: &Pages) {
        let (last_end, was_in_run) = self.last_request;
        let goes_on = pages.start == last_end;
        self.last_request = (pages.end, goes_on);

        // What follows a run is most likely the start of the next.
        let evened = (pages.end.0 - pages.start.0).saturating_mul(REQUESTS_TO_EVEN);
        self.blocks = if goes_on || was_in_run || evened <= self.pages_per_block {
            1
        } else {
            evened
                .div_ceil(self.pages_per_block)
                .min(self.most_blocks)
                .min(REQUESTS_TO_EVEN)
        };
    }

    /// Returns over how many blocks the loss of this page is to be shared.
    #[inline]
    pub fn lost(
        &mut self,
        page: LogicalPage,
        block: Block,
        is_discard: bool,
        counters: &mut FtlCounters,
    ) -> u32 {
        if self.blocks > 1 && !is_discard {
            return self.blocks;
        }

        match self.run.last.replace((page, block)) {
            Some((last, last_block)) if last.0 + 1 == page.0 => {
                self.run.length += 1;
                self.run.together += u64::from(last_block == block);
            }
            _ => self.end_run(counters),
        }
        1
    }

    #[inline]
    fn end_run(&mut self, counters: &mut FtlCounters) {
        let Run {
            length, together, ..
        } = self.run;
        (self.run.length, self.run.together) = (1, 0);
        // A run over much of the drive grows with the drive.
        if length * u64::from(MOST_RUNS_THAT_MATTER) > u64::from(self.pages_per_block)
            && length < u64::from(self.logical_pages / 4)
        {
            counters.pages_in_runs += together;
            counters.run_lengths = counters.run_lengths.saturating_add(together * length);
        }
    }
}

/// A lane's candidates, with the evened counts of valid pages.
pub(super) struct EvenedCounts {
    lists: CandidateLists,
    /// The block that last lost a page, and over how many blocks that was shared.
    centre: Option<(Block, u32)>,
    sharers: Vec<Block>,
    turn: usize,
}

impl EvenedCounts {
    pub fn new(lists: &CandidateLists) -> Self {
        Self {
            lists: lists.clone(),
            centre: None,
            sharers: Vec::new(),
            turn: 0,
        }
    }

    pub fn lists(&self) -> &CandidateLists {
        &self.lists
    }

    pub fn add(&mut self, candidate: Candidate) {
        self.lists.add(candidate);
        self.centre = None;
    }

    pub fn remove(&mut self, block: Block) {
        self.lists.remove(block);
        self.centre = None;
    }

    /// The victim rule is to see this count.
    pub fn show(&mut self, block: Block, valid: u32, tick: u64) {
        self.lists.update(block, valid, tick);
    }

    /// The block has lost a page, which it and its neighbours, `blocks` in all, are charged with in turn.
    #[inline]
    pub fn lose_page(&mut self, block: Block, blocks: u32, tick: u64) {
        let charged = if blocks > 1 {
            self.next_sharer(block, blocks)
        } else {
            block
        };
        if let Some(valid) = self
            .lists
            .get(charged)
            .and_then(|listed| listed.valid.checked_sub(1))
        {
            self.lists.update(charged, valid, tick);
        }
    }

    fn next_sharer(&mut self, block: Block, blocks: u32) -> Block {
        if self.centre.replace((block, blocks)) != Some((block, blocks)) {
            // At the ends of the list a block stands in for the neighbours that it lacks, so each gives as much as it gets.
            let each_side = blocks as usize / 2;
            self.sharers.clear();
            self.sharers.extend(self.lists.neighbours(block, each_side));
            self.sharers.resize(2 * each_side + 1, block);
        }
        self.turn += 1;
        self.sharers[self.turn % self.sharers.len()]
    }
}
