//! Winning blocks back: a little with each write where GC is paced, and a whole victim at once where a write must wait.

use super::PageMapping;
use super::lane::Victim;
use crate::address::{Block, LogicalPage};
use crate::error::{Result, broken_rule};
use crate::ftl::victim::{Candidates, Cleaning, EagerCleaning};
use crate::ftl::{Context, Flash, Goal, Mapping, Upstream};
use crate::nand::Cause;

const MOST_ROUNDS_IN_VAIN: u32 = 16;

impl PageMapping {
    fn choose_victim(&self, flash: &Flash, upstream: &dyn Upstream, lane: usize) -> Option<Block> {
        let price = |block: Block| {
            if flash.valid_pages(block) == flash.geometry().pages_per_block {
                return f64::INFINITY;
            }
            let mut cleaning = Cleaning {
                erases: 1,
                ..Cleaning::default()
            };
            for page in flash.residents(block) {
                match upstream.rewrite_chance(page) {
                    Some(chance) => {
                        (cleaning.dirty, cleaning.rewritten) =
                            (cleaning.dirty + 1, cleaning.rewritten + chance)
                    }
                    None => cleaning.from_flash += 1,
                }
            }
            cleaning.price(&flash.nand.seconds, flash.merges_from_buffer())
        };

        let lane = &self.lanes[lane];
        let chosen = Candidates {
            lists: &lane.candidates,
            now: flash.tick,
            price: &price,
        }
        .choice_of(&*self.rule)?;

        // Padding could take all that such a victim frees, again and again.
        let is_in_vain =
            flash.geometry().stripe.packs() && !lane.gains_from(flash.valid_pages(chosen));
        if is_in_vain {
            lane.candidates
                .emptiest_first()
                .next()
                .map(|best| best.block)
        } else {
            Some(chosen)
        }
    }

    /// Makes sure that the lane has a victim. Blocks that the SLC cache has borrowed go back first.
    fn begin_victim(&mut self, cx: &mut Context<'_>, lane: usize) -> Result<()> {
        if self.lanes[lane].victim.is_some()
            || (self.lanes[lane].has_borrowed() && self.begin_folding(cx, lane)?)
        {
            return Ok(());
        }
        let Some(block) = self.choose_victim(cx.flash, cx.upstream, lane) else {
            broken_rule!("GC found no victim")
        };

        // FIFO takes full blocks too, but reaches garbage within one round of the drive. A rule that never does would hang.
        let geometry = cx.flash.geometry();
        let is_in_vain = cx.flash.valid_pages(block) == geometry.pages_per_block;
        self.victims_in_vain = if is_in_vain {
            self.victims_in_vain + 1
        } else {
            0
        };
        if self.victims_in_vain / MOST_ROUNDS_IN_VAIN > geometry.blocks {
            broken_rule!("the victim rule keeps choosing blocks that hold no garbage");
        }

        if let Some(victim) = self.lanes[lane].candidates.get(block) {
            self.placement
                .cleaning(&victim.state(cx.flash.tick, geometry.pages_per_block));
        }
        cx.flash.counters.victims += 1;
        self.lanes[lane].begin_victim(cx.flash, block, Cause::Gc);
        Ok(())
    }

    /// Says whether the SLC cache had a block to fold. It takes the open one only if that is borrowed.
    fn begin_folding(&mut self, cx: &mut Context<'_>, lane: usize) -> Result<bool> {
        let lane = &mut self.lanes[lane];
        if let Some(open) = lane
            .cache
            .as_ref()
            .filter(|cache| cache.full.is_empty() && cache.borrows())
            .and_then(|cache| cache.open)
        {
            lane.close_early(cx, open)?;
        }
        let oldest = lane.cache.as_mut().and_then(|cache| cache.full.pop_front());
        Ok(oldest
            .map(|block| lane.begin_victim(cx.flash, block, Cause::Folding))
            .is_some())
    }

