//! Runs a trace on a device that fits it.

mod fit;
mod foresight;
mod overload;
pub(crate) mod packing;
mod request_log;
mod verify;

pub(crate) use fit::{Fit, least_size};
pub(crate) use request_log::RequestLog;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use anyhow::{Context, Result};

use crate::address::Nanos;
use crate::config::{Config, Warning};
use crate::device::Data;
use crate::device::{Admin, Device};
use crate::error::{DeviceError, refuse};
use crate::nand::{Payload, faults};
use crate::settings::Need;
use crate::ssd::Ssd;
use crate::stats::{self, Stats};
use crate::util::host_memory;
use crate::util::speed::Step;
use crate::workload::Request;
use crate::workload::Trace;
use crate::workload::{Directive, Event};
use overload::Overload;
use verify::Verifier;

const PROGRESS_STEP: u64 = 1 << 14;
/// The map entry for the request that is this far ahead is fetched, so that it is there in time.
const LOOKAHEAD: usize = 8;
/// A warm-up ends when a stretch amplifies within this share of the one before it, or after this many.
const SETTLED: f64 = 0.02;
const MOST_STRETCHES: u32 = 8;

#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "Trace")]
pub(crate) struct ReplayOptions {
    /// Run the trace this many times, one after another
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u64).range(1..))]
    pub repeat: u64,
    /// Do not count the first N requests
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub warmup: u64,
    /// First run the trace again and again, uncounted, until its write amplification has settled
    #[arg(long, conflicts_with = "warmup")]
    pub steady: bool,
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
        Self { repeat: 1, warmup: 0, steady: false, pack: false, depth: None, verify: false }
    }
}

impl ReplayOptions {
    /// At most.
    pub fn bytes_written(&self, trace: &Trace) -> u64 {
        trace.totals.bytes_written.saturating_mul(if self.steady { u64::MAX } else { self.repeat })
    }
}

/// A trace and a device that it fits on.
pub(crate) struct Replay<'a> {
    trace: &'a Trace,
    options: &'a ReplayOptions,
    fit: &'a Fit,
    pub config: Config,
    pub warnings: Vec<Warning>,
}

/// A replay under way.
struct Player<'a> {
    replay: &'a Replay<'a>,
    ssd: Ssd,
    verifier: Option<Verifier>,
    log: Option<RequestLog>,
    /// With `--depth`, when each request in flight ends.
    in_flight: BinaryHeap<Reverse<Nanos>>,
    /// When the next pass starts.
    start: Nanos,
    is_warming_up: bool,
    done: u64,
    failed: u64,
    overload: Overload,
}

impl<'a> Replay<'a> {
    pub fn new(trace: &'a Trace, config: &Config, options: &'a ReplayOptions, fit: &'a Fit) -> Result<Self> {
        if options.warmup >= trace.totals.requests.saturating_mul(options.repeat) {
            refuse!(
                "--warmup {} leaves none of the {} requests to count; lower it, or raise --repeat",
                options.warmup,
                trace.totals.requests
            );
        }
        let mut config = config.clone().set("size", fit.size);
        config.ages_later = trace.spool.directives.contains(&Directive::Formatted);
        let blank = Device::blank(&config)?;
        if blank.settings().needs(Need::Foresight) {
            config.foresight = Some(foresight::future(trace, fit, &blank)?.into());
        }
        let warnings = blank.origin().warnings.clone();
        Ok(Self { trace, options, fit, config, warnings })
    }

    /// `progress` hears of each batch of requests done.
    pub fn run(&self, log: Option<RequestLog>, progress: &dyn Fn(u64)) -> Result<Stats> {
        // Recovery needs the spare areas' sequence numbers, which a device without a payload leaves out.
        let payload = if self.options.verify || self.trace.has_faults() { Payload::Stamps } else { Payload::Nothing };
        self.run_on(Ssd::with_payload(&self.config, payload)?, log, progress)
    }

    pub fn run_on(&self, ssd: Ssd, log: Option<RequestLog>, progress: &dyn Fn(u64)) -> Result<Stats> {
        let (trace, options) = (self.trace, self.options);
        if options.verify
            && (trace.has_faults() || ssd.device.faults().is_armed() || ssd.device.settings().get(faults::WEAR_OUT))
        {
            refuse!(
                "--verify expects every write to last, which faults and power cuts rule out; leave one of them out"
            );
        }
        let advice = "replay one --volume or a part of the trace, or raise ftl.mapping_unit and nand.page_size";
        host_memory::require(
            ssd.device.memory_to_write(options.bytes_written(trace)),
            "mapping what the trace writes",
            advice,
        )?;
        let mut player = Player {
            replay: self,
            verifier: options.verify.then(|| Verifier::new(&ssd)).transpose()?,
            ssd,
            log: None,
            in_flight: (0..options.depth.unwrap_or(0)).map(|_| Reverse(0)).collect(),
            start: 0,
            is_warming_up: options.steady,
            done: 0,
            failed: 0,
            overload: Overload::new(),
        };
        let (warmup_passes, is_settled) = if options.steady { player.warm_up()? } else { (0, false) };
        player.log = log;
        (0..options.repeat).try_for_each(|_| player.pass(progress))?;
        progress(player.done % PROGRESS_STEP);
        let Player { mut ssd, verifier, log, failed, overload, .. } = player;
        log.map(RequestLog::finish).transpose()?;
        ssd.drain()?;
        let about = stats::Trace {
            packed: self.fit.packing.is_some(),
            failed_requests: failed,
            repeat: options.repeat,
            warmup: options.warmup,
            warmup_passes,
            overloaded: options.depth.is_none() && overload.is_found(),
            began_on_image: trace.about.began_on_image && !ssd.device.origin().is_image,
            depth: options.depth,
            verified_reads: verifier.as_ref().map(|verifier| verifier.reads),
            ..trace.about.clone()
        };
        let mut stats = Stats { trace: Some(about), ..ssd.stats() };
        // The halves of one pass may differ by the trace's own nature.
        for work in [&mut stats.whole].into_iter().chain(&mut stats.work) {
            work.steady_state.iter_mut().for_each(|state| state.reached |= is_settled);
        }
        verifier.map(|mut verifier| verifier.read_back(&mut ssd)).transpose()?;
        Ok(stats)
    }
}

