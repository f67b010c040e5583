//! What anybody may ask of a device. Asking takes no modelled time, and changes nothing.

use std::iter::successors;
use std::ops::Range;

use super::{Device, DeviceInfo, Hints, Host, LARGE_BLOCK, Op, Origin};
use crate::address::{LogicalPage, Nanos, SECTOR_SIZE, each_page};
use crate::buffer::Buffer;
use crate::ftl::Ftl;
use crate::geometry::Geometry;
use crate::nand::{Content, Faults, Sectors, scale};
use crate::settings::Settings;
use crate::speed::Step;

impl Device {
    #[inline]
    pub fn info(&self) -> DeviceInfo {
        let geometry = self.geometry();
        DeviceInfo {
            size: geometry.size,
            sectors_per_page: geometry.sectors_per_page(),
            write_cache: self.write_cache,
            block_size: if self.large_blocks || self.zones.is_some() {
                LARGE_BLOCK
            } else {
                SECTOR_SIZE
            },
        }
    }

    #[inline]
    pub fn geometry(&self) -> &Geometry {
        self.ftl.geometry()
    }

    pub fn origin(&self) -> &Origin {
        &self.origin
    }

    pub fn settings(&self) -> &Settings {
        &self.origin.settings
    }

    pub fn buffer(&self) -> &Buffer {
        &self.buffer
    }

    #[inline]
    pub fn ftl(&self) -> &Ftl {
        &self.ftl
    }

    #[inline]
    pub fn faults(&self) -> &Faults {
        &self.ftl.nand().faults
    }

    /// The fewest, the most and the mean erases of a block. It looks at every block that was ever used.
    pub fn erases(&self) -> (u32, u32, f64) {
        let (blocks, mut used) = (self.geometry().blocks, 0);
        let (mut fewest, mut most, mut sum) = (u32::MAX, 0, 0.0);
        for block in self.ftl.used_blocks() {
            (fewest, most) = (fewest.min(block.erases), most.max(block.erases));
            (used, sum) = (used + 1, sum + f64::from(block.erases));
        }
        (
            if used < blocks { 0 } else { fewest },
            most,
            sum / f64::from(blocks),
        )
    }

    pub fn host_counters(&self) -> Host {
        self.host
    }

    pub fn hint_counters(&self) -> Hints {
        self.dropped.counters
    }

    #[inline]
    pub fn is_powered(&self) -> bool {
        self.faults().powered
    }

    pub fn last_host(&self) -> u32 {
        self.last_host
    }

    /// Otherwise its data is in the host's memory.
    pub fn outlives_kills(&self) -> bool {
        self.outlives_kills
    }

    /// The memory that it has taken for data, and does not use now.
    pub fn unused_memory(&self) -> u64 {
        self.frames.unused_bytes()
    }

    /// Whether work all over it wears it as it would a drive of its design with this capacity.
    pub(crate) fn stands_for(&self, capacity: u64) -> bool {
        let (size, settings) = (self.geometry().size, self.settings());
        capacity == size || (scale::is_faithful(settings) && size >= scale::least_size(settings))
    }

    /// The shortest pause in which it does any work of its own.
    pub(crate) fn shortest_rest(&self) -> Nanos {
        self.firmware
            .idle_work
            .first()
            .map_or(Nanos::MAX, |&(after, _)| after)
    }

    /// A read may push a dirty page or map entry out of memory, or keep the drive from being idle.
    pub(crate) fn reads_can_wear(&self) -> bool {
        self.ftl.map_pages() > 0
            || self.settings().get(crate::buffer::keys::CACHE_READS)
            || !self.firmware.idle_work.is_empty()
    }

    pub fn awaits_ageing(&self) -> bool {
        self.awaits_ageing
    }

    /// The latest arrival.
    #[inline]
    pub fn now(&self) -> Nanos {
        self.now
    }

    /// When the flash will have done all that was asked so far.
    pub fn idle_at(&self) -> Nanos {
        self.now
            .max(self.last_finish)
            .max(self.ftl.nand().scheduler.all_done())
    }

