//! How the drive is built, from its reads of many sizes and depths.

use rayon::prelude::*;

use super::{CLEAR_GAIN, stage};
use crate::study::benchmark::Topic::Reads;
use crate::study::calibrate::clues::Clues;
use crate::study::calibrate::constants::Constant::*;
use crate::study::calibrate::draft::{Draft, Shape};
use crate::study::calibrate::guess;
use crate::study::calibrate::judge::Judge;
use crate::study::calibrate::solver::{Scored, Stage};

const MOST_SHAPE_MOVES: u32 = 5;

const READS: Stage = stage(
    &[PageRead, UnitRead, Transfer, Link, Command, FirmwareRead],
    &[Reads],
    6,
);

pub(super) fn reads(judge: &Judge<'_>, clues: &Clues) -> Draft {
    let usual = guess::usual_shape(clues);
    if !clues.is_job {
        return READS.fit(judge, guess::draft(clues, usual)).draft;
    }

    let fit = |shape: Shape| {
        // Folding scatters a part of the data, which would otherwise pass for fewer dies.
        let plain = guess::draft(clues, shape);
        let fitted = READS.fit(judge, guess::with_slc_cache(&plain, clues).unwrap_or(plain));
        let is_odd = !(shape.channels * shape.dies_per_channel).is_power_of_two();
        Scored {
            cost: fitted.cost + if is_odd { CLEAR_GAIN } else { 0.0 },
            ..fitted
        }
    };
    let best_of = |shapes: Vec<Shape>| {
        shapes
            .into_par_iter()
            .with_max_len(1)
            .map(fit)
            .min_by(|one, other| one.cost.total_cmp(&other.cost))
    };

    // Many small pages can pass for few large ones, so each size gets a search of its own.
    let climb = |page_kib: u32| {
        let shape = |(channels, dies_per_channel, planes): (u32, u32, u32)| Shape {
            page_kib,
            channels,
            dies_per_channel,
            planes,
            is_serial: false,
        };
        let mut tried: Vec<Shape> = [
            (1, 2, 1),
            (4, 1, 1),
            (2, 4, 1),
            (4, 2, 2),
            (8, 4, 1),
            (8, 4, 2),
        ]
        .map(shape)
        .into();
        tried.push(Shape { page_kib, ..usual });
        let mut best = best_of(tried.clone())?;
        for _ in 0..MOST_SHAPE_MOVES {
            let mut next = neighbours(best.draft.shape);
            next.retain(|shape| shape.page_kib == page_kib && !tried.contains(shape));
            tried.extend(&next);
            match best_of(next) {
                Some(rival) if rival.cost + CLEAR_GAIN / 6.0 < best.cost => best = rival,
                _ => break,
            }
        }
        Some(best)
    };
    let best = [16, 8, 4]
        .into_iter()
        .filter_map(climb)
        .min_by(|one, other| one.cost.total_cmp(&other.cost));
    let draft = best.map_or_else(|| guess::draft(clues, usual), |best| best.draft);
    // The writes decide whether there is a cache.
    let plain = [SlcProgram, SlcStatic, SlcDynamic]
        .into_iter()
        .fold(draft, Draft::without);
    guess::with_writes(plain, clues)
}

fn neighbours(shape: Shape) -> Vec<Shape> {
    let mut all = vec![Shape {
        is_serial: !shape.is_serial,
        ..shape
    }];
    for (up, down) in [(2, 1), (1, 2)] {
        let (more, fewer) = (
            |count: u32| count * up / down,
            |count: u32| count * down / up,
        );
        let Shape {
            page_kib,
            channels,
            dies_per_channel,
            planes,
            ..
        } = shape;
        all.extend([
            Shape {
                planes: more(planes),
                ..shape
            },
            Shape {
                channels: more(channels),
                ..shape
            },
            Shape {
                dies_per_channel: more(dies_per_channel),
                ..shape
            },
            Shape {
                channels: more(channels),
                dies_per_channel: fewer(dies_per_channel),
                ..shape
            },
            Shape {
                page_kib: more(page_kib),
                planes: fewer(planes),
                ..shape
            },
            Shape {
                channels: channels + up - down,
                ..shape
            },
            Shape {
                dies_per_channel: dies_per_channel + up - down,
                ..shape
            },
        ]);
    }
    all.retain(|shape| {
        (4..=32).contains(&shape.page_kib)
            && (1..=16).contains(&shape.channels)
            && (1..=16).contains(&shape.dies_per_channel)
            && (1..=4).contains(&shape.planes)
    });
    all
}

/// Pages on several planes read like one larger page, and only GC tells them apart.
pub(super) fn other_planes(draft: &Draft) -> Vec<Draft> {
    let Shape {
        page_kib, planes, ..
    } = draft.shape;
    let same_group = |shape: &Shape| {
        shape.planes != planes && shape.page_kib * shape.planes == page_kib * planes
    };
    let with_shape = |shape: Shape| {
        let mut other = Draft {
            shape,
            ..draft.clone()
        };
        let times = f64::from(shape.page_kib) / f64::from(page_kib);
        other.constants.entry(Transfer).and_modify(|time| {
            (time.value, time.expected) = (times * time.value, times * time.expected)
        });
        other
    };
    neighbours(draft.shape)
        .into_iter()
        .filter(same_group)
        .map(with_shape)
        .collect()
}
