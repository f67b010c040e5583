//! Real guests whose power is cut, whose server restarts, and that feel the modelled time.

use std::io::{BufRead, BufReader};
use std::process::Stdio;

use nix::sys::signal::Signal;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::common::guest::{fio, guest, guest_on, succeeds, wait_for_writes};
use crate::common::*;

/// The last row committed before the cut, and how many the database has afterwards if it is intact.
fn rows_around_a_cut(flags: &str) -> (u64, Option<u64>) {
    let mut command = vssd(&format!(
        "run --timeout 300 --size 16M --fs ext4 --then guest-scripts/workloads/sqlite-check.sh {flags}"
    ));
    let output = command
        .args(["--", "guest-scripts/workloads/sqlite-commit.sh"])
        .output()
        .unwrap();
    let (said, printed) = (text(&output.stderr), text(&output.stdout));
    assert!(said.contains("the power was cut; booting again"), "{said}");
    let (before, after) = printed.split_once("intact with ").unwrap_or((&printed, ""));
    let committed = before
        .lines()
        .filter_map(|line| line.parse().ok())
        .max()
        .unwrap_or_else(|| panic!("nothing was committed: {said}"));
    (
        committed,
        after
            .split(' ')
            .next()
            .unwrap()
            .parse()
            .ok()
            .filter(|_| output.status.success()),
    )
}

#[test]
fn sqlite_on_ext4_keeps_every_committed_row_through_repeated_power_cuts() {
    let folder = tempfile::tempdir().unwrap();
    for cut in [
        "--set faults.cut_at=6000",
        "--set faults.cut_at=4001 --buffer fab",
        "--cut-power-after 8s",
    ] {
        let (committed, found) = rows_around_a_cut(&format!(
            "--image {} {cut}",
            folder.path().join("ssd").display()
        ));
        assert!(
            found.is_some_and(|found| found >= committed),
            "{cut}: {found:?} of {committed}"
        );
    }
    let said = text(
        &exits(
            1,
            &mut guest(
                &format!("--image {} --fs vfat", folder.path().join("ssd").display()),
                "true",
            ),
        )
        .stderr,
    );
    assert!(said.contains("holds ext4, not vfat"), "{said}");
    assert!(said.contains("vfat, never mounted"), "{said}");
}

#[test]
fn a_drive_that_ignores_flushes_loses_committed_rows() {
    let (committed, found) = rows_around_a_cut(
        "--set faults.ignore_flushes=true --buffer-size 256K --set faults.cut_at=3000",
    );
    assert!(
        found.is_none_or(|found| found < committed),
        "{found:?} of {committed}"
    );
}

#[test]
fn a_verifying_fio_run_survives_server_restarts_and_a_pause() {
    let mut server = Server::start("--image ssd --size 32M --prefill --control control --poll 0");
    let mut command = guest_on(
        &server,
        "",
        "--cpus 2",
        &fio("--filename=$VSSD_DISK --loops=3"),
    );
    let mut run = Process(command.stdout(Stdio::null()).spawn().unwrap());
    for _ in 0..2 {
        wait_for_writes(&server, 2000);
        server.restart(Signal::SIGTERM);
    }
    wait_for_writes(&server, 2000);
    let mut monitor = std::os::unix::net::UnixStream::connect(server.file("monitor")).unwrap();
    std::io::Write::write_all(&mut monitor, b"stop\ninfo status\ncont\n").unwrap();
    assert!(
        BufReader::new(&monitor)
            .lines()
            .any(|line| line.unwrap().contains("paused"))
    );
    assert_eq!(run.exit_code(), Some(0));
    assert!(counter(&server.stop(), "gc.copied_pages") > 0);
}

/// The guest must write again after each fault, and its witness must miss nothing that it was promised.
fn survives(cache: &str, device: &str, kills: u32, cuts: u32) {
    let mut server = Server::start(
        "--image ssd --size 32M --prefill --buffer-size 256K --control control --poll 0",
    );
    let script = format!(
        "echo {cache} >/sys/block/vda/cache_type; {} $VSSD_DISK",
        example("witness").display()
    );
    let mut command = guest_on(&server, device, "--cpus 2 --timeout 1500", &script);
    let mut run = Process(
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap(),
    );
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut kills_left, mut cuts_left) = (kills, cuts);
    while kills_left + cuts_left > 0 {
        wait_for_writes(&server, 100);
        if random.random_ratio(kills_left, kills_left + cuts_left) {
            kills_left -= 1;
            server.restart(Signal::SIGKILL);
        } else {
            cuts_left -= 1;
            let cuts_so_far = || {
                counter(
                    &json_of(vssd("stats --json --control").arg(server.file("control"))),
                    "faults.power_cuts",
                )
            };
            let before = cuts_so_far();
            server.ctl(&format!("cut --after {}", random.random_range(1..200)));
            wait_until("the power goes", || cuts_so_far() > before);
        }
    }
    wait_for_writes(&server, 100);
    drop(run.0.stdin.take());
    let said = std::io::read_to_string(run.0.stdout.take().unwrap()).unwrap();
    println!("{cache}{device}, {kills} kills and {cuts} cuts: {said}");
    assert!(
        run.exit_code() == Some(0) && said.contains("nothing promised was lost"),
        "{said}"
    );
}

#[test]
fn a_guest_that_writes_through_keeps_every_write_over_kills_and_cuts() {
    survives("write through", "", 4, 3);
}

#[test]
#[ignore = "takes several minutes; `make soak` runs it"]
fn soak_a_guest_survives_a_hundred_kills_and_thirty_cuts() {
    survives("write back", "", 100, 30);
    survives("write through", ",event_idx=off", 100, 30);
}

/// The drive is made so slow that the guest's own speed does not matter. The bounds are far inside the model's ratios.
#[test]
fn fio_sees_the_write_cliff_and_a_longer_read_tail_under_writes() {
    let job = "fio --output-format=json --filename=$VSSD_DISK --direct=1 --ioengine=libaio --bs=4k --norandommap";
    let script = format!(
        "{job} --name=fresh --rw=randwrite --iodepth=8 --io_size=2M --name=fill --stonewall --rw=write --bs=1M --name=age --stonewall --rw=randwrite --iodepth=32 --io_size=8M --randseed=2 \
        --name=full --stonewall --rw=randwrite --iodepth=8 --io_size=2M --randseed=3 --name=alone --stonewall --rw=randread --io_size=1M \
        --name=beside --stonewall --rw=randread --io_size=1M --name=writer --rw=randwrite --iodepth=8 --io_size=1M --randseed=4"
    );
    let (output, stats) = succeeds("--size 16M --buffer none --time-scale 8 --poll 0", &script);
    let jobs: serde_json::Value = serde_json::from_str(&output).unwrap();
    let job = |name: &str| {
        jobs["jobs"]
            .as_array()
            .unwrap()
            .iter()
            .find(|job| job["jobname"] == name)
            .unwrap()
    };
    let iops = |name: &str| job(name)["write"]["iops"].as_f64().unwrap();
    let tail = |name: &str| {
        job(name)["read"]["clat_ns"]["percentile"]["99.000000"]
            .as_f64()
            .unwrap()
    };
    println!(
        "write IOPS {} then {}; 99% read {} ns then {} ns",
        iops("fresh"),
        iops("full"),
        tail("alone"),
        tail("beside")
    );
    assert!(
        iops("fresh") > 2.0 * iops("full") && tail("beside") > 2.0 * tail("alone"),
        "{output}"
    );
    assert!(counter(&stats, "server.lateness.count") > 1000);
}
