//! The DRAM buffer. It holds the data and does the writing; a policy only says what leaves.

mod block_lru;
mod block_members;
mod bplru;
pub(crate) mod cflru;
mod fab;
mod fifo;
mod hotcache_2l;
mod hotcache_tf;
pub(crate) mod keys;
mod lru;
mod none;
mod policy;
mod power;
mod store;
mod three_region;

pub(crate) use bplru::PADDING;
pub(crate) use policy::BuildBuffer;
pub use policy::{Access, BufferPolicy};

use crate::address::{LogicalPage, Nanos, Pages, each_page};
use crate::error::{ConfigError, Result, broken_rule, refuse};
use crate::ftl::{self, Below, Upstream};
use crate::nand::{Cause, Content, Frame, Geometry, Sectors};
use crate::settings::units::exact_size;
use crate::settings::{Row, Settings};
use crate::util::counters::counters;
use store::{Entry, Store};

pub(crate) const POLICIES: &[Row<BuildBuffer>] = &[
    none::ROW,
    fifo::ROW,
    lru::ROW,
    cflru::ROW,
    block_lru::ROW,
    fab::ROW,
    bplru::ROW,
    three_region::ROW,
    hotcache_tf::ROW,
    hotcache_tf::ROW_WITH_LOCALITY,
    hotcache_2l::ROW,
];

counters! {
    /// In pages, not requests.
    #[derive(Clone, Copy, Debug, Default, serde::Serialize)]
    pub(crate) struct BufferCounters {
        pub read_hits: u64,
        pub read_misses: u64,
        pub write_hits: u64,
        pub write_misses: u64,
        pub evicted_pages: u64,
        pub expired_pages: u64,
        pub accesses: u64,
    }
}

pub(crate) struct Buffer {
    store: Store,
    capacity: usize,
    unit: u32,
    pads: bool,
    caches_reads: bool,
    exclusive: bool,
    max_age: Nanos,
    pub protected: bool,
    /// The pages that may wait for their programs after they have left.
    pub write_back_pages: u64,
    pub counters: BufferCounters,
}

impl Buffer {
    pub fn new(settings: &Settings, build: BuildBuffer, geometry: &Geometry) -> std::result::Result<Self, ConfigError> {
        let settings = &policy::view(settings, geometry);
        let present = settings.get(keys::POLICY) != none::ROW.about.name;
        let capacity = policy::buffer_pages(settings);
        if present && capacity == 0 {
            refuse!(
                "a buffer of {} bytes is smaller than one page; --buffer-size {} would work, or --buffer none",
                settings.get(keys::SIZE),
                exact_size(geometry.page_size.into())
            );
        }
        if !present && (settings.get(ftl::keys::GC_POLICY) == "buffer-aware" || settings.get(ftl::keys::BUFFER_MERGE)) {
            refuse!("buffer-aware GC needs a buffer to look into; use --buffer three-region, or another --gc");
        }
        let policy = build(settings);
        let protected = settings.get(keys::PROTECTED);
        Ok(Self {
            capacity,
            unit: policy.eviction_unit().max(1),
            pads: policy.pads(),
            caches_reads: present && settings.get(keys::CACHE_READS),
            // Without protection the flash copy is all that a power cut leaves.
            exclusive: protected && settings.get(keys::EXCLUSIVE),
            max_age: settings.get(keys::MAX_AGE),
            protected,
            write_back_pages: u64::from(present) * settings.get(keys::WRITE_BACK) / u64::from(geometry.page_size),
            counters: BufferCounters::default(),
            store: Store::new(settings, policy, Sectors::range(0..geometry.sectors_per_page())),
        })
    }

    pub fn upstream(&mut self) -> &mut dyn Upstream {
        &mut self.store
    }

    pub fn holds(&self, page: LogicalPage) -> bool {
        self.store.entries.contains_key(&page)
    }

    pub fn dirty_pages(&self) -> usize {
        self.store.entries.values().filter(|entry| entry.dirty).count()
    }

    /// The page's content, of which at least `wanted` is current.
    #[inline]
    pub fn read(&mut self, ftl: &mut Below<'_>, page: LogicalPage, wanted: Sectors) -> Result<Content> {
        let Some(entry) = self.store.entries.get(&page) else {
            self.counters.read_misses += 1;
            let content = ftl.read(&mut self.store, page, Cause::Host)?;
            if self.caches_reads && content.lost == Sectors::NONE {
                self.make_room(ftl)?;
                self.counters.accesses += 1;
                self.store.insert(
                    page,
                    Entry { frame: content.frame.clone(), sectors: self.store.whole_page, dirty: false },
                    0,
                );
            }
            return Ok(content);
        };
        self.counters.accesses += 1;
        let content = if entry.sectors.contains(wanted) {
            self.counters.read_hits += 1;
            entry.frame.clone().into()
        } else {
            self.counters.read_misses += 1;
            self.complete(ftl, page)?
        };
        // A buffer for writes alone is ordered by writes alone.
        if self.caches_reads {
            self.store.policy.touched(page, Access::Read);
        }
        Ok(content)
    }

