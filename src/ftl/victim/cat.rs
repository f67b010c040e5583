//! Cost-age-times: clean the block with the lowest u / (1 − u) × erases / age, which spares worn blocks.
//! From Chiang, Lee and Chang (1999), as Baek et al. describe it (2007).
//! Age is linear and counted in page writes, and only the oldest few blocks of each valid count are weighed.

use super::{ChooseVictim, Survey, cheapest};
use crate::address::Block;
use crate::settings::Row;

pub(super) const ROW: Row<ChooseVictim> = Row::new("cat", "cost-benefit that also spares worn blocks", choose);

const WEIGHED_PER_VALID_COUNT: usize = 8;

fn choose(survey: &Survey<'_>) -> Option<Block> {
    let candidates = survey.candidates;
    let counts = 0..=candidates.pages_per_block();
    cheapest(counts.flat_map(|valid| candidates.with_valid(valid).take(WEIGHED_PER_VALID_COUNT)), |candidate| {
        let utilization = survey.utilization(candidate);
        utilization / (1.0 - utilization) * (f64::from(candidate.erases) + 1.0) / survey.age(candidate)
    })
}
