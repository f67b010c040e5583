//! The calls of a crash test's workload, as the guest helper logs them. `guest-scripts/helper/calls.h` explains each.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U32};

use vssd_model::address::Nanos;

/// An inode's number and its generation.
pub type FileKey = (u64, u32);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, strum::FromRepr)]
#[repr(u16)]
pub enum CallKind {
    Opened = 1,
    Created,
    Linked,
    Deleted,
    MovesFrom,
    MovesTo,
    Moved,
    LinksChanged,
    Resized,
    AttributesChanged,
    Modified,
    Wrote,
    Synced,
    SyncedAll,
    NotMade,
    Printed,
    Holds,
    Committed,
    WrittenBack,
    Filled,
}

impl CallKind {
    /// After such a call the helper can commit the filesystem, or fill it.
    pub fn is_change(self) -> bool {
        use CallKind::*;
        matches!(
            self,
            Created | Linked | Deleted | Moved | Resized | AttributesChanged | Modified
        )
    }
}

pub mod flag {
    pub const FOLDER: u16 = 1;
    pub const REGULAR: u16 = 2;
    pub const DIRTY: u16 = 4;
    pub const DATASYNC: u16 = 8;
    pub const SHORT: u16 = 16;
    pub const NAMELESS: u16 = 32;
}

#[derive(Clone, Debug)]
pub struct Call {
    pub time: Nanos,
    pub kind: CallKind,
    pub flags: u16,
    pub thread: u32,
    pub process: u32,
    pub file: FileKey,
    /// The file's, after the call.
    pub size: u64,
    pub result: i64,
    /// From the filesystem's root. It may be empty.
    pub path: PathBuf,
}

/// The path follows it.
#[derive(FromBytes)]
#[repr(C)]
struct Head {
    kind: U16,
    flags: U16,
    thread: U32,
    process: U32,
}

impl Call {
    pub(super) fn parse(file: FileKey, size: u64, result: i64, bytes: &[u8]) -> Option<Self> {
        let (head, path) = Head::read_from_prefix(bytes).ok()?;
        Some(Self {
            time: 0,
            kind: CallKind::from_repr(head.kind.get())?,
            flags: head.flags.get(),
            thread: head.thread.get(),
            process: head.process.get(),
            file,
            size,
            result,
            path: Path::new(OsStr::from_bytes(path)).into(),
        })
    }

    pub fn has(&self, flag: u16) -> bool {
        self.flags & flag != 0
    }
}
