//! Random 4 KiB work on a gigabyte: through a `blkio` client, or as a bare copy.

use std::mem::MaybeUninit;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use blkio::{Completion, ReqFlags};
use memmap2::{Advice, MmapMut};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::common::client::{BUFFER_BYTES, Client};

pub const SIZE: usize = 1 << 30;
pub const DEPTH: usize = 32;
pub const ROUND: Duration = Duration::from_secs(1);
const PAGE: usize = 4096;

/// The physical limit: one core that does nothing but copy pages out of memory, which lies on huge pages.
pub struct BareCopy {
    memory: MmapMut,
    random: Xoshiro256PlusPlus,
}

impl BareCopy {
    pub fn new() -> Self {
        let mut memory = MmapMut::map_anon(SIZE).unwrap();
        memory.advise(Advice::HugePage).unwrap();
        memory.fill(0x5a);
        Self {
            memory,
            random: Xoshiro256PlusPlus::seed_from_u64(1),
        }
    }

    pub fn rate(&mut self) -> f64 {
        let (start, mut copied, mut buffers) =
            (Instant::now(), 0, MmapMut::map_anon(DEPTH * PAGE).unwrap());
        while start.elapsed() < ROUND {
            for buffer in buffers.chunks_mut(PAGE) {
                buffer.copy_from_slice(
                    &self.memory[self.random.random_range(0..SIZE / PAGE) * PAGE..][..PAGE],
                );
                std::hint::black_box(buffer);
            }
            copied += DEPTH;
        }
        copied as f64 / start.elapsed().as_secs_f64()
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Work {
    Reads,
    Writes,
}

pub struct Load {
    client: Client,
    socket: PathBuf,
    random: Xoshiro256PlusPlus,
}

impl Load {
    pub fn polling(socket: &Path) -> Self {
        Self {
            client: Client::polling(socket),
            socket: socket.into(),
            random: Xoshiro256PlusPlus::seed_from_u64(1),
        }
    }

    /// The same load, from a client that sleeps until it gets an interrupt.
    pub fn sleeping(self) -> Self {
        drop(self.client);
        // The daemon turns a client away until it has noticed that the last has gone.
        std::thread::sleep(ROUND / 4);
        Self {
            client: Client::connect(&self.socket, 1),
            socket: self.socket,
            random: self.random,
        }
    }

    /// Every page gets real data, so that no read is served from a shared page of zeroes.
    pub fn filled(mut self) -> Self {
        let data = vec![0x5a; BUFFER_BYTES];
        (0..SIZE)
            .step_by(BUFFER_BYTES)
            .for_each(|offset| self.client.write(offset, &data).unwrap());
        self.client.flush().unwrap();
        self
    }

    /// Twice the capacity in random writes brings GC to its steady state.
    pub fn aged(mut self) -> Self {
        self.rate_until(Work::Writes, DEPTH, |_, done| done >= 2 * SIZE / PAGE);
        self
    }

    pub fn rate(&mut self, work: Work, depth: usize) -> f64 {
        self.rate_until(work, depth, |elapsed, _| elapsed >= ROUND)
    }

    pub fn seconds_for_a_read(&mut self) -> f64 {
        1.0 / self.rate_until(Work::Reads, 1, |_, _| true)
    }

    fn submit(&mut self, work: Work, slot: usize) {
        let offset = (self.random.random_range(0..SIZE / PAGE) * PAGE) as u64;
        let buffer = self.client.buffer()[slot * PAGE..].as_mut_ptr();
        match work {
            Work::Writes => {
                self.client.queues[0].write(offset, buffer, PAGE, slot, ReqFlags::empty())
            }
            Work::Reads => {
                self.client.queues[0].read(offset, buffer, PAGE, slot, ReqFlags::empty())
            }
        }
    }

    fn rate_until(
        &mut self,
        work: Work,
        depth: usize,
        enough: impl Fn(Duration, usize) -> bool,
    ) -> f64 {
        let mut completions = [const { MaybeUninit::<Completion>::uninit() }; DEPTH];
        let (start, mut done, mut in_flight) = (Instant::now(), 0, depth);
        (0..depth).for_each(|slot| self.submit(work, slot));
        while in_flight > 0 {
            let goes_on = !enough(start.elapsed(), done);
            let count = self.client.queues[0]
                .do_io(&mut completions, 1, None, None)
                .unwrap();
            for completion in &completions[..count] {
                // SAFETY: `do_io` has filled the first `count`.
                let completion = unsafe { completion.assume_init_ref() };
                assert_eq!(completion.ret, 0);
                done += 1;
                if goes_on {
                    self.submit(work, completion.user_data)
                } else {
                    in_flight -= 1
                }
            }
        }
        done as f64 / start.elapsed().as_secs_f64()
    }
}
