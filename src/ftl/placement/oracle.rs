//! Knows when each page will next be written or discarded, and sorts by that on the streams of `forecast`. It shows what
//! better prediction could still gain. It is no proven optimum.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::ladder::Ladder;
use super::{BuildPlacement, Placer, Tag};
use crate::address::{LogicalPage, Pages, each_page};
use crate::nand::Geometry;
use crate::settings::{Row, Settings};
use crate::util::sparse::Sparse;

pub(super) const ROW: Row<BuildPlacement> =
    Row::new("oracle", "knows each page's next write; in replay only", build as BuildPlacement)
        .defaults(&[("gc.policy", "greedy")]);

const NEVER: u32 = u32::MAX;

/// One pass of a trace, on a clock that counts its page writes. The trace is taken to repeat.
pub(crate) struct Future {
    /// For each page write, when that page next dies.
    deaths: Vec<u32>,
    first_deaths: Sparse<u32>,
    /// While it is being built: the write that each page holds.
    holding: Sparse<u32>,
    /// It outlasts a power cut, which the placement does not.
    now: AtomicU64,
}

impl Future {
    pub fn new() -> Self {
        Self {
            deaths: Vec::new(),
            first_deaths: Sparse::new(NEVER),
            holding: Sparse::new(NEVER),
            now: AtomicU64::new(0),
        }
    }

    /// The trace's next write or discard. Says whether there is room for more.
    pub fn add(&mut self, pages: Pages, is_write: bool) -> bool {
        for page in each_page(pages) {
            let now = self.deaths.len() as u32;
            match std::mem::replace(self.holding.get_mut(page.0), if is_write { now } else { NEVER }) {
                NEVER => *self.first_deaths.get_mut(page.0) = now.min(*self.first_deaths.get(page.0)),
                write => self.deaths[write as usize] = now,
            }
            self.deaths.extend(is_write.then_some(NEVER));
        }
        self.deaths.len() < 1 << 30
    }
}

struct Oracle {
    ladder: Ladder,
    pages: f32,
    future: Arc<Future>,
    /// 0 for a page that has not been written yet.
    deaths: Sparse<u64>,
}

fn build(_: &Settings, geometry: &Geometry) -> Box<dyn Placer> {
    let (ladder, pages) = (Ladder::new(geometry), geometry.logical_pages as f32);
    Box::new(Oracle { ladder, pages, future: Arc::new(Future::new()), deaths: Sparse::new(0) })
}

impl Placer for Oracle {
    fn streams(&self) -> usize {
        self.ladder.streams
    }

    fn requested(&mut self, pages: Pages, _: Tag) {
        let Future { deaths, first_deaths, now, .. } = &*self.future;
        for page in each_page(pages).filter(|_| !deaths.is_empty()) {
            let (now, length) = (now.fetch_add(1, Ordering::Relaxed), deaths.len() as u64);
            *self.deaths.get_mut(page.0) = now - now % length
                + match deaths[(now % length) as usize] {
                    NEVER => length + u64::from(*first_deaths.get(page.0)),
                    death => death.into(),
                };
        }
    }

    fn written(&mut self, page: LogicalPage) -> usize {
        let death = match (*self.deaths.get(page.0), *self.future.first_deaths.get(page.0)) {
            (0, NEVER) => u64::MAX,
            (0, first) => first.into(),
            (death, _) => death,
        };
        self.ladder.stream_for(death.saturating_sub(self.future.now.load(Ordering::Relaxed)) as f32 / self.pages)
    }

    fn relocated(&mut self, page: LogicalPage) -> usize {
        self.written(page)
    }

    fn lifetime(&self, stream: usize) -> Option<f64> {
        self.ladder.lifetime(stream)
    }

    fn has_idle_streams(&self) -> bool {
        true
    }

    fn foresee(&mut self, future: Arc<Future>) {
        self.future = future;
    }
}
