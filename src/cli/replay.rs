//! `vssd replay`

use std::path::PathBuf;

use anyhow::Result;

use super::device::DeviceArgs;
use super::service_flags::ResultFlags;
use super::trace_args::TraceArgs;
use crate::files::image;
use crate::files::outputs::{Files, Kind, Output};
use crate::files::results::{ResultOptions, all_of};
use vssd_model::config::Registry;
use vssd_model::error::refuse;
use vssd_model::ssd::Ssd;
use vssd_model::stats::Stats;
use vssd_trace::replay::{Fit, HeadStart, Replay, RequestLog};
use vssd_views::terminal::{note, print, progress_bar};
use vssd_views::{about, notes, summary};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Print the counters as JSON
    #[arg(long)]
    json: bool,
    /// Write each request's arrival, finish and flash work to this CSV file
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Add the state of the flash, and the cost of cleaning it, to the summary
    #[arg(long)]
    details: bool,
    #[command(flatten)]
    results: ResultFlags,
    #[command(flatten)]
    trace: TraceArgs,
    #[command(flatten)]
    device: DeviceArgs,
}

pub(super) fn main(args: &Args, registry: Registry) -> Result<()> {
    let options = args.trace.replay_options();
    let wanted = ResultOptions::from(args.results.clone());
    let config = args
        .device
        .one_config(registry, "`vssd compare` takes lists")?;
    // A mistyped name should not wait for a long trace to be read.
    config.resolve()?;

    let mut files = Files::default();
    args.trace.name_files(&mut files);
    args.device.name_files(&mut files)?;
    let image = args.device.image.as_deref();
    if image.is_some() && options.verify {
        refuse!("--verify keeps stamps in memory, so it cannot use --image");
    }
    let log = files.optional(args.log.as_deref(), Kind::Log)?;
    let results = wanted.check(None, &mut files)?;
    let has_image = image.map(image::exists).transpose()? == Some(true);

    let (given, has_profile) = (config.clone(), args.device.profile.is_some());
    let on_top_of = move |recorded: &[(String, String)]| given.on_top_of(recorded, has_profile);
    // What is written to an image or a log could not be thrown away.
    let head_start =
        (image.is_none() && log.is_none()).then(|| HeadStart::begin(on_top_of.clone(), &options));
    let (head_start, listener) = head_start.flatten().unzip();
    let trace = args.trace.open(listener)?;

    let config = on_top_of(trace.drive_keys(has_image));
    let existing = image.filter(|_| has_image);
    let existing = (existing.map(|path| image::open_for_replay(&config, path))).transpose()?;
    let config = match &existing {
        Some(device) => image::config_of(device, config),
        None => config,
    };
    let fit = Fit::new(&trace, &[&config], options.pack)?;
    let mut replay = Replay::new(&trace, &config, &options, &fit)?;
    replay
        .warnings
        .iter()
        .for_each(|warning| log::warn!("{warning}"));

    let (log, keep_log) = log.as_ref().map(Output::begin).transpose()?.unzip();
    replay.log = log.map(RequestLog::new);
    let bar = progress_bar(trace.about.requests.saturating_mul(options.repeat));
    let progress = |requests: u64| bar.inc(requests);
    replay.progress = &progress;
    let stats = match (existing, image, head_start) {
        (Some(device), ..) => replay.run_on_image(device),
        (None, Some(path), _) => {
            replay.run_on(Ssd::metered(image::create(&replay.config, path, |_| {
                Ok(())
            })?))
        }
        (None, None, Some(head_start)) => replay.resume(head_start),
        (None, None, None) => replay.run(),
    };
    bar.finish_and_clear();

    let mut stats = stats?;
    stats.title = wanted.title;
    let logged = replay.log.map_or(Ok(()), RequestLog::finish);
    all_of([
        logged.and_then(|()| keep_log.map_or(Ok(()), |keep| keep())),
        results.write_views(&[(trace.about.name.clone(), stats.clone())]),
        show(args, &stats),
    ])
}

fn show(args: &Args, stats: &Stats) -> Result<()> {
    if !args.json {
        return print(summary::text(stats, args.details));
    }
    stats
        .trace
        .iter()
        .for_each(|trace| note(about::trace(trace)));
    notes::of_result(stats)
        .iter()
        .for_each(|remark| note(format_args!("note: {remark}")));
    print(stats.to_json() + "\n")
}
