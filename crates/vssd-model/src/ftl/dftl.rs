//! DFTL: page mapping with the map on flash, and a bounded cache of its entries. From Gupta, Kim and Urgaonkar (2009).
//! Map pages take real flash space and are read, programmed and cleaned, but the entries themselves are looked
//! up in host memory. The cache is a plain LRU, and GC's updates to the map follow it rather than interrupt it.

use std::collections::BTreeSet;

use super::flash::Flash;
use super::page::{self, PageMapping};
use super::placement::Tag;
use super::{BuildMapping, CacheState, Context, FtlSpec, Goal, Mapping, Upstream};
use crate::address::{Block, LogicalPage, Nanos, Pages};
use crate::error::{ConfigError, Result, refuse};
use crate::geometry::Geometry;
use crate::nand::{Cause, Content};
use crate::settings::{Row, Setting, declare_keys};
use crate::util::recency::RecencyMap;
use crate::util::sparse::Sparse;

declare_keys! {
    MAP_CACHE: u64 = size("ftl.map_cache", "128K", "DRAM for cached map entries, at 8 bytes each");
    MAP_ENTRIES: u32 = count("ftl.map_entries", 0, 1 << 12, "0", "entries in a page of the map; 0 is as many as fit, at 4 bytes each");
}

pub(super) const ROW: Row<BuildMapping> = Row::new(
    "dftl",
    "page mapping with the map on flash behind a bounded cache",
    build as BuildMapping,
)
.settings(&SETTINGS)
.defaults(page::DEFAULTS);

const SETTINGS: [Setting; 10] = {
    let [a, b, c, d, e, f, g, h] = page::SETTINGS;
    [
        MAP_CACHE.setting,
        MAP_ENTRIES.setting,
        a,
        b,
        c,
        d,
        e,
        f,
        g,
        h,
    ]
};

const CACHED_ENTRY_BYTES: u64 = 8;
const STORED_ENTRY_BYTES: u32 = 4;

struct Dftl {
    pages: PageMapping,
    host_pages: u32,
    entries_per_page: u32,
    capacity: usize,
    /// For each cached entry, the version of its map page at which it last changed.
    /// So writing a map page cleans all its entries at once.
    cache: RecencyMap<LogicalPage, Option<u64>>,
    versions: Sparse<u64>,
    /// Map pages with uncached entries that GC has changed.
    outdated: BTreeSet<LogicalPage>,
}

fn build(
    spec: &FtlSpec<'_>,
    geometry: &mut Geometry,
) -> std::result::Result<Box<dyn Mapping>, ConfigError> {
    let capacity = (spec.settings.get(MAP_CACHE) / CACHED_ENTRY_BYTES) as usize;
    if capacity == 0 {
        refuse!(
            "ftl.map_cache holds no entry; {CACHED_ENTRY_BYTES} bytes is the least, and 128K is usual"
        );
    }
    let entries_per_page = match spec.settings.get(MAP_ENTRIES) {
        0 => geometry.page_size / STORED_ENTRY_BYTES,
        entries => entries,
    };
    let mut pages = PageMapping::new(
        spec,
        geometry,
        geometry.logical_pages.div_ceil(entries_per_page),
    )?;
    pages.moved = Some(Vec::new());
    Ok(Box::new(Dftl {
        pages,
        host_pages: geometry.logical_pages,
        entries_per_page,
        capacity,
        cache: RecencyMap::default(),
        versions: Sparse::new(0),
        outdated: BTreeSet::new(),
    }))
}

impl Dftl {
    fn map_page(&self, page: LogicalPage) -> LogicalPage {
        LogicalPage(self.host_pages + page.0 / self.entries_per_page)
    }

    fn version(&self, page: LogicalPage) -> u64 {
        *self.versions.get(self.map_page(page).0)
    }

    fn read_map_page(cx: &mut Context<'_>, map_page: LogicalPage) -> Result<Content> {
        cx.read(map_page, map_page, 0, Cause::Mapping)
    }

    fn rewrite_map_page(&mut self, cx: &mut Context<'_>, map_page: LogicalPage) -> Result<()> {
        let content = Self::read_map_page(cx, map_page)?;
        self.pages.write(cx, map_page, content, Cause::Mapping)?;
        *self.versions.get_mut(map_page.0) += 1;
        self.outdated.remove(&map_page);
        self.note_moves();
        Ok(())
    }

