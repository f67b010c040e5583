//! What could mislead a reader of the figures, and what to do about it.

use vssd_model::stats::{Pace, Start, Stats};
use vssd_model::{buffer, config, ftl, nand};

use super::comparison::{NOISE, Row};
use super::figures::{OWED, PROGRAMMED, is_overloaded};
use super::{about, lifetime, text, trust, watch};
use vssd_model::units::exact_size;

/// The 90th percentile lets a few slow wake-ups pass.
const LATE_US: f64 = 100.0;
/// A guest that only boots makes fewer requests.
const LEAST_COMPLETIONS: u64 = 100;
/// A smaller lead is no ranking.
const CLEAR_LEAD: f64 = 1.02;
const MOST_LABELS: usize = 4;
/// A guest that makes a run this many times longer, over this many requests, sets its pace.
const SLOW_GUEST: f64 = 2.0;
const LEAST_TURNS: u64 = 100;

pub(super) fn takes_hints(result: &Stats) -> bool {
    result
        .config
        .name(config::keys::HINTS)
        .is_some_and(|mode| mode != "off")
}

/// A replay within `vssd run --compare` has a trace too.
fn is_of_a_trace(result: &Stats) -> bool {
    result.trace.is_some() && result.run.is_none()
}

fn about_timing(result: &Stats) -> Option<String> {
    let server = result.server.as_ref()?;
    let scale = server.time_scale;
    let advice = |factor: f64| {
        let wanted = (scale * factor).ceil();
        let verb = if scale == 1.0 { "try" } else { "raise it to" };
        let now = if scale == 1.0 {
            String::new()
        } else {
            format!("--time-scale {scale} is too little, so ")
        };
        let or = if result.run.is_some() {
            ", or use --clock virtual"
        } else {
            ""
        };
        format!("{now}{verb} --time-scale {wanted}{or}")
    };

    let Pace {
        serving_s: serving,
        waiting_s: waiting,
        turns,
    } = server.pace;
    let (slowness, late) = ((serving + waiting) / serving, server.lateness.p90_us);
    let is_slow = turns >= LEAST_TURNS && serving > 0.0 && slowness >= SLOW_GUEST;
    if let Some(mips) = result.run.as_ref().and_then(|run| run.guest_mips) {
        return is_slow.then(|| {
            format!(
                "within its bursts of requests the guest's processor set the pace, not the drive; a --guest-speed above \
                 {mips} would shorten them"
            )
        });
    }

    let slow = is_slow.then(|| {
        format!(
            "the guest set the pace, not the drive, which could have served its requests {slowness:.0} times as fast; so \
             the guest's timings and its rate of wear are this machine's, and for a faster guest, {}",
            advice(slowness.round())
        )
    });
    let is_late = server.lateness.count >= LEAST_COMPLETIONS && late / scale > LATE_US;
    let behind = is_late.then(|| {
        let late_by = text::seconds(late / 1e6);
        let advice = advice(late / scale / LATE_US);
        format!("this machine could not keep up: a tenth of the completions came {late_by} late or more; {advice}")
    });
    // Late completions are part of the guest's slowness, so one note is enough.
    slow.or(behind)
}

fn about_drift(result: &Stats) -> Option<String> {
    let drift = result
        .server
        .as_ref()?
        .drift_s
        .filter(|&drift| drift > 0.0)?;
    Some(format!(
        "the guest's clock ran on for {} while it waited for the host's files, so this run will not repeat; a device \
         from --qemu-arg may keep a timer going",
        text::span(drift)
    ))
}

fn about_no_buffer(result: &Stats) -> Option<String> {
    let config = &result.config;
    let queue = result.config.number(buffer::keys::WRITE_BACK);
    let had_one = result.profile.is_some() && queue > 0 && config.flag(ftl::keys::PACED);
    (had_one && config.name(buffer::keys::POLICY).is_some_and(buffer::is_absent) && result.lead().host.writes > 0).then(|| {
        format!(
            "without a buffer the drive also loses its {} of buffer.write_back, so each write waits for its own program \
             and few dies work at once; --buffer fifo --buffer-size {} keeps that with the least buffer",
            text::amount(queue as f64),
            exact_size(config.number(nand::keys::PAGE_SIZE))
        )
    })
}

