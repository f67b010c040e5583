//! The writes that a cut has lost, for the report.

use std::ops::Range;

use serde_json::{Value, json};

use super::history::{History, Loss};
use super::runs::Trial;
use vssd_model::device::Op;
use vssd_views::text::{bytes, count, printable};

const WRITES_SHOWN: usize = 10;
const OWNERS_SHOWN: usize = 3;
const TEARS_SHOWN: usize = 3;

/// Whose the lost bytes are.
fn owners<'a>(history: &'a History, loss: &Loss) -> Vec<&'a str> {
    let mut names = Vec::new();
    for (owned, owner) in &history.journal.entries[loss.entry].owners {
        let name = history.journal.names.of(*owner);
        let is_lost =
            (loss.bytes.iter()).any(|lost| lost.start < owned.end && owned.start < lost.end);
        names.extend((is_lost && !names.contains(&name)).then_some(name));
    }
    names
}

fn first_few(all: impl IntoIterator<Item = String>, most: usize) -> Vec<String> {
    let mut all = Vec::from_iter(all);
    if all.len() > most + 1 {
        let more = all.split_off(most).len();
        all.push(format!("and {} more", count(more as u64)));
    }
    all
}

fn describe(history: &History, loss: &Loss) -> String {
    let entry = &history.journal.entries[loss.entry];
    let request = &entry.request;
    let mut text = format!("  request {}: ", count(entry.number as u64));
    if request.op != Op::Write {
        text += &format!("{} of ", request.op.name());
    }
    text += &format!(
        "{} at byte {} of the disk",
        bytes(request.length),
        request.offset
    );
    let names = first_few(
        owners(history, loss).into_iter().map(printable),
        OWNERS_SHOWN,
    );
    if !names.is_empty() {
        text += &format!(", for {}", names.join(", "));
    }
    if history.is_torn(loss) {
        let range = |lost: &Range<u64>| {
            format!(
                "{} to {}",
                lost.start - request.offset,
                lost.end - 1 - request.offset
            )
        };
        text += &format!(
            ", torn: its bytes {} are lost",
            first_few(loss.bytes.iter().map(range), TEARS_SHOWN).join(", ")
        );
    }
    text
}

pub(super) fn lines(Trial { run, cut }: &Trial, is_least: bool) -> Vec<String> {
    let (history, Some(first)) = (run.history(), cut.lost.first()) else {
        return Vec::new();
    };
    let at_risk = history.at_risk(cut.time);
    let mut lines = vec![format!(
        "{}: {} of the {} that were not yet safe",
        if is_least {
            "the fewest lost writes that break the check"
        } else {
            "lost writes, of which fewer may do"
        },
        count(cut.lost.len() as u64),
        count(at_risk.len() as u64),
    )];
    lines.extend(first_few(
        cut.lost.iter().map(|it| describe(history, it)),
        WRITES_SHOWN,
    ));

    let is_lost = |entry: &usize| cut.lost.binary_search_by_key(entry, |it| it.entry).is_ok();
    let later = at_risk
        .into_iter()
        .filter(|entry| *entry > first.entry && !is_lost(entry));
    let later = first_few(
        later.map(|entry| describe(history, &history.whole(entry))),
        WRITES_SHOWN,
    );
    lines.extend((!later.is_empty()).then(|| "later writes that the drive kept:".into()));
    lines.extend(later);
    lines
}

pub(super) fn json(Trial { run, cut }: &Trial) -> Value {
    let history = run.history();
    let write = |loss: &Loss| {
        let entry = &history.journal.entries[loss.entry];
        json!({
            "request": entry.number,
            "offset": entry.request.offset,
            "length": entry.request.length,
            "owners": owners(history, loss),
            "lost": loss.bytes,
        })
    };
    cut.lost.iter().map(write).collect()
}
