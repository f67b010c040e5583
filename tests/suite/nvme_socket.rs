//! The NVMe controller, driven over its socket without a guest.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use serde_json::Value;

use crate::common::client::Client;
use crate::common::nvme::*;
use crate::common::*;

const FORCE_UNIT_ACCESS: u32 = 1 << 30;
const DEALLOCATE: u32 = 1 << 25;
const PLACEMENT: u32 = 2 << 20;

fn start(flags: &str) -> (Server, Nvme) {
    let server = Server::start(&format!("--interface nvme {flags}"));
    let nvme = Nvme::connect(
        &server.socket,
        if flags.contains("--zoned") { 4096 } else { 512 },
    );
    (server, nvme)
}

#[track_caller]
fn replays_alike(server: &Server, live: &Value, flags: &str) {
    let replayed = json_of(&mut in_folder(
        &server.folder,
        &format!("replay run.rec --json {flags}"),
    ));
    for key in ["host", "nand", "gc", "zones", "latency"] {
        assert_eq!(replayed[key], live[key], "{key}");
    }
}

#[test]
fn the_same_requests_give_the_same_counters_and_data_as_through_virtio() {
    for drive in [
        "--size 8M --age --buffer-size 256K",
        "--size 8M --ftl bast --buffer fab --buffer-size 1M",
        "--profile micron-7450-pro --size 256M --age",
    ] {
        let flags = format!("{drive} --timing off");
        let (mut ours, mut nvme) = start(&flags);
        let mut theirs = Server::start(&flags);
        let mut virtio = Client::connect(&theirs.socket, 1);

        let mut random = Random::seed_from_u64(1);
        for _ in 0..1500 {
            let length = 512 << random.random_range(0..9);
            let offset = random.random_range(0..=((8 << 20) - length) / 512) * 512;
            let (at, bytes) = (offset as usize, length as usize);
            match random.random_range(0..20) {
                0 => assert!(nvme.flush().is_ok() && virtio.flush().is_ok()),
                1 => assert!(
                    nvme.deallocate(offset, length).is_ok() && virtio.discard(at, bytes).is_ok()
                ),
                2 => assert!(
                    nvme.blocks(0x08, offset, length, [DEALLOCATE, 0]).is_ok()
                        && virtio.write_zeroes(at, bytes).is_ok()
                ),
                3..8 => {
                    assert!(nvme.read(offset, length).unwrap() == virtio.read(at, bytes).unwrap())
                }
                _ => {
                    let data: Vec<u8> = random.random::<u64>().to_le_bytes().repeat(bytes / 8);
                    assert!(nvme.write(offset, &data).is_ok() && virtio.write(at, &data).is_ok());
                }
            }
        }

        let (ours, theirs) = (ours.stop(), theirs.stop());
        assert!(counter(&ours, "gc.copied_pages") > 1000, "{drive}");
        for key in [
            "host", "buffer", "nand", "gc", "merges", "wear", "flash", "energy",
        ] {
            assert_eq!(ours[key], theirs[key], "{drive}: {key}");
        }
    }
}

#[test]
fn a_completion_waits_for_the_model_and_a_reset_forgets_it() {
    let (_server, mut nvme) = start("--size 16M --prefill --set nand.read_time=300ms");
    let start = Instant::now();
    nvme.read(0, 4096).unwrap();
    assert!(start.elapsed() >= Duration::from_millis(300));

    nvme.submit(IO, 0x02, &[0, 0, 7], 4096);
    nvme.reset();
    // It is behind the first on its die, so that one is due by now.
    nvme.read(0, 4096).unwrap();
    assert_eq!(nvme.poll(IO), None);
}