fn about_gc(result: &Stats) -> Option<String> {
    let work = result.lead();
    if result.zones.is_some() {
        let note = "zones have no GC; whatever the host copies to empty one counts as written, not as amplification";
        return (work.host.writes > 0).then(|| note.into());
    }
    let longer = if is_of_a_trace(result) {
        "add --steady"
    } else if result.watch.is_some() {
        "watch for longer"
    } else {
        "write more"
    };
    let advice = match result.start {
        Some(Start::Aged | Start::Image) => longer.to_owned(),
        _ => format!("{longer}, or add --age"),
    };
    if work.gc.victims == 0 {
        return Some(format!(
            "GC never ran, so these counters are the drive's best case; {advice}"
        ));
    }
    work.steady_state.is_some_and(|state| !state.reached).then(|| {
        format!("write amplification has not reached a steady state, so it depends on the run's length; {advice}")
    })
}

/// Some settings work on what only a live guest can say.
fn about_what_a_trace_lacks(result: &Stats) -> Option<String> {
    let lacks = [
        (
            takes_hints(result) && result.hints.freed_pages == 0 && result.hints.claimed_pages == 0,
            "swap hints that this drive takes, so --swap-hints",
        ),
        (
            result.config.flag(config::keys::SUBPAGING) && result.host.unchanged_pages == 0,
            "unchanged pages, so ssd.subpaging",
        ),
    ];
    let (_, what) = lacks
        .into_iter()
        .find(|lack| lack.0 && is_of_a_trace(result))?;
    Some(format!(
        "the trace tells of no {what} saves nothing; record a guest's run with that setting"
    ))
}

fn about_files(result: &Stats) -> Option<String> {
    (result.run.as_ref()?.filesystem.as_deref() == Some("btrfs") && result.files.is_some()).then(
        || {
            "btrfs copies on write: what it compresses or moves counts as data of no known file"
                .into()
        },
    )
}

fn about_writeback(result: &Stats) -> Option<String> {
    let programs = &result
        .lead()
        .files
        .as_ref()
        .filter(|_| result.watch.is_none())?
        .programs;
    (programs.iter().any(|row| row.path == "kworker") && is_of_a_trace(result)).then(|| {
        "kworker writes out what other programs have left in the page cache; `vssd watch` follows that to them and their files"
            .into()
    })
}

pub fn of_result(result: &Stats) -> Vec<String> {
    let (work, is_empty) = (result.lead(), result.start == Some(Start::Empty));
    let (reads, unwritten) = (work.host.reads, work.host.unwritten_reads);
    let others = [
        (
            is_overloaded(result),
            format!(
                "the drive is overloaded: requests arrive faster than it serves them, so their latencies only measure a queue; {}",
                if result.run.is_none() { "--depth 1 sends each when the last has ended" } else { "run the guest on that drive" }
            ),
        ),
        (
            result.trace.as_ref().is_some_and(|trace| trace.began_on_image),
            "the recorded run began on an existing image, and this replay did not, so the figures will differ; give --image \
             a copy of it as it was, or add --age"
                .into(),
        ),
        (
            // A guest always probes its blank disk, and any drive may have a few discarded pages.
            unwritten > 0 && result.watch.is_none() && ((is_empty && result.run.is_none()) || unwritten > reads / 10),
            format!(
                "some reads ({} of {}) found nothing written, and unwritten pages cost no flash time{}",
                text::count(unwritten),
                text::count(reads),
                if is_empty { "; --prefill writes every page first" } else { "" }
            ),
        ),
        (
            work.latency.write.count > 0 && work.latency.write.p50_us == 0.0,
            "this drive models no controller or link, so a write into its buffer takes 0 s; controller.write_time adds one".into(),
        ),
    ];

    let others = others.into_iter().filter(|note| note.0).map(|note| note.1);
    (watch::notes(result).into_iter())
        .chain(others)
        .chain(
            [
                about_what_a_trace_lacks,
                about_no_buffer,
                about_timing,
                about_drift,
                about_gc,
                trust::about_runs,
                trust::about_buffer_hits,
                lifetime::note,
                about_files,
                about_writeback,
            ]
            .iter()
            .filter_map(|about| about(result)),
        )
        .collect()
}

