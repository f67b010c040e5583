//! What Linux says of the machine's disks, filesystems and containers.

mod blocks;
pub(crate) mod btrfs;
pub(crate) mod containers;
mod disk;
mod guess;
mod health;
pub(crate) mod mounts;
pub(crate) mod swap;

pub(crate) use blocks::{Device, Stack};
pub use disk::Disk;
pub use guess::Guess;

use std::fs::File;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

/// A file of sysfs or procfs, without the line's end.
pub(crate) fn attribute(path: impl AsRef<Path>) -> Option<String> {
    Some(std::fs::read_to_string(path).ok()?.trim().to_owned())
}

/// Any other way of reading would update the file's time of access, which is a write.
pub(crate) fn open_unnoticed(path: impl AsRef<Path>) -> io::Result<File> {
    (File::options().read(true).custom_flags(libc::O_NOATIME)).open(path)
}
