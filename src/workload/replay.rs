//! Runs a trace on a device that fits it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;

use anyhow::{Context, Result};

use super::event::{Command, Event};
use super::packing::Packing;
use super::trace::Trace;
use super::verify::Verifier;
use crate::address::Nanos;
use crate::config::{Config, Warning};
use crate::error::{ConfigError, DeviceError, refuse};
use crate::nand::faults;
use crate::nand::{self, Payload};
use crate::settings::units::exact_size;
use crate::ssd::{Data, Request, Ssd};
use crate::stats::{self, Stats};

/// A device sized to its trace is at least this large, and grows until its policies have the spare that they need.
const SMALLEST: u64 = 16 << 20;
const MOST_DOUBLINGS: u32 = 8;
const PROGRESS_STEP: u64 = 1 << 14;

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Trace")]
pub(crate) struct ReplayOptions {
    /// Run the trace this many times, one after another
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..))]
    pub repeat: u64,
    /// Do not count the first N requests
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub warmup: u64,
    /// Pack the addresses even though --size is given
    #[arg(long)]
    pub pack: bool,
    /// Ignore the trace's times, and keep this many requests in flight
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1 << 16))]
    pub depth: Option<u32>,
    /// Check that every read returns the last write
    #[arg(long)]
    pub verify: bool,
}

impl Default for ReplayOptions {
    fn default() -> Self {
        Self { repeat: 1, warmup: 0, pack: false, depth: None, verify: false }
    }
}

/// A trace and a device that it fits on.
pub(crate) struct Replay<'a> {
    trace: &'a Trace,
    options: &'a ReplayOptions,
    pub config: Config,
    packing: Option<Packing>,
    pub warnings: Vec<Warning>,
}

#[derive(serde::Serialize)]
struct LogRow {
    request: u64,
    op: &'static str,
    offset: u64,
    length: u64,
    arrival_ns: Nanos,
    finish_ns: Nanos,
    page_reads: u64,
    page_programs: u64,
    block_erases: u64,
    gc_copies: u64,
}

/// The least size from `from` up at which the device works.
pub(crate) fn least_size(config: &Config, from: u64) -> Result<u64, ConfigError> {
    let check = |size: u64| Ssd::blank(&config.clone().set("size", size), Payload::Nothing).map(|_| size);
    let from = from.max(SMALLEST);
    check(from).or_else(|refusal| {
        (1..=MOST_DOUBLINGS).find_map(|doublings| check(from.checked_mul(1 << doublings)?).ok()).ok_or(refusal)
    })
}

impl<'a> Replay<'a> {
    /// If the configuration has no size of its own, the device gets what the trace touches, and at least `least` bytes.
    pub fn new(trace: &'a Trace, config: &Config, options: &'a ReplayOptions, least: u64) -> Result<Self> {
        if options.warmup >= trace.totals.requests.saturating_mul(options.repeat) {
            refuse!(
                "--warmup {} leaves none of the {} requests to count; lower it, or raise --repeat",
                options.warmup,
                trace.totals.requests
            );
        }
        let settings = config.resolve()?.settings;
        let block_size =
            settings.get(nand::keys::PAGE_SIZE).max(1).saturating_mul(settings.get(nand::keys::PAGES_PER_BLOCK).into());
        let size = config.has_own_size().then(|| settings.get(nand::keys::CAPACITY));
        let packs = size.is_none() || options.pack || trace.about.volumes > 1;
        let packing = packs.then(|| Packing::new(trace, block_size)).transpose()?;
        let needed = packing.as_ref().map_or(trace.totals.reach, Packing::size);
        let size = match size {
            Some(size) if size < needed => refuse!(
                "the trace {} {needed} bytes, beyond the device's size of {}; give --size {}, or {}",
                if packs { "touches" } else { "reaches" },
                exact_size(size),
                exact_size(needed.div_ceil(1 << 20).saturating_mul(1 << 20)),
                if packs { "leave --size out" } else { "--pack its addresses, or leave --size out" }
            ),
            Some(size) => size,
            None => least_size(config, needed.max(least))?,
        };
        let config = config.clone().set("size", size);
        let warnings = Ssd::blank(&config, Payload::Nothing)?.warnings().to_vec();
        Ok(Self { trace, options, config, packing, warnings })
    }

    /// `progress` hears of each batch of requests done.
    pub fn run(&self, log: Option<csv::Writer<File>>, progress: &dyn Fn(u64)) -> Result<Stats> {
        // Recovery needs the spare areas' sequence numbers, which a device without a payload leaves out.
        let payload = if self.options.verify || self.trace.has_faults() { Payload::Stamps } else { Payload::Nothing };
        self.run_on(Ssd::with_payload(&self.config, payload)?, log, progress)
    }

