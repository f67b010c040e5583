//! How the guest uses the disk: raw, for a filesystem, for swap, or partitioned for both.

use std::ops::Range;

use super::Part;
use vssd_model::address::SECTOR_SIZE;
use vssd_model::device::Device;
use vssd_model::error::{ConfigError, refuse};
use vssd_model::units::exact_size;
use vssd_model::util::choice::Choice;
use vssd_views::text::{amount, counted};

const ALIGNMENT: u64 = 1 << 20;
/// Every filesystem here holds its files in a quarter more than their size, with this much on top.
const ROOM_FOR_TABLES: u64 = 320 << 20;
/// ext4 has an inode for every 16 KiB.
const ROOM_FOR_A_FILE: u64 = 20 << 10;

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    strum::EnumIter,
    strum::EnumMessage,
    strum::IntoStaticStr,
    serde::Serialize,
    serde::Deserialize,
)]
#[strum(serialize_all = "kebab-case")]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Filesystem {
    Ext4,
    F2fs,
    Xfs,
    Btrfs,
    Vfat,
}

/// What `swapon --discard` does.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, strum::EnumIter, strum::EnumMessage, strum::IntoStaticStr,
)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum SwapDiscard {
    /// Nothing is discarded
    Off,
    /// The whole area, when swap is switched on
    Once,
    /// Each cluster of 2 MiB, when all its slots have become free
    Pages,
    /// Both, like a bare `swapon --discard`
    Both,
}

impl SwapDiscard {
    /// None if there is no discard.
    pub fn mode(self) -> Option<&'static str> {
        (self != Self::Off).then(|| self.name())
    }
}

pub(super) struct Formatter {
    pub package: &'static str,
    /// None of them discards the disk first, which would undo --prefill.
    pub options: &'static str,
    /// Those that take their place on a zoned drive, whose zones must be reset.
    pub on_zones: Option<&'static str>,
    smallest: u64,
}

/// The conventional space that F2FS needs for the tables of a zoned drive of this size.
pub(crate) fn f2fs_tables(disk_size: u64) -> u64 {
    (20 * ALIGNMENT + disk_size / 128).next_multiple_of(ALIGNMENT)
}

impl Filesystem {
    pub(super) fn mkfs(self) -> String {
        format!("mkfs.{}", self.name())
    }

