//! What one boot is to do.

use std::ffi::{OsStr, OsString};

use anyhow::Result;
use nix::unistd::{Uid, User};

use super::{Filesystem, GuestOptions, Layout, VirtualClock, tools};
use vssd_model::error::refuse;
use vssd_model::ftl::zoned::layout::{CONVENTIONAL, ZONED};
use vssd_model::nand::{faults, keys};
use vssd_model::settings::Settings;

#[derive(Clone)]
pub(crate) struct Job {
    /// Here each of its `mkfs_options` is one word, and each of its folders comes before those within it.
    pub options: GuestOptions,
    pub layout: Layout,
    pub is_zoned: bool,
    /// Beside its zones.
    pub has_conventional_space: bool,
    /// None is a shell.
    pub command: Vec<OsString>,
    /// The host's user who runs it. Under `--root` there is none.
    pub user: Option<User>,
    /// None is the host's.
    pub clock: Option<VirtualClock>,
    /// A sync would hide what a power cut loses.
    pub syncs_at_marks: bool,
    /// The boots of a comparison all get the same input.
    pub repeats_input: bool,
    pub crash_role: Option<CrashRole>,
}

/// What a guest does for a crash test.
#[derive(Clone, Copy, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum CrashRole {
    /// It sets the disk up, and runs the workload.
    FirstRun,
    /// This and the next run their command once for each disk that the watcher puts in place.
    Reruns,
    Checks,
}

fn user_of_the_host(name: &str) -> Result<User> {
    let by_number = || User::from_uid(Uid::from_raw(name.parse().ok()?)).ok()?;
    match User::from_name(name).ok().flatten().or_else(by_number) {
        Some(user) => Ok(user),
        None => refuse!("--user {name}: the host has no such user"),
    }
}

impl Job {
    pub fn new(options: &GuestOptions, command: &[OsString], device: &Settings) -> Result<Self> {
        options.check(device)?;
        let Some(mkfs_options) = shlex::split(&options.mkfs_options.join(" ")) else {
            refuse!("--mkfs-options has a quote that is not closed")
        };
        let mut options = GuestOptions {
            mkfs_options,
            ..options.clone()
        };
        options.mount_options.retain(|given| !given.is_empty());
        options.writable.sort();
        options.on_disk.sort();
        options
            .on_disk
            .dedup_by(|inner, outer| inner.starts_with(outer));
        let layout = Layout::new(device.get(keys::CAPACITY), options.fs, options.swap)?;
        let command = match &options.opened_root {
            Some(root) if command.is_empty() => root.command.clone(),
            _ => command.to_vec(),
        };
        if let Some(root) = &options.opened_root {
            layout.check_room_for(root.size())?;
            tools::find("tar", "tar")?;
        }
        let of_the_host = options.user.as_deref().filter(|_| options.root.is_none());
        let user = of_the_host.map(user_of_the_host).transpose()?;
        let clock = options.virtual_clock(command.is_empty())?;
        if let Some(filesystem) = layout.filesystem {
            tools::find(&filesystem.mkfs(), filesystem.formatter().package)?;
        }
        if layout.filesystem.is_some() || layout.swap {
            tools::find("blkid", "util-linux")?;
        }
        Ok(Self {
            options,
            layout,
            is_zoned: device.get(ZONED),
            has_conventional_space: device.get(ZONED) && device.get(CONVENTIONAL) > 0,
            command,
            user,
            clock,
            syncs_at_marks: device.get(faults::CUT_AT) == 0 && device.get(faults::CUT_WITHIN) == 0,
            repeats_input: false,
            crash_role: None,
        })
    }

    /// A later boot on the same disk, whose script may take its time.
    pub fn then(&self, script: &OsStr) -> Self {
        let mut job = self.clone();
        job.command = vec!["sh".into(), "-c".into(), script.into()];
        job.options.duration = None;
        job
    }

    pub fn mount_options(&self) -> String {
        // FAT has no owners of its own.
        let is_fat = self.layout.filesystem == Some(Filesystem::Vfat);
        let owner = (self.user.iter().filter(|_| is_fat))
            .map(|user| format!("uid={},gid={}", user.uid, user.gid));
        Vec::from_iter(owner.chain(self.options.mount_options.iter().cloned())).join(",")
    }

    /// The command that formats the disk, without the device.
    pub fn mkfs(&self) -> Option<Vec<String>> {
        let filesystem = self.layout.filesystem?;
        let formatter = filesystem.formatter();
        let options = formatter
            .on_zones
            .filter(|_| self.is_zoned)
            .unwrap_or(formatter.options);
        let mut words: Vec<String> = options.split(' ').map(String::from).collect();
        let mut given = self.options.mkfs_options.iter();
        while let Some(word) = given.next() {
            // mke2fs heeds only its last -E.
            match words
                .iter()
                .position(|known| known == "-E")
                .zip(word.strip_prefix("-E"))
            {
                Some((at, "")) => words[at + 1].extend(given.next().map(|more| format!(",{more}"))),
                Some((at, more)) => words[at + 1] += &format!(",{more}"),
                None => words.push(word.clone()),
            }
        }
        Some([filesystem.mkfs()].into_iter().chain(words).collect())
    }
}
