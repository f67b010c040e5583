//! An array whose memory follows the entries written, not its length.

use std::ops::Range;

const CHUNK: usize = 1024;

/// Every entry reads as `blank` until it is first written.
pub(crate) struct Sparse<T> {
    chunks: Vec<Option<Box<[T; CHUNK]>>>,
    blank: T,
}

impl<T: Clone> Sparse<T> {
    pub fn new(blank: T) -> Self {
        Self { chunks: Vec::new(), blank }
    }

    #[inline]
    pub fn get(&self, index: u32) -> &T {
        match self.chunks.get(index as usize / CHUNK) {
            Some(Some(chunk)) => &chunk[index as usize % CHUNK],
            _ => &self.blank,
        }
    }

    #[inline]
    pub fn get_mut(&mut self, index: u32) -> &mut T {
        let chunk = index as usize / CHUNK;
        if !matches!(self.chunks.get(chunk), Some(Some(_))) {
            self.allocate(chunk);
        }
        match &mut self.chunks[chunk] {
            Some(chunk) => &mut chunk[index as usize % CHUNK],
            None => unreachable!("the chunk was just allocated"),
        }
    }

    #[cold]
    fn allocate(&mut self, chunk: usize) {
        if self.chunks.len() <= chunk {
            self.chunks.resize_with(chunk + 1, || None);
        }
        self.chunks[chunk] = Some(Box::new(std::array::from_fn(|_| self.blank.clone())));
    }

    /// The first index in `range` whose entry passes `wanted`, which `blank` must fail.
    pub fn find(&self, range: Range<u32>, wanted: impl Fn(&T) -> bool) -> Option<u32> {
        let end = (range.end as usize).min(self.chunks.len() * CHUNK);
        let mut index = range.start as usize;
        while index < end {
            match &self.chunks[index / CHUNK] {
                Some(chunk) if wanted(&chunk[index % CHUNK]) => return Some(index as u32),
                Some(_) => index += 1,
                None => index = (index / CHUNK + 1) * CHUNK,
            }
        }
        None
    }

    /// Every entry that may differ from `blank`, in order.
    pub fn touched(&self) -> impl Iterator<Item = (u32, &T)> {
        self.chunks.iter().enumerate().flat_map(|(number, chunk)| {
            let entries = chunk.iter().flat_map(|chunk| chunk.iter().enumerate());
            entries.map(move |(index, entry)| ((number * CHUNK + index) as u32, entry))
        })
    }
}

/// A set of numbers, at a bit each.
pub(crate) struct SparseBits(Sparse<u64>);

impl SparseBits {
    pub fn new() -> Self {
        Self(Sparse::new(0))
    }

    #[inline]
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
        assert_eq!(table.find(6..u32::MAX, |&entry| entry != 0), Some(3_000_000));
        assert_eq!(table.find(6..3_000_000, |&entry| entry != 0), None);
        assert_eq!(table.touched().count(), 2 * CHUNK);
        assert_eq!(*table.get(u32::MAX), 0);
    }
}
