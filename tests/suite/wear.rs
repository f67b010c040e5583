//! Wear by file and by phase, comparisons of set-ups, and servers, all in real guests.

use std::io::Read;
use std::process::Stdio;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::common::guest::{guest, succeeds};
use crate::common::*;

const MIB: u64 = 1 << 20;
const KNOWN_WRITES: &str = r#"
    cd $VSSD_MOUNT; mkdir logs
    put() { name=$1; shift; dd if=/dev/zero of="$name" status=none "$@"; }
    put buffered bs=64k count=48
    put logs/direct.log bs=64k count=32 oflag=direct
    vssd-mark 'second phase'
    put draft bs=4k count=256 conv=fsync; mv draft logs/renamed.log
    put gone bs=4k count=128 conv=fsync; rm gone
    fio --name=a --filename=async.db --size=2m --rw=randwrite --direct=1 --ioengine=libaio --iodepth=8 --fallocate=none >/dev/null
    truncate -s 1m mapped.db; fio --name=m --filename=mapped.db --size=1m --rw=write --ioengine=mmap --fallocate=none --end_fsync=1 >/dev/null
    put "$(printf '=<b>\033[31m,"x')" bs=4k count=1024
    for pass in 1 2 3; do put buffered bs=64k count=16 conv=notrunc,fsync; done"#;

fn assert_adds_up(stretch: &Value, group: &str) {
    let sum = |key: &str| {
        rows(stretch, group)
            .iter()
            .map(|row| counter(row, key))
            .sum::<u64>()
    };
    let written = counter(stretch, "host.bytes_written") + counter(stretch, "host.bytes_filled");
    assert_eq!(
        (sum("page_programs"), sum("bytes_written")),
        (counter(stretch, "nand.page_programs"), written),
        "{group}"
    );
}

