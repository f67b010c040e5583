//! VMs that `vssd run` did not set up: their firmware, their queues and their other disks.

use std::process::{Command, Stdio};

use crate::common::client::Client;
use crate::common::guest::{fio, guest_on};
use crate::common::*;

const QUIET: [&str; 5] = [
    "-display",
    "none",
    "-nodefaults",
    "-device",
    "isa-debug-exit,iobase=0xf4",
];

/// Writes itself to the second sector 300 times through the BIOS, and ends QEMU with the code 0x21.
pub fn boot_sector() -> Vec<u8> {
    let count = [0xbe, 0x2c, 0x01];
    let write = [
        0xb8, 0x01, 0x03, 0xb9, 0x02, 0x00, 0xb6, 0x00, 0xbb, 0x00, 0x7c, 0xcd, 0x13,
    ];
    let (repeat, exit) = ([0x4e, 0x75, 0xf0], [0xb0, 0x10, 0xe6, 0xf4]);
    let mut sector = [&count[..], &write, &repeat, &exit].concat();
    sector.resize(510, 0);
    [sector, vec![0x55, 0xaa]].concat()
}

pub fn attach(server: &Server) -> Command {
    let mut command = Command::new("timeout");
    command
        .arg("100")
        .arg(in_project("qemu/attach.sh"))
        .arg(&server.socket)
        .arg("128M")
        .args(QUIET);
    command.current_dir(&server.folder);
    command
}

#[test]
fn seabios_boots_from_the_disk_at_every_queue_size() {
    for size in [128, 256, 1024] {
        let mut server = Server::start("--size 16M");
        Client::connect(&server.socket, 1)
            .write(0, &boot_sector())
            .unwrap();
        exits(
            0x21,
            attach(&server)
                .arg("-global")
                .arg(format!("vhost-user-blk-pci.queue-size={size}")),
        );
        assert_eq!(
            Client::connect(&server.socket, 1).read(512, 512).unwrap(),
            boot_sector()
        );
        assert_eq!(counter(&server.stop(), "host.writes"), 301);
    }
}

#[test]
fn the_vms_own_disk_boots_before_an_empty_one_and_the_hint_port_is_added() {
    for interface in ["virtio", "ide"] {
        let server = Server::start("--size 16M --swap-hints all");
        std::fs::write(
            server.file("root"),
            [boot_sector(), vec![0; 1 << 20]].concat(),
        )
        .unwrap();
        exits(
            0x21,
            attach(&server)
                .arg("-drive")
                .arg(format!("file=root,format=raw,if={interface}")),
        );
        assert!(std::fs::read(server.file("root")).unwrap()[512..1024] == boot_sector());
    }
}

#[test]
fn a_vm_is_told_if_its_memory_is_not_shared() {
    let server = Server::start("--size 16M");
    let mut unshared = Command::new("qemu-system-x86_64");
    unshared.args(["-accel", "tcg", "-chardev", "socket,id=c,path=disk"]);
    unshared
        .args(["-device", "vhost-user-blk-pci,chardev=c"])
        .args(QUIET);
    let _vm = Process(
        unshared
            .current_dir(&server.folder)
            .stderr(Stdio::null())
            .spawn()
            .unwrap(),
    );
    wait_until("the fix is named", || server.log().contains("share=on"));
}

#[test]
fn long_requests_fit_a_short_queue_without_indirect_descriptors() {
    let server = Server::start("--size 32M --timing off");
    let script = format!(
        "cat /sys/block/vda/queue/max_segments; {}",
        fio("--filename=$VSSD_DISK --bs=1M")
    );
    let output = exits(
        0,
        &mut guest_on(&server, ",queue-size=64,indirect_desc=off", "", &script),
    );
    assert!(
        text(&output.stdout).starts_with("62\n"),
        "{}",
        text(&output.stdout)
    );
}
