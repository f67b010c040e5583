//! Holds saved counters against limits on their wear, for a CI job.

use std::collections::BTreeMap;

use anyhow::Result;

use super::lifetime::{real_days, why_no_rate};
use super::table::Table;
use super::text::{self, amount, printable};
use vssd_model::error::refuse;
use vssd_model::stats::Stats;

const MOST_FILES: usize = 5;
/// A file that grew by less than this share of the baseline is not worth a row.
const LEAST_GROWTH: f64 = 0.01;
/// Settings that say how to judge a drive, and do not change what it programs.
const NO_PART_OF_THE_DRIVE: [&str; 10] = [
    "validation",
    "known",
    "capacity",
    "rated",
    "rated_for",
    "used",
    "in_use",
    "scale.work",
    "nand.endurance",
    "age_seed",
];

/// Each field is the flag of that name.
pub struct Limits {
    pub min_years: Option<f64>,
    pub max_per_day: Option<u64>,
    /// In percent.
    pub max_growth: Option<f64>,
}

pub struct Judgement {
    pub markdown: String,
    pub is_kept: bool,
}

struct Line {
    what: String,
    limit: String,
    found: String,
    is_kept: bool,
}

fn require_whole(result: &Stats, name: &str) -> Result<()> {
    let cause = if result.run.as_ref().is_some_and(|run| run.failed)
        || result.watch.as_ref().is_some_and(|watch| watch.failed)
    {
        "its command failed, and may have left work undone"
    } else if result.faults.read_only
        || result
            .trace
            .as_ref()
            .is_some_and(|trace| trace.failed_requests > 0)
    {
        "the drive refused some of its requests"
    } else if result.lead().host.bytes_stored() == 0 && result.watch.is_some() {
        "the watch saw no write to the disk"
    } else if result.lead().host.bytes_stored() == 0 {
        "its work wrote nothing to the drive; check that it writes to $VSSD_MOUNT"
    } else {
        return Ok(());
    };
    refuse!("{name} cannot decide a limit: {cause}")
}

fn rate(result: &Stats, name: &str, flag: &str) -> Result<f64> {
    match result.runs_a_day {
        Some(runs) => Ok(runs),
        None => refuse!(
            "{name} cannot decide {flag}: {}",
            why_no_rate(result).unwrap_or("it has no rate of work".into())
        ),
    }
}

fn programmed(result: &Stats) -> f64 {
    result.bytes_in(result.lead().nand.total.page_programs)
}

fn years(result: &Stats, least: f64) -> Result<Line> {
    rate(result, "this run", "--min-years")?;
    let has_lifetime = result
        .lead()
        .lifetime
        .is_some_and(|lifetime| lifetime.real.is_some());
    let Some(days) = real_days(result).filter(|_| has_lifetime) else {
        refuse!(
            "this run cannot decide --min-years: it has no lifetime of the real drive; run it again with this release, and without --no-lifetime"
        );
    };
    Ok(Line {
        what: "lifetime".into(),
        limit: format!(
            "at least {least} year{}",
            if least == 1.0 { "" } else { "s" }
        ),
        found: text::life(days),
        is_kept: days >= least * 365.25,
    })
}

fn per_day(result: &Stats, most: u64) -> Result<Line> {
    let bytes = rate(result, "this run", "--max-per-day")? * programmed(result);
    Ok(Line {
        what: "programmed a day".into(),
        limit: format!("at most {}", amount(most as f64)),
        found: amount(bytes),
        is_kept: bytes <= most as f64,
    })
}

fn require_one_drive(old: &Stats, new: &Stats) -> Result<()> {
    // A watched disk is never just as full twice.
    let may_change = |key: &str| key == "fill" && old.watch.is_some() && new.watch.is_some();
    let [old, new] = [old, new].map(|result| super::table::leaves(&result.config.0));
    let is_change = |(key, value): &(&String, &&serde_json::Value)| {
        !NO_PART_OF_THE_DRIVE.contains(&key.as_str())
            && !may_change(key)
            && new.get(*key).is_some_and(|now| now != *value)
    };
    if let Some((key, value)) = old.iter().find(is_change) {
        refuse!(
            "the baseline cannot decide --max-growth: its drive has {} = {value}, and this run's has {}; run both on one drive",
            printable(key),
            new[key]
        );
    }
    Ok(())
}

/// What makes the two runs' bytes comparable, and its unit. Work that was cut off is compared by the day.
fn common_measure(old: &Stats, new: &Stats) -> Result<([f64; 2], &'static str)> {
    let is_fixed_work = |result: &Stats| match (&result.run, &result.watch) {
        (Some(run), _) => !run.cut_off,
        (None, Some(watch)) => !watch.cut_off && watch.lost_events == 0,
        (None, None) => result.trace.is_some(),
    };
    if is_fixed_work(old) && is_fixed_work(new) {
        return Ok(([1.0; 2], "a run"));
    }
    let flag = "--max-growth for work that was cut off";
    Ok((
        [
            rate(old, "the baseline", flag)?,
            rate(new, "this run", flag)?,
        ],
        "a day",
    ))
}

