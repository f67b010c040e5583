//! The whole `vssd` program with one more FTL, which uses the flash as a ring.
//!
//! Pages are appended at the head, and GC empties the block at the tail, whatever it holds. That wears all blocks alike
//! with no table of their wear, at the price of moving data that never changes.

use std::collections::VecDeque;
use std::process::ExitCode;

use vssd::{
    Config, ConfigError, CustomFtl, DeviceError, FlashArray, LogicalPage, PageData, Registry,
    Settings,
};

/// The host's writes leave this many blocks erased, so that the tail's valid pages always have somewhere to go.
const RESERVE: usize = 1;

struct Ring {
    erased: VecDeque<u32>,
    /// From the tail to the head.
    used: VecDeque<u32>,
}

fn build(settings: &Settings) -> Result<Box<dyn CustomFtl>, ConfigError> {
    // One more block's worth of garbage makes sure that a turn of the ring gains space.
    settings
        .geometry()
        .require_spare(RESERVE as u32 + 1, "the ring")?;
    Ok(Box::new(Ring {
        erased: (0..settings.geometry().blocks).collect(),
        used: VecDeque::new(),
    }))
}

impl Ring {
    /// The next free page of the head, or of a new head if more than `keep` blocks are erased.
    fn next_place(&mut self, flash: &FlashArray<'_, '_>, keep: usize) -> Option<(u32, u32)> {
        let has_room = |&head: &u32| flash.next_offset(head) < flash.geometry().pages_per_block;
        if !self.used.back().is_some_and(has_room) && self.erased.len() > keep {
            self.used.extend(self.erased.pop_front());
        }
        self.used
            .back()
            .copied()
            .filter(has_room)
            .map(|head| (head, flash.next_offset(head)))
    }

    fn clean_tail(&mut self, flash: &mut FlashArray<'_, '_>) -> Result<(), DeviceError> {
        let full = || DeviceError::BrokenRule("the ring is full".into());
        let tail = self.used.pop_front().ok_or_else(full)?;

        // The copies may take the reserve. If the power goes before they are all done, it must come back.
        let valid: Vec<LogicalPage> = flash.residents(tail).collect();
        flash.atomically(|flash| {
            valid.into_iter().try_for_each(|page| {
                let (block, offset) = self.next_place(flash, 0).ok_or_else(full)?;
                flash.copy(page, block, offset)
            })
        })?;

        flash.erase(tail)?;
        self.erased.push_back(tail);
        Ok(())
    }
}

impl CustomFtl for Ring {
    fn write(&mut self, flash: &mut FlashArray<'_, '_>, data: PageData) -> Result<(), DeviceError> {
        loop {
            match self.next_place(flash, RESERVE) {
                Some((block, offset)) => return flash.program(block, offset, data),
                None => self.clean_tail(flash)?,
            }
        }
    }

    fn clean(&mut self, flash: &mut FlashArray<'_, '_>, wanted: u32) -> Result<bool, DeviceError> {
        let mut behind_the_head = self.used.iter().take(self.used.len().saturating_sub(1));
        let is_due = self.erased.len() < wanted as usize
            && behind_the_head
                .any(|&block| flash.valid_pages(block) < flash.geometry().pages_per_block);
        if is_due {
            self.clean_tail(flash)?;
        }
        Ok(is_due)
    }

    fn next_victims(&self, count: usize) -> Vec<u32> {
        let is_near = self.erased.len() <= RESERVE + 1;
        self.used
            .iter()
            .copied()
            .take(if is_near { count } else { 0 })
            .collect()
    }

    fn recover(&mut self, flash: &mut FlashArray<'_, '_>) -> Result<(), DeviceError> {
        let blocks = 0..flash.geometry().blocks;
        (self.used, self.erased) = blocks.partition(|&block| flash.valid_pages(block) > 0);
        self.used
            .make_contiguous()
            .sort_by_cached_key(|&block| flash.last_written(block));

        // A block with nothing valid may still be programmed: by copies that were undone, or before a torn erase.
        for &block in &self.erased {
            if flash.next_offset(block) > 0 {
                flash.erase(block)?;
            }
        }
        Ok(())
    }
}

fn main() -> Result<ExitCode, DeviceError> {
    let registry = Registry::default().with_ftl(
        "ring",
        "the flash as one ring, cleaned from its tail",
        &[],
        build,
    );
    if std::env::args().nth(1).as_deref() == Some("check") {
        return vssd::check_policies(&Config::new(registry).set("ftl", "ring"))
            .map(|()| ExitCode::SUCCESS);
    }
    Ok(vssd::main(registry))
}