    /// Brings the page's entry into the cache, and returns when it is there.
    fn look_up(&mut self, cx: &mut Context<'_>, page: LogicalPage) -> Result<Nanos> {
        if self.cache.to_back(&page).is_some() {
            cx.flash.counters.map_hits += 1;
            return Ok(0);
        }
        cx.flash.counters.map_misses += 1;
        if self.cache.len() >= self.capacity
            && let Some((evicted, changed)) = self.cache.pop_front()
            && changed == Some(self.version(evicted))
        {
            self.rewrite_map_page(cx, self.map_page(evicted))?;
        }
        self.cache.insert(page, None);
        Ok(Self::read_map_page(cx, self.map_page(page))?.ready)
    }

    fn changed(&mut self, page: LogicalPage) {
        let (version, map_page) = (self.version(page), self.map_page(page));
        match self.cache.get_mut(&page) {
            Some(entry) => *entry = Some(version),
            None => drop(self.outdated.insert(map_page)),
        }
    }

    fn note_moves(&mut self) {
        while let Some(page) = self.pages.moved.as_mut().and_then(Vec::pop) {
            if page.0 < self.host_pages {
                self.changed(page);
            }
        }
    }

    /// Rewrites the outdated map pages in one pass. What its own GC outdates behind it waits for the next
    /// pass, or a full device might never finish.
    fn update_map(&mut self, cx: &mut Context<'_>) -> Result<()> {
        self.note_moves();
        let mut from = LogicalPage(0);
        while let Some(&map_page) = self.outdated.range(from..).next() {
            self.rewrite_map_page(cx, map_page)?;
            from = LogicalPage(map_page.0 + 1);
        }
        Ok(())
    }
}

impl Mapping for Dftl {
    fn requested(&mut self, pages: Pages, tag: Tag) {
        self.pages.requested(pages, tag);
    }

    fn before_read(&mut self, cx: &mut Context<'_>, page: LogicalPage) -> Result<Nanos> {
        self.look_up(cx, page)
    }

    fn write(
        &mut self,
        cx: &mut Context<'_>,
        page: LogicalPage,
        content: Content,
        cause: Cause,
    ) -> Result<()> {
        self.look_up(cx, page)?;
        self.pages.write(cx, page, content, cause)?;
        self.changed(page);
        self.update_map(cx)
    }

    fn unmapped(&mut self, cx: &mut Context<'_>, page: LogicalPage, from: Block) -> Result<()> {
        self.pages.unmapped(cx, page, from)?;
        self.look_up(cx, page)?;
        self.changed(page);
        Ok(())
    }

    fn clean_one(&mut self, cx: &mut Context<'_>, goal: Goal) -> Result<bool> {
        // The map is updated with the next write: doing it here would make new garbage without end.
        let cleaned = self.pages.clean_one(cx, goal)?;
        self.note_moves();
        Ok(cleaned)
    }

    fn pages_due_for_gc(
        &self,
        flash: &Flash,
        upstream: &dyn Upstream,
        victims: usize,
    ) -> Vec<LogicalPage> {
        self.pages.pages_due_for_gc(flash, upstream, victims)
    }

    fn adopt(&mut self, cx: &mut Context<'_>) -> Result<()> {
        self.pages.adopt(cx)
    }

    fn close_stream(&mut self, cx: &mut Context<'_>, stream: usize) -> Result<()> {
        self.pages.close_stream(cx, stream)
    }

    fn pad(&mut self, cx: &mut Context<'_>, block: Block) -> Result<()> {
        self.pages.pad(cx, block)
    }

    fn cache(&self) -> Option<CacheState> {
        self.pages.cache()
    }

    fn map_pages(&self) -> u32 {
        self.host_pages.div_ceil(self.entries_per_page)
    }

    fn withheld_blocks(&self, geometry: &Geometry) -> Option<f64> {
        self.pages.withheld_blocks(geometry)
    }

    fn lanes(&self) -> u32 {
        self.pages.lanes()
    }

    fn audit(&self, flash: &Flash) -> Result<()> {
        self.pages.audit(flash)
    }
}
