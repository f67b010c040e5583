//! What the workload did to its files, a system call at a time.

use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use nix::errno::Errno;
use rustc_hash::FxHashMap;

use vssd_model::address::Nanos;
use vssd_model::util::text::of_name;
use vssd_serve::live::calls::{Call, CallKind, FileKey, flag};
use vssd_views::text::printable;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Act {
    Opened,
    Created,
    Linked,
    Deleted,
    Renamed {
        from: PathBuf,
        /// The file that had the new name, and whether that was its last.
        displaced: Option<(FileKey, bool)>,
    },
    Resized,
    AttributesChanged,
    Wrote,
    Synced,
    SyncedAll,
    /// A creation or a rename has failed.
    NotMade,
    /// The CRC-32 of what the file holds.
    Holds(u32),
    /// This and the next are the helper's doing.
    Committed,
    WrittenBack,
}

#[derive(Clone, Debug)]
pub(super) struct Step {
    pub act: Act,
    /// It is logged at its end. Its beginning came after the call that was logged before it.
    pub call: Call,
    pub began: Nanos,
}

pub(super) fn text_of(path: &Path) -> String {
    of_name(path.as_os_str().as_bytes())
}

/// A path in a sentence.
pub(super) fn named(path: &Path) -> String {
    format!("`{}`", printable(&text_of(path)))
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

/// The text with a `#` for each word that has a digit, so that numbered things look alike.
pub(super) fn shape(text: &str) -> String {
    let words = text
        .as_bytes()
        .chunk_by(|one, other| one.is_ascii_alphanumeric() == other.is_ascii_alphanumeric());
    let stem = |word: &[u8]| {
        let digits = word.iter().position(u8::is_ascii_digit);
        let is_hexadecimal = word.iter().all(u8::is_ascii_hexdigit);
        match digits {
            None if is_hexadecimal && word.len() == 2 => "#".into(),
            None => of_name(word),
            // As in `file12`.
            Some(at) if !is_hexadecimal && word[at..].iter().all(u8::is_ascii_digit) => {
                of_name(&word[..at]) + "#"
            }
            Some(_) => "#".into(),
        }
    };
    words.map(stem).collect()
}

pub(super) fn shape_of(path: &Path) -> String {
    shape(&path.to_string_lossy())
}

/// One that a thread has begun.
#[derive(Default)]
struct Rename {
    from: PathBuf,
    to: PathBuf,
    displaced: Option<(FileKey, bool)>,
}

pub(super) fn steps_of(calls: &[Call]) -> Vec<Step> {
    let mut renames: FxHashMap<u32, Rename> = FxHashMap::default();
    let mut last_written: FxHashMap<u32, FileKey> = FxHashMap::default();
    let (mut steps, mut began) = (Vec::new(), 0);
    for call in calls {
        let (mut call, written) = (call.clone(), last_written.remove(&call.thread));
        let act = match call.kind {
            CallKind::MovesFrom => {
                renames.entry(call.thread).or_default().from = call.path;
                continue;
            }
            CallKind::MovesTo => {
                renames.entry(call.thread).or_default().to = call.path;
                continue;
            }
            CallKind::LinksChanged => {
                if let Some(rename) = renames.get_mut(&call.thread) {
                    rename.displaced = Some((call.file, call.has(flag::NAMELESS)));
                }
                continue;
            }
            CallKind::Moved => {
                let Rename {
                    from,
                    to,
                    displaced,
                } = renames.remove(&call.thread).unwrap_or_default();
                call.path = to;
                Act::Renamed { from, displaced }
            }
            CallKind::Wrote => {
                last_written.insert(call.thread, call.file);
                Act::Wrote
            }
            CallKind::Modified if written == Some(call.file) => continue,
            CallKind::Modified => Act::Wrote,
            CallKind::Opened => Act::Opened,
            CallKind::Created => Act::Created,
            CallKind::Linked => Act::Linked,
            CallKind::Deleted => Act::Deleted,
            CallKind::Resized => Act::Resized,
            CallKind::AttributesChanged => Act::AttributesChanged,
            CallKind::Synced => Act::Synced,
            CallKind::SyncedAll => Act::SyncedAll,
            CallKind::NotMade => Act::NotMade,
            CallKind::Holds => Act::Holds(call.result as u32),
            CallKind::Committed => Act::Committed,
            CallKind::WrittenBack => Act::WrittenBack,
            CallKind::Printed | CallKind::Filled => continue,
        };
        // A write that syncs itself is on the disk before it ends.
        let is_within_a_write = call.kind == CallKind::Wrote && call.has(flag::DATASYNC);
        let before_its_sync = steps
            .last()
            .filter(|_| is_within_a_write)
            .map(|last: &Step| last.began);
        let began = before_its_sync.unwrap_or(std::mem::replace(&mut began, call.time));
        steps.push(Step { act, call, began });
    }
    steps
}

impl Step {
    pub fn has_failed(&self) -> bool {
        matches!(self.act, Act::Wrote | Act::Synced | Act::NotMade)
            && (self.call.result < 0 || self.call.has(flag::SHORT))
    }

    /// For one that has failed.
    pub fn failure(&self) -> String {
        let call = match self.act {
            Act::Synced if self.call.has(flag::DATASYNC) => "an fdatasync of",
            Act::Synced => "an fsync of",
            Act::NotMade => "a call to make",
            _ => "a write to",
        };
        let outcome = match self.call.result {
            error @ ..0 => format!(
                "failed with {:?}",
                Errno::from_raw(error.saturating_neg() as i32)
            ),
            _ => "took only a part of its bytes".into(),
        };
        format!("{call} {} {outcome}", named(&self.call.path))
    }

    pub fn is_truncation(&self) -> bool {
        self.act == Act::Resized && self.call.size == 0
    }

    /// How much of a commit's effect it is likely to explain. None if it changes nothing on the disk.
    pub fn weight(&self) -> Option<u8> {
        Some(match self.act {
            Act::Resized if self.is_truncation() => 5,
            Act::Deleted | Act::Renamed { .. } => 4,
            Act::Linked => 3,
            Act::Created | Act::Resized => 2,
            Act::Wrote | Act::WrittenBack => 1,
            Act::AttributesChanged => 0,
            _ => return None,
        })
    }
}

impl fmt::Display for Step {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let file = named(&self.call.path);
        match &self.act {
            Act::Created => write!(out, "{file} was created"),
            Act::Linked => write!(out, "the link {file} was made"),
            Act::Deleted => write!(out, "{file} was deleted"),
            Act::Renamed { from, .. } => write!(out, "{} was renamed to {file}", named(from)),
            Act::Resized if self.is_truncation() => write!(out, "{file} was truncated"),
            Act::Resized => write!(out, "{file} was resized"),
            Act::AttributesChanged => write!(out, "the attributes of {file} were changed"),
            _ => write!(out, "{file} was written"),
        }
    }
}
