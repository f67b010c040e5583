//! How full a drive is, of the run's own data and of data that only rests there.

use super::log::PageSet;
use crate::address::LogicalPage;
use crate::config::keys;
use crate::device::Device;

#[derive(Clone, Copy)]
pub(super) struct Occupancy {
    /// The pages that hold what the run has written.
    pub own_pages: f64,
    /// The share that holds data, of the space that the run has not written.
    pub resting: f64,
}

impl Occupancy {
    pub fn of(device: &Device, written: &PageSet) -> Self {
        let settings = device.settings();
        let pages = f64::from(device.geometry().logical_pages);
        let on_flash: f64 = (device.ftl().used_blocks())
            .map(|block| f64::from(block.valid))
            .sum();
        let held = (on_flash + device.buffer().dirty_pages() as f64).min(pages);
        let is_held = |&page: &u32| device.holds(LogicalPage(page));
        let own_pages = held.min(written.bits.iter().filter(is_held).count() as f64);

        let is_filled = settings.get(keys::PREFILL) || settings.get(keys::AGE);
        let resting = match pages - written.count as f64 {
            // Too little is left to tell by.
            unwritten if unwritten < pages / 4.0 && !device.origin().is_image => {
                f64::from(u8::from(is_filled)) * settings.get(keys::FILL) / 100.0
            }
            unwritten => ((held - own_pages) / unwritten.max(1.0)).min(1.0),
        };
        Self { own_pages, resting }
    }

    /// The resting share of a real drive that is so many times as large. Work that has trimmed most of the resting
    /// data, as `fstrim` does, would do so there too. Lesser discards keep their size.
    pub fn resting_on(self, times: f64, before_the_work: Self) -> f64 {
        match before_the_work.resting {
            before if self.resting < before / 2.0 => self.resting,
            before => before - (before - self.resting) / times,
        }
    }
}
