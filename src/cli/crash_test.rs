//! `vssd crash-test`: runs a workload, and then checks the disk as each of many power cuts may leave it.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::parser::ValueSource;
use clap::{ArgMatches, Args as _, Command};

use super::device::DeviceArgs;
use super::flags::choice;
use super::guest_flags::GuestFlags;
use super::service_flags::ServiceFlags;
use crate::crash::{CrashTest, Fault, Points, Unfinished, check_place_to_save};
use crate::files::outputs::Files;
use crate::files::results::all_of;
use crate::guest::{Filesystem, GuestOptions};
use crate::run::service::ServiceOptions;
use vssd_model::address::SECTOR_SIZE;
use vssd_model::config::Registry;
use vssd_model::stats::json;
use vssd_model::units::parse_size;
use vssd_model::util::choice::Choice;
use vssd_views::terminal::{note, print};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The workload. It prints a line for each thing that it takes to be safe
    #[arg(last = true, required_unless_present = "root")]
    command: Vec<OsString>,
    /// A shell command that fails if the disk is not as it should be. The file $VSSD_ACKNOWLEDGED holds the lines that
    /// the workload had printed before the cut [default: each replaced file is whole, old or new, and fsck passes]
    #[arg(long, value_name = "SCRIPT")]
    check: Option<String>,
    /// What goes wrong
    #[arg(long, value_parser = choice::<Fault>(), default_value = "cut")]
    fault: Fault,
    /// How many different cuts or faults to try, or `all` [default: 100 cuts, or 30 faults]
    #[arg(long, value_name = "N", value_parser = parse_points)]
    points: Option<Points>,
    /// The seed that places the cuts, and chooses what each one loses
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// A write may tear at multiples of this; give 4K for a drive that writes such units whole
    #[arg(long, value_name = "SIZE", default_value = "512", value_parser = parse_tearing_unit)]
    tear_at: u64,
    /// Where to save the drive of the first cause; the others get numbers [default: crash-1.vssd, or the next free number]
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    /// How many guests work side by side [default: one for each core]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    jobs: Option<u16>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    device: DeviceArgs,
    #[command(flatten)]
    guest: GuestFlags,
    #[command(flatten)]
    service: ServiceFlags,
}

fn parse_points(text: &str) -> Result<Points, String> {
    match (text, text.parse()) {
        ("all", _) => Ok(Points::All),
        (_, Ok(count @ 1..=100_000)) => Ok(Points::Count(count)),
        _ => Err("it must be a number from 1 to 100000, or `all`".into()),
    }
}

fn parse_tearing_unit(text: &str) -> Result<u64, String> {
    let fits = |unit: &u64| unit.is_power_of_two() && (SECTOR_SIZE..=1 << 30).contains(unit);
    Some(parse_size(text)?)
        .filter(fits)
        .ok_or("it must be a power of two from 512 to 1G".into())
}

/// They shape the workload's run or its disk, and a check has none of them.
const ONLY_FOR_THE_WORKLOAD: [&str; 10] = [
    "clock",
    "guest_speed",
    "duration",
    "runs_per_day",
    "mkfs_options",
    "trim",
    "swap_discard",
    "by_file",
    "file_tags",
    "lifetime_hints",
];

/// They shape the world of a command, and vssd's own check is none.
const ONLY_FOR_COMMANDS: [&str; 6] = ["fs", "root", "user", "on_disk", "writable", "out"];

/// All other flags of the guest as they were typed, so that a new flag cannot be forgotten, and how it sees its disk.
fn flags_of_the_check(typed: &ArgMatches, own: Option<Filesystem>) -> Vec<String> {
    let guest = GuestFlags::augment_args(Command::new("guest"));
    let ids = guest.get_arguments().map(|flag| flag.get_id().as_str());
    let is_repeated = |id: &&str| {
        !ONLY_FOR_THE_WORKLOAD.contains(id)
            && (own.is_none() || !ONLY_FOR_COMMANDS.contains(id))
            && typed.value_source(id) == Some(ValueSource::CommandLine)
    };
    let mut words = Vec::from_iter(own.map(|it| format!("--fs={}", it.name())));
    for id in ids.chain(["interface", "serial"]).filter(is_repeated) {
        let flag = format!("--{}", id.replace('_', "-"));
        let values = Vec::from_iter(typed.get_raw(id).into_iter().flatten());
        words.extend(
            values
                .iter()
                .map(|value| format!("{flag}={}", value.display())),
        );
        words.extend(values.is_empty().then_some(flag));
    }
    words
}

pub(super) fn main(args: Args, typed: &ArgMatches, registry: Registry) -> Result<ExitCode> {
    let mut guest = GuestOptions::from(args.guest).opened()?;
    let own = (args.check.is_none()).then(|| *guest.fs.get_or_insert(Filesystem::Ext4));
    let service = ServiceOptions::from(args.service);
    let mut files = Files::default();
    guest.inputs().for_each(|path| files.input(path));
    let config = args
        .device
        .one_config(registry, "a crash test has one drive")?;
    let mut plan = args.device.plan(config, &service, true, &mut files)?;
    check_place_to_save(args.save.as_deref(), &mut files)?;

    let usual_points = if args.fault == Fault::Cut { 100 } else { 30 };
    let test = CrashTest {
        command: &args.command,
        check: args.check.as_deref(),
        fault: args.fault,
        points: args.points.unwrap_or(Points::Count(usual_points)),
        seed: args.seed,
        tear_at: args.tear_at,
        jobs: args.jobs.map(usize::from),
        save: args.save.as_deref(),
        guest: &guest,
        flags: &flags_of_the_check(typed, own),
    };
    let report = match test
        .run(&mut plan)
        .map_err(|error| error.downcast::<Unfinished>())
    {
        Ok(report) => report,
        Err(Ok(unfinished)) => {
            note(format_args!("error: {unfinished}"));
            return Ok(unfinished.code.into());
        }
        Err(Err(error)) => return Err(error),
    };
    // A reader that has seen enough must not turn a failure into a pass.
    all_of([print(match args.json {
        true => json::pretty(&report.json()) + "\n",
        false => report.text(),
    })])?;
    Ok(u8::from(!report.has_passed()).into())
}
