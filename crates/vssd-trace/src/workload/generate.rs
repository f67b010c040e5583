//! Synthetic workloads. The same seed gives the same requests.

use rand::{RngExt, SeedableRng};
use rand_distr::Zipf;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::event::LONGEST_TRANSFER;
use crate::workload::Request;
use vssd_model::address::{Nanos, SECTOR_SIZE, scattering_stride};
use vssd_model::device::Op;
use vssd_model::error::{ConfigError, refuse};
use vssd_model::jesd219;

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, strum::EnumIter, strum::EnumMessage, strum::IntoStaticStr,
)]
#[strum(serialize_all = "kebab-case")]
pub enum Pattern {
    /// Every address is as likely as any other
    Uniform,
    /// A few scattered addresses get most of the requests
    Zipf,
    /// From the start to the end, and round again
    Sequential,
    /// Each request at random from one of those three, and 30% reads
    Mixed,
    /// Nine requests in ten go to a scattered tenth of the addresses, which is all replaced once for each pass
    Shifting,
    /// Half of the requests go round a log in the first quarter, and half are zipf on the rest
    Logged,
    /// The enterprise workload of JEDEC's JESD219: writes of 512 bytes to 64 KiB, half of them to the first 5% of the drive
    Jesd219,
}

/// Each field is the flag of that name of `vssd generate`.
#[derive(Clone, Debug)]
pub struct Generator {
    pub pattern: Pattern,
    pub size: u64,
    pub requests: Option<u64>,
    pub request_size: u64,
    pub reads: Option<u32>,
    pub skew: f64,
    pub interval: Nanos,
    pub seed: u64,
}

impl Generator {
    /// Writes of 4 KiB.
    pub fn writes(pattern: Pattern, size: u64, requests: u64, seed: u64) -> Self {
        Self {
            pattern,
            size,
            requests: Some(requests),
            request_size: 4096,
            reads: Some(0),
            skew: 0.99,
            interval: 1_000_000,
            seed,
        }
    }

    pub fn requests(&self) -> Result<impl Iterator<Item = Request> + use<>, ConfigError> {
        let Self {
            pattern,
            request_size,
            interval,
            ..
        } = *self;
        if self.size < request_size.min(4096) {
            refuse!(
                "a size of {0} is that many bytes, too few for a request; write {0}M or {0}G",
                self.size
            );
        }
        if request_size == 0
            || !request_size.is_multiple_of(SECTOR_SIZE)
            || request_size > self.size.min(LONGEST_TRANSFER)
        {
            refuse!(
                "--request-size must be a multiple of 512, and at most --size and 1G; 4K would work"
            );
        }

        let (size, is_standard) = (self.size, pattern == Pattern::Jesd219);
        if is_standard && (request_size != 4096 || size < jesd219::LEAST_SIZE) {
            refuse!(
                "jesd219 has request sizes of its own, and needs a --size of 2M or more; leave --request-size out"
            );
        }

        let slots = size
            / if is_standard {
                jesd219::mean_length()
            } else {
                request_size
            };
        let log_slots = if pattern == Pattern::Logged {
            slots / 4
        } else {
            0
        };
        let (all_slots, slots) = (slots, slots - log_slots);
        let Some(zipf) = Zipf::new(slots as f64, self.skew)
            .ok()
            .filter(|_| self.skew <= 100.0)
        else {
            refuse!("--skew must be from 0 to 100; 0.99 is usual")
        };
        // It takes that long until the coldest part of the drive has been written all over.
        let passes = if is_standard { 20 } else { 3 };
        let reads = self
            .reads
            .unwrap_or(if pattern == Pattern::Mixed { 30 } else { 0 });

        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let stride = u128::from(scattering_stride(slots));
        let mut next_in_order = (0..if pattern == Pattern::Logged {
            log_slots
        } else {
            slots
        })
            .cycle();
        let scattered =
            move |rank: u64| log_slots + (u128::from(rank) * stride % u128::from(slots)) as u64;

        Ok(
            (0..self.requests.unwrap_or(passes * all_slots)).map(move |index| {
                let one_of_three = [Pattern::Uniform, Pattern::Zipf, Pattern::Sequential];
                let slot = match if pattern == Pattern::Mixed {
                    one_of_three[random.random_range(0..3)]
                } else {
                    pattern
                } {
                    Pattern::Sequential => next_in_order.next().unwrap_or(0),
                    Pattern::Logged if random.random() => next_in_order.next().unwrap_or(0),
                    Pattern::Zipf | Pattern::Logged => scattered(random.sample(zipf) as u64 - 1),
                    Pattern::Shifting if random.random_ratio(9, 10) => {
                        scattered(index / 10 + random.random_range(0..slots.div_ceil(10)))
                    }
                    _ => random.random_range(0..slots),
                };
                let op = if random.random_ratio(reads, 100) {
                    Op::Read
                } else {
                    Op::Write
                };
                let bytes = match is_standard {
                    true => jesd219::write(size, &mut random),
                    false => slot * request_size..(slot + 1) * request_size,
                };
                Request::new(
                    index.saturating_mul(interval),
                    op,
                    bytes.start,
                    bytes.end - bytes.start,
                )
            }),
        )
    }
}
