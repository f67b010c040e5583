//! The device: the controller, the buffer, the FTL and the flash behind one door, `Device::submit`.
//!
//! It has no threads and no clock of its own. A command brings its arrival time and gets its finish time, so the same
//! commands always give the same counters.

mod admin;
mod background;
mod command;
mod controller;
mod counters;
mod dropped;
mod filling;
mod gc_turns;
mod handles;
mod health;
pub(crate) mod image;
mod inspect;
mod io;
mod pages;
pub(crate) mod trial;
mod zoned_io;
mod zones;

pub use command::{Admin, Command, Completion, Data, DeviceInfo, Io, LARGE_BLOCK, Observer, Op};
pub use counters::{HintProtocol, Hints, Host};
pub(crate) use health::Health;
pub use trial::rating_of;
pub use zones::{Zone, ZoneState, Zones};

use std::ops::Range;

use crate::address::Nanos;
use crate::buffer::Buffer;
use crate::config::{self, Config, Warning};
use crate::error::{ConfigError, Result, refuse};
use crate::ftl::zoned::layout::ZoneLayout;
use crate::ftl::{self, Ftl, Goal};
use crate::nand::{Frames, Payload, Waits, faults};
use crate::settings::{Need, Settings};
use controller::Controller;
use dropped::Dropped;
use gc_turns::GcTurns;
use handles::Handles;

pub struct Device {
    controller: Controller,
    gc_turns: Option<GcTurns>,
    pub(crate) buffer: Buffer,
    pub(crate) ftl: Ftl,
    frames: Frames,
    dropped: Dropped,
    handles: Option<Handles>,
    zones: Option<Box<Zones>>,
    origin: Origin,
    firmware: Firmware,
    host: Host,
    /// The sectors that subpaging found unchanged in the last write.
    unchanged: Vec<Range<u64>>,
    write_cache: bool,
    large_blocks: bool,
    /// What the present counters do not hold of it.
    past_health: Health,
    /// A loss of power would be an unsafe shutdown.
    is_in_use: bool,
    /// Stands for the machine that made the last request; 0 if that cannot come back.
    last_host: u32,
    /// Each change is in the image before it is answered.
    outlives_kills: bool,
    /// It is to be aged once it has been formatted.
    awaits_ageing: bool,
    /// Arrivals never go back before this.
    now: Nanos,
    last_finish: Nanos,
}

/// What a device was made from.
pub struct Origin {
    /// From which a copy of it can be made.
    pub(crate) config: Config,
    pub settings: Settings,
    /// The keys that were given, from which a recording starts.
    pub given: serde_json::Value,
    pub warnings: Vec<Warning>,
    /// It began as an existing image had it.
    pub is_image: bool,
}

/// The settings that every request consults, looked up once.
struct Firmware {
    payload: Payload,
    subpaging: bool,
    subpaging_reads: bool,
    ignores_flushes: bool,
    /// Which of the flash operations that it causes a request waits for.
    waits: Waits,
    /// What to do once the drive has been idle for how long, the earliest first.
    idle_work: Vec<(Nanos, Goal)>,
}

impl Device {
    /// Checks the configuration and makes a device in memory, filled or aged if it says so.
    pub fn new(config: &Config, payload: Payload) -> std::result::Result<Self, ConfigError> {
        let mut device = Self::assemble(&trial::rated(config)?, payload, None)?;
        device.require_foresight(config.foresight.is_some())?;
        device.fill_if_asked().map(|()| device)
    }

    /// A device that keeps no data and is never filled. It costs little, so it serves to check a configuration.
    pub fn blank(config: &Config) -> std::result::Result<Self, ConfigError> {
        Self::assemble(config, Payload::Nothing, None)
    }

