//! The manual's commands that need no guest, run as they are written, and its links.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::common::*;

const NEED_A_GUEST: [&str; 3] = ["vssd run", "vssd serve", "vssd crash-test"];
/// These have tests of their own, which check their figures too.
const TESTED_ELSEWHERE: [&str; 2] = [
    "vssd reproduce --report papers.html",
    "vssd validate --report validation.html",
];
const LONG: [&str; 2] = ["vssd league", "--size 1906M"];

struct Example {
    command: String,
    /// The lines of its output that a `console` block shows.
    shown: Vec<String>,
}

fn pages() -> Vec<PathBuf> {
    let docs = walkdir::WalkDir::new(in_project("docs"))
        .into_iter()
        .map(|entry| entry.unwrap().into_path());
    let others = [
        "README.md",
        "ARCHITECTURE.md",
        "CHANGELOG.md",
        "CONTRIBUTING.md",
        "traces/README.md",
    ]
    .map(in_project);
    docs.filter(|path| path.extension().is_some_and(|end| end == "md"))
        .chain(others)
        .collect()
}

fn examples(page: &str) -> Vec<Example> {
    let (mut found, mut fence) = (Vec::<Example>::new(), None);
    for line in page.lines() {
        match (fence, line.strip_prefix("```")) {
            (None, Some(language)) => fence = Some(language),
            (Some(_), Some(_)) => fence = None,
            (None, None) if !line.starts_with("    ") => {}
            (None, None) => found.push(Example {
                command: line.trim().into(),
                shown: Vec::new(),
            }),
            (Some("console"), None) => match line.strip_prefix("$ ") {
                Some(command) => found.push(Example {
                    command: command.into(),
                    shown: Vec::new(),
                }),
                None => found
                    .last_mut()
                    .unwrap()
                    .shown
                    .extend((line != "…").then(|| line.into())),
            },
            (Some(_), None) => {}
        }
    }
    found.retain(|Example { command, .. }| {
        ["vssd ", "printf ", "cargo run "]
            .iter()
            .any(|start| command.starts_with(start))
            && !NEED_A_GUEST.iter().any(|words| command.contains(words))
            && !TESTED_ELSEWHERE.contains(&command.as_str())
    });
    found
}

/// Runs the page's wanted commands in order, in one folder. Returns what each printed.
fn run_page(page: &Path, wanted: impl Fn(&str) -> bool) -> Vec<(String, String)> {
    let folder = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(in_project("traces"), folder.path().join("traces")).unwrap();
    let built = Path::new(env!("CARGO_BIN_EXE_vssd")).parent().unwrap();
    let path = format!(
        "{0}:{0}/examples:{1}",
        built.display(),
        std::env::var("PATH").unwrap()
    );
    let run = |Example { command, shown }: Example| {
        // The examples are built already.
        let script = match command.strip_prefix("cargo run --release --example ") {
            Some(rest) => rest.replacen(" -- ", " ", 1),
            None => command.clone(),
        };
        let mut shell = Command::new("bash");
        shell
            .args(["-o", "pipefail", "-c", &script])
            .env("PATH", &path)
            .current_dir(&folder);
        let output = exits(0, &mut shell);
        let all = text(&output.stderr) + &text(&output.stdout);
        for line in shown {
            assert!(
                all.lines().any(|printed| printed.trim_end() == line),
                "`{command}` lacks\n{line}\nin\n{all}"
            );
        }
        (command, text(&output.stdout))
    };
    let examples = examples(&std::fs::read_to_string(page).unwrap());
    examples
        .into_iter()
        .filter(|example| wanted(&example.command))
        .map(run)
        .collect()
}

fn is_long(command: &str) -> bool {
    LONG.iter().any(|words| command.contains(words))
}

#[test]
fn every_command_without_a_guest_runs_and_prints_what_is_shown() {
    let ran: usize = pages()
        .iter()
        .map(|page| run_page(page, |command| !is_long(command)).len())
        .sum();
    assert!(ran > 20, "only {ran} commands were found");
}

#[test]
#[ignore = "takes many minutes; `make league` runs it"]
fn the_whole_league_is_as_the_manual_shows() {
    let page = in_project("docs/evidence/league.md");
    let docs = std::fs::read_to_string(&page).unwrap();
    let ran = run_page(&page, is_long);
    let tables: Vec<&String> = ran
        .iter()
        .filter(|(command, _)| command.contains("league"))
        .map(|ran| &ran.1)
        .collect();
    assert_eq!(tables.len(), 2);
    tables
        .iter()
        .for_each(|table| assert!(docs.contains(table.trim()), "{table}"));
}

#[test]
fn every_link_leads_to_a_file_and_its_heading() {
    let anchor = |heading: &str| -> String {
        let words = heading
            .trim_start_matches('#')
            .trim()
            .to_lowercase()
            .replace(' ', "-");
        words
            .chars()
            .filter(|&letter| letter.is_alphanumeric() || letter == '-')
            .collect()
    };
    for page in pages() {
        for rest in std::fs::read_to_string(&page).unwrap().split("](").skip(1) {
            let link = rest.split(')').next().unwrap();
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() {
                page.clone()
            } else {
                page.with_file_name(file)
            };
            let content = std::fs::read_to_string(target)
                .unwrap_or_else(|_| panic!("{page:?} links to {link}"));
            let is_there = heading.is_empty()
                || content
                    .lines()
                    .any(|line| line.starts_with('#') && anchor(line) == heading);
            assert!(is_there, "{page:?} links to {link}");
        }
    }
}
