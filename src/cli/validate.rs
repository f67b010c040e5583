//! `vssd validate`

use std::path::PathBuf;

use anyhow::Result;

use crate::files::outputs::{Files, Kind};
use crate::settings::units::parse_size;
use crate::stats::json;
use crate::study::validate::report::{section, table, verdict};
use crate::study::validate::{self};
use crate::views::html::{self, Section};
use crate::views::terminal::{note, print, progress_bar};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The size of the scale models
    #[arg(long, default_value = "4G", value_parser = parse_model_size)]
    size: u64,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
    /// Also write an HTML report, with charts
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
}

fn parse_model_size(text: &str) -> Result<u64, String> {
    parse_size(text)?
        .checked_next_multiple_of(1 << 20)
        .filter(|&size| size >= 1 << 30)
        .ok_or("a scale model has at least 1G".into())
}

pub(super) fn main(args: &Args) -> Result<()> {
    let report = Files::default().optional(args.report.as_deref(), Kind::Report)?;
    let bar = progress_bar(1);
    let points = validate::run(args.size, &|runs| {
        bar.set_length(runs as u64);
        bar.inc(1);
    });
    bar.finish_and_clear();
    let points = points?;
    let verdict = verdict(&points, args.size);
    let sections: Vec<Section> = points
        .chunk_by(|one, next| one.profile == next.profile)
        .map(section)
        .collect();
    report
        .map(|file| file.write(html::comparison(&verdict, &sections)?))
        .transpose()?;
    if args.json {
        note(verdict);
        return print(json::pretty(&serde_json::to_value(points)?) + "\n");
    }
    print(format_args!("{}\n{verdict}\n", table(&points).text()))
}
