//! The report: one HTML file that needs nothing else.

mod plots;

use std::fmt::Write;

use anyhow::Result;
use html_escape::encode_safe as escape;
use serde::Deserialize;
use serde_json::Value;

use super::table::{self, FIGURES, field};
use super::text;
use crate::stats::charts::{Charts, Timeline};
use crate::stats::json;
use plots::{MOST_SERIES, Series};

const PAGE: &str = include_str!("page.html");
/// Beyond this many results a report has the table alone for the rest, or a browser would choke on it.
const MOST_CHARTED: usize = 40;
/// Rates are taken over this many stretches, since single requests are too noisy.
const STRETCHES: usize = 16;

/// A table that goes above the results.
pub(crate) struct Preface {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

fn html_table(class: &str, header: &[String], rows: &[Vec<String>]) -> String {
    let line = |tag: &str, cells: &[String]| {
        format!(
            "<tr>{}</tr>\n",
            cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect::<String>()
        )
    };
    format!(
        "<div class=scroll><table class={class}>\n{}{}</table></div>\n",
        line("th", header),
        rows.iter().map(|row| line("td", row)).collect::<String>()
    )
}

fn figures(svgs: impl IntoIterator<Item = Result<String>>) -> Result<String> {
    let figures: Result<String> = svgs.into_iter().map(|svg| Ok(format!("<figure>{}</figure>\n", svg?))).collect();
    Ok(format!("<div class=charts>\n{}</div>\n", figures?))
}

pub(crate) struct Chart {
    pub title: String,
    pub across: String,
    pub up: &'static str,
    pub series: Vec<Series>,
}

/// Published figures beside ours.
pub(crate) fn comparison(verdict: &str, charts: &[Chart], table: &Preface) -> Result<String> {
    let draw = |chart: &Chart| plots::lines(&chart.title, (&chart.across, chart.up), None, &chart.series);
    let (charts, table) = (figures(charts.iter().map(draw))?, html_table("words", &table.header, &table.rows));
    Ok(PAGE.replacen(
        "<!-- content -->",
        &format!("<p>{}</p>\n{charts}<h2>Every figure</h2>\n{table}", escape(verdict)),
        1,
    ))
}

pub(crate) fn report(preface: Option<&Preface>, results: &[(String, Value)]) -> Result<String> {
    let mut body = preface.map(|preface| html_table("words", &preface.header, &preface.rows)).unwrap_or_default();
    let charted: Vec<(&str, &Value, Charts)> = results
        .iter()
        .take(MOST_CHARTED)
        .map(|(label, result)| (label.as_str(), result, Charts::deserialize(&result["charts"]).unwrap_or_default()))
        .collect();
    if preface.is_none() {
        body += &overview(results);
    }
    if results.len() > 1 {
        let bars = |figure: &table::Figure| {
            let rows: Vec<(String, f64)> = charted
                .iter()
                .filter_map(|(label, result, _)| Some((label.to_string(), field(result, figure.key).as_f64()?)))
                .collect();
            plots::bars(figure.full_title, &rows, figure.show)
        };
        write!(body, "<h2>Side by side</h2>\n{}", figures(FIGURES.iter().map(bars))?)?;
    }
    if preface.is_none() {
        let limit = if results.len() > MOST_SERIES { format!(", for the first {MOST_SERIES}") } else { String::new() };
        write!(
            body,
            "<h2>Over the run{limit}</h2>\n{}",
            figures(over_time(&charted[..charted.len().min(MOST_SERIES)]))?
        )?;
    }
    write!(
        body,
        "<h2>Inside {}</h2>",
        if results.len() > MOST_CHARTED { format!("the first {MOST_CHARTED} drives") } else { "each drive".into() }
    )?;
    for (index, (label, result, charts)) in charted.iter().enumerate() {
        let (open, config) = (if index == 0 { " open" } else { "" }, json::pretty(&result["config"]));
        let device = text::device(&result["config"]);
        write!(
            body,
            "<details{open}><summary>{}</summary>\n<p>{}</p>\n{}",
            escape(label),
            escape(&device),
            figures(inside(result, charts))?
        )?;
        writeln!(body, "<details><summary>Every setting</summary><pre>{}</pre></details></details>", escape(&config))?;
    }
    Ok(PAGE.replacen("<!-- content -->", &body, 1))
}

/// A result may bring figures of its own under `workload`, such as fio's.
fn overview(results: &[(String, Value)]) -> String {
    let own: Vec<&String> = results
        .first()
        .and_then(|(_, first)| first["workload"].as_object())
        .into_iter()
        .flat_map(|own| own.keys())
        .collect();
    let titles = ["result"]
        .into_iter()
        .chain(FIGURES.iter().map(|figure| figure.title))
        .chain(["lifetime writes"])
        .chain(own.iter().map(|key| key.as_str()));
    // Different workloads have no first result to be measured against.
    let mut rows =
        if own.is_empty() { table::rows(results) } else { results.chunks(1).flat_map(table::rows).collect() };
    for (row, (_, result)) in rows.iter_mut().zip(results) {
        row.push(field(result, "wear.lifetime_bytes").as_f64().map_or("-".into(), |bytes| text::bytes(bytes as u64)));
        row.extend(own.iter().map(|key| result["workload"][key.as_str()].to_string()));
    }
    let trace = results
        .first()
        .and_then(|(_, first)| first["trace"]["name"].as_str())
        .map(|name| format!("<p>Trace: {}</p>\n", escape(name)));
    let note = "<p>Lifetime writes is what the host could write, at this rate of erases and with even wear, before the blocks reach their rated endurance.</p>\n";
    trace.unwrap_or_default() + &html_table("figures", &titles.map(String::from).collect::<Vec<_>>(), &rows) + note
}

/// One value for each stretch of the run, from its change in time, bytes moved, written and programmed.
fn rates(timeline: &Timeline, rate: fn([f64; 4]) -> f64) -> Vec<(f64, f64)> {
    let columns =
        timeline.time_s.iter().zip(&timeline.bytes_read).zip(&timeline.bytes_written).zip(&timeline.bytes_programmed);
    let samples: Vec<[f64; 4]> = columns
        .map(|(((&time, &read), &written), &programmed)| {
            [time, read as f64 + written as f64, written as f64, programmed as f64]
        })
        .collect();
    let step = samples.len().div_ceil(STRETCHES).max(1);
    let stretch = |start: usize| {
        let (from, to) = (samples[start], samples[(start + step).min(samples.len() - 1)]);
        (to[0], rate(std::array::from_fn(|column| to[column] - from[column])))
    };
    (0..samples.len()).step_by(step).map(stretch).filter(|point| point.1.is_finite()).collect()
}

fn over_time(charted: &[(&str, &Value, Charts)]) -> Vec<Result<String>> {
    let series = |points: &dyn Fn(&Charts) -> Vec<(f64, f64)>| {
        charted.iter().map(|(label, _, charts)| (label.to_string(), points(charts))).collect::<Vec<Series>>()
    };
    let in_time = |title: &str, unit: &str, points: &dyn Fn(&Charts) -> Vec<(f64, f64)>| {
        plots::lines(title, ("model time (s)", unit), None, &series(points))
    };
    // Each step along the axis adds a nine, which spreads out the tail.
    let latency = |title: &str, micros: fn(&Charts) -> &Vec<f64>| {
        let points = |charts: &Charts| {
            charts
                .latency
                .percentiles
                .iter()
                .zip(micros(charts))
                .map(|(share, micros)| (-(1.0 - share / 100.0).max(1e-9).log10(), micros / 1e3))
                .collect()
        };
        let percentile: fn(&f64) -> String =
            |nines| format!("{:.*}%", (nines - 2.0).max(0.0).ceil() as usize, 100.0 - 100.0 * 0.1f64.powf(*nines));
        charted.iter().any(|(_, _, charts)| !micros(charts).is_empty()).then(|| {
            plots::lines(title, ("percentile of requests", "latency (ms)"), Some(percentile), &series(&points))
        })
    };
    let charts = [
        in_time("Write amplification", "bytes programmed a byte written", &|charts| {
            rates(&charts.timeline, |[_, _, written, programmed]| programmed / written)
        }),
        in_time("Throughput", "MiB/s read and written", &|charts| {
            rates(&charts.timeline, |[time, moved, ..]| moved / time / f64::from(1 << 20))
        }),
        in_time("Free blocks", "erased blocks", &|charts| {
            charts
                .timeline
                .time_s
                .iter()
                .zip(&charts.timeline.free_blocks)
                .map(|(&time, &free)| (time, free as f64))
                .collect()
        }),
    ];
    charts
        .into_iter()
        .chain(latency("Write latency", |charts| &charts.latency.write_us))
        .chain(latency("Read latency", |charts| &charts.latency.read_us))
        .collect()
}

fn inside(result: &Value, charts: &Charts) -> [Result<String>; 4] {
    let by_cause = |key: &str| {
        let causes = field(result, key).as_object().into_iter().flatten();
        causes
            .filter_map(|(cause, value)| {
                Some((cause.replace('_', " ").replace("gc", "GC"), value.as_f64().filter(|&value| value > 0.0)?))
            })
            .collect::<Vec<_>>()
    };
    let map = &charts.block_map;
    let cell = if map.blocks_per_cell > 1 { format!(", {} blocks a cell", map.blocks_per_cell) } else { String::new() };
    let validity: Vec<Option<f64>> =
        map.valid_percent.iter().map(|&percent| (percent >= 0).then_some(percent.into())).collect();
    let wear: Vec<Option<f64>> = map.erases.iter().map(|&erases| Some(erases.into())).collect();
    [
        plots::bars("Flash time by cause", &by_cause("time.by_cause_s"), text::seconds),
        plots::bars("Energy by cause", &by_cause("energy.by_cause_j"), text::joules),
        plots::map(&format!("Blocks by validity{cell}"), &validity, 100.0, "% valid"),
        plots::map(
            &format!("Blocks by wear{cell}"),
            &wear,
            map.erases.iter().copied().max().unwrap_or(0).into(),
            " erases",
        ),
    ]
}
