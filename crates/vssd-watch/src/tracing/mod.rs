//! The kernel's tracepoints, read through a tracing instance of our own.

mod format;
mod instance;
mod ring;
mod sights;
mod tracepoints;

pub(crate) use instance::{Instance, now};
pub(crate) use ring::Rings;
pub(crate) use sights::{Bio, FileSight, Inode, Letters, Seen, Sight, TaskSight};
pub(crate) use tracepoints::Tracepoints;
