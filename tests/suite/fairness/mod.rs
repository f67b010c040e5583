//! Summaries and tables say what could mislead their reader.

mod charging;

use tempfile::TempDir;

use crate::common::client::Client;
use crate::common::*;

/// A folder with the generated workload in `trace`.
fn generated(flags: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    exits(
        0,
        &mut in_folder(&folder, &format!("generate {flags} -o trace")),
    );
    folder
}

fn said(folder: &TempDir, words: &str) -> String {
    text(&exits(0, &mut in_folder(folder, words)).stdout)
}

/// The counters of a recording with these lines after its first.
fn recorded(lines: &str, flags: &str) -> serde_json::Value {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("run"),
        format!("vssd-recording 2\n{lines}end\n"),
    )
    .unwrap();
    json_of(&mut in_folder(
        &folder,
        &format!("replay run --json {flags}"),
    ))
}

/// In the table that ends the text.
fn cell(table: &str, row: &str, column: &str) -> String {
    let cells = |line: &str| {
        line.split("  ")
            .map(str::trim)
            .filter(|cell| !cell.is_empty())
            .map(String::from)
            .collect::<Vec<_>>()
    };
    let last = |wanted: &str| {
        cells(
            table
                .lines()
                .rfind(|line| line.trim_start().starts_with(wanted))
                .unwrap(),
        )
    };
    last(row)[1 + last("write amp.")
        .iter()
        .position(|title| title == column)
        .unwrap()]
    .clone()
}

#[test]
fn an_overloaded_drive_is_named_and_shows_no_latency() {
    let folder = generated("uniform --size 32M --interval 20us --requests 5000");
    let table = |flags: &str| {
        said(
            &folder,
            &format!("compare trace --prefill --ftl bast --buffer lru,fab,bplru {flags}"),
        )
    };
    let (open, closed) = (table(""), table("--depth 1"));
    assert!(
        open.contains("the drive is overloaded") && !closed.contains("overloaded"),
        "{open}{closed}"
    );
    assert_eq!(cell(&open, "buffer=fab", "write + flush"), "overloaded");
    assert!(
        cell(&closed, "buffer=lru", "write + flush").contains(" ms"),
        "{closed}"
    );
    assert!(
        cell(&open, "buffer=bplru", "padding").ends_with("MiB")
            && cell(&open, "buffer=lru", "padding") == "0 B"
    );
}

#[test]
fn a_writes_wait_includes_the_flush_that_it_leaves_behind() {
    let folder = tempfile::tempdir().unwrap();
    let pairs: String = (0..50u64)
        .map(|index| {
            format!(
                "{0}0000000 write {1} 4096\n{0}1000000 flush\n",
                index,
                index * 4096
            )
        })
        .collect();
    std::fs::write(
        folder.path().join("trace"),
        format!("vssd-recording 2\n{pairs}"),
    )
    .unwrap();
    let table = said(&folder, "compare trace --buffer none,lru");
    for row in ["buffer=none", "buffer=lru"] {
        let micros: f64 = cell(&table, row, "write + flush")
            .split(' ')
            .next()
            .unwrap()
            .parse()
            .unwrap();
        assert!((200.0..240.0).contains(&micros), "{table}");
    }
}

#[test]
fn all_rows_of_a_packed_trace_have_one_capacity() {
    let folder = tempfile::tempdir().unwrap();
    let scattered: String = (0..300u64)
        .map(|index| format!("0,{},4096,w,{index}\n", index * 100_000))
        .collect();
    std::fs::write(folder.path().join("trace"), scattered).unwrap();
    let rows = json_of(&mut in_folder(
        &folder,
        "compare trace --json --set nand.pages_per_block=16,64,256",
    ));
    assert!(
        rows.as_array()
            .unwrap()
            .iter()
            .all(|row| counter(row, "config.size") == 300 << 20)
    );
    let rows = json_of(&mut in_folder(
        &folder,
        "compare trace --json --pack --size 400M,500M",
    ));
    assert_eq!(
        [0, 1].map(|row| counter(&rows[row], "config.size")),
        [400 << 20, 500 << 20]
    );
}

#[test]
fn a_default_that_a_policy_brings_along_is_shown() {
    let folder = generated("zipf --size 16M");
    let table = |flags: &str| {
        said(
            &folder,
            &format!("compare trace --buffer lru,hotcache-tf --gc greedy,fifo {flags}"),
        )
    };
    let differences = |table: String| {
        table
            .lines()
            .filter(|line| line.starts_with("buffer."))
            .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        differences(table("")),
        ["buffer.exclusive false true", "buffer.protected false true"]
    );
    assert!(
        differences(table(
            "--set buffer.protected=true --set buffer.exclusive=true"
        ))
        .is_empty()
    );
}

