//! Lifetimes, held against drives that are run until they turn read-only.

use std::fmt::Write;
use std::path::Path;

use rayon::prelude::*;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::*;

const REAL_PROFILES: [&str; 10] = [
    "sd-a1",
    "emmc",
    "sd-card",
    "samsung-980-pro",
    "micron-7450-pro",
    "micron-7450-max",
    "samsung-pm9a3",
    "solidigm-d7-p5520",
    "kioxia-cm7-r",
    "wd-sn640",
];

/// With the recorded databases, and two hours of a line every 20 seconds as ext4 writes it.
fn workloads() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    for name in ["sqlite-updates", "postgresql", "rocksdb"] {
        std::os::unix::fs::symlink(
            in_project(&format!("traces/{name}.zst")),
            folder.path().join(name),
        )
        .unwrap();
    }
    let mut logger = String::from("vssd-recording 2\n");
    for line in 0..360u64 {
        let (time, data, journal) = (
            line * 20_000_000_000,
            (40 << 20) + line / 170 * 4096,
            (8 << 20) + line * 12288,
        );
        let commit = journal + 8192;
        writeln!(
            logger,
            "{time} write {data} 4096\n{time} write {journal} 8192\n{time} flush"
        )
        .unwrap();
        writeln!(logger, "{time} write {commit} 4096\n{time} flush").unwrap();
    }
    std::fs::write(folder.path().join("logger"), logger + "end\n").unwrap();
    folder
}

fn replay(folder: impl AsRef<Path>, words: &str) -> Value {
    json_of(&mut in_folder(folder, &format!("replay --json {words}")))
}

#[track_caller]
fn figure(stats: &Value, name: &str) -> f64 {
    let found = name.split('.').fold(stats, |branch, key| &branch[key]);
    found
        .as_f64()
        .unwrap_or_else(|| panic!("no {name} in {}", stats["lifetime"]))
}

#[track_caller]
fn assert_near(found: f64, wanted: f64, share: f64, what: &str) {
    assert!(
        (found / wanted - 1.0).abs() <= share,
        "{what}: {found} for {wanted}"
    );
}

/// The bytes that the drive really takes. `short` is one pass, which says about how many more it needs.
fn until_read_only(folder: &TempDir, words: &str, short: &Value) -> f64 {
    let passes = 2.0 * figure(short, "lifetime.bytes") / figure(short, "host.bytes_written");
    within_passes(folder, words, passes)
}

fn within_passes(folder: &TempDir, words: &str, passes: f64) -> f64 {
    let dead = replay(
        folder,
        &format!(
            "{words} --no-lifetime --set faults.wear_out=true --repeat {}",
            passes as u64 + 1
        ),
    );
    assert_eq!(dead["faults"]["read_only"], true, "{words}");
    figure(&dead, "host.bytes_written")
}

/// Of a short run's lifetime, as a share of the true one.
fn error(folder: &TempDir, words: &str) -> f64 {
    let words = format!("{words} --depth 1");
    let short = replay(folder, &words);
    figure(&short, "lifetime.bytes") / until_read_only(folder, &words, &short) - 1.0
}

#[test]
fn a_short_run_tells_what_the_drive_takes_until_it_turns_read_only() {
    let folder = workloads();
    for words in [
        "sqlite-updates --profile sd-a1 --size 256M --age --set nand.endurance=100 --set gc.wear_levelling=off",
        "logger --profile emmc --size 64M --age --set nand.endurance=100",
        "logger --profile sd-card --size 256M --fill 40 --set nand.endurance=3000 --used 90",
        "logger --size 64M --set nand.endurance=300 --set faults.erase_failure=5000 --set faults.reserve=20",
    ] {
        let error = error(&folder, words);
        assert!(error.abs() < 0.1, "{words}: {error}");
    }
}

