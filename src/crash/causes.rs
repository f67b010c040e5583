//! Why a check failed, in the workload's own terms, and what would mend it.

use std::path::{Path, PathBuf};

use super::chains::{How, Link};
use super::runs::Run;
use super::steps::{Act, Step, folder_of, named};
use vssd_views::text::counted;

const FILES_NAMED: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum Kind {
    Truncated,
    DeletedBeforeSync,
    RenamedBeforeSync,
    AcknowledgedBeforeSync,
    FolderNotSynced,
    OutOfOrder,
    TornWrite,
    NotAtomic,
    SizeBeforeData,
    IgnoredError,
    RetriedSync,
    UnreportedError,
    IgnoredFlush,
    Filesystem,
    CheckDidNotEnd,
    FailsWithoutACut,
    NotExamined,
}

#[derive(Clone, Debug)]
pub(super) struct Cause {
    pub kind: Kind,
    /// The file that it is about. It is empty where there is none.
    pub file: PathBuf,
    pub sentence: String,
    pub remedy: Option<String>,
}

/// Such as "`/a`, `/b` and 3 other files".
fn listed(files: &[PathBuf]) -> String {
    let mut names = Vec::from_iter(files.iter().map(|file| named(file)));
    if names.len() > FILES_NAMED {
        let others = names.split_off(FILES_NAMED - 1).len();
        names.push(counted(others as u64, "other file"));
    }
    match names.pop() {
        Some(last) if !names.is_empty() => format!("{} and {last}", names.join(", ")),
        last => last.unwrap_or_default(),
    }
}

impl Cause {
    pub fn new(kind: Kind, file: &Path, sentence: String) -> Self {
        Self {
            kind,
            file: file.into(),
            sentence,
            remedy: None,
        }
    }

    pub fn general(kind: Kind, sentence: impl Into<String>) -> Self {
        Self::new(kind, Path::new(""), sentence.into())
    }

    pub fn mended_by(self, remedy: impl Into<String>) -> Self {
        Self {
            remedy: Some(remedy.into()),
            ..self
        }
    }

    fn by_a_rename(file: &Path) -> String {
        format!(
            "write another file, fsync it, and rename it over {}",
            named(file)
        )
    }

    pub fn truncated(file: &Path) -> Self {
        let sentence = format!(
            "{} was truncated and written in place, before its new contents had been synced",
            named(file)
        );
        Self::new(Kind::Truncated, file, sentence).mended_by(Self::by_a_rename(file))
    }

    /// The step has reached the disk, and the data of these files has not.
    pub fn before_sync(step: &Step, unsynced: &[PathBuf]) -> Self {
        let (file, files) = (&step.call.path, listed(unsynced));
        let (kind, sentence, remedy) = match &step.act {
            Act::Deleted => {
                let folder = named(folder_of(&unsynced[0]));
                let remedy =
                    format!("fsync {files}, and then the folder {folder}, before the deletion");
                (
                    Kind::DeletedBeforeSync,
                    format!("{step} while {files} had not been synced"),
                    remedy,
                )
            }
            Act::Renamed { from, .. } if unsynced.contains(file) => {
                let renamed = |it: &PathBuf| if it == file { from.clone() } else { it.clone() };
                let files = listed(&Vec::from_iter(unsynced.iter().map(renamed)));
                let sentence = format!("{step} while {files} had not been synced");
                (
                    Kind::RenamedBeforeSync,
                    sentence,
                    format!("fsync {files} before the rename"),
                )
            }
            Act::Linked if unsynced.contains(file) => {
                let sentence = format!(
                    "a file was linked to {} while it had not been synced",
                    named(file)
                );
                (
                    Kind::RenamedBeforeSync,
                    sentence,
                    "fsync a file before it gets its real name".into(),
                )
            }
            _ => {
                let sentence = format!("{step} while {files} had not been synced");
                (Kind::OutOfOrder, sentence, format!("fsync {files} first"))
            }
        };
        Self::new(kind, file, sentence).mended_by(remedy)
    }

    pub fn acknowledged(line: &str, unsynced: &[PathBuf]) -> Self {
        let files = listed(unsynced);
        let sentence = format!("{line} was acknowledged while {files} had not been synced");
        Self::new(Kind::AcknowledgedBeforeSync, &unsynced[0], sentence)
            .mended_by(format!("fsync {files} before the acknowledgement"))
    }

    pub fn folder_not_synced(step: &Step, before: &str) -> Self {
        let (file, folder) = (&step.call.path, named(folder_of(&step.call.path)));
        let change = match step.act {
            Act::Renamed { .. } => "rename to",
            Act::Deleted => "deletion of",
            Act::Linked => "link",
            _ => "creation of",
        };
        let sentence = format!(
            "the {change} {} was not followed by an fsync of {folder}",
            named(file)
        );
        Self::new(Kind::FolderNotSynced, file, sentence).mended_by(format!(
            "open the folder {folder} and fsync it before {before}"
        ))
    }

    pub fn grown(file: &Path) -> Self {
        let sentence = format!(
            "an append to {} had its new size committed before its data, so the file ends in zeros",
            named(file)
        );
        Self::new(Kind::SizeBeforeData, file, sentence).mended_by(
            "have the recovery drop an incomplete end, since the commit can come before any fsync",
        )
    }

    pub fn overtaken(file: &Path) -> Self {
        let sentence = format!(
            "during an fsync of {}, the filesystem pointed the file at blocks that it had not flushed yet",
            named(file)
        );
        Self::new(Kind::Filesystem, file, sentence).mended_by(
            "no call can prevent that; f2fs does it when a small file outgrows its inode, unless it is mounted with noinline_data",
        )
    }

    /// No sync can help, since the disk has just what the workload had done by then.
    pub fn not_atomic(step: &Step) -> Self {
        let sentence =
            format!("the check fails just after {step}, even if all before that is on the disk");
        let remedy = match step.act {
            Act::Deleted => format!("do not delete it, but {}", Self::by_a_rename(&step.call.path)),
            _ => "make the change in one step, such as a rename, or have the recovery accept it half done".into(),
        };
        Self::new(Kind::NotAtomic, &step.call.path, sentence).mended_by(remedy)
    }

    /// None if the workload has done all that it should.
    pub fn of_link(run: &Run, link: &Link) -> Option<Self> {
        let step = &run.steps[link.step];
        let new = run.path_at(run.chains.versions[link.new].file, step.call.time);
        Some(match link.how {
            How::Truncated => Self::truncated(&link.path),
            How::MadeAnew => {
                let file = named(&link.path);
                let sentence = format!(
                    "{file} was deleted before its new contents had that name and had been synced"
                );
                Self::new(Kind::DeletedBeforeSync, &link.path, sentence).mended_by(format!(
                    "do not delete it, but {}",
                    Self::by_a_rename(&link.path)
                ))
            }
            How::RenamedOver | How::Deleted if !link.is_new_synced => {
                Self::before_sync(step, &[new])
            }
            How::Deleted if !link.is_new_name_synced => {
                let mut earlier = run.steps[..link.step].iter();
                let naming = earlier.rfind(|it| it.call.path == new && it.weight() > Some(1))?;
                Self::folder_not_synced(naming, &format!("{} is deleted", named(&link.path)))
            }
            How::RenamedOver | How::Deleted => return None,
        })
    }
}
