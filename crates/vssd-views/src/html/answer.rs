//! The report's first screen, for a reader who knows nothing of flash.

use maud::{Markup, html};

use super::table;
use crate::comparison::Row;
use crate::lifetime::{Answer, Unknown, why_no_rate};
use crate::table::Table;
use crate::text::{amount, printable};
use vssd_model::stats::Stats;

const MOST_ROWS: usize = 12;

fn sentence(words: &str) -> String {
    let mut letters = words.chars();
    letters
        .next()
        .into_iter()
        .flat_map(char::to_uppercase)
        .chain(letters)
        .collect()
}

/// A browser would break a line after a flag's dashes.
fn with_flags_whole(words: &str) -> Markup {
    html! {
        @for word in words.split_inclusive(' ') {
            @if word.starts_with("--") { code { (word.trim_end()) } (&word[word.trim_end().len()..]) } @else { (word) }
        }
    }
}

fn verdict(result: &Stats, answer: &Answer<'_>) -> Markup {
    let has_rate = result.bytes_a_day().is_some();
    let life = answer.show(answer.bytes);
    html! {
        @if let Some(title) = &result.title { p.title { (printable(title)) } }
        p.headline {
            @if has_rate { "The drive lasts " strong { (life) } } @else { "The drive takes " strong { (life) } " of such writes" }
        }
        @if let Some(real) = answer.real.filter(|real| real.low_bytes < real.high_bytes) {
            p.verdict { "It may be anywhere from " (answer.range(real.low_bytes, real.high_bytes)) "." }
        }
        @if let Some(verdict) = answer.outlives_the_writes() { p.verdict { (sentence(&verdict)) "." } }
        p {
            "That is until " (answer.drive())
            @if let Some(profile) = &result.profile { " (" (printable(profile)) ")" }
            " is worn out and turns read-only"
            @if let Some(bytes) = result.bytes_a_day() { ", if this work goes on writing " (amount(bytes)) " a day" }
            "."
            @if let Some(cause) = why_no_rate(result) { " This run cannot tell how long that takes: " (cause) "." }
        }
    }
}

pub(super) fn of_one(result: &Stats) -> Option<Markup> {
    let answer = Answer::of(result)?;
    let (culprits, remedies, unknowns) = (answer.culprits(), answer.remedies(), answer.unknowns());
    Some(html! {
        (verdict(result, &answer))
        div.cards {
            @if !culprits.is_empty() { section {
                h3 { "What wears it" }
                @for (path, share) in &culprits {
                    p { (path) ": " strong { (format!("{:.0}%", 100.0 * share)) } span.bar style=(format!("width: {:.0}%", 100.0 * share)) {} }
                }
            } }
            @if !remedies.is_empty() { section {
                h3 { "What would help" }
                @for remedy in &remedies { p { (sentence(&remedy.change)) ": " strong { (answer.gain(remedy)) } } }
            } }
            @if !unknowns.is_empty() { section {
                h3 { "What is not known" }
                @for (index, Unknown { name, span, advice }) in unknowns.iter().enumerate() {
                    p {
                        (sentence(name)) @if index == 0 && unknowns.len() > 1 { ", which matters most" } ": "
                        strong { (answer.alone(*span)) }
                        small { "To settle it, " (with_flags_whole(advice)) "." }
                    }
                }
                @if let Some(worst) = answer.worst_together() { p { (sentence(&worst)) "." } }
            } }
        }
    })
}

/// None for a single run, or for too many to take in at a glance.
pub(super) fn of_several(rows: &[Row<'_>]) -> Option<Markup> {
    let line = |row: &Row<'_>| {
        let answers: Vec<Answer<'_>> = row
            .runs
            .iter()
            .map(|run| Answer::of(run))
            .collect::<Option<_>>()?;
        let first = answers.first()?;
        let life = row
            .figure(&crate::lifetime::LASTS)
            .map(|days| crate::text::life(days.mean));
        let life = life.or(row
            .spread(Stats::real_bytes)
            .map(|bytes| amount(bytes.mean)))?;
        let reals = || answers.iter().filter_map(|answer| answer.real);
        let ends = reals()
            .map(|real| real.low_bytes)
            .reduce(f64::min)
            .zip(reals().map(|real| real.high_bytes).reduce(f64::max));
        let range = ends.map_or("-".into(), |(low, high)| first.range(low, high));
        let culprit = first
            .culprits()
            .first()
            .map(|(path, share)| format!("{path} ({:.0}%)", 100.0 * share));
        Some(
            [row.label.to_owned(), life, range]
                .into_iter()
                .chain(culprit)
                .collect::<Vec<String>>(),
        )
    };
    let runs: usize = rows.iter().map(|row| row.runs.len()).sum();
    let lines: Vec<Vec<String>> = rows
        .iter()
        .filter(|_| runs > 1 && rows.len() <= MOST_ROWS)
        .filter_map(line)
        .collect();
    let columns = lines.iter().map(Vec::len).max()?;
    Some(table(&Table::new(
        &["", "the real drive lasts", "range", "worn most by"][..columns],
        lines,
    )))
}
