//! Which block is cleaned next. A policy is a function over the candidates, and a row below.

mod buffer_aware;
mod candidates;
mod cat;
mod cost_benefit;
mod fifo;
mod forecast;
mod greedy;
mod outside;
mod random_greedy;
mod sepbit;
mod two_region;
mod yaffs;

pub(crate) use buffer_aware::{Cleaning, WINDOW};
pub(crate) use candidates::{Candidate, Candidates};
pub(crate) use outside::BuildRule;
pub use outside::{BlockState, VictimRule};
pub(crate) use two_region::LIMIT;
pub(crate) use yaffs::EagerCleaning;

use crate::address::Block;
use crate::error::ConfigError;
use crate::settings::{Row, Settings, find_row};

pub(crate) const POLICIES: &[Row<ChooseVictim>] = &[
    greedy::ROW,
    random_greedy::ROW,
    cost_benefit::ROW,
    cat::ROW,
    fifo::ROW,
    yaffs::ROW,
    buffer_aware::ROW,
    sepbit::ROW,
    two_region::ROW,
    forecast::ROW,
];

pub(crate) type ChooseVictim = fn(&Survey<'_>) -> Option<Block>;

/// The chosen policy, with its settings.
pub(crate) struct Chooser {
    choose: ChooseVictim,
    outside: Option<Box<dyn VictimRule>>,
    window: usize,
    choices: usize,
    utilization_limit: f64,
}

impl Chooser {
    pub fn new(settings: &Settings, outside: Option<BuildRule>) -> Result<Self, ConfigError> {
        let own = || find_row(POLICIES, "GC policy", settings.get(super::keys::GC_POLICY)).map(|row| row.build);
        Ok(Self {
            choose: if outside.is_some() { outside::choose } else { own()? },
            outside: outside.map(|build| build(settings)),
            window: settings.optional(WINDOW).unwrap_or(0) as usize,
            choices: settings.optional(random_greedy::CHOICES).unwrap_or(0) as usize,
            utilization_limit: settings.optional(LIMIT).unwrap_or(100.0) / 100.0,
        })
    }

    pub fn choose(&self, candidates: &Candidates, now: u64, price: &dyn Fn(&Candidate) -> f64) -> Option<Block> {
        let Self { window, choices, utilization_limit, .. } = *self;
        (self.choose)(&Survey {
            candidates,
            now,
            window,
            choices,
            utilization_limit,
            outside: self.outside.as_deref(),
            price,
        })
    }
}

/// What a policy may look at.
pub(crate) struct Survey<'a> {
    pub candidates: &'a Candidates,
    pub now: u64,
    /// How many blocks may be priced.
    pub window: usize,
    /// How many blocks are drawn at random.
    pub choices: usize,
    pub utilization_limit: f64,
    pub outside: Option<&'a dyn VictimRule>,
    /// The net cost in seconds of cleaning a block, given what the buffer holds.
    pub price: &'a dyn Fn(&Candidate) -> f64,
}

impl Survey<'_> {
    fn utilization(&self, candidate: &Candidate) -> f64 {
        f64::from(candidate.valid) / f64::from(self.candidates.pages_per_block())
    }

    /// For a rule whose best block can lie anywhere, at a cost that does not grow with the drive: the emptiest blocks, the
    /// one that is longest unchanged at each valid count, and a random sample.
    fn cheapest_of_shortlist(&self, cost: impl Fn(&Candidate) -> f64) -> Option<Block> {
        const EMPTIEST: usize = 8;
        const COUNTS: u32 = 64;
        let (candidates, pages) = (self.candidates, self.candidates.pages_per_block());
        let emptiest = candidates.emptiest_first().next()?;
        let counts = (emptiest.valid..pages).step_by(pages.div_ceil(COUNTS) as usize);
        let shortlist = candidates
            .emptiest_first()
            .take(EMPTIEST)
            .chain(counts.filter_map(|valid| candidates.with_valid(valid).next()));
        let shortlist = shortlist.chain(candidates.sample(self.now, pages.clamp(32, 512)));
        cheapest(shortlist.filter(|candidate| candidate.valid < pages), cost).or(Some(emptiest.block))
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
