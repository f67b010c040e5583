//! Page mapping: any logical page can lie anywhere, and GC copies the valid pages out of a victim block.
//! Writes go round the lanes in turn, so that the dies work in parallel.

mod lane;

use super::flash::Flash;
use super::placement::{Placement, Tag};
use super::pool::Pool;
use super::victim::{Candidate, Candidates, ChooseVictim, Cleaning, EagerCleaning, Survey};
use super::{BuildMapping, Context, Goal, MEMORY_PAGE_SIZE, Mapping, Plan, Upstream};
use crate::address::{Block, LogicalPage, Pages};
use crate::error::{ConfigError, Result, broken_rule, refuse};
use crate::ftl::keys;
use crate::nand::{Cause, Content, Geometry};
use crate::settings::{Key, Row};
use lane::{Lane, RESERVED_BLOCKS};

pub(super) const ROW: Row<BuildMapping> = Row::new(
    "page",
    "every page mapped on its own, with the whole map in DRAM",
    (|plan, geometry| Ok(Box::new(PageMapping::new(plan, geometry, 0)?))) as BuildMapping,
)
.settings(&[THRESHOLD.setting, KEEP_INTRAPAGE.setting])
.defaults(DEFAULTS);

pub(super) const DEFAULTS: &[(&str, &str)] = &[("gc.window", "16")];
pub(super) const THRESHOLD: Key<u32> = Key::count(
    "gc.threshold",
    0,
    u32::MAX,
    "0",
    "GC starts when a lane's free pages fall to this, or at its last erased block",
);
pub(super) const KEEP_INTRAPAGE: Key<bool> =
    Key::flag("gc.keep_intrapage", "true", "keep the flash pages of one 4 KiB memory page in one block");

pub(super) struct PageMapping {
    lanes: Vec<Lane>,
    current_lane: usize,
    placement: Box<dyn Placement>,
    choose: ChooseVictim,
    eager: Option<EagerCleaning>,
    window: usize,
    threshold: u64,
    /// Runs of this many pages stay in one lane, with no optional GC between them.
    run_pages: u32,
    next_in_run: Option<LogicalPage>,
    /// Pages from here up hold the map itself, in a stream of their own.
    host_pages: u32,
    /// If set, collects the pages that GC moves.
    pub moved: Option<Vec<LogicalPage>>,
}

impl PageMapping {
    pub fn new(plan: &Plan<'_>, geometry: &mut Geometry, map_pages: u32) -> std::result::Result<Self, ConfigError> {
        let settings = plan.settings;
        let placement = (plan.placement)(settings, geometry);
        let streams = placement.streams() + usize::from(map_pages > 0);
        let pages_per_block = geometry.pages_per_block;
        let threshold = settings.get(THRESHOLD);
        let withheld = streams as u32 + threshold.div_ceil(pages_per_block).max(RESERVED_BLOCKS);
        let purpose = match threshold > pages_per_block {
            true => format!("GC with gc.threshold={threshold}"),
            false => format!("GC with `{}` placement", settings.get(keys::PLACEMENT)),
        };
        geometry.require_spare(withheld, &purpose)?;
        if let Some(lanes) = plan.lanes.filter(|&lanes| {
            !geometry.dies.is_multiple_of(lanes) || lanes.saturating_mul(withheld) > geometry.spare_blocks
        }) {
            refuse!(
                "the image's {lanes} lanes leave too little spare for {purpose}; keep the settings that it was made with"
            );
        }
        geometry.add_blocks(map_pages.div_ceil(pages_per_block))?;

        // Each lane withholds blocks from GC. A small spare gets fewer lanes, so that they take at most a quarter of it.
        let affordable = geometry.spare_blocks / 4 / withheld;
        let stripe =
            (1..=geometry.dies.min(affordable)).rev().find(|&lanes| geometry.dies.is_multiple_of(lanes)).unwrap_or(1);
        let stripe = plan.lanes.unwrap_or(stripe);
        let closable = u64::from(geometry.blocks - stripe * streams as u32) * u64::from(pages_per_block);
        let slack = (closable - u64::from(geometry.logical_pages + map_pages) - 1) / u64::from(2 * stripe);
        let lane = |first: u32| {
            let pool = Pool::new(settings, first, stripe, geometry.blocks);
            Lane::new(pool, Candidates::new(pages_per_block, stripe), streams, slack)
        };
        Ok(Self {
            lanes: (0..stripe).map(lane).collect(),
            current_lane: stripe as usize - 1,
            placement,
            choose: plan.choose,
            eager: EagerCleaning::new(settings, geometry.spare_blocks, stripe),
            window: plan.window,
            threshold: threshold.into(),
            run_pages: if settings.get(KEEP_INTRAPAGE) { (MEMORY_PAGE_SIZE / geometry.page_size).max(1) } else { 1 },
            next_in_run: None,
            host_pages: geometry.logical_pages,
            moved: None,
        })
    }