#[test]
fn data_follows_chained_lists_of_pages_and_bad_pointers_get_their_statuses() {
    let (_server, mut nvme) = start("--size 16M --timing off");
    let data: Vec<u8> = (0..4 * 4096u32).map(|index| (index / 7) as u8).collect();

    // It starts within a page, goes on backwards, and its list ends a page after one entry.
    let pages = [5, 4, 3, 2].map(|page| DATA + page * 4096);
    nvme.poke(DATA + 1024, &data[..3072]);
    pages
        .iter()
        .zip(data[3072..].chunks(4096))
        .for_each(|(&page, bytes)| nvme.poke(page, bytes));
    let (list, next_list) = (LIST + 4096 - 16, LIST + 2 * 4096);
    nvme.poke(list, &[pages[0], next_list].map(u64::to_le_bytes).concat());
    nvme.poke(
        next_list,
        &[pages[1], pages[2], pages[3]]
            .map(u64::to_le_bytes)
            .concat(),
    );
    nvme.pointers = Some([DATA + 1024, list]);
    nvme.blocks(0x01, 0, data.len() as u64, [0; 2]).unwrap();

    nvme.poke(list, &[pages[0], list].map(u64::to_le_bytes).concat());
    nvme.poke(
        next_list,
        &[pages[0], MEMORY, 0].map(u64::to_le_bytes).concat(),
    );
    let bad = [
        ([DATA + 1, DATA], 0x13),
        ([DATA, list + 4], 0x13),
        ([DATA, list], 0x13),
        ([DATA, next_list], 0x04),
        ([MEMORY, list], 0x04),
        ([DATA, u64::MAX - 7], 0x04),
    ];
    for (pointers, status) in bad {
        nvme.pointers = Some(pointers);
        assert_eq!(
            nvme.blocks(0x01, 0, data.len() as u64, [0; 2]),
            Err(status),
            "{pointers:x?}"
        );
    }
    assert_eq!(nvme.command(IO, 0x01 | 1 << 14, &[], 512), Err(0x02));
    assert!(nvme.read(0, data.len() as u64).unwrap() == data);

    nvme.submit(ADMIN, 0x0c, &[], 0);
    nvme.set_register(0x1008, 1000);
    assert_eq!(nvme.wait(ADMIN), Ok(0x01_01_00));
    assert_eq!(number(&nvme.log(0x01), 0, 8), 1);
}

#[test]
fn a_client_of_another_protocol_is_dropped_and_the_next_is_served() {
    let server = Server::start("--interface nvme --size 16M");
    let mut stranger = UnixStream::connect(&server.socket).unwrap();
    // A greeting whose text has no end.
    let greeting = [&[0, 0, 1, 0, 22, 0, 0, 0][..], &[0; 12], b"{}"].concat();
    stranger.write_all(&greeting).unwrap();
    assert_eq!(stranger.read(&mut [0; 64]).unwrap(), 0);

    Nvme::connect(&server.socket, 512).flush().unwrap();
    assert!(server.log().contains("does not speak vfio-user"));
}

