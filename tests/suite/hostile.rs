//! Guests and clients that break the rules, and rings that stop with requests in flight.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;
use rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use vhost::VhostBackend;
use virtio_bindings::virtio_blk::*;

use crate::common::client::Client;
use crate::common::frontend::*;
use crate::common::*;

const FAILED: u8 = VIRTIO_BLK_S_IOERR as u8;
const UNSUPPORTED: u8 = VIRTIO_BLK_S_UNSUPP as u8;

#[test]
fn a_bad_request_gets_an_error_status_and_changes_nothing() {
    let mut server = Server::start("--size 16M --timing off");
    let mut frontend = Frontend::connect(&server.socket, 0);
    frontend.request(&[header(VIRTIO_BLK_T_OUT, 0), vec![7; 4096]].concat(), 0);
    let discard = |ranges: &[Vec<u8>]| [header(VIRTIO_BLK_T_DISCARD, 0), ranges.concat()].concat();
    for _ in 0..50 {
        for (sent, answer, status) in [
            (header(77, 0), 0, UNSUPPORTED),
            (header(VIRTIO_BLK_T_IN, 0)[..9].to_vec(), 512, FAILED),
            (header(VIRTIO_BLK_T_IN, 32768), 512, FAILED),
            (header(VIRTIO_BLK_T_IN, 1 << 55), 512, FAILED),
            (header(VIRTIO_BLK_T_IN, (1 << 55) - 1), 1024, FAILED),
            (header(VIRTIO_BLK_T_IN, 0), 100, FAILED),
            (
                [header(VIRTIO_BLK_T_IN, 0), vec![0; 512]].concat(),
                0,
                FAILED,
            ),
            (header(VIRTIO_BLK_T_OUT, 0), 512, FAILED),
            (discard(&[range(0, 8, 0), range(0, u32::MAX, 0)]), 0, FAILED),
            (discard(&[range(0, 8, 1)]), 0, UNSUPPORTED),
            (discard(&vec![range(0, 8, 0); 5000]), 0, FAILED),
            (discard(&[]), 0, FAILED),
        ] {
            assert_eq!(
                frontend.request(&sent, answer).last(),
                Some(&status),
                "{:?}",
                &sent[..9]
            );
        }
    }
    frontend.poke(SENT, &header(VIRTIO_BLK_T_OUT, 0));
    frontend.describe(
        0,
        &[
            (SENT, 16, NEXT, 1),
            (MEMORY - 512, 1024, NEXT, 2),
            (ANSWER, 1, WRITE, 0),
        ],
    );
    frontend.offer(0);
    assert_eq!(
        (frontend.completion(), frontend.peek(ANSWER, 1)),
        (Some((0, 1)), vec![FAILED])
    );
    assert_eq!(
        frontend.request(&header(VIRTIO_BLK_T_IN, 0), 512)[..512],
        [7; 512]
    );
    assert!(
        server.log().lines().count() <= 11,
        "warnings must be limited"
    );
    assert_eq!(counter(&server.stop(), "host.writes"), 1);
}

#[test]
fn a_chain_that_cannot_be_answered_drops_the_client_and_the_next_one_is_served() {
    let server = Server::start("--size 16M");
    let chains: [&[Descriptor]; 8] = [
        &[(SENT, 16, NEXT, 1), (SENT, 16, NEXT, 0)],
        &[(SENT, 16, NEXT, QUEUE_SIZE)],
        &[(SENT, 16, 0, 0)],
        &[(ANSWER, 1, WRITE | NEXT, 1), (SENT, 16, 0, 0)],
        &[(SENT, 16, NEXT, 1), (u64::MAX, 9, WRITE, 0)],
        &[(0, 16, INDIRECT, 0)],
        &[(u64::MAX - 7, 32, INDIRECT, 0)],
        &[(TABLE, 16 * 2000, INDIRECT, 0)],
    ];
    for chain in chains {
        let mut frontend = Frontend::connect(&server.socket, 0);
        let overlong: Vec<Descriptor> = (1..2000)
            .map(|next| (SENT, 1, NEXT, next))
            .chain([(ANSWER, 1, WRITE, 0)])
            .collect();
        frontend.describe(TABLE, &overlong);
        frontend.describe(0, chain);
        frontend.offer(0);
        assert_eq!(frontend.completion(), None, "{chain:?}");
    }
    let mut frontend = Frontend::connect(&server.socket, 0);
    frontend.offered = 1000;
    frontend.publish();
    assert_eq!(frontend.completion(), None);
    UnixStream::connect(&server.socket)
        .unwrap()
        .write_all(b"GET / HTTP/1.1\r\n\r\n")
        .unwrap();
    Client::connect(&server.socket, 1).flush().unwrap();
}

