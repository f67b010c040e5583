//! Whose data each logical page holds, and how often each owner's pages were programmed.

use rustc_hash::FxHashMap;

use crate::address::LogicalPage;
use crate::nand::Cause;
use crate::util::sparse::Sparse;

/// A file, or a part of the filesystem. 0 is what was on the drive before.
pub(crate) type Owner = u32;

pub(crate) struct Owners {
    pub of_page: Sparse<Owner>,
    /// Mapping units that were programmed as new data, and as copies.
    pub units: FxHashMap<Owner, [u64; 2]>,
}

impl Default for Owners {
    fn default() -> Self {
        Self { of_page: Sparse::new(0), units: FxHashMap::default() }
    }
}

impl Owners {
    pub const COPIES: [Cause; 3] = [Cause::Gc, Cause::WearLevelling, Cause::Folding];

    pub(super) fn programmed(&mut self, page: LogicalPage, cause: Cause) {
        if cause == Cause::Host || Self::COPIES.contains(&cause) {
            self.units.entry(*self.of_page.get(page.0)).or_default()[usize::from(cause != Cause::Host)] += 1;
        }
    }
}
