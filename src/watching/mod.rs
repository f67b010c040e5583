//! One watch of this machine's disk, from its start until its events are all in the model.

mod command;
mod model;
mod progress;
mod recording;

pub(crate) use model::Model;

use std::ffi::OsString;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use anyhow::Result;

use crate::files::outputs::Output;
use crate::util::process::ending_signals;
use command::Command;
use progress::Progress;
use recording::Recording;
use vssd_model::life::{self, Outlook};
use vssd_model::stats::{Run, Stats, Watch};
use vssd_model::util::host_memory;
use vssd_trace::replay::Live;
use vssd_trace::workload::Event;
use vssd_views::terminal::note;
use vssd_views::text::{amount, span};
use vssd_watch::Source;
use vssd_watch::machine::Disk;

/// What a long watch grows to.
const OWN_MEMORY: u64 = 64 << 20;

pub(crate) struct Plan<'a> {
    pub disk: &'a Disk,
    pub model: &'a Model,
    pub command: &'a [OsString],
    pub duration: Option<Duration>,
    pub recording: Option<&'a Output>,
    pub wants_lifetime: bool,
}

pub(crate) struct Ended {
    pub stats: Stats,
    pub exit_code: u8,
    /// What went wrong on the way, which is no reason to lose the rest.
    pub outcome: Result<()>,
}

/// All that the events go to.
struct Sinks<'a> {
    model: &'a Model,
    live: Live,
    recording: Option<Recording<'a>>,
    outcome: Result<()>,
}

impl Sinks<'_> {
    fn take(&mut self, event: &Event) {
        self.recording.iter_mut().for_each(|it| it.record(event));
        if self.outcome.is_ok() {
            self.outcome = self.live.take(event);
        }
    }

    fn follow(&mut self, source: &mut Source) {
        let followed = source.follow(&mut |event| self.take(event));
        self.outcome = std::mem::replace(&mut self.outcome, Ok(())).and(followed);
        if self.recording.as_ref().is_some_and(Recording::is_full) {
            source.settle(&mut |event| self.take(event));
            (self.recording.iter_mut()).for_each(|it| it.close(&about(source, self.model), true));
        }
    }
}

fn about(source: &Source, model: &Model) -> Watch {
    Watch {
        assumed: model.assumed.clone(),
        may_be_emptier: model.may_be_emptier,
        cut_off: true,
        ..source.about()
    }
}

fn announce(plan: &Plan<'_>) {
    let until = match (plan.duration, plan.command) {
        (Some(duration), _) => format!("for {}", span(duration.as_secs_f64())),
        (None, []) => "until Ctrl-C".into(),
        (None, _) => "while the command runs".into(),
    };
    plan.model
        .assumed
        .iter()
        .for_each(|line| note(format_args!("assuming {line}")));
    note(format_args!(
        "watching /dev/{} ({}) {until}",
        plan.disk.name,
        amount(plan.disk.size as f64)
    ));
}

/// A signal leaves the lifetime out, and keeps all else that may have taken a week.
fn with_lifetime(stats: Stats, outlook: Outlook, is_signalled: &AtomicBool) -> Stats {
    note("working out the lifetime; Ctrl-C leaves it out");
    let ((sender, done), mut copy) = (mpsc::channel(), stats.clone());
    std::thread::spawn(move || {
        outlook.add_to(&mut copy);
        sender.send(copy).ok();
    });
    loop {
        match done.recv_timeout(Duration::from_millis(100)) {
            Ok(stats) => return stats,
            Err(RecvTimeoutError::Timeout) if !is_signalled.load(Ordering::Relaxed) => {}
            Err(_) => return stats,
        }
    }
}

pub(crate) fn watch(plan: &Plan<'_>) -> Result<Ended> {
    let Plan { disk, model, .. } = *plan;
    let mut sinks = Sinks {
        model,
        live: Live::new(&model.config, disk.size)?,
        recording: plan
            .recording
            .map(|it| Recording::begin(it, disk, model))
            .transpose()?,
        outcome: Ok(()),
    };
    if plan.wants_lifetime && host_memory::require(life::MEMORY + OWN_MEMORY, "", "").is_err() {
        log::warn!(
            "this machine may lack the {} of free memory that the lifetime takes at the end; --record lets another work it out",
            amount(life::MEMORY as f64)
        );
    }
    let is_told_to_end = Arc::<AtomicBool>::default();
    for number in ending_signals() {
        signal_hook::flag::register(number, is_told_to_end.clone())?;
    }
    let mut progress = Progress::new(disk, !plan.command.is_empty());
    let mut source = Source::start(disk)?;
    announce(plan);
    let command = plan
        .command
        .split_first()
        .map(|(program, rest)| Command::start(program, rest));
    let mut command = command.transpose()?;

    let exit_code = loop {
        sinks.follow(&mut source);
        progress.show(&source);
        let must_end = is_told_to_end.load(Ordering::Relaxed)
            || plan
                .duration
                .is_some_and(|duration| source.elapsed() >= duration)
            || sinks.outcome.is_err();
        let code = command
            .as_mut()
            .map(|it| it.exit_code(must_end))
            .transpose()?;
        if let Some(code) = code.unwrap_or(must_end.then_some(0)) {
            break code;
        }
    };
    let is_cut_off = is_told_to_end.load(Ordering::Relaxed)
        || command.is_none_or(|it| it.asked_to_end.is_some());

    // What was written during the watch belongs to it, even if the filesystems still hold it back.
    std::thread::scope(|threads| {
        let syncing = threads.spawn(|| disk.sync());
        while !syncing.is_finished() {
            sinks.follow(&mut source);
        }
    });
    source.stop(&mut |event| sinks.take(event))?;
    let words = Vec::from_iter(
        plan.command
            .iter()
            .map(|word| word.to_string_lossy().into()),
    );
    let about = Watch {
        command: (!words.is_empty()).then(|| Run::program_of(&words)),
        cut_off: is_cut_off,
        failed: exit_code != 0 && !is_cut_off,
        ..about(&source, model)
    };
    drop((source, progress));

    let saved = sinks.recording.map_or(Ok(()), |mut recording| {
        recording.close(&about, false);
        recording.save()
    });
    let (mut stats, outlook) = sinks.live.finish(about, plan.wants_lifetime)?;
    if let Some(outlook) = outlook {
        // A signal may have come twice, as from `timeout`.
        is_told_to_end.store(false, Ordering::Relaxed);
        stats = with_lifetime(stats, outlook, &is_told_to_end);
    }
    Ok(Ended {
        stats,
        exit_code,
        outcome: sinks.outcome.and(saved),
    })
}
