//! The report, `top`, `run --compare`, `reproduce`, and the manual.

use std::process::Command;

use crate::common::client::Client;
use crate::common::guest::guest;
use crate::common::*;

#[test]
fn a_report_merges_shards_in_order_needs_nothing_else_and_keeps_names_as_text() {
    let folder = tempfile::tempdir().unwrap();
    let trace = "=<img src=x onerror=alert(1)>";
    std::fs::copy("traces/sqlite-ext4.zst", folder.path().join(trace)).unwrap();
    let compare = |flags: &str| {
        exits(
            0,
            vssd(&format!("compare --buffer none,lru,fab {flags}"))
                .arg(trace)
                .current_dir(&folder),
        )
        .stdout
    };
    std::fs::write(folder.path().join("1"), compare("--json --shard 1/2")).unwrap();
    std::fs::write(folder.path().join("2"), compare("--json --shard 2/2")).unwrap();
    std::fs::write(
        folder.path().join("<script>.json"),
        exits(0, &mut vssd("replay traces/sqlite-ext4.zst --json")).stdout,
    )
    .unwrap();
    assert!(text(&compare("--csv --report whole.html")).contains(",'=<img"));
    exits(
        0,
        vssd("report 2 1 --output merged.html").current_dir(&folder),
    );
    exits(
        0,
        vssd("report 1 <script>.json --output named.html").current_dir(&folder),
    );
    let [whole, merged, named] = ["whole", "merged", "named"]
        .map(|name| std::fs::read_to_string(folder.path().join(format!("{name}.html"))).unwrap());
    assert!(
        whole == merged
            && !whole.contains("<img")
            && !whole.contains("NaN")
            && !whole.contains("<link")
    );
    assert_eq!(
        (
            named.matches("<script").count(),
            named.contains("&lt;script&gt;")
        ),
        (1, true)
    );
    for chart in [
        "Write amplification",
        "Throughput",
        "Free blocks",
        "Write latency",
        "Energy by cause",
        "Blocks by wear",
        "runs in a lifetime",
    ] {
        assert!(whole.contains(chart), "{chart}");
    }
    fails_saying(
        1,
        "not JSON",
        vssd("report whole.html").current_dir(&folder),
    );
}

#[test]
fn top_shows_a_live_device_in_a_terminal() {
    let server = Server::start("--size 16M --buffer none --control control");
    let tmux = |words: &[&str]| {
        text(
            &Command::new("tmux")
                .arg("-uS")
                .arg(server.file("tmux"))
                .args(words)
                .output()
                .unwrap()
                .stdout,
        )
    };
    let top = format!(
        "{} top --control {}",
        env!("CARGO_BIN_EXE_vssd"),
        server.file("control").display()
    );
    tmux(&["new-session", "-d", "-x", "80", "-y", "24", &top]);
    Client::connect(&server.socket, 1)
        .write(0, &vec![1; 2 << 20])
        .unwrap();
    let shows = |expected: &str| {
        wait_until(expected, || {
            tmux(&["capture-pane", "-p"]).contains(expected)
        })
    };
    shows("2 MiB");
    shows("│████████····");
    tmux(&["send-keys", "w"]);
    shows("blocks by wear");
    tmux(&["send-keys", "q"]);
    wait_until("top ends", || tmux(&["list-sessions"]).is_empty());
}

#[test]
fn run_ends_with_a_table_of_other_policies_on_the_same_requests() {
    fails_saying(
        2,
        "unknown buffer `lfu`",
        &mut guest("--compare buffer=lru,lfu", "true"),
    );
    let script =
        "for pass in 1 2 3 4; do dd if=/dev/zero of=$VSSD_DISK bs=64k count=16 oflag=direct; done";
    let said = text(&exits(0, &mut guest("--compare buffer=none,lru", script)).stderr);
    let rows: Vec<Vec<&str>> = said
        .lines()
        .rev()
        .take(2)
        .map(|line| line.split_whitespace().take(2).collect())
        .collect();
    assert_eq!(
        rows,
        [["buffer=lru", "0.25"], ["buffer=none", "1.00"]],
        "{said}"
    );
}

#[test]
fn the_shorter_papers_give_the_rows_that_the_docs_show() {
    let folder = tempfile::tempdir().unwrap();
    let docs = std::fs::read_to_string("docs/evidence/reproduction.md").unwrap();
    for paper in ["fab", "bplru", "ba-gc", "moda"] {
        let command = format!("reproduce {paper} --report papers.html");
        let table = text(&exits(0, &mut in_folder(&folder, &command)).stdout);
        let rows_of = |page: &str| -> Vec<String> {
            let is_its_own = |line: &&str| line.starts_with(&format!("| {paper} |"));
            page.lines().filter(is_its_own).map(String::from).collect()
        };
        assert!(
            rows_of(&table).len() > 5 && rows_of(&table) == rows_of(&docs),
            "{table}"
        );
        let report = std::fs::read_to_string(folder.path().join("papers.html")).unwrap();
        assert!(report.contains("<svg") && !report.contains("NaN"));
    }
}

/// The table in the docs is the record of which rankings reproduce, and of by how much.
#[test]
#[ignore = "a long study; `make evidence` runs it"]
fn reproduce_prints_the_table_that_the_docs_show() {
    let folder = tempfile::tempdir().unwrap();
    let table = text(&exits(0, &mut in_folder(&folder, "reproduce --report papers.html")).stdout);
    let docs = std::fs::read_to_string("docs/evidence/reproduction.md").unwrap();
    let report = std::fs::read_to_string(folder.path().join("papers.html")).unwrap();
    assert!(
        report.matches("<svg").count() >= 5
            && report.contains("published")
            && !report.contains("NaN")
    );
    assert!(
        table.contains("| matches |") && table.split("\n\n").all(|part| docs.contains(part.trim())),
        "{table}"
    );
}

#[test]
fn completions_and_the_man_page_cover_the_subcommands() {
    let script = text(&exits(0, &mut vssd("completions bash")).stdout)
        + "\nCOMP_WORDS=(vssd run --swap-h); COMP_CWORD=2; _vssd vssd --swap-h run; echo $COMPREPLY";
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, script).unwrap();
    assert_eq!(
        text(&exits(0, Command::new("bash").arg(file.path())).stdout),
        "--swap-hints\n"
    );
    let page = text(&exits(0, &mut vssd("man")).stdout);
    assert!(page.contains(".SH VSSD IMAGE EXPORT") && page.contains("hotcache\\-tfl"));
}
