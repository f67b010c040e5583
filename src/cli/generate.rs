//! `vssd generate`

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
    let file = output.map(|output| output.open()).transpose()?;
    let mut recorder = Recorder::create(
        file.zip(args.output.as_deref()),
        &serde_json::json!({ "size": exact_size(args.generator.size) }),
        false,
    )?;
    requests.all(|request| recorder.record(&Event::Request(request)));
    match recorder.finish() {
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
