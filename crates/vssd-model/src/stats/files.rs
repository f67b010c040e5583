//! Wear by file: the rows, and their sums by folder, extension, program and container.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::owners::{Names, Owner, Writer, owner};
use crate::util::counters::{Counters, counters};

counters! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
    #[serde(default)]
    #[non_exhaustive]
    pub struct FileWear {
        /// By system calls. What is written through a mapping is not seen.
        pub bytes_from_programs: u64,
        /// What reached the drive.
        pub bytes_written: u64,
        pub bytes_programmed: u64,
        /// A flash page that holds several files counts for one of them, so that the rows add up.
        pub page_programs: u64,
        /// Those of them that were copies.
        pub copied_pages: u64,
        /// What was programmed because of it, with its share of the journal, metadata, padding and copies.
        pub bytes_caused: u64,
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct FileRow {
    pub path: String,
    pub kind: String,
    /// How many files it stands for. One path may have been made and deleted many times.
    pub files: u64,
    pub deleted: bool,
    #[serde(flatten)]
    pub wear: FileWear,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Files {
    pub files: Vec<FileRow>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub folders: Vec<FileRow>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub extensions: Vec<FileRow>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub programs: Vec<FileRow>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub containers: Vec<FileRow>,
}

/// The wear of some stretch of the run.
#[derive(Clone, Default)]
pub(crate) struct Accounts {
    pub wear: FxHashMap<Owner, FileWear>,
    /// The bytes that each program wrote to each file.
    pub writers: FxHashMap<(Owner, Writer), u64>,
}

/// Shares `total` out in proportion to the weights. The largest remainders get what rounding down leaves.
pub(crate) fn share_out(total: u64, weights: &[u64]) -> Vec<u64> {
    let sum = weights
        .iter()
        .map(|&weight| u128::from(weight))
        .sum::<u128>()
        .max(1);
    let exact = |index: usize| u128::from(total) * u128::from(weights[index]);
    let mut shares: Vec<u64> = (0..weights.len())
        .map(|index| (exact(index) / sum) as u64)
        .collect();
    let mut order: Vec<usize> = (0..weights.len()).collect();
    order.sort_by_key(|&index| std::cmp::Reverse(exact(index) % sum));
    let left = total - shares.iter().sum::<u64>();
    order
        .into_iter()
        .take(left as usize)
        .for_each(|index| shares[index] += 1);
    shares
}

/// Sums the rows that have one path, the one that causes the most wear first.
fn gathered(rows: impl Iterator<Item = FileRow>) -> Vec<FileRow> {
    let mut by_path: BTreeMap<String, FileRow> = BTreeMap::new();
    for row in rows {
        match by_path.get_mut(&row.path) {
            Some(sum) => {
                (sum.files, sum.deleted, sum.wear) = (
                    sum.files + row.files,
                    sum.deleted && row.deleted,
                    sum.wear.plus(&row.wear),
                )
            }
            None => drop(by_path.insert(row.path.clone(), row)),
        }
    }
    let mut rows: Vec<FileRow> = by_path.into_values().collect();
    rows.sort_by_key(|row| {
        std::cmp::Reverse((
            row.wear.bytes_caused,
            row.wear.bytes_programmed,
            row.wear.bytes_written,
        ))
    });
    rows
}

fn extension(path: &str) -> String {
    let name = path.rsplit('/').next().unwrap_or_default();
    match name.rsplit_once('.').filter(|(stem, _)| !stem.is_empty()) {
        Some((_, end)) if end.bytes().all(|byte| byte.is_ascii_digit()) => "*.NUMBER".into(),
        Some((_, end)) => format!("*.{end}"),
        None => "(no extension)".into(),
    }
}

impl Accounts {
    pub fn add(&mut self, other: &Self) {
        other
            .wear
            .iter()
            .for_each(|(&owner, wear)| self.wear.entry(owner).or_default().combine(wear, false));
        other.writers.iter().for_each(|(key, bytes)| {
            self.writers
                .entry(key.clone())
                .or_default()
                .combine(bytes, false)
        });
    }

    /// Moves each owner's accounts to the owner that it counts as.
    pub fn join(&mut self, counts_as: impl Fn(Owner) -> Owner) {
        let Self { wear, writers } = std::mem::take(self);
        for (owner, wear) in wear {
            let sum = self.wear.entry(counts_as(owner)).or_default();
            sum.combine(&wear, false);
        }
        for ((owner, writer), bytes) in writers {
            let sum = self.writers.entry((counts_as(owner), writer)).or_default();
            sum.combine(&bytes, false);
        }
    }

    fn row(names: &Names, owner: Owner, wear: FileWear) -> FileRow {
        let (kind, own) = Names::of_no_file(owner).map_or(("file", 1), |(kind, _)| (kind, 0));
        let name = names.files.get(&owner).filter(|_| own > 0);
        FileRow {
            path: names.of(owner).into(),
            kind: kind.into(),
            files: name.map_or(own, |name| name.joined.saturating_add(own)),
            deleted: name.is_some_and(|name| name.deleted),
            wear,
        }
    }

    pub fn files(&self, names: &Names) -> Files {
        Files {
            files: gathered(
                self.wear
                    .iter()
                    .map(|(&owner, &wear)| Self::row(names, owner, wear)),
            ),
            ..Files::default()
        }
    }

    pub fn files_and_groups(&self, names: &Names) -> Files {
        let files = self.files(names).files;
        let group = |kind: &str, name: fn(&str) -> String| {
            gathered(files.iter().map(|row| match row.kind == "file" {
                true => FileRow {
                    path: name(&row.path),
                    kind: kind.into(),
                    ..row.clone()
                },
                false => row.clone(),
            }))
        };
        let folders = group("folder", |path| {
            path[..path.rfind('/').map_or(path.len(), |at| at + 1)].into()
        });
        let mut writers = (self.writers.keys().map(|key| &key.1)).chain(names.senders.values());
        Files {
            folders,
            extensions: group("extension", extension),
            programs: self.by_writer(names, "program", Writer::NO_PROGRAM, |it| &it.program),
            containers: match writers.any(|writer| !writer.container.is_empty()) {
                true => {
                    self.by_writer(names, "container", Writer::NO_CONTAINER, |it| &it.container)
                }
                false => Vec::new(),
            },
            files,
        }
    }

    /// The kernel writes a file back long after, for nobody. So its wear goes to its writers by their shares of its bytes.
    fn by_writer(
        &self,
        names: &Names,
        kind: &str,
        nobody: &str,
        name_of: fn(&Writer) -> &str,
    ) -> Vec<FileRow> {
        let mut writers: FxHashMap<Owner, BTreeMap<&str, u64>> = FxHashMap::default();
        for ((owner, writer), bytes) in &self.writers {
            let sums = writers.entry(*owner).or_default();
            sums.entry(name_of(writer))
                .or_default()
                .combine(bytes, false);
        }

        gathered(self.wear.iter().flat_map(|(&owner, wear)| {
            let of_writer = |path: &str, wear: FileWear| FileRow {
                path: path.into(),
                kind: kind.into(),
                files: 1,
                deleted: false,
                wear,
            };
            let Some(writers) = writers.get(&owner) else {
                return vec![match names.senders.get(&owner) {
                    Some(sender) => of_writer(name_of(sender), *wear),
                    None if owner::is_file(owner) => of_writer(nobody, *wear),
                    None => Self::row(names, owner, *wear),
                }];
            };
            let weights: Vec<u64> = writers.values().copied().collect();
            let [written, programmed, programs, copied, caused] = [
                wear.bytes_written,
                wear.bytes_programmed,
                wear.page_programs,
                wear.copied_pages,
                wear.bytes_caused,
            ]
            .map(|total| share_out(total, &weights));
            let share = |at: usize| FileWear {
                bytes_from_programs: weights[at],
                bytes_written: written[at],
                bytes_programmed: programmed[at],
                page_programs: programs[at],
                copied_pages: copied[at],
                bytes_caused: caused[at],
            };
            writers
                .keys()
                .enumerate()
                .map(|(at, name)| of_writer(name, share(at)))
                .collect()
        }))
    }
}
