//! Mounts the disk for a check, as `guest-scripts/disk.sh` does for a command.

use std::ffi::CString;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use anyhow::{Context, Result};
use procfs::process::Process;
use rustix::mount::{MountFlags, UnmountFlags, mount, mount_bind, unmount};

use super::{Mounting, variable};
use vssd_model::util::choice::Choice;

const READ_PARTITIONS: libc::Ioctl = 0x125f;

/// The options that belong to a mount and not to its filesystem, each with the one that undoes it.
const MOUNT_FLAGS: [(&str, &str, MountFlags); 9] = [
    ("ro", "rw", MountFlags::RDONLY),
    ("nosuid", "suid", MountFlags::NOSUID),
    ("nodev", "dev", MountFlags::NODEV),
    ("noexec", "exec", MountFlags::NOEXEC),
    ("noatime", "atime", MountFlags::NOATIME),
    ("nodiratime", "diratime", MountFlags::NODIRATIME),
    ("relatime", "norelatime", MountFlags::RELATIME),
    ("strictatime", "nostrictatime", MountFlags::STRICTATIME),
    ("nosymfollow", "symfollow", MountFlags::NOSYMFOLLOW),
];

fn flags_and_the_rest(options: &str) -> (MountFlags, String) {
    let (mut flags, mut rest) = (MountFlags::empty(), Vec::new());
    for option in options.split(',').filter(|it| *it != "defaults") {
        match (MOUNT_FLAGS.iter()).find(|(on, off, _)| [*on, *off].contains(&option)) {
            Some(&(on, _, flag)) => flags.set(flag, option == on),
            None => rest.push(option),
        }
    }
    (flags, rest.join(","))
}

pub(super) struct Disk {
    pub device: PathBuf,
    /// Where its filesystem is mounted, if it has one.
    pub place: PathBuf,
    /// In the order of their mounting.
    mounts: std::cell::RefCell<Vec<PathBuf>>,
}

impl Disk {
    pub fn new(device: PathBuf) -> Self {
        Self {
            device,
            place: std::env::var_os("VSSD_MOUNT").unwrap_or_default().into(),
            mounts: Default::default(),
        }
    }

    /// The one that `vssd run` has mounted.
    pub fn mounted() -> Result<Self> {
        let place = PathBuf::from(variable("VSSD_MOUNT")?);
        let mut all = Process::myself()?.mountinfo()?.into_iter();
        let device = all.find(|mount| mount.mount_point == place);
        let device = device.and_then(|mount| mount.mount_source);
        Ok(Self {
            device: device.context("the disk is not mounted")?.into(),
            mounts: vec![place.clone()].into(),
            place,
        })
    }

    pub fn mount(&self, how: &Mounting) -> Result<()> {
        let Some(filesystem) = how.filesystem else {
            let disk = File::open(variable("VSSD_DISK")?)?;
            // SAFETY: the request takes no argument. It fails on a disk that can have no partitions.
            unsafe { libc::ioctl(disk.as_raw_fd(), READ_PARTITIONS) };
            return Ok(());
        };
        let ((flags, rest), name) = (flags_and_the_rest(&how.options), filesystem.name());
        mount(
            &self.device,
            &self.place,
            name,
            flags,
            CString::new(rest)?.as_c_str(),
        )
        .with_context(|| format!("cannot mount {name}"))?;
        let mut mounts = self.mounts.borrow_mut();
        mounts.push(self.place.clone());
        for folder in &how.on_disk {
            // One that the workload has removed must look empty, and not like the host's.
            std::fs::create_dir_all(folder.within(&self.place))?;
            mount_bind(folder.within(&self.place), folder.path())?;
            mounts.push(folder.path());
        }
        Ok(())
    }

    pub fn unmount(&self) {
        for place in self.mounts.take().iter().rev() {
            unmount(place, UnmountFlags::empty()).ok();
        }
    }

    pub fn is_held(&self) -> bool {
        let mut alone = File::options();
        alone.read(true).custom_flags(libc::O_EXCL);
        alone.open(&self.device).is_err()
    }

    /// The mounts, and the files of loop devices.
    pub fn users(&self) -> Result<Vec<u8>> {
        let mut users = std::fs::read("/proc/mounts")?;
        for device in std::fs::read_dir("/sys/block")? {
            users.extend(
                std::fs::read(device?.path().join("loop/backing_file")).unwrap_or_default(),
            );
        }
        Ok(users)
    }
}

#[test]
fn a_later_option_undoes_an_earlier_one_and_the_filesystem_gets_its_own() {
    assert_eq!(
        flags_and_the_rest("defaults,noatime,ro,data=journal,rw,sync"),
        (MountFlags::NOATIME, "data=journal,sync".into())
    );
}
