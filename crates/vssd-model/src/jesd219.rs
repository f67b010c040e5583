//! The enterprise workload of JEDEC's JESD219, under which datacentre drives are rated: random writes of mixed sizes.

use std::ops::Range;

use rand::{Rng, RngExt};

/// Each length, with its share of the requests in percent.
const LENGTHS: [(u64, u32); 12] = [
    (512, 4),
    (1024, 1),
    (1536, 1),
    (2048, 1),
    (2560, 1),
    (3072, 1),
    (3584, 1),
    (4 << 10, 67),
    (8 << 10, 10),
    (16 << 10, 7),
    (32 << 10, 3),
    (64 << 10, 3),
];
/// Each part of the drive in percent, with its share of the requests.
const PARTS: [(Range<u64>, u32); 3] = [(0..5, 50), (5..20, 30), (20..100, 20)];
const ALIGNMENT: u64 = 4096;
/// On a smaller drive the first part would be shorter than the longest request.
pub const LEAST_SIZE: u64 = 2 << 20;

pub fn mean_length() -> u64 {
    let weighed = LENGTHS.map(|(length, share)| length * u64::from(share));
    weighed.iter().sum::<u64>() / 100
}

fn pick<T: Clone>(choices: &[(T, u32)], random: &mut impl Rng) -> T {
    let (mut left, mut index) = (random.random_range(0..100), 0);
    while left >= choices[index].1 {
        (left, index) = (left - choices[index].1, index + 1);
    }
    choices[index].0.clone()
}

/// The bytes of one write to a drive of this size.
pub fn write(size: u64, random: &mut impl Rng) -> Range<u64> {
    let (length, part) = (pick(&LENGTHS, random), pick(&PARTS, random));
    let slot_at = |percent: u64| size / ALIGNMENT * percent / 100;
    let slot = random.random_range(slot_at(part.start)..slot_at(part.end));
    let offset = slot.min((size - length) / ALIGNMENT) * ALIGNMENT;
    offset..offset + length
}
