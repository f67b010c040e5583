//! Page mapping: any logical page can lie anywhere, and GC copies the valid pages out of a victim block.
//! Writes go round the lanes in turn, so that the dies work in parallel.

mod cleaning;
mod cleaning_ahead;
mod evening;
mod lane;
mod layout;
pub mod slc;
mod streams;

use super::flash::Flash;
use super::placement::{Placement, Tag};
use super::pool::Pool;
use super::victim::{CandidateLists, EagerCleaning, VictimRule};
use super::{
    BuildMapping, CacheState, Context, FtlSpec, Goal, MEMORY_PAGE_SIZE, Mapping, Upstream, keys,
};
use crate::address::{Block, LogicalPage, Pages};
use crate::error::{ConfigError, Result, broken_rule};
use crate::geometry::Geometry;
use crate::nand::{self, Cause, Content};
use crate::settings::{Feature, Key, Row, Setting, declare_keys};
use crate::speed::Divide;
use evening::{EvenedCounts, Losses};
use lane::{Lane, RESERVED_BLOCKS};
use layout::Layout;
use slc::SlcCache;
use streams::Streams;

pub(super) const ROW: Row<BuildMapping> = Row::new(
    "page",
    "every page mapped on its own, with the whole map in DRAM",
    (|spec, geometry| Ok(Box::new(PageMapping::new(spec, geometry, 0)?))) as BuildMapping,
)
.settings(&SETTINGS)
.defaults(DEFAULTS)
.features(&[Feature::Zones]);

pub(super) const SETTINGS: [Setting; 8] = [
    nand::MAPPING_UNIT.setting,
    THRESHOLD.setting,
    START_BELOW.setting,
    LEAST_GARBAGE.setting,
    KEEP_INTRAPAGE.setting,
    slc::STATIC.setting,
    slc::DYNAMIC.setting,
    slc::FOLD_AFTER.setting,
];
pub(super) const DEFAULTS: &[(&str, &str)] = &[("gc.window", "16")];
declare_keys! {
    THRESHOLD: u32 = count("gc.threshold", 0, u32::MAX, "0",
        "GC starts when a lane's free pages fall to this, or at its last erased block");
    START_BELOW: f64 = percent("gc.start_below", 100.0, "0",
        "GC also runs early, while at most this share of the blocks is erased");
    LEAST_GARBAGE: f64 = percent("gc.least_garbage", 100.0, "0",
        "that early GC waits until a block has this share invalid");
    KEEP_INTRAPAGE: bool = flag("gc.keep_intrapage", "true",
        "keep the flash pages of one 4 KiB memory page in one block");
}

const MOST_STREAMS: usize = 64;

pub(super) struct PageMapping {
    lanes: Vec<Lane>,
    current_lane: usize,
    placement: Box<dyn Placement>,
    /// The placement's. The map has the one after them.
    streams: usize,
    rule: Box<dyn VictimRule>,
    /// Victims in a row that held no garbage.
    victims_in_vain: u32,
    eager: Option<EagerCleaning>,
    threshold: u64,
    /// Early GC runs with at most this many erased blocks in a lane, if a block has at most so many valid pages.
    early: Option<(u32, u32)>,
    /// The lane whose page was last made invalid.
    last_to_lose: usize,
    paced: bool,
    /// Runs of this many pages stay in one lane, with no optional GC between them.
    run_pages: u32,
    next_in_run: Option<LogicalPage>,
    /// The last write left a flash page part full, so the next one goes to the same lane.
    fills_group: bool,
    /// Pages from here up hold the map itself, in a stream of their own.
    host_pages: u32,
    /// With those of the map. On a zoned drive, the zones come after them.
    all_pages: u32,
    losses: Option<Losses>,
    /// If set, collects the pages that GC has moved, a victim at a time.
    pub moved: Option<Vec<LogicalPage>>,
}

