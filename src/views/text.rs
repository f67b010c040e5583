//! The counters for people.

use std::fmt::Write;

use crate::nand::Cause;
use crate::stats::{Ftl, Stats, Trace};

const LATE_US: f64 = 100.0;

pub(crate) fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

pub(crate) fn bytes(bytes: u64) -> String {
    indicatif::BinaryBytes(bytes).to_string().replace(".00 ", " ")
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

fn share(hits: u64, misses: u64) -> String {
    format!("{} ({:.1}%)", count(hits), 100.0 * hits as f64 / (hits + misses).max(1) as f64)
}

pub(crate) fn device(config: &serde_json::Value) -> String {
    let name = |section: &str, key: &str| config[section][key].as_str().unwrap_or_default();
    let size = |value: &serde_json::Value| bytes(value.as_u64().unwrap_or_default());
    let buffer = match name("buffer", "policy") {
        "none" => "no buffer".to_owned(),
        policy => format!("{} {policy} buffer", size(&config["buffer"]["size"])),
    };
    let (ftl, gc, placement) = (name("ftl", "mapping"), name("gc", "policy"), name("placement", "policy"));
    format!("{}, {buffer}, {ftl} FTL, {gc} GC, {placement} placement", size(&config["size"]))
}

/// How the drive falls short of the one that its settings describe, if it does.
fn model(config: &serde_json::Value, ftl: &Ftl) -> Option<String> {
    let number = |section: &str, key: &str| config[section][key].as_u64().unwrap_or_default();
    let (full_size, full_pages, pages) =
        (number("scale", "size"), number("scale", "pages_per_block"), number("nand", "pages_per_block"));
    let (dies, width) = (ftl.dies, ftl.dies_per_erase_unit);
    let is_page_mapped = config["ftl"]["log_blocks"].is_null();
    if full_size > 0 && pages < full_pages {
        let real = bytes(full_size);
        Some(format!(
            "a scale model of {real}: its blocks shrank from {full_pages} pages to {pages}, and their erases with them"
        ))
    } else if width > 1 && config["nand"]["erase_unit"] == "block" {
        Some(format!("too small for a GC on each of its {dies} dies, so each block is spread over {width} of them"))
    } else {
        (is_page_mapped && width * ftl.lanes < dies).then(|| {
            format!("blocking GC on so little spare writes to only {} of the {dies} dies at a time", ftl.lanes)
        })
    }
}

pub(crate) fn trace(trace: &Trace) -> String {
    let mut text = format!(
        "{}, read as {}: {} requests over {}",
        trace.name,
        trace.format,
        count(trace.requests),
        seconds(trace.duration_s)
    );
    let notes = [
        (trace.volumes > 1, format!("{} volumes", trace.volumes)),
        (trace.packed, "the erase blocks that it touches are packed side by side".into()),
        (trace.skipped_lines > 0, format!("{} bad lines skipped", count(trace.skipped_lines))),
        (
            trace.unaligned_requests > 0,
            format!("{} requests widened to whole sectors", count(trace.unaligned_requests)),
        ),
        (trace.failed_requests > 0, format!("{} requests failed", count(trace.failed_requests))),
        (trace.repeat > 1, format!("run {} times", trace.repeat)),
        (trace.warmup > 0, format!("the first {} not counted", count(trace.warmup))),
        (
            trace.verified_reads.is_some(),
            format!("{} reads and the final contents verified", count(trace.verified_reads.unwrap_or(0))),
        ),
    ];
    text.extend(notes.iter().filter(|note| note.0).map(|note| format!("; {}", note.1)));
    text
}

pub(crate) fn summary(stats: &Stats) -> String {
    let mut text = String::new();
    let mut line = |label: &str, value: String| writeln!(text, "{label:<20} {value}").unwrap_or_default();
    let (host, buffer, nand) = (&stats.host, &stats.buffer.counters, &stats.nand.total);
    if let Some(about) = &stats.trace {
        line("trace", trace(about));
    }
    line("device", device(&stats.config));
    if let Some(model) = model(&stats.config, &stats.ftl) {
        line("model", model);
    }
    line("host writes", format!("{} ({})", count(host.writes), bytes(host.bytes_written)));
    if host.write_zeroes > 0 {
        line("zeroed", format!("{} ({} of it written like data)", bytes(host.bytes_zeroed), bytes(host.bytes_filled)));
    }
    line("host reads", format!("{} ({})", count(host.reads), bytes(host.bytes_read)));
    line("flushes, discards", format!("{}, {}", count(host.flushes), count(host.discards)));
    line(
        "buffer hits",
        format!(
            "{} of pages written, {} of pages read",
            share(buffer.write_hits, buffer.write_misses),
            share(buffer.read_hits, buffer.read_misses)
        ),
    );
    line(
        "write amplification",
        stats.write_amplification.map_or("none: nothing was written".into(), |ratio| format!("{ratio:.2}")),
    );
    let causes = Cause::ALL.iter().map(|cause| (cause.name(), stats.nand.by_cause[cause.name()].page_programs));
    let causes: Vec<String> =
        causes.filter(|&(_, pages)| pages > 0).map(|(name, pages)| format!("{name} {}", count(pages))).collect();
    line(
        "page programs",
        count(nand.page_programs) + &if causes.len() > 1 { format!(" ({})", causes.join(", ")) } else { String::new() },
    );
    line("page reads", count(nand.page_reads));
    line("block erases", format!("{} (the most worn block has {})", count(nand.block_erases), stats.wear.max_erases));
    line("GC copies", count(stats.gc.copied_pages));
    if let Some(slc) = &stats.slc {
        let [programs, folded] = [slc.page_programs, slc.folded_pages].map(count);
        let [used, capacity] = [slc.used_bytes, slc.capacity_bytes].map(bytes);
        line("SLC cache", format!("{programs} pages programmed, {folded} folded; {used} of {capacity} in use"));
    }
    if stats.config["ftl"].get("log_blocks").is_some() {
        let merges = &stats.merges;
        line(
            "merges",
            format!("{} switch, {} partial, {} full", count(merges.switch), count(merges.partial), count(merges.full)),
        );
    }
    if stats.config["hints"]["mode"] != "off" {
        let hints = &stats.hints;
        let [freed, claimed, again, refused, cancelled, lost] = [
            hints.freed_pages,
            hints.claimed_pages,
            hints.rewritten_claims,
            hints.protocol.refused_pages,
            hints.protocol.cancelled_pages,
            hints.reads_of_dropped,
        ]
        .map(count);
        line(
            "hinted pages",
            format!(
                "{freed} freed, {claimed} claimed ({again} written again), {refused} refused, {cancelled} cancelled"
            ),
        );
        line("reads of dropped", lost);
    }
    if host.metadata_writes + host.file_tagged_writes > 0 {
        line(
            "tagged writes",
            format!("{} as metadata, {} with a file", count(host.metadata_writes), count(host.file_tagged_writes)),
        );
    }
    let (faults, injected) = (&stats.faults, &stats.faults.counters);
    if injected.power_cuts + injected.read_failures + u64::from(faults.retired_blocks) > 0 {
        let state = if faults.read_only { "; the drive is read-only" } else { "" };
        line(
            "faults",
            format!(
                "{} power cuts, {} failed reads, {} retired blocks{state}",
                injected.power_cuts, injected.read_failures, faults.retired_blocks
            ),
        );
    }
    if host.unchanged_pages > 0 {
        line("unchanged pages", count(host.unchanged_pages));
    }
    line("flash time", format!("{} busy, over {}", seconds(stats.time.busy_s), seconds(stats.time.elapsed_s)));
    line("energy", joules(stats.energy.total_j));
    for (op, latency) in stats.latency.iter().filter(|(_, latency)| latency.count > 0) {
        let [median, tail, most] = [latency.p50_us, latency.p99_us, latency.max_us].map(|micros| seconds(micros / 1e6));
        line(&format!("{op} latency"), format!("median {median}, 99% {tail}, most {most}"));
    }
    let (flash, cleaning) = (&stats.flash, &stats.cleaning);
    let locality = flash.intrapage_locality.map(|share| format!(", intrapage locality {share:.3}")).unwrap_or_default();
    line(
        "flash state",
        format!(
            "utilization {:.3}, invalidity {:.3}, uniformity {:.3}{locality}",
            flash.utilization, flash.invalidity, flash.uniformity
        ),
    );
    line(
        "cleaning all of it",
        format!("{} (predicted {})", seconds(cleaning.actual.time_s), seconds(cleaning.predicted.time_s)),
    );
    // The 90th percentile lets a few slow wake-ups pass.
    if let Some(late) = stats.server.as_ref().map(|server| server.lateness).filter(|late| late.p90_us > LATE_US) {
        let by = seconds(late.p90_us / 1e6);
        writeln!(
            text,
            "warning: the host could not keep up: a tenth of the completions came {by} late or more; try --time-scale"
        )
        .ok();
    }
    if stats.gc.victims == 0 {
        text.push_str(
            "note: GC never ran, so this is a fresh drive's best case; write more, lower --size, or add --age\n",
        );
    }
    text
}
