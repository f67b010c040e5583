//! The command line, with one file for each subcommand.

mod compare;
mod ctl;
mod device;
mod generate;
mod image;
mod image_file;
mod list;
mod output;
mod replay;
mod run;
mod serve;
mod service;
mod stats;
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
    /// Print the counters of a running device
    Stats(stats::Args),
    /// Act on a running device: reset its counters, clean it, cut its power, or make it fail
    Ctl(ctl::Args),
    /// Describe, check, import or export an image
    #[command(subcommand)]
    Image(image::Action),
    /// List the policies and profiles
    List(list::Args),
}

/// The whole `vssd` program, with the policies of `registry`.
pub fn main(registry: Registry) -> ExitCode {
    start_logging();
    // A limit on file size must fail a write like a full disk does, not kill the server.
    signal_hook::flag::register(libc::SIGXFSZ, std::sync::Arc::default()).ok();
    let command = Cli::command().mut_subcommands(|subcommand| device::name_the_policies(subcommand, &registry));
    let cli = Cli::from_arg_matches(&command.get_matches()).unwrap_or_else(|error| error.exit());
    let outcome = dispatch(cli.command, registry);
    outcome.unwrap_or_else(|error| {
        // A reader that has seen enough, such as `head`, is no failure.
        if error.downcast_ref::<output::ClosedPipe>().is_some() {
            return ExitCode::SUCCESS;
        }
        output::note(format_args!("error: {error:#}"));
        ExitCode::from(if error.chain().any(|cause| cause.is::<ConfigError>()) { 2 } else { 1 })
    })
}

fn dispatch(command: Command, registry: Registry) -> anyhow::Result<ExitCode> {
    match command {
        Command::Run(args) => return run::main(args, registry),
        Command::Serve(args) => serve::main(args, registry),
        Command::Replay(args) => replay::main(&args, registry),
        Command::Compare(args) => compare::main(&args, &registry),
        Command::Generate(args) => generate::main(&args),
        Command::Stats(args) => stats::main(&args),
        Command::Ctl(args) => ctl::main(&args),
        Command::Image(action) => image::main(action, registry),
        Command::List(args) => list::main(&args, &registry),
    }
    .map(|()| ExitCode::SUCCESS)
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