impl Player<'_> {
    /// Returns the passes that it took, and whether amplification settled. Each stretch is as long as all before it,
    /// so that a slow drift shows too.
    fn warm_up(&mut self) -> Result<(u64, bool)> {
        let programmed = |ssd: &Ssd| {
            ssd.device.ftl().nand().ledger().total().page_programs * ssd.device.geometry().flash_page_size()
        };
        let (mut passes, mut stretches, mut last_rate, mut is_settled) = (0, 0, f64::NAN, false);
        // The first stretch lasts until GC has run. The buffer is emptied so that a short trace reaches the flash at all.
        while self.ssd.device.ftl().nand().ledger().total().block_erases == 0 || programmed(&self.ssd) < self.ssd.size()
        {
            let before = programmed(&self.ssd);
            self.pass(&|_| ())?;
            passes += 1;
            if programmed(&self.ssd) == before {
                unless_injected(self.ssd.admin(Admin::WriteBack))?;
            }
            if programmed(&self.ssd) == before {
                stretches = MOST_STRETCHES;
                break;
            }
        }
        while stretches < MOST_STRETCHES && !is_settled {
            let before = programmed(&self.ssd);
            (0..passes).try_for_each(|_| self.pass(&|_| ()))?;
            let rate = (programmed(&self.ssd) - before) as f64 / passes as f64;
            is_settled = (rate - std::mem::replace(&mut last_rate, rate)).abs() <= SETTLED * rate;
            (passes, stretches) = (2 * passes, stretches + 1);
        }
        // Neither the buffer's pages nor the backlog of the warm-up belong to what is counted.
        unless_injected(self.ssd.admin(Admin::WriteBack))?;
        self.start = self.start.max(self.ssd.device.idle_at());
        self.in_flight = self.in_flight.iter().map(|_| Reverse(self.ssd.device.idle_at())).collect();
        self.ssd.admin(Admin::ResetCounters)?;
        (self.is_warming_up, self.done, self.failed, self.overload) = (false, 0, 0, Overload::new());
        Ok((passes, is_settled))
    }

    fn pass(&mut self, progress: &dyn Fn(u64)) -> Result<()> {
        let Replay { trace, fit, .. } = self.replay;
        let mut events = trace.events();
        while let Some(event) = events.next() {
            let (volume, mut event) = event?;
            if let Some((volume, offset)) = events.spooled.place_ahead(LOOKAHEAD) {
                self.ssd
                    .device
                    .prefetch(fit.packing.as_ref().map_or(offset, |packing| packing.place(volume, offset)), Step::Map);
            }
            let left_out = fit.packing.as_ref().map_or(0, |packing| packing.apply(volume, &mut event));
            if let (1.., Event::Request(request)) = (left_out, &event) {
                self.ssd.meter.count_beyond_the_drive(request.op, left_out);
            }
            self.play(&mut event, progress)?;
        }
        // A repetition follows after the trace's mean gap.
        let duration = trace.totals.last - trace.totals.first;
        let period = duration.saturating_add(duration / trace.totals.requests.saturating_sub(1).max(1));
        self.start = self.start.saturating_add(period);
        Ok(())
    }

    #[inline]
    fn play(&mut self, event: &mut Event, progress: &dyn Fn(u64)) -> Result<()> {
        let time = event.time_mut();
        *time = self.in_flight.peek().map_or(time.saturating_add(self.start), |first| first.0);
        match event {
            Event::Request(request) => self.submit(request, progress),
            Event::Directive(_, Directive::ResetCounters | Directive::Mark(_)) if self.is_warming_up => Ok(()),
            Event::Directive(time, directive) => unless_injected(directive.carry_out(&mut self.ssd, *time)).map(drop),
        }
    }

    #[inline]
    fn submit(&mut self, request: &Request, progress: &dyn Fn(u64)) -> Result<()> {
        let ssd = &mut self.ssd;
        self.done += 1;
        // A trace that is not a recording has nothing that brings the power back.
        if !ssd.device.is_powered() {
            unless_injected(ssd.admin(Admin::PowerOn))?;
        }
        let before = self.log.is_some().then(|| *ssd.device.ftl().nand().ledger());
        let finish = match &mut self.verifier {
            Some(verifier) => verifier.submit(ssd, request).map(Some),
            None => unless_injected(ssd.io(request.arrival, request.io(), Data::None)),
        };
        let finish = finish.with_context(|| format!("request {}", self.done))?;
        self.failed += u64::from(finish.is_none());
        let finish = finish.unwrap_or(ssd.device.now());
        match self.in_flight.peek_mut() {
            Some(mut first) => first.0 = finish,
            None => self.overload.add(ssd.device.now(), finish),
        }
        if let Some((log, before)) = self.log.as_mut().zip(before) {
            log.add(self.done, request, finish, &ssd.device, &before)?;
        }
        if self.done == self.replay.options.warmup {
            unless_injected(ssd.admin(Admin::Settle))?;
            ssd.admin(Admin::ResetCounters)?;
        }
        if self.done.is_multiple_of(PROGRESS_STEP) {
            progress(PROGRESS_STEP);
        }
        Ok(())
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
