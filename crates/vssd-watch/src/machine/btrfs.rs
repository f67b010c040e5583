//! btrfs has devices of its own, and addresses of its own that *chunks* map onto those. linux/btrfs.h has the requests,
//! and linux/btrfs_tree.h the items.

use std::collections::BTreeMap;
use std::ffi::{CStr, OsStr};
use std::fs::File;
use std::ops::Range;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use rustix::mount::{
    FsMountFlags, FsOpenFlags, MountAttrFlags, fsconfig_create, fsconfig_set_string, fsmount,
    fsopen,
};
use zerocopy::little_endian::{U16, U64};
use zerocopy::{FromBytes, FromZeros};

use super::Device;
use super::blocks::devices_in;
use super::mounts::{Filesystem, FilesystemId};

const CHUNK_TREE: u64 = 3;
const CHUNK_OBJECT: u64 = 256;
const CHUNK_ITEM: u32 = 228;
const INODE_ITEM: u32 = 1;
const RAID0: u64 = 1 << 3;
const RAID10: u64 = 1 << 6;
const WITH_PARITY: u64 = 3 << 7;

#[derive(FromBytes)]
#[repr(C)]
struct About {
    _counts: [u64; 2],
    uuid: [u8; 16],
    _rest: [u8; 992],
}

#[derive(FromBytes)]
#[repr(C)]
struct AboutDevice {
    id: u64,
    _rest: [u8; 3064],
    path: [u8; 1024],
}

/// Each pair is the least and the most of that part of a key.
#[derive(FromBytes)]
#[repr(C)]
struct Search {
    tree: u64,
    objects: [u64; 2],
    offsets: [u64; 2],
    transactions: [u64; 2],
    types: [u32; 2],
    items: u32,
    _unused: [u32; 9],
    found: [u8; 3992],
}

nix::ioctl_read!(ask_about, 0x94, 31, About);
nix::ioctl_readwrite!(ask_about_device, 0x94, 30, AboutDevice);
nix::ioctl_readwrite!(search, 0x94, 17, Search);

impl Search {
    fn of(tree: u64, object: u64, kind: u32) -> Self {
        Self {
            tree,
            objects: [object; 2],
            offsets: [0, u64::MAX],
            transactions: [0, u64::MAX],
            types: [kind; 2],
            ..Self::new_zeroed()
        }
    }

    /// Returns how many items it has found.
    fn run(&mut self, folder: &File) -> Option<u32> {
        self.items = u32::MAX;
        // SAFETY: the request's number holds the size of `Search`, and the kernel writes no more.
        unsafe { search(folder.as_raw_fd(), self) }.ok()?;
        Some(self.items)
    }
}

/// Of an inode in a subvolume. It is the first field of its item, after the search's header.
pub(crate) fn generation(folder: &File, subvolume: u64, number: u64) -> Option<u32> {
    let mut query = Search::of(subvolume, number, INODE_ITEM);
    query.run(folder).filter(|&items| items > 0)?;
    let ([.., generation], _) = <[U64; 5]>::read_from_prefix(&query.found).ok()?;
    Some(generation.get() as u32)
}

/// A search's header, and the chunk's item without the stripes that follow it.
#[derive(FromBytes)]
#[repr(C)]
struct FoundChunk {
    _key: [u8; 16],
    start: U64,
    _type_and_length: [u8; 8],
    length: U64,
    _owner: U64,
    stripe_length: U64,
    flags: U64,
    _sizes: [u8; 12],
    stripes: U16,
    copies_in_raid10: U16,
}

#[derive(FromBytes)]
#[repr(C)]
struct FoundStripe {
    device: U64,
    offset: U64,
    _uuid: [u8; 16],
}

/// Its id, its devices, and its name in writeback.
pub(super) fn identify(folder: &File) -> Option<(FilesystemId, Vec<Device>, String)> {
    let mut about = About::new_zeroed();
    // SAFETY: the request's number holds the size of `About`, and the kernel writes no more.
    unsafe { ask_about(folder.as_raw_fd(), &mut about) }.ok()?;
    let hex = format!("{:032x}", u128::from_be_bytes(about.uuid));
    let uuid = [0..8, 8..12, 12..16, 16..20, 20..32].map(|part| &hex[part]);
    let folder = Path::new("/sys/fs/btrfs").join(uuid.join("-"));
    let writeback = folder.join("bdi").read_link().unwrap_or_default();
    Some((
        FilesystemId(u64::read_from_prefix(&about.uuid).ok()?.0),
        devices_in(&folder.join("devices")),
        writeback
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into(),
    ))
}

