//! Gives a trace's events to the device, each at its time.

use super::overload::Overload;
use super::packing::Packing;
use super::verify::Verifier;
use super::window::Window;
use super::{ReplayOptions, RequestLog};
use crate::workload::{Action, Directive, Entry, Events, Trace};
use anyhow::{Context, Result};
use smallvec::smallvec;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use vssd_model::address::Nanos;
use vssd_model::device::{Admin, Data, Io, Op};
use vssd_model::error::DeviceError;
use vssd_model::speed::Step;
use vssd_model::ssd::Ssd;
use vssd_model::stats::{SETUP, Watch};

const PROGRESS_STEP: u64 = 1 << 14;
/// A warm-up ends when a stretch amplifies within this share of the one before it, or after this many.
const SETTLED: f64 = 0.02;
const MOST_STRETCHES: u32 = 8;

/// A replay under way.
pub(super) struct Player {
    pub ssd: Ssd,
    pub verifier: Option<Verifier>,
    pub log: Option<RequestLog>,
    pub window: Option<Window>,
    /// With `--depth`, when each request in flight ends.
    in_flight: BinaryHeap<Reverse<Nanos>>,
    /// When the next pass starts.
    start: Nanos,
    is_warming_up: bool,
    /// The set-up is done only in the first pass.
    is_repeating: bool,
    /// By the trace's times: of the last event, how long the counted work has lasted, and the set-up that this pass has left out.
    last_time: Nanos,
    pub work_time: Nanos,
    left_out: Nanos,
    /// The counters start afresh after this many requests.
    pub uncounted: u64,
    /// Or with the first request from this time of the trace on.
    counts_from: Nanos,
    pub done: u64,
    /// Those of them of which `progress` has heard.
    reported: u64,
    pub failed: u64,
    pub overload: Overload,
}

impl Player {
    pub fn new(ssd: Ssd, options: &ReplayOptions) -> Result<Self> {
        Ok(Self {
            verifier: options.verify.then(|| Verifier::new(&ssd)).transpose()?,
            ssd,
            log: None,
            window: None,
            in_flight: (0..options.depth.unwrap_or(0))
                .map(|_| Reverse(0))
                .collect(),
            start: 0,
            is_warming_up: options.steady,
            is_repeating: false,
            last_time: 0,
            work_time: 0,
            left_out: 0,
            uncounted: options.warmup,
            counts_from: Some(options.warmup_time)
                .filter(|&time| time > 0)
                .unwrap_or(Nanos::MAX),
            done: 0,
            reported: 0,
            failed: 0,
            overload: Overload::new(),
        })
    }

    /// Returns the passes that it took, and whether amplification settled. Each stretch is as long as all before it,
    /// so that a slow drift shows too.
    pub fn warm_up(&mut self, trace: &Trace, packing: Option<&Packing>) -> Result<(u64, bool)> {
        let programmed = |ssd: &Ssd| {
            ssd.device.ftl().nand().ledger().total().page_programs
                * ssd.device.geometry().flash_page_size()
        };
        let (mut passes, mut stretches, mut last_rate, mut is_settled) = (0, 0, f64::NAN, false);

        // The first stretch lasts until GC has run. The buffer is emptied so that a short trace reaches the flash at all.
        while self.ssd.device.ftl().nand().ledger().total().block_erases == 0
            || programmed(&self.ssd) < self.ssd.size()
        {
            let before = programmed(&self.ssd);
            self.pass(trace, 0, packing, &|_| ())?;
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
            (0..passes).try_for_each(|_| self.pass(trace, 0, packing, &|_| ()))?;
            let rate = (programmed(&self.ssd) - before) as f64 / passes as f64;
            is_settled = (rate - std::mem::replace(&mut last_rate, rate)).abs() <= SETTLED * rate;
            (passes, stretches) = (2 * passes, stretches + 1);
        }

        // Neither the buffer's pages nor the backlog of the warm-up belong to what is counted.
        unless_injected(self.ssd.admin(Admin::WriteBack))?;
        self.start = self.start.max(self.ssd.device.idle_at());
        self.in_flight = self
            .in_flight
            .iter()
            .map(|_| Reverse(self.ssd.device.idle_at()))
            .collect();
        self.ssd.admin(Admin::ResetCounters)?;
        (self.is_warming_up, self.overload) = (false, Overload::new());
        (self.done, self.reported, self.failed, self.work_time) = (0, 0, 0, 0);
        Ok((passes, is_settled))
    }

