//! Which block is cleaned next. A policy is a function over the candidates, and a row below.

mod buffer_aware;
mod candidates;
mod cat;
mod cost_benefit;
mod fifo;
mod greedy;
mod yaffs;

pub(crate) use buffer_aware::{Cleaning, WINDOW};
pub(crate) use candidates::{Candidate, Candidates};
pub(crate) use yaffs::EagerCleaning;

use crate::address::Block;
use crate::settings::Row;

pub(crate) const POLICIES: &[Row<ChooseVictim>] =
    &[greedy::ROW, cost_benefit::ROW, cat::ROW, fifo::ROW, yaffs::ROW, buffer_aware::ROW];

pub(crate) type ChooseVictim = fn(&Survey<'_>) -> Option<Block>;

/// What a policy may look at.
pub(crate) struct Survey<'a> {
    pub candidates: &'a Candidates,
    pub now: u64,
    /// How many blocks may be priced.
    pub window: usize,
    /// The net cost in seconds of cleaning a block, given what the buffer holds.
    pub price: &'a dyn Fn(&Candidate) -> f64,
}

impl Survey<'_> {
    fn utilization(&self, candidate: &Candidate) -> f64 {
        f64::from(candidate.valid) / f64::from(self.candidates.pages_per_block())
    }

    /// At least 1, so that a block that just changed still ranks by its utilization.
    fn age(&self, candidate: &Candidate) -> f64 {
        (self.now - candidate.changed + 1) as f64
    }
}

/// The first of the candidates with the lowest cost.
fn cheapest<'a>(candidates: impl Iterator<Item = &'a Candidate>, cost: impl Fn(&Candidate) -> f64) -> Option<Block> {
    let costs = candidates.map(|candidate| (cost(candidate), candidate.block));
    costs.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, block)| block)
}

#[cfg(test)]
mod tests;
