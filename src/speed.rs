//! Two aids for the paths that every request takes. Neither changes a result.

/// Most divisors are powers of two that only the configuration knows, and a shift is many times faster than a division.
pub(crate) trait Divide {
    fn over(self, divisor: u32) -> u32;

    fn modulo(self, divisor: u32) -> u32;
}

impl Divide for u32 {
    #[inline(always)]
    fn over(self, divisor: u32) -> u32 {
        if divisor.is_power_of_two() { self >> divisor.trailing_zeros() } else { self / divisor }
    }

    #[inline(always)]
    fn modulo(self, divisor: u32) -> u32 {
        if divisor.is_power_of_two() { self & (divisor - 1) } else { self % divisor }
    }
}

/// Starts fetching the value's first cache line, without waiting for it.
#[inline(always)]
pub(crate) fn prefetch<T>(value: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it only hints.
    unsafe {
        std::arch::x86_64::_mm_prefetch(std::ptr::from_ref(value).cast(), std::arch::x86_64::_MM_HINT_T0);
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = value;
}
