//! `vssd run`

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;

use super::device::DeviceArgs;
use super::files::Files;
use super::output::note;
use super::service::{Attachment, Plan, ServiceArgs};
use super::what_if::WhatIf;
use crate::config::{self, Registry};
use crate::error::refuse;
use crate::ftl;
use crate::guest::{Accel, Cause, Ending, FileTags, Filesystem, Guest, Layout, Options, QUEUE_SIZE};
use crate::nand;
use crate::settings::units::{parse_duration, parse_size};
use crate::workload::Command;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The command, which sees the host's files read-only and the disk in $VSSD_DISK [default: a shell]
    #[arg(last = true)]
    command: Vec<OsString>,
    /// Afterwards replay the run's requests under each value, like buffer=lru,fab,bplru; repeatable
    #[arg(long, value_name = "KEY=LIST")]
    compare: Vec<String>,
    #[command(flatten)]
    device: DeviceArgs,
    #[command(flatten)]
    guest: GuestArgs,
    #[command(flatten)]
    service: ServiceArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Guest")]
struct GuestArgs {
    /// The guest's RAM
    #[arg(long, value_name = "SIZE", default_value = "512M", value_parser = parse_memory)]
    memory: u64,
    /// The guest's vCPUs; each gets a queue
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..=64))]
    cpus: u32,
    /// How QEMU runs the guest
    #[arg(long, value_enum, default_value_t = Accel::Auto)]
    accel: Accel,
    /// A bzImage of your own, with its modules in ../lib/modules or /lib/modules [default: fetched once with apt, or the host's]
    #[arg(long, value_name = "FILE")]
    kernel: Option<PathBuf>,
    /// End a boot of the guest after this long; a bare number is seconds
    #[arg(long, value_name = "DURATION", value_parser = parse_timeout)]
    timeout: Option<Duration>,
    /// Format the disk if it is blank, and mount it at $VSSD_MOUNT
    #[arg(long, value_enum)]
    fs: Option<Filesystem>,
    /// Swap on the whole disk, or on SIZE of it
    #[arg(long, value_name = "SIZE", require_equals = true, value_parser = parse_size)]
    swap: Option<Option<u64>>,
    /// A host folder that the guest may write, at the same path and in $VSSD_OUT
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Tag writes as metadata or with their file; --placement moda does so unasked
    #[arg(long, requires = "fs")]
    file_tags: bool,
    /// Afterwards, or after a reboot or a power cut, boot again on the same disk and run this shell command
    #[arg(long, value_name = "SCRIPT")]
    then: Vec<OsString>,
    /// Cut the power this long after the command has started
    #[arg(long, value_name = "DURATION", value_parser = parse_timeout)]
    cut_power_after: Option<Duration>,
}

fn parse_memory(text: &str) -> Result<u64, String> {
    let bytes = parse_size(text)?;
    if bytes < 128 << 20 {
        return Err("the guest kernel needs at least 128M (a bare number is bytes)".into());
    }
    Ok(bytes >> 20 << 20)
}

fn parse_timeout(text: &str) -> Result<Duration, String> {
    match parse_duration(text).or_else(|error| parse_duration(&format!("{text}s")).map_err(|_| error))? {
        0 => Err("it must be above zero; leave the flag out for no limit".into()),
        span => Ok(Duration::from_nanos(span)),
    }
}

pub(super) fn main(mut args: Args, registry: Registry) -> Result<ExitCode> {
    let what_if = WhatIf::new(&args.compare, &args.device, &registry, &mut args.service.record)?;
    let mut files = Files::default();
    args.guest.kernel.iter().for_each(|kernel| files.input(kernel));
    let plan = Plan::new(&args.device, &args.service, registry, &mut files)?;
    let GuestArgs { memory, cpus, accel, kernel, timeout, fs, swap, out, file_tags, then, cut_power_after } =
        args.guest;
    let settings = plan.settings()?;
    let layout = Layout::new(settings.get(nand::keys::CAPACITY), fs, swap)?;
    let swap_hints = settings.get(config::keys::HINTS) != "off";
    if swap_hints && swap.is_none() {
        refuse!("--swap-hints needs the guest to swap on the disk; add --swap");
    }
    let file_tags = match (file_tags, settings.get(ftl::keys::PLACEMENT)) {
        (true, _) => FileTags::Required,
        (false, "moda") if fs.is_some() => FileTags::IfPossible,
        _ => FileTags::Off,
    };
    let serial = args.service.serial;
    let guest =
        Guest::prepare(Options { memory, cpus, accel, kernel, timeout, layout, out, swap_hints, file_tags, serial })?;
    let mut service = plan.start()?;
    let (socket, hint_socket) = (&guest.disk_socket(), &guest.hint_socket());
    service.listen(&Attachment { socket, hint_socket, group: None, queue_size: QUEUE_SIZE })?;
    guest.catch_signals()?;
    // Each boot is a new machine, which believes nothing about the write cache yet.
    service.drive.lock().set_write_through(false)?;

    let has_power = |running: Option<Duration>, cut_after: Option<Duration>| {
        let mut drive = service.drive.lock();
        if running.zip(cut_after).is_some_and(|(running, after)| running >= after) {
            drive.command(Command::CutPower(0)).ok();
        }
        drive.ssd.is_powered()
    };
    let mut ending = guest.run(&args.command, &|running| has_power(running, cut_power_after))?;
    for script in then {
        if !matches!(ending, Ending::Exited(0) | Ending::Failed { cause: Cause::Stopped | Cause::PowerCut, .. }) {
            break;
        }
        if let Ending::Failed { cause, .. } = &ending {
            note(format_args!("{cause}; booting again"));
        }
        service.drive.lock().restore_power()?;
        service.drive.lock().command(Command::NewBoot)?;
        service.drive.lock().set_write_through(false)?;
        ending = guest.run(&["sh".into(), "-c".into(), script], &|running| has_power(running, None))?;
    }
    let interrupted = matches!(ending, Ending::Failed { cause: Cause::Signal(_), .. });
    let code = match ending {
        Ending::Exited(code) => code,
        Ending::Failed { cause, console } => {
            note(format_args!("error: {cause}{console}"));
            cause.exit_code()
        }
    };
    let what_if = what_if.filter(|_| !interrupted).map(|what_if| (what_if, service.outputs.report.take()));
    let live = service.finish()?;
    drop(guest);
    what_if.map(|(what_if, report)| what_if.run(&live, report)).transpose()?;
    Ok(code.into())
}
