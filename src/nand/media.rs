//! Where the contents of programmed pages live.

use super::frames::{Frame, Frames};
use crate::address::PhysicalPage;
use crate::sparse::Sparse;

#[derive(Clone, Default)]
struct Stored {
    frame: Frame,
    sequence: u64,
}

/// Pages in host memory, which is taken only as they are programmed.
pub(super) struct Memory {
    pages: Sparse<Stored>,
}

impl Memory {
    pub fn new() -> Self {
        Self { pages: Sparse::new(Stored::default()) }
    }

    pub fn program(&mut self, page: PhysicalPage, frame: Frame, sequence: u64) {
        *self.pages.get_mut(page.0) = Stored { frame, sequence };
    }

    pub fn read(&self, page: PhysicalPage) -> Frame {
        self.pages.get(page.0).frame.clone()
    }

    pub fn sequence(&self, page: PhysicalPage) -> u64 {
        self.pages.get(page.0).sequence
    }

    pub fn erase(&mut self, page: PhysicalPage, frames: &mut Frames) {
        frames.recycle(std::mem::take(self.pages.get_mut(page.0)).frame);
    }
}
