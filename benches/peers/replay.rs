//! Replay's speed beside MQSim's, and how time and memory follow the device's size.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::common::{Server, client::Client, counter, exits, json_of, text, vssd};
use crate::{median, paired, row};

const WRITES: u64 = 500_000;

fn seconds(command: &mut Command) -> f64 {
    let start = Instant::now();
    exits(0, command);
    start.elapsed().as_secs_f64()
}

fn write_trace(path: &Path, writes: u64, span: u64) {
    let (mut random, mut trace) = (Xoshiro256PlusPlus::seed_from_u64(1), String::new());
    (1..=writes).for_each(|index| {
        writeln!(trace, "{} 0 {} 8 0", index * 500_000, random.random_range(0..span / 4096) * 8).unwrap()
    });
    std::fs::write(path, trace).unwrap();
}

fn xml(element: &str, children: &[(&str, &str)]) -> String {
    let children: String = children
        .iter()
        .map(|(name, value)| if name.is_empty() { (*value).into() } else { format!("<{name}>{value}</{name}>") })
        .collect();
    format!("<{element}>{children}</{element}>")
}

/// The same drive in MQSim's terms: 1 GiB raw on 8 dies, with the whole map in memory and no cache.
fn describe_for_mqsim(folder: &Path) {
    let flash = [
        ("Die_No_Per_Chip", "1"),
        ("Plane_No_Per_Die", "1"),
        ("Block_No_Per_Plane", "256"),
        ("Page_No_Per_Block", "128"),
        ("Page_Capacity", "4096"),
        ("CMD_Suspension_Support", "NONE"),
    ];
    let times = [
        ("Page_Read_Latency_LSB", "40000"),
        ("Page_Program_Latency_LSB", "200000"),
        ("Block_Erase_Latency", "2000000"),
        ("Flash_Technology", "SLC"),
    ];
    let flash = xml("Flash_Parameter_Set", &[&flash[..], &times].concat());
    let device = [
        ("Enabled_Preconditioning", "false"),
        ("Ideal_Mapping_Table", "true"),
        ("GC_Block_Selection_Policy", "GREEDY"),
        ("Preemptible_GC_Enabled", "false"),
        ("Static_Wearleveling_Enabled", "false"),
    ];
    let device = xml(
        "Device_Parameter_Set",
        &[&device[..], &[("Flash_Channel_Count", "8"), ("Chip_No_Per_Channel", "1"), ("", &flash)]].concat(),
    );
    let flow = [
        ("Priority_Class", "HIGH"),
        ("Device_Level_Data_Caching_Mode", "TURNED_OFF"),
        ("Channel_IDs", "0,1,2,3,4,5,6,7"),
        ("Chip_IDs", "0"),
        ("Die_IDs", "0"),
        ("Plane_IDs", "0"),
    ];
    let source = [
        ("Initial_Occupancy_Percentage", "0"),
        ("File_Path", "trace"),
        ("Percentage_To_Be_Executed", "100"),
        ("Relay_Count", "1"),
        ("Time_Unit", "NANOSECOND"),
    ];
    let scenario =
        xml("IO_Scenario", &[("", &xml("IO_Flow_Parameter_Set_Trace_Based", &[&flow[..], &source].concat()))]);
    for (name, root, content) in
        [("ssd.xml", "Execution_Parameter_Set", device), ("load.xml", "MQSim_IO_Scenarios", scenario)]
    {
        std::fs::write(folder.join(name), format!("<?xml version=\"1.0\"?>\n{}", xml(root, &[("", &content)])))
            .unwrap();
    }
}

