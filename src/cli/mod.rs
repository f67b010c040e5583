//! The command line, with one file for each subcommand. Each parses its flags, calls the module that does the work, and prints.

mod budget;
mod calibrate;
mod compare;
mod crash_test;
mod ctl;
mod device;
mod enter;
mod flags;
mod generate;
mod guest_flags;
mod help;
mod image;
mod league;
mod list;
mod manual;
mod measure;
mod replay;
mod report;
mod reproduce;
mod run;
mod serve;
mod service_flags;
mod stats;
mod top;
mod trace_args;
mod usage;
mod validate;
mod watch;

use std::io::Write;
use std::process::ExitCode;

use clap::{ArgMatches, CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::guest::checking;
use vssd_model::config::Registry;
use vssd_model::error::ConfigError;
use vssd_views::terminal;

/// A virtual SSD for stock QEMU: see what a workload does to flash, and which policy would do better.
#[derive(Parser)]
#[command(name = "vssd", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Boot a guest with the SSD attached, run a command in it, and sum up what that did to the flash
    Run(run::Args),
    /// Watch this machine's own disk, as root, and say how long it will last and which files wear it
    Watch(watch::Args),
    /// Run a command, check the disk as each of many power cuts or faults would have left it, and say what is missing
    CrashTest(crash_test::Args),
    /// Serve the SSD on a socket for QEMU, for a VM of your own
    Serve(serve::Args),
    /// Run a block trace, and sum up what it did to the flash
    Replay(replay::Args),
    /// Run a block trace on every combination of the device flags, which may be comma lists
    Compare(compare::Args),
    /// Write a synthetic workload for replay or compare
    Generate(generate::Args),
    /// Print the counters of a running device
    Stats(stats::Args),
    /// Watch a running device, with a map of its blocks
    Top(top::Args),
    /// Act on a running device: reset its counters, clean it, cut its power, or make it fail
    Ctl(ctl::Args),
    /// Describe, check, import or export an image
    #[command(subcommand)]
    Image(image::Action),
    /// Make one HTML report from saved counters
    Report(report::Args),
    /// Hold saved counters against limits on their wear, and exit with 1 if one is broken
    Budget(budget::Args),
    /// Rerun the five papers' experiments, and print their figures beside ours
    Reproduce(reproduce::Args),
    /// Repeat benchmarks of real drives on their profiles, and print their figures beside ours
    Validate(validate::Args),
    /// Fit a profile to your own drive, by measuring it with fio or from a table of figures
    Calibrate(calibrate::Args),
    /// Run every placement on the shipped workloads, and print how they rank
    League(league::Args),
    /// List the policies and profiles
    List(list::Args),
    /// Print a script that completes vssd's commands in a shell
    Completions { shell: clap_complete::Shell },
    /// Print the man page
    Man,
    #[command(hide = true)]
    Enter(enter::Args),
    #[command(hide = true)]
    CheckCuts {
        #[arg(last = true)]
        command: Vec<std::ffi::OsString>,
    },
    #[command(hide = true)]
    CheckAgain { expected: std::path::PathBuf },
}

/// The whole `vssd` program, with the policies of `registry`.
pub fn main(registry: Registry) -> ExitCode {
    start_logging();
    // A limit on file size must fail a write like a full disk does, not kill the server.
    signal_hook::flag::register(libc::SIGXFSZ, std::sync::Arc::default()).ok();
    let matches = describe(&registry)
        .try_get_matches()
        .unwrap_or_else(|error| usage::with_advice(error).exit());
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let outcome = dispatch(cli.command, &matches, registry);
    outcome.unwrap_or_else(|error| {
        // A reader that has seen enough, such as `head`, is no failure.
        if error.downcast_ref::<terminal::ClosedPipe>().is_some() {
            return ExitCode::SUCCESS;
        }
        terminal::note(format_args!("error: {error:#}"));
        ExitCode::from(if error.chain().any(|cause| cause.is::<ConfigError>()) {
            2
        } else {
            1
        })
    })
}

fn describe(registry: &Registry) -> clap::Command {
    help::arrange(Cli::command(), registry)
}

fn dispatch(command: Command, typed: &ArgMatches, registry: Registry) -> anyhow::Result<ExitCode> {
    match command {
        Command::Run(args) => return run::main(args, registry),
        Command::CrashTest(args) => {
            let typed = typed.subcommand_matches("crash-test").unwrap_or(typed);
            return crash_test::main(args, typed, registry);
        }
        Command::Watch(args) => return watch::main(args, registry),
        Command::Enter(args) => return crate::guest::Entry::from(args).run().map(ExitCode::from),
        Command::CheckCuts { command } => {
            return checking::check_cuts(&command).map(ExitCode::from);
        }
        Command::CheckAgain { expected } => {
            return checking::check_again(&expected).map(ExitCode::from);
        }
        Command::Budget(args) => return budget::main(args),
        Command::Serve(args) => serve::main(args, registry),
        Command::Replay(args) => replay::main(&args, registry),
        Command::Compare(args) => compare::main(&args, &registry),
        Command::Generate(args) => generate::main(args),
        Command::Stats(args) => stats::main(&args),
        Command::Ctl(args) => ctl::main(&args),
        Command::Image(action) => image::main(action, registry),
        Command::Top(args) => top::main(&args),
        Command::Report(args) => report::main(&args),
        Command::Reproduce(args) => reproduce::main(&args),
        Command::Calibrate(args) => calibrate::main(&args),
        Command::League(args) => league::main(&args),
        Command::Validate(args) => validate::main(&args),
        Command::Completions { shell } => manual::completions(shell, describe(&registry)),
        Command::Man => manual::man_page(describe(&registry)),
        Command::List(args) => list::main(&args, &registry),
    }
    .map(|()| ExitCode::SUCCESS)
}

fn start_logging() {
    // The ring libraries would log every malformed request of a guest, with no limit.
    let filter = env_logger::Env::default().default_filter_or("vssd=warn");
    let mut logger = env_logger::Builder::from_env(filter);
    logger.format(|out, record| {
        let level = if record.level() == log::Level::Warn {
            "warning".into()
        } else {
            record.level().as_str().to_lowercase()
        };
        writeln!(out, "vssd: {level}: {}", terminal::harmless(record.args()))
    });
    logger.try_init().ok();
}
