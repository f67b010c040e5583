//! The NAND flash. Each operation changes the `Array`, gets its time from the `Scheduler`, and is entered in the
//! `Ledger`. Only this layer does any of the three, so no policy can misreport itself.

mod arena;
mod array;
mod batch;
pub mod faults;
mod frames;
pub mod image;
pub mod keys;
mod ledger;
mod operations;
mod packing;
mod pieces;
pub mod scale;
mod schedule;
mod sizing;
mod timing;

pub(crate) use array::Array;
pub(crate) use batch::Batch;
pub use faults::FaultCounters;
pub use faults::{Faults, Operation};
pub use frames::{Frame, Frames, Payload, Sectors};
pub use ledger::Operations;
pub use ledger::{Cause, Ledger, Prices};
pub(crate) use pieces::Piece;
#[cfg(test)]
pub(crate) use schedule::{Kind, diary};
pub(crate) use schedule::{Scheduler, Waits};
pub use sizing::MAPPING_UNIT;

use std::io;

use crate::address::{LogicalPage, Nanos, PhysicalPage};
use crate::geometry::Geometry;
use crate::settings::Settings;
use image::{Opened, Saved};
use packing::OpenGroup;
use timing::Timings;

/// A page on its way through the controller, and the time from which its bytes are there.
#[derive(Clone, Debug, Default)]
pub struct Content {
    pub frame: Frame,
    /// The sectors that could not be read. Their bytes mean nothing.
    pub lost: Sectors,
    pub ready: Nanos,
}

impl From<Frame> for Content {
    fn from(frame: Frame) -> Self {
        Self {
            frame,
            ..Self::default()
        }
    }
}

pub struct Nand {
    pub geometry: Geometry,
    pub array: Array,
    pub scheduler: Scheduler,
    ledger: Ledger,
    pub seconds: Prices,
    pub joules: Prices,
    pub faults: Faults,
    /// The mapping units that padding has ever wasted, counted or not.
    pub padded_units: u64,
    /// There are few, and the newest is the one that is wanted most.
    open_groups: Vec<OpenGroup>,
}

impl Nand {
    pub fn new(
        settings: &Settings,
        geometry: Geometry,
        payload: Payload,
        has_background: bool,
    ) -> Self {
        let timings = Timings::new(settings, &geometry);
        let faults = Faults::new(settings, &geometry);
        let frames = Frames::new(payload, geometry.sectors_per_page());
        Self {
            geometry,
            array: Array::new(
                geometry,
                frames,
                payload != Payload::Nothing || faults.is_armed(),
            ),
            scheduler: Scheduler::new(geometry, timings, has_background),
            ledger: Ledger::default(),
            seconds: Prices::seconds(&timings, &geometry.stripe),
            joules: Prices::joules(settings, &timings),
            faults,
            padded_units: 0,
            open_groups: Vec::new(),
        }
    }

    pub fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub fn reset_ledger(&mut self) {
        (self.ledger, self.faults.counters) = Default::default();
    }

    /// After a power cut: every page that recovery may believe, with its logical page and its sequence number.
    pub fn recover(
        &mut self,
        protected: bool,
    ) -> impl Iterator<Item = (PhysicalPage, LogicalPage, u64)> + use<'_> {
        self.abandon_open_groups(protected);
        self.array.scan_spare_areas()
    }

    /// Loads the image, and keeps the flash in it from now on.
    pub fn attach(&mut self, opened: Opened, logical_pages: u32) -> io::Result<()> {
        let retired_blocks = self.array.attach(opened, logical_pages)?;
        self.faults.retired_blocks = self.faults.retired_blocks.max(retired_blocks);
        Ok(())
    }

    /// Makes the image durable as the flash is now. The FTL must be between two operations.
    pub fn commit(&mut self, saved: Saved) -> io::Result<()> {
        self.array.commit(self.faults.retired_blocks, saved)
    }

    /// The same against a kill alone, which needs no sync. Says no if it takes a commit all the same.
    pub fn extend_tail(&mut self) -> io::Result<bool> {
        self.array.extend_tail(self.faults.retired_blocks)
    }
}

#[cfg(test)]
mod tests;