    /// The one way to change a device. `at` is when the command arrives.
    #[inline(always)]
    pub fn submit(
        &mut self,
        at: Nanos,
        command: Command<'_>,
        data: Data<'_>,
        observer: &mut impl Observer,
    ) -> Result<Completion> {
        let mut outcome = self.carry_out(at, &command, data, observer);
        if self.outlives_kills {
            outcome = self.keep_in_image(&command, outcome);
        }
        observer.ended(self, &command, outcome.as_ref().ok().copied());
        self.ftl.clear_program_log();
        outcome
    }

    #[inline(always)]
    fn carry_out(
        &mut self,
        at: Nanos,
        command: &Command<'_>,
        data: Data<'_>,
        observer: &mut impl Observer,
    ) -> Result<Completion> {
        self.admit(at, command)?;
        observer.accepted(self, command);
        self.ftl.clear_program_log();

        let finish = match command {
            Command::Io(io) => self.serve(at, io, data)?,
            Command::Admin(admin) => self.administer(*admin).map(|()| self.now)?,
        };
        Ok(Completion {
            arrival: self.now,
            finish,
        })
    }

    /// Refuses what cannot be done, and otherwise brings the device to the command's time.
    #[inline(always)]
    fn admit(&mut self, at: Nanos, command: &Command<'_>) -> Result<()> {
        match command {
            Command::Io(io) => self.check(io)?,
            // One that brings no later time acts on the device just as it is.
            Command::Admin(admin) if at <= self.now && *admin != Admin::Idle => return Ok(()),
            Command::Admin(_) => {}
        }
        self.advance_to(at)
    }

    /// `lanes` are those that flash with data on it already has.
    fn assemble(
        config: &Config,
        payload: Payload,
        lanes: Option<u32>,
    ) -> std::result::Result<Self, ConfigError> {
        let resolved = config.resolve()?;
        let settings = resolved.settings;
        let ftl = Ftl::new(
            &settings,
            resolved.policies,
            payload,
            lanes.or(config.lanes),
        )
        .map_err(|refusal| config.explain_size(refusal))?;
        let buffer = Buffer::new(&settings, resolved.buffer, &ftl)?;
        let zones = ZoneLayout::of(&settings, ftl.geometry())?
            .map(|layout| Zones::new(&settings, layout).map(Box::new))
            .transpose()?;

        let firmware = Firmware {
            payload,
            subpaging: settings.get(config::keys::SUBPAGING),
            subpaging_reads: settings.get(config::keys::SUBPAGING_READS),
            ignores_flushes: settings.get(faults::IGNORE_FLUSHES),
            waits: match (settings.get(ftl::keys::PACED), buffer.write_back_pages) {
                (false, _) => Waits::Everything,
                (true, 0) => Waits::OwnData,
                (true, _) => Waits::Nothing,
            },
            idle_work: background::idle_work(&settings, &ftl),
        };

        Ok(Self {
            controller: Controller::new(&settings),
            gc_turns: GcTurns::new(&settings, ftl.geometry().dies),
            frames: ftl.nand().array.frames().clone(),
            dropped: Dropped::new(&settings),
            handles: Handles::new(&settings, &ftl),
            zones,
            awaits_ageing: config.ages_later && settings.get(config::keys::AGE),
            origin: Origin {
                config: config.clone(),
                given: config.to_json(ftl.geometry().size),
                settings,
                warnings: resolved.warnings,
                is_image: false,
            },
            buffer,
            ftl,
            firmware,
            host: Host::default(),
            unchanged: Vec::new(),
            write_cache: true,
            large_blocks: false,
            past_health: Health {
                power_cycles: 1,
                ..Health::default()
            },
            is_in_use: false,
            last_host: 0,
            outlives_kills: false,
            now: 0,
            last_finish: 0,
        })
    }

    fn require_foresight(&self, is_given: bool) -> std::result::Result<(), ConfigError> {
        if self.settings().needs(Need::Foresight) && !is_given {
            refuse!(
                "`{}` must see the whole trace first, so it works only in replay, without --image; --record the run \
                 and replay it",
                self.settings().get(ftl::keys::PLACEMENT)
            );
        }
        Ok(())
    }
}
