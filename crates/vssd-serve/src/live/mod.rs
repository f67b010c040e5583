//! The device as a running service.
//!
//! A request goes straight down: the `Drive` sees to what its guest has said about it, the `Core` gives it its time
//! and tells the observers, and the `Ssd` carries it out.

pub mod calls;
mod clock;
pub mod control;
mod core;
pub(crate) mod exchange;
mod file_log;
pub mod hint_channel;
pub mod journal;
mod memory_guard;
mod observers;
mod pace;
pub mod ports;

pub use clock::{Timing, Wall};

use std::sync::Arc;
use std::time::SystemTime;

use parking_lot::Mutex;
use vm_memory::{GuestMemoryAtomic, GuestMemoryMmap};

use self::core::Core;
use crate::hints::Broker;
use crate::serial::Serial;
use crate::throttle;
use clock::Clock;
use file_log::FileLog;
use memory_guard::MemoryGuard;
use observers::Observers;
use ports::Ports;
use vssd_model::address::Nanos;
use vssd_model::device::{Admin, Data, Device, Io, Op};
use vssd_model::error::Result;
use vssd_model::meter::MOST_PHASES;
use vssd_model::ssd::Ssd;
use vssd_model::stats::{self, Stats};
use vssd_trace::workload::{Directive, Recorder};

pub type SharedDrive = Arc<Mutex<Drive>>;

pub struct Drive {
    pub core: Core,
    pub client: Client,
    pub hints: Option<Broker>,
    files: FileLog,
    memory_guard: MemoryGuard,
    /// When the warm-up ends, and the phase that then begins.
    warm_up: Option<(Nanos, Directive)>,
    pub run: Option<stats::Run>,
}

