//! Block devices, and how they lie on each other.

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use rustc_hash::FxHashMap;

use super::attribute;

const MINOR_BITS: u32 = 20;

/// Its number as the kernel's tracepoints have it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Device(pub u32);

impl FromStr for Device {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (major, minor) = text.split_once(':').unwrap_or((text, ""));
        Ok(Self(
            major.parse::<u32>()? << MINOR_BITS | minor.parse::<u32>()?,
        ))
    }
}

impl fmt::Display for Device {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "{}:{}",
            self.0 >> MINOR_BITS,
            self.0 % (1 << MINOR_BITS)
        )
    }
}

/// The devices whose folders of sysfs are in this one, in the order of their numbers.
pub(super) fn devices_in(folder: &Path) -> Vec<Device> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let mut devices = Vec::from_iter(entries.filter_map(|entry| Device::at(&entry.path())));
    devices.sort_unstable();
    devices
}

impl Device {
    /// From a field of `stat`.
    pub fn of_number(number: u64) -> Self {
        Self(libc::major(number) << MINOR_BITS | libc::minor(number))
    }

    fn at(folder: &Path) -> Option<Self> {
        attribute(folder.join("dev"))?.parse().ok()
    }

    pub fn file(self, name: &str) -> PathBuf {
        format!("/sys/dev/block/{self}/{name}").into()
    }

    pub fn attribute(self, name: &str) -> Option<String> {
        attribute(self.file(name))
    }

    pub fn exists(self) -> bool {
        self.file("dev").exists()
    }

    /// Such as `sda`.
    pub fn name(self) -> String {
        let folder = self.file("").canonicalize().unwrap_or_default();
        folder
            .file_name()
            .unwrap_or_default()
            .to_string_lossy()
            .into()
    }

    /// Itself, unless it is a partition.
    pub fn whole(self) -> Self {
        let is_partition = self.file("partition").exists();
        (is_partition.then(|| Self::at(&self.file(".."))).flatten()).unwrap_or(self)
    }

    /// The disks at the bottom of all that it lies on.
    pub fn disks(self) -> Vec<Self> {
        let lower = devices_in(&self.whole().file("slaves"));
        let mut disks = Vec::from_iter(lower.into_iter().flat_map(Self::disks));
        disks.extend(disks.is_empty().then(|| self.whole()));
        disks.sort_unstable();
        disks.dedup();
        disks
    }

    fn partitions(self) -> Vec<Self> {
        let mut found = devices_in(&self.file(""));
        found.retain(|part| part.file("partition").exists() && part.whole() == self);
        found
    }
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Layer {
    pub whole: Device,
    /// The devices that are made of it, such as LVM's volumes.
    pub holders: Vec<Device>,
    pub has_partitions: bool,
}

/// A disk and all that lies on it.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Stack(pub FxHashMap<Device, Layer>);

impl Stack {
    pub fn on(disk: Device) -> Self {
        let (mut layers, mut waiting) = (FxHashMap::default(), vec![disk]);
        while let Some(device) = waiting.pop() {
            let (holders, partitions) = (devices_in(&device.file("holders")), device.partitions());
            waiting.extend(holders.iter().chain(&partitions));
            let layer = Layer {
                whole: device.whole(),
                holders,
                has_partitions: !partitions.is_empty(),
            };
            layers.insert(device, layer);
        }
        Self(layers)
    }

    pub fn has(&self, device: Device) -> bool {
        self.0.contains_key(&device)
    }
}
