//! A watch's recording. One that is bound for the watched disk waits in memory until the end.

use std::fs::File;
use std::io::Seek;
use std::path::Path;

use anyhow::Result;
use nix::sys::memfd::{MFdFlags, memfd_create};

use super::Model;
use crate::files::outputs::{Output, folder_of};
use vssd_model::stats::Watch;
use vssd_trace::workload::{Event, Recorder};
use vssd_views::terminal::note;
use vssd_views::text;
use vssd_watch::machine::Disk;

/// Compressed, which is about a million requests.
const MOST_IN_MEMORY: u64 = 12 << 20;

pub(super) struct Recording<'a> {
    output: &'a Output,
    /// None once it has been closed.
    recorder: Option<Recorder>,
    in_memory: Option<File>,
    outcome: Result<()>,
}

impl<'a> Recording<'a> {
    pub fn begin(output: &'a Output, disk: &Disk, model: &Model) -> Result<Self> {
        let path = &*output.path;
        let must_wait = disk.holds(if path.exists() { path } else { folder_of(path) });
        let in_memory = must_wait.then(|| memfd_create("recording", MFdFlags::MFD_CLOEXEC));
        let in_memory = in_memory.transpose()?.map(File::from);
        let file = match &in_memory {
            Some(file) => (file.try_clone()?, Path::new("memory.zst")),
            None => (output.open_in_place()?, path),
        };
        if must_wait {
            note(format_args!(
                "{} lies on the watched disk, so it waits in memory, which has room for about a million requests",
                path.display()
            ));
        }
        let mut recorder =
            Recorder::create(Some(file), &model.config.to_json(model.size), false, true)?;
        recorder.describe(&Watch {
            size: disk.size,
            ..Watch::default()
        });
        Ok(Self {
            output,
            recorder: Some(recorder),
            in_memory,
            outcome: Ok(()),
        })
    }

    pub fn record(&mut self, event: &Event) {
        self.recorder
            .as_mut()
            .map(|recorder| recorder.record(event));
    }

    pub fn is_full(&self) -> bool {
        let size = self
            .in_memory
            .as_ref()
            .and_then(|file| file.metadata().ok());
        self.recorder.is_some() && size.is_some_and(|size| size.len() > MOST_IN_MEMORY)
    }

    /// Where it is full, it is a whole recording of the watch so far.
    pub fn close(&mut self, about: &Watch, is_full: bool) {
        if let Some(mut recorder) = self.recorder.take() {
            recorder.describe(about);
            self.outcome = recorder.finish();
        }
        if is_full {
            log::warn!(
                "the recording holds only the first {}, and the watch goes on; to keep all, --record to another disk",
                text::span(about.seconds)
            );
        }
    }

    pub fn save(self) -> Result<()> {
        self.outcome?;
        let Some(mut held) = self.in_memory else {
            return Ok(());
        };
        held.rewind()?;
        (self.output).fill(|file| Recorder::copy(held, file, &self.output.path))
    }
}
