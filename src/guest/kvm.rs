//! Whether KVM really works. It can open and still hang, so a test boot decides.

use std::fs::File;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};

use super::{Accel, qemu, tools};

/// Emulation boots in about this time, so `auto` waits no longer.
const SHORT_WAIT: Duration = Duration::from_secs(8);
const LONG_WAIT: Duration = Duration::from_secs(90);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Probe {
    Boots,
    Fails,
    /// That may be the host's load, so it is not remembered.
    TimesOut,
}

/// Turns `auto` into a choice, and refuses a KVM that would hang.
pub(super) fn settle(wanted: Accel, qemu: &Path, kernel: &Path, scratch: &Path) -> Result<Accel> {
    if wanted == Accel::Tcg {
        return Ok(wanted);
    }
    if let Err(cause) = File::options().read(true).write(true).open("/dev/kvm") {
        if wanted == Accel::Kvm {
            bail!("cannot open /dev/kvm: {cause}; join the group kvm, or use --accel tcg");
        }
        return Ok(Accel::Tcg);
    }
    // Without the processor's help no ordinary kernel boots, and the test would take seconds to show that.
    let wait = match (wanted, processor_virtualizes()) {
        (Accel::Auto, false) => return Ok(Accel::Tcg),
        (Accel::Kvm, true) => LONG_WAIT,
        _ => SHORT_WAIT,
    };

    // The answer holds until the host reboots. Asking for KVM by name tests a bad one again.
    let boot = procfs::sys::kernel::random::boot_id().unwrap_or_default();
    let record = |probe: Probe| format!("{} {qemu:?} {kernel:?} {probe:?}\n", boot.trim());
    let cache = tools::cache_folder()
        .ok()
        .map(|cache| cache.join("kvm-probe"));
    let known = (cache.as_ref()).and_then(|cache| std::fs::read_to_string(cache).ok());
    let outcome = match known {
        Some(known) if known == record(Probe::Boots) => Probe::Boots,
        Some(known) if known == record(Probe::Fails) && wanted == Accel::Auto => Probe::Fails,
        _ => {
            let outcome = probe(qemu, kernel, scratch, wait)?;
            let cache = cache.filter(|_| outcome != Probe::TimesOut);
            cache.map(|cache| std::fs::write(cache, record(outcome)));
            outcome
        }
    };

    let trouble = match outcome {
        Probe::Boots => return Ok(Accel::Kvm),
        Probe::Fails => "/dev/kvm opens, but a kernel does not boot on it".into(),
        Probe::TimesOut => {
            format!("/dev/kvm opens, but a kernel does not boot on it within {wait:?}")
        }
    };
    if wanted == Accel::Kvm {
        bail!("{trouble}; use --accel tcg");
    }
    log::warn!(
        "{trouble}, so this guest is emulated; --accel kvm tries again for longer, and --accel tcg not at all"
    );
    Ok(Accel::Tcg)
}

fn processor_virtualizes() -> bool {
    let flags = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    flags
        .split_whitespace()
        .any(|flag| ["vmx", "svm"].contains(&flag))
}

/// A kernel that gets as far as missing its root filesystem proves that KVM works.
fn probe(qemu: &Path, kernel: &Path, scratch: &Path, wait: Duration) -> Result<Probe> {
    let (console, log) = (scratch.join("probe-console"), scratch.join("probe-log"));
    let says = |file: &Path, text: &str| {
        std::fs::read(file).is_ok_and(|bytes| String::from_utf8_lossy(&bytes).contains(text))
    };
    let mut command = qemu::bare_machine(qemu, kernel, Accel::Kvm, &console, "");
    command.args(["-m", "256M"]);
    let (mut machine, start) = (qemu::start(command, &[], &log)?, Instant::now());
    loop {
        let has_ended = machine.0.try_wait()?.is_some() || says(&log, "KVM internal error");
        if says(&console, "Unable to mount root") {
            return Ok(Probe::Boots);
        } else if has_ended {
            return Ok(Probe::Fails);
        } else if start.elapsed() > wait {
            return Ok(Probe::TimesOut);
        }
        std::thread::sleep(Duration::from_millis(20));
    }
}
