//! The result of a crash test, in words.

use std::collections::HashSet;

use super::choosing::Tearing;
use super::history::{Cut, History, Loss, Promise, bytes_of};
use super::search::{Finding, Search};
use vssd_model::device::Op;
use vssd_serve::live::journal::Entry;
use vssd_views::text::{bytes, count, counted, printable};

const WRITES_SHOWN: usize = 10;
const OWNERS_SHOWN: usize = 3;

pub(crate) fn passed(history: &History, cuts: &[Cut], tearing: Tearing) -> String {
    let entries = &history.journal.entries;
    let ends: HashSet<u64> = history
        .ends_of_flushes()
        .into_iter()
        .map(|(time, _)| time)
        .collect();
    let at_flushes: Vec<u64> = cuts
        .iter()
        .map(|cut| cut.time)
        .filter(|time| ends.contains(time))
        .collect();
    let places = match at_flushes.len() {
        0 => String::new(),
        some => format!(
            "; {some} came just before a flush completed, at {} of its {} flushes that had writes to save",
            HashSet::<&u64>::from_iter(&at_flushes).len(),
            count(ends.len() as u64)
        ),
    };

    let cuts_that = |holds: &dyn Fn(&Loss) -> bool| {
        cuts.iter().filter(|cut| cut.lost.iter().any(holds)).count()
    };
    let losing = cuts_that(&|_| true);
    let torn = cuts_that(&|loss| loss.bytes != [bytes_of(&entries[loss.entry])]);
    let knows_files = entries.iter().any(|entry| !entry.owners.is_empty());
    let seams = match (tearing.data == tearing.other, knows_files) {
        (false, true) => format!(
            "{} in a file's data and of {} elsewhere",
            bytes(tearing.data),
            bytes(tearing.other)
        ),
        _ => bytes(tearing.other),
    };
    let rule = match history.promise {
        Promise::Flushed => "that no flush had made safe",
        Promise::Answered => "that were still unanswered, since the drive's buffer is protected",
        Promise::Nothing => "of the workload, since the drive ignores flushes",
    };
    format!(
        "explored: {} over the workload{places}\n\
         {losing} of the cuts lost a random choice of the writes {rule}; {torn} tore a write, at multiples of {seams}\n\
         a pass is no proof: these are a sample of what a cut can leave, and more --points or another --seed try others\n\
         passed: the check held after each of {} cuts\n",
        counted(cuts.len() as u64, "cut"),
        cuts.len()
    )
}

pub(crate) fn failed(history: &History, search: &Search, finding: &Finding) -> String {
    let (journal, cut) = (&history.journal, &finding.cut);
    let said: String = finding
        .failure
        .said
        .lines()
        .map(|line| format!("  {}\n", printable(line)))
        .collect();
    format!(
        "failed at cut {} of {}, in the phase `{}`, after {} requests and {} acknowledged lines: {}\n{said}{}",
        search.passed + 1,
        search.cuts.len(),
        journal.phase_at(cut.time),
        count(journal.requests_by(cut.time) as u64),
        count(journal.lines_by(cut.time) as u64),
        finding.failure.cause,
        losses(history, finding)
    )
}

fn losses(history: &History, Finding { cut, is_least, .. }: &Finding) -> String {
    let Some(first) = cut.lost.first() else {
        return "it fails even if the drive keeps every write that it was sent, so no lost write is the cause\n".into();
    };
    let at_risk = history.at_risk(cut.time);
    let lost = cut
        .lost
        .iter()
        .map(|loss| describe(history, loss.entry, Some(loss)));
    let mut text = format!(
        "{}: {} of the {} that were not yet safe\n{}",
        if *is_least {
            "the fewest lost writes that break the check"
        } else {
            "lost writes, of which fewer may do"
        },
        count(cut.lost.len() as u64),
        count(at_risk.len() as u64),
        listed(lost.collect())
    );

    let is_lost = |entry: &usize| {
        cut.lost
            .binary_search_by_key(entry, |loss| loss.entry)
            .is_ok()
    };
    let later = at_risk
        .into_iter()
        .filter(|entry| *entry > first.entry && !is_lost(entry));
    let later: Vec<String> = later.map(|entry| describe(history, entry, None)).collect();
    if !later.is_empty() {
        text += &format!("later writes that the drive kept:\n{}", listed(later));
    }
    text
}

fn listed(mut lines: Vec<String>) -> String {
    if lines.len() > WRITES_SHOWN + 1 {
        let more = lines.split_off(WRITES_SHOWN).len();
        lines.push(format!("and {} more", count(more as u64)));
    }
    lines.iter().map(|line| format!("  {line}\n")).collect()
}

fn describe(history: &History, entry: usize, loss: Option<&Loss>) -> String {
    let entry @ Entry {
        request,
        number,
        owners,
        ..
    } = &history.journal.entries[entry];
    let torn = loss.filter(|loss| loss.bytes != [bytes_of(entry)]);
    let mut names: Vec<String> = Vec::new();
    for (owned, owner) in owners {
        let name = printable(history.journal.names.of(*owner));
        let is_meant = torn.is_none_or(|loss| {
            loss.bytes
                .iter()
                .any(|lost| lost.start < owned.end && owned.start < lost.end)
        });
        names.extend((is_meant && !names.contains(&name)).then_some(name));
    }
    if names.len() > OWNERS_SHOWN {
        names.splice(OWNERS_SHOWN.., ["and others".into()]);
    }

    let part = |loss: &Loss| {
        let range = |lost: &std::ops::Range<u64>| {
            format!(
                "{} to {}",
                lost.start - request.offset,
                lost.end - 1 - request.offset
            )
        };
        format!(
            ", torn: its bytes {} are lost",
            loss.bytes
                .iter()
                .map(range)
                .collect::<Vec<_>>()
                .join(" and ")
        )
    };
    format!(
        "request {}: {}{} at byte {} of the disk{}{}{}",
        count(*number as u64),
        if request.op == Op::Write {
            String::new()
        } else {
            format!("{} of ", request.op.name())
        },
        bytes(request.length),
        request.offset,
        if names.is_empty() { "" } else { ", for " },
        names.join(", "),
        torn.map(part).unwrap_or_default()
    )
}
