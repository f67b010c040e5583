//! Where the wear came from: by phase, and by file.

use anyhow::Result;
use serde::Deserialize;
use serde_json::Value;

use super::Labelled;
use super::figures::{AMPLIFICATION, FLASH_TIME, GC_COPIES, PROGRAMMED, WRITTEN};
use super::table::{Table, csv_cell, lead, number};
use super::text::{self, amount};
use crate::stats::SETUP;
use crate::stats::files::{Row, Wear};
use crate::util::counters::Counters;

const MOST_PHASES_SHOWN: usize = 40;
const GROUPS: [(&str, &str); 4] =
    [("files", "file"), ("folders", "folder"), ("extensions", "extension"), ("programs", "program")];

pub(crate) fn phases(result: &Value) -> Option<Table> {
    let phases = result["phases"].as_array()?;
    let figures = [WRITTEN, PROGRAMMED, AMPLIFICATION, GC_COPIES, FLASH_TIME];
    let row = |phase: &Value| {
        let name = phase["name"].as_str().unwrap_or_default();
        let aside = if name == SETUP && result["work"].is_object() { " (not counted above)" } else { "" };
        let cells = figures.iter().map(|figure| figure.within(result, phase).map_or("-".into(), figure.show));
        [format!("{name}{aside}")]
            .into_iter()
            .chain(cells)
            .chain([text::seconds(number(phase, "time.elapsed_s"))])
            .collect()
    };
    let more =
        (phases.len() > MOST_PHASES_SHOWN).then(|| vec![format!("and {} more", phases.len() - MOST_PHASES_SHOWN)]);
    let header = ["phase"].into_iter().chain(figures.iter().map(|figure| figure.title)).chain(["lasted"]);
    Some(Table::new(header, phases.iter().take(MOST_PHASES_SHOWN).map(row).chain(more)))
}

pub(crate) fn rows(stretch: &Value, group: &str) -> Vec<Row> {
    Vec::deserialize(&stretch[group]).unwrap_or_default()
}

fn name(row: &Row) -> String {
    match (row.kind.as_str(), row.files, row.deleted) {
        ("file", 2.., deleted) => {
            format!("{} (made {} times{})", row.path, text::count(row.files), if deleted { ", deleted" } else { "" })
        }
        ("file", _, true) => format!("{} (deleted)", row.path),
        ("folder" | "extension", 2.., _) => format!("{} ({} files)", row.path, text::count(row.files)),
        _ => row.path.clone(),
    }
}

fn table(title: &str, rows: &[Row], most: usize, page_size: f64) -> Table {
    let sum = |rows: &[Row]| rows.iter().fold(Wear::default(), |sum, row| sum.plus(&row.wear));
    let (all, (shown, rest)) = (sum(rows), rows.split_at(if rows.len() > most + 1 { most } else { rows.len() }));
    let line = |name: String, wear: Wear| {
        let cell = |bytes: f64| if bytes == 0.0 { "-".into() } else { amount(bytes) };
        let bytes =
            [wear.bytes_from_programs, wear.bytes_written, wear.bytes_programmed].map(|bytes| cell(bytes as f64));
        let share = format!("{:.1}%", 100.0 * wear.bytes_programmed as f64 / all.bytes_programmed.max(1) as f64);
        [name].into_iter().chain(bytes).chain([cell(wear.copied_pages as f64 * page_size), share]).collect()
    };
    let rest = (!rest.is_empty()).then(|| line(format!("{} more", text::count(rest.len() as u64)), sum(rest)));
    let lines = shown.iter().map(|row| line(name(row), row.wear)).chain(rest).chain([line("all".into(), all)]);
    Table::new([title, "programs wrote", "reached the drive", "programmed", "of that, copies", "share"], lines)
}

/// A grouping is left out where it would say nothing new.
pub(crate) fn tables(result: &Value, most: usize) -> Vec<Table> {
    let (work, page_size) = (lead(result), number(result, "config.nand.page_size"));
    let files = work["files"].as_array().map_or(0, Vec::len);
    let of_group = |(group, kind): (&str, &str)| {
        let rows = rows(work, group);
        let own = rows.iter().filter(|row| row.kind == kind).count();
        let is_new =
            group == "files" || (own > 1 && (group == "programs" || rows.len() < files)) || (own > 0 && files > most);
        (is_new && !rows.is_empty()).then(|| table(kind, &rows, most, page_size))
    };
    GROUPS.into_iter().filter_map(of_group).collect()
}

/// Every file of every phase.
pub(crate) fn csv(results: &[Labelled]) -> Result<String> {
    const KEYS: [&str; 9] = [
        "path",
        "kind",
        "files",
        "deleted",
        "bytes_from_programs",
        "bytes_written",
        "bytes_programmed",
        "page_programs",
        "copied_pages",
    ];
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(["label", "seed", "phase"].into_iter().chain(KEYS))?;
    for (label, result) in results {
        for phase in result["phases"].as_array().map_or(std::slice::from_ref(result), Vec::as_slice) {
            let place = [&label.as_str().into(), &result["seed"], &phase["name"]].map(csv_cell);
            for row in phase["files"].as_array().into_iter().flatten() {
                writer.write_record(place.iter().cloned().chain(KEYS.map(|key| csv_cell(&row[key]))))?;
            }
        }
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}
