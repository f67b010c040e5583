//! The server beside a bare copy, and beside `qemu-storage-daemon` under the same client.

use std::process::Command;
use std::time::Duration;

use tempfile::TempDir;

use crate::common::{Process, Server, wait_until};
use crate::load::{BareCopy, DEPTH, Load, ROUND, SIZE, Work};
use crate::rounds::{Rounds, in_turns};
use crate::row;

pub const ROUNDS: usize = 7;

pub fn tmpfs() -> TempDir {
    tempfile::tempdir_in(std::env::var_os("VSSD_TMPFS").unwrap_or("/dev/shm".into())).unwrap()
}

fn daemon(folder: &TempDir) -> (Process, Load) {
    let (socket, file) = (folder.path().join("socket"), folder.path().join("disk"));
    std::fs::File::create(&file)
        .unwrap()
        .set_len(SIZE as u64)
        .unwrap();
    let export = format!(
        "type=vhost-user-blk,id=e,node-name=n,writable=on,addr.type=unix,addr.path={}",
        socket.display()
    );
    let blockdev = format!("node-name=n,driver=file,filename={}", file.display());
    let process = Process(
        Command::new("qemu-storage-daemon")
            .args(["--blockdev", &blockdev, "--export", &export])
            .spawn()
            .unwrap(),
    );
    wait_until("the daemon listens", || socket.exists());
    std::thread::sleep(Duration::from_millis(100));
    (process, Load::polling(&socket).filled())
}

fn beside_the_daemon(ours: &mut Load, theirs: &mut Load, work: Work, depth: usize) -> String {
    let [ours, theirs] = in_turns(
        ROUNDS,
        [&mut || ours.rate(work, depth), &mut || {
            theirs.rate(work, depth)
        }],
    );
    format!(
        "{} the daemon; {}",
        ours.over(&theirs).as_times(),
        ours.as_rate()
    )
}

fn cpu_seconds(server: &Server) -> f64 {
    let threads = procfs::process::Process::new(server.process.0.id() as i32)
        .unwrap()
        .tasks()
        .unwrap();
    threads
        .flatten()
        .map(|thread| thread.schedstat().unwrap().sum_exec_runtime)
        .sum::<u64>() as f64
        / 1e9
}

pub fn in_memory() {
    let (folder, server, mut bare) = (tmpfs(), Server::start("--timing off"), BareCopy::new());
    let ((_daemon, mut theirs), mut ours) = (
        daemon(&folder),
        Load::polling(&server.socket).filled().aged(),
    );
    let writes = "writes in steady GC, depth 32";
    for (name, work) in [("reads, depth 32", Work::Reads), (writes, Work::Writes)] {
        let [rates, limit] = in_turns(
            ROUNDS,
            [&mut || ours.rate(work, DEPTH), &mut || bare.rate()],
        );
        let shares = rates.over(&limit);
        let measured = format!(
            "{} of the bare copy's {}",
            shares.as_percent(),
            limit.as_rate()
        );
        row(name, &measured);
    }
    row(
        writes,
        &beside_the_daemon(&mut ours, &mut theirs, Work::Writes, DEPTH),
    );
    for (name, work) in [
        ("reads, depth 1", Work::Reads),
        ("writes, depth 1", Work::Writes),
    ] {
        row(name, &beside_the_daemon(&mut ours, &mut theirs, work, 1));
    }
    let (mut ours, mut theirs) = (ours.sleeping(), theirs.sleeping());
    row(
        "reads, depth 1, both from a sleeping client",
        &beside_the_daemon(&mut ours, &mut theirs, Work::Reads, 1),
    );

    row("an idle server with a client", &idle_share(&server));
}

pub fn idle_share(server: &Server) -> String {
    let before = cpu_seconds(server);
    std::thread::sleep(2 * ROUND);
    let idle = (cpu_seconds(server) - before) / (2 * ROUND).as_secs_f64() * 100.0;
    format!("{idle:.2}% of a core")
}

pub fn on_an_image() {
    let folder = tmpfs();
    let server = Server::start(&format!(
        "--timing off --image {}",
        folder.path().join("image").display()
    ));
    let ((_daemon, mut theirs), mut ours) = (
        daemon(&folder),
        Load::polling(&server.socket).filled().aged(),
    );
    row(
        "writes in steady GC, depth 32, `--image` on tmpfs",
        &beside_the_daemon(&mut ours, &mut theirs, Work::Writes, DEPTH),
    );
}

pub fn punctuality() {
    // The transfer and the controller take the rest of 200 µs.
    let mut server = Server::start("--prefill --set nand.read_time=183us");
    let mut load = Load::polling(&server.socket);
    let mut round = || {
        (0..2000)
            .map(|_| load.seconds_for_a_read())
            .collect::<Rounds>()
            .median()
    };
    let [seen] = in_turns(ROUNDS, [&mut round]);
    let modelled = server.stop()["latency"]["read"]["mean_us"]
        .as_f64()
        .unwrap()
        / 1e6;
    let [median, least, most] =
        [seen.median(), seen.least(), seen.most()].map(|seen| 100.0 * (seen / modelled - 1.0));
    let work = format!("a read of {:.0} µs under `--timing real`", modelled * 1e6);
    row(&work, &format!("{median:+.1}% ({least:+.1} to {most:+.1})"));
}
