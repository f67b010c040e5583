//! `vssd crash-test`: one run of a workload, then the user's check on the drive as each of many power cuts leaves it.

use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use parking_lot::Mutex;

use super::device::DeviceArgs;
use super::files::Files;
use super::guest_args::{GuestArgs, quoted};
use super::image_file;
use super::output::{note, print, progress_bar};
use super::service::{Plan, ServiceArgs};
use super::session::{Boot, exit_code, is_interrupt};
use crate::config::Registry;
use crate::error::refuse;
use crate::guest::{Ending, Guest, Job, Tap, Watcher};
use crate::live::journal::{Cut, Journal, Progress};
use crate::live::{SharedDrive, Timing};
use crate::ssd::Ssd;
use crate::views::text;

/// Of a check's output, only the end is kept.
const MOST_SAID: usize = 1 << 14;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The workload. It prints a line for each thing that it takes to be safe
    #[arg(last = true, required = true)]
    command: Vec<OsString>,
    /// A shell command that fails if the disk is not as it should be. The file $VSSD_ACKNOWLEDGED holds the lines that
    /// the workload had printed before the cut
    #[arg(long, value_name = "SCRIPT")]
    check: String,
    /// How many cuts to check, spread over the workload
    #[arg(long, value_name = "N", default_value_t = 30, value_parser = clap::value_parser!(u32).range(1..=100_000))]
    points: u32,
    /// The seed that places the cuts
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Where to save the drive of the first failure [default: crash-1.vssd, or the next free number]
    #[arg(long, value_name = "FILE")]
    save: Option<PathBuf>,
    #[command(flatten)]
    device: DeviceArgs,
    #[command(flatten)]
    guest: GuestArgs,
    #[command(flatten)]
    service: ServiceArgs,
}

/// Keeps the workload's requests and output, in the order in which they came.
struct Recording<'a>(Boot<'a>);

impl Watcher for Recording<'_> {
    fn has_power(&mut self, running: Option<Duration>) -> bool {
        self.0.has_power(running)
    }

    fn hear(&mut self, word: &str, rest: &str) -> Result<String> {
        let reply = self.0.hear(word, rest);
        match (word, &mut self.0.drive.lock().journal) {
            ("started", Some(journal)) => journal.command.start = journal.position(),
            ("ended", Some(journal)) => journal.command.end = journal.position(),
            _ => {}
        }
        reply
    }

    fn tap(&self) -> Tap {
        let drive = Arc::downgrade(self.0.drive);
        Arc::new(move |port, bytes| {
            let drive = drive.upgrade().filter(|_| port == "stdout");
            drive.inspect(|drive| drive.lock().journal.iter_mut().for_each(|journal| journal.add_output(bytes)));
            true
        })
    }
}

/// Gives the guest one drive after another, until a check fails.
struct Checking<'a, 'b> {
    plan: &'a mut Plan<'b>,
    guest: &'a Guest,
    drive: SharedDrive,
    journal: &'a mut Journal,
    cuts: &'a [Cut],
    passed: usize,
    /// While a check runs, and once one has failed.
    present: Option<Progress>,
    failure: Option<String>,
    said: Arc<Mutex<Vec<u8>>>,
    bar: indicatif::ProgressBar,
}

impl Watcher for Checking<'_, '_> {
    fn has_power(&mut self, _: Option<Duration>) -> bool {
        self.drive.lock().ssd.is_powered()
    }

    fn hear(&mut self, word: &str, rest: &str) -> Result<String> {
        match (word, rest) {
            ("next", _) if self.failure.is_some() || self.passed == self.cuts.len() => return Ok("none".into()),
            ("next", _) => {
                let mut ssd = self.plan.drive()?;
                let progress = self.present.insert(self.journal.replay(&mut ssd, self.cuts[self.passed])?);
                let acknowledged = self.guest.file(&format!("acknowledged-{}", self.passed));
                std::fs::write(acknowledged, &self.journal.output[..progress.output_bytes])?;
                std::fs::remove_file(self.guest.file(&format!("acknowledged-{}", self.passed.wrapping_sub(1)))).ok();
                self.drive.lock().ssd = ssd;
                self.said.lock().clear();
                return Ok(format!("{} {}", self.passed, progress.phase));
            }
            ("checked", "0") => {
                (self.passed, self.present) = (self.passed + 1, None);
                self.bar.inc(1);
            }
            ("checked", code) => self.failure = Some(format!("the check ended with {code}")),
            _ => {}
        }
        Ok("ok".into())
    }

    fn tap(&self) -> Tap {
        let said = self.said.clone();
        Arc::new(move |_, bytes| {
            let mut said = said.lock();
            said.extend_from_slice(bytes);
            let excess = said.len().saturating_sub(MOST_SAID);
            said.drain(..excess);
            false
        })
    }
}

fn beside(image: &Path) -> PathBuf {
    let mut path = image.as_os_str().to_owned();
    path.push(".acknowledged");
    path.into()
}

