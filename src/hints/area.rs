//! The part of the disk that a helper says is its swap, and the checks that it really is.
//!
//! A helper on another disk, or on a volume that is mapped onto this one, would name slots at the wrong place.

use super::protocol::{Frame, SLOT_SIZE};
use crate::address::SECTOR_SIZE;
use crate::device::Device;
use crate::frontend::serial::Serial;
use crate::util::throttle;

/// Where Linux's swap header, in the first slot, has the number of the last slot. Its signature ends that slot.
const LAST_SLOT_AT: usize = 1028;
const SIGNATURE: &[u8] = b"SWAPSPACE2";
/// mkswap comes after the hello, so a missing header is worth a warning only once it has lasted this many looks.
const LOOKS_BEFORE_WARNING: u32 = 1000;

pub(super) struct Area {
    pub start: u64,
    pub slots: u64,
    /// The version of the protocol that the helper speaks.
    pub version: u8,
    failed_looks: u32,
}

impl Area {
    pub fn from_hello(hello: &Frame, serial: Serial, device: &Device) -> Option<Self> {
        let (&[sector, slots], rest) = hello.entries.split_first()?;
        let bytes: Vec<u8> = rest
            .iter()
            .flatten()
            .flat_map(|word| word.to_le_bytes())
            .collect();
        if hello.version > 1 {
            let named = Serial(*bytes.first_chunk()?);
            if named != serial {
                throttle::warn(format_args!(
                    "the guest's helper swaps on the disk `{named}`, and this one is `{serial}`; its hints are ignored"
                ));
                return None;
            }
        }

        let start = sector.saturating_mul(SECTOR_SIZE);
        let fits = slots > 0
            && device
                .info()
                .check_range(start, slots.saturating_mul(SLOT_SIZE))
                .is_ok();
        fits.then_some(Self {
            start,
            slots,
            version: hello.version,
            failed_looks: 0,
        })
    }

    /// Whether the disk holds, at the area's start, the header of a swap space that lies within the area.
    pub fn is_swap(&mut self, device: &Device) -> bool {
        let header = device
            .peek(self.start..self.start + SLOT_SIZE)
            .filter(|header| header.ends_with(SIGNATURE));
        let last_slot = header
            .and_then(|header| Some(u32::from_le_bytes(*header[LAST_SLOT_AT..].first_chunk()?)));
        let is_swap = last_slot.is_some_and(|last| u64::from(last) < self.slots);
        self.failed_looks = if is_swap {
            0
        } else {
            self.failed_looks.saturating_add(1)
        };
        if self.failed_looks == LOOKS_BEFORE_WARNING {
            throttle::warn(format_args!(
                "the guest's helper names swap at sector {}, where this disk has no swap header of that size; \
                 no page is dropped until it has",
                self.start / SECTOR_SIZE
            ));
        }
        is_swap
    }
}
