//! The device. It joins buffer, FTL and NAND, and has no threads and no clock of its own.

mod attribution;
mod background;
mod checking;
mod controller;
mod dropped;
mod effort;
mod filling;
mod pages;
mod phases;
mod power;
mod survey;

pub(crate) use crate::request::{Data, Op, Request};
pub use checking::check_policies;
pub(crate) use phases::MOST_PHASES;

use std::ops::Range;

use crate::address::{Nanos, SECTOR_SIZE};
use crate::buffer::{Buffer, BufferCounters};
use crate::config::{self, Config, Warning};
use crate::error::{ConfigError, DeviceError, Result, refuse};
use crate::ftl::{self, Ftl, Goal};
use crate::nand::faults;
use crate::nand::{Cause, Clock, Frames, Geometry, Operations, Payload, Shared, Waits};
use crate::settings::Settings;
use crate::stats::charts::Sampler;
use crate::stats::{Hints, Host, Latencies};
use attribution::Attribution;
use controller::Controller;
use dropped::Dropped;
use phases::Phases;

/// A virtual SSD.
///
/// Each request takes its arrival time and returns its finish time, in nanoseconds on a clock that the
/// caller keeps. Offsets and lengths are in bytes, and multiples of 512. The same requests always give the
/// same counters.
pub struct Ssd {
    buffer: Buffer,
    ftl: Ftl,
    shared: Shared,
    settings: Settings,
    /// The keys that were given, from which a recording starts.
    given: serde_json::Value,
    began_on_image: bool,
    /// It is to be aged once it has been formatted.
    ageing_is_due: bool,
    warnings: Vec<Warning>,
    payload: Payload,
    subpaging: bool,
    subpaging_reads: bool,
    /// The sectors that subpaging found unchanged in the last write.
    unchanged: Vec<Range<u64>>,
    dropped: Dropped,
    ignores_flushes: bool,
    write_through: bool,
    /// What to do once the drive has been idle for how long, the earliest first.
    idle_work: Vec<(Nanos, Goal)>,
    controller: Controller,
    waits: Waits,
    last_finish: Nanos,
    host: Host,
    /// Of the present phase.
    latencies: Latencies,
    phases: Phases,
    attribution: Option<Box<Attribution>>,
    owed_at_start: u64,
    sampler: Sampler,
    first_arrival: Option<Nanos>,
    /// Arrivals never go back before this.
    now: Nanos,
}

// SAFETY: only the frames and their arena are not `Send`. All references to them lie within one device, since none of its
// methods takes or returns a frame, so they change threads together.
unsafe impl Send for Ssd {}

impl Ssd {
    /// Checks the configuration and makes a blank device in memory.
    pub fn new(config: &Config) -> std::result::Result<Self, ConfigError> {
        Self::with_payload(config, Payload::Data)
    }

    pub(crate) fn with_payload(config: &Config, payload: Payload) -> std::result::Result<Self, ConfigError> {
        let mut ssd = Self::blank(config, payload)?;
        ssd.require_the_future(config.future.is_some())?;
        ssd.fill_if_asked().map(|()| ssd)
    }

    pub(crate) fn needs_the_future(&self) -> bool {
        self.settings.get(ftl::keys::PLACEMENT) == "oracle"
    }

    fn require_the_future(&self, is_known: bool) -> std::result::Result<(), ConfigError> {
        if self.needs_the_future() && !is_known {
            refuse!(
                "`oracle` must see the whole trace first, so it works only in replay, without --image; --record the run and replay it"
            );
        }
        Ok(())
    }

    /// A device that is never prefilled. It costs little, so it also serves to check a configuration.
    pub(crate) fn blank(config: &Config, payload: Payload) -> std::result::Result<Self, ConfigError> {
        Self::striped(config, payload, None)
    }

    fn striped(config: &Config, payload: Payload, lanes: Option<u32>) -> std::result::Result<Self, ConfigError> {
        let resolved = config.resolve()?;
        let settings = resolved.settings;
        let ftl =
            Ftl::new(&settings, resolved.extras, payload, lanes).map_err(|refusal| config.explain_size(refusal))?;
        let buffer = Buffer::new(&settings, resolved.buffer, ftl.geometry())?;
        let waits = match (settings.get(ftl::keys::PACED), buffer.write_back_pages) {
            (false, _) => Waits::Everything,
            (true, 0) => Waits::OwnData,
            (true, _) => Waits::Nothing,
        };
        Ok(Self {
            buffer,
            given: config.to_json(ftl.geometry().size),
            began_on_image: false,
            ageing_is_due: config.ages_later && settings.get(config::keys::AGE),
            phases: Phases::default(),
            attribution: None,
            owed_at_start: 0,
            idle_work: background::idle_work(&settings, &ftl),
            shared: Shared { frames: Frames::new(payload, ftl.geometry().sectors_per_page()), clock: Clock::default() },
            ftl,
            warnings: resolved.warnings,
            payload,
            subpaging: settings.get(config::keys::SUBPAGING),
            subpaging_reads: settings.get(config::keys::SUBPAGING_READS),
            unchanged: Vec::new(),
            ignores_flushes: settings.get(faults::IGNORE_FLUSHES),
            write_through: false,
            dropped: Dropped::new(&settings),
            controller: Controller::new(&settings),
            waits,
            last_finish: 0,
            host: Host::default(),
            latencies: Latencies::default(),
            sampler: Sampler::default(),
            first_arrival: None,
            now: 0,
            settings,
        })
    }

