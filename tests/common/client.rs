//! The `blkio` crate as an independent virtio-blk driver.

use std::mem::MaybeUninit;
use std::path::Path;
use std::time::Duration;

use blkio::{Blkio, Blkioq, Completion, MemoryRegion, ReqFlags};

pub const BUFFER_BYTES: usize = 4 << 20;

pub struct Client {
    pub queues: Vec<Blkioq>,
    pub blkio: Blkio,
    region: MemoryRegion,
    /// The queue that the next request goes to.
    pub queue: usize,
    pub patience: Duration,
}

impl Client {
    pub fn connect(socket: &Path, queues: i32) -> Self {
        Self::with_queues(socket, queues, 0)
    }

    /// One that spins on its queue, and asks for no interrupts.
    pub fn polling(socket: &Path) -> Self {
        Self::with_queues(socket, 0, 1)
    }

    fn with_queues(socket: &Path, sleeping: i32, polling: i32) -> Self {
        let mut blkio = Blkio::new("virtio-blk-vhost-user").unwrap();
        blkio.set_str("path", socket.to_str().unwrap()).unwrap();
        blkio.connect().unwrap();
        blkio.set_i32("num-queues", sleeping).unwrap();
        blkio.set_i32("num-poll-queues", polling).unwrap();
        let started = blkio.start().unwrap();
        let queues = started
            .queues
            .into_iter()
            .chain(started.poll_queues)
            .collect();
        let region = blkio.alloc_mem_region(BUFFER_BYTES).unwrap();
        blkio.map_mem_region(&region).unwrap();
        Self {
            queues,
            blkio,
            region,
            queue: 0,
            patience: Duration::from_secs(120),
        }
    }

    /// Gives the server more memory, which the next requests use.
    pub fn add_buffer(&mut self) {
        self.region = self.blkio.alloc_mem_region(BUFFER_BYTES).unwrap();
        self.blkio.map_mem_region(&self.region).unwrap();
    }

    pub fn buffer(&mut self) -> &mut [u8] {
        // SAFETY: the region is mapped for as long as `self.blkio` lives, and is borrowed with it.
        unsafe { std::slice::from_raw_parts_mut(self.region.addr as *mut u8, self.region.len) }
    }

    /// Waits for at least `least` completions, and returns each one's tag and error number.
    pub fn completions(&mut self, least: usize) -> Vec<(usize, i32)> {
        let mut slots = [const { MaybeUninit::<Completion>::uninit() }; 64];
        let count = self.queues[self.queue]
            .do_io(&mut slots, least, Some(&mut self.patience.clone()), None)
            .unwrap_or(0);
        // SAFETY: `do_io` has filled the first `count` slots.
        slots[..count]
            .iter()
            .map(|slot| unsafe { slot.assume_init_ref() })
            .map(|done| (done.user_data, done.ret))
            .collect()
    }

    fn wait(&mut self) -> Result<(), i32> {
        match self.completions(1)[..] {
            [(_, 0)] => Ok(()),
            [(_, error)] => Err(-error),
            _ => Err(libc::ETIMEDOUT),
        }
    }

    pub fn write(&mut self, offset: usize, bytes: &[u8]) -> Result<(), i32> {
        let buffer = self.buffer()[..bytes.len()].as_mut_ptr();
        self.buffer()[..bytes.len()].copy_from_slice(bytes);
        self.queues[self.queue].write(offset as u64, buffer, bytes.len(), 0, ReqFlags::empty());
        self.wait()
    }

    pub fn read(&mut self, offset: usize, length: usize) -> Result<Vec<u8>, i32> {
        self.buffer()[..length].fill(0xee);
        let buffer = self.buffer().as_mut_ptr();
        self.queues[self.queue].read(offset as u64, buffer, length, 0, ReqFlags::empty());
        self.wait().map(|()| self.buffer()[..length].to_vec())
    }

    pub fn flush(&mut self) -> Result<(), i32> {
        self.queues[self.queue].flush(0, ReqFlags::empty());
        self.wait()
    }

    pub fn discard(&mut self, offset: usize, length: usize) -> Result<(), i32> {
        self.queues[self.queue].discard(offset as u64, length as u64, 0, ReqFlags::empty());
        self.wait()
    }

    pub fn write_zeroes(&mut self, offset: usize, length: usize) -> Result<(), i32> {
        self.queues[self.queue].write_zeroes(offset as u64, length as u64, 0, ReqFlags::empty());
        self.wait()
    }
}
