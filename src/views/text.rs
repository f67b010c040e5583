//! Numbers, names and devices in words.

use serde_json::Value;

use super::table::number;
use crate::stats::Trace;

/// A guest chooses its files' names, and must not be able to steer the terminal with them.
pub(crate) fn printable(name: &str) -> String {
    let steers =
        |letter: char| letter.is_control() || matches!(letter, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    name.chars()
        .map(|letter| if steers(letter) { letter.escape_default().to_string() } else { letter.into() })
        .collect()
}

pub(crate) fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// Such as `1 write` and `2 writes`.
pub(crate) fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

pub(crate) fn bytes(bytes: u64) -> String {
    indicatif::BinaryBytes(bytes).to_string().replace(".00 ", " ")
}

/// Bytes, to three digits.
pub(crate) fn amount(bytes: f64) -> String {
    const UNITS: [&str; 7] = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
    let power = (bytes.abs().max(1.0).log2() as usize / 10).min(UNITS.len() - 1);
    let value = bytes / 1024f64.powi(power as i32);
    let digits =
        if value.fract() == 0.0 || power == 0 { 0 } else { 2usize.saturating_sub(value.abs().log10() as usize) };
    format!("{:.digits$} {}", value + 0.0, UNITS[power])
}

pub(crate) fn ratio(ratio: f64) -> String {
    format!("{ratio:.2}")
}

/// To three digits.
pub(crate) fn times(times: f64) -> String {
    let step = 10f64.powf(times.max(100.0).log10().floor() - 2.0);
    if times < 10.0 { format!("{times:.2}") } else { count(((times / step).round() * step) as u64) }
}

pub(crate) fn days(days: f64) -> String {
    match days {
        730.0.. => format!("{} days ({} years)", count(days as u64), count((days / 365.25).round() as u64)),
        10.0.. => format!("{days:.0} days"),
        1.0.. => format!("{days:.1} days"),
        _ => format!("{days:.2} days ({:.1} hours)", 24.0 * days),
    }
}

/// What a flash operation was for.
pub(crate) fn cause(name: &str) -> String {
    match name {
        "host" => "requests".into(),
        _ => name.replace('_', " ").replace("gc", "GC").replace("slc", "SLC"),
    }
}

fn scaled(value: f64, unit: &str) -> String {
    match value {
        0.0 => format!("0 {unit}"),
        ..1e-3 => format!("{:.1} µ{unit}", value * 1e6),
        ..1.0 => format!("{:.2} m{unit}", value * 1e3),
        _ => format!("{value:.2} {unit}"),
    }
}

pub(crate) fn seconds(seconds: f64) -> String {
    scaled(seconds, "s")
}

pub(crate) fn joules(joules: f64) -> String {
    scaled(joules, "J")
}

pub(crate) fn device(config: &Value) -> String {
    let name = |section: &str, key: &str| config[section][key].as_str().unwrap_or_default();
    let size = |value: &Value| bytes(value.as_u64().unwrap_or_default());
    let buffer = match name("buffer", "policy") {
        "none" => "no buffer".to_owned(),
        policy => format!("{} {policy} buffer", size(&config["buffer"]["size"])),
    };
    let (ftl, gc, placement) = (name("ftl", "mapping"), name("gc", "policy"), name("placement", "policy"));
    format!("{}, {buffer}, {ftl} FTL, {gc} GC, {placement} placement", size(&config["size"]))
}

/// With its profile, and the state in which it began.
pub(crate) fn drive(result: &Value) -> String {
    let profile = result["profile"].as_str().map(|name| format!("{}, ", printable(name))).unwrap_or_default();
    let start = match result["start"].as_str() {
        Some("image") => "; it began as an image had it".into(),
        start => start.map(|start| format!("; it began {start}")).unwrap_or_default(),
    };
    format!("{profile}{}{start}", device(&result["config"]))
}

/// How the drive falls short of the one that its settings describe, if it does.
fn model(result: &Value) -> Option<String> {
    let [full_size, full_pages, pages, dies, width, lanes] = [
        "config.scale.size",
        "config.scale.pages_per_block",
        "config.nand.pages_per_block",
        "ftl.dies",
        "ftl.dies_per_erase_unit",
        "ftl.lanes",
    ]
    .map(|key| number(result, key) as u64);
    let config = &result["config"];
    let is_page_mapped = config["ftl"]["log_blocks"].is_null();
    if full_size > 0 && pages < full_pages {
        let real = bytes(full_size);
        Some(format!(
            "a scale model of {real}: its blocks shrank from {full_pages} pages to {pages}, and their erases with them"
        ))
    } else if width > 1 && config["nand"]["erase_unit"] == "block" {
        Some(format!("too small for a GC on each of its {dies} dies, so each block is spread over {width} of them"))
    } else {
        (is_page_mapped && width * lanes < dies)
            .then(|| format!("blocking GC on so little spare writes to only {lanes} of the {dies} dies at a time"))
    }
}

pub(crate) fn trace(trace: &Trace) -> String {
    let mut text = format!(
        "{}, read as {}: {} requests over {}",
        printable(&trace.name),
        trace.columns.as_ref().unwrap_or(&trace.format),
        count(trace.requests),
        seconds(trace.duration_s)
    );
    let notes = [
        (trace.files > 1, format!("{} files, in time order", trace.files)),
        (
            !trace.files_passed_over.is_empty(),
            format!("passed over {}", printable(&trace.files_passed_over.join(", "))),
        ),
        (trace.volumes > 1, format!("{} volumes", trace.volumes)),
        (
            !trace.stacked_volumes.is_empty(),
            format!(
                "only the lowest devices count, not the stacked {}",
                printable(&trace.stacked_volumes.join(" and "))
            ),
        ),
        (trace.packed, "the erase blocks that it touches are packed side by side".into()),
        (trace.skipped_lines > 0, format!("{} bad lines skipped", count(trace.skipped_lines))),
        (
            trace.unaligned_requests > 0,
            format!("{} requests widened to whole sectors", count(trace.unaligned_requests)),
        ),
        (trace.failed_requests > 0, format!("{} requests failed", count(trace.failed_requests))),
        (trace.repeat > 1, format!("run {} times", trace.repeat)),
        (trace.warmup_passes > 0, format!("{} passes to warm up, not counted", count(trace.warmup_passes))),
        (trace.warmup > 0, format!("the first {} not counted", count(trace.warmup))),
        (
            trace.verified_reads.is_some(),
            format!("{} reads and the final contents verified", count(trace.verified_reads.unwrap_or(0))),
        ),
    ];
    text.extend(notes.iter().filter(|note| note.0).map(|note| format!("; {}", note.1)));
    text
}

fn shortened(command: &str) -> String {
    const LONGEST: usize = 300;
    let words = printable(&command.split_whitespace().collect::<Vec<&str>>().join(" "));
    words.chars().take(LONGEST).chain(words.chars().nth(LONGEST).map(|_| '…')).collect()
}

fn filesystem(run: &Value) -> Option<String> {
    let made = run["mkfs"].as_str().map_or("found on the disk".into(), |command| format!("made by `{command}`"));
    let mounted = run["mount_options"].as_str().map(|options| format!(", mounted with {options}")).unwrap_or_default();
    let trimmed = if run["trimmed"] == true { ", its free space trimmed" } else { "" };
    Some(printable(&format!("{}, {made}{mounted}{trimmed}", run["filesystem"].as_str()?)))
}

/// What was run, and on what.
pub(crate) fn subject(result: &Value) -> Vec<(&'static str, String)> {
    let recorded =
        <Trace as serde::Deserialize>::deserialize(&result["trace"]).ok().filter(|_| result["run"].is_null());
    let lines = [
        ("command", result["run"]["command"].as_str().map(shortened)),
        ("filesystem", filesystem(&result["run"])),
        ("trace", recorded.as_ref().map(trace)),
        ("device", Some(drive(result))),
        ("model", model(result)),
    ];
    lines.into_iter().filter_map(|(label, line)| Some((label, line?))).collect()
}

/// The lines of the subject that all results share. If their devices differ, it gives the first.
pub(crate) fn common_subject(results: &[super::Labelled]) -> Vec<(&'static str, String)> {
    let all: Vec<Vec<(&str, String)>> = results.iter().map(|(_, result)| subject(result)).collect();
    let keep = |line: &(&'static str, String)| match line.0 {
        _ if all.iter().all(|lines| lines.contains(line)) => Some(line.clone()),
        "device" => Some(("first device", line.1.clone())),
        "trace" if results.iter().all(|(_, result)| result["trace"]["name"] == results[0].1["trace"]["name"]) => {
            Some(line.clone())
        }
        _ => None,
    };
    all.first().into_iter().flatten().filter_map(keep).collect()
}

pub(crate) fn labelled_lines(lines: &[(&str, String)]) -> String {
    lines.iter().map(|(label, value)| format!("{label:<20} {value}\n")).collect()
}
