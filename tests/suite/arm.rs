//! The archive for 64-bit ARM, on an emulated machine with Debian's kernel. `make test-arm` builds it and runs this.

use std::process::Command;

use crate::common::guest::fetched;
use crate::common::*;
use crate::watch::{assert_replays_alike, assert_saw_the_work};

const BOOT: &str = r#"
    cp -a "$SYSTEM/root" root
    tar -xf "$VSSD_ARM_ARCHIVE" -C root --strip-components 1
    cp "$SCRIPTS/before.sh" "$SCRIPTS/work.sh" root/
    cp "$SCRIPTS/arm-init.sh" root/init
    [ -e root/bin/busybox ] || { mkdir -p root/bin; ln -s /usr/bin/busybox root/bin/; }
    (cd root && find . | cpio --quiet -o -H newc) >initramfs
    for disk in results ext4 f2fs xfs btrfs; do
        truncate -s 320M $disk
        [ $disk = results ] || mkfs.$disk -q $disk
        set -- "$@" -drive file=$disk,format=raw,if=virtio
    done
    timeout 1200 qemu-system-aarch64 -machine virt -cpu cortex-a72 -smp 2 -m 1536 -nographic -no-reboot -nic none \
        -kernel "$SYSTEM/vmlinuz" -initrd initramfs -append 'quiet panic=-1' "$@"
    tar -xf results"#;

#[test]
#[ignore = "it needs the archive that `make test-arm` builds"]
fn an_arm_machine_watches_its_disks_and_this_one_replays_them_to_the_same_counters() {
    let folder = tempfile::tempdir().unwrap();
    let mut boot = Command::new("sh");
    boot.args(["-ec", BOOT]).current_dir(&folder);
    boot.env(
        "SYSTEM",
        fetched("arm-system", "scripts/fetch-arm-system.sh", &[]),
    );
    boot.env("SCRIPTS", in_project("guest-scripts/watching"));
    println!("{}", text(&exits(0, &mut boot).stdout));

    for filesystem in ["ext4", "f2fs", "xfs", "btrfs"] {
        let watched = read_json(&folder.path().join(format!("{filesystem}.json")));
        assert_saw_the_work(&watched, &format!("/{filesystem}"), 1);
        assert_eq!(watched["lifetime"].is_null(), filesystem != "ext4");
        assert_replays_alike(&folder.path().join(format!("{filesystem}.zst")), &watched);
    }
    let compare = "compare xfs.zst --no-lifetime --gc greedy,fifo --json";
    assert!(
        json_of(&mut in_folder(&folder, compare))
            == read_json(&folder.path().join("compared.json"))
    );
    for (file, expected) in [
        ("report.html", "/ext4/buffered"),
        ("budget.md", "at most"),
        ("run", "needs an x86-64 host"),
    ] {
        let said = std::fs::read_to_string(folder.path().join(file)).unwrap();
        assert!(said.contains(expected), "{file}: {said}");
    }
}
