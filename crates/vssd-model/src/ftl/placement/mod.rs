//! Which open block a page goes to. A policy sorts pages into streams, and each stream fills blocks of its own.

mod dac;
mod directed;
mod forecast;
mod hot_cold;
mod ladder;
pub(crate) mod moda;
mod oracle;
mod sepbit;
mod sequential;
mod two_region;

pub use oracle::Foresight;

use std::ops::Range;
use std::sync::Arc;

use super::victim::BlockState;
use crate::address::LogicalPage;
use crate::settings::{Row, Settings};

pub(crate) const POLICIES: &[Row<BuildPlacement>] = &[
    sequential::ROW,
    hot_cold::ROW,
    dac::ROW,
    moda::ROW,
    sepbit::ROW,
    two_region::ROW,
    forecast::ROW,
    directed::ROW,
    oracle::ROW,
];

/// The one that flexible data placement feeds.
pub const BY_THE_HOST: &str = directed::ROW.about.name;

/// The plainest kinds of firmware: one mixes new data with what GC moves, and the other keeps them apart.
pub(crate) const MIXING: &str = sequential::ROW.about.name;
pub(crate) const SEPARATING: &str = two_region::ROW.about.name;

/// All pages go to one stream.
pub(super) const UNSORTED: BuildPlacement = sequential::ROW.build;

pub(crate) type BuildPlacement = fn(&Settings) -> Box<dyn Placement>;

/// What the host says about a write, beyond its address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tag {
    /// The filesystem writes its own structures.
    pub metadata: bool,
    /// A number for the file; 0 if unknown.
    pub file: u16,
    /// The stream that the host has chosen; 0 if none.
    pub stream: u8,
}

impl Tag {
    /// With these fields.
    pub const fn new(metadata: bool, file: u16, stream: u8) -> Self {
        Self {
            metadata,
            file,
            stream,
        }
    }

    /// Metadata that has no stream goes to stream 1.
    pub(crate) fn chosen_stream(self) -> u8 {
        self.stream.max(self.metadata.into())
    }
}

/// How many streams the host may choose from. A placement from outside is offered the usual number.
pub(crate) fn host_streams(settings: &Settings) -> u32 {
    settings.optional(directed::STREAMS).unwrap_or(6)
}

/// Sorts pages into streams, each of which fills blocks of its own. The FTL moves the data, so a policy cannot lose any.
///
/// It is built anew after a power cut, so it may be asked about a page whose write it never saw.
pub trait Placement: Send {
    /// How many streams there are, from 1 to 64. Asked once.
    fn streams(&self) -> usize;

    /// A write request has arrived. Its pages may reach flash much later, so keep what you need of the tag.
    fn requested(&mut self, _pages: Range<LogicalPage>, _tag: Tag) {}

    /// The stream for a new version of the page, from 0. A number beyond the last stream means the last.
    fn written(&mut self, page: LogicalPage) -> usize;

    /// The stream for a page that GC moves.
    fn relocated(&mut self, page: LogicalPage) -> usize;

    /// The page has been discarded.
    fn discarded(&mut self, _page: LogicalPage) {}

    /// GC has chosen this block.
    fn cleaning(&mut self, _victim: &BlockState) {}

    /// The page writes that a page of this stream is expected to live for. Victim rules are told.
    fn lifetime(&self, _stream: usize) -> Option<f64> {
        None
    }

    /// Whether it may leave streams unused. Their open blocks then go to others, and few erased blocks are kept for them.
    fn has_idle_streams(&self) -> bool {
        false
    }

    /// Gives a placement that needs [`Need::Foresight`](crate::settings::Need::Foresight) the trace that is to come.
    fn foresee(&mut self, _foresight: Arc<Foresight>) {}
}
