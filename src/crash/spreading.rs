//! Puts candidates in an order in which any first few are as unlike each other as they can be.

use std::collections::BTreeMap;

use rand::seq::SliceRandom;

use super::losses::Random;

/// Each candidate comes with its kinds, from the broadest to the finest. At each level the kinds take turns, so
/// something that a workload does once is reached as soon as something that it does a thousand times.
/// The broadest kinds go in the order of their names, and the others by chance.
pub(super) fn spread<T>(candidates: Vec<(Vec<String>, T)>, random: &mut Random) -> Vec<T> {
    by_level(candidates, 0, random)
}

fn by_level<T>(candidates: Vec<(Vec<String>, T)>, level: usize, random: &mut Random) -> Vec<T> {
    let mut kinds: BTreeMap<Option<String>, Vec<(Vec<String>, T)>> = BTreeMap::new();
    for candidate in candidates {
        kinds
            .entry(candidate.0.get(level).cloned())
            .or_default()
            .push(candidate);
    }
    let mut queues = Vec::new();
    for (kind, mut candidates) in kinds {
        queues.push(match kind {
            Some(_) => by_level(candidates, level + 1, random).into_iter(),
            None => {
                candidates.shuffle(random);
                Vec::from_iter(candidates.into_iter().map(|it| it.1)).into_iter()
            }
        });
    }
    if level > 0 {
        queues.shuffle(random);
    }
    let mut order = Vec::new();
    while !queues.is_empty() {
        queues.retain_mut(|queue| queue.next().map(|next| order.push(next)).is_some());
    }
    order
}
