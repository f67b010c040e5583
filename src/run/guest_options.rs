//! The flags that describe the guest.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use nix::unistd::{Uid, User};

use super::clock_options::ClockOptions;
use crate::error::refuse;
use crate::frontend::Interface;
use crate::frontend::serial::Serial;
use crate::ftl::zoned::layout::{CONVENTIONAL, ZONED};
use crate::guest::{
    Accel, FileTags, Filesystem, Guest, Job, Layout, Options, SwapDiscard, f2fs_tables,
};
use crate::settings::units::{exact_size, parse_duration, parse_size};
use crate::settings::{Need, Settings};
use crate::{config, nand};

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Guest")]
pub(crate) struct GuestOptions {
    /// The guest's RAM
    #[arg(long, value_name = "SIZE", default_value = "512M", value_parser = parse_memory)]
    memory: u64,
    /// The guest's vCPUs; each gets a queue
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=64))]
    cpus: u32,
    /// How QEMU runs the guest
    #[arg(long, value_enum, default_value_t = Accel::Auto)]
    accel: Accel,
    /// A bzImage of your own, with its modules in ../lib/modules or /lib/modules [default: fetched once with apt, or the host's]
    #[arg(long, value_name = "FILE")]
    pub kernel: Option<PathBuf>,
    /// Another QEMU to run the guest with [default: qemu-system-x86_64]
    #[arg(long, value_name = "PATH")]
    qemu: Option<PathBuf>,
    /// One more argument for QEMU, or an option and its value with a space between them; repeatable
    #[arg(long, value_name = "ARG", allow_hyphen_values = true)]
    qemu_arg: Vec<String>,
    /// A kernel module to load, like zram or 'loop max_loop=16'; repeatable
    #[arg(long, value_name = "NAME", value_parser = parse_module)]
    module: Vec<String>,
    #[command(flatten)]
    pub clock: ClockOptions,
    /// End a boot of the guest after this long on the wall's clock; a bare number is seconds
    #[arg(long, value_name = "DURATION", value_parser = parse_timeout)]
    timeout: Option<Duration>,
    /// Format the disk if it is blank, and mount it at $VSSD_MOUNT
    #[arg(long, value_enum)]
    pub fs: Option<Filesystem>,
    /// More options for mkfs, like '-O ^has_journal'
    #[arg(long, value_name = "OPTIONS", allow_hyphen_values = true)]
    pub mkfs_options: Vec<String>,
    /// Options for mounting, like discard,noatime
    #[arg(long, value_name = "OPTIONS")]
    pub mount_options: Vec<String>,
    /// Discard the filesystem's free space before the command, and after --age
    #[arg(long)]
    trim: bool,
    /// Swap on the whole disk, or on SIZE of it
    #[arg(long, value_name = "SIZE", require_equals = true, value_parser = parse_size)]
    swap: Option<Option<u64>>,
    /// What Linux discards of its swap, as with `swapon --discard`
    #[arg(long, value_enum, value_name = "MODE", default_value_t = SwapDiscard::Off)]
    pub swap_discard: SwapDiscard,
    /// A host folder that the guest may write, at the same path and in $VSSD_OUT
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Run the command as this user, who is given $VSSD_MOUNT and the folders of the next two flags [default: root]
    #[arg(long, value_name = "NAME", value_parser = parse_user)]
    user: Option<User>,
    /// A host folder that the guest may change, in its own memory; repeatable
    #[arg(long, value_name = "DIR", value_parser = parse_folder)]
    writable: Vec<PathBuf>,
    /// A host folder that lives on the SSD in the guest, starting as a copy; repeatable
    #[arg(long, value_name = "DIR", value_parser = parse_folder)]
    on_disk: Vec<PathBuf>,
    /// Put the flash work down to files
    #[arg(long)]
    pub by_file: bool,
    /// Tag writes as metadata or with their file; --placement moda does so unasked
    #[arg(long)]
    file_tags: bool,
    /// Pass on the lifetimes that programs give their files, as streams; --placement directed does so unasked
    #[arg(long, conflicts_with = "file_tags")]
    lifetime_hints: bool,
    #[arg(skip)]
    pub wants_files: bool,
    #[arg(skip)]
    pub variables: Vec<(String, String)>,
}

fn parse_memory(text: &str) -> Result<u64, String> {
    let bytes = parse_size(text)?;
    if bytes < 128 << 20 {
        return Err("the guest kernel needs at least 128M (a bare number is bytes)".into());
    }
    Ok(bytes >> 20 << 20)
}

pub(crate) fn parse_timeout(text: &str) -> Result<Duration, String> {
    match parse_duration(text)
        .or_else(|error| parse_duration(&format!("{text}s")).map_err(|_| error))?
    {
        0 => Err("it must be above zero; leave the flag out for no limit".into()),
        span => Ok(Duration::from_nanos(span)),
    }
}

fn parse_module(text: &str) -> Result<String, String> {
    match text.starts_with(|first: char| first.is_ascii_alphanumeric()) {
        true => Ok(text.into()),
        false => Err("it must be the name of one of the guest kernel's modules, like zram".into()),
    }
}

/// QEMU has no option with a space in its name.
fn qemu_words(argument: &str) -> Vec<OsString> {
    match argument.split_once(' ') {
        Some((option, value)) if option.starts_with('-') => {
            vec![option.into(), value.trim_start().into()]
        }
        _ => vec![argument.into()],
    }
}

fn parse_user(text: &str) -> Result<User, String> {
    let by_number = || {
        User::from_uid(Uid::from_raw(text.parse().ok()?))
            .ok()
            .flatten()
    };
    User::from_name(text)
        .ok()
        .flatten()
        .or_else(by_number)
        .ok_or("the host has no such user".into())
}

