//! `vssd run` for tests. Every guest has a timeout, and one that cannot boot fails its test.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::Value;

use super::*;

pub fn guest(flags: &str, script: &str) -> Command {
    let timeout = if flags.contains("--timeout") {
        ""
    } else {
        "--timeout 300"
    };
    let mut command = vssd(&format!("run {timeout} {flags} -- sh -ec"));
    command.arg(script);
    command
}

/// Runs a script that must succeed, and returns its output and the counters.
#[track_caller]
pub fn succeeds(flags: &str, script: &str) -> (String, Value) {
    let stats = tempfile::NamedTempFile::new().unwrap();
    let output = exits(
        0,
        &mut guest(
            &format!("--stats {} {flags}", stats.path().display()),
            script,
        ),
    );
    (text(&output.stdout), read_json(stats.path()))
}

/// Random writes that are then read back and checked. QEMU emulates the instruction for CRC-32C a bit at a time.
pub fn fio(options: &str) -> String {
    let job = "--rw=randwrite --bs=4k --direct=1 --ioengine=libaio --iodepth=16 --randrepeat=0";
    format!("fio --name=job {job} --verify=xxhash --verify_fatal=1 --verify_state_save=0 {options}")
}

/// Of each fio that has printed its JSON, the figures of one kind of request.
pub fn fio_results(printed: &str, kind: &str) -> Vec<Value> {
    serde_json::Deserializer::from_str(printed)
        .into_iter::<Value>()
        .map(|result| result.unwrap()["jobs"][0][kind].take())
        .collect()
}

/// Runs that job on each of these drives in turn, in one guest. GC must run meanwhile, and more than `read_mib` must be
/// read back.
#[track_caller]
pub fn fio_verifies_while_gc_runs(drives: &[String], options: &str, read_mib: u64) {
    let mut flags = drives[0].clone();
    let mut servers = Vec::from_iter(drives[1..].iter().map(|drive| Server::start(drive)));
    for (number, server) in servers.iter().enumerate() {
        flags += &format!(
            " --qemu-arg=-chardev --qemu-arg=socket,id=more{number},path={} \
            --qemu-arg=-device --qemu-arg=vhost-user-blk-pci,chardev=more{number}",
            server.socket.display()
        );
    }
    let job = fio(&format!("--filename=$disk {options}"));
    let (_, first) = succeeds(&flags, &format!("for disk in /dev/vd?; do {job}; done"));

    let results = [first]
        .into_iter()
        .chain(servers.iter_mut().map(Server::stop));
    for (drive, stats) in drives.iter().zip(results) {
        assert!(
            counter(&stats, "gc.copied_pages") > 1000
                && counter(&stats, "host.bytes_read") > read_mib << 20,
            "{drive}"
        );
    }
}

pub fn write_script(path: &Path, script: &str) {
    std::fs::write(path, script).unwrap();
    std::fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap();
}

/// Has `vssd run` boot its guest on a server of our own, through a wrapper of QEMU that adds `device` to the disk's
/// options, and a monitor.
pub fn guest_on(server: &Server, device: &str, flags: &str, script: &str) -> Command {
    let qemu = which::which("qemu-system-x86_64").unwrap();
    let is_new = text(
        &Command::new(&qemu)
            .args(["-chardev", "socket,help"])
            .output()
            .unwrap()
            .stdout,
    )
    .contains("reconnect-ms");
    let wrapper = format!(
        r#"#!/bin/bash
        set -- "${{@/#vhost-user-blk-pci,*/vhost-user-blk-pci,chardev=disk{device}}}"
        exec {} "${{@/#socket,id=disk,*/socket,id=disk,path={},{}}}" -monitor unix:{},server=on,wait=off"#,
        qemu.display(),
        server.socket.display(),
        if is_new {
            "reconnect-ms=100"
        } else {
            "reconnect=1"
        },
        server.file("monitor").display()
    );
    write_script(&server.file("qemu-system-x86_64"), &wrapper);
    let mut command = guest(flags, script);
    first_on_the_path(&mut command, server.folder.path());
    command
}

pub fn wait_for_writes(server: &Server, more: u64) {
    let writes = || {
        counter(
            &json_of(vssd("stats --json --control").arg(server.file("control"))),
            "host.writes",
        )
    };
    let before = writes();
    wait_until("the guest writes", || {
        std::thread::sleep(std::time::Duration::from_millis(50));
        writes() > before + more
    });
}

/// Where `vssd run` keeps its kernel.
pub fn cache_folder() -> PathBuf {
    let under = |variable: &str, folder: &str| {
        std::env::var_os(variable).map(|base| Path::new(&base).join(folder))
    };
    under("VSSD_CACHE", "")
        .or(under("XDG_CACHE_HOME", "vssd"))
        .or(under("HOME", ".cache/vssd"))
        .unwrap()
}

/// Fetches and builds what a guest with these flags needs, without waiting for it to boot.
pub fn fill_cache(flags: &str) {
    fails_saying(
        1,
        "timed out",
        &mut guest(&format!("--timeout 1ms {flags}"), "true"),
    );
}

/// A folder of the cache, which this script of the project's fills if it is missing.
pub fn fetched(name: &str, script: &str, arguments: &[&str]) -> PathBuf {
    std::fs::create_dir_all(cache_folder()).unwrap();
    let (folder, lock) = (
        cache_folder().join(name),
        cache_folder().join(format!("{name}.lock")),
    );
    let lock = File::create(lock).unwrap();
    lock.lock().unwrap();
    if !folder.exists() {
        exits(
            0,
            Command::new(in_project(script))
                .arg(&folder)
                .args(arguments),
        );
    }
    folder
}

/// The line of a guest's script that brings in a fio and an nvme-cli which know flexible data placement.
pub fn newer_tools() -> String {
    let folder = fetched("newer-tools", "scripts/fetch-newer-tools.sh", &[]);
    format!("PATH={}/bin:$PATH", folder.display())
}

/// Its `boot/vmlinuz` is the kernel, and its `bin` builds modules for that.
pub fn newest_kernel() -> PathBuf {
    fetched("newest-debian", "scripts/fetch-newest-kernel.sh", &[])
}