    /// The page's content for a comparison, which is no use of it. Reading flash is charged only if `charged`.
    pub fn inspect(
        &mut self,
        ftl: &mut Below<'_>,
        page: LogicalPage,
        wanted: Sectors,
        charged: bool,
    ) -> Result<Content> {
        let entry = self.store.entries.get(&page).cloned();
        let mut content = match &entry {
            Some(entry) if entry.sectors.contains(wanted) => return Ok(entry.frame.clone().into()),
            _ if charged => ftl.read(&mut self.store, page, Cause::Host)?,
            _ => ftl.peek(page),
        };
        if let Some(entry) = entry {
            ftl.shared.frames.overlay(&mut content.frame, &entry.frame, entry.sectors);
            content.lost = content.lost.without(entry.sectors);
        }
        Ok(content)
    }

    /// Writes the `sectors` of `frame` to the page.
    #[inline]
    pub fn write(
        &mut self,
        ftl: &mut Below<'_>,
        page: LogicalPage,
        frame: Frame,
        sectors: Sectors,
        now: Nanos,
    ) -> Result<()> {
        if let Some(entry) = self.store.entries.get_mut(&page) {
            self.counters.write_hits += 1;
            let access = if entry.sectors.overlaps(sectors) { Access::Rewrite } else { Access::Write };
            let frames = &mut ftl.shared.frames;
            if sectors.contains(entry.sectors) {
                frames.recycle(std::mem::replace(&mut entry.frame, frame));
            } else {
                frames.overlay(&mut entry.frame, &frame, sectors);
                frames.recycle(frame);
            }
            entry.sectors = entry.sectors.union(sectors);
            if !std::mem::replace(&mut entry.dirty, true) {
                self.store.became_dirty(page, now);
            }
            self.store.note_change(page);
            self.store.policy.touched(page, access);
        } else {
            self.counters.write_misses += 1;
            if !self.store.policy.admits(page) {
                let content = self.over_flash(ftl, page, frame, sectors)?;
                return ftl.write(&mut self.store, page, content, Cause::Host);
            }
            // Room is made first, so the newcomer does not save its own block from eviction.
            self.make_room(ftl)?;
            self.store.insert(page, Entry { frame, sectors, dirty: true }, now);
        }
        self.counters.accesses += 1;
        // Sectors that are unreadable on flash must stay there, or they would turn into zeroes.
        if self.exclusive && !self.complete(ftl, page)?.lost.overlaps(self.store.whole_page) {
            ftl.discard(&mut self.store, page.aligned_run(1))?;
        }
        Ok(())
    }

