//! The command line, with one file for each subcommand.

mod compare;
mod device;
mod generate;
mod list;
mod output;
mod replay;
mod run;
mod serve;
mod service;
mod sweep;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::config::Registry;
use crate::error::ConfigError;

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
    /// Serve the SSD on a vhost-user-blk socket, for a VM of your own
    Serve(serve::Args),
    /// Run a block trace, and sum up what it did to the flash
    Replay(replay::Args),
    /// Run a block trace on every combination of the device flags, which may be comma lists
    Compare(compare::Args),
    /// Write a synthetic workload for replay or compare
    Generate(generate::Args),
    /// List the policies and profiles
    List(list::Args),
}

/// The whole `vssd` program, with the policies of `registry`.
pub fn main(registry: Registry) -> ExitCode {
    start_logging();
    let command = Cli::command().mut_subcommands(|subcommand| device::name_the_policies(subcommand, &registry));
    let cli = Cli::from_arg_matches(&command.get_matches()).unwrap_or_else(|error| error.exit());
    let outcome = match cli.command {
        Command::Run(args) => run::main(args, registry),
        Command::Serve(args) => serve::main(args, registry).map(|()| ExitCode::SUCCESS),
        Command::Replay(args) => replay::main(&args, registry).map(|()| ExitCode::SUCCESS),
        Command::Compare(args) => compare::main(&args, &registry).map(|()| ExitCode::SUCCESS),
        Command::Generate(args) => generate::main(&args).map(|()| ExitCode::SUCCESS),
        Command::List(args) => list::main(&args, &registry).map(|()| ExitCode::SUCCESS),
    };
    outcome.unwrap_or_else(|error| {
        // A reader that has seen enough, such as `head`, is no failure.
        if error.downcast_ref::<output::ClosedPipe>().is_some() {
            return ExitCode::SUCCESS;
        }
        output::note(format_args!("error: {error:#}"));
        ExitCode::from(if error.chain().any(|cause| cause.is::<ConfigError>()) { 2 } else { 1 })
    })
}

fn start_logging() {
    // The ring libraries would log every malformed request of a guest, with no limit.
    let filter = env_logger::Env::default().default_filter_or("vssd=warn");
    let mut logger = env_logger::Builder::from_env(filter);
    logger.format(|out, record| {
        let level =
            if record.level() == log::Level::Warn { "warning".into() } else { record.level().as_str().to_lowercase() };
        writeln!(out, "vssd: {level}: {}", record.args())
    });
    logger.try_init().ok();
}
