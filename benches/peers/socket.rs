//! 4 KiB random I/O through the same `blkio` client, on vssd and on `qemu-storage-daemon`.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use blkio::ReqFlags;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::common::client::{BUFFER_BYTES, Client};
use crate::common::{Process, Server, wait_until};
use crate::{median, paired, row};

const SIZE: usize = 1 << 30;
const ROUND: Duration = Duration::from_secs(1);

struct Load {
    client: Client,
    random: Xoshiro256PlusPlus,
}

impl Load {
    /// Every page gets real data, so that no read is served from a shared page of zeroes.
    fn on_filled(socket: &Path) -> Self {
        let (mut client, data) = (Client::connect(socket, 1), vec![0x5a; BUFFER_BYTES]);
        (0..SIZE).step_by(BUFFER_BYTES).for_each(|offset| client.write(offset, &data).unwrap());
        client.flush().unwrap();
        Self { client, random: Xoshiro256PlusPlus::seed_from_u64(1) }
    }

    fn submit(&mut self, writes: bool, slot: usize) {
        let (offset, buffer) =
            (self.random.random_range(0..SIZE as u64 / 4096) * 4096, self.client.buffer()[slot * 4096..].as_mut_ptr());
        match writes {
            true => self.client.queues[0].write(offset, buffer, 4096, slot, ReqFlags::empty()),
            false => self.client.queues[0].read(offset, buffer, 4096, slot, ReqFlags::empty()),
        }
    }

    fn iops_until(&mut self, writes: bool, depth: usize, enough: impl Fn(Duration, usize) -> bool) -> f64 {
        let (start, mut done, mut in_flight) = (Instant::now(), 0, depth);
        (0..depth).for_each(|slot| self.submit(writes, slot));
        while in_flight > 0 {
            let goes_on = !enough(start.elapsed(), done);
            for (slot, error) in self.client.completions(1) {
                assert_eq!(error, 0);
                done += 1;
                if goes_on { self.submit(writes, slot) } else { in_flight -= 1 }
            }
        }
        done as f64 / start.elapsed().as_secs_f64()
    }

    fn iops(&mut self, writes: bool, depth: usize) -> f64 {
        self.iops_until(writes, depth, |elapsed, _| elapsed >= ROUND)
    }

    /// Twice the capacity in random writes brings GC to its steady state.
    fn aged(mut self) -> Self {
        self.iops_until(true, 32, |_, done| done >= 2 * SIZE / 4096);
        self
    }
}

fn daemon(folder: &Path, name: &str, blockdev: &str) -> (Process, Load) {
    let socket = folder.join(name);
    let export =
        format!("type=vhost-user-blk,id=e,node-name=n,writable=on,addr.type=unix,addr.path={}", socket.display());
    let process = Process(
        Command::new("qemu-storage-daemon")
            .args(["--blockdev", &format!("node-name=n,{blockdev}"), "--export", &export])
            .spawn()
            .unwrap(),
    );
    wait_until("the daemon listens", || socket.exists());
    std::thread::sleep(Duration::from_millis(100));
    (process, Load::on_filled(&socket))
}

fn compare(work: &str, ours: &mut Load, (peer, theirs): (&str, &mut Load), writes: bool, depth: usize, target: f64) {
    let (ours, theirs) = paired(|| ours.iops(writes, depth), || theirs.iops(writes, depth));
    let measured =
        format!("{:.2}× the daemon on {peer} ({:.0}k against {:.0}k IOPS)", ours / theirs, ours / 1e3, theirs / 1e3);
    row(work, &measured, &format!("{target}×"), ours / theirs >= target);
}

fn cpu_seconds(server: &Server) -> f64 {
    let threads = std::fs::read_dir(format!("/proc/{}/task", server.process.0.id())).unwrap();
    let on_cpu = |thread: std::fs::DirEntry| {
        std::fs::read_to_string(thread.path().join("schedstat"))
            .unwrap()
            .split(' ')
            .next()
            .unwrap()
            .parse::<f64>()
            .unwrap()
    };
    threads.flatten().map(on_cpu).sum::<f64>() / 1e9
}

pub fn run() {
    let tmpfs = tempfile::tempdir_in(std::env::var_os("VSSD_TMPFS").unwrap_or("/dev/shm".into())).unwrap();
    let backing = tmpfs.path().join("backing");
    std::fs::File::create(&backing).unwrap().set_len(SIZE as u64).unwrap();
    let (_null, mut null) = daemon(tmpfs.path(), "null", &format!("driver=null-co,size={SIZE}"));
    let (_file, mut file) = daemon(tmpfs.path(), "file", &format!("driver=file,filename={}", backing.display()));

    let server = Server::start("--timing off");
    let mut ours = Load::on_filled(&server.socket).aged();
    compare("reads, depth 32", &mut ours, ("`null-co`", &mut null), false, 32, 1.0);
    compare("writes, depth 32, GC in steady state", &mut ours, ("a tmpfs file", &mut file), true, 32, 5.0);
    compare("reads, depth 1", &mut ours, ("a tmpfs file", &mut file), false, 1, 2.0);
    compare("writes, depth 1", &mut ours, ("a tmpfs file", &mut file), true, 1, 2.0);
    let before = cpu_seconds(&server);
    std::thread::sleep(2 * ROUND);
    let idle = (cpu_seconds(&server) - before) / (2 * ROUND).as_secs_f64() * 100.0;
    row("an idle server with a client", &format!("{idle:.2}% of a core"), "under 1%", idle < 1.0);
    drop((ours, server));

    let server = Server::start(&format!("--timing off --image {}", tmpfs.path().join("image").display()));
    compare(
        "`--image` on tmpfs, writes, depth 32",
        &mut Load::on_filled(&server.socket).aged(),
        ("a tmpfs file", &mut file),
        true,
        32,
        1.0,
    );
    real_timing();
}

fn real_timing() {
    let mut server = Server::start("--prefill --set nand.read_time=190us");
    let mut load = Load { client: Client::connect(&server.socket, 1), random: Xoshiro256PlusPlus::seed_from_u64(1) };
    let mut one_read = || {
        let start = Instant::now();
        load.submit(false, 0);
        load.client.completions(1);
        start.elapsed().as_secs_f64() * 1e6
    };
    let seen = median((0..10_000).map(|_| one_read()).collect());
    let late = server.stop()["server"]["lateness"]["p50_us"].as_f64().unwrap();
    row("`--timing real`, a 200 µs read: the server", &format!("{late:.1} µs late at the median"), "5 µs", late <= 5.0);
    row(
        "the same: the client",
        &format!("{seen:.0} µs at the median, {:+.0}%", seen / 2.0 - 100.0),
        "15%",
        seen <= 230.0,
    );
}
