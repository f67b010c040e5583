//! The guest kernel: fetching it, and finding the modules that it needs to reach the host's files.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::tools;
use crate::error::refuse;

const FETCH: &str = include_str!("../../qemu/fetch-kernel.sh");

/// The guest loads all others from the host's files. Those that are built in are not listed by depmod.
const BOOT_MODULES: [&str; 5] = ["virtio_pci", "virtio_console", "virtio_blk", "9pnet_virtio", "9p"];

pub(super) struct Kernel {
    pub image: PathBuf,
    pub release: String,
    pub modules: Option<PathBuf>,
}

impl Kernel {
    /// Debian's kernel, from the cache.
    pub fn stock() -> Result<Self> {
        let cache = tools::cache_folder()?;
        let image = cache.join("kernel/boot/vmlinuz");
        if !image.exists() {
            // Runs that start together fetch once.
            let lock = File::create(cache.join("kernel.lock")).context("cannot write to the cache; set VSSD_CACHE")?;
            lock.lock()?;
            if !image.exists() {
                fetch(&cache.join("kernel"))?;
            }
        }
        Self::at(&image)
    }

    pub fn at(image: &Path) -> Result<Self> {
        let mut start = Vec::new();
        if let Err(cause) = File::open(image).and_then(|file| file.take(1 << 16).read_to_end(&mut start)) {
            refuse!("cannot read the kernel {}: {cause}", image.display());
        }
        let Some(release) = release(&start) else {
            refuse!("{} is not an x86 Linux kernel (a bzImage)", image.display())
        };
        let image = image.canonicalize()?;
        let roots = [image.ancestors().nth(2), Some(Path::new("/"))].into_iter().flatten();
        let folders =
            roots.flat_map(|root| ["lib/modules", "usr/lib/modules"].map(|modules| root.join(modules).join(&release)));
        let modules = folders.into_iter().find_map(|folder| folder.canonicalize().ok());
        Ok(Self { image, release, modules })
    }

    /// The files of the boot modules, each after those that it depends on.
    pub fn boot_modules(&self) -> Result<Vec<PathBuf>> {
        let Some(folder) = &self.modules else { return Ok(Vec::new()) };
        let index = std::fs::read_to_string(folder.join("modules.dep"))
            .with_context(|| format!("cannot read modules.dep in {}; run depmod for this kernel", folder.display()))?;
        let needs: BTreeMap<&str, &str> = index.lines().filter_map(|line| line.split_once(':')).collect();
        let name = |file: &str| {
            file.rsplit('/').next().and_then(|name| name.split('.').next()).unwrap_or_default().replace('-', "_")
        };
        let mut order = Vec::new();
        for file in needs.keys().filter(|file| BOOT_MODULES.contains(&name(file).as_str())) {
            add_in_order(file, &needs, &mut order);
        }
        Ok(order.iter().map(|file| folder.join(file)).collect())
    }
}

fn add_in_order<'a>(file: &'a str, needs: &BTreeMap<&'a str, &'a str>, order: &mut Vec<&'a str>) {
    if !order.contains(&file) {
        for needed in needs.get(file).unwrap_or(&"").split_whitespace() {
            add_in_order(needed, needs, order);
        }
        order.push(file);
    }
}

/// The release, from the version string that the x86 boot header points to.
fn release(image: &[u8]) -> Option<String> {
    let pointer = image.get(0x20e..0x210).filter(|_| &image[0x202..0x206] == b"HdrS")?;
    let version = image.get(usize::from(u16::from_le_bytes([pointer[0], pointer[1]])) + 0x200..)?;
    String::from_utf8(version.split(|&byte| byte == b' ' || byte == 0).next()?.to_vec()).ok()
}

fn fetch(into: &Path) -> Result<()> {
    log::warn!("fetching the guest kernel into {}, once", into.display());
    if !tools::run_fetch_script(FETCH, &[into.as_os_str()])? {
        bail!("cannot fetch the guest kernel; check the network and apt's sources, or give a kernel with --kernel");
    }
    Ok(())
}
