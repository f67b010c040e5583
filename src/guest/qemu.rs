//! Finding QEMU, and its command line.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use super::{CrashRole, Guest, Job, emulation, tools};
use crate::util::process::Dependent;
use vssd_model::error::refuse;
use vssd_model::util::choice::Choice;
use vssd_serve::Interface;
use vssd_serve::live::ports::Port;
use vssd_views::terminal::note;

pub(crate) const QUEUE_SIZE: u16 = 128;
const PROGRAM: &str = "qemu-system-x86_64";
const FETCH: &str = include_str!("../../qemu/fetch-qemu.sh");

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, strum::EnumIter, strum::EnumMessage, strum::IntoStaticStr,
)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Accel {
    /// KVM if a test boot works, else TCG
    Auto,
    /// Hardware virtualization
    Kvm,
    /// Emulation, which works anywhere
    Tcg,
}

pub(super) fn start(
    mut command: Command,
    files: &[BorrowedFd<'_>],
    log: &Path,
) -> Result<Dependent> {
    let log = File::create(log)?;
    command.stdout(log.try_clone()?).stderr(log);
    Dependent::start(&mut command, files).context("cannot start QEMU")
}

/// The user's own, or the one on the PATH. If that is too old for NVMe, a newer one is fetched.
pub(super) fn find(own: Option<&Path>, interface: Interface) -> Result<PathBuf> {
    let will_do = |qemu: &Path| interface == Interface::Virtio || has_vfio_user(qemu);
    let Some(own) = own else {
        return match tools::find(PROGRAM, "qemu-system-x86") {
            Ok(qemu) if will_do(&qemu) => Ok(qemu),
            Err(missing) if interface == Interface::Virtio => Err(missing),
            _ => fetched(),
        };
    };
    match which::which(own) {
        Ok(path) if will_do(&path) => Ok(path),
        Ok(_) => refuse!(
            "--qemu {} has no vfio-user-pci device, which an NVMe drive needs; give QEMU 10.1 or later, or leave --qemu out",
            own.display()
        ),
        Err(_) => refuse!("--qemu {} is not a program that you can run", own.display()),
    }
}

/// To list all devices QEMU would load all modules, and a fetched one aborts on those of the system's QEMU.
fn has_vfio_user(qemu: &Path) -> bool {
    tools::answer_of(qemu, &["-device", "vfio-user-pci,help"]).contains("vfio-user-pci options")
}

fn fetched() -> Result<PathBuf> {
    let folder = tools::cached("qemu", |folder| {
        note(format_args!(
            "fetching a QEMU that can attach an NVMe drive into {}, once",
            folder.display()
        ));
        tools::run_fetch_script(FETCH, &[folder.as_os_str()])
    });
    folder.map(|folder| folder.join(PROGRAM)).context(
        "an NVMe drive needs QEMU 10.1 or later: install its qemu-system-x86_64, or name one with --qemu. None can be fetched",
    )
}

/// QEMU would give up on an answer after five seconds, which a large commit or a guest that waits for its input may take.
/// On the virtual clock each write to a register is waited for, so that it has its effect at one exact time.
fn nvme_device(socket: &Path, is_clocked: bool) -> String {
    let device = serde_json::json!({
        "driver": "vfio-user-pci",
        "socket": { "type": "unix", "path": socket.to_string_lossy() },
        "x-msg-timeout": i32::MAX,
        "x-no-posted-writes": is_clocked,
    });
    device.to_string()
}

/// An option that ends in a path, whose commas QEMU wants doubled.
fn with_path(option: &str, path: &Path) -> OsString {
    let parts: Vec<&[u8]> = path
        .as_os_str()
        .as_bytes()
        .split(|&byte| byte == b',')
        .collect();
    OsString::from_vec([option.as_bytes(), &parts.join(&b",,"[..])].concat())
}

pub(super) fn bare_machine(
    qemu: &Path,
    kernel: &Path,
    accel: Accel,
    console: &Path,
    kernel_options: &str,
) -> Command {
    let mut command = Command::new(qemu);
    command.args([
        "-nodefaults",
        "-no-user-config",
        "-no-reboot",
        "-display",
        "none",
        "-machine",
        "q35,sata=off,smbus=off",
    ]);

    let (accelerator, cpu, more) = match accel {
        Accel::Kvm => ("kvm", "host", String::new()),
        _ => (
            emulation::ACCELERATOR,
            emulation::CPU,
            emulation::kernel_options(qemu),
        ),
    };
    command.args(["-accel", accelerator, "-cpu", cpu]);

    command
        .arg("-kernel")
        .arg(kernel)
        .arg("-chardev")
        .arg(with_path("file,id=console,path=", console));
    command.args(["-serial", "chardev:console", "-append"]);
    command.arg(format!(
        "console=ttyS0 loglevel=5 panic=-1 oops=panic no_timer_check psi=1 {more} {kernel_options}"
    ));
    command
}

pub(super) fn command(guest: &Guest, job: &Job, initramfs: &Path, ports: &[Port]) -> Command {
    let options = &job.options;
    let kernel_options = match (job.clock, job.crash_role, guest.accel) {
        (Some(clock), ..) => clock.kernel_options(),
        (_, Some(CrashRole::Checks), Accel::Tcg) => emulation::FOR_CHECKS.into(),
        _ => String::new(),
    };
    let mut command = bare_machine(
        &guest.qemu,
        &guest.boot_image,
        guest.accel,
        &guest.file("console"),
        &kernel_options,
    );
    let mut add = |flag: &str, value: &dyn AsRef<OsStr>| {
        command.arg(flag).arg(value);
    };

    add("-initrd", &initramfs);
    add("-smp", &options.cpus.to_string());
    add("-m", &format!("{}M", options.memory >> 20));
    add(
        "-object",
        &format!(
            "memory-backend-memfd,id=memory,size={},share=on",
            options.memory
        ),
    );
    add("-machine", &"memory-backend=memory");

    let socket = &guest.disk_socket();
    match guest.interface {
        Interface::Virtio => {
            add("-chardev", &with_path("socket,id=disk,path=", socket));
            add(
                "-device",
                &format!("vhost-user-blk-pci,chardev=disk,queue-size={QUEUE_SIZE}"),
            );
        }
        Interface::Nvme => add("-device", &nvme_device(socket, job.clock.is_some())),
    }
    add(
        "-virtfs",
        &"local,path=/,mount_tag=root,security_model=none,readonly=on,multidevs=remap",
    );
    if let Some(out) = &guest.out {
        add(
            "-virtfs",
            &with_path(
                "local,mount_tag=out,security_model=none,multidevs=remap,path=",
                out,
            ),
        );
    }

    match &job.clock {
        Some(clock) => drop(command.args(clock.qemu_arguments().as_flattened())),
        None => add_ports(&mut command, guest, ports),
    }
    for argument in &options.qemu_arg {
        // QEMU has no option with a space in its name.
        match argument
            .split_once(' ')
            .filter(|_| argument.starts_with('-'))
        {
            Some((option, value)) => command.args([option, value.trim_start()]),
            None => command.arg(argument),
        };
    }
    command
}

fn add_ports(command: &mut Command, guest: &Guest, ports: &[Port]) {
    let mut add = |flag: &str, value: &dyn AsRef<OsStr>| {
        command.arg(flag).arg(value);
    };

    add("-device", &"virtio-serial-pci");
    let hints = guest.help.swap_hints.then_some(&Port::Hints);
    for port in hints.into_iter().chain(ports) {
        let kind = if *port == Port::Terminal {
            "virtconsole"
        } else {
            "virtserialport"
        };
        let port = port.name();
        add(
            "-chardev",
            &with_path(&format!("socket,id={port},path="), &guest.file(port)),
        );
        add(
            "-device",
            &format!("{kind},chardev={port},name=vssd.{port}"),
        );
    }
}