impl PageMapping {
    pub fn new(
        spec: &FtlSpec<'_>,
        geometry: &mut Geometry,
        map_pages: u32,
    ) -> std::result::Result<Self, ConfigError> {
        let settings = spec.settings;
        let placement = spec.placement(geometry);
        let host_streams = placement.streams().clamp(1, MOST_STREAMS);
        let streams = host_streams + usize::from(map_pages > 0);

        let mut cache = SlcCache::new(settings, geometry)?;
        let layout = Layout::new(
            spec,
            geometry,
            streams as u32,
            placement.has_idle_streams(),
            map_pages,
            cache.is_some(),
        )?;
        geometry.add_blocks(cache.as_ref().map_or(0, |cache| cache.static_blocks))?;

        let lane = |first: u32| {
            let pool = Pool::new(settings, first, layout.lanes, geometry.blocks);
            Lane::new(
                pool,
                CandidateLists::new(geometry.pages_per_block, layout.lanes),
                Streams::new(&*placement, streams, geometry),
                &layout,
                cache.take(),
            )
        };

        let share_of = |key: Key<f64>, whole: u32| settings.get(key) / 100.0 * f64::from(whole);
        let most_valid = geometry.pages_per_block
            - share_of(LEAST_GARBAGE, geometry.pages_per_block).ceil() as u32;
        let early = (
            share_of(START_BELOW, geometry.blocks / layout.lanes) as u32,
            most_valid,
        );

        Ok(Self {
            early: (settings.get(START_BELOW) > 0.0).then_some(early),
            lanes: (0..layout.lanes).map(lane).collect(),
            current_lane: layout.lanes as usize - 1,
            placement,
            streams: host_streams,
            rule: spec.victim_rule(geometry),
            victims_in_vain: 0,
            eager: EagerCleaning::new(settings, geometry.spare_blocks, layout.lanes),
            threshold: settings.get(THRESHOLD).into(),
            last_to_lose: 0,
            paced: settings.get(keys::PACED),
            run_pages: if settings.get(KEEP_INTRAPAGE) {
                (MEMORY_PAGE_SIZE / geometry.page_size).max(1)
            } else {
                1
            },
            next_in_run: None,
            fills_group: false,
            host_pages: geometry.logical_pages,
            all_pages: geometry.logical_pages + map_pages,
            losses: Losses::new(settings, geometry),
            moved: None,
        })
    }

    #[inline]
    fn lane_with_room(&mut self, stay: bool) -> Result<usize> {
        let mut lane = self.current_lane;
        // A lane sits out one turn for each page that it has copied, so that all dies get the same work.
        while !stay && self.paced && self.lanes.len() > 1 {
            let next = if lane + 1 == self.lanes.len() {
                0
            } else {
                lane + 1
            };
            let Some(left) = self.lanes[next].turns_to_skip.checked_sub(1) else {
                break;
            };
            (self.lanes[next].turns_to_skip, lane) = (left, next);
        }

        // From there, the first lane that is not full.
        for step in 0..=self.lanes.len() {
            if (stay || step > 0) && self.lanes[lane].valid_pages < self.lanes[lane].valid_limit {
                self.current_lane = lane;
                return Ok(lane);
            }
            lane = if lane + 1 == self.lanes.len() {
                0
            } else {
                lane + 1
            };
        }
        broken_rule!("every lane is full")
    }

    #[inline]
    fn lane_of(&self, block: Block) -> usize {
        block.0.modulo(self.lanes.len() as u32) as usize
    }

    #[inline(always)]
    fn lost_page(&mut self, flash: &mut Flash, page: LogicalPage, block: Block, is_discard: bool) {
        self.last_to_lose = self.lane_of(block);
        let lane = &mut self.lanes[self.last_to_lose];
        lane.valid_pages -= 1;
        if let Some(cache) = lane
            .cache
            .as_mut()
            .filter(|_| flash.nand.array.is_slc(block))
        {
            cache.valid_pages -= 1;
        }

        if let Some(losses) = &mut self.losses {
            let blocks = losses.lost(page, block, is_discard, &mut flash.counters);
            if blocks > 1 || lane.evened.is_some() {
                lane.evened
                    .get_or_insert_with(|| EvenedCounts::new(&lane.candidates))
                    .lose_page(block, blocks, flash.tick);
            }
        }
        lane.candidates
            .update(block, flash.valid_pages(block), flash.tick);
    }

    /// The SLC block that takes the host's next page, if the cache has room.
    #[inline]
    fn cache_block(&mut self, cx: &mut Context<'_>, lane: usize) -> Result<Option<Block>> {
        if self.lanes[lane].cache.is_none() {
            return Ok(None);
        }
        if self.lanes[lane].cache_may_grow() {
            if self.lanes[lane].pool.free_blocks() <= RESERVED_BLOCKS {
                self.erase_emptied(cx, lane)?;
            }
            let Lane {
                pool,
                cache: Some(cache),
                ..
            } = &mut self.lanes[lane]
            else {
                return Ok(None);
            };
            cx.flash
                .nand
                .array
                .use_as_slc(*cache.open.insert(pool.take()?));
            cache.blocks += 1;
        }

        Ok(self.lanes[lane]
            .cache
            .as_mut()
            .and_then(|cache| cache.open.inspect(|_| cache.valid_pages += 1)))
    }

    /// The block that takes the stream's next page, after whatever cleaning that needs.
    #[inline]
    fn stream_block(
        &mut self,
        cx: &mut Context<'_>,
        lane: usize,
        stream: usize,
        page: LogicalPage,
    ) -> Result<Block> {
        while self.lanes[lane].is_out_of_room(stream) {
            self.collect(cx, lane)?;
        }
        self.lanes[lane].open_block(stream, page, cx.flash.tick)
    }
}

impl Mapping for PageMapping {
    fn requested(&mut self, pages: Pages, tag: Tag) {
        self.losses
            .iter_mut()
            .for_each(|losses| losses.requested(&pages));
        self.placement.requested(pages, tag);
    }

