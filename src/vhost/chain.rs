//! A descriptor chain as two byte streams, however the guest has split it.

use std::io::{self, Read, Write};

use virtio_queue::desc::split::Descriptor;
use vm_memory::{Bytes, GuestAddress, GuestMemoryBackend, GuestMemoryMmap};

#[derive(Clone, Copy)]
struct Segment {
    address: u64,
    length: u64,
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
    /// Takes the descriptors, and returns the address of the status byte. Without one there can be no answer.
    #[inline]
    pub fn load(
        &mut self,
        memory: &GuestMemoryMmap,
        descriptors: impl Iterator<Item = Descriptor>,
    ) -> Result<GuestAddress, &'static str> {
        self.readable.clear();
        self.writable.clear();
        self.flaw = None;
        let mut unfinished = true;
        for descriptor in descriptors {
            unfinished = descriptor.has_next();
            let segment = Segment { address: descriptor.addr().0, length: descriptor.len().into() };
            if segment.length == 0 {
                continue;
            }
            let in_memory = segment.address.checked_add(segment.length).is_some()
                && memory.check_range(descriptor.addr(), segment.length as usize);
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
        // The iterator stops without a word at a loop, a bad index or a bad table.
        if unfinished {
            return Err("a descriptor chain loops, is too long or leads nowhere");
        }
        let last = self.writable.last_mut().ok_or("a request has no status byte")?;
        last.length -= 1;
        let status = last.address.checked_add(last.length).map(GuestAddress);
        status.filter(|&status| memory.address_in_range(status)).ok_or("a status byte lies outside the guest's memory")
    }

    /// What the guest sent, and the room that it left for the answer before the status byte.
    pub fn streams<'a>(&'a self, memory: &'a GuestMemoryMmap) -> (Stream<'a>, Stream<'a>) {
        let stream = |segments: &'a [Segment]| Stream {
            memory,
            segments,
            offset: 0,
            left: segments.iter().map(|segment| segment.length).sum(),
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
        let (address, length) = (segment.address + self.offset, (segment.length - self.offset).min(wanted as u64));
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
        let Some((address, length)) = self.advance(into.len()) else { return Ok(0) };
        self.memory.read_slice(&mut into[..length], address).map(|()| length).map_err(io::Error::other)
    }
}

impl Write for Stream<'_> {
    #[inline]
    fn write(&mut self, from: &[u8]) -> io::Result<usize> {
        let Some((address, length)) = self.advance(from.len()) else { return Ok(0) };
        self.memory.write_slice(&from[..length], address).map(|()| length).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