    fn start_afresh(&mut self) {
        self.ftl.reset_clock();
        self.reset_counters();
    }

    /// The capacity in bytes.
    pub fn size(&self) -> u64 {
        self.geometry().size
    }

    /// Fills `into` from `offset`. Sectors that were never written read as zeroes.
    pub fn read(&mut self, arrival: u64, offset: u64, mut into: &mut [u8]) -> Result<u64> {
        self.submit(&Request::new(arrival, Op::Read, offset, into.len() as u64), Data::To(&mut into))
    }

    /// Writes `from` at `offset`.
    pub fn write(&mut self, arrival: u64, offset: u64, mut from: &[u8]) -> Result<u64> {
        self.submit(&Request::new(arrival, Op::Write, offset, from.len() as u64), Data::From(&mut from))
    }

    /// Writes like [`Ssd::write`], to the stream that `directed` placement is to use. Other placements ignore it.
    pub fn write_to_stream(&mut self, arrival: u64, offset: u64, mut from: &[u8], stream: u8) -> Result<u64> {
        let request = Request::new(arrival, Op::Write, offset, from.len() as u64);
        self.submit(&Request { tag: ftl::Tag { stream, ..request.tag }, ..request }, Data::From(&mut from))
    }

    /// Makes every earlier write safe from a power cut.
    pub fn flush(&mut self, arrival: u64) -> Result<u64> {
        self.submit(&Request::new(arrival, Op::Flush, 0, 0), Data::None)
    }

    /// Invalidates the flash pages that lie wholly in the range; they then read as zeroes.
    pub fn discard(&mut self, arrival: u64, offset: u64, length: u64) -> Result<u64> {
        self.submit(&Request::new(arrival, Op::Discard, offset, length), Data::None)
    }

    /// Makes the range read as zeroes.
    pub fn write_zeroes(&mut self, arrival: u64, offset: u64, length: u64) -> Result<u64> {
        self.submit(&Request::new(arrival, Op::WriteZeroes, offset, length), Data::None)
    }

    /// Writes the buffer's dirty pages to flash, protected or not, as at the end of a run.
    pub fn drain(&mut self) -> Result<()> {
        // The run is over, so a power cut that has not come yet never does.
        self.faults().cancel_cut();
        self.power_on()?;
        self.shared.clock = Clock::at(self.now);
        let outcome = self.write_everything();
        self.ftl.advance(Nanos::MAX);
        outcome
    }

    /// The counters as JSON text, with the keys of `--stats`.
    pub fn stats_json(&self) -> String {
        self.stats().to_json()
    }

    pub(crate) fn check_range(&self, offset: u64, length: u64) -> Result<Range<u64>> {
        if !(offset | length).is_multiple_of(SECTOR_SIZE) {
            return Err(DeviceError::Unaligned { offset, length });
        }
        let end = offset.checked_add(length).filter(|&end| end <= self.size());
        end.map(|end| offset..end).ok_or(DeviceError::OutOfRange { offset, length, size: self.size() })
    }

