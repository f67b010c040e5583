//! `vssd watch` inside real guests, where the drive and the helper have the right answers.

use std::path::Path;

use serde_json::Value;

use crate::common::guest::{guest, newest_kernel};
use crate::common::*;

const MIB: u64 = 1 << 20;
const VSSD: &str = env!("CARGO_BIN_EXE_vssd");
const MOUNT: &str = "/run/vssd/mnt";
/// What guest-scripts/watching/work.sh writes, in MiB, and whether the file is gone afterwards.
const WORK: [(&str, u64, bool); 11] = [
    ("buffered", 3, false),
    ("moved-logs/direct.log", 2, false),
    ("moved-logs/renamed = <1>", 1, false),
    ("gone-1", 1, true),
    ("gone-2", 2, true),
    ("gone-3", 3, true),
    ("scratch/deep/file", 1, true),
    ("old/rewritten", 2, false),
    ("old/doomed", 2, true),
    ("old/mapped", 2, false),
    ("async.db", 2, false),
];

fn script(name: &str) -> String {
    in_project("guest-scripts/watching")
        .join(name)
        .display()
        .to_string()
}

#[track_caller]
fn assert_near(found: u64, expected: u64, share: f64, what: &str) {
    let is_near = found.abs_diff(expected) as f64 <= share * expected as f64;
    assert!(is_near && expected > 0, "{what}: {found}, not {expected}");
}

#[track_caller]
fn written(stats: &Value, group: &str, path: &str) -> u64 {
    counter(row(stats, group, path), "bytes_written")
}

/// Each file of the work has reached the disk so many times.
#[track_caller]
pub fn assert_saw_the_work(stats: &Value, folder: &str, copies: u64) {
    for (name, mebibytes, is_deleted) in WORK {
        let found = row(stats, "files", &format!("{folder}/{name}"));
        let found = (counter(found, "bytes_written"), &found["deleted"]);
        assert_eq!(
            found,
            (copies * mebibytes * MIB, &is_deleted.into()),
            "{folder}/{name}"
        );
    }
    let journals = row(stats, "files", &format!("{folder}/old/orders.db-journal"));
    assert_eq!(journals["files"], 60, "{folder}");
    assert_eq!(
        written(stats, "programs", "dd"),
        copies * 17 * MIB,
        "{folder}"
    );
    assert_eq!(
        written(stats, "programs", "fio"),
        copies * 4 * MIB,
        "{folder}"
    );
    let kinds = Vec::from_iter(rows(stats, "files").iter().map(|row| &row["kind"]));
    assert!(!kinds.contains(&&"unknown".into()), "{folder}");
    let kernels = counter(stats, "watch.diskstats_bytes_written");
    assert_near(counter(stats, "host.bytes_written"), kernels, 0.02, folder);
    assert!(stats["watch"]["lost_events"] == 0 && rows(&stats["watch"], "gaps").is_empty());
}

/// With a lifetime only if the watch has one.
#[track_caller]
pub fn assert_replays_alike(recording: &Path, watched: &Value) {
    let flag = if watched["lifetime"].is_null() {
        "--no-lifetime"
    } else {
        ""
    };
    let mut replayed = json_of(vssd(&format!("replay --json {flag}")).arg(recording));
    replayed["watch"]["assumed"] = watched["watch"]["assumed"].clone();
    for (key, value) in watched.as_object().unwrap() {
        assert_eq!(&replayed[key], value, "{key}");
    }
}

fn agrees_with_the_helper(filesystem: &str, flags: &str) -> Value {
    let folder = tempfile::tempdir().unwrap();
    let flags = format!(
        "--size 512M --timing off --fs {filesystem} --by-file --out . --stats drive.json {flags}"
    );
    let (before, work) = (script("before.sh"), script("work.sh"));
    let watch = format!(
        "{VSSD} watch . --no-lifetime --profile default --stats $VSSD_OUT/watch.json --record $VSSD_OUT/watch.zst"
    );
    let script =
        format!("cd $VSSD_MOUNT; {before}; vssd-mark watched; {watch} -- {work}; vssd-mark after");
    exits(0, guest(&flags, &script).current_dir(&folder));
    let [drive, watched] =
        ["drive.json", "watch.json"].map(|name| read_json(&folder.path().join(name)));
    let helper = phase(&drive, "watched");

    for key in ["host.bytes_written", "host.writes", "host.flushes"] {
        assert_near(counter(&watched, key), counter(helper, key), 0.02, key);
    }
    assert_saw_the_work(&watched, MOUNT, 1);
    let is_large = |row: &&Value| row["kind"] == "file" && counter(row, "bytes_written") > MIB / 2;
    for expected in rows(helper, "files").iter().filter(is_large) {
        let path = format!("{MOUNT}{}", expected["path"].as_str().unwrap());
        for key in ["bytes_written", "bytes_caused"] {
            let found = counter(row(&watched, "files", &path), key);
            assert_near(
                found,
                counter(expected, key),
                0.1,
                &format!("{key} of {path}"),
            );
        }
    }
    assert_replays_alike(&folder.path().join("watch.zst"), &watched);
    watched
}

