//! `vssd generate`

use std::fs::File;
use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::Result;

use super::flags::{choice, flags};
use crate::files::outputs::{Files, Kind};
use vssd_model::address::Nanos;
use vssd_model::units::{exact_size, parse_duration, parse_size};
use vssd_trace::workload::{Event, Generator, Pattern, Recorder};

flags! {
    GeneratorFlags for Generator {
        /// Where the requests go
        #[arg(value_parser = choice::<Pattern>())]
        pattern: Pattern,
        /// The range of addresses, and the size of the device that replay makes
        #[arg(long, default_value = "1G", value_parser = parse_size)]
        size: u64,
        /// How many requests [default: enough to cover the size three times, or for jesd219 twenty]
        #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
        requests: Option<u64>,
        /// The length and alignment of each request
        #[arg(long, value_name = "SIZE", default_value = "4K", value_parser = parse_size)]
        request_size: u64,
        /// The percentage of reads [default: 0, or 30 for mixed]
        #[arg(long, value_name = "PERCENT", value_parser = clap::value_parser!(u32).range(0..=100))]
        reads: Option<u32>,
        /// The Zipf exponent
        #[arg(long, default_value_t = 0.99)]
        skew: f64,
        /// The time from one request to the next
        #[arg(long, value_name = "DURATION", default_value = "1ms", value_parser = parse_duration)]
        interval: Nanos,
        /// The seed of the random choices
        #[arg(long, default_value_t = 1)]
        seed: u64,
    }
}

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    generator: GeneratorFlags,
    /// Write to this file instead of stdout; .gz and .zst are compressed
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub(super) fn main(args: Args) -> Result<()> {
    let generator = Generator::from(args.generator);
    let mut requests = generator.requests()?;
    let output = Files::default().optional(args.output.as_deref(), Kind::Recording)?;
    let mut record = |file: Option<File>| {
        let device = serde_json::json!({ "size": exact_size(generator.size) });
        let mut recorder =
            Recorder::create(file.zip(args.output.as_deref()), &device, false, false)?;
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
