//! `vssd compare`

use anyhow::Result;

use super::device::DeviceArgs;
use super::service_flags::ResultFlags;
use super::trace_args::TraceArgs;
use crate::files::outputs::Files;
use crate::files::results::{ResultOptions, all_of, as_json, entitle};
use crate::sweep::{self, Combination, Shard, Sweep};
use vssd_model::config::{Config, Registry};
use vssd_model::error::refuse;
use vssd_model::stats::json;
use vssd_views::terminal::{note, print};
use vssd_views::verdict::verdict;
use vssd_views::{Labelled, about, comparison, notes, summary, table};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Print an array of the counters as JSON
    #[arg(long)]
    json: bool,
    /// Print every counter as CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Run each combination on N drives that are aged with different seeds, and show the spread
    #[arg(long, value_name = "N", value_parser = seeds_parser())]
    seeds: Option<u32>,
    /// Run only every Nth combination, starting with the Kth
    #[arg(long, value_name = "K/N", value_parser = Shard::parse)]
    shard: Option<Shard>,
    #[command(flatten)]
    results: ResultFlags,
    #[command(flatten)]
    trace: TraceArgs,
    #[command(flatten)]
    device: DeviceArgs,
}

pub(super) fn main(args: &Args, registry: &Registry) -> Result<()> {
    let options = args.trace.replay_options();
    let wanted = ResultOptions::from(args.results.clone());
    if args.device.image.is_some() && (args.seeds.is_some() || options.verify) {
        refuse!("--seeds and --verify need new drives, so they cannot start from --image");
    }
    let profiles: Vec<&str> = args
        .device
        .profile
        .as_deref()
        .unwrap_or("default")
        .split(',')
        .collect();
    let mut bases = Vec::new();
    for name in &profiles {
        let label = if profiles.len() > 1 {
            format!("profile={name}")
        } else {
            String::new()
        };
        bases.push(Combination {
            label,
            config: Config::new(registry.clone()).profile(name)?,
        });
    }
    let mut combinations = sweep::spread(bases, &args.device.overrides()?)?;

    let mut files = Files::default();
    args.trace.name_files(&mut files);
    args.device.name_files(&mut files)?;
    let outputs = wanted.check(None, &mut files)?;

    let (trace, image) = (args.trace.open(None)?, args.device.image.as_deref());
    for Combination { config, .. } in &mut combinations {
        *config = std::mem::take(config).on_top_of(
            trace.drive_keys(image.is_some()),
            args.device.profile.is_some(),
        );
    }
    let sweep = Sweep {
        trace: &trace,
        options: &options,
        image,
        seeds: args.seeds,
    };
    let mut results = sweep.run(combinations, args.shard.unwrap_or(Shard::WHOLE))?;
    entitle(&mut results, wanted.title.as_deref());
    all_of([outputs.write_views(&results), show(args, &results)])
}

fn show(args: &Args, results: &[Labelled]) -> Result<()> {
    let subject = about::common_subject(results);
    if args.json || args.csv {
        subject
            .iter()
            .filter(|line| line.0 == "trace")
            .for_each(|line| note(&line.1));
        notes::of_rows(&comparison::rows(results))
            .iter()
            .for_each(|remark| note(format_args!("note: {remark}")));
        return print(if args.csv {
            table::csv(results)?
        } else {
            json::pretty(&as_json(results)) + "\n"
        });
    }
    let subject: String = subject
        .iter()
        .map(|(label, line)| format!("{label}: {line}\n"))
        .collect();
    let verdict = verdict(&comparison::rows(results))
        .map(|it| format!("{it}\n\n"))
        .unwrap_or_default();
    print(format_args!(
        "{verdict}{subject}\n{}",
        summary::of_comparison(results)
    ))
}

pub(super) fn seeds_parser() -> clap::builder::RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(2..=100)
}
