//! Repeats published benchmarks of real drives on their profiles. `measurements.toml` has the benchmarks and their results.

mod load;
pub(crate) mod report;

#[cfg(test)]
pub(crate) use load::Pace;
pub(crate) use load::{Load, Outcome};

use anyhow::Result;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::nand::{Payload, keys};
use crate::ssd::Ssd;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Figure {
    WriteAmplification,
    WriteMibS,
    ReadMibS,
    WriteIops,
    ReadIops,
    ReadMeanUs,
    ReadMedianUs,
    ReadP99Us,
    ReadP999Us,
    WriteMeanUs,
    WriteP99Us,
    CliffGb,
    BeforeCliffMibS,
    AfterCliffMibS,
}

impl Figure {
    pub fn title(self) -> &'static str {
        match self {
            Figure::WriteAmplification => "write amplification",
            Figure::WriteMibS => "writes, MiB/s",
            Figure::ReadMibS => "reads, MiB/s",
            Figure::WriteIops => "writes a second",
            Figure::ReadIops => "reads a second",
            Figure::ReadMeanUs => "mean read, µs",
            Figure::ReadMedianUs => "median read, µs",
            Figure::ReadP99Us => "99% read, µs",
            Figure::ReadP999Us => "99.9% read, µs",
            Figure::WriteMeanUs => "mean write, µs",
            Figure::WriteP99Us => "99% write, µs",
            Figure::CliffGb => "GB until the cliff",
            Figure::BeforeCliffMibS => "MiB/s before the cliff",
            Figure::AfterCliffMibS => "MiB/s after the cliff",
        }
    }

    /// `full_bytes` is what the load would have written on the real drive.
    fn of(
        self,
        Outcome {
            stats,
            seconds,
            rates,
        }: &Outcome,
        full_bytes: f64,
    ) -> f64 {
        const MIB: f64 = (1 << 20) as f64;
        let (reads, writes) = (stats.latency.read, stats.latency.write);
        // The cliff is where the rate first falls below the middle of its early and its late value.
        let early = median(&rates[..rates.len().div_ceil(10)]);
        let late = median(&rates[rates.len() / 2..]);

        match self {
            Figure::WriteAmplification => stats.write_amplification.unwrap_or(0.0),
            Figure::WriteMibS => stats.host.bytes_written as f64 / MIB / seconds,
            Figure::ReadMibS => stats.host.bytes_read as f64 / MIB / seconds,
            Figure::WriteIops => stats.host.writes as f64 / seconds,
            Figure::ReadIops => stats.host.reads as f64 / seconds,
            Figure::ReadMeanUs => reads.mean_us,
            Figure::ReadMedianUs => reads.p50_us,
            Figure::ReadP99Us => reads.p99_us,
            Figure::ReadP999Us => reads.p999_us,
            Figure::WriteMeanUs => writes.mean_us,
            Figure::WriteP99Us => writes.p99_us,
            Figure::CliffGb => {
                let fast = rates
                    .iter()
                    .take_while(|&&rate| 2.0 * rate > early + late)
                    .count();
                full_bytes * fast as f64 / rates.len() as f64 / 1e9
            }
            Figure::BeforeCliffMibS => early / MIB,
            Figure::AfterCliffMibS => late / MIB,
        }
    }
}

pub(crate) fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    sorted.get(sorted.len() / 2).map_or(f64::NAN, |upper| {
        (upper + sorted[(sorted.len() - 1) / 2]) / 2.0
    })
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Measurements {
    series: Vec<Series>,
}

/// Runs on one drive that differ in one number.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Series {
    profile: String,
    title: String,
    source: String,
    /// A flag among the settings, if the drive does not start empty.
    start: Option<String>,
    axis: Option<String>,
    #[serde(default)]
    is_datasheet: bool,
    run: Vec<Run>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Run {
    at: Option<f64>,
    load: Load,
    figures: Vec<(Figure, f64)>,
    #[serde(default)]
    fitted: Vec<Figure>,
}

/// One published figure beside ours.
#[derive(Clone, Debug, Serialize)]
pub(crate) struct Point {
    pub profile: String,
    pub benchmark: String,
    pub axis: Option<String>,
    pub at: Option<f64>,
    pub figure: Figure,
    pub published: f64,
    pub modelled: f64,
    pub error_percent: f64,
    /// A constant of the profile was adjusted to this figure.
    pub fitted: bool,
    /// The vendor states it without its method; nobody measured it.
    pub datasheet: bool,
    pub source: String,
}

/// Every point, on scale models of this size. `progress` hears of each run that ends, and of how many there are.
pub(crate) fn run(size: u64, progress: &(dyn Fn(usize) + Sync)) -> Result<Vec<Point>> {
    let Measurements { series } = toml::from_str(include_str!("measurements.toml"))?;
    let runs: Vec<(&Series, &Run)> = series
        .iter()
        .flat_map(|series| series.run.iter().map(move |run| (series, run)))
        .collect();

    let points = runs.par_iter().with_max_len(1).map(|&(series, run)| {
        let config = Config::default()
            .profile(&series.profile)?
            .set("size", size);
        let mut ssd = Ssd::with_payload(
            &series
                .start
                .iter()
                .fold(config, |config, key| config.set(key, true)),
            Payload::Nothing,
        )?;
        let outcome = run.load.run(&mut ssd)?;
        let full_bytes =
            ssd.device.settings().get(keys::FULL_SIZE) as f64 * run.load.share * run.load.passes;
        progress(runs.len());
        let point = |&(figure, published): &(Figure, f64)| {
            let modelled = figure.of(&outcome, full_bytes);
            Point {
                profile: series.profile.clone(),
                benchmark: series.title.clone(),
                axis: series.axis.clone(),
                at: run.at,
                figure,
                published,
                modelled,
                error_percent: 100.0 * (modelled / published - 1.0),
                fitted: run.fitted.contains(&figure),
                datasheet: series.is_datasheet,
                source: series.source.clone(),
            }
        };
        Ok(run.figures.iter().map(point).collect::<Vec<Point>>())
    });
    Ok(points.collect::<Result<Vec<_>>>()?.concat())
}
