//! Li, Yang and Tseng (2008), Figures 7 and 13 to 16, on the paging model.

use anyhow::Result;

use super::lab::*;
use crate::nand::Payload;
use crate::ssd::Ssd;
use crate::stats::Stats;
use crate::workload::paging;

const SUBPAGING: &str = "ssd.subpaging=true ssd.subpaging_reads=false";
const DA_GC: &str = "hints.mode=duplicates";
const CLEAN_FIRST_PERCENT: f64 = 25.0;

/// The device is just large enough for the footprint and is full, so the flash is at the paper's 97%.
fn page_through(profile: &str, settings: &str, clean_first_percent: f64) -> Result<Stats> {
    let config = device(
        profile,
        &format!(
            "size=48M prefill=true buffer.protected=true buffer.exclusive=true gc.keep_intrapage=false {settings}"
        ),
    )?;
    let mut ssd = Ssd::with_payload(&config, Payload::Nothing)?;
    paging::run(&mut ssd, clean_first_percent)?;
    Ok(ssd.stats())
}

fn variants<const N: usize>(settings: [impl AsRef<str> + Sync; N]) -> Result<[Stats; N]> {
    each(settings, |settings| page_through("swap-energy", settings.as_ref(), 0.0))
}

fn saving(base: &Stats, new: &Stats) -> f64 {
    change(base.energy.total_j, new.energy.total_j)
}

pub(super) fn run(lab: &mut Lab) -> Result<()> {
    let all = format!("{SUBPAGING} {DA_GC} buffer=hotcache-tfl");
    let results = variants(["", SUBPAGING, "buffer=hotcache-tfl", DA_GC, &all])?;
    let [base, subpaging, locality, da_gc, together] = &results;
    let written = |stats: &Stats| stats.nand.by_cause["host"].page_programs as f64;
    lab.falls("flash pages written with subpaging", "-1% to -59%", &[change(written(base), written(subpaging))]);
    lab.falls("energy with subpaging", "-15.8%", &[saving(base, subpaging)]);
    let large = each(["", SUBPAGING], |settings| page_through("swap-energy-2k", settings, 0.0))?;
    let on_large = saving(&large[0], &large[1]);
    lab.note(
        "the same on 2 KB pages",
        "a smaller saving",
        percents(&[on_large]),
        (saving(base, subpaging)..0.0).contains(&on_large),
    );
    lab.falls("energy with a 1 MB HotCache, TFL", "-16.3%", &[saving(base, locality)]);
    let caches = variants(["fifo", "lru", "hotcache-2l", "hotcache-tf"].map(|policy| format!("buffer={policy}")))?;
    let savings = caches.each_ref().map(|stats| saving(base, stats));
    lab.note(
        "the same with FIFO, LRU, 2L and TF",
        "each saves less than TFL",
        percents(&savings),
        savings.iter().all(|&other| other > saving(base, locality)),
    );
    lab.falls("energy with DA-GC", "-24.1%", &[saving(base, da_gc)]);
    lab.falls("energy with all three", "-42.2%", &[saving(base, together)]);
    lab.show("paging", ["baseline", "subpaging", "HotCache TFL", "DA-GC", "all three"], &results);

    let clean_first = page_through("swap-energy", "", CLEAN_FIRST_PERCENT)?;
    let (energy, faults) = (saving(base, &clean_first), change(base.host.reads as f64, clean_first.host.reads as f64));
    lab.note(
        "energy and page faults with CFLRU main memory",
        "less energy, more faults",
        percents(&[energy, faults]),
        energy < 0.0 && faults > 0.0,
    );

    let thresholds = variants([264, 272, 280, 284, 259, 267, 275].map(|pages| format!("gc.threshold={pages}")))?
        .map(|stats| saving(base, &stats));
    let (keeping, breaking) = thresholds.split_at(4);
    lab.note(
        "energy at GC thresholds 264, 272, 280 and 284 against 256",
        "the same",
        percents(keeping),
        keeping.iter().all(|change| change.abs() < 5.0),
    );
    let worst_keeping = keeping.iter().copied().fold(0.0, f64::max);
    lab.note(
        "at 259, 267 and 275, which break intrapage locality",
        "higher",
        percents(breaking),
        breaking.iter().all(|&change| change > worst_keeping),
    );
    let [at_256, at_284] = variants([256, 284].map(|pages| format!("placement=sequential gc.threshold={pages}")))?;
    let with_one = saving(&at_256, &at_284);
    lab.note(
        "at 284 with one open block, as the paper's analysis assumes",
        "the same",
        percents(&[with_one]),
        with_one.abs() < 5.0,
    );
    Ok(())
}
