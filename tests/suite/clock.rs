//! Real guests on the virtual clock. Their times are counted in instructions, so no test here depends on this machine's speed.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::common::guest::{fio, fio_results, guest, succeeds, write_script};
use crate::common::*;

fn seconds(stretch: &Value) -> f64 {
    stretch["time"]["elapsed_s"].as_f64().unwrap()
}

#[track_caller]
fn assert_near(found: f64, wanted: f64, by: f64) {
    assert!(
        (found - wanted).abs() <= by,
        "{found} is not {wanted} ± {by}"
    );
}

#[test]
fn hours_of_a_logger_repeat_exactly_with_their_seed_and_replay_with_their_idle_end() {
    let folder = tempfile::tempdir().unwrap();
    let flags = "--clock virtual --duration 2h --size 64M --age --fs ext4 --by-file";
    let script = "cat /proc/sys/kernel/random/uuid; date +%FT%T.%N
        for line in $(seq 90); do echo $line >>$VSSD_MOUNT/log; sleep 20; done; vssd-mark quiet; sleep 1000000";
    let run = |more: &str| {
        let mut command = guest(&format!("{flags} {more}"), script);
        exits(0, command.current_dir(&folder))
    };

    let first = run("--stats one.json --record one.rec");
    let live = read_json(&folder.path().join("one.json"));
    assert_near(seconds(&live["work"]), 7200.0, 1.0);
    assert_near(seconds(phase(&live, "command")), 1800.0, 2.0);
    // Linux's own timers write a line back within 35 s, so at least every second one costs a page. Without them all would share one.
    let files = live["work"]["files"].as_array().unwrap();
    let log = files.iter().find(|file| file["path"] == "/log").unwrap();
    assert!(
        (45..=90).contains(&(counter(log, "bytes_written") / 4096)),
        "{log}"
    );
    assert_eq!(live["server"]["drift_s"], 0.0);
    assert!(text(&first.stderr).contains("1,000 million instructions a second"));

    let replayed = json_of(&mut in_folder(&folder, "replay one.rec --json"));
    for key in ["nand", "time", "lifetime", "latency"] {
        assert_eq!(replayed["work"][key], live["work"][key], "{key}");
    }

    let again = text(&run("--stats two.json --seeds 2").stdout);
    let (same, other) = again.split_at(first.stdout.len());
    assert_eq!(same, text(&first.stdout));
    assert_ne!(same[..36], other[..36]);
    assert_eq!(
        read_json(&folder.path().join("two.json"))[0]["work"],
        live["work"]
    );
}

#[test]
fn a_run_repeats_exactly_while_qemu_has_other_work() {
    let folder = tempfile::tempdir().unwrap();
    let flags = "--clock virtual --size 64M --age --stats stats.json \
        --qemu-arg=-monitor --qemu-arg=unix:monitor,server=on,wait=off";
    let script = "echo booted
        fio --name=job --filename=$VSSD_DISK --rw=randread --direct=1 --ioengine=libaio --iodepth=2 --number_ios=8000 >&2
        date +%s.%N";

    let [calm, disturbed] = [false, true].map(|disturbs| {
        let mut command = guest(flags, script);
        command.current_dir(&folder).stdout(Stdio::piped());
        let mut run = Process(command.spawn().unwrap());
        let mut lines = BufReader::new(run.0.stdout.take().unwrap()).lines();
        assert_eq!(lines.next().unwrap().unwrap(), "booted");

        // Each byte wakes the thread of QEMU's that skips idle time, and some do so just as the guest halts.
        let mut monitor = UnixStream::connect(folder.path().join("monitor")).unwrap();
        while disturbs && monitor.write_all(b"\0").is_ok() {
            std::thread::sleep(Duration::from_micros(100));
        }
        let ended_at = lines.next().unwrap().unwrap();
        assert_eq!(run.exit_code(), Some(0));
        let mut stats = read_json(&folder.path().join("stats.json"));
        (ended_at, stats["work"].take())
    });
    assert_eq!(disturbed, calm);
}

