//! Jo et al. (2006), Figures 6, 7 and 9.

use anyhow::Result;

use super::lab::*;

const NAMES: [&str; 3] = ["no buffer", "LRU", "FAB"];
const BUFFERS: [&str; 3] = ["buffer=none", "buffer=lru buffer.cache_reads=true", "buffer=fab"];

pub(super) fn run(lab: &mut Lab) -> Result<()> {
    let (mut copies, mut erased, mut taken, mut lru_erased) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
    for workload in ["camera", "mp3", "movie"] {
        let results = replay("fab", workload, BUFFERS)?;
        let [none, lru, fab] = &results;
        copies.push(change(lru.gc.copied_pages as f64, fab.gc.copied_pages as f64));
        erased.push(change(erases(lru), erases(fab)));
        taken.push(change(time(lru), time(fab)));
        lru_erased.push(change(erases(none), erases(lru)));
        if workload == "mp3" {
            lab.show(workload, NAMES, &results);
        }
    }
    lab.falls("GC writes, FAB against LRU: camera, MP3, movie", "-29%", &copies);
    lab.falls("erases, the same", "-19%", &erased);
    lab.falls("time, the same", "-17% (MP3)", &taken);
    lab.note(
        "erases, LRU against no buffer",
        "no effect",
        percents(&lru_erased),
        lru_erased.iter().all(|change| change.abs() < 5.0),
    );

    let [first, rest @ ..] = replay("fab", "camera", [1, 2, 4, 8, 16, 32].map(|size| format!("buffer.size={size}M")))?;
    lab.falls(
        "FAB's erases at 2, 4, 8, 16 and 32 MB against 1 MB: camera",
        "fall, most at 8 MB",
        &rest.map(|stats| change(erases(&first), erases(&stats))),
    );
    Ok(())
}