    /// After a write. Cleaning one victim frees one block, so its scan keeps ahead of the pages used since it began.
    #[inline]
    pub(super) fn pace(&mut self, cx: &mut Context<'_>, lane: usize) -> Result<()> {
        let lacking = self.lanes[lane].lacking_blocks();
        if self.lanes[lane].victim.is_none() {
            if lacking == 0 || !self.lanes[lane].has_gain() {
                return Ok(());
            }
            self.begin_victim(cx, lane)?;
        }

        // A lane that has fallen behind hurries.
        self.lanes[lane].note_use(lacking.max(1));
        let pages_per_block = cx.flash.geometry().pages_per_block;
        while self.lanes[lane]
            .victim
            .as_ref()
            .is_some_and(|victim| victim.is_behind(pages_per_block))
        {
            self.step(cx, lane)?;
        }
        Ok(())
    }

    /// Moves what is valid in the victim's next flash page. Unlike `collect`, it never touches the reserve.
    fn step(&mut self, cx: &mut Context<'_>, lane: usize) -> Result<()> {
        let Some(&Victim {
            block,
            scanned,
            length,
            cause,
            ..
        }) = self.lanes[lane].victim.as_ref()
        else {
            return Ok(());
        };

        let end = (scanned + cx.flash.geometry().stripe.units_per_page).min(length);
        for offset in scanned..end {
            let Some(page) = cx.flash.next_to_move(block, offset) else {
                continue;
            };
            let stream = self.stream_for_copy(page);
            if self.lanes[lane].is_out_of_room(stream) && !self.erase_emptied(cx, lane)? {
                return self.collect(cx, lane);
            }
            let target = self.lanes[lane].open_block(stream, page, cx.flash.tick)?;
            self.move_page(cx, lane, page, target, cause)?;
            self.lanes[lane].close_if_full(cx.flash, target);
        }

        if let Some(victim) = &mut self.lanes[lane].victim {
            victim.scanned = end;
        }
        if end == length {
            self.end_victim(lane);
            self.lanes[lane].emptied.push_back((block, cause));
        }
        Ok(())
    }

    #[inline]
    fn stream_for_copy(&mut self, page: LogicalPage) -> usize {
        if page.0 < self.host_pages {
            self.placement.relocated(page).min(self.streams - 1)
        } else {
            self.streams
        }
    }

    #[inline(always)]
    fn move_page(
        &mut self,
        cx: &mut Context<'_>,
        lane: usize,
        page: LogicalPage,
        target: Block,
        cause: Cause,
    ) -> Result<()> {
        cx.relocate(target, cx.flash.nand.array.next_offset(target), page, cause)?;
        let lane = &mut self.lanes[lane];
        lane.note_use(1);
        lane.turns_to_skip = (lane.turns_to_skip + 1).min(4 * cx.flash.geometry().pages_per_block);
        if let Some(cache) = lane.cache.as_mut().filter(|_| cause == Cause::Folding) {
            cache.valid_pages -= 1;
        }
        if let Some(victim) = lane.victim.as_mut().filter(|_| self.moved.is_some()) {
            victim.moved.push(page);
        }
        Ok(())
    }

    fn end_victim(&mut self, lane: usize) {
        let lane = &mut self.lanes[lane];
        let Some(victim) = lane.victim.take() else {
            return;
        };
        if let Some(cache) = lane
            .cache
            .as_mut()
            .filter(|_| victim.cause == Cause::Folding)
        {
            cache.blocks -= 1;
        }
        if let Some(moved) = &mut self.moved {
            moved.extend(victim.moved);
        }
    }

    /// An emptied block is erased only when it is needed. By then its copies have nearly always left the controller.
    pub(super) fn erase_emptied(&mut self, cx: &mut Context<'_>, lane: usize) -> Result<bool> {
        let Some((block, cause)) = self.lanes[lane].emptied.pop_front() else {
            return Ok(false);
        };
        self.pad_replacements(cx, block)?;
        self.lanes[lane].pool.reclaim(cx, block, cause)?;
        self.level_wear(cx, lane).map(|()| true)
    }

