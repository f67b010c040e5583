//! The NVMe controller under real guests: Linux's driver, fio, nvme-cli, and filesystems on zones.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::Value;

use crate::common::guest::{
    fetched, fio, fio_results, guest, newer_tools, newest_kernel, succeeds,
};
use crate::common::nvme::{ADMIN, Nvme};
use crate::common::*;

/// Gives the guest QEMU's own NVMe drive too, of 64 MiB. `subsystem` and `namespace` are more of those devices' options.
fn beside_qemus_drive(subsystem: &str, namespace: &str) -> String {
    let arguments = [
        "-blockdev null-co,node-name=twin,size=67108864,read-zeroes=on".to_owned(),
        format!("-device nvme-subsys,id=twins{subsystem}"),
        "-device nvme,serial=twin,ocp=on,subsys=twins".to_owned(),
        format!("-device nvme-ns,drive=twin,shared=off{namespace}"),
    ];
    let words = arguments.iter().flat_map(|argument| argument.split(' '));
    words.map(|word| format!(" --qemu-arg={word}")).collect()
}

/// An emulated guest starts processes three times as fast on one CPU as on two.
fn statuses(kind: &str) -> String {
    let script = in_project("guest-scripts/nvme/statuses.sh");
    format!(
        "taskset 1 {} {kind} $VSSD_DISK $(ls /dev/nvme?n1 | grep -v $VSSD_DISK)",
        script.display()
    )
}

/// The commands whose outcomes differ must be those that the manual explains.
#[track_caller]
fn assert_like_qemu(printed: &str, least: usize, explained: &[&str]) {
    let manual = std::fs::read_to_string(in_project("docs/reference/nvme.md")).unwrap();
    let rows: Vec<Vec<&str>> = printed
        .lines()
        .map(|line| line.splitn(3, ' ').collect())
        .collect();
    assert!(rows.len() >= least, "{printed}");
    for row in &rows {
        let has_no_status =
            row[0].is_empty() || (row[0].len() == 1 && row[0] != "0" && row[2].starts_with("nvme"));
        assert!(!has_no_status, "the drive never answered {row:?}");
    }
    let different: BTreeSet<&str> = rows
        .iter()
        .filter(|row| row[0] != row[1])
        .map(|row| row[2])
        .collect();
    assert_eq!(different, explained.iter().copied().collect(), "{printed}");
    different
        .iter()
        .for_each(|command| assert!(manual.contains(&format!("`{command}`")), "{command}"));
}

#[test]
fn fio_verifies_while_gc_runs_smartctl_shows_it_and_commands_end_as_on_qemus_drive() {
    let script = format!(
        "{} >&2; [ $(ls /sys/block/${{VSSD_DISK#/dev/}}/mq | wc -l) = 2 ]
        smartctl --json=c -a $VSSD_DISK; echo; vssd-mark commands; {}
        nvme format $VSSD_DISK --force --lbaf=1 >&2; [ $(blockdev --getss $VSSD_DISK) = 4096 ]
        cmp -n 64M $VSSD_DISK /dev/zero",
        fio("--filename=$VSSD_DISK --numjobs=2 --size=32M --offset_increment=32M --bsrange=4k-64k"),
        statuses("plain")
    );
    let flags = format!(
        "--interface nvme --size 64M --age --set nand.endurance=100 --cpus 2 {}",
        beside_qemus_drive("", "")
    );
    let (printed, stats) = succeeds(&flags, &script);

    let work = phase(&stats, "command");
    assert!(
        counter(work, "gc.copied_pages") > 1000 && counter(work, "host.bytes_read") >= 60 << 20
    );
    let (smart, statuses) = printed.split_once('\n').unwrap();
    let smart =
        serde_json::from_str::<Value>(smart).unwrap()["nvme_smart_health_information_log"].take();
    assert_eq!(
        smart["data_units_written"],
        counter(work, "host.bytes_written").div_ceil(512_000)
    );
    assert!(
        (10..30).contains(&counter(&smart, "percentage_used")),
        "{smart}"
    );

    let explained = [
        "nvme dsm DISK --ad -s 131070 -b 8",
        "nvme compare DISK -s 0 -c 0 -z 512",
        "nvme id-ns CONTROLLER -n 2",
        "nvme admin-passthru CONTROLLER --opcode=0x04 --cdw10=40",
    ];
    assert_like_qemu(statuses, 70, &explained);
}

