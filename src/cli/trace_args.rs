//! The trace that `replay` and `compare` are given.

use std::path::PathBuf;
use std::sync::mpsc::Sender;

use anyhow::Result;

use super::flags::{choice, flags};
use crate::files::outputs::Files;
use vssd_model::address::Nanos;
use vssd_model::units::{parse_duration, parse_size};
use vssd_trace::replay::{MOST_DEPTH, ReplayOptions};
use vssd_trace::workload::{Columns, Format, Parsed, ReadOptions, Trace, Unnamed, files_of};

flags! {
    #[command(next_help_heading = "Trace")]
    ReadFlags for ReadOptions {
        /// The trace's format [default: detected from its content]
        #[arg(long, ignore_case = true, value_parser = choice::<Format>())]
        format: Option<Format>,
        /// The columns of any other delimited layout, like time:us,op,offset:sectors,length:bytes,volume; - skips one
        #[arg(
            long,
            value_name = "LIST",
            conflicts_with = "format",
            allow_hyphen_values = true
        )]
        columns: Option<Columns>,
        /// Replay only this volume, disk or file of the trace
        #[arg(long)]
        volume: Option<String>,
        /// What the requests are that an older kernel's trace gives the letter N [default: zeroes, unless they look like appends]
        #[arg(long, value_parser = choice::<Unnamed>())]
        unnamed: Option<Unnamed>,
        /// Count the lines that cannot be read, instead of stopping at the first
        #[arg(long)]
        skip_bad_lines: bool,
        /// How far a packed trace may expand beyond 200 times its own size [default: 256M]
        #[arg(long, value_name = "SIZE", value_parser = parse_size)]
        expansion_limit: Option<u64>,
        #[arg(skip)]
        ignores_times: bool,
    }
}

#[derive(clap::Args)]
pub(super) struct TraceArgs {
    /// The trace: files, folders or archives, compressed or not, which are merged by time; - is stdin
    #[arg(required = true, value_name = "TRACE")]
    paths: Vec<PathBuf>,
    #[command(flatten, next_help_heading = "Trace")]
    reading: ReadFlags,
    /// Run the trace this many times, one after another
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..))]
    repeat: u64,
    /// Do not count the first N requests, or so much of the trace's time, like 10min
    #[arg(long, value_name = "N|TIME", value_parser = parse_warm_up)]
    warmup: Option<WarmUp>,
    /// First run the trace again and again, uncounted, until its write amplification has settled
    #[arg(long, conflicts_with = "warmup")]
    steady: bool,
    /// Pack the addresses even though --size is given
    #[arg(long)]
    pack: bool,
    /// Ignore the trace's times, and keep this many requests in flight
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(MOST_DEPTH)))]
    depth: Option<u32>,
    /// Check that every read returns the last write
    #[arg(long)]
    verify: bool,
    /// Leave the lifetime out, which saves a few seconds for each drive
    #[arg(long, help_heading = "Lifetime")]
    no_lifetime: bool,
}

#[derive(Clone, Copy)]
enum WarmUp {
    Requests(u64),
    Time(Nanos),
}

fn parse_warm_up(text: &str) -> Result<WarmUp, &'static str> {
    let requests = text.parse().map(WarmUp::Requests);
    requests
        .or_else(|_| parse_duration(text).map(WarmUp::Time))
        .or(Err(
            "it must be a number of requests, like 50000, or a time with its unit, like 30s or 2h",
        ))
}

impl TraceArgs {
    pub fn name_files(&self, files: &mut Files) {
        let named = self.paths.iter().flat_map(|path| files_of(path));
        named.for_each(|file| files.input(&file));
    }

    pub fn replay_options(&self) -> ReplayOptions {
        let mut options = ReplayOptions::default();
        (options.repeat, options.steady, options.pack) = (self.repeat, self.steady, self.pack);
        (options.depth, options.verify) = (self.depth, self.verify);
        options.lifetime = Some(!self.no_lifetime);
        match self.warmup {
            Some(WarmUp::Requests(requests)) => options.warmup = requests,
            Some(WarmUp::Time(time)) => options.warmup_time = time,
            None => {}
        }
        options
    }

    pub fn open(&self, listener: Option<Sender<Parsed>>) -> Result<Trace> {
        let options = ReadOptions {
            ignores_times: self.depth.is_some(),
            ..self.reading.clone().into()
        };
        Trace::open_aloud(&self.paths, &options, listener)
    }
}
