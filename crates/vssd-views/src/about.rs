//! What a result is about, in words: its drive, and the command or the trace.

use super::text::{amount, bytes, count, counted, printable, seconds};
use vssd_model::stats::{Run, Start, Stats, Trace, Zones};
use vssd_model::{buffer, config, ftl, nand};

pub(crate) fn device(result: &Stats) -> String {
    let config = &result.config;
    let [policy, ftl, gc, placement] = [
        buffer::keys::POLICY,
        ftl::keys::MAPPING,
        ftl::keys::GC_POLICY,
        ftl::keys::PLACEMENT,
    ]
    .map(|key| config.name(key).unwrap_or_default());

    let buffer = match buffer::is_absent(policy) {
        true => "no buffer".to_owned(),
        false => format!(
            "{} {policy} buffer",
            bytes(config.number(buffer::keys::SIZE))
        ),
    };
    let cleaning = if result.ftl.own_gc {
        " with its own GC".into()
    } else {
        format!(", {gc} GC, {placement} placement")
    };
    let mapping = match &result.zones {
        Some(zones) => self::zones(zones),
        None if config.flag(config::keys::FDP) => format!("{ftl} FTL{cleaning}, fed by FDP"),
        None => format!("{ftl} FTL{cleaning}"),
    };
    format!(
        "{}, {buffer}, {mapping}",
        bytes(config.number(nand::keys::CAPACITY))
    )
}

fn zones(zones: &Zones) -> String {
    let mut text = format!(
        "{} of {}",
        counted(zones.count.into(), "zone"),
        bytes(zones.size)
    );
    if zones.capacity < zones.size {
        text += &format!(" that hold {} each", bytes(zones.capacity));
    }
    if zones.conventional_bytes > 0 {
        text += &format!(
            ", and {} of conventional space",
            bytes(zones.conventional_bytes)
        );
    }
    text
}

/// With its profile, and the state in which it began.
pub(crate) fn drive(result: &Stats) -> String {
    let profile = result
        .profile
        .as_ref()
        .map(|name| format!("{}, ", printable(name)))
        .unwrap_or_default();
    let start = match result.start {
        Some(Start::Empty) => "; it began empty",
        Some(Start::Full) => "; it began full",
        Some(Start::Aged) => "; it began aged",
        Some(Start::Image) if result.config.flag(config::keys::AGE) => {
            "; it began with an image's contents, aged"
        }
        Some(Start::Image) if result.config.flag(config::keys::PREFILL) => {
            "; it began with an image's contents, full"
        }
        Some(Start::Image) => "; it began as an image had it",
        None => "",
    };
    let share = result
        .config
        .percent(config::keys::FILL)
        .filter(|&share| share > 0.0 && share < 100.0);
    let share = share
        .map(|share| format!(" in its first {share}%, and empty in the rest"))
        .unwrap_or_default();
    format!("{profile}{}{start}{share}", device(result))
}

/// Only the built-in page FTLs share their dies out into lanes.
pub(super) fn has_lanes(result: &Stats) -> bool {
    !result.config.has(ftl::LOG_BLOCKS) && !result.ftl.own_gc && result.zones.is_none()
}

/// How the drive falls short of the one that its settings describe, if it does.
fn model(result: &Stats) -> Option<String> {
    let (config, full_size) = (&result.config, result.config.number(nand::keys::FULL_SIZE));
    let [full_pages, pages] = [
        nand::keys::FULL_PAGES_PER_BLOCK,
        nand::keys::PAGES_PER_BLOCK,
    ]
    .map(|key| config.number(key));
    let [dies, width, lanes] = [
        result.ftl.dies,
        result.ftl.dies_per_erase_unit,
        result.ftl.lanes,
    ]
    .map(u64::from);

    if let Some(real_unit) = result
        .ftl
        .real_erase_unit_bytes
        .filter(|_| config.flag(nand::keys::FAITHFUL))
    {
        let [real_unit, unit] =
            [real_unit, result.ftl.erase_unit_bytes].map(|bytes| amount(bytes as f64));
        Some(format!(
            "a scale model of {}: its erase units shrank from {real_unit} to {unit}, and their erases with them",
            bytes(full_size)
        ))
    } else if full_size > 0 && pages < full_pages {
        let real = bytes(full_size);
        Some(format!(
            "a scale model of {real}: its blocks shrank from {full_pages} pages to {pages}, and their erases with them"
        ))
    } else if width > 1 && config.name(nand::keys::ERASE_UNIT) == Some("block") {
        Some(format!(
            "too small for a GC on each of its {dies} dies, so each block is spread over {width} of them"
        ))
    } else {
        (has_lanes(result) && width * lanes < dies).then(|| {
            format!(
                "blocking GC on so little spare writes to only {lanes} of the {dies} dies at a time"
            )
        })
    }
}