#[test]
fn that_holds_where_the_end_lies_far_beyond_the_trial() {
    let folder = workloads();
    for words in [
        "sqlite-updates --profile kioxia-cm7-r --size 1G --age --set nand.endurance=200",
        "rocksdb --profile solidigm-d7-p5520 --size 1G --age --set nand.endurance=400 --set gc.wear_levelling=off",
        // Its wear is even for a long time, and then gathers on some blocks.
        "logger --profile micron-7450-pro --size 1G --age --set nand.endurance=200 --set gc.wear_levelling=off",
    ] {
        let error = error(&folder, words);
        assert!(error.abs() < 0.1, "{words}: {error}");
    }
}

/// `make lifetimes` prints the table of docs/evidence/lifetimes.md.
#[test]
#[ignore = "it runs 80 drives to their end"]
fn on_every_real_profile_with_and_without_levelling() {
    let folder = workloads();
    let row = |profile: &&str| {
        let cases = ["static", "off"].into_iter().flat_map(|levelling| {
            ["sqlite-updates", "postgresql", "rocksdb", "logger"].map(|work| {
                format!("{work} --profile {profile} --size 1G --age --set nand.endurance=200 --set gc.wear_levelling={levelling}")
            })
        });
        cases
            .map(|words| error(&folder, &words))
            .collect::<Vec<f64>>()
    };
    let rows: Vec<Vec<f64>> = REAL_PROFILES.par_iter().map(row).collect();
    for (profile, errors) in REAL_PROFILES.iter().zip(&rows) {
        let cells = Vec::from_iter(errors.iter().map(|error| format!("{:+.1}%", 100.0 * error)));
        println!("| `{profile}` | {} |", cells.join(" | "));
    }
    assert!(rows.concat().iter().all(|error| error.abs() < 0.1));
}

#[test]
fn every_real_profile_keeps_its_wear_within_the_spread() {
    let folder = workloads();
    for profile in REAL_PROFILES {
        let stats = replay(
            &folder,
            &format!("logger --profile {profile} --no-lifetime"),
        );
        assert_eq!(
            stats["config"]["gc"]["wear_levelling"], "static",
            "{profile}"
        );
    }
    // On a scale model, large requests once made the most worn block take one move after the other.
    let stats = replay(
        &folder,
        "sqlite-updates --profile kioxia-cm7-r --size 1G --age --repeat 12 --set nand.endurance=200 --no-lifetime",
    );
    let [least, most] = ["wear.min_erases", "wear.max_erases"].map(|name| counter(&stats, name));
    assert!(least > 20 && most - least <= 40, "{least} to {most}");
}

#[test]
fn a_scale_model_tells_the_lifetime_of_the_real_drive_that_is_run_to_its_end() {
    let folder = workloads();
    let card = "sqlite-updates --profile sd-a1 --age --depth 1 --set nand.endurance=60";
    let model = replay(&folder, &format!("{card} --size 256M --capacity 3G"));
    let whole = format!("{card} --size 3G --capacity 3G");
    let truth = until_read_only(&folder, &whole, &replay(&folder, &whole));
    assert_near(
        figure(&model, "lifetime.real.bytes"),
        truth,
        0.15,
        "the real card",
    );

    // This scale model is too large for a twin.
    let error = error(
        &folder,
        "sqlite-updates --profile sd-a1 --age --set nand.endurance=60 --size 3G",
    );
    assert!(error.abs() < 0.1, "{error}");
}

#[test]
fn a_scale_model_tells_that_of_a_full_drive_with_its_map_on_flash() {
    let folder = workloads();
    let part = "postgresql --profile emmc --age --depth 1 --set nand.endurance=60";
    let model = replay(&folder, &format!("{part} --size 1G"));
    let passes = 2.0 * figure(&model, "lifetime.real.bytes") / figure(&model, "host.bytes_written");
    assert_near(
        figure(&model, "lifetime.real.bytes"),
        within_passes(&folder, &format!("{part} --size 8G"), passes),
        0.15,
        "the real part",
    );
}

