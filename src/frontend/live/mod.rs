//! The device as a running service: the deterministic core, put on the wall's clock or on a guest's.

mod clock;
pub(crate) mod control;
pub(crate) mod exchange;
mod file_log;
pub(crate) mod hint_channel;
pub(crate) mod journal;
mod memory_guard;
mod pace;
pub(crate) mod ports;

pub(crate) use clock::{Timing, Wall};

use std::sync::Arc;
use std::time::SystemTime;

use parking_lot::Mutex;
use vm_memory::{GuestMemoryAtomic, GuestMemoryMmap};

use crate::address::Nanos;
use crate::device::{Admin, Command, Completion, Io};
use crate::device::{Data, Op};
use crate::error::{DeviceError, Result};
use crate::frontend::serial::Serial;
use crate::hints::Broker;
use crate::meter::MOST_PHASES;
use crate::ssd::Ssd;
use crate::stats::{self, Distribution, Stats};
use crate::util::throttle;
use crate::workload::Request;
use crate::workload::{Directive, Event, Recorder};
use clock::Clock;
use exchange::GuestClock;
use file_log::FileLog;
use journal::Journal;
use memory_guard::MemoryGuard;
use pace::Pace;
use ports::Ports;

pub(crate) type SharedDrive = Arc<Mutex<Drive>>;

pub(crate) struct Drive {
    pub ssd: Ssd,
    pub wall: Wall,
    /// It takes the place of the wall.
    guest_clock: Option<GuestClock>,
    /// For the next client, if that is on the virtual clock.
    pub ports: Option<Ports>,
    pub recorder: Option<Recorder>,
    pub journal: Option<Journal>,
    pub hints: Option<Broker>,
    /// The present client's.
    pub guest_memory: Option<GuestMemoryAtomic<GuestMemoryMmap>>,
    /// The number of a guest whose rings are ready. The drive becomes that guest's with its first request.
    pub newcomer: Option<u32>,
    /// Until a guest has been served, its helper may be speaking of another drive.
    pub has_served: bool,
    memory_guard: MemoryGuard,
    file_log: Option<FileLog>,
    /// When the warm-up ends, and the phase that then begins.
    warm_up: Option<(Nanos, Directive)>,
    pub run: Option<stats::Run>,
    clock: Clock,
    /// By how much delayed completions missed their time.
    lateness: Distribution,
    pace: Pace,
    /// The first failure that was the device's own, not the guest's.
    fault: Option<String>,
}

impl Drive {
    pub fn new(ssd: Ssd, timing: Timing, time_scale: f64, serial: Serial) -> Self {
        // A helper may still answer a question of the server before this one.
        let first_id = SystemTime::UNIX_EPOCH
            .elapsed()
            .unwrap_or_default()
            .as_nanos() as u64;
        let hints = (ssd.device.takes(Op::Freed) || ssd.device.takes(Op::Claimed))
            .then(|| Broker::new(first_id, serial));
        Self {
            ssd,
            wall: Wall::start(),
            guest_clock: None,
            ports: None,
            recorder: None,
            journal: None,
            hints,
            guest_memory: None,
            newcomer: None,
            has_served: false,
            memory_guard: MemoryGuard::default(),
            file_log: None,
            warm_up: None,
            run: None,
            clock: Clock::new(timing, time_scale),
            lateness: Distribution::new(),
            pace: Pace::new(time_scale),
            fault: None,
        }
    }

    /// The time in which the guest lives.
    #[inline]
    pub fn now(&self) -> Nanos {
        match &self.guest_clock {
            Some(clock) => clock.now,
            None => self.wall.now(),
        }
    }

    #[inline]
    pub fn connect_newcomer(&mut self) {
        if let Some(host) = self.newcomer.take()
            && let Err(error) = self.ssd.admin(Admin::Connect(host))
        {
            throttle::warn(format_args!("cannot write to the image: {error}"));
        }
    }

    /// Carries out a request that arrives at `now` in that time, and returns when it may complete.
    #[inline]
    pub fn submit(&mut self, now: Nanos, io: Io<'_>, data: Data<'_>) -> Result<Option<Nanos>> {
        self.memory_guard.admit(&io, &self.ssd.device)?;
        self.has_served = true;
        self.end_warm_up_by(now);
        if self.hints.is_some() {
            hint_channel::before_request(self, now, &io)?;
        }
        if self.file_log.is_some() && matches!(io.op, Op::Write | Op::FillZeroes) {
            self.read_file_log();
        }

        let Completion { arrival, finish } = self.execute(now, io, data)?;
        if let (Some(broker), Op::Write) = (&mut self.hints, io.op) {
            broker.note_written(&self.ssd.device, &io.bytes());
        }

        let due = self.clock.due(now, finish);
        if self.clock.timing == Timing::Real {
            self.pace.add(arrival, finish);
        }
        let seen = self.journal.is_some().then(|| self.now());
        if let Some((journal, seen)) = self.journal.as_mut().zip(seen) {
            journal.add_request(seen, due, Request::of(arrival, io), &self.ssd);
        }
        Ok(due)
    }

    /// For a request that nobody waits for.
    pub fn submit_unawaited(&mut self, now: Nanos, io: Io<'_>) -> Result<()> {
        self.execute(now, io, Data::None).map(drop)
    }

