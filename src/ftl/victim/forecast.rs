//! Clean the block for which waiting gains least: the highest ((1 − u) / u + ln u) / r, where u is its valid share and r the
//! rate at which its pages die. docs/placement.md derives it.

use super::{ChooseVictim, Survey};
use crate::address::Block;
use crate::settings::Row;

pub(super) const ROW: Row<ChooseVictim> = Row::new("forecast", "the block for which waiting would gain least", choose);

/// A block that has only just lost a page may be losing them all, as when a log comes round again. So its lifetime is taken as
/// at most this many times what that one pause suggests.
const PAUSE_MARGIN: f32 = 8.0;

fn choose(survey: &Survey<'_>) -> Option<Block> {
    survey.cheapest_of_shortlist(|candidate| {
        if candidate.valid == 0 {
            return f64::MIN;
        }
        let share = survey.utilization(candidate) as f32;
        let (logarithm, age) = (share.ln(), (survey.now - candidate.opened.midpoint(candidate.closed) + 1) as f32);
        // The placement's estimate alone fails when the hot set moves, and the block's own record alone is noisy.
        let seen = age / -logarithm;
        let lifetime = candidate.lifetime.map_or(seen, |expected| (expected * seen).sqrt());
        let lifetime = lifetime.min(PAUSE_MARGIN * candidate.valid as f32 * survey.age(candidate) as f32);
        f64::from(-((1.0 - share) / share + logarithm) * lifetime)
    })
}
