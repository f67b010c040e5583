//! Repeats benchmarks of real drives on their profiles, and sets the results side by side.

pub mod endurance;
mod published;
pub mod report;

pub use published::all as published;

use anyhow::Result;
use rayon::prelude::*;
use serde::Serialize;

use super::benchmark::{Benchmark, Figure, Measured, Measurements, Step};
use vssd_model::config::Config;

/// A benchmark, the drive to repeat it on, and what to say of it.
pub struct Case {
    pub profile: String,
    pub config: Config,
    pub benchmark: Benchmark,
    pub source: String,
    /// What differs between the runs of a series, and this run's value.
    pub axis: Option<(String, f64)>,
    /// The figures to which a constant of the profile was adjusted.
    pub fitted: Vec<Figure>,
}

/// One published figure beside ours.
#[derive(Clone, Debug, Serialize)]
pub struct Point {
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

impl Case {
    pub fn of_own(profile: &str, config: &Config, benchmark: Benchmark, is_fitted: bool) -> Self {
        Self {
            profile: profile.into(),
            config: config.clone(),
            source: "your measurements".into(),
            axis: None,
            fitted: benchmark
                .figures()
                .filter(|_| is_fitted)
                .map(|(_, measured)| measured.figure)
                .collect(),
            benchmark,
        }
    }

    pub fn points(&self, modelled: &[f64]) -> Vec<Point> {
        let point = |((step, measured), &modelled): ((&Step, &Measured), &f64)| Point {
            profile: self.profile.clone(),
            benchmark: step.title.clone(),
            axis: self.axis.as_ref().map(|(name, _)| name.clone()),
            at: self.axis.as_ref().map(|&(_, at)| at),
            figure: measured.figure,
            published: measured.value,
            modelled,
            error_percent: 100.0 * (modelled / measured.value - 1.0),
            fitted: self.fitted.contains(&measured.figure),
            datasheet: measured.is_claim,
            source: self.source.clone(),
        };
        self.benchmark.figures().zip(modelled).map(point).collect()
    }
}

/// A user's measurements, on a model of at most this size.
pub fn of_own(profile: &str, measurements: Measurements, size: u64) -> Result<Vec<Case>> {
    let config = at_size(Config::default().profile(profile)?, size)?;
    let case = |benchmark: Benchmark| Case::of_own(profile, &config, benchmark, false);
    Ok(measurements.benchmarks.into_iter().map(case).collect())
}

/// Every point. `progress` hears of each case that ends.
pub fn run(cases: &[Case], progress: &(dyn Fn() + Sync)) -> Result<Vec<Point>> {
    let points = cases.par_iter().with_max_len(1).map(|case| {
        let modelled = case.benchmark.run(&case.config)?;
        progress();
        Ok(case.points(&modelled))
    });
    Ok(points.collect::<Result<Vec<_>>>()?.concat())
}

/// The size of the model on which a drive is judged: `most`, or its own if it is smaller or no scale model.
pub(crate) fn at_size(config: Config, most: u64) -> Result<Config> {
    let settings = config.resolve()?.settings;
    let is_shrunk = settings.get(vssd_model::nand::keys::FULL_SIZE) > most;
    Ok(if is_shrunk {
        config.set("size", most)
    } else {
        config
    })
}
