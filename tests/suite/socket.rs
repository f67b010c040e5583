//! `vssd serve` through its socket.

use std::os::unix::fs::{MetadataExt, PermissionsExt};

use nix::sys::signal::Signal;
use rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use virtio_bindings::virtio_blk::*;
use virtio_bindings::virtio_ring::VIRTIO_RING_F_INDIRECT_DESC;

use crate::common::client::Client;
use crate::common::frontend::{AVAILABLE, Frontend, QUEUE_SIZE, USED, header, range};
use crate::common::*;

const SIZE: usize = 1 << 20;

fn exercise(flags: &str, page: usize, seed: u64) {
    let mut server = Server::start(&format!(
        "--size 1M --buffer-size 64K --set nand.pages_per_block=4 --set nand.spare=50 --set nand.page_size={page} {flags}"
    ));
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let mut model = vec![0; SIZE];
    random.fill_bytes(&mut model);
    Client::connect(&server.socket, 1).write(0, &model).unwrap();
    let mut client = Client::connect(&server.socket, 3);
    assert_eq!(client.blkio.get_u64("capacity").unwrap(), SIZE as u64);
    let mut written = SIZE;
    for step in 0..1000 {
        client.queue = random.random_range(0..3);
        let start = random.random_range(0..SIZE / 512) * 512;
        let end = (start + random.random_range(1..64) * 512).min(SIZE);
        match random.random_range(0..20) {
            0..11 => {
                random.fill_bytes(&mut model[start..end]);
                client.write(start, &model[start..end]).unwrap();
                written += end - start;
            }
            11..17 => assert!(
                client.read(start, end - start).unwrap() == model[start..end],
                "{flags}: step {step}"
            ),
            17 => client.flush().unwrap(),
            18 => {
                let (start, end) = (start / page * page, end.next_multiple_of(page));
                model[start..end].fill(0);
                client.discard(start, end - start).unwrap();
            }
            _ => {
                model[start..end].fill(0);
                client.write_zeroes(start, end - start).unwrap();
            }
        }
    }
    drop(client);
    assert!(
        Client::connect(&server.socket, 1).read(0, SIZE).unwrap() == model,
        "{flags}"
    );
    let stats = server.stop();
    assert_eq!(counter(&stats, "host.bytes_written"), written as u64);
    assert!(counter(&stats, "nand.block_erases") > 0, "{flags}");
}

#[test]
fn every_buffer_and_ftl_keeps_its_data_across_queues_and_clients() {
    let names = json_of(&mut vssd("list --json"));
    let names = |family: &str| {
        names[family]
            .as_array()
            .unwrap()
            .iter()
            .map(|name| name.as_str().unwrap())
    };
    let pairs = names("buffer").flat_map(|buffer| {
        names("ftl").map(move |ftl| format!("--buffer {buffer} --ftl {ftl} --timing off"))
    });
    for (seed, flags) in pairs.chain(["--timing real".into()]).enumerate() {
        exercise(&flags, 512 << (seed % 6), seed as u64);
    }
}

#[test]
fn a_request_may_be_split_anywhere_directly_or_through_a_table() {
    let server = Server::start("--size 16M --timing off");
    let mut frontend = Frontend::connect(&server.socket, 0);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for round in 0..200 {
        let mut data = vec![0; random.random_range(1..20) * 512];
        random.fill_bytes(&mut data);
        let cuts: Vec<usize> = (0..round % 20)
            .map(|cut| random.random_range(0..if cut % 2 == 0 { 20 } else { 20_000 }))
            .collect();
        let write = [header(VIRTIO_BLK_T_OUT, round), data.clone()].concat();
        assert_eq!(
            frontend
                .request_cut(&write, 0, &cuts, round % 2 == 0)
                .unwrap(),
            [0]
        );
        let answer = frontend
            .request_cut(
                &header(VIRTIO_BLK_T_IN, round),
                data.len(),
                &cuts,
                round % 3 == 0,
            )
            .unwrap();
        assert!(answer == [data, vec![0]].concat());
    }
    assert_eq!(
        frontend.request(&header(VIRTIO_BLK_T_GET_ID, 0), 20),
        [b"vssd".to_vec(), vec![0; 17]].concat()
    );
}

