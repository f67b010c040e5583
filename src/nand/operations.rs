//! Read, program, copy and erase, with the rules that they obey and the ways in which they fail.

use super::charging::{Load, Purpose};
use super::faults::{Fate, Operation};
use super::image::Record;
use super::media::Stored;
use super::{BlockState, Cause, Content, ERASED, Frames, Nand, Sectors, Shared};
use crate::address::{Block, LogicalPage, Nanos, PhysicalPage};
use crate::error::{DeviceError, Result, broken_rule};
use crate::util::speed::{Divide, Step, prefetch};

/// The frames of so many pages are fetched at the start of an erase.
const MOST_WARMED: u32 = 256;

impl Nand {
    /// `wanted` is the last logical page that the request wants.
    #[inline]
    pub fn read(
        &mut self,
        shared: &mut Shared,
        page: PhysicalPage,
        wanted: LogicalPage,
        not_before: Nanos,
        cause: Cause,
    ) -> Result<Content> {
        let alone = self.geometry.stripe.packs() && self.is_wanted_alone(page, wanted);
        let ready = self.sense(shared, page, not_before, Purpose::Request { alone }, cause)?;
        Ok(Content { ready, ..self.peek(page, &mut shared.frames) })
    }

    /// A unit's neighbours in its group are read with it only if they are its neighbours on the disk too.
    #[inline]
    fn is_wanted_alone(&self, page: PhysicalPage, wanted: LogicalPage) -> bool {
        let (stripe, (block, offset)) = (self.geometry.stripe, self.geometry.split(page));
        let next = self.owner(page).filter(|&owner| owner < wanted).map(|owner| LogicalPage(owner.0 + 1));
        let leads = next.is_some() && !stripe.ends_group(offset) && self.owner(PhysicalPage(page.0 + 1)) == next;
        let follows = self.last_fetched.is_some_and(|(same, last, copied)| {
            same == block && !copied && last.over(stripe.pages_per_group) == offset.over(stripe.units_per_group())
        });
        !leads && !follows
    }

    /// A page's bytes without a flash operation, for a comparison that is modelled as free.
    #[inline]
    pub fn peek(&self, page: PhysicalPage, frames: &mut Frames) -> Content {
        let (frame, lost) = self.media.as_ref().map(|media| media.read(page, frames)).unwrap_or_default();
        Content { frame, lost, ready: 0 }
    }

    /// Starts to fetch what a read of the page will need into the processor's cache. It changes nothing.
    #[inline(always)]
    pub fn warm(&self, page: PhysicalPage, step: Step) {
        let Some(media) = &self.media else { return };
        let stored = media.pages.get(page.0);
        match step {
            Step::Map => {}
            Step::Record => {
                prefetch(self.owners.get(page.0));
                prefetch(stored);
            }
            Step::Frame => stored.frame.iter().for_each(|lease| prefetch(&**lease)),
            Step::Bytes => stored.frame.iter().for_each(|bytes| prefetch(bytes.as_ptr())),
        }
    }

    /// Programs one page, or adds it to its group. Pages may be skipped, but never gone back to.
    #[inline]
    pub fn program(
        &mut self,
        shared: &mut Shared,
        block: Block,
        offset: u32,
        owner: LogicalPage,
        content: Content,
        cause: Cause,
    ) -> Result<()> {
        let place = self.occupy(shared, (block, offset), owner, content.ready, None, cause)?;
        if let Some(media) = &mut self.media {
            let stored = media.take_in(content.frame, content.lost, &mut shared.frames);
            media.put(place, owner.0, Stored { sequence: self.sequence, ..stored });
        }
        Ok(())
    }

