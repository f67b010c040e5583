//! Puts writes, and the flash work that follows from them, down to their owners.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::blame::Blame;
use crate::address::{LogicalPage, Nanos, SECTOR_SIZE};
use crate::device::{Admin, Command, Device, Op};
use crate::ftl::MEMORY_PAGE_SIZE;
use crate::geometry::Geometry;
use crate::nand::{Cause, Ledger};
use crate::stats::files::{Accounts, share_out};
use crate::stats::owners::{Deed, Names, Owner, Writer, owner};
use crate::util::counters::Counters;
use crate::util::sparse::Sparse;

const COPIES: [Cause; 3] = [Cause::Gc, Cause::WearLevelling, Cause::Folding];
/// Joining files takes a walk over all pages, so this many are joined together.
const JOINS_AT_ONCE: usize = 4096;
/// A file counts as an earlier one of its path, and that as its folder's other files.
const LONGEST_CHAIN: usize = 4;

/// The owner of the next write to each granule: a mapping unit, or a filesystem's block if that is smaller.
struct Labels {
    owners: Sparse<Owner>,
    granule: u64,
}

impl Labels {
    fn at(&self, offset: u64) -> Owner {
        *self.owners.get((offset / self.granule) as u32)
    }

    /// The part of the bytes in each granule, with its owner.
    fn within(&self, bytes: Range<u64>) -> impl Iterator<Item = (Range<u64>, Owner)> {
        let starts =
            (bytes.start - bytes.start % self.granule..bytes.end).step_by(self.granule as usize);
        let pieces =
            starts.map(move |start| start.max(bytes.start)..(start + self.granule).min(bytes.end));
        pieces
            .filter(|piece| !piece.is_empty())
            .map(|piece| (piece.clone(), self.at(piece.start)))
    }
}

pub struct Attribution {
    geometry: Geometry,
    labels: Labels,
    /// Whose data each logical page holds.
    page_owners: Sparse<Owner>,
    /// The mapping units of the present phase that were programmed as new data, and as copies.
    units: FxHashMap<Owner, [u64; 2]>,
    /// Of the present phase, without the flash work.
    accounts: Accounts,
    blame: Blame,
    /// The mapping units of padding that `blame` has been told of.
    padded: u64,
    pub(super) names: Names,
    /// The files that are yet to be joined, each with the one that it will count as.
    joins: FxHashMap<Owner, Owner>,
}

impl Attribution {
    pub(super) fn new(device: &Device) -> Self {
        let geometry = *device.geometry();
        Self {
            geometry,
            labels: Labels {
                owners: Sparse::new(owner::UNKNOWN),
                granule: geometry.page_size.min(MEMORY_PAGE_SIZE).into(),
            },
            page_owners: Sparse::new(owner::RESTING),
            units: FxHashMap::default(),
            accounts: Accounts::default(),
            blame: Blame::default(),
            padded: device.ftl().nand().padded_units,
            names: Names::default(),
            joins: FxHashMap::default(),
        }
    }

    /// The writes to these bytes are this owner's from now on.
    pub fn label(&mut self, offset: u64, length: u64, owner: Owner) {
        let end = offset.saturating_add(length).min(self.geometry.size);
        let Labels { owners, granule } = &mut self.labels;
        (offset / *granule..end.div_ceil(*granule))
            .for_each(|index| *owners.get_mut(index as u32) = owner);
    }

    /// Whose a write to these bytes is, piece by piece.
    pub fn of_bytes(&self, bytes: Range<u64>) -> Vec<(Range<u64>, Owner)> {
        let mut pieces: Vec<(Range<u64>, Owner)> = Vec::new();
        for (piece, owner) in self.labels.within(bytes) {
            match pieces.last_mut().filter(|last| last.1 == owner) {
                Some(last) => last.0.end = piece.end,
                None => pieces.push((piece, owner)),
            }
        }
        pieces
    }

    /// A program has written so many bytes to the file.
    pub fn note_write(&mut self, owner: Owner, writer: &Writer, bytes: u64) {
        self.blame.note_change(owner);
        for sum in [
            &mut self
                .accounts
                .wear
                .entry(owner)
                .or_default()
                .bytes_from_programs,
            self.accounts
                .writers
                .entry((owner, writer.clone()))
                .or_default(),
        ] {
            *sum = sum.saturating_add(bytes);
        }
    }

    pub fn note_deed(&mut self, owner: Owner, deed: Deed) {
        self.blame.note(owner, deed);
    }

    pub fn name_file(&mut self, owner: Owner, path: &str, deleted: bool) {
        self.names.name_file(owner, path, deleted);
    }

    pub fn name_sender(&mut self, owner: Owner, writer: &Writer) {
        self.names.senders.insert(owner, writer.clone());
    }

