//! Follows a running machine's disk, and turns what it is sent into the events of a recording.
//!
//! It is a part of the program `vssd`, and its names may change in any release.

mod counting;
mod files;
mod following;
pub mod machine;
mod source;
mod tracing;
mod writers;

pub use source::Source;