    /// A read and a program, charged as such, though the host moves no bytes. What was unreadable stays so.
    #[inline]
    pub fn copy(
        &mut self,
        shared: &mut Shared,
        from: PhysicalPage,
        block: Block,
        offset: u32,
        owner: LogicalPage,
        cause: Cause,
    ) -> Result<()> {
        let source = self.geometry.split(from);
        let ready = self.sense(shared, from, 0, Purpose::Copy, cause)?;
        #[cfg(test)]
        super::diary::copied(
            !self.is_waiting(source.0, source.1),
            source.0,
            (block, offset / self.geometry.stripe.units_per_group()),
        );
        let place = self.occupy(shared, (block, offset), owner, ready, Some(source), cause)?;
        if let Some(media) = &mut self.media {
            let stored = media.share(from, self.faults.is_armed() || self.geometry.stripe.packs());
            media.put(place, owner.0, Stored { sequence: self.sequence, ..stored });
        }
        Ok(())
    }

    pub fn erase(&mut self, shared: &mut Shared, block: Block, cause: Cause) -> Result<()> {
        if block.0 >= self.geometry.blocks {
            broken_rule!("block {} does not exist", block.0);
        }
        if !self.part_full_replacing(block).is_empty() {
            broken_rule!("block {} was to be erased before what replaces its pages was programmed", block.0);
        }
        let fate = self.faults.fate(Operation::Erase);
        if let Fate::Cut { torn } = fate {
            return Err(self.cut_short(shared, block, 0..if torn { self.geometry.pages_per_block } else { 0 }));
        }
        for offset in 0..self.next_offset(block).min(MOST_WARMED) {
            self.warm(self.geometry.page_at(block, offset), Step::Frame);
        }
        let state = self.blocks.get_mut(block.0);
        for offset in 0..state.next_offset {
            let page = self.geometry.page_at(block, offset);
            *self.owners.get_mut(page.0) = ERASED;
            if let Some(media) = &mut self.media {
                media.clear(page, &mut shared.frames);
            }
        }
        self.written_blocks -= u32::from(state.next_offset > 0);
        let erases = state.erases.saturating_add(1);
        *state = BlockState { next_offset: 0, erases, slc: false };
        (self.erased_units, self.last_fetched) = (self.erased_units + 1, None);
        self.media.iter_mut().for_each(|media| media.log(Record::Erase { block: block.0 }));
        self.charge_erase(&mut shared.clock, block, cause);
        if fate == Fate::Fails || self.faults.wears_out(erases) {
            self.replace(block);
        }
        Ok(())
    }

    /// The erased block holds one bit a cell from its next program on.
    pub fn use_as_slc(&mut self, block: Block) {
        let state = self.blocks.get_mut(block.0);
        state.slc = true;
        self.media
            .iter_mut()
            .for_each(|media| media.log(Record::Wear { block: block.0, erases: state.erases, slc: true }));
    }

    #[inline(always)]
    fn sense(
        &mut self,
        shared: &mut Shared,
        page: PhysicalPage,
        not_before: Nanos,
        purpose: Purpose,
        cause: Cause,
    ) -> Result<Nanos> {
        let Some(owner) = self.owner(page) else { broken_rule!("page {} was read while erased", page.0) };
        let (block, offset) = self.geometry.split(page);
        if self.is_waiting(block, offset) {
            return Ok(not_before);
        }
        let fetch = self.must_fetch(block, offset, purpose);
        match (if fetch.0 { self.faults.fate(Operation::Read) } else { Fate::Succeeds }, &mut self.media) {
            (Fate::Cut { .. }, _) => return Err(DeviceError::PowerCut),
            (Fate::Fails, Some(media)) => {
                media.put(page, owner.0, Stored { lost: Sectors::ALL, ..media.pages.get(page.0).clone() })
            }
            _ => {}
        }
        Ok(self.charge_read(&mut shared.clock, (block, offset), fetch, not_before, purpose, cause))
    }

