//! 2R-FIFO: go through the blocks from the oldest, and clean the next whose valid share is under a limit. Start again after
//! 70% of them, so that young blocks have time to empty. From Kang et al. (2020).
//! If no block qualifies, it takes the emptiest.

use super::{ChooseVictim, Survey, greedy};
use crate::address::Block;
use crate::settings::{Key, Row};

pub(crate) const LIMIT: Key<f64> =
    Key::percent("gc.utilization_limit", 100.0, "90", "blocks with at least this share valid are passed over");

pub(super) const ROW: Row<ChooseVictim> =
    Row::new("two-region", "oldest first, passing over blocks that are nearly full", choose as ChooseVictim)
        .settings(&[LIMIT.setting]);

const DEPTH: f64 = 0.7;

fn choose(survey: &Survey<'_>) -> Option<Block> {
    let qualifies = |candidate: &super::Candidate| survey.utilization(candidate) < survey.utilization_limit;
    let any = survey.candidates.emptiest_first().next().filter(|emptiest| qualifies(emptiest));
    any.and_then(|_| survey.candidates.next_in_turn(DEPTH, qualifies)).or_else(|| greedy::choose(survey))
}
