//! Guests that work side by side, each with a drive and a thread of its own.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::JoinHandle;

use anyhow::{Context, Result};
use parking_lot::Mutex;

use super::disks::Disks;
use super::history::Cut;
use crate::files::image::{self, Use};
use crate::guest::{Ending, Guest, Job};
use crate::run::service::ServiceOptions;
use vssd_model::config::Config;
use vssd_model::device::Device;
use vssd_model::nand::Payload;

/// The workload or a guest has failed, so the test could not run.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Unfinished {
    pub code: u8,
    pub message: String,
}

impl Unfinished {
    pub(super) fn of(ending: Ending) -> Self {
        let (code, message) = match ending {
            Ending::Failed { cause, console } => (cause.exit_code(), format!("{cause}{console}")),
            Ending::Exited(code) => (
                code,
                format!("the workload ended with {code}, so no cut was checked"),
            ),
        };
        Self { code, message }
    }
}

/// What all the guests after the first share.
pub(super) struct Workshop {
    /// They see only the contents, so their drives are not filled first.
    pub config: Config,
    pub image: Option<PathBuf>,
    pub options: ServiceOptions,
    pub first: Arc<Disks>,
}

impl Workshop {
    pub fn drive(&self, disks: &Disks, cut: &Cut) -> Result<Device> {
        let mut device = match &self.image {
            Some(path) => image::open(&self.config, path, Use::Snapshot)?.filled(false)?,
            None => Device::new(&self.config, Payload::Data)?,
        };
        disks.rebuild(cut, &mut device)?;
        Ok(device)
    }

    /// As the set-up has left it.
    pub fn first_drive(&self) -> Result<Device> {
        self.drive(&self.first, &self.first.start())
    }
}

/// One guest's end of the queues.
pub(super) struct Bench<Task, Done> {
    pub guest: Arc<Guest>,
    pub job: Job,
    pub workshop: Arc<Workshop>,
    tasks: Arc<Mutex<Receiver<(usize, Task)>>>,
    done: Sender<Result<(usize, Done)>>,
}

impl<Task, Done> Bench<Task, Done> {
    /// Waits for a task, which comes with its number. None means that the work is over.
    pub fn take(&self) -> Option<(usize, Task)> {
        self.tasks.lock().recv().ok()
    }

    pub fn deliver(&self, number: usize, done: Done) {
        self.done.send(Ok((number, done))).ok();
    }
}

pub(super) struct Crew<Task, Done> {
    tasks: Option<Sender<(usize, Task)>>,
    done: Receiver<Result<(usize, Done)>>,
    members: Vec<(Arc<Guest>, JoinHandle<()>)>,
}

impl<Task: Send + 'static, Done: Send + 'static> Crew<Task, Done> {
    pub fn start(
        size: usize,
        (guest, job, workshop): (&Guest, &Job, &Arc<Workshop>),
        work: fn(&Bench<Task, Done>) -> Result<()>,
    ) -> Result<Self> {
        let ((tasks, queue), (deliveries, done)) = (mpsc::channel(), mpsc::channel());
        let queue = Arc::new(Mutex::new(queue));
        let mut crew = Self {
            tasks: Some(tasks),
            done,
            members: Vec::new(),
        };
        for _ in 0..size {
            let bench = Bench {
                guest: Arc::new(guest.twin()?),
                job: job.clone(),
                workshop: workshop.clone(),
                tasks: queue.clone(),
                done: deliveries.clone(),
            };
            let guest = bench.guest.clone();
            let thread = std::thread::spawn(move || {
                // Its task would otherwise be waited for for ever.
                let outcome =
                    std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| work(&bench)));
                if let Err(error) = outcome
                    .unwrap_or_else(|_| Err(anyhow::anyhow!("a guest's thread has panicked")))
                {
                    bench.done.send(Err(error)).ok();
                }
            });
            crew.members.push((guest, thread));
        }
        Ok(crew)
    }

    /// Returns what was done, in order. Once `goes_on` has said no to a result, no further task is begun.
    pub fn carry_out(
        &self,
        tasks: impl IntoIterator<Item = Task>,
        mut goes_on: impl FnMut(&Done) -> bool,
    ) -> Result<Vec<Done>> {
        let (mut tasks, mut results) = (tasks.into_iter().enumerate(), Vec::new());
        let (mut sent, mut is_over) = (0, false);
        loop {
            while !is_over
                && sent - results.len() <= self.members.len()
                && let Some((task, queue)) = tasks.next().zip(self.tasks.as_ref())
            {
                queue.send(task).ok();
                sent += 1;
            }
            if results.len() == sent {
                results.sort_by_key(|result: &(usize, Done)| result.0);
                return Ok(results.into_iter().map(|result| result.1).collect());
            }
            let result = self.done.recv().context("the guests are gone")??;
            is_over |= !goes_on(&result.1);
            results.push(result);
        }
    }
}

impl<Task, Done> Drop for Crew<Task, Done> {
    fn drop(&mut self) {
        self.members.iter().for_each(|(guest, _)| guest.dismiss());
        self.tasks = None;
        for (_, thread) in self.members.drain(..) {
            thread.join().ok();
        }
    }
}

/// The end of what a guest's command has said.
#[derive(Clone, Default)]
pub(super) struct Said(Arc<Mutex<Vec<u8>>>);

impl Said {
    const MOST_BYTES: usize = 1 << 14;

    pub fn add(&self, bytes: &[u8]) {
        let mut said = self.0.lock();
        said.extend_from_slice(bytes);
        let excess = said.len().saturating_sub(Self::MOST_BYTES);
        said.drain(..excess);
    }

    pub fn take(&self) -> String {
        String::from_utf8_lossy(&std::mem::take(&mut *self.0.lock())).into()
    }
}
