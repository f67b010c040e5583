//! The report of one run, or of several side by side.

use anyhow::Result;
use maud::{Markup, html};

use super::canvas::{COLOURS, MOST_SERIES};
use super::lines::Chart;
use super::{answer, bars, definitions, figures, page, runs, table};
use crate::comparison::{self, Row};
use crate::figures::{AMPLIFICATION, ENERGY, FLASH_TIME, Figure, RUNS_IN_A_LIFE, WAIT, WRITTEN};
use crate::lifetime::Answer;
use crate::table::Table;
use crate::verdict::verdict;
use crate::{Labelled, about, differences, notes, summary, text, wear};
use vssd_model::stats::{Stats, json};

/// Beyond this many results a report has the table alone for the rest, or a browser would choke on it.
const MOST_CHARTED: usize = 40;
const FILES_SHOWN: usize = 30;
const TERMS: &str = "The drive cannot overwrite flash in place. It programs new data elsewhere, and garbage collection (GC) \
    frees a block by copying out what is still valid and erasing it. Write amplification is the bytes programmed over the \
    bytes written. Owed is the copying that the run has left for later. Write + flush is the mean wait of a write, with the \
    flushes' waits shared out. Runs in a lifetime is how often the same work could be done before the real drive \
    turns read-only.";

/// A result may bring figures of its own under `workload`, such as fio's. Different workloads are no rivals.
fn overview(rows: &[Row<'_>]) -> Table {
    let own: Vec<&String> = rows
        .iter()
        .take(1)
        .filter_map(|row| row.runs[0].workload.as_ref()?.as_object())
        .flat_map(|own| own.keys())
        .collect();
    let mut table = comparison::table(rows, &[&RUNS_IN_A_LIFE], own.is_empty());
    table.header.extend(own.iter().map(|key| key.to_string()));
    for (line, row) in table.rows.iter_mut().zip(rows) {
        line.extend(
            own.iter().map(|key| {
                row.runs[0].workload.clone().unwrap_or_default()[key.as_str()].to_string()
            }),
        );
    }
    table
}

/// The bytes programmed in each row, split into the named parts that `parts` finds in a run. The smallest go together.
fn programmed_by(
    title: &str,
    rows: &[Row<'_>],
    parts: fn(&Stats) -> Vec<(String, f64)>,
) -> Option<Result<String>> {
    let mut shares: Vec<(String, Vec<f64>)> = Vec::new();
    for (index, row) in rows.iter().enumerate() {
        for (name, bytes) in row
            .runs
            .iter()
            .flat_map(|run| parts(run))
            .filter(|part| part.1 > 0.0)
        {
            let at = shares
                .iter()
                .position(|share| share.0 == name)
                .unwrap_or(shares.len());
            shares.extend((at == shares.len()).then(|| (name, vec![0.0; rows.len()])));
            shares[at].1[index] += bytes / row.runs.len() as f64;
        }
    }

    shares.sort_by(|one, other| other.1.iter().sum::<f64>().total_cmp(&one.1.iter().sum()));
    if shares.len() > COLOURS.len() {
        let rest = shares.split_off(COLOURS.len() - 1);
        shares.push((
            "the rest".into(),
            (0..rows.len())
                .map(|index| rest.iter().map(|share| share.1[index]).sum())
                .collect(),
        ));
    }

    let bar = |(index, row): (usize, &Row<'_>)| {
        (
            row.label.to_owned(),
            shares.iter().map(|share| share.1[index]).collect(),
        )
    };
    let names: Vec<String> = shares.iter().map(|share| share.0.clone()).collect();
    (!names.is_empty()).then(|| {
        bars::stacked(
            title,
            &names,
            &rows.iter().enumerate().map(bar).collect::<Vec<_>>(),
            text::amount,
        )
    })
}

fn side_by_side(rows: &[Row<'_>]) -> Vec<Result<String>> {
    let by_cause = programmed_by("Programmed into flash, by cause", rows, |run| {
        let causes = run.lead().nand.by_cause.each();
        causes
            .map(|(cause, done)| (text::cause(cause).into(), run.bytes_in(done.page_programs)))
            .into()
    });
    let by_file = programmed_by("Programmed into flash, by kind of file", rows, |run| {
        let rows = run
            .lead()
            .files
            .iter()
            .flat_map(|all| &all.extensions)
            .take(FILES_SHOWN * FILES_SHOWN);
        rows.map(|row| (row.path.clone(), row.wear.bytes_programmed as f64))
            .collect()
    });

    let by_culprit = programmed_by("Wear caused, by file", rows, |run| {
        let rows = run
            .lead()
            .files
            .iter()
            .flat_map(|all| &all.files)
            .take(FILES_SHOWN * FILES_SHOWN);
        rows.map(|row| (row.path.clone(), row.wear.bytes_caused as f64))
            .collect()
    });

    let plain = |figure: &Figure| {
        let bars: Vec<(String, f64)> = rows
            .iter()
            .filter_map(|row| Some((row.label.to_owned(), row.figure(figure)?.mean)))
            .collect();
        let differ = bars.windows(2).any(|pair| pair[0].1 != pair[1].1);
        differ.then(|| bars::plain(figure.full_title, bars, figure.show))
    };
    let figures = [WRITTEN, AMPLIFICATION, FLASH_TIME, ENERGY, WAIT];
    by_cause
        .into_iter()
        .chain(by_file)
        .chain(by_culprit)
        .chain(figures.iter().filter_map(plain))
        .collect()
}

fn inside(result: &Stats) -> Result<Markup> {
    Ok(html! {
        @for one in wear::phases(result).iter().chain(&wear::tables(result, FILES_SHOWN)) { (table(one)) }
        (figures(runs::inside(result))?)
        details { summary { "Every setting" } pre { (json::pretty(&result.config.0)) } }
    })
}

pub fn report(results: &[Labelled]) -> Result<String> {
    let rows = comparison::rows(results);
    let charted = &rows[..rows.len().min(MOST_CHARTED)];
    let only = if let [(_, only)] = results {
        Some(only)
    } else {
        None
    };
    let amounts = only.map(summary::amounts).unwrap_or_default();
    let are_rivals = results.iter().all(|(_, result)| result.workload.is_none());

    let verdict = verdict(&rows).filter(|_| are_rivals);
    let over_time = runs::over_time(&rows[..rows.len().min(MOST_SERIES)]);

    Ok(page(html! {
        @if let Some(verdict) = verdict { p.verdict { "Verdict: " (text::printable(&verdict)) "." } }
        @if let Some(answer) = only.and_then(answer::of_one) { (answer) h2 { "The run" } }
        @if let Some(lifetimes) = answer::of_several(&rows) { (lifetimes) h2 { "The runs" } }
        (definitions(&[amounts, about::common_subject(results)].concat()))
        (table(&overview(&rows)))
        @for note in notes::of_rows(&rows) { p.note { "Note: " (text::printable(&note)) "." } }
        @for one in differences::tables(&rows) { (table(&one)) }
        small { (TERMS) }
        h2 { "In all" }
        (figures(side_by_side(charted))?)
        h2 { "Over the run" @if rows.len() > MOST_SERIES { ", for the first " (MOST_SERIES) } }
        (figures(over_time.iter().map(Chart::draw))?)
        @if let [only] = &rows[..] {
            h2 { "Inside the drive" }
            (inside(only.runs[0])?)
        } @else {
            h2 { @if rows.len() > MOST_CHARTED { "Inside the first " (MOST_CHARTED) " drives" } @else { "Inside each drive" } }
            @for (index, Row { label, runs, .. }) in charted.iter().enumerate() {
                details open[index == 0] {
                    summary { (text::printable(label)) }
                    (definitions(&[Answer::of(runs[0]).map(|it| it.lines()).unwrap_or_default(), summary::amounts(runs[0]), about::subject(runs[0])].concat()))
                    (inside(runs[0])?)
                }
            }
        }
    }))
}
