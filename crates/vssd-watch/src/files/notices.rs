//! fanotify's notices of the files that are made, renamed and deleted. fanotify(7) has their layout.
//!
//! They carry handles and no open files, which would keep a deleted file's blocks in use.

use std::ffi::{CStr, OsStr};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use hashlink::LruCache;
use nix::errno::Errno;
use nix::sys::fanotify::{EventFFlags, Fanotify, InitFlags, MarkFlags, MaskFlags};
use zerocopy::FromBytes;

use super::handles;
use crate::machine::btrfs;
use crate::machine::mounts::{Filesystem, FilesystemId};
use crate::tracing::Inode;

const FOLDERS_KEPT: usize = 4096;
/// Together these hold twice the kernel's queue, so a round ends however fast notices come.
const BUFFER_BYTES: usize = 64 << 10;
const MOST_READS: usize = 64;

pub(super) enum Change {
    Made,
    /// The kernel has merged the two.
    MadeAndDeleted,
    Deleted,
    Moved,
    MovedFolder {
        from: Box<Path>,
    },
}

pub(crate) struct Notice {
    pub(super) inode: Inode,
    pub(super) generation: u32,
    pub(super) task: u32,
    pub(super) change: Change,
    pub(super) path: Box<Path>,
}

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    length: u32,
    _version: [u8; 4],
    mask: u64,
    _file: i32,
    task: u32,
}

/// A handle follows, and after a folder's handle a name.
#[derive(FromBytes)]
#[repr(C)]
struct PartHeader {
    kind: u8,
    _unused: u8,
    length: u16,
    _filesystem: [u32; 2],
    handle_length: u32,
    handle_kind: i32,
}

/// An inode with its generation.
type Id = (Inode, u32);

/// A notice as the kernel gives it. Each place is a folder, and a name in it.
struct Raw<'a> {
    mask: MaskFlags,
    task: u32,
    subject: Id,
    place: (Id, &'a OsStr),
    earlier_place: Option<(Id, &'a OsStr)>,
}

fn parse<'a>(filesystem: FilesystemId, header: &Header, mut parts: &'a [u8]) -> Option<Raw<'a>> {
    let (mut subject, mut place, mut earlier_place) = (None, None, None);
    while let Ok((part, _)) = PartHeader::read_from_prefix(parts) {
        let content;
        (content, parts) = parts.split_at_checked(part.length.into())?;
        let (handle, name) = content
            .get(size_of::<PartHeader>()..)?
            .split_at_checked(part.handle_length as usize)?;
        let id = handles::parse(filesystem, part.handle_kind, handle)?;
        let named = || {
            Some((
                id,
                OsStr::from_bytes(CStr::from_bytes_until_nul(name).ok()?.to_bytes()),
            ))
        };
        match part.kind {
            libc::FAN_EVENT_INFO_TYPE_FID => subject = Some(id),
            libc::FAN_EVENT_INFO_TYPE_OLD_DFID_NAME => earlier_place = named(),
            _ => place = named(),
        }
    }
    Some(Raw {
        mask: MaskFlags::from_bits_retain(header.mask),
        task: header.task,
        subject: subject?,
        place: place?,
        earlier_place,
    })
}

/// A folder has been renamed.
pub(super) fn move_within(path: &mut Box<Path>, from: &Path, to: &Path) {
    if let Ok(rest) = path.strip_prefix(from) {
        *path = to
            .components()
            .chain(rest.components())
            .collect::<std::path::PathBuf>()
            .into();
    }
}

pub(super) struct Listener {
    pub filesystem: Filesystem,
    group: Option<Fanotify>,
    folders: LruCache<Id, Box<Path>>,
}

impl Listener {
    pub fn new(filesystem: &Filesystem) -> Self {
        Self {
            filesystem: filesystem.clone(),
            group: None,
            folders: LruCache::new(FOLDERS_KEPT),
        }
    }

    pub fn follow_mounts(&mut self, filesystem: &Filesystem) {
        if self.filesystem.mounts[0] != filesystem.mounts[0] {
            self.folders.clear();
        }
        self.filesystem = filesystem.clone();
    }

