//! Which open block a page goes to. A policy sorts pages into streams, and each stream fills blocks of its own.

mod dac;
mod hot_cold;
mod moda;
mod sequential;

use crate::address::{LogicalPage, Pages};
use crate::nand::Geometry;
use crate::settings::{Row, Settings};

pub(crate) const POLICIES: &[Row<BuildPlacement>] = &[sequential::ROW, hot_cold::ROW, dac::ROW, moda::ROW];

pub(crate) type BuildPlacement = fn(&Settings, &Geometry) -> Box<dyn Placement>;

/// What the host says about a write, beyond its address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tag {
    pub metadata: bool,
    /// A number for the file; 0 if unknown.
    pub file: u16,
}

pub(crate) trait Placement: Send {
    fn streams(&self) -> usize;

    /// A write request has arrived. Its pages may reach flash much later.
    fn requested(&mut self, _pages: Pages, _tag: Tag) {}

    /// The stream for a new version of the page.
    fn written(&mut self, page: LogicalPage) -> usize;

    /// The stream for a page that GC moves.
    fn relocated(&mut self, page: LogicalPage) -> usize;
}

#[cfg(test)]
mod tests;
