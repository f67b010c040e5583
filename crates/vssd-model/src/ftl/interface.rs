//! The FTL as the buffer and the device see it. They never program or erase the flash themselves.

use std::io;

use super::{CacheState, Ftl, FtlCounters, Goal, Tag, Upstream, build_mapping};
use crate::address::{Block, LogicalPage, Pages};
use crate::error::{DeviceError, Result};
use crate::nand::image::{Opened, Saved};
use crate::nand::{Array, Cause, Content, Faults, Nand, Scheduler};
use crate::settings::Settings;
use crate::speed::Step;

/// A block that has been programmed at some time.
#[derive(Clone, Copy)]
pub struct UsedBlock {
    pub block: Block,
    pub written: u32,
    pub valid: u32,
    pub erases: u32,
}

/// Work on pages. Any of it may lead to GC, which asks `upstream` about the buffer.
impl Ftl {
    /// Tells placement of a write request as it arrives.
    #[inline]
    pub fn requested(&mut self, pages: Pages, tag: Tag) {
        self.mapping.requested(pages, tag);
    }

    /// While a read request lasts, the flash may read ahead within a flash page, up to the request's last page.
    #[inline]
    pub fn read_ahead_to(&mut self, last: Option<LogicalPage>) {
        self.last_wanted = last.unwrap_or(LogicalPage(0));
    }

    /// A page that is not mapped reads as zeroes, without a flash read.
    #[inline]
    pub fn read(
        &mut self,
        upstream: &mut dyn Upstream,
        page: LogicalPage,
        cause: Cause,
    ) -> Result<Content> {
        let cx = &mut self.flash.with(upstream);
        let located = self.mapping.before_read(cx, page)?;
        cx.read(page, self.last_wanted, located, cause)
    }

    #[inline]
    pub fn write(
        &mut self,
        upstream: &mut dyn Upstream,
        page: LogicalPage,
        content: Content,
        cause: Cause,
    ) -> Result<()> {
        self.flash.tick += 1;
        self.prefetch(page, Step::Map);
        self.mapping
            .write(&mut self.flash.with(upstream), page, content, cause)
    }

    /// Invalidates the pages without reading them.
    pub fn discard(&mut self, upstream: &mut dyn Upstream, mut pages: Pages) -> Result<()> {
        let cx = &mut self.flash.with(upstream);
        while let Some(page) = cx.flash.first_mapped(pages.clone()) {
            if let Some(from) = cx.flash.unmap(page) {
                cx.flash.nand.array.note_discard(page);
                self.mapping.unmapped(cx, page, from)?;
            }
            pages.start = LogicalPage(page.0 + 1);
        }
        Ok(())
    }

    /// Cleans one block, or part of one, if the goal is not met yet. Says whether it did.
    pub fn clean_one(&mut self, upstream: &mut dyn Upstream, goal: Goal) -> Result<bool> {
        let victims = self.counters().victims;
        let cleaned = self
            .mapping
            .clean_one(&mut self.flash.with(upstream), goal)?;
        self.flash.counters.idle_cleanings +=
            u64::from(self.counters().victims > victims && goal != Goal::Everything);
        Ok(cleaned)
    }

    /// Programs the part-full pages that hold data of the host's.
    pub fn pad_host_data(&mut self, upstream: &mut dyn Upstream) -> Result<()> {
        let cx = &mut self.flash.with(upstream);
        cx.flash
            .nand
            .part_full_with_host_data()
            .into_iter()
            .try_for_each(|block| self.mapping.pad(cx, block))
    }

    pub fn close_stream(&mut self, upstream: &mut dyn Upstream, stream: usize) -> Result<()> {
        self.mapping
            .close_stream(&mut self.flash.with(upstream), stream)
    }

    pub fn seal_zone(&mut self, upstream: &mut dyn Upstream, zone: u32) -> Result<()> {
        self.mapping.seal_zone(&mut self.flash.with(upstream), zone)
    }

    /// Throws away all that the controller knew, and rebuilds it from the flash.
    pub fn recover(
        &mut self,
        settings: &Settings,
        upstream: &mut dyn Upstream,
        protected: bool,
    ) -> Result<()> {
        let blank = build_mapping(settings, &self.policies, Some(self.lanes()));
        self.mapping = blank.map_err(|cause| DeviceError::BrokenRule(cause.0))?.0;
        self.flash.rebuild(protected);
        self.mapping.adopt(&mut self.flash.with(upstream))
    }
}

