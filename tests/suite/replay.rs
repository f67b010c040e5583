//! `replay`, `compare`, `generate` and `--record`.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::common::guest::{fio, succeeds};
use crate::common::*;

const SHIPPED: &str = "traces/sqlite-ext4.zst";

fn with_trace(text: &str, words: &str) -> Command {
    let file = tempfile::tempfile().unwrap();
    std::os::unix::fs::FileExt::write_all_at(&file, text.as_bytes(), 0).unwrap();
    let mut command = vssd(words);
    command.stdin(file);
    command
}

fn totals(stats: &Value) -> [u64; 4] {
    ["reads", "bytes_read", "writes", "bytes_written"]
        .map(|name| counter(stats, &format!("host.{name}")))
}

#[test]
#[ignore = "needs the public traces in the folder that VSSD_PUBLIC_TRACES names"]
fn public_traces_give_their_published_totals() {
    let folder = PathBuf::from(std::env::var_os("VSSD_PUBLIC_TRACES").unwrap());
    let replay = |file: &str| json_of(vssd("replay --json --verify").arg(folder.join(file)));
    for (file, format, expected) in [
        ("msr_wdev_1.csv", "msr", [0, 0, 1055, 5_537_792]),
        (
            "spc_financial1_mini.spc",
            "spc",
            [183, 302_592, 766, 2_268_160],
        ),
        (
            "mqsim_tpcc-small.trace",
            "mqsim",
            [4381, 36_315_136, 2618, 23_403_520],
        ),
        (
            "blkparse_wiscsee.txt",
            "blkparse",
            [161, 659_456, 512, 134_217_728],
        ),
    ] {
        let stats = replay(file);
        assert_eq!(
            (stats["trace"]["format"].as_str().unwrap(), totals(&stats)),
            (format, expected)
        );
    }
    assert!(counter(&replay("fio_v3_t0038.iolog"), "host.discards") > 0);
}

#[test]
fn the_device_is_sized_to_the_trace_and_nothing_wraps_around() {
    let sparse = "0,0,4096,w,0\n0,1000000000,4096,w,1\n";
    let summary = text(&exits(0, &mut with_trace(sparse, "replay -")).stdout);
    assert!(
        summary.contains("read as spc: 2 requests over 1.00 s")
            && summary.contains("packed")
            && summary.contains("16 MiB"),
        "{summary}"
    );
    fails_saying(
        2,
        "--pack its addresses",
        &mut with_trace(sparse, "replay - --size 1G"),
    );
    assert_eq!(
        counter(
            &json_of(&mut with_trace(sparse, "replay - --json --size 1G --pack")),
            "config.size"
        ),
        1 << 30
    );
    assert_eq!(
        json_of(&mut with_trace(sparse, "replay - --json --size 1T"))["trace"]["packed"],
        false
    );
}

#[test]
fn volumes_repeats_and_the_warm_up_choose_what_is_counted() {
    let trace = "0,0,4096,w,0\n1,0,4096,w,1\n1,0,512,r,2\n";
    let replay = |flags: &str| json_of(&mut with_trace(trace, &format!("replay - --json {flags}")));
    assert_eq!(
        counter(&replay("--size 16M"), "nand.page_programs"),
        2,
        "two volumes must not share a page"
    );
    assert_eq!(totals(&replay("--volume 1")), [1, 512, 1, 4096]);
    assert_eq!(
        totals(&replay("--repeat 3 --warmup 2")),
        [3, 1536, 4, 16384]
    );
    fails_saying(
        2,
        "volumes include: 0 1",
        &mut with_trace(trace, "replay - --volume 7"),
    );
    fails_saying(
        2,
        "leaves none",
        &mut with_trace(trace, "replay - --warmup 3"),
    );
    fails_saying(
        1,
        "line 4",
        &mut with_trace(&format!("{trace}oops"), "replay -"),
    );
}

#[test]
fn the_log_gives_each_requests_times_and_flash_work_and_never_replaces_the_trace() {
    let log = tempfile::NamedTempFile::new().unwrap();
    exits(
        0,
        with_trace(
            "0,0,4096,w,0\n0,1,512,w,0.001\n",
            "replay - --buffer none --log",
        )
        .arg(log.path()),
    );
    let expected = "request,op,offset,length,arrival_ns,finish_ns,page_reads,page_programs,block_erases,gc_copies\n\
        1,write,0,4096,0,217116,0,1,0,0\n2,write,512,512,1000000,1266139,1,1,0,0\n";
    fails_saying(
        2,
        "would overwrite",
        vssd("replay").arg(log.path()).arg("--log").arg(log.path()),
    );
    assert_eq!(std::fs::read_to_string(&log).unwrap(), expected);
}

