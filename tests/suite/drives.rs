//! The profiles of real drives, from the command line.

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::common::client::Client;
use crate::common::*;

/// The first two datacentre drives and the consumer drive, whose figures the first releases had.
fn is_early(point: &Value) -> bool {
    let benchmark = point["benchmark"].as_str().unwrap();
    match point["profile"].as_str().unwrap() {
        "micron-7450-max" => benchmark == "random 4 KiB writes at depth 512",
        "samsung-pm9a3" => benchmark.starts_with("random 4 KiB"),
        other => other == "samsung-980-pro",
    }
}

fn is_within_its_limit(point: &Value) -> bool {
    let [error, ours, published] =
        ["error_percent", "modelled", "published"].map(|key| point[key].as_f64().unwrap());
    if !is_early(point) {
        // The old card is fitted to nothing, and its result says how far off it is.
        return error.abs() < 15.0 || point["profile"] == "sd-card";
    }
    match point["figure"].as_str().unwrap() {
        "write_amplification" => error.abs() < 5.0,
        "read_iops" => error.abs() < 10.0,
        "write_mib_s" | "write_iops" => error.abs() < 15.0,
        "read_mean_us" => error.abs() < 20.0,
        "read_p99_us" => error.abs() < 50.0,
        "write_mean_us" => (ours - published).abs() < 50.0,
        "cliff_gb" | "before_cliff_mib_s" | "after_cliff_mib_s" => error.abs() < 10.0,
        "read_median_us" => error.abs() < 25.0,
        // The model's far tails are too short. These hold them to the misses that the manual states.
        "read_p999_us" => (-60.0..25.0).contains(&error),
        "write_p99_us" => {
            (-20.0..25.0).contains(&error) || (published > 300.0 && (-97.0..25.0).contains(&error))
        }
        other => panic!("{other} has no limit"),
    }
}

fn error(point: &Value) -> f64 {
    point["error_percent"].as_f64().unwrap()
}

/// Returns the points, and the number of charts in the report.
fn validates_as_the_docs_show(flags: &str) -> (Vec<Value>, usize) {
    let folder = tempfile::tempdir().unwrap();
    let command = format!("validate --json --report validation.html {flags}");
    let points: Vec<Value> =
        serde_json::from_value(json_of(&mut in_folder(&folder, &command))).unwrap();
    let docs = std::fs::read_to_string("docs/evidence/validation.md")
        .unwrap()
        .replace(',', "");
    for point in points.iter().filter(|point| point["datasheet"] == false) {
        let mark = if point["fitted"] == true { "" } else { "**" };
        let published = point["published"].as_f64().unwrap();
        let cell = format!(" {published} ({mark}{:+.1}%{mark}) |", error(point));
        assert!(
            is_within_its_limit(point) && docs.contains(&cell),
            "{point}"
        );
    }

    let report = std::fs::read_to_string(folder.path().join("validation.html")).unwrap();
    assert!(report.contains("the real drive") && !report.contains("NaN"));
    (points, report.matches("<svg").count())
}

#[test]
fn a_drive_of_each_kind_meets_its_targets_and_the_docs_show_its_figures() {
    for profile in [
        "micron-7450-max",
        "samsung-980-pro",
        "sd-a1",
        "emmc",
        "sd-card",
    ] {
        let (points, _) = validates_as_the_docs_show(&format!("--profile {profile}"));
        assert!(points.len() >= 4, "{profile}");
    }
    fails_saying(2, "at least 1G", &mut vssd("validate --size 64M"));
}

#[test]
#[ignore = "a long study; `make evidence` runs it"]
fn validate_meets_its_targets_and_the_docs_show_its_table() {
    let (points, charts) = validates_as_the_docs_show("");
    let measured = || points.iter().filter(|point| point["datasheet"] == false);
    let mut early: Vec<f64> = measured()
        .filter(|point| is_early(point))
        .map(|point| error(point).abs())
        .collect();
    early.sort_by(f64::total_cmp);
    assert!(early.len() == 47 && early[23] < 2.0, "{early:?}");
    assert_eq!(
        points
            .chunk_by(|one, next| one["profile"] == next["profile"])
            .count(),
        10
    );
    assert!(charts > 10);
}

#[test]
fn an_image_keeps_an_aged_drive_with_its_cache_and_its_data() {
    for profile in ["samsung-980-pro --prefill", "samsung-pm9a3 --age"] {
        let mut server = Server::start(&format!(
            "--image ssd --size 1G --timing off --profile {profile}"
        ));
        let data: Vec<u8> = (0..(3 << 20) + 4096)
            .map(|index| (index % 253) as u8)
            .collect();
        let mut client = Client::connect(&server.socket, 1);
        client
            .write(1 << 29, &data)
            .and_then(|()| client.flush())
            .unwrap();
        drop(client);
        server.restart(Signal::SIGKILL);
        assert!(
            Client::connect(&server.socket, 1)
                .read(1 << 29, data.len())
                .unwrap()
                == data,
            "{profile}"
        );
        let stats = server.stop();
        exits(0, &mut in_folder(&server.folder, "image check ssd"));
        assert_eq!(counter(&stats, "flash.valid_pages"), 1 << 16, "{profile}");
        match stats["slc"].is_object() {
            true => assert!(counter(&stats, "slc.valid_bytes") >= 3 << 20),
            false => assert!(stats["wear"]["mean_erases"].as_f64().unwrap() > 5.0),
        }
    }
}

