//! Randomized greedy: clean the emptiest of a few blocks that are drawn at random, so that the firmware need not keep
//! them sorted. It is MQSim's default, which credits Van Houdt (2013).
//! A draw without any garbage is replaced by the emptiest block.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::{ChooseVictim, Survey, cheapest, greedy};
use crate::address::Block;
use crate::settings::{Key, Row};

pub(super) const CHOICES: Key<u32> = Key::count("gc.choices", 1, 1 << 10, "11", "how many blocks are drawn");

pub(super) const ROW: Row<ChooseVictim> =
    Row::new("random-greedy", "the emptiest of a few blocks drawn at random", choose as ChooseVictim)
        .settings(&[CHOICES.setting]);

/// Erased and open blocks are drawn too, and then drawn again.
const MOST_DRAWS_A_CHOICE: usize = 8;

fn choose(survey: &Survey<'_>) -> Option<Block> {
    let candidates = survey.candidates;
    // Several victims may be chosen between two writes.
    let state = candidates.emptiest_first().next().map(|best| u64::from(best.block.0))?;
    let mut random = Xoshiro256PlusPlus::seed_from_u64(survey.now ^ state << 40);
    let draws = (0..MOST_DRAWS_A_CHOICE * survey.choices).filter_map(|_| candidates.drawn(random.random()));
    let with_garbage = draws.take(survey.choices).filter(|drawn| drawn.valid < candidates.pages_per_block());
    cheapest(with_garbage, |drawn| drawn.valid.into()).or_else(|| greedy::choose(survey))
}
