//! A server that is killed loses nothing that it has answered, and a running guest goes on only with its own drive.

use std::io::Write;

use nix::sys::signal::Signal;
use virtio_bindings::virtio_blk::*;

use crate::common::client::Client;
use crate::common::frontend::{Frontend, header};
use crate::common::guest::{guest, guest_on};
use crate::common::nvme::Nvme;
use crate::common::*;

const REFUSAL: &str = "this is not the drive that it last used";

fn write(frontend: &mut Frontend, stamp: u8) -> Option<Vec<u8>> {
    let request = [header(VIRTIO_BLK_T_OUT, 0), vec![stamp; 512]].concat();
    frontend.request_cut(&request, 0, &[16], false)
}

/// A server on `other.vssd` has had another guest, and one on `own.vssd` is running.
fn with_two_images(flags: &str) -> Server {
    let mut server = Server::start(&format!("{flags} --image other.vssd"));
    let mut client = Client::connect(&server.socket, 1);
    client.write(0, &[9; 4096]).unwrap();
    drop(client);
    server.restart_with(Signal::SIGTERM, &format!("{flags} --image own.vssd"));
    server
}

#[test]
fn writes_discards_and_zeroes_that_were_answered_outlive_a_kill_and_not_a_cut() {
    for flags in [
        "",
        "--buffer none",
        "--ftl fast --buffer bplru",
        "--profile samsung-pm9a3 --size 1G",
    ] {
        let mut server = Server::start(&format!(
            "--image ssd --control control --timing off {flags}"
        ));
        let mut client = Client::connect(&server.socket, 1);
        client
            .write(0, &[1; 16384])
            .and_then(|()| client.flush())
            .unwrap();
        client.write(512, &[2; 1024]).unwrap();
        client.discard(4096, 4096).unwrap();
        client.write_zeroes(8192, 512).unwrap();
        let expected = client.read(0, 16384).unwrap();
        for _ in 0..2 {
            server.restart(Signal::SIGKILL);
            assert!(
                Client::connect(&server.socket, 1).read(0, 16384).unwrap() == expected,
                "{flags}"
            );
        }

        if flags.is_empty() {
            let mut client = Client::connect(&server.socket, 1);
            client.write(0, &[3; 4096]).unwrap();
            server.ctl("cut");
            server.restart(Signal::SIGKILL);
            assert!(Client::connect(&server.socket, 1).read(0, 16384).unwrap() == expected);
        }
    }
}

#[test]
fn a_ring_goes_on_only_with_the_drive_that_it_last_used() {
    let mut server = with_two_images("--size 16M");
    let mut frontend = Frontend::connect(&server.socket, 0);
    assert_eq!(write(&mut frontend, 1), Some(vec![0]));

    for flags in [
        "--size 16M",
        "--size 16M --image onw.vssd",
        "--image other.vssd",
    ] {
        server.restart_with(Signal::SIGKILL, flags);
        frontend = frontend.reconnect(&server.socket);
        assert_eq!(frontend.completion(), None, "{flags}");
        wait_until("the server says why", || server.log().contains(REFUSAL));
    }
    server.restart_with(Signal::SIGTERM, "--image own.vssd");
    frontend = frontend.reconnect(&server.socket);
    assert_eq!(frontend.request(&header(VIRTIO_BLK_T_IN, 0), 512)[0], 1);

    // Its own image is no longer as it left it once another machine has used that.
    server.restart(Signal::SIGTERM);
    Client::connect(&server.socket, 1)
        .write(0, &[7; 512])
        .unwrap();
    frontend = frontend.reconnect(&server.socket);
    assert_eq!(frontend.completion(), None);
    server.restart_with(Signal::SIGTERM, "--image own.vssd --adopt");
    frontend = frontend.reconnect(&server.socket);
    assert_eq!(frontend.request(&header(VIRTIO_BLK_T_IN, 0), 512)[0], 7);
}

#[test]
fn a_guest_waits_through_wrong_drives_and_finds_all_its_writes_on_its_own() {
    let mut server = with_two_images("--size 32M --control control");
    let other = std::fs::read(server.file("other.vssd")).unwrap();
    let script = "head -c 1M /dev/urandom >/tmp/data; dd if=/tmp/data of=$VSSD_DISK bs=64k oflag=direct status=none
        echo written; read _; dd if=/tmp/data of=$VSSD_DISK bs=64k seek=16 oflag=direct conv=fsync status=none
        cat /tmp/data /tmp/data | cmp -n 2M - $VSSD_DISK; echo intact";
    let mut run = Process::start(&mut guest_on(&server, "", "--cpus 2", script));
    assert_eq!(run.line(), "written");

    for flags in [
        "--size 32M",
        "--size 32M --image onw.vssd",
        "--image other.vssd",
    ] {
        server.restart_with(Signal::SIGKILL, &format!("{flags} --control control"));
        run.0.stdin.as_mut().unwrap().write_all(b"\n").unwrap();
        wait_until("the guest is refused", || {
            let stats = json_of(&mut in_folder(
                &server.folder,
                "stats --json --control control",
            ));
            assert_eq!(
                counter(&stats, "host.writes") + counter(&stats, "host.reads"),
                0,
                "{flags}"
            );
            server.log().contains(REFUSAL)
        });
    }
    server.restart_with(Signal::SIGKILL, "--image own.vssd");
    assert_eq!((run.line(), run.exit_code()), ("intact".into(), Some(0)));
    assert!(std::fs::read(server.file("other.vssd")).unwrap() == other);
}

#[test]
fn an_nvme_guest_gets_errors_after_a_restart_and_the_image_has_its_writes() {
    let mut server = Server::start("--interface nvme --serial second --size 32M --image ssd");
    let device = serde_json::json!({"driver": "vfio-user-pci", "socket": {"type": "unix", "path": server.socket}});
    let script = r#"until disk=$(ls -d $(dirname $(grep -l second /sys/class/nvme/*/serial))/nvme*n*); do sleep 0.1; done
        disk=${disk##*/}; echo 1000 >/sys/block/$disk/queue/io_timeout
        yes | head -c 64k | dd of=/dev/$disk bs=64k iflag=fullblock oflag=direct status=none; echo written; read _
        dd if=/dev/zero of=/dev/$disk bs=4k count=1 conv=notrunc,nocreat,fsync && echo wrote
        dd if=/dev/$disk bs=4k count=1 iflag=direct | wc -c"#;
    let flags = format!("--interface nvme --qemu-arg=-device --qemu-arg={device}");
    let mut run = Process::start(&mut guest(&flags, script));
    assert_eq!(run.line(), "written");
    server.restart(Signal::SIGKILL);
    run.0.stdin.as_mut().unwrap().write_all(b"\n").unwrap();
    assert_eq!((run.line(), run.exit_code()), ("0".into(), Some(0)));
    assert!(
        Nvme::connect(&server.socket, 512)
            .read(0, 64 << 10)
            .unwrap()
            == b"y\n".repeat(32 << 10)
    );
}