#[test]
fn a_log_block_drive_too_large_to_copy_is_tried_on_what_the_work_writes_or_has_no_lifetime() {
    let folder = workloads();
    let card = "--profile sd-card --capacity 64G";
    let [whole, small] = ["64G", "1G"].map(|size| {
        let stats = replay(&folder, &format!("logger {card} --size {size}"));
        figure(&stats, "lifetime.real.bytes")
    });
    assert_near(whole, small, 0.05, "the whole card");

    let all_over = (0..2700u64).map(|part| format!("0 write {} 4096\n", part * (24 << 20)));
    let all_over = format!("vssd-recording 2\n{}end\n", String::from_iter(all_over));
    std::fs::write(folder.path().join("all-over"), all_over).unwrap();
    let words = format!("replay all-over --json {card} --size 64G");
    let output = exits(0, &mut in_folder(&folder, &words));
    assert!(text(&output.stderr).contains("give this one as --capacity"));
    let stats: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert!(stats["lifetime"].is_null());
}

#[test]
fn a_programs_discards_keep_their_size_on_the_real_drive_and_a_trim_of_all_free_space_does_not() {
    let folder = workloads();
    let logger = std::fs::read_to_string(folder.path().join("logger")).unwrap();
    let life = |discard: &str| {
        let backup = format!("7200000000000 write {0} {0}\n{discard}end\n", 48 << 20);
        std::fs::write(folder.path().join("work"), logger.replace("end\n", &backup)).unwrap();
        let words = "work --profile sd-a1 --size 256M --age";
        figure(&replay(&folder, words), "lifetime.real.bytes")
    };
    let [backup, some_more, all] = [48, 80, 208].map(|size| {
        life(&format!(
            "7200000000000 discard {} {}\n",
            48 << 20,
            size << 20
        ))
    });
    let kept = life("");
    assert!(backup < 1.25 * kept, "{backup} and {kept}");
    assert_near(some_more, backup, 0.1, "32 MiB more");
    assert!(all > 2.0 * kept, "{all} and {kept}");
}

#[test]
fn a_drive_that_a_trace_has_shrunk_still_answers_for_its_own_capacity() {
    let folder = workloads();
    let [shrunk, larger] = ["", "--capacity 16G"]
        .map(|flags| replay(&folder, &format!("logger --profile emmc {flags} --pack")));
    assert!(
        counter(&shrunk, "config.size") < 1 << 30
            && counter(&shrunk, "lifetime.real.capacity") == 8 << 30
    );
    let days = figure(&shrunk, "lifetime.real.days");
    assert!(days > 30.0 * figure(&shrunk, "lifetime.days"));
    assert_near(
        figure(&larger, "lifetime.real.days"),
        2.0 * days,
        0.05,
        "twice the capacity",
    );
    for (flags, cause) in [
        ("--size 2G --capacity 1G", "below its model's size"),
        ("--capacity 32", "write 32G"),
        ("--rated 600", "like 600TB"),
        ("--rated 600GB --capacity 1T", "no flash is rated for"),
        ("--rated 6TB --set nand.endurance=5", "only one"),
        ("--used 120%", "from 0 to 99"),
    ] {
        fails_saying(
            2,
            cause,
            &mut in_folder(&folder, &format!("replay logger --profile emmc {flags}")),
        );
    }
}

#[test]
fn an_image_keeps_its_size_under_a_capacity_and_lasts_like_the_drive_that_it_was() {
    let folder = workloads();
    let made = replay(
        &folder,
        "sqlite-updates --profile sd-a1 --size 256M --age --image ssd",
    );
    let again = replay(
        &folder,
        "sqlite-updates --image ssd --capacity 64G --used 50",
    );
    assert_eq!(
        [
            counter(&again, "config.size"),
            counter(&again, "lifetime.real.capacity")
        ],
        [256 << 20, 64 << 30]
    );
    assert_near(
        figure(&again, "lifetime.bytes"),
        figure(&made, "lifetime.bytes") / 2.0,
        0.15,
        "half used",
    );
    fails_saying(
        2,
        "below its model's size",
        &mut in_folder(&folder, "replay logger --image ssd --capacity 128M"),
    );
}

