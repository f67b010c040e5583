//! What the releases offered and stored. Their own programs wrote the files in `fixtures/`; never make them again.

use std::collections::HashMap;

use serde_json::Value;

use crate::common::client::Client;
use crate::common::frontend::Frontend;
use crate::common::nvme::{self, Nvme};
use crate::common::*;

/// The manual never showed it.
const WITHDRAWN: &str = "command ctl power-cut";

/// A folder with the fixture as `ssd`.
fn unpacked(image: &str) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let packed = std::fs::read(in_project("tests/fixtures").join(image)).unwrap();
    std::fs::write(
        folder.path().join("ssd"),
        zstd::decode_all(&packed[..]).unwrap(),
    )
    .unwrap();
    folder
}

#[test]
fn every_command_flag_setting_name_and_json_key_is_still_there() {
    let fixture =
        |words: &str, name: &str| json_of(vssd(words).arg(in_project("tests/fixtures").join(name)));
    let (zoned, sheet) = (
        unpacked("release-3-zoned.vssd.zst"),
        in_project("tests/fixtures/release-3-sheet.csv"),
    );
    let results = HashMap::from([
        ("replay", fixture("replay --json", "version-1.recording")),
        (
            "phases",
            fixture(
                "replay --json --profile samsung-980-pro --size 1G",
                "release-2.zst",
            ),
        ),
        (
            "compare",
            fixture("compare --json", "version-1.recording")[0].take(),
        ),
        ("image", fixture("image info --json", "version-1.vssd")),
        ("serve", Server::start("").stop()),
        (
            "reproduce",
            json_of(&mut vssd("reproduce moda --json"))[0].take(),
        ),
        ("zoned", fixture("replay --json", "release-3-zoned.zst")),
        ("nvme", Server::start("--interface nvme --fdp").stop()),
        (
            "clock",
            guest::succeeds("--clock virtual --size 64M --zoned", "true").1,
        ),
        (
            "zoned-image",
            json_of(&mut in_folder(&zoned, "image info --json ssd")),
        ),
        (
            "calibrate",
            json_of(in_folder(&zoned, "calibrate --json -o drive.toml").arg(sheet))[0].take(),
        ),
    ]);
    let settings = text(&exits(0, &mut vssd("list --settings")).stdout);
    let names = json_of(&mut vssd("list --json"));
    let mut helps = HashMap::new();
    let mut help = |command: &[&str]| {
        let ask = || text(&exits(0, vssd("").args(command).arg("--help")).stdout);
        helps.entry(command.join(" ")).or_insert_with(ask).clone()
    };
    let lists = [1, 2, 3].map(|release| {
        std::fs::read_to_string(in_project(&format!(
            "tests/fixtures/release-{release}.names"
        )))
        .unwrap()
    });
    for line in lists.concat().lines().filter(|line| *line != WITHDRAWN) {
        let is_there = match line.split(' ').collect::<Vec<_>>()[..] {
            ["command", ref command @ ..] => help(command).contains("Usage"),
            ["flag", ref command @ .., flag] => help(command)
                .split([' ', ',', '[', ']', '\n'])
                .any(|word| word == flag),
            ["setting", key] => settings.contains(&format!("\n  {key} = ")),
            ["name", family, name] => names[family].as_array().unwrap().contains(&name.into()),
            ["key", result, key] => results[result]
                .pointer(&format!("/{}", key.replace('.', "/")))
                .is_some(),
            _ => false,
        };
        assert!(is_there, "{line}");
    }
}

#[track_caller]
fn assert_within(whole: &Value, part: &Value, place: &str) {
    match part {
        Value::Object(part) => part
            .iter()
            // Earlier releases assumed even wear.
            .filter(|(key, _)| !["lifetime", "lifetime_bytes"].contains(&key.as_str()))
            .for_each(|(key, part)| assert_within(&whole[key], part, &format!("{place} {key}"))),
        Value::Array(part)
            if whole
                .as_array()
                .is_some_and(|whole| whole.len() == part.len()) =>
        {
            // Files are ranked by a figure that earlier releases did not have.
            let [whole, part] = [whole.as_array().unwrap(), part].map(|rows| {
                let mut rows = Vec::from_iter(rows);
                rows.sort_by_key(|row| row["path"].as_str());
                rows
            });
            for (at, part) in part.iter().enumerate() {
                assert_within(whole[at], part, &format!("{place} {at}"));
            }
        }
        _ => assert_eq!(whole, part, "{place}"),
    }
}