#[test]
fn fio_verifies_on_zones_and_their_commands_end_as_on_qemus_drive() {
    let twin = beside_qemus_drive(
        "",
        ",zoned=on,zoned.zone_size=4M,zoned.zone_capacity=3M,zoned.max_open=2,zoned.max_active=3,\
         logical_block_size=4096,physical_block_size=4096",
    );
    let flags = "--zoned --size 64M --set zones.capacity=3M --set zones.most_open=2 --set zones.most_active=3";
    let job = fio("--filename=$VSSD_DISK --zonemode=zbd --max_open_zones=2 --bs=32k --loops=2");
    let script = format!(
        "{job} >&2; vssd-mark commands; blkzone reset $VSSD_DISK; {}",
        statuses("zoned")
    );
    let (printed, stats) = succeeds(&format!("{flags} {twin}"), &script);

    let work = phase(&stats, "command");
    assert!(
        counter(work, "host.zone_resets") >= 16 && counter(work, "host.bytes_read") >= 90 << 20,
        "{work}"
    );
    assert_eq!(work["write_amplification"], 1.0);
    assert_like_qemu(
        &printed,
        50,
        &["nvme admin-passthru CONTROLLER --opcode=0x80 -n 1"],
    );
}

#[test]
fn fdp_takes_two_lifetimes_to_an_amplification_near_one_and_its_commands_end_as_on_qemus_drive() {
    let job = in_project("guest-scripts/nvme/two-lifetimes.fio");
    let script = format!(
        "{}; export GENERIC=/dev/ng${{VSSD_DISK#/dev/nvme}}
        {}
        for placement in fdp none; do
            blkdiscard -f $VSSD_DISK; vssd-mark $placement; PLACEMENT=$placement fio {} >&2; vssd-mark between
        done",
        newer_tools(),
        statuses("fdp"),
        job.display()
    );
    let twin = beside_qemus_drive(",fdp=on,fdp.nruh=6", ",fdp.ruhs=0-5");
    let (printed, stats) = succeeds(&format!("--fdp --size 64M --timing off {twin}"), &script);

    let [with, without] = ["fdp", "none"].map(|name| phase(&stats, name));
    assert_eq!(
        [with, without].map(|phase| counter(phase, "host.directed_writes")),
        [6144, 0]
    );
    let [with, without] =
        [with, without].map(|phase| phase["write_amplification"].as_f64().unwrap());
    assert!(
        with < 1.05 && without > 1.25,
        "{with} with handles, and {without} without"
    );
    assert_like_qemu(&printed, 18, &[]);
}

#[test]
fn the_kernels_write_streams_reach_their_handles() {
    let kernel = newest_kernel().join("boot/vmlinuz");
    let folder = tempfile::tempdir().unwrap();
    let (program, recording) = (
        folder.path().join("write-streams"),
        folder.path().join("run.rec"),
    );
    exits(
        0,
        Command::new("gcc")
            .arg(in_project("guest-scripts/nvme/write-streams.c"))
            .arg("-o")
            .arg(&program),
    );

    let script = format!(
        "{} $VSSD_DISK $(cat /sys/block/nvme0n1/queue/max_write_streams)",
        program.display()
    );
    succeeds(
        &format!(
            "--fdp --size 64M --kernel {} --record {}",
            kernel.display(),
            recording.display()
        ),
        &script,
    );
    let recording = std::fs::read_to_string(recording).unwrap();
    // Linux counts its streams from 1.
    for handle in 1..6 {
        assert!(
            recording.contains(&format!(
                " write {} 4096 stream={handle}\n",
                (handle + 1) * 4096
            )),
            "{recording}"
        );
    }
}

