//! `vssd run`

use std::ffi::OsString;
use std::process::ExitCode;

use anyhow::Result;

use super::device::DeviceArgs;
use super::files::Files;
use super::guest_args::GuestArgs;
use super::service::{Plan, ServiceArgs};
use super::session::{RebootArgs, exit_code};
use super::{sweep, what_if};
use crate::config::Registry;
use crate::error::refuse;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The command, which sees the host's files read-only and the disk in $VSSD_DISK [default: a shell]
    #[arg(last = true)]
    pub command: Vec<OsString>,
    /// Compare the values of a key, like fs=ext4,xfs or buffer=lru,fab; repeatable
    ///
    /// The keys fs, mount-options, mkfs-options, swap-hints and env.NAME take a boot for each value; + joins several
    /// mount options. Under the device's keys, each boot's requests are replayed.
    #[arg(long, value_name = "KEY=LIST")]
    pub compare: Vec<String>,
    /// Run everything N times, on drives aged with different seeds if --age is given, and show the spread
    #[arg(long, value_name = "N", value_parser = sweep::seeds_parser())]
    pub seeds: Option<u32>,
    /// Start from --image, and leave the file as it is
    #[arg(long, requires = "image")]
    snapshot: bool,
    #[command(flatten)]
    pub device: DeviceArgs,
    #[command(flatten)]
    pub guest: GuestArgs,
    #[command(flatten)]
    pub reboots: RebootArgs,
    #[command(flatten)]
    pub service: ServiceArgs,
}

pub(super) fn main(args: &Args, registry: Registry) -> Result<ExitCode> {
    if args.service.results.files_csv.is_some() && !args.guest.by_file {
        refuse!("--files-csv needs --by-file");
    }
    let compares = !args.compare.is_empty() || args.seeds.is_some();
    let mut files = Files::default();
    args.guest.kernel.iter().for_each(|kernel| files.input(kernel));
    let config = args.device.one_config(registry, "--compare KEY=LIST takes lists")?;
    let mut plan = Plan::new(&args.device, &args.service, config, compares || args.snapshot, &mut files)?;
    if compares {
        return what_if::main(args, plan);
    }
    let settings = plan.settings()?;
    let job = args.guest.job(&args.command, &settings)?;
    let guest = args.guest.guest(&settings, args.service.serial)?;
    plan.config.ages_later = job.layout.filesystem.is_some();
    let mut service = plan.start()?;
    service.attach(&guest)?;
    guest.catch_signals()?;
    service.begin(&guest, &job)?;
    let code = exit_code(&service.run(&guest, &job, &args.reboots)?);
    plan.conclude(service).map(|_| code.into())
}