#[test]
fn smart_follows_the_model_through_power_cuts_and_kills() {
    let (mut server, mut nvme) = start(
        "--size 4M --image ssd --control control --timing off --buffer-size 64K --set nand.spare=50 --set nand.endurance=20",
    );
    let mut random = Random::seed_from_u64(1);
    for _ in 0..2000 {
        nvme.write(random.random_range(0..256) << 14, &[7; 16 << 10])
            .unwrap();
    }
    nvme.flush().unwrap();

    let stats = json_of(&mut in_folder(
        &server.folder,
        "stats --json --control control",
    ));
    let (smart, ocp) = (nvme.log(0x02), nvme.log(0xc0));
    let used = (stats["wear"]["mean_erases"].as_f64().unwrap() * 5.0) as u64;
    assert!(used > 20 && counter(&stats, "gc.copied_pages") > 0);
    assert_eq!(
        [
            number(&smart, 5, 1),
            number(&smart, 48, 8),
            number(&smart, 80, 8)
        ],
        [used, 64, 2000]
    );
    assert_eq!(number(&ocp, 0, 8), counter(&stats, "bytes_programmed"));
    assert_eq!(number(&ocp, 88, 4), counter(&stats, "wear.max_erases"));

    server.ctl("reset");
    server.ctl("fail read");
    assert_eq!(nvme.read(1 << 20, 4096), Err(0x281));
    assert_eq!(number(&nvme.log(0x01), 16, 8), 2048);

    // The write that bypasses the cache survives, and the one after it does not.
    nvme.poke(DATA, &[1; 4096]);
    nvme.blocks(0x01, 0, 4096, [FORCE_UNIT_ACCESS, 0]).unwrap();
    nvme.write(4096, &[2; 4096]).unwrap();
    server.ctl("cut");
    assert_eq!(nvme.register(0x1c) & 0b10, 0b10);
    nvme.reset();
    assert!(nvme.read(0, 8192).unwrap() == [[1; 4096], [7; 4096]].concat());

    // Cycles, unsafe shutdowns, media errors and writes.
    let history = |nvme: &mut Nvme| {
        let smart = nvme.log(0x02);
        [112, 144, 160, 80].map(|offset| number(&smart, offset, 8))
    };
    assert_eq!(history(&mut nvme), [2, 1, 1, 2002]);
    for (shuts_down, signal, expected) in [
        (false, Signal::SIGKILL, [3, 2]),
        (true, Signal::SIGKILL, [4, 2]),
        (false, Signal::SIGTERM, [5, 2]),
    ] {
        nvme.write(0, &[3; 512]).and_then(|_| nvme.flush()).unwrap();
        shuts_down.then(|| nvme.shut_down());
        server.restart(signal);
        nvme = Nvme::connect(&server.socket, 512);
        assert_eq!(history(&mut nvme)[..3], [expected[0], expected[1], 1]);
    }
    assert_eq!(history(&mut nvme)[3], 2005);
}

#[test]
fn a_dying_drive_warns_its_host_and_becomes_read_only() {
    let (server, mut nvme) = start("--size 16M --buffer none --control control --timing off");
    nvme.namespace = 0;
    nvme.command(ADMIN, 0x09, &[0x0b, 0xff], 0).unwrap();
    nvme.submit(ADMIN, 0x0c, &[], 0);
    nvme.namespace = 1;

    let mut spares = Vec::new();
    let warning = loop {
        server.ctl("fail program");
        nvme.write(0, &[7; 4096]).unwrap();
        match nvme.poll(ADMIN) {
            Some(event) => break event,
            None => spares.push(nvme.log(0x02)[3]),
        }
    };
    assert_eq!((spares, warning), (vec![50], Ok(0x02_02_01)));

    server.ctl("fail program");
    nvme.write(0, &[7; 4096]).unwrap();
    assert_eq!(
        (nvme.write(0, &[8; 4096]), nvme.log(0x02)[0]),
        (Err(0x182), 0b1001)
    );
    assert!(nvme.read(0, 4096).unwrap() == [7; 4096]);
}

#[test]
fn a_format_drops_all_data_and_its_block_size_outlasts_the_server_in_an_old_image_too() {
    let folder = tempfile::tempdir().unwrap();
    let image = folder.path().join("ssd");
    std::fs::copy(in_project("tests/fixtures/version-2-packed.vssd"), &image).unwrap();
    let (mut server, mut nvme) = start(&format!("--image {}", image.display()));
    assert!(nvme.read(255 * 512, 512).unwrap() == [255; 512]);
    nvme.command(ADMIN, 0x80, &[1 | 1 << 9], 0).unwrap();

    server.restart(Signal::SIGKILL);
    let mut nvme = Nvme::connect(&server.socket, 4096);
    assert!(nvme.read(0, 128 << 10).unwrap() == [0; 128 << 10]);
    nvme.command(ADMIN, 0x06, &[0], 4096).unwrap();
    assert_eq!(
        (
            number(&nvme.peek(DATA, 8), 0, 8),
            nvme.peek(DATA + 26, 1)[0]
        ),
        (32, 1)
    );
    server.stop();
    assert_eq!(json_of(vssd("image info --json").arg(&image))["version"], 4);
}

