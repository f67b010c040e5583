//! A descriptor chain as two byte streams, however the guest has split it.

use std::io::{self, Read, Write};

use virtio_queue::desc::split::Descriptor;
use vm_memory::{Bytes, GuestAddress, GuestMemoryBackend, GuestMemoryMmap, VolatileSlice};

use super::memory::{copy_in, read, slice};
use crate::workload::LONGEST_TRANSFER;

pub(super) const LONGEST_QUEUE: usize = 1024;
pub(super) const DESCRIPTOR_BYTES: u64 = size_of::<Descriptor>() as u64;

#[derive(Clone, Copy)]
struct Segment {
    address: u64,
    length: u64,
}

#[inline]
fn total(segments: &[Segment]) -> u64 {
    segments.iter().map(|segment| segment.length).sum()
}

/// One is reused for every request, so that taking a request does not allocate.
#[derive(Default)]
pub(super) struct Chain {
    readable: Vec<Segment>,
    writable: Vec<Segment>,
    /// Why the request must fail although it can be answered.
    pub flaw: Option<&'static str>,
}

impl Chain {
    /// Follows the chain from `head`, and returns the status byte. Without one there can be no answer.
    #[inline]
    pub fn load<'a>(
        &mut self,
        memory: &'a GuestMemoryMmap,
        mut table: u64,
        size: u16,
        head: u16,
    ) -> Result<VolatileSlice<'a>, &'static str> {
        self.readable.clear();
        self.writable.clear();
        self.flaw = None;

        let (mut entries, mut steps_left, mut indirect) = (u32::from(size), u32::from(size), false);
        let mut next = Some(head);
        while let Some(index) = next {
            steps_left = steps_left
                .checked_sub(1)
                .ok_or("a descriptor chain loops or is too long")?;
            let address = table
                .checked_add(DESCRIPTOR_BYTES * u64::from(index))
                .filter(|_| u32::from(index) < entries);
            let descriptor: Descriptor = address
                .and_then(|address| read(memory, GuestAddress(address)))
                .ok_or("a descriptor chain leads nowhere")?;
            if descriptor.refers_to_indirect_table() {
                if std::mem::replace(&mut indirect, true)
                    || !u64::from(descriptor.len()).is_multiple_of(DESCRIPTOR_BYTES)
                {
                    return Err("an indirect table is nested or cut short");
                }
                (table, entries, next) = (
                    descriptor.addr().0,
                    descriptor.len() / DESCRIPTOR_BYTES as u32,
                    Some(0),
                );
                steps_left = entries.min(LONGEST_QUEUE as u32);
                continue;
            }
            next = descriptor.has_next().then(|| descriptor.next());
            let segment = Segment {
                address: descriptor.addr().0,
                length: descriptor.len().into(),
            };
            if segment.length == 0 {
                continue;
            }
            let in_memory = slice(memory, descriptor.addr(), segment.length as usize).is_some()
                || (segment.address.checked_add(segment.length).is_some()
                    && memory.check_range(descriptor.addr(), segment.length as usize));
            if !in_memory {
                self.flaw = Some("a descriptor lies outside the guest's memory");
            }
            if descriptor.is_write_only() {
                self.writable.push(segment);
            } else if self.writable.is_empty() {
                self.readable.push(segment);
            } else {
                return Err("a readable descriptor follows a writable one");
            }
        }

        if total(&self.readable) + total(&self.writable) > LONGEST_TRANSFER {
            self.flaw = Some("it is longer than 1 GiB");
        }

        let last = self
            .writable
            .last_mut()
            .ok_or("a request has no status byte")?;
        last.length -= 1;
        let status = last.address.checked_add(last.length).map(GuestAddress);
        status
            .and_then(|status| slice(memory, status, 1))
            .ok_or("a status byte lies outside the guest's memory")
    }

    /// What the guest sent, and the room that it left for the answer before the status byte.
    pub fn streams<'a>(&'a self, memory: &'a GuestMemoryMmap) -> (Stream<'a>, Stream<'a>) {
        let stream = |segments: &'a [Segment]| Stream {
            memory,
            segments,
            offset: 0,
            left: total(segments),
        };
        (stream(&self.readable), stream(&self.writable))
    }
}

pub(super) struct Stream<'a> {
    memory: &'a GuestMemoryMmap,
    segments: &'a [Segment],
    offset: u64,
    pub left: u64,
}

impl Stream<'_> {
    /// The next run of at most `wanted` bytes.
    #[inline]
    fn advance(&mut self, wanted: usize) -> Option<(GuestAddress, usize)> {
        let (segment, rest) = self.segments.split_first()?;
        let address = segment.address + self.offset;
        let length = (segment.length - self.offset).min(wanted as u64);
        self.left -= length;
        self.offset += length;
        if self.offset == segment.length {
            (self.segments, self.offset) = (rest, 0);
        }
        Some((GuestAddress(address), length as usize))
    }
}

impl Read for Stream<'_> {
    #[inline]
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let Some((address, length)) = self.advance(into.len()) else {
            return Ok(0);
        };
        match slice(self.memory, address, length) {
            Some(bytes) => copy_in(bytes, &mut into[..length]),
            None => self
                .memory
                .read_slice(&mut into[..length], address)
                .map_err(io::Error::other)?,
        }
        Ok(length)
    }
}

impl Write for Stream<'_> {
    #[inline]
    fn write(&mut self, from: &[u8]) -> io::Result<usize> {
        let Some((address, length)) = self.advance(from.len()) else {
            return Ok(0);
        };
        match slice(self.memory, address, length) {
            Some(bytes) => bytes.copy_from(&from[..length]),
            None => self
                .memory
                .write_slice(&from[..length], address)
                .map_err(io::Error::other)?,
        }
        Ok(length)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
