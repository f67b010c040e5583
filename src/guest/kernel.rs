//! The guest kernel: the user's own, the distribution's from the cache, or the one that the host has installed.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};

use super::{modules, tools};
use vssd_model::error::refuse;
use vssd_views::terminal::note;

const FETCH: &str = include_str!("../../qemu/fetch-kernel.sh");

#[derive(Clone)]
pub(super) struct Kernel {
    pub image: PathBuf,
    pub release: String,
    pub modules: Option<PathBuf>,
    /// Where its headers are, if they are installed.
    pub headers: Option<PathBuf>,
    /// It lies in the cache, where it never changes.
    pub is_fetched: bool,
}

impl Kernel {
    /// The cache may hold an older series than `wanted` from before the distribution's newer ones were looked for.
    pub fn stock(wanted: (u32, u32)) -> Result<Self> {
        let unfetched = match fetched("kernel") {
            Ok(kernel) if kernel.series() < wanted => {
                return Ok(fetched("kernel-for-helper").unwrap_or(kernel));
            }
            Ok(kernel) => return Ok(kernel),
            Err(cause) => cause,
        };
        match Self::installed(Path::new("/")) {
            Ok(kernel) => {
                log::warn!(
                    "booting the host's {}, since no kernel can be fetched: {unfetched:#}",
                    kernel.image.display()
                );
                Ok(kernel)
            }
            Err(unfit) => bail!(
                "there is no kernel for the guest; give one with --kernel\n\
                 none can be fetched: {unfetched:#}\nnone of the host's will do: {unfit:#}"
            ),
        }
    }

    /// The newest kernel under `root` that this user can read and that can reach the host's files.
    fn installed(root: &Path) -> Result<Self> {
        let entries = |folder: &str| root.join(folder).read_dir().into_iter().flatten().flatten();
        let in_boot = entries("boot")
            .filter(|entry| entry.file_name().as_encoded_bytes().starts_with(b"vmlinuz"));
        let with_modules = entries("usr/lib/modules").map(|entry| entry.path().join("vmlinuz"));
        let (mut fit, mut reasons) = (Vec::new(), Vec::new());
        for image in in_boot
            .map(|entry| entry.path())
            .chain(with_modules.filter(|image| image.exists()))
        {
            match Self::at(&image).and_then(|kernel| kernel.require_drivers().map(|()| kernel)) {
                Ok(kernel) => fit.push(kernel),
                Err(reason) => reasons.push(format!("{reason:#}")),
            }
        }
        fit.into_iter()
            .max_by_key(Self::numbers)
            .with_context(|| match reasons.is_empty() {
                true => "there is none in /boot or /usr/lib/modules".into(),
                false => reasons.join("; "),
            })
    }

    fn require_drivers(&self) -> Result<()> {
        let Some(folder) = &self.modules else {
            bail!("{} has no modules", self.image.display())
        };
        match &modules::missing_for_boot(folder)[..] {
            [] => Ok(()),
            missing => bail!("{} lacks {}", self.image.display(), missing.join(", ")),
        }
    }

    pub fn at(image: &Path) -> Result<Self> {
        let mut start = Vec::new();
        if let Err(cause) =
            File::open(image).and_then(|file| file.take(1 << 16).read_to_end(&mut start))
        {
            refuse!("cannot read the kernel {}: {cause}", image.display());
        }
        let Some(release) = release(&start) else {
            refuse!("{} is not an x86 Linux kernel (a bzImage)", image.display())
        };

        let image = image.canonicalize()?;
        let roots = [image.ancestors().nth(2), Some(Path::new("/"))]
            .into_iter()
            .flatten();
        let folders = roots.flat_map(|root| {
            ["lib/modules", "usr/lib/modules"].map(|modules| root.join(modules).join(&release))
        });
        let beside = image
            .parent()
            .filter(|folder| folder.ends_with(&release))
            .map(Path::to_owned);
        let modules = beside
            .into_iter()
            .chain(folders)
            .find_map(|folder| folder.canonicalize().ok());

        Ok(Self {
            image,
            release,
            headers: modules.as_ref().map(|folder| folder.join("build")),
            modules,
            is_fetched: false,
        })
    }

    /// `wanted` are those that the user has asked for.
    pub fn with_loadable_modules(self, wanted: &[String]) -> Result<Self> {
        let modules = self
            .modules
            .map(|folder| modules::loadable(&folder, &self.release, wanted))
            .transpose()?;
        Ok(Self { modules, ..self })
    }