#[test]
fn a_recording_of_version_1_gives_the_counters_that_it_gave() {
    let fixtures = in_project("tests/fixtures");
    for (flags, then) in read_json(&fixtures.join("release-1-busy.json"))
        .as_object()
        .unwrap()
    {
        let now = json_of(&mut in_folder(
            &fixtures,
            &format!("replay release-1-busy.zst --json {flags}"),
        ));
        // That release's `three-region` moved blocks in a way that the paper does not, so its flash work was wrong.
        let mut then = then.clone();
        if flags.contains("three-region") {
            then.as_object_mut().unwrap().retain(|key, _| key == "host");
        }
        // Its `fast` erased a log block before the copies out of it were done, so its waits were a little too short.
        if flags.contains("fast") {
            let elapsed = then["time"]
                .as_object_mut()
                .unwrap()
                .remove("elapsed_s")
                .unwrap()
                .as_f64()
                .unwrap();
            assert!((1.0..1.01).contains(&(now["time"]["elapsed_s"].as_f64().unwrap() / elapsed)));
            then.as_object_mut().unwrap().remove("latency");
        }
        assert_within(&now, &then, flags);
    }
    let host = &json_of(&mut in_folder(
        &fixtures,
        "replay --json version-1.recording",
    ))["host"];
    assert_eq!(
        ["writes", "write_zeroes", "flushes"].map(|name| counter(host, name)),
        [4, 1, 1]
    );
}

#[test]
fn an_image_of_version_1_opens_whole_and_keeps_its_version_until_it_needs_the_next() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::copy(
        in_project("tests/fixtures/version-1.vssd"),
        folder.path().join("ssd"),
    )
    .unwrap();
    // Each sector was filled with its number three times over, then sectors 8 to 15 were zeroed and sector 3 became 0xee.
    let sector = |number: u8| match number {
        8..16 => [0; 512],
        3 => [0xee; 512],
        _ => [number; 512],
    };
    for (version, writeback) in [(1, true), (2, false)] {
        let mut server = Server::start(&format!("--image {}", folder.path().join("ssd").display()));
        Frontend::connect(&server.socket, 0).set_writeback(writeback);
        server.stop();
        exits(0, &mut in_folder(&folder, "image check ssd"));
        exits(
            0,
            &mut in_folder(&folder, &format!("image export ssd {version}")),
        );
        let exported = std::fs::read(folder.path().join(version.to_string())).unwrap();
        assert!(exported == (0..64).flat_map(sector).collect::<Vec<u8>>());
        let info = json_of(&mut in_folder(&folder, "image info ssd --json"));
        assert!(counter(&info, "wear.max_erases") > 0 && counter(&info, "version") == version);
    }
}

#[test]
fn a_recording_of_version_2_gives_the_counters_that_it_gave() {
    let fixtures = in_project("tests/fixtures");
    for (flags, then) in read_json(&fixtures.join("release-2.json"))
        .as_object()
        .unwrap()
    {
        // The real drives have been refitted, so that release's own files stand for them.
        let with_files = flags
            .replace("samsung-pm9a3", "release-2-pm9a3.toml")
            .replace("samsung-980-pro", "release-2.toml");
        let mut now = json_of(&mut in_folder(
            &fixtures,
            &format!("replay release-2.zst --json {with_files}"),
        ));
        now["profile"] = then["profile"].clone();
        // That release left a protected buffer's pages for the next phase to pay for, which was wrong.
        if flags.contains("pm9a3") {
            assert_within(&now["host"], &then["host"], flags);
            let ratio =
                counter(&now, "bytes_programmed") as f64 / counter(then, "bytes_programmed") as f64;
            assert!((1.0..1.01).contains(&ratio), "{ratio}");
        } else {
            assert_within(&now, then, flags);
        }
    }
}

#[test]
fn a_profile_of_the_second_release_gives_the_drive_that_it_gave() {
    let fixtures = in_project("tests/fixtures");
    let now = json_of(&mut in_folder(
        &fixtures,
        "replay release-2.zst --json --profile release-2.toml --size 1G",
    ));
    let mut then =
        read_json(&fixtures.join("release-2.json"))["--profile samsung-980-pro --size 1G"].take();
    then["profile"] = "release-2.toml".into();
    assert_within(&now, &then, "the profile");
}

