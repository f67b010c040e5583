//! Gathers the counters of all layers, and surveys the state of the flash.

use super::Meter;
use crate::config::keys;
use crate::device::{Device, ZoneState};
use crate::ftl::{Ftl, MEMORY_PAGE_SIZE, UsedBlock};
use crate::geometry::Geometry;
use crate::nand::{Cause, Operations, scale};
use crate::settings::Feature;
use crate::stats::charts::{BlockMap, MOST_CELLS};
use crate::stats::{self, Census, SavedSettings, Start, Stats};
use crate::util::counters::Counters;

impl Meter {
    pub fn stats(&self, device: &Device) -> Stats {
        let (ftl, geometry, stripe) = (device.ftl(), device.geometry(), &device.geometry().stripe);
        let (counters, faults, census) = (ftl.counters(), device.faults(), census(ftl));
        let owed = ftl
            .owed_by_merges()
            .unwrap_or(census.to_clean.page_programs);
        let (whole, work, phases) = self.phase_stats(device, owed as i64);

        Stats {
            whole,
            work,
            phases,
            work_s: Some(self.work_time(device) as f64 / 1e9),
            ftl: stats::Ftl {
                lanes: ftl.lanes(),
                dies: geometry.dies,
                dies_per_erase_unit: stripe.width,
                mapping_unit: geometry.page_size,
                erase_unit_bytes: geometry.block_size(),
                real_erase_unit_bytes: scale::shortening(device.settings(), geometry)
                    .map(|times| (times * geometry.block_size() as f64).round() as u64),
                map_hits: counters.map_hits,
                map_misses: counters.map_misses,
                own_gc: device.settings().has(Feature::OwnGc),
            },
            slc: ftl.cache().map(|cache| {
                let bytes = |pages: u64| pages * u64::from(geometry.page_size);
                stats::Slc {
                    page_programs: ftl.nand().ledger().slc_programs,
                    folded_pages: ftl.nand().ledger().of(Cause::Folding).page_programs,
                    capacity_bytes: bytes(
                        u64::from(cache.most_blocks) * u64::from(geometry.slc_pages_per_block),
                    ),
                    used_bytes: bytes(
                        u64::from(cache.blocks) * u64::from(geometry.slc_pages_per_block),
                    ),
                    valid_bytes: bytes(cache.valid_pages),
                }
            }),
            zones: zones(device),
            hints: device.hint_counters(),
            wear: wear(device),
            faults: stats::Faults {
                counters: faults.counters,
                retired_blocks: faults.retired_blocks.saturating_mul(stripe.flash_blocks),
                reserve_blocks: faults.reserve_blocks.saturating_mul(stripe.flash_blocks),
                read_only: faults.is_read_only(),
            },
            flash: census.state(intrapage_locality(ftl)),
            cleaning: census.cleaning(&ftl.nand().seconds),
            profile: device.origin().given["profile"].as_str().map(String::from),
            start: Some(start(device)),
            config: SavedSettings(device.settings().to_json()),
            ..Stats::default()
        }
    }
}

/// The mapping units that cleaning everything would copy.
pub(super) fn owed_pages(ftl: &Ftl) -> u64 {
    ftl.owed_by_merges()
        .unwrap_or_else(|| census(ftl).to_clean.page_programs)
}

fn zones(device: &Device) -> Option<stats::Zones> {
    let layout = device.zone_layout()?;
    let count = |is_counted: fn(ZoneState) -> bool| {
        (0..layout.count)
            .filter(|&zone| is_counted(device.zone(zone).state))
            .count() as u32
    };
    Some(stats::Zones {
        count: layout.count,
        size: layout.size,
        capacity: layout.capacity,
        conventional_bytes: layout.start,
        active: count(ZoneState::is_active),
        full: count(|state| state == ZoneState::Full),
    })
}

