//! `vssd reproduce`

use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;

use super::files::{Files, Kind};
use super::output::{print, progress_bar};
use crate::reproduce::{self, Finding, Paper};
use crate::stats::json;
use crate::views::html::{self, Preface};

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
    let (mut findings, mut results) = (Vec::new(), Vec::new());
    let bar = progress_bar(papers.len() as u64);
    for paper in bar.wrap_iter(papers.into_iter()) {
        let lab = reproduce::run(paper)?;
        findings.extend(lab.findings);
        results.extend(lab.shown);
    }
    bar.finish_and_clear();
    let row = |finding: &Finding| {
        let paper = finding.paper.to_possible_value().map(|paper| paper.get_name().to_owned()).unwrap_or_default();
        vec![
            paper,
            finding.experiment.clone(),
            finding.published.clone(),
            finding.ours.clone(),
            if finding.agrees { "yes" } else { "no" }.into(),
        ]
    };
    let table = Preface {
        header: ["paper", "experiment", "published", "vssd", "same direction"].map(String::from).into(),
        rows: findings.iter().map(row).collect(),
    };
    report.map(|file| file.write(html::report(Some(&table), &results)?)).transpose()?;
    if args.json {
        return print(json::pretty(&serde_json::to_value(findings)?) + "\n");
    }
    // Markdown, because the rows are too wide to align and are often pasted into a text.
    let rule = vec!["---".to_owned(); table.header.len()];
    print(
        [&table.header, &rule]
            .into_iter()
            .chain(&table.rows)
            .map(|row| format!("| {} |\n", row.join(" | ")))
            .collect::<String>(),
    )
}
