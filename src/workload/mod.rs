//! Workloads without a guest: traces, recordings and generators.

mod event;
mod formats;
mod generate;
mod lines;
mod merging;
mod other_files;
pub(crate) mod paging;
mod plausibility;
mod reader;
mod recorder;
pub(crate) mod references;
mod reissues;
pub(crate) mod shipped;
mod sources;
mod spool;
mod stacking;
mod trace;
mod volumes;
pub(crate) mod yaffs;

pub(crate) use event::{Directive, Event, LONGEST_TRANSFER, Request};
pub(crate) use generate::{Generator, Pattern};
pub(crate) use recorder::Recorder;
pub(crate) use sources::files_of;
pub(crate) use spool::{Action, Chunk, DeviceKeys, Entry, Parsed};
pub(crate) use trace::{Counted, Events, ReadOptions, Trace};

#[cfg(test)]
mod heading_tests;
#[cfg(test)]
mod round_trip_tests;
#[cfg(test)]
mod tests;
