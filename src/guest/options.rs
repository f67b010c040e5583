//! All that the user says about the guest, and what of it cannot go together.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::{Accel, Filesystem, GuestSpeed, SwapDiscard, VirtualClock, f2fs_tables};
use crate::root::Root;
use vssd_model::error::refuse;
use vssd_model::ftl::zoned::layout::{CONVENTIONAL, ZONED};
use vssd_model::settings::{Need, Settings};
use vssd_model::stats::GuestTime;
use vssd_model::units::exact_size;
use vssd_model::util::choice::Choice;
use vssd_model::{config, nand};

/// Each field but the last three is the flag of that name.
#[derive(Clone)]
pub(crate) struct GuestOptions {
    pub memory: u64,
    pub cpus: u32,
    pub accel: Accel,
    pub kernel: Option<PathBuf>,
    pub qemu: Option<PathBuf>,
    pub qemu_arg: Vec<String>,
    pub module: Vec<String>,
    pub clock: GuestTime,
    pub guest_speed: Option<GuestSpeed>,
    pub duration: Option<Duration>,
    pub runs_per_day: Option<f64>,
    pub timeout: Option<Duration>,
    pub fs: Option<Filesystem>,
    pub mkfs_options: Vec<String>,
    pub mount_options: Vec<String>,
    pub trim: bool,
    pub swap: Option<Option<u64>>,
    pub swap_discard: SwapDiscard,
    pub out: Option<PathBuf>,
    pub root: Option<PathBuf>,
    pub user: Option<String>,
    pub writable: Vec<PathBuf>,
    pub on_disk: Vec<PathBuf>,
    pub by_file: bool,
    pub file_tags: bool,
    pub lifetime_hints: bool,
    /// Log files as `by_file` does, if this host and this kernel can.
    pub wants_files: bool,
    /// For the command's environment.
    pub variables: Vec<(String, String)>,
    pub opened_root: Option<Arc<Root>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FileTags {
    Off,
    Numbers,
    /// With their lifetimes in place of their numbers.
    Lifetimes,
}

/// What the helper in the guest does for a drive.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Help {
    pub swap_hints: bool,
    pub file_tags: FileTags,
    pub logs_files: bool,
    /// Otherwise the guest runs without it if it cannot be built or loaded.
    pub is_needed: bool,
}

impl GuestOptions {
    /// Refuses a host that can have no guest, and reads `root`, which brings a filesystem and the names of its files.
    pub fn opened(mut self) -> Result<Self> {
        if !cfg!(target_arch = "x86_64") {
            refuse!(
                "a guest needs an x86-64 host, and this one is {}; `sudo vssd watch -- COMMAND` works here, and so does `vssd serve`",
                std::env::consts::ARCH
            );
        }
        if let Some(given) = &self.root {
            self.opened_root = Some(Root::open(given, self.out.as_deref())?.into());
            (self.fs, self.wants_files) = (self.fs.or(Some(Filesystem::Ext4)), true);
        }
        Ok(self)
    }

    /// What the host reads for it.
    pub fn inputs(&self) -> impl Iterator<Item = &Path> {
        (self.kernel.as_deref().into_iter()).chain(self.root.as_deref().map(Root::input))
    }

    pub(super) fn check(&self, device: &Settings) -> Result<()> {
        let need_a_filesystem = [
            ("--mkfs-options", !self.mkfs_options.is_empty()),
            ("--mount-options", !self.mount_options.is_empty()),
            ("--trim", self.trim),
            ("--on-disk", !self.on_disk.is_empty()),
            ("--by-file", self.by_file),
            ("--file-tags", self.file_tags),
            ("--lifetime-hints", self.lifetime_hints),
        ];
        if let Some((flag, _)) = need_a_filesystem
            .iter()
            .find(|flag| flag.1 && self.fs.is_none())
        {
            refuse!("{flag} needs a filesystem; add --fs ext4, say");
        }

        if self.root.is_some() && self.fs == Some(Filesystem::Vfat) {
            refuse!("--root needs owners and links, which vfat lacks; choose another --fs");
        }

        let need_swap = [
            ("--swap-hints", device.get(config::keys::HINTS) != "off"),
            ("--swap-discard", self.swap_discard != SwapDiscard::Off),
        ];
        if let Some((flag, _)) = need_swap.iter().find(|flag| flag.1 && self.swap.is_none()) {
            refuse!(
                "{flag} needs the guest to swap on the disk; add --swap. It does nothing for a swap file, which takes \
                 `swapon --discard` in the command"
            );
        }
        if device.get(ZONED) {
            self.check_for_zones(device)?;
        }
        Ok(())
    }

    fn check_for_zones(&self, device: &Settings) -> Result<()> {
        let contradictions = [
            (
                self.swap.is_some(),
                "--swap writes anywhere, and zones only in order",
            ),
            (
                self.trim,
                "--trim discards free space, and zones are only ever reset whole",
            ),
            (
                self.file_tags || self.lifetime_hints,
                "tags choose a write's stream, and on zones the filesystem does that itself",
            ),
        ];
        if let Some((_, reason)) = contradictions.iter().find(|pair| pair.0) {
            refuse!("{reason}; leave that flag or --zoned out");
        }
        match self.fs {
            Some(Filesystem::F2fs) if device.get(CONVENTIONAL) == 0 => refuse!(
                "f2fs needs conventional space beside the zones, and this drive has none; make one with --set {}={}",
                CONVENTIONAL.text(),
                exact_size(f2fs_tables(device.get(nand::keys::CAPACITY)))
            ),
            None | Some(Filesystem::F2fs | Filesystem::Btrfs) => Ok(()),
            Some(other) => refuse!(
                "{} writes in place, which zones forbid; use --fs f2fs or --fs btrfs",
                other.name()
            ),
        }
    }

    pub fn help(&self, device: &Settings) -> Help {
        let needs = |need: Need| self.fs.is_some() && device.needs(need) && !device.get(ZONED);
        let file_tags = if self.file_tags {
            FileTags::Numbers
        } else if self.lifetime_hints || needs(Need::Lifetimes) {
            FileTags::Lifetimes
        } else if needs(Need::FileTags) {
            FileTags::Numbers
        } else {
            FileTags::Off
        };
        let swap_hints = device.get(config::keys::HINTS) != "off";
        Help {
            swap_hints,
            file_tags,
            logs_files: self.by_file || (self.wants_files && self.fs.is_some()),
            is_needed: swap_hints || self.by_file || file_tags != FileTags::Off,
        }
    }

    pub fn is_virtual(&self) -> bool {
        self.clock == GuestTime::Virtual
    }

    /// None for the host's clock.
    pub(super) fn virtual_clock(&self, is_shell: bool) -> Result<Option<VirtualClock>> {
        if !self.is_virtual() {
            if self.guest_speed.is_some() {
                refuse!(
                    "--guest-speed needs --clock virtual; on the host's clock the guest is as fast as this machine"
                );
            }
            return Ok(None);
        }

        if self.cpus > 1 {
            refuse!(
                "--clock virtual needs --cpus 1: QEMU counts the instructions of all CPUs on one clock"
            );
        }
        if self.accel == Accel::Kvm {
            refuse!(
                "--clock virtual needs --accel tcg: only emulation counts instructions and skips idle time"
            );
        }
        if is_shell && std::io::stdin().is_terminal() {
            refuse!(
                "--clock virtual needs a command after --: it skips idle time, so a shell cannot wait for your keys"
            );
        }
        Ok(Some(VirtualClock {
            speed: self.guest_speed.unwrap_or(GuestSpeed::USUAL),
            seed: 1,
            past: Duration::ZERO,
        }))
    }
}
