//! Crash testing: the disks that a power cut may leave under the rules of a block device, whatever its policies do.
//!
//! Like CrashMonkey (Mohan et al., OSDI 2018) and ALICE (Pillai et al., OSDI 2014), it records one run and builds many
//! disks from it.

mod choosing;
mod history;
pub(crate) mod report;
mod search;

pub(crate) use choosing::{Tearing, choose_cuts};
pub(crate) use history::{Cut, History, Promise};
pub(crate) use search::{Failure, Search};

#[cfg(test)]
mod tests;
