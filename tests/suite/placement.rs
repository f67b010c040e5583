//! The later placements in real guests, one from outside the crate, and the league.

use std::process::Command;

use crate::common::guest::{fio, fio_verifies_while_gc_runs, succeeds};
use crate::common::*;

#[test]
fn fio_verifies_under_each_later_placement_while_gc_runs() {
    let drives = ["sepbit", "two-region", "forecast", "directed"]
        .map(|placement| format!("--size 48M --age --timing off --placement {placement}"));
    fio_verifies_while_gc_runs(&drives, "--size=24M --bsrange=4k-32k", 20);
}

#[test]
fn fio_verifies_under_forecast_on_each_real_drive() {
    let drives = ["micron-7450-max", "samsung-pm9a3", "samsung-980-pro"].map(|profile| {
        format!("--profile {profile} --size 1G --age --timing off --placement forecast")
    });
    fio_verifies_while_gc_runs(&drives, "--size=32M --bsrange=512-64k --fsync=50", 28);
}

/// The oracle cannot serve a guest, so it gets the guest's recording.
#[test]
fn lifetime_hints_reach_the_drive_and_the_recording_which_the_oracle_verifies() {
    let folder = tempfile::tempdir().unwrap();
    let recording = folder.path().join("recording");
    let job = |file: &str, options: &str| {
        fio(&format!(
            "--filename=$VSSD_MOUNT/{file} --size=6M --end_fsync=1 {options}"
        ))
    };
    // For direct I/O, fio 3.33 asks for a kind of hint that Linux no longer has. So a first job gives the file its hint.
    let jobs = [
        job("buffered", "--direct=0 --write_hint=short"),
        job(
            "direct",
            "--direct=0 --write_hint=extreme --io_size=4k --verify=0 --verify_fatal=0",
        ),
        job("direct", ""),
    ];
    let flags = format!(
        "--size 32M --prefill --fs ext4 --timing off --placement directed --record {}",
        recording.display()
    );
    let (_, live) = succeeds(&flags, &jobs.join("; "));
    let lines = std::fs::read_to_string(&recording).unwrap();
    for stream in ["stream=2", "stream=5"] {
        let writes = lines.lines().filter(|line| line.contains(stream));
        let bytes: u64 = writes
            .map(|line| line.split(' ').nth(3).unwrap().parse::<u64>().unwrap())
            .sum();
        assert!(bytes >= 6 << 20, "{stream} has {bytes} bytes");
    }
    assert_eq!(
        json_of(vssd("replay --json").arg(&recording))["nand"],
        live["nand"]
    );
    let foreseen = json_of(vssd("replay --json --verify --placement oracle").arg(&recording));
    assert!(counter(&foreseen, "trace.verified_reads") > 1000);
}

#[test]
fn the_oracle_is_refused_where_the_future_is_unknown() {
    fails_saying(
        2,
        "only in replay",
        &mut vssd("serve --socket unused --placement oracle"),
    );
}

#[test]
fn a_placement_from_outside_passes_the_checks_and_beats_one_stream() {
    exits(0, Command::new(example("by_interval")).arg("check"));
    let trace = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(
        &trace,
        exits(0, &mut vssd("generate zipf --size 64M --requests 100000")).stdout,
    )
    .unwrap();
    let flags = "--prefill --buffer none --verify --json --placement sequential,by-interval";
    let rows = json_of(
        Command::new(example("by_interval"))
            .arg("compare")
            .arg(trace.path())
            .args(flags.split(' ')),
    );
    let [plain, outside] = [0, 1].map(|row| counter(&rows[row], "gc.copied_pages"));
    assert!(
        4 * outside < 3 * plain && rows[1]["config"]["gc"]["policy"] == "by-interval",
        "{outside} against {plain}"
    );
}

#[test]
fn the_league_prints_the_row_that_the_docs_show() {
    let table = text(&exits(0, &mut vssd("league sqlite-ext4")).stdout);
    let row = table
        .lines()
        .find(|line| line.contains("sqlite-ext4"))
        .unwrap();
    assert!(
        std::fs::read_to_string("docs/evidence/league.md")
            .unwrap()
            .contains(row),
        "{row}"
    );
}

#[test]
fn an_image_made_under_policies_from_outside_needs_none_of_them() {
    let folder = tempfile::tempdir().unwrap();
    let data: Vec<u8> = (0..16 << 20)
        .map(|index: u32| (index % 251) as u8)
        .collect();
    std::fs::write(folder.path().join("raw"), &data).unwrap();
    for (program, flags, family, name) in [
        (
            "by_interval",
            "--placement by-interval --gc by-interval",
            "placement",
            "by-interval",
        ),
        (
            "second_chance",
            "--buffer second-chance --set buffer.chances=2",
            "buffer",
            "second-chance",
        ),
    ] {
        let import = format!("image import raw {program} --age {flags}");
        exits(
            0,
            Command::new(example(program))
                .args(import.split(' '))
                .current_dir(&folder),
        );
        let info = json_of(&mut in_folder(
            &folder,
            &format!("image info --json {program}"),
        ));
        assert_eq!(info["config"][family]["policy"], name);
        exits(
            0,
            &mut in_folder(&folder, &format!("image check {program}")),
        );
        exits(
            0,
            &mut in_folder(&folder, &format!("image export {program} {program}.raw")),
        );
        assert!(std::fs::read(folder.path().join(format!("{program}.raw"))).unwrap() == data);
        let server = Server::start(&format!(
            "--image {}",
            folder.path().join(program).display()
        ));
        assert!(
            server
                .log()
                .contains(&format!("{name}, which this program lacks")),
            "{}",
            server.log()
        );
    }
}