    #[inline(always)]
    fn occupy(
        &mut self,
        shared: &mut Shared,
        (block, offset): (Block, u32),
        owner: LogicalPage,
        ready: Nanos,
        source: Option<(Block, u32)>,
        cause: Cause,
    ) -> Result<PhysicalPage> {
        if block.0 >= self.geometry.blocks || offset < self.next_offset(block) || offset >= self.capacity(block) {
            return Err(self.misplaced(block, offset));
        }
        let (place, stripe) = (self.geometry.page_at(block, offset), self.geometry.stripe);
        let fills_group = !stripe.packs() || stripe.ends_group(offset);
        match if fills_group { self.faults.fate(Operation::Program) } else { Fate::Succeeds } {
            Fate::Cut { torn } => return Err(self.cut_short(shared, block, offset..offset + u32::from(torn))),
            Fate::Fails => self.rescue(shared, block, offset, ready),
            Fate::Succeeds => {}
        }
        let is_foreign =
            |(from, at): (Block, u32)| stripe.width > 1 || self.die_of(from, at).0 != self.die_of(block, offset).0;
        let load = Load {
            ready,
            host_units: u32::from(cause == Cause::Host),
            has_copies: source.is_some() || self.cleaning_after.is_some(),
            has_foreign_copies: source.is_some_and(is_foreign),
        };
        self.use_up(block, offset);
        *self.owners.get_mut(place.0) = owner.0;
        self.sequence += 1;
        match stripe.packs() {
            true => self.pack(shared, block, offset, load, cause),
            false => self.charge_page(&mut shared.clock, block, offset, load, cause),
        }
        Ok(place)
    }

    #[cold]
    fn misplaced(&self, block: Block, offset: u32) -> DeviceError {
        let fault = match offset < self.capacity(block) && block.0 < self.geometry.blocks {
            false => "does not exist",
            true if *self.owners.get(self.geometry.page_at(block, offset).0) != ERASED => {
                "was programmed but is not erased"
            }
            true => "was programmed but lies before a programmed page",
        };
        DeviceError::BrokenRule(format!("page {offset} of block {} {fault}", block.0))
    }

    #[inline(always)]
    fn use_up(&mut self, block: Block, past: u32) {
        self.written_blocks +=
            u32::from(std::mem::replace(&mut self.blocks.get_mut(block.0).next_offset, past + 1) == 0);
    }

    #[cold]
    fn cut_short(&mut self, shared: &mut Shared, block: Block, torn: std::ops::Range<u32>) -> DeviceError {
        for offset in torn {
            self.void(self.geometry.page_at(block, offset), &mut shared.frames);
            self.use_up(block, offset);
        }
        DeviceError::PowerCut
    }

    /// After a failed program: pays for it, and for copying the pages before it to the block's replacement.
    #[cold]
    pub(super) fn rescue(&mut self, shared: &mut Shared, block: Block, failed: u32, ready: Nanos) {
        let (stripe, clock) = (self.geometry.stripe, &mut shared.clock);
        let (per_group, mut load) = (stripe.units_per_group(), Load { ready, ..Load::default() });
        let units = Cause::ALL.map(|cause| if cause == Cause::BadBlocks { per_group } else { 0 });
        self.charge_group(clock, block, failed, load, &units);
        for first in (0..failed / per_group).map(|group| group * per_group) {
            if self.owner(self.geometry.page_at(block, first)).is_some() {
                for offset in first..first + per_group {
                    let fetches = offset.is_multiple_of(stripe.units_per_page);
                    load.ready = self.charge_read(
                        clock,
                        (block, offset),
                        (fetches, fetches),
                        0,
                        Purpose::Copy,
                        Cause::BadBlocks,
                    );
                }
                self.charge_group(clock, block, first, load, &units);
            }
        }
        self.replace(block);
    }

    /// A fresh block from the reserve takes over the number, so the FTL never sees a bad one.
    #[cold]
    fn replace(&mut self, block: Block) {
        if self.faults.retire() {
            self.blocks.get_mut(block.0).erases = 0;
            let slc = self.is_slc(block);
            self.media.iter_mut().for_each(|media| media.log(Record::Wear { block: block.0, erases: 0, slc }));
        }
    }
}