    /// Drops the pages unwritten.
    pub fn forget(&mut self, ftl: &mut Below<'_>, pages: Pages) {
        let drop_page = |store: &mut Store, ftl: &mut Below<'_>, page: LogicalPage| {
            if let Some(frame) = store.remove(page) {
                ftl.shared.frames.recycle(frame);
            }
        };
        if pages.end.0.saturating_sub(pages.start.0) as usize <= self.store.entries.len().max(self.unit as usize) {
            return each_page(pages).for_each(|page| drop_page(&mut self.store, ftl, page));
        }
        self.held_among(pages).into_iter().for_each(|page| drop_page(&mut self.store, ftl, page));
    }

    /// In order. A discard may span the whole disk; then the buffer is the shorter list.
    fn held_among(&self, pages: Pages) -> Vec<LogicalPage> {
        if pages.end.0.saturating_sub(pages.start.0) as usize <= self.store.entries.len() {
            return each_page(pages).filter(|&page| self.holds(page)).collect();
        }
        let mut held: Vec<LogicalPage> =
            self.store.entries.keys().copied().filter(|page| pages.contains(page)).collect();
        held.sort_unstable();
        held
    }

    /// Writes these pages to flash, and no others. A read cache keeps them.
    pub fn write_through(&mut self, ftl: &mut Below<'_>, pages: Pages) -> Result<()> {
        for page in self.held_among(pages.clone()) {
            self.write_if_dirty(ftl, page)?;
        }
        if !self.caches_reads {
            self.forget(ftl, pages);
        }
        Ok(())
    }

    /// Writes every dirty page to flash. A read cache keeps them; a write buffer empties, in its policy's order.
    pub fn drain(&mut self, ftl: &mut Below<'_>) -> Result<()> {
        if self.caches_reads {
            while let Some((page, _)) = self.store.oldest_dirty() {
                self.write_back(ftl, page)?;
            }
        } else {
            while !self.store.entries.is_empty() {
                self.evict(ftl)?;
            }
        }
        Ok(())
    }

    /// When the oldest dirty page reaches the age limit.
    #[inline]
    pub fn next_expiry(&self) -> Option<Nanos> {
        if self.max_age == 0 {
            return None;
        }
        self.store.oldest_dirty().map(|(_, since)| since.saturating_add(self.max_age))
    }

    pub fn expire_oldest(&mut self, ftl: &mut Below<'_>) -> Result<()> {
        if let Some((page, _)) = self.store.oldest_dirty() {
            self.counters.expired_pages += self.write_back(ftl, page)?;
        }
        Ok(())
    }

    #[inline]
    fn make_room(&mut self, ftl: &mut Below<'_>) -> Result<()> {
        while self.store.entries.len() >= self.capacity {
            self.counters.evicted_pages += self.evict(ftl)?;
        }
        Ok(())
    }

    fn evict(&mut self, ftl: &mut Below<'_>) -> Result<u64> {
        let Some(victim) = self.store.policy.victim() else { broken_rule!("the buffer policy named no victim") };
        // The usual case takes one look into the store. A power cut could interrupt it, and need the page again.
        if self.unit == 1
            && !ftl.faults().is_armed()
            && let Some(frame) = self.store.take_whole_and_dirty(victim)
        {
            let outcome = ftl.write(&mut self.store, victim, frame.into(), Cause::Host);
            self.store.has_left(victim);
            self.counters.accesses += 1;
            return outcome.map(|()| 1);
        }
        let before = self.store.entries.len();
        self.write_back(ftl, victim)?;
        self.forget(ftl, victim.aligned_run(self.unit));
        match before - self.store.entries.len() {
            0 => broken_rule!("the buffer policy's victim, page {}, is not in the buffer", victim.0),
            evicted => Ok(evicted as u64),
        }
    }

    /// Writes the dirty pages of the unit around `page` in address order, and returns how many there were.
    fn write_back(&mut self, ftl: &mut Below<'_>, page: LogicalPage) -> Result<u64> {
        let unit = page.aligned_run(self.unit);
        let unit = each_page(unit.start..unit.end.min(LogicalPage(ftl.geometry().logical_pages)));
        let pads = self.pads && unit.clone().any(|page| self.is_dirty(page));
        let mut written = 0;
        for page in unit {
            if self.write_if_dirty(ftl, page)? {
                written += 1;
            } else if pads {
                self.pad(ftl, page)?;
            }
        }
        Ok(written)
    }

    fn is_dirty(&self, page: LogicalPage) -> bool {
        self.store.entries.get(&page).is_some_and(|entry| entry.dirty)
    }

    /// Says whether it was.
    #[inline]
    fn write_if_dirty(&mut self, ftl: &mut Below<'_>, page: LogicalPage) -> Result<bool> {
        if !self.is_dirty(page) {
            return Ok(false);
        }
        let content = self.complete(ftl, page)?;
        self.store.leaving = Some(page);
        let outcome = ftl.write(&mut self.store, page, content, Cause::Host);
        self.store.leaving = None;
        outcome?;
        self.store.mark_clean(page);
        self.counters.accesses += 1;
        Ok(true)
    }

    fn pad(&mut self, ftl: &mut Below<'_>, page: LogicalPage) -> Result<()> {
        let filler = !ftl.holds(page);
        let content = match self.holds(page) {
            true => self.complete(ftl, page)?,
            false => ftl.read(&mut self.store, page, Cause::Padding)?,
        };
        ftl.write(&mut self.store, page, content, Cause::Padding)?;
        if filler { ftl.discard(&mut self.store, page.aligned_run(1)) } else { Ok(()) }
    }

    /// Fills in the sectors that a buffered page lacks.
    #[inline]
    fn complete(&mut self, ftl: &mut Below<'_>, page: LogicalPage) -> Result<Content> {
        let Entry { frame, sectors, dirty } = self.store.entries[&page].clone();
        let content = self.over_flash(ftl, page, frame, sectors)?;
        if sectors != self.store.whole_page {
            let sectors = self.store.whole_page.without(content.lost);
            self.store.note_change(page);
            self.store.entries.insert(page, Entry { frame: content.frame.clone(), sectors, dirty });
        }
        Ok(content)
    }

    /// The read and modify of a read-modify-write.
    #[inline(always)]
    fn over_flash(
        &mut self,
        ftl: &mut Below<'_>,
        page: LogicalPage,
        frame: Frame,
        sectors: Sectors,
    ) -> Result<Content> {
        if sectors == self.store.whole_page {
            return Ok(frame.into());
        }
        let mut content = ftl.read(&mut self.store, page, Cause::Host)?;
        ftl.shared.frames.overlay(&mut content.frame, &frame, sectors);
        ftl.shared.frames.recycle(frame);
        Ok(Content { lost: content.lost.without(sectors), ..content })
    }
}

#[cfg(test)]
mod tests;