fn parse_folder(text: &str) -> Result<PathBuf, String> {
    let folder = std::fs::canonicalize(text).and_then(|folder| folder.read_dir().map(|_| folder));
    let folder = folder
        .map_err(|cause| format!("it must be a folder on the host that you can read: {cause}"))?;
    let is_kernels = ["/proc", "/sys", "/dev"]
        .iter()
        .any(|own| folder.starts_with(own));
    match is_kernels || ["/", "/run"].iter().any(|own| folder.as_os_str() == *own) {
        true => Err(
            "the guest needs that folder for itself; name the folders that your program writes"
                .into(),
        ),
        false => Ok(folder),
    }
}

/// As one would type it.
pub(crate) fn quoted<'a>(words: impl IntoIterator<Item = &'a str>) -> String {
    let is_plain = |word: &str| {
        !word.is_empty()
            && word
                .chars()
                .all(|letter| letter.is_alphanumeric() || "-_=,./:+@%".contains(letter))
    };
    let quote = |word: &str| {
        if is_plain(word) {
            word.to_owned()
        } else {
            format!("'{}'", word.replace('\'', r"'\''"))
        }
    };
    words
        .into_iter()
        .map(quote)
        .collect::<Vec<String>>()
        .join(" ")
}

impl GuestOptions {
    pub fn job(&self, command: &[OsString], device: &Settings) -> Result<Job> {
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
        let is_zoned = device.get(ZONED);
        if is_zoned {
            self.check_for_zones(device)?;
        }
        let Some(mkfs_options) = shlex::split(&self.mkfs_options.join(" ")) else {
            refuse!("--mkfs-options has a quote that is not closed")
        };

        let job = Job {
            layout: Layout::new(device.get(nand::keys::CAPACITY), self.fs, self.swap)?,
            is_zoned,
            has_conventional_space: is_zoned && device.get(CONVENTIONAL) > 0,
            mkfs_options,
            mount_options: self
                .mount_options
                .iter()
                .filter(|options| !options.is_empty())
                .cloned()
                .collect(),
            trim: self.trim,
            swap_discard: self.swap_discard,
            command: command.to_vec(),
            variables: self.variables.clone(),
            clock: self
                .clock
                .for_guest(self.cpus, self.accel, command.is_empty())?,
            duration: self.clock.duration,
            syncs_at_marks: device.get(nand::faults::CUT_AT) == 0
                && device.get(nand::faults::CUT_WITHIN) == 0,
            repeats_input: false,
            checks_cuts: false,
        };
        job.require_tools().map(|()| job)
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

    pub fn file_tags(&self, device: &Settings) -> FileTags {
        let needs = |need: Need| self.fs.is_some() && device.needs(need) && !device.get(ZONED);
        if self.file_tags {
            FileTags::Numbers
        } else if self.lifetime_hints || needs(Need::Lifetimes) {
            FileTags::Lifetimes
        } else if needs(Need::FileTags) {
            FileTags::Numbers
        } else {
            FileTags::Off
        }
    }

    pub fn guest(&self, device: &Settings, serial: Serial, interface: Interface) -> Result<Guest> {
        let Self {
            memory,
            cpus,
            accel,
            kernel,
            qemu,
            module: modules,
            timeout,
            out,
            user,
            mut writable,
            mut on_disk,
            by_file,
            ..
        } = self.clone();
        [&mut writable, &mut on_disk]
            .into_iter()
            .for_each(|folders| folders.sort());
        on_disk.dedup_by(|inner, outer| inner.starts_with(outer));

        let swap_hints = device.get(config::keys::HINTS) != "off";
        let file_tags = self.file_tags(device);
        let needs_clock = self.clock.is_virtual();
        let guest = Options {
            memory,
            cpus,
            accel: if needs_clock { Accel::Tcg } else { accel },
            kernel,
            qemu,
            qemu_arguments: self
                .qemu_arg
                .iter()
                .flat_map(|argument| qemu_words(argument))
                .collect(),
            modules,
            needs_clock,
            timeout,
            out,
            user,
            writable,
            on_disk,
            by_file,
            wants_files: self.wants_files && self.fs.is_some(),
            swap_hints,
            file_tags,
            serial,
            interface,
        };
        Guest::prepare(guest)
    }

    /// The flags that give another run the same world.
    pub fn flags(&self) -> Vec<String> {
        let path = |path: &PathBuf| path.display().to_string();
        let values = [
            ("memory", vec![exact_size(self.memory)]),
            ("kernel", self.kernel.iter().map(path).collect()),
            ("qemu", self.qemu.iter().map(path).collect()),
            ("qemu-arg", self.qemu_arg.clone()),
            ("module", self.module.clone()),
            (
                "timeout",
                self.timeout
                    .iter()
                    .map(|timeout| format!("{}ms", timeout.as_millis()))
                    .collect(),
            ),
            (
                "fs",
                self.fs
                    .iter()
                    .map(|filesystem| filesystem.name().into())
                    .collect(),
            ),
            ("mount-options", self.mount_options.clone()),
            (
                "swap",
                self.swap.flatten().map(exact_size).into_iter().collect(),
            ),
            ("out", self.out.iter().map(path).collect()),
            (
                "user",
                self.user.iter().map(|user| user.name.clone()).collect(),
            ),
            ("writable", self.writable.iter().map(path).collect()),
            ("on-disk", self.on_disk.iter().map(path).collect()),
        ];
        values
            .into_iter()
            .flat_map(|(flag, values)| {
                values
                    .into_iter()
                    .map(move |value| format!("--{flag}={value}"))
            })
            .collect()
    }
}
