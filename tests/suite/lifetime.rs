//! When a result gives years, and when it says that it cannot tell.

use serde_json::{Value, json};

use crate::common::*;

/// The report of a guest's run that wrote 1 GiB in six hours, and used a thousandth of a model of a drive 100 times its size.
fn report(change: impl FnOnce(&mut Value)) -> String {
    let folder = tempfile::tempdir().unwrap();
    let mut stats = json_of(&mut vssd("replay traces/sqlite-ext4.zst --json --size 1G"));
    for key in ["trace", "work", "phases"] {
        stats.as_object_mut().unwrap().remove(key);
    }
    stats["run"] = json!({"command": "logger", "clock": "virtual", "guest_mips": 1000});
    stats["config"]["scale"]["size"] = json!(100u64 << 30);
    stats["config"]["nand"]["endurance"] = json!(2000);
    stats["host"]["bytes_written"] = json!(1 << 30);
    stats["host"]["bytes_filled"] = json!(0);
    stats["nand"]["page_programs"] = json!((3u64 << 30) / counter(&stats, "config.nand.page_size"));
    stats["lifetime"]["bytes"] = json!(1000u64 << 30);
    stats["time"]["elapsed_s"] = json!(21_600);
    stats["gc"]["victims"] = json!(100);
    stats["steady_state"]["halves"] = json!([2.9, 3.1]);
    change(&mut stats);

    std::fs::write(folder.path().join("run.json"), stats.to_string()).unwrap();
    let table = text(&exits(0, &mut in_folder(&folder, "report run.json")).stdout);
    table + &std::fs::read_to_string(folder.path().join("report.html")).unwrap()
}

#[track_caller]
fn assert_says(report: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(
            report.contains(phrase),
            "no `{phrase}` in {}",
            report.split("<svg").next().unwrap()
        );
    }
}

#[test]
fn a_steady_run_on_a_true_clock_gives_the_wear_of_a_day_and_the_real_drives_years() {
    let answer = [
        "or 250 days at this rate",
        "25,000 days (68 years)",
        "68.4 years",
        "4 GiB written and 12 GiB programmed, which is 0.0800 erases of each block of the real drive",
        "assumed to be 2,000 erases",
    ];
    assert_says(&report(|_| ()), &answer);
    assert_says(
        &report(|stats| stats["run"] = json!({"clock": "host", "kvm": true})),
        &answer,
    );
}

#[test]
fn a_stated_rate_takes_the_place_of_the_runs_own_time() {
    let stated = report(|stats| {
        stats["run"] = json!({"clock": "host", "runs_per_day": 10});
        stats["time"]["elapsed_s"] = json!(3);
    });
    assert_says(&stated, &["or 100 days at 10 runs a day", "10 GiB written"]);
}

#[test]
fn an_emulated_short_or_unsteady_run_gives_no_days_and_says_why() {
    for (key, value, reason) in [
        ("/run/clock", json!("host"), "use --clock virtual"),
        ("/time/elapsed_s", json!(20), "a run of 20 s"),
        ("/gc/victims", json!(0), "GC never ran"),
        (
            "/steady_state/halves",
            json!([1.2, 3.0]),
            "from 1.20 to 3.00",
        ),
    ] {
        let doubtful = report(|stats| *stats.pointer_mut(key).unwrap() = value);
        assert_says(
            &doubtful,
            &["cannot tell", reason, "1000 GiB of such writes"],
        );
        assert!(
            !doubtful.contains("days") && !doubtful.contains("years"),
            "{key}"
        );
    }
}