#[test]
fn a_generated_workload_replays_from_a_pipe_and_verifies() {
    let mut generator = Process(
        vssd("generate mixed --size 16M --request-size 1536 --seed 5")
            .stdout(Stdio::piped())
            .spawn()
            .unwrap(),
    );
    let stats = json_of(
        vssd("replay - --json --verify --ftl dftl").stdin(generator.0.stdout.take().unwrap()),
    );
    assert!(
        counter(&stats, "trace.verified_reads") > 9000 && counter(&stats, "gc.copied_pages") > 0
    );
}

#[test]
fn compare_runs_every_sensible_combination_and_its_shards_add_up() {
    let compare = |flags: &str| {
        vssd(&format!(
            "compare {SHIPPED} --ftl page,bast --placement sequential,dac --set buffer.size=1M,2M {flags}"
        ))
    };
    let all = json_of(&mut compare("--json"));
    assert_eq!(all.as_array().unwrap().len(), 6);
    let mut alone = json_of(&mut vssd(&format!(
        "replay {SHIPPED} --json --ftl bast --buffer-size 2M"
    )));
    alone["label"] = "ftl=bast placement=sequential buffer.size=2M".into();
    alone["combination"] = 5.into();
    assert_eq!(all[5], alone);
    let shards =
        ["1/2", "2/2"].map(|shard| json_of(&mut compare(&format!("--json --shard {shard}"))));
    assert!((0..6).all(|index| shards[index % 2][index / 2] == all[index]));

    let output = exits(0, &mut compare(""));
    assert!(
        text(&output.stdout).contains("%)")
            && text(&output.stderr).contains("left out ftl=bast placement=dac")
    );
    let csv = text(&exits(0, &mut compare("--csv")).stdout);
    assert_eq!(csv.lines().count(), 7);
    assert!(csv.starts_with("label,") && !csv.contains(",label,"));
    fails_saying(2, "unknown buffer `lur`", &mut compare("--buffer lru,lur"));
}

#[test]
fn a_policy_from_outside_the_crate_runs_like_a_built_in_one() {
    let mut command = Command::new(example("second_chance"));
    let results = json_of(
        command
            .args([
                "compare",
                SHIPPED,
                "--json",
                "--verify",
                "--buffer",
                "fifo,second-chance",
                "--buffer-size",
                "8M",
            ])
            .args(["--set", "buffer.protected=true"]),
    );
    assert_eq!(counter(&results[1], "config.buffer.chances"), 1);
    assert_ne!(
        counter(&results[0], "buffer.write_hits"),
        counter(&results[1], "buffer.write_hits")
    );
}

fn replays_as_it_ran(flags: &str, script: &str) -> Value {
    let folder = tempfile::tempdir().unwrap();
    let recording = folder.path().join("run.zst");
    let (_, live) = succeeds(&format!("--record {} {flags}", recording.display()), script);
    let replayed = json_of(vssd("replay --json --verify").arg(&recording));
    for section in [
        "host", "buffer", "nand", "gc", "merges", "latency", "wear", "config",
    ] {
        assert_eq!(replayed[section], live[section], "{section}");
    }
    assert!(counter(&live, "gc.copied_pages") > 0);
    live
}

#[test]
fn a_guest_verifies_on_fast_with_buffer_aware_gc_and_its_recording_gives_the_same_counters() {
    let device = "--size 32M --prefill --ftl fast --buffer three-region --gc buffer-aware --set buffer.max_age=2s --timing off";
    let live = replays_as_it_ran(
        &format!("{device} --fs ext4"),
        &fio("--directory=$VSSD_MOUNT --size=16M"),
    );
    assert!(counter(&live, "gc.pages_from_buffer") > 0);
}

#[test]
fn a_guest_verifies_on_moda_and_its_recording_gives_the_same_counters() {
    let device =
        "--size 32M --prefill --placement moda --set ssd.subpaging=true --set gc.idle_after=5ms";
    let script = fio("--directory=$VSSD_MOUNT --size=16M") + "; fstrim $VSSD_MOUNT";
    let live = replays_as_it_ran(&format!("{device} --fs ext4"), &script);
    assert!(
        ["host.unchanged_pages", "host.discards", "gc.idle_victims"]
            .iter()
            .all(|name| counter(&live, name) > 0)
    );
}