    /// The whole trace, but for so many chunks at its start.
    pub fn pass(
        &mut self,
        trace: &Trace,
        from: usize,
        packing: Option<&Packing>,
        progress: &dyn Fn(u64),
    ) -> Result<()> {
        self.play_all(trace.events_from(from), packing, progress)?;
        self.report(progress);

        // A repetition follows after the trace's mean gap.
        let duration = trace.totals.last - trace.totals.first;
        let period =
            duration.saturating_add(duration / trace.totals.requests.saturating_sub(1).max(1));
        self.start = self
            .start
            .saturating_add(period - std::mem::take(&mut self.left_out).min(period));
        let starts_work =
            |directive: &Directive| matches!(directive, Directive::Mark(name) if **name != *SETUP);
        self.is_repeating = trace.spool.directives().any(starts_work);
        Ok(())
    }

    pub fn play_all(
        &mut self,
        mut events: Events<'_>,
        packing: Option<&Packing>,
        progress: &dyn Fn(u64),
    ) -> Result<()> {
        let mut set_up_since = None;
        while let Some(Entry {
            volume,
            stage,
            time,
            action,
            ahead,
        }) = events.spooled.next_in_place()?
        {
            if !events.counted.has(volume, stage) {
                continue;
            }
            if let Some((volume, offset)) = ahead.filter(|_| self.window.is_none()) {
                self.ssd.device.prefetch(
                    packing.map_or(offset, |packing| packing.place(volume, offset)),
                    Step::Map,
                );
            }

            let time = events.counted.time_of(time);
            if let (Action::Directive(Directive::Mark(name)), true) = (&action, self.is_repeating) {
                self.left_out += time.saturating_sub(set_up_since.take().unwrap_or(time));
                set_up_since = (**name == *SETUP).then_some(time);
            }
            // Who owns which bytes still matters to the work.
            if set_up_since.is_some()
                && !matches!(action, Action::Directive(Directive::Owns { .. }))
            {
                continue;
            }

            let by_trace = time
                .saturating_sub(self.left_out)
                .saturating_add(self.start);
            let passed = by_trace.saturating_sub(std::mem::replace(&mut self.last_time, by_trace));
            if self.ssd.meter.is_at_work() {
                self.work_time = self.work_time.saturating_add(passed);
            }
            let at = self.in_flight.peek().map_or(by_trace, |first| first.0);
            match action {
                Action::Io(mut io) => {
                    if by_trace >= self.counts_from && self.counts_from < Nanos::MAX {
                        (self.uncounted, self.counts_from) = (self.done, Nanos::MAX);
                        self.start_counting()?;
                    }
                    if let Some(packing) = packing {
                        let (offset, length) =
                            packing.of_request(volume, io.op, io.offset, io.length);
                        self.ssd
                            .meter
                            .count_beyond_the_drive(io.op, io.length - length);
                        (io.offset, io.length) = (offset, length);
                    }
                    self.request(at, io, progress)?;
                }
                Action::Directive(directive) => {
                    self.direct(at, directive, packing.map(|packing| (packing, volume)))?
                }
            }
        }
        Ok(())
    }

