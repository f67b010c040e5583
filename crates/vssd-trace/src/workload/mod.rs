//! Workloads without a guest: traces, recordings and generators.

mod event;
pub(crate) mod formats;
mod generate;
mod lines;
mod merging;
mod other_files;
mod plausibility;
mod programs;
mod reader;
mod recorder;
mod reissues;
mod sources;
mod spool;
mod stacking;
mod trace;
mod volumes;

pub use event::{Directive, Event, LONGEST_TRANSFER, Request};
pub use formats::{Columns, Format, Unnamed};
pub use generate::{Generator, Pattern};
pub use recorder::Recorder;
pub use sources::files_of;
pub use spool::{Action, Chunk, DeviceKeys, Entry, Parsed};
pub use trace::{Counted, Events, ReadOptions, Trace};
