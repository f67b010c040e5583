//! Knows when each page will next be written or discarded, and sorts by that on the streams of `forecast`. It shows what
//! better prediction could still gain. It is no proven optimum.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use super::ladder::Ladder;
use super::{BuildPlacement, Placement, Tag};
use crate::address::{LogicalPage, Pages, each_page};
use crate::settings::{Need, Row, Settings};
use crate::util::sparse::Sparse;

pub(super) const ROW: Row<BuildPlacement> = Row::new(
    "oracle",
    "knows each page's next write; in replay only",
    build as BuildPlacement,
)
.defaults(&[("gc.policy", "greedy")])
.needs(&[Need::Foresight]);

const NEVER: u32 = u32::MAX;

/// When each page of a trace *dies*, by being written again or discarded. The clock counts the trace's page writes, and
/// the trace is taken to repeat.
pub struct Foresight {
    /// For each page write, when that page next dies.
    deaths: Vec<u32>,
    first_deaths: Sparse<u32>,
    /// While it is being built: the write that each page holds.
    holding: Sparse<u32>,
    /// It outlasts a power cut, which the placement does not.
    now: AtomicU64,
}

impl Foresight {
    /// Of a trace without requests.
    #[doc(hidden)]
    pub fn empty() -> Self {
        Self {
            deaths: Vec::new(),
            first_deaths: Sparse::new(NEVER),
            holding: Sparse::new(NEVER),
            now: AtomicU64::new(0),
        }
    }

    /// The same trace, of which nothing has been written yet.
    pub(crate) fn rewound(&self) -> Self {
        Self {
            deaths: self.deaths.clone(),
            first_deaths: self.first_deaths.clone(),
            ..Self::empty()
        }
    }

    /// The trace's next write or discard. Says whether there is room for more.
    #[doc(hidden)]
    pub fn add(&mut self, pages: Pages, is_write: bool) -> bool {
        for page in each_page(pages) {
            let now = self.deaths.len() as u32;
            match std::mem::replace(
                self.holding.get_mut(page.0),
                if is_write { now } else { NEVER },
            ) {
                NEVER => {
                    *self.first_deaths.get_mut(page.0) = now.min(*self.first_deaths.get(page.0))
                }
                write => self.deaths[write as usize] = now,
            }
            self.deaths.extend(is_write.then_some(NEVER));
        }
        self.deaths.len() < 1 << 30
    }

    /// The page writes so far.
    pub fn now(&self) -> u64 {
        self.now.load(Ordering::Relaxed)
    }

    /// When the trace first writes or discards the page, if ever.
    pub fn first_death(&self, page: LogicalPage) -> Option<u64> {
        Some(*self.first_deaths.get(page.0))
            .filter(|&death| death != NEVER)
            .map(u64::from)
    }

    /// Moves the clock past the next page write, and says when that version dies. Call it for each page of each
    /// [`Placement::requested`], in order.
    pub fn write(&self, page: LogicalPage) -> Option<u64> {
        let length = Some(self.deaths.len() as u64).filter(|&length| length > 0)?;
        let now = self.now.fetch_add(1, Ordering::Relaxed);
        let within_pass = match self.deaths[(now % length) as usize] {
            NEVER => length + u64::from(*self.first_deaths.get(page.0)),
            death => death.into(),
        };
        Some(now - now % length + within_pass)
    }
}

struct Oracle {
    ladder: Ladder,
    pages: f32,
    future: Arc<Foresight>,
    /// 0 for a page that has not been written yet.
    deaths: Sparse<u64>,
}

fn build(settings: &Settings) -> Box<dyn Placement> {
    let geometry = settings.geometry();
    let (ladder, pages) = (Ladder::new(geometry), geometry.logical_pages as f32);
    Box::new(Oracle {
        ladder,
        pages,
        future: Arc::new(Foresight::empty()),
        deaths: Sparse::new(0),
    })
}

impl Placement for Oracle {
    fn streams(&self) -> usize {
        self.ladder.streams
    }

    fn requested(&mut self, pages: Pages, _: Tag) {
        for page in each_page(pages) {
            if let Some(death) = self.future.write(page) {
                *self.deaths.get_mut(page.0) = death;
            }
        }
    }

    fn written(&mut self, page: LogicalPage) -> usize {
        let death = match *self.deaths.get(page.0) {
            0 => self.future.first_death(page).unwrap_or(u64::MAX),
            death => death,
        };
        self.ladder
            .stream_for(death.saturating_sub(self.future.now()) as f32 / self.pages)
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

    fn foresee(&mut self, future: Arc<Foresight>) {
        self.future = future;
    }
}
