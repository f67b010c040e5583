//! A ring outlives its server: kills, power cuts and pauses, with and without the event index.

use nix::sys::signal::Signal;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use vhost::VhostBackend;
use virtio_bindings::virtio_blk::*;
use virtio_bindings::virtio_ring::VIRTIO_RING_F_EVENT_IDX;
use vmm_sys_util::eventfd::{EFD_NONBLOCK, EventFd};

use crate::common::driver::{Driver, SLOTS};
use crate::common::frontend::*;
use crate::common::*;

const NO_EVENT_INDEX: u64 = 1 << VIRTIO_RING_F_EVENT_IDX;

/// Each slot has a sector of its own, which it writes, flushes and reads in turn.
#[derive(Clone, Copy, Default)]
struct Turn {
    step: u64,
    written: u64,
    flushed: u64,
}

#[test]
fn kills_and_cuts_under_load_leave_nothing_stuck_and_lose_nothing_flushed() {
    for (seed, (declined, timing)) in [
        (0, "real"),
        (NO_EVENT_INDEX, "real"),
        (0, "off"),
        (NO_EVENT_INDEX, "off"),
    ]
    .into_iter()
    .enumerate()
    {
        let mut server = Server::start(&format!(
            "--image ssd --size 16M --control control --poll 0 --timing {timing}"
        ));
        let mut driver = Driver::new(Frontend::connect(&server.socket, declined));
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed as u64);
        let mut turns = [Turn::default(); SLOTS as usize];
        for fault in 0..=40 {
            // A write that was only in the buffer at a fault is gone, whatever flush comes later.
            let mut at_risk = [true; SLOTS as usize];
            let cuts = fault % 4 == 3;
            if cuts {
                server.ctl(&format!("cut --after {}", random.random_range(1..60)));
            }
            let mut left = random.random_range(1..150);
            wait_until("the load ends", || {
                for (slot, stamp) in driver.reap() {
                    let turn = &mut turns[usize::from(slot)];
                    let at_risk = &mut at_risk[usize::from(slot)];
                    match turn.step % 3 {
                        2 if !*at_risk => turn.flushed = turn.written,
                        0 => assert!(
                            (turn.flushed..=turn.written).contains(&stamp),
                            "fault {fault}: {stamp}"
                        ),
                        _ => {}
                    }
                    left -= 1;
                }
                for (slot, turn) in (0..).zip(&mut turns).filter(|_| fault < 40) {
                    if !driver.busy[usize::from(slot)] {
                        turn.step += 1;
                        let (kind, stamp) = match turn.step % 3 {
                            1 => (VIRTIO_BLK_T_OUT, Some(turn.step)),
                            2 => (VIRTIO_BLK_T_FLUSH, None),
                            _ => (VIRTIO_BLK_T_IN, Some(0)),
                        };
                        if kind == VIRTIO_BLK_T_OUT {
                            (turn.written, at_risk[usize::from(slot)]) = (turn.step, false);
                        }
                        driver.submit(slot, kind, 8 * u64::from(slot), stamp);
                    }
                }
                if fault == 40 {
                    driver.is_idle()
                } else if cuts {
                    driver.frontend.is_dropped()
                } else {
                    left <= 0
                }
            });
            if !cuts {
                server.restart(Signal::SIGKILL);
            }
            // QEMU starts again at the used index, and cloud-hypervisor at the available one.
            let base = if fault % 3 == 0 {
                driver.frontend.offered
            } else {
                driver.frontend.used_index()
            };
            driver.frontend = driver.frontend.reconnect_at(&server.socket, base);
        }
        assert!(turns.iter().all(|turn| turn.flushed > 10));
    }
}

#[test]
fn an_interrupt_that_was_lost_is_sent_again_to_a_new_connection_and_to_a_new_descriptor() {
    for declined in [0, NO_EVENT_INDEX] {
        let server = Server::start("--size 16M --timing off --buffer none --control control");
        let mut driver = Driver::new(Frontend::connect(&server.socket, declined));
        server.ctl("cut --after 8");
        (0..SLOTS)
            .for_each(|slot| driver.submit(slot, VIRTIO_BLK_T_OUT, 8 * u64::from(slot), Some(1)));
        wait_until("the power goes", || driver.frontend.is_dropped());
        driver.frontend = driver.frontend.reconnect(&server.socket);
        wait_until("all complete", || driver.frontend.used_index() == SLOTS);
        driver.frontend = driver.frontend.reconnect(&server.socket);
        wait_until("the new connection is signalled", || {
            driver.frontend.call.read().is_ok()
        });
        driver.frontend.call = EventFd::new(EFD_NONBLOCK).unwrap();
        driver
            .frontend
            .vhost
            .set_vring_call(0, &driver.frontend.call)
            .unwrap();
        driver.wait_until_idle();
    }
}