/// A mount of the subvolume that holds all others. It is attached nowhere, and goes when it is closed.
pub(crate) fn top_subvolume(filesystem: &Filesystem) -> Option<OwnedFd> {
    let context = fsopen("btrfs", FsOpenFlags::FSOPEN_CLOEXEC).ok()?;
    let source = format!("/dev/{}", filesystem.devices.first()?.name());
    fsconfig_set_string(&context, "source", source).ok()?;
    fsconfig_set_string(&context, "subvolid", "5").ok()?;
    fsconfig_create(&context).ok()?;
    let read_only = MountAttrFlags::MOUNT_ATTR_RDONLY;
    fsmount(&context, FsMountFlags::FSMOUNT_CLOEXEC, read_only).ok()
}

struct Chunk {
    length: u64,
    stripe_length: u64,
    /// So many stripes in a row hold the same data.
    copies: usize,
    stripes: Vec<(Option<Device>, u64)>,
}

/// By their first address. Those with parity have no stripes here.
#[derive(Default)]
pub(crate) struct Chunks(BTreeMap<u64, Chunk>);

fn device_of(filesystem: &Filesystem, folder: &File, id: u64) -> Option<Device> {
    // Its path may be /dev/root, which does not exist.
    if let [only] = filesystem.devices[..] {
        return Some(only);
    }
    let mut about = AboutDevice::new_zeroed();
    about.id = id;
    // SAFETY: the request's number holds the size of `AboutDevice`, and the kernel writes no more.
    unsafe { ask_about_device(folder.as_raw_fd(), &mut about) }.ok()?;
    let path = OsStr::from_bytes(CStr::from_bytes_until_nul(&about.path).ok()?.to_bytes());
    Some(Device::of_number(Path::new(path).metadata().ok()?.rdev()))
}

impl Chunks {
    pub fn read(filesystem: &Filesystem) -> Option<Self> {
        let (folder, mut chunks) = (filesystem.open()?, BTreeMap::new());
        let mut query = Search::of(CHUNK_TREE, CHUNK_OBJECT, CHUNK_ITEM);
        let mut devices = BTreeMap::new();
        loop {
            if query.run(&folder)? == 0 {
                return Some(Self(chunks));
            }
            let mut rest = &query.found[..];
            for _ in 0..query.items {
                let (found, mut stripes);
                (found, rest) = FoundChunk::read_from_prefix(rest).ok()?;
                stripes = Vec::new();
                for _ in 0..found.stripes.get() {
                    let stripe;
                    (stripe, rest) = FoundStripe::read_from_prefix(rest).ok()?;
                    let device = (devices.entry(stripe.device.get()))
                        .or_insert_with_key(|&id| device_of(filesystem, &folder, id));
                    stripes.push((*device, stripe.offset.get()));
                }
                let copies = match found.flags.get() {
                    flags if flags & RAID0 != 0 => 1,
                    flags if flags & RAID10 != 0 => found.copies_in_raid10.get().into(),
                    _ => stripes.len(),
                };
                stripes.retain(|_| found.flags.get() & WITH_PARITY == 0);
                let chunk = Chunk {
                    length: found.length.get(),
                    stripe_length: found.stripe_length.get().max(1),
                    copies: copies.max(1),
                    stripes,
                };
                chunks.insert(found.start.get(), chunk);
                query.offsets[0] = found.start.get() + 1;
            }
        }
    }

    /// Where each copy of these bytes lies. None if no chunk has them.
    pub fn places(&self, bytes: Range<u64>) -> Option<Vec<(Device, Range<u64>)>> {
        let (start, chunk) = self.0.range(..=bytes.start).next_back()?;
        let (mut at, end) = (bytes.start - start, (bytes.end - start).min(chunk.length));
        let (groups, mut places) = ((chunk.stripes.len() / chunk.copies) as u64, Vec::new());
        let is_within = at < chunk.length;
        while at < end && groups > 0 {
            let (row, within) = (at / chunk.stripe_length, at % chunk.stripe_length);
            let length = match groups {
                1 => end - at,
                _ => (end - at).min(chunk.stripe_length - within),
            };
            let group = chunk
                .stripes
                .chunks(chunk.copies)
                .nth((row % groups) as usize)?;
            places.extend(group.iter().filter_map(|&(device, offset)| {
                let first = offset + row / groups * chunk.stripe_length + within;
                Some((device?, first..first + length))
            }));
            at += length;
        }
        is_within.then_some(places)
    }
}