#[test]
fn on_ext4_it_counts_what_the_helper_counts() {
    agrees_with_the_helper("ext4", "");
}

#[test]
fn on_other_filesystems_xfs_in_a_partition() {
    agrees_with_the_helper("xfs", "--swap=16M");
}

#[test]
fn on_other_filesystems_btrfs() {
    agrees_with_the_helper("btrfs", "");
}

#[test]
fn on_other_filesystems_f2fs_of_a_worn_nvme_drive() {
    let watched = agrees_with_the_helper("f2fs", "--interface nvme --used 19%");
    assert_eq!(watched["config"]["used"], 19.0, "{}", watched["watch"]);
}

fn follows_stacks_and_containers(flags: &str) {
    let folder = tempfile::tempdir().unwrap();
    let flags = format!("--size 512M --timing off --cpus 2 --out . --stats drive.json {flags}");
    exits(
        0,
        guest(&flags, &format!("{} {VSSD}", script("stacks.sh"))).current_dir(&folder),
    );
    let drive = read_json(&folder.path().join("drive.json"));
    let [lvm, raid, subvolume, containers] =
        ["lvm", "raid", "subvolume", "containers"].map(|name| {
            let watched = read_json(&folder.path().join(format!("{name}.json")));
            let totals =
                [&watched, phase(&drive, name)].map(|it| counter(it, "host.bytes_written"));
            assert_near(totals[0], totals[1], 0.02, name);
            watched
        });
    assert_saw_the_work(&lvm, "/tmp/lvm", 1);
    assert_saw_the_work(&raid, "/tmp/raid", 2);
    assert_saw_the_work(&subvolume, "/tmp/subvolume", 1);
    // LUKS lets no trim through, and btrfs discards by itself.
    assert!(lvm["config"]["fill"] == 100.0 && subvolume["config"]["fill"].as_f64() < Some(80.0));

    for (name, own) in [("web", 3 * MIB), ("db", 6 * MIB)] {
        assert_eq!(
            written(&containers, "files", &format!("/tmp/lvm/{name}/upper/data")),
            own
        );
        let copied = written(
            &containers,
            "files",
            &format!("/tmp/lvm/{name}/upper/shared"),
        );
        assert_eq!(copied, MIB + 4096);
        assert_eq!(written(&containers, "containers", name), own + copied);
        assert!(counter(row(&containers, "containers", name), "bytes_caused") > own + copied);
    }
}

#[test]
fn through_luks_lvm_raid_subvolumes_and_overlays_of_containers() {
    follows_stacks_and_containers("");
}

#[test]
fn on_the_newest_kernel_too() {
    follows_stacks_and_containers(&format!(
        "--kernel {}/boot/vmlinuz",
        newest_kernel().display()
    ));
}

#[test]
fn in_hard_times_it_harms_nothing_and_says_what_it_missed() {
    let folder = tempfile::tempdir().unwrap();
    let flags = "--size 3G --timing off --fs ext4 --out .";
    exits(
        0,
        guest(flags, &format!("{} {VSSD}", script("hard-times.sh"))).current_dir(&folder),
    );
    let file = |name: &str| folder.path().join(name);
    let stats = |name: &str| read_json(&file(&format!("{name}.json")));
    for (name, expected) in [
        ("no-root", "run this again with sudo"),
        ("no-disk", "it lies on proc, which shows no disk"),
        ("interrupted", "no events were lost; it saw 2."),
        ("overload", "too busy for the watch, which lost"),
        ("overload", "% of the bytes that /proc/diskstats counted"),
        ("untraced", "this kernel cannot trace the disk"),
    ] {
        let said = std::fs::read_to_string(file(&format!("{name}.txt"))).unwrap();
        assert!(said.contains(expected), "{name}: {said}");
    }
    fails_saying(
        2,
        "its command failed",
        &mut in_folder(&folder, "budget failing.json --max-per-day 1G"),
    );

    // Only its opening lines, which the shell has sent there.
    let own = stats("own");
    let files = rows(&own, "files")
        .iter()
        .filter(|row| row["kind"] == "file");
    assert!(
        files
            .map(|row| &row["path"])
            .all(|path| *path == format!("{MOUNT}/own.txt")),
        "{}",
        own["files"]
    );
    assert_eq!(
        written(&stats("outer"), "files", &format!("{MOUNT}/twice")),
        MIB
    );
    assert!(counter(&stats("overload"), "watch.lost_events") > 0);
    assert_near(
        written(&stats("swap"), "files", "(swap)"),
        8 * MIB,
        0.2,
        "swap",
    );

    let churn = stats("churn");
    assert!(rows(&churn, "files").len() < 9000);
    assert_eq!(
        row(&churn, "files", &format!("{MOUNT}/again"))["files"],
        9000
    );
    assert_eq!(written(&churn, "files", &format!("{MOUNT}/large")), 4 * MIB);
    assert_eq!(
        written(&churn, "folders", &format!("{MOUNT}/many/")),
        9000 * 4096
    );
    assert_eq!(written(&churn, "programs", "sh"), 9000 * 4096);
    assert_eq!(counter(&churn, "config.size"), 2 << 30);
    assert_replays_alike(&file("churn.zst"), &churn);

    let untraced = stats("untraced");
    assert_near(
        written(&untraced, "containers", "web"),
        12 * MIB,
        0.02,
        "web",
    );
    assert_near(
        written(&untraced, "containers", "cache.service"),
        4 * MIB,
        0.02,
        "cache",
    );
    let real = &json_of(&mut in_folder(&folder, "replay untraced.zst --json"))["lifetime"]["real"];
    let [low, with_tracing] =
        [real, &real["unknowns"]["endurance"]].map(|it| it["low_bytes"].as_f64().unwrap());
    assert!(
        real["capacity"] == 3u64 << 30 && low < 0.6 * with_tracing,
        "{real}"
    );
}