#[test]
fn without_the_event_index_nothing_beyond_the_ring_is_written_and_pauses_lose_no_head() {
    let server = Server::start("--size 16M --prefill --time-scale 0.01");
    let mut driver = Driver::new(Frontend::connect(&server.socket, NO_EVENT_INDEX));
    let beyond = USED + 4 + 8 * u64::from(QUEUE_SIZE);
    driver.frontend.poke(beyond, &[0; 64]);
    for round in 0..12_000u64 {
        let pauses = round % 2666 == 0 || round == 65_536 / 6;
        if pauses {
            driver.frontend.vhost.get_vring_base(0).unwrap();
        }
        for slot in (0..6).map(|slot| (slot + round) % u64::from(SLOTS)) {
            driver.submit(slot as u16, VIRTIO_BLK_T_IN, 8 * (slot * slot % 5), Some(0));
        }
        if pauses {
            driver.frontend.start_ring(driver.frontend.used_index());
        }
        driver.wait_until_idle();
        assert_eq!(driver.frontend.peek(beyond, 64), [0; 64], "round {round}");
    }
}

#[test]
fn write_through_lasts_over_restarts_and_cuts_until_the_guest_ends_it() {
    let mut server = Server::start("--image ssd --size 16M --control control --timing off");
    let mut frontend = Frontend::connect(&server.socket, 0);
    frontend.set_writeback(false);
    for stamp in 1..=6 {
        assert_eq!(
            frontend.request(&[header(VIRTIO_BLK_T_OUT, 0), vec![stamp; 512]].concat(), 0),
            [0]
        );
        match stamp % 3 {
            0 => server.restart(Signal::SIGTERM),
            1 => server.ctl("cut"),
            _ => server.restart(Signal::SIGKILL),
        }
        frontend = frontend.reconnect(&server.socket);
        assert_eq!(
            (
                frontend.request(&header(VIRTIO_BLK_T_IN, 0), 512)[0],
                frontend.config(32)
            ),
            (stamp, 0)
        );
    }
    assert!(server.log().contains("write cache off"));
    frontend.set_writeback(true);
    server.restart(Signal::SIGTERM);
    assert_eq!(frontend.reconnect(&server.socket).config(32), 1);
}

#[test]
fn a_queue_that_starts_while_another_is_busy_is_served() {
    const SHIFT: u64 = 0x4000;
    // The server polls while a completion is this near, so the slow write keeps it from ever sleeping.
    let server = Server::start(
        "--size 16M --buffer none --control control --poll 1000s --set nand.program_time=1s --time-scale 900",
    );
    let mut driver = Driver::new(Frontend::connect(&server.socket, 0));
    driver.submit(0, VIRTIO_BLK_T_OUT, 0, Some(1));
    let stats = || {
        json_of(&mut in_folder(
            &server.folder,
            "stats --json --control control",
        ))
    };
    wait_until("the write is under way", || {
        counter(&stats(), "host.writes") == 1
    });

    let frontend = &mut driver.frontend;
    frontend.poke(ANSWER, &header(VIRTIO_BLK_T_GET_ID, 0));
    frontend.describe(SHIFT, &[(ANSWER, 16, NEXT, 1), (ANSWER + 16, 21, WRITE, 0)]);
    frontend.poke(SHIFT + AVAILABLE + 2, &[1, 0]);
    frontend.start_queue(1, SHIFT, 0, &EventFd::new(EFD_NONBLOCK).unwrap());
    wait_until("the second queue is served", || {
        frontend.peek(SHIFT + USED + 2, 2) == [1, 0]
    });
    assert_eq!(
        (frontend.peek(ANSWER + 16, 4), frontend.used_index()),
        (b"vssd".into(), 0)
    );
}
