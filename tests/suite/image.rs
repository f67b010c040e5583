//! `--image`, `vssd image`, and a server that is killed.

use std::os::unix::fs::{FileExt, MetadataExt};
use std::process::Command;
use std::time::Duration;

use blkio::ReqFlags;
use nix::sys::signal::Signal;
use rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::common::client::Client;
use crate::common::*;

fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    Xoshiro256PlusPlus::seed_from_u64(1).fill_bytes(&mut bytes);
    bytes
}

#[test]
fn a_server_killed_at_random_moments_under_load_loses_nothing_flushed() {
    const PAGES: usize = 512;
    for flags in [
        "--buffer lru",
        "--ftl fast --buffer hotcache-tf",
        "--ftl dftl --buffer none",
    ] {
        let mut server = Server::start(&format!(
            "--image ssd --size 2M --buffer-size 64K --set nand.pages_per_block=8 --timing off {flags}"
        ));
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut flushed, mut version) = ([0u64; PAGES], 0);
        for round in 0..40 {
            let mut client = Client::connect(&server.socket, 1);
            let disk = client
                .read(0, PAGES * 4096)
                .unwrap_or_else(|_| panic!("{flags}, round {round}: {}", server.log()));
            for (page, bytes) in disk.chunks(4096).enumerate() {
                let stamp = u64::from_le_bytes(bytes[..8].try_into().unwrap());
                let whole =
                    bytes[8..] == bytes[..4088] && (stamp == 0 || stamp as usize % PAGES == page);
                assert!(
                    whole && stamp >= flushed[page],
                    "{flags}, round {round}: page {page} holds {stamp}, not {}",
                    flushed[page]
                );
                flushed[page] = stamp;
            }
            let pid = nix::unistd::Pid::from_raw(server.process.0.id() as i32);
            let delay = Duration::from_micros(random.random_range(0..40_000));
            let killer = std::thread::spawn(move || {
                std::thread::sleep(delay);
                nix::sys::signal::kill(pid, Signal::SIGKILL).unwrap();
            });
            // A request that outlasts this only ends the round early.
            client.patience = Duration::from_millis(100);
            let mut written = flushed;
            loop {
                let page = random.random_range(0..PAGES);
                version += PAGES as u64;
                written[page] = version + page as u64;
                let flushes = random.random_bool(0.02);
                if client
                    .write(page * 4096, &written[page].to_le_bytes().repeat(512))
                    .and_then(|()| if flushes { client.flush() } else { Ok(()) })
                    .is_err()
                {
                    break;
                }
                flushed = if flushes { written } else { flushed };
            }
            killer.join().unwrap();
            server.restart(Signal::SIGKILL);
        }
        assert!(
            counter(&server.stop(), "wear.max_erases") > 1
                && flushed.iter().any(|&stamp| stamp > 0),
            "{flags}"
        );
    }
}

#[test]
fn an_image_reopens_without_flags_takes_new_policies_and_refuses_a_new_shape() {
    let data = noise(1 << 20);
    let mut first = Server::start(
        "--image ssd --size 32M --ftl superblock --buffer fab --set nand.page_size=2K",
    );
    let image = first.file("ssd");
    Client::connect(&first.socket, 1)
        .write(4096, &data)
        .unwrap();
    for words in ["serve --socket other --image", "image check"] {
        fails_saying(1, "locked", in_folder(&first.folder, words).arg(&image));
    }
    let config = first.stop()["config"].clone();
    assert!(
        image.metadata().unwrap().blocks() * 512 < 2 << 20,
        "the file must be sparse"
    );

    for (flags, buffer) in [
        ("", "fab"),
        (
            "--buffer bplru --gc cost-benefit --size 32MiB --prefill",
            "bplru",
        ),
    ] {
        let mut again = Server::start(&format!("--image {} {flags}", image.display()));
        assert!(
            Client::connect(&again.socket, 1)
                .read(4096, data.len())
                .unwrap()
                == data
        );
        let now = &again.stop()["config"];
        assert!(
            now["buffer"]["policy"] == buffer
                && now["nand"] == config["nand"]
                && now["ftl"] == config["ftl"]
        );
    }
    for (flags, named) in [
        ("--size 64M", "size = 32M"),
        ("--ftl page", "ftl.mapping = superblock"),
        ("--set nand.page_size=4K", "nand.page_size = 2K"),
    ] {
        fails_saying(
            2,
            named,
            &mut in_folder(
                &first.folder,
                &format!("serve --socket other --image ssd {flags}"),
            ),
        );
    }
    fails_saying(
        2,
        "would overwrite",
        &mut in_folder(
            &first.folder,
            "serve --socket other --image ssd --stats ssd",
        ),
    );
}

