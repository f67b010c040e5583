//! Charges the filesystem's own writes, and the padding, to the files that have brought them about.
//!
//! What the filesystem writes while a file is being synced is that file's. What it writes of its own accord is shared
//! by the files that have changed since it last did so. Padding is shared by the bytes that its flush has made durable.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::address::Nanos;
use crate::stats::owners::{Deed, Owner, owner};

/// Writes of the filesystem's own accord that lie this close together are for the same files.
const BURST: Nanos = 1_000_000_000;
/// A journal's commit for one file has a descriptor and the file's inode.
const LEAST_COMMIT: u64 = 8 << 10;
/// What a commit has beyond that for other files' renames would be saved without either side, so both pay for it.
const SHARE_OF_THE_MOVED: f64 = 0.5;
/// A file that is never synced gets into commits only in this way, and pays more. This is fitted to removals on ext4.
const SHARE_OF_THE_NEVER_SYNCED: f64 = 0.72;
/// A guest cannot make every write cost more than this many updates.
const MOST_SHARERS: usize = 32;
/// Stands for the files of the present burst, until their shares are worked out.
const BURST_FILES: Owner = Owner::MAX;

/// In bytes.
#[derive(Clone, Copy, Default)]
pub(super) struct Charges {
    pub of_the_filesystem: f64,
    pub padding: f64,
}

#[derive(Clone, Default)]
pub(super) struct Blame {
    /// A folder is `owner::METADATA` here.
    syncing: Vec<Owner>,
    last_synced: Option<Owner>,
    ever_synced: FxHashSet<Owner>,
    /// The files for which a folder is being synced.
    for_folder: Vec<Owner>,
    /// Renamed or deleted since the last commit.
    moved: Vec<Owner>,
    /// Since the present burst began.
    changed: FxHashSet<Owner>,
    burst: FxHashSet<Owner>,
    burst_began: Nanos,
    /// The bytes that each has had written since the last flush, and the padding meanwhile.
    unflushed: FxHashMap<Owner, f64>,
    padding: f64,
    charges: FxHashMap<Owner, Charges>,
}

fn add_once(owners: &mut Vec<Owner>, owner: Owner) {
    if owners.len() < MOST_SHARERS && !owners.contains(&owner) {
        owners.push(owner);
    }
}

impl Blame {
    pub fn note_change(&mut self, file: Owner) {
        if owner::is_file(file) {
            self.changed.insert(file);
        }
    }

    pub fn note(&mut self, file: Owner, deed: Deed) {
        match deed {
            Deed::Moves => {
                self.note_change(file);
                // Only the latest can still be waiting for a commit.
                if self.moved.len() == MOST_SHARERS {
                    self.moved.remove(0);
                }
                add_once(&mut self.moved, file);
            }
            // A folder is synced for the names that have changed in it, or for the file that has just been made.
            Deed::Syncs if file == owner::METADATA => {
                self.for_folder = std::mem::take(&mut self.moved);
                if self.for_folder.is_empty() {
                    self.for_folder.extend(self.last_synced);
                }
                add_once(&mut self.syncing, file);
            }
            Deed::Syncs => add_once(&mut self.syncing, file),
            Deed::Synced => {
                self.ever_synced.insert(file);
                self.syncing.retain(|&other| other != file);
                self.last_synced = Some(file)
                    .filter(|&file| file != owner::METADATA)
                    .or(self.last_synced);
            }
        }
    }

    fn charge(&mut self, payers: &[Owner], bytes: f64) {
        for &payer in payers {
            let share = bytes / payers.len() as f64;
            self.charges.entry(payer).or_default().of_the_filesystem += share;
            *self.unflushed.entry(payer).or_default() += share;
        }
    }

    pub fn count_write(&mut self, written_for: Owner, bytes: u64, now: Nanos) {
        if !matches!(written_for, owner::JOURNAL | owner::METADATA) {
            self.note_change(written_for);
            *self.unflushed.entry(written_for).or_default() += bytes as f64;
            return;
        }

        let mut payers = self.syncing.clone();
        if let Some(folder) = payers.iter().position(|&payer| payer == owner::METADATA) {
            payers.splice(folder..=folder, self.for_folder.iter().copied());
        }
        let mut moved = match written_for {
            owner::JOURNAL => std::mem::take(&mut self.moved),
            _ => Vec::new(),
        };
        if payers.is_empty() {
            if !self.changed.is_empty()
                && (self.burst.is_empty() || now >= self.burst_began + BURST)
            {
                self.end_burst();
                (self.burst, self.burst_began) = (std::mem::take(&mut self.changed), now);
            }
            let payer = if self.burst.is_empty() {
                written_for
            } else {
                BURST_FILES
            };
            return self.charge(&[payer], bytes as f64);
        }

        moved.retain(|file| !payers.contains(file));
        let share = match &moved[..] {
            [] => 0.0,
            files if files.iter().any(|file| self.ever_synced.contains(file)) => SHARE_OF_THE_MOVED,
            _ => SHARE_OF_THE_NEVER_SYNCED,
        };
        let for_moves = share * bytes.saturating_sub(LEAST_COMMIT) as f64;
        self.charge(&moved, for_moves);
        self.charge(&payers, bytes as f64 - for_moves);
    }

    pub fn count_padding(&mut self, bytes: u64) {
        self.padding += bytes as f64;
    }

    pub fn count_flush(&mut self) {
        let all: f64 = self.unflushed.values().sum();
        for (payer, bytes) in std::mem::take(&mut self.unflushed) {
            self.charges.entry(payer).or_default().padding += self.padding * bytes / all.max(1.0);
        }
        self.padding = 0.0;
    }

    fn end_burst(&mut self) {
        let Some(all) = self.charges.remove(&BURST_FILES) else {
            return;
        };
        let files = self.burst.len() as f64;
        for &file in &self.burst {
            let charges = self.charges.entry(file).or_default();
            charges.of_the_filesystem += all.of_the_filesystem / files;
            charges.padding += all.padding / files;
        }
    }

    /// Moves each file's charges to the file that it counts as.
    pub fn join(&mut self, counts_as: impl Fn(Owner) -> Owner) {
        self.end_burst();
        for files in [&mut self.ever_synced, &mut self.changed, &mut self.burst] {
            *files = files.iter().map(|&file| counts_as(file)).collect();
        }
        let lists = [&mut self.for_folder, &mut self.moved];
        (lists.into_iter().flatten().chain(&mut self.last_synced))
            .for_each(|file| *file = counts_as(*file));
        for (payer, bytes) in std::mem::take(&mut self.unflushed) {
            *self.unflushed.entry(counts_as(payer)).or_default() += bytes;
        }
        for (payer, charges) in std::mem::take(&mut self.charges) {
            let sum = self.charges.entry(counts_as(payer)).or_default();
            sum.of_the_filesystem += charges.of_the_filesystem;
            sum.padding += charges.padding;
        }
    }

    /// Of the present phase, in the order of the owners.
    pub fn charges(&self) -> Vec<(Owner, Charges)> {
        let mut settled = self.clone();
        settled.count_flush();
        settled.end_burst();
        let mut charges = Vec::from_iter(settled.charges);
        charges.sort_unstable_by_key(|&(owner, _)| owner);
        charges
    }

    /// A sync that a power cut has ended is forgotten too.
    pub fn begin_phase(&mut self) {
        *self = Self {
            changed: std::mem::take(&mut self.changed),
            ..Self::default()
        };
    }
}
