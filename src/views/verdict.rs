//! A comparison's answer in one sentence: which row wears its drive least for the work that was done.

use super::comparison::{Row, Spread};
use super::figures::WEAR;
use super::notes::CLEAR_LEAD;
use super::text::printable;
use crate::stats::Stats;

/// None unless there are rivals, each of which wore its drive.
pub(crate) fn verdict(rows: &[Row<'_>]) -> Option<String> {
    let wear: Vec<(String, Spread)> = rows
        .iter()
        .map(|row| Some((printable(row.label), row.figure(&WEAR)?)))
        .collect::<Option<_>>()?;
    let mut ranked: Vec<&(String, Spread)> = wear.iter().collect();
    ranked.sort_by(|one, other| one.1.mean.total_cmp(&other.1.mean));
    let [(best, least), ..] = ranked[..] else {
        return None;
    };
    let is_clearly_worse =
        |other: Spread| other.mean > CLEAR_LEAD * least.mean && !other.is_within_noise_of(*least);

    // The first row is the one to beat. If it is as good as any, the next that is not shows what it saves.
    let Some((rival, more)) = wear
        .iter()
        .take(1)
        .chain(ranked.iter().copied())
        .find(|row| is_clearly_worse(row.1))
    else {
        return (rows.len() > 1).then(|| "no row wears the drive clearly less than another".into());
    };
    let equals = match ranked[1..]
        .iter()
        .filter(|row| !is_clearly_worse(row.1))
        .collect::<Vec<_>>()[..]
    {
        [] => String::new(),
        [(label, _)] => format!(", level with {label}"),
        ref several => format!(", level with {} other rows", several.len()),
    };
    let work = |row: &Row<'_>| {
        let Stats { run, trace, .. } = row.runs[0];
        (
            run.as_ref().map(|run| run.command.clone()),
            trace.as_ref().map(|trace| trace.name.clone()),
        )
    };
    let subject = if rows.iter().all(|row| work(row) == work(&rows[0])) {
        "the same work"
    } else {
        "its run"
    };
    let saving = match more.mean / least.mean {
        ratio @ 10.0.. => format!("1/{ratio:.0} of the life that it takes"),
        ratio => format!("{:.0}% less of its life than", 100.0 - 100.0 / ratio),
    };
    Some(format!(
        "{best} wears the drive least{equals}: {subject} takes {saving} with {rival}"
    ))
}
