//! Finds a file's path from its inode, through the handles that filesystems make for NFS.

use std::fs::File;
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use zerocopy::{FromBytes, FromZeros};

use crate::machine::btrfs;
use crate::machine::mounts::{Filesystem, FilesystemId, Kind};
use crate::tracing::Inode;

/// The kinds of handle, from linux/exportfs.h and xfs's own header.
const SHORT: i32 = 1;
const LONG: i32 = 0x81;
const OF_BTRFS: i32 = 0x4d;

/// `struct file_handle`.
#[repr(C)]
struct Handle {
    length: u32,
    kind: i32,
    bytes: [u8; 20],
}

/// `struct xfs_bulkstat_req`, for one inode.
#[derive(FromBytes)]
#[repr(C)]
struct XfsQuery {
    from: u64,
    _flags: u32,
    room: u32,
    _header: [u64; 6],
    number: u64,
    _sizes_and_times: [u64; 7],
    generation: u32,
    _rest: [u32; 31],
}

// The request's number counts only the header.
nix::ioctl_read_bad!(ask_xfs, nix::request_code_read!(b'X', 127, 64), XfsQuery);

pub(super) struct Found {
    /// None if no mount shows it, or Linux has forgotten its name.
    pub path: Option<Box<Path>>,
    pub is_deleted: bool,
    pub is_folder: bool,
}

/// The inode and its generation.
pub(super) fn parse(filesystem: FilesystemId, kind: i32, bytes: &[u8]) -> Option<(Inode, u32)> {
    let word = |at: usize| Some(u32::read_from_prefix(bytes.get(at..)?).ok()?.0);
    let long = |at: usize| Some(u64::read_from_prefix(bytes.get(at..)?).ok()?.0);
    let (number, subvolume, generation) = match kind {
        SHORT => (word(0)?.into(), 0, word(4)?),
        LONG => (long(0)?, 0, word(8)?),
        OF_BTRFS => (long(0)?, long(8)?, word(16)?),
        _ => return None,
    };
    Some((
        Inode {
            filesystem,
            subvolume,
            number,
        },
        generation,
    ))
}

fn generation_in_xfs(folder: &File, number: u64) -> Option<u32> {
    let mut query = XfsQuery::new_zeroed();
    (query.from, query.room) = (number, 1);
    // SAFETY: the kernel writes the header and at most `room` answers, which `query` holds.
    unsafe { ask_xfs(folder.as_raw_fd(), &mut query) }.ok()?;
    (query.number == number).then_some(query.generation)
}

fn open(folder: &File, kind: Kind, inode: Inode, generation: Option<u32>) -> Option<File> {
    let generation = match (generation, kind) {
        (None, Kind::Xfs) => generation_in_xfs(folder, inode.number)?,
        (None, Kind::Btrfs) => btrfs::generation(folder, inode.subvolume, inode.number)?,
        // The others take 0 for any generation.
        _ => generation.unwrap_or(0),
    };
    let [number, subvolume] = [inode.number, inode.subvolume].map(u64::to_ne_bytes);
    let (kind, start) = match kind {
        Kind::Xfs => (LONG, number.to_vec()),
        Kind::Btrfs => (OF_BTRFS, [number, subvolume].concat()),
        _ => (SHORT, (inode.number as u32).to_ne_bytes().to_vec()),
    };
    let bytes = [&start[..], &generation.to_ne_bytes()].concat();
    let mut handle = Handle {
        length: bytes.len() as u32,
        kind,
        bytes: [0; 20],
    };
    handle.bytes[..bytes.len()].copy_from_slice(&bytes);

    // With O_PATH nothing is opened for real, so no lease is broken and nobody is notified.
    let flags = libc::O_PATH | libc::O_CLOEXEC;
    // SAFETY: the kernel reads `length` bytes of the handle, which it has.
    let opened = unsafe {
        libc::syscall(
            libc::SYS_open_by_handle_at,
            folder.as_raw_fd(),
            &raw const handle,
            flags,
        )
    };
    // SAFETY: the descriptor is new, and nothing else has it.
    (opened >= 0).then(|| unsafe { File::from_raw_fd(opened as i32) })
}

pub(super) fn find(
    filesystem: &Filesystem,
    inode: Inode,
    generation: Option<u32>,
) -> Option<Found> {
    let mut found = None;
    for folder in filesystem.mounts.iter().filter_map(|mount| mount.open()) {
        let file = open(&folder, filesystem.kind, inode, generation)?;
        let (about, top) = (file.metadata().ok()?, folder.metadata().ok()?);
        let link = std::fs::read_link(format!("/proc/self/fd/{}", file.as_raw_fd())).ok()?;
        let link = link.as_os_str().as_bytes();
        let is_deleted = about.nlink() == 0;
        let path = link
            .strip_suffix(b" (deleted)")
            .filter(|_| is_deleted)
            .unwrap_or(link);
        // What the mount does not show comes out as `/`.
        let is_shown = path != b"/" || (about.dev(), about.ino()) == (top.dev(), top.ino());
        found = Some(Found {
            path: is_shown.then(|| Path::new(std::ffi::OsStr::from_bytes(path)).into()),
            is_deleted,
            is_folder: about.is_dir(),
        });
        if is_shown {
            break;
        }
    }
    found
}

/// The file that has this number now.
pub(super) fn look_up(filesystem: &Filesystem, inode: Inode) -> Option<Found> {
    find(filesystem, inode, None)
}
