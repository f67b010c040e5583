//! `vssd validate`

use std::path::PathBuf;

use anyhow::Result;

use super::files::{Files, Kind};
use super::output::{note, print, progress_bar};
use crate::settings::units::parse_size;
use crate::stats::json;
use crate::study::validate::{self, Point, median};
use crate::views::html::{self, Axis, Bars, Chart, Section};
use crate::views::table::Table;
use crate::views::text;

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
    let points = points?;
    let verdict = verdict(&points, args.size);
    let sections: Vec<Section> = points.chunk_by(|one, next| one.profile == next.profile).map(section).collect();
    report.map(|file| file.write(html::comparison(&verdict, &sections)?)).transpose()?;
    if args.json {
        note(verdict);
        return print(json::pretty(&serde_json::to_value(points)?) + "\n");
    }
    print(format_args!("{}\n{verdict}\n", table(&points).text()))
}

fn table(points: &[Point]) -> Table {
    let header = ["drive", "benchmark", "figure", "use", "published", "vssd", "error"];
    Table { text_columns: 4, ..Table::new(header, points.iter().map(row)) }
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

/// A line chart for each figure that was measured at several values, and bars for the others of one kind.
fn section(points: &[Point]) -> Section {
    const NAMES: [&str; 2] = ["the real drive", "vssd"];
    let (mut charts, mut bars) = (Vec::new(), Vec::new());
    for (index, first) in points.iter().enumerate() {
        let is_alike = |point: &&Point| {
            (point.figure, &point.axis) == (first.figure, &first.axis)
                && (first.axis.is_none() || point.benchmark == first.benchmark)
        };
        if points[..index].iter().any(|point| is_alike(&point)) {
            continue;
        }
        let (alike, figure) = (|| points.iter().filter(is_alike), first.figure.title());
        let Some(axis) = &first.axis else {
            let rows = alike().map(|point| (point.benchmark.clone(), vec![point.published, point.modelled])).collect();
            bars.push(Bars {
                title: figure.into(),
                names: NAMES.into(),
                rows,
                show: |value| text::count(value.round() as u64),
            });
            continue;
        };
        let line = |value: fn(&Point) -> f64| alike().filter_map(|point| Some((point.at?, value(point)))).collect();
        let series =
            vec![(NAMES[0].into(), line(|point| point.published)), (NAMES[1].into(), line(|point| point.modelled))];
        let (mut across, mut up) = (Axis::linear(axis), Axis::linear(figure));
        across.is_logarithmic = alike().filter_map(|point| point.at).any(|at| Some(at / 8.0) >= first.at);
        up.is_logarithmic = figure.ends_with("µs");
        charts.push(Chart { title: first.benchmark.clone(), across, up, series });
    }
    Section { title: points[0].profile.clone(), charts, bars, tables: vec![table(points)] }
}
