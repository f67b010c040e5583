//! The blame of a file, held against its removal, and the budget that names it.

use serde_json::{Value, json};

use crate::common::guest::succeeds;
use crate::common::*;

const GATEWAY: &str = "guest-scripts/workloads/gateway.sh";

fn caused(stretch: &Value, group: &str, is_counted: impl Fn(&str) -> bool) -> u64 {
    let rows = stretch[group].as_array().unwrap().iter();
    let counted = rows.filter(|row| is_counted(row["path"].as_str().unwrap()));
    counted.map(|row| counter(row, "bytes_caused")).sum()
}

fn a_file_is_blamed_for_what_its_removal_saves(filesystem: &str) {
    let folder = tempfile::tempdir().unwrap();
    let recording = folder.path().join("run");
    // Each phase starts without the files, since a short log can lie in its inode.
    let afresh = "vssd-mark setup; rm $VSSD_MOUNT/*.*; vssd-mark";
    let script = format!(
        "export ROUNDS=60; {GATEWAY}; {afresh} no-log; LOG=off {GATEWAY}; {afresh} no-state; STATE=off {GATEWAY}"
    );
    let flags = format!(
        "--clock virtual --profile emmc --size 320M --fs {filesystem} --by-file --record {}",
        recording.display()
    );
    let (_, stats) = succeeds(&flags, &script);

    let both = phase(&stats, "command");
    for (without, file) in [("no-log", "/readings.log"), ("no-state", "/state.json")] {
        let saved =
            counter(both, "bytes_programmed") - counter(phase(&stats, without), "bytes_programmed");
        let blamed = caused(both, "files", |path| path == file);
        println!("{filesystem}: {file} is blamed for {blamed} bytes, and saves {saved}");
        assert!(blamed.abs_diff(saved) <= saved / 4);
    }
    for (stretch, group) in [
        (both, "files"),
        (&stats, "files"),
        (&stats["work"], "programs"),
        (&stats["work"], "folders"),
    ] {
        assert_eq!(
            caused(stretch, group, |_| true),
            counter(stretch, "bytes_programmed"),
            "{group}"
        );
    }
    let replayed = json_of(&mut in_folder(&folder, "replay run --json"));
    assert_eq!(
        (&replayed["files"], &replayed["lifetime"]),
        (&stats["files"], &stats["lifetime"])
    );
}

#[test]
fn blame_is_true_on_ext4() {
    a_file_is_blamed_for_what_its_removal_saves("ext4");
}

#[test]
fn blame_is_true_on_other_filesystems() {
    ["f2fs", "xfs", "btrfs"]
        .into_iter()
        .for_each(a_file_is_blamed_for_what_its_removal_saves);
}

#[test]
fn a_commit_that_adds_an_fsync_a_second_breaks_the_budget_and_the_same_commit_again_does_not() {
    let folder = tempfile::tempdir().unwrap();
    // The second run has other random numbers, as on another machine.
    for (name, log, seed) in [
        ("old", "plain", 1),
        ("again", "plain", 2),
        ("new", "synced", 1),
    ] {
        let flags = format!(
            "--clock virtual --duration 2min --profile emmc --size 64M --fs ext4 --by-file --set age_seed={seed}"
        );
        let (_, stats) = succeeds(&flags, &format!("LOG={log} {GATEWAY}"));
        std::fs::write(folder.path().join(name), stats.to_string()).unwrap();
    }
    let budget = |code: i32, words: &str| {
        text(&exits(code, &mut in_folder(&folder, &format!("budget {words}"))).stdout)
    };
    let broken = budget(1, "new --baseline old --max-growth 10%");
    let mut files = broken.lines().filter(|line| line.starts_with("| `"));
    assert!(
        broken.contains("**broken**") && files.next().unwrap().contains("`/readings.log`"),
        "{broken}"
    );
    assert!(budget(0, "again --baseline old --max-growth 10%").contains("| kept |"));

    let years = |name: &str| {
        read_json(&folder.path().join(name))["lifetime"]["real"]["days"]
            .as_f64()
            .unwrap()
            / 365.25
    };
    let between = (years("old") + years("new")) / 2.0;
    budget(0, &format!("old --min-years {between} --max-per-day 100G"));
    assert!(
        budget(1, &format!("new --min-years {between} --max-per-day 100G"))
            .contains("/readings.log")
    );
    budget(1, "old --max-per-day 100M");
}

#[test]
fn counters_that_cannot_decide_a_limit_are_an_error_and_never_a_pass() {
    let folder = tempfile::tempdir().unwrap();
    let mut good = json_of(&mut vssd("replay traces/sqlite-ext4.zst --json"));
    good["run"] = json!({"clock": "virtual"});
    good["files"] = json!([{"path": "/a|b`<i>", "kind": "file", "bytes_caused": 4096}]);
    let save = |name: &str, stats: &Value| {
        std::fs::write(folder.path().join(name), stats.to_string()).unwrap()
    };
    save("good", &good);
    let passed = exits(
        0,
        &mut in_folder(&folder, "budget good --min-years 0 --max-per-day 1P"),
    );
    assert!(
        text(&passed.stdout).contains(r"| `` /a\|b`<i> `` |"),
        "{}",
        text(&passed.stdout)
    );

    let growth = "--baseline good --max-growth 10%";
    for (changes, limit, cause) in [
        (
            json!({"/runs_a_day": null, "/run": {"clock": "host"}}),
            "--min-years 0",
            "use --clock virtual",
        ),
        (
            json!({"/runs_a_day": null, "/work_s": 20}),
            "--max-per-day 1P",
            "a run of 20 s",
        ),
        (
            json!({"/runs_a_day": null, "/run": {"cut_off": true}}),
            growth,
            "was cut off",
        ),
        (
            json!({"/lifetime/real": null}),
            "--min-years 0",
            "no lifetime",
        ),
        (json!({"/run": {"failed": true}}), growth, "command failed"),
        (
            json!({"/host/bytes_written": 0}),
            "--max-per-day 1P",
            "wrote nothing",
        ),
        (json!({"/config/nand/spare": 50}), growth, "nand.spare"),
    ] {
        let mut stats = good.clone();
        for (place, value) in changes.as_object().unwrap() {
            *stats.pointer_mut(place).unwrap() = value.clone();
        }
        save("bad", &stats);
        fails_saying(
            2,
            cause,
            &mut in_folder(&folder, &format!("budget bad {limit}")),
        );
    }

    save("several", &json!([good, good]));
    for (words, cause) in [
        ("several --min-years 1", "holds 2 runs"),
        ("missing --min-years 1", "cannot read"),
        ("good", "required"),
        ("good --baseline good", "required"),
        ("good --baseline good --max-growth 0.1", "like 10%"),
        ("good --min-years NaN", "a number"),
    ] {
        fails_saying(
            2,
            cause,
            &mut in_folder(&folder, &format!("budget {words}")),
        );
    }
}
