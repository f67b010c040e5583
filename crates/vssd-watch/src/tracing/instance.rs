//! A tracing instance has its own buffers and switches, so other tracers notice nothing of it.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use rustix::mount::{FsMountFlags, FsOpenFlags, MountAttrFlags, fsconfig_create, fsmount, fsopen};
use rustix::time::{ClockId, clock_gettime};

use vssd_model::address::Nanos;

const USUAL_PLACE: &str = "/sys/kernel/tracing";
const PREFIX: &str = "vssd-watch-";
/// For all CPUs together, and for each at least and at most.
const BUFFER_KIB: usize = 8192;
const EACH_KIB: (usize, usize) = (512, 4096);
/// A buffer that is this full wakes its reader.
const WAKING_PERCENT: &str = "20";

pub(crate) struct Instance {
    folder: PathBuf,
    /// While it is open, no other start can remove the instance. Once it is closed, even by a kill, the kernel stops
    /// tracing and frees the buffers.
    leash: Option<File>,
    /// Where the machine has not mounted tracefs: a mount that is attached nowhere.
    _mount: Option<OwnedFd>,
}

/// By the clock of the records.
pub(crate) fn now() -> Nanos {
    let time = clock_gettime(ClockId::Monotonic);
    time.tv_sec as Nanos * 1_000_000_000 + time.tv_nsec as Nanos
}

fn private_mount() -> io::Result<OwnedFd> {
    let context = fsopen("tracefs", FsOpenFlags::FSOPEN_CLOEXEC)?;
    fsconfig_create(&context)?;
    Ok(fsmount(
        &context,
        FsMountFlags::FSMOUNT_CLOEXEC,
        MountAttrFlags::empty(),
    )?)
}

/// Some of tracefs's files give their text only to the first read.
pub(super) fn read_at_once(path: &Path) -> io::Result<String> {
    let mut bytes = [0; 1024];
    let length = io::Read::read(&mut File::open(path)?, &mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes[..length]).into())
}

impl Instance {
    /// It is not tracing yet.
    pub fn create() -> Result<Self> {
        let usual = Path::new(USUAL_PLACE).join("instances");
        let mount = (!usual.exists()).then(private_mount).transpose();
        let mount = mount.context("tracefs cannot be mounted")?;
        let instances = mount.as_ref().map_or(usual, |mount| {
            format!("/proc/self/fd/{}/instances", mount.as_raw_fd()).into()
        });

        let turn = File::open(&instances).context("tracefs has no instances")?;
        turn.lock()?;
        for earlier in instances.read_dir()?.flatten() {
            // The kernel refuses this for one that is still in use.
            if earlier.file_name().to_string_lossy().starts_with(PREFIX) {
                std::fs::remove_dir(earlier.path()).ok();
            }
        }
        let mut folders = (1..).map(|number| instances.join(format!("{PREFIX}{number}")));
        let folder = folders.find(|folder| !folder.exists()).unwrap_or_default();
        std::fs::create_dir(&folder).context("tracefs gives no instance")?;

        let mut instance = Self {
            folder,
            leash: None,
            _mount: mount,
        };
        instance.leash = Some(
            File::options()
                .write(true)
                .open(instance.file("free_buffer"))?,
        );
        let cpus = instance.cpus()?.len().max(1);
        let size = (BUFFER_KIB / cpus)
            .clamp(EACH_KIB.0, EACH_KIB.1)
            .to_string();
        for (file, value) in [
            ("tracing_on", "0"),
            ("options/disable_on_free", "1"),
            // It is the same on all CPUs, and the one that programs can read.
            ("trace_clock", "mono"),
            ("buffer_size_kb", &size),
            ("buffer_percent", WAKING_PERCENT),
        ] {
            instance
                .set(file, value)
                .with_context(|| format!("cannot set tracefs's {file}"))?;
        }
        Ok(instance)
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.join(name)
    }

    pub fn set(&self, file: &str, value: &str) -> io::Result<()> {
        let mut file = File::options().write(true).open(self.file(file))?;
        io::Write::write_all(&mut file, value.as_bytes())
    }

    pub fn cpus(&self) -> io::Result<Vec<PathBuf>> {
        self.file("per_cpu")
            .read_dir()?
            .map(|cpu| Ok(cpu?.path()))
            .collect()
    }

    /// Those that the kernel has overwritten or dropped so far.
    pub fn lost_events(&self) -> u64 {
        let of_cpu = |cpu: PathBuf| -> u64 {
            let text = read_at_once(&cpu.join("stats")).unwrap_or_default();
            let counts = text.lines().filter_map(|line| line.split_once(": "));
            let lost =
                counts.filter(|(name, _)| name.ends_with("overrun") || name.starts_with("dropped"));
            lost.filter_map(|(_, count)| count.parse::<u64>().ok())
                .sum()
        };
        self.cpus().into_iter().flatten().map(of_cpu).sum()
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // Another start may take the name as soon as the leash is gone.
        let turn = self.folder.parent().and_then(|all| File::open(all).ok());
        turn.iter().for_each(|turn| drop(turn.lock()));
        self.leash = None;
        match std::fs::remove_dir(&self.folder) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                log::warn!("the tracing instance is left for the next start to remove: {error}")
            }
            _ => {}
        }
    }
}