    /// The command that checks it and changes nothing, without the device.
    pub fn fsck(self) -> &'static [&'static str] {
        match self {
            Filesystem::Ext4 => &["e2fsck", "-fn"],
            Filesystem::F2fs => &["fsck.f2fs", "--dry-run"],
            Filesystem::Xfs => &["xfs_repair", "-n"],
            Filesystem::Btrfs => &["btrfs", "check", "--readonly"],
            Filesystem::Vfat => &["fsck.vfat", "-n"],
        }
    }

    pub fn require_fsck(self) -> anyhow::Result<()> {
        super::tools::find(self.fsck()[0], self.formatter().package).map(drop)
    }

    pub(super) fn formatter(self) -> Formatter {
        let (package, options, smallest_mib) = match self {
            // Lazy initialisation would go on writing in the background of the workload.
            Filesystem::Ext4 => ("e2fsprogs", "-q -b 4096 -E nodiscard,lazy_itable_init=0", 1),
            Filesystem::F2fs => ("f2fs-tools", "-q -t 0", 52),
            Filesystem::Xfs => ("xfsprogs", "-q -K", 300),
            Filesystem::Btrfs => ("btrfs-progs", "-q -K", 109),
            Filesystem::Vfat => ("dosfstools", "-I", 1),
        };
        Formatter {
            package,
            options,
            on_zones: match self {
                // The device that follows is the conventional one.
                Filesystem::F2fs => Some("-q -m -c /dev/vssd-zones"),
                Filesystem::Btrfs => Some("-q -O zoned"),
                _ => None,
            },
            smallest: smallest_mib << 20,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    pub filesystem: Option<Filesystem>,
    pub swap: bool,
    /// With a size for swap, it is the first partition and the rest of the disk is the second.
    swap_size: Option<u64>,
    disk_size: u64,
}

impl Layout {
    pub fn new(
        disk_size: u64,
        filesystem: Option<Filesystem>,
        swap: Option<Option<u64>>,
    ) -> Result<Self, ConfigError> {
        let half = exact_size((disk_size / 2).max(ALIGNMENT) / ALIGNMENT * ALIGNMENT);
        let swap_size = swap
            .flatten()
            .filter(|&size| size != disk_size || filesystem.is_some());
        let swap_size = swap_size.map(|size| size / ALIGNMENT * ALIGNMENT);
        match swap_size {
            None if swap.is_some() && filesystem.is_some() => {
                refuse!(
                    "--swap alone takes the whole disk; beside --fs give it a size, like --swap={half}"
                )
            }
            Some(size) if size == 0 || size.saturating_add(2 * ALIGNMENT) > disk_size => {
                refuse!(
                    "swap must be at least 1M and leave 2M of the {} disk; --swap={half} would work",
                    exact_size(disk_size)
                )
            }
            Some(_) if disk_size / SECTOR_SIZE > u32::MAX.into() => {
                refuse!("--swap=SIZE needs a disk below 2T, for its partition table")
            }
            _ => {}
        }

        let taken = swap_size.map_or(0, |size| size + ALIGNMENT);
        if let Some(filesystem) = filesystem
            && let smallest = filesystem.formatter().smallest
            && disk_size - taken < smallest
        {
            refuse!(
                "{} needs {}; --size {} would work",
                filesystem.name(),
                exact_size(smallest),
                exact_size(smallest + taken)
            );
        }

        Ok(Self {
            filesystem,
            swap: swap.is_some(),
            swap_size,
            disk_size,
        })
    }

    fn filesystem_size(&self) -> u64 {
        self.disk_size - self.swap_size.map_or(0, |size| size + ALIGNMENT)
    }

    /// For a root of so many bytes and files. Only the filesystem itself knows whether a close one fits.
    pub(super) fn lack_of_room_for(&self, (bytes, files): (u64, u64)) -> String {
        let own = bytes.saturating_add(bytes / 4).max(files * ROOM_FOR_A_FILE);
        let needed = own
            .max(self.filesystem_size())
            .saturating_add(ROOM_FOR_TABLES + self.disk_size - self.filesystem_size());
        format!(
            "--root holds {} in {}, which do not fit on this drive of {}; it needs --size {}",
            amount(bytes as f64),
            counted(files, "file"),
            exact_size(self.disk_size),
            exact_size(
                needed
                    .div_ceil(64 * ALIGNMENT)
                    .saturating_mul(64 * ALIGNMENT)
            )
        )
    }

    pub(super) fn check_room_for(&self, root: (u64, u64)) -> Result<(), ConfigError> {
        match root.0 < self.filesystem_size() {
            true => Ok(()),
            false => Err(ConfigError::new(self.lack_of_room_for(root))),
        }
    }

    /// The bytes of the partition table and of swap, if the disk has both swap and a filesystem.
    pub fn before_the_filesystem(&self) -> Option<[Range<u64>; 2]> {
        self.swap_size
            .map(|size| [0..ALIGNMENT, ALIGNMENT..ALIGNMENT + size])
    }

    pub fn is_blank(&self, part: Part, drive: &Device) -> bool {
        drive.is_blank(&match (part, self.before_the_filesystem()) {
            (Part::Swap, Some([_, swap])) => swap,
            (Part::Data, Some([_, swap])) => swap.end..self.disk_size,
            (Part::Disk, _) | (_, None) => 0..self.disk_size,
        })
    }

    /// A master boot record for logical blocks of this size, if the disk is partitioned.
    pub(super) fn partition_table(&self, block_size: u64) -> Option<[u8; SECTOR_SIZE as usize]> {
        const LINUX_SWAP: u8 = 0x82;
        const LINUX_DATA: u8 = 0x83;
        let boundary = ALIGNMENT + self.swap_size?;
        let mut table = [0; SECTOR_SIZE as usize];
        for (entry, (kind, bytes)) in table[446..].chunks_mut(16).zip([
            (LINUX_SWAP, ALIGNMENT..boundary),
            (LINUX_DATA, boundary..self.disk_size),
        ]) {
            entry[4] = kind;
            entry[8..12].copy_from_slice(&((bytes.start / block_size) as u32).to_le_bytes());
            entry[12..]
                .copy_from_slice(&(((bytes.end - bytes.start) / block_size) as u32).to_le_bytes());
        }
        table[510..].copy_from_slice(&[0x55, 0xaa]);
        Some(table)
    }
}
