//! The host's programs that a guest needs, and the cache folder.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, anyhow, bail};
use tempfile::TempDir;

/// The caller's PATH with the folders of mkfs and the like, which a user's often lacks.
pub(crate) fn search_path() -> OsString {
    let mut path =
        std::env::var_os("PATH").unwrap_or_else(|| "/usr/local/bin:/usr/bin:/bin".into());
    path.push(":/usr/local/sbin:/usr/sbin:/sbin");
    path
}

pub(crate) fn find(program: &str, package: &str) -> Result<PathBuf> {
    which::which_in(program, Some(search_path()), ".").map_err(|_| {
        anyhow!("`{program}` is missing; install it with `sudo apt-get install {package}`")
    })
}

/// What a program says about itself on stdout, which is nothing if it cannot be started.
pub(crate) fn answer_of(program: &Path, arguments: &[&str]) -> String {
    Command::new(program)
        .args(arguments)
        .stdin(Stdio::null())
        .output()
        .map(|output| String::from_utf8_lossy(&output.stdout).into_owned())
        .unwrap_or_default()
}

/// The initramfs has no C library, so a dynamically linked busybox would not start.
pub(crate) fn static_busybox() -> Result<PathBuf> {
    let path = find("busybox", "busybox-static")?;
    let program =
        std::fs::read(&path).with_context(|| format!("cannot read {}", path.display()))?;
    // The loader's name follows the program headers, within the first page.
    if program[..program.len().min(4096)]
        .windows(4)
        .any(|bytes| bytes == b"/ld-")
    {
        bail!(
            "{} is linked dynamically; replace it with `sudo apt-get install busybox-static`",
            path.display()
        );
    }
    Ok(path)
}

/// Runs an embedded script that fetches with apt. What it says last is why it failed.
pub(crate) fn run_fetch_script(script: &str, arguments: &[&OsStr]) -> Result<()> {
    if let Some(missing) = ["apt-get", "apt-cache", "dpkg-deb"]
        .iter()
        .find(|program| find(program, "").is_err())
    {
        bail!("this host has no {missing}");
    }
    // The scripts take their shared part from the file beside them, unless it is there already.
    let script = [include_str!("../../qemu/packages.sh"), script].concat();
    let mut shell = Command::new("/bin/sh");
    shell
        .args(["-c", &script, "fetch"])
        .args(arguments)
        .env("PATH", search_path());
    let output = shell.stdin(Stdio::null()).output()?;
    if !output.status.success() {
        bail!("{}", String::from_utf8_lossy(&output.stderr).trim_end());
    }
    Ok(())
}

pub(crate) fn cache_folder() -> Result<PathBuf> {
    let given = std::env::var_os("VSSD_CACHE").filter(|folder| !folder.is_empty());
    let folder = (given.map(PathBuf::from))
        .or_else(|| xdg::BaseDirectories::with_prefix("vssd").get_cache_home())
        .context("there is no home folder to cache the guest kernel in; set VSSD_CACHE")?;
    let created = std::fs::create_dir_all(&folder).and_then(|()| folder.canonicalize());
    created.with_context(|| {
        format!(
            "cannot create the cache {}; set VSSD_CACHE to a folder that you can write",
            folder.display()
        )
    })
}

/// An empty folder in which to make the cache's `folder`, under its lock. It takes the place of one that a killed run left.
pub(crate) fn workshop_for(folder: &Path) -> Result<TempDir> {
    let mut name = OsString::from("unfinished-");
    name.push(folder.file_name().unwrap_or_default());
    std::fs::remove_dir_all(folder.with_file_name(&name)).ok();
    let mut builder = tempfile::Builder::new();
    builder.prefix(&name).rand_bytes(0);
    Ok(builder.tempdir_in(folder.parent().unwrap_or(folder))?)
}

/// A folder in the cache, which `make` creates whole if it is missing. Runs that start together make it once.
pub(crate) fn cached(name: &str, make: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
    let folder = cache_folder()?.join(name);
    if !folder.exists() {
        let lock = File::create(folder.with_file_name(format!("{name}.lock")))
            .context("cannot write to the cache; set VSSD_CACHE")?;
        lock.lock()?;
        if !folder.exists() {
            make(&folder)?;
        }
    }
    Ok(folder)
}