    #[inline]
    fn lane_with_room(&mut self, stay: bool) -> Result<usize> {
        let mut lane = self.current_lane;
        for step in 0..=self.lanes.len() {
            if (stay || step > 0) && self.lanes[lane].valid_pages < self.lanes[lane].valid_limit {
                self.current_lane = lane;
                return Ok(lane);
            }
            lane = if lane + 1 == self.lanes.len() { 0 } else { lane + 1 };
        }
        broken_rule!("every lane is full")
    }

    #[inline]
    fn lost_page(&mut self, flash: &Flash, block: Block) {
        let lanes = self.lanes.len() as u32;
        let lane = &mut self.lanes[(block.0 % lanes) as usize];
        lane.valid_pages -= 1;
        lane.candidates.update(block, flash.valid_pages(block), flash.tick);
    }

    fn clean_ahead_of_need(&mut self, cx: &mut Context<'_>, lane: usize) -> Result<()> {
        let state = &self.lanes[lane];
        if self.eager.is_some_and(|eager| eager.is_due(&state.candidates, state.pool.free_blocks())) {
            self.collect(cx, lane)?;
        }
        while self.threshold > 0
            && self.lanes[lane].free_pages(cx.flash) <= self.threshold
            && self.lanes[lane].candidates.has_garbage()
        {
            self.collect(cx, lane)?;
        }
        Ok(())
    }

    fn choose_victim(&self, flash: &Flash, upstream: &dyn Upstream, lane: usize) -> Option<Block> {
        let price = |candidate: &Candidate| {
            if candidate.valid == flash.geometry().pages_per_block {
                return f64::INFINITY;
            }
            let mut cleaning = Cleaning { erases: 1, ..Cleaning::default() };
            for page in flash.residents(candidate.block) {
                match upstream.rewrite_chance(page) {
                    Some(chance) => {
                        (cleaning.dirty, cleaning.rewritten) = (cleaning.dirty + 1, cleaning.rewritten + chance)
                    }
                    None => cleaning.from_flash += 1,
                }
            }
            cleaning.price(&flash.nand.seconds, flash.merges_from_buffer())
        };
        (self.choose)(&Survey {
            candidates: &self.lanes[lane].candidates,
            now: flash.tick,
            window: self.window,
            price: &price,
        })
    }

    fn collect(&mut self, cx: &mut Context<'_>, lane: usize) -> Result<()> {
        let Some(victim) = self.choose_victim(cx.flash, cx.upstream, lane) else { broken_rule!("GC found no victim") };
        cx.flash.counters.victims += 1;
        self.empty_block(cx, lane, victim, None)?;
        if let Some((young, worn)) = self.lanes[lane].pool.take_levelling_pair() {
            self.empty_block(cx, lane, young, Some(worn))?;
        }
        Ok(())
    }

    /// Moves the valid pages to their streams, or for wear levelling to `worn`, and erases the block.
    fn empty_block(&mut self, cx: &mut Context<'_>, lane: usize, victim: Block, worn: Option<Block>) -> Result<()> {
        let cause = if worn.is_some() { Cause::WearLevelling } else { Cause::Gc };
        let lane = &mut self.lanes[lane];
        lane.candidates.remove(victim);
        cx.flash.nand.begin_cleaning();
        for offset in 0..cx.flash.nand.next_offset(victim) {
            let Some(page) = cx.flash.resident(victim, offset) else { continue };
            let target = match worn {
                Some(worn) => worn,
                None if page.0 < self.host_pages => lane.open_block(self.placement.relocated(page), page)?,
                None => lane.open_block(self.placement.streams(), page)?,
            };
            cx.relocate(target, cx.flash.nand.next_offset(target), page, cause)?;
            if worn.is_none() && cx.flash.is_full(target) {
                lane.close(cx.flash, target);
            }
            if let Some(moved) = &mut self.moved {
                moved.push(page);
            }
        }
        cx.flash.nand.end_cleaning();
        if let Some(worn) = worn {
            lane.close(cx.flash, worn);
        }
        lane.pool.reclaim(cx, victim, cause)
    }
}

impl Mapping for PageMapping {
    fn requested(&mut self, pages: Pages, tag: Tag) {
        self.placement.requested(pages, tag);
    }