    #[inline]
    fn execute(&mut self, now: Nanos, io: Io<'_>, data: Data<'_>) -> Result<Completion> {
        // Another thread may have read the clock later and taken the lock first.
        let arrival = self.clock.arrival(now).max(self.ssd.device.now());
        let is_recorded = self.recorder.is_some() && self.ssd.device.is_powered();

        let outcome = self.ssd.submit(arrival, Command::Io(io), data);
        match &outcome {
            // A request that a fault ends has done flash work too.
            Ok(_) | Err(DeviceError::PowerCut | DeviceError::Unreadable { .. }) if is_recorded => {
                let request = Request::of(
                    arrival,
                    Io {
                        unchanged: self.ssd.device.unchanged_sectors(),
                        ..io
                    },
                );
                self.keep(Event::Request(request));
            }
            Err(error @ DeviceError::BrokenRule(_)) => {
                self.fault = self.fault.take().or(Some(error.to_string()))
            }
            _ => {}
        }
        outcome
    }

    fn keep(&mut self, event: Event) {
        self.recorder
            .as_mut()
            .map(|recorder| recorder.record(&event));
    }

    /// Starts a phase, or says why not.
    pub fn mark(&mut self, name: &str) -> std::result::Result<(), String> {
        if !self.ssd.meter.can_mark() {
            return Err(format!("a run has at most {MOST_PHASES} phases"));
        }
        let mark = Directive::mark(name)?;
        self.end_warm_up_by(self.now());
        if let Some((_, phase)) = &mut self.warm_up {
            *phase = mark;
            return Ok(());
        }
        self.direct(mark).map_err(|error| error.to_string())
    }

    /// For this long, the set-up goes on whatever phases are started.
    pub fn warm_up_for(&mut self, time: Nanos) {
        self.warm_up = Some((
            self.now().saturating_add(time),
            Directive::Mark(stats::SETUP.into()),
        ));
    }

    /// Says whether the warm-up had still not ended.
    pub fn cancel_warm_up(&mut self) -> bool {
        self.end_warm_up_by(self.now());
        self.warm_up.take().is_some()
    }

    #[inline]
    fn end_warm_up_by(&mut self, now: Nanos) {
        if let Some((end, phase)) = self.warm_up.take_if(|(end, _)| *end <= now) {
            // A power cut that ends the buffer's write-back shows in the next request.
            self.direct_at(end, phase).ok();
        }
    }

    pub fn direct(&mut self, directive: Directive) -> Result<()> {
        self.direct_at(self.now(), directive)
    }

    fn direct_at(&mut self, now: Nanos, directive: Directive) -> Result<()> {
        if matches!(directive, Directive::Mark(_) | Directive::ResetCounters) {
            self.settle_file_log(false);
        }
        let time = self.clock.arrival(now).max(self.ssd.device.now());
        self.keep(Event::Directive(time, directive.clone()));
        self.journal
            .iter_mut()
            .for_each(|journal| journal.add_directive(now, &directive));

        if let Directive::Mark(name) = &directive {
            self.pace.is_paused = **name == *stats::SETUP;
        }
        if directive == Directive::ResetCounters {
            self.pace.reset();
            self.lateness = Distribution::new();
            self.hints
                .iter_mut()
                .for_each(|broker| broker.counters = Default::default());
        }
        directive.carry_out(&mut self.ssd, time)
    }

    /// The guest has switched the write cache. It will not say so again, whatever becomes of the server.
    pub fn set_write_through(&mut self, through: bool) -> Result<()> {
        // From now on the guest sends no flushes, so what it wrote before must not wait for one.
        let flushes = through && self.ssd.device.info().write_cache;
        self.ssd.admin(Admin::SetWriteCache(!through))?;
        if flushes {
            self.submit(self.now(), Io::new(Op::Flush, 0, 0), Data::None)
                .map(drop)
        } else {
            Ok(())
        }
    }

    /// For a new client. A cut that is scheduled within recovery makes it start over.
    pub fn restore_power(&mut self) -> Result<()> {
        while !self.ssd.device.is_powered() {
            self.hints.as_mut().map(Broker::void_questions);
            match self.direct(Directive::PowerOn) {
                Ok(()) | Err(DeviceError::PowerCut) => {}
                Err(error) => {
                    self.ssd.admin(Admin::CutPower(0))?;
                    self.fault = self.fault.take().or(Some(error.to_string()));
                    return Err(error);
                }
            }
        }
        Ok(())
    }

    pub fn completed_late(&mut self, by: Nanos) {
        self.lateness.record(by);
    }

    pub fn stats(&self) -> Stats {
        let (lateness, time_scale) = (self.lateness.percentiles(), self.clock.scale);
        let server = Some(stats::Server {
            lateness,
            time_scale,
            pace: self.pace.stats(),
            drift_s: self
                .guest_clock
                .as_ref()
                .map(|clock| clock.drift() as f64 / 1e9),
        });
        let mut stats = Stats {
            server,
            run: self.run.clone(),
            ..self.ssd.stats()
        };
        stats.hints.protocol = self
            .hints
            .as_ref()
            .map(|broker| broker.counters)
            .unwrap_or_default();
        stats
    }

    /// Drains the buffer, as a replay does at its end.
    pub fn shut_down(&mut self) -> anyhow::Result<()> {
        self.settle_file_log(true);
        // This changes nothing but the time, so the run and its recording both count the guest's last idle stretch.
        if self.guest_clock.is_some() && self.ssd.device.is_powered() {
            self.direct(Directive::PowerOn).ok();
        }
        let drained = self.ssd.drain();
        self.recorder.take().map(Recorder::finish).transpose()?;
        drained?;
        self.fault.take().map_or(Ok(()), |fault| {
            Err(anyhow::anyhow!("the device failed: {fault}"))
        })
    }
}

#[cfg(test)]
mod hint_tests;
