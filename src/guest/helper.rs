//! Builds the guest helper against the guest kernel's headers, once for each kernel.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};

use super::kernel::Kernel;
use super::tools;

const FETCH_HEADERS: &str = include_str!("../../qemu/fetch-headers.sh");

macro_rules! sources {
    ($($name:literal),*) => { [$(($name, include_str!(concat!("../../guest-scripts/helper/", $name)))),*] };
}

const SOURCES: [(&str, &str); 8] =
    sources!("build.sh", "Kbuild", "helper.h", "protocol.h", "stack.c", "swap.c", "tags.c", "relay.c");
pub(super) const PRODUCTS: [&str; 2] = ["vssd_helper.ko", "vssd-relay"];

/// The folder that holds the products.
pub(super) fn build(kernel: &Kernel) -> Result<PathBuf> {
    let cache = tools::cache_folder()?;
    let mut fingerprint = crc32fast::Hasher::new();
    SOURCES.iter().for_each(|(_, text)| fingerprint.update(text.as_bytes()));
    // One's own kernel may be rebuilt under the same release.
    fingerprint.update(format!("{} {:?}", kernel.release, kernel.image.metadata()?.modified()?).as_bytes());
    let folder = cache.join(format!("helper-{:08x}", fingerprint.finalize()));
    let lock = File::create(cache.join("helper.lock")).context("cannot write to the cache; set VSSD_CACHE")?;
    lock.lock()?;
    if folder.exists() {
        return Ok(folder);
    }
    if cache.as_os_str().as_encoded_bytes().iter().any(|byte| b" :|".contains(byte)) {
        bail!("the kernel's build cannot handle the path {}; set VSSD_CACHE to a plainer one", cache.display());
    }
    tools::find("make", "make")?;
    tools::find("gcc", "gcc")?;
    let headers = headers(kernel, &cache)?;
    let work = tempfile::tempdir_in(&cache)?;
    SOURCES.iter().try_for_each(|(name, text)| std::fs::write(work.path().join(name), text))?;
    // The caller may be a make, whose flags are not meant for the kernel's.
    let built = Command::new("sh")
        .arg(work.path().join("build.sh"))
        .arg(headers)
        .env_remove("MAKEFLAGS")
        .stdin(Stdio::null())
        .output()?;
    if !built.status.success() {
        bail!(
            "cannot build the guest helper for Linux {}; it needs 6.12, and the packages gcc, make, libc6-dev and libelf1:\n{}",
            kernel.release,
            String::from_utf8_lossy(&built.stderr).trim_end()
        );
    }
    std::fs::rename(work.keep(), &folder)?;
    Ok(folder)
}

fn headers(kernel: &Kernel, cache: &Path) -> Result<PathBuf> {
    let fetched = cache.join(format!("headers-{}", kernel.release));
    let installed = kernel.modules.iter().map(|modules| modules.join("build"));
    if let Some(found) = installed.chain([fetched.join("build")]).find(|folder| folder.exists()) {
        return Ok(found.canonicalize()?);
    }
    log::warn!("fetching the guest kernel's headers into {}, once", fetched.display());
    if !tools::run_fetch_script(FETCH_HEADERS, &[fetched.as_os_str(), kernel.release.as_ref()])? {
        bail!(
            "cannot fetch the headers of Linux {}; if it has left the archive, delete {} to get the current kernel",
            kernel.release,
            cache.join("kernel").display()
        );
    }
    Ok(fetched.join("build").canonicalize()?)
}
