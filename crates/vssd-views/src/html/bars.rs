//! Bar charts, and the map of the blocks.

use anyhow::Result;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::Bars;
use super::canvas::{Area, COLOURS, FONT, LEGEND_ROW, WIDTH, at_most, draw, number, short};

const ROW: i32 = 36;
const LONGEST_BAR: f64 = (WIDTH - 130) as f64;
const LONGEST_IN_A_LEGEND: usize = 38;

fn legend(area: &Area<'_>, names: &[impl AsRef<str>], top: i32) -> Result<()> {
    for (index, name) in (0..).zip(names) {
        let x = 6 + index % 2 * WIDTH as i32 / 2;
        let y = top + index / 2 * LEGEND_ROW as i32;
        area.draw(&Rectangle::new(
            [(x, y), (x + 12, y + 12)],
            COLOURS[index as usize % COLOURS.len()].filled(),
        ))?;
        area.draw(&Text::new(
            at_most(LONGEST_IN_A_LEGEND, name.as_ref()),
            (x + 18, y + 1),
            (FONT, 15),
        ))?;
    }
    Ok(())
}

/// A bar for each row, named above it and with its value beside it.
pub(super) fn plain(
    title: &str,
    rows: Vec<(String, f64)>,
    show: fn(f64) -> String,
) -> Result<String> {
    stacked(
        title,
        &[],
        &rows
            .into_iter()
            .map(|(label, value)| (label, vec![value]))
            .collect::<Vec<_>>(),
        show,
    )
}

/// Each bar is made of the named parts, in their order.
pub(super) fn stacked(
    title: &str,
    parts: &[String],
    rows: &[(String, Vec<f64>)],
    show: fn(f64) -> String,
) -> Result<String> {
    let height = rows.len() as i32 * ROW;
    draw(
        title,
        48 + height as u32 + parts.len().div_ceil(2) as u32 * LEGEND_ROW,
        |area| {
            let most = rows
                .iter()
                .map(|row| row.1.iter().sum())
                .fold(f64::MIN_POSITIVE, f64::max);
            let place = |value: f64| 6 + (value.max(0.0) / most * LONGEST_BAR) as i32;
            for ((label, values), y) in rows.iter().zip((0..).step_by(ROW as usize)) {
                area.draw(&Text::new(short(label), (6, y + 2), (FONT, 15)))?;
                let mut sum = 0.0;
                for (value, colour) in values
                    .iter()
                    .zip(COLOURS.iter().cycle())
                    .filter(|part| *part.0 > 0.0)
                {
                    let (from, to) = (place(sum), place(sum + value));
                    // A gap keeps neighbours apart for those who cannot tell their colours.
                    area.draw(&Rectangle::new(
                        [(from, y + 17), ((to - 2).max(from + 1), y + 30)],
                        colour.filled(),
                    ))?;
                    sum += value;
                }
                area.draw(&Text::new(show(sum), (place(sum) + 6, y + 18), (FONT, 15)))?;
            }
            legend(area, parts, height + 6)
        },
    )
}

/// The bars of negative values go to the left.
pub(super) fn grouped(
    Bars {
        title,
        names,
        rows,
        show,
    }: &Bars,
) -> Result<String> {
    let group = 22 + 15 * names.len() as i32;
    let height = rows.len() as i32 * group;
    draw(
        title,
        48 + height as u32 + names.len().div_ceil(2) as u32 * LEGEND_ROW,
        |area| {
            let values = || rows.iter().flat_map(|row| row.1.iter().copied());
            let least = values().fold(0.0, f64::min);
            let most = values().fold(f64::MIN_POSITIVE, f64::max);
            let place = |value: f64| 6 + ((value - least) / (most - least) * LONGEST_BAR) as i32;
            for ((label, values), top) in rows.iter().zip((0..).step_by(group as usize)) {
                area.draw(&Text::new(short(label), (6, top + 2), (FONT, 15)))?;
                let bars = values.iter().zip(COLOURS).zip((top + 17..).step_by(15));
                for ((&value, colour), y) in bars.filter(|((value, _), _)| value.is_finite()) {
                    let (from, to) = (place(value.min(0.0)), place(value.max(0.0)));
                    area.draw(&Rectangle::new(
                        [(from, y), (to.max(from + 1), y + 12)],
                        colour.filled(),
                    ))?;
                    area.draw(&Text::new(show(value), (to + 6, y + 1), (FONT, 15)))?;
                }
            }
            legend(area, names, height + 6)
        },
    )
}

/// Cells from light to dark by their share of `most`. One with no value is an empty outline.
pub(super) fn map(title: &str, cells: &[Option<f64>], most: f64, unit: &str) -> Result<String> {
    let columns = if cells.len() > 256 { 48 } else { 32 };
    let side = (WIDTH as i32 - 32) / columns;
    let height = cells.len().div_ceil(columns as usize) as i32 * side;
    let shade = |share: f64| {
        let between =
            |light: f64, dark: f64| (light + (dark - light) * share.clamp(0.0, 1.0)) as u8;
        RGBColor(
            between(214.0, 8.0),
            between(228.0, 48.0),
            between(244.0, 107.0),
        )
        .filled()
    };

    draw(title, 84 + height as u32, |area| {
        let square = |x: i32, y: i32, side: i32, style: ShapeStyle| {
            area.draw(&Rectangle::new(
                [(x, y), (x + side - 2, y + side - 2)],
                style,
            ))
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
        let steps = [0.0, 0.5, 1.0]
            .map(|share| (format!("{}{unit}", number(&(share * most))), shade(share)));
        let erased = cells
            .contains(&None)
            .then(|| ("erased".to_owned(), outline));
        for ((label, style), x) in steps.into_iter().chain(erased).zip((6..).step_by(130)) {
            square(x, height + 16, 16, style)?;
            area.draw(&Text::new(label, (x + 20, height + 24), centred.clone()))?;
        }
        Ok(())
    })
}