pub fn trace(trace: &Trace) -> String {
    let mut text = format!(
        "{}, read as {}: {} requests over {}",
        printable(&trace.name),
        trace.columns.as_ref().unwrap_or(&trace.format),
        count(trace.requests),
        seconds(trace.duration_s)
    );

    let notes = [
        (
            trace.files > 1,
            format!("{} files, in time order", trace.files),
        ),
        (
            !trace.files_passed_over.is_empty(),
            format!(
                "passed over {}",
                printable(&trace.files_passed_over.join(", "))
            ),
        ),
        (trace.volumes > 1, format!("{} volumes", trace.volumes)),
        (
            !trace.stacked_volumes.is_empty(),
            format!(
                "only the lowest devices count, not the stacked {}",
                printable(&trace.stacked_volumes.join(" and "))
            ),
        ),
        (
            trace.packed,
            "the erase blocks that it touches are packed side by side".into(),
        ),
        (
            trace.skipped_lines > 0,
            format!("{} bad lines skipped", count(trace.skipped_lines)),
        ),
        (
            trace.lost_events > 0,
            format!(
                "{} events were lost in tracing, so the totals are too low",
                count(trace.lost_events)
            ),
        ),
        (
            !trace.missing_files.is_empty(),
            format!(
                "{} is missing, so any events of that CPU were lost",
                printable(&trace.missing_files.join(" and "))
            ),
        ),
        (
            trace.unaligned_requests > 0,
            format!(
                "{} requests widened to whole sectors",
                count(trace.unaligned_requests)
            ),
        ),
        (
            trace.failed_requests > 0,
            format!("{} requests failed", count(trace.failed_requests)),
        ),
        (trace.repeat > 1, format!("run {} times", trace.repeat)),
        (
            trace.warmup_passes > 0,
            format!(
                "{} passes to warm up, not counted",
                count(trace.warmup_passes)
            ),
        ),
        (
            trace.warmup > 0,
            format!("the first {} not counted", count(trace.warmup)),
        ),
        (
            trace.verified_reads.is_some(),
            format!(
                "{} reads and the final contents verified",
                count(trace.verified_reads.unwrap_or(0))
            ),
        ),
    ];

    text.extend(
        notes
            .iter()
            .filter(|note| note.0)
            .map(|note| format!("; {}", note.1)),
    );
    text
}

fn shortened(command: &str) -> String {
    const LONGEST: usize = 300;
    let words = printable(&command.split_whitespace().collect::<Vec<&str>>().join(" "));
    words
        .chars()
        .take(LONGEST)
        .chain(words.chars().nth(LONGEST).map(|_| '…'))
        .collect()
}

fn clock(run: &Run) -> Option<String> {
    let mips = count(run.guest_mips?.into());
    Some(format!(
        "virtual, with a guest that runs {mips} million instructions a second"
    ))
}

fn filesystem(run: &Run) -> Option<String> {
    let made = match (&run.mkfs, &run.mount_options) {
        (Some(command), _) => format!("made by `{command}`"),
        (None, Some(_)) => "found on the disk".into(),
        (None, None) => "never mounted".into(),
    };
    let mounted = run
        .mount_options
        .as_ref()
        .map(|options| format!(", mounted with {options}"))
        .unwrap_or_default();
    let trimmed = if run.trimmed {
        ", its free space trimmed"
    } else {
        ""
    };
    Some(printable(&format!(
        "{}, {made}{mounted}{trimmed}",
        run.filesystem.as_ref()?
    )))
}

/// What was run, and on what.
pub(crate) fn subject(result: &Stats) -> Vec<(&'static str, String)> {
    let recorded = result.trace.as_ref().filter(|_| result.run.is_none());
    let lines = [
        ("title", result.title.as_deref().map(printable)),
        (
            "command",
            result.run.as_ref().map(|run| shortened(&run.command)),
        ),
        ("filesystem", result.run.as_ref().and_then(filesystem)),
        (
            "swap discard",
            result
                .run
                .as_ref()
                .and_then(|run| Some(printable(run.swap_discard.as_ref()?))),
        ),
        ("clock", result.run.as_ref().and_then(clock)),
        ("trace", recorded.map(trace)),
        ("device", Some(drive(result))),
        ("model", model(result)),
        ("validation", super::trust::validation(result)),
    ];
    let lines = lines
        .into_iter()
        .filter_map(|(label, line)| Some((label, line?)));
    super::watch::lines(result)
        .into_iter()
        .chain(lines)
        .collect()
}

/// The lines of the subject that all results share. If their devices differ, it gives the first.
pub fn common_subject(results: &[super::Labelled]) -> Vec<(&'static str, String)> {
    let all: Vec<Vec<(&str, String)>> = results.iter().map(|(_, result)| subject(result)).collect();
    let name = |result: &Stats| result.trace.as_ref().map(|trace| trace.name.clone());
    let keep = |line: &(&'static str, String)| match line.0 {
        _ if all.iter().all(|lines| lines.contains(line)) => Some(line.clone()),
        "device" => Some(("first device", line.1.clone())),
        "trace"
            if results
                .iter()
                .all(|(_, result)| name(result) == name(&results[0].1)) =>
        {
            Some(line.clone())
        }
        _ => None,
    };
    all.first().into_iter().flatten().filter_map(keep).collect()
}
