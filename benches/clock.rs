//! How true the virtual clock is, and what it costs. `VSSD_QEMU` names another QEMU.
//! Arguments pick sections: fio, day, busy.

#[path = "../tests/common/mod.rs"]
mod common;

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Instant;

use common::guest::{fio_results, guest, succeeds};
use common::*;
use serde_json::Value;

const DEPTHS: [u32; 6] = [1, 2, 4, 8, 16, 32];
const REQUESTS: u32 = 3000;
const RUNS: usize = 3;
const REAL_DRIVE: &str = "--profile samsung-pm9a3 --size 1G --age";

fn flags(more: &str) -> String {
    let qemu = std::env::var("VSSD_QEMU").unwrap_or("qemu-system-x86_64".into());
    format!("--timeout 30min --accel tcg --qemu {qemu} {more}")
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

/// The recording with the phase of that depth cut down to fio's own requests, which replay then serves at that depth.
fn replayed_iops(recording: &str, depth: u32, kind: &str) -> f64 {
    let (before, rest) = recording.split_once(&format!(" mark {depth}\n")).unwrap();
    let own: String = rest
        .split_inclusive('\n')
        .take_while(|line| !line.contains(" mark "))
        .filter(|line| line.contains(kind))
        .collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, format!("{before} mark {depth}\n{own}end\n")).unwrap();

    let stats = json_of(vssd(&format!("replay --json --depth {depth}")).arg(file.path()));
    let latency = &phase(&stats, &depth.to_string())["latency"][kind];
    assert_eq!(latency["count"], REQUESTS);
    // With that many always in flight, this is Little's law.
    f64::from(depth) * 1e6 / number(&latency["mean_us"])
}

fn fio_at_each_depth(name: &str, device: &str, kind: &str) {
    let script = DEPTHS.map(|depth| {
        format!(
            "vssd-mark {depth}; fio --name=job --filename=$VSSD_DISK --rw=rand{kind} --bs=4k --direct=1 --ioengine=libaio \
             --iodepth={depth} --number_ios={REQUESTS} --randseed={depth} --output-format=json\n"
        )
    });
    let file = tempfile::NamedTempFile::new().unwrap();
    let more = format!(
        "--clock virtual {device} --record {}",
        file.path().display()
    );
    let (printed, stats) = succeeds(&flags(&more), &script.concat());
    let recording = std::fs::read_to_string(&file).unwrap();
    let jobs = fio_results(&printed, kind);

    let modelled_us = number(&phase(&stats, "1")["latency"][kind]["mean_us"]);
    let added_us = number(&jobs[0]["lat_ns"]["mean"]) / 1e3 - modelled_us;
    let shares: Vec<String> = (jobs.iter().zip(DEPTHS))
        .map(|(job, depth)| 100.0 * number(&job["iops"]) / replayed_iops(&recording, depth, kind))
        .map(|share| format!("{share:.0}%"))
        .collect();
    println!(
        "| {name} | {modelled_us:.0} µs | +{added_us:.1} µs | {} |",
        shares.join(" | ")
    );
}

fn fio() {
    println!(
        "| work | model | guest | {} |",
        DEPTHS.map(|depth| format!("depth {depth}")).join(" | ")
    );
    let (emmc, fast) = (
        "--profile emmc --size 1G --age",
        format!("{REAL_DRIVE} --guest-speed 8000"),
    );
    fio_at_each_depth("`emmc`, writes", emmc, "write");
    fio_at_each_depth("`emmc`, reads", emmc, "read");
    fio_at_each_depth(
        "`default`, writes",
        "--size 1G --age --buffer none",
        "write",
    );
    fio_at_each_depth("`samsung-pm9a3`, reads", REAL_DRIVE, "read");
    fio_at_each_depth("the same at `--guest-speed 8000`", &fast, "read");
}

fn day() {
    let flags = flags(&format!(
        "--clock virtual --duration 24h {REAL_DRIVE} --fs ext4"
    ));
    for run in 1..=RUNS {
        let start = Instant::now();
        let (_, stats) = succeeds(&flags, "guest-scripts/workloads/logger.sh");
        println!(
            "| a day of the logger, run {run} | {:.0} s | a lifetime of {} days |",
            start.elapsed().as_secs_f64(),
            stats["work"]["lifetime"]["days"]
        );
    }
}

/// The wall's seconds of the program alone, and with its boot.
fn busy_seconds(clock: &str) -> [f64; 2] {
    let script = "echo; seq 1500000 | gzip -9 | sha256sum";
    let mut command = guest(&flags(&format!("--clock {clock} --size 16M")), script);
    let start = Instant::now();
    let mut run = Process(
        command
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    let lines = BufReader::new(run.0.stdout.take().unwrap()).lines();
    let seen: Vec<f64> = lines.map(|_| start.elapsed().as_secs_f64()).collect();
    assert_eq!(run.exit_code(), Some(0));
    [seen[1] - seen[0], start.elapsed().as_secs_f64()]
}

fn busy() {
    for round in 1..=RUNS {
        let [host, counted] = ["host", "virtual"].map(busy_seconds);
        println!(
            "| a busy processor, round {round} | {:.2}× the host clock's {:.1} s | {:.2}× with the boot |",
            counted[0] / host[0],
            host[0],
            counted[1] / host[1]
        );
    }
}

fn main() {
    let wanted: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    // What is built or fetched once must not count.
    succeeds(&flags("--clock virtual --size 16M"), "true");

    let sections: [(&str, fn()); 3] = [("fio", fio), ("day", day), ("busy", busy)];
    sections
        .iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|word| word == name))
        .for_each(|(_, run)| run());
}
