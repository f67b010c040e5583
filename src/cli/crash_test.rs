//! `vssd crash-test`: one run of a workload, then the user's check on the disk as each of many power cuts may leave it.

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
use crate::address::SECTOR_SIZE;
use crate::config::Registry;
use crate::crash::{Cut, Failure, History, Promise, Search, Tearing, choose_cuts, report};
use crate::device::Device;
use crate::error::refuse;
use crate::frontend::live::journal::Journal;
use crate::frontend::live::{Drive, SharedDrive, Timing};
use crate::guest::{Ending, Guest, Job, Tap, Watcher};
use crate::settings::units::parse_size;
use crate::ssd::Ssd;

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
    /// The seed that places the cuts, and chooses what each one loses
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// A write may tear at multiples of this; give 4K for a drive that writes such units whole
    #[arg(long, value_name = "SIZE", default_value = "512", value_parser = parse_tearing_unit)]
    tear_at: u64,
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

fn parse_tearing_unit(text: &str) -> Result<u64, String> {
    let fits = |unit: &u64| unit.is_power_of_two() && (SECTOR_SIZE..=1 << 30).contains(unit);
    Some(parse_size(text)?).filter(fits).ok_or("it must be a power of two from 512 to 1G".into())
}

/// Keeps the workload's requests and output, with their times.
struct Recording<'a>(Boot<'a>);

impl Watcher for Recording<'_> {
    fn has_power(&mut self, running: Option<Duration>) -> bool {
        self.0.has_power(running)
    }

    fn hear(&mut self, word: &str, rest: &str) -> Result<String> {
        let reply = self.0.hear(word, rest);
        let Drive { journal, wall, .. } = &mut *self.0.drive.lock();
        match (word, journal) {
            ("started", Some(journal)) => journal.command.start = journal.stamp(wall.now()),
            ("ended", Some(journal)) => journal.command.end = journal.stamp(wall.now()),
            _ => {}
        }
        reply
    }

    fn tap(&self) -> Tap {
        let drive = Arc::downgrade(self.0.drive);
        Arc::new(move |port, bytes| {
            if let Some(drive) = drive.upgrade().filter(|_| port == "stdout") {
                let Drive { journal, wall, .. } = &mut *drive.lock();
                journal.iter_mut().for_each(|journal| journal.add_output(wall.now(), bytes));
            }
            true
        })
    }
}

/// Gives the guest one disk after another, as the search asks for them.
struct Checking<'a, 'b> {
    plan: &'a mut Plan<'b>,
    guest: &'a Guest,
    drive: SharedDrive,
    history: &'a History,
    search: Search,
    checks: usize,
    is_in_a_check: bool,
    said: Arc<Mutex<Vec<u8>>>,
    bar: indicatif::ProgressBar,
}

impl Checking<'_, '_> {
    /// Boots until the search is over, since a check may end its guest or leave it unfit for the next.
    /// Returns the ending of a boot that failed outside any check.
    fn run(&mut self, job: &Job) -> Result<Option<Ending>> {
        while let Some(cut) = self.search.next_cut() {
            // The guest reads the partition table as it boots.
            self.put_in(&cut)?;
            let guest = self.guest;
            match guest.run(job, self)? {
                ending if is_interrupt(&ending) => return Ok(Some(ending)),
                Ending::Failed { cause, console } if self.is_in_a_check => {
                    self.conclude(Some(format!("{cause}{console}")))
                }
                Ending::Exited(0) => {}
                ending => return Ok(Some(ending)),
            }
        }
        Ok(None)
    }

    fn put_in(&mut self, cut: &Cut) -> Result<()> {
        let mut device = self.plan.drive()?;
        self.history.rebuild(cut, &mut device)?;
        self.drive.lock().ssd = Ssd::metered(device);
        Ok(())
    }

    /// Returns what the guest must know of it.
    fn begin(&mut self, cut: &Cut) -> Result<String> {
        // Each has a name of its own, because the guest caches the host's files.
        let acknowledged = |number: usize| self.guest.file(&format!("acknowledged-{number}"));
        std::fs::remove_file(acknowledged(self.checks)).ok();
        std::fs::write(acknowledged(self.checks + 1), self.history.journal.output_by(cut.time))?;
        self.put_in(cut)?;
        self.said.lock().clear();
        (self.checks, self.is_in_a_check) = (self.checks + 1, true);
        Ok(format!("{} {}", self.checks, self.history.journal.phase_at(cut.time)))
    }

