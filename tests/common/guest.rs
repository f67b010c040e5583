//! `vssd run` for tests. Every guest has a timeout, and one that cannot boot fails its test.

use std::process::Command;

use serde_json::Value;

use super::{exits, read_json, text, vssd};

pub fn guest(flags: &str, script: &str) -> Command {
    let mut command = vssd(&format!("run --timeout 300 {flags} -- sh -ec"));
    command.arg(script);
    command
}

/// Runs a script that must succeed, and returns its output and the counters.
#[track_caller]
pub fn succeeds(flags: &str, script: &str) -> (String, Value) {
    let stats = tempfile::NamedTempFile::new().unwrap();
    let output = exits(0, &mut guest(&format!("--stats {} {flags}", stats.path().display()), script));
    (text(&output.stdout), read_json(stats.path()))
}

/// Random writes that are then read back and checked.
pub fn fio(options: &str) -> String {
    let job = "--rw=randwrite --bs=4k --direct=1 --ioengine=libaio --iodepth=16 --randrepeat=0";
    format!("fio --name=job {job} --verify=crc32c --verify_fatal=1 --verify_state_save=0 {options}")
}
