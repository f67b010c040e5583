//! `vssd budget`

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Result;

use super::flags::flags;
use crate::files::results;
use vssd_model::error::{ConfigError, refuse};
use vssd_model::stats::Stats;
use vssd_model::units::parse_size;
use vssd_views::budget::{self, Limits};
use vssd_views::terminal::{ClosedPipe, print};

flags! {
    #[group(required = true, multiple = true)]
    LimitFlags for Limits {
        /// The real drive must last at least this long
        #[arg(long, value_name = "N", value_parser = parse_number)]
        min_years: Option<f64>,
        /// The work may have at most this much programmed into flash in a day
        #[arg(long, value_name = "SIZE", value_parser = parse_size)]
        max_per_day: Option<u64>,
        /// It may have at most this much more programmed than the baseline, like 10%
        #[arg(long, value_name = "PERCENT", value_parser = parse_percent, requires = "baseline")]
        max_growth: Option<f64>,
    }
}

#[derive(clap::Args)]
pub(super) struct Args {
    /// The counters of one run, from --stats or `replay --json`; - is stdin
    #[arg(value_name = "STATS")]
    result: PathBuf,
    #[command(flatten)]
    limits: LimitFlags,
    /// The counters of an earlier run of the same work on the same drive
    #[arg(long, value_name = "STATS", requires = "max_growth")]
    baseline: Option<PathBuf>,
}

fn parse_number(text: &str) -> Result<f64, &'static str> {
    let number = text.trim().parse::<f64>().ok();
    number
        .filter(|number| number.is_finite() && *number >= 0.0)
        .ok_or("it must be a number from 0 up")
}

fn parse_percent(text: &str) -> Result<f64, &'static str> {
    match text.trim().strip_suffix('%') {
        Some(number) => parse_number(number),
        // 0.1 might mean a tenth, or a tenth of a percent.
        None => parse_number(text)
            .ok()
            .filter(|number| *number >= 1.0 || *number == 0.0)
            .ok_or("write it in percent, like 10%"),
    }
}

fn load_one(path: &Path) -> Result<Stats> {
    let mut results = results::load_all(&[path.to_owned()])?;
    if results.len() > 1 {
        refuse!(
            "{} holds {} runs, and a budget is for one",
            path.display(),
            results.len()
        );
    }
    Ok(results.remove(0).1)
}

fn judge(args: Args) -> Result<bool> {
    let baseline = args.baseline.as_deref().map(load_one).transpose()?;
    let judgement = budget::judge(
        &load_one(&args.result)?,
        baseline.as_ref(),
        &args.limits.into(),
    )?;
    // A reader that has seen enough must not turn a broken limit into a pass.
    match print(judgement.markdown) {
        Err(error) if !error.is::<ClosedPipe>() => Err(error),
        _ => Ok(judgement.is_kept),
    }
}

/// Exit code 1 is for a broken limit alone, so every error has code 2.
pub(super) fn main(args: Args) -> Result<ExitCode> {
    let is_kept = judge(args).map_err(|error| ConfigError::new(format!("{error:#}")))?;
    Ok(ExitCode::from(u8::from(!is_kept)))
}
