//! Cost-benefit: clean the block with the highest age × (1 − u) / 2u, where u is its valid share.
//! From Kawaguchi et al. (1995), as Li, Yang and Tseng use it (2008).
//! Age is counted in page writes since the block last changed, not in seconds.

use super::{ChooseVictim, Survey, cheapest};
use crate::address::Block;
use crate::settings::Row;

pub(super) const ROW: Row<ChooseVictim> =
    Row::new("cost-benefit", "weighs the space gained and the block's age against the copying", choose);

fn choose(survey: &Survey<'_>) -> Option<Block> {
    let candidates = survey.candidates;
    // Of the blocks with one valid count, only the oldest can win.
    let oldest = (0..=candidates.pages_per_block()).filter_map(|valid| candidates.with_valid(valid).next());
    cheapest(oldest, |candidate| {
        let utilization = survey.utilization(candidate);
        2.0 * utilization / (survey.age(candidate) * (1.0 - utilization))
    })
}
