//! `vssd calibrate`: its job on this machine's own disk, its tables, and what it refuses.

use std::io::Write;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::common::*;

const HEADING: &str = "drive,capacity_gib,workload,parameter,figure,value\n";
const DATA_SHEET: &str = "d,894,sequential,,read_mib_s,3000\nd,894,sequential,,write_mib_s,1000\nd,894,uniform,,read_iops,400000\n";

/// Not on tmpfs, which may refuse direct I/O.
fn folder_with(name: &str, content: &str) -> TempDir {
    let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    std::fs::write(folder.path().join(name), content).unwrap();
    folder
}

fn fio(folder: &TempDir) -> Command {
    let mut command = Command::new("fio");
    command
        .args(["--output-format=json", "job.fio"])
        .current_dir(folder)
        .env_remove("VSSD_FOLDER");
    command
}

#[track_caller]
fn refuses(content: &str, flags: &str, expected: &str) {
    let folder = folder_with("input", content);
    fails_saying(
        2,
        expected,
        &mut in_folder(&folder, &format!("calibrate input -o drive.toml {flags}")),
    );
    assert_eq!(names_in(&folder), ["input"]);
}

#[test]
fn only_the_gentle_job_is_printed_and_it_writes_nothing_until_its_folder_is_named() {
    let refused = exits(2, &mut vssd("calibrate --job"));
    assert!(refused.stdout.is_empty() && text(&refused.stderr).contains("--measure DEVICE"));

    let job = text(&exits(0, &mut vssd("calibrate --job --gentle")).stdout);
    assert!(job.contains("It writes at most") && job.contains(" takes "));
    // fio before 3.23 never ends on a percentage.
    assert!(!job.contains('%'));
    let folder = folder_with("job.fio", &job);
    for target in [None, Some(""), Some("missing/drive"), Some("mistyped")] {
        let variable = target.map(|target| ("VSSD_FOLDER", target));
        let output = fio(&folder).envs(variable).output().unwrap();
        assert!(!output.status.success(), "{target:?}");
        assert_eq!(names_in(&folder), ["job.fio"], "{target:?}");
    }
}

#[test]
fn the_gentle_job_leaves_nothing_behind_and_its_results_are_read_only_if_whole() {
    let folder = folder_with(
        "job.fio",
        &text(&exits(0, &mut vssd("calibrate --job --gentle")).stdout),
    );
    let log = tempfile::NamedTempFile::new().unwrap();
    let mut job = std::fs::File::options()
        .append(true)
        .open(folder.path().join("job.fio"))
        .unwrap();
    writeln!(job, "write_iolog={}", log.path().display()).unwrap();
    let results = text(&exits(0, fio(&folder).env("VSSD_FOLDER", ".")).stdout);
    let last_step =
        json_of(vssd("replay --json --size 1M --set nand.spare=100 --depth 1").arg(log.path()));
    assert_eq!(counter(&last_step, "host.writes"), 6000);
    assert_eq!(names_in(&folder), ["job.fio"]);

    std::fs::write(
        folder.path().join("results"),
        format!("fio: a warning\n{results}"),
    )
    .unwrap();
    let points = json_of(&mut in_folder(
        &folder,
        "validate results --profile wd-sn640 --size 1G --json",
    ));
    assert!(
        points
            .as_array()
            .unwrap()
            .iter()
            .any(|point| point["benchmark"] == "fill" && point["modelled"].as_f64() > Some(500.0))
    );

    refuses(&results, "", "--capacity 930G");
    refuses(&results, "--capacity 930", "write it with a unit");
    refuses(&results[..results.len() / 2], "", "cut short");
    let changed = |change: &dyn Fn(&mut Value)| {
        let mut results: Value = serde_json::from_str(&results).unwrap();
        change(&mut results);
        results.to_string()
    };
    for (pointer, value, expected) in [
        (
            "/global options/description",
            Value::from("mine"),
            "another fio job",
        ),
        (
            "/global options/description",
            "vssd calibrate job 9, gentle".into(),
            "a later vssd",
        ),
        ("/global options/direct", "0".into(), "page cache"),
        ("/jobs/1/jobname", "other".into(), "`read-4k` is missing"),
        ("/jobs/1/job options/bs", "1m".into(), "ran with bs=1m"),
        ("/jobs/1/error", 5.into(), "Input/output error"),
        ("/jobs/1/read/total_ios", 0.into(), "did not run to its end"),
    ] {
        refuses(
            &changed(&|results| *results.pointer_mut(pointer).unwrap() = value.clone()),
            "--capacity 1T",
            expected,
        );
    }
}

#[test]
fn a_data_sheet_gives_a_profile_that_says_how_little_that_shows() {
    let folder = folder_with(
        "sheet.csv",
        &format!("{HEADING}{DATA_SHEET}d,894,uniform,,write_iops,250000\n"),
    );
    let calibrate = "calibrate sheet.csv -o drive.toml --set nand.endurance=1234 --set gc=fifo";
    let said = text(&exits(0, &mut in_folder(&folder, calibrate)).stdout);
    for words in [
        "measured",
        "modelled",
        "a data sheet shows very little",
        "write_iops is left out",
        "the spare is a guess",
    ] {
        assert!(said.contains(words), "{words}\n{said}");
    }

    let points = json_of(&mut in_folder(
        &folder,
        "validate sheet.csv --profile drive.toml --size 1G --json",
    ));
    for point in &points.as_array().unwrap()[..3] {
        assert!(
            point["error_percent"].as_f64().unwrap().abs() < 3.0,
            "{point}"
        );
    }
    let mut replay = in_folder(&folder, "replay --profile drive.toml --size 1G");
    let summary = text(&exits(0, replay.arg(in_project("traces/sqlite-ext4.zst"))).stdout);
    assert!(
        summary.contains("3 figures (a data sheet, which shows very little)")
            && summary.contains("1,234 erases")
            && summary.contains("fifo"),
        "{summary}"
    );

    // It replaces its own profile, and nothing else.
    exits(0, &mut in_folder(&folder, calibrate));
    std::fs::write(folder.path().join("drive.toml"), "size = \"1G\"\n").unwrap();
    fails_saying(2, "drive.toml", &mut in_folder(&folder, calibrate));
    fails_saying(
        2,
        "sheet.csv",
        &mut in_folder(&folder, "calibrate sheet.csv -o sheet.csv"),
    );
}

