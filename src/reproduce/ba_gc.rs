//! Lee, Shin and Kim (2008), Figures 5 and 7.

use anyhow::Result;

use super::lab::*;

const NAMES: [&str; 4] = ["FAB", "BPLRU", "three regions, round robin", "BA-GC"];
const SCHEMES: [&str; 4] = ["buffer=fab buffer.cache_reads=false gc=fifo", "buffer=bplru gc=fifo", "gc=fifo", ""];

pub(super) fn run(lab: &mut Lab) -> Result<()> {
    for size in ["16M", "2M"] {
        let mut against: [Vec<f64>; 3] = Default::default();
        for workload in ["postmark", "bonnie", "sqlite-ext4", "download"] {
            let results = replay("ba-gc", workload, SCHEMES.map(|scheme| format!("{scheme} buffer.size={size}")))?;
            against
                .iter_mut()
                .zip(&results)
                .for_each(|(changes, other)| changes.push(change(time(other), time(&results[3]))));
            if (workload, size) == ("sqlite-ext4", "16M") {
                lab.show(workload, NAMES, &results);
            }
        }
        let published = if size == "16M" { ["-30% on average", "-15% on average"] } else { ["lower"; 2] };
        let rivals = [("FAB", published[0]), ("BPLRU", published[1]), ("its own buffer without it", "lower")];
        for ((rival, published), changes) in rivals.iter().zip(&against) {
            let experiment =
                format!("I/O time at {size}B, BA-GC against {rival}: Postmark, Bonnie++, SQLite, download");
            lab.note(
                &experiment,
                published,
                format!("{}; mean {}", percents(changes), percents(&[mean(changes)])),
                mean(changes) < 0.0,
            );
        }
    }
    Ok(())
}
