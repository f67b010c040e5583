//! The paging model of Li, Yang and Tseng (2008): memory references go through main memory into the device.
//!
//! Unlike a real guest it knows exactly which subpages are dirty, and which swapped pages are in memory.
//! The references come from a seeded generator, where the paper traced desktop programs.

use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::address::{LogicalPage, SECTOR_SIZE};
use crate::buffer::cflru::CleanFirstLru;
use crate::buffer::{Access, BufferPolicy};
use crate::error::Result;
use crate::ftl::MEMORY_PAGE_SIZE;
use crate::ssd::{Data, Op, Request, Ssd};

const PAGE: u64 = MEMORY_PAGE_SIZE as u64;
const SUBPAGES: u32 = (PAGE / SECTOR_SIZE) as u32;
/// The paper's 16 MB of memory, and the median footprint of its Table III, in pages.
const MEMORY: usize = 4096;
const FOOTPRINT: u32 = 10_240;
const VISITS: usize = 200_000;
const SKEW: f64 = 0.9;
/// The share of visits that write. Half of those fill the page and half touch one to three subpages,
/// which lands the dirty ratio within the range of the paper's Table II.
const WRITING: f64 = 0.3;

#[derive(Clone, Copy, Default)]
struct Page {
    resident: bool,
    swapped: bool,
    dirty_subpages: u8,
}

/// Each page keeps one slot, as in the paper.
struct Machine<'a> {
    ssd: &'a mut Ssd,
    pages: Vec<Page>,
    memory: CleanFirstLru,
    resident: usize,
}

/// Runs the references. With a `clean_first_percent` of 0, main memory is a plain LRU.
pub(crate) fn run(ssd: &mut Ssd, clean_first_percent: f64) -> Result<()> {
    let memory = CleanFirstLru::new(MEMORY, clean_first_percent);
    let mut machine = Machine { ssd, pages: vec![Page::default(); FOOTPRINT as usize], memory, resident: 0 };
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let rank = Zipf::new(f64::from(FOOTPRINT), SKEW).expect("the constants are valid");
    for _ in 0..VISITS {
        let page = LogicalPage(random.sample(rank) as u32 * 7919 % FOOTPRINT);
        let written = match (random.random_bool(WRITING), random.random()) {
            (false, _) => 0,
            (true, true) => u8::MAX,
            (true, false) => ((1u8 << random.random_range(1..=3)) - 1).rotate_left(random.random_range(0..SUBPAGES)),
        };
        machine.visit(page, written)?;
    }
    machine.ssd.drain()
}

impl Machine<'_> {
    fn visit(&mut self, page: LogicalPage, written: u8) -> Result<()> {
        let access = if written == 0 { Access::Read } else { Access::Write };
        if self.pages[page.0 as usize].resident {
            self.memory.touched(page, access);
        } else {
            if self.resident == MEMORY {
                self.swap_out()?;
            }
            let swapped = self.pages[page.0 as usize].swapped;
            if swapped {
                self.ssd.submit(&Request::new(0, Op::Read, u64::from(page.0) * PAGE, PAGE), Data::None)?;
            }
            self.pages[page.0 as usize] =
                Page { resident: true, swapped, dirty_subpages: if swapped { 0 } else { u8::MAX } };
            self.resident += 1;
            self.memory.inserted(page, if swapped { access } else { Access::Write });
        }
        self.pages[page.0 as usize].dirty_subpages |= written;
        Ok(())
    }

    fn swap_out(&mut self) -> Result<()> {
        let Some(victim) = self.memory.victim() else { return Ok(()) };
        self.memory.removed(victim);
        self.resident -= 1;
        let dirty = std::mem::replace(
            &mut self.pages[victim.0 as usize],
            Page { resident: false, swapped: true, dirty_subpages: 0 },
        )
        .dirty_subpages;
        if dirty == 0 {
            return Ok(());
        }
        self.claim_duplicates()?;
        let mut request = Request::new(0, Op::Write, u64::from(victim.0) * PAGE, PAGE);
        for subpage in (0..u64::from(SUBPAGES)).filter(|subpage| dirty >> subpage & 1 == 0) {
            match request.unchanged.last_mut() {
                Some(run) if run.end == subpage => run.end += 1,
                _ => request.unchanged.push(subpage..subpage + 1),
            }
        }
        self.ssd.submit(&request, Data::None).map(drop)
    }

    /// DA-GC: what the next victim holds of pages in memory is dropped, and marked dirty there.
    fn claim_duplicates(&mut self) -> Result<()> {
        if !self.ssd.takes(Op::Claimed) {
            return Ok(());
        }
        let size = u64::from(self.ssd.geometry().page_size);
        for offset in self.ssd.pages_due_for_gc(1).into_iter().map(|page| u64::from(page.0) * size) {
            if let Some(page) =
                self.pages.get_mut((offset / PAGE) as usize).filter(|page| page.resident && page.swapped)
            {
                page.dirty_subpages |= (((1u64 << (size / SECTOR_SIZE)) - 1) << (offset % PAGE / SECTOR_SIZE)) as u8;
                self.ssd.submit(&Request::new(0, Op::Claimed, offset, size), Data::None)?;
            }
        }
        Ok(())
    }
}
