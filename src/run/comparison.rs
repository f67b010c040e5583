//! `vssd run --compare`: a boot for each of the guest's set-ups, and a replay of it for each of the device's.

use std::path::Path;
use std::time::Instant;

use anyhow::Result;

use super::Experiment;
use super::service::Plan;
use super::session::{exit_code, is_interrupt};
use super::setups::{Setup, setups};
use crate::files::outputs::{Files, Kind};
use crate::files::results::{all_of, as_json, entitle};
use crate::guest::{Guest, Job};
use crate::sweep::{self, Combination, Shard, Sweep};
use crate::util::process::path_of;
use vssd_model::config::Config;
use vssd_model::error::refuse;
use vssd_model::nand::keys::CAPACITY;
use vssd_model::stats::Stats;
use vssd_trace::replay::ReplayOptions;
use vssd_trace::workload::{ReadOptions, Trace};
use vssd_views::terminal::note;
use vssd_views::verdict::verdict;
use vssd_views::{Labelled, about, comparison, summary, text, wear};

const FILES_SHOWN: usize = 6;

/// One boot that has ended.
struct Boot<'a> {
    setup: &'a Setup,
    seed: u32,
    recording: &'a Path,
    /// What its drive started from.
    image: Option<&'a Path>,
}

fn seeded(config: &Config, experiment: &Experiment<'_>, seed: u32) -> Config {
    if experiment.seeds.is_some() {
        sweep::with_seed(config, seed)
    } else {
        config.clone()
    }
}

/// Each result with its row among those of the boot.
fn replayed(
    boot: &Boot<'_>,
    experiment: &Experiment<'_>,
    live: &Stats,
) -> Result<Vec<(usize, Labelled)>> {
    let Boot {
        setup,
        seed,
        recording,
        image,
    } = *boot;
    let trace = Trace::open(&[recording.to_owned()], &ReadOptions::default())?;
    let drives = setup
        .replays
        .iter()
        .map(|(_, Combination { label, config })| Combination {
            label: label.clone(),
            config: seeded(config, experiment, seed).set("size", live.config.number(CAPACITY)),
        });
    let mut options = ReplayOptions::default();
    options.lifetime = Some(true);
    let sweep = Sweep {
        trace: &trace,
        options: &options,
        image,
        seeds: None,
    };

    // Some may have been left out.
    let mut rows = setup.replays.iter();
    let place = |(label, mut result): Labelled| {
        result.trace.as_mut()?.name = "the requests of this run".into();
        result.run = live.run.clone();
        result.set_rate(live.runs_a_day);
        Some((
            rows.find(|(_, drive)| drive.label == label)?.0,
            (label, result),
        ))
    };
    Ok(sweep
        .run(drives.collect(), Shard::WHOLE)?
        .into_iter()
        .filter_map(place)
        .collect())
}

/// A guest for each kind of work of the helper's.
fn guests(setups: &[Setup], plan: &Plan<'_>) -> Result<Vec<Guest>> {
    let mut guests: Vec<Guest> = Vec::new();
    for setup in setups {
        if guests.iter().all(|guest| guest.help != setup.help()) {
            guests.push(plan.guest(&setup.guest, &setup.settings)?);
        }
    }
    guests.iter().try_for_each(Guest::catch_signals)?;
    Ok(guests)
}

fn show(results: &[Labelled], are_replayed: bool) {
    for row in comparison::rows(results) {
        let table = wear::tables(row.runs[0], FILES_SHOWN).into_iter().next();
        table.inspect(|table| {
            note(format_args!(
                "wear by file, {}\n{}",
                text::printable(row.label),
                table.text()
            ))
        });
    }
    let heading = if are_replayed {
        "each boot's requests, at the same times, under each policy"
    } else {
        "each set-up"
    };
    let subject = text::labelled_lines(&about::common_subject(results));
    verdict(&comparison::rows(results)).inspect(|verdict| note(verdict));
    note(format_args!(
        "{heading}\n{subject}\n{}",
        summary::of_comparison(results).trim_end()
    ));
}

/// The boot's rows: its replays if it has any, and otherwise the live drive's counters.
fn results_of(boot: Boot<'_>, live: Stats, experiment: &Experiment<'_>) -> Result<Vec<Labelled>> {
    let rows = if boot.setup.replays.is_empty() {
        vec![(0, (String::new(), live))]
    } else {
        replayed(&boot, experiment, &live)?
    };
    let labelled = |(row, (device, mut result)): (usize, Labelled)| {
        let label = format!("{} {device}", boot.setup.label).trim().to_owned();
        result.combination = Some(boot.setup.first_row + row);
        result.seed = experiment.seeds.map(|_| boot.seed);
        result.label = Some(label.clone());
        (label, result)
    };
    Ok(rows.into_iter().map(labelled).collect())
}

