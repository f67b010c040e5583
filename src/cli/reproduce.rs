//! `vssd reproduce`

use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;

use super::files::{Files, Kind};
use super::output::{print, progress_bar};
use crate::reproduce::{self, Finding, Paper};
use crate::stats::json;
use crate::views::comparison;
use crate::views::html::{self, Section};
use crate::views::table::Table;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Which paper [default: all five]
    #[arg(value_enum)]
    paper: Option<Paper>,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
    /// Also write an HTML report
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
}

pub(super) fn main(args: &Args) -> Result<()> {
    let report = Files::default().optional(args.report.as_deref(), Kind::Report)?;
    let papers = args.paper.map_or(Paper::value_variants().to_vec(), |paper| vec![paper]);
    let (mut findings, mut sections) = (Vec::new(), Vec::new());
    let bar = progress_bar(papers.len() as u64);
    for paper in bar.wrap_iter(papers.into_iter()) {
        let lab = reproduce::run(paper)?;
        let tables = vec![table(&lab.findings), comparison::table(&comparison::rows(&lab.shown), &[], true)];
        sections.push(Section { title: name(paper), charts: Vec::new(), pairs: Vec::new(), tables });
        findings.extend(lab.findings);
    }
    bar.finish_and_clear();
    report.map(|file| file.write(html::comparison("", &sections)?)).transpose()?;
    print(if args.json { json::pretty(&serde_json::to_value(findings)?) + "\n" } else { table(&findings).markdown() })
}

fn name(paper: Paper) -> String {
    paper.to_possible_value().map(|paper| paper.get_name().to_owned()).unwrap_or_default()
}

fn table(findings: &[Finding]) -> Table {
    let row = |finding: &Finding| {
        let agrees = if finding.agrees { "yes" } else { "no" };
        vec![
            name(finding.paper),
            finding.experiment.clone(),
            finding.published.clone(),
            finding.ours.clone(),
            agrees.into(),
        ]
    };
    Table {
        text_columns: 5,
        ..Table::new(["paper", "experiment", "published", "vssd", "same direction"], findings.iter().map(row))
    }
}
