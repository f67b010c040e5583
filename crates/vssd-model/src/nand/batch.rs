//! Copies from one block into another, which are checked and counted together. Each still has its own turn on a die.

use smallvec::SmallVec;

use super::schedule::{Load, Place, Purpose};
use super::{Cause, Nand};
use crate::address::{Block, LogicalPage};
use crate::error::Result;

pub(crate) struct Batch {
    pub source: Block,
    pub target: Block,
    /// Each with its offset in the source. They go to the target's next places.
    pub pages: SmallVec<[(u32, LogicalPage); Self::MOST_PAGES as usize]>,
    pub cause: Cause,
}

impl Batch {
    pub const MOST_PAGES: u32 = 32;
}

impl Nand {
    /// Otherwise each unit must meet its own fate, or be timed with its group.
    #[inline]
    pub(crate) fn takes_batches(&self) -> bool {
        !self.faults.is_armed() && (!self.geometry.stripe.packs() || !self.scheduler.is_timed())
    }

    #[inline(always)]
    pub(crate) fn copy_all(&mut self, batch: &Batch) -> Result<()> {
        let (&Batch { source, target, .. }, count) = (batch, batch.pages.len() as u64);
        let first = self.array.next_offset(target);
        self.array.check_program(target, first + count as u32 - 1)?;
        let packs = self.geometry.stripe.packs();
        self.array.copy_all(batch, packs);
        if packs {
            self.pack_untimed(batch, first);
            return Ok(());
        }

        let (from, to) = (self.place(source, 0), self.place(target, 0));
        let has_foreign_copies = self.scheduler.crosses_dies(source, target);
        let mut busy = 0;
        for (next, &(offset, _)) in (first..).zip(&batch.pages) {
            let Some((reading, ready)) =
                self.scheduler
                    .read(Place { offset, ..from }, true, 0, Purpose::Copy)
            else {
                return Ok(());
            };
            #[cfg(test)]
            super::diary::copied(true, source, (target, next));
            let load = Load {
                host_units: 0,
                ready,
                has_copies: true,
                has_foreign_copies,
            };
            busy += reading
                + self
                    .scheduler
                    .program(Place { offset: next, ..to }, load)
                    .unwrap_or(0);
            self.scheduler.replaced(source);
        }
        self.ledger.slc_programs += count * u64::from(to.is_slc);
        let done = self.ledger.charge(batch.cause, busy);
        done.page_reads += count;
        done.page_programs += count;
        Ok(())
    }
}