#[test]
fn the_wait_under_a_heavy_load_is_not_taken_for_the_time_of_an_idle_drive() {
    let rows = "d,894,uniform,,write_mib_s,368\nd,894,load,40000,write_mean_us,1460\nd,894,zones,16,write_mib_s,990\n";
    let folder = folder_with("heavy.csv", &format!("{HEADING}{DATA_SHEET}{rows}"));
    let mut calibrate = in_folder(&folder, "calibrate heavy.csv -o drive.toml");
    let said = text(&exits(0, &mut calibrate).stdout);
    for words in ["only under a heavy load", "one size of zone"] {
        assert!(said.contains(words), "{words}\n{said}");
    }

    let aside = "d,894,single,,write_mean_us,20\nd,894,load,40000,write_mean_us,1460\n";
    std::fs::write(folder.path().join("aside.csv"), aside).unwrap();
    let points = json_of(&mut in_folder(
        &folder,
        "validate aside.csv --profile drive.toml --size 1G --json",
    ));
    let modelled = |place: usize| points[place]["modelled"].as_f64().unwrap();
    assert!(modelled(0) < 50.0 && modelled(1) > 1000.0, "{points}");
}

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    let figures = |content: &str| {
        let folder = folder_with("t", content);
        json_of(&mut in_folder(
            &folder,
            "validate t --profile wd-sn640 --size 1G --json",
        ))
    };
    let plain = format!("{HEADING}d,894,single,,read_mean_us,80.5\n");
    let expected = figures(&plain);
    for other in [
        format!("\u{feff}{}", plain.replace('\n', "\r\n")),
        plain.replace(',', ";").replace('.', ","),
        plain.replace(',', "\t"),
        plain.replace(HEADING, ""),
        format!("My drive; measured in 2031\n\n{plain}"),
        format!("My drive, as measured,,\n{}", plain.replace(',', ";")),
        "# mine\n\nValue, Figure, Workload, Parameter, Capacity GiB, Drive, note\n80.5, read_mean_us, single,, 894, d, \"a, b\"\n".replace(" \"a, b\"", "\"a, b\""),
    ] {
        assert_eq!(figures(&other), expected, "{other}");
    }
    for row in [
        "d,894,single,,read_mean_us,\"2,150.5\"",
        "d;894;single;;read_mean_us;2.150,5",
        "d\t894\tsingle\t\tread_mean_us\t2 150,5",
    ] {
        assert_eq!(figures(row)[0]["published"], 2150.5, "{row}");
    }
}

#[test]
fn incomplete_contradictory_or_foreign_input_is_refused_with_its_cause() {
    for (rows, expected) in [
        (
            "d,894,sequential,,read_mib_s,3100",
            "3100 here, and 3000 in line 2",
        ),
        (
            "d,447,zipf,0.6,write_mib_s,200",
            "447 GiB here, and 894 in line 2",
        ),
        (
            "e,894,zipf,0.6,write_mib_s,200",
            "choose one with --drive: d, e",
        ),
        (
            "d,894,uniform,,write_mib_s,2000",
            "writes at random reach 2000 MiB/s",
        ),
        ("d,894,load,900000,write_mean_us,10", "keeps up only 256000"),
        (
            "d,894,zipf,,write_mib_s,200",
            "line 5: the exponent must be a number",
        ),
        (
            "d,894,resting,80,write_mib_s,200",
            "from 0 to 0.99, not `80`",
        ),
        ("d,894,zone,2,write_mib_s,200", "did you mean `zones`"),
        (
            "d,894,zones,2,read_iops,200",
            "`zones` has no figure `read_iops`",
        ),
        ("d,894,zones,2,write_mib_s,1,200", "without commas"),
        ("d,894,zones,2,write_mib_s,NaN", "not `NaN`"),
    ] {
        refuses(&format!("{HEADING}{DATA_SHEET}{rows}\n"), "", expected);
    }
    for (content, flags, expected) in [
        ("", "", "is empty"),
        (HEADING, "", "no figures"),
        (
            "d;894;sequential;;read_mib_s;3.000\n",
            "",
            "without a point",
        ),
        (
            "d\t894\tsequential\t\tread_mib_s\t3.100\n",
            "",
            "a thousand times",
        ),
        ("d,894,uniform,,write_mib_s,200\n", "", "too few"),
        (
            "drive,workload,figure,value\n",
            "",
            "no column `capacity_gib`",
        ),
        ("0,write,4096,512\n", "", "neither fio's JSON nor a table"),
        ("{\"host\": {}}", "", "not fio's"),
        ("[global]\ndirect=1\n", "", "a job file"),
        (
            "Run status group 0 (all jobs):\n",
            "",
            "--output-format=json",
        ),
        (DATA_SHEET, "--drive e", "no drive `e`"),
        (DATA_SHEET, "--capacity 2T", "one drive's files"),
        (DATA_SHEET, "--set nand.spar=3", "did you mean `nand.spare`"),
        (DATA_SHEET, "--set size=1G", "use --capacity"),
    ] {
        refuses(content, flags, expected);
    }
}
