//! What the tracepoints say, in the same words for all filesystems and kernels.

use std::ops::Range;

use crate::machine::Device;
use crate::machine::mounts::FilesystemId;
use vssd_model::address::Nanos;
use vssd_model::device::Op;

/// Its number may pass on to another file as soon as this one is deleted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Inode {
    pub filesystem: FilesystemId,
    /// 0 except on btrfs.
    pub subvolume: u64,
    pub number: u64,
}

/// What the kernel's letters for a request say, such as `FWSM`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Letters {
    pub flush_first: bool,
    pub op: Option<Op>,
    pub write_through: bool,
    pub is_sync: bool,
    pub is_metadata: bool,
}

impl Letters {
    pub fn of(letters: &[u8]) -> Self {
        let rest = letters.strip_prefix(b"F").unwrap_or(letters);
        let op = match rest {
            [b'R', ..] => Some(Op::Read),
            [b'W', b'Z', ..] | [b'N', ..] => Some(Op::WriteZeroes),
            [b'W', ..] => Some(Op::Write),
            [b'D', ..] => Some(Op::Discard),
            _ => None,
        };
        Self {
            flush_first: rest.len() < letters.len(),
            op,
            write_through: op == Some(Op::Write) && rest.contains(&b'F'),
            is_sync: rest.contains(&b'S'),
            is_metadata: rest.contains(&b'M'),
        }
    }
}

/// A request, or a part of one on its way down.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Bio {
    /// Never a partition.
    pub device: Device,
    pub bytes: Range<u64>,
    pub letters: Letters,
}

pub(crate) enum FileSight {
    IsBorn,
    /// On xfs this is a birth if it follows `Sight::Creates`.
    IsLoaded,
    /// It has left memory, and it is not known to be deleted.
    IsEvicted,
    IsDeleted,
    /// So many bytes go into the page cache.
    IsWritten(u64),
    /// btrfs says no more than this of a write.
    IsAboutToChange,
    /// What the task sends from here on is the file's.
    IsSent {
        is_direct: bool,
    },
    IsSentAsFolder,
    /// The next write to this block of f2fs is the file's data, or else metadata.
    TakesBlock {
        block: u64,
        is_data: bool,
    },
    /// The same for these of btrfs's addresses.
    TakesAddresses(Range<u64>),
    /// Where `has_end` is false, only the system call's end tells when that is over.
    IsSynced {
        is_folder: Option<bool>,
        has_end: bool,
    },
}

pub(crate) enum TaskSight<'a> {
    Starts {
        child: u32,
        flags: u64,
    },
    Executes,
    IsRenamed {
        task: Option<u32>,
        name: &'a [u8],
    },
    MovesTo {
        hierarchy: u32,
        process: u32,
        group: &'a [u8],
    },
    /// It has put the first process into this control group, or into one below it.
    Populates(&'a [u8]),
    IsGone(u32),
}

pub(crate) enum Sight<'a> {
    /// The disk gets it.
    Issued(Bio),
    /// The driver has given it back, and it will be issued again.
    Requeued(Bio),
    Queued(Bio),
    /// It goes on from this place of a device above.
    Remapped {
        bio: Bio,
        from: Device,
        offset: u64,
    },
    File(Inode, FileSight),
    Task(TaskSight<'a>),
    /// A page gets dirty, by a write or through a mapping.
    Dirties {
        writeback_name: &'a [u8],
        number: u64,
    },
    Creates,
    HasSent,
    HasSynced,
    ChunksChange,
}

pub(crate) struct Seen<'a> {
    pub time: Nanos,
    /// The thread that was running.
    pub task: u32,
    pub sight: Sight<'a>,
}
