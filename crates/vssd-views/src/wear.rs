//! Where the wear came from: by phase, and by file.

use anyhow::Result;
use vssd_model::stats::Stats;

use super::Labelled;
use super::figures::{AMPLIFICATION, FLASH_TIME, GC_COPIES, PROGRAMMED, WRITTEN};
use super::table::{Table, csv_cell};
use super::text::{self, amount};
use vssd_model::stats::files::{FileRow, FileWear};
use vssd_model::stats::owners::Writer;
use vssd_model::stats::{Phase, SETUP};
use vssd_model::util::counters::Counters;

const MOST_PHASES_SHOWN: usize = 40;

pub(crate) fn phases(result: &Stats) -> Option<Table> {
    let phases = Some(&result.phases).filter(|phases| !phases.is_empty())?;
    let figures = [WRITTEN, PROGRAMMED, AMPLIFICATION, GC_COPIES, FLASH_TIME];
    let row = |phase: &Phase| {
        let name = &phase.name;
        let aside = if name == SETUP && result.work.is_some() {
            " (not counted above)"
        } else {
            ""
        };
        let cells = figures
            .iter()
            .map(|figure| figure.within(result, phase).map_or("-".into(), figure.show));
        [format!("{name}{aside}")]
            .into_iter()
            .chain(cells)
            .chain([text::seconds(phase.time.elapsed_s)])
            .collect()
    };

    let more = (phases.len() > MOST_PHASES_SHOWN)
        .then(|| vec![format!("and {} more", phases.len() - MOST_PHASES_SHOWN)]);
    let header = ["phase"]
        .into_iter()
        .chain(figures.iter().map(|figure| figure.title))
        .chain(["lasted"]);
    Some(Table::new(
        header,
        phases.iter().take(MOST_PHASES_SHOWN).map(row).chain(more),
    ))
}

fn name(row: &FileRow) -> String {
    match (row.kind.as_str(), row.files, row.deleted) {
        ("file", 2.., deleted) => {
            format!(
                "{} (made {} times{})",
                row.path,
                text::count(row.files),
                if deleted { ", deleted" } else { "" }
            )
        }
        ("file", _, true) => format!("{} (deleted)", row.path),
        ("folder" | "extension", 2.., _) => {
            format!("{} ({} files)", row.path, text::count(row.files))
        }
        _ => row.path.clone(),
    }
}

fn table(title: &str, rows: &[FileRow], most: usize, page_size: f64) -> Table {
    let sum = |rows: &[FileRow]| {
        rows.iter()
            .fold(FileWear::default(), |sum, row| sum.plus(&row.wear))
    };
    let (all, (shown, rest)) = (
        sum(rows),
        rows.split_at(if rows.len() > most + 1 {
            most
        } else {
            rows.len()
        }),
    );

    let line = |name: String, wear: FileWear| {
        let cell = |bytes: f64| {
            if bytes == 0.0 {
                "-".into()
            } else {
                amount(bytes)
            }
        };
        let bytes = [
            wear.bytes_from_programs,
            wear.bytes_written,
            wear.bytes_programmed,
        ]
        .map(|bytes| cell(bytes as f64));
        // The counters of an earlier release have no causes.
        let (own, of_all) = match all.bytes_caused {
            0 => (wear.bytes_programmed, all.bytes_programmed),
            caused => (wear.bytes_caused, caused),
        };
        let share = format!("{:.1}%", 100.0 * own as f64 / of_all.max(1) as f64);
        [name]
            .into_iter()
            .chain(bytes)
            .chain([
                cell(wear.copied_pages as f64 * page_size),
                cell(wear.bytes_caused as f64),
                share,
            ])
            .collect()
    };

    let rest = (!rest.is_empty()).then(|| {
        line(
            format!("{} more", text::count(rest.len() as u64)),
            sum(rest),
        )
    });
    let lines = shown
        .iter()
        .map(|row| line(name(row), row.wear))
        .chain(rest)
        .chain([line("all".into(), all)]);
    Table::new(
        [
            title,
            "programs wrote",
            "reached the drive",
            "programmed",
            "of that, copies",
            "caused",
            "share",
        ],
        lines,
    )
}

/// A grouping is left out where it would say nothing new.
pub fn tables(result: &Stats, most: usize) -> Vec<Table> {
    let Some(all) = &result.lead().files else {
        return Vec::new();
    };
    let files = all.files.len();
    let is_known =
        |row: &FileRow| ![Writer::NO_PROGRAM, Writer::NO_CONTAINER].contains(&&*row.path);
    // A trace that names only programs has nothing to say by file.
    let has_files = (all.files.iter())
        .any(|row| matches!(&*row.kind, "file" | "journal" | "metadata" | "swap"));
    let has_writers =
        (all.programs.iter().chain(&all.containers)).any(|row| row.files > 0 && is_known(row));
    let of_group = |(rows, kind): (&Vec<FileRow>, &str)| {
        let own = rows.iter().filter(|row| row.kind == kind).count();
        let is_new = match kind {
            "file" => has_files || !has_writers,
            "program" | "container" if result.watch.is_some() || !has_files => {
                rows.iter().any(|row| row.kind == kind && is_known(row))
            }
            _ => {
                (own > 1 && (kind == "program" || rows.len() < files)) || (own > 0 && files > most)
            }
        };
        (is_new && !rows.is_empty()).then(|| table(kind, rows, most, result.bytes_in(1)))
    };

    let groups = [
        (&all.files, "file"),
        (&all.folders, "folder"),
        (&all.extensions, "extension"),
        (&all.programs, "program"),
        (&all.containers, "container"),
    ];
    groups.into_iter().filter_map(of_group).collect()
}

/// Every file of every phase.
pub fn csv(results: &[Labelled]) -> Result<String> {
    const KEYS: [&str; 10] = [
        "path",
        "kind",
        "files",
        "deleted",
        "bytes_from_programs",
        "bytes_written",
        "bytes_programmed",
        "page_programs",
        "copied_pages",
        "bytes_caused",
    ];

    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(["label", "seed", "phase"].into_iter().chain(KEYS))?;
    for (label, result) in results {
        let phases = result
            .phases
            .iter()
            .map(|phase| (Some(phase.name.as_str()), &phase.files));
        for (phase, files) in
            phases.chain(result.phases.is_empty().then_some((None, &result.files)))
        {
            let place = [label.as_str().into(), result.seed.into(), phase.into()]
                .map(|value| csv_cell(&value));
            for row in files.iter().flat_map(|all| &all.files) {
                let row = serde_json::to_value(row)?;
                writer.write_record(
                    place
                        .iter()
                        .cloned()
                        .chain(KEYS.map(|key| csv_cell(&row[key]))),
                )?;
            }
        }
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}
