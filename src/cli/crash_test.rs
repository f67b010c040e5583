//! `vssd crash-test`: one run of a workload, then the user's check on the disk as each of many power cuts may leave it.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::parser::ValueSource;
use clap::{ArgMatches, Args as _, Command};

use super::device::DeviceArgs;
use super::guest_flags::GuestFlags;
use super::service_flags::ServiceFlags;
use crate::crash::{CrashTest, Outcome, place_to_save};
use crate::files::outputs::Files;
use crate::guest::GuestOptions;
use crate::run::service::ServiceOptions;
use vssd_model::address::SECTOR_SIZE;
use vssd_model::config::Registry;
use vssd_model::units::parse_size;
use vssd_views::terminal::print;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The workload. It prints a line for each thing that it takes to be safe
    #[arg(last = true, required_unless_present = "root")]
    command: Vec<OsString>,
    /// A shell command that fails if the disk is not as it should be. The file $VSSD_ACKNOWLEDGED holds the lines that
    /// the workload had printed before the cut
    #[arg(long, value_name = "SCRIPT")]
    check: String,
    /// How many cuts to check, spread over the workload
    #[arg(long, value_name = "N", default_value_t = 30, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    points: u32,
    /// The seed that places the cuts, and chooses what each one loses
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// A write may tear at multiples of this; give 4K for a drive that writes such units whole
    #[arg(long, value_name = "SIZE", default_value = "512", value_parser = parse_tearing_unit)]
    tear_at: u64,
    /// Where to save the drive of the first failure [default: crash-1.vssd, or the next free number]
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    #[command(flatten)]
    device: DeviceArgs,
    #[command(flatten)]
    guest: GuestFlags,
    #[command(flatten)]
    service: ServiceFlags,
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

/// All other flags of the guest as they were typed, so that a new flag cannot be forgotten, and how it sees its disk.
fn flags_of_the_check(typed: &ArgMatches) -> Vec<String> {
    let guest = GuestFlags::augment_args(Command::new("guest"));
    let ids = guest.get_arguments().map(|flag| flag.get_id().as_str());
    let is_repeated = |id: &&str| {
        !ONLY_FOR_THE_WORKLOAD.contains(id)
            && typed.value_source(id) == Some(ValueSource::CommandLine)
    };
    let mut words = Vec::new();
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
    let guest = GuestOptions::from(args.guest).opened()?;
    let service = ServiceOptions::from(args.service);
    let mut files = Files::default();
    guest.inputs().for_each(|path| files.input(path));
    let config = args
        .device
        .one_config(registry, "a crash test has one drive")?;
    let mut plan = args.device.plan(config, &service, true, &mut files)?;
    let image = place_to_save(args.save.as_deref(), &mut files)?;

    let test = CrashTest {
        command: &args.command,
        check: &args.check,
        points: args.points as usize,
        seed: args.seed,
        tear_at: args.tear_at,
        guest: &guest,
        flags: &flags_of_the_check(typed),
    };
    match test.run(&mut plan)? {
        Outcome::Unfinished(code) => Ok(code.into()),
        Outcome::Passed(report) => print(report).map(|()| ExitCode::SUCCESS),
        Outcome::Failed {
            report,
            history,
            cut,
        } => {
            print(report)?;
            let again = test.save(&plan, &history, &cut, &image)?;
            let place = image.display();
            print(format_args!(
                "the drive as that cut left it is in {place}; this repeats the check:\n  {again}\n"
            ))?;
            Ok(ExitCode::FAILURE)
        }
    }
}
