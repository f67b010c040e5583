//! `vssd stats`

use std::path::PathBuf;

use anyhow::Result;

use vssd_model::stats::json;
use vssd_serve::live::control;
use vssd_views::prometheus;
use vssd_views::terminal::print;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The control socket of the running device
    #[arg(long, value_name = "PATH")]
    control: PathBuf,
    /// Print the counters as JSON
    #[arg(long)]
    json: bool,
    /// Print them in Prometheus's text format
    #[arg(long, conflicts_with = "json")]
    prometheus: bool,
    /// Add the state of the flash, and the cost of cleaning it, to the summary
    #[arg(long)]
    details: bool,
}

pub(super) fn main(args: &Args) -> Result<()> {
    if !args.json && !args.prometheus {
        let command = if args.details {
            "summary details"
        } else {
            "summary"
        };
        return print(
            control::ask(&args.control, command)?["text"]
                .as_str()
                .unwrap_or_default(),
        );
    }
    let stats = control::ask(
        &args.control,
        if args.json { "stats lifetime" } else { "stats" },
    )?;
    print(if args.json {
        json::pretty(&stats) + "\n"
    } else {
        prometheus::text(&stats)?
    })
}