#[test]
fn log_blocks_left_unmerged_are_charged_as_owed() {
    let folder = generated("uniform --size 32M --requests 400");
    std::fs::copy("traces/sqlite-ext4.zst", folder.path().join("sqlite")).unwrap();
    let drive = "--profile ba-gc --prefill --set faults.ignore_flushes=true --gc fifo";
    let table = said(
        &folder,
        &format!("compare sqlite {drive} --buffer bplru,three-region"),
    );
    assert!(
        table.contains(
            "three-region programs less than buffer=bplru only by leaving more cleaning owed"
        ),
        "{table}"
    );
    let replay = "replay trace --prefill --buffer none --ftl fast --set ftl.log_blocks=16 --json";
    let before = &json_of(&mut in_folder(&folder, replay));
    let trace = std::fs::read_to_string(folder.path().join("trace")).unwrap();
    std::fs::write(
        folder.path().join("trace"),
        trace.replace("end", "999000000000 clean\nend"),
    )
    .unwrap();
    let after = &json_of(&mut in_folder(&folder, replay));
    assert_eq!(
        counter(before, "gc.copied_pages") + counter(before, "owed.pages"),
        counter(after, "gc.copied_pages")
    );
    assert_eq!(counter(after, "owed.pages"), 0);
}

#[test]
fn the_summary_leads_with_the_answer_and_names_the_zeroes() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(
        folder.path().join("trace"),
        "vssd-recording 2\n0 write 0 3145728\n86400000000000 write-zeroes 0 1048576\n",
    )
    .unwrap();
    let summary = said(
        &folder,
        "replay trace --size 30M --set nand.spare=20 --set nand.endurance=1000 --buffer none",
    );
    let lines: Vec<String> = summary
        .lines()
        .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    assert_eq!(
        lines[0],
        "lifetime 32.9 years (12,000 days) at this rate, or 35.2 GiB of such writes, for this drive of 30 MiB"
    );
    let amounts = [
        "written 3 MiB to the drive, in 1 write",
        "programmed 3 MiB into flash",
        "write amplification 1.00",
    ];
    assert_eq!(lines.split(String::is_empty).nth(1).unwrap()[..3], amounts);
    assert!(
        summary.contains("1 MiB by write-zeroes")
            && !summary.contains("uniformity")
            && !summary.contains("host"),
        "{summary}"
    );
    assert!(said(&folder, "replay trace --details").contains("uniformity"));
}

#[test]
fn the_advice_fits_how_the_drive_began_and_a_warm_up_reaches_steady_state() {
    let folder = generated("uniform --size 32M --requests 20");
    let summary = said(&folder, "replay trace --prefill");
    assert!(
        summary.contains("GC never ran") && !summary.contains("--prefill"),
        "{summary}"
    );
    let folder = generated("uniform --size 32M --requests 12000 --interval 10ms");
    assert!(said(&folder, "replay trace").contains("has not reached a steady state"));
    assert!(!said(&folder, "replay trace --steady").contains("note:"));
    let amplification = |flags: &str| {
        json_of(&mut in_folder(
            &folder,
            &format!("replay trace --json {flags}"),
        ))["write_amplification"]
            .as_f64()
            .unwrap()
    };
    let steady = amplification("--steady");
    let long = amplification("--repeat 40 --warmup 360000");
    assert!(
        (steady / long - 1.0).abs() < 0.03 && amplification("") < 0.9 * long,
        "{steady} {long}"
    );
}

#[test]
fn several_seeds_give_the_spread_and_mark_the_noise() {
    let folder = generated("zipf --size 32M --requests 6000 --interval 10ms");
    let table = said(
        &folder,
        "compare trace --seeds 4 --set nand.spare=12,12.01,40",
    );
    assert!(
        cell(&table, "nand.spare=12 ", "programmed").contains('±')
            && cell(&table, "nand.spare=12.01", "programmed").contains('≈'),
        "{table}"
    );
    assert!(
        !cell(&table, "nand.spare=40", "programmed").contains('≈'),
        "{table}"
    );
}

#[test]
fn a_run_that_began_on_an_image_says_so_in_replay_and_repeats_on_a_copy() {
    let folder = generated("uniform --size 32M --requests 100");
    exits(
        0,
        &mut in_folder(&folder, "replay trace --age --image aged"),
    );
    std::fs::copy(folder.path().join("aged"), folder.path().join("used")).unwrap();
    let mut server = Server::start(&format!(
        "--timing off --image {0}/used --record {0}/run",
        folder.path().display()
    ));
    let mut client = Client::connect(&server.socket, 1);
    (0..3000).for_each(|index| {
        client
            .write(index * 7919 % 8000 * 4096, &[1; 4096])
            .unwrap()
    });
    drop(client);
    let live = server.stop();
    let before = std::fs::read(folder.path().join("aged")).unwrap();
    assert!(said(&folder, "replay run").contains("began on an existing image"));
    let rows = json_of(&mut in_folder(
        &folder,
        "compare run --json --image aged --gc greedy,fifo",
    ));
    assert!(
        rows[0]["nand"] == live["nand"]
            && rows[1]["nand"] != live["nand"]
            && rows[0]["trace"]["began_on_image"] == false
    );
    assert!(std::fs::read(folder.path().join("aged")).unwrap() == before);
}

