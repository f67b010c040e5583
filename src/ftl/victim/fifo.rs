//! FIFO: clean blocks in the order in which they were written, whatever they hold.
//! The round robin of the BAST and FAST log-block FTLs, as Lee, Shin and Kim describe it (2008).
//! On a page FTL it makes the flash one circular log.

use super::{ChooseVictim, Survey};
use crate::address::Block;
use crate::settings::Row;

pub(super) const ROW: Row<ChooseVictim> = Row::new("fifo", "the block written longest ago (round robin)", choose);

fn choose(survey: &Survey<'_>) -> Option<Block> {
    survey.candidates.oldest_first().next().map(|candidate| candidate.block)
}
