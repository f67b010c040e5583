//! `vssd run --compare`: a boot for each of the guest's set-ups, and a replay of it for each of the device's.

use std::process::ExitCode;
use std::time::Instant;

use anyhow::Result;
use clap::ValueEnum;
use serde_json::Value;

use super::files::{Files, Kind};
use super::guest_args::GuestArgs;
use super::output::note;
use super::results::as_json;
use super::run::Args;
use super::service::Plan;
use super::session::{exit_code, is_interrupt};
use super::sweep::{self, Combination, Shard, Sweep};
use crate::config::Config;
use crate::error::refuse;
use crate::guest::{Filesystem, Job, is_variable};
use crate::views::{Labelled, comparison, text, wear};
use crate::workload::{ReadOptions, ReplayOptions, Trace};

const MOST_BOOTS: usize = 1000;
const FILES_SHOWN: usize = 6;

/// Sets a key that takes a boot, and says whether it is one.
fn set_for_guest(guest: &mut GuestArgs, key: &str, value: &str) -> Result<bool> {
    let is_upper_case = !key.contains(char::is_lowercase);
    match (
        key.replace('_', "-").as_str(),
        key.strip_prefix("env.").or(key.strip_prefix("env:")).or(is_upper_case.then_some(key)),
    ) {
        ("fs", _) => match Filesystem::from_str(value, true) {
            Ok(filesystem) => guest.fs = Some(filesystem),
            Err(_) => {
                let names: Vec<&str> =
                    Filesystem::value_variants().iter().map(|filesystem| filesystem.name()).collect();
                refuse!("unknown filesystem `{value}`; choose one of {}", names.join(", "))
            }
        },
        ("mount-options" | "mount", _) => guest.mount_options.push(value.replace('+', ",")),
        ("mkfs-options" | "mkfs", _) => guest.mkfs_options.push(value.replace('+', ",")),
        (_, Some(name)) if is_variable(name) => guest.variables.push((name.into(), value.into())),
        (_, Some(name)) => refuse!("`{name}` cannot be the name of an environment variable"),
        _ => return Ok(false),
    }
    Ok(true)
}

type Lists = Vec<(String, String)>;

/// The guest's set-ups with their labels, and the lists of the device's keys.
fn split_lists(args: &Args) -> Result<(Vec<(String, GuestArgs)>, Lists)> {
    let (mut boots, mut device) = (vec![(String::new(), args.guest.clone())], Vec::new());
    for list in &args.compare {
        let Some((key, values)) = list.split_once('=') else {
            refuse!("--compare takes KEY=LIST, like fs=ext4,xfs or buffer=lru,fab, not `{list}`")
        };
        if !set_for_guest(&mut args.guest.clone(), key, values.split(',').next().unwrap_or_default().trim())? {
            // The flags' names work as well as the keys.
            device.push((
                key.replace("buffer-size", "buffer.size").replace("swap-hints", "hints.mode"),
                values.to_owned(),
            ));
            continue;
        }
        let mut crossed = Vec::new();
        for ((label, guest), value) in
            boots.iter().flat_map(|boot| values.split(',').map(move |value| (boot, value.trim())))
        {
            let mut guest = guest.clone();
            set_for_guest(&mut guest, key, value)?;
            crossed.push((format!("{label} {key}={value}").trim_start().to_owned(), guest));
        }
        boots = crossed;
        if boots.len() > MOST_BOOTS {
            refuse!("the lists make more boots than the limit of {MOST_BOOTS}");
        }
    }
    if device.iter().any(|(key, values)| key.starts_with("placement") && values.contains("directed")) {
        boots.iter_mut().for_each(|(_, guest)| guest.lifetime_hints = guest.fs.is_some());
    }
    if device.iter().any(|(key, _)| key == "size" || key == "profile") {
        refuse!("the guest has used one drive of one size; --record its run, and give `vssd compare` the list");
    }
    Ok((boots, device))
}

fn replayed(
    recording: &std::path::Path,
    args: &Args,
    config: &Config,
    lists: &Lists,
    live: &Value,
) -> Result<Vec<Labelled>> {
    let trace = Trace::open(&[recording.to_owned()], &ReadOptions::default())?;
    let base = Combination { label: String::new(), config: config.clone().set("size", &live["config"]["size"]) };
    let sweep =
        Sweep { trace: &trace, options: &ReplayOptions::default(), image: args.device.image.as_deref(), seeds: None };
    let mut results = sweep.run(sweep::spread(vec![base], lists)?, Shard::WHOLE)?;
    for (_, result) in &mut results {
        result["trace"]["name"] = "the requests of this run".into();
        result["run"] = live["run"].clone();
    }
    Ok(results)
}

