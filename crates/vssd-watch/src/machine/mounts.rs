//! The mounted filesystems.

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{AtFlags, CWD, StatxFlags, statx};

use super::{Device, Stack, btrfs};

pub(crate) const TABLE: &str = "/proc/self/mountinfo";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    Ext4,
    F2fs,
    Xfs,
    Btrfs,
    /// Its files are not followed.
    Other,
}

/// What the tracepoints name a filesystem by: its device, or the first half of btrfs's UUID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct FilesystemId(pub u64);

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Mount {
    id: u64,
    device: Device,
    /// The folder of the filesystem that it shows.
    root: PathBuf,
    pub place: PathBuf,
    pub type_name: String,
    pub source: PathBuf,
    options: Vec<Vec<u8>>,
}

/// The kernel's tables write a space as `\040`.
pub(super) fn unescaped(field: &[u8]) -> PathBuf {
    let mut parts = field.split(|&byte| byte == b'\\');
    let mut bytes = parts.next().unwrap_or_default().to_vec();
    for part in parts {
        let (digits, rest) = part.split_at(part.len().min(3));
        bytes.extend(u8::from_str_radix(&String::from_utf8_lossy(digits), 8));
        bytes.extend(rest);
    }
    OsString::from_vec(bytes).into()
}

impl Mount {
    fn parse(line: &[u8]) -> Option<Self> {
        let fields = Vec::from_iter(line.split(|&byte| byte == b' '));
        let [id, _, device, root, place, .., type_name, source, options] = fields[..] else {
            return None;
        };
        Some(Self {
            id: str::from_utf8(id).ok()?.parse().ok()?,
            device: str::from_utf8(device).ok()?.parse().ok()?,
            root: unescaped(root),
            place: unescaped(place),
            type_name: String::from_utf8_lossy(type_name).into(),
            source: unescaped(source),
            options: Vec::from_iter(options.split(|&byte| byte == b',').map(<[u8]>::to_vec)),
        })
    }

    pub fn all() -> Vec<Self> {
        let table = std::fs::read(TABLE).unwrap_or_default();
        Vec::from_iter(table.split(|&byte| byte == b'\n').filter_map(Self::parse))
    }

    /// The one that the path lies in.
    pub fn of(path: &Path) -> io::Result<Self> {
        let found = statx(CWD, path, AtFlags::empty(), StatxFlags::MNT_ID)?;
        let (path, all) = (path.canonicalize()?, Self::all());
        let above = all.into_iter().filter(|it| path.starts_with(&it.place));
        above
            .max_by_key(|it| (it.id == found.stx_mnt_id, it.place.as_os_str().len()))
            .ok_or(io::Error::other("it lies in no mounted filesystem"))
    }

    /// Empty for an option without a value.
    pub fn option(&self, name: &str) -> Option<PathBuf> {
        self.options
            .iter()
            .find_map(|option| match option.strip_prefix(name.as_bytes())? {
                [b'=', value @ ..] | value @ [] => Some(unescaped(value)),
                _ => None,
            })
    }

    /// None once it is gone or covered. It is held only for a moment, since it keeps the filesystem from being unmounted.
    pub fn open(&self) -> Option<File> {
        let mut options = File::options();
        options.read(true).custom_flags(libc::O_DIRECTORY);
        let folder = options.open(&self.place).ok()?;
        let found = statx(&folder, "", AtFlags::EMPTY_PATH, StatxFlags::MNT_ID).ok()?;
        let has_id = found.stx_mask & StatxFlags::MNT_ID.bits() != 0;
        (!has_id || found.stx_mnt_id == self.id).then_some(folder)
    }

    pub fn kind(&self) -> Kind {
        match self.type_name.as_str() {
            "ext2" | "ext3" | "ext4" => Kind::Ext4,
            "f2fs" => Kind::F2fs,
            "xfs" => Kind::Xfs,
            "btrfs" => Kind::Btrfs,
            _ => Kind::Other,
        }
    }

    /// None for one that has no block device of its own.
    pub fn filesystem(&self) -> Option<Filesystem> {
        let (id, devices, writeback_name) = match self.kind() {
            Kind::Btrfs => btrfs::identify(&self.open()?)?,
            _ => (
                FilesystemId(self.device.0.into()),
                vec![Some(self.device).filter(|device| device.exists())?],
                self.device.whole().to_string(),
            ),
        };
        let block_size = match self.kind() {
            Kind::F2fs => rustix::fs::fstatvfs(self.open()?).ok()?.f_bsize,
            _ => 0,
        };
        Some(Filesystem {
            block_size,
            id,
            kind: self.kind(),
            devices,
            writeback_name,
            mounts: vec![self.clone()],
        })
    }
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Filesystem {
    pub id: FilesystemId,
    pub kind: Kind,
    pub devices: Vec<Device>,
    /// Only for f2fs, whose tracepoints count in blocks.
    pub block_size: u64,
    /// What the kernel calls it when a page of it gets dirty. The partitions of a disk share theirs.
    pub writeback_name: String,
    /// Never empty. The one that shows the most comes first.
    pub mounts: Vec<Mount>,
}

impl Filesystem {
    /// Those on block devices that can be written. One that is `known` is not opened again, since whoever has just
    /// unmounted another may be about to unmount it.
    pub fn all(known: &[Self]) -> Vec<Self> {
        let mut mounts = Mount::all();
        mounts.retain(|it| it.option("ro").is_none());
        mounts.sort_by_key(|mount| mount.root.as_os_str().len());

        let mut groups: Vec<Vec<Mount>> = Vec::new();
        for mount in mounts {
            match groups.iter_mut().find(|it| it[0].device == mount.device) {
                Some(group) => group.push(mount),
                None => groups.push(vec![mount]),
            }
        }
        let of_group = |mounts: Vec<Mount>| {
            let known = known.iter().find(|it| it.has_any(&mounts)).cloned();
            let found = known.or_else(|| mounts.iter().find_map(Mount::filesystem))?;
            Some(Self { mounts, ..found })
        };
        groups.into_iter().filter_map(of_group).collect()
    }

    pub fn has_any(&self, mounts: &[Mount]) -> bool {
        let is_same = |one: &Mount, other: &Mount| (one.id, one.device) == (other.id, other.device);
        (self.mounts.iter()).any(|own| mounts.iter().any(|other| is_same(own, other)))
    }

    pub fn lies_on(&self, stack: &Stack) -> bool {
        self.devices.iter().any(|&device| stack.has(device))
    }

    pub fn open(&self) -> Option<File> {
        self.mounts.iter().find_map(Mount::open)
    }
}

#[test]
fn a_mount_keeps_the_spaces_and_bytes_of_its_paths() {
    let line = b"36 25 8:17 /@home /media/my\\040card\xff rw shared:1 - ext4 /dev/sdb1 rw,nodiscard,upperdir=/a\\054b";
    let mount = Mount::parse(line).unwrap();
    assert_eq!(
        mount.place.as_os_str().as_encoded_bytes(),
        b"/media/my card\xff"
    );
    assert_eq!(
        (mount.device.to_string(), mount.kind()),
        ("8:17".into(), Kind::Ext4)
    );
    let options = ["upperdir", "rw", "discard", "upper"].map(|name| mount.option(name));
    assert_eq!(options, [Some("/a,b".into()), Some("".into()), None, None]);
}
