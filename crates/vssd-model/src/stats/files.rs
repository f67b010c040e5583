//! Wear by file: the rows, and their sums by folder, extension and program.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::util::counters::{Counters, counters};

/// A file, or a part of the filesystem.
pub type Owner = u32;

/// What a program does to a file that makes the filesystem write.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::EnumString, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Deed {
    /// It renames or deletes it.
    Moves,
    /// It begins to wait for it to be durable.
    Syncs,
    /// That wait is over.
    Synced,
}

/// The owners that are no file.
pub mod owner {
    use super::Owner;

    pub const RESTING: Owner = 0;
    pub const JOURNAL: Owner = 1;
    pub const METADATA: Owner = 2;
    pub const SWAP: Owner = 3;
    pub const UNKNOWN: Owner = 4;
    pub const PADDING: Owner = 5;
    pub const FIRMWARE: Owner = 6;
    pub const FIRST_FILE: Owner = 16;
}

const NO_FILES: [(&str, &str); 7] = [
    ("resting", "(resting data)"),
    ("journal", "(journal)"),
    ("metadata", "(other metadata)"),
    ("swap", "(swap)"),
    ("unknown", "(data of no known file)"),
    ("padding", "(padding)"),
    ("firmware", "(the drive's map and repairs)"),
];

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
}

/// The wear of some stretch of the run.
#[derive(Clone, Default)]
pub(crate) struct Accounts {
    pub wear: FxHashMap<Owner, FileWear>,
    /// The bytes that each program wrote to each file.
    pub writers: FxHashMap<(Owner, Box<str>), u64>,
}

/// Each file's last path, and whether it is deleted.
pub type Names = FxHashMap<Owner, (Box<str>, bool)>;

/// A file's path, or what an owner that is no file is called.
pub fn owner_name(names: &Names, owner: Owner) -> &str {
    let file = || {
        names
            .get(&owner)
            .map_or("(files without a name)", |(path, _)| path)
    };
    NO_FILES
        .get(owner as usize)
        .map_or_else(file, |&(_, name)| name)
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

    fn row(names: &Names, owner: Owner, wear: FileWear) -> FileRow {
        let (kind, files) = NO_FILES
            .get(owner as usize)
            .map_or(("file", 1), |&(kind, _)| (kind, 0));
        let deleted = files > 0 && names.get(&owner).is_some_and(|&(_, deleted)| deleted);
        FileRow {
            path: owner_name(names, owner).into(),
            kind: kind.into(),
            files,
            deleted,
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
        Files {
            folders,
            extensions: group("extension", extension),
            programs: self.programs(names),
            files,
        }
    }

    /// The kernel writes a file back long after, for nobody. So its wear goes to its writers by their shares of its bytes.
    fn programs(&self, names: &Names) -> Vec<FileRow> {
        let mut writers: FxHashMap<Owner, BTreeMap<&str, u64>> = FxHashMap::default();
        for ((owner, program), &bytes) in &self.writers {
            writers.entry(*owner).or_default().insert(program, bytes);
        }

        gathered(self.wear.iter().flat_map(|(&owner, wear)| {
            let of_program = |path: &str, wear: FileWear| FileRow {
                path: path.into(),
                kind: "program".into(),
                files: 1,
                deleted: false,
                wear,
            };
            let Some(writers) = writers.get(&owner) else {
                let is_file = owner >= owner::FIRST_FILE;
                return vec![if is_file {
                    of_program("(no known program)", *wear)
                } else {
                    Self::row(names, owner, *wear)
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
                .map(|(at, program)| of_program(program, share(at)))
                .collect()
        }))
    }
}