/// Makes a QEMU for which that many microseconds pass between any two looks at the time of day.
fn qemu_at_pace(folder: &Path, step_us: u64) -> PathBuf {
    let [source, library, qemu] = ["pace.c", "pace.so", "qemu"].map(|name| folder.join(name));
    let code = format!(
        "#include <sys/time.h>
        int gettimeofday(struct timeval *time, void *zone) {{
            static long now;
            now += {step_us};
            *time = (struct timeval){{ now / 1000000, now % 1000000 }};
            return 0;
        }}"
    );
    std::fs::write(&source, code).unwrap();
    let mut gcc = Command::new("gcc");
    exits(
        0,
        gcc.args(["-shared", "-fPIC", "-o"])
            .args([&library, &source]),
    );

    let wrapper = format!(
        "#!/bin/sh\nLD_PRELOAD={} exec qemu-system-x86_64 \"$@\"",
        library.display()
    );
    write_script(&qemu, &wrapper);
    qemu
}

#[test]
fn a_guest_swaps_the_same_pages_on_a_fast_host_and_on_a_slow_one() {
    let folder = tempfile::tempdir().unwrap();
    let script = format!("{} --mib 90 --touches 3000", example("hog").display());
    // QEMU's TLB never shrinks at the first pace, and does so at every chance at the second.
    let [fast, slow] = [0, 1_000_000].map(|step_us| {
        let flags = format!(
            "--clock virtual --size 96M --memory 128M --swap=80M --qemu {}",
            qemu_at_pace(folder.path(), step_us).display()
        );
        succeeds(&flags, &script).1
    });
    assert!(counter(&fast, "host.bytes_written") > 32 << 20);
    assert_eq!(fast["work"], slow["work"]);
}

#[test]
fn fio_feels_the_model_and_verifies_its_data_and_the_write_cache_still_switches() {
    let read = "fio --name=job --filename=$VSSD_DISK --rw=randread --direct=1 --ioengine=libaio --output-format=json";
    let script = format!(
        "vssd-mark single; {read} --number_ios=1000; vssd-mark deep; {read} --number_ios=3000 --iodepth=32
        vssd-mark verify; {} >&2
        cache=/sys/block/vda/cache_type; grep -x 'write back' $cache >&2
        echo 'write through' >$cache; dd if=/dev/zero of=$VSSD_DISK bs=4k count=1 oflag=direct; grep -x 'write through' $cache >&2
        vssd-mark through; dd if=/dev/zero of=$VSSD_DISK bs=4k count=10 oflag=direct",
        fio("--filename=$VSSD_DISK")
    );
    let device = "--size 32M --age --set nand.read_time=200us";
    let (printed, stats) = succeeds(&format!("--clock virtual {device}"), &script);
    let reads = fio_results(&printed, "read");

    let modelled = &phase(&stats, "single")["latency"]["read"]["mean_us"];
    let felt_us = reads[0]["lat_ns"]["mean"].as_f64().unwrap() / 1e3;
    assert_near(felt_us - modelled.as_f64().unwrap(), 10.0, 10.0);
    // Four dies work at once, and the guest hears of each read when it is done.
    let gain = reads[1]["iops"].as_f64().unwrap() / reads[0]["iops"].as_f64().unwrap();
    assert_near(gain, 3.8, 0.6);

    let verified = phase(&stats, "verify");
    assert!(
        counter(verified, "gc.copied_pages") > 1000
            && counter(verified, "host.bytes_read") >= 32 << 20
    );
    assert!(
        phase(&stats, "through")["latency"]["write"]["p50_us"]
            .as_f64()
            .unwrap()
            > 200.0
    );
}

