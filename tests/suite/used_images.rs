//! What a command does to an image that has been used: its data stays, and no flag is passed over.

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::common::client::Client;
use crate::common::guest::guest;
use crate::common::*;

/// `ssd` has 32 MiB, and data only in a sector near its end. `load` is a trace for it.
fn with_an_image() -> (TempDir, Vec<u8>) {
    let (folder, mut raw) = (tempfile::tempdir().unwrap(), vec![0; 32 << 20]);
    raw[30 << 20..][..512].fill(7);
    std::fs::write(folder.path().join("raw"), &raw).unwrap();
    for words in [
        "image import raw ssd",
        "generate uniform --size 32M --requests 3000 -o load",
    ] {
        exits(0, &mut in_folder(&folder, words));
    }
    (folder, raw)
}

fn exported(folder: &TempDir) -> Vec<u8> {
    std::fs::remove_file(folder.path().join("raw")).unwrap();
    exits(0, &mut in_folder(folder, "image export ssd raw"));
    std::fs::read(folder.path().join("raw")).unwrap()
}

fn amplification(folder: &TempDir, words: &str) -> f64 {
    let stats = json_of(&mut in_folder(folder, &format!("{words} --json")));
    stats.get(0).unwrap_or(&stats)["write_amplification"]
        .as_f64()
        .unwrap()
}

#[test]
fn a_replay_starts_from_an_image_with_data_and_leaves_its_file_alone() {
    let (folder, _) = with_an_image();
    let before = std::fs::read(folder.path().join("ssd")).unwrap();
    for flags in ["", "--age"] {
        let mut replay = in_folder(&folder, &format!("replay load --image ssd {flags}"));
        let said = text(&exits(0, &mut replay).stderr);
        assert!(std::fs::read(folder.path().join("ssd")).unwrap() == before);
        assert!(said.contains("leaves the file as it is"), "{said}");
    }
}

#[test]
fn age_and_prefill_take_effect_on_an_image_and_keep_its_contents() {
    let (folder, raw) = with_an_image();
    let fresh = amplification(&folder, "replay load --age");
    for command in ["replay", "compare"] {
        let aged = amplification(&folder, &format!("{command} load --image ssd --age"));
        assert!(
            fresh > 3.0 && (aged / fresh - 1.0).abs() < 0.1,
            "{aged} for {fresh}"
        );
    }

    let image = folder.path().join("ssd");
    for (flags, pages) in [("--fill 50", 4097), ("--prefill", 8192), ("--age", 8192)] {
        let stats = Server::start(&format!("--image {} {flags}", image.display())).stop();
        assert_eq!(counter(&stats, "flash.valid_pages"), pages, "{flags}");
        assert!(exported(&folder) == raw, "{flags}");
    }
    assert!(amplification(&folder, "replay load --image ssd") > 3.0);

    exits(
        0,
        &mut in_folder(
            &folder,
            "generate uniform --size 32M --reads 100 --requests 1 -o look",
        ),
    );
    exits(
        0,
        &mut in_folder(&folder, "replay look --zoned --image zones"),
    );
    fails_saying(
        2,
        "write pointers",
        &mut in_folder(&folder, "replay look --image zones --prefill"),
    );
}

#[test]
fn a_recording_that_began_on_an_image_replays_on_its_copy_with_the_flags_that_it_had() {
    let (folder, _) = with_an_image();
    std::fs::copy(folder.path().join("ssd"), folder.path().join("copy")).unwrap();
    let place = folder.path().display();
    let mut server = Server::start(&format!(
        "--image {place}/ssd --record {place}/run --age --buffer none"
    ));
    let mut client = Client::connect(&server.socket, 1);
    (0..500).for_each(|step| client.write(step % 100 * 40960, &[1; 4096]).unwrap());
    let live = server.stop();
    let replayed = json_of(&mut in_folder(&folder, "replay run --image copy --json"));
    assert_eq!(replayed["nand"], live["nand"]);
}

#[test]
fn a_disk_with_data_behind_its_first_mebibyte_is_not_formatted() {
    let (folder, raw) = with_an_image();
    let run = |flags: &str| {
        let mut command = guest(&format!("--image ssd {flags}"), "true");
        command.current_dir(&folder);
        command
    };
    for flags in ["--fs ext4", "--swap", "--fs ext4 --swap=4M"] {
        fails_saying(1, "holds unknown data", &mut run(flags));
    }
    fails_saying(
        2,
        "--mkfs-options would have no effect",
        &mut run("--fs ext4 --mkfs-options=-m0"),
    );
    assert!(exported(&folder) == raw);

    // Zeroes that were written are no data.
    let mut server = Server::start(&format!("--image {}/ssd", folder.path().display()));
    Client::connect(&server.socket, 1)
        .write(30 << 20, &[0; 4096])
        .unwrap();
    server.process.signal(Signal::SIGKILL);
    server.process.exit_code();
    exits(0, &mut run("--fs ext4 --swap=4M"));
}
