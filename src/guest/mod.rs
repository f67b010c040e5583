//! A throwaway Linux guest that runs the host's own programs on the virtual SSD.

mod boot;
pub(crate) mod checking;
mod clock;
mod console;
mod emulation;
mod entering;
mod helper;
mod initramfs;
mod job;
mod kernel;
mod kvm;
mod layout;
mod modules;
mod options;
mod out_folder;
mod ports;
mod protocol;
mod qemu;
mod streams;
mod timed_loops;
mod unpacking;

pub(crate) use boot::{BootFailure, Ending, Watcher};
pub(crate) use clock::{GuestSpeed, VirtualClock};
pub(crate) use entering::Entry;
pub(crate) use initramfs::is_variable;
pub(crate) use job::{CrashRole, Job};
pub(crate) use layout::{Filesystem, Layout, SwapDiscard, f2fs_tables};
pub(crate) use options::{FileTags, GuestOptions, Help};
pub(crate) use protocol::{Answer, Part, Report};
pub(crate) use qemu::{Accel, QUEUE_SIZE};
pub(crate) use streams::{Tap, input_so_far};

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use anyhow::{Context, Result};
use tempfile::TempDir;

use crate::util::janitor::Janitor;
use crate::util::process::ending_signals;
use crate::util::tools;
use kernel::Kernel;
use vssd_model::error::refuse;
use vssd_serve::Interface;
use vssd_serve::serial::Serial;

/// Leaves room for a socket's name within the limit on its path.
const LONGEST_SCRATCH_PARENT: usize = 70;

/// What the boots of one machine share.
pub(crate) struct Guest {
    pub help: Help,
    pub interface: Interface,
    serial: Serial,
    /// Never `Auto`.
    accel: Accel,
    /// The real path of `--out`.
    out: Option<PathBuf>,
    qemu: PathBuf,
    busybox: PathBuf,
    kernel: Kernel,
    /// The folder of the built helper, if the guest loads it.
    helper: Option<PathBuf>,
    /// Where the command starts.
    folder: PathBuf,
    /// What QEMU starts: the kernel's image, or the kernel out of it.
    boot_image: PathBuf,
    scratch: TempDir,
    /// It comes after what it would clean up, and so is dropped after that.
    janitor: Janitor,
    /// The signal that asked us to stop, or 0.
    signal: Arc<AtomicUsize>,
    /// Once set, those signals end the program again.
    gone: Arc<AtomicBool>,
    is_dismissed: AtomicBool,
}

/// A private folder, and who removes it if this program is killed.
fn scratch_for(out: Option<&Path>) -> Result<(TempDir, Janitor)> {
    let parent = Some(std::env::temp_dir())
        .filter(|folder| folder.as_os_str().len() <= LONGEST_SCRATCH_PARENT)
        .unwrap_or("/tmp".into());
    // Whoever can reach the sockets in it can read the disk.
    let scratch = tempfile::Builder::new()
        .prefix("vssd-")
        .permissions(PermissionsExt::from_mode(0o700))
        .tempdir_in(parent)?;
    let janitor = out_folder::janitor(out, scratch.path())?;
    Ok((scratch, janitor))
}

impl Drop for Guest {
    fn drop(&mut self) {
        self.gone.store(true, Ordering::SeqCst);
    }
}