/// The machine that is connected, or about to be.
#[derive(Default)]
pub struct Client {
    pub(crate) memory: Option<GuestMemoryAtomic<GuestMemoryMmap>>,
    /// For the next one, if that is on the virtual clock.
    pub ports: Option<Ports>,
    /// The number of a guest whose rings are ready. The drive becomes that guest's with its first request.
    pub(crate) newcomer: Option<u32>,
    /// Until then its helper may be speaking of another drive.
    pub(crate) is_served: bool,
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
            core: Core {
                ssd,
                clock: Clock::new(timing, time_scale),
                observers: Observers::default(),
                fault: None,
            },
            client: Client::default(),
            hints,
            files: FileLog::default(),
            memory_guard: MemoryGuard::default(),
            warm_up: None,
            run: None,
        }
    }

    #[inline]
    pub fn device(&self) -> &Device {
        &self.core.ssd.device
    }

    /// The time in which the guest lives.
    #[inline]
    pub fn now(&self) -> Nanos {
        self.core.clock.now()
    }

    #[inline]
    pub(crate) fn connect_newcomer(&mut self) {
        if let Some(host) = self.client.newcomer.take()
            && let Err(error) = self.core.ssd.admin(Admin::Connect(host))
        {
            throttle::warn(format_args!("cannot write to the image: {error}"));
        }
    }

    /// Carries out a request that arrives at `now` in that time, and returns when it may complete.
    #[inline]
    pub fn submit(&mut self, now: Nanos, io: Io<'_>, data: Data<'_>) -> Result<Option<Nanos>> {
        self.memory_guard.admit(&io, &self.core.ssd.device)?;
        self.client.is_served = true;
        self.end_warm_up_by(now);
        let core = &mut self.core;
        if let Some(broker) = &mut self.hints {
            for run in broker.before(&core.ssd.device, &io)? {
                // As a discard it reaches the recording, so the read succeeds in a replay too.
                let discard = Io::new(Op::Discard, run.start, run.end - run.start);
                core.submit(now, discard, Data::None, false)?;
            }
        }
        // A crash test must know which calls came before a flush, too.
        if matches!(io.op, Op::Write | Op::FillZeroes) || core.observers.journal.is_some() {
            self.files.read(&self.client, core);
            if let Some(journal) = &mut core.observers.journal {
                journal.admit(core.clock.now(), io, &core.ssd)?;
            }
        }
        let due = core.submit(now, io, data, true)?;
        if let (Some(broker), Op::Write) = (&mut self.hints, io.op) {
            broker.note_written(&core.ssd.device, &io.bytes());
        }
        Ok(due)
    }

    /// Starts a phase, or says why not.
    pub fn mark(&mut self, name: &str) -> std::result::Result<(), String> {
        if !self.core.ssd.meter.can_mark() {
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
            self.files.settle(&self.client, &mut self.core, false);
        }
        if let (Some(broker), Directive::ResetCounters) = (&mut self.hints, &directive) {
            broker.counters = Default::default();
        }
        self.core.direct(now, &directive)
    }

    /// The helper of this boot keeps its log of files at this address of the guest's memory.
    pub fn open_file_log(&mut self, address: u64) {
        self.files.open(Some(address));
    }

    pub fn read_file_log(&mut self) {
        self.files.read(&self.client, &mut self.core);
    }

    /// The append whose data starts at this address of the guest's memory is about to be written at `offset`.
    pub(crate) fn place_append(&mut self, address: u64, offset: u64) {
        self.read_file_log();
        self.files.place_append(&mut self.core, address, offset);
    }

    /// The next guest's memory will hold something else at the log's address.
    pub(crate) fn forget_guest_memory(&mut self) {
        self.read_file_log();
        self.files.open(None);
        self.client.memory = None;
    }

    /// The guest has switched the write cache. It will not say so again, whatever becomes of the server.
    pub fn set_write_through(&mut self, through: bool) -> Result<()> {
        // From now on the guest sends no flushes, so what it wrote before must not wait for one.
        let flushes = through && self.device().info().write_cache;
        self.core.ssd.admin(Admin::SetWriteCache(!through))?;
        if flushes {
            self.submit(self.now(), Io::new(Op::Flush, 0, 0), Data::None)
                .map(drop)
        } else {
            Ok(())
        }
    }

    /// For a new client.
    pub fn restore_power(&mut self) -> Result<()> {
        if !self.device().is_powered() {
            self.hints.as_mut().map(Broker::void_questions);
        }
        self.core.restore_power()
    }

    pub(crate) fn completed_late(&mut self, by: Nanos) {
        self.core.observers.pace.lateness.record(by);
    }

    pub fn stats(&self) -> Stats {
        let mut stats = self.core.ssd.stats();
        stats.server = Some(self.core.observers.pace.stats(&self.core.clock));
        stats.run = self.run.clone();
        if let Some(broker) = &self.hints {
            stats.hints.protocol = broker.counters;
        }
        stats.set_rate(stats.own_rate().ok());
        stats
    }

    /// The counters with the lifetime. The drive is not held while that is worked out.
    pub fn stats_with_lifetime(drive: &SharedDrive) -> Stats {
        let drive = drive.lock();
        let mut stats = drive.stats();
        let outlook = drive.core.ssd.outlook(&stats);
        drop(drive);
        outlook.inspect(|outlook| outlook.add_to(&mut stats));
        stats
    }

    /// Drains the buffer, as a replay does at its end.
    pub fn shut_down(&mut self) -> anyhow::Result<()> {
        self.files.settle(&self.client, &mut self.core, true);
        // This changes nothing but the time, so the run and its recording both count the guest's last idle stretch.
        if self.core.clock.guest.is_some() && self.device().is_powered() {
            self.direct(Directive::PowerOn).ok();
        }
        let drained = self.core.ssd.drain();
        let recorder = self.core.observers.recorder.take();
        recorder.map(Recorder::finish).transpose()?;
        drained?;
        self.core.fault.take().map_or(Ok(()), |fault| {
            Err(anyhow::anyhow!("the device failed: {fault}"))
        })
    }
}

#[cfg(test)]
mod hint_tests;
