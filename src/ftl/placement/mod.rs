//! Which open block a page goes to. A policy sorts pages into streams, and each stream fills blocks of its own.

mod dac;
mod directed;
mod forecast;
mod hot_cold;
mod ladder;
mod moda;
mod oracle;
mod outside;
mod sepbit;
mod sequential;
mod two_region;

pub(crate) use oracle::Future;
pub use outside::Placement;
pub(crate) use outside::{BuildOutside, Outside};

use std::sync::Arc;

use super::victim::Candidate;
use crate::address::{LogicalPage, Pages};
use crate::nand::Geometry;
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

pub(crate) type BuildPlacement = fn(&Settings, &Geometry) -> Box<dyn Placer>;

/// What the host says about a write, beyond its address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tag {
    pub metadata: bool,
    /// A number for the file; 0 if unknown.
    pub file: u16,
    /// The stream that the host has chosen; 0 if none.
    pub stream: u8,
}

/// All that a built-in placement may hear and say. [`Placement`] is the part that is public.
pub(crate) trait Placer: Send {
    fn streams(&self) -> usize;

    /// A write request has arrived. Its pages may reach flash much later.
    fn requested(&mut self, _pages: Pages, _tag: Tag) {}

    /// The stream for a new version of the page.
    fn written(&mut self, page: LogicalPage) -> usize;

    /// The stream for a page that GC moves.
    fn relocated(&mut self, page: LogicalPage) -> usize;

    fn discarded(&mut self, _page: LogicalPage) {}

    /// GC has chosen this block.
    fn cleaning(&mut self, _victim: &Candidate, _now: u64) {}

    /// The page writes that a page of this stream is expected to live for.
    fn lifetime(&self, _stream: usize) -> Option<f64> {
        None
    }

    /// Whether it may leave streams unused. Their open blocks then go to others, and few erased blocks are kept for them.
    fn has_idle_streams(&self) -> bool {
        false
    }

    fn foresee(&mut self, _future: Arc<Future>) {}
}

#[cfg(test)]
mod tests;