#[test]
fn a_rated_drive_takes_its_rating_and_a_used_one_the_rest() {
    let folder = workloads();
    for (work, drive, rating) in [
        (
            "jesd219",
            "--profile sd-a1 --rated-for jesd219 --age --capacity 32G --rated 0.4TB",
            0.4e12,
        ),
        (
            "sequential --request-size 128K",
            "--profile sd-a1 --capacity 32G --rated 3TBW",
            3e12,
        ),
    ] {
        exits(
            0,
            &mut in_folder(&folder, &format!("generate {work} --size 128M -o work")),
        );
        let words = format!("work {drive} --depth 1");
        let short = replay(&folder, &words);
        assert_near(
            256.0 * until_read_only(&folder, &words, &short),
            rating,
            0.1,
            drive,
        );
        assert_near(figure(&short, "lifetime.real.bytes"), rating, 0.1, drive);
        assert!(short["lifetime"]["real"]["unknowns"]["endurance"].is_null());
    }
    let used = replay(
        &folder,
        "work --profile sd-a1 --capacity 32G --rated 3TB --used 19%",
    );
    assert_near(
        figure(&used, "lifetime.real.bytes"),
        0.81 * 3e12,
        0.03,
        "used",
    );
}

#[test]
fn jesd219_has_the_standards_sizes_and_places() {
    let trace = text(
        &exits(
            0,
            &mut vssd("generate jesd219 --size 100M --requests 100000"),
        )
        .stdout,
    );
    let writes =
        Vec::from_iter(trace.lines().filter_map(
            |line| match Vec::from_iter(line.split(' '))[..] {
                [_, "write", offset, length] => {
                    Some([offset, length].map(|number| number.parse::<u64>().unwrap()))
                }
                _ => None,
            },
        ));
    let percent = |is_counted: &dyn Fn(&[u64; 2]) -> bool| {
        (writes.iter().filter(|write| is_counted(write)).count() + 500) / 1000
    };
    let by_length = [512, 1536, 4096, 8192, 16384, 32768, 65536]
        .map(|length| percent(&|write| write[1] == length));
    assert_eq!(by_length, [4, 1, 67, 10, 7, 3, 3]);
    assert_eq!(
        [5, 20, 100].map(|mebibytes| percent(&|write| write[0] + write[1] <= mebibytes << 20)),
        [50, 80, 100]
    );
}

#[test]
fn the_range_holds_the_cases_that_it_names_and_their_flags_settle_it() {
    let folder = workloads();
    let card = "logger --profile sd-a1 --size 128M";
    let real = |flags: &str| replay(&folder, &format!("{card} {flags}"))["lifetime"]["real"].take();
    let open = real("--fill 40");
    let [low, days, high] = ["low_days", "days", "high_days"].map(|name| figure(&open, name));
    assert!(low < days && days < high);
    for flags in [
        "--age",
        "--age --set gc.wear_levelling=dynamic",
        "--fill 40 --set nand.endurance=1900",
    ] {
        assert!(
            (low..=high).contains(&figure(&real(flags), "days")),
            "{flags}: {open}"
        );
    }
    assert_near(
        figure(&open, "unknowns.trimming.low_bytes"),
        figure(&real("--age"), "bytes"),
        0.2,
        "never trimmed",
    );

    let said = text(
        &exits(
            0,
            &mut in_folder(&folder, &format!("replay {card} --fill 40")),
        )
        .stdout,
    );
    for phrase in [
        "trimming matters most",
        "say --age",
        "--rated",
        "writes will not be what ends this drive, but",
    ] {
        assert!(
            said.starts_with("lifetime ") && said.contains(phrase),
            "{phrase}: {said}"
        );
    }
    let settled = real("--age --rated 10TB --placement sequential --set gc.wear_levelling=static");
    assert_eq!(settled["low_bytes"], settled["high_bytes"]);
}