#[test]
fn images_of_version_2_open_whole_after_their_servers_were_killed() {
    // Each sector was filled with its number, then sectors 8 to 15 were discarded and sector 3 became 0xee.
    // The packed drive's protected buffer still held the last of those writes.
    let sector = |number: u8| match number {
        8..16 => [0; 512],
        3 => [0xee; 512],
        _ => [number; 512],
    };
    for (name, has_cache_off) in [
        ("version-2-packed.vssd", false),
        ("version-2-log.vssd", true),
    ] {
        let folder = tempfile::tempdir().unwrap();
        std::fs::copy(
            in_project("tests/fixtures").join(name),
            folder.path().join("ssd"),
        )
        .unwrap();
        let contents = |raw: &str| {
            exits(0, &mut in_folder(&folder, "image check ssd"));
            exits(
                0,
                &mut in_folder(&folder, &format!("image export ssd {raw}")),
            );
            std::fs::read(folder.path().join(raw)).unwrap()
        };
        let expected: Vec<u8> = (0..=255).flat_map(sector).collect();
        assert!(contents("as-stored") == expected, "{name}");

        let mut server = Server::start(&format!("--image {}", folder.path().join("ssd").display()));
        assert!(counter(&server.stop(), "wear.max_erases") >= 3);
        assert_eq!(server.log().contains("write cache off"), has_cache_off);
        assert!(contents("after-a-run") == expected, "{name}");
    }
}

#[test]
fn an_image_keeps_its_drive_after_its_profile_has_been_refitted() {
    // Each of its first 256 sectors was filled with its number.
    let folder = unpacked("release-2-pm9a3.vssd.zst");
    let image = folder.path().join("ssd");

    for flags in ["--profile samsung-pm9a3 --size 1G", ""] {
        let mut server = Server::start(&format!("--image {} {flags}", image.display()));
        let data = Client::connect(&server.socket, 1)
            .read(0, 256 * 512)
            .unwrap();
        assert!(
            data == (0..=255)
                .flat_map(|number| [number; 512])
                .collect::<Vec<u8>>()
        );
        let config = server.stop()["config"].take();
        assert!(
            config["nand"]["spare"] == 17.3
                && config["nand"]["pages_per_block"] == 2
                && config["validation"] == ""
        );
        assert_eq!(server.log().contains("keeps that drive"), !flags.is_empty());
    }
}

#[test]
fn the_third_releases_recordings_and_calibrated_profile_give_the_counters_that_they_gave() {
    let fixtures = in_project("tests/fixtures");
    let packed = std::fs::read(fixtures.join("release-3.json.zst")).unwrap();
    let results: HashMap<String, Value> =
        serde_json::from_slice(&zstd::decode_all(&packed[..]).unwrap()).unwrap();
    for (words, then) in results {
        let now = json_of(&mut in_folder(&fixtures, &format!("replay --json {words}")));
        assert_within(&now, &then, &words);
    }
}

#[test]
fn images_of_version_3_open_with_their_data_their_zones_and_their_health() {
    // A guest wrote `seq 100000` to the start of each. On the zoned drive it then finished the second zone.
    let numbers = String::from_iter((1..=100_000).map(|number| format!("{number}\n")));
    for (name, flags, block_size) in [
        ("nvme", "--profile samsung-pm9a3 --size 1G", 512),
        ("zoned", "", 4096),
    ] {
        let folder = unpacked(&format!("release-3-{name}.vssd.zst"));
        exits(0, &mut in_folder(&folder, "image check ssd"));
        let image = folder.path().join("ssd");
        let mut server = Server::start(&format!(
            "--interface nvme --image {} {flags}",
            image.display()
        ));
        let mut drive = Nvme::connect(&server.socket, block_size);
        for offset in (0..512 << 10).step_by(64 << 10) {
            let data = drive.read(offset, 64 << 10).unwrap();
            assert!(
                data == numbers.as_bytes()[offset as usize..][..64 << 10],
                "{name}"
            );
        }
        let smart = drive.log(2);
        let (units_written, power_cycles) =
            (nvme::number(&smart, 48, 8), nvme::number(&smart, 112, 8));
        assert!(
            units_written == 2 && power_cycles > 1,
            "{name}: {units_written} {power_cycles}"
        );
        drop(drive);
        let stats = server.stop();
        // The image keeps its drive whether or not the profile has been fitted anew since.
        match name {
            "zoned" => assert_eq!([&stats["zones"]["active"], &stats["zones"]["full"]], [1, 1]),
            _ => assert_within(
                &stats["config"],
                &read_json(&in_project("tests/fixtures/release-3-run.json"))["config"],
                name,
            ),
        }
    }
}

