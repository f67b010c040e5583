//! The FTL as the layers above see it. They never touch the flash themselves.

use std::io;
use std::ops::Deref;

use super::{CacheState, Context, Ftl, FtlCounters, Goal, Owners, Tag, Upstream, build_mapping};
use crate::address::{Block, LogicalPage, Nanos, Pages};
use crate::error::{DeviceError, Result};
use crate::nand::image::Opened;
use crate::nand::{Cause, Content, Faults, Frame, Ledger, Prices, Sectors, Shared};
use crate::settings::Settings;
use crate::util::speed::Step;

/// The FTL, with what it has been lent for one piece of work.
pub(crate) struct Below<'a> {
    ftl: &'a mut Ftl,
    pub shared: &'a mut Shared,
    /// The last page of a read request, up to which the flash may read ahead within a flash page.
    pub last_wanted: LogicalPage,
}

impl Deref for Below<'_> {
    type Target = Ftl;

    fn deref(&self) -> &Ftl {
        self.ftl
    }
}

impl Below<'_> {
    #[inline]
    fn on_mapping<T>(
        &mut self,
        upstream: &mut dyn Upstream,
        work: impl FnOnce(&mut dyn super::Mapping, &mut Context<'_>) -> T,
    ) -> T {
        work(&mut *self.ftl.mapping, &mut Context { flash: &mut self.ftl.flash, upstream, shared: self.shared })
    }

    /// A page that is not mapped reads as zeroes, without a flash read.
    #[inline]
    pub fn read(&mut self, upstream: &mut dyn Upstream, page: LogicalPage, cause: Cause) -> Result<Content> {
        let wanted = self.last_wanted;
        self.on_mapping(upstream, |mapping, cx| {
            let located = mapping.before_read(cx, page)?;
            cx.read(page, wanted, located, cause)
        })
    }

    /// The page's bytes without a flash operation.
    pub fn peek(&mut self, page: LogicalPage) -> Content {
        let flash = &self.ftl.flash;
        flash.locate(page).map(|place| flash.nand.peek(place, &mut self.shared.frames)).unwrap_or_default()
    }

    #[inline]
    pub fn write(
        &mut self,
        upstream: &mut dyn Upstream,
        page: LogicalPage,
        content: Content,
        cause: Cause,
    ) -> Result<()> {
        self.ftl.flash.tick += 1;
        self.warm(page, Step::Map);
        self.on_mapping(upstream, |mapping, cx| mapping.write(cx, page, content, cause))
    }

    /// Invalidates the pages without reading them.
    pub fn discard(&mut self, upstream: &mut dyn Upstream, mut pages: Pages) -> Result<()> {
        self.on_mapping(upstream, |mapping, cx| {
            while let Some(page) = cx.flash.first_mapped(pages.clone()) {
                if let Some(from) = cx.flash.unmap(page) {
                    cx.flash.nand.note_discard(page);
                    mapping.unmapped(cx, page, from)?;
                }
                pages.start = LogicalPage(page.0 + 1);
            }
            Ok(())
        })
    }

    pub fn clean_one(&mut self, upstream: &mut dyn Upstream, goal: Goal) -> Result<bool> {
        let victims = self.counters().victims;
        let cleaned = self.on_mapping(upstream, |mapping, cx| mapping.clean_one(cx, goal))?;
        self.ftl.flash.counters.idle_cleanings +=
            u64::from(self.counters().victims > victims && goal != Goal::Everything);
        Ok(cleaned)
    }

    /// Programs the part-full pages that hold data of the host's.
    pub fn pad_host_data(&mut self, upstream: &mut dyn Upstream) -> Result<()> {
        self.on_mapping(upstream, |mapping, cx| {
            cx.flash.nand.part_full_with_host_data().into_iter().try_for_each(|block| mapping.pad(cx, block))
        })
    }

    /// Throws away all that the controller knew, and rebuilds it from the flash.
    pub fn recover(&mut self, settings: &Settings, upstream: &mut dyn Upstream, protected: bool) -> Result<()> {
        self.ftl.mapping = build_mapping(settings, &self.extras, Some(self.lanes()))
            .map_err(|cause| DeviceError::BrokenRule(cause.0))?
            .0;
        self.ftl.flash.rebuild(protected, &mut self.shared.frames);
        self.on_mapping(upstream, |mapping, cx| mapping.adopt(cx))
    }

    /// What a protected buffer held when the image was last committed.
    pub fn held_pages(&mut self) -> Vec<(LogicalPage, Content, Sectors)> {
        self.ftl.flash.nand.held_pages(&mut self.shared.frames)
    }
}

