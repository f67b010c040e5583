//! Replay's speed beside MQSim's, and how time and memory follow the device's size.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::common::{Server, client::Client, counter, exits, json_of, vssd};
use crate::rounds::{Rounds, in_turns};
use crate::{mqsim, row};

const WRITES: u64 = 500_000;

fn seconds(command: &mut Command) -> f64 {
    let start = Instant::now();
    exits(0, command);
    start.elapsed().as_secs_f64()
}

fn write_trace(path: &Path, writes: u64, span: u64) {
    let (mut random, mut trace) = (Xoshiro256PlusPlus::seed_from_u64(1), String::new());
    (1..=writes).for_each(|index| {
        writeln!(
            trace,
            "{} 0 {} 8 0",
            index * 500_000,
            random.random_range(0..span / 4096) * 8
        )
        .unwrap()
    });
    std::fs::write(path, trace).unwrap();
}

pub fn beside_mqsim() {
    let folder = tempfile::tempdir().unwrap();
    write_trace(&folder.path().join("trace"), WRITES, 768 << 20);
    let mut mqsim = mqsim::replaying(folder.path(), WRITES);
    let like_mqsim = "--size 952M --set nand.spare=7.56 --set nand.channels=8 --set nand.pages_per_block=128 --buffer none";
    let rate = |command: &mut Command| WRITES as f64 / seconds(command.current_dir(&folder));
    let on = |device: &str| rate(&mut vssd(&format!("replay --no-lifetime trace {device}")));
    let [blocking, paced, present_day, theirs] = in_turns(
        7,
        [
            &mut || on(&format!("{like_mqsim} --set gc.paced=false")),
            &mut || on(like_mqsim),
            &mut || on("--profile samsung-pm9a3 --size 1G"),
            &mut || mqsim.as_mut().map_or(f64::NAN, rate),
        ],
    );
    for (work, ours) in [
        ("replay on a drive like MQSim's, blocking GC", blocking),
        ("the same with paced GC", paced),
        ("replay on `samsung-pm9a3`, paced GC", present_day),
    ] {
        let measured = match mqsim {
            Some(_) => format!(
                "{} MQSim; {}",
                ours.over(&theirs).as_times(),
                ours.as_rate()
            ),
            None => format!("{}; set MQSIM to compare", ours.as_rate()),
        };
        row(work, &measured);
    }
}

/// Each policy in turn on a full drive of 256 MiB with a 1 MiB buffer, and on ten times both.
pub fn scaling() {
    let folder = tempfile::tempdir().unwrap();
    let names = json_of(&mut vssd("list --json"));
    let mut growths = Vec::new();
    for (family, name) in ["buffer", "ftl", "gc", "placement"]
        .iter()
        .flat_map(|family| {
            names[family]
                .as_array()
                .unwrap()
                .iter()
                .map(move |name| (family, name))
        })
    {
        let policy = format!("--{family} {}", name.as_str().unwrap());
        // Merges and padding make some 64 flash operations of a write, so fewer writes take as long.
        let heavy = ["bast", "fast", "superblock", "bplru"]
            .iter()
            .any(|name| policy.ends_with(name));
        let cost = |scale: u64| {
            let writes = if heavy { 8000 * scale } else { 40_000 * scale };
            let trace = folder.path().join(format!("{writes}-{scale}"));
            if !trace.exists() {
                write_trace(&trace, writes, scale << 28);
            }
            let flags = format!(
                "--json --prefill --size {}M --buffer-size {scale}M {policy}",
                256 * scale
            );
            // The difference between two lengths of run leaves out parsing, prefilling and the start of GC.
            let [short, long] = [1, 1 + 10 / scale].map(|repeat| {
                let start = Instant::now();
                let stats = json_of(
                    vssd(&format!("replay --no-lifetime --repeat {repeat} {flags}")).arg(&trace),
                );
                (
                    start.elapsed().as_secs_f64(),
                    (counter(&stats, "nand.page_reads") + counter(&stats, "nand.page_programs"))
                        as f64,
                )
            });
            (long.0 - short.0) / (long.1 - short.1)
        };
        growths.push((
            (0..3).map(|_| cost(10) / cost(1)).collect::<Rounds>(),
            policy,
        ));
    }
    growths.sort_by(|a, b| b.0.median().total_cmp(&a.0.median()));
    let ((worst, policy), (middle, _)) = (&growths[0], &growths[growths.len() / 2]);
    let measured = format!(
        "{} at worst, for `{policy}`; {} for the median policy",
        worst.as_times(),
        middle.as_times()
    );
    row(
        "cost of a flash operation at 10× the capacity and buffer",
        &measured,
    );
}

fn peak_bytes(pid: u32) -> Option<f64> {
    Some(
        procfs::process::Process::new(pid as i32)
            .ok()?
            .status()
            .ok()?
            .vmhwm? as f64
            * 1024.0,
    )
}

pub fn footprint() {
    let start = Instant::now();
    let server = Server::start("--profile samsung-pm9a3 --size 1T --timing off");
    let started = start.elapsed().as_secs_f64();
    let mut client = Client::connect(&server.socket, 1);
    (0..1000).for_each(|index| client.write(index << 30, &[1; 4096]).unwrap());
    let megabytes = peak_bytes(server.process.0.id()).unwrap() / 1e6;
    row(
        "a 1 TiB `samsung-pm9a3` with 1,000 scattered writes",
        &format!("starts in {:.0} ms, {megabytes:.0} MB", started * 1e3),
    );

    let trace = tempfile::NamedTempFile::new().unwrap();
    write_trace(trace.path(), WRITES, 1 << 40);
    let mut replay = vssd("replay --no-lifetime --profile samsung-pm9a3 --size 1T --prefill")
        .arg(trace.path())
        .stdout(std::process::Stdio::null())
        .spawn()
        .unwrap();
    let mut peak = 0.0;
    while replay.try_wait().unwrap().is_none() {
        peak = peak_bytes(replay.id()).unwrap_or(peak);
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    assert!(replay.wait().unwrap().success());
    let each = peak / f64::from(1 << 28);
    row(
        "the same when full, in replay",
        &format!("{each:.1} bytes a mapping unit"),
    );
}