fn start(device: &Device) -> Start {
    match (
        device.origin().is_image,
        device.settings().get(keys::AGE),
        device.settings().get(keys::PREFILL),
    ) {
        (true, ..) => Start::Image,
        _ if device.settings().get(keys::FILL) == 0.0 => Start::Empty,
        (_, true, _) => Start::Aged,
        (.., true) => Start::Full,
        _ => Start::Empty,
    }
}

fn census(ftl: &Ftl) -> Census {
    let geometry = ftl.geometry();
    let mut census = Census {
        blocks: geometry.blocks.into(),
        pages_per_block: geometry.pages_per_block.into(),
        units_per_page: geometry.stripe.units_per_page.into(),
        flash_blocks: geometry.stripe.flash_blocks.into(),
        ..Census::default()
    };
    for UsedBlock { written, valid, .. } in ftl.used_blocks() {
        let (valid, invalid) = (u64::from(valid), u64::from(written - valid));
        census.valid_pages += valid;
        census.invalid_pages += invalid;
        census.written_blocks += u64::from(valid + invalid > 0);
        if invalid > 0 {
            census.mixed_blocks += u64::from(valid > 0);
            let cleaning = Operations {
                page_reads: valid,
                page_programs: valid,
                block_erases: 1,
            };
            census.to_clean.combine(&cleaning, false);
        }
    }
    census
}

pub(super) fn block_map(ftl: &Ftl) -> BlockMap {
    let Geometry {
        blocks,
        pages_per_block,
        ..
    } = *ftl.geometry();
    let blocks_per_cell = blocks.div_ceil(MOST_CELLS);
    let mut sums = vec![[0u64; 3]; blocks.div_ceil(blocks_per_cell) as usize];
    for UsedBlock {
        block,
        written,
        valid,
        erases,
    } in ftl.used_blocks()
    {
        sums[(block.0 / blocks_per_cell) as usize]
            .iter_mut()
            .zip([written, valid, erases])
            .for_each(|(sum, value)| *sum += u64::from(value));
    }

    let cell = |(index, [written, valid, erases]): (u32, [u64; 3])| {
        let members = u64::from(blocks_per_cell.min(blocks - index * blocks_per_cell));
        (
            if written == 0 {
                -1
            } else {
                (100 * valid / (members * u64::from(pages_per_block))) as i8
            },
            ((erases + members / 2) / members) as u32,
        )
    };
    let (valid_percent, erases) = (0..).zip(sums).map(cell).unzip();
    BlockMap {
        blocks_per_cell,
        valid_percent,
        erases,
    }
}

fn wear(device: &Device) -> stats::Wear {
    let (min_erases, max_erases, mean) = device.erases();
    let squares = device
        .ftl()
        .used_blocks()
        .map(|block| f64::from(block.erases).powi(2));
    let mean_square = squares.sum::<f64>() / f64::from(device.geometry().blocks);
    stats::Wear {
        lifetime_bytes: None,
        min_erases,
        max_erases,
        mean_erases: mean,
        // Adding zero turns the -0.0 of an empty sum into 0.0.
        stddev_erases: (mean_square - mean * mean).max(0.0).sqrt() + 0.0,
    }
}

/// The share of the memory pages on flash whose flash pages all lie in one block.
fn intrapage_locality(ftl: &Ftl) -> Option<f64> {
    let geometry = ftl.geometry();
    let run = MEMORY_PAGE_SIZE / geometry.page_size;
    if run <= 1 {
        return None;
    }

    let (mut memory_pages, mut split) = (0u64, 0u64);
    let mut current = None;
    for (page, block) in ftl.mapped() {
        let number = page.0 / run;
        match &mut current {
            Some((same, home, counted)) if *same == number => {
                split += u64::from(*home != block && !std::mem::replace(counted, true));
            }
            _ => (current, memory_pages) = (Some((number, block, false)), memory_pages + 1),
        }
    }
    (memory_pages > 0).then(|| 1.0 - split as f64 / memory_pages as f64)
}