fn show(results: &[Labelled], are_replayed: bool) {
    for row in comparison::rows(results) {
        let table = wear::tables(row.runs[0], FILES_SHOWN).into_iter().next();
        table.inspect(|table| note(format_args!("wear by file, {}\n{}", text::printable(row.label), table.text())));
    }
    let heading =
        if are_replayed { "each boot's requests, at the same times, under each policy" } else { "each set-up" };
    let subject = text::labelled_lines(&text::common_subject(results));
    note(format_args!("{heading}\n{subject}\n{}", comparison::text(results).trim_end()));
}

pub(super) fn main(args: &Args, mut plan: Plan<'_>) -> Result<ExitCode> {
    let ((boots, lists), settings, base) = (split_lists(args)?, plan.settings()?, plan.config.clone());
    let per_boot = sweep::spread(vec![Combination { label: String::new(), config: base.clone() }], &lists)?.len();
    let jobs: Vec<Job> = boots.iter().map(|(_, guest)| guest.job(&args.command, &settings)).collect::<Result<_>>()?;
    let runs: Vec<(usize, u32)> =
        (1..=args.seeds.unwrap_or(1)).flat_map(|seed| (0..jobs.len()).map(move |boot| (boot, seed))).collect();
    let is_single = runs.len() == 1;
    if !is_single && (plan.record.is_some() || args.command.is_empty()) {
        refuse!("a comparison of several boots needs a command after --, and cannot --record them in one file");
    }
    let temporary = tempfile::Builder::new().suffix(".zst").tempfile()?;
    let recording = args.service.record.as_deref().unwrap_or(temporary.path());
    let guest = boots[0].1.guest(&settings, args.service.serial)?;
    guest.catch_signals()?;
    let (mut guest, mut results, mut code, start) = (Some(guest), Vec::new(), 0, Instant::now());
    for (done, &(boot, seed)) in runs.iter().enumerate() {
        let (label, job) = (&boots[boot].0, Job { repeats_input: !is_single, ..jobs[boot].clone() });
        let Some(machine) = &guest else { break };
        if !is_single {
            let left = indicatif::HumanDuration(start.elapsed() * (runs.len() - done) as u32 / done.max(1) as u32);
            let seed = args.seeds.map(|_| format!(" seed {seed}")).unwrap_or_default();
            let left = if done > 0 { format!("; about {left} left") } else { String::new() };
            note(format_args!("boot {} of {}: {}{left}", done + 1, runs.len(), format!("{label}{seed}").trim_start()));
        }
        plan.config = if args.seeds.is_some() { sweep::with_seed(&base, seed) } else { base.clone() };
        plan.config.ages_later = job.layout.filesystem.is_some();
        if plan.record.is_none() && !lists.is_empty() {
            plan.record = Some(Files::default().output(recording, Kind::Recording)?);
        }
        let mut service = plan.start()?;
        service.attach(machine)?;
        service.begin(machine, &job)?;
        let ending = service.run(machine, &job, &args.reboots)?;
        let own_code = exit_code(&ending);
        code = if code == 0 || is_interrupt(&ending) { own_code } else { code };
        let live = if is_single { plan.conclude(service)? } else { service.finish().checked()? }.to_value();
        // Once the guest is gone, a signal ends a long replay.
        guest.take_if(|_| is_interrupt(&ending) || done + 1 == runs.len());
        if is_interrupt(&ending) || (own_code != 0 && !is_single) {
            note(format_args!("{label} is left out, since it ended with {own_code}"));
            continue;
        }
        let own = if lists.is_empty() {
            vec![(String::new(), live)]
        } else {
            replayed(recording, args, &plan.config, &lists, &live)?
        };
        for (number, (device, mut result)) in (boot * per_boot..).zip(own) {
            let label = format!("{label} {device}").trim().to_owned();
            (result["combination"], result["label"]) = (number.into(), label.as_str().into());
            args.seeds.inspect(|_| result["seed"] = seed.into());
            results.push((label, result));
        }
    }
    results.sort_by_key(|(_, result)| result["combination"].as_u64());
    if !results.is_empty() {
        show(&results, !lists.is_empty());
        (!is_single).then(|| plan.results.write_counters(&as_json(&results))).transpose()?;
        plan.results.write_views(&results)?;
    }
    Ok(code.into())
}
