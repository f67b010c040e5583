//! The report: one HTML file that needs nothing else.

mod answer;
mod bars;
mod canvas;
mod lines;
mod report;
mod runs;

pub use lines::{Axis, Chart};
pub use report::report;

use anyhow::Result;
use maud::{Markup, PreEscaped, html};

use super::table::Table;
use super::text::printable;

const PAGE: &str = include_str!("page.html");

/// A bar for each name in each row, such as a published figure and ours. A value that is no number has none.
pub struct Bars {
    pub title: String,
    pub names: Vec<&'static str>,
    pub rows: Vec<(String, Vec<f64>)>,
    pub show: fn(f64) -> String,
}

/// The charts of one drive, or of one paper.
#[derive(Default)]
pub struct Section {
    pub title: String,
    pub charts: Vec<Chart>,
    pub bars: Vec<Bars>,
    pub tables: Vec<Table>,
    pub remark: Option<&'static str>,
}

fn page(body: Markup) -> String {
    PAGE.replacen("<!-- content -->", &body.0, 1)
}

fn table(table: &Table) -> Markup {
    let class = |column: usize| (column >= table.text_columns).then_some("figure");
    html! {
        div.scroll { table {
            tr { @for (at, title) in table.header.iter().enumerate() { th class=[class(at)] { (printable(title)) } } }
            @for row in &table.rows {
                tr { @for (at, cell) in row.iter().enumerate() { td class=[class(at)] { (printable(cell)) } } }
            }
        } }
    }
}

fn definitions(lines: &[(&str, String)]) -> Markup {
    html! { dl { @for (term, text) in lines { dt { (term) } dd { (printable(text)) } } } }
}

/// The charts have escaped their own text.
fn figures(svgs: impl IntoIterator<Item = Result<String>>) -> Result<Markup> {
    Ok(html! { div.charts { @for svg in svgs { figure { (PreEscaped(svg?)) } } } })
}

/// Published figures beside ours.
pub fn comparison(verdict: &str, sections: &[Section]) -> Result<String> {
    Ok(page(html! {
        p { (printable(verdict)) }
        @for Section { title, charts, bars, tables, remark } in sections {
            h2 { (printable(title)) }
            (figures(charts.iter().map(Chart::draw).chain(bars.iter().map(bars::grouped)))?)
            @for one in tables { (table(one)) }
            @if let Some(remark) = remark { p { (remark) } }
        }
    }))
}