/// Questions, which cost nothing and change nothing.
impl Ftl {
    #[inline]
    pub fn nand(&self) -> &Nand {
        &self.flash.nand
    }

    /// The page's bytes without a flash operation.
    pub fn peek(&self, page: LogicalPage) -> Content {
        self.flash
            .locate(page)
            .map(|place| self.flash.nand.array.peek(place))
            .unwrap_or_default()
    }

    #[inline]
    pub fn holds(&self, page: LogicalPage) -> bool {
        self.flash.locate(page).is_some()
    }

    pub fn first_mapped(&self, pages: Pages) -> Option<LogicalPage> {
        self.flash.first_mapped(pages)
    }

    /// Each of the host's pages that is on flash, in order, with its block.
    pub fn mapped(&self) -> impl Iterator<Item = (LogicalPage, Block)> {
        let geometry = self.geometry();
        let of_host = self
            .flash
            .mapped()
            .take_while(|(page, _)| page.0 < geometry.logical_pages);
        of_host.map(|(page, place)| (page, geometry.block_of(place)))
    }

    pub fn used_blocks(&self) -> impl Iterator<Item = UsedBlock> {
        let (flash, array) = (&self.flash, &self.flash.nand.array);
        array.used_blocks().map(|block| UsedBlock {
            block,
            written: array.next_offset(block),
            valid: flash.valid_pages(block),
            erases: array.erases(block),
        })
    }

    #[inline(always)]
    pub fn prefetch(&self, page: LogicalPage, step: Step) {
        self.flash.prefetch(page, step);
    }

    /// How many pages the layers above have written, ever.
    #[inline]
    pub fn pages_written(&self) -> u64 {
        self.flash.tick
    }

    pub fn cache(&self) -> Option<CacheState> {
        self.mapping.cache()
    }

    pub(crate) fn withheld_blocks(&self) -> Option<f64> {
        self.mapping.withheld_blocks(self.geometry())
    }

    pub(crate) fn map_pages(&self) -> u32 {
        self.mapping.map_pages()
    }

    pub fn merges_from_buffer(&self) -> bool {
        self.flash.merges_from_buffer()
    }

    pub fn counters(&self) -> &FtlCounters {
        &self.flash.counters
    }

    /// The valid pages that GC has ever found in victims which this stream had filled.
    pub fn reallocated_from(&self, stream: u8) -> u64 {
        *self.flash.reallocated.get(stream.into())
    }

    pub fn owed_by_merges(&self) -> Option<u64> {
        self.mapping.owed_by_merges(&self.flash)
    }

    pub fn program_log(&self) -> &[(LogicalPage, Cause)] {
        self.flash.program_log.as_deref().unwrap_or_default()
    }
}

/// What the device controls beside the pages: time, faults, the image and the counters.
impl Ftl {
    #[inline]
    pub fn scheduler(&mut self) -> &mut Scheduler {
        &mut self.flash.nand.scheduler
    }

    #[inline]
    pub fn faults(&mut self) -> &mut Faults {
        &mut self.flash.nand.faults
    }

    /// For its image.
    #[inline]
    pub fn array(&mut self) -> &mut Array {
        &mut self.flash.nand.array
    }

    /// Loads the image, and keeps the flash in it from now on.
    pub fn attach(&mut self, opened: Opened) -> io::Result<()> {
        self.flash.nand.attach(
            opened,
            self.geometry().logical_pages + self.mapping.map_pages(),
        )
    }

    pub fn commit(&mut self, saved: Saved) -> io::Result<()> {
        self.flash.nand.commit(saved)
    }

    pub fn extend_tail(&mut self) -> io::Result<bool> {
        self.flash.nand.extend_tail()
    }

    pub fn reset_counters(&mut self) {
        self.flash.nand.reset_ledger();
        self.flash.counters = FtlCounters::default();
    }

    pub fn start_program_log(&mut self) {
        self.flash.program_log.get_or_insert_default();
    }

    #[inline]
    pub fn clear_program_log(&mut self) {
        self.flash.program_log.iter_mut().for_each(Vec::clear);
    }

    /// Does work that takes no time, meets no fault and shows in no counter. All dies are idle afterwards.
    pub fn uncounted<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let (counters, log) = (self.flash.counters, self.flash.program_log.take());
        let armed = self.faults().set_armed(false);
        self.scheduler().stop_clock();

        let outcome = work(self);

        self.scheduler().reset_clock();
        self.faults().set_armed(armed);
        (self.flash.counters, self.flash.program_log) = (counters, log);
        outcome
    }
}
