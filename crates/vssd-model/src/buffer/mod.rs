//! The DRAM buffer. It holds the data and does the writing; a policy only says what leaves.

mod block_lru;
mod block_members;
mod bplru;
pub mod cflru;
mod fab;
mod fifo;
mod hotcache_2l;
mod hotcache_tf;
pub mod keys;
mod lru;
mod none;
mod policy;
mod power;
mod store;
mod three_region;
mod write_back;

pub(crate) use bplru::PADDING;
pub use policy::{Access, BufferPolicy};
pub(crate) use policy::{BuildBuffer, ONE_PAGE};

use crate::address::{LogicalPage, Nanos, Pages, each_page};
use crate::error::{ConfigError, Result, refuse};
use crate::ftl::{self, Ftl, Upstream};
use crate::nand::{Cause, Content, Frame, Frames, Sectors};
use crate::settings::{Feature, Need, Row, Settings};
use crate::units::exact_size;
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

/// The policy that stands for no buffer.
pub(crate) const ABSENT: &str = none::ROW.about.name;

counters! {
    /// In pages, not requests.
    #[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
    #[serde(default)]
    #[non_exhaustive]
    pub struct BufferCounters {
        pub read_hits: u64,
        pub read_misses: u64,
        pub write_hits: u64,
        pub write_misses: u64,
        pub evicted_pages: u64,
        pub expired_pages: u64,
        pub accesses: u64,
    }
}

pub struct Buffer {
    store: Store,
    frames: Frames,
    /// In pages.
    capacity: usize,
    /// The aligned run of pages that leaves together.
    unit: u32,
    /// A unit is written whole: its other pages are read from flash and written with it.
    pads: bool,
    caches_reads: bool,
    /// A page is in the buffer or on flash, never in both.
    exclusive: bool,
    max_age: Nanos,
    /// It keeps its pages through a power cut.
    pub protected: bool,
    /// The pages that may wait for their programs after they have left.
    pub write_back_pages: u64,
    pub counters: BufferCounters,
}

/// Whether the built-in policy of this name stands for a drive without a buffer.
pub fn is_absent(policy: &str) -> bool {
    POLICIES
        .iter()
        .any(|row| row.about.name == policy && row.about.features.contains(&Feature::NoBuffer))
}

impl Buffer {
    pub fn new(
        settings: &Settings,
        build: BuildBuffer,
        ftl: &Ftl,
    ) -> std::result::Result<Self, ConfigError> {
        let geometry = ftl.geometry();
        let settings = &policy::view(settings, geometry);
        let present = !settings.has(Feature::NoBuffer);
        let capacity = policy::buffer_pages(settings);
        if present && capacity == 0 {
            refuse!(
                "a buffer of {} bytes is smaller than one page; --buffer-size {} would work, or --buffer none",
                settings.get(keys::SIZE),
                exact_size(geometry.page_size.into())
            );
        }
        if !present && (settings.needs(Need::Buffer) || settings.get(ftl::keys::BUFFER_MERGE)) {
            refuse!(
                "buffer-aware GC needs a buffer to look into; use --buffer three-region, or another --gc"
            );
        }

        let policy = build(settings);
        let protected = settings.get(keys::PROTECTED);
        Ok(Self {
            frames: ftl.nand().array.frames().clone(),
            capacity,
            unit: policy.eviction_unit().max(1),
            // Padding would write beyond a write pointer.
            pads: policy.pads() && !settings.get(ftl::zoned::layout::ZONED),
            caches_reads: present && settings.get(keys::CACHE_READS),
            // Without protection the flash copy is all that a power cut leaves.
            exclusive: protected && settings.get(keys::EXCLUSIVE),
            max_age: settings.get(keys::MAX_AGE),
            protected,
            write_back_pages: u64::from(present) * settings.get(keys::WRITE_BACK)
                / u64::from(geometry.page_size),
            counters: BufferCounters::default(),
            store: Store::new(
                settings,
                policy,
                Sectors::range(0..geometry.sectors_per_page()),
            ),
        })
    }

    pub fn upstream(&mut self) -> &mut dyn Upstream {
        &mut self.store
    }

    pub fn upstream_view(&self) -> &dyn Upstream {
        &self.store
    }

    #[inline]
    pub fn holds(&self, page: LogicalPage) -> bool {
        self.store.entries.contains_key(&page)
    }

    pub fn dirty_pages(&self) -> usize {
        self.store
            .entries
            .values()
            .filter(|entry| entry.dirty)
            .count()
    }

