//! An array whose memory follows the entries written, not its length.

use std::ops::Range;

use crate::speed::prefer_huge_pages;

const CHUNK: usize = 1024;
/// Growing beyond this would move, or hold twice, more memory than the shorter way to an entry is worth.
const MOST_DENSE: usize = 1 << 22;

/// The memory that so many entries may take, in entries. The dense part doubles and moves as it grows, and the
/// chunks have an index and the allocator's headers.
pub(crate) fn room_for(entries: u64) -> u64 {
    entries + (7 * entries).min(3 * MOST_DENSE as u64) + entries / 5
}

/// Every entry reads as `blank` until it is first written.
#[derive(Clone, Default)]
pub struct Sparse<T> {
    /// The first chunks, as far as none is missing. Most tables soon lie wholly in here.
    dense: Vec<T>,
    /// The others, by their number.
    chunks: Vec<Option<Box<[T; CHUNK]>>>,
    blank: T,
}

impl<T: Clone> Sparse<T> {
    pub fn new(blank: T) -> Self {
        Self {
            dense: Vec::new(),
            chunks: Vec::new(),
            blank,
        }
    }

    #[inline(always)]
    pub fn get(&self, index: u32) -> &T {
        self.dense
            .get(index as usize)
            .unwrap_or_else(|| self.scattered(index as usize))
    }

    #[inline(always)]
    pub fn get_mut(&mut self, index: u32) -> &mut T {
        let index = index as usize;
        if index < self.dense.len() {
            &mut self.dense[index]
        } else {
            self.scattered_mut(index)
        }
    }

    #[inline(never)]
    fn scattered(&self, index: usize) -> &T {
        match self.chunks.get(index / CHUNK) {
            Some(Some(chunk)) => &chunk[index % CHUNK],
            _ => &self.blank,
        }
    }

    #[inline(never)]
    fn scattered_mut(&mut self, index: usize) -> &mut T {
        if !matches!(self.chunks.get(index / CHUNK), Some(Some(_))) {
            self.allocate(index / CHUNK);
        }
        match &mut self.chunks[index / CHUNK] {
            Some(chunk) => &mut chunk[index % CHUNK],
            None => &mut self.dense[index],
        }
    }

    #[cold]
    fn allocate(&mut self, chunk: usize) {
        if self.chunks.len() <= chunk {
            self.chunks.resize_with(chunk + 1, || None);
        }
        self.chunks[chunk] = Some(Box::new(std::array::from_fn(|_| self.blank.clone())));
        while self.dense.len() < MOST_DENSE
            && let Some(next) = self
                .chunks
                .get_mut(self.dense.len() / CHUNK)
                .and_then(Option::take)
        {
            if self.dense.len() == self.dense.capacity() {
                self.dense.reserve(CHUNK);
                prefer_huge_pages(&self.dense);
            }
            self.dense.append(&mut (next as Box<[T]>).into_vec());
        }
    }

    /// Empty if nothing in it has been written.
    fn chunk(&self, number: usize) -> &[T] {
        let dense = self.dense.get(number * CHUNK..(number + 1) * CHUNK);
        dense
            .or_else(|| Some(&self.chunks[number].as_ref()?[..]))
            .unwrap_or_default()
    }

    /// The first index in `range` whose entry passes `wanted`, which `blank` must fail.
    #[inline]
    pub fn find(&self, range: Range<u32>, wanted: impl Fn(&T) -> bool) -> Option<u32> {
        // Every request searches some tables that most runs never write.
        if self.chunks.is_empty() {
            return None;
        }
        let start = range.start as usize;
        let end = (range.end as usize).min(self.chunks.len() * CHUNK);
        (start / CHUNK..end.div_ceil(CHUNK)).find_map(|number| {
            let (first, from) = (number * CHUNK, start.max(number * CHUNK));
            let entries = self
                .chunk(number)
                .get(from - first..CHUNK.min(end - first))?;
            entries
                .iter()
                .position(&wanted)
                .map(|at| (from + at) as u32)
        })
    }

    pub(crate) fn touched_mut(&mut self) -> impl Iterator<Item = &mut T> {
        let chunks = self.chunks.iter_mut().flatten();
        (self.dense.iter_mut()).chain(chunks.flat_map(|chunk| chunk.iter_mut()))
    }

    /// Every entry that may differ from `blank`, in order.
    pub fn touched(&self) -> impl Iterator<Item = (u32, &T)> {
        (0..self.chunks.len()).flat_map(|number| {
            self.chunk(number)
                .iter()
                .enumerate()
                .map(move |(index, entry)| ((number * CHUNK + index) as u32, entry))
        })
    }
}

/// A set of numbers, at a bit each.
#[derive(Clone, Default)]
pub(crate) struct SparseBits(Sparse<u64>);

impl SparseBits {
    #[inline(always)]
    pub fn contains(&self, index: u32) -> bool {
        self.0.get(index / 64) >> (index % 64) & 1 == 1
    }

    #[inline]
    pub fn insert(&mut self, index: u32) {
        *self.0.get_mut(index / 64) |= 1 << (index % 64);
    }

    #[inline]
    pub fn remove(&mut self, index: u32) {
        *self.0.get_mut(index / 64) &= !(1 << (index % 64));
    }

    pub fn iter(&self) -> impl Iterator<Item = u32> {
        let words = self.0.touched().filter(|(_, bits)| **bits != 0);
        words.flat_map(|(word, &bits)| {
            let set = (0..64).filter(move |bit| bits >> bit & 1 == 1);
            set.map(move |bit| word * 64 + bit)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn find_skips_untouched_chunks_and_respects_the_range() {
        let mut table = Sparse::new(0u32);
        *table.get_mut(5) = 1;
        *table.get_mut(3_000_000) = 2;
        assert_eq!(table.find(0..u32::MAX, |&entry| entry != 0), Some(5));
        assert_eq!(
            table.find(6..u32::MAX, |&entry| entry != 0),
            Some(3_000_000)
        );
        assert_eq!(table.find(6..3_000_000, |&entry| entry != 0), None);
        assert_eq!(table.touched().count(), 2 * CHUNK);
        assert_eq!(*table.get(u32::MAX), 0);
    }

    #[test]
    fn entries_stay_when_the_gap_before_their_chunks_closes() {
        let mut table = Sparse::new(0u32);
        let indices = [3000, 5000, 1500, 7, 3500, MOST_DENSE as u32 + 1];
        indices
            .iter()
            .for_each(|&index| *table.get_mut(index) = index);
        assert_eq!(table.dense.len(), 5 * CHUNK);
        assert!(indices.iter().all(|&index| *table.get(index) == index));
        let found = table
            .touched()
            .filter(|&(index, &entry)| index == entry && index > 0)
            .map(|(index, _)| index);
        assert!(found.eq([7, 1500, 3000, 3500, 5000, MOST_DENSE as u32 + 1]));
        assert_eq!(
            [8..3001, 1501..3000].map(|range| table.find(range, |&entry| entry != 0)),
            [Some(1500), None]
        );
    }
}