#[test]
fn the_counters_that_each_release_saved_make_a_report() {
    let folder = tempfile::tempdir().unwrap();
    let mut first = read_json(&in_project("tests/fixtures/release-1-busy.json"))[""].take();
    first["config"] = serde_json::json!({ "nand": { "page_size": 4096 } });
    std::fs::write(folder.path().join("first.json"), first.to_string()).unwrap();
    let mut report = in_folder(&folder, "report first.json");
    let table =
        text(
            &exits(
                0,
                report.args([2, 3].map(|release| {
                    in_project(&format!("tests/fixtures/release-{release}-run.json"))
                })),
            )
            .stdout,
        );

    let row = |name: &str| table.lines().find(|line| line.starts_with(name)).unwrap();
    let amplification = format!(" {:.2} ", first["write_amplification"].as_f64().unwrap());
    assert!(
        row("first").contains(&amplification) && row("first").contains(" - "),
        "it had no `owed`\n{table}"
    );
    assert!(
        row("release-2-run").contains(" 1.14 ") && row("release-2-run").contains("37.3 MiB"),
        "{table}"
    );
    assert!(row("release-3-run").contains("512 KiB"), "{table}");
    assert!(
        std::fs::read_to_string(folder.path().join("report.html"))
            .unwrap()
            .contains("table.db")
    );
}

#[test]
fn the_second_releases_library_keeps_its_signatures() {
    use vssd::*;
    fn is_send<T: Send>() {}
    fn is_shared<T: Send + Sync + Clone + Default>() {}
    let _ = (
        is_send::<Ssd>,
        is_shared::<Config>,
        is_shared::<Registry>,
        is_shared::<Settings>,
    );
    let _: fn(&Config) -> Result<(), DeviceError> = check_policies;
    struct ByParity;
    impl Placement for ByParity {
        fn streams(&self) -> usize {
            2
        }
        fn written(&mut self, page: LogicalPage) -> usize {
            page.0 as usize % 2
        }
        fn relocated(&mut self, _: LogicalPage) -> usize {
            usize::MAX
        }
        fn discarded(&mut self, _: LogicalPage) {}
    }
    impl VictimRule for ByParity {
        fn cost(&self, block: &BlockState) -> f64 {
            let (_, _, _, stream): (u64, u64, u32, Option<usize>) =
                (block.age, block.unchanged_for, block.erases, block.stream);
            assert!(block.utilization < 1.0 && stream < Some(2));
            block.utilization
        }
    }
    let registry = Registry::default()
        .with_placement("parity", "", &[], |_: &Settings| Box::new(ByParity))
        .with_victim_rule("parity", "", &[], |_: &Settings| Box::new(ByParity));
    let config = Config::new(registry)
        .set("placement", "parity")
        .set("size", "16M")
        .set("nand.spare", 20);
    let mut ssd = Ssd::new(&config.set("age", true)).unwrap();
    let _: u64 = ssd.write_to_stream(0, 0, &[7; 512], 1u8).unwrap();
    let stats: Value = serde_json::from_str(&ssd.stats().to_json()).unwrap();
    assert_eq!(stats["config"]["gc"]["policy"], "parity");
}

#[test]
fn the_library_keeps_its_signatures() {
    use vssd::*;
    type OnRange = fn(&mut Ssd, u64, u64, u64) -> Result<u64, DeviceError>;
    let _: fn(Registry) -> std::process::ExitCode = main;
    let _: fn(Config, &str) -> Result<Config, ConfigError> = Config::profile;
    let _: [OnRange; 2] = [Ssd::discard, Ssd::write_zeroes];
    const SETTINGS: &[Setting] = &[
        Setting::flag("own.a", "true", ""),
        Setting::count("own.b", 0, 9, "7", ""),
        Setting::percent("own.c", "5", ""),
    ];
    struct Last(Vec<LogicalPage>);
    impl BufferPolicy for Last {
        fn inserted(&mut self, page: LogicalPage, _: Access) {
            self.0.push(page);
        }
        fn touched(&mut self, _: LogicalPage, _: Access) {}
        fn removed(&mut self, page: LogicalPage) {
            self.0.retain(|&other| other != page);
        }
        fn victim(&mut self) -> Option<LogicalPage> {
            self.0.last().copied()
        }
    }
    let registry = Registry::default().with_buffer("last", "", SETTINGS, |settings: &Settings| {
        assert_eq!(
            (
                settings.flag("own.a"),
                settings.count("own.b"),
                settings.percent("own.c")
            ),
            (true, 7, 5.0)
        );
        assert_eq!(
            (
                settings.size("nand.page_size"),
                settings.count("nand.pages_per_block")
            ),
            (4096, 64)
        );
        Box::new(Last(Vec::new()))
    });
    let mut ssd = Ssd::new(
        &Config::new(registry)
            .set("buffer", "last")
            .set("size", 16 << 20),
    )
    .unwrap();
    let mut page = [0; 512];
    ssd.write(0, 0, &[7; 512])
        .and_then(|now| ssd.flush(now))
        .and_then(|now| ssd.read(now, 0, &mut page))
        .unwrap();
    ssd.drain().unwrap();
    assert!(
        page == [7; 512]
            && ssd.size() == 16 << 20
            && ssd.stats().to_json().contains("write_amplification")
    );
}
