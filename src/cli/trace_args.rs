//! The trace that `replay` and `compare` are given.

use std::path::PathBuf;
use std::sync::mpsc::Sender;

use anyhow::Result;

use crate::files::outputs::Files;
use crate::frontend::replay::ReplayOptions;
use crate::workload::Parsed;
use crate::workload::{ReadOptions, Trace, files_of};

#[derive(clap::Args)]
pub(super) struct TraceArgs {
    /// The trace: files, folders or archives, compressed or not, which are merged by time; - is stdin
    #[arg(required = true, value_name = "TRACE")]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    reading: ReadOptions,
    #[command(flatten)]
    pub replay: ReplayOptions,
}

impl TraceArgs {
    pub fn name_files(&self, files: &mut Files) {
        self.paths
            .iter()
            .flat_map(|path| files_of(path))
            .for_each(|file| files.input(&file));
    }

    pub fn open(&self, listener: Option<Sender<Parsed>>) -> Result<Trace> {
        let options = ReadOptions {
            ignores_times: self.replay.depth.is_some(),
            ..self.reading.clone()
        };
        Trace::open_aloud(&self.paths, &options, listener)
    }
}