/// A set-up that takes longer over the same work does not do it less often. Work that was cut off has its own time.
fn share_one_rate(results: &mut [Labelled]) {
    let is_whole = |result: &Stats| result.run.as_ref().is_some_and(|run| !run.cut_off);
    if results.iter().all(|(_, result)| is_whole(result)) {
        let rate = results.iter().find_map(|(_, result)| result.runs_a_day);
        results
            .iter_mut()
            .for_each(|(_, result)| result.set_rate(rate));
    }
}

fn announce(label: &str, seed: Option<u32>, done: usize, all: usize, start: Instant) {
    let left = indicatif::HumanDuration(start.elapsed() * (all - done) as u32 / done.max(1) as u32);
    let left = if done > 0 {
        format!("; about {left} left")
    } else {
        String::new()
    };
    let seed = seed.map(|seed| format!(" seed {seed}")).unwrap_or_default();
    note(format_args!(
        "boot {} of {all}: {}{left}",
        done + 1,
        format!("{label}{seed}").trim_start()
    ));
}

/// Returns the exit code.
pub(super) fn run(experiment: &Experiment<'_>, mut plan: Plan<'_>) -> Result<u8> {
    // All that can be refused is refused before the first boot.
    let setups = setups(experiment, plan.config.clone(), plan.settings()?)?;
    let jobs = setups
        .iter()
        .map(|setup| Job::new(&setup.guest, experiment.command, &setup.settings));
    let jobs = jobs.collect::<Result<Vec<Job>>>()?;
    jobs.iter().try_for_each(|job| plan.check_formatting(job))?;
    let replays = !setups[0].replays.is_empty();
    let runs: Vec<(usize, u32)> = (1..=experiment.seeds.unwrap_or(1))
        .flat_map(|seed| (0..jobs.len()).map(move |boot| (boot, seed)))
        .collect();
    let is_single = runs.len() == 1;
    if !is_single && (plan.record.is_some() || jobs[0].command.is_empty()) {
        refuse!(
            "a comparison of several boots needs a command after --, and cannot --record them in one file"
        );
    }

    let temporary = tempfile::tempfile()?;
    let nameless = path_of(&temporary);
    let recording = plan.options.record.as_deref().unwrap_or(&nameless);
    let mut guests = guests(&setups, &plan)?;
    let (mut results, mut code, start) = (Vec::new(), 0, Instant::now());
    for (done, &(boot, seed)) in runs.iter().enumerate() {
        let setup = &setups[boot];
        let job = Job {
            repeats_input: !is_single,
            ..jobs[boot].clone()
        };
        let Some(machine) = guests.iter().find(|guest| guest.help == setup.help()) else {
            break;
        };
        if !is_single {
            announce(
                &setup.label,
                experiment.seeds.map(|_| seed),
                done,
                runs.len(),
                start,
            );
        }

        plan.reconfigure(seeded(&setup.config, experiment, seed));
        plan.config.ages_later = job.layout.filesystem.is_some();
        if plan.record.is_none() && replays {
            plan.record = Some(Files::default().output(recording, Kind::Recording)?);
        }

        let mut service = plan.start()?;
        service.attach(machine)?;
        service.begin(machine, &job)?;
        let ending = service.run(machine, &job, experiment.reboots)?;
        let own_code = exit_code(&ending);
        code = if code == 0 || is_interrupt(&ending) {
            own_code
        } else {
            code
        };
        let live = if is_single {
            plan.conclude(service)?
        } else {
            let (stats, outcome) = service.finish(!replays);
            outcome.map(|()| stats)?
        };

        // Once the guests are gone, a signal ends a long replay.
        if is_interrupt(&ending) || done + 1 == runs.len() {
            guests.clear();
        }
        if is_interrupt(&ending) || (own_code != 0 && !is_single) {
            note(format_args!(
                "{} is left out, since it ended with {own_code}",
                setup.label
            ));
        } else {
            let boot = Boot {
                setup,
                seed,
                recording,
                image: plan.image,
            };
            results.extend(results_of(boot, live, experiment)?);
        }
    }

    results.sort_by_key(|(_, result)| result.combination);
    if !results.is_empty() {
        share_one_rate(&mut results);
        entitle(&mut results, plan.options.results.title.as_deref());
        show(&results, replays);
        let counters = (!is_single).then(|| plan.results.write_counters(&as_json(&results)));
        all_of(
            counters
                .into_iter()
                .chain([plan.results.write_views(&results)]),
        )?;
    }
    Ok(code)
}