    /// Not for one that is built in.
    pub fn has_module(&self, name: &str) -> bool {
        let files = self
            .modules
            .as_deref()
            .map(|folder| modules::in_order(folder, &[name]));
        files.is_some_and(|files| files.is_ok_and(|files| !files.is_empty()))
    }

    fn numbers(&self) -> Vec<u32> {
        self.release
            .split(|letter: char| !letter.is_ascii_digit())
            .map_while(|number| number.parse().ok())
            .collect()
    }

    /// The first two numbers of the release.
    pub fn series(&self) -> (u32, u32) {
        self.numbers()
            .first_chunk()
            .map_or((0, 0), |&[major, minor]| (major, minor))
    }
}

/// Where a bzImage has its parts.
pub(super) struct BootHeader {
    version_at: usize,
    pub payload: std::ops::Range<usize>,
}

#[cfg(target_arch = "x86_64")]
pub(super) fn boot_header(image: &[u8]) -> Option<BootHeader> {
    use linux_loader::bootparam::{boot_params, setup_header};
    use vm_memory::ByteValued;

    let start = image.get(std::mem::offset_of!(boot_params, hdr)..)?;
    let header = *setup_header::from_slice(start.get(..size_of::<setup_header>())?)?;
    let payload = (usize::from(header.setup_sects) + 1) * 512 + header.payload_offset as usize;
    (header.header.to_le_bytes() == *b"HdrS").then_some(BootHeader {
        version_at: usize::from(header.kernel_version) + 0x200,
        payload: payload..payload + header.payload_length as usize,
    })
}

/// No other host boots a guest, and the crate has the header only there.
#[cfg(not(target_arch = "x86_64"))]
pub(super) fn boot_header(_: &[u8]) -> Option<BootHeader> {
    None
}

/// The first word of the version string that the boot header points to.
fn release(image: &[u8]) -> Option<String> {
    let version = image.get(boot_header(image)?.version_at..)?;
    let word = version.split(|&byte| byte == b' ' || byte == 0).next()?;
    String::from_utf8(word.to_vec()).ok()
}

fn fetched(name: &str) -> Result<Kernel> {
    let folder = tools::cached(name, |folder| {
        note(format_args!(
            "fetching the guest kernel into {}, once",
            folder.display()
        ));
        tools::run_fetch_script(FETCH, &[folder.as_os_str()])
    })?;
    Ok(Kernel {
        is_fetched: true,
        ..Kernel::at(&folder.join("boot/vmlinuz"))?
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn install(root: &Path, image: &str, release: &str, built_in: &str) {
        let mut header = vec![0; 0x300];
        header[0x202..0x206].copy_from_slice(b"HdrS");
        header[0x20f] = 1;
        let modules = root.join("usr/lib/modules").join(release);
        [&modules, &root.join("boot")]
            .into_iter()
            .for_each(|folder| std::fs::create_dir_all(folder).unwrap());
        std::fs::write(
            root.join(image),
            [&header, release.as_bytes(), b" (builder)"].concat(),
        )
        .unwrap();
        std::fs::write(
            modules.join("modules.dep"),
            "kernel/fs/9p/9p.ko.zst: kernel/net/9p/9pnet.ko.zst\n",
        )
        .unwrap();
        std::fs::write(
            modules.join("modules.builtin"),
            built_in.replace(' ', ".ko\n") + ".ko\n",
        )
        .unwrap();
    }

    #[test]
    fn the_newest_installed_kernel_that_can_reach_the_host_is_taken() {
        let root = tempfile::tempdir().unwrap();
        let found = || {
            Kernel::installed(root.path())
                .map(|kernel| kernel.release)
                .map_err(|error| error.to_string())
        };
        assert!(found().unwrap_err().contains("none in /boot"));
        install(
            root.path(),
            "boot/vmlinuz-7.1.0-cloud",
            "7.1.0-cloud",
            "a/virtio_pci b/virtio_blk c/virtio_console",
        );
        assert!(
            found()
                .unwrap_err()
                .ends_with("vmlinuz-7.1.0-cloud lacks 9pnet_virtio")
        );
        let all = "a/virtio_pci b/virtio_blk c/virtio_console d/9pnet_virtio";
        install(root.path(), "boot/vmlinuz-6.9.1", "6.9.1", all);
        install(
            root.path(),
            "usr/lib/modules/6.12.3-arch1/vmlinuz",
            "6.12.3-arch1",
            all,
        );
        assert_eq!(found().unwrap(), "6.12.3-arch1");
    }
}
