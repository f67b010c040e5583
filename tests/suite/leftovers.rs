//! What is kept, and what is not left behind, after a signal, on a full disk and without memory.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Command, Stdio};

use nix::sys::signal::Signal;

use crate::common::client::Client;
use crate::common::guest::guest;
use crate::common::*;

#[test]
fn a_closed_terminal_ends_a_server_cleanly_but_not_one_under_nohup() {
    let mut server = Server::start("--size 16M --image ssd --record run.zst");
    Client::connect(&server.socket, 1)
        .write(0, &[1; 4096])
        .unwrap();
    server.process.signal(Signal::SIGHUP);
    assert_eq!(server.process.exit_code(), Some(0));
    assert_eq!(
        counter(&read_json(&server.file("stats.json")), "nand.page_programs"),
        1
    );
    let replayed = exits(0, &mut in_folder(&server.folder, "replay run.zst"));
    assert_eq!(text(&replayed.stderr), "");

    let mut nohup = Command::new("nohup");
    nohup.args([env!("CARGO_BIN_EXE_vssd"), "serve", "--socket", "disk"]);
    // With a terminal for its output, nohup would write a file of its own.
    let mut process = Server::ready(server.folder.path(), nohup.stdout(Stdio::null()));
    process.signal(Signal::SIGHUP);
    Client::connect(&server.socket, 1)
        .write(0, &[1; 4096])
        .unwrap();
    assert!(process.0.try_wait().unwrap().is_none());
}

fn holds(folder: &Path, secret: &str) -> bool {
    let files = walkdir::WalkDir::new(folder).into_iter().flatten();
    let mut contents = files.filter_map(|file| std::fs::read(file.path()).ok());
    contents.any(|bytes| memchr::memmem::find(&bytes, secret.as_bytes()).is_some())
}

#[test]
fn no_signal_leaves_a_guests_setuid_file_or_the_callers_environment() {
    for (signal, code) in [(Signal::SIGHUP, Some(129)), (Signal::SIGKILL, None)] {
        let [folder, temporary] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let mode = |name: &str| mode_of(&folder.path().join(name));
        std::fs::write(folder.path().join("own"), "").unwrap();
        std::fs::set_permissions(folder.path().join("own"), PermissionsExt::from_mode(0o2755))
            .unwrap();

        let script = "install -m 6755 /bin/true planted; dd if=/dev/zero of=$VSSD_DISK count=8 oflag=direct status=none
            echo running; sleep 1000";
        let mut command = guest("--out . --stats stats.json --record run", script);
        command
            .env("TMPDIR", temporary.path())
            .env("TOKEN", "s3cr3t");
        let mut run = Process::start(command.current_dir(&folder));
        assert_eq!(run.line(), "running");
        assert!(!holds(temporary.path(), "s3cr3t"));
        run.signal(signal);
        assert_eq!(run.exit_code(), code);

        wait_until("the temporary folder is empty", || {
            names_in(&temporary).is_empty()
        });
        assert_eq!((mode("planted"), mode("own")), (0o755, 0o2755), "{signal}");
        if signal == Signal::SIGHUP {
            assert_eq!(
                counter(
                    &read_json(&folder.path().join("stats.json")),
                    "host.bytes_written"
                ),
                4096
            );
            assert!(
                std::fs::read_to_string(folder.path().join("run"))
                    .unwrap()
                    .ends_with("end\n")
            );
        }
    }
}

#[test]
fn an_interrupted_command_leaves_no_draft_of_its_image() {
    let folder = tempfile::tempdir().unwrap();
    let raw = std::fs::File::create(folder.path().join("raw")).unwrap();
    raw.set_len(1 << 40).unwrap();
    for signal in [Signal::SIGINT, Signal::SIGKILL] {
        let mut import = Process::start(&mut in_folder(&folder, "image import raw ssd"));
        let process = procfs::process::Process::new(import.0.id() as i32).unwrap();
        wait_until("it has begun", || process.io().unwrap().rchar > 8 << 20);
        import.signal(signal);
        assert_eq!(import.exit_code(), None);
        wait_until("nothing is left", || names_in(&folder) == ["raw"]);
    }
}

#[test]
fn a_recording_belongs_to_one_server() {
    let mut first = Server::start("--size 16M --record run");
    let mut client = Client::connect(&first.socket, 1);
    client.write(0, &[1; 4096]).unwrap();
    for words in [
        "generate uniform --size 16M -o run",
        "serve --socket second --image new --record run",
        "serve --socket second --stats run",
    ] {
        fails_saying(
            1,
            "another vssd is using it",
            &mut in_folder(&first.folder, words),
        );
    }
    first.stop();
    assert_eq!(names_in(&first.folder), ["log", "run", "stats.json"]);
    assert_eq!(
        counter(
            &json_of(&mut in_folder(&first.folder, "replay run --json")),
            "host.writes"
        ),
        1
    );
}

#[test]
fn an_output_that_does_not_fit_keeps_the_earlier_one_and_the_results_are_printed() {
    let folder = tempfile::tempdir().unwrap();
    let generate = "generate uniform --size 16M --requests 900 -o load";
    let replay = "replay load --report r.html --log l.csv";
    [generate, replay]
        .iter()
        .for_each(|words| drop(exits(0, &mut in_folder(&folder, words))));
    std::fs::set_permissions(
        folder.path().join("r.html"),
        PermissionsExt::from_mode(0o640),
    )
    .unwrap();
    let contents = || {
        Vec::from_iter(
            names_in(&folder)
                .iter()
                .map(|name| std::fs::read(folder.path().join(name)).unwrap()),
        )
    };
    let before = contents();

    for (words, printed) in [
        (generate, ""),
        (replay, "write amplification"),
        (
            "compare load --buffer lru,none --report r.html",
            "buffer=none",
        ),
    ] {
        let output = exits(1, &mut limited(&folder, "--fsize=4096", words));
        assert!(contents() == before, "{words}");
        assert!(
            text(&output.stdout).contains(printed)
                && text(&output.stderr).contains("File too large"),
            "{output:?}"
        );
    }
    exits(0, &mut in_folder(&folder, replay));
    assert_eq!(
        folder
            .path()
            .join("r.html")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o640
    );
}

#[test]
fn a_drive_in_memory_fails_writes_when_that_runs_out_and_keeps_its_data() {
    let mut server = Server::start("--size 8G --timing off");
    let mut client = Client::connect(&server.socket, 1);
    client.patience = std::time::Duration::from_secs(20);
    let process = procfs::process::Process::new(server.process.0.id() as i32).unwrap();
    let limit = format!(
        "--data={}",
        (process.status().unwrap().vmdata.unwrap() << 10) + (200 << 20)
    );
    exits(
        0,
        Command::new("prlimit").args(["--pid", &process.pid.to_string(), &limit]),
    );

    let outcomes = (0..400).map(|step| (step, client.write(step << 20, &[7; 1 << 20])));
    let (written, outcome) = { outcomes }.find(|(_, outcome)| outcome.is_err()).unwrap();
    assert!(
        written > 100 && outcome == Err(libc::EIO),
        "{written} {outcome:?}"
    );
    assert!(
        client.flush().is_ok()
            && client.read((written - 1) << 20, 1 << 20).unwrap() == [7; 1 << 20]
    );
    assert_eq!(counter(&server.stop(), "host.writes"), written as u64);
    assert!(
        server.log().contains("leaves no memory"),
        "{}",
        server.log()
    );
}