    /// The notices end when it is unmounted.
    pub fn subscribe(&mut self) -> io::Result<()> {
        let filesystem = &self.filesystem;
        let with_names = InitFlags::from_bits_retain(libc::FAN_REPORT_DFID_NAME_TARGET);
        let flags = InitFlags::FAN_CLOEXEC
            | InitFlags::FAN_NONBLOCK
            | InitFlags::FAN_REPORT_TID
            | with_names;
        let group = match &mut self.group {
            Some(group) => group,
            none => none.insert(Fanotify::init(flags, EventFFlags::O_RDONLY)?),
        };
        let changes = MaskFlags::FAN_CREATE
            | MaskFlags::FAN_DELETE
            | MaskFlags::FAN_RENAME
            | MaskFlags::FAN_ONDIR;
        let mark = |folder: std::os::fd::OwnedFd| {
            group.mark(
                MarkFlags::FAN_MARK_ADD | MarkFlags::FAN_MARK_FILESYSTEM,
                changes,
                folder,
                Some("."),
            )
        };
        match filesystem
            .open()
            .map_or(Ok(()), |folder| mark(folder.into()))
        {
            // fanotify takes btrfs only through its top subvolume.
            Err(Errno::EXDEV) => Ok(mark(btrfs::top_subvolume(filesystem).ok_or(Errno::EXDEV)?)?),
            outcome => Ok(outcome?),
        }
    }

    fn path(&mut self, (folder, name): (Id, &OsStr)) -> Option<Box<Path>> {
        if !self.folders.contains_key(&folder) {
            let found = handles::find(&self.filesystem, folder.0, Some(folder.1))?;
            self.folders.insert(folder, found.path?);
        }
        Some(self.folders.get(&folder)?.join(name).into())
    }

    fn notice(&mut self, raw: &Raw<'_>) -> Option<Notice> {
        let (path, is_folder) = (
            self.path(raw.place)?,
            raw.mask.contains(MaskFlags::FAN_ONDIR),
        );
        let from = raw
            .earlier_place
            .filter(|_| is_folder)
            .and_then(|place| self.path(place));
        let change =
            match [MaskFlags::FAN_CREATE, MaskFlags::FAN_DELETE].map(|it| raw.mask.contains(it)) {
                [true, true] => Change::MadeAndDeleted,
                [true, false] => Change::Made,
                [false, true] => Change::Deleted,
                [false, false] => from.map_or(Change::Moved, |from| Change::MovedFolder { from }),
            };
        if let Change::MovedFolder { from } = &change {
            self.folders
                .iter_mut()
                .for_each(|(_, known)| move_within(known, from, &path));
        }
        if is_folder {
            self.folders.insert(raw.subject, path.clone());
        }
        Some(Notice {
            inode: raw.subject.0,
            generation: raw.subject.1,
            task: raw.task,
            change,
            path,
        })
    }

    /// Those that have come since the last call.
    pub fn read(&mut self) -> Vec<Notice> {
        let mut bytes = Vec::new();
        for _ in 0..MOST_READS {
            bytes.reserve(BUFFER_BYTES);
            let room = rustix::buffer::spare_capacity(&mut bytes);
            if self
                .group
                .as_ref()
                .is_none_or(|group| rustix::io::read(group, room).is_err())
            {
                break;
            }
        }
        let (mut rest, mut all) = (&bytes[..], Vec::new());
        while let Ok((header, _)) = Header::read_from_prefix(rest)
            && let Some(parts) = rest.get(size_of::<Header>()..header.length as usize)
        {
            all.extend(parse(self.filesystem.id, &header, parts));
            rest = &rest[header.length as usize..];
        }

        // A deleted folder cannot be looked up. Its own notice comes after those of its files, and before its parent's.
        let of_deleted_folder = MaskFlags::FAN_DELETE | MaskFlags::FAN_ONDIR;
        for raw in all
            .iter()
            .rev()
            .filter(|raw| raw.mask.contains(of_deleted_folder))
        {
            if !self.folders.contains_key(&raw.subject)
                && let Some(path) = self.path(raw.place)
            {
                self.folders.insert(raw.subject, path);
            }
        }
        all.iter().filter_map(|raw| self.notice(raw)).collect()
    }
}
