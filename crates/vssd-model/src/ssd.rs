//! A device together with its meter. It is the library's face, and what the front ends hold.

use crate::address::Nanos;
use crate::config::Config;
use crate::device::{Admin, Command, Completion, Data, Device, Io, Op};
use crate::error::{ConfigError, Result};
use crate::ftl::Tag;
use crate::life::Outlook;
use crate::meter::{Attribution, Meter};
use crate::nand::Payload;
use crate::stats::Stats;

/// A virtual SSD.
///
/// Each request takes its arrival time and returns its finish time, in nanoseconds on a clock that the
/// caller keeps. Offsets and lengths are in bytes, and multiples of 512. The same requests always give the
/// same counters.
pub struct Ssd {
    #[doc(hidden)]
    pub device: Device,
    #[doc(hidden)]
    pub meter: Meter,
}

impl Ssd {
    /// Checks the configuration and makes a blank device in memory.
    pub fn new(config: &Config) -> std::result::Result<Self, ConfigError> {
        Self::with_payload(config, Payload::Data)
    }

    /// The capacity in bytes.
    pub fn size(&self) -> u64 {
        self.device.info().size
    }

    /// Fills `into` from `offset`. Sectors that were never written read as zeroes.
    pub fn read(&mut self, arrival: u64, offset: u64, mut into: &mut [u8]) -> Result<u64> {
        self.io(
            arrival,
            Io::new(Op::Read, offset, into.len() as u64),
            Data::To(&mut into),
        )
    }

    /// Writes `from` at `offset`.
    pub fn write(&mut self, arrival: u64, offset: u64, mut from: &[u8]) -> Result<u64> {
        self.io(
            arrival,
            Io::new(Op::Write, offset, from.len() as u64),
            Data::From(&mut from),
        )
    }

    /// Writes like [`Ssd::write`], to the stream that `directed` placement is to use. Other placements ignore it.
    pub fn write_to_stream(
        &mut self,
        arrival: u64,
        offset: u64,
        mut from: &[u8],
        stream: u8,
    ) -> Result<u64> {
        let io = Io {
            tag: Tag {
                stream,
                ..Tag::default()
            },
            ..Io::new(Op::Write, offset, from.len() as u64)
        };
        self.io(arrival, io, Data::From(&mut from))
    }

    /// Makes every earlier write safe from a power cut.
    pub fn flush(&mut self, arrival: u64) -> Result<u64> {
        self.io(arrival, Io::new(Op::Flush, 0, 0), Data::None)
    }

    /// Invalidates the flash pages that lie wholly in the range; they then read as zeroes.
    pub fn discard(&mut self, arrival: u64, offset: u64, length: u64) -> Result<u64> {
        self.io(arrival, Io::new(Op::Discard, offset, length), Data::None)
    }

    /// Makes the range read as zeroes.
    pub fn write_zeroes(&mut self, arrival: u64, offset: u64, length: u64) -> Result<u64> {
        self.io(
            arrival,
            Io::new(Op::WriteZeroes, offset, length),
            Data::None,
        )
    }

    /// Writes the buffer's dirty pages to flash, protected or not, as at the end of a run.
    pub fn drain(&mut self) -> Result<()> {
        self.admin(Admin::Shutdown)
    }

    /// The counters, without the lifetime.
    pub fn stats(&self) -> Stats {
        self.meter.stats(&self.device)
    }

    /// The counters with the lifetime. That takes a few seconds, in which the requests so far go on, on copies of the drive.
    pub fn stats_with_lifetime(&self) -> Stats {
        let mut stats = self.stats();
        self.outlook(&stats)
            .inspect(|outlook| outlook.add_to(&mut stats));
        stats
    }
}

#[doc(hidden)]
impl Ssd {
    pub fn with_payload(
        config: &Config,
        payload: Payload,
    ) -> std::result::Result<Self, ConfigError> {
        Device::new(config, payload).map(Self::metered)
    }

    /// For counters that have just been taken. None if there is no lifetime to work out.
    pub fn outlook(&self, stats: &Stats) -> Option<Outlook> {
        Outlook::new(&self.device, &self.meter.log, stats)
    }

    pub fn metered(device: Device) -> Self {
        Self {
            meter: Meter::new(&device),
            device,
        }
    }

    #[inline(always)]
    pub fn submit(
        &mut self,
        at: Nanos,
        command: Command<'_>,
        data: Data<'_>,
    ) -> Result<Completion> {
        self.device.submit(at, command, data, &mut self.meter)
    }

    /// Returns the request's finish time.
    #[inline(always)]
    pub fn io(&mut self, at: Nanos, io: Io<'_>, data: Data<'_>) -> Result<Nanos> {
        self.submit(at, Command::Io(io), data)
            .map(|completion| completion.finish)
    }

    /// Without letting any time pass.
    pub fn admin(&mut self, admin: Admin) -> Result<()> {
        self.submit(self.device.now(), Command::Admin(admin), Data::None)
            .map(drop)
    }

    /// Wear is put down to owners from the first call on.
    pub fn attribution(&mut self) -> Result<&mut Attribution> {
        self.admin(Admin::LogPrograms)
            .map(|()| self.meter.attribution(&self.device))
    }
}
