//! `vssd reproduce`

use std::path::PathBuf;

use anyhow::Result;
use clap::ValueEnum;

use super::files::{Files, Kind};
use super::output::{print, progress_bar};
use crate::stats::json;
use crate::study::reproduce::{self, Finding, Lab, Paper, Verdict};
use crate::views::html::{self, Bars, Section};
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
    let bar = progress_bar(papers.len() as u64 + 1);
    let labs: Vec<Lab> =
        papers.iter().map(|&paper| reproduce::run(paper).inspect(|_| bar.inc(1))).collect::<Result<_>>()?;
    let today = (!args.json || report.is_some()).then(|| reproduce::on_a_present_day_drive(&papers)).transpose()?;
    bar.finish_and_clear();
    let findings: Vec<&Finding> = labs.iter().flat_map(|lab| &lab.findings).collect();
    let tables = [findings_table(&labs), inputs_table(&labs)];
    let (count, text) =
        (count(&findings), tables.iter().chain(&today).map(Table::markdown).collect::<Vec<String>>().join("\n"));
    let output = if args.json { json::pretty(&serde_json::to_value(findings)?) } else { format!("{text}\n{count}") };
    let today =
        Section { title: "On a present-day drive".into(), tables: today.into_iter().collect(), ..Section::default() };
    let sections: Vec<Section> = labs.into_iter().map(section).chain([today]).collect();
    report.map(|file| file.write(html::comparison(&count, &sections)?)).transpose()?;
    print(output + "\n")
}

fn count(findings: &[&Finding]) -> String {
    let figures = || findings.iter().filter(|finding| finding.published_percent.is_some());
    let [matching, same, other] = [Verdict::Matches, Verdict::SameDirection, Verdict::Differs]
        .map(|verdict| figures().filter(|finding| finding.verdict == verdict).count());
    format!(
        "Of {} published figures, {matching} are matched within a third, {same} more go in the same direction, and {other} do not.",
        figures().count()
    )
}

fn findings_table(labs: &[Lab]) -> Table {
    let row = |finding: &Finding| {
        let Finding { paper, experiment, published, ours, verdict, .. } = finding;
        vec![paper.name(), experiment.clone(), published.clone(), ours.clone(), <&str>::from(*verdict).into()]
    };
    let rows = labs.iter().flat_map(|lab| &lab.findings).map(row);
    Table { text_columns: 5, ..Table::new(["paper", "experiment", "published", "vssd", "verdict"], rows) }
}

fn inputs_table(labs: &[Lab]) -> Table {
    let rows = labs.iter().flat_map(|lab| lab.inputs.iter().map(|input| [&[lab.paper.name()], &input[..]].concat()));
    Table { text_columns: 4, ..Table::new(["paper", "input", "published", "vssd"], rows) }
}

fn section(lab: Lab) -> Section {
    let tables = [findings_table, inputs_table].map(|table| table(std::slice::from_ref(&lab))).into();
    let pair = |finding: &Finding| {
        Some((finding.experiment.clone(), vec![finding.published_percent?, finding.measured_percent]))
    };
    let rows = lab.findings.iter().filter_map(pair).collect();
    let against = Bars {
        title: "Published against measured".into(),
        names: vec!["published", "vssd"],
        rows,
        show: reproduce::percent,
    };
    Section {
        title: lab.paper.name(),
        charts: lab.charts,
        bars: [against].into_iter().chain(lab.bars).collect(),
        tables,
    }
}
