//! Jo et al. (2006), Figures 6, 7 and 9.

use anyhow::Result;

use super::lab::*;
use crate::stats::Stats;

/// With what Table I says of each.
const WORKLOADS: [(&str, &str); 3] = [
    ("camera", "FAT32, 424 MiB, about 1 MB"),
    ("mp3", "FAT32, 945 MiB, 4 to 5 MB"),
    ("movie", "FAT32, 521 MiB, 15 to 30 MB"),
];
const SIZES: [u32; 6] = [1, 2, 4, 8, 16, 32];

pub(super) fn run(lab: &mut Lab) -> Result<()> {
    let recordings = each(WORKLOADS, |(name, _)| Recording::new(name))?;
    let replay = |recording: &Recording, settings: &str| recording.replay(full_device("fab", settings)?, false);
    let results = each(recordings.each_ref(), |recording| {
        each(["buffer=lru buffer.cache_reads=true", "buffer=fab"], |settings| replay(recording, settings))
    })?;
    for (((name, published), recording), [lru, _]) in WORKLOADS.iter().zip(&recordings).zip(&results) {
        let ours = format!("{}, {}, {} KiB", recording.fact("filesystem"), mebibytes(lru), recording.fact("file_kib"));
        lab.input(&format!("{name}: filesystem, written, mean file"), published, ours);
    }
    let changes = |figure: fn(&Stats) -> f64| results.each_ref().map(|[lru, fab]| change(figure(lru), figure(fab)));
    let (copies, erased) = (changes(|stats| stats.gc.copied_pages as f64), changes(erases));
    lab.find("GC writes, FAB against LRU: camera, mp3, movie", Percent(-29.0), &copies);
    lab.find("erases, FAB against LRU: the same", Percent(-19.0), &erased);
    lab.find("time, FAB against LRU: mp3", Percent(-17.0), &changes(time)[1..2]);

    let rows = (0..WORKLOADS.len()).map(|at| (WORKLOADS[at].0.to_owned(), vec![copies[at], erased[at]]));
    let rows = rows.chain([("published, over all three".into(), vec![-29.0, -19.0])]).collect();
    lab.bars.push(Bars {
        title: "Figure 6: FAB against LRU".into(),
        names: vec!["GC writes", "erases"],
        rows,
        show: percent,
    });
    let by_size =
        each(SIZES, |size| Ok((f64::from(*size), erases(&replay(&recordings[0], &format!("buffer.size={size}M"))?))))?;
    lab.charts.push(Chart {
        title: "Figure 9: FAB's erases on camera".into(),
        across: Axis::logarithmic("buffer, MB"),
        up: Axis::linear("erases"),
        series: vec![("FAB".into(), by_size.into())],
    });
    Ok(())
}
