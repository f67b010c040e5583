//! `vssd crash-test` on real programs.

use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::common::guest::{cache_folder, newest_kernel, write_script};
use crate::common::*;

fn crash_test(folder: &TempDir, flags: &str, check: &str, workload: &str) -> Command {
    let mut command = in_folder(
        folder,
        &format!("crash-test --timeout 300 --jobs 1 --size 32M --age --fs ext4 {flags} --check"),
    );
    command.args([check, "--", "sh", "-ec", workload]);
    command
}

/// Each failure's kind and its files.
fn causes(result: &Value) -> Vec<String> {
    let cause =
        |failure: &Value| format!("{} {}", failure["kind"], failure["files"]).replace('"', "");
    let mut all = Vec::from_iter(result["failures"].as_array().unwrap().iter().map(cause));
    all.sort();
    all
}

fn sqlite(folder: &TempDir, synchronous: &str) -> Command {
    let [workload, check] = ["sqlite-commit.sh", "sqlite-acknowledged.sh"]
        .map(|name| in_project("guest-scripts/workloads").join(name));
    crash_test(
        folder,
        "--points 30",
        check.to_str().unwrap(),
        &format!(
            "SYNCHRONOUS={synchronous} JOURNAL=WAL COMMITS=60 {}",
            workload.display()
        ),
    )
}

