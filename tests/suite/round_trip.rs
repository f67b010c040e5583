//! The job measures a drive with hidden settings in a guest, and the profile from that must predict other workloads on it.
//! `make round-trip` runs all three, and prints their errors.

use crate::common::guest::guest;
use crate::common::*;

/// None of these is among the job's steps. Each is a generator, and the state and the depth of its replay.
const WORKLOADS: [(&str, &str); 9] = [
    ("uniform --size 256M --request-size 16K", "--age --depth 8"),
    (
        "uniform --size 256M --request-size 8K --reads 70",
        "--age --depth 4",
    ),
    ("zipf --size 256M --skew 0.9", "--age --depth 16"),
    ("mixed --size 256M", "--age --depth 8"),
    ("logged --size 256M", "--age --depth 32"),
    (
        "uniform --size 179M --request-size 64K",
        "--age --fill 70 --depth 2",
    ),
    (
        "sequential --size 256M --request-size 1M --requests 100",
        "--depth 2",
    ),
    (
        "uniform --size 256M --request-size 128K --reads 100",
        "--prefill --depth 4",
    ),
    (
        "uniform --size 256M --reads 100 --requests 30000",
        "--prefill --depth 8",
    ),
];

const WITH_SLC_CACHE: &str =
    "buffer.size=512K nand.page_size=8K ftl.mapping_unit=4K nand.channels=2 nand.dies_per_channel=2 nand.planes=2
     nand.multi_plane=true nand.erase_unit=superblock nand.pages_per_block=24 nand.bits_per_cell=3 nand.spare=16
     nand.program_time=900us nand.read_time=80us nand.transfer_time=12us nand.slc_program_time=200us slc.static=1
     slc.dynamic=14 controller.link=550M controller.read_time=25us controller.write_time=30us";

/// Returns the profile's text.
fn round_trip(name: &str, hidden: &str) -> String {
    let mut folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    // fio's results take minutes to make, and are what explains a miss.
    folder.disable_cleanup(true);
    println!("{name}: in {}", folder.path().display());
    let save = |file: &str, command: &mut std::process::Command| {
        std::fs::write(
            folder.path().join(file),
            exits(0, command.current_dir(&folder)).stdout,
        )
        .unwrap()
    };
    let settings: String = hidden
        .split_whitespace()
        .map(|setting| format!(" --set {setting}"))
        .collect();
    let hidden = format!("--size 256M{settings}");

    // The fit is left to the host.
    let script = format!(
        "echo vssd 256 MiB | {} calibrate --measure $VSSD_DISK -o /tmp/drive.toml &
        until [ -e /tmp/drive.fio.json ]; do kill -0 $!; sleep 1; done; cat /tmp/drive.fio.json",
        env!("CARGO_BIN_EXE_vssd")
    );
    save(
        "drive.json",
        &mut guest(
            &format!("--clock virtual --timeout 20min {hidden}"),
            &script,
        ),
    );
    exits(
        0,
        &mut in_folder(&folder, "calibrate drive.json -o drive.toml"),
    );

    let mut worst: f64 = 0.0;
    for (generator, replay) in WORKLOADS {
        save("trace", &mut vssd(&format!("generate {generator}")));
        let on = |drive: &str| {
            json_of(&mut in_folder(
                &folder,
                &format!("replay trace --json {replay} {drive}"),
            ))
        };
        let (real, predicted) = (on(&hidden), on("--profile drive.toml"));
        let [time, amplification] = ["/time/elapsed_s", "/write_amplification"].map(|key| {
            let figure =
                |stats: &serde_json::Value| stats.pointer(key).unwrap().as_f64().unwrap_or(1.0);
            100.0 * (figure(&predicted) / figure(&real) - 1.0)
        });
        println!(
            "{name}: {generator} | {replay} | time {time:+.1}% | amplification {amplification:+.1}%"
        );
        worst = worst.max(time.abs()).max(amplification.abs());
    }
    let profile = std::fs::read_to_string(folder.path().join("drive.toml")).unwrap();
    assert!(worst < 10.0, "{name} is {worst:.1}% off with\n{profile}");
    profile
}

#[test]
#[ignore = "takes minutes; make round-trip"]
fn a_drive_with_an_slc_cache_is_predicted() {
    let profile = round_trip("SLC cache", WITH_SLC_CACHE);
    assert!(profile.contains("[slc]") && profile.contains("protected = false"));
}

#[test]
#[ignore = "takes minutes; make round-trip"]
fn the_default_drive_is_predicted() {
    assert!(!round_trip("default", "").contains("[slc]"));
}

#[test]
#[ignore = "takes minutes; make round-trip"]
fn a_protected_drive_with_its_own_gc_is_predicted() {
    let profile = round_trip(
        "own GC",
        "buffer.size=1M gc.policy=cost-benefit placement.policy=two-region nand.page_size=16K ftl.mapping_unit=4K
         nand.channels=2 nand.dies_per_channel=4 nand.spare=28 nand.program_time=700us nand.read_time=70us
         nand.transfer_time=30us nand.pages_per_block=32 buffer.protected=true nand.suspend=true",
    );
    assert!(profile.contains("protected = true"));
}

/// The file is fio's result from a guest, cut down to the keys that vssd reads.
#[test]
fn a_model_repeats_the_first_version_of_the_job_as_fio_ran_it() {
    let profile = tempfile::NamedTempFile::with_suffix(".toml").unwrap();
    let settings: String = format!("size=256M {WITH_SLC_CACHE}")
        .split_whitespace()
        .map(|setting| setting.replace('=', " = \"") + "\"\n")
        .collect();
    std::fs::write(&profile, settings).unwrap();

    let mut validate = vssd("validate tests/fixtures/job-1-slc.json --json --profile");
    let points = json_of(validate.arg(profile.path()));
    let points = points.as_array().unwrap();
    let misses = |percent: f64| {
        let is_miss =
            |point: &&serde_json::Value| point["error_percent"].as_f64().unwrap().abs() > percent;
        points.iter().filter(is_miss).count()
    };
    assert!(
        points.len() == 42 && misses(5.0) <= 3 && misses(15.0) == 0,
        "{points:#?}"
    );
}
