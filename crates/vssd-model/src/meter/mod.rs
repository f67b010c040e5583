//! Measurement. A `Meter` watches the commands that go through a device, reads its raw counters, and makes `Stats` of
//! them. It only ever holds a `&Device`, so measuring cannot change what is measured.

mod attribution;
mod blame;
mod interval;
mod phases;
mod survey;

pub(crate) use attribution::Attribution;
pub use phases::MOST_PHASES;

use crate::address::Nanos;
use crate::device::{Admin, Command, Completion, Device, Io, Observer, Op};
use crate::life::WorkLog;
use crate::stats::charts::Sampler;
use crate::stats::{Host, Latencies};
use crate::util::counters::Counters;
use interval::Reading;
use phases::Phases;

#[derive(Default)]
pub struct Meter {
    first_arrival: Option<Nanos>,
    /// Of the present phase.
    latencies: Latencies,
    sampler: Sampler,
    phases: Phases,
    pub(crate) log: WorkLog,
    /// Nothing is put down to anybody until an owner is first named.
    attribution: Option<Box<Attribution>>,
    /// What a full cleaning would have copied when counting began, in mapping units.
    owed_at_start: u64,
    owed_before_ageing: u64,
    /// The parts of discards and write-zeroes that a replay has left out of the drive.
    beyond_the_drive: Host,
    /// The requests that a replay has added, by cutting others into pieces.
    further_pieces: Host,
}

impl Meter {
    /// For a device whose counters stand at zero.
    pub fn new(device: &Device) -> Self {
        Self::with_log(device, WorkLog::new(device))
    }

    fn with_log(device: &Device, log: WorkLog) -> Self {
        Self {
            owed_at_start: survey::owed_pages(device.ftl()),
            log,
            ..Self::default()
        }
    }

    /// The device must keep its log of programs from now on.
    pub fn attribution(&mut self, device: &Device) -> &mut Attribution {
        self.attribution
            .get_or_insert_with(|| Box::new(Attribution::new(device)))
    }

    /// None while no owner has been named.
    pub fn owners(&self) -> Option<&Attribution> {
        self.attribution.as_deref()
    }

    /// From here on the work only repeats itself, so no more of it is kept for the lifetime.
    pub fn note_repetition(&mut self) {
        self.log.complete();
    }

    pub fn count_beyond_the_drive(&mut self, op: Op, bytes: u64) {
        match op {
            Op::Discard => self.beyond_the_drive.bytes_discarded.combine(&bytes, false),
            Op::WriteZeroes => self.beyond_the_drive.bytes_zeroed.combine(&bytes, false),
            _ => {}
        }
    }

    /// This piece of a request is not its first, and so no request of its own.
    pub fn count_further_piece(&mut self, piece: Io<'_>) {
        self.further_pieces.count(&Io { length: 0, ..piece });
    }

    /// The counters as they stand, with the time up to `now`.
    fn reading(&self, device: &Device, now: Nanos) -> Reading {
        Reading {
            host: (device.host_counters().plus(&self.beyond_the_drive)).minus(&self.further_pieces),
            buffer: device.buffer().counters,
            ftl: *device.ftl().counters(),
            ledger: *device.ftl().nand().ledger(),
            elapsed: self.first_arrival.map_or(0, |first| now - first),
        }
    }

    /// The owners and the present phase's name stay.
    fn restart(&mut self, device: &Device) {
        self.log.begin(device);
        let fresh = Self::with_log(device, std::mem::take(&mut self.log));
        *self = Self {
            phases: self.phases.restarted(fresh.owed_at_start),
            attribution: self.attribution.take(),
            ..fresh
        };
        self.attribution
            .iter_mut()
            .for_each(|attribution| attribution.clear_accounts());
    }
}

impl Observer for Meter {
    #[inline(always)]
    fn accepted(&mut self, device: &Device, command: &Command<'_>) {
        // Background work has programmed its pages for the owners that they had before this command.
        if let Some(attribution) = &mut self.attribution {
            attribution.count_programs(device.ftl().program_log());
        }

        if !self.phases.interrupts_the_work() {
            self.log.add(device, command);
        }

        match command {
            Command::Io(io) => {
                self.first_arrival.get_or_insert(device.now());
                self.sample(device);
                if let (Some(attribution), Op::Write | Op::FillZeroes) =
                    (&mut self.attribution, io.op)
                {
                    attribution.count_write(io.bytes(), device.now());
                }
            }
            Command::Admin(Admin::Age) => {
                self.owed_before_ageing = survey::owed_pages(device.ftl())
            }
            Command::Admin(_) => {}
        }
    }

    #[inline(always)]
    fn ended(&mut self, device: &Device, command: &Command<'_>, completion: Option<Completion>) {
        if let Some(attribution) = &mut self.attribution {
            attribution.count_programs(device.ftl().program_log());
            attribution.count_padding(device, command);
        }

        match (command, completion) {
            (Command::Io(io), Some(Completion { arrival, finish })) => {
                self.latencies.record(io.op, finish - arrival)
            }
            (Command::Admin(Admin::ResetCounters), Some(_)) => self.restart(device),
            // The cleaning that ageing leaves behind is not the run's.
            (Command::Admin(Admin::Age), Some(_)) => {
                let with_ageing = self.owed_at_start + survey::owed_pages(device.ftl());
                self.owed_at_start = with_ageing.saturating_sub(self.owed_before_ageing);
            }
            _ => {}
        }
    }
}
