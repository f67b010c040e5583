//! Comma lists of settings, spread into combinations and run on all cores.

use anyhow::Result;
use rayon::prelude::*;
use serde_json::Value;

use super::output::{note, progress_bar};
use crate::config::{Config, Warning};
use crate::error::{ConfigError, refuse};
use crate::nand::Payload;
use crate::ssd::Ssd;
use crate::workload::{Replay, ReplayOptions, Trace, least_size};

const MOST_COMBINATIONS: usize = 100_000;

#[derive(Clone)]
pub(super) struct Combination {
    /// The values in which it differs from the others.
    pub label: String,
    pub config: Config,
}

/// Part `index` of `count`, from 1.
#[derive(Clone, Copy)]
pub(super) struct Shard {
    index: usize,
    count: usize,
}

impl Shard {
    pub const WHOLE: Self = Self { index: 1, count: 1 };

    pub fn parse(text: &str) -> Result<Self, String> {
        match text.split_once('/').map(|(index, count)| (index.parse(), count.parse())) {
            Some((Ok(index), Ok(count))) if (1..=count).contains(&index) => Ok(Self { index, count }),
            _ => Err("it must be K/N with K from 1 to N, like 2/8".into()),
        }
    }
}

/// Every combination of the lists' values; the last list varies fastest. A bad name or value is an error.
pub(super) fn spread(
    mut combinations: Vec<Combination>,
    lists: &[(String, String)],
) -> Result<Vec<Combination>, ConfigError> {
    for (key, list) in lists {
        let values: Vec<&str> = list.split(',').map(str::trim).collect();
        if combinations.len() * values.len() > MOST_COMBINATIONS {
            refuse!("the lists make more combinations than the limit of {MOST_COMBINATIONS}");
        }
        let with = |base: &Combination, value: &str| Combination {
            label: if values.len() > 1 {
                format!("{} {key}={value}", base.label).trim_start().to_owned()
            } else {
                base.label.clone()
            },
            config: base.config.clone().set(key, value),
        };
        combinations = combinations.iter().flat_map(|base| values.iter().map(|value| with(base, value))).collect();
    }
    combinations.iter().try_for_each(|combination| combination.config.resolve().map(drop))?;
    Ok(combinations)
}

/// Each result with its label. Combinations that make no sense are named on stderr and left out.
pub(super) fn run(
    trace: &Trace,
    combinations: Vec<Combination>,
    options: &ReplayOptions,
    shard: Shard,
) -> Result<Vec<(String, Value)>> {
    let (mut sensible, mut least) = (Vec::new(), 0);
    for combination in combinations {
        let config = &combination.config;
        match if config.has_own_size() {
            Ssd::blank(config, Payload::Nothing).map(|_| 0)
        } else {
            least_size(config, 0)
        } {
            // Devices that are sized to the trace all get the same size, in every shard.
            Ok(size) => {
                least = least.max(size);
                sensible.push(combination);
            }
            Err(cause) => note(format_args!("left out {}: {cause}", combination.label)),
        }
    }
    if sensible.is_empty() {
        refuse!("no combination is left to run");
    }
    let mine: Vec<(usize, &Combination)> =
        sensible.iter().enumerate().skip(shard.index - 1).step_by(shard.count).collect();
    let bar = progress_bar(trace.about.requests.saturating_mul(options.repeat).saturating_mul(mine.len() as u64));
    let run_one = |(number, Combination { label, config }): (usize, &Combination)| {
        let replay = Replay::new(trace, config, options, least)?;
        // A setting that only some of the policies have is what a sweep is for.
        for warning in replay.warnings.iter().filter(|warning| !matches!(warning, Warning::NoEffect { .. })) {
            bar.suspend(|| log::warn!("{label}: {warning}"));
        }
        let mut result = replay.run(None, &|requests| bar.inc(requests))?.to_value();
        result["combination"] = number.into();
        result["label"] = label.as_str().into();
        Ok((label.clone(), result))
    };
    let results = mine.into_par_iter().with_max_len(1).map(run_one).collect();
    bar.finish_and_clear();
    results
}
