//! The short way into the guest's memory, for the many small pieces of each request.

use vm_memory::{
    GuestAddress, GuestMemoryBackend, GuestMemoryMmap, GuestMemoryRegion, VolatileMemory,
    VolatileSlice,
};

use vssd_model::speed::prefetch;

#[cfg(target_arch = "x86_64")]
const LEAST_UNCACHED: usize = 4096;

/// The bytes, if they lie in one region. A guest has so few regions that trying each is fastest.
#[inline(always)]
pub(super) fn slice(
    memory: &GuestMemoryMmap,
    address: GuestAddress,
    length: usize,
) -> Option<VolatileSlice<'_>> {
    let region = memory
        .iter()
        .find(|region| address.0.wrapping_sub(region.start_addr().0) < region.len())?;
    VolatileMemory::get_slice(
        &**region,
        (address.0 - region.start_addr().0) as usize,
        length,
    )
    .ok()
}

#[inline(always)]
pub(super) fn read<T: vm_memory::ByteValued>(
    memory: &GuestMemoryMmap,
    address: GuestAddress,
) -> Option<T> {
    Some(
        slice(memory, address, size_of::<T>())?
            .get_ref(0)
            .ok()?
            .load(),
    )
}

#[inline(always)]
pub(super) fn prefetch_at(memory: &GuestMemoryMmap, address: GuestAddress) {
    slice(memory, address, 1).inspect(|byte| prefetch(byte.ptr_guard().as_ptr()));
}

/// Copies a write's data, which the device will not look at for a long time. A whole page goes past the processor's
/// caches, where it would push out the device's tables.
#[inline]
pub(super) fn copy_in(from: VolatileSlice<'_>, into: &mut [u8]) {
    #[cfg(target_arch = "x86_64")]
    if into.len() >= LEAST_UNCACHED && from.len() == into.len() {
        use std::arch::x86_64::{__m128i, _mm_loadu_si128, _mm_sfence, _mm_stream_si128};
        // SAFETY: any bytes are a valid `__m128i`.
        if let ([], pieces, []) = unsafe { into.align_to_mut::<__m128i>() } {
            let source = from.ptr_guard();
            // SAFETY: `from` is mapped, and as long as the pieces. The fence comes before anything else can touch them.
            return unsafe {
                for (index, piece) in pieces.iter_mut().enumerate() {
                    _mm_stream_si128(
                        piece,
                        _mm_loadu_si128(source.as_ptr().cast::<__m128i>().add(index)),
                    );
                }
                _mm_sfence();
            };
        }
    }
    from.copy_to(into);
}
