//! The disk that is watched.

use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use procfs::DiskStat;

use super::mounts::{Filesystem, Kind, Mount};
use super::{Device, Stack};
use vssd_model::address::SECTOR_SIZE;
use vssd_model::error::refuse;

#[derive(Clone)]
pub struct Disk {
    pub(crate) device: Device,
    /// Such as `sda`.
    pub name: String,
    pub size: u64,
    /// What it calls itself, which may be nothing.
    pub model: String,
    /// The other disks that the path lies on too.
    others: Vec<String>,
}

/// The devices that a path is, or lies on.
fn devices_under(path: &Path) -> Result<Vec<Device>> {
    let found = path.metadata()?;
    if found.file_type().is_block_device() {
        return Ok(vec![Device::of_number(found.rdev())]);
    }
    let mount = Mount::of(path)?;
    if let Some(filesystem) = mount.filesystem() {
        return Ok(filesystem.devices);
    }
    // udev names the members of a pool of ZFS after it.
    let pool = mount
        .source
        .iter()
        .next()
        .filter(|_| mount.type_name == "zfs");
    let lower: Option<PathBuf> = (mount.option("upperdir").filter(|it| it.is_absolute()))
        .or(pool.map(|pool| Path::new("/dev/disk/by-label").join(pool)));
    match lower.filter(|lower| lower.exists() && Mount::of(lower).ok().as_ref() != Some(&mount)) {
        Some(lower) => devices_under(&lower),
        None => refuse!(
            "it lies on {}, which shows no disk; name a path on a disk, or a device like /dev/sda",
            mount.type_name
        ),
    }
}

fn disks_under(path: &Path) -> Result<Vec<Device>> {
    let mut disks = Vec::from_iter(devices_under(path)?.into_iter().flat_map(Device::disks));
    disks.sort_unstable();
    disks.dedup();
    Ok(disks)
}

impl Disk {
    /// Of several, as under RAID, it is the first.
    pub fn under(path: &Path) -> Result<Self> {
        Self::find(path).with_context(|| format!("cannot watch {}", path.display()))
    }

    fn find(path: &Path) -> Result<Self> {
        let disks = disks_under(path)?;
        let (&device, others) = disks.split_first().context("it has no disk")?;
        let sectors = device
            .attribute("size")
            .and_then(|it| it.parse::<u64>().ok());
        let Some(sectors @ 1..) = sectors else {
            refuse!("/sys shows no size for its disk; it may be empty, or /sys may not be mounted");
        };
        if device.attribute("queue/zoned").as_deref() == Some("host-managed") {
            refuse!("its disk is zoned, so its wear is just what is written to it");
        }
        let names = ["device/model", "device/name"].map(|file| device.attribute(file));
        Ok(Self {
            device,
            name: device.name(),
            size: sectors * SECTOR_SIZE,
            model: names.into_iter().flatten().next().unwrap_or_default(),
            others: others
                .iter()
                .map(|other| format!("/dev/{}", other.name()))
                .collect(),
        })
    }

    /// Whether a write to this path may reach it.
    pub fn holds(&self, path: &Path) -> bool {
        match disks_under(path) {
            Ok(disks) => disks.contains(&self.device),
            // The members of a pool are not all known.
            Err(_) => Mount::of(path).is_ok_and(|mount| mount.type_name == "zfs"),
        }
    }

    pub(crate) fn filesystems(&self) -> Vec<Filesystem> {
        let (mut all, stack) = (Filesystem::all(&[]), Stack::on(self.device));
        all.retain(|filesystem| filesystem.lies_on(&stack));
        all
    }

    /// Has its filesystems write out what they hold back.
    pub fn sync(&self) {
        for folder in self.filesystems().iter().filter_map(Filesystem::open) {
            rustix::fs::syncfs(folder).ok();
        }
    }

    /// Its line of /proc/diskstats, unless the kernel has been told not to count.
    pub(crate) fn counters(&self) -> Option<DiskStat> {
        let is_off = self.device.attribute("queue/iostats").as_deref() == Some("0");
        let mut all = procfs::diskstats().ok()?.into_iter();
        all.find(|line| line.name == self.name && !is_off)
    }

    /// What a watch of it leaves out.
    pub fn gaps(&self) -> Vec<String> {
        let others = (!self.others.is_empty()).then(|| {
            format!(
                "its data lies on {} too, which another watch can follow",
                self.others.join(" and ")
            )
        });
        let unfollowed = self
            .filesystems()
            .into_iter()
            .filter(|it| it.kind == Kind::Other);
        let unfollowed = unfollowed.map(|filesystem| {
            let Mount {
                place, type_name, ..
            } = &filesystem.mounts[0];
            format!(
                "{} is {type_name}, so its writes count as data of no known file",
                place.display()
            )
        });
        others.into_iter().chain(unfollowed).collect()
    }
}
