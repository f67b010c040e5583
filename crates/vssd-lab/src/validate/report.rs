//! The figures as a table, a verdict and charts.

use super::Point;
use crate::benchmark::median;
use vssd_views::html::{Axis, Bars, Chart, Section};
use vssd_views::table::Table;
use vssd_views::text;

pub fn table(points: &[Point]) -> Table {
    let header = [
        "drive",
        "benchmark",
        "figure",
        "use",
        "published",
        "vssd",
        "error",
    ];
    Table {
        text_columns: 4,
        ..Table::new(header, points.iter().map(row))
    }
}

/// For a drive that has just been fitted to all of them.
pub fn table_of_one(points: &[Point]) -> Table {
    let without_drive_and_use = |point: &Point| {
        let mut row = row(point);
        row.remove(3);
        row.split_off(1)
    };
    Table {
        text_columns: 2,
        ..Table::new(
            ["benchmark", "figure", "measured", "modelled", "error"],
            points.iter().map(without_drive_and_use),
        )
    }
}

pub fn errors<'a>(points: impl Iterator<Item = &'a Point>) -> String {
    let errors: Vec<f64> = points.map(|point| point.error_percent.abs()).collect();
    let worst = errors.iter().copied().fold(0.0, f64::max);
    format!(
        "a median error of {:.1}% and a worst of {worst:.0}%",
        median(&errors)
    )
}

fn row(point: &Point) -> Vec<String> {
    let number = |value: f64| match value {
        ..10.0 => format!("{value:.2}"),
        _ => text::count(value.round() as u64),
    };
    let at = point
        .axis
        .as_ref()
        .zip(point.at)
        .map(|(axis, at)| format!("; {axis}: {}", text::count(at as u64)));
    let uses = [(point.datasheet, "datasheet"), (point.fitted, "fitted")];
    vec![
        point.profile.clone(),
        point.benchmark.clone() + &at.unwrap_or_default(),
        point.figure.title().into(),
        uses.iter()
            .filter(|(holds, _)| *holds)
            .map(|(_, word)| *word)
            .collect::<Vec<_>>()
            .join(", "),
        number(point.published),
        number(point.modelled),
        format!("{:+.1}%", point.error_percent),
    ]
}

pub fn verdict(points: &[Point], size: u64) -> String {
    let errors = |wanted: fn(&Point) -> bool| -> Vec<f64> {
        points
            .iter()
            .filter(|point| wanted(point))
            .map(|point| point.error_percent.abs())
            .collect()
    };
    let measured = errors(|point| !point.datasheet);
    let unfitted = errors(|point| !point.datasheet && !point.fitted);
    let of_unfitted = match unfitted.len() {
        0 => "; all of them were fitted".into(),
        count => format!(
            ", and {:.1}% over the {count} of them to which nothing was fitted",
            median(&unfitted)
        ),
    };
    format!(
        "On scale models of {}, the median error is {:.1}% over the {} measured figures{of_unfitted}.",
        text::bytes(size),
        median(&measured),
        measured.len(),
    )
}

/// A line chart for each figure that was measured at several values, and bars for the others of one kind.
pub fn section(points: &[Point]) -> Section {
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
            let rows = alike()
                .map(|point| {
                    (
                        point.benchmark.clone(),
                        vec![point.published, point.modelled],
                    )
                })
                .collect();
            bars.push(Bars {
                title: figure.into(),
                names: NAMES.into(),
                rows,
                show: |value| text::count(value.round() as u64),
            });
            continue;
        };
        let line = |value: fn(&Point) -> f64| {
            alike()
                .filter_map(|point| Some((point.at?, value(point))))
                .collect()
        };
        let series = vec![
            (NAMES[0].into(), line(|point| point.published)),
            (NAMES[1].into(), line(|point| point.modelled)),
        ];
        let (mut across, mut up) = (Axis::linear(axis), Axis::linear(figure));
        across.is_logarithmic = alike()
            .filter_map(|point| point.at)
            .any(|at| Some(at / 8.0) >= first.at);
        up.is_logarithmic = figure.ends_with("µs");
        charts.push(Chart {
            title: first.benchmark.clone(),
            across,
            up,
            series,
        });
    }

    Section {
        title: points[0].profile.clone(),
        charts,
        bars,
        tables: vec![table(points)],
        remark: None,
    }
}