#[test]
fn import_and_export_round_trip_and_replace_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let raw = [noise(300_000), vec![0; 20 << 20], noise(224 + 4096)].concat();
    std::fs::write(folder.path().join("raw"), &raw).unwrap();
    exits(
        0,
        &mut in_folder(
            &folder,
            "image import raw ssd --ftl bast --set nand.page_size=16K",
        ),
    );
    exits(0, &mut in_folder(&folder, "image export ssd out"));
    assert!(std::fs::read(folder.path().join("out")).unwrap()[..raw.len()] == raw);
    assert_eq!(
        counter(
            &json_of(&mut in_folder(&folder, "image info ssd --json")),
            "config.size"
        ),
        raw.len().next_multiple_of(512) as u64
    );
    fails_saying(
        1,
        "exists already",
        &mut in_folder(&folder, "image import raw ssd"),
    );
    fails_saying(
        1,
        "exists already",
        &mut in_folder(&folder, "image export ssd raw"),
    );
    fails_saying(
        2,
        "leave --size out",
        &mut in_folder(&folder, "image import raw small --size 16M"),
    );
    assert_eq!(folder.path().read_dir().unwrap().count(), 3);
}

#[test]
fn a_bad_file_is_refused_untouched_and_a_damaged_page_is_an_io_error() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("raw"), noise(16 << 20)).unwrap();
    exits(0, &mut in_folder(&folder, "image import raw ssd"));
    let good = std::fs::read(folder.path().join("ssd")).unwrap();
    let with = |at: usize, byte: u8| [&good[..at], &[byte], &good[at + 1..]].concat();
    for (file, expected) in [
        (good[..good.len() - 1].to_vec(), "truncated"),
        (Vec::new(), "empty"),
        (noise(9000), "not a vssd image"),
        (with(8, 5), "upgrade vssd"),
        (with(100, 1), "header fails"),
        (with(4100, 1), "configuration fails"),
        (with(8192 + 17, 1), "journal fails"),
    ] {
        std::fs::write(folder.path().join("bad"), &file).unwrap();
        fails_saying(
            1,
            expected,
            &mut in_folder(&folder, "serve --socket unused --image bad"),
        );
        assert!(std::fs::read(folder.path().join("bad")).unwrap() == file);
    }
    std::fs::File::options()
        .write(true)
        .open(folder.path().join("ssd"))
        .unwrap()
        .write_all_at(b"oops", good.len() as u64 - 100)
        .unwrap();
    fails_saying(
        1,
        "1 damaged page, starting at the byte offsets 16773120",
        &mut in_folder(&folder, "image check ssd"),
    );
    fails_saying(
        1,
        "--skip-damaged",
        &mut in_folder(&folder, "image export ssd out"),
    );
    exits(
        0,
        &mut in_folder(&folder, "image export ssd out --skip-damaged"),
    );
    let server = Server::start(&format!("--image {}", folder.path().join("ssd").display()));
    let mut client = Client::connect(&server.socket, 1);
    assert_eq!(
        (client.read(16773120, 512), client.read(0, 512)),
        (Err(libc::EIO), Ok(noise(512)))
    );
}

#[test]
fn a_file_that_cannot_grow_gives_io_errors_and_keeps_what_was_flushed() {
    let mut server = Server::start("--image ssd --size 32M --timing off");
    let (data, mut client) = (noise(1 << 20), Client::connect(&server.socket, 1));
    client
        .write(0, &data)
        .and_then(|()| client.flush())
        .unwrap();
    let limit = format!(
        "--fsize={}",
        server.file("ssd").metadata().unwrap().len() + 100_000
    );
    exits(
        0,
        Command::new("prlimit").args(["--pid", &server.process.0.id().to_string(), &limit]),
    );
    assert_eq!(
        client.write(1 << 20, &data).and_then(|()| client.flush()),
        Err(libc::EIO)
    );
    assert!(client.read(0, data.len()).unwrap() == data);
    server.restart(Signal::SIGKILL);
    assert!(
        Client::connect(&server.socket, 1)
            .read(0, data.len())
            .unwrap()
            == data
    );
}

#[test]
fn a_replay_ages_an_image() {
    let folder = tempfile::tempdir().unwrap();
    exits(
        0,
        &mut in_folder(&folder, "generate uniform --size 16M -o load"),
    );
    let wear = [(); 2].map(|()| {
        json_of(&mut in_folder(&folder, "replay load --image ssd --json"))["wear"]["mean_erases"]
            .as_f64()
            .unwrap()
    });
    assert!(wear[0] > 1.0 && wear[1] > 2.0 * wear[0], "{wear:?}");
}

#[test]
fn ctl_cuts_the_power_and_injects_faults_and_the_recording_replays_them() {
    let mut server = Server::start("--size 16M --control control --record log.txt --timing off");
    let mut client = Client::connect(&server.socket, 1);
    client
        .write(0, &[1; 8192])
        .and_then(|()| client.flush())
        .and_then(|()| client.write(0, &[2; 8192]))
        .unwrap();
    server.ctl("cut --after 2");
    client.queues[0].flush(0, ReqFlags::empty());
    client.completions(0);
    wait_until("the client is dropped", || {
        server.log().contains("the power was cut")
    });
    let mut client = Client::connect(&server.socket, 1);
    assert!(client.read(0, 8192).unwrap() == [[2; 4096], [1; 4096]].concat());
    server.ctl("fail read");
    assert_eq!(client.read(0, 512), Err(libc::EIO));
    server.ctl("clean");
    let live = server.stop();
    let replayed = json_of(&mut in_folder(&server.folder, "replay log.txt --json"));
    assert_eq!(
        (
            &replayed["nand"],
            &replayed["faults"],
            counter(&live, "faults.power_cuts")
        ),
        (&live["nand"], &live["faults"], 1)
    );
}
