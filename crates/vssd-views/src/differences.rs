//! The settings that differ between the rows of a table though their labels do not say so. Policies and profiles bring
//! defaults of their own, and filesystems their own options.

use std::collections::{BTreeMap, BTreeSet};

use vssd_model::stats::Stats;

use super::comparison::Row;
use super::table::{Table, leaves};
use vssd_model::config::keys::{KNOWN, VALIDATION};
use vssd_model::units::exact_size;

type Settings = BTreeMap<String, String>;

fn settings(result: &Stats) -> Settings {
    let show = |value: &serde_json::Value| match (value.as_str(), value.as_u64()) {
        (Some(text), _) => text.to_owned(),
        (_, Some(bytes @ 1024..)) if bytes % 1024 == 0 => exact_size(bytes),
        _ => value.to_string(),
    };
    leaves(&result.config.0)
        .into_iter()
        // Those say nothing of the drive itself.
        .filter(|(key, _)| key != VALIDATION.text() && key != KNOWN.text())
        .map(|(key, value)| (key, show(value)))
        .collect()
}

/// The label's word for this key, such as `buffer=lru` for `buffer` and for `buffer.policy`.
fn word<'a>(label: &'a str, key: &str) -> Option<&'a str> {
    let short = key.strip_suffix(".policy").or(key.strip_suffix(".mapping"));
    label.split(' ').find(|word| {
        word.split_once('=')
            .is_some_and(|(name, _)| name == key || Some(name) == short)
    })
}

/// One table for each compared key that brings other settings along.
pub(crate) fn tables(rows: &[Row<'_>]) -> Vec<Table> {
    let all: Vec<Settings> = rows.iter().map(|row| settings(row.runs[0])).collect();
    let words = rows.iter().take(1).flat_map(|row| row.label.split(' '));
    let compared: Vec<&str> = words
        .filter_map(|word| Some(word.split_once('=')?.0))
        .collect();

    let mut by_columns: BTreeMap<Vec<&str>, Vec<Vec<String>>> = BTreeMap::new();
    for key in all
        .iter()
        .flat_map(Settings::keys)
        .collect::<BTreeSet<&String>>()
    {
        let values: BTreeSet<&String> = all
            .iter()
            .filter_map(|settings| settings.get(key))
            .collect();
        if values.len() < 2 || rows.iter().all(|row| word(row.label, key).is_some()) {
            continue;
        }
        // None if rows with the same word have different values.
        let by_word = |cause: Option<&str>| {
            let mut columns: Vec<(&str, Option<&String>)> = Vec::new();
            for (row, settings) in rows.iter().zip(&all) {
                let title = cause.map_or(Some(row.label), |cause| word(row.label, cause))?;
                let value = settings.get(key);
                match columns
                    .iter()
                    .find(|column| column.0 == title && cause.is_some())
                {
                    Some(column) if column.1 != value => return None,
                    Some(_) => {}
                    None => columns.push((title, value)),
                }
            }
            Some(columns)
        };
        let columns = compared
            .iter()
            .map(|&cause| Some(cause))
            .chain([None])
            .find_map(by_word)
            .unwrap_or_default();
        let cells = columns
            .iter()
            .map(|column| column.1.cloned().unwrap_or("-".into()));
        let titles = columns.iter().map(|column| column.0).collect();
        by_columns
            .entry(titles)
            .or_default()
            .push([key.clone()].into_iter().chain(cells).collect());
    }

    let table = |(titles, lines): (Vec<&str>, Vec<Vec<String>>)| {
        Table::new(["also differs"].into_iter().chain(titles), lines)
    };
    filesystems(rows)
        .into_iter()
        .chain(by_columns.into_iter().map(table))
        .collect()
}

fn filesystems(rows: &[Row<'_>]) -> Option<Table> {
    let mut lines: Vec<Vec<String>> = Vec::new();
    for run in rows
        .iter()
        .filter_map(|row| row.runs[0].run.as_ref())
        .filter(|run| run.filesystem.is_some())
    {
        let line = [&run.filesystem, &run.mkfs, &run.mount_options]
            .map(|text| text.as_deref().unwrap_or("-").to_owned())
            .to_vec();
        lines.extend((!lines.contains(&line)).then_some(line));
    }
    (lines.len() > 1).then(|| Table {
        text_columns: 3,
        ..Table::new(["filesystem", "made by", "mounted with"], lines)
    })
}