fn place_to_save(given: Option<&Path>, files: &mut Files) -> Result<PathBuf> {
    let is_free = |image: &PathBuf| [image.clone(), beside(image)].iter().all(|path| path.symlink_metadata().is_err());
    let numbered = || (1u32..).map(|number| PathBuf::from(format!("crash-{number}.vssd"))).find(is_free);
    let image = std::path::absolute(given.map(Path::to_owned).or_else(numbered).unwrap_or_default())?;
    for path in [image.clone(), beside(&image)] {
        files.claim(&path)?;
        image_file::draft_beside(&path)
            .with_context(|| format!("cannot save a failure in {}; give --save", path.display()))?;
    }
    Ok(image)
}

/// Saves the drive and the output as the cut left them, and returns the command that checks them again.
fn save(args: &Args, plan: &Plan<'_>, journal: &mut Journal, cut: Cut, image: &Path) -> Result<String> {
    let mut progress = Progress::default();
    let fill = |ssd: &mut Ssd| {
        progress = journal.replay(ssd, cut)?;
        Ok(ssd.drain()?)
    };
    match &args.device.image {
        Some(original) => image_file::derive(&plan.config, original, image, fill)?,
        None => image_file::create(&plan.config, image, fill)?,
    };
    std::fs::File::create_new(beside(image))?.write_all(&journal.output[..progress.output_bytes])?;
    let variables =
        [format!("VSSD_ACKNOWLEDGED={}", beside(image).display()), format!("VSSD_PHASE={}", progress.phase)];
    let (image, flags) = (image.display().to_string(), args.guest.flags());
    let start = ["vssd", "run", "--image", &image, "--snapshot"].into_iter().chain(flags.iter().map(String::as_str));
    Ok(quoted(start.chain(["--", "env", &variables[0], &variables[1], "sh", "-c", &args.check])))
}

pub(super) fn main(args: &Args, registry: Registry) -> Result<ExitCode> {
    let mut files = Files::default();
    args.guest.kernel.iter().for_each(|kernel| files.input(kernel));
    let config = args.device.one_config(registry, "a crash test has one drive")?;
    let mut plan = Plan::new(&args.device, &args.service, config, true, &mut files)?;
    let (image, settings) = (place_to_save(args.save.as_deref(), &mut files)?, plan.settings()?);
    let job = args.guest.job(&args.command, &settings)?;
    if !job.syncs_at_marks {
        refuse!("a crash test cuts the power itself; leave faults.cut_at and faults.cut_within out");
    }
    let (job, guest) = (&Job { syncs_at_marks: false, ..job }, args.guest.guest(&settings, args.service.serial)?);
    plan.config.ages_later = job.layout.filesystem.is_some();
    let mut service = plan.start()?;
    service.drive.lock().journal = Some(Journal::new()?);
    service.attach(&guest)?;
    guest.catch_signals()?;
    service.begin(job, args.guest.by_file)?;
    let code = exit_code(
        &guest.run(job, &mut Recording(Boot { drive: &service.drive, job, phase: "command", cut_after: None }))?,
    );
    let mut journal = service.drive.lock().journal.take().context("the journal is gone")?;
    plan.conclude(service)?;
    if code != 0 {
        note(format_args!("error: the workload ended with {code}, so no cut was checked"));
        return Ok(code.into());
    }

    let cuts = journal.cuts(args.points as usize, args.seed);
    note(format_args!("checking {} cuts", cuts.len()));
    // The guest reads the partition table as it boots.
    let mut first = plan.drive()?;
    journal.replay(&mut first, cuts[0])?;
    let mut service = plan.serve(first, Timing::Off);
    service.attach(&guest)?;
    let (drive, bar) = (service.drive.clone(), progress_bar(cuts.len() as u64));
    let (plan, journal, said) = (&mut plan, &mut journal, Arc::default());
    let mut checking = Checking {
        plan,
        guest: &guest,
        drive,
        journal,
        cuts: &cuts,
        passed: 0,
        present: None,
        failure: None,
        said,
        bar,
    };
    let check = Job { command: ["sh", "-c", &args.check].map(OsString::from).into(), checks_cuts: true, ..job.clone() };
    let ending = guest.run(&check, &mut checking)?;
    let Checking { plan, journal, passed, present, failure, said, bar, .. } = checking;
    bar.finish_and_clear();
    let (progress, failure) = match (present.filter(|_| !is_interrupt(&ending)), failure, &ending) {
        (Some(progress), Some(failure), _) => (progress, failure),
        (Some(progress), None, Ending::Failed { cause, console }) => (progress, format!("{cause}{console}")),
        (.., Ending::Exited(0)) => {
            return print(format_args!("passed: the check held after each of {passed} cuts\n"))
                .map(|()| ExitCode::SUCCESS);
        }
        _ => return Ok(exit_code(&ending).into()),
    };
    let lines = memchr::memchr_iter(b'\n', &journal.output[..progress.output_bytes]).count();
    let said: String =
        String::from_utf8_lossy(&said.lock()).lines().map(|line| format!("  {}\n", text::printable(line))).collect();
    print(format_args!(
        "failed at cut {} of {}, in the phase `{}`, after {} requests and {} acknowledged lines: {failure}\n{said}",
        passed + 1,
        cuts.len(),
        progress.phase,
        text::count(progress.requests),
        text::count(lines as u64)
    ))?;
    let again = save(args, plan, journal, cuts[passed], &image)?;
    print(format_args!(
        "the drive as that cut left it is in {}; this repeats the check:\n  {again}\n",
        image.display()
    ))?;
    Ok(ExitCode::FAILURE)
}
