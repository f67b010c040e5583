//! A victim rule from outside the crate.

use super::Survey;
use crate::address::Block;
use crate::settings::Settings;

pub(crate) type BuildRule = fn(&Settings) -> Box<dyn VictimRule>;

/// A full block that holds some garbage. Times are counted in page writes.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct BlockState {
    /// The share of its pages that are valid, from 0 to below 1.
    pub utilization: f64,
    /// The time since it was filled.
    pub age: u64,
    /// The time since it was filled, or last lost a page.
    pub unchanged_for: u64,
    /// How often it has been erased.
    pub erases: u32,
    /// The stream that filled it. That is not known after a power cut, or on a log-block FTL.
    pub stream: Option<usize>,
}

/// Chooses the block that GC cleans next.
pub trait VictimRule: Send {
    /// The block with the lowest cost is cleaned. On a large drive only a shortlist is weighed: the emptiest blocks, those
    /// that are longest unchanged, and a random sample.
    fn cost(&self, block: &BlockState) -> f64;
}

pub(super) fn choose(survey: &Survey<'_>) -> Option<Block> {
    let rule = survey.outside?;
    survey.cheapest_of_shortlist(|candidate| {
        rule.cost(&BlockState {
            utilization: survey.utilization(candidate),
            age: survey.now - candidate.closed,
            unchanged_for: survey.now - candidate.changed,
            erases: candidate.erases,
            stream: candidate.stream.map(usize::from),
        })
    })
}