/// Each file is synced before its name is printed, and the drive is overwritten often enough to reset zones.
fn keeps_synced_files_through_a_cut(filesystem: &str, flags: &str, check: &str) {
    let folder = tempfile::tempdir().unwrap();
    let workload = "cd $VSSD_MOUNT; head -c 6M /dev/urandom >seed; sync
        for round in $(seq 1000); do
            dd if=seed of=scratch bs=1M conv=fsync status=none
            dd if=seed of=kept-$round bs=64k count=1 conv=fsync status=none; echo kept-$round; sync
        done";
    let then = format!(
        "set -e; cd $VSSD_MOUNT; echo checking; for file in kept-*; do cmp -n 65536 seed $file >&2 && echo $file; done
        dd if=seed of=afterwards bs=1M conv=fsync status=none; cd /
        nsenter --mount=/proc/1/ns/mnt /bin/umount /root$VSSD_MOUNT; {check} >&2"
    );
    let mut command = vssd(&format!(
        "run --timeout 300 --zoned --timing off --fs {filesystem} --by-file --stats stats.json {flags} --then"
    ));
    let output = exits(
        0,
        command
            .args([&then, "--", "sh", "-ec", workload])
            .current_dir(&folder),
    );

    let (said, printed) = (text(&output.stderr), text(&output.stdout));
    assert!(said.contains("the power was cut; booting again"), "{said}");
    let (promised, found) = printed.split_once("checking\n").unwrap();
    let [promised, found] =
        [promised, found].map(|names| names.lines().collect::<BTreeSet<&str>>());
    assert!(
        promised.len() > 10 && promised.is_subset(&found),
        "{printed}"
    );

    let stats = read_json(&folder.path().join("stats.json"));
    let work = phase(&stats, "command");
    assert!(counter(work, "host.zone_resets") > 0, "{work}");
    let scratch = work["files"]
        .as_array()
        .unwrap()
        .iter()
        .find(|file| file["path"] == "/scratch")
        .unwrap();
    assert!(
        counter(scratch, "bytes_written") >= promised.len() as u64 * (6 << 20),
        "{scratch}"
    );
}

#[test]
fn f2fs_on_zones_passes_its_check_after_a_power_cut() {
    keeps_synced_files_through_a_cut(
        "f2fs",
        "--size 256M --set faults.cut_at=85001",
        "fsck.f2fs --dry-run -f $VSSD_CONVENTIONAL",
    );
}

#[test]
fn btrfs_on_zones_passes_its_check_after_a_power_cut() {
    let flags =
        "--size 256M --mount-options commit=1 --profile micron-7450-pro --set faults.cut_at=6001";
    keeps_synced_files_through_a_cut("btrfs", flags, "btrfs check --check-data-csum $VSSD_DISK");
}

#[test]
fn a_crash_test_on_zones_finds_only_the_files_that_were_not_synced() {
    let folder = tempfile::tempdir().unwrap();
    let workload = "cd $VSSD_MOUNT; for name in 1 2 3 4 5; do seq 30000 >$name; sync $name .; echo $name; done; seq 30000 >6; echo 6";
    let check = "echo >>/tmp/checks; echo check $(wc -l </tmp/checks) of this boot
        for name in $(cat $VSSD_ACKNOWLEDGED); do seq 30000 | cmp - $VSSD_MOUNT/$name || exit; done";
    let mut command = in_folder(
        &folder,
        "crash-test --timeout 300 --zoned --size 256M --fs f2fs --points 8 --jobs 1 --check",
    );
    let said = text(&exits(1, command.args([check, "--", "sh", "-ec", workload])).stdout);
    let verdict = "failed: the line `6` was acknowledged while `/6` had not been synced";
    assert!(said.starts_with(verdict), "{said}");
    assert!(!said.contains("check 1 of this boot"), "{said}");
    let info = json_of(&mut in_folder(&folder, "image info crash-1.vssd --json"));
    assert_eq!(info["config"]["zoned"], true);
}

