//! A device whose flash is kept in an image.

use std::io;

use super::{Command, Completion, Device, Op, trial};
use crate::config::{Config, profile};
use crate::error::{ConfigError, Result};
use crate::ftl::zoned::layout as zones;
use crate::ftl::zoned::layout::ZONED;
use crate::nand::Payload;
use crate::nand::image::{Opened, Storage, damaged};
use crate::nand::keys::FAITHFUL;

/// The keys that say where data lies, and so cannot change once an image holds any.
const IDENTITY: [&str; 20] = [
    "size",
    "nand.page_size",
    "nand.pages_per_block",
    "nand.channels",
    "nand.dies_per_channel",
    "nand.planes",
    "nand.spare",
    "nand.multi_plane",
    "nand.erase_unit",
    "ftl.mapping",
    "ftl.mapping_unit",
    "ftl.map_entries",
    "slc.static",
    "ftl.log_blocks",
    "ftl.set_data_blocks",
    FAITHFUL.text(),
    ZONED.text(),
    zones::SIZE.text(),
    zones::CAPACITY.text(),
    zones::CONVENTIONAL.text(),
];

/// What the first release's images have without saying so.
const FIRST_RELEASE_SHAPE: [(&str, &str); 4] = [
    ("nand.erase_unit", "block"),
    ("nand.multi_plane", "false"),
    ("ftl.mapping_unit", "0"),
    ("slc.static", "0"),
];

/// These are meant for one run, so an image does not remember them.
const FOR_ONE_RUN: [&str; 7] = [
    "fill",
    "prefill",
    "age",
    "hints.mode",
    "faults.cut_at",
    "faults.cut_within",
    "faults.ignore_flushes",
];

#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    #[error("the configuration does not fit")]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Device {
    /// Makes a new image in empty storage.
    pub fn create_in(
        config: &Config,
        storage: Box<dyn Storage>,
    ) -> std::result::Result<Self, OpenError> {
        let config = &trial::rated(config)?;
        let mut device = Self::assemble(config, Payload::Data, None)?;
        device.require_foresight(false)?;
        device.fill_if_asked()?;

        let mut stored = config.to_json(device.info().size);
        stored
            .as_object_mut()
            .into_iter()
            .for_each(|keys| keys.retain(|key, _| !FOR_ONE_RUN.contains(&key.as_str())));
        for (key, value) in device
            .origin
            .settings
            .values
            .iter()
            .filter(|(key, _)| IDENTITY.contains(key))
        {
            stored[key] = value.to_string().into();
        }

        device.attach(Opened::format(
            storage,
            stored.to_string(),
            device.geometry(),
            device.ftl.lanes(),
        )?)?;
        device.commit().map_err(io::Error::other)?;
        Ok(device)
    }

    /// Opens an image, and rebuilds the mapping from its flash. Nothing is committed until the device is used, or `filled`.
    pub fn open_in(
        config: &Config,
        storage: Box<dyn Storage>,
    ) -> std::result::Result<Self, OpenError> {
        let opened = Opened::new(storage)?;
        let mut stored = profile::parse(&opened.config).map_err(damaged)?;
        stored.retain(|(key, _)| !FOR_ONE_RUN.contains(&key.as_str()));
        if profile::value_of(&stored, FIRST_RELEASE_SHAPE[0].0).is_none() {
            stored = profile::of_first_release(stored);
            stored.extend(FIRST_RELEASE_SHAPE.map(|(key, value)| (key.into(), value.into())));
        }

        // The number of a static SLC cache's blocks follows from the bits in a cell.
        let has_cache = profile::value_of(&stored, "slc.static").is_some_and(|share| share != "0");
        // A faithful model's blocks follow from the real drive's. Earlier releases had none, and did not say so.
        let is_faithful = profile::value_of(&stored, FAITHFUL.text()) == Some("true");
        // Nor had they zones.
        for key in [FAITHFUL.text(), ZONED.text()] {
            if profile::value_of(&stored, key).is_none() {
                stored.push((key.into(), "false".into()));
            }
        }
        let fixed: Vec<&str> = IDENTITY
            .into_iter()
            .chain(has_cache.then_some("nand.bits_per_cell"))
            .chain(
                ["scale.size", "scale.pages_per_block"]
                    .into_iter()
                    .filter(|_| is_faithful),
            )
            .collect();
        let config = trial::rated(&config.clone().continuing(&stored, &fixed)?)?;

        let mut device = Self::assemble(&config, Payload::Data, Some(opened.lanes()))?;
        device.require_foresight(false)?;
        device.attach(opened)?;
        device.origin.is_image = true;
        device.recover_from_image().map_err(damaged)?;
        device.reset_counters();
        Ok(device)
    }

    fn attach(&mut self, opened: Opened) -> io::Result<()> {
        self.restore(opened.saved());
        // A real capacitor saves nothing from the host's crash, so a protected buffer is always kept in the image.
        if self.buffer.protected {
            self.buffer.track_changes();
        }
        self.ftl.attach(opened)
    }

    pub(super) fn connect(&mut self, host: u32) -> Result<()> {
        self.require_power()?;
        self.last_host = host;
        self.outlives_kills = self.ftl.array().start_tail();
        if self.outlives_kills {
            self.buffer.track_changes();
        }
        self.commit()
    }

    /// Puts what a command has changed where a killed server leaves it. A request fails if that does.
    pub(super) fn keep_in_image(
        &mut self,
        command: &Command<'_>,
        outcome: Result<Completion>,
    ) -> Result<Completion> {
        if !self.is_powered() {
            if !self.buffer.protected {
                // A buffer that a cut has failed to lose breaks no promise.
                self.ftl.array().lose_held_pages().ok();
            }
            return outcome;
        }
        let completion = outcome?;
        match command {
            Command::Io(io) if io.op == Op::Read => {}
            Command::Io(_) => self.write_changes()?,
            // The next write tries again.
            Command::Admin(_) => drop(self.write_changes()),
        }
        Ok(completion)
    }

    fn write_changes(&mut self) -> Result<()> {
        self.buffer.save_changes(&mut self.ftl);
        match self.ftl.extend_tail()? {
            true => Ok(()),
            false => self.commit(),
        }
    }

    /// Rebuilds the mapping, and puts on flash what the last run's buffer held.
    fn recover_from_image(&mut self) -> Result<()> {
        let (protected, buffer) = (self.buffer.protected, &mut self.buffer);
        self.ftl.uncounted(|ftl| {
            ftl.recover(&self.origin.settings, buffer.upstream(), protected)?;
            for (page, content, sectors) in ftl.array().held_pages() {
                buffer.write_past(ftl, page, content, sectors)?;
                ftl.array().hold(page, None);
            }
            ftl.pad_host_data(buffer.upstream())?;
            ftl.audit()
        })?;
        self.uncounted(Self::recover_zones)
    }

    /// Like `Ftl::uncounted`, for work that needs the whole device.
    pub(super) fn uncounted(&mut self, work: fn(&mut Self) -> Result<()>) -> Result<()> {
        let armed = self.ftl.faults().set_armed(false);
        self.ftl.scheduler().stop_clock();
        let outcome = work(self);
        self.ftl.scheduler().reset_clock();
        self.ftl.faults().set_armed(armed);
        outcome
    }

    /// Makes the image durable, with what it keeps of the buffer. Without an image there is nothing to do.
    pub(super) fn commit(&mut self) -> Result<()> {
        self.buffer.save_changes(&mut self.ftl);
        Ok(self.ftl.commit(self.to_save())?)
    }
}
