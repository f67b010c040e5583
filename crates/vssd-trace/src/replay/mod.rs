//! Runs a trace on a device that fits it.

mod fit;
mod foresight;
mod head_start;
pub mod library;
mod live;
mod overload;
pub(crate) mod packing;
mod player;
mod request_log;
mod verify;
mod window;

pub use fit::{Fit, least_size};
pub use head_start::HeadStart;
pub use live::Live;
pub use request_log::RequestLog;

use anyhow::Result;

use crate::workload::{Directive, Trace};
use player::Player;
use vssd_model::address::Nanos;
use vssd_model::config::{Config, Warning};
use vssd_model::device::Device;
use vssd_model::error::refuse;
use vssd_model::nand::{Payload, faults};
use vssd_model::settings::Need;
use vssd_model::ssd::Ssd;
use vssd_model::stats::{self, Stats};
use vssd_model::units::exact_duration;
use vssd_model::util::host_memory;

pub const MOST_DEPTH: u32 = 1 << 16;

/// How to run a trace. Each field is the flag of that name of `vssd replay`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReplayOptions {
    /// Run the trace this many times, one after another.
    pub repeat: u64,
    /// Do not count so many requests at the start.
    pub warmup: u64,
    /// Do not count so many nanoseconds of the trace's time. It is `--warmup` with a time.
    pub warmup_time: Nanos,
    /// First run the trace again and again, uncounted, until its write amplification has settled.
    pub steady: bool,
    /// Pack the addresses even though the drive has a size.
    pub pack: bool,
    /// Ignore the trace's times, and keep this many requests in flight.
    pub depth: Option<u32>,
    /// Check that every read returns the last write.
    pub verify: bool,
    /// Whether to work the lifetime out. That takes a few seconds, in which more drives with the same policies are made
    /// and run. So by default it is left out where a policy is from another crate, which may not expect that.
    pub lifetime: Option<bool>,
}

impl Default for ReplayOptions {
    fn default() -> Self {
        Self {
            repeat: 1,
            warmup_time: 0,
            warmup: 0,
            steady: false,
            pack: false,
            depth: None,
            verify: false,
            lifetime: None,
        }
    }
}

impl ReplayOptions {
    /// At most.
    #[doc(hidden)]
    pub fn bytes_written(&self, trace: &Trace) -> u64 {
        trace
            .totals
            .bytes_written
            .saturating_mul(if self.steady { u64::MAX } else { self.repeat })
    }
}

/// The counters, without a lifetime, on a drive that is fitted to this trace alone.
pub fn alone(trace: &Trace, config: &Config, options: &ReplayOptions) -> Result<Stats> {
    Replay::new(
        trace,
        config,
        &ReplayOptions {
            lifetime: Some(false),
            ..options.clone()
        },
        &Fit::new(trace, &[config], options.pack)?,
    )?
    .run()
}

/// A trace and a device that it fits on.
pub struct Replay<'a> {
    trace: &'a Trace,
    options: &'a ReplayOptions,
    fit: &'a Fit,
    pub config: Config,
    pub warnings: Vec<Warning>,
    pub log: Option<RequestLog>,
    /// It hears of each batch of requests done.
    pub progress: &'a dyn Fn(u64),
}

impl<'a> Replay<'a> {
    pub fn new(
        trace: &'a Trace,
        config: &Config,
        options: &'a ReplayOptions,
        fit: &'a Fit,
    ) -> Result<Self> {
        if options.warmup >= trace.totals.requests.saturating_mul(options.repeat) {
            refuse!(
                "--warmup {} leaves none of the {} requests to count; lower it, or raise --repeat",
                options.warmup,
                trace.totals.requests
            );
        }

        let duration = (trace.totals.last - trace.totals.first).saturating_mul(options.repeat);
        if options.warmup_time > duration {
            refuse!(
                "--warmup {} leaves none of the trace's {} to count; lower it, or raise --repeat",
                exact_duration(options.warmup_time),
                exact_duration(duration / 1_000_000 * 1_000_000)
            );
        }

        let mut config = config.clone().set("size", fit.size);
        config.ages_later = trace
            .spool
            .directives()
            .any(|directive| *directive == Directive::Formatted);
        let blank = Device::blank(&config)?;
        if blank.settings().needs(Need::Foresight) {
            config.foresight = Some(foresight::future(trace, fit, &blank)?.into());
        }
        let warnings = blank.origin().warnings.clone();
        Ok(Self {
            trace,
            options,
            fit,
            config,
            warnings,
            log: None,
            progress: &|_| (),
        })
    }