    fn conclude(&mut self, cause: Option<String>) {
        let (said, had_failed) = (String::from_utf8_lossy(&self.said.lock()).into(), self.search.finding.is_some());
        self.search.record(cause.map(|cause| Failure { cause, said }));
        self.is_in_a_check = false;
        self.bar.set_position(self.search.passed as u64);
        if !had_failed && self.search.finding.is_some() && self.search.next_cut().is_some() {
            self.bar.finish_and_clear();
            note(format_args!("cut {} fails; looking for the lost writes that matter", self.search.passed + 1));
        }
    }
}

impl Watcher for Checking<'_, '_> {
    fn has_power(&mut self, _: Option<Duration>) -> bool {
        self.drive.lock().ssd.device.is_powered()
    }

    fn hear(&mut self, word: &str, rest: &str) -> Result<String> {
        match word {
            "next" => return self.search.next_cut().map_or(Ok("none".into()), |cut| self.begin(&cut)),
            "checked" => self.conclude((rest != "0").then(|| format!("the check ended with {rest}"))),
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

/// Saves the disk and the output as the cut left them, and returns the command that checks them again.
fn save(args: &Args, plan: &Plan<'_>, history: &History, cut: &Cut, image: &Path) -> Result<String> {
    let fill = |device: &mut Device| history.rebuild(cut, device);
    match &args.device.image {
        Some(original) => image_file::derive(&plan.config, original, image, fill)?,
        None => image_file::create(&plan.config, image, fill)?,
    };
    std::fs::File::create_new(beside(image))?.write_all(history.journal.output_by(cut.time))?;
    let variables = [
        format!("VSSD_ACKNOWLEDGED={}", beside(image).display()),
        format!("VSSD_PHASE={}", history.journal.phase_at(cut.time)),
    ];
    let (image, flags) = (image.display().to_string(), args.guest.flags());
    let start = ["vssd", "run", "--image", &image, "--snapshot"].into_iter().chain(flags.iter().map(String::as_str));
    Ok(quoted(start.chain(["--", "env", &variables[0], &variables[1], "sh", "-c", &args.check])))
}

/// Runs the workload, and returns its journal and its exit code.
fn record(plan: &mut Plan<'_>, guest: &Guest, job: &Job) -> Result<(Journal, u8)> {
    plan.config.ages_later = job.layout.filesystem.is_some();
    let mut service = plan.start()?;
    let drive = service.drive.clone();
    drive.lock().journal = Some(Journal::new()?);
    service.attach(guest)?;
    guest.catch_signals()?;
    service.begin(guest, job)?;
    let code =
        exit_code(&guest.run(job, &mut Recording(Boot { drive: &drive, job, phase: "command", cut_after: None }))?);
    plan.conclude(service)?;
    let journal = drive.lock().journal.take().context("the journal is gone")?;
    Ok((journal.checked()?, code))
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
    let job = Job { syncs_at_marks: false, ..job };
    let mut machine = args.guest.clone();
    machine.wants_files = true;
    let guest = machine.guest(&settings, args.service.serial)?;

    let (journal, code) = record(&mut plan, &guest, &job)?;
    if code != 0 {
        note(format_args!("error: the workload ended with {code}, so no cut was checked"));
        return Ok(code.into());
    }
    let history = History::new(journal, Promise::of(&settings));
    let tearing = Tearing::new(args.tear_at, job.layout.filesystem.is_some());
    let cuts = choose_cuts(&history, args.points as usize, args.seed, tearing);
    note(format_args!("checking {} cuts", cuts.len()));

    // A check sees only the contents, so its drives need not be filled first.
    plan.reconfigure(plan.config.clone().set("age", false).set("prefill", false));
    let first = plan.drive()?;
    let mut service = plan.serve(first, Timing::Off);
    service.attach(&guest)?;
    let mut checking = Checking {
        plan: &mut plan,
        guest: &guest,
        drive: service.drive.clone(),
        history: &history,
        bar: progress_bar(cuts.len() as u64),
        search: Search::new(cuts),
        checks: 0,
        is_in_a_check: false,
        said: Arc::default(),
    };
    let check = Job { command: ["sh", "-c", &args.check].map(OsString::from).into(), checks_cuts: true, ..job };
    let mishap = checking.run(&check)?;
    let Checking { search, bar, .. } = checking;
    bar.finish_and_clear();

    // A failure is told even if its shrinking was cut short.
    let code = mishap.map(|ending| exit_code(&ending));
    match (&search.finding, code) {
        (None, Some(code)) => Ok(code.into()),
        (None, None) => print(report::passed(&history, &search.cuts, tearing)).map(|()| ExitCode::SUCCESS),
        (Some(finding), _) => {
            print(report::failed(&history, &search, finding))?;
            let again = save(args, &plan, &history, &finding.cut, &image)?;
            let place = image.display();
            print(format_args!("the drive as that cut left it is in {place}; this repeats the check:\n  {again}\n"))?;
            Ok(ExitCode::FAILURE)
        }
    }
}
