//! What a guest does without when QEMU emulates its processor: things that are slow there, or that QEMU gets wrong.

use std::path::Path;

use super::tools;

/// With a thread for each CPU, one can run stale code that another has patched. Linux then panics, on QEMU 7.2 and 11.1.
pub(super) const ACCELERATOR: &str = "tcg,thread=single";

/// QEMU emulates `rep movsb` a byte at a time.
pub(super) const CPU: &str = "max,-erms,-fsrm";

const KERNEL_OPTIONS: [&str; 2] = [
    // QEMU translates a library again at each new address.
    "norandmaps",
    // The boot is shorter without the ciphers' self-tests, the search for entropy in timing, and patching for one CPU.
    "cryptomgr.notests initcall_blacklist=jent_mod_init noreplace-smp",
];

/// A crash test's checks measure nothing, so their guests also do without what only hardens the kernel.
pub(super) const FOR_CHECKS: &str =
    "mitigations=off no5lvl init_on_alloc=0 randomize_kstack_offset=off hardened_usercopy=off";

/// Before this version QEMU's `cmpxchg16b` can leave garbage in the flags, and an interrupt just then panics Linux.
const FIRST_WITH_SOUND_CMPXCHG16B: u32 = 8;
/// Linux's number for that instruction. Programs keep it, because some cannot run without.
const WITHOUT_CMPXCHG16B: &str = "clearcpuid=141";

pub(super) fn kernel_options(qemu: &Path) -> String {
    let banner = tools::answer_of(qemu, &["--version"]);
    let mut options = KERNEL_OPTIONS.to_vec();
    if major_version(&banner) < Some(FIRST_WITH_SOUND_CMPXCHG16B) {
        options.push(WITHOUT_CMPXCHG16B);
    }
    options.join(" ")
}

fn major_version(banner: &str) -> Option<u32> {
    let (_, version) = banner.split_once(" version ")?;
    version.split('.').next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_version_is_read_as_a_number_and_an_unknown_qemu_counts_as_old() {
        let banner = "QEMU emulator version 10.1.0 (Debian 1:10.1.0+ds-5)\nCopyright";
        assert_eq!(major_version(banner), Some(10));
        assert!(kernel_options(Path::new("/bin/false")).contains(WITHOUT_CMPXCHG16B));
    }
}