#[test]
fn the_summary_the_table_the_report_and_the_json_have_one_figure_at_one_rate() {
    let folder = workloads();
    let work = "sqlite-updates --profile sd-card --age --report report.html";
    let days = figure(&replay(&folder, work), "lifetime.real.days");
    let summary = text(&exits(0, &mut in_folder(&folder, &format!("replay {work}"))).stdout);
    let shown = summary.split_whitespace().nth(1).unwrap().to_owned();
    assert_near(shown.parse().unwrap(), 24.0 * days, 0.01, &summary);
    let report = std::fs::read_to_string(folder.path().join("report.html")).unwrap();
    assert!(
        report.contains(&format!("The drive lasts <strong>{shown} hours"))
            && report.contains(&format!(">{shown} hours</td>"))
    );

    // Both drives are overloaded, and the slower one takes far longer over the same work.
    let rows = json_of(&mut in_folder(
        &folder,
        "compare sqlite-updates --profile sd-card --age --set nand.erase_time=10ms,2s --json",
    ));
    let rate = |row: &Value| figure(row, "lifetime.real.bytes") / figure(row, "lifetime.real.days");
    assert!(figure(&rows[1], "time.elapsed_s") > 1.5 * figure(&rows[0], "time.elapsed_s"));
    assert_near(rate(&rows[1]), rate(&rows[0]), 1e-9, "the rate");
    assert_eq!(figure(&rows[0], "lifetime.real.days"), days);
}

#[test]
fn the_set_up_is_neither_repeated_nor_part_of_the_lifetime_and_an_emulated_pace_gives_no_days() {
    let folder = workloads();
    let logger = std::fs::read_to_string(folder.path().join("logger")).unwrap();
    for (name, clock) in [("virtual", ""), ("host", "0 emulated\n")] {
        let start =
            format!("vssd-recording 4\n0 mark setup\n{clock}0 write 0 33554432\n0 mark command\n");
        std::fs::write(
            folder.path().join(name),
            logger.replace("vssd-recording 2\n", &start),
        )
        .unwrap();
    }
    let [plain, with_set_up, emulated] = ["logger", "virtual --repeat 3", "host"]
        .map(|work| replay(&folder, &format!("{work} --size 64M --age")));
    assert_eq!(
        counter(&with_set_up, "host.bytes_written"),
        (32 << 20) + 3 * counter(&plain, "host.bytes_written")
    );
    let rate = |stats: &Value| figure(stats, "lifetime.bytes") / figure(stats, "lifetime.days");
    assert_near(rate(&with_set_up), rate(&plain), 0.01, "the rate");
    assert_eq!(with_set_up["lifetime"], with_set_up["work"]["lifetime"]);

    let life = &emulated["lifetime"];
    assert!(life["bytes"].is_number() && life["real"]["low_bytes"].is_number());
    assert_eq!(
        json!([life["days"], life["real"]["days"], life["real"]["low_days"]]),
        json!([null, null, null])
    );
}

#[test]
fn a_run_too_long_to_keep_whole_gives_the_lifetime_of_its_sample() {
    let folder = workloads();
    let life = |requests: u64| {
        exits(
            0,
            &mut in_folder(
                &folder,
                &format!(
                    "generate uniform --size 1G --request-size 16K --requests {requests} -o work"
                ),
            ),
        );
        figure(
            &replay(
                &folder,
                "work --prefill --depth 1 --set gc.wear_levelling=static",
            ),
            "lifetime.bytes",
        )
    };
    assert_near(life(700_000), life(500_000), 0.1, "sampled by address");
}