    fn write(
        &mut self,
        cx: &mut Context<'_>,
        page: LogicalPage,
        content: Content,
        cause: Cause,
    ) -> Result<()> {
        let continues_run = self.next_in_run == Some(page);
        self.next_in_run = Some(LogicalPage(page.0 + 1))
            .filter(|next| self.run_pages > 1 && next.0.modulo(self.run_pages) != 0);

        // Choose the lane and the stream, and clean until that stream has a block.
        let lane = self.lane_with_room(continues_run || self.fills_group)?;
        let is_map = page.0 >= self.host_pages;
        let stream = if is_map {
            self.streams
        } else {
            self.placement.written(page).min(self.streams - 1)
        };
        if !continues_run {
            self.clean_ahead_of_need(cx, lane)?;
        }
        let cached = if is_map {
            None
        } else {
            self.cache_block(cx, lane)?
        };
        let block = match cached {
            Some(block) => block,
            None => self.stream_block(cx, lane, stream, page)?,
        };

        let offset = cx.flash.nand.array.next_offset(block);
        if let Some(old) = cx.store(block, offset, page, content, cause)? {
            self.lost_page(cx.flash, page, old, false);
        }
        self.fills_group = !cx.flash.geometry().stripe.ends_group(offset);
        let state = &mut self.lanes[lane];
        state.valid_pages += 1;
        state.close_if_full(cx.flash, block);

        // Copies into the same block would come between the pages of a run.
        match (self.paced, self.next_in_run) {
            (true, None) => self.pace(cx, lane),
            _ => {
                state.note_use(1);
                Ok(())
            }
        }
    }

    fn pad(&mut self, cx: &mut Context<'_>, block: Block) -> Result<()> {
        let (wasted, lane) = (cx.flash.nand.pad(block)?, self.lane_of(block));
        let lane = &mut self.lanes[lane];
        lane.note_use(wasted);
        lane.close_if_full(cx.flash, block);
        self.fills_group = false;
        Ok(())
    }

    fn close_stream(&mut self, cx: &mut Context<'_>, stream: usize) -> Result<()> {
        self.fills_group = false;
        let lanes = self.lanes.iter_mut();
        lanes
            .filter(|_| stream < self.streams)
            .try_for_each(|lane| lane.close_stream(cx, stream))
    }

    fn unmapped(&mut self, cx: &mut Context<'_>, page: LogicalPage, from: Block) -> Result<()> {
        self.placement.discarded(page);
        self.lost_page(cx.flash, page, from, true);
        Ok(())
    }

    fn clean_one(&mut self, cx: &mut Context<'_>, goal: Goal) -> Result<bool> {
        self.clean_towards(cx, goal)
    }

    fn pages_due_for_gc(
        &self,
        flash: &Flash,
        upstream: &dyn Upstream,
        victims: usize,
    ) -> Vec<LogicalPage> {
        self.next_victims_pages(flash, upstream, victims)
    }

    fn adopt(&mut self, cx: &mut Context<'_>) -> Result<()> {
        let last_used = cx.flash.nand.array.used_blocks().last();
        self.lanes
            .iter_mut()
            .try_for_each(|lane| lane.adopt(cx, last_used))
    }

    fn lanes(&self) -> u32 {
        self.lanes.len() as u32
    }

    fn withheld_blocks(&self, geometry: &Geometry) -> Option<f64> {
        let of_lane = |lane: &Lane| lane.withheld_blocks(geometry.pages_per_block);
        Some(self.lanes.iter().map(of_lane).sum())
    }

    fn cache(&self) -> Option<CacheState> {
        let (lane, cache) = self
            .lanes
            .first()
            .and_then(|lane| Some((lane, lane.cache.as_ref()?)))?;
        Some(CacheState {
            blocks: cache.blocks,
            most_blocks: cache.most_blocks(lane.valid_pages),
            valid_pages: cache.valid_pages,
        })
    }

    fn audit(&self, flash: &Flash) -> Result<()> {
        let own = flash.mapped().filter(|(page, _)| page.0 < self.all_pages);
        if self.lanes.iter().map(|lane| lane.valid_pages).sum::<u64>() != own.count() as u64 {
            broken_rule!("the lanes miscount their valid pages");
        }
        if self
            .lanes
            .iter()
            .any(|lane| lane.pool.free_blocks() < RESERVED_BLOCKS)
        {
            broken_rule!("a lane has used up its reserve");
        }

        let in_slc = || {
            flash
                .nand
                .array
                .used_blocks()
                .filter(|&block| flash.nand.array.is_slc(block))
        };
        if self.cache().is_some_and(|cache| {
            cache.valid_pages
                != in_slc()
                    .map(|block| u64::from(flash.valid_pages(block)))
                    .sum::<u64>()
        }) {
            broken_rule!("the SLC cache miscounts its valid pages");
        }
        Ok(())
    }
}
