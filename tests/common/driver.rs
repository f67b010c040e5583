//! A driver that, like a real one, looks at its ring only when it is interrupted.

use std::sync::atomic::{Ordering, fence};

use virtio_bindings::virtio_blk::VIRTIO_BLK_T_OUT;

use super::frontend::*;

pub const SLOTS: u16 = 16;
const USED_EVENT: u64 = AVAILABLE + 4 + 2 * QUEUE_SIZE as u64;

/// Each slot has three descriptors, and room for one request of one sector.
pub struct Driver {
    pub frontend: Frontend,
    pub busy: [bool; SLOTS as usize],
}

fn place(slot: u16) -> u64 {
    SENT + u64::from(slot) * 0x1000
}

impl Driver {
    pub fn new(frontend: Frontend) -> Self {
        Self {
            frontend,
            busy: [false; _],
        }
    }

    /// A flush has no data, and a write fills its sector with the stamp.
    pub fn submit(&mut self, slot: u16, kind: u32, sector: u64, stamp: Option<u64>) {
        assert!(!std::mem::replace(&mut self.busy[usize::from(slot)], true));
        let (at, head) = (place(slot), 3 * slot);
        self.frontend.poke(
            at,
            &[
                header(kind, sector),
                stamp.unwrap_or(0).to_le_bytes().repeat(64),
                vec![0xee],
            ]
            .concat(),
        );
        let data = (
            at + 16,
            512,
            if kind == VIRTIO_BLK_T_OUT {
                NEXT
            } else {
                NEXT | WRITE
            },
            head + 2,
        );
        let header = (at, 16, NEXT, head + if stamp.is_some() { 1 } else { 2 });
        self.frontend.describe(
            16 * u64::from(head),
            &[header, data, (at + 528, 1, WRITE, 0)],
        );
        self.frontend.offer(head);
    }

    /// Each completed slot with the stamp in its data, if there was an interrupt.
    pub fn reap(&mut self) -> Vec<(u16, u64)> {
        let mut done = Vec::new();
        let interrupted = self.frontend.call.read().is_ok();
        while interrupted && self.frontend.used_index() != self.frontend.seen {
            let slot = self.frontend.completion().unwrap().0 / 3;
            assert!(
                std::mem::take(&mut self.busy[usize::from(slot)]),
                "slot {slot} completed unasked"
            );
            let bytes = self.frontend.peek(place(slot) + 16, 513);
            assert!(
                bytes[512] == 0 && bytes[8..512] == bytes[..504],
                "slot {slot} failed"
            );
            done.push((slot, u64::from_le_bytes(bytes[..8].try_into().unwrap())));
            self.frontend
                .poke(USED_EVENT, &self.frontend.seen.to_le_bytes());
            fence(Ordering::SeqCst);
        }
        done
    }

    pub fn is_idle(&self) -> bool {
        !self.busy.contains(&true)
    }

    pub fn wait_until_idle(&mut self) {
        super::wait_until("every request has completed", || {
            self.reap();
            self.is_idle()
        });
    }
}
