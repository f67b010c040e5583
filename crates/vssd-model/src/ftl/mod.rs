//! The flash translation layer: where logical pages lie, and how space is won back.

pub mod custom;
mod dftl;
mod flash;
mod interface;
pub mod keys;
mod log;
mod page;
pub mod placement;
mod pool;
pub mod victim;
pub mod zoned;

pub(crate) use dftl::{MAP_CACHE, MAP_ENTRIES};
pub use flash::Merges;
pub(crate) use flash::{Context, Flash, FtlCounters};
pub(crate) use interface::UsedBlock;
pub use log::LOG_BLOCKS;
pub use page::slc;
pub use placement::Tag;
pub(crate) use pool::wear_spread;

use std::sync::Arc;

use crate::address::{Block, LogicalBlock, LogicalPage, Nanos, Pages};
use crate::error::{ConfigError, Result, refuse};
use crate::geometry::Geometry;
use crate::nand::{self, Cause, Content, Frame, Nand, Payload};
use crate::settings::{Feature, Need, Row, Settings, Value};
use zoned::ZonedMapping;
use zoned::layout::ZoneLayout;

pub(crate) const MAPPINGS: &[Row<BuildMapping>] = &[
    page::ROW,
    dftl::ROW,
    log::bast::ROW,
    log::fast::ROW,
    log::superblock::ROW,
];

/// The guest's memory page, whose flash pages are written and die together.
pub const MEMORY_PAGE_SIZE: u32 = 4096;

/// All that GC asks of the layers above.
pub trait Upstream {
    /// A newer, whole copy of the page that waits in the buffer.
    fn dirty_copy(&self, page: LogicalPage) -> Option<Frame>;

    /// That copy is now on flash.
    fn written_by_merge(&mut self, page: LogicalPage);

    /// If the page is dirty: the chance that it is written again before it leaves the buffer.
    fn rewrite_chance(&self, page: LogicalPage) -> Option<f64>;

    /// How many of the block's pages are dirty, and that chance for them.
    fn dirty_in_block(&self, block: LogicalBlock) -> (u32, f64);
}

/// How far to clean ahead of need.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Goal {
    /// Until this share of the spare, or of the log blocks, is erased.
    FreeShare(f64),
    /// Until the SLC cache is folded.
    EmptyCache,
    Everything,
}

/// The SLC cache, in erase units and mapping units.
#[derive(Clone, Copy)]
pub struct CacheState {
    pub blocks: u32,
    pub most_blocks: u32,
    pub valid_pages: u64,
}

#[derive(Clone, Copy)]
pub enum BuildFtl {
    BuiltIn(BuildMapping),
    Custom(custom::BuildCustom),
}

/// How to build the chosen policies, which start anew after each power cut.
#[derive(Clone)]
pub struct Policies {
    pub ftl: BuildFtl,
    pub placement: placement::BuildPlacement,
    pub victim_rule: victim::BuildRule,
    pub foresight: Option<Arc<placement::Foresight>>,
}

/// What a mapping is built from.
pub struct FtlSpec<'a> {
    settings: &'a Settings,
    policies: &'a Policies,
    /// The lanes that flash with data on it already has.
    lanes: Option<u32>,
}

impl FtlSpec<'_> {
    fn victim_rule(&self, geometry: &Geometry) -> Box<dyn victim::VictimRule> {
        (self.policies.victim_rule)(&Settings {
            geometry: Some(*geometry),
            ..self.settings.clone()
        })
    }

    fn placement(&self, geometry: &Geometry) -> Box<dyn placement::Placement> {
        let mut placement =
            (self.policies.placement)(&view(self.settings, geometry, geometry.pages_per_block));
        if let Some(foresight) = &self.policies.foresight {
            placement.foresee(foresight.clone());
        }
        placement
    }

    /// For an FTL that has neither streams nor page-mapped blocks.
    fn refuse_page_policies(&self) -> std::result::Result<(), ConfigError> {
        let [ftl, placement, rule] =
            [keys::MAPPING, keys::PLACEMENT, keys::GC_POLICY].map(|key| self.settings.get(key));
        if !self.settings.has(Feature::SingleStream) {
            refuse!(
                "`{ftl}` fixes where a page goes, so `{placement}` placement cannot work; use --ftl page or dftl, \
                 or --placement sequential"
            );
        }
        if self.settings.needs(Need::PageMapping) {
            refuse!(
                "`{rule}` cleans page-mapped blocks, which `{ftl}` has none of; use --ftl page or dftl, or --gc fifo"
            );
        }
        Ok(())
    }
}

/// The settings as a policy sees them: its pages are mapping units.
pub(crate) fn view(settings: &Settings, geometry: &Geometry, pages_per_block: u32) -> Settings {
    let mut view = Settings {
        geometry: Some(*geometry),
        ..settings.clone()
    };
    view.values.insert(
        nand::keys::PAGE_SIZE.text(),
        Value::Size(geometry.page_size.into()),
    );
    view.values.insert(
        nand::keys::PAGES_PER_BLOCK.text(),
        Value::Count(pages_per_block),
    );
    view
}

