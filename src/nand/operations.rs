//! Read, program, copy and erase, with the rules that they obey and the ways in which they fail.

use super::faults::{Fate, Operation};
use super::image::Record;
use super::media::Stored;
use super::{BlockState, Cause, Content, ERASED, Frames, Nand, Sectors, Shared};
use crate::address::{Block, LogicalPage, Nanos, PhysicalPage};
use crate::error::{DeviceError, Result, broken_rule};

impl Nand {
    #[inline]
    pub fn read(
        &mut self,
        shared: &mut Shared,
        page: PhysicalPage,
        not_before: Nanos,
        cause: Cause,
    ) -> Result<Content> {
        let ready = self.sense(shared, page, not_before, cause)?;
        Ok(Content { ready, ..self.peek(page, &mut shared.frames) })
    }

    /// A page's bytes without a flash operation, for a comparison that is modelled as free.
    #[inline]
    pub fn peek(&self, page: PhysicalPage, frames: &mut Frames) -> Content {
        let (frame, lost) = self.media.as_ref().map(|media| media.read(page, frames)).unwrap_or_default();
        Content { frame, lost, ready: 0 }
    }

    /// Starts fetching the pages' bytes into the processor's cache. It changes nothing.
    #[inline]
    pub fn warm(&self, pages: &[PhysicalPage]) {
        let Some(media) = &self.media else { return };
        // Each loop's loads are independent, so their misses overlap.
        let owners =
            pages.iter().fold(0, |sum, page| sum ^ *self.owners.get(page.0) ^ media.pages.get(page.0).sequence as u32);
        let frames = pages.iter().filter_map(|page| media.pages.get(page.0).frame.as_deref());
        std::hint::black_box((owners, frames.fold(0, |sum, bytes| sum ^ bytes[0] ^ bytes[bytes.len() - 1])));
    }

    /// Programs one page, and returns when that ends. Pages may be skipped, but never gone back to.
    #[inline]
    pub fn program(
        &mut self,
        shared: &mut Shared,
        block: Block,
        offset: u32,
        owner: LogicalPage,
        content: Content,
        cause: Cause,
    ) -> Result<Nanos> {
        let (place, done) = self.occupy(shared, block, offset, owner, content.ready, cause)?;
        if let Some(media) = &mut self.media {
            let stored = media.take_in(content.frame, content.lost, &mut shared.frames);
            media.put(place, owner.0, Stored { sequence: self.sequence, ..stored });
        }
        Ok(done)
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
    ) -> Result<Nanos> {
        let ready = self.sense(shared, from, 0, cause)?;
        let (place, done) = self.occupy(shared, block, offset, owner, ready, cause)?;
        if let Some(media) = &mut self.media {
            let stored = media.share(from, self.faults.is_armed());
            media.put(place, owner.0, Stored { sequence: self.sequence, ..stored });
        }
        Ok(done)
    }