pub fn beside_mqsim() {
    let folder = tempfile::tempdir().unwrap();
    write_trace(&folder.path().join("trace"), WRITES, 768 << 20);
    let device = "--size 952M --set nand.spare=7.56 --set nand.channels=8 --set nand.pages_per_block=128 --buffer none";
    let ours = || WRITES as f64 / seconds(vssd(&format!("replay trace {device}")).current_dir(&folder));
    let work = "replay of 500k writes over 768 MiB of a 1 GiB drive";
    let Some(mqsim) = std::env::var_os("MQSIM") else {
        return println!(
            "| {work} | {:.0}k requests a second; set MQSIM to compare | 10× | |",
            median((0..5).map(|_| ours()).collect()) / 1e3
        );
    };
    describe_for_mqsim(folder.path());
    let mut command = Command::new(std::fs::canonicalize(mqsim).unwrap());
    command.args(["-i", "ssd.xml", "-w", "load.xml"]).current_dir(&folder).stdin(std::process::Stdio::null());
    let said = text(&exits(0, &mut command).stdout);
    // It may leave the last few requests waiting behind GC.
    let serviced =
        said.split_once("serviced:").and_then(|(_, rest)| rest.split_whitespace().next()?.parse::<u64>().ok());
    assert!(serviced.is_some_and(|serviced| serviced > WRITES / 1000 * 999), "MQSim did not finish the trace: {said}");
    let (ours, theirs) = paired(ours, || WRITES as f64 / seconds(&mut command));
    row(
        work,
        &format!("{:.1}× MQSim ({:.0}k against {:.0}k requests a second)", ours / theirs, ours / 1e3, theirs / 1e3),
        "10×",
        ours >= 10.0 * theirs,
    );
}

/// Each policy in turn on a full drive of 256 MiB with a 1 MiB buffer, and on ten times both.
pub fn scaling() {
    let folder = tempfile::tempdir().unwrap();
    let names = json_of(&mut vssd("list --json"));
    let mut growths = Vec::new();
    for (family, name) in ["buffer", "ftl", "gc", "placement"]
        .iter()
        .flat_map(|family| names[family].as_array().unwrap().iter().map(move |name| (family, name)))
    {
        let policy = format!("--{family} {}", name.as_str().unwrap());
        // Merges and padding make some 64 flash operations of a write, so fewer writes take as long.
        let heavy = ["bast", "fast", "superblock", "bplru"].iter().any(|name| policy.ends_with(name));
        let cost = |scale: u64| {
            let writes = if heavy { 8000 * scale } else { 40_000 * scale };
            let trace = folder.path().join(format!("{writes}-{scale}"));
            if !trace.exists() {
                write_trace(&trace, writes, scale << 28);
            }
            let flags = format!("--json --prefill --size {}M --buffer-size {scale}M {policy}", 256 * scale);
            // The difference between two lengths of run leaves out parsing, prefilling and the start of GC.
            let [short, long] = [1, 1 + 10 / scale].map(|repeat| {
                let start = Instant::now();
                let stats = json_of(vssd(&format!("replay --repeat {repeat} {flags}")).arg(&trace));
                (
                    start.elapsed().as_secs_f64(),
                    (counter(&stats, "nand.page_reads") + counter(&stats, "nand.page_programs")) as f64,
                )
            });
            (long.0 - short.0) / (long.1 - short.1)
        };
        growths.push((median((0..3).map(|_| cost(10) / cost(1)).collect()), policy));
    }
    growths.sort_by(|a, b| b.0.total_cmp(&a.0));
    let measured =
        format!("at most {:.2}× (`{}`), median {:.2}×", growths[0].0, growths[0].1, growths[growths.len() / 2].0);
    row("cost of a flash operation at 10× the capacity and buffer", &measured, "under 2×", growths[0].0 < 2.0);
}

fn peak_bytes(pid: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    Some(status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse::<f64>().ok()? * 1024.0)
}

pub fn footprint() {
    let start = Instant::now();
    let server = Server::start("--size 1T --timing off");
    let started = start.elapsed().as_secs_f64();
    let mut client = Client::connect(&server.socket, 1);
    (0..1000).for_each(|index| client.write(index << 30, &[1; 4096]).unwrap());
    let megabytes = peak_bytes(server.process.0.id()).unwrap() / 1e6;
    row(
        "a 1 TiB device with 1,000 scattered writes",
        &format!("starts in {:.0} ms, {megabytes:.0} MB", started * 1e3),
        "1 s, 100 MB",
        started < 1.0 && megabytes < 100.0,
    );

    let trace = tempfile::NamedTempFile::new().unwrap();
    write_trace(trace.path(), WRITES, 1 << 40);
    let mut replay =
        vssd("replay --size 1T --prefill").arg(trace.path()).stdout(std::process::Stdio::null()).spawn().unwrap();
    let mut peak = 0.0;
    while replay.try_wait().unwrap().is_none() {
        peak = peak_bytes(replay.id()).unwrap_or(peak);
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    assert!(replay.wait().unwrap().success());
    let each = peak / f64::from(1 << 28);
    row("a full 1 TiB device in replay", &format!("{each:.1} bytes a page"), "12 bytes", each <= 12.0);
}
