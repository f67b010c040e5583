//! `vssd validate`

use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::files::outputs::{Files, Kind};
use crate::files::results::all_of;
use vssd_lab::validate::endurance;
use vssd_lab::validate::report::{errors, section, table, table_of_one, verdict};
use vssd_lab::{benchmark, validate};
use vssd_model::stats::json;
use vssd_model::units::parse_size;
use vssd_views::html::{self, Section};
use vssd_views::terminal::{note, print, progress_bar};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Measurements of your own, as `vssd calibrate` takes them, in place of the published ones
    #[arg(value_name = "FILE", requires = "profile")]
    files: Vec<PathBuf>,
    /// The drive to repeat those on; without files, the only built-in drive to check
    #[arg(long, value_name = "NAME|FILE")]
    profile: Option<String>,
    /// The drive whose rows to take, from a table of several
    #[arg(long, value_name = "NAME", requires = "files")]
    drive: Option<String>,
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
    let mut files = Files::default();
    args.files
        .iter()
        .map(PathBuf::as_path)
        .chain(args.profile.as_deref().map(Path::new))
        .for_each(|file| files.input(file));
    let report = files.optional(args.report.as_deref(), Kind::Report)?;
    let cases = match &args.profile {
        Some(profile) if !args.files.is_empty() => {
            let measurements = benchmark::read(&args.files, args.drive.as_deref(), None)?;
            validate::of_own(profile, measurements, args.size)?
        }
        only => validate::published(only.as_deref(), args.size)?,
    };

    let bar = progress_bar(cases.len() as u64);
    let points = validate::run(&cases, &|| bar.inc(1));
    bar.finish_and_clear();
    let points = points?;
    let (table, verdict) = match args.files.is_empty() {
        true => (table(&points), verdict(&points, args.size)),
        false => (
            table_of_one(&points),
            format!(
                "The profile has {} on these figures.",
                errors(points.iter())
            ),
        ),
    };
    let endurance = match args.files.is_empty() {
        true => endurance::tables(args.profile.as_deref())?,
        false => Vec::new(),
    };
    let mut of_endurance: String = endurance.iter().map(|table| table.text() + "\n").collect();
    of_endurance.extend(
        endurance
            .first()
            .map(|_| format!("{}\n\n", endurance::ASSUMPTIONS)),
    );
    let mut sections: Vec<Section> = points
        .chunk_by(|one, next| one.profile == next.profile)
        .map(section)
        .collect();
    sections.extend((!endurance.is_empty()).then(|| Section {
        title: "Endurance".into(),
        tables: endurance,
        remark: Some(endurance::ASSUMPTIONS),
        ..Section::default()
    }));
    let written = report.map_or(Ok(()), |file| {
        file.write(html::comparison(&verdict, &sections)?)
    });
    let printed = if args.json {
        note(of_endurance + &verdict);
        print(json::pretty(&serde_json::to_value(points)?) + "\n")
    } else {
        print(format_args!("{}\n{of_endurance}{verdict}\n", table.text()))
    };
    all_of([written, printed])
}