fn known_writes_go_to_their_files(filesystem: &str) {
    let folder = tempfile::tempdir().unwrap();
    let flags = format!("--size 320M --age --timing off --fs {filesystem}");
    let outputs = "--by-file --stats stats --report report --files-csv csv --record run.zst";
    let said = text(
        &exits(
            0,
            guest(&format!("{flags} {outputs}"), KNOWN_WRITES).current_dir(&folder),
        )
        .stderr,
    );
    let stats = read_json(&folder.path().join("stats"));
    let phases = rows(&stats, "phases");
    assert!(
        phases
            .iter()
            .map(|phase| &phase["name"])
            .eq(["setup", "command", "second phase"])
    );
    for (phase, path, bytes) in [
        (1, "/buffered", 3 * MIB),
        (1, "/logs/direct.log", 2 * MIB),
        (2, "/logs/renamed.log", MIB),
        (2, "/gone", MIB / 2),
        (2, "/async.db", 2 * MIB),
        (2, "/mapped.db", MIB),
        (2, "/buffered", 3 * MIB),
    ] {
        assert_eq!(
            counter(row(&phases[phase], "files", path), "bytes_written"),
            bytes,
            "{path} in {said}"
        );
    }
    assert_eq!(
        counter(&phases[0], "nand.block_erases"),
        0,
        "ageing is not counted"
    );
    let work = &stats["work"];
    assert!(
        row(work, "files", "/gone")["deleted"] == true
            && counter(row(work, "files", "(resting data)"), "page_programs") > 0
    );
    assert!(filesystem == "f2fs" || counter(row(work, "files", "(journal)"), "bytes_written") > 0);
    assert!(counter(row(work, "files", "/buffered"), "bytes_programmed") >= 6 * MIB);
    assert_eq!(
        counter(row(work, "folders", "/logs/"), "bytes_written"),
        3 * MIB
    );
    assert_eq!(
        counter(row(work, "extensions", "*.db"), "bytes_written"),
        3 * MIB
    );
    assert_eq!(
        counter(row(work, "programs", "dd"), "bytes_from_programs"),
        27 * MIB / 2
    );
    phases
        .iter()
        .for_each(|phase| assert_adds_up(phase, "files"));
    ["files", "folders", "extensions", "programs"]
        .iter()
        .for_each(|group| {
            [&stats, work]
                .iter()
                .for_each(|all| assert_adds_up(all, group))
        });
    assert_eq!(
        phases
            .iter()
            .map(|phase| counter(phase, "nand.page_programs"))
            .sum::<u64>(),
        counter(&stats, "nand.page_programs")
    );

    let [report, csv] =
        ["report", "csv"].map(|name| std::fs::read_to_string(folder.path().join(name)).unwrap());
    assert!(
        report.contains("=&lt;b&gt;")
            && !report.contains("<b>")
            && said.contains(r"/=<b>\u{1b}[31m")
    );
    assert!(
        csv.contains(r#""/=<b>\u{1b}[31m,""x""#)
            && ![&said, &report, &csv]
                .iter()
                .any(|shown| shown.contains('\x1b'))
    );
    let replayed = json_of(&mut in_folder(&folder, "replay run.zst --json"));
    assert!(
        replayed["files"] == stats["files"] && replayed["phases"][2]["nand"] == phases[2]["nand"]
    );

    let [watched, plain] = [work, &succeeds(&flags, KNOWN_WRITES).1["work"]]
        .map(|work| counter(work, "host.bytes_written") as f64);
    assert!(
        (watched / plain - 1.0).abs() < 0.01,
        "{watched} with --by-file, {plain} without"
    );
}

#[test]
fn known_writes_go_to_their_files_on_ext4() {
    known_writes_go_to_their_files("ext4");
}

#[test]
fn known_writes_go_to_their_files_on_xfs() {
    known_writes_go_to_their_files("xfs");
}

#[test]
fn known_writes_go_to_their_files_on_f2fs() {
    known_writes_go_to_their_files("f2fs");
}

#[test]
fn a_hundred_thousand_files_each_get_their_row_and_swap_gets_one() {
    let script = "cd $VSSD_MOUNT; head -c 100000 /dev/zero | split -b 1 -d -a 5";
    // An emulated guest would spend most of its time on checksums, the journal and a request for each close.
    let lean = "--mkfs-options=-N110000 --mkfs-options=-O^metadata_csum,^has_journal --mount-options noauto_da_alloc";
    let (_, stats) = succeeds(
        &format!("--timeout 900 --size 700M --timing off --fs ext4 {lean} --swap=8M --by-file"),
        script,
    );
    let files = rows(&stats, "files")
        .iter()
        .filter(|row| row["kind"] == "file");
    assert_eq!(
        files
            .filter(|row| row["bytes_written"] == 4096 && row["bytes_from_programs"] == 1)
            .count(),
        100_000
    );
    assert!(counter(row(&stats, "files", "(swap)"), "bytes_written") > 0);
    assert_adds_up(&stats, "files");
}

#[test]
fn every_filesystem_meets_the_same_aged_drive_and_trimming_relieves_it() {
    let folder = tempfile::tempdir().unwrap();
    let script = "read -r count; dd if=/dev/zero of=$VSSD_MOUNT/file bs=${SIZE}k count=$count conv=fsync status=none";
    let flags = "--size 320M --age --timing off --compare fs=ext4,xfs --compare env.SIZE=64 --compare gc=greedy,fifo --stats stats --report report";
    std::fs::write(folder.path().join("input"), "100\n").unwrap();
    let input = || std::fs::File::open(folder.path().join("input")).unwrap();
    let said = text(&exits(0, guest(flags, script).current_dir(&folder).stdin(input())).stderr);
    assert!(
        said.contains("boot 2 of 2: fs=xfs")
            && said.contains("mkfs.xfs -q -K")
            && said.contains("fs=xfs env.SIZE=64 gc=fifo"),
        "{said}"
    );
    let results = read_json(&folder.path().join("stats"));
    let amplification = |result: &Value| result["work"]["write_amplification"].as_f64().unwrap();
    assert!(
        (amplification(&results[0]) / amplification(&results[2]) - 1.0).abs() < 0.1
            && amplification(&results[0]) > 3.0,
        "{said}"
    );
    assert!((0..4).all(|index| {
        (6400 << 10..7000 << 10).contains(&counter(&results[index], "work.host.bytes_written"))
    }));

    let flags = "--size 320M --age --timing off --fs ext4 --trim --mount-options noatime --mkfs-options=-Estride=8 --stats stats";
    let said = text(
        &exits(
            0,
            guest(flags, script)
                .env("SIZE", "64")
                .current_dir(&folder)
                .stdin(input()),
        )
        .stderr,
    );
    assert!(
        said.contains("lazy_itable_init=0,stride=8`, mounted with rw,noatime"),
        "{said}"
    );
    assert!(
        amplification(&read_json(&folder.path().join("stats"))) < 1.3,
        "{said}"
    );
}

#[test]
fn a_comparison_starts_each_boot_from_an_image_and_leaves_it_alone() {
    let folder = tempfile::tempdir().unwrap();
    exits(
        0,
        guest(
            "--size 32M --age --fs ext4 --image disk",
            "echo first >$VSSD_MOUNT/note",
        )
        .current_dir(&folder),
    );
    let before = std::fs::read(folder.path().join("disk")).unwrap();
    let script =
        "cat $VSSD_MOUNT/note; echo second >$VSSD_MOUNT/note; findmnt -no OPTIONS $VSSD_MOUNT";
    let flags = "--fs ext4 --image disk --compare mount-options=discard+noatime,nodiscard --compare buffer=none,lru";
    let output = exits(0, guest(flags, script).current_dir(&folder));
    assert_eq!(
        text(&output.stdout),
        "first\nrw,noatime,discard\nfirst\nrw,relatime\n"
    );
    assert!(
        text(&output.stderr).contains("mount-options=nodiscard buffer=lru")
            && std::fs::read(folder.path().join("disk")).unwrap() == before
    );
    exits(0, &mut in_folder(&folder, "image check disk"));
}

#[test]
fn a_server_runs_as_its_user_in_its_usual_folders() {
    let script = r#"id -un; cd /etc/apt; touch $VSSD_MOUNT/own /usr/share/misc/scratch; ls /usr/share/misc | wc -l; ls | wc -l
        head -c 1M /dev/zero >data; vssd-mark serving; ! touch /etc/other 2>/dev/null; ! vssd-mark '' 2>/dev/null; echo done >/dev/stdout"#;
    let (output, stats) = succeeds(
        "--size 64M --fs ext4 --by-file --user nobody --writable /usr/share/misc --on-disk /etc/apt",
        script,
    );
    let entries = |folder: &str| {
        std::fs::read_dir(folder)
            .unwrap()
            .filter(|entry| {
                !entry
                    .as_ref()
                    .unwrap()
                    .file_name()
                    .as_encoded_bytes()
                    .starts_with(b".")
            })
            .count()
    };
    assert_eq!(
        output,
        format!(
            "nobody\n{}\n{}\ndone\n",
            entries("/usr/share/misc") + 1,
            entries("/etc/apt")
        )
    );
    assert_eq!(
        counter(
            row(&stats["phases"][1], "files", "/etc/apt/data"),
            "bytes_written"
        ),
        MIB
    );
    for (flags, expected) in [
        ("--user nobody-at-all", "no such user"),
        ("--writable /nonexistent", "must be a folder"),
        ("--on-disk /etc", "--on-disk needs a filesystem"),
        ("--compare fs=ext4,zfs", "unknown filesystem `zfs`"),
        ("--compare fs=ext4,xfs --size 64M", "xfs needs 300M"),
    ] {
        fails_saying(2, expected, &mut guest(flags, "true"));
    }
}

#[test]
fn a_mark_from_the_host_starts_a_phase_and_is_replayed() {
    let mut server = Server::start("--size 16M --buffer none --control control --record run");
    let mut client = crate::common::client::Client::connect(&server.socket, 1);
    for (name, pages) in [("load", 5), ("query", 3)] {
        server.ctl(&format!("mark {name}"));
        client.write(0, &vec![1; pages * 4096]).unwrap();
    }
    drop(client);
    for stats in [
        server.stop(),
        json_of(&mut in_folder(&server.folder, "replay run --json")),
    ] {
        let phases = rows(&stats, "phases").iter().map(|phase| {
            (
                phase["name"].as_str().unwrap(),
                counter(phase, "nand.page_programs"),
            )
        });
        assert!(
            phases.eq([("load", 5), ("query", 3)]),
            "{}",
            stats["phases"]
        );
    }
}

#[test]
fn files_of_different_subvolumes_stay_apart_and_set_up_stays_out_of_the_command() {
    let script =
        "cd $VSSD_MOUNT; btrfs -q subvolume create a; head -c 64k /dev/urandom >a/file; btrfs -q subvolume snapshot a b
        dd if=/dev/zero of=a/file bs=1M count=1 conv=notrunc; dd if=/dev/zero of=b/file bs=1M count=2 conv=notrunc";
    let (_, stats) = succeeds("--size 320M --timing off --fs btrfs --by-file", script);
    let written = ["/a/file", "/b/file"]
        .map(|path| counter(row(&stats["work"], "files", path), "bytes_written"));
    assert_eq!(written, [MIB + (64 << 10), 2 * MIB]);

    let (_, stats) = succeeds(
        "--size 320M --timing off --fs xfs",
        "dd if=/dev/zero of=$VSSD_MOUNT/a bs=1M count=1",
    );
    assert!(
        stats["work"]["write_amplification"].as_f64().unwrap() < 1.05,
        "{}",
        stats["work"]["write_amplification"]
    );
}

#[test]
fn stopping_vssd_for_a_while_loses_no_write_of_a_file() {
    // These writes fill the helper's log, and need no answer from the disk.
    let script = "cd $VSSD_MOUNT; put() { dd if=/dev/zero of=a bs=64 conv=notrunc status=none $1; }; put count=64; sync
        echo go; put count=65536";
    let folder = tempfile::tempdir().unwrap();
    let mut command = guest(
        "--size 64M --timing off --fs ext4 --by-file --stats stats",
        script,
    );
    let mut run = Process(
        command
            .current_dir(&folder)
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    run.0
        .stdout
        .as_mut()
        .unwrap()
        .read_exact(&mut [0; 3])
        .unwrap();
    run.signal(Signal::SIGSTOP);
    std::thread::sleep(std::time::Duration::from_secs(12));
    run.signal(Signal::SIGCONT);
    assert_eq!(run.exit_code(), Some(0));
    let file = row(
        &read_json(&folder.path().join("stats"))["work"],
        "files",
        "/a",
    )
    .clone();
    assert!(
        counter(&file, "bytes_from_programs") == 4 * MIB + 4096
            && counter(&file, "bytes_written") >= 4 * MIB,
        "{file}"
    );
}

#[test]
fn a_compared_key_brings_what_its_flag_brings() {
    let compared = |flags: &str, script: &str| {
        let folder = tempfile::tempdir().unwrap();
        exits(
            0,
            guest(&format!("--timing off --stats stats {flags}"), script).current_dir(&folder),
        );
        read_json(&folder.path().join("stats"))
    };
    let script = "cd $VSSD_MOUNT; for n in 1 2; do head -c 64k /dev/zero | dd of=a conv=notrunc,fsync status=none; done";
    let flags = "--size 64M --fs ext4 --compare placement=sequential,moda,directed --compare ssd.subpaging=false,true";
    let rows = compared(flags, script);
    let each = |rows: &Value, name: &str| {
        rows.as_array()
            .unwrap()
            .iter()
            .map(|row| counter(row, name) > 0)
            .collect::<Vec<_>>()
    };
    assert_eq!(
        each(&rows, "host.file_tagged_writes"),
        [true, true, true, true, false, false]
    );
    assert_eq!(each(&rows, "host.unchanged_pages"), [false, true].repeat(3));

    let hog = format!("{} --mib 80 --touches 8000", example("hog").display());
    let rows = compared(
        "--size 64M --age --memory 128M --swap --compare swap-hints=off,all",
        &hog,
    );
    assert_eq!(each(&rows, "hints.freed_pages"), [false, true]);
}
