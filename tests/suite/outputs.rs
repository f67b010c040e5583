//! No output destroys an image, an input or a file of another kind.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use crate::common::*;

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = folder
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    paths
        .map(|path| (path.clone(), std::fs::read(path).unwrap_or_default()))
        .collect()
}

#[test]
fn every_output_flag_refuses_and_leaves_every_file_as_it_was() {
    let server = Server::start("--size 16M --image busy.vssd");
    let run = |words: &str| in_folder(&server.folder, words);
    exits(
        0,
        &mut run("generate uniform --size 16M --requests 50 -o T"),
    );
    let counters = exits(
        0,
        &mut run("replay T --image a.vssd --json --report r.html --log l.csv"),
    )
    .stdout;
    for (name, bytes) in [
        ("a.json", &counters[..]),
        ("b.json", &counters),
        ("p.toml", b"size = \"16M\""),
        ("notes", b"{}"),
    ] {
        std::fs::write(server.file(name), bytes).unwrap();
    }
    std::fs::write(
        server.file("notes.zst"),
        zstd::encode_all(&b"my thesis"[..], 0).unwrap(),
    )
    .unwrap();
    symlink("a.vssd", server.file("soft")).unwrap();
    symlink("new.vssd", server.file("dangling")).unwrap();
    std::fs::hard_link(server.file("T"), server.file("hard")).unwrap();
    let before = contents(server.folder.path());

    let flags = [
        "replay T --report",
        "replay T --log",
        "compare T --report",
        "reproduce --report",
        "report a.json --output",
        "generate uniform -o",
        "serve --socket s --image new.vssd --record",
        "serve --socket s --image new.vssd --stats",
        "run --image new.vssd --report",
    ];
    for (flag, target) in flags.iter().flat_map(|flag| {
        [
            "a.vssd",
            "busy.vssd",
            "soft",
            "p.toml",
            "notes",
            "notes.zst",
            "disk",
        ]
        .map(|target| (flag, target))
    }) {
        fails_saying(2, "would overwrite", &mut run(&format!("{flag} {target}")));
    }
    for words in [
        "serve --socket s --profile a.json --stats a.json",
        "serve --socket s --image new.vssd --record dangling",
        "serve --socket s --stats s",
        "serve --socket s --stats new --report ./new",
        "serve --socket s --record r.html",
        "report --output a.json b.json",
        "replay T --log hard",
    ] {
        fails_saying(2, "would overwrite", &mut run(words));
    }
    fails_saying(
        2,
        "leaves none of it",
        &mut run("run --image new.vssd --record T --duration 1s --warmup 2s -- true"),
    );
    fails_saying(
        2,
        "two purposes",
        run("replay - --log T").stdin(File::open(server.file("T")).unwrap()),
    );
    for (words, cause) in [
        ("serve --socket disk --image new.vssd", "in use"),
        (
            "serve --socket s --control missing/c --image new.vssd",
            "cannot create the socket",
        ),
        (
            "serve --socket s --stats missing/s --image new.vssd",
            "cannot write",
        ),
        ("run --image new.vssd --out notes/out", "--out"),
    ] {
        fails_saying(1, cause, &mut run(words));
    }
    assert!(contents(server.folder.path()) == before);
}

#[test]
fn an_output_replaces_an_earlier_one_of_its_kind_and_writes_to_streams() {
    let mut server = Server::start("--size 16M --record killed.gz --report r.html");
    for signal in [
        nix::sys::signal::SIGKILL,
        nix::sys::signal::SIGTERM,
        nix::sys::signal::SIGTERM,
    ] {
        server.restart(signal);
    }
    let run = |words: &str| in_folder(&server.folder, words);
    for requests in [90, 50] {
        exits(
            0,
            &mut run(&format!(
                "generate uniform --size 16M --requests {requests} -o T.zst"
            )),
        );
        exits(0, &mut run("replay T.zst --report r.html --log l.csv"));
        assert_eq!(
            std::fs::read_to_string(server.file("l.csv"))
                .unwrap()
                .lines()
                .count(),
            requests + 1
        );
    }
    exits(
        0,
        &mut run("replay T.zst --report /dev/null --log /dev/null"),
    );
    exits(
        0,
        run("replay T.zst --report /dev/stdout").stdout(
            File::options()
                .append(true)
                .open(server.file("l.csv"))
                .unwrap(),
        ),
    );
    let appended = std::fs::read_to_string(server.file("l.csv")).unwrap();
    assert!(appended.starts_with("request,op") && appended.contains("</html>"));
}

#[test]
fn in_a_container_a_mounted_file_is_written_and_a_full_overlay_keeps_the_earlier_report() {
    let vssd = env!("CARGO_BIN_EXE_vssd");
    let script = format!(
        "cd /tmp; {vssd} generate uniform --size 16M --requests 50 -o T; mkdir low top all
        report() {{ {vssd} replay T --report $1 >/dev/null; }}
        touch given seen; mount --bind given seen; report seen; grep -c '</html>' given
        mount -t tmpfs -o size=1M none top; mkdir top/files top/work
        mount -t overlay -o lowerdir=low,upperdir=top/files,workdir=top/work,xino=off none all
        head -c 4000 given >all/earlier; cat /dev/zero >all/rest 2>/dev/null || :
        report all/earlier || head -c 4000 given | cmp - all/earlier && echo kept"
    );
    let flags = "--size 16M --module overlay --cut-power-after 200s";
    let output = exits(0, &mut guest::guest(flags, &script));
    let said = text(&output.stderr);
    assert_eq!(text(&output.stdout), "1\nkept\n", "{said}");
    assert!(said.contains("No space left on device"), "{said}");
    assert!(said.contains("the power was never cut"), "{said}");
}
