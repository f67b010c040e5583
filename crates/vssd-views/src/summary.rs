//! One run in a screenful, with the answer first.

use vssd_model::ftl::LOG_BLOCKS;
use vssd_model::nand::Cause;

use super::about;
use super::lifetime::Answer;
use super::text::{self, amount, bytes, count, counted, joules, seconds};
use super::{Labelled, comparison, differences, figures, notes, wear};
use vssd_model::stats::{Latency, Stats, Work};

type Line = (&'static str, String);

const FILES_SHOWN: usize = 12;

fn lines_that_hold(lines: impl IntoIterator<Item = (bool, &'static str, String)>) -> Vec<Line> {
    lines
        .into_iter()
        .filter(|line| line.0)
        .map(|(_, label, value)| (label, value))
        .collect()
}

/// Written, programmed, and what follows from them.
pub(crate) fn amounts(result: &Stats) -> Vec<Line> {
    let work = result.lead();
    let mut causes = work.nand.by_cause.each().to_vec();
    causes.retain(|(_, done)| done.page_programs > 0);
    causes.sort_by_key(|&(cause, _)| cause != Cause::Host);
    let causes: Vec<String> = causes
        .iter()
        .map(|&(cause, done)| {
            format!(
                "{} for {}",
                amount(result.bytes_in(done.page_programs)),
                text::cause(cause)
            )
        })
        .collect();
    let causes = if causes.len() > 1 {
        format!(": {}", causes.join(", "))
    } else {
        String::new()
    };

    let [written, programmed] = [figures::WRITTEN, figures::PROGRAMMED]
        .map(|figure| amount(figure.of(result).unwrap_or(0.0)));
    let by_programs: f64 = work
        .files
        .iter()
        .flat_map(|all| &all.files)
        .map(|row| row.wear.bytes_from_programs as f64)
        .sum();
    let amounts = lines_that_hold([
        (
            by_programs > 0.0,
            "programs wrote",
            format!("{} to files", amount(by_programs)),
        ),
        (
            true,
            "written",
            format!(
                "{written} to the drive, in {}",
                counted(work.host.writes, "write")
            ),
        ),
        (
            true,
            "programmed",
            format!("{programmed} into flash{causes}"),
        ),
        (
            true,
            "write amplification",
            figures::AMPLIFICATION
                .of(result)
                .map_or("none: nothing was written".into(), text::ratio),
        ),
    ]);
    [
        amounts,
        Answer::of(result)
            .map(|answer| answer.grounds())
            .unwrap_or_default(),
    ]
    .concat()
}

fn requests(work: &Work) -> Vec<Line> {
    let (host, buffer) = (&work.host, &work.buffer.counters);
    let share = |hits: u64, misses: u64| {
        format!(
            "{} ({:.1}%)",
            count(hits),
            100.0 * hits as f64 / (hits + misses).max(1) as f64
        )
    };
    let writes = share(buffer.write_hits, buffer.write_misses);
    let reads = share(buffer.read_hits, buffer.read_misses);
    let [zeroed, filled, discarded] = [host.bytes_zeroed, host.bytes_filled, host.bytes_discarded]
        .map(|bytes| amount(bytes as f64));
    let tags = format!(
        "{} as metadata, {} with a file",
        count(host.metadata_writes),
        count(host.file_tagged_writes)
    );

    lines_that_hold([
        (
            true,
            "read",
            format!(
                "{}, in {}",
                amount(host.bytes_read as f64),
                counted(host.reads, "read")
            ),
        ),
        (true, "flushes", count(host.flushes)),
        (
            host.discards > 0,
            "discarded",
            format!("{discarded}, in {}", counted(host.discards, "discard")),
        ),
        (
            host.write_zeroes > 0,
            "zeroed",
            format!("{zeroed} by write-zeroes, {filled} of it written like data"),
        ),
        (
            host.metadata_writes + host.file_tagged_writes > 0,
            "tagged writes",
            tags,
        ),
        (
            host.unchanged_pages > 0,
            "unchanged pages",
            count(host.unchanged_pages),
        ),
        (
            true,
            "buffer hits",
            format!("{writes} of pages written, {reads} of pages read"),
        ),
    ])
}

fn flash_work(stats: &Stats) -> Vec<Line> {
    let work = stats.lead();
    let (nand, merges) = (&work.nand.total, &work.merges);
    let owed = format!(
        "{} of copies; amplification with them would be {}",
        amount(figures::OWED.of(stats).unwrap_or(0.0)),
        text::ratio(
            work.owed
                .and_then(|owed| owed.write_amplification)
                .unwrap_or(0.0)
        )
    );
    let slc = stats.slc.as_ref().map(|slc| {
        let [programs, folded] = [slc.page_programs, slc.folded_pages].map(count);
        format!(
            "{programs} pages programmed, {folded} folded; {} of {} in use",
            bytes(slc.used_bytes),
            bytes(slc.capacity_bytes)
        )
    });
    let merges = format!(
        "{} switch, {} partial, {} full",
        count(merges.switch),
        count(merges.partial),
        count(merges.full)
    );
    let mut lines = lines_that_hold([
        (true, "page programs", count(nand.page_programs)),
        (true, "page reads", count(nand.page_reads)),
        (
            true,
            "block erases",
            format!(
                "{} (the most worn block has {})",
                count(nand.block_erases),
                stats.wear.max_erases
            ),
        ),
        (true, "GC copies", counted(work.gc.copied_pages, "page")),
        (
            work.owed.is_some_and(|owed| owed.pages > 0) && work.host.writes > 0,
            "cleaning owed",
            owed,
        ),
        (slc.is_some(), "SLC cache", slc.unwrap_or_default()),
        (stats.config.has(LOG_BLOCKS), "merges", merges),
        (
            true,
            "flash time",
            format!(
                "{} busy, over {}",
                seconds(work.time.busy_s),
                seconds(work.time.elapsed_s)
            ),
        ),
        (true, "energy", joules(work.energy.total_j)),
    ]);

    let Latency {
        read, write, flush, ..
    } = work.latency;
    for (latency, label) in [
        (read, "read latency"),
        (write, "write latency"),
        (flush, "flush latency"),
    ] {
        let [median, tail, most] =
            [latency.p50_us, latency.p99_us, latency.max_us].map(|micros| seconds(micros / 1e6));
        lines.extend(
            (latency.count > 0)
                .then(|| (label, format!("median {median}, 99% {tail}, most {most}"))),
        );
    }
    lines
}

fn hints_and_faults(stats: &Stats) -> Vec<Line> {
    let (hints, faults, injected) = (&stats.hints, &stats.faults, &stats.faults.counters);
    let [freed, claimed, again, refused, cancelled] = [
        hints.freed_pages,
        hints.claimed_pages,
        hints.rewritten_claims,
        hints.protocol.refused_pages,
        hints.protocol.cancelled_pages,
    ]
    .map(count);
    let hinted = format!(
        "{freed} freed, {claimed} claimed ({again} written again), {refused} refused, {cancelled} cancelled"
    );

    let state = if faults.read_only {
        "; the drive is read-only"
    } else {
        ""
    };
    let cuts = injected.power_cuts;
    let reads = injected.read_failures;
    let retired = faults.retired_blocks;
    let caused = hints.protocol.bytes_rewritten_unchanged;
    let takes_hints = notes::takes_hints(stats);

    lines_that_hold([
        (takes_hints, "hinted pages", hinted),
        (
            caused > 0,
            "cost of claims",
            format!("{} written again unchanged", text::amount(caused as f64)),
        ),
        (
            takes_hints,
            "reads of dropped",
            count(hints.reads_of_dropped),
        ),
        (
            cuts + reads + u64::from(retired) > 0,
            "faults",
            format!(
                "{}, {}, {}{state}",
                counted(cuts, "power cut"),
                counted(reads, "failed read"),
                counted(retired.into(), "retired block")
            ),
        ),
    ])
}

/// The measures of Baek et al. (2007).
fn state_of_the_flash(
    Stats {
        flash, cleaning, ..
    }: &Stats,
) -> Vec<Line> {
    let locality = flash
        .intrapage_locality
        .map(|share| format!(", intrapage locality {share:.3}"))
        .unwrap_or_default();
    let shares = format!(
        "utilization {:.3}, invalidity {:.3}, uniformity {:.3}",
        flash.utilization, flash.invalidity, flash.uniformity
    );
    vec![
        ("flash state", shares + &locality),
        (
            "cleaning all of it",
            format!(
                "{} (predicted {})",
                seconds(cleaning.actual.time_s),
                seconds(cleaning.predicted.time_s)
            ),
        ),
    ]
}

pub fn text(stats: &Stats, details: bool) -> String {
    let details = if details {
        state_of_the_flash(stats)
    } else {
        Vec::new()
    };
    let counters = [
        requests(stats.lead()),
        flash_work(stats),
        hints_and_faults(stats),
        details,
    ]
    .concat();

    let answer = Answer::of(stats)
        .map(|answer| answer.lines())
        .unwrap_or_default();
    let paragraphs = [answer, amounts(stats), about::subject(stats), counters];
    let paragraphs = paragraphs
        .iter()
        .filter(|lines| !lines.is_empty())
        .map(|lines| text::labelled_lines(lines));
    let tables = wear::phases(stats)
        .into_iter()
        .chain(wear::tables(stats, FILES_SHOWN))
        .map(|table| table.text());
    let notes: String = notes::of_result(stats)
        .iter()
        .map(|note| format!("note: {note}\n"))
        .collect();
    paragraphs
        .chain(tables)
        .chain((!notes.is_empty()).then_some(notes))
        .collect::<Vec<String>>()
        .join("\n")
}

/// What has to be known about the table, then the table.
pub fn of_comparison(results: &[Labelled]) -> String {
    let rows = comparison::rows(results);
    let notes: String = notes::of_rows(&rows)
        .iter()
        .map(|note| format!("note: {note}\n"))
        .collect();
    let differences = differences::tables(&rows)
        .into_iter()
        .map(|table| table.text());
    let parts: Vec<String> = [notes]
        .into_iter()
        .chain(differences)
        .chain([comparison::table(&rows, &[], true).text()])
        .collect();
    parts.join("\n").trim_start_matches('\n').to_owned()
}