    pub fn run_on(&self, mut ssd: Ssd, mut log: Option<csv::Writer<File>>, progress: &dyn Fn(u64)) -> Result<Stats> {
        let (trace, options) = (self.trace, self.options);
        if options.verify && (trace.has_faults() || ssd.faults().is_armed() || ssd.settings().get(faults::WEAR_OUT)) {
            refuse!(
                "--verify expects every write to last, which faults and power cuts rule out; leave one of them out"
            );
        }
        let mut verifier = options.verify.then(|| Verifier::new(&ssd)).transpose()?;
        let mut in_flight: BinaryHeap<Reverse<Nanos>> = (0..options.depth.unwrap_or(0)).map(|_| Reverse(0)).collect();
        let duration = trace.totals.last - trace.totals.first;
        // A repetition follows after the trace's mean gap.
        let period = duration.saturating_add(duration / trace.totals.requests.saturating_sub(1).max(1));
        let (mut done, mut failed_requests) = (0, 0);
        for round in 0..options.repeat {
            for event in trace.events() {
                let (volume, mut event) = event?;
                let time = event.time_mut();
                *time = in_flight.peek().map_or(time.saturating_add(period.saturating_mul(round)), |first| first.0);
                let mut request = match event {
                    Event::Request(request) => request,
                    Event::Command(time, command) => {
                        unless_injected(carry_out(&mut ssd, time, command))?;
                        continue;
                    }
                };
                self.packing.iter().for_each(|packing| packing.apply(volume, &mut request));
                done += 1;
                // A trace that is not a recording has nothing that brings the power back.
                unless_injected(ssd.power_on())?;
                let before = log.is_some().then(|| ssd.flash_work());
                let finish = match &mut verifier {
                    Some(verifier) => verifier.submit(&mut ssd, &request).map(Some),
                    None => unless_injected(ssd.submit(&request, Data::None)),
                };
                let finish = finish.with_context(|| format!("request {done}"))?;
                failed_requests += u64::from(finish.is_none());
                let finish = finish.unwrap_or(ssd.now());
                if let Some(mut first) = in_flight.peek_mut() {
                    first.0 = finish;
                }
                if let Some((log, before)) = log.as_mut().zip(before) {
                    log.serialize(log_row(done, &request, finish, &ssd, before)).context("cannot write the log")?;
                }
                if done == options.warmup {
                    ssd.reset_counters();
                }
                if done.is_multiple_of(PROGRESS_STEP) {
                    progress(PROGRESS_STEP);
                }
            }
        }
        progress(done % PROGRESS_STEP);
        log.as_mut().map(csv::Writer::flush).transpose().context("cannot write the log")?;
        ssd.drain()?;
        let (packed, verified_reads) = (self.packing.is_some(), verifier.as_ref().map(|verifier| verifier.reads));
        let about = stats::Trace {
            packed,
            failed_requests,
            repeat: options.repeat,
            warmup: options.warmup,
            depth: options.depth,
            verified_reads,
            ..trace.about.clone()
        };
        let stats = Stats { trace: Some(about), ..ssd.stats() };
        verifier.map(|mut verifier| verifier.read_back(&mut ssd)).transpose()?;
        Ok(stats)
    }
}

/// A failure that was asked for is part of the experiment, and does not end it.
#[inline]
fn unless_injected<T>(outcome: crate::error::Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(DeviceError::PowerCut | DeviceError::Unreadable { .. } | DeviceError::ReadOnly) => Ok(None),
        other => Ok(Some(other?)),
    }
}

/// Live devices and replays share this, so that a recording gives the counters of its run.
pub(crate) fn carry_out(ssd: &mut Ssd, time: Nanos, command: Command) -> crate::error::Result<()> {
    ssd.advance_to(time)?;
    match command {
        Command::ResetCounters => ssd.reset_counters(),
        Command::CleanEverything => ssd.clean_everything()?,
        Command::NewBoot => ssd.forget_dropped(),
        Command::CutPower(operations) => ssd.faults().cut_power(operations),
        Command::PowerOn => ssd.power_on()?,
        Command::Fail(operation) => ssd.faults().fail_next(operation),
    }
    Ok(())
}

fn log_row(
    number: u64,
    request: &Request,
    finish: Nanos,
    ssd: &Ssd,
    (before, copied): (crate::nand::Operations, u64),
) -> LogRow {
    let (after, copied_after) = ssd.flash_work();
    LogRow {
        request: number,
        op: request.op.name(),
        offset: request.offset,
        length: request.length,
        arrival_ns: ssd.now(),
        finish_ns: finish,
        page_reads: after.page_reads - before.page_reads,
        page_programs: after.page_programs - before.page_programs,
        block_erases: after.block_erases - before.block_erases,
        gc_copies: copied_after - copied,
    }
}
