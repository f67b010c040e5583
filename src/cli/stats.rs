//! `vssd stats`

use std::fmt::Write;
use std::path::PathBuf;

use anyhow::Result;
use serde_json::Value;

use super::output::print;
use crate::frontend::live::control;
use crate::stats::json;
use crate::views::table::leaves;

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
        let command = if args.details { "summary details" } else { "summary" };
        return print(control::ask(&args.control, command)?["text"].as_str().unwrap_or_default());
    }
    let stats = control::ask(&args.control, "stats")?;
    print(if args.json { json::pretty(&stats) + "\n" } else { prometheus(&stats)? })
}

/// Each number under its JSON key with underscores. What only ever grows is a counter.
fn prometheus(stats: &Value) -> Result<String> {
    let mut text = String::new();
    for (key, value) in
        leaves(stats).into_iter().filter(|(key, _)| !key.starts_with("config.") && !key.starts_with("work."))
    {
        let Some(number) = value.as_f64().or(value.as_bool().map(f64::from)) else { continue };
        let sections = [
            "host.",
            "buffer.",
            "nand.",
            "gc.",
            "merges.",
            "ftl.map_hits",
            "ftl.map_misses",
            "slc.page_",
            "slc.folded_",
            "hints.",
            "time.",
            "energy.",
        ];
        let grows = sections.iter().any(|section| key.starts_with(section)) && key != "buffer.dirty_pages";
        let name = format!("vssd_{}{}", key.replace('.', "_"), if grows { "_total" } else { "" });
        writeln!(text, "# TYPE {name} {}\n{name} {number}", if grows { "counter" } else { "gauge" })?;
    }
    Ok(text)
}
