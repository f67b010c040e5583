//! Builds the guest helper against the guest kernel's headers, once for each kernel.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail};
use include_dir::{Dir, File, include_dir};

use super::kernel::Kernel;
use super::{Job, tools};
use crate::util::janitor::Janitor;
use vssd_model::error::refuse;
use vssd_views::terminal::note;

const FETCH_HEADERS: &str = include_str!("../../qemu/fetch-headers.sh");

static FOLDER: Dir<'_> = include_dir!("$CARGO_MANIFEST_DIR/guest-scripts/helper");
const CLOCK: &str = "vssd_clock.ko";
const HOST_CACHE: &str = "vssd_host_cache.ko";
const CALLS: &str = "vssd_calls.ko";
const PRODUCTS: [&str; 5] = ["vssd_helper.ko", "vssd-relay", CLOCK, HOST_CACHE, CALLS];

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

pub(super) fn products_for(job: &Job) -> impl Iterator<Item = &'static str> {
    PRODUCTS.into_iter().filter(|name| match *name {
        CLOCK => job.clock.is_some(),
        HOST_CACHE => (job.clock.is_some() || job.crash_role.is_some()) && job.options.cpus == 1,
        CALLS => job.crash_role.is_some(),
        _ => true,
    })
}

fn sources() -> impl Iterator<Item = &'static File<'static>> {
    FOLDER.files().filter(|file| is_source(file.path()))
}

/// `build.sh` leaves its products beside the sources, so a checkout may hold those for another kernel.
fn is_source(file: &Path) -> bool {
    let name = file.to_string_lossy();
    name == "Kbuild" || matches!(name.split_once('.'), Some((_, "c" | "h" | "sh")))
}

fn folder_name(kernel: &Kernel) -> Result<String> {
    let mut fingerprint = crc32fast::Hasher::new();
    sources().for_each(|file| fingerprint.update(file.contents()));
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

/// The kernel's build passes paths through make, the shell and the compiler's lists, and quotes none of them.
fn is_plain(path: &Path) -> bool {
    let bytes = path.as_os_str().as_encoded_bytes();
    bytes
        .iter()
        .all(|byte| byte.is_ascii_alphanumeric() || b"/._-+".contains(byte))
}

fn compile(kernel: &Kernel, folder: &Path) -> Result<()> {
    tools::find("make", "make")?;
    tools::find("gcc", "gcc")?;
    let cache = tools::cache_folder()?;
    let mut headers = headers(kernel, &cache)?;

    let result = tools::workshop_for(folder)?;
    let elsewhere = (!is_plain(&cache))
        .then(|| {
            let temporary = Some(std::env::temp_dir()).filter(|folder| is_plain(folder));
            tempfile::tempdir_in(temporary.unwrap_or("/tmp".into()))
        })
        .transpose()?;
    let work = elsewhere.as_ref().unwrap_or(&result).path();
    let _janitor = Janitor::start(r#"rm -rf "$1""#, &[work.as_os_str()])?;
    if elsewhere.is_some() && headers.starts_with(&cache) {
        headers = copy_of_fetched(&headers, &work.join("headers"))?;
    }
    sources().try_for_each(|file| std::fs::write(work.join(file.path()), file.contents()))?;

    // The caller may be a make, whose flags are not meant for the kernel's.
    let built = Command::new("sh")
        .arg(work.join("build.sh"))
        .arg(headers.canonicalize()?)
        .env_remove("MAKEFLAGS")
        .env("LC_ALL", "C")
        .stdin(Stdio::null())
        .output()?;
    if !built.status.success() {
        let said = String::from_utf8_lossy(&built.stderr);
        bail!(
            "cannot build the guest helper for Linux {}: {}\n{}",
            kernel.release,
            cause_of(&said),
            said.trim_end()
        );
    }

    if elsewhere.is_some() {
        for name in PRODUCTS {
            std::fs::copy(work.join(name), result.path().join(name))?;
        }
    }
    Ok(std::fs::rename(result.keep(), folder)?)
}

/// From what a failed build has said.
fn cause_of(said: &str) -> &'static str {
    let has = |signs: &[&str]| signs.iter().any(|sign| said.contains(sign));
    if has(&["No space left"]) {
        "the disk is full"
    } else if has(&[
        "not found",
        "No such file",
        "unrecognized command-line option",
    ]) {
        "something that it needs is missing, such as that kernel's compiler, or the packages make, libc6-dev and libelf1"
    } else if has(&[": error: ", "ERROR: modpost"]) {
        "its source does not fit this kernel; upgrade vssd, or give another --kernel"
    } else {
        "the kernel's build has failed"
    }
}

/// Returns the copy's folder to build against.
fn copy_of_fetched(headers: &Path, copy: &Path) -> Result<PathBuf> {
    const SCRIPT: &str = r#"cp -a "$1" "$2" &&
        sed -i --follow-symlinks "s|^include /.*/usr/src/|include $2/usr/src/|" "$2/build/Makefile""#;
    let mut shell = Command::new("sh");
    shell.args(["-c", SCRIPT, "copy"]);
    let copied = shell.arg(headers.with_file_name(".")).arg(copy).output()?;
    if !copied.status.success() {
        let said = String::from_utf8_lossy(&copied.stderr);
        bail!("cannot copy the kernel's headers: {}", said.trim_end());
    }
    Ok(copy.join("build"))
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
    Ok(fetched.join("build"))
}

#[test]
fn what_a_build_in_the_checkout_has_left_is_no_source() {
    let sources = "Kbuild build.sh clock.c clock.h";
    let products = "clock.o .clock.o.cmd vssd_clock.mod.c vssd_clock.ko vssd-relay Module.symvers";
    let all = sources.split(' ').chain(products.split(' '));
    let kept = Vec::from_iter(all.filter(|name| is_source(Path::new(name))));
    assert_eq!(kept.join(" "), sources);
}
