//! The flags that describe the guest and its boots.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::flags::{choice, flags};
use crate::guest::{Accel, Filesystem, GuestOptions, GuestSpeed, SwapDiscard};
use crate::root::Root;
use crate::run::session::RebootOptions;
use vssd_model::stats::GuestTime;
use vssd_model::units::{parse_duration, parse_size};

flags! {
    #[command(next_help_heading = "Guest")]
    GuestFlags for GuestOptions {
        /// The guest's RAM
        #[arg(long, value_name = "SIZE", default_value = "512M", value_parser = parse_memory)]
        memory: u64,
        /// The guest's vCPUs; each gets a queue
        #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=64))]
        cpus: u32,
        /// How QEMU runs the guest
        #[arg(long, value_parser = choice::<Accel>(), default_value = "auto")]
        accel: Accel,
        /// A bzImage of your own, with its modules in ../lib/modules or /lib/modules [default: fetched once with apt, or the host's]
        #[arg(long, value_name = "FILE")]
        kernel: Option<PathBuf>,
        /// Another QEMU to run the guest with [default: qemu-system-x86_64]
        #[arg(long, value_name = "PATH")]
        qemu: Option<PathBuf>,
        /// One more argument for QEMU, or an option and its value with a space between them; repeatable
        #[arg(long, value_name = "ARG", allow_hyphen_values = true)]
        qemu_arg: Vec<String>,
        /// A kernel module to load, like zram or 'loop max_loop=16'; repeatable
        #[arg(long, value_name = "NAME", value_parser = parse_module)]
        module: Vec<String>,
        /// Whose time the guest lives in
        #[arg(long, value_parser = choice::<GuestTime>(), default_value = "host")]
        clock: GuestTime,
        /// Under --clock virtual, how many million instructions make a second: 125, 250, 500, 1000, 2000, 4000 or 8000 [default: 1000]
        #[arg(long, value_name = "MIPS", value_parser = GuestSpeed::parse)]
        guest_speed: Option<GuestSpeed>,
        /// End the command after this much of the guest's time, like 24h, and count that as success
        #[arg(long, value_name = "TIME", value_parser = parse_timeout)]
        duration: Option<Duration>,
        /// Give the lifetime for a drive on which the command's work is done this often each day
        #[arg(long, value_name = "N", value_parser = parse_rate)]
        runs_per_day: Option<f64>,
        /// End a boot of the guest after this long on the wall's clock; a bare number is seconds
        #[arg(long, value_name = "DURATION", value_parser = parse_timeout)]
        timeout: Option<Duration>,
        /// Format the disk if it is blank, and mount it at $VSSD_MOUNT
        #[arg(long, value_parser = choice::<Filesystem>())]
        fs: Option<Filesystem>,
        /// More options for mkfs, like '-O ^has_journal'
        #[arg(long, value_name = "OPTIONS", allow_hyphen_values = true)]
        mkfs_options: Vec<String>,
        /// Options for mounting, like discard,noatime
        #[arg(long, value_name = "OPTIONS")]
        mount_options: Vec<String>,
        /// Discard the filesystem's free space before the command, and after --age
        #[arg(long)]
        trim: bool,
        /// Swap on the whole disk, or on SIZE of it
        #[arg(long, value_name = "SIZE", require_equals = true, value_parser = parse_size)]
        swap: Option<Option<u64>>,
        /// What Linux discards of its swap, as with `swapon --discard`
        #[arg(long, value_parser = choice::<SwapDiscard>(), value_name = "MODE", default_value = "off")]
        swap_discard: SwapDiscard,
        /// A host folder that the guest may write, at the same path and in $VSSD_OUT
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
        /// A folder, a tar or a container image that is put on the SSD and becomes /, in place of the host's files
        #[arg(long, value_name = "DIR|ARCHIVE", conflicts_with_all = ["writable", "on_disk"])]
        root: Option<PathBuf>,
        /// Run the command as this user, who is given $VSSD_MOUNT and the folders of the next two flags [default: root, or the image's]
        #[arg(long, value_name = "NAME")]
        user: Option<String>,
        /// A host folder that the guest may change, in its own memory; repeatable
        #[arg(long, value_name = "DIR", value_parser = parse_folder)]
        writable: Vec<PathBuf>,
        /// A host folder that lives on the SSD in the guest, starting as a copy; repeatable
        #[arg(long, value_name = "DIR", value_parser = parse_folder)]
        on_disk: Vec<PathBuf>,
        /// Put the flash work down to files
        #[arg(long)]
        by_file: bool,
        /// Tag writes as metadata or with their file; --placement moda does so unasked
        #[arg(long)]
        file_tags: bool,
        /// Pass on the lifetimes that programs give their files, as streams; --placement directed does so unasked
        #[arg(long, conflicts_with = "file_tags")]
        lifetime_hints: bool,
        #[arg(skip)]
        wants_files: bool,
        #[arg(skip)]
        variables: Vec<(String, String)>,
        #[arg(skip)]
        opened_root: Option<Arc<Root>>,
    }
}

flags! {
    #[command(next_help_heading = "Guest")]
    RebootFlags for RebootOptions {
        /// Afterwards, or after a reboot or a power cut, boot again on the same disk and run this shell command
        #[arg(long, value_name = "SCRIPT")]
        then: Vec<OsString>,
        /// Cut the power this long after the command has started, in the guest's time
        #[arg(long, value_name = "DURATION", value_parser = parse_timeout)]
        cut_power_after: Option<Duration>,
        /// Count this much of the command's time, like 10min, as set-up and not as its work
        #[arg(long, value_name = "TIME", value_parser = parse_timeout, conflicts_with = "runs_per_day")]
        warmup: Option<Duration>,
    }
}

fn parse_memory(text: &str) -> Result<u64, String> {
    let bytes = parse_size(text)?;
    if bytes < 128 << 20 {
        return Err("the guest kernel needs at least 128M (a bare number is bytes)".into());
    }
    Ok(bytes >> 20 << 20)
}

pub(super) fn parse_timeout(text: &str) -> Result<Duration, String> {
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

fn parse_rate(text: &str) -> Result<f64, String> {
    text.parse()
        .ok()
        .filter(|rate| (1e-6..=1e9).contains(rate))
        .ok_or("it must be a number above zero, like 24 or 0.5".into())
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
