//! `vssd serve` through its socket.

mod common;

use std::os::unix::fs::{MetadataExt, PermissionsExt};

use common::client::Client;
use common::frontend::{AVAILABLE, Frontend, QUEUE_SIZE, header};
use common::*;
use nix::sys::signal::Signal;
use rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use virtio_bindings::virtio_blk::*;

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
            11..17 => assert!(client.read(start, end - start).unwrap() == model[start..end], "{flags}: step {step}"),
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
    assert!(Client::connect(&server.socket, 1).read(0, SIZE).unwrap() == model, "{flags}");
    let stats = server.stop();
    assert_eq!(counter(&stats, "host.bytes_written"), written as u64);
    assert!(counter(&stats, "nand.block_erases") > 0, "{flags}");
}

#[test]
fn every_buffer_and_ftl_keeps_its_data_across_queues_and_clients() {
    let names = json_of(&mut vssd("list --json"));
    let names = |family: &str| names[family].as_array().unwrap().iter().map(|name| name.as_str().unwrap());
    let pairs = names("buffer")
        .flat_map(|buffer| names("ftl").map(move |ftl| format!("--buffer {buffer} --ftl {ftl} --timing off")));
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
        let cuts: Vec<usize> =
            (0..round % 20).map(|cut| random.random_range(0..if cut % 2 == 0 { 20 } else { 20_000 })).collect();
        let write = [header(VIRTIO_BLK_T_OUT, round), data.clone()].concat();
        assert_eq!(frontend.request_cut(&write, 0, &cuts, round % 2 == 0).unwrap(), [0]);
        let answer = frontend.request_cut(&header(VIRTIO_BLK_T_IN, round), data.len(), &cuts, round % 3 == 0).unwrap();
        assert!(answer == [data, vec![0]].concat());
    }
    assert_eq!(frontend.request(&header(VIRTIO_BLK_T_GET_ID, 0), 20), [b"vssd".to_vec(), vec![0; 17]].concat());
}

#[test]
fn the_event_index_holds_back_interrupts() {
    let server = Server::start("--size 16M --timing off");
    let mut frontend = Frontend::connect(&server.socket, 0);
    frontend.poke(AVAILABLE + 4 + 2 * u64::from(QUEUE_SIZE), &3u16.to_le_bytes());
    (0..3).for_each(|_| drop(frontend.request(&header(VIRTIO_BLK_T_FLUSH, 0), 0)));
    assert!(frontend.call.read().is_err());
    frontend.request(&header(VIRTIO_BLK_T_FLUSH, 0), 0);
    wait_until("the fourth completion interrupts", || frontend.call.read().is_ok());
}

#[test]
fn writes_go_through_without_flush_or_with_the_cache_switched_off() {
    for (declined, writeback, programs) in [(0, true, 1), (0, false, 10), (1 << VIRTIO_BLK_F_FLUSH, true, 10)] {
        let mut server = Server::start("--size 16M --buffer lru");
        let mut frontend = Frontend::connect(&server.socket, declined);
        frontend.set_writeback(writeback);
        (0..10)
            .for_each(|_| assert_eq!(frontend.request(&[header(VIRTIO_BLK_T_OUT, 0), vec![1; 4096]].concat(), 0), [0]));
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
    fails_saying(1, "in use by a running server", vssd("serve --socket").arg(&server.socket));
    fails_saying(1, "is not a socket", vssd("serve --socket").arg(server.file("log")));
    Client::connect(&server.socket, 1).flush().unwrap();
    server.restart(Signal::SIGKILL);
    Client::connect(&server.socket, 1).flush().unwrap();
}