    /// Until these are programmed, the block has the only lasting version of their pages.
    fn pad_replacements(&mut self, cx: &mut Context<'_>, block: Block) -> Result<()> {
        cx.flash
            .nand
            .part_full_replacing(block)
            .into_iter()
            .try_for_each(|open| self.pad(cx, open))
    }

    /// Erases one more block, and waits for all that it takes.
    pub(super) fn collect(&mut self, cx: &mut Context<'_>, lane: usize) -> Result<()> {
        if !self.erase_emptied(cx, lane)? {
            self.begin_victim(cx, lane)?;
            self.finish_victim(cx, lane, None)?;
            self.level_wear(cx, lane)?;
        }
        Ok(())
    }

    fn level_wear(&mut self, cx: &mut Context<'_>, lane: usize) -> Result<()> {
        let Some((young, worn)) = self.lanes[lane].pool.take_levelling_pair() else {
            return Ok(());
        };
        let interrupted = self.lanes[lane].victim.take();
        self.lanes[lane].begin_victim(cx.flash, young, Cause::WearLevelling);
        self.finish_victim(cx, lane, Some(worn))?;
        self.lanes[lane].victim = interrupted;
        Ok(())
    }

    /// Moves all valid pages to their streams, or for wear levelling to `worn`, and erases the block.
    fn finish_victim(
        &mut self,
        cx: &mut Context<'_>,
        lane: usize,
        worn: Option<Block>,
    ) -> Result<()> {
        let Some(&Victim {
            block,
            scanned,
            length,
            cause,
            ..
        }) = self.lanes[lane].victim.as_ref()
        else {
            return Ok(());
        };

        cx.flash.nand.array.begin_cleaning();
        for offset in scanned..length {
            let Some(page) = cx.flash.next_to_move(block, offset) else {
                continue;
            };
            let target = match worn {
                Some(worn) => worn,
                None => {
                    let stream = self.stream_for_copy(page);
                    self.lanes[lane].open_block(stream, page, cx.flash.tick)?
                }
            };
            self.move_page(cx, lane, page, target, cause)?;
            if worn.is_none() {
                self.lanes[lane].close_if_full(cx.flash, target);
            }
        }

        if let Some(worn) = worn {
            self.lanes[lane].close_early(cx, worn)?;
        }
        self.pad_replacements(cx, block)?;
        cx.flash.nand.array.end_cleaning();

        self.end_victim(lane);
        self.lanes[lane].pool.reclaim(cx, block, cause)
    }

    /// What the victim rule, `gc.threshold` or `gc.start_below` asks for before a write.
    #[inline]
    pub(super) fn clean_ahead_of_need(&mut self, cx: &mut Context<'_>, lane: usize) -> Result<()> {
        let state = &self.lanes[lane];
        if self
            .eager
            .is_some_and(|eager| eager.is_due(&state.candidates, state.available_blocks()))
        {
            self.collect(cx, lane)?;
        }
        while self.threshold > 0
            && self.lanes[lane].free_pages(cx.flash) <= self.threshold
            && self.lanes[lane].has_gain()
        {
            self.collect(cx, lane)?;
        }
        if self.early.is_some() {
            // A block becomes due when it loses a page, and its lane's turn may be far off.
            [self.last_to_lose, lane]
                .into_iter()
                .try_for_each(|lane| self.clean_early(cx, lane))?;
        }
        Ok(())
    }

    fn clean_early(&mut self, cx: &mut Context<'_>, lane: usize) -> Result<()> {
        while let Some((erased, most_valid)) = self.early
            && self.lanes[lane].available_blocks() <= erased
            && self.lanes[lane].has_gain()
            && self.lanes[lane]
                .candidates
                .emptiest_first()
                .next()
                .is_some_and(|best| best.valid <= most_valid)
        {
            self.collect(cx, lane)?;
        }
        Ok(())
    }

