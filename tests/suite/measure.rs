//! `vssd calibrate --measure`, only ever on the drives of a guest.

use serde_json::Value;

use crate::common::guest::{guest, succeeds};
use crate::common::*;

const VSSD: &str = env!("CARGO_BIN_EXE_vssd");

#[test]
fn a_drive_in_use_or_not_confirmed_is_left_alone_and_one_that_is_measured_is_held() {
    let script = format!(
        r#"cd /tmp; echo 'vssd 288 MiB' >yes; echo yes >no
        measure() {{ {VSSD} calibrate --measure $1 -o drive.toml <$2 2>said || echo "$? $(grep -oE 'in use|not confirmed' said | head -n 1)"; }}
        mkdir /dev/by-id; ln -s $VSSD_DISK /dev/by-id/usb-0:0; disk=/dev/by-id/usb-0:0
        echo kept >$VSSD_MOUNT/note; measure ${{VSSD_DISK}}2 yes; measure ${{VSSD_DISK}}1 yes
        swapoff $VSSD_SWAP; measure $disk yes; umount $VSSD_MOUNT
        export DM_DISABLE_UDEV=1; dmsetup create volume --table "0 8 linear $VSSD_SWAP 0"; measure $disk yes; dmsetup remove volume
        loop=$(losetup -f --show ${{VSSD_DISK}}2); measure $disk yes; losetup -d $loop
        measure $disk no; measure $disk /dev/null; debugfs -R 'cat note' ${{VSSD_DISK}}2 2>/dev/null; vssd-mark measured

        {VSSD} calibrate --measure $disk -o drive.toml <yes 2>said &
        until grep -q 'step 3 of 41' said; do kill -0 $!; sleep 0.2; done
        wipefs -a $VSSD_DISK 2>&1 | grep -c busy; kill -9 $!
        while grep -qsx fio /proc/*/comm; do sleep 0.2; done; [ ! -e drive.toml ]"#
    );
    let flags = "--size 288M --fs ext4 --swap=136M --module loop --module dm_mod --timing off";
    let (printed, stats) = succeeds(flags, &script);
    assert_eq!(
        printed,
        "2 in use\n".repeat(5) + &"1 not confirmed\n".repeat(2) + "kept\n1\n"
    );
    let [before, after] = ["command", "measured"].map(|name| &phase(&stats, name)["host"]);
    assert!(counter(before, "bytes_written") < 1 << 20 && counter(before, "bytes_discarded") == 0);
    assert!(
        counter(after, "bytes_discarded") == 288 << 20
            && counter(after, "bytes_written") >= 5 << 20
    );
}

#[test]
fn a_folder_is_measured_through_a_file_without_a_name_and_the_rewrites_keep_to_their_ranges() {
    let out = tempfile::tempdir().unwrap();
    // An emulated guest would take minutes over the fit.
    let script = format!(
        "mkdir $VSSD_MOUNT/a:b; {VSSD} calibrate --measure $VSSD_MOUNT/a:b -o drive.toml 2>said &
        until grep -q 'results are in' said; do kill -0 $! || cat said >&2; kill -0 $!; ls -A $VSSD_MOUNT/a:b; sleep 2; done"
    );
    let mut command = guest(
        "--timeout 600 --size 1280M --fs ext4 --timing off --out . --record run",
        &script,
    );
    assert_eq!(text(&exits(0, command.current_dir(&out)).stdout), "");
    let said = std::fs::read_to_string(out.path().join("said")).unwrap();
    assert!(
        said.contains("measuring vssd of 1.25 GiB") && said.contains("step 20 of 20"),
        "{said}"
    );

    let recording = std::fs::read_to_string(out.path().join("run")).unwrap();
    let places = recording
        .lines()
        .filter_map(|line| line.split_once(" write ")?.1.strip_suffix(" 4096"));
    let last = Vec::from_iter(places.rev().take(5000));
    assert!(std::collections::BTreeSet::from_iter(last).len() < 400);

    let points = json_of(&mut in_folder(
        &out,
        "validate drive.fio.json --profile wd-sn640 --size 1G --json",
    ));
    let is_last = |point: &Value| point["benchmark"] == "rewrite-1m";
    assert!(points.as_array().unwrap().iter().any(is_last), "{points}");
}
