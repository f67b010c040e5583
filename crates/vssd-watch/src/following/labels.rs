//! Says whose the bytes are that are on their way to the disk.

use std::collections::BTreeMap;
use std::ops::Range;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::machine::Device;
use vssd_model::address::Nanos;
use vssd_model::stats::owners::Owner;

const SECOND: Nanos = 1_000_000_000;
/// A label is never taken if its bytes go to another disk. It is kept so long, or less while there are very many.
const KEPT: [Nanos; 2] = [120 * SECOND, SECOND];
const VERY_MANY: usize = 1 << 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Place {
    /// The filesystem on it has chosen the bytes, and has yet to send them.
    Claimed(Device),
    On(Device),
    /// The kernel names only the whole device here, though it counts from the partition's start.
    InPartitionOf(Device),
}

/// Together they cover the bytes that were asked for.
pub(super) type Pieces = SmallVec<[(Range<u64>, Option<Owner>); 4]>;

#[derive(Clone, Copy)]
struct Label {
    end: u64,
    owner: Owner,
    since: Nanos,
}

/// By their place and first byte. No two overlap.
#[derive(Default)]
pub(super) struct Labels(BTreeMap<(Place, u64), Label>);

impl Labels {
    pub fn take(&mut self, place: Place, bytes: Range<u64>) -> Pieces {
        let (mut pieces, mut end) = (Pieces::new(), bytes.end);
        while end > bytes.start
            && let Some((&(_, start), &label)) = self.0.range((place, 0)..(place, end)).next_back()
            && label.end > bytes.start
        {
            self.0.remove(&(place, start));
            if label.end > end {
                self.0.insert((place, end), label);
            } else if label.end < end {
                pieces.push((label.end..end, None));
            }
            if start < bytes.start {
                let end = bytes.start;
                self.0.insert((place, start), Label { end, ..label });
            }
            pieces.push((
                start.max(bytes.start)..label.end.min(end),
                Some(label.owner),
            ));
            end = start.max(bytes.start);
        }
        pieces.extend((end > bytes.start).then_some((bytes.start..end, None)));
        pieces.reverse();
        pieces
    }

    pub fn put(&mut self, place: Place, bytes: Range<u64>, owner: Owner, since: Nanos) {
        self.take(place, bytes.clone());
        let label = Label {
            end: bytes.end,
            owner,
            since,
        };
        match self
            .0
            .range_mut((place, 0)..(place, bytes.start))
            .next_back()
        {
            Some((_, before)) if (before.end, before.owner) == (bytes.start, owner) => {
                *before = label
            }
            _ if bytes.is_empty() => {}
            _ => drop(self.0.insert((place, bytes.start), label)),
        }
    }

    pub fn forget_old(&mut self, now: Nanos) {
        let kept = KEPT[usize::from(self.0.len() > VERY_MANY)];
        self.0.retain(|_, label| label.since + kept > now);
    }

    pub fn join(&mut self, joins: &FxHashMap<Owner, Owner>) {
        for label in self.0.values_mut() {
            label.owner = *joins.get(&label.owner).unwrap_or(&label.owner);
        }
    }
}

#[test]
fn a_label_is_taken_once_and_only_as_far_as_it_is_asked_for() {
    let (mut labels, [here, there]) = (Labels::default(), [1, 2].map(|it| Place::On(Device(it))));
    for (bytes, owner) in [(10..20, 1), (20..40, 1), (50..60, 2), (30..35, 3)] {
        labels.put(here, bytes, owner, 0);
    }
    assert_eq!(labels.take(there, 0..99)[..], [(0..99, None)]);
    let expected = [
        (15..30, Some(1)),
        (30..35, Some(3)),
        (35..40, Some(1)),
        (40..50, None),
        (50..55, Some(2)),
    ];
    assert_eq!(labels.take(here, 15..55)[..], expected);
    let rest = [
        (0..10, None),
        (10..15, Some(1)),
        (15..55, None),
        (55..60, Some(2)),
        (60..99, None),
    ];
    assert_eq!(labels.take(here, 0..99)[..], rest);
}
