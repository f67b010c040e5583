//! Greedy: clean the block with the fewest valid pages.
//! The baseline of Rosenblum and Ousterhout's log-structured file system (1992).
//! Among equals it takes the one unchanged for longest.

use super::{ChooseVictim, Survey};
use crate::address::Block;
use crate::settings::Row;

pub(super) const ROW: Row<ChooseVictim> = Row::new("greedy", "the block with the fewest valid pages", choose);

pub(super) fn choose(survey: &Survey<'_>) -> Option<Block> {
    survey.candidates.emptiest_first().next().map(|candidate| candidate.block)
}