#[test]
fn on_the_virtual_clock_a_run_feels_the_model_and_repeats_exactly_and_hints_and_tags_arrive() {
    let script = format!(
        "cp -r /usr/include/linux/netfilter $VSSD_MOUNT; dd if=/dev/zero of=$VSSD_MOUNT/file bs=1M count=4 status=none
        vssd-mark reads; fio --name=job --filename=$VSSD_MOUNT/file --rw=randread --direct=1 --output-format=json
        vssd-mark reset; nvme reset /dev/nvme0; nvme smart-log $VSSD_DISK >&2
        vssd-mark swap; {} --mib 90 --touches 3000 >&2; date +%s.%N >&2",
        example("hog").display()
    );
    let flags = "--interface nvme --clock virtual --size 96M --age --set nand.read_time=200us --memory 128M --swap=80M --swap-hints all \
        --fs ext4 --placement moda";
    let [(printed, stats), (_, again)] = [(); 2].map(|()| succeeds(flags, &script));
    assert_eq!(stats["work"], again["work"]);

    let seen_us = fio_results(&printed, "read")[0]["clat_ns"]["percentile"]["50.000000"]
        .as_f64()
        .unwrap()
        / 1e3;
    let modelled_us = phase(&stats, "reads")["latency"]["read"]["p50_us"]
        .as_f64()
        .unwrap();
    assert!(
        (0.0..40.0).contains(&(seen_us - modelled_us)),
        "{seen_us} for {modelled_us}"
    );
    assert!(
        counter(&stats, "host.file_tagged_writes") > 50
            && counter(&stats, "host.metadata_writes") > 0
    );
    assert!(
        counter(&stats, "hints.freed_pages") > 0 && counter(&stats, "hints.reads_of_dropped") == 0,
        "{}",
        stats["hints"]
    );
}

#[test]
fn swap_and_a_filesystem_get_their_sizes_on_a_drive_with_large_blocks() {
    const FORMAT: u32 = 0x80;
    let mut server = Server::start("--interface nvme --size 64M --image ssd");
    let mut nvme = Nvme::connect(&server.socket, 512);
    nvme.command(ADMIN, FORMAT, &[1], 0).unwrap();
    server.stop();

    let image = server.file("ssd");
    let (printed, _) = succeeds(
        &format!(
            "--interface nvme --image {} --swap=4M --fs ext4",
            image.display()
        ),
        "blockdev --getss $VSSD_DISK; blockdev --getsize64 $VSSD_SWAP ${VSSD_DISK}p2",
    );
    assert_eq!(printed, format!("4096\n{}\n{}\n", 4 << 20, 59 << 20));
}

#[test]
fn attach_gives_a_vm_of_ones_own_an_nvme_drive_to_boot_from() {
    let mut server = Server::start("--interface nvme --size 16M");
    let sector = crate::own_vm::boot_sector();
    Nvme::connect(&server.socket, 512)
        .write(0, &sector)
        .unwrap();
    exits(0x21, &mut crate::own_vm::attach(&server));
    assert_eq!(
        Nvme::connect(&server.socket, 512).read(512, 512).unwrap(),
        sector
    );
    assert_eq!(counter(&server.stop(), "host.writes"), 301);
}

#[test]
fn a_qemu_of_ones_own_is_taken_only_if_it_can_attach_the_drive() {
    let qemu = fetched("qemu", "qemu/fetch-qemu.sh", &[]).join("qemu-system-x86_64");
    let flags = format!("--interface nvme --size 16M --qemu {}", qemu.display());
    assert_eq!(succeeds(&flags, "echo $VSSD_DISK").0, "/dev/nvme0n1\n");

    let mut command = guest("--interface nvme --qemu /bin/echo", "true");
    fails_saying(2, "has no vfio-user-pci device", &mut command);
}

#[test]
fn a_host_that_cannot_fetch_a_newer_qemu_is_told_what_to_install() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("apt.conf"),
        "Dir::Etc::SourceList \"/dev/null\"; Dir::Etc::SourceParts \"/dev/null\";",
    )
    .unwrap();
    std::os::unix::fs::symlink("/bin/true", folder.path().join("qemu-system-x86_64")).unwrap();
    let mut command = guest("--interface nvme", "true");
    command
        .env("VSSD_CACHE", folder.path())
        .env("APT_CONFIG", folder.path().join("apt.conf"));
    command.env("PATH", format!("{}:/usr/bin:/bin", folder.path().display()));
    fails_saying(1, "needs QEMU 10.1 or later: install", &mut command);
}
