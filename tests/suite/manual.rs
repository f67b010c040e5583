//! The manual's commands, run as they are written, its reference of settings, and its links.

use std::collections::BTreeMap;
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
        ["vssd ", "printf ", "cargo run ", "export "]
            .iter()
            .any(|start| command.starts_with(start))
            && !TESTED_ELSEWHERE.contains(&command.as_str())
    });
    found
}

/// Runs the page's wanted commands in order, in one folder. Returns what each printed.
fn run_page(page: &Path, wanted: impl Fn(&str) -> bool) -> Vec<(String, String)> {
    let folder = tempfile::tempdir().unwrap();
    for name in ["traces", "guest-scripts"] {
        std::os::unix::fs::symlink(in_project(name), folder.path().join(name)).unwrap();
    }
    let built = Path::new(env!("CARGO_BIN_EXE_vssd")).parent().unwrap();
    let path = format!(
        "{0}:{0}/examples:{1}",
        built.display(),
        std::env::var("PATH").unwrap()
    );
    let mut exports = String::new();
    let run = |Example { command, shown }: Example| {
        if command.starts_with("export ") {
            exports += &format!("{command}\n");
        }
        // The examples are built already.
        let script = match command.strip_prefix("cargo run --release --example ") {
            Some(rest) => rest.replacen(" -- ", " ", 1),
            None => exports.clone() + &command.replace("vssd run ", "vssd run --timeout 10min "),
        };
        let mut shell = Command::new("bash");
        shell
            .args(["-o", "pipefail", "-c", &script])
            .env("PATH", &path)
            .stdin(std::process::Stdio::null())
            .current_dir(&folder);
        let output = exits(0, &mut shell);
        let all = text(&output.stderr) + &text(&output.stdout);
        for line in shown {
            assert!(
                all.lines().any(|printed| if needs_a_guest(&command) {
                    is_like(printed, &line)
                } else {
                    printed.trim_end() == line
                }),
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

fn needs_a_guest(command: &str) -> bool {
    NEED_A_GUEST.iter().any(|words| command.contains(words))
}

/// A guest's figures depend on the host's programs. So the words must be the same, and the first figure near.
fn is_like(printed: &str, shown: &str) -> bool {
    let parts = |line: &str| {
        let units = [
            "B", "KiB", "MiB", "GiB", "TiB", "PiB", "µs", "ms", "s", "mJ", "J",
        ];
        let is_figure =
            |word: &&str| word.contains(|it: char| it.is_ascii_digit()) || units.contains(word);
        let words = line
            .split_whitespace()
            .map(|word| word.trim_end_matches(','));
        let (figures, words): (Vec<&str>, Vec<&str>) = words.partition(is_figure);
        let first = figures
            .first()
            .and_then(|it| it.trim_end_matches('%').parse::<f64>().ok());
        (words.join(" "), first.unwrap_or(1.0))
    };
    let ((words, figure), (wanted_words, wanted)) = (parts(printed), parts(shown));
    // On the host's clock, a page is now and then programmed before it is full.
    let words = words.strip_suffix(" for padding").unwrap_or(&words);
    words == wanted_words && (figure / wanted - 1.0).abs() <= 0.25
}

fn is_long(command: &str) -> bool {
    LONG.iter().any(|words| command.contains(words))
}

#[test]
fn every_command_without_a_guest_runs_and_prints_what_is_shown() {
    let ran: usize = pages()
        .iter()
        .map(|page| run_page(page, |command| !is_long(command) && !needs_a_guest(command)).len())
        .sum();
    assert!(ran > 20, "only {ran} commands were found");
}

#[test]
fn the_guests_of_the_readme_and_the_tutorial_print_what_is_shown() {
    for (page, guests) in [("README.md", 1), ("docs/learning/tutorial.md", 4)] {
        let is_wanted = |command: &str| needs_a_guest(command) || command.starts_with("export ");
        let ran = run_page(&in_project(page), is_wanted);
        assert_eq!(
            ran.iter().filter(|ran| needs_a_guest(&ran.0)).count(),
            guests
        );
    }
}

/// `make settings` writes the page anew.
#[test]
fn the_reference_of_settings_is_made_from_their_declarations() {
    use vssd_model::settings::{Kind, Setting};
    let row = |setting: &Setting| {
        let values = match setting.kind {
            Kind::Flag => "flag".into(),
            Kind::Count { min, max: u32::MAX } => format!("from {min}"),
            Kind::Count { min, max } => format!("{min} to {max}"),
            Kind::Percent { max } => format!("0 to {max}%"),
            Kind::Choice(names) => names.join(", "),
            Kind::Size => "size".into(),
            Kind::Duration { .. } => "time".into(),
            Kind::Energy => "energy".into(),
            Kind::Rating => "decimal size".into(),
            Kind::Name => "text".into(),
        };
        let Setting {
            key, default, help, ..
        } = setting;
        format!("| `{key}` | {default} | {values} | {help} |")
    };
    let mut tables =
        String::from("## Every drive\n\n| key | default | values | meaning |\n|---|---|---|---|\n");
    tables.extend(vssd_model::config::common_settings().map(|setting| row(setting) + "\n"));

    tables += "\n## Settings of single policies\n\n| key | default | values | meaning | for |\n|---|---|---|---|---|\n";
    let (mut owners, mut changes) = (BTreeMap::<String, Vec<String>>::new(), String::new());
    for family in vssd::Registry::default().families() {
        for member in family.members {
            let own = member.settings.iter().map(row);
            own.for_each(|row| {
                owners
                    .entry(row)
                    .or_default()
                    .push(format!("`{}`", member.name))
            });
            let defaults = Vec::from_iter(
                member
                    .defaults
                    .iter()
                    .map(|(key, value)| format!("`{key}={value}`")),
            );
            if !defaults.is_empty() {
                changes += &format!(
                    "| `--{} {}` | {} |\n",
                    family.name,
                    member.name,
                    defaults.join(", ")
                );
            }
        }
    }
    tables.extend(
        owners
            .iter()
            .map(|(row, owners)| format!("{row} {} |\n", owners.join(", "))),
    );
    tables += &format!(
        "\n## Defaults that a policy changes\n\n| policy | defaults |\n|---|---|\n{changes}"
    );

    let path = in_project("docs/reference/settings.md");
    let page = std::fs::read_to_string(&path).unwrap();
    let wanted = page.split("## ").next().unwrap().to_owned() + &tables;
    match std::env::var_os("VSSD_REWRITE") {
        Some(_) => std::fs::write(path, wanted).unwrap(),
        None => assert!(page == wanted, "run `make settings`"),
    }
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

#[test]
fn every_row_of_a_table_has_the_columns_of_its_heading() {
    let columns = |row: &str| row.replace("\\|", "").matches('|').count();
    for page in pages() {
        let content = std::fs::read_to_string(&page).unwrap();
        for (above, row) in content.lines().zip(content.lines().skip(1)) {
            if above.starts_with('|') && row.starts_with('|') {
                assert_eq!(columns(row), columns(above), "{page:?}: {row}");
            }
        }
    }
}

#[test]
fn a_studys_chart_is_cut_out_of_its_report_as_a_whole_picture() {
    let folder = tempfile::tempdir().unwrap();
    let mut compare = in_folder(&folder, "compare --gc greedy,fifo --report report.html");
    exits(0, compare.arg(in_project("traces/sqlite-ext4.zst")));
    let mut script = Command::new(in_project("scripts/chart.sh"));
    script.arg(folder.path().join("report.html")).arg("Energy");
    let chart = text(&exits(0, &mut script).stdout);
    assert!(
        chart.starts_with("<svg ") && chart.ends_with("</svg>\n"),
        "{chart}"
    );
    assert!(chart.matches("<svg").count() == 1 && chart.contains("\nEnergy\n"));
}