    pub fn direct(
        &mut self,
        at: Nanos,
        directive: &Directive,
        packing: Option<(&Packing, u32)>,
    ) -> Result<()> {
        let outcome = match (directive, packing) {
            (Directive::ResetCounters | Directive::Mark(_), _) if self.is_warming_up => Ok(()),
            (
                &Directive::Owns {
                    owner,
                    offset,
                    length,
                },
                _,
            ) => {
                let pieces = match (packing, &mut self.window) {
                    (Some((packing, volume)), _) => {
                        smallvec![packing.of_range(volume, offset, length)]
                    }
                    (None, Some(window)) => window.pieces(Op::Write, offset, length),
                    (None, None) => smallvec![(offset, length)],
                };
                self.ssd.attribution().map(|owners| {
                    (pieces.into_iter())
                        .for_each(|(offset, length)| owners.label(offset, length, owner))
                })
            }
            _ => directive.carry_out(&mut self.ssd, at),
        };
        unless_injected(outcome).map(drop)
    }

    /// With what its drive has made of it.
    pub fn completed(&self, watch: Watch) -> Watch {
        Watch {
            times_the_model: self.window.as_ref().map_or(1.0, Window::shrinkage),
            ..watch
        }
    }

    #[cold]
    fn start_counting(&mut self) -> Result<()> {
        self.work_time = 0;
        unless_injected(self.ssd.admin(Admin::Settle))?;
        Ok(self.ssd.admin(Admin::ResetCounters)?)
    }

    fn report(&mut self, progress: &dyn Fn(u64)) {
        progress(self.done - std::mem::replace(&mut self.reported, self.done));
    }

    /// Returns when it ends, unless it has failed.
    #[inline(always)]
    fn submit(&mut self, at: Nanos, io: Io<'_>) -> Result<Option<Nanos>> {
        match &mut self.verifier {
            Some(verifier) => verifier.submit(&mut self.ssd, at, io).map(Some),
            None => unless_injected(self.ssd.io(at, io, Data::None)),
        }
    }

    #[inline(never)]
    fn submit_in_pieces(
        &mut self,
        at: Nanos,
        io: Io<'_>,
        pieces: &[(u64, u64)],
    ) -> Result<Option<Nanos>> {
        let kept: u64 = pieces.iter().map(|piece| piece.1).sum();
        (self.ssd.meter).count_beyond_the_drive(io.op, io.length - kept);
        let mut finish = Some(0);
        for (index, &(offset, length)) in pieces.iter().enumerate() {
            let piece = Io {
                offset,
                length,
                unchanged: &[],
                ..io
            };
            let end = self.submit(at, piece)?;
            if index > 0 && end.is_some() {
                self.ssd.meter.count_further_piece(piece);
            }
            finish = finish.zip(end).map(|(one, other)| other.max(one));
        }
        Ok(finish)
    }

    #[inline(always)]
    pub fn request(&mut self, at: Nanos, io: Io<'_>, progress: &dyn Fn(u64)) -> Result<()> {
        self.done += 1;
        // A trace that is not a recording has nothing that brings the power back.
        if !self.ssd.device.is_powered() {
            unless_injected(self.ssd.admin(Admin::PowerOn))?;
        }

        if let Some(log) = &mut self.log {
            log.begin(&self.ssd.device);
        }
        let outcome = match &mut self.window {
            Some(window) => {
                let pieces = window.pieces(io.op, io.offset, io.length);
                self.submit_in_pieces(at, io, &pieces)
            }
            None => self.submit(at, io),
        };
        let finish = outcome.with_context(|| format!("request {}", self.done))?;

        self.failed += u64::from(finish.is_none());
        let arrival = self.ssd.device.now();
        let finish = finish.unwrap_or(arrival);
        match self.in_flight.peek_mut() {
            Some(mut first) => first.0 = finish,
            None => self.overload.add(arrival, finish),
        }
        if let Some(log) = &mut self.log {
            log.end(self.done, io, finish, &self.ssd.device);
        }

        if self.done == self.uncounted {
            self.start_counting()?;
        }
        if self.done.is_multiple_of(PROGRESS_STEP) {
            self.report(progress);
        }
        Ok(())
    }
}

/// A failure that was asked for is part of the experiment, and does not end it.
#[inline]
fn unless_injected<T>(outcome: vssd_model::error::Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(DeviceError::PowerCut | DeviceError::Unreadable { .. } | DeviceError::ReadOnly) => {
            Ok(None)
        }
        other => Ok(Some(other?)),
    }
}
