//! The short way into the guest's memory, for the many small pieces of each request.

use vm_memory::{GuestAddress, GuestMemoryBackend, GuestMemoryMmap, GuestMemoryRegion, VolatileMemory, VolatileSlice};

/// The bytes, if they lie in one region. A guest has so few regions that trying each is fastest.
#[inline(always)]
pub(super) fn slice(memory: &GuestMemoryMmap, address: GuestAddress, length: usize) -> Option<VolatileSlice<'_>> {
    let region = memory.iter().find(|region| address.0.wrapping_sub(region.start_addr().0) < region.len())?;
    VolatileMemory::get_slice(&**region, (address.0 - region.start_addr().0) as usize, length).ok()
}

#[inline(always)]
pub(super) fn read<T: vm_memory::ByteValued>(memory: &GuestMemoryMmap, address: GuestAddress) -> Option<T> {
    Some(slice(memory, address, size_of::<T>())?.get_ref(0).ok()?.load())
}
