//! A comparison's answer in one sentence: which row wears its drive least for the work that was done.

use super::comparison::{Row, Spread};
use super::figures::WEAR;
use super::text::printable;
use vssd_model::stats::Stats;

/// A smaller lead is within the error of a lifetime.
const CLEAR_LEAD: f64 = 1.05;

/// Whether all rows are replays of the same requests.
fn share_boots(rows: &[Row<'_>]) -> bool {
    let requests = |row: &Row<'_>| {
        let of_run = |run: &&Stats| {
            let trace = run.trace.as_ref()?;
            Some((trace.requests, trace.duration_s, run.host.bytes_written))
        };
        row.runs.iter().map(of_run).collect::<Option<Vec<_>>>()
    };
    let first = requests(&rows[0]);
    first.is_some() && rows.iter().all(|row| requests(row) == first)
}

/// Counters do not keep a command's arguments, so only the rows of one comparison are known to share them.
fn have_one_workload(rows: &[Row<'_>]) -> bool {
    let name = |result: &Stats| {
        let command = result.run.as_ref().map(|run| run.command.clone());
        (
            command,
            result.trace.as_ref().map(|trace| trace.name.clone()),
        )
    };
    rows.windows(2).all(|pair| {
        let (one, next) = (pair[0].runs[0], pair[1].runs[0]);
        let are_of_one_comparison = one.combination.is_some() && one.combination < next.combination;
        name(one) == name(next) && (one.run.is_none() || are_of_one_comparison)
    })
}

/// None unless there are rivals, each of which wore its drive.
pub fn verdict(rows: &[Row<'_>]) -> Option<String> {
    let wear: Vec<(String, Spread)> = rows
        .iter()
        .map(|row| Some((printable(row.label), row.figure(&WEAR)?)))
        .collect::<Option<_>>()?;
    let mut ranked: Vec<&(String, Spread)> = wear.iter().collect();
    ranked.sort_by(|one, other| one.1.mean.total_cmp(&other.1.mean));
    let [(best, least), ..] = ranked[..] else {
        return None;
    };
    let is_cut_off = |run: &&Stats| run.run.as_ref().is_some_and(|run| run.cut_off);
    if rows.len() > 1 && rows.iter().flat_map(|row| &row.runs).any(is_cut_off) && !share_boots(rows)
    {
        return Some(
            "no row can be called best: the command was cut off, and may have got further in one row than in another. \
             Give it a fixed amount of work to finish"
                .into(),
        );
    }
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
    let subject = if have_one_workload(rows) {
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
