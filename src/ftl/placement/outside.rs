//! A placement from outside the crate.

use super::Placer;
use crate::address::LogicalPage;
use crate::settings::Settings;

const MOST_STREAMS: usize = 64;

pub(crate) type BuildOutside = fn(&Settings) -> Box<dyn Placement>;

/// Sorts pages into streams, each of which fills blocks of its own. The FTL moves the data, so a policy cannot lose any.
///
/// It is built anew after a power cut, so it may be asked about a page whose write it never saw.
pub trait Placement: Send {
    /// How many streams there are, from 1 to 64. Asked once.
    fn streams(&self) -> usize;

    /// The stream for a new version of the page, from 0. A number beyond the last stream means the last.
    fn written(&mut self, page: LogicalPage) -> usize;

    /// The stream for a page that GC moves.
    fn relocated(&mut self, page: LogicalPage) -> usize;

    /// The page has been discarded.
    fn discarded(&mut self, _page: LogicalPage) {}
}

pub(crate) struct Outside {
    policy: Box<dyn Placement>,
    last_stream: usize,
}

impl Outside {
    pub fn new(policy: Box<dyn Placement>) -> Self {
        Self { last_stream: policy.streams().clamp(1, MOST_STREAMS) - 1, policy }
    }
}

impl Placer for Outside {
    fn streams(&self) -> usize {
        self.last_stream + 1
    }

    fn written(&mut self, page: LogicalPage) -> usize {
        self.policy.written(page).min(self.last_stream)
    }

    fn relocated(&mut self, page: LogicalPage) -> usize {
        self.policy.relocated(page).min(self.last_stream)
    }

    fn discarded(&mut self, page: LogicalPage) {
        self.policy.discarded(page);
    }
}
