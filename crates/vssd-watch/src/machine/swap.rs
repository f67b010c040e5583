//! Where the machine swaps.

use std::ops::Range;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use zerocopy::{FromBytes, FromZeros};

use super::btrfs::Chunks;
use super::mounts::{Kind, Mount, unescaped};
use super::{Device, open_unnoticed};

pub(crate) const TABLE: &str = "/proc/swaps";
const EXTENTS_AT_ONCE: usize = 64;
/// The request's number counts only the header.
const HEADER_BYTES: usize = 32;

#[derive(FromBytes)]
#[repr(C)]
struct Extent {
    logical: u64,
    physical: u64,
    length: u64,
    _rest: [u64; 4],
}

/// `struct fiemap` of linux/fiemap.h.
#[derive(FromBytes)]
#[repr(C)]
struct Map {
    start: u64,
    length: u64,
    _flags: u32,
    found: u32,
    room: u32,
    _unused: u32,
    extents: [Extent; EXTENTS_AT_ONCE],
}

nix::ioctl_readwrite_bad!(
    map_file,
    nix::request_code_readwrite!(b'f', 11, HEADER_BYTES),
    Map
);

fn of_file(path: &Path) -> Option<Vec<(Device, Range<u64>)>> {
    let (file, filesystem) = (
        open_unnoticed(path).ok()?,
        Mount::of(path).ok()?.filesystem()?,
    );
    let chunks = (filesystem.kind == Kind::Btrfs).then(|| Chunks::read(&filesystem));
    let (mut map, mut places) = (Map::new_zeroed(), Vec::new());
    loop {
        (map.length, map.room) = (u64::MAX - map.start, EXTENTS_AT_ONCE as u32);
        // SAFETY: the kernel writes the header and at most `room` extents, which `map` holds.
        unsafe { map_file(file.as_raw_fd(), &mut map) }.ok()?;
        for extent in &map.extents[..map.found as usize] {
            let bytes = extent.physical..extent.physical + extent.length;
            match &chunks {
                Some(chunks) => places.extend(chunks.as_ref()?.places(bytes)?),
                None => places.push((filesystem.devices[0], bytes)),
            }
            map.start = extent.logical + extent.length;
        }
        if map.found == 0 {
            return Some(places);
        }
    }
}

/// The bytes of each device that are swap, in order.
pub(crate) fn areas() -> Vec<(Device, Range<u64>)> {
    let table = std::fs::read(TABLE).unwrap_or_default();
    let of_line = |line: &[u8]| {
        let path = unescaped(line.split(u8::is_ascii_whitespace).next()?);
        match path.metadata().ok()? {
            found if found.file_type().is_block_device() => {
                Some(vec![(Device::of_number(found.rdev()), 0..u64::MAX)])
            }
            _ => of_file(&path),
        }
    };
    let lines = table.split(|&byte| byte == b'\n').skip(1);
    let mut areas = Vec::from_iter(lines.filter_map(of_line).flatten());
    areas.sort_unstable_by_key(|(device, bytes)| (*device, bytes.start));
    areas
}