    /// The file is forgotten, and all that it has cost or will cost counts for the other. So memory does not grow with
    /// the files that come and go.
    pub fn join(&mut self, file: Owner, other: Owner) {
        self.joins.insert(file, other);
        if self.joins.len() < JOINS_AT_ONCE {
            return;
        }
        let joins = std::mem::take(&mut self.joins);
        let counts_as = |owner: Owner| {
            let chain = std::iter::successors(Some(owner), |owner| joins.get(owner).copied());
            chain.take(LONGEST_CHAIN).last().unwrap_or(owner)
        };

        for &file in joins.keys() {
            let joined = self.names.files.remove(&file).map_or(0, |name| name.joined);
            let other = self.names.files.entry(counts_as(file)).or_default();
            other.joined.combine(&joined.saturating_add(1), false);
        }
        for (owner, units) in std::mem::take(&mut self.units) {
            let sum = self.units.entry(counts_as(owner)).or_default();
            sum.combine(&units, false);
        }
        self.accounts.join(counts_as);
        self.blame.join(counts_as);
        let pages = self.page_owners.touched_mut();
        (pages.filter(|owner| owner::is_file(**owner))).for_each(|file| *file = counts_as(*file));
    }

    pub(super) fn count_write(&mut self, bytes: Range<u64>, now: Nanos) {
        for piece in self.geometry.pieces(bytes.clone()) {
            *self.page_owners.get_mut(piece.page.0) =
                self.labels.at(bytes.start + piece.position * SECTOR_SIZE);
        }
        for (piece, owner) in self.of_bytes(bytes) {
            self.accounts.wear.entry(owner).or_default().bytes_written += piece.end - piece.start;
            self.blame.count_write(owner, piece.end - piece.start, now);
        }
    }

    /// After a command.
    pub(super) fn count_padding(&mut self, device: &Device, command: &Command<'_>) {
        let padded = device.ftl().nand().padded_units;
        let units = padded - std::mem::replace(&mut self.padded, padded);
        if *command != Command::Admin(Admin::Age) {
            self.blame
                .count_padding(units * u64::from(self.geometry.page_size));
        }
        if matches!(command, Command::Io(io) if io.op == Op::Flush || io.write_through) {
            self.blame.count_flush();
        }
    }

    /// All that is programmed, copies included, is shared out by the flash that each owner's writes have used up.
    fn add_causes(&self, accounts: &mut Accounts, bytes_programmed: u64) {
        let is_filesystem = |owner: &Owner| matches!(*owner, owner::JOURNAL | owner::METADATA);
        let new_bytes = |units: &[u64; 2]| (units[0] * u64::from(self.geometry.page_size)) as f64;
        let (mut used, mut by_the_filesystem) = (BTreeMap::<Owner, f64>::new(), 0.0);
        for (owner, units) in &self.units {
            *if is_filesystem(owner) {
                &mut by_the_filesystem
            } else {
                used.entry(*owner).or_default()
            } += new_bytes(units);
        }

        // The buffer may have absorbed some of the filesystem's writes, and a short one takes a whole mapping unit.
        let charges = self.blame.charges();
        let charged: f64 = charges.iter().map(|(_, it)| it.of_the_filesystem).sum();
        for (owner, charges) in charges {
            *used.entry(owner).or_default() +=
                charges.padding + by_the_filesystem * charges.of_the_filesystem / charged.max(1.0);
        }
        used.retain(|_, bytes| *bytes >= 1.0);
        if used.is_empty() && bytes_programmed > 0 {
            used.insert(owner::RESTING, 1.0);
        }

        let weights: Vec<u64> = used.values().map(|&bytes| bytes as u64).collect();
        for (&owner, share) in used.keys().zip(share_out(bytes_programmed, &weights)) {
            accounts.wear.entry(owner).or_default().bytes_caused += share;
        }
    }

    pub(super) fn count_programs(&mut self, log: &[(LogicalPage, Cause)]) {
        for &(page, cause) in log
            .iter()
            .filter(|(_, cause)| *cause == Cause::Host || COPIES.contains(cause))
        {
            self.units.entry(*self.page_owners.get(page.0)).or_default()
                [usize::from(cause != Cause::Host)] += 1;
        }
    }

    /// The present phase's accounts. Their programs add up to those of `ledger`, which is that phase's.
    pub(super) fn accounts(&self, ledger: &Ledger) -> Accounts {
        let (mut accounts, geometry) = (self.accounts.clone(), &self.geometry);
        let mut units: Vec<(Owner, [u64; 2])> = self
            .units
            .iter()
            .map(|(&owner, &units)| (owner, units))
            .collect();
        units.sort_unstable();

        let pages = |causes: &[Cause]| {
            causes
                .iter()
                .map(|&cause| ledger.of(cause).page_programs)
                .sum::<u64>()
        };
        let mut unowned = vec![
            (owner::PADDING, pages(&[Cause::Padding])),
            (owner::FIRMWARE, pages(&[Cause::Mapping, Cause::BadBlocks])),
        ];

        // A flash page may hold several owners, so the pages are shared out by the units: first the new ones, then the copies.
        for (kind, total) in [pages(&[Cause::Host]), pages(&COPIES)]
            .into_iter()
            .enumerate()
        {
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
        self.add_causes(
            &mut accounts,
            ledger.total().page_programs * geometry.flash_page_size(),
        );
        accounts
    }

    pub(super) fn clear_accounts(&mut self) {
        self.accounts = Accounts::default();
        self.blame.begin_phase();
        self.units.clear();
    }

    /// All that is on the drive now counts as resting data.
    pub(super) fn disown_pages(&mut self) {
        self.page_owners = Sparse::new(owner::RESTING);
        self.blame = Blame::default();
        self.units.clear();
    }
}