/// The state's code and the blocks before the write pointer, of the first four zones.
fn zones(nvme: &mut Nvme) -> [(u8, u64); 4] {
    nvme.command(IO, 0x7a, &[0, 0, 127], 512).unwrap();
    [1, 2, 3, 4].map(|place| {
        let zone = nvme.peek(DATA + 64 * place, 64);
        (
            zone[1] >> 4,
            if zone[1] >> 4 == 0xe {
                0
            } else {
                number(&zone, 24, 8) - number(&zone, 16, 8)
            },
        )
    })
}

fn use_zones(nvme: &mut Nvme) {
    for (zone, appends) in [(0, 3), (1, 2), (2, 8), (3, 1)] {
        for index in 0..appends {
            nvme.poke(DATA, &[zone as u8 + 1; 512 << 10]);
            assert_eq!(
                nvme.blocks(0x7d, zone << 22, 512 << 10, [0; 2]),
                Ok(zone * 1024 + index * 128)
            );
        }
    }
    // Finish the second, reset the third, and open the fourth.
    for (zone, action) in [(1, 2), (2, 4), (3, 3)] {
        nvme.command(IO, 0x79, &[zone * 1024, 0, 0, action], 0)
            .unwrap();
    }
    nvme.namespace = 2;
    nvme.write(8192, &[9; 4096])
        .and_then(|_| nvme.flush())
        .unwrap();
    nvme.namespace = 1;
    nvme.write(384 * 4096, &[1; 4096]).unwrap();
    assert_eq!(zones(nvme), [(2, 385), (0xe, 0), (1, 0), (3, 128)]);
}

#[test]
fn write_pointers_survive_a_kill_and_a_recording_of_zones_replays() {
    let flags = "--zoned --size 32M --set zones.conventional=4M --timing off";
    let (mut server, mut nvme) = start(&format!("{flags} --image ssd"));
    use_zones(&mut nvme);
    server.restart(Signal::SIGKILL);
    let mut nvme = Nvme::connect(&server.socket, 4096);
    assert_eq!(zones(&mut nvme), [(4, 385), (0xe, 0), (1, 0), (4, 128)]);
    assert!(nvme.read((5 << 20) - 4096, 8192).unwrap() == [[2; 4096], [0; 4096]].concat());
    nvme.namespace = 2;
    assert!(nvme.read(8192, 4096).unwrap() == [9; 4096]);
    server.stop();
    exits(0, &mut in_folder(&server.folder, "image check ssd"));
    fails_saying(
        2,
        "cannot become false",
        &mut in_folder(
            &server.folder,
            "serve --socket s --image ssd --set zoned=false",
        ),
    );

    let (mut server, mut nvme) = start(&format!("{flags} --record run.rec"));
    use_zones(&mut nvme);
    let live = server.stop();
    assert_eq!(
        ["host.zone_resets", "nand.block_erases", "gc.copied_pages"]
            .map(|name| counter(&live, name)),
        [1, 16, 0]
    );
    replays_alike(&server, &live, "--verify");
    assert!(
        std::fs::read_to_string(server.file("run.rec"))
            .unwrap()
            .starts_with("vssd-recording 3\n")
    );
    let ordinary = json_of(&mut in_folder(
        &server.folder,
        "replay run.rec --json --verify --set zoned=false",
    ));
    assert_eq!(
        ordinary["flash"]["valid_pages"],
        live["flash"]["valid_pages"]
    );
}