#[test]
fn a_recording_repeats_the_ageing_of_its_run() {
    let mut server = Server::start(
        "--profile micron-7450-max --size 1G --age --set age_seed=9 --timing off --record run",
    );
    let mut client = Client::connect(&server.socket, 1);
    (0..3000).for_each(|index| {
        client
            .write(index * 7919 % 250_000 * 4096, &[1; 4096])
            .unwrap()
    });
    drop(client);
    let live = server.stop();
    let replay = |flags: &str| {
        json_of(&mut in_folder(
            &server.folder,
            &format!("replay run --json {flags}"),
        ))
    };
    assert!(counter(&live, "gc.copied_pages") > 300);
    assert_eq!(replay("")["nand"], live["nand"]);
    assert_ne!(replay("--set age_seed=1")["nand"], live["nand"]);
}

fn replayed(generator: &str, flags: &str) -> std::process::Output {
    let trace = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(
        &trace,
        exits(0, &mut vssd(&format!("generate {generator}"))).stdout,
    )
    .unwrap();
    vssd(&format!("replay {flags}"))
        .arg(trace.path())
        .output()
        .unwrap()
}

#[test]
fn a_result_says_what_its_profile_was_checked_on_and_whether_that_still_holds() {
    let summary = |flags: &str| text(&replayed("uniform --size 64M --requests 100", flags).stdout);
    let plain = summary("--profile wd-sn640 --size 1G --prefill");
    assert!(
        plain.contains("validation           fitted to 12 figures")
            && !plain.contains("been changed"),
        "{plain}"
    );
    assert!(
        summary("--profile wd-sn640 --size 1G --gc fifo")
            .contains("but its settings have been changed")
    );
    assert!(summary("--profile sd-a1").contains("amplification and endurance are assumed"));
    let old = summary("--profile sd-card");
    assert!(
        old.contains("an old log-block design") && old.contains("sd-a1"),
        "{old}"
    );
    assert!(!summary("").contains("validation"));
}

#[test]
fn a_comparison_says_once_what_each_profile_was_checked_on() {
    let compare = "compare traces/sqlite-ext4.zst --profile sd-a1,wd-sn640 --size 1G --depth 1";
    let said = text(&exits(0, &mut vssd(compare)).stdout);
    for line in ["checked on 4 speeds", "fitted to 12 figures"] {
        assert_eq!(said.matches(line).count(), 1, "{said}");
    }
}

#[test]
fn fill_writes_or_ages_a_share_of_the_drive_and_leaves_the_rest_as_spare() {
    let stats = |flags: &str| -> Value {
        serde_json::from_slice(
            &replayed(
                "uniform --size 32M",
                &format!("--size 64M --json --buffer none {flags}"),
            )
            .stdout,
        )
        .unwrap()
    };
    for (flags, pages, start) in [
        ("--fill 75", 12_288, "full"),
        ("--fill 75% --age", 12_288, "aged"),
        ("--fill 100", 16_384, "full"),
    ] {
        let stats = stats(flags);
        assert_eq!(
            (
                counter(&stats, "flash.valid_pages"),
                stats["start"].as_str().unwrap()
            ),
            (pages, start)
        );
    }
    let [half, whole] = ["--fill 50 --age", "--age"]
        .map(|flags| stats(flags)["write_amplification"].as_f64().unwrap());
    assert!(half > 1.05 && half < 1.4 && whole > 3.0, "{half} {whole}");
    fails_saying(
        2,
        "from 0 to 100",
        &mut vssd("replay traces/sqlite-ext4.zst --fill 120"),
    );
}

#[test]
fn a_warm_up_given_as_a_time_equals_that_many_requests() {
    // One request each millisecond.
    let run = |flags: &str| {
        replayed(
            "uniform --size 16M --requests 3000",
            &format!("--json --repeat 2 {flags}"),
        )
    };
    let [by_time, by_count] = ["--warmup 4s", "--warmup 4000"]
        .map(|flags| serde_json::from_slice::<Value>(&run(flags).stdout).unwrap());
    assert_eq!(
        (
            counter(&by_time, "host.writes"),
            counter(&by_time, "trace.warmup")
        ),
        (2000, 4000)
    );
    assert_eq!(by_time["nand"], by_count["nand"]);
    assert!(text(&run("--warmup 1min").stderr).contains("leaves none of the trace's"));
    assert!(text(&run("--warmup 4x").stderr).contains("or a time with its unit"));
}

#[test]
fn a_profile_without_settings_is_named_as_the_default_drive() {
    let empty = tempfile::NamedTempFile::new().unwrap();
    for (profile, is_named) in [
        (empty.path().as_os_str(), true),
        ("default".as_ref(), false),
    ] {
        let mut replay = vssd("replay tests/fixtures/version-1.recording --size 16M --profile");
        let said = text(&exits(0, replay.arg(profile)).stderr);
        assert_eq!(said.contains("has no settings"), is_named, "{said}");
    }
}