/// A disk of 64 GiB that is sent 100 MiB, in writes all over it that cross the model's parts.
fn recording(ending: &str) -> String {
    let writes = (0..100).map(|number| {
        format!(
            "{number}000000000 write {} 1048576\n",
            ((number * 37 % 64) << 30) + 4096u64
        )
    });
    let device =
        r#"{"size": "64M", "capacity": "64G", "age": "true", "fill": "40", "in_use": "40"}"#;
    let watch = |rest: &str| format!(r#"watch {{"size": {}{rest}}}"#, 64u64 << 30);
    format!(
        "vssd-recording 4\ndevice {device}\n{}\n{}{}\nend\n",
        watch(""),
        String::from_iter(writes),
        watch(ending)
    )
}

#[test]
fn the_rate_is_of_the_whole_watch_with_the_bytes_that_it_missed() {
    let folder = tempfile::tempdir().unwrap();
    let replayed = |seconds: u32, counted: u64, flags: &str| {
        let ending = format!(
            r#", "seconds": {seconds}, "bytes_written": {}, "diskstats_bytes_written": {counted}"#,
            100 * MIB
        );
        std::fs::write(folder.path().join("watch"), recording(&ending)).unwrap();
        json_of(&mut in_folder(
            &folder,
            &format!("replay watch --json --no-lifetime {flags}"),
        ))
    };
    let plain = replayed(3600, 100 * MIB, "--verify");
    assert_eq!(
        (
            counter(&plain, "host.writes"),
            counter(&plain, "host.bytes_written")
        ),
        (100, 100 * MIB)
    );
    assert_eq!(plain["runs_a_day"], 24.0);
    assert_eq!(replayed(3600, 200 * MIB, "")["runs_a_day"], 48.0);
    assert_eq!(replayed(3600, 100 * MIB, "--repeat 2")["runs_a_day"], 12.0);
    assert!(replayed(59, 100 * MIB, "")["runs_a_day"].is_null());
    // Another drive in its place is as full as the disk was.
    assert_eq!(
        replayed(3600, 100 * MIB, "--profile emmc")["config"]["fill"],
        40.0
    );
}

#[test]
fn free_space_that_may_never_have_been_written_widens_the_range_upwards() {
    let folder = tempfile::tempdir().unwrap();
    let [sure, unsure] = [false, true].map(|is_unsure| {
        let ending = format!(r#", "may_be_emptier": {is_unsure}"#);
        std::fs::write(folder.path().join("watch"), recording(&ending)).unwrap();
        let flags = "--fill 100 --set known=endurance";
        json_of(&mut in_folder(
            &folder,
            &format!("replay watch --json {flags}"),
        ))["lifetime"]["real"]
            .take()
    });
    let trimmed = &sure["remedies"]["trimmed_bytes"];
    assert!(
        sure["high_bytes"] == sure["bytes"] && trimmed.as_f64() > sure["bytes"].as_f64(),
        "{sure}"
    );
    assert!(
        unsure["high_bytes"] == *trimmed && unsure["bytes"] == sure["bytes"],
        "{unsure}"
    );
}

#[test]
fn work_that_covers_more_than_the_model_has_the_lifetime_of_the_whole_disk() {
    let folder = tempfile::tempdir().unwrap();
    let writes = (0..9000u64)
        .map(|number| format!("{number}00000000 write {} 1048576\n", number % 3000 * MIB));
    let start = r#"vssd-recording 4
        device {"age": "true", "in_use": "80"}
        watch {"size": 4294967296}"#;
    std::fs::write(
        folder.path().join("watch"),
        format!("{start}\n{}end\n", String::from_iter(writes)),
    )
    .unwrap();
    let [small, whole] = ["1G", "4G"].map(|size| {
        let flags = format!("--profile sd-a1 --capacity 4G --size {size} --set gc.wear_levelling=static --placement sequential");
        let stats = json_of(&mut in_folder(&folder, &format!("replay watch --json {flags}")));
        stats["lifetime"]["real"]["bytes"].as_f64().unwrap() as u64
    });
    assert_near(small, whole, 0.1, "the lifetime");
}
