//! Puts writes, and the flash work that follows from them, down to their owners.

use std::ops::Range;

use super::Ssd;
use super::pages::pieces;
use crate::address::SECTOR_SIZE;
use crate::ftl::{MEMORY_PAGE_SIZE, Owner, Owners};
use crate::nand::{Cause, Ledger};
use crate::stats::files::{Accounts, Names, owner, share_out};
use crate::util::sparse::Sparse;

/// The owner of the next write to each granule: a mapping unit, or a filesystem's block if that is smaller.
struct Labels {
    owners: Sparse<Owner>,
    granule: u64,
}

pub(super) struct Attribution {
    labels: Labels,
    /// Of the present phase, without the flash work.
    pub accounts: Accounts,
    pub names: Names,
}

impl Labels {
    fn at(&self, offset: u64) -> Owner {
        *self.owners.get((offset / self.granule) as u32)
    }

    /// The part of the bytes in each granule, with its owner.
    fn within(&self, bytes: Range<u64>) -> impl Iterator<Item = (Range<u64>, Owner)> {
        let starts = (bytes.start - bytes.start % self.granule..bytes.end).step_by(self.granule as usize);
        let pieces = starts.map(move |start| start.max(bytes.start)..(start + self.granule).min(bytes.end));
        pieces.filter(|piece| !piece.is_empty()).map(|piece| (piece.clone(), self.at(piece.start)))
    }
}

impl Ssd {
    /// Nothing is put down to anybody until an owner is first named.
    fn attribution(&mut self) -> &mut Attribution {
        let granule = u64::from(self.geometry().page_size.min(MEMORY_PAGE_SIZE));
        self.ftl.owners_mut().get_or_insert_default();
        self.attribution.get_or_insert_with(|| {
            Box::new(Attribution {
                labels: Labels { owners: Sparse::new(owner::UNKNOWN), granule },
                accounts: Accounts::default(),
                names: Names::default(),
            })
        })
    }

    /// The writes to these bytes are this owner's from now on.
    pub(crate) fn label(&mut self, offset: u64, length: u64, owner: Owner) {
        let end = offset.saturating_add(length).min(self.size());
        let Labels { owners, granule } = &mut self.attribution().labels;
        (offset / *granule..end.div_ceil(*granule)).for_each(|index| *owners.get_mut(index as u32) = owner);
    }

    /// Whose a write to these bytes is, piece by piece. It is empty while no owner has been named.
    pub(crate) fn owners_of(&self, bytes: Range<u64>) -> Vec<(Range<u64>, Owner)> {
        let mut pieces: Vec<(Range<u64>, Owner)> = Vec::new();
        for (piece, owner) in self.attribution.iter().flat_map(|attribution| attribution.labels.within(bytes.clone())) {
            match pieces.last_mut().filter(|last| last.1 == owner) {
                Some(last) => last.0.end = piece.end,
                None => pieces.push((piece, owner)),
            }
        }
        pieces
    }

    pub(crate) fn note_program_write(&mut self, owner: Owner, program: &str, bytes: u64) {
        let accounts = &mut self.attribution().accounts;
        for sum in [
            &mut accounts.wear.entry(owner).or_default().bytes_from_programs,
            accounts.writers.entry((owner, program.into())).or_default(),
        ] {
            *sum = sum.saturating_add(bytes);
        }
    }

    pub(crate) fn name_file(&mut self, owner: Owner, path: &str, deleted: bool) {
        self.attribution().names.insert(owner, (path.into(), deleted));
    }

    pub(super) fn attribute_write(&mut self, bytes: Range<u64>) {
        let geometry = *self.geometry();
        let (Some(attribution), Some(owners)) = (&mut self.attribution, self.ftl.owners_mut()) else { return };
        for piece in pieces(&geometry, bytes.clone()) {
            *owners.of_page.get_mut(piece.page.0) = attribution.labels.at(bytes.start + piece.position * SECTOR_SIZE);
        }
        for (piece, owner) in attribution.labels.within(bytes) {
            attribution.accounts.wear.entry(owner).or_default().bytes_written += piece.end - piece.start;
        }
    }

    /// The present phase's accounts. Their programs add up to those of `ledger`, which is that phase's.
    pub(super) fn accounts(&self, ledger: &Ledger) -> Option<Accounts> {
        let (mut accounts, geometry) = (self.attribution.as_ref()?.accounts.clone(), self.geometry());
        let mut units: Vec<(Owner, [u64; 2])> =
            self.ftl.owners()?.units.iter().map(|(&owner, &units)| (owner, units)).collect();
        units.sort_unstable();
        let pages = |causes: &[Cause]| causes.iter().map(|&cause| ledger.of(cause).page_programs).sum::<u64>();
        let mut unowned = vec![
            (owner::PADDING, pages(&[Cause::Padding])),
            (owner::FIRMWARE, pages(&[Cause::Mapping, Cause::BadBlocks])),
        ];
        for (kind, total) in [pages(&[Cause::Host]), pages(&Owners::COPIES)].into_iter().enumerate() {
            let weights: Vec<u64> = units.iter().map(|(_, units)| units[kind]).collect();
            if weights.iter().all(|&weight| weight == 0) {
                // These pages were filled before the phase, and programmed in it.
                unowned.push((owner::RESTING, total));
                continue;
            }
            for (&(owner, units), share) in units.iter().zip(share_out(total, &weights)) {
                let wear = accounts.wear.entry(owner).or_default();
                wear.bytes_programmed += units[kind] * u64::from(geometry.page_size);
                wear.page_programs += share;
                wear.copied_pages += share * kind as u64;
            }
        }
        for (owner, pages) in unowned.into_iter().filter(|&(_, pages)| pages > 0) {
            let wear = accounts.wear.entry(owner).or_default();
            wear.page_programs += pages;
            wear.bytes_programmed += pages * geometry.flash_page_size();
        }
        Some(accounts)
    }

    pub(super) fn clear_accounts(&mut self) {
        self.attribution.iter_mut().for_each(|attribution| attribution.accounts = Accounts::default());
        self.ftl.owners_mut().iter_mut().for_each(|owners| owners.units.clear());
    }
}
