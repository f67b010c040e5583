//! How the erase units of a real drive shrink in a model of it.
//!
//! A model keeps their number, and so the share of them that GC withholds. A plain model only shortens the blocks, in
//! whole pages. A *faithful* one also lets several dies share a block, so that an erase unit shrinks in fine steps.

use super::{Geometry, keys};
use crate::settings::Settings;

/// Rounding to whole pages changes a block of this length by under 2%.
const FINE_PAGES: f64 = 32.0;
/// In a shorter erase unit, padding and chance would count for too much. It must also reach every die, or some would idle.
const LEAST_UNIT: f64 = (1 << 20) as f64;
/// About so many erase units are erased or open at any time, and so of no use to GC.
const WITHHELD_UNITS: f64 = 3.0;
const LEAST_UNITS: f64 = 128.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Shrunk {
    pub pages_per_block: u32,
    /// The dies that share each block of a superblock.
    pub dies_per_block: u32,
    /// The bytes of flash that make up for withheld erase units that are too long.
    pub allowance: f64,
}

/// Whether the settings ask for a faithful model, and describe a drive that can be one.
pub(crate) fn is_faithful(settings: &Settings) -> bool {
    settings.get(keys::FAITHFUL)
        && settings.get(keys::FULL_SIZE) > 0
        && settings.get(keys::ERASE_UNIT) == "superblock"
}

fn dies(settings: &Settings) -> u32 {
    settings.get(keys::CHANNELS) * settings.get(keys::DIES_PER_CHANNEL)
}

/// A page of every plane.
fn row_bytes(settings: &Settings) -> f64 {
    f64::from(dies(settings) * settings.get(keys::PLANES)) * settings.get(keys::PAGE_SIZE) as f64
}

/// The bytes below which a faithful model's erase unit does not shrink.
pub fn least_unit(row_bytes: f64) -> f64 {
    LEAST_UNIT.max(row_bytes)
}

/// How many times as long as the model's the real drive's erase units are. None unless they are longer.
pub(crate) fn shortening(settings: &Settings, geometry: &Geometry) -> Option<f64> {
    let full_pages = settings.get(keys::FULL_PAGES_PER_BLOCK) * geometry.stripe.dies_per_block;
    let times = f64::from(full_pages) / f64::from(settings.get(keys::PAGES_PER_BLOCK));
    // A real drive of a smaller capacity has as many erase units, and so shorter ones.
    let full_size = settings.get(keys::FULL_SIZE);
    let real_size = match settings.get(keys::REAL_CAPACITY) {
        0 => full_size,
        capacity => capacity.min(full_size),
    };
    let times = times * (real_size as f64 / full_size as f64);
    (real_size > geometry.size && times > 1.0).then_some(times)
}

/// A smaller model has too few blocks to amplify like its drive.
pub(crate) fn least_size(settings: &Settings) -> u64 {
    let full_size = settings.get(keys::FULL_SIZE);
    if is_faithful(settings) {
        full_size.min((LEAST_UNITS * least_unit(row_bytes(settings))) as u64)
    } else {
        // Below one page a block, it has under half of the real drive's blocks.
        full_size / u64::from(settings.get(keys::FULL_PAGES_PER_BLOCK))
    }
}

/// None if the drive is no scale model.
pub(crate) fn shrunk(settings: &Settings) -> Option<Shrunk> {
    let full_size = Some(settings.get(keys::FULL_SIZE)).filter(|&size| size > 0)?;
    let full_pages = f64::from(settings.get(keys::FULL_PAGES_PER_BLOCK));
    let exact = full_pages * (settings.get(keys::CAPACITY) as f64 / full_size as f64).min(1.0);
    let whole = |pages: f64| (pages.round() as u32).max(2);
    if !is_faithful(settings) {
        return Some(Shrunk {
            pages_per_block: whole(exact),
            dies_per_block: 1,
            allowance: 0.0,
        });
    }

    let (dies, row) = (dies(settings), row_bytes(settings));
    let pages = exact.max((least_unit(row) / row).min(full_pages));
    let sharing = || {
        (1..=dies).filter(|&sharing| {
            dies.is_multiple_of(sharing) && pages * f64::from(sharing) <= full_pages
        })
    };
    let dies_per_block = sharing()
        .find(|&sharing| pages * f64::from(sharing) >= FINE_PAGES)
        .or_else(|| sharing().next_back())
        .unwrap_or(1);

    let pages_per_block = whole(pages * f64::from(dies_per_block));
    let excess = f64::from(pages_per_block) / f64::from(dies_per_block) - exact;
    Some(Shrunk {
        pages_per_block,
        dies_per_block,
        allowance: WITHHELD_UNITS * excess * row,
    })
}
