//! SepBIT's cost-benefit: clean the block with the highest (1 − u) / u × √age, where its age runs from when it was full.
//! From Wang et al. (2022). It weighs a shortlist, where the paper weighs every block.

use super::{ChooseVictim, Survey};
use crate::address::Block;
use crate::settings::Row;

pub(super) const ROW: Row<ChooseVictim> =
    Row::new("sepbit", "cost-benefit with the square root of the block's age", choose);

fn choose(survey: &Survey<'_>) -> Option<Block> {
    survey.cheapest_of_shortlist(|candidate| {
        let utilization = survey.utilization(candidate);
        utilization / (1.0 - utilization) / ((survey.now - candidate.closed + 1) as f64).sqrt()
    })
}