    /// Whether the device acts on this kind of request. It ignores hints that its mode leaves out.
    pub fn takes(&self, op: Op) -> bool {
        self.dropped.takes(op)
    }

    /// The runs of these bytes that hints have dropped.
    pub fn dropped_within(&self, bytes: Range<u64>) -> Vec<Range<u64>> {
        self.dropped.within(self.geometry(), bytes)
    }

    /// The sectors that subpaging found unchanged in the last write.
    pub fn unchanged_sectors(&self) -> &[Range<u64>] {
        &self.unchanged
    }

    /// A hint to the processor that the page at this offset is about to be asked for.
    #[inline(always)]
    pub fn prefetch(&self, offset: u64, step: Step) {
        self.ftl.prefetch(
            LogicalPage((offset >> self.geometry().page_size.trailing_zeros()) as u32),
            step,
        );
    }

    #[inline]
    pub fn holds(&self, page: LogicalPage) -> bool {
        self.ftl.holds(page) || self.buffer.holds(page)
    }

    pub fn holds_any(&self, bytes: &Range<u64>) -> bool {
        let pages = self.geometry().pages_touching(bytes);
        self.ftl.first_mapped(pages.clone()).is_some()
            || each_page(pages).any(|page| self.buffer.holds(page))
    }

    /// Whether the pages that these bytes touch can all be read, and hold only zeroes.
    pub fn is_blank(&self, bytes: &Range<u64>) -> bool {
        let whole = Sectors::range(0..self.geometry().sectors_per_page());
        let is_zero = |page: LogicalPage| {
            let Content { frame, lost, .. } = self.buffer.peek(&self.ftl, page, whole);
            !lost.overlaps(whole) && frame.is_none_or(|bytes| bytes.iter().all(|&byte| byte == 0))
        };
        let pages = self.geometry().pages_touching(bytes);
        let from = |start: LogicalPage| self.ftl.first_mapped(start..pages.end);
        let on_flash = successors(from(pages.start), |page| from(LogicalPage(page.0 + 1)));
        on_flash
            .chain(self.buffer.held_among(pages.clone()))
            .all(is_zero)
    }

    /// The bytes as they are now, if they can be read.
    pub fn peek(&self, bytes: Range<u64>) -> Option<Vec<u8>> {
        let mut found = Vec::new();
        for piece in self.geometry().pieces(bytes) {
            let content = self.buffer.peek(&self.ftl, piece.page, piece.set());
            if content.lost.overlaps(piece.set()) {
                return None;
            }
            found.extend_from_slice(
                &self.frames.bytes(&content.frame)[piece.bytes(self.frames.sector_bytes())],
            );
        }
        Some(found)
    }

    /// The logical pages on flash that cannot be read in full.
    pub fn unreadable_pages(&self) -> Vec<LogicalPage> {
        let whole = Sectors::range(0..self.geometry().sectors_per_page());
        self.ftl
            .mapped()
            .map(|(page, _)| page)
            .filter(|&page| self.ftl.peek(page).lost.overlaps(whole))
            .collect()
    }

    /// The first byte from `offset` on that lies in a page on flash.
    pub fn next_on_flash(&self, offset: u64) -> Option<u64> {
        let geometry = self.geometry();
        let page = self
            .ftl
            .first_mapped(geometry.pages_touching(&(offset..geometry.size)))?;
        Some((u64::from(page.0) * u64::from(geometry.page_size)).max(offset))
    }

    /// The pages that GC's next victims would have it copy.
    pub fn pages_due_for_gc(&self, victims: usize) -> Vec<LogicalPage> {
        self.ftl
            .pages_due_for_gc(self.buffer.upstream_view(), victims)
    }

    /// The host's memory that the tables will still take if this many bytes are written.
    pub fn memory_to_write(&self, bytes: u64) -> u64 {
        let geometry = self.geometry();
        let all = u64::from(geometry.logical_pages).saturating_sub(self.ftl.pages_written());
        self.ftl
            .memory_for(all.min(bytes / u64::from(geometry.page_size)))
    }
}