#[test]
fn memory_that_is_added_during_a_long_request_can_be_used_at_once() {
    let server = Server::start("--timing off");
    let mut client = Client::connect(&server.socket, 2);
    for queue in 0..2 {
        client.queue = queue;
        client.write(0, &[7; 4096]).unwrap();
    }
    client.queues[0].write_zeroes(4096, 512 << 20, 0, blkio::ReqFlags::NO_UNMAP);
    client.queues[0].do_io(&mut [], 0, None, None).unwrap();
    // Long enough for the server to begin that, and too short to end it.
    std::thread::sleep(std::time::Duration::from_millis(10));
    client.add_buffer();
    assert!(
        client.read(0, 4096) == Ok(vec![7; 4096]),
        "{}",
        server.log()
    );
}

#[test]
fn the_event_index_holds_back_interrupts() {
    let server = Server::start("--size 16M --timing off");
    let mut frontend = Frontend::connect(&server.socket, 0);
    frontend.poke(
        AVAILABLE + 4 + 2 * u64::from(QUEUE_SIZE),
        &3u16.to_le_bytes(),
    );
    (0..3).for_each(|_| drop(frontend.request(&header(VIRTIO_BLK_T_FLUSH, 0), 0)));
    assert!(frontend.call.read().is_err());
    frontend.request(&header(VIRTIO_BLK_T_FLUSH, 0), 0);
    wait_until("the fourth completion interrupts", || {
        frontend.call.read().is_ok()
    });
}

#[test]
fn writes_go_through_without_flush_or_with_the_cache_switched_off() {
    for (declined, writeback, programs) in [
        (0, true, 1),
        (0, false, 10),
        (1 << VIRTIO_BLK_F_FLUSH, true, 10),
    ] {
        let mut server = Server::start("--size 16M --buffer lru");
        let mut frontend = Frontend::connect(&server.socket, declined);
        frontend.set_writeback(writeback);
        (0..10).for_each(|_| {
            assert_eq!(
                frontend.request(&[header(VIRTIO_BLK_T_OUT, 0), vec![1; 4096]].concat(), 0),
                [0]
            )
        });
        assert_eq!(counter(&server.stop(), "nand.page_programs"), programs);
    }
}

#[test]
fn the_socket_is_private_stays_one_and_goes_with_the_server() {
    let mut server = Server::start("--size 16M");
    let before = server.socket.metadata().unwrap();
    assert_eq!(before.permissions().mode() & 0o777, 0o600);
    drop(Client::connect(&server.socket, 1));
    let _connected = Client::connect(&server.socket, 1);
    assert_eq!(server.socket.metadata().unwrap().ino(), before.ino());
    server.process.signal(Signal::SIGINT);
    assert_eq!(server.process.exit_code(), Some(0));
    assert!(!server.socket.exists());
}

#[test]
fn only_a_stale_socket_is_replaced() {
    let mut server = Server::start("--size 16M");
    fails_saying(
        1,
        "in use by a running server",
        vssd("serve --socket").arg(&server.socket),
    );
    fails_saying(
        1,
        "is not a socket",
        vssd("serve --socket").arg(server.file("log")),
    );
    Client::connect(&server.socket, 1).flush().unwrap();
    server.restart(Signal::SIGKILL);
    Client::connect(&server.socket, 1).flush().unwrap();
}