#[test]
fn handles_reach_the_placement_with_their_events_and_a_recording_of_them_replays() {
    let (mut server, mut nvme) = start(
        "--fdp --size 16M --set nand.spare=25 --buffer-size 64K --timing off --record run.rec",
    );
    let unit = number(&nvme.log(0x20), 32, 8);
    let room = |nvme: &mut Nvme| {
        nvme.command(IO, 0x12, &[1, 127], 512).unwrap();
        number(&nvme.peek(DATA, 512), 16 + 3 * 32 + 8, 8) * 512
    };
    for handle in [0, 3] {
        nvme.poke(DATA, &[0x00, 0x03, 0x80]);
        nvme.command(ADMIN, 0x09, &[0x1e, 3 << 16 | handle, 1], 3)
            .unwrap();
    }

    nvme.blocks(0x01, 0, 8192, [PLACEMENT, 3 << 16]).unwrap();
    assert_eq!(room(&mut nvme), unit - 8192);
    nvme.poke(DATA, &[3, 0]);
    nvme.command(IO, 0x1d, &[1], 2).unwrap();
    nvme.blocks(0x01, 8192, 8192, [PLACEMENT, 77 << 16])
        .unwrap();
    nvme.blocks(0x01, 16384, 4096, [PLACEMENT, 3 << 16])
        .and_then(|_| nvme.flush())
        .unwrap();
    assert_eq!(room(&mut nvme), unit - 4096);
    let events = nvme.log(1 << 8 | 0x23);
    assert_eq!(
        [(0, 4), (64, 1), (66, 2), (128, 1), (130, 2)]
            .map(|(at, length)| number(&events, at, length)),
        [2, 0, 3, 3, 77]
    );

    // Three blocks of 80 are in use: two by handle 3, and one by the first.
    let mut random = Random::seed_from_u64(1);
    assert_eq!(number(&nvme.log(0xc0), 120, 1), 100 * (80 - 3) / 80);
    for _ in 0..3000 {
        nvme.blocks(
            0x01,
            random.random_range(0..1024) << 14,
            16 << 10,
            [PLACEMENT, 3 << 16],
        )
        .unwrap();
    }
    nvme.flush().unwrap();
    let (moves, statistics) = (nvme.log(0x23), nvme.log(0x22));
    assert!(number(&moves, 0, 4) > 0 && moves[64] == 0x80 && number(&moves, 82, 2) > 0);

    let live = server.stop();
    assert_eq!(counter(&live, "host.directed_writes"), 3002);
    let erased = counter(&live, "nand.block_erases") << 18;
    assert_eq!(
        [0, 16, 32].map(|at| number(&statistics, at, 8)),
        [
            counter(&live, "host.bytes_written"),
            counter(&live, "bytes_programmed"),
            erased
        ]
    );
    replays_alike(&server, &live, "");
}

#[test]
fn what_cannot_work_is_refused_with_the_reason() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("plain"), vec![1; 16 << 20]).unwrap();
    for (words, reason) in [
        (
            "serve --socket s --zoned --interface virtio",
            "cannot pass on over vhost-user",
        ),
        (
            "serve --socket s --fdp --interface virtio",
            "placement handles",
        ),
        ("serve --socket s --fdp --zoned", "only one"),
        (
            "serve --socket s --fdp --placement dac",
            "would ignore the handles",
        ),
        (
            "serve --socket s --zoned --ftl bast",
            "take the place of the `bast` mapping",
        ),
        ("serve --socket s --zoned --age", "--prefill fills them"),
        (
            "serve --socket s --zoned --swap-hints all",
            "zones have no GC",
        ),
        (
            "serve --socket s --zoned --size 2M",
            "no room for a zone of 4M",
        ),
        (
            "serve --socket s --zoned --set zones.size=3M",
            "power of two",
        ),
        (
            "serve --socket s --zoned --set zones.capacity=1000",
            "multiple of 4K",
        ),
        ("run --zoned --fs ext4 -- true", "writes in place"),
        ("run --zoned --swap -- true", "only in order"),
        (
            "run --zoned --fs f2fs --set zones.conventional=0 -- true",
            "needs conventional space",
        ),
        (
            "run --compare zoned=true,false -- true",
            "another kind of drive",
        ),
        ("run --interface nvme --qemu true -- true", "10.1 or later"),
        ("image import plain ssd --zoned", "no write pointers"),
    ] {
        fails_saying(2, reason, &mut in_folder(&folder, words));
    }
    let mut replay = vssd("replay --zoned");
    fails_saying(
        1,
        "breaks a rule of zones",
        replay
            .arg(in_project("traces/sqlite-ext4.zst"))
            .args(["--set", "age=false"]),
    );
}
