//! Small tools that know nothing of flash.

pub(crate) mod bookings;
pub mod choice;
pub mod counters;
pub mod host_memory;
pub(crate) mod parallel;
pub(crate) mod recency;
pub mod sparse;
pub mod text;