    pub fn run(&mut self) -> Result<Stats> {
        // Recovery needs the spare areas' sequence numbers, which a device without a payload leaves out.
        let payload = if self.options.verify || self.trace.has_faults() {
            Payload::Stamps
        } else {
            Payload::Nothing
        };
        self.run_on(Ssd::with_payload(&self.config, payload)?)
    }

    pub fn run_on_image(&mut self, opened: Device) -> Result<Stats> {
        let device = opened.filled(self.config.ages_later)?;
        self.run_on(Ssd::metered(device))
    }

    pub fn run_on(&mut self, ssd: Ssd) -> Result<Stats> {
        let (trace, options) = (self.trace, self.options);
        if options.verify
            && (trace.has_faults()
                || ssd.device.faults().is_armed()
                || ssd.device.settings().get(faults::WEAR_OUT))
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
        self.finish(Player::new(ssd, options)?, 0)
    }

    /// Goes on from a head start, or starts over if the whole trace has turned out otherwise than that assumed.
    pub fn resume(&mut self, head_start: HeadStart) -> Result<Stats> {
        match head_start.player_for(self.trace, self.fit) {
            Some((player, chunks)) => self.finish(player, chunks),
            None => self.run(),
        }
    }

    /// The player has had so many chunks of the first pass.
    fn finish(&mut self, mut player: Player, played: usize) -> Result<Stats> {
        let (trace, options, packing) = (self.trace, self.options, self.fit.packing.as_ref());
        player.window.clone_from(&self.fit.window);
        let (warmup_passes, is_settled) = if options.steady {
            player.warm_up(trace, packing)?
        } else {
            (0, false)
        };
        player.log = self.log.take();
        for pass in 0..options.repeat {
            player.pass(
                trace,
                if pass == 0 { played } else { 0 },
                packing,
                self.progress,
            )?;
            if options.warmup == 0 && options.warmup_time == 0 {
                player.ssd.meter.note_repetition();
            }
        }

        self.log = player.log.take();
        // This drive may differ from the one that the watch chose.
        let watch = trace.watch.clone().map(|watch| stats::Watch {
            assumed: Vec::new(),
            ..player.completed(watch)
        });
        let Player {
            mut ssd,
            verifier,
            failed,
            overload,
            uncounted,
            work_time,
            ..
        } = player;
        ssd.drain()?;

        let about = stats::Trace {
            packed: self.fit.packing.is_some(),
            failed_requests: failed,
            repeat: options.repeat,
            warmup: uncounted,
            warmup_passes,
            overloaded: options.depth.is_none() && overload.is_found(),
            began_on_image: trace.about.began_on_image && !ssd.device.origin().is_image,
            emulated: trace
                .spool
                .directives()
                .any(|directive| *directive == Directive::Emulated),
            depth: options.depth,
            verified_reads: verifier.as_ref().map(|verifier| verifier.reads),
            ..trace.about.clone()
        };
        let mut stats = ssd.stats();
        stats.trace = Some(about);
        stats.watch = watch;
        // The drive has then set the pace, and the rate of work is still the trace's.
        if options.depth.is_some() {
            stats.work_s = Some(work_time as f64 / 1e9);
        }
        stats.set_rate(stats.own_rate().ok());
        let has_lifetime = options
            .lifetime
            .unwrap_or(!self.config.has_outside_policy());
        let outlook = has_lifetime.then(|| ssd.outlook(&stats)).flatten();
        // The halves of one pass may differ by the trace's own nature.
        for work in [&mut stats.whole].into_iter().chain(&mut stats.work) {
            work.steady_state
                .iter_mut()
                .for_each(|state| state.reached |= is_settled);
        }

        verifier
            .map(|mut verifier| verifier.read_back(&mut ssd))
            .transpose()?;
        drop(ssd);
        outlook.inspect(|outlook| outlook.add_to(&mut stats));
        Ok(stats)
    }
}