/// Checks the spec, and adds the blocks that the mapping needs to the geometry.
pub(crate) type BuildMapping =
    fn(&FtlSpec<'_>, &mut Geometry) -> std::result::Result<Box<dyn Mapping>, ConfigError>;

/// Decides where pages go and when blocks are cleaned. `Flash` records the outcome.
pub trait Mapping: Send {
    fn requested(&mut self, _pages: Pages, _tag: Tag) {}

    /// Does what it takes to know where the page is, and returns when that is known.
    fn before_read(&mut self, _cx: &mut Context<'_>, _page: LogicalPage) -> Result<Nanos> {
        Ok(0)
    }

    fn write(
        &mut self,
        cx: &mut Context<'_>,
        page: LogicalPage,
        content: Content,
        cause: Cause,
    ) -> Result<()>;

    /// The page, which lay in `from`, has been discarded.
    fn unmapped(&mut self, cx: &mut Context<'_>, page: LogicalPage, from: Block) -> Result<()>;

    /// Programs the block's part-full group. Only a mapping that packs has any.
    fn pad(&mut self, _cx: &mut Context<'_>, _block: Block) -> Result<()> {
        Ok(())
    }

    /// The stream's next page goes to a new block.
    fn close_stream(&mut self, _cx: &mut Context<'_>, _stream: usize) -> Result<()> {
        Ok(())
    }

    /// The zone takes no more writes, so none of its pages may go on waiting for their group.
    fn seal_zone(&mut self, _cx: &mut Context<'_>, _zone: u32) -> Result<()> {
        Ok(())
    }

    /// Cleans one block, or part of one, if the goal is not met yet. Says whether it did.
    fn clean_one(&mut self, cx: &mut Context<'_>, goal: Goal) -> Result<bool>;

    /// The pages that the next victims hold, if cleaning is near.
    fn pages_due_for_gc(
        &self,
        flash: &Flash,
        upstream: &dyn Upstream,
        victims: usize,
    ) -> Vec<LogicalPage>;

    /// Takes over flash whose map has just been rebuilt. The mapping is new, and knows nothing yet.
    fn adopt(&mut self, cx: &mut Context<'_>) -> Result<()>;

    /// Logical pages beyond the host's, which hold the map.
    fn map_pages(&self) -> u32 {
        0
    }

    /// How many groups of dies the writes are striped over.
    fn lanes(&self) -> u32 {
        1
    }

    /// About how many blocks are erased or open at any time, and so of no use to GC. None unless pages are mapped one by one.
    fn withheld_blocks(&self, _geometry: &Geometry) -> Option<f64> {
        None
    }

    fn cache(&self) -> Option<CacheState> {
        None
    }

    /// The pages that merging every log block would copy. None where there are no log blocks.
    fn owed_by_merges(&self, _flash: &Flash) -> Option<u64> {
        None
    }

    fn audit(&self, flash: &Flash) -> Result<()>;
}

pub struct Ftl {
    flash: Flash,
    mapping: Box<dyn Mapping>,
    policies: Policies,
    last_wanted: LogicalPage,
}

fn build_mapping(
    settings: &Settings,
    policies: &Policies,
    lanes: Option<u32>,
) -> std::result::Result<(Box<dyn Mapping>, Geometry), ConfigError> {
    let spec = FtlSpec {
        settings,
        policies,
        lanes,
    };
    let mut geometry = Geometry::new(settings)?;
    let mapping = match (ZoneLayout::of(settings, &geometry)?, policies.ftl) {
        (Some(layout), _) => Box::new(ZonedMapping::new(&spec, &mut geometry, layout)?),
        (None, BuildFtl::BuiltIn(build)) => build(&spec, &mut geometry)?,
        (None, BuildFtl::Custom(build)) => custom::adapt(build, &spec, &geometry)?,
    };
    Ok((mapping, geometry))
}

impl Ftl {
    pub fn new(
        settings: &Settings,
        policies: Policies,
        payload: Payload,
        lanes: Option<u32>,
    ) -> std::result::Result<Self, ConfigError> {
        let (mapping, geometry) = build_mapping(settings, &policies, lanes)?;
        Ok(Self {
            flash: Flash::new(
                Nand::new(settings, geometry, payload, settings.get(keys::PACED)),
                settings.get(keys::BUFFER_MERGE),
            ),
            mapping,
            policies,
            last_wanted: LogicalPage(0),
        })
    }

    /// The host's memory for so many written pages, apart from their data: their map entries and what their blocks take.
    pub fn memory_for(&self, pages: u64) -> u64 {
        const BYTES_PER_BLOCK: u64 = 96;
        let share_of_block = BYTES_PER_BLOCK.div_ceil(self.geometry().pages_per_block.into());
        let per_page =
            size_of::<u32>() as u64 + share_of_block + self.flash.nand.array.bytes_per_page();
        crate::util::sparse::room_for(pages) * per_page
    }

    #[inline]
    pub fn geometry(&self) -> &Geometry {
        self.flash.geometry()
    }

    pub fn pages_due_for_gc(&self, upstream: &dyn Upstream, victims: usize) -> Vec<LogicalPage> {
        self.mapping
            .pages_due_for_gc(&self.flash, upstream, victims)
    }

    pub fn lanes(&self) -> u32 {
        self.mapping.lanes()
    }

    /// Checks every invariant, at a cost that grows with the device.
    pub fn audit(&self) -> Result<()> {
        self.flash.audit()?;
        self.mapping.audit(&self.flash)
    }
}
