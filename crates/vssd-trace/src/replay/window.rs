//! Fits a watched disk onto a smaller model, which holds the parts of the disk that were written last.
//!
//! A part gets a place when it is first written. Once all places are taken, it gets that of the part which has rested
//! longest. So no request need be known in advance, and memory does not grow with the requests.

use hashlink::LinkedHashMap;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::{SmallVec, smallvec};

use vssd_model::device::Op;

/// The parts get only the places that hold data, so the model stays as full as the disk. On a drive that is less full
/// than this GC copies little either way.
const LEAST_SHARE: f64 = 0.5;

/// Each an offset on the model and a length.
pub(super) type Pieces = SmallVec<[(u64, u64); 4]>;

#[derive(Clone)]
pub(super) struct Window {
    size: u64,
    part_size: u64,
    places: usize,
    /// The place of each part, the one that has rested longest first.
    placed: LinkedHashMap<u64, u64, FxBuildHasher>,
    /// A bit for each part that has ever had a place.
    written: FxHashMap<u64, u64>,
}

impl Window {
    pub fn new(size: u64, part_size: u64, share_filled: f64) -> Self {
        let part_size = part_size.min(size);
        let places = (size / part_size) as f64 * share_filled.max(LEAST_SHARE);
        Self {
            size,
            part_size,
            places: (places as usize).max(1),
            placed: LinkedHashMap::default(),
            written: FxHashMap::default(),
        }
    }

    /// How many times as much of the disk has been written as the model holds of it.
    pub fn shrinkage(&self) -> f64 {
        let parts: u64 = self
            .written
            .values()
            .map(|bits| u64::from(bits.count_ones()))
            .sum();
        (parts as f64 / self.places as f64).max(1.0)
    }

    fn place(&mut self, part: u64) -> u64 {
        if let Some(place) = self.placed.to_back(&part) {
            return *place;
        }
        *self.written.entry(part / 64).or_default() |= 1 << (part % 64);
        let is_full = self.placed.len() == self.places;
        let freed = is_full.then(|| self.placed.pop_front()).flatten();
        let place = freed.map_or(self.placed.len() as u64, |(_, place)| place);
        self.placed.insert(part, place);
        place
    }

    /// Where a request's bytes lie on the model. A discard shrinks to the parts that are there. There is always a piece.
    pub fn pieces(&mut self, op: Op, offset: u64, length: u64) -> Pieces {
        let (size, end) = (self.part_size, offset + length);
        let parts = offset / size..end.div_ceil(size);
        let mut places: SmallVec<[(u64, u64); 8]> = match op {
            Op::Write | Op::FillZeroes => parts.map(|part| (part, self.place(part))).collect(),
            // A read changes nothing, so it may run on into any place.
            Op::Read => {
                let place = self.placed.get(&parts.start);
                let start = place.map_or(offset % self.size, |place| place * size + offset % size);
                let length = length.min(self.size);
                return smallvec![(start.min(self.size - length), length)];
            }
            _ if parts.end - parts.start < self.placed.len() as u64 => parts
                .filter_map(|part| Some((part, *self.placed.get(&part)?)))
                .collect(),
            _ => (self.placed.iter().map(|(&part, &place)| (part, place)))
                .filter(|(part, _)| parts.contains(part))
                .collect(),
        };
        places.sort_unstable();

        let mut pieces = Pieces::new();
        for (part, place) in places {
            let from = offset.max(part * size);
            let (start, length) = (
                place * size + from % size,
                (end - from).min(size - from % size),
            );
            match pieces.last_mut().filter(|last| last.0 + last.1 == start) {
                Some(last) => last.1 += length,
                None => pieces.push((start, length)),
            }
        }
        pieces.extend(pieces.is_empty().then_some((0, 0)));
        pieces
    }
}

#[test]
fn a_part_keeps_its_place_until_it_has_rested_longest() {
    let mut window = Window::new(400, 100, 0.75);
    let mut pieces = |op, offset, length| window.pieces(op, offset, length).into_vec();
    assert_eq!(pieces(Op::Write, 9_050, 100), [(50, 100)]);
    assert_eq!(pieces(Op::Write, 8_990, 20), [(290, 10), (0, 10)]);
    assert_eq!(pieces(Op::Read, 9_150, 300), [(100, 300)]);
    assert_eq!(pieces(Op::Write, 5_000, 10), [(100, 10)]);
    assert_eq!(pieces(Op::Discard, 9_000, 200), [(0, 100)]);
    assert_eq!(pieces(Op::Discard, 0, 1 << 60), [(100, 200), (0, 100)]);
    assert_eq!(pieces(Op::Discard, 0, 100), [(0, 0)]);
    assert_eq!(window.shrinkage(), 4.0 / 3.0);
}
