//! The checks of a crash test, as they run in the guest, and what the host and the guest say to each other about them.

mod checker;
mod mounting;
mod own_check;
mod running;

pub(crate) use checker::check_cuts;
pub(crate) use own_check::check_again;

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, CONTROLS, percent_decode_str, percent_encode};
use serde::{Deserialize, Serialize};

use super::{Filesystem, Job};

/// A path as JSON can hold it, whatever its bytes are.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct EncodedPath(String);

impl EncodedPath {
    pub fn of(path: &Path) -> Self {
        const ESCAPED: &AsciiSet = &CONTROLS.add(b'%');
        Self(percent_encode(path.as_os_str().as_bytes(), ESCAPED).to_string())
    }

    pub fn path(&self) -> PathBuf {
        OsString::from_vec(percent_decode_str(&self.0).collect()).into()
    }

    fn within(&self, folder: &Path) -> PathBuf {
        let path = self.path();
        folder.join(path.strip_prefix("/").unwrap_or(&path))
    }
}

/// What a file holds, as far as that is known. A file of unknown size is not empty.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub(crate) struct Contents {
    pub size: Option<u64>,
    pub crc32: Option<u32>,
}

/// A file that the workload has replaced. The disk must have one of its versions whole.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Expected {
    pub file: EncodedPath,
    pub versions: Vec<(EncodedPath, Contents)>,
}

/// vssd's own check.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct OwnCheck {
    pub filesystem: Filesystem,
    pub expected: Vec<Expected>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Mounting {
    filesystem: Option<Filesystem>,
    options: String,
    on_disk: Vec<EncodedPath>,
    is_zoned: bool,
}

impl Mounting {
    pub fn of(job: &Job) -> Self {
        let folders = job.options.on_disk.iter();
        Self {
            filesystem: job.layout.filesystem,
            options: job.mount_options(),
            on_disk: folders.map(|folder| EncodedPath::of(folder)).collect(),
            is_zoned: job.is_zoned,
        }
    }
}

/// How to check the disk that is in place.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Order {
    pub mounting: Mounting,
    pub phase: String,
    pub acknowledged_bytes: usize,
    /// It takes the place of the guest's command.
    pub own_check: Option<OwnCheck>,
    /// The verdict is to say which of these the command opens.
    pub suspects: Vec<EncodedPath>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Verdict {
    /// The command's exit code, and the indices of the suspects that it opened.
    Ran {
        code: u8,
        opened: Vec<usize>,
    },
    /// vssd's own check has passed.
    Whole,
    /// The indices of the first expected files that are not whole.
    NotWhole(Vec<usize>),
    /// The filesystem's fsck has ended with this code.
    Damaged(u8),
    Unmountable,
}

fn variable(name: &str) -> anyhow::Result<String> {
    anyhow::Context::context(std::env::var(name), "this runs only in a guest of vssd")
}

/// A verdict must fit into a report's line.
pub(crate) const MOST_INDICES: usize = 256;
