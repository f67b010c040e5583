//! The front ends, which turn a guest's queues or a trace into commands for the device.

pub(crate) mod live;
pub(crate) mod replay;
pub(crate) mod serial;
pub(crate) mod virtio;
