//! Asking the processor for memory without waiting for it.
#![allow(unsafe_code)]

const LINE: usize = 64;

/// Starts to fetch `LINES` cache lines, from the one that `start` lies in.
#[inline(always)]
pub fn prefetch<const LINES: usize, T: ?Sized>(start: &T) {
    let start = std::ptr::from_ref(start).cast::<i8>();
    (0..LINES).for_each(|index| line(start.wrapping_add(index * LINE)));
}

#[cfg(target_arch = "x86_64")]
#[inline(always)]
fn line(address: *const i8) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: every x86-64 processor has the instruction, and it is a mere hint that cannot
    // fault, whatever the address.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address) }
}

#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
fn line(_: *const i8) {}
