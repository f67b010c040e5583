//! The front ends, which turn a guest's queues or a trace into commands for the device.

pub(crate) mod live;
mod memory;
mod polling;
mod priority;
pub(crate) mod replay;
pub(crate) mod serial;
mod stream;
pub(crate) mod virtio;
