//! Results side by side. They come as JSON, so that saved ones can be compared too.

use std::collections::BTreeMap;

use anyhow::Result;
use comfy_table::{CellAlignment, Table, presets};
use serde_json::Value;

use super::text;

/// A figure that results are compared by.
pub(crate) struct Figure {
    pub title: &'static str,
    pub full_title: &'static str,
    pub key: &'static str,
    pub show: fn(f64) -> String,
}

fn whole(value: f64) -> String {
    text::count(value as u64)
}

pub(crate) const FIGURES: [Figure; 6] = [
    Figure {
        title: "write amp.",
        full_title: "Write amplification",
        key: "write_amplification",
        show: |ratio| format!("{ratio:.2}"),
    },
    Figure { title: "erases", full_title: "Block erases", key: "nand.block_erases", show: whole },
    Figure { title: "GC copies", full_title: "Pages copied by GC", key: "gc.copied_pages", show: whole },
    Figure { title: "flash time", full_title: "Flash time", key: "time.busy_s", show: text::seconds },
    Figure { title: "energy", full_title: "Energy", key: "energy.total_j", show: text::joules },
    Figure {
        title: "mean write",
        full_title: "Mean write latency",
        key: "latency.write.mean_us",
        show: |micros| text::seconds(micros / 1e6),
    },
];

pub(crate) fn field<'a>(result: &'a Value, key: &str) -> &'a Value {
    key.split('.').fold(result, |branch, name| &branch[name])
}

/// Every single value in the tree under its dotted key.
pub(crate) fn leaves(tree: &Value) -> BTreeMap<String, &Value> {
    let mut found = BTreeMap::new();
    for (name, branch) in tree.as_object().into_iter().flatten() {
        match branch {
            Value::Object(_) => {
                found.extend(leaves(branch).into_iter().map(|(key, leaf)| (format!("{name}.{key}"), leaf)))
            }
            Value::Array(_) => {}
            _ => drop(found.insert(name.clone(), branch)),
        }
    }
    found
}

pub(crate) fn plain_table(
    header: impl IntoIterator<Item = impl ToString>,
    rows: impl IntoIterator<Item = Vec<String>>,
    text_columns: usize,
) -> String {
    let mut table = Table::new();
    table.load_style(presets::NOTHING).set_header(header.into_iter().map(|title| title.to_string())).add_rows(rows);
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((if index == 0 { 0 } else { 2 }, 0));
        column.set_cell_alignment(if index < text_columns { CellAlignment::Left } else { CellAlignment::Right });
    }
    table.trim_fmt() + "\n"
}

/// A row of figures for each result, each with its change from the first result's.
pub(crate) fn rows(results: &[(String, Value)]) -> Vec<Vec<String>> {
    let cell = |index: usize, figure: &Figure| {
        let [first, value] = [0, index].map(|index| field(&results[index].1, figure.key).as_f64());
        match (first, value) {
            (Some(first), Some(value)) if index > 0 && first > 0.0 => {
                format!("{} ({:+.0}%)", (figure.show)(value), 100.0 * (value / first - 1.0))
            }
            (_, value) => value.map_or("-".into(), figure.show),
        }
    };
    let row = |index: usize| {
        std::iter::once(results[index].0.clone()).chain(FIGURES.iter().map(|figure| cell(index, figure))).collect()
    };
    (0..results.len()).map(row).collect()
}

pub(crate) fn text(results: &[(String, Value)]) -> String {
    plain_table(std::iter::once("").chain(FIGURES.iter().map(|figure| figure.title)), rows(results), 1)
}

/// A row for each result, with a column for every counter and setting.
pub(crate) fn csv(results: &[(String, Value)]) -> Result<String> {
    let rows: Vec<BTreeMap<String, &Value>> = results.iter().map(|(_, result)| leaves(result)).collect();
    let keys: std::collections::BTreeSet<&String> = rows.iter().flat_map(BTreeMap::keys).collect();
    // A spreadsheet would take a name that starts like a formula for one.
    let as_text = |name: &str| {
        if name.starts_with(['=', '+', '-', '@', '\t', '\r']) { format!("'{name}") } else { name.to_owned() }
    };
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(std::iter::once("label").chain(keys.iter().map(|key| key.as_str())))?;
    for ((label, _), row) in results.iter().zip(&rows) {
        let cells = keys.iter().map(|key| match row.get(*key) {
            Some(Value::String(name)) => as_text(name),
            Some(Value::Null) | None => String::new(),
            Some(number) => number.to_string(),
        });
        writer.write_record(std::iter::once(as_text(label)).chain(cells))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}