#[test]
fn the_clock_stands_while_the_host_is_slow_and_a_stubborn_command_is_killed_after_its_duration() {
    let folder = tempfile::tempdir().unwrap();
    let script = r#"read -r word; echo "$word" >$VSSD_OUT/word; head -c 3000000 /dev/zero; cat /usr/include/linux/*.h | wc -c >&2
        vssd-mark stubborn; trap 'echo warned >$VSSD_OUT/warning' TERM; while true; do sleep 100 || true; done"#;
    let mut command = guest(
        "--clock virtual --guest-speed 2000 --duration 10min --size 16M --stats stats.json --out .",
        &format!("echo ready; {script}"),
    );
    command
        .current_dir(&folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    let mut run = Process(command.spawn().unwrap());
    let mut output = BufReader::new(run.0.stdout.take().unwrap());
    output.read_line(&mut String::new()).unwrap();

    // An idle guest skips hours in either pause. The input stays open to the end.
    std::thread::sleep(Duration::from_secs(2));
    run.0.stdin.as_ref().unwrap().write_all(b"late\n").unwrap();
    std::thread::sleep(Duration::from_secs(3));
    assert_eq!(output.read_to_end(&mut Vec::new()).unwrap(), 3_000_000);
    assert_eq!(run.exit_code(), Some(0));

    let stats = read_json(&folder.path().join("stats.json"));
    assert!(
        seconds(phase(&stats, "command")) < 2.0,
        "{}",
        stats["phases"]
    );
    assert_near(seconds(&stats["work"]), 612.0, 3.0);
    assert_eq!(stats["run"]["guest_mips"], 2000);
    let left = |name: &str| std::fs::read_to_string(folder.path().join(name)).unwrap();
    assert_eq!(left("word") + &left("warning"), "late\nwarned\n");
}

#[test]
fn sqlite_keeps_its_rows_through_a_cut_at_an_exact_time_and_the_next_boot_goes_on_from_there() {
    let folder = tempfile::tempdir().unwrap();
    let (printed, stats) = succeeds(
        &format!(
            "--clock virtual --size 16M --fs ext4 --image {} --cut-power-after 3601s --then guest-scripts/workloads/sqlite-check.sh",
            folder.path().join("ssd").display()
        ),
        "sleep 3600; guest-scripts/workloads/sqlite-commit.sh",
    );
    let (before, after) = printed.split_once("intact with ").unwrap();
    let committed: u64 = before.lines().last().unwrap().parse().unwrap();
    let found: u64 = after.split(' ').next().unwrap().parse().unwrap();
    assert!(
        committed > 20 && (committed..=committed + 1).contains(&found),
        "{found} of {committed}"
    );

    assert_eq!(counter(&stats, "faults.power_cuts"), 1);
    assert_near(seconds(phase(&stats, "command")), 3601.0, 1e-9);
    assert!((0.01..5.0).contains(&seconds(phase(&stats, "then"))));
}

#[test]
fn a_crash_test_takes_the_clock_and_the_duration_for_its_workload() {
    let mut command = vssd(
        "crash-test --clock virtual --duration 1s --timeout 300 --size 16M --fs ext4 --points 5 --jobs 1",
    );
    command.args(["--check", "guest-scripts/workloads/sqlite-acknowledged.sh"]);
    command.args(["--", "guest-scripts/workloads/sqlite-commit.sh"]);
    assert!(
        text(&exits(0, &mut command).stdout)
            .starts_with("passed: the check held after each of 5 cuts\n")
    );
}

/// The count of claims varies severalfold with the environment, so the hog runs long enough to pass the bound in any.
#[test]
fn hints_lose_nothing() {
    let (_, stats) = succeeds(
        "--clock virtual --gc fifo --prefill --set nand.spare=7 --memory 128M --size 288M --swap=256M --swap-hints all --set hints.claims=always",
        &format!(
            "{} {} --mib 90 --touches 60000",
            crate::hints::BESIDE_A_WRITER,
            example("hog").display()
        ),
    );
    crate::hints::assert_hints_worked(&stats);
}

#[test]
fn the_run_ends_when_qemu_dies_while_the_guest_waits_for_input() {
    let mut command = guest("--clock virtual --size 16M", "echo ready; sleep 1; cat");
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut run = Process(command.spawn().unwrap());
    let mut output = BufReader::new(run.0.stdout.take().unwrap());
    output.read_line(&mut String::new()).unwrap();
    std::thread::sleep(Duration::from_secs(1));

    let qemu = std::fs::read_to_string(format!("/proc/{0}/task/{0}/children", run.0.id())).unwrap();
    kill(Pid::from_raw(qemu.trim().parse().unwrap()), Signal::SIGKILL).unwrap();
    assert_eq!(run.exit_code(), Some(1));
    let said = std::io::read_to_string(run.0.stderr.take().unwrap()).unwrap();
    assert!(
        said.contains("QEMU failed") && !said.contains("icount"),
        "{said}"
    );
}

#[test]
fn what_cannot_work_is_refused_with_the_reason() {
    for (flags, reason) in [
        ("--clock virtual --cpus 2", "all CPUs on one clock"),
        ("--clock virtual --accel kvm", "only emulation counts"),
        ("--clock virtual --timing off", "--timing off none"),
        ("--clock virtual --time-scale 10", "does not depend on"),
        ("--clock virtual --guest-speed 300", "one of 125, 250"),
        ("--guest-speed 500", "needs --clock virtual"),
        ("--duration 0", "above zero"),
        ("--runs-per-day 0", "above zero"),
        ("--module=-r", "like zram"),
        ("--qemu /etc/passwd", "not a program that you can run"),
    ] {
        fails_saying(2, reason, &mut guest(flags, "true"));
    }
}

#[test]
fn on_the_hosts_clock_a_guest_takes_a_duration_another_qemu_and_modules_and_gives_no_years() {
    let folder = tempfile::tempdir().unwrap();
    let qemu = folder.path().join("own-qemu");
    write_script(
        &qemu,
        "#!/bin/sh\nexec qemu-system-x86_64 \"$@\" -smbios type=1,product=own\n",
    );

    let mut command = vssd(
        "run --timeout 300 --accel tcg --size 16M --age --duration 10s --module zram --qemu-arg",
    );
    command.args([
        "-smbios type=1,family=more",
        "--module",
        "loop max_loop=3",
        "--qemu",
    ]);
    command.arg(qemu).args(["--", "sh", "-c"]).arg(
        "cd /sys/class/dmi/id; read -r name <product_name; read -r family <product_family; echo $name $family /dev/zram* /dev/loop?
        dd if=/dev/zero of=$VSSD_DISK bs=1M count=8 oflag=direct; sleep 1000; exit 1",
    );
    let output = exits(0, &mut command);
    assert_eq!(
        text(&output.stdout),
        "own more /dev/zram0 /dev/loop0 /dev/loop1 /dev/loop2\n"
    );
    let said = text(&output.stderr);
    assert!(
        said.contains("use --clock virtual") && !said.contains("days") && !said.contains("years"),
        "{said}"
    );
    assert!(said.contains("of 10 s in the guest"), "{said}");

    fails_saying(
        1,
        "cannot load --module nonesuch",
        &mut guest("--size 16M --module nonesuch", "true"),
    );
}

#[test]
fn a_warm_up_is_set_up_for_exactly_its_time() {
    let script = "while true; do dd if=/dev/zero of=$VSSD_DISK bs=4k count=1 oflag=direct 2>/dev/null; sleep 10; done";
    let (_, stats) = succeeds(
        "--clock virtual --size 16M --duration 100s --warmup 35s",
        script,
    );
    let elapsed = stats["work"]["time"]["elapsed_s"].as_f64().unwrap();
    assert_eq!(
        [
            counter(&stats, "host.writes"),
            counter(&stats, "work.host.writes")
        ],
        [10, 6]
    );
    assert!((65.0..67.0).contains(&elapsed), "{elapsed}");
}

#[test]
fn a_report_that_the_host_does_not_know_ends_the_boot() {
    let script = "exec 3<>/dev/vssd-clock/report; echo restarted now >&3; read -r answer <&3";
    fails_saying(
        1,
        "the guest reported `restarted now`",
        &mut guest("--clock virtual --size 16M", script),
    );
}
