//! `vssd compare`

use std::path::PathBuf;

use anyhow::Result;

use super::device::DeviceArgs;
use super::output::{note, print};
use super::sweep::{self, Combination, Shard};
use crate::config::{Config, Registry};
use crate::error::refuse;
use crate::stats::{self, table, text};
use crate::workload::{ReadOptions, ReplayOptions, Trace};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The trace: plain, gzip or zstd; - is stdin
    trace: PathBuf,
    /// Print an array of the counters as JSON
    #[arg(long)]
    json: bool,
    /// Print every counter as CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Run only every Nth combination, starting with the Kth
    #[arg(long, value_name = "K/N", value_parser = Shard::parse)]
    shard: Option<Shard>,
    #[command(flatten)]
    reading: ReadOptions,
    #[command(flatten)]
    replay: ReplayOptions,
    #[command(flatten)]
    device: DeviceArgs,
}

pub(super) fn main(args: &Args, registry: &Registry) -> Result<()> {
    if args.device.image.is_some() {
        refuse!("compare needs a fresh device for each combination, so it cannot use --image; replay can");
    }
    let profiles: Vec<&str> = args.device.profile.as_deref().unwrap_or("default").split(',').collect();
    let mut bases = Vec::new();
    for name in &profiles {
        let label = if profiles.len() > 1 { format!("profile={name}") } else { String::new() };
        bases.push(Combination { label, config: Config::new(registry.clone()).profile(name)? });
    }
    let mut combinations = sweep::spread(bases, &args.device.overrides()?)?;
    let trace = Trace::open(&args.trace, &args.reading)?;
    for Combination { config, .. } in &mut combinations {
        *config = std::mem::take(config)
            .on_top_of(trace.device.as_deref().unwrap_or_default(), args.device.profile.is_some());
    }
    let results = sweep::run(&trace, combinations, &args.replay, args.shard.unwrap_or(Shard::WHOLE))?;
    let first = results.first().map(|(_, result)| result);
    let packed = first.is_some_and(|first| first["trace"]["packed"] == true);
    let about =
        text::trace(&stats::Trace { packed, repeat: args.replay.repeat, warmup: args.replay.warmup, ..trace.about });
    if args.json || args.csv {
        note(about);
        let array: Vec<&serde_json::Value> = results.iter().map(|(_, result)| result).collect();
        return print(if args.csv { table::csv(&results)? } else { serde_json::to_string_pretty(&array)? + "\n" });
    }
    let device = first.map(|first| format!("first device: {}\n", text::device(&first["config"]))).unwrap_or_default();
    print(format_args!("trace: {about}\n{device}\n{}", table::text(&results)))?;
    if results.iter().any(|(_, result)| result["gc"]["victims"] == 0) {
        note("GC never ran on some of the devices; try --prefill or --repeat");
    }
    Ok(())
}