#[test]
fn the_serial_and_the_longest_request_follow_their_flags_and_a_short_queue() {
    let server = Server::start("--size 16M --serial twenty-letters-long.");
    let segments = |server: &Server| {
        Client::connect(&server.socket, 1)
            .blkio
            .get_i32("max-segments")
            .unwrap()
    };
    assert_eq!(segments(&server), 62);
    assert_eq!(
        Frontend::connect(&server.socket, 0).request(&header(VIRTIO_BLK_T_GET_ID, 0), 20),
        b"twenty-letters-long.\0"
    );
    fails_saying(
        2,
        "1 to 20",
        &mut vssd("serve --socket unused --serial twenty-one-letters-ok"),
    );

    let server = Server::start("--size 16M --queue-size 256");
    assert_eq!(segments(&server), 254);
    let mut frontend = Frontend::connect(&server.socket, 1 << VIRTIO_RING_F_INDIRECT_DESC);
    frontend.request(&header(VIRTIO_BLK_T_FLUSH, 0), 0);
    assert!(
        frontend.config(12) == 62 && server.log().contains("--queue-size 64"),
        "{}",
        server.log()
    );
}

#[test]
fn zeroes_free_their_pages_only_with_the_unmap_flag_and_the_recording_replays_both() {
    let mut server = Server::start("--size 16M --buffer none --timing off --record requests");
    let mut frontend = Frontend::connect(&server.socket, 0);
    frontend.request(
        &[header(VIRTIO_BLK_T_OUT, 0), vec![7; 5 * 4096]].concat(),
        0,
    );
    for zeroes in [
        range(0, 24, 0),
        range(24, 16, VIRTIO_BLK_WRITE_ZEROES_FLAG_UNMAP),
    ] {
        assert_eq!(
            frontend.request(&[header(VIRTIO_BLK_T_WRITE_ZEROES, 0), zeroes].concat(), 0),
            [0]
        );
    }
    assert!(frontend.request(&header(VIRTIO_BLK_T_IN, 0), 5 * 4096) == [0; 5 * 4096 + 1]);
    let live = server.stop();
    let counted = [
        "flash.valid_pages",
        "nand.page_programs",
        "host.bytes_zeroed",
    ]
    .map(|name| counter(&live, name));
    assert_eq!(
        (counted, &live["write_amplification"]),
        ([3, 8, 5 * 4096], &1.0.into())
    );
    assert_eq!(
        json_of(&mut in_folder(&server.folder, "replay requests --json"))["nand"],
        live["nand"]
    );
}

#[test]
fn a_failed_read_has_written_all_that_its_length_claims() {
    let server = Server::start("--size 16M");
    let mut frontend = Frontend::connect(&server.socket, 0);
    let answer = frontend.request(&header(VIRTIO_BLK_T_IN, 1 << 40), 4096);
    assert!(answer == [vec![0; 4096], vec![VIRTIO_BLK_S_IOERR as u8]].concat());
    assert_eq!(frontend.peek(USED + 8, 4), 4097u32.to_le_bytes());
}

#[test]
fn a_group_may_be_given_the_sockets_that_qemu_needs() {
    let group =
        nix::unistd::Gid::effective().as_raw() + u32::from(nix::unistd::Uid::effective().is_root());
    let server = Server::start(&format!(
        "--size 16M --swap-hints all --control control --socket-group {group}"
    ));
    let access = |name: &str| {
        server
            .file(name)
            .metadata()
            .map(|file| (file.mode() & 0o777, file.gid()))
            .unwrap()
    };
    assert_eq!(
        (access("disk"), access("disk.hints"), access("control").0),
        ((0o660, group), (0o660, group), 0o600)
    );
    fails_saying(
        2,
        "no such group",
        &mut vssd("serve --socket unused --socket-group nobody-has-this"),
    );
}

#[test]
fn asking_a_socket_for_qemu_is_refused_at_once_even_while_it_is_busy() {
    let server = Server::start("--size 16M --swap-hints all");
    let _busy = Client::connect(&server.socket, 1);
    for words in [
        "stats --control disk",
        "ctl clean --control disk",
        "stats --control disk.hints",
    ] {
        fails_saying(
            1,
            "not the control socket",
            &mut in_folder(&server.folder, words),
        );
    }
}