#[test]
fn common_slips_are_answered_with_their_fix() {
    for (words, fix) in [
        (
            "run --fs ext4 fio --name=x",
            "vssd run --fs ext4 -- fio --name=x",
        ),
        ("run --swap 64M -- true", "--swap=64M"),
        ("run --size 64 -- true", "write 64M"),
        ("replay traces/sqlite-ext4.zst --size 64", "write 64M"),
        ("compare traces/sqlite-ext4.zst --size 64", "write 64M"),
        (
            "replay traces/sqlite-ext4.zst --buffer lru,fab",
            "`vssd compare` takes lists",
        ),
        ("run --buffer lru,fab -- true", "--compare KEY=LIST"),
    ] {
        fails_saying(2, fix, &mut vssd(words));
    }
}

#[test]
fn a_comparison_opens_with_the_row_that_wears_least_for_its_work() {
    let folder = generated("zipf --size 32M --requests 20000");
    let first_line = |flags: &str| {
        said(&folder, &format!("compare trace {flags}"))
            .lines()
            .next()
            .unwrap()
            .to_owned()
    };
    for list in ["none,lru", "lru,none"] {
        let verdict = first_line(&format!("--buffer {list}"));
        assert!(
            verdict.starts_with("buffer=lru wears the drive least")
                && verdict.ends_with("with buffer=none"),
            "{verdict}"
        );
    }
    assert!(first_line("--set nand.read_time=40us,50us").starts_with("no row wears"));

    // The second writes a quarter as much and amplifies twice as much, so fewer of its bytes fit in a lifetime.
    for (name, request) in [("large", "16384"), ("small", "2048")] {
        let writes: String = (0..200)
            .map(|index| format!("{index} write {} {request}\n", index * 16384))
            .collect();
        std::fs::write(folder.path().join(name), recorded(&writes, "").to_string()).unwrap();
    }
    exits(0, &mut in_folder(&folder, "report large small -o report"));
    let report = std::fs::read_to_string(folder.path().join("report")).unwrap();
    assert!(report.contains("Verdict: small wears the drive least: the same work takes 75% less"));
    assert!(report.contains("runs in a lifetime") && !report.contains("lifetime writes"));
}

#[test]
fn a_real_drive_without_its_buffer_says_why_it_is_slow() {
    let folder = generated("sequential --size 32M");
    let summary = |flags: &str| {
        said(
            &folder,
            &format!("replay trace --depth 1 --profile samsung-pm9a3 {flags}"),
        )
    };
    assert!(summary("--buffer none").contains("loses its 16 MiB of buffer.write_back"));
    assert!(!summary("").contains("write_back"));
}

#[test]
fn a_client_that_is_slower_than_the_drive_is_named_with_the_scale_that_it_needs() {
    for (flags, advice) in [
        ("", "try --time-scale"),
        ("--time-scale 2", "--time-scale 2 is too little"),
    ] {
        let mut server = Server::start(&format!("--control control {flags}"));
        let mut client = Client::connect(&server.socket, 1);
        let turns = |server: &Server| {
            counter(
                &json_of(&mut in_folder(
                    &server.folder,
                    "stats --json --control control",
                )),
                "server.pace.turns",
            )
        };
        wait_until("the drive has waited often", || {
            for _ in 0..100 {
                client.write(0, &[1; 4096]).unwrap();
                std::thread::sleep(std::time::Duration::from_micros(500));
            }
            turns(&server) > 100
        });
        drop(client);
        server.stop();
        assert!(
            server.log().contains("the guest set the pace") && server.log().contains(advice),
            "{}",
            server.log()
        );
    }
}

#[test]
fn a_setting_that_a_trace_gives_nothing_to_work_on_is_named() {
    let folder = generated("uniform --size 16M --requests 100");
    assert!(
        said(&folder, "compare trace --swap-hints off,all")
            .contains("with hints.mode=all: the trace tells of no swap")
    );
    assert!(
        said(&folder, "replay trace --set ssd.subpaging=true")
            .contains("tells of no unchanged pages")
    );
}

#[test]
fn a_handful_of_late_completions_does_not_blame_the_machine() {
    let folder = tempfile::tempdir().unwrap();
    let mut stats = recorded("0 write 0 4096\n", "");
    for (count, is_blamed) in [(3, false), (1000, true)] {
        stats["server"] =
            serde_json::json!({"time_scale": 1, "lateness": {"count": count, "p90_us": 900}});
        std::fs::write(folder.path().join("run"), stats.to_string()).unwrap();
        let table = said(&folder, "report run");
        assert_eq!(table.contains("could not keep up"), is_blamed, "{table}");
    }
}
