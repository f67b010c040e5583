//! Losing power and getting it back, and keeping the flash in an image.

use std::io;

use super::Ssd;
use crate::address::LogicalPage;
use crate::config::{Config, profile};
use crate::error::{ConfigError, DeviceError, Result};
use crate::nand::image::{Opened, Storage, damaged};
use crate::nand::{Clock, Faults, Payload, Sectors};

/// The keys that say where data lies, and so cannot change once an image holds any.
const IDENTITY: [&str; 14] = [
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
    "slc.static",
    "ftl.log_blocks",
    "ftl.set_data_blocks",
];

/// What the first release's images have without saying so.
const FIRST_RELEASE_SHAPE: [(&str, &str); 4] =
    [("nand.erase_unit", "block"), ("nand.multi_plane", "false"), ("ftl.mapping_unit", "0"), ("slc.static", "0")];

/// These are meant for one run, so an image does not remember them.
const FOR_ONE_RUN: [&str; 6] =
    ["prefill", "age", "hints.mode", "faults.cut_at", "faults.cut_within", "faults.ignore_flushes"];

#[derive(Debug, thiserror::Error)]
pub(crate) enum OpenError {
    #[error("the configuration does not fit")]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Ssd {
    /// Makes a new image in empty storage.
    pub(crate) fn create_in(config: &Config, storage: Box<dyn Storage>) -> std::result::Result<Self, OpenError> {
        let mut ssd = Self::blank(config, Payload::Data)?;
        ssd.require_the_future(false)?;
        ssd.fill_if_asked()?;
        let mut stored = config.to_json(ssd.size());
        stored.as_object_mut().into_iter().for_each(|keys| keys.retain(|key, _| !FOR_ONE_RUN.contains(&key.as_str())));
        for (key, value) in ssd.settings.0.iter().filter(|(key, _)| IDENTITY.contains(key)) {
            stored[key] = value.to_string().into();
        }
        ssd.attach(Opened::format(storage, stored.to_string(), ssd.geometry(), ssd.ftl.lanes())?)?;
        ssd.commit().map_err(io::Error::other)?;
        Ok(ssd)
    }

    /// Opens an image, and rebuilds the mapping from its flash. Nothing is committed until the device is used.
    pub(crate) fn open_in(config: &Config, storage: Box<dyn Storage>) -> std::result::Result<Self, OpenError> {
        let opened = Opened::new(storage)?;
        let mut stored = profile::parse(&opened.config).map_err(damaged)?;
        if stored.iter().all(|(key, _)| key != FIRST_RELEASE_SHAPE[0].0) {
            stored = profile::of_first_release(stored);
            stored.extend(FIRST_RELEASE_SHAPE.map(|(key, value)| (key.into(), value.into())));
        }
        // The number of a static SLC cache's blocks follows from the bits in a cell.
        let has_cache = stored.iter().any(|(key, value)| key == "slc.static" && value != "0");
        let fixed: Vec<&str> = IDENTITY.into_iter().chain(has_cache.then_some("nand.bits_per_cell")).collect();
        let config = config.clone().continuing(&stored, &fixed)?.set("prefill", false).set("age", false);
        let mut ssd = Self::striped(&config, Payload::Data, Some(opened.lanes()))?;
        ssd.require_the_future(false)?;
        ssd.attach(opened)?;
        ssd.began_on_image = true;
        ssd.ftl.stop_clock();
        let armed = ssd.faults().set_armed(false);
        ssd.recover_from_image().map_err(damaged)?;
        ssd.faults().set_armed(armed);
        ssd.start_afresh();
        Ok(ssd)
    }

    fn attach(&mut self, opened: Opened) -> io::Result<()> {
        self.write_through = opened.writes_through();
        self.buffer.track_changes();
        self.ftl.attach(opened)
    }

    fn recover_from_image(&mut self) -> Result<()> {
        let protected = self.buffer.protected;
        self.ftl.with(&mut self.shared).recover(&self.settings, self.buffer.upstream(), protected)?;
        for (page, content, sectors) in self.ftl.with(&mut self.shared).held_pages() {
            self.buffer.write_past(&mut self.ftl.with(&mut self.shared), page, content, sectors)?;
            self.ftl.hold(page, None);
        }
        self.ftl.with(&mut self.shared).pad_host_data(self.buffer.upstream())?;
        self.audit()
    }

    /// Makes the image durable, with what a protected buffer holds. Without an image there is nothing to do.
    pub(super) fn commit(&mut self) -> Result<()> {
        self.buffer.save_changes(&mut self.ftl);
        Ok(self.ftl.commit(self.write_through)?)
    }

    /// Whether the host has switched the write cache off. Like a real drive's saved setting, it outlasts the power.
    #[inline]
    pub(crate) fn writes_through(&self) -> bool {
        self.write_through
    }

    pub(crate) fn set_write_through(&mut self, through: bool) -> Result<()> {
        if !self.is_powered() {
            return Err(DeviceError::PowerCut);
        }
        // Only the safe mode is saved at once: if the server died before its reply, the host would still believe in it.
        if !std::mem::replace(&mut self.write_through, through) && through { self.commit() } else { Ok(()) }
    }

    pub(crate) fn image_version(&self) -> Option<u32> {
        self.ftl.image_version()
    }

    /// Refuses a request that would change the disk while it cannot be changed.
    #[inline(always)]
    pub(super) fn check_writable(&mut self) -> Result<()> {
        if self.faults().is_read_only() {
            return Err(DeviceError::ReadOnly);
        }
        self.ftl.check_image()?;
        if self.ftl.wants_commit() { self.commit() } else { Ok(()) }
    }

    #[inline]
    pub(crate) fn faults(&mut self) -> &mut Faults {
        self.ftl.faults_mut()
    }

    #[inline]
    pub(crate) fn is_powered(&self) -> bool {
        self.ftl.faults().powered
    }

    /// Starts up after a power cut, with only what is on flash or in a protected buffer. A further cut may end it.
    #[inline]
    pub(crate) fn power_on(&mut self) -> Result<()> {
        if self.is_powered() { Ok(()) } else { self.start_up() }
    }

    #[cold]
    fn start_up(&mut self) -> Result<()> {
        self.faults().powered = true;
        self.buffer.lose_power(&mut self.ftl.with(&mut self.shared), self.now);
        self.shared.clock = Clock::at(self.now);
        let protected = self.buffer.protected;
        self.ftl.with(&mut self.shared).recover(&self.settings, self.buffer.upstream(), protected)
    }

    /// The logical pages that cannot be read in full.
    pub(crate) fn unreadable_pages(&mut self) -> Vec<LogicalPage> {
        let mut pages: Vec<LogicalPage> = self.ftl.mapped().map(|(page, _)| page).collect();
        let whole = Sectors::range(0..self.geometry().sectors_per_page());
        pages.retain(|&page| {
            let content = self.ftl.with(&mut self.shared).peek(page);
            self.shared.frames.recycle(content.frame);
            content.lost.overlaps(whole)
        });
        pages
    }

    /// The first byte from `offset` on that lies in a page on flash.
    pub(crate) fn next_on_flash(&self, offset: u64) -> Option<u64> {
        let page = self.ftl.first_mapped(self.pages_touching(&(offset..self.size())))?;
        Some((u64::from(page.0) * u64::from(self.geometry().page_size)).max(offset))
    }
}
