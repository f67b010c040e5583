//! `vssd generate`

use std::fs::File;
use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::Result;

use crate::files::outputs::{Files, Kind};
use crate::settings::units::exact_size;
use crate::workload::{Event, Generator, Recorder};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    generator: Generator,
    /// Write to this file instead of stdout; .gz and .zst are compressed
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub(super) fn main(args: &Args) -> Result<()> {
    let mut requests = args.generator.requests()?;
    let output = Files::default().optional(args.output.as_deref(), Kind::Recording)?;
    let mut record = |file: Option<File>| {
        let device = serde_json::json!({ "size": exact_size(args.generator.size) });
        let mut recorder = Recorder::create(file.zip(args.output.as_deref()), &device, false)?;
        requests.all(|request| recorder.record(&Event::Request(request)));
        recorder.finish()
    };
    let outcome = match output {
        Some(output) => output.fill(|file| record(Some(file))),
        None => record(None),
    };
    match outcome {
        Err(error)
            if error
                .downcast_ref::<std::io::Error>()
                .is_some_and(|error| error.kind() == ErrorKind::BrokenPipe) =>
        {
            Ok(())
        }
        outcome => outcome,
    }
}
