//! Winning blocks back: a little with each write where GC is paced, and a whole victim at once where a write must wait.

use smallvec::SmallVec;

use super::PageMapping;
use super::lane::Victim;
use crate::address::{Block, LogicalPage};
use crate::error::{Result, broken_rule};
use crate::ftl::victim::{Candidates, Cleaning};
use crate::ftl::{Context, Flash, Mapping, Upstream};
use crate::nand::{Batch, Cause};

const MOST_ROUNDS_IN_VAIN: u32 = 16;

/// Where a victim's pages may go.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Room {
    AboveTheReserve,
    Any,
    /// This block, whatever their streams.
    In(Block),
}

impl PageMapping {
    /// The rule chooses. It may ask what a block would cost, counting the pages that the buffer holds newer.
    pub(super) fn choose_victim(
        &self,
        flash: &Flash,
        upstream: &dyn Upstream,
        lane: usize,
    ) -> Option<Block> {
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
            lists: lane.ranked(),
            now: flash.tick,
            price: &price,
        }
        .choice_of(&*self.rule)?;

        // Padding could take all that such a victim frees, again and again.
        let is_in_vain = (flash.geometry().stripe.packs() || lane.evened.is_some())
            && !lane.gains_from(lane.valid_pages_to_judge_by(flash, chosen));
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
    pub(super) fn begin_victim(&mut self, cx: &mut Context<'_>, lane: usize) -> Result<()> {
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
            if let Some(stream) = victim.stream {
                *cx.flash.reallocated.get_mut(stream.into()) +=
                    u64::from(cx.flash.valid_pages(block));
            }
        }
        cx.flash.counters.victims += 1;
        self.lanes[lane].begin_victim(cx.flash, block, Cause::Gc);
        Ok(())
    }

    /// Says whether the SLC cache had a block to fold. It takes the open one only if that is borrowed.
    pub(super) fn begin_folding(&mut self, cx: &mut Context<'_>, lane: usize) -> Result<bool> {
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
        let lacking = self.lanes[lane].lacking_blocks(cx.flash);
        if self.lanes[lane].victim.is_none() {
            if lacking == 0 || !self.lanes[lane].has_gain() {
                return Ok(());
            }
            self.begin_victim(cx, lane)?;
        }

        // A lane that has fallen behind hurries.
        self.lanes[lane].note_use(lacking.max(1));
        while let Some(victim) = &self.lanes[lane].victim
            && let Some(end) = victim.catches_up_at(cx.flash)
        {
            self.scan_to(cx, lane, end)?;
        }
        Ok(())
    }

    /// Moves what is valid in the victim, up to this offset. Unlike `collect`, it never touches the reserve.
    pub(super) fn scan_to(&mut self, cx: &mut Context<'_>, lane: usize, end: u32) -> Result<()> {
        if !self.move_pages(cx, lane, end, Room::AboveTheReserve)? {
            return self.collect(cx, lane);
        }
        if let Some(victim) = &mut self.lanes[lane].victim {
            victim.scanned = end;
            if end == victim.length {
                let emptied = (victim.block, victim.cause);
                self.end_victim(lane);
                self.lanes[lane].emptied.push_back(emptied);
            }
        }
        Ok(())
    }

    /// Pages that follow each other into one block move as a batch. Says no if the room has run out.
    #[inline(always)]
    fn move_pages(
        &mut self,
        cx: &mut Context<'_>,
        lane: usize,
        end: u32,
        room: Room,
    ) -> Result<bool> {
        let Some(&Victim {
            block,
            scanned,
            cause,
            ..
        }) = self.lanes[lane].victim.as_ref()
        else {
            return Ok(true);
        };
        let mut batch = Batch {
            source: block,
            target: block,
            pages: SmallVec::new(),
            cause,
        };
        let (mut stream_of_batch, mut places) = (0, 0);
        for offset in scanned..end {
            let Some(page) = cx.flash.next_to_move(block, offset) else {
                continue;
            };
            let stream = match room {
                Room::In(_) => 0,
                _ => self.stream_for_copy(page),
            };
            if stream != stream_of_batch || batch.pages.len() == places {
                self.move_batch(cx, lane, &mut batch, room)?;
                if room == Room::AboveTheReserve
                    && self.lanes[lane].is_out_of_room(stream)
                    && !self.erase_emptied(cx, lane)?
                {
                    return Ok(false);
                }
                batch.target = match room {
                    Room::In(worn) => worn,
                    _ => self.lanes[lane].open_block(stream, page, cx.flash.tick)?,
                };
                (stream_of_batch, places) = (stream, cx.places_for_a_batch(batch.target));
            }
            batch.pages.push((offset, page));
        }
        self.move_batch(cx, lane, &mut batch, room).map(|()| true)
    }

    /// Pages of the map itself lie beyond the host's, and have a stream of their own.
    #[inline]
    fn stream_for_copy(&mut self, page: LogicalPage) -> usize {
        if page.0 < self.host_pages {
            self.placement.relocated(page).min(self.streams - 1)
        } else {
            self.streams
        }
    }

    #[inline]
    fn move_batch(
        &mut self,
        cx: &mut Context<'_>,
        lane: usize,
        batch: &mut Batch,
        room: Room,
    ) -> Result<()> {
        let count @ 1.. = batch.pages.len() as u32 else {
            return Ok(());
        };
        cx.relocate_all(batch)?;
        let lane = &mut self.lanes[lane];
        lane.note_use(count);
        // A lane that is busy copying takes fewer of the host's writes.
        lane.turns_to_skip =
            (lane.turns_to_skip + count).min(4 * cx.flash.geometry().pages_per_block);
        if let Some(cache) = lane
            .cache
            .as_mut()
            .filter(|_| batch.cause == Cause::Folding)
        {
            cache.valid_pages -= u64::from(count);
        }
        if let Some(victim) = lane.victim.as_mut().filter(|_| self.moved.is_some()) {
            victim
                .moved
                .extend(batch.pages.iter().map(|&(_, page)| page));
        }
        if !matches!(room, Room::In(_)) {
            lane.close_if_full(cx.flash, batch.target);
        }
        batch.pages.clear();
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

    /// Static wear levelling: data that rests in a young block moves to a worn one.
    fn level_wear(&mut self, cx: &mut Context<'_>, lane: usize) -> Result<()> {
        let Some((young, worn)) = self.lanes[lane].pool.take_levelling_pair() else {
            return Ok(());
        };
        let interrupted = self.lanes[lane].victim.take();
        let seen_as = self.lanes[lane]
            .ranked()
            .get(young)
            .map(|listed| listed.valid);
        self.lanes[lane].begin_victim(cx.flash, young, Cause::WearLevelling);
        self.finish_victim(cx, lane, Some(worn))?;
        // With its true count the worn block might look emptier than the young one did, and be cleaned at once.
        if let Some((evened, valid)) = self.lanes[lane].evened.as_mut().zip(seen_as) {
            evened.show(worn, valid, cx.flash.tick);
        }
        self.lanes[lane].victim = interrupted;
        Ok(())
    }

    /// Moves all valid pages to their streams, or for wear levelling to `worn`, and erases the block.
    pub(super) fn finish_victim(
        &mut self,
        cx: &mut Context<'_>,
        lane: usize,
        worn: Option<Block>,
    ) -> Result<()> {
        let Some(&Victim {
            block,
            length,
            cause,
            ..
        }) = self.lanes[lane].victim.as_ref()
        else {
            return Ok(());
        };
        cx.flash.nand.array.begin_cleaning();
        self.move_pages(cx, lane, length, worn.map_or(Room::Any, Room::In))?;
        if let Some(worn) = worn {
            self.lanes[lane].close_early(cx, worn)?;
        }
        self.pad_replacements(cx, block)?;
        cx.flash.nand.array.end_cleaning();

        self.end_victim(lane);
        self.lanes[lane].pool.reclaim(cx, block, cause)
    }
}
