//! `vssd replay`

use std::path::PathBuf;

use anyhow::Result;

use super::device::DeviceArgs;
use super::files::{Files, Kind};
use super::image_file;
use super::output::{note, print, progress_bar};
use crate::config::Registry;
use crate::error::refuse;
use crate::views::text;
use crate::workload::{ReadOptions, Replay, ReplayOptions, Trace};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The trace: plain, gzip, zstd or xz; - is stdin
    trace: PathBuf,
    /// Print the counters as JSON
    #[arg(long)]
    json: bool,
    /// Write each request's arrival, finish and flash work to this CSV file
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Also write an HTML report
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    #[command(flatten)]
    reading: ReadOptions,
    #[command(flatten)]
    replay: ReplayOptions,
    #[command(flatten)]
    device: DeviceArgs,
}

pub(super) fn main(args: &Args, registry: Registry) -> Result<()> {
    let config = args.device.config(registry)?;
    // A mistyped name should not wait for a long trace to be read.
    config.resolve()?;
    let mut files = Files::default();
    files.input(&args.trace);
    args.device.name_files(&mut files)?;
    let image = args.device.image.as_deref();
    if image.is_some() && args.replay.verify {
        refuse!("--verify keeps stamps in memory, so it cannot use --image");
    }
    let log = files.optional(args.log.as_deref(), Kind::Log)?;
    let report = files.optional(args.report.as_deref(), Kind::Report)?;
    let existing = image.map(|path| image_file::open_if_there(&config, path)).transpose()?.flatten();
    let trace = Trace::open(&args.trace, &args.reading)?;
    let config = match &existing {
        Some(ssd) => ssd.settings().0.iter().fold(config, |config, (key, value)| config.set(key, value)),
        None => config.on_top_of(trace.device.as_deref().unwrap_or_default(), args.device.profile.is_some()),
    };
    let replay = Replay::new(&trace, &config, &args.replay, 0)?;
    replay.warnings.iter().for_each(|warning| log::warn!("{warning}"));
    let log = log.map(|log| log.open().map(csv::Writer::from_writer)).transpose()?;
    let bar = progress_bar(trace.about.requests.saturating_mul(args.replay.repeat));
    let progress = |requests: u64| bar.inc(requests);
    let stats = match (existing, image) {
        (Some(ssd), _) => replay.run_on(ssd, log, &progress),
        (None, Some(path)) => replay.run_on(image_file::create(&replay.config, path, |_| Ok(()))?, log, &progress),
        (None, None) => replay.run(log, &progress),
    };
    bar.finish_and_clear();
    let stats = stats?;
    report.map(|file| file.write_report(&[(trace.about.name.clone(), stats.to_value())])).transpose()?;
    if args.json {
        stats.trace.iter().for_each(|about| note(text::trace(about)));
        return print(stats.to_json() + "\n");
    }
    print(text::summary(&stats))
}
