//! Kim and Ahn (2008), section 4.2.

use anyhow::Result;

use super::lab::*;
use crate::stats::Stats;

const SIZES: [u32; 5] = [1, 2, 4, 8, 16];

/// The paper simulates writes alone, so the host's reads are left out of the time.
fn throughput(stats: &Stats) -> f64 {
    const READ_S: f64 = 100e-6;
    1.0 / (time(stats) - stats.buffer.counters.read_misses.min(stats.nand.by_cause["host"].page_reads) as f64 * READ_S)
}

fn gain(base: &Stats, new: &Stats) -> f64 {
    change(throughput(base), throughput(new))
}

pub(super) fn run(lab: &mut Lab) -> Result<()> {
    let by_size = |workload: &str, buffer: &str| {
        replay(
            "bplru",
            workload,
            SIZES.map(|size| format!("buffer={buffer} buffer.cache_reads=false buffer.size={size}M")),
        )
    };
    let gains = |base: &[Stats; 5], new: &[Stats; 5]| {
        base.iter().zip(new).map(|(base, new)| gain(base, new)).collect::<Vec<f64>>()
    };
    for (workload, published) in
        [("untar", "+39% at 16 MB"), ("compile", "+23% at 16 MB"), ("download", "higher"), ("random", "lower")]
    {
        let (lru, fab, bplru) = (by_size(workload, "lru")?, by_size(workload, "fab")?, by_size(workload, "bplru")?);
        let against_fab = gains(&fab, &bplru);
        let agrees = (against_fab[4] > 0.0) == (published != "lower");
        lab.note(
            &format!("throughput, BPLRU against FAB at 1, 2, 4, 8 and 16 MB: {workload}"),
            published,
            percents(&against_fab),
            agrees && against_fab[4] != 0.0,
        );
        if workload == "download" {
            lab.rises("throughput, BPLRU against LRU at those sizes: download", "higher", &gains(&lru, &bplru));
            lab.show(workload, ["LRU", "FAB", "BPLRU"], &[&lru, &fab, &bplru].map(|results| results[4].clone()));
        }
        if workload == "random" {
            lab.falls(
                "erases, BPLRU against FAB at 16 MB: random",
                "fewer",
                &[change(erases(&fab[4]), erases(&bplru[4]))],
            );
        }
    }
    let (mut padding, mut compensation, mut flushes) = (Vec::new(), Vec::new(), Vec::new());
    for workload in ["untar", "download", "postmark"] {
        let [whole, unpadded, uncompensated, flushed] = replay(
            "bplru",
            workload,
            ["", "buffer.padding=false", "buffer.compensation=false", "faults.ignore_flushes=false"],
        )?;
        padding.push(gain(&unpadded, &whole));
        compensation.push(gain(&uncompensated, &whole));
        flushes.push(gain(&whole, &flushed));
    }
    lab.note("throughput from padding: untar, download, Postmark", "higher", percents(&padding), mean(&padding) > 0.0);
    lab.note("throughput from compensation, the same", "higher", percents(&compensation), mean(&compensation) > 0.0);
    lab.note("throughput with flushes honoured, the same", "-23%", percents(&flushes), mean(&flushes) < 0.0);
    Ok(())
}
