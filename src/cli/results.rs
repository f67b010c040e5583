//! The files that a command's results go to.

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde_json::Value;

use super::files::{Files, Kind, Output};
use crate::stats::json;
use crate::views::{Labelled, html, wear};

#[derive(clap::Args)]
pub(super) struct ResultArgs {
    /// Also write an HTML report
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Also write the wear of every file in every phase as CSV, for a run with --by-file
    #[arg(long, value_name = "FILE")]
    pub files_csv: Option<PathBuf>,
}

pub(super) struct Results {
    counters: Option<Output>,
    report: Option<Output>,
    files_csv: Option<Output>,
}

pub(super) fn as_json(results: &[Labelled]) -> Value {
    results.iter().map(|(_, result)| result.to_value()).collect()
}

impl ResultArgs {
    pub fn check(&self, counters: Option<&Path>, files: &mut Files) -> Result<Results> {
        Ok(Results {
            counters: files.optional(counters, Kind::Counters)?,
            report: files.optional(self.report.as_deref(), Kind::Report)?,
            files_csv: files.optional(self.files_csv.as_deref(), Kind::FileTable)?,
        })
    }
}

impl Results {
    pub fn write_counters(&self, counters: &Value) -> Result<()> {
        self.counters.iter().try_for_each(|file| file.write(json::pretty(counters) + "\n"))
    }

    pub fn write_views(&self, results: &[Labelled]) -> Result<()> {
        self.report.iter().try_for_each(|file| file.write(html::report(results)?))?;
        self.files_csv.iter().try_for_each(|file| file.write(wear::csv(results)?))
    }
}
