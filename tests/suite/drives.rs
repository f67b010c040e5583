//! The profiles of real drives, from the command line.

use nix::sys::signal::Signal;

use crate::common::client::Client;
use crate::common::*;

#[test]
fn validate_meets_its_targets_and_the_docs_show_its_table() {
    let folder = tempfile::tempdir().unwrap();
    let points = json_of(&mut in_folder(
        &folder,
        "validate --json --report validation.html",
    ));
    let docs = std::fs::read_to_string("docs/evidence/validation.md")
        .unwrap()
        .replace(',', "");
    for point in points
        .as_array()
        .unwrap()
        .iter()
        .filter(|point| point["datasheet"] == false)
    {
        let [error, ours, published] =
            ["error_percent", "modelled", "published"].map(|key| point[key].as_f64().unwrap());
        let holds = match point["figure"].as_str().unwrap() {
            "write_amplification" => error.abs() < 5.0,
            "read_iops" => error.abs() < 10.0,
            "write_mib_s" | "write_iops" => error.abs() < 15.0,
            "read_mean_us" => error.abs() < 20.0,
            "read_p99_us" => error.abs() < 50.0,
            "write_mean_us" => (ours - published).abs() < 50.0,
            "cliff_gb" | "before_cliff_mib_s" | "after_cliff_mib_s" => error.abs() < 10.0,
            "read_median_us" => error.abs() < 25.0,
            // The model's far tails are too short. These hold them to the misses that the manual states.
            "read_p999_us" => (-60.0..25.0).contains(&error),
            "write_p99_us" => {
                (-20.0..25.0).contains(&error)
                    || (published > 300.0 && (-97.0..25.0).contains(&error))
            }
            other => panic!("{other} has no limit"),
        };
        assert!(
            holds
                && docs.contains(&format!("| {published} | "))
                && docs.contains(&format!("{error:+.1}% |")),
            "{point}"
        );
    }
    let report = std::fs::read_to_string(folder.path().join("validation.html")).unwrap();
    assert!(
        report.matches("<svg").count() > 10
            && report.contains("the real drive")
            && !report.contains("NaN")
    );
    fails_saying(2, "at least 1G", &mut vssd("validate --size 64M"));
}

#[test]
fn an_image_keeps_an_aged_drive_with_its_cache_and_its_data() {
    for profile in ["samsung-980-pro --prefill", "samsung-pm9a3 --age"] {
        let mut server = Server::start(&format!(
            "--image ssd --size 1G --timing off --profile {profile}"
        ));
        let data: Vec<u8> = (0..(3 << 20) + 4096)
            .map(|index| (index % 253) as u8)
            .collect();
        let mut client = Client::connect(&server.socket, 1);
        client
            .write(1 << 29, &data)
            .and_then(|()| client.flush())
            .unwrap();
        drop(client);
        server.restart(Signal::SIGKILL);
        assert!(
            Client::connect(&server.socket, 1)
                .read(1 << 29, data.len())
                .unwrap()
                == data,
            "{profile}"
        );
        let stats = server.stop();
        exits(0, &mut in_folder(&server.folder, "image check ssd"));
        assert_eq!(counter(&stats, "flash.valid_pages"), 1 << 16, "{profile}");
        match stats["slc"].is_object() {
            true => assert!(counter(&stats, "slc.valid_bytes") >= 3 << 20),
            false => assert!(stats["wear"]["mean_erases"].as_f64().unwrap() > 5.0),
        }
    }
}

#[test]
fn a_recording_repeats_the_ageing_of_its_run() {
    let mut server = Server::start(
        "--profile micron-7450-max --size 1G --age --set age_seed=9 --timing off --record run",
    );
    let mut client = Client::connect(&server.socket, 1);
    (0..3000).for_each(|index| {
        client
            .write(index * 7919 % 250_000 * 4096, &[1; 4096])
            .unwrap()
    });
    drop(client);
    let live = server.stop();
    let replay = |flags: &str| {
        json_of(&mut in_folder(
            &server.folder,
            &format!("replay run --json {flags}"),
        ))
    };
    assert!(counter(&live, "gc.copied_pages") > 300);
    assert_eq!(replay("")["nand"], live["nand"]);
    assert_ne!(replay("--set age_seed=1")["nand"], live["nand"]);
}