#[test]
fn random_chains_and_headers_are_answered_or_dropped_and_never_end_the_server() {
    let mut server = Server::start("--size 16M --timing off");
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut frontend = Frontend::connect(&server.socket, 0);
    let (mut answered, mut dropped) = (0, 0);
    for _ in 0..3000 {
        let mut sent = vec![0; 64];
        let noisy = random.random_range(4..64);
        random.fill_bytes(&mut sent[4..noisy]);
        sent[0] = [0, 1, 4, 8, 11, 13, 200][random.random_range(0..7)];
        frontend.poke(SENT, &sent);
        let mut chain = vec![
            (SENT, 16, NEXT, 1),
            (
                SENT + 16,
                512,
                NEXT | (random.random_range(0..2) * WRITE),
                2,
            ),
            (ANSWER, 1, WRITE, 0),
        ];
        let changed = &mut chain[random.random_range(0..3)];
        match random.random_range(0..6) {
            0 => {
                changed.0 =
                    [MEMORY - 1, MEMORY, u64::MAX, 1 << 63, SENT + 3][random.random_range(0..5)]
            }
            1 => changed.1 = [0, 1, 15, 32, 1 << 16, u32::MAX][random.random_range(0..6)],
            2 => changed.2 = random.random_range(0..8),
            3 => changed.3 = random.random_range(0..70),
            _ => {}
        }
        frontend.describe(0, &chain);
        frontend.offer(0);
        match frontend.completion() {
            Some(_) => answered += 1,
            None => (frontend, dropped) = (Frontend::connect(&server.socket, 0), dropped + 1),
        }
    }
    assert!(answered > 1000 && dropped > 100 && !server.log().contains("panicked"));
    assert!(counter(&server.stop(), "host.writes") > 0);
}

/// Offers a write that takes an hour as head 0, and reads that take no time as heads 3 and 6, then another write as 9.
fn overtake_a_slow_write(frontend: &mut Frontend) {
    for (head, kind) in [
        (0, VIRTIO_BLK_T_OUT),
        (3, VIRTIO_BLK_T_IN),
        (9, VIRTIO_BLK_T_OUT),
        (6, VIRTIO_BLK_T_IN),
    ] {
        let (place, writes) = (u64::from(head) * 0x2000, kind == VIRTIO_BLK_T_OUT);
        frontend.poke(
            SENT + place,
            &[
                header(kind, u64::from(head) * 8),
                vec![head as u8 + 1; 4096],
            ]
            .concat(),
        );
        let chain = [
            (SENT + place, 16, NEXT, head + 1),
            (
                SENT + place + 16,
                4096,
                if writes { NEXT } else { NEXT | WRITE },
                head + 2,
            ),
            (ANSWER + place, 1, WRITE, 0),
        ];
        frontend.describe(16 * u64::from(head), &chain);
        frontend.offer(head);
    }
    assert_eq!(
        [frontend.completion(), frontend.completion()],
        [Some((3, 4097)), Some((6, 4097))]
    );
    assert_eq!(
        frontend.used_index(),
        frontend.offered - 2,
        "the writes must wait for their time"
    );
}

const SLOW: &str = "--size 16M --buffer none --set nand.program_time=10s --time-scale 360";

#[test]
fn stopping_a_ring_completes_what_is_delayed_and_it_resumes() {
    let server = Server::start(SLOW);
    let mut frontend = Frontend::connect(&server.socket, 0);
    for round in 1..=3 {
        overtake_a_slow_write(&mut frontend);
        assert_eq!(frontend.vhost.get_vring_base(0).unwrap(), 4 * round);
        assert_eq!(
            [frontend.completion(), frontend.completion()]
                .map(|done| done.unwrap().0)
                .iter()
                .sum::<u16>(),
            9
        );
        frontend.start_ring(4 * round as u16);
    }
}

#[test]
fn a_restarted_server_completes_exactly_what_was_still_owed() {
    for signal in [Signal::SIGTERM, Signal::SIGKILL] {
        let mut server = Server::start(&format!("{SLOW} --image ssd"));
        let mut frontend = Frontend::connect(&server.socket, 0);
        overtake_a_slow_write(&mut frontend);
        server.restart_with(signal, "--image ssd --timing off");
        let mut frontend = frontend.reconnect(&server.socket);
        assert_eq!(
            [frontend.completion(), frontend.completion()]
                .map(|done| done.unwrap().0)
                .iter()
                .sum::<u16>(),
            9
        );
        assert_eq!(
            frontend.request(&header(VIRTIO_BLK_T_IN, 72), 512)[..512],
            [10; 512]
        );
        assert_eq!(
            (
                frontend.used_index(),
                counter(&server.stop(), "host.writes")
            ),
            (5, 2)
        );
    }
}

#[test]
fn the_control_socket_answers_nonsense_with_errors_and_is_not_held_up_by_a_silent_client() {
    let server = Server::start("--size 16M --control control");
    let _silent: Vec<UnixStream> = (0..100)
        .map(|_| UnixStream::connect(server.file("control")).unwrap())
        .collect();
    for nonsense in [
        &b"cut -1\n"[..],
        b"power-on\n",
        b"\xff\xfe\0\n",
        b"\n",
        &[b'x'; 300],
    ] {
        let mut stream = UnixStream::connect(server.file("control")).unwrap();
        stream.write_all(nonsense).unwrap();
        assert!(
            BufReader::new(stream)
                .lines()
                .next()
                .unwrap()
                .unwrap()
                .starts_with("{\"error\":")
        );
    }
    Client::connect(&server.socket, 1)
        .write(0, &[1; 4096])
        .unwrap();
    let ask = |words: &str| {
        text(&exits(0, vssd(words).arg("--control").arg(server.file("control"))).stdout)
    };
    assert!(ask("stats").contains("4 KiB to the drive, in 1 write"));
    assert!(
        ask("stats --prometheus")
            .contains("# TYPE vssd_host_writes_total counter\nvssd_host_writes_total 1\n")
    );
    ask("ctl reset");
    assert!(ask("stats --json").contains("\"writes\": 0"));
    fails_saying(
        1,
        "no device answers",
        &mut vssd("stats --control /nonexistent"),
    );
}