impl Guest {
    /// Finds or fetches all that a boot needs.
    pub fn prepare(
        options: &GuestOptions,
        help: Help,
        serial: Serial,
        interface: Interface,
    ) -> Result<Self> {
        let own_kernel = options.kernel.as_deref().map(Kernel::at).transpose()?;
        let qemu = qemu::find(options.qemu.as_deref(), interface)?;
        let busybox = tools::static_busybox()?;
        if options.user.is_some() && options.root.is_none() {
            tools::find("setpriv", "util-linux")?;
        }
        let mut out = options.out.clone();
        if let Some(out) = &mut out {
            let created = std::fs::create_dir_all(&out).and_then(|()| out.canonicalize());
            *out = created.with_context(|| format!("cannot use {} for --out", out.display()))?;
            if let Some(folder) = options
                .on_disk
                .iter()
                .find(|folder| out.starts_with(folder))
            {
                refuse!(
                    "--out lies within --on-disk {}, so nothing would reach it; choose another folder",
                    folder.display()
                );
            }
        }

        let folder = std::env::current_dir().context("the current folder is gone")?;
        let must_build = help.is_needed || options.is_virtual();
        let uses_helper = must_build || help.logs_files;
        let series = if uses_helper {
            helper::CHECKED_ON
        } else {
            (0, 0)
        };
        let kernel = own_kernel
            .map_or_else(|| Kernel::stock(series), Ok)?
            .with_loadable_modules(&options.module)?;
        if interface == Interface::Nvme && options.is_virtual() && !kernel.has_module("nvme") {
            refuse!(
                "--clock virtual must start before the NVMe driver, so the kernel needs that as a module; use another --kernel"
            );
        }
        let helper = match uses_helper
            .then(|| helper::build(&kernel, help.swap_hints))
            .transpose()
        {
            Err(error) if !must_build => {
                log::warn!("without the guest helper, no write's file is known: {error:#}");
                None
            }
            built => built?,
        };

        let (scratch, janitor) = scratch_for(out.as_deref())?;
        if let Some(root) = &options.opened_root {
            root.write(&scratch.path().join("root.tar"))?;
        }
        let wanted = if options.is_virtual() {
            Accel::Tcg
        } else {
            options.accel
        };
        let accel = kvm::settle(wanted, &qemu, &kernel.image, scratch.path())?;
        let unpacked = (accel == Accel::Tcg)
            .then(|| unpacking::unpacked(&kernel, scratch.path()))
            .flatten();
        Ok(Self {
            boot_image: unpacked.unwrap_or_else(|| kernel.image.clone()),
            help,
            interface,
            serial,
            accel,
            out,
            qemu,
            busybox,
            kernel,
            helper,
            folder,
            scratch,
            janitor,
            signal: Arc::default(),
            gone: Arc::default(),
            is_dismissed: AtomicBool::default(),
        })
    }

    /// Another machine like this one, which can run beside it. It must not outlive this one.
    pub fn twin(&self) -> Result<Self> {
        let (scratch, janitor) = scratch_for(self.out.as_deref())?;
        Ok(Self {
            out: self.out.clone(),
            qemu: self.qemu.clone(),
            busybox: self.busybox.clone(),
            kernel: self.kernel.clone(),
            helper: self.helper.clone(),
            folder: self.folder.clone(),
            boot_image: self.boot_image.clone(),
            scratch,
            janitor,
            signal: self.signal.clone(),
            gone: Arc::default(),
            is_dismissed: AtomicBool::default(),
            ..*self
        })
    }

    /// Ends its boot, from another thread.
    pub fn dismiss(&self) {
        self.is_dismissed.store(true, Ordering::Relaxed);
    }

    /// From here on a signal ends the boot instead of the program.
    pub fn catch_signals(&self) -> Result<()> {
        for number in ending_signals() {
            signal_hook::flag::register_conditional_default(number, self.gone.clone())?;
            signal_hook::flag::register_usize(number, self.signal.clone(), number as usize)?;
        }
        Ok(())
    }

    pub fn uses_kvm(&self) -> bool {
        self.accel == Accel::Kvm
    }

    pub fn logs_files(&self) -> bool {
        self.helper.is_some() && self.help.logs_files
    }

    /// Where the guest expects the server.
    pub fn disk_socket(&self) -> PathBuf {
        self.file("disk")
    }

    pub fn hint_socket(&self) -> PathBuf {
        self.file("hints")
    }

    /// A private file, which the guest can read among the host's.
    pub fn file(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }
}
