//! What all charts share. Each is an SVG with its own title, units and legend, so that it can be saved alone.
//!
//! Series differ by their marks as well as by colour, and maps by lightness alone.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;

pub(super) const WIDTH: u32 = 560;
pub(super) const FONT: &str = "sans-serif";
pub(super) const LEGEND_ROW: u32 = 18;
const LONGEST_LABEL: usize = 70;
/// Okabe and Ito's palette for colour-blind readers, without its yellow.
pub(super) const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(0, 0, 0),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];
pub(super) const MOST_SERIES: usize = 8;

pub(super) type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

pub(super) fn draw(
    title: &str,
    height: u32,
    content: impl FnOnce(&Area<'_>) -> Result<()>,
) -> Result<String> {
    let mut svg = String::new();
    {
        let root = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
        root.fill(&WHITE)?;
        root.draw(&Text::new(
            title.to_owned(),
            (10, 8),
            (FONT, 18).into_font().style(FontStyle::Bold),
        ))?;
        content(&root.margin(34, 4, 4, 16))?;
        root.present()?;
    }
    Ok(svg)
}

pub(super) fn short(label: &str) -> String {
    at_most(LONGEST_LABEL, label)
}

/// The middle gives way, since a path's end names its file.
pub(super) fn at_most(length: usize, label: &str) -> String {
    let mut letters: Vec<char> = crate::text::printable(label).chars().collect();
    if letters.len() > length {
        letters.splice(length / 2..=letters.len() - length.div_ceil(2), ['…']);
    }
    letters.into_iter().collect()
}

pub(super) fn number(value: &f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        1e6.. => format!("{}M", number(&(value / 1e6))),
        1e4.. => format!("{}k", number(&(value / 1e3))),
        size => {
            let text = format!("{value:.*}", (3.0 - size.log10().floor()).max(1.0) as usize);
            text.trim_end_matches('0').trim_end_matches('.').to_owned()
        }
    }
}

pub(super) fn mark(area: &Area<'_>, (x, y): (i32, i32), series: usize) -> Result<()> {
    let colour = COLOURS[series % COLOURS.len()];
    let style = if series < 4 {
        colour.filled()
    } else {
        colour.stroke_width(1)
    };
    match series % 4 {
        0 => area.draw(&Circle::new((x, y), 4, style))?,
        1 => area.draw(&Rectangle::new([(x - 4, y - 4), (x + 4, y + 4)], style))?,
        2 => area.draw(&TriangleMarker::new(
            (x, y),
            5 + series as i32 / 4 * 2,
            style,
        ))?,
        _ if series < 4 => area.draw(&Cross::new((x, y), 4, colour.stroke_width(2)))?,
        _ => area.draw(&PathElement::new(
            [(x - 5, y), (x, y - 5), (x + 5, y), (x, y + 5), (x - 5, y)],
            style,
        ))?,
    }
    Ok(())
}

#[test]
fn a_long_path_keeps_its_files_name() {
    assert_eq!(
        at_most(16, "/var/log/journal/0001/a.jrnl"),
        "/var/log…/a.jrnl"
    );
    assert_eq!(at_most(16, "/var/log/1/a.log"), "/var/log/1/a.log");
}
