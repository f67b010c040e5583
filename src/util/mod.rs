//! Small tools that know nothing of flash.

pub(crate) mod bookings;
pub(crate) mod compression;
pub(crate) mod counters;
pub(crate) mod host_memory;
pub(crate) mod janitor;
pub(crate) mod numbers;
pub(crate) mod process;
pub(crate) mod reactor;
pub(crate) mod recency;
pub(crate) mod socket;
pub(crate) mod sparse;
pub(crate) mod speed;
pub(crate) mod throttle;
