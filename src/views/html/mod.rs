//! The report: one HTML file that needs nothing else.

mod bars;
mod canvas;
mod lines;
mod report;
mod runs;

pub(crate) use lines::{Axis, Chart};
pub(crate) use report::report;

use anyhow::Result;
use html_escape::encode_safe as escape;

use super::table::Table;
use super::text::printable;

const PAGE: &str = include_str!("page.html");

/// A bar for each name in each row, such as a published figure and ours. A value that is no number has none.
pub(crate) struct Bars {
    pub title: String,
    pub names: Vec<&'static str>,
    pub rows: Vec<(String, Vec<f64>)>,
    pub show: fn(f64) -> String,
}

/// The charts of one drive, or of one paper.
#[derive(Default)]
pub(crate) struct Section {
    pub title: String,
    pub charts: Vec<Chart>,
    pub bars: Vec<Bars>,
    pub tables: Vec<Table>,
}

fn page(body: &str) -> String {
    PAGE.replacen("<!-- content -->", body, 1)
}

fn element(tag: &str, text: &str) -> String {
    format!("<{tag}>{}</{tag}>\n", escape(&printable(text)))
}

fn table(table: &Table) -> String {
    let line = |tag: &str, cells: &[String]| {
        let cell = |(index, cell): (usize, &String)| {
            let class = if index < table.text_columns {
                ""
            } else {
                " class=figure"
            };
            format!("<{tag}{class}>{}</{tag}>", escape(&printable(cell)))
        };
        format!(
            "<tr>{}</tr>\n",
            cells.iter().enumerate().map(cell).collect::<String>()
        )
    };
    let rows: String = table.rows.iter().map(|row| line("td", row)).collect();
    format!(
        "<div class=scroll><table>\n{}{rows}</table></div>\n",
        line("th", &table.header)
    )
}

fn definitions(lines: &[(&str, String)]) -> String {
    format!(
        "<dl>\n{}</dl>\n",
        lines
            .iter()
            .map(|(term, text)| element("dt", term) + &element("dd", text))
            .collect::<String>()
    )
}

fn figures(svgs: impl IntoIterator<Item = Result<String>>) -> Result<String> {
    let figures: Result<String> = svgs
        .into_iter()
        .map(|svg| Ok(format!("<figure>{}</figure>\n", svg?)))
        .collect();
    Ok(format!("<div class=charts>\n{}</div>\n", figures?))
}

/// Published figures beside ours.
pub(crate) fn comparison(verdict: &str, sections: &[Section]) -> Result<String> {
    let mut body = element("p", verdict);
    for Section {
        title,
        charts,
        bars,
        tables,
    } in sections
    {
        body += &element("h2", title);
        body += &figures(
            charts
                .iter()
                .map(Chart::draw)
                .chain(bars.iter().map(bars::grouped)),
        )?;
        body.extend(tables.iter().map(table));
    }
    Ok(page(&body))
}
