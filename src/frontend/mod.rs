//! The front ends, which turn a guest's queues or a trace into commands for the device.

pub(crate) mod live;
mod memory;
pub(crate) mod nvme;
mod polling;
mod priority;
pub(crate) mod replay;
pub(crate) mod serial;
mod stream;
pub(crate) mod virtio;

const SHARE_MEMORY: &str = "the VM's memory must be shared with vssd: start QEMU with \
    `-object memory-backend-memfd,id=mem,size=SIZE,share=on -machine memory-backend=mem`, \
    or give libvirt <memoryBacking><source type='memfd'/><access mode='shared'/></memoryBacking>";

/// How a guest reaches the drive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Interface {
    /// A virtio disk, over vhost-user
    Virtio,
    /// An NVMe drive, over vfio-user, which takes QEMU 10.1 or later
    Nvme,
}
