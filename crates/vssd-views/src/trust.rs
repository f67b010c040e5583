//! How far a result holds for the real drive: what its profile was checked on, and where a scale model falls short.

use super::text;
use vssd_model::config::keys::VALIDATION;
use vssd_model::nand::keys::{CAPACITY, FULL_SIZE, REAL_CAPACITY, SPARE};
use vssd_model::stats::Stats;
use vssd_model::units::exact_size;

/// Less of the writes than this cannot move the amplification by a tenth.
const SHARE_THAT_MATTERS: f64 = 0.12;
/// With n runs in an erase unit, chance is worth a further 1 / 2n of spare. This many for each 1 / spare keep that under a tenth.
const RUNS_BY_SPARE: f64 = 6.0;

pub(super) fn validation(result: &Stats) -> Option<String> {
    result
        .config
        .name(VALIDATION)
        .filter(|line| !line.is_empty())
        .map(text::printable)
}

pub(super) fn about_runs(result: &Stats) -> Option<String> {
    let (work, config) = (result.lead(), &result.config);
    let (runs, real_unit) = work.gc.runs.zip(result.ftl.real_erase_unit_bytes)?;
    let (unit, length) = (result.ftl.erase_unit_bytes as f64, runs.mean_length as f64);
    let needed_unit = (length * (100.0 * RUNS_BY_SPARE / config.percent(SPARE)?).clamp(16.0, 48.0))
        .min(0.8 * real_unit as f64);
    if work.gc.victims == 0
        || (runs.bytes as f64) < SHARE_THAT_MATTERS * work.host.bytes_stored() as f64
        || unit >= needed_unit
    {
        return None;
    }

    let full_size = config.number(FULL_SIZE);
    let size = ((full_size as f64 * needed_unit / real_unit as f64) as u64)
        .next_power_of_two()
        .min(match config.number(REAL_CAPACITY) {
            0 => full_size,
            capacity => capacity.min(full_size),
        });
    Some(format!(
        "this model is too small for data that dies in runs of about {}: its erase units have {} and the real drive's {}, so it \
         amplifies less than that, unless the runs would grow with the drive; --size {} would do",
        text::amount(length),
        text::amount(unit),
        text::amount(real_unit as f64),
        exact_size(size)
    ))
}

pub(super) fn about_buffer_hits(result: &Stats) -> Option<String> {
    result.ftl.real_erase_unit_bytes?;
    let buffer = &result.lead().buffer;
    let share = buffer.write_hits as f64 / (buffer.write_hits + buffer.write_misses).max(1) as f64;
    let times = result.config.number(FULL_SIZE) / result.config.number(CAPACITY).max(1);
    (share > SHARE_THAT_MATTERS && times > 1).then(|| {
        format!(
            "the buffer absorbed {:.0}% of the writes, and it has not shrunk with this model; if your data is spread over more \
             of the real drive, the buffer will absorb less, which only a --size as large as that data shows",
            100.0 * share
        )
    })
}