/// A block that has been programmed at some time.
#[derive(Clone, Copy)]
pub(crate) struct UsedBlock {
    pub block: Block,
    pub written: u32,
    pub valid: u32,
    pub erases: u32,
}

impl Ftl {
    #[inline]
    pub fn with<'a>(&'a mut self, shared: &'a mut Shared) -> Below<'a> {
        Below { ftl: self, shared, last_wanted: LogicalPage(0) }
    }

    /// Tells placement of a write request as it arrives.
    #[inline]
    pub fn requested(&mut self, pages: Pages, tag: Tag) {
        self.mapping.requested(pages, tag);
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
        let of_host = self.flash.mapped().take_while(|(page, _)| page.0 < geometry.logical_pages);
        of_host.map(|(page, place)| (page, geometry.block_of(place)))
    }

    pub fn used_blocks(&self) -> impl Iterator<Item = UsedBlock> {
        let (flash, nand) = (&self.flash, &self.flash.nand);
        nand.used_blocks().map(|block| UsedBlock {
            block,
            written: nand.next_offset(block),
            valid: flash.valid_pages(block),
            erases: nand.erases(block),
        })
    }

    #[inline(always)]
    pub fn warm(&self, page: LogicalPage, step: Step) {
        self.flash.warm(page, step);
    }

    /// How many pages the layers above have written, ever.
    #[inline]
    pub fn pages_written(&self) -> u64 {
        self.flash.tick
    }

    pub fn cache(&self) -> Option<CacheState> {
        self.mapping.cache()
    }

    pub fn merges_from_buffer(&self) -> bool {
        self.flash.merges_from_buffer()
    }

    pub fn counters(&self) -> &FtlCounters {
        &self.flash.counters
    }

    pub fn set_counters(&mut self, counters: FtlCounters) {
        self.flash.counters = counters;
    }

    pub fn owners(&self) -> Option<&Owners> {
        self.flash.owners.as_deref()
    }

    pub fn owners_mut(&mut self) -> &mut Option<Box<Owners>> {
        &mut self.flash.owners
    }

    pub fn owed_by_merges(&self) -> Option<u64> {
        self.mapping.owed_by_merges(&self.flash)
    }

    pub fn reset_counters(&mut self) {
        self.flash.nand.reset_ledger();
        self.flash.counters = FtlCounters::default();
    }

    /// In seconds and in joules.
    pub fn prices(&self) -> (Prices, Prices) {
        (self.flash.nand.seconds, self.flash.nand.joules)
    }

    #[inline]
    pub fn faults(&self) -> &Faults {
        &self.flash.nand.faults
    }

    #[inline]
    pub fn faults_mut(&mut self) -> &mut Faults {
        &mut self.flash.nand.faults
    }

    /// Loads the image, and keeps the flash in it from now on.
    pub fn attach(&mut self, opened: Opened) -> io::Result<()> {
        self.flash.nand.attach(opened, self.geometry().logical_pages + self.mapping.map_pages())
    }
}

/// What the FTL has nothing to add to. The array's own methods say what they do.
macro_rules! of_the_array {
    ($($name:ident(&$($mutable:ident)?; $($argument:ident: $type:ty),*) -> $result:ty;)*) => {
        impl Ftl {$(
            #[inline]
            pub fn $name(self: &$($mutable)? Self, $($argument: $type),*) -> $result {
                self.flash.nand.$name($($argument),*)
            }
        )*}
    };
}

of_the_array! {
    ledger(&;) -> &Ledger;
    erased_blocks(&;) -> u32;
    erased_units(&;) -> u64;
    advance(&mut; now: Nanos) -> bool;
    finish_awaited(&mut;) -> Nanos;
    room_for(&mut; units: u64, now: Nanos) -> Nanos;
    programs_done(&mut;) -> Nanos;
    all_done(&;) -> Nanos;
    stop_clock(&mut;) -> ();
    reset_clock(&mut;) -> ();
    image_version(&;) -> Option<u32>;
    rewrite_image_next(&mut;) -> ();
    check_image(&mut;) -> io::Result<()>;
    wants_commit(&mut;) -> bool;
    commit(&mut; write_through: bool) -> io::Result<()>;
    hold(&mut; page: LogicalPage, content: Option<(&Frame, Sectors)>) -> ();
}
