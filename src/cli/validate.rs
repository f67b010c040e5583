//! `vssd validate`

use std::path::PathBuf;

use anyhow::Result;

use super::files::{Files, Kind};
use super::output::{note, print, progress_bar};
use crate::settings::units::parse_size;
use crate::stats::json;
use crate::validate::{self, Point, median};
use crate::views::html::{self, Chart, Preface};
use crate::views::{table, text};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The size of the scale models
    #[arg(long, default_value = "4G", value_parser = parse_model_size)]
    size: u64,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
    /// Also write an HTML report, with charts
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
}

fn parse_model_size(text: &str) -> Result<u64, String> {
    parse_size(text)?
        .checked_next_multiple_of(1 << 20)
        .filter(|&size| size >= 1 << 30)
        .ok_or("a scale model has at least 1G".into())
}

pub(super) fn main(args: &Args) -> Result<()> {
    let report = Files::default().optional(args.report.as_deref(), Kind::Report)?;
    let bar = progress_bar(1);
    let points = validate::run(args.size, &|runs| {
        bar.set_length(runs as u64);
        bar.inc(1);
    });
    bar.finish_and_clear();
    let (points, header) = (points?, ["drive", "benchmark", "figure", "use", "published", "vssd", "error"]);
    let table = Preface { header: header.map(String::from).into(), rows: points.iter().map(row).collect() };
    let verdict = verdict(&points, args.size);
    report.map(|file| file.write(html::comparison(&verdict, &charts(&points), &table)?)).transpose()?;
    if args.json {
        note(verdict);
        return print(json::pretty(&serde_json::to_value(points)?) + "\n");
    }
    print(format_args!("{}\n{verdict}\n", table::plain_table(header, table.rows, 4)))
}

fn row(point: &Point) -> Vec<String> {
    let number = |value: f64| match value {
        ..10.0 => format!("{value:.2}"),
        _ => text::count(value.round() as u64),
    };
    let at = point.axis.as_ref().zip(point.at).map(|(axis, at)| format!("; {axis}: {}", text::count(at as u64)));
    let uses = [(point.datasheet, "datasheet"), (point.fitted, "fitted")];
    vec![
        point.profile.clone(),
        point.benchmark.clone() + &at.unwrap_or_default(),
        point.figure.title().into(),
        uses.iter().filter(|(holds, _)| *holds).map(|(_, word)| *word).collect::<Vec<_>>().join(", "),
        number(point.published),
        number(point.modelled),
        format!("{:+.1}%", point.error_percent),
    ]
}

fn verdict(points: &[Point], size: u64) -> String {
    let errors = |wanted: fn(&Point) -> bool| -> Vec<f64> {
        points.iter().filter(|point| wanted(point)).map(|point| point.error_percent.abs()).collect()
    };
    let (measured, unfitted) = (errors(|point| !point.datasheet), errors(|point| !point.datasheet && !point.fitted));
    format!(
        "On scale models of {}, the median error is {:.1}% over the {} measured figures, and {:.1}% over the {} of them \
         to which nothing was fitted.",
        text::bytes(size),
        median(&measured),
        measured.len(),
        median(&unfitted),
        unfitted.len()
    )
}

/// One for each figure of each benchmark that was run at several values.
fn charts(points: &[Point]) -> Vec<Chart> {
    let mut charts: Vec<Chart> = Vec::new();
    for (point, axis, at) in points.iter().filter_map(|point| Some((point, point.axis.as_ref()?, point.at?))) {
        let (title, up) = (format!("{}: {}", point.profile, point.benchmark), point.figure.title());
        let index = charts.iter().position(|chart| chart.title == title && chart.up == up).unwrap_or_else(|| {
            let series = ["the real drive", "vssd"].map(|name| (name.into(), Vec::new())).into();
            charts.push(Chart { title, across: axis.clone(), up, series });
            charts.len() - 1
        });
        for ((_, line), value) in charts[index].series.iter_mut().zip([point.published, point.modelled]) {
            line.push((at, value));
        }
    }
    charts
}