    pub(crate) fn submit(&mut self, request: &Request, data: Data<'_>) -> Result<Nanos> {
        let bytes = self.check_range(request.offset, request.length)?;
        if !self.is_powered() {
            return Err(DeviceError::PowerCut);
        }
        match request.op {
            Op::Read => self.refuse_dropped(&bytes)?,
            Op::Flush => {}
            Op::Freed | Op::Claimed => self.check_writable()?,
            op => self.check_writable().map(|()| self.undrop(op, &bytes))?,
        }
        self.advance_to(request.arrival)?;
        self.first_arrival.get_or_insert(self.now);
        self.sample();
        self.unchanged.clear();
        self.host.count(request);
        if self.attribution.is_some() && matches!(request.op, Op::Write | Op::FillZeroes) {
            self.attribute_write(bytes.clone());
        }
        let (accepted, written) = (self.controller.accept(self.now, request), self.ftl.pages_written());
        self.shared.clock = Clock { waits: self.waits, ..Clock::at(accepted) };
        match request.op {
            Op::Read => self.read_pages(bytes, data)?,
            Op::Write => self.write_pages(request, bytes, data)?,
            Op::Discard => self.discard_pages(&bytes)?,
            Op::WriteZeroes => self.zero_pages(request, bytes)?,
            Op::FillZeroes => self.fill_with_zeroes(request, bytes)?,
            Op::Freed | Op::Claimed => self.release(request.op, &bytes)?,
            Op::Flush => {}
        }
        let durable = if request.op == Op::Flush || request.write_through { self.make_durable(request)? } else { 0 };
        let done = match self.shared.clock.waits {
            // The write is answered once there is room for what it pushed out of the buffer.
            Waits::Nothing if request.op != Op::Read && self.ftl.pages_written() > written => {
                self.ftl.room_for(self.buffer.write_back_pages, self.now).max(accepted)
            }
            _ => self.shared.clock.finish.max(self.ftl.finish_awaited()),
        };
        let finish = self.controller.complete(done.max(durable), request);
        self.last_finish = self.last_finish.max(finish);
        self.latencies.record(request.op, finish - self.now);
        Ok(finish)
    }

    /// Counts the part of a discard or of a write-zeroes that a replay has left out of the drive.
    pub(crate) fn count_beyond_the_drive(&mut self, op: Op, bytes: u64) {
        match op {
            Op::Discard => self.host.bytes_discarded = self.host.bytes_discarded.saturating_add(bytes),
            Op::WriteZeroes => self.host.bytes_zeroed = self.host.bytes_zeroed.saturating_add(bytes),
            _ => {}
        }
    }

    /// A flush is for all that came before it, and a write that bypasses the cache is for its own bytes alone.
    fn make_durable(&mut self, request: &Request) -> Result<Nanos> {
        if self.ignores_flushes {
            return Ok(0);
        }
        if self.buffer.protected {
            return self.commit().map(|()| 0);
        }
        if request.op == Op::Flush {
            self.empty_the_buffer()?;
        } else {
            let pages = self.pages_touching(&(request.offset..request.offset + request.length));
            let mut ftl = self.ftl.with(&mut self.shared);
            self.buffer.write_through(&mut ftl, pages)?;
            ftl.pad_host_data(self.buffer.upstream())?;
        }
        self.commit().map(|()| self.ftl.programs_done())
    }

    fn empty_the_buffer(&mut self) -> Result<()> {
        let mut ftl = self.ftl.with(&mut self.shared);
        self.buffer.drain(&mut ftl)?;
        ftl.pad_host_data(self.buffer.upstream())
    }

    pub(crate) fn write_everything(&mut self) -> Result<()> {
        self.empty_the_buffer().and_then(|()| self.commit())
    }

    /// Starts the counters afresh. The data and the wear stay.
    pub(crate) fn reset_counters(&mut self) {
        self.ftl.reset_counters();
        self.sampler = Sampler::default();
        self.dropped.counters = Hints::default();
        self.buffer.counters = BufferCounters::default();
        (self.host, self.latencies, self.first_arrival) = (Host::default(), Latencies::default(), None);
        self.owed_at_start = self.owed_pages();
        self.phases = self.phases.restarted(self.owed_at_start);
        self.clear_accounts();
    }

    #[inline]
    pub(crate) fn geometry(&self) -> &Geometry {
        self.ftl.geometry()
    }

    pub(crate) fn now(&self) -> Nanos {
        self.now
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(crate) fn given(&self) -> &serde_json::Value {
        &self.given
    }

    pub(crate) fn began_on_image(&self) -> bool {
        self.began_on_image
    }

    pub(crate) fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    pub(crate) fn unchanged_sectors(&self) -> &[Range<u64>] {
        &self.unchanged
    }

    /// All flash operations so far, and the pages among them that GC copied.
    pub(crate) fn flash_work(&self) -> (Operations, u64) {
        let ledger = self.ftl.ledger();
        (ledger.total(), ledger.of(Cause::Gc).page_programs)
    }

    /// Checks the FTL's invariants, at a cost that grows with the device.
    pub(crate) fn audit(&self) -> Result<()> {
        self.ftl.audit()
    }
}

#[cfg(test)]
pub(crate) mod conformance;
#[cfg(test)]
mod crash_tests;
#[cfg(test)]
mod drive_tests;
#[cfg(test)]
mod law_tests;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
#[cfg(test)]
mod timing_tests;
