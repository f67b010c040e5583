//! `vssd run`

use std::ffi::OsString;
use std::process::ExitCode;

use anyhow::Result;

use super::device::DeviceArgs;
use super::guest_flags::{GuestFlags, RebootFlags};
use super::service_flags::ServiceFlags;
use crate::files::outputs::Files;
use crate::guest::GuestOptions;
use crate::run::Experiment;
use crate::run::service::ServiceOptions;
use vssd_model::config::Registry;
use vssd_model::error::refuse;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The command, which sees the host's files read-only and the disk in $VSSD_DISK [default: a shell, or the image's]
    #[arg(last = true)]
    command: Vec<OsString>,
    /// Compare the values of a key, like fs=ext4,xfs or buffer=lru,fab; repeatable
    ///
    /// The keys fs, mount-options, mkfs-options, swap-discard, swap-hints and env.NAME take a boot for each
    /// value; + joins several mount options. Under the device's keys, each boot's requests are replayed.
    #[arg(long, value_name = "KEY=LIST")]
    compare: Vec<String>,
    /// Run everything N times, on drives aged with different seeds if --age is given, and show the spread
    #[arg(long, value_name = "N", value_parser = super::compare::seeds_parser())]
    seeds: Option<u32>,
    /// Start from --image, and leave the file as it is
    #[arg(long, requires = "image")]
    snapshot: bool,
    #[command(flatten)]
    device: DeviceArgs,
    #[command(flatten)]
    guest: GuestFlags,
    #[command(flatten)]
    reboots: RebootFlags,
    #[command(flatten)]
    service: ServiceFlags,
}

pub(super) fn main(args: Args, registry: Registry) -> Result<ExitCode> {
    let guest = GuestOptions::from(args.guest).opened()?;
    let service = ServiceOptions::from(args.service);
    if service.results.files_csv.is_some() && !guest.by_file && guest.root.is_none() {
        refuse!("--files-csv needs --by-file");
    }
    let experiment = Experiment {
        command: &args.command,
        guest: &guest,
        reboots: &args.reboots.into(),
        compare: &args.compare,
        seeds: args.seeds,
    };

    let mut files = Files::default();
    guest.inputs().for_each(|path| files.input(path));
    let config = args
        .device
        .one_config(registry, "--compare KEY=LIST takes lists")?;
    let plan = args.device.plan(
        config,
        &service,
        experiment.is_comparison() || args.snapshot,
        &mut files,
    )?;
    experiment.run(plan).map(ExitCode::from)
}
