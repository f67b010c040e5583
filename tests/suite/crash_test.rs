//! `vssd crash-test` on real programs.

use std::process::Command;

use tempfile::TempDir;

use crate::common::*;

fn crash_test(folder: &TempDir, flags: &str, check: &str, workload: &str) -> Command {
    let mut command =
        in_folder(folder, &format!("crash-test --timeout 300 --size 32M --age --fs ext4 {flags} --check"));
    command.args([check, "--", "sh", "-ec", workload]);
    command
}

fn sqlite(folder: &TempDir, synchronous: &str) -> Command {
    let [workload, check] =
        ["sqlite-commit.sh", "sqlite-acknowledged.sh"].map(|name| in_project("guest-scripts/workloads").join(name));
    crash_test(
        folder,
        "--points 30",
        check.to_str().unwrap(),
        &format!("SYNCHRONOUS={synchronous} JOURNAL=WAL COMMITS=60 {}", workload.display()),
    )
}

#[test]
fn sqlite_keeps_every_commit_when_it_syncs() {
    let folder = tempfile::tempdir().unwrap();
    assert!(
        text(&exits(0, &mut sqlite(&folder, "FULL")).stdout)
            .ends_with("passed: the check held after each of 30 cuts\n")
    );
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn sqlite_loses_commits_when_it_does_not_and_the_saved_drive_shows_it_again() {
    let folder = tempfile::tempdir().unwrap();
    let said = text(&exits(1, &mut sqlite(&folder, "OFF")).stdout);
    assert!(said.contains("failed at cut") && said.contains("were acknowledged"), "{said}");
    let before = std::fs::read(folder.path().join("crash-1.vssd")).unwrap();
    let again = said.lines().last().unwrap().replacen("vssd", env!("CARGO_BIN_EXE_vssd"), 1);
    fails_saying(1, "were acknowledged", Command::new("sh").args(["-c", &again]).stdin(std::process::Stdio::null()));
    assert!(std::fs::read(folder.path().join("crash-1.vssd")).unwrap() == before);
    fails_saying(1, "exists already", &mut crash_test(&folder, "--save crash-1.vssd", "true", "true"));
}

#[test]
fn a_rename_needs_the_fsync_before_it() {
    let workload = |sync: &str| {
        format!(
            "cd $VSSD_MOUNT; for n in 1 2 3 4 5 6; do seq 3000 >draft; {sync} mv draft file$n; sync .; echo $n; done"
        )
    };
    let check = "for n in $(cat $VSSD_ACKNOWLEDGED); do seq 3000 | cmp - $VSSD_MOUNT/file$n || exit 1; done";
    let folder = tempfile::tempdir().unwrap();
    exits(0, &mut crash_test(&folder, "--points 8", check, &workload("sync draft;")));
    assert!(text(&exits(1, &mut crash_test(&folder, "--points 8", check, &workload(""))).stdout).contains("EOF on"));
}