#[test]
fn sqlite_keeps_every_commit_when_it_syncs() {
    let folder = tempfile::tempdir().unwrap();
    assert!(
        text(&exits(0, &mut sqlite(&folder, "FULL")).stdout)
            .starts_with("passed: the check held after each of 30 cuts\n")
    );
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn sqlite_loses_commits_when_it_does_not_and_the_saved_drive_shows_it_again() {
    let folder = tempfile::tempdir().unwrap();
    let said = text(&exits(1, &mut sqlite(&folder, "OFF")).stdout);
    let verdict = said.lines().next().unwrap();
    assert!(
        verdict.starts_with("failed") && !said.contains("lifetime"),
        "{said}"
    );
    assert!(
        said.contains("had not been synced") && said.contains("`/rows.db"),
        "{said}"
    );
    let before = std::fs::read(folder.path().join("crash-1.vssd")).unwrap();
    let printed = said.lines().find(|line| line.contains("vssd run")).unwrap();
    fails_saying(1, "were acknowledged", &mut again(printed));
    assert!(std::fs::read(folder.path().join("crash-1.vssd")).unwrap() == before);
    fails_saying(
        1,
        "exists already",
        &mut crash_test(&folder, "--save crash-1.vssd", "true", "true"),
    );
}

/// The files whose names begin with `bad` are replaced without care. SQLite's journal is truncated and deleted, but
/// replaces nothing.
const REPLACEMENTS: &str = r#"cd $VSSD_MOUNT; mkdir old; sqlite3 db 'create table t (x)'
    for name in bad-gzip bad-sort bad-rename bad-anew good-gzip good-rename old/good only-deleted; do seq 2000 >$name; done; sync
    rm only-deleted
    for mode in delete truncate; do sqlite3 db "pragma journal_mode=$mode; insert into t values (1); insert into t values (2)"; done >&2
    gzip --synchronous good-gzip; gunzip --synchronous good-gzip.gz
    mv old new
    for name in good-rename new/good good-rename; do sort -r $name >draft; sync draft; mv draft $name; done
    gzip bad-gzip; sort -o bad-sort bad-sort; sed -i s/1/one/ bad-rename; rm bad-anew; seq 3000 >bad-anew"#;

fn finds_just_the_careless_replacements(
    folder: &TempDir,
    flags: &str,
    host: impl Fn(&mut Command),
) -> Value {
    let mut command = in_folder(
        folder,
        &format!("crash-test --timeout 300 --json {flags} -- sh -ec"),
    );
    host(&mut command);
    let found = json_after(1, command.arg(REPLACEMENTS));
    let expected = [
        "deleted-before-sync [/bad-anew]",
        "deleted-before-sync [/bad-gzip]",
        "renamed-before-sync [/bad-rename]",
        "truncated [/bad-sort]",
    ];
    assert_eq!(causes(&found), expected, "{flags}: {found:#}");
    found
}

#[test]
fn without_a_check_each_careless_replacement_is_found_and_repeats() {
    let folder = tempfile::tempdir().unwrap();
    let found = finds_just_the_careless_replacements(&folder, "--size 32M", |_| ());
    let failures = found["failures"].as_array().unwrap();
    let gzip = failures
        .iter()
        .find(|it| it["files"][0] == "/bad-gzip")
        .unwrap();
    assert_eq!(
        gzip["cause"],
        "`/bad-gzip` was deleted while `/bad-gzip.gz` had not been synced"
    );
    let said = text(&exits(1, &mut again(gzip["command"].as_str().unwrap())).stdout);
    assert!(
        said.contains("`/bad-gzip` is missing, and `/bad-gzip.gz` is empty"),
        "{said}"
    );
    assert!(
        failures
            .iter()
            .all(|it| std::path::Path::new(it["image"].as_str().unwrap()).exists())
    );
}

#[test]
fn damage_that_only_the_whole_run_shows_is_no_pass() {
    // The folder's block waits in the disk's cache, so the one cut at the command's end finds nothing.
    let workload = "touch $VSSD_MOUNT/f; yes | dd of=$VSSD_DISK bs=4096 count=1 iflag=fullblock seek=$(debugfs -R 'bmap lost+found 0' $VSSD_DISK)";
    let folder = tempfile::tempdir().unwrap();
    let flags = "crash-test --timeout 300 --size 32M --points 1 --json -- sh -ec";
    let found = json_after(1, in_folder(&folder, flags).arg(workload));
    assert_eq!(causes(&found), ["filesystem []"], "{found:#}");
}

#[test]
fn on_the_other_filesystems_and_the_newest_kernel_too() {
    for filesystem in ["xfs", "btrfs", "f2fs"] {
        let flags = format!("--size 320M --jobs 1 --points 30 --fs {filesystem}");
        finds_just_the_careless_replacements(&tempfile::tempdir().unwrap(), &flags, |_| ());
    }
    let newest = newest_kernel();
    let flags = format!(
        "--size 32M --jobs 1 --points 30 --kernel {}/boot/vmlinuz",
        newest.display()
    );
    finds_just_the_careless_replacements(&tempfile::tempdir().unwrap(), &flags, |command| {
        first_on_the_path(command, &newest.join("bin")).env("VSSD_CACHE", newest.join("cache"));
    });
}

#[test]
fn a_synced_file_that_f2fs_loses_as_it_outgrows_its_inode_is_not_blamed_on_the_program() {
    let workload = "cd $VSSD_MOUNT; seq 700 >log; sync log .; echo synced; seq 700 >>log; sync log";
    let check = "[ ! -s $VSSD_ACKNOWLEDGED ] || seq 700 | cmp -n 2692 - $VSSD_MOUNT/log";
    let folder = tempfile::tempdir().unwrap();
    let flags =
        "crash-test --timeout 300 --jobs 1 --size 320M --fs f2fs --points 30 --json --check";
    let found = json_after(
        1,
        in_folder(&folder, flags).args([check, "--", "sh", "-ec", workload]),
    );
    assert_eq!(causes(&found), ["filesystem [/log]"], "{found:#}");
}

#[test]
fn a_missing_fsync_of_a_folder_and_of_a_file_are_told_apart_and_a_file_that_does_not_matter_is_not_blamed()
 {
    let check = r#"cd $VSSD_MOUNT; while read -r name n; do [ "$(tail -n 1 $name)" -ge $n ] 2>/dev/null || exit; done <$VSSD_ACKNOWLEDGED"#;
    let workload = "cd $VSSD_MOUNT; echo 0 | tee conf >data; sync; echo x >noise
        echo 1 >draft; sync draft; mv draft conf; echo conf 1; sync .
        echo 1 >>data; echo x >>noise; echo data 1";
    let found = json_after(
        1,
        &mut crash_test(
            &tempfile::tempdir().unwrap(),
            "--json --points all",
            check,
            workload,
        ),
    );
    let sentences = Vec::from_iter(
        found["failures"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it["cause"].as_str().unwrap()),
    );
    assert!(
        sentences.contains(&"the rename to `/conf` was not followed by an fsync of `/`"),
        "{found:#}"
    );
    assert!(
        sentences.contains(&"the line `data 1` was acknowledged while `/data` had not been synced"),
        "{found:#}"
    );
    assert!(!sentences.concat().contains("noise"), "{found:#}");
    for moments in ["flushes", "commits", "writebacks"] {
        let share = &found["coverage"]["power_cuts"][moments];
        assert!(
            share["tried"] == share["of"] && share["of"].as_u64() > Some(3),
            "{found:#}"
        );
    }
}

#[test]
fn a_program_that_ignores_a_fault_is_caught_and_one_that_heeds_it_passes() {
    let folder = tempfile::tempdir().unwrap();
    // Each run must get the input, and a /tmp of its own. The host's shows through, so the name must be new there.
    let once = folder.path().file_name().unwrap().display();
    let check =
        "for n in $(cat $VSSD_ACKNOWLEDGED); do seq 3000 | cmp - $VSSD_MOUNT/file$n || exit; done";
    let workload = |then: &str| {
        format!(
            "cd $VSSD_MOUNT; mkdir /tmp/once{once}; for n in $(cat); do seq 3000 >file$n && sync file$n . || {then}; echo $n; done"
        )
    };
    std::fs::write(folder.path().join("input"), "1 2 3\n").unwrap();
    let test = |code, fault: &str, then: &str| {
        let mut command = crash_test(
            &folder,
            &format!("--json --points 6 --fault {fault}"),
            check,
            &workload(then),
        );
        let found = json_after(
            code,
            command.stdin(std::fs::File::open(folder.path().join("input")).unwrap()),
        );
        assert_eq!(found["coverage"]["faults"]["reached"], 6, "{found:#}");
        found
    };
    for (fault, error) in [
        ("io-error", "failed with EIO"),
        ("no-space", "failed with ENOSPC"),
    ] {
        let failure = &test(1, fault, ":")["failures"][0];
        assert!(
            failure["kind"] == "ignored-error"
                && failure["cause"].as_str().unwrap().contains(error),
            "{failure:#}"
        );
        assert!(
            test(0, fault, "exit 1")["coverage"]["faults"]["stopped_the_workload"].as_u64()
                > Some(2)
        );
    }
    let found = test(1, "io-error", "sync file$n .");
    assert!(
        causes(&found).concat().contains("retried-sync"),
        "{found:#}"
    );
}

#[test]
fn a_test_that_cannot_run_is_an_error_and_saves_no_drive() {
    let (folder, host) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    fails_saying(
        1,
        "the check cannot be run",
        &mut crash_test(
            &folder,
            "--fault io-error",
            "no-such-check",
            "echo >$VSSD_MOUNT/f",
        ),
    );
    fails_saying(
        7,
        "its last words",
        &mut crash_test(&folder, "", "true", "echo its last words; exit 7"),
    );

    for entry in cache_folder().read_dir().unwrap().flatten() {
        if !entry.file_name().to_string_lossy().starts_with("helper") {
            std::os::unix::fs::symlink(entry.path(), host.path().join(entry.file_name())).unwrap();
        }
    }
    write_script(&host.path().join("make"), "exit 1");
    let mut command = crash_test(&folder, "", "true", "true");
    fails_saying(
        1,
        "cannot build the guest helper",
        first_on_the_path(&mut command, host.path()).env("VSSD_CACHE", host.path()),
    );
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn a_test_that_could_only_pass_is_an_error() {
    for (flags, workload, cause) in [
        (
            "--fs f2fs",
            "cd /tmp; seq 9 >f; sync; gzip f",
            "has changed nothing on the drive",
        ),
        (
            "--fs ext4",
            "cd $VSSD_MOUNT; seq 9 >f; gzip f",
            "its old ones had never been synced",
        ),
    ] {
        let folder = tempfile::tempdir().unwrap();
        let words = format!("crash-test --timeout 300 --size 320M {flags} -- sh -ec");
        fails_saying(1, cause, in_folder(&folder, &words).arg(workload));
    }
}

/// Each record is a block full of its number, and the header is the first block. `order` comes between the two writes.
fn records(folder: &TempDir, flags: &str, order: &str) -> Command {
    let workload = format!(
        r#"cd $VSSD_MOUNT; dd if=/dev/zero of=log bs=4096 count=10 conv=fsync status=none; sync .
        put() {{ yes $1 | dd of=log bs=4096 count=1 seek=$2 iflag=fullblock oflag=direct conv=notrunc$3 status=none; }}
        for n in 1 2 3 4 5 6 7 8 9; do put $n $n {order}; put $n 0 ,fdatasync; done"#
    );
    let check = r#"n=$(head -c 1 $VSSD_MOUNT/log | tr -d '\0')
        [ -z "$n" ] || yes $n | cmp -n 4096 - $VSSD_MOUNT/log 0 $((n * 4096)) || { echo "record $n is missing"; false; }"#;
    crash_test(folder, flags, check, &workload)
}

#[test]
fn a_header_that_lands_without_its_record_is_caught_and_the_lost_write_is_named() {
    let said = text(&exits(1, &mut records(&tempfile::tempdir().unwrap(), "", "")).stdout);
    let after = |heading: &str| {
        said.split(heading)
            .nth(1)
            .unwrap_or_default()
            .lines()
            .nth(1)
            .unwrap_or_default()
    };
    assert!(
        said.contains("is missing") && said.contains("no fsync came between them"),
        "{said}"
    );
    assert!(
        after("the fewest lost writes that break the check: 1 of").contains("4 KiB at byte"),
        "{said}"
    );
    assert!(
        after("the fewest lost").contains("for /log") && after("later writes").contains("for /log"),
        "{said}"
    );
}

#[test]
fn that_program_passes_with_a_flush_between_or_on_a_protected_drive_and_a_pass_says_what_it_covered()
 {
    let folder = tempfile::tempdir().unwrap();
    let said = text(&exits(0, &mut records(&folder, "", ",fdatasync")).stdout);
    assert!(
        said.contains("flushes that had writes to save") && said.contains("no proof"),
        "{said}"
    );
    exits(0, &mut records(&folder, "--set buffer.protected=true", ""));
}

#[test]
fn a_check_that_keeps_hold_of_the_disk_does_not_show_the_next_one_its_own_disk() {
    // The workload, too, leaves something that its next run must not find.
    let workload =
        "mkdir /dev/once; cd $VSSD_MOUNT; for n in 1 2 3 4; do touch file$n; sync; echo $n; done";
    let check = "cd $VSSD_MOUNT; [ ! -e checked ] && for n in $(cat $VSSD_ACKNOWLEDGED); do ls file$n || exit; done &&
        mkdir checked && mount -t tmpfs none checked";
    exits(
        0,
        &mut crash_test(&tempfile::tempdir().unwrap(), "--points 3", check, workload),
    );
}

#[test]
fn the_command_that_repeats_a_check_has_the_guests_flags_but_not_the_workloads() {
    let folder = tempfile::tempdir().unwrap();
    let flags = "--points 1 --cpus 2 --accel tcg --serial own --trim --mkfs-options=-Estride=8";
    let mut command = crash_test(&folder, flags, "false", "echo a >$VSSD_MOUNT/a; sync");
    let said = text(&exits(1, &mut command).stdout);
    let again = said.lines().last().unwrap();
    let has = |flag: &&str| again.contains(flag);
    assert!(
        ["--cpus=2", "--accel=tcg", "--serial=own", "--fs=ext4"]
            .iter()
            .all(has),
        "{again}"
    );
    assert!(!["trim", "mkfs", "points"].iter().any(has), "{again}");
}
