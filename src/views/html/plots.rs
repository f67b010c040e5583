//! The report's charts as SVG. Each carries its own title, units and legend, so that it can be saved alone.
//!
//! Series differ by their marks as well as by colour, and maps by lightness alone.

use anyhow::Result;
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

const WIDTH: u32 = 560;
const FONT: &str = "sans-serif";
const LEGEND_ROW: u32 = 18;
const LONGEST_LABEL: usize = 70;
/// Okabe and Ito's palette for colour-blind readers, without its yellow.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(0, 0, 0),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];
pub(super) const MOST_SERIES: usize = 8;

pub(crate) type Series = (String, Vec<(f64, f64)>);
type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

fn draw(title: &str, height: u32, content: impl FnOnce(&Area<'_>) -> Result<()>) -> Result<String> {
    let mut svg = String::new();
    {
        let root = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
        root.fill(&WHITE)?;
        root.draw(&Text::new(title.to_owned(), (10, 8), (FONT, 18).into_font().style(FontStyle::Bold)))?;
        content(&root.margin(34, 4, 4, 16))?;
        root.present()?;
    }
    Ok(svg)
}

fn short(label: &str) -> String {
    label.chars().filter(|c| !c.is_control()).take(LONGEST_LABEL).collect()
}

fn number(value: &f64) -> String {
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

fn mark(area: &Area<'_>, (x, y): (i32, i32), series: usize) -> Result<()> {
    let colour = COLOURS[series % COLOURS.len()];
    let style = if series < 4 { colour.filled() } else { colour.stroke_width(1) };
    match series % 4 {
        0 => area.draw(&Circle::new((x, y), 4, style))?,
        1 => area.draw(&Rectangle::new([(x - 4, y - 4), (x + 4, y + 4)], style))?,
        2 => area.draw(&TriangleMarker::new((x, y), 5 + series as i32 / 4 * 2, style))?,
        _ if series < 4 => area.draw(&Cross::new((x, y), 4, colour.stroke_width(2)))?,
        _ => area.draw(&PathElement::new([(x - 5, y), (x, y - 5), (x + 5, y), (x, y + 5), (x - 5, y)], style))?,
    }
    Ok(())
}

/// `x_label` turns a position on the x axis into its text.
pub(super) fn lines(
    title: &str,
    (x_title, y_title): (&str, &str),
    x_label: Option<fn(&f64) -> String>,
    series: &[Series],
) -> Result<String> {
    let legend = if series.len() > 1 { series.len() as u32 * LEGEND_ROW } else { 0 };
    draw(title, 306 + legend, |area| {
        let (plot, key) = area.split_vertically(260);
        let most = |axis: fn(&(f64, f64)) -> f64| {
            series.iter().flat_map(|(_, points)| points).map(axis).fold(0.0, f64::max).clamp(1e-6, 1e18)
        };
        let mut chart = ChartBuilder::on(&plot)
            .x_label_area_size(42)
            .y_label_area_size(62)
            .build_cartesian_2d(0.0..most(|point| point.0), 0.0..most(|point| point.1) * 1.08)?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(x_title)
            .y_desc(y_title)
            .x_labels(if x_label.is_some() { 5 } else { 8 })
            .y_labels(6)
            .label_style((FONT, 15))
            .max_light_lines(0);
        mesh.bold_line_style(BLACK.mix(0.1))
            .x_label_formatter(&x_label.unwrap_or(number))
            .y_label_formatter(&number)
            .draw()?;
        let (left, top) = plot.get_base_pixel();
        for (index, (label, points)) in series.iter().enumerate() {
            let style = COLOURS[index % COLOURS.len()].stroke_width(2);
            chart.draw_series(LineSeries::new(points.iter().copied(), style))?;
            // The marks are staggered, so that lines that coincide still show each one's.
            let gap = points.len().div_ceil(6).max(1);
            for point in points.iter().skip(index * gap / series.len()).step_by(gap).filter(|_| legend > 0) {
                let (x, y) = chart.backend_coord(point);
                mark(&plot, (x - left, y - top), index)?;
            }
            if legend > 0 {
                let y = 16 + (index as u32 * LEGEND_ROW) as i32;
                key.draw(&PathElement::new([(60, y), (90, y)], style))?;
                mark(&key, (75, y), index)?;
                key.draw(&Text::new(short(label), (98, y - 6), (FONT, 15)))?;
            }
        }
        Ok(())
    })
}

/// A bar for each row, named above it and with its value beside it.
pub(super) fn bars(title: &str, rows: &[(String, f64)], show: fn(f64) -> String) -> Result<String> {
    const ROW: i32 = 36;
    draw(title, 44 + rows.len() as u32 * ROW as u32, |area| {
        let most = rows.iter().map(|row| row.1).fold(f64::MIN_POSITIVE, f64::max);
        for ((label, value), y) in rows.iter().zip((0..).step_by(ROW as usize)) {
            let end = 7 + (value.max(0.0) / most * f64::from(WIDTH - 130)) as i32;
            area.draw(&Text::new(short(label), (6, y + 2), (FONT, 15)))?;
            area.draw(&Rectangle::new([(6, y + 17), (end, y + 30)], COLOURS[0].filled()))?;
            area.draw(&Text::new(show(*value), (end + 6, y + 18), (FONT, 15)))?;
        }
        Ok(())
    })
}

/// Cells from light to dark by their share of `most`. One with no value is an empty outline.
pub(super) fn map(title: &str, cells: &[Option<f64>], most: f64, unit: &str) -> Result<String> {
    let columns = if cells.len() > 256 { 48 } else { 32 };
    let side = (WIDTH as i32 - 32) / columns;
    let height = cells.len().div_ceil(columns as usize) as i32 * side;
    let shade = |share: f64| {
        let between = |light: f64, dark: f64| (light + (dark - light) * share.clamp(0.0, 1.0)) as u8;
        RGBColor(between(214.0, 8.0), between(228.0, 48.0), between(244.0, 107.0)).filled()
    };
    draw(title, 84 + height as u32, |area| {
        let square = |x: i32, y: i32, side: i32, style: ShapeStyle| {
            area.draw(&Rectangle::new([(x, y), (x + side - 2, y + side - 2)], style))
        };
        let outline = BLACK.mix(0.5).stroke_width(1);
        for (index, cell) in (0..).zip(cells) {
            square(
                6 + index % columns * side,
                index / columns * side,
                side,
                cell.map_or(outline, |value| shade(value / most.max(1.0))),
            )?;
        }
        let centred = TextStyle::from((FONT, 15)).pos(Pos::new(HPos::Left, VPos::Center));
        let steps = [0.0, 0.5, 1.0].map(|share| (format!("{}{unit}", number(&(share * most))), shade(share)));
        let erased = cells.contains(&None).then(|| ("erased".to_owned(), outline));
        for ((label, style), x) in steps.into_iter().chain(erased).zip((6..).step_by(130)) {
            square(x, height + 16, 16, style)?;
            area.draw(&Text::new(label, (x + 20, height + 24), centred.clone()))?;
        }
        Ok(())
    })
}