    pub fn erase(&mut self, shared: &mut Shared, block: Block, not_before: Nanos, cause: Cause) -> Result<()> {
        if block.0 >= self.geometry.blocks {
            broken_rule!("block {} does not exist", block.0);
        }
        let fate = self.faults.fate(Operation::Erase);
        if let Fate::Cut { torn } = fate {
            return Err(self.cut_short(shared, block, 0..if torn { self.geometry.pages_per_block } else { 0 }));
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
        *state = BlockState { next_offset: 0, erases };
        self.media.iter_mut().for_each(|media| media.log(Record::Erase { block: block.0 }));
        let (done, busy) = self.schedule.erase(self.geometry.die_of(block), shared.clock.now.max(not_before));
        self.ledger.charge(cause, busy).block_erases += 1;
        shared.clock.wait_for(done);
        if fate == Fate::Fails || self.faults.wears_out(erases) {
            self.replace(block);
        }
        Ok(())
    }

    #[inline]
    fn sense(&mut self, shared: &mut Shared, page: PhysicalPage, not_before: Nanos, cause: Cause) -> Result<Nanos> {
        let Some(owner) = self.owner(page) else { broken_rule!("page {} was read while erased", page.0) };
        match (self.faults.fate(Operation::Read), &mut self.media) {
            (Fate::Cut { .. }, _) => return Err(DeviceError::PowerCut),
            (Fate::Fails, Some(media)) => {
                media.put(page, owner.0, Stored { lost: Sectors::ALL, ..media.pages.get(page.0).clone() })
            }
            _ => {}
        }
        let block = self.geometry.block_of(page);
        Ok(self.charge_read(shared, block, page.0 - block.0 * self.geometry.pages_per_block, not_before, cause))
    }

    #[inline]
    fn occupy(
        &mut self,
        shared: &mut Shared,
        block: Block,
        offset: u32,
        owner: LogicalPage,
        ready: Nanos,
        cause: Cause,
    ) -> Result<(PhysicalPage, Nanos)> {
        if block.0 >= self.geometry.blocks || offset >= self.geometry.pages_per_block {
            broken_rule!("page {offset} of block {} does not exist", block.0);
        }
        let place = self.geometry.page_at(block, offset);
        if offset < self.next_offset(block) {
            let fault =
                if *self.owners.get(place.0) == ERASED { "lies before a programmed page" } else { "is not erased" };
            broken_rule!("page {offset} of block {} was programmed but {fault}", block.0);
        }
        match self.faults.fate(Operation::Program) {
            Fate::Cut { torn } => return Err(self.cut_short(shared, block, offset..offset + u32::from(torn))),
            Fate::Fails => self.rescue(shared, block, offset, ready),
            Fate::Succeeds => {}
        }
        self.advance(block, offset);
        *self.owners.get_mut(place.0) = owner.0;
        self.sequence += 1;
        Ok((place, self.charge_program(shared, block, offset, ready, cause)))
    }

    #[inline]
    fn advance(&mut self, block: Block, past: u32) {
        self.written_blocks +=
            u32::from(std::mem::replace(&mut self.blocks.get_mut(block.0).next_offset, past + 1) == 0);
    }

    #[inline]
    fn charge_read(
        &mut self,
        shared: &mut Shared,
        block: Block,
        offset: u32,
        not_before: Nanos,
        cause: Cause,
    ) -> Nanos {
        let (done, busy) = self.schedule.read(
            self.geometry.die_of(block),
            offset,
            shared.clock.now.max(not_before),
            cause == Cause::Host,
        );
        self.ledger.charge(cause, busy).page_reads += 1;
        shared.clock.wait_for(done);
        done
    }

    #[inline]
    fn charge_program(&mut self, shared: &mut Shared, block: Block, offset: u32, ready: Nanos, cause: Cause) -> Nanos {
        let (done, busy) = self.schedule.program(self.geometry.die_of(block), offset, shared.clock.now.max(ready));
        self.ledger.charge(cause, busy).page_programs += 1;
        shared.clock.wait_for(done);
        self.programs_done = self.programs_done.max(done);
        done
    }

    #[cold]
    fn cut_short(&mut self, shared: &mut Shared, block: Block, torn: std::ops::Range<u32>) -> DeviceError {
        for offset in torn {
            self.void(self.geometry.page_at(block, offset), &mut shared.frames);
            self.advance(block, offset);
        }
        DeviceError::PowerCut
    }

    /// After a failed program: pays for it, and for copying the pages before it to the block's replacement.
    #[cold]
    fn rescue(&mut self, shared: &mut Shared, block: Block, failed: u32, ready: Nanos) {
        self.charge_program(shared, block, failed, ready, Cause::BadBlocks);
        for offset in 0..failed {
            if self.owner(self.geometry.page_at(block, offset)).is_some() {
                let ready = self.charge_read(shared, block, offset, 0, Cause::BadBlocks);
                self.charge_program(shared, block, offset, ready, Cause::BadBlocks);
            }
        }
        self.replace(block);
    }

    /// A fresh block from the reserve takes over the number, so the FTL never sees a bad one.
    #[cold]
    fn replace(&mut self, block: Block) {
        if self.faults.retire() {
            self.blocks.get_mut(block.0).erases = 0;
            self.media.iter_mut().for_each(|media| media.log(Record::Wear { block: block.0, erases: 0 }));
        }
    }
}
