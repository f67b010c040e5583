//! `vssd calibrate --measure`: the question before a drive is destroyed, and the progress.

use std::path::Path;

use anyhow::{Result, bail};
use indicatif::ProgressStyle;

use crate::files::outputs::Output;
use crate::measuring;
use crate::measuring::target::Target;
use crate::util::tools;
use vssd_lab::benchmark::job::{Form, LEAST_CAPACITY};
use vssd_lab::benchmark::{self, Measurements};
use vssd_model::error::refuse;
use vssd_model::units::exact_size;
use vssd_views::terminal::{note, progress_bar};
use vssd_views::text::bytes;

/// No answer that a script gives to every question will do, and nor will the name of another drive.
fn confirm(place: &Path, target: &Target) -> Result<()> {
    let name = format!("{} {}", target.model, bytes(target.capacity));
    note(format_args!(
        "THIS DESTROYS ALL DATA on {}. It writes {}, which takes hours on most drives.\n\
         To go on, type the drive's model and size: {name}",
        place.display(),
        bytes(target.bytes_to_write())
    ));
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer)?;
    let letters = |text: &str| String::from_iter(text.to_lowercase().split_whitespace());
    if letters(&answer) != letters(&name) {
        bail!("the drive was not confirmed, and is left as it is");
    }
    Ok(())
}

/// fio's results go to `results` before anything is fitted, since they may have taken hours.
pub(super) fn measure(
    place: &Path,
    capacity: Option<u64>,
    results: &Output,
) -> Result<Measurements> {
    if capacity.is_some_and(|capacity| capacity < LEAST_CAPACITY || !capacity.is_multiple_of(512)) {
        refuse!("--capacity is not that of a drive; write it with a unit, like 930G");
    }
    let target = Target::open(place)?;
    let fio = tools::find("fio", "fio")?;
    match (target.form, capacity) {
        (Form::WholeDrive, Some(_)) => refuse!("a device shows its capacity; leave --capacity out"),
        (Form::WholeDrive, None) => confirm(place, &target)?,
        (Form::Gentle, _) => {}
    }
    let capacity = capacity.unwrap_or(target.capacity >> 20 << 20);
    note(format_args!(
        "measuring {} of {}",
        target.model,
        bytes(capacity)
    ));

    let bar = progress_bar(target.bytes_to_write());
    bar.set_style(ProgressStyle::with_template(
        "{wide_bar} {percent}% after {elapsed}: {msg:34}",
    )?);
    let mut last_step = "";
    let measured = measuring::run(&fio, &target, &mut |progress| {
        bar.set_position(progress.bytes_written);
        if std::mem::replace(&mut last_step, progress.step) != progress.step {
            let (number, steps) = progress.place;
            let step = format!("step {number} of {steps}, {}", progress.step);
            match bar.is_hidden() {
                true => note(step),
                false => bar.set_message(step),
            }
        }
    });
    bar.finish_and_clear();
    let (measured, model) = (measured?, target.model.clone());
    drop(target);

    match results.write(&measured) {
        Ok(()) => note(format_args!(
            "fio's results are in {0}; `vssd calibrate {0} --capacity {1} -o FILE` fits them again",
            results.path.display(),
            exact_size(capacity)
        )),
        Err(error) => log::warn!("{error:#}"),
    }
    Ok(benchmark::of_fio(&measured, &model, capacity)?)
}