/// The first pair whose order changes when each is charged the cleaning that it leaves behind.
fn reversal(rows: &[Row<'_>]) -> Option<String> {
    let costs = |row: &Row<'_>| {
        let programmed = row.figure(&PROGRAMMED)?.mean;
        Some((programmed, programmed + row.figure(&OWED)?.mean))
    };
    let costs: Vec<(&str, (f64, f64))> = rows
        .iter()
        .filter_map(|row| Some((row.label, costs(row)?)))
        .collect();
    let mut pairs = costs
        .iter()
        .flat_map(|one| costs.iter().map(move |other| (one, other)));
    let ((winner, _), (loser, _)) = pairs.find(|((_, one), (_, other))| {
        one.0 * CLEAR_LEAD < other.0 && one.1 > other.1 * CLEAR_LEAD
    })?;
    Some(format!(
        "{winner} programs less than {loser} only by leaving more cleaning owed; a longer run would settle it"
    ))
}

fn uses_fewer_dies(rows: &[Row<'_>]) -> Option<String> {
    let page_mapped = rows
        .iter()
        .map(|row| row.runs[0])
        .filter(|run| about::has_lanes(run));
    let dies: Vec<(&serde_json::Value, u64)> = page_mapped
        .map(|run| {
            (
                &run.config.0["nand"],
                u64::from(run.ftl.lanes) * u64::from(run.ftl.dies_per_erase_unit),
            )
        })
        .collect();
    dies.windows(2).any(|pair| pair[0].0 == pair[1].0 && pair[0].1 != pair[1].1).then(|| {
        "on so little spare some policies write to fewer dies, which adds to their latency; raise --size or nand.spare".into()
    })
}

/// One that all rows share is part of their subject.
fn differing_validations(rows: &[Row<'_>]) -> Vec<String> {
    let mut lines: Vec<Option<String>> = Vec::new();
    for run in rows.iter().map(|row| row.runs[0]) {
        let line = trust::validation(run).map(|line| {
            format!(
                "{}: {line}",
                text::printable(run.profile.as_deref().unwrap_or("a drive"))
            )
        });
        if !lines.contains(&line) {
            lines.push(line);
        }
    }
    if lines.len() > 1 {
        lines.into_iter().flatten().collect()
    } else {
        Vec::new()
    }
}

/// Each note once, with the rows that it is about unless it is about all.
pub fn of_rows(rows: &[Row<'_>]) -> Vec<String> {
    let mut notes: Vec<(String, Vec<&str>)> = Vec::new();
    let mut runs = rows.iter().flat_map(|row| &row.runs);
    let shows_years = runs.any(|run| lifetime::real_days(run).is_some());
    for row in rows {
        let gaps = row
            .runs
            .iter()
            .filter(|_| shows_years)
            .filter_map(|run| lifetime::why_no_rate(run))
            .map(|cause| format!("cannot tell how long the drive lasts: {cause}"));
        for note in row.runs.iter().flat_map(|run| of_result(run)).chain(gaps) {
            // The same note may come with other numbers.
            let words = |note: &str| {
                note.replace(
                    |letter: char| letter.is_ascii_digit() || ",.".contains(letter),
                    "",
                )
            };
            match notes
                .iter_mut()
                .find(|(known, _)| words(known) == words(&note))
            {
                Some((_, labels)) => {
                    labels.extend((!labels.contains(&row.label)).then_some(row.label))
                }
                None => notes.push((note, vec![row.label])),
            }
        }
    }

    let placed = notes.into_iter().map(|(note, labels)| match labels.len() {
        all if all == rows.len() => note,
        ..=MOST_LABELS => format!("with {}: {note}", text::printable(&labels.join(", "))),
        some => format!("in {some} of the {} rows: {note}", rows.len()),
    });
    let runs = rows
        .iter()
        .map(|row| row.runs.len())
        .max()
        .filter(|&runs| runs > 1);
    let spread = runs.map(|runs| {
        format!("each row is the mean of {runs} runs, ± their standard deviation; {NOISE} marks a difference within that noise")
    });
    placed
        .chain(differing_validations(rows))
        .chain(reversal(rows))
        .chain(uses_fewer_dies(rows))
        .chain(spread)
        .collect()
}
