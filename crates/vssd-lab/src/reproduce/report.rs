//! The findings as tables and charts.

use crate::reproduce::{self, Finding, Lab, Verdict};
use vssd_model::util::choice::Choice;
use vssd_views::html::{Bars, Section};
use vssd_views::table::Table;

pub fn count(findings: &[&Finding]) -> String {
    let figures = || {
        findings
            .iter()
            .filter(|finding| finding.published_percent.is_some())
    };
    let [matching, same, other] =
        [Verdict::Matches, Verdict::SameDirection, Verdict::Differs].map(|verdict| {
            figures()
                .filter(|finding| finding.verdict == verdict)
                .count()
        });
    format!(
        "Of {} published figures, {matching} are matched within a third, {same} more go in the same direction, and {other} do not.",
        figures().count()
    )
}

pub fn findings_table(labs: &[Lab]) -> Table {
    let row = |finding: &Finding| {
        let Finding {
            paper,
            experiment,
            published,
            ours,
            verdict,
            ..
        } = finding;
        vec![
            paper.name().into(),
            experiment.clone(),
            published.clone(),
            ours.clone(),
            <&str>::from(*verdict).into(),
        ]
    };

    let rows = labs.iter().flat_map(|lab| &lab.findings).map(row);
    Table {
        text_columns: 5,
        ..Table::new(
            ["paper", "experiment", "published", "vssd", "verdict"],
            rows,
        )
    }
}

pub fn inputs_table(labs: &[Lab]) -> Table {
    let rows = labs.iter().flat_map(|lab| {
        lab.inputs
            .iter()
            .map(|input| [&[lab.paper.name().into()], &input[..]].concat())
    });
    Table {
        text_columns: 4,
        ..Table::new(["paper", "input", "published", "vssd"], rows)
    }
}

pub fn section(lab: Lab) -> Section {
    let tables = [findings_table, inputs_table]
        .map(|table| table(std::slice::from_ref(&lab)))
        .into();
    let pair = |finding: &Finding| {
        Some((
            finding.experiment.clone(),
            vec![finding.published_percent?, finding.measured_percent],
        ))
    };
    let rows = lab.findings.iter().filter_map(pair).collect();
    let against = Bars {
        title: "Published against measured".into(),
        names: vec!["published", "vssd"],
        rows,
        show: reproduce::percent,
    };
    Section {
        remark: None,
        title: lab.paper.name().into(),
        charts: lab.charts,
        bars: [against].into_iter().chain(lab.bars).collect(),
        tables,
    }
}
