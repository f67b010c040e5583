//! Pages that the guest has released through swap hints. Reading one is an error, never zeroes.

use std::ops::Range;

use super::Ssd;
use super::pages::pieces;
use crate::address::{LogicalPage, Pages, SECTOR_SIZE, each_page};
use crate::config;
use crate::error::{DeviceError, Result};
use crate::nand::Sectors;
use crate::request::Op;
use crate::settings::Settings;
use crate::stats::Hints;
use crate::util::sparse::Sparse;

#[derive(Clone, Copy)]
struct Mark {
    /// A page that holds several swap slots comes back one slot at a time.
    sectors: Sectors,
    claimed: bool,
}

const UNMARKED: Mark = Mark { sectors: Sectors::NONE, claimed: false };

pub(super) struct Dropped {
    takes_freed: bool,
    takes_claimed: bool,
    marks: Sparse<Mark>,
    pub counters: Hints,
}

impl Dropped {
    pub fn new(settings: &Settings) -> Self {
        let mode = settings.get(config::keys::HINTS);
        Self {
            takes_freed: matches!(mode, "freed" | "all"),
            takes_claimed: matches!(mode, "duplicates" | "all"),
            marks: Sparse::new(UNMARKED),
            counters: Hints::default(),
        }
    }

    #[inline]
    fn first_marked(&self, pages: Pages) -> Option<LogicalPage> {
        self.marks.find(pages.start.0..pages.end.0, |mark| mark.sectors != Sectors::NONE).map(LogicalPage)
    }
}

impl Ssd {
    /// Whether the device acts on this kind of request. It ignores hints that its mode leaves out.
    pub(crate) fn takes(&self, op: Op) -> bool {
        match op {
            Op::Freed => self.dropped.takes_freed,
            Op::Claimed => self.dropped.takes_claimed,
            _ => true,
        }
    }

    pub(super) fn release(&mut self, op: Op, bytes: &Range<u64>) -> Result<()> {
        if !self.takes(op) {
            return Ok(());
        }
        let sectors = Sectors::range(0..self.geometry().sectors_per_page());
        for page in each_page(self.pages_within(bytes)) {
            if self.holds(page) {
                *self.dropped.marks.get_mut(page.0) = Mark { sectors, claimed: op == Op::Claimed };
                let counters = &mut self.dropped.counters;
                *(if op == Op::Claimed { &mut counters.claimed_pages } else { &mut counters.freed_pages }) += 1;
            }
        }
        self.discard_pages(bytes)
    }

    #[inline]
    pub(super) fn refuse_dropped(&mut self, bytes: &Range<u64>) -> Result<()> {
        if self.dropped.first_marked(self.pages_touching(bytes)).is_some()
            && let Some(piece) = pieces(self.geometry(), bytes.clone())
                .find(|piece| self.dropped.marks.get(piece.page.0).sectors.overlaps(piece.set()))
        {
            self.dropped.counters.reads_of_dropped += 1;
            return Err(DeviceError::Dropped { offset: bytes.start + piece.position * SECTOR_SIZE });
        }
        Ok(())
    }

    /// The bytes get a content again.
    #[inline]
    pub(super) fn undrop(&mut self, op: Op, bytes: &Range<u64>) {
        let (mut pages, page_size) = (self.pages_touching(bytes), u64::from(self.geometry().page_size));
        while let Some(page) = self.dropped.first_marked(pages.clone()) {
            let start = u64::from(page.0) * page_size;
            for piece in pieces(self.geometry(), bytes.start.max(start)..bytes.end.min(start + page_size)) {
                let mark = self.dropped.marks.get_mut(page.0);
                self.dropped.counters.rewritten_claims += u64::from(mark.claimed && op == Op::Write);
                *mark = Mark { sectors: mark.sectors.without(piece.set()), claimed: false };
            }
            pages.start = LogicalPage(page.0 + 1);
        }
    }

    /// The swap that the marks belonged to is gone, and its pages are ordinary discarded ones.
    pub(crate) fn forget_dropped(&mut self) {
        self.dropped.marks = Sparse::new(UNMARKED);
    }

    pub(crate) fn holds_any(&self, bytes: &Range<u64>) -> bool {
        let pages = self.pages_touching(bytes);
        self.ftl.first_mapped(pages.clone()).is_some() || each_page(pages).any(|page| self.buffer.holds(page))
    }

    pub(crate) fn victims(&self) -> u64 {
        self.ftl.counters().victims
    }

    /// The pages that GC's next victims would have it copy. Asking changes nothing.
    pub(crate) fn pages_due_for_gc(&mut self, victims: usize) -> Vec<LogicalPage> {
        self.ftl.pages_due_for_gc(self.buffer.upstream(), victims)
    }
}
