//! Chooses the model of a disk from what the machine says of it.

use std::path::Path;

use super::mounts::Filesystem;
use super::{Disk, health};
use vssd_model::address::SECTOR_SIZE;

/// The profiles of particular drives, by parts of the name that each gives itself.
const DRIVES: [(&[&str], &str); 7] = [
    (&["980 PRO"], "samsung-980-pro"),
    (&["MZQL2"], "samsung-pm9a3"),
    (&["7450", "TFS"], "micron-7450-max"),
    (&["7450", "TFR"], "micron-7450-pro"),
    (&["SSDPF2KX"], "solidigm-d7-p5520"),
    (&["KCMY"], "kioxia-cm7-r"),
    (&["WUS4BB"], "wd-sn640"),
];
const SCHEDULED_TRIMS: [&str; 5] = [
    "/etc/systemd/system/timers.target.wants/fstrim.timer",
    "/usr/lib/systemd/system/timers.target.wants/fstrim.timer",
    "/etc/cron.weekly/fstrim",
    "/etc/cron.daily/fstrim",
    "/etc/periodic/weekly/fstrim",
];

/// Each choice comes with its reason.
pub struct Guess {
    pub profile: (&'static str, &'static str),
    /// The percentage of the disk that files take up. What no mounted filesystem accounts for counts as taken.
    pub in_use: f64,
    /// The percentage that holds data as the flash sees it, which is all of it unless free space is trimmed.
    pub fill: (f64, String),
    /// The percentage of its life that it has used.
    pub used: Option<(u32, &'static str)>,
}

fn profile(disk: &Disk) -> (&'static str, &'static str) {
    let is = |file: &str, value: &str| disk.device.attribute(file).as_deref() == Some(value);
    let named = DRIVES
        .iter()
        .find(|(parts, _)| parts.iter().all(|part| disk.model.contains(part)));
    match named {
        Some((_, profile)) => (profile, "its name is of that family"),
        None if is("device/type", "SD") => ("sd-a1", "it is an SD card"),
        None if is("device/type", "MMC") => ("emmc", "it is eMMC"),
        None if is("removable", "1") => ("sd-a1", "it is removable, like a card or a stick"),
        None if disk.name.starts_with("nvme") && is("queue/write_cache", "write through") => (
            "micron-7450-pro",
            "it needs no flushes, like a datacentre SSD",
        ),
        None if ["vd", "xvd", "loop", "nbd"]
            .iter()
            .any(|it| disk.name.starts_with(it)) =>
        {
            (
                "samsung-980-pro",
                "it is a virtual disk, and a consumer SSD stands in for it",
            )
        }
        None if is("queue/rotational", "1") => (
            "samsung-980-pro",
            "it says that it spins, and a consumer SSD stands in for it",
        ),
        None => ("samsung-980-pro", "it is taken for a consumer SSD"),
    }
}

/// Its share of the free space. A filesystem on several disks is as full on each.
fn free_bytes(disk: &Disk, filesystem: &Filesystem) -> Option<f64> {
    let space = rustix::fs::fstatvfs(filesystem.open()?).ok()?;
    let size = |device: super::Device| device.attribute("size")?.parse::<f64>().ok();
    let on_the_disk = filesystem.devices.iter().filter_map(|&device| {
        let disks = device.disks();
        Some(size(device)? / disks.len() as f64).filter(|_| disks.contains(&disk.device))
    });
    let share = space.f_bfree as f64 / space.f_blocks.max(1) as f64;
    Some(share * on_the_disk.sum::<f64>() * SECTOR_SIZE as f64)
}

/// Whether its free space is trimmed, and why.
fn trimming(filesystem: &Filesystem) -> (bool, &'static str) {
    let takes_discards = filesystem.devices.iter().any(|device| {
        let most = device.whole().attribute("queue/discard_max_bytes");
        most.is_some_and(|bytes| bytes != "0")
    });
    if !takes_discards {
        (false, "no trim can reach it")
    } else if filesystem.mounts[0].option("discard").is_some() {
        (true, "it is mounted with discard")
    } else if SCHEDULED_TRIMS
        .iter()
        .any(|job| Path::new(job).symlink_metadata().is_ok())
    {
        (true, "fstrim is scheduled")
    } else {
        (false, "nothing trims it")
    }
}

impl Guess {
    pub fn of(disk: &Disk) -> Self {
        let filesystems = disk.filesystems();
        let each = filesystems
            .iter()
            .filter_map(|it| Some((free_bytes(disk, it)?, trimming(it))));
        let each = Vec::from_iter(each);
        let percent_without = |free: f64| {
            (100.0 * (1.0 - free / disk.size as f64))
                .ceil()
                .clamp(1.0, 100.0)
        };
        let in_use = percent_without(each.iter().map(|it| it.0).sum());
        let fill = percent_without(each.iter().filter(|it| it.1.0).map(|it| it.0).sum());

        let reason = match each.iter().max_by(|one, other| one.0.total_cmp(&other.0)) {
            None => "no filesystem of its is mounted".into(),
            Some((_, (true, cause))) => format!("{in_use}% is in use, and {cause}"),
            Some((_, (false, cause))) => format!("{in_use}% is in use, but {cause}"),
        };
        Self {
            profile: profile(disk),
            in_use,
            fill: (fill, reason),
            used: health::used(disk),
        }
    }
}