    /// The page's content, of which at least `wanted` is current.
    #[inline]
    pub fn read(&mut self, ftl: &mut Ftl, page: LogicalPage, wanted: Sectors) -> Result<Content> {
        let Some(entry) = self.store.entries.get(&page) else {
            self.counters.read_misses += 1;
            let content = ftl.read(&mut self.store, page, Cause::Host)?;
            if self.caches_reads && content.lost == Sectors::NONE {
                self.make_room(ftl)?;
                self.counters.accesses += 1;
                self.store.insert(
                    page,
                    Entry {
                        frame: content.frame.clone(),
                        sectors: self.store.whole_page,
                        dirty: false,
                    },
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

    /// The page's content, of which at least `wanted` is current. It costs nothing and changes nothing.
    pub fn peek(&self, ftl: &Ftl, page: LogicalPage, wanted: Sectors) -> Content {
        match self.store.entries.get(&page) {
            Some(entry) if entry.sectors.contains(wanted) => entry.frame.clone().into(),
            Some(entry) => self.overlaid(ftl.peek(page), &entry.frame, entry.sectors),
            None => ftl.peek(page),
        }
    }

    /// The same, with a flash read for what the buffer lacks. A comparison is no use of the page, so the policy is not told.
    pub fn read_to_compare(
        &mut self,
        ftl: &mut Ftl,
        page: LogicalPage,
        wanted: Sectors,
    ) -> Result<Content> {
        if !self
            .store
            .entries
            .get(&page)
            .is_some_and(|entry| entry.sectors.contains(wanted))
        {
            ftl.read(&mut self.store, page, Cause::Host)?;
        }
        Ok(self.peek(ftl, page, wanted))
    }

    /// Writes the `sectors` of `frame` to the page.
    #[inline]
    pub fn write(
        &mut self,
        ftl: &mut Ftl,
        page: LogicalPage,
        frame: Frame,
        sectors: Sectors,
        now: Nanos,
    ) -> Result<()> {
        if let Some(entry) = self.store.entries.get_mut(&page) {
            self.counters.write_hits += 1;
            let access = if entry.sectors.overlaps(sectors) {
                Access::Rewrite
            } else {
                Access::Write
            };
            if sectors.contains(entry.sectors) {
                entry.frame = frame;
            } else {
                self.frames.overlay(&mut entry.frame, &frame, sectors);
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
            self.store.insert(
                page,
                Entry {
                    frame,
                    sectors,
                    dirty: true,
                },
                now,
            );
        }
        self.counters.accesses += 1;

        // An exclusive buffer frees the flash copy. Sectors that are unreadable on flash must stay there,
        // or they would turn into zeroes.
        if self.exclusive
            && !self
                .complete(ftl, page)?
                .lost
                .overlaps(self.store.whole_page)
        {
            ftl.discard(&mut self.store, page.aligned_run(1))?;
        }
        Ok(())
    }

    /// Drops the pages unwritten.
    pub fn forget(&mut self, pages: Pages) {
        for page in self.held_among(pages) {
            self.store.remove(page);
        }
    }

    /// In order. A discard may span the whole disk; then the buffer is the shorter list.
    pub fn held_among(&self, pages: Pages) -> Vec<LogicalPage> {
        if pages.end.0.saturating_sub(pages.start.0) as usize <= self.store.entries.len() {
            return each_page(pages).filter(|&page| self.holds(page)).collect();
        }
        let mut held: Vec<LogicalPage> = self
            .store
            .entries
            .keys()
            .copied()
            .filter(|page| pages.contains(page))
            .collect();
        held.sort_unstable();
        held
    }

    /// Fills in the sectors that a buffered page lacks.
    #[inline]
    fn complete(&mut self, ftl: &mut Ftl, page: LogicalPage) -> Result<Content> {
        let Entry {
            frame,
            sectors,
            dirty,
        } = self.store.entries[&page].clone();
        let content = self.over_flash(ftl, page, frame, sectors)?;
        if sectors != self.store.whole_page {
            let sectors = self.store.whole_page.without(content.lost);
            self.store.note_change(page);
            self.store.entries.insert(
                page,
                Entry {
                    frame: content.frame.clone(),
                    sectors,
                    dirty,
                },
            );
        }
        Ok(content)
    }

    /// The read and modify of a read-modify-write.
    #[inline(always)]
    fn over_flash(
        &mut self,
        ftl: &mut Ftl,
        page: LogicalPage,
        frame: Frame,
        sectors: Sectors,
    ) -> Result<Content> {
        if sectors == self.store.whole_page {
            return Ok(frame.into());
        }
        let on_flash = ftl.read(&mut self.store, page, Cause::Host)?;
        Ok(self.overlaid(on_flash, &frame, sectors))
    }

    fn overlaid(&self, mut base: Content, top: &Frame, sectors: Sectors) -> Content {
        self.frames.overlay(&mut base.frame, top, sectors);
        Content {
            lost: base.lost.without(sectors),
            ..base
        }
    }
}
