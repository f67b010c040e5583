//! Workloads without a guest: traces, recordings and generators.

mod event;
mod formats;
mod generate;
mod lines;
mod packing;
pub(crate) mod paging;
mod recorder;
mod replay;
mod spool;
mod trace;
mod verify;
mod volumes;

pub(crate) use event::{Command, Event, LONGEST_TRANSFER};
pub(crate) use generate::Generator;
pub(crate) use recorder::Recorder;
pub(crate) use replay::{Replay, ReplayOptions, carry_out, least_size};
pub(crate) use trace::{ReadOptions, Trace};

#[cfg(test)]
mod tests;