    fn write(&mut self, cx: &mut Context<'_>, page: LogicalPage, content: Content, cause: Cause) -> Result<()> {
        let continues_run = self.next_in_run == Some(page);
        self.next_in_run =
            Some(LogicalPage(page.0 + 1)).filter(|next| self.run_pages > 1 && next.0 % self.run_pages != 0);
        let lane = self.lane_with_room(continues_run)?;
        let stream = if page.0 < self.host_pages { self.placement.written(page) } else { self.placement.streams() };
        if !continues_run {
            self.clean_ahead_of_need(cx, lane)?;
        }
        while self.lanes[lane].is_out_of_room(stream) {
            self.collect(cx, lane)?;
        }
        let block = self.lanes[lane].open_block(stream, page)?;
        if let Some(old) = cx.store(block, cx.flash.nand.next_offset(block), page, content, cause)? {
            self.lost_page(cx.flash, old);
        }
        self.lanes[lane].valid_pages += 1;
        if cx.flash.is_full(block) {
            self.lanes[lane].close(cx.flash, block);
        }
        Ok(())
    }

    fn unmapped(&mut self, cx: &mut Context<'_>, _: LogicalPage, from: Block) -> Result<()> {
        self.lost_page(cx.flash, from);
        Ok(())
    }

    fn clean_one(&mut self, cx: &mut Context<'_>, goal: Goal) -> Result<bool> {
        let geometry = *cx.flash.geometry();
        if goal == Goal::Everything {
            for lane in &mut self.lanes {
                while let Some(block) = lane.open_with_garbage(cx.flash) {
                    lane.close(cx.flash, block);
                }
            }
        }
        let wants_cleaning = |lane: &Lane| match goal {
            Goal::Everything => true,
            Goal::FreeShare(share) => {
                let spare = f64::from(geometry.spare_blocks) * f64::from(lane.blocks) / f64::from(geometry.blocks);
                f64::from(lane.pool.free_blocks()) < spare * share
            }
        };
        let needy =
            self.lanes.iter().enumerate().filter(|(_, lane)| wants_cleaning(lane) && lane.candidates.has_garbage());
        let Some((lane, state)) = needy.min_by_key(|(_, lane)| lane.pool.free_blocks()) else { return Ok(false) };
        // When every block with garbage is due, the order saves no copy, and FIFO would add some.
        let emptiest = state.candidates.emptiest_first().next().map(|candidate| candidate.block);
        match emptiest.filter(|_| goal == Goal::Everything) {
            Some(block) => self.empty_block(cx, lane, block, None)?,
            None => self.collect(cx, lane)?,
        }
        Ok(true)
    }

    fn pages_due_for_gc(&mut self, flash: &Flash, upstream: &dyn Upstream, victims: usize) -> Vec<LogicalPage> {
        let pages_per_block = u64::from(flash.geometry().pages_per_block);
        let (mut pages, each) = (Vec::new(), victims.div_ceil(self.lanes.len()));
        for lane in 0..self.lanes.len() {
            let state = &self.lanes[lane];
            let starts_at = self.threshold.max(pages_per_block)
                + self.eager.map_or(0, EagerCleaning::erased_blocks) * pages_per_block;
            if u64::from(state.pool.free_blocks()) * pages_per_block > starts_at + pages_per_block {
                continue;
            }
            let mut chosen = Vec::new();
            while chosen.len() < each
                && self.lanes[lane].candidates.has_garbage()
                && let Some(block) = self.choose_victim(flash, upstream, lane)
            {
                self.lanes[lane].candidates.hide(block, true);
                chosen.push(block);
            }
            for block in chosen {
                self.lanes[lane].candidates.hide(block, false);
                pages.extend(flash.residents(block).filter(|page| page.0 < self.host_pages));
            }
        }
        pages
    }

    fn adopt(&mut self, cx: &mut Context<'_>) -> Result<()> {
        let last_used = cx.flash.nand.used_blocks().last();
        self.lanes.iter_mut().try_for_each(|lane| lane.adopt(cx, last_used))
    }

    fn lanes(&self) -> u32 {
        self.lanes.len() as u32
    }

    fn audit(&self, flash: &Flash) -> Result<()> {
        if self.lanes.iter().map(|lane| lane.valid_pages).sum::<u64>() != flash.mapped().count() as u64 {
            broken_rule!("the lanes miscount their valid pages");
        }
        if self.lanes.iter().any(|lane| lane.pool.free_blocks() < RESERVED_BLOCKS) {
            broken_rule!("a lane has used up its reserve");
        }
        Ok(())
    }
}
