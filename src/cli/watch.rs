//! `vssd watch`

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;

use super::device::DeviceArgs;
use super::guest_flags::parse_timeout;
use super::service_flags::ResultFlags;
use crate::files::outputs::{Files, Kind};
use crate::files::results::{ResultOptions, all_of};
use crate::watching::{self, Model, Plan};
use vssd_model::config::Registry;
use vssd_model::error::refuse;
use vssd_views::summary;
use vssd_views::terminal::{note, print};
use vssd_watch::machine::Disk;

#[derive(clap::Args)]
pub(super) struct Args {
    /// A path on the disk to watch, or its device
    #[arg(value_name = "PATH|DEVICE", default_value = "/")]
    path: PathBuf,
    /// Watch while this command runs [default: until Ctrl-C]
    #[arg(last = true)]
    command: Vec<OsString>,
    /// Stop after this long, like 10min or 24h
    #[arg(long, value_name = "TIME", value_parser = parse_timeout)]
    duration: Option<Duration>,
    /// Write the counters to this file as JSON, at the end
    #[arg(long, value_name = "FILE")]
    stats: Option<PathBuf>,
    /// Record every request in this file, for replay; .gz and .zst are compressed
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    #[command(flatten)]
    results: ResultFlags,
    /// Add the state of the flash, and the cost of cleaning it, to the summary
    #[arg(long)]
    details: bool,
    #[command(flatten)]
    device: DeviceArgs,
    /// Leave the lifetime out, which saves up to a few minutes on a small board
    #[arg(long, help_heading = "Lifetime")]
    no_lifetime: bool,
}

pub(super) fn main(args: Args, registry: Registry) -> Result<ExitCode> {
    if args.device.image.is_some() {
        refuse!(
            "a watch sees no data, so it has none to keep in --image; --record keeps its requests"
        );
    }
    let advice = "--record saves the watch for `vssd compare`, which takes lists";
    let given = args.device.one_config(registry, advice)?;
    if !nix::unistd::geteuid().is_root() {
        refuse!("only root may trace a disk and see all its files; run this again with sudo");
    }
    if let Some(program) = args.command.first().filter(|it| which::which(it).is_err()) {
        refuse!("{} is not a program that you can run", program.display());
    }
    let disk = Disk::under(&args.path)?;
    let model = Model::of(
        &disk,
        given,
        args.device.profile.is_some(),
        &args.device.overrides()?,
    )?;

    let (mut files, wanted) = (Files::default(), ResultOptions::from(args.results));
    args.device.name_files(&mut files)?;
    let recording = files.optional(args.record.as_deref(), Kind::Recording)?;
    let results = wanted.check(args.stats.as_deref(), &mut files)?;
    let ended = watching::watch(&Plan {
        disk: &disk,
        model: &model,
        command: &args.command,
        duration: args.duration,
        recording: recording.as_ref(),
        wants_lifetime: !args.no_lifetime,
    })?;

    let mut stats = ended.stats;
    stats.title = wanted.title;
    let summary = summary::text(&stats, args.details);
    all_of([
        ended.outcome,
        results.write_counters(&stats.to_value()),
        results.write_views(&[(disk.name.clone(), stats)]),
        // A command has stdout to itself.
        match args.command.is_empty() {
            true => print(summary),
            false => {
                note(format_args!("what the flash saw\n{}", summary.trim_end()));
                Ok(())
            }
        },
    ])?;
    Ok(ended.exit_code.into())
}
