//! `replay` runs a trace while it is parsed, on a guess. `compare` never does, so the two must agree.

use std::io::Write;
use std::process::Stdio;

use serde_json::Value;

use crate::common::*;

/// Enough for many chunks. Their times start at 1 ms.
fn writes(count: u64, line: impl Fn(u64, u64) -> String) -> String {
    (0..count)
        .map(|index| line(1_000_000 + index * 50_000, index * 7919 % 4096))
        .collect()
}

fn mqsim(count: u64) -> String {
    writes(count, |time, page| format!("{time} 0 {} 8 0\n", page * 8))
}

/// Returns what became of the head start. The pause lets it get ahead; no result depends on that.
fn agrees(flags: &str, start: &str, end: &str) -> String {
    let mut replay = vssd(&format!("replay - --json {flags}"));
    replay
        .env("RUST_LOG", "vssd=debug")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut replay = replay.spawn().unwrap();
    let mut input = replay.stdin.take().unwrap();
    input.write_all(start.as_bytes()).unwrap();
    std::thread::sleep(std::time::Duration::from_millis(100));
    input.write_all(end.as_bytes()).unwrap();
    drop(input);
    let output = replay.wait_with_output().unwrap();

    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, [start, end].concat()).unwrap();
    let mut compare = vssd(&format!("compare - --json {flags}"));
    let mut expected = json_of(compare.stdin(file.reopen().unwrap()))[0].take();
    expected
        .as_object_mut()
        .unwrap()
        .retain(|key, _| key != "label" && key != "combination");
    assert!(
        serde_json::from_slice::<Value>(&output.stdout).unwrap() == expected,
        "{flags} {end}"
    );
    text(&output.stderr)
}

#[test]
fn a_head_start_is_kept_for_a_plain_trace_and_for_a_recording() {
    for flags in [
        "--size 32M --prefill",
        "--size 32M --age --depth 4 --repeat 2 --warmup 1500",
    ] {
        assert!(agrees(flags, &mqsim(20_000), "2000000000 0 0 8 1\n").contains("is kept"));
    }
    let lines = writes(20_000, |time, page| {
        format!("{time} write {} 4096\n", page * 4096)
    });
    let recording = format!(
        "vssd-recording 2\ndevice {{\"size\":\"32M\",\"buffer.policy\":\"fab\"}}\n5 mark a\n{lines}"
    );
    assert!(agrees("", &recording, "2000000000 mark b\nend\n").contains("is kept"));
    assert!(
        !agrees(
            "",
            &recording,
            "2000000000 cut 0\n2000000001 read 0 4096\nend\n"
        )
        .contains("is kept")
    );
}

#[test]
fn it_is_dropped_when_the_end_of_the_trace_proves_it_wrong() {
    let another_volume = "2000000000 1 0 8 0\n";
    let an_earlier_time = "5 0 0 8 0\n";
    for end in [another_volume, an_earlier_time] {
        assert!(
            agrees("--size 32M", &mqsim(20_000), end).contains("is dropped"),
            "{end}"
        );
    }

    // The queued requests count instead, because the trace stops showing the issued ones.
    let line = |second: u64, time: u64, action: &str, page: u64| {
        format!(
            "8,0 0 1 {second}.{:09} 31 {action} W {} + 8 [db]\n",
            time / 10,
            page * 8
        )
    };
    let both = writes(20_000, |time, page| {
        line(0, time, "Q", page) + &line(0, time, "D", page)
    });
    let queued = writes(60_000, |time, page| line(9, time, "Q", page));
    assert!(agrees("--size 32M", &both, &queued).contains("is dropped"));
}

#[test]
fn only_a_long_trace_needs_the_temporary_folder() {
    let folder = tempfile::tempdir().unwrap();
    let replay = |count: u64, temporary: &str| {
        std::fs::write(folder.path().join("trace"), mqsim(count)).unwrap();
        let mut command = in_folder(&folder, "replay trace --json --size 32M --buffer-size 16M");
        command.env("TMPDIR", temporary);
        command
    };
    assert_eq!(
        counter(&json_of(&mut replay(100_000, "missing")), "host.writes"),
        100_000
    );
    fails_saying(1, "set TMPDIR", &mut replay(1_100_000, "missing"));
    assert_eq!(
        counter(&json_of(&mut replay(1_100_000, ".")), "host.bytes_written"),
        1_100_000 * 4096
    );
}
