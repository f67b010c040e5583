//! Sequential allocation: every page, new or moved by GC, goes to the next free one.
//! The baseline of Baek et al. (2007).

use super::{BuildPlacement, Placer};
use crate::address::LogicalPage;
use crate::settings::Row;

pub(super) const ROW: Row<BuildPlacement> =
    Row::new("sequential", "one stream for everything", |_, _| Box::new(Sequential));

struct Sequential;

impl Placer for Sequential {
    fn streams(&self) -> usize {
        1
    }

    fn written(&mut self, _: LogicalPage) -> usize {
        0
    }

    fn relocated(&mut self, _: LogicalPage) -> usize {
        0
    }
}
