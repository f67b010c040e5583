//! Writes a disk from several threads until stdin ends, and checks that nothing which the disk promised is lost.
//!
//! Under write-through a completed write is a promise. Under write-back it is what a read finds after a flush, since
//! a drive that loses power just before the flush has lost its cache without breaking one.

use std::fs::File;
use std::io::Read;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, ensure};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const THREADS: u64 = 16;
const PAGES_EACH: u64 = 256;
const PAGE: usize = 4096;

#[repr(align(4096))]
struct Page([u8; PAGE]);

struct Share<'a> {
    disk: &'a File,
    first: u64,
    promised: [u64; PAGES_EACH as usize],
    page: Box<Page>,
}

impl Share<'_> {
    fn write(&mut self, index: u64, version: u64) -> Result<()> {
        self.page
            .0
            .as_chunks_mut()
            .0
            .fill((version << 16 | (self.first + index)).to_le_bytes());
        Ok(self
            .disk
            .write_all_at(&self.page.0, (self.first + index) * PAGE as u64)?)
    }

    /// The version that the page holds.
    fn check(&mut self, index: u64) -> Result<u64> {
        let (number, promised) = (self.first + index, self.promised[index as usize]);
        self.disk
            .read_exact_at(&mut self.page.0, number * PAGE as u64)?;
        let stamp = u64::from_le_bytes(self.page.0.as_chunks().0[0]);
        ensure!(
            self.page.0[8..] == self.page.0[..PAGE - 8] && (stamp == 0 || stamp & 0xffff == number),
            "page {number} is garbled"
        );
        ensure!(
            stamp >> 16 >= promised,
            "page {number} holds version {}, and {promised} was promised",
            stamp >> 16
        );
        Ok(stamp >> 16)
    }

    /// Returns how many writes it made.
    fn work(&mut self, writes_through: bool, stop: &AtomicBool) -> Result<u64> {
        let (mut random, mut version) = (Xoshiro256PlusPlus::seed_from_u64(self.first), 0);
        while !stop.load(Ordering::Relaxed) {
            let batch: [u64; 8] = std::array::from_fn(|_| random.random_range(0..PAGES_EACH));
            for index in batch {
                version += 1;
                self.check(index)?;
                self.write(index, version)?;
                if writes_through {
                    self.promised[index as usize] = version;
                }
            }
            self.disk.sync_data()?;
            for index in batch {
                self.promised[index as usize] = self.check(index)?;
            }
        }
        (0..PAGES_EACH)
            .try_for_each(|index| self.check(index).map(drop))
            .map(|()| version)
    }
}

fn main() -> Result<()> {
    let path = std::env::args()
        .nth(1)
        .context("usage: witness /dev/DISK, which it overwrites")?;
    let disk = File::options()
        .read(true)
        .write(true)
        .custom_flags(libc::O_DIRECT)
        .open(&path)?;
    let cache = std::fs::read_to_string(path.replace("/dev/", "/sys/block/") + "/cache_type")?;
    let stop = AtomicBool::new(false);
    let work = |thread: u64| {
        let mut share = Share {
            disk: &disk,
            first: thread * PAGES_EACH,
            promised: [0; _],
            page: Box::new(Page([0; _])),
        };
        share
            .work(cache.contains("through"), &stop)
            .unwrap_or_else(|error| {
                println!("witness: {error}");
                std::process::exit(1)
            })
    };
    let writes: u64 = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS)
            .map(|thread| scope.spawn(move || work(thread)))
            .collect();
        std::io::stdin().read_to_end(&mut Vec::new()).ok();
        stop.store(true, Ordering::Relaxed);
        threads
            .into_iter()
            .map(|thread| thread.join().expect("a thread has panicked"))
            .sum()
    });
    println!("witness: {writes} writes, and nothing promised was lost");
    Ok(())
}