/// A path as code, so that nothing in it is taken for markup.
fn as_code(path: &str) -> String {
    let longest_run = path
        .split(|letter| letter != '`')
        .map(str::len)
        .max()
        .unwrap_or(0);
    let (fence, gap) = (
        "`".repeat(longest_run + 1),
        if longest_run > 0 { " " } else { "" },
    );
    format!(
        "{fence}{gap}{}{gap}{fence}",
        printable(path).replace('|', "\\|")
    )
}

/// What each file has caused, so many times.
fn causes(result: &Stats, times: f64) -> BTreeMap<&str, f64> {
    let rows = result.lead().files.iter().flat_map(|all| &all.files);
    rows.filter(|row| row.bytes_caused > 0)
        .map(|row| (row.path.as_str(), times * row.bytes_caused as f64))
        .collect()
}

fn files_that_grew(
    old: &Stats,
    new: &Stats,
    [old_times, new_times]: [f64; 2],
    unit: &str,
) -> String {
    let (before, now) = (causes(old, old_times), causes(new, new_times));
    if before.is_empty() || now.is_empty() {
        return "\nGive --by-file to both runs to see which files grew.\n".into();
    }
    let growth = |(path, bytes): (&str, f64)| {
        let before = before.get(path).copied().unwrap_or(0.0);
        (
            bytes - before,
            [
                as_code(path),
                amount(before),
                amount(bytes),
                format!("+{}", amount(bytes - before)),
            ]
            .to_vec(),
        )
    };
    let mut rows: Vec<(f64, Vec<String>)> = now.into_iter().map(growth).collect();
    rows.retain(|(bytes, _)| *bytes >= LEAST_GROWTH * old_times * programmed(old));
    rows.sort_by(|one, other| other.0.total_cmp(&one.0));
    let header = [
        "file that grew".into(),
        format!("caused {unit} before"),
        "now".into(),
        "growth".into(),
    ];
    match rows.is_empty() {
        true => "\nNo file grew.\n".into(),
        false => format!(
            "\n{}",
            Table::new(header, rows.into_iter().take(MOST_FILES).map(|row| row.1)).markdown()
        ),
    }
}

fn worst_files(result: &Stats) -> String {
    let mut causes = Vec::from_iter(causes(result, 100.0 / programmed(result)));
    causes.sort_by(|one, other| other.1.total_cmp(&one.1));
    let rows = causes
        .iter()
        .take(MOST_FILES)
        .map(|(path, share)| vec![as_code(path), format!("{share:.1}%")]);
    match causes.is_empty() {
        true => String::new(),
        false => format!(
            "\n{}",
            Table::new(["file", "share of the wear"], rows).markdown()
        ),
    }
}

/// Counters that cannot decide one of the limits are refused.
pub fn judge(result: &Stats, baseline: Option<&Stats>, limits: &Limits) -> Result<Judgement> {
    require_whole(result, "this run")?;
    let mut lines: Vec<Line> = Vec::new();
    lines.extend(
        limits
            .min_years
            .map(|least| years(result, least))
            .transpose()?,
    );
    lines.extend(
        limits
            .max_per_day
            .map(|most| per_day(result, most))
            .transpose()?,
    );

    let mut files = worst_files(result);
    if let Some((old, most)) = baseline.zip(limits.max_growth) {
        require_whole(old, "the baseline")?;
        require_one_drive(old, result)?;
        let (times, unit) = common_measure(old, result)?;
        let (before, now) = (times[0] * programmed(old), times[1] * programmed(result));
        let growth = 100.0 * (now / before - 1.0);
        lines.push(Line {
            what: format!("growth of what is programmed {unit}"),
            limit: format!("at most {most}%"),
            found: format!("{growth:+.1}%, from {} to {}", amount(before), amount(now)),
            is_kept: now <= before * (1.0 + most / 100.0),
        });
        files = files_that_grew(old, result, times, unit);
    }

    let is_kept = lines.iter().all(|line| line.is_kept);
    let row = |line: Line| {
        vec![
            line.what,
            line.limit,
            line.found,
            if line.is_kept { "kept" } else { "**broken**" }.into(),
        ]
    };
    let table = Table::new(
        ["wear budget", "limit", "this run", "verdict"],
        lines.into_iter().map(row),
    );
    Ok(Judgement {
        markdown: table.markdown() + &files,
        is_kept,
    })
}
