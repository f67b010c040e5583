//! What the experiments share: the recorded workloads, running variants of a device, and noting findings.

use anyhow::{Context, Result};
use rayon::prelude::*;
use serde_json::Value;

use super::{Finding, Paper};
use crate::config::Config;
use crate::stats::Stats;
use crate::workload::{Fit, ReadOptions, Replay, ReplayOptions, Trace};

macro_rules! recordings {
    ($($name:literal),*) => { &[$(($name, include_bytes!(concat!("../../traces/", $name, ".zst")))),*] };
}

const RECORDINGS: &[(&str, &[u8])] = recordings!(
    "camera",
    "mp3",
    "movie",
    "download",
    "untar",
    "compile",
    "postmark",
    "postmark-sync",
    "bonnie",
    "random",
    "sqlite-ext4"
);

pub(crate) struct Lab {
    paper: Paper,
    pub findings: Vec<Finding>,
    /// The counters of the runs behind the headline findings.
    pub shown: Vec<(String, Value)>,
}

pub(super) fn recording(name: &str) -> Result<Trace> {
    let (_, bytes) = RECORDINGS.iter().find(|(known, _)| *known == name).context("no such recording")?;
    Trace::read(name, Box::new(*bytes), &ReadOptions::default())
}

/// A profile with `settings`, which are `key=value` words.
pub(super) fn device(profile: &str, settings: &str) -> Result<Config> {
    let pairs = settings.split_whitespace().filter_map(|pair| pair.split_once('='));
    Ok(pairs.fold(Config::default().profile(profile)?, |config, (key, value)| config.set(key, value)))
}

/// Each variant in parallel.
pub(super) fn each<const N: usize, T: Sync>(
    variants: [T; N],
    run: impl Fn(&T) -> Result<Stats> + Sync + Send,
) -> Result<[Stats; N]> {
    let results: Vec<Stats> = variants.par_iter().map(run).collect::<Result<_>>()?;
    results.try_into().ok().context("a variant gave no result")
}

/// The recording on a full device of the recorded size. The papers' traces had no flushes, so ours are ignored.
pub(super) fn replay<const N: usize>(
    profile: &str,
    workload: &str,
    variants: [impl AsRef<str> + Sync; N],
) -> Result<[Stats; N]> {
    let (trace, options) = (recording(workload)?, ReplayOptions::default());
    each(variants, |variant| {
        let config = device(profile, &format!("prefill=true faults.ignore_flushes=true {}", variant.as_ref()))?;
        let config = config.on_top_of(trace.device.as_deref().unwrap_or_default(), true);
        Replay::new(&trace, &config, &options, &Fit::new(&trace, &[&config], false)?)?.run(None, &|_| ())
    })
}

pub(super) fn time(stats: &Stats) -> f64 {
    stats.time.busy_s
}

pub(super) fn erases(stats: &Stats) -> f64 {
    stats.nand.total.block_erases as f64
}

/// The change from `base` to `new`, in percent.
pub(super) fn change(base: f64, new: f64) -> f64 {
    if base == new { 0.0 } else { 100.0 * (new / base - 1.0) }
}

pub(super) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub(super) fn percents(changes: &[f64]) -> String {
    let digits = |change: f64| usize::from(change.abs() < 9.95);
    changes.iter().map(|&change| format!("{change:+.*}%", digits(change))).collect::<Vec<_>>().join(", ")
}

impl Lab {
    pub fn new(paper: Paper) -> Self {
        Self { paper, findings: Vec::new(), shown: Vec::new() }
    }

    pub fn note(&mut self, experiment: &str, published: &str, ours: String, agrees: bool) {
        self.findings.push(Finding {
            paper: self.paper,
            experiment: experiment.into(),
            published: published.into(),
            ours,
            agrees,
        });
    }

    /// A finding that agrees if every change is a fall.
    pub fn falls(&mut self, experiment: &str, published: &str, changes: &[f64]) {
        self.note(experiment, published, percents(changes), changes.iter().all(|&change| change < 0.0));
    }

    pub fn rises(&mut self, experiment: &str, published: &str, changes: &[f64]) {
        self.note(experiment, published, percents(changes), changes.iter().all(|&change| change > 0.0));
    }

    /// Puts the runs in the report.
    pub fn show<const N: usize>(&mut self, workload: &str, labels: [&str; N], results: &[Stats; N]) {
        self.shown.extend(
            labels.iter().zip(results).map(|(label, stats)| (format!("{workload}: {label}"), stats.to_value())),
        );
    }
}
