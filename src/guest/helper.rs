//! Builds the guest helper against the guest kernel's headers, once for each kernel.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};

use super::kernel::Kernel;
use super::tools;
use crate::error::refuse;
use crate::views::terminal::note;

const FETCH_HEADERS: &str = include_str!("../../qemu/fetch-headers.sh");

macro_rules! sources {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../guest-scripts/helper/", $name)))),*] };
}

const SOURCES: [(&str, &str); 25] = sources!(
    "build.sh",
    "Kbuild",
    "clock.h",
    "clock.c",
    "clock_nvme.c",
    "clock_virtio.c",
    "host_cache.c",
    "idle.c",
    "ports.c",
    "reclaim.c",
    "speed.c",
    "standstill.c",
    "helper.h",
    "protocol.h",
    "files.h",
    "log.h",
    "files.c",
    "identity.c",
    "log.c",
    "names.c",
    "stack.c",
    "swap.c",
    "tags.c",
    "zones.c",
    "relay.c"
);
pub(super) const CLOCK: &str = "vssd_clock.ko";
pub(super) const HOST_CACHE: &str = "vssd_host_cache.ko";
pub(super) const PRODUCTS: [&str; 2] = ["vssd_helper.ko", "vssd-relay"];

/// The first kernel that it builds on, and the only one whose swap code its claims were checked against.
pub(super) const CHECKED_ON: (u32, u32) = (6, 12);

/// The folder that holds the products.
pub(super) fn build(kernel: &Kernel, for_swap: bool) -> Result<PathBuf> {
    let ((major, minor), release) = (CHECKED_ON, &kernel.release);
    if kernel.series() < CHECKED_ON {
        refuse!(
            "the guest helper needs Linux {major}.{minor} or later, and this is {release}; give one with --kernel"
        );
    }
    if for_swap && kernel.series() > CHECKED_ON {
        log::warn!(
            "swap hints were checked against the swap code of Linux {major}.{minor} only, and this is {release}"
        );
    }

    tools::cached(&folder_name(kernel)?, |folder| compile(kernel, folder))
}

/// That folder, if an earlier run has built it.
pub(super) fn already_built(kernel: &Kernel) -> Option<PathBuf> {
    let folder = tools::cache_folder().ok()?.join(folder_name(kernel).ok()?);
    folder.exists().then_some(folder)
}

fn folder_name(kernel: &Kernel) -> Result<String> {
    let mut fingerprint = crc32fast::Hasher::new();
    SOURCES
        .iter()
        .for_each(|(_, text)| fingerprint.update(text.as_bytes()));
    // One's own kernel may be rebuilt under the same release.
    fingerprint.update(
        format!(
            "{} {:?}",
            kernel.release,
            kernel.image.metadata()?.modified()?
        )
        .as_bytes(),
    );
    Ok(format!("helper-{:08x}", fingerprint.finalize()))
}

fn compile(kernel: &Kernel, folder: &Path) -> Result<()> {
    let cache = tools::cache_folder()?;
    if cache
        .as_os_str()
        .as_encoded_bytes()
        .iter()
        .any(|byte| b" :|".contains(byte))
    {
        bail!(
            "the kernel's build cannot handle the path {}; set VSSD_CACHE to a plainer one",
            cache.display()
        );
    }

    tools::find("make", "make")?;
    tools::find("gcc", "gcc")?;
    let headers = headers(kernel, &cache)?;

    let work = tempfile::tempdir_in(&cache)?;
    SOURCES
        .iter()
        .try_for_each(|(name, text)| std::fs::write(work.path().join(name), text))?;
    // The caller may be a make, whose flags are not meant for the kernel's.
    let built = Command::new("sh")
        .arg(work.path().join("build.sh"))
        .arg(headers)
        .env_remove("MAKEFLAGS")
        .stdin(Stdio::null())
        .output()?;

    if !built.status.success() {
        bail!(
            "cannot build the guest helper for Linux {}; it needs that kernel's compiler, and the packages make, libc6-dev and libelf1:\n{}",
            kernel.release,
            String::from_utf8_lossy(&built.stderr).trim_end()
        );
    }
    Ok(std::fs::rename(work.keep(), folder)?)
}

fn headers(kernel: &Kernel, cache: &Path) -> Result<PathBuf> {
    if let Some(installed) = kernel.headers.as_ref().filter(|folder| folder.exists()) {
        return Ok(installed.canonicalize()?);
    }

    let fetched = tools::cached(&format!("headers-{}", kernel.release), |folder| {
        note(format_args!(
            "fetching the guest kernel's headers into {}, once",
            folder.display()
        ));
        tools::run_fetch_script(
            FETCH_HEADERS,
            &[folder.as_os_str(), kernel.release.as_ref()],
        )
    });
    let fetched = fetched.with_context(|| {
        format!(
            "cannot fetch the headers of Linux {} (if it has left the archive, delete {} to get the current kernel)",
            kernel.release,
            kernel
                .image
                .ancestors()
                .nth(2)
                .filter(|folder| folder.starts_with(cache))
                .unwrap_or(&cache.join("kernel"))
                .display()
        )
    })?;
    Ok(fetched.join("build").canonicalize()?)
}
