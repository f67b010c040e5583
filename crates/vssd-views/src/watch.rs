//! What a summary says of a watch: its disk, what was assumed of that, and whether all was seen.

use super::text::{self, amount, count, printable};
use vssd_model::stats::{Stats, Watch};

/// Requests that are under way at the start or the end make a smaller difference.
const SHARE_THAT_MATTERS: f64 = 0.02;
const BYTES_THAT_MATTER: u64 = 256 << 10;
const WIDTH_THAT_MATTERS: f64 = 1.5;

fn has_missed_writes(watch: &Watch) -> bool {
    let missed = watch.all_bytes_written() - watch.bytes_written;
    missed > BYTES_THAT_MATTER && missed as f64 > SHARE_THAT_MATTERS * watch.bytes_written as f64
}

fn check(watch: &Watch) -> String {
    let lost = match watch.lost_events {
        0 => "no events were lost".into(),
        lost => format!("{} events were lost", count(lost)),
    };
    let seen = amount(watch.bytes_written as f64);
    match watch.diskstats_bytes_written {
        Some(bytes) => format!(
            "{lost}; it saw {seen} written, and /proc/diskstats {}",
            amount(bytes as f64)
        ),
        None => format!("{lost}; /proc/diskstats has no total to check against"),
    }
}

pub(super) fn lines(result: &Stats) -> Vec<(&'static str, String)> {
    // A recording that was never finished knows none of this.
    let Some(watch) = result.watch.as_ref().filter(|watch| watch.seconds > 0.0) else {
        return Vec::new();
    };
    let command = watch
        .command
        .as_ref()
        .map(|program| format!(", while {program} ran"));
    let (size, time) = (amount(watch.size as f64), text::span(watch.seconds));
    let watched = format!(
        "{}, {size}, for {time}{}",
        watch.disk,
        command.unwrap_or_default()
    );
    let labels = ["assumed"].into_iter().chain(std::iter::repeat(""));
    let lines = [("watched", watched)]
        .into_iter()
        .chain(labels.zip(watch.assumed.iter().cloned()));
    let lines = lines.chain((!watch.untraced).then(|| ("tracing", check(watch))));
    lines
        .map(|(label, line)| (label, printable(&line)))
        .collect()
}

pub(super) fn notes(result: &Stats) -> Vec<String> {
    let Some(watch) = &result.watch else {
        return Vec::new();
    };
    let overload = (watch.lost_events > 0).then(|| {
        format!(
            "the machine was too busy for the watch, which lost {} events, so some writes may be missing or put down to \
             the wrong file",
            count(watch.lost_events)
        )
    });
    let shortfall = has_missed_writes(watch).then(|| {
        format!(
            "the watch saw only {:.0}% of the bytes that /proc/diskstats counted, so its totals are too low; the lifetime \
             and the figures for each day allow for that",
            100.0 * watch.bytes_written as f64 / watch.all_bytes_written() as f64
        )
    });
    let width = (watch.times_the_model > WIDTH_THAT_MATTERS).then(|| {
        format!(
            "the writes covered {:.1} times as much of the disk as its model holds; the lifetime allows for that, but the \
             bytes programmed may be too few, which a larger --size settles",
            watch.times_the_model
        )
    });
    let gaps = watch.gaps.iter().map(|gap| printable(gap));
    overload
        .into_iter()
        .chain(shortfall)
        .chain(width)
        .chain(gaps)
        .collect()
}
