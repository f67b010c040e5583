//! `vssd compare`

use std::path::PathBuf;

use anyhow::Result;

use super::device::DeviceArgs;
use super::files::{Files, Kind};
use super::output::{note, print};
use super::sweep::{self, Combination, Shard};
use crate::config::{Config, Registry};
use crate::error::refuse;
use crate::stats::{self, json};
use crate::views::{table, text};
use crate::workload::{ReadOptions, ReplayOptions, Trace};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The trace: plain, gzip, zstd or xz; - is stdin
    trace: PathBuf,
    /// Print an array of the counters as JSON
    #[arg(long)]
    json: bool,
    /// Print every counter as CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Also write an HTML report
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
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
    let mut files = Files::default();
    files.input(&args.trace);
    args.device.name_files(&mut files)?;
    let report = files.optional(args.report.as_deref(), Kind::Report)?;
    let trace = Trace::open(&args.trace, &args.reading)?;
    for Combination { config, .. } in &mut combinations {
        *config = std::mem::take(config)
            .on_top_of(trace.device.as_deref().unwrap_or_default(), args.device.profile.is_some());
    }
    let results = sweep::run(&trace, combinations, &args.replay, args.shard.unwrap_or(Shard::WHOLE))?;
    report.map(|file| file.write_report(&results)).transpose()?;
    let first = results.first().map(|(_, result)| result);
    let packed = first.is_some_and(|first| first["trace"]["packed"] == true);
    let about =
        text::trace(&stats::Trace { packed, repeat: args.replay.repeat, warmup: args.replay.warmup, ..trace.about });
    if args.json || args.csv {
        note(about);
        let array = results.iter().map(|(_, result)| result.clone()).collect();
        return print(if args.csv { table::csv(&results)? } else { json::pretty(&array) + "\n" });
    }
    let device = first.map(|first| format!("first device: {}\n", text::device(&first["config"]))).unwrap_or_default();
    print(format_args!("trace: {about}\n{device}\n{}", table::text(&results)))?;
    let dies_in_use = |ftl: &serde_json::Value| Some(ftl["lanes"].as_u64()? * ftl["dies_per_erase_unit"].as_u64()?);
    let page_mapped = results.iter().filter(|(_, result)| result["config"]["ftl"]["log_blocks"].is_null());
    let lanes: Vec<_> =
        page_mapped.map(|(_, result)| (&result["config"]["nand"], dies_in_use(&result["ftl"]))).collect();
    if lanes.windows(2).any(|pair| pair[0].0 == pair[1].0 && pair[0].1 != pair[1].1) {
        note(
            "on so little spare some policies stripe over fewer dies, which adds to their latency; raise --size or nand.spare",
        );
    }
    if results.iter().any(|(_, result)| result["gc"]["victims"] == 0) {
        note("GC never ran on some of the devices; try --age or --repeat");
    }
    Ok(())
}
