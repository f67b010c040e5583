//! Keeps the files few, however many come and go.
//!
//! The finished files of one path are joined into one. If too many are left, the least written are joined into their
//! folders' *other files*.

use std::cmp::Reverse;
use std::path::Path;

use rustc_hash::FxHashMap;

use super::{File, Files};
use vssd_model::address::Nanos;
use vssd_model::stats::owners::Owner;
use vssd_trace::workload::Directive;

/// A tidying leaves about so many, and the next comes after as many more.
const KEPT: usize = 4096;
/// Beyond so many folders, other files count for a folder further up.
const MOST_FOLDERS: usize = 1024;
const OTHERS: &str = "(other files)";

impl Files {
    pub fn are_too_many(&self) -> bool {
        self.all.len() > self.kept.max(KEPT) + KEPT
    }

    fn others_for(&mut self, path: Option<&Path>) -> Owner {
        let has_room = self.others_in.len() < MOST_FOLDERS;
        let folders = path.into_iter().flat_map(|path| path.ancestors().skip(1));
        let is_near_the_top =
            |folder: &Path| folder.iter().count() <= 3 && self.others_in.len() < 2 * MOST_FOLDERS;
        let mut usable = folders
            .filter(|it| has_room || self.others_in.contains_key(*it) || is_near_the_top(it));
        let folder = usable.next().unwrap_or(Path::new(""));
        self.others_in.get(folder).copied().unwrap_or_else(|| {
            let path = Some(folder.join(OTHERS).into());
            let owner = self.add(File {
                path,
                is_used: true,
                ..File::default()
            });
            self.others_in.insert(folder.into(), owner);
            owner
        })
    }

    /// Leaves alone what has been seen after `last_round`, since its name may be on its way. Returns the joins.
    pub fn tidy(
        &mut self,
        last_round: Nanos,
        tell: &mut dyn FnMut(Directive),
    ) -> FxHashMap<Owner, Owner> {
        let is_settled = |file: &File| file.inode.is_some() && file.last_seen < last_round;
        self.all.retain(|_, file| file.is_used || !is_settled(file));
        let mut settled = Vec::from_iter(self.all.iter().filter(|(_, file)| is_settled(file)));
        settled.sort_unstable_by_key(|(owner, _)| **owner);

        let (mut joins, mut of_path, mut sizes) = (
            FxHashMap::default(),
            FxHashMap::default(),
            FxHashMap::default(),
        );
        for (&owner, file) in settled {
            let is_finished = file.is_over || file.is_deleted || file.replaced.is_some();
            let first = match &file.path {
                Some(path) if is_finished => *of_path.entry(path).or_insert(owner),
                _ => owner,
            };
            joins.extend((first != owner).then_some((owner, first)));
            *sizes.entry(first).or_insert(0) += file.bytes_written;
        }
        let mut sizes: Vec<(Owner, u64)> = sizes.into_iter().collect();
        sizes.sort_unstable_by_key(|&(owner, bytes)| Reverse((bytes, owner)));
        for &(owner, _) in sizes.iter().skip(KEPT) {
            let path = self.all[&owner].path.clone();
            joins.insert(owner, self.others_for(path.as_deref()));
        }

        let in_one_step = joins
            .iter()
            .map(|(&owner, other)| (owner, *joins.get(other).unwrap_or(other)));
        let joins = FxHashMap::from_iter(in_one_step);
        for (&owner, &other) in &joins {
            let Some(file) = self.all.remove(&owner) else {
                continue;
            };
            self.count(other, file.bytes_written);
            file.name(owner).into_iter().for_each(&mut *tell);
            tell(Directive::Joins { owner, other });
            if let Some(inode) = file
                .inode
                .filter(|_| file.replaced.is_none() && !file.is_over)
            {
                self.joined.insert(inode, other);
            }
        }
        self.of_inode.retain(|_, owners| {
            owners.retain(|owner| {
                self.all
                    .get(owner)
                    .is_some_and(|it| it.replaced.is_none_or(|time| time >= last_round))
            });
            !owners.is_empty()
        });
        self.kept = self.all.len().min(2 * KEPT);
        joins
    }
}
