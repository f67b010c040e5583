//! Part-full groups. Units wait in the controller until their group is full or padded, and a power cut loses them.

use smallvec::SmallVec;

use super::faults::{Fate, Operation};
use super::ledger::UnitsByCause;
use super::schedule::{Load, Place};
use super::{Batch, Cause, Nand};
use crate::address::Block;
use crate::error::{DeviceError, Result};
use crate::speed::Divide;

pub(super) struct OpenGroup {
    block: Block,
    load: Load,
    units: UnitsByCause,
    /// The blocks that hold the versions which its units replace. They must not be erased before it is programmed.
    replaces: SmallVec<[Block; 16]>,
}

impl Nand {
    #[inline(always)]
    fn open_group(&self, block: Block) -> Option<usize> {
        self.open_groups
            .iter()
            .rposition(|open| open.block == block)
    }

    /// Whether the unit has not reached the flash yet.
    #[inline]
    pub(super) fn is_waiting(&self, block: Block, offset: u32) -> bool {
        let per_group = self.geometry.stripe.units_per_group();
        per_group > 1 && offset.over(per_group) == self.array.next_offset(block).over(per_group)
    }

    /// The unit last put in `block` has replaced one in `old`.
    #[inline(always)]
    pub fn replaced(&mut self, block: Block, old: Block) {
        match self.open_group(block) {
            Some(at) => self.open_groups[at].replaces.push(old),
            None => self.scheduler.replaced(old),
        }
    }

    /// Adds the unit to its block's open group, and programs that if it is full.
    #[inline(always)]
    pub(super) fn pack(&mut self, place: Place, unit: Load, cause: Cause) {
        let at = self.group_for(place.block);
        let OpenGroup { load, units, .. } = &mut self.open_groups[at];
        units[cause as usize] += 1;
        *load = Load {
            host_units: load.host_units + unit.host_units,
            ready: load.ready.max(unit.ready),
            has_copies: load.has_copies | unit.has_copies,
            has_foreign_copies: load.has_foreign_copies | unit.has_foreign_copies,
        };
        if self.geometry.stripe.ends_group(place.offset) {
            self.program_group(at, place);
        }
    }

    /// What packing each unit of the batch would leave behind while the clock is stopped. It went to offset `first`.
    #[inline(always)]
    pub(super) fn pack_untimed(&mut self, batch: &Batch, first: u32) {
        let count = batch.pages.len() as u32;
        let waiting = (first + count).modulo(self.geometry.stripe.units_per_group());
        if waiting < count
            && let Some(filled) = self.open_group(batch.target)
        {
            self.open_groups.swap_remove(filled);
        }
        if waiting > 0 {
            let at = self.group_for(batch.target);
            let open = &mut self.open_groups[at];
            open.units[batch.cause as usize] += waiting.min(count);
            open.load.has_copies = true;
            open.load.has_foreign_copies |= self.scheduler.crosses_dies(batch.source, batch.target);
            open.replaces.push(batch.source);
        }
    }

    /// The block's open group, which is begun if there is none.
    #[inline(always)]
    fn group_for(&mut self, block: Block) -> usize {
        self.open_group(block).unwrap_or_else(|| {
            let (load, units, replaces) = Default::default();
            self.open_groups.push(OpenGroup {
                block,
                load,
                units,
                replaces,
            });
            self.open_groups.len() - 1
        })
    }

    /// Programs this one of the open groups, which ends at `last`.
    fn program_group(&mut self, at: usize, last: Place) {
        let open = self.open_groups.swap_remove(at);
        self.charge_group(last, open.load, &open.units);
        open.replaces
            .iter()
            .for_each(|&old| self.scheduler.replaced(old));
    }

    /// The blocks whose open groups hold data of the host's.
    pub fn part_full_with_host_data(&self) -> SmallVec<[Block; 4]> {
        self.part_full(|open| open.load.host_units > 0)
    }

    /// The blocks whose open groups must be programmed before this one is erased.
    pub fn part_full_replacing(&self, old: Block) -> SmallVec<[Block; 4]> {
        self.part_full(|open| open.replaces.contains(&old))
    }

    fn part_full(&self, wanted: impl Fn(&OpenGroup) -> bool) -> SmallVec<[Block; 4]> {
        let mut blocks: SmallVec<[Block; 4]> = self
            .open_groups
            .iter()
            .filter(|open| wanted(open))
            .map(|open| open.block)
            .collect();
        blocks.sort_unstable();
        blocks
    }

    /// Fills the block's open group with nothing and programs it. Returns how many units that wasted.
    pub fn pad(&mut self, block: Block) -> Result<u32> {
        let Some(at) = self.open_group(block) else {
            return Ok(0);
        };
        let ready = self.open_groups[at].load.ready;
        match self.faults.fate(Operation::Program) {
            Fate::Cut { .. } => return Err(DeviceError::PowerCut),
            Fate::Fails => self.rescue(block, self.array.next_offset(block), ready),
            Fate::Succeeds => {}
        }

        let wasted = self.skip_rest_of_group(block);
        self.padded_units += u64::from(wasted);
        self.open_groups[at].units[Cause::Padding as usize] += wasted;
        self.program_group(at, self.place(block, self.array.next_offset(block) - 1));
        Ok(wasted)
    }

    fn skip_rest_of_group(&mut self, block: Block) -> u32 {
        let next = self.array.next_offset(block);
        let end = next.next_multiple_of(self.geometry.stripe.units_per_group());
        self.array.spoil(block, next..end);
        end - next
    }

    /// After a power cut, or on opening an image. Only a capacitor saves the units that were waiting.
    /// Either way their group is used up, since its program may have begun.
    pub(super) fn abandon_open_groups(&mut self, protected: bool) {
        let per_group = self.geometry.stripe.units_per_group();
        for block in self.part_full(|_| !protected) {
            let next = self.array.next_offset(block);
            self.array
                .spoil(block, (next - 1) / per_group * per_group..next);
        }
        self.open_groups.clear();

        for block in self.array.used_blocks().collect::<Vec<Block>>() {
            self.skip_rest_of_group(block);
        }
    }
}