    /// One piece of cleaning that no write waits for. Says whether the goal needed any.
    pub(super) fn clean_towards(&mut self, cx: &mut Context<'_>, goal: Goal) -> Result<bool> {
        let geometry = *cx.flash.geometry();
        let lane = match goal {
            Goal::Everything => return self.clean_the_rest(cx),
            Goal::FreeShare(share) => {
                let needy = self.lanes.iter().enumerate().filter(|(_, lane)| {
                    let spare = f64::from(geometry.spare_blocks) * f64::from(lane.blocks)
                        / f64::from(geometry.blocks);
                    f64::from(lane.available_blocks()) < spare * share
                        && (lane.has_gain() || lane.victim.is_some())
                });
                let Some((lane, _)) = needy.min_by_key(|(_, lane)| lane.available_blocks()) else {
                    return Ok(false);
                };
                self.begin_victim(cx, lane).map(|()| lane)?
            }
            // A drive with a cache has one lane.
            Goal::EmptyCache => {
                let lane = &self.lanes[0];
                let has_work = lane
                    .cache
                    .as_ref()
                    .is_some_and(|cache| cache.blocks > u32::from(cache.open.is_some()));
                if !has_work || (lane.victim.is_none() && !self.begin_folding(cx, 0)?) {
                    return Ok(false);
                }
                0
            }
        };

        if !self.paced {
            return self.collect(cx, lane).map(|()| true);
        }
        // A few pages for each die keep them busy, and leave little in the way of the next write.
        let steps = 4 * geometry.stripe.width * geometry.stripe.pages_per_group;
        (0..steps)
            .try_for_each(|_| self.step(cx, lane))
            .map(|()| true)
    }

    fn clean_the_rest(&mut self, cx: &mut Context<'_>) -> Result<bool> {
        for lane in 0..self.lanes.len() {
            while let Some(block) = self.lanes[lane].open_with_garbage(cx.flash) {
                self.lanes[lane].close_early(cx, block)?;
            }
            let state = &self.lanes[lane];
            if state.victim.is_some()
                || !state.emptied.is_empty()
                || self.begin_folding(cx, lane)?
            {
                return self.collect(cx, lane).map(|()| true);
            }
        }

        let needy = self
            .lanes
            .iter()
            .enumerate()
            .filter(|(_, lane)| lane.has_gain());
        let Some((lane, state)) = needy.min_by_key(|(_, lane)| lane.pool.free_blocks()) else {
            return Ok(false);
        };
        // When every block with garbage is due, the order saves no copy, and FIFO would add some.
        let Some(emptiest) = state
            .candidates
            .emptiest_first()
            .next()
            .map(|best| best.block)
        else {
            return Ok(false);
        };
        self.lanes[lane].begin_victim(cx.flash, emptiest, Cause::Gc);
        self.finish_victim(cx, lane, None).map(|()| true)
    }

    pub(super) fn next_victims_pages(
        &self,
        flash: &Flash,
        upstream: &dyn Upstream,
        victims: usize,
    ) -> Vec<LogicalPage> {
        let pages_per_block = u64::from(flash.geometry().pages_per_block);
        let (mut pages, each) = (Vec::new(), victims.div_ceil(self.lanes.len()));
        for lane in 0..self.lanes.len() {
            // Only a lane that is within a block of cleaning has victims worth naming.
            let state = &self.lanes[lane];
            let early_blocks = self.eager.map_or(0, EagerCleaning::erased_blocks)
                + u64::from(state.blocks_in_hand());
            let erased = u64::from(self.early.map_or(1, |(erased, _)| erased.max(1)));
            let starts_at =
                self.threshold.max(erased * pages_per_block) + early_blocks * pages_per_block;
            if u64::from(state.available_blocks()) * pages_per_block > starts_at + pages_per_block {
                continue;
            }

            let current = state.victim.as_ref().map(|victim| victim.block);
            let next = || {
                state
                    .candidates
                    .has_garbage()
                    .then(|| self.choose_victim(flash, upstream, lane))
                    .flatten()
            };
            let chosen = state.candidates.look_ahead(each, next);
            let residents = current
                .into_iter()
                .chain(chosen)
                .flat_map(|block| flash.residents(block));
            pages.extend(residents.filter(|page| page.0 < self.host_pages));
        }
        pages
    }
}
