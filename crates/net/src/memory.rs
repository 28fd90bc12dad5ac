//! An allocator that puts large blocks on huge pages.
//!
//! Random reads of a large zone would otherwise miss the TLB nearly every time, and a fifth of
//! loading one would go to page faults.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr;

use crate::spares::Class;

const HUGE_PAGE: usize = 2 << 20;

/// The system's allocator, but for blocks of 2 MiB or from 4 MiB, each of which is a mapping of
/// its own. Those in between would waste too much.
#[derive(Debug)]
pub struct HugePages;

/// Linux aligns a mapping to huge pages if its size is a multiple of them.
#[inline]
fn mapped_size(size: usize, layout: Layout) -> Option<usize> {
    let is_large = size == HUGE_PAGE || size >= 2 * HUGE_PAGE;
    (is_large && layout.align() <= 4096).then(|| size.next_multiple_of(HUGE_PAGE))
}

fn checked(address: *mut libc::c_void) -> *mut u8 {
    if address == libc::MAP_FAILED {
        ptr::null_mut()
    } else {
        address.cast()
    }
}

#[cold]
fn map(size: usize) -> *mut u8 {
    let (rights, kind) = (
        libc::PROT_READ | libc::PROT_WRITE,
        libc::MAP_PRIVATE | libc::MAP_ANONYMOUS,
    );
    // SAFETY: the mapping is new, and advice changes nothing that a program can see.
    unsafe {
        let block = checked(libc::mmap(ptr::null_mut(), size, rights, kind, -1, 0));
        if !block.is_null() {
            libc::madvise(block.cast(), size, libc::MADV_HUGEPAGE);
        }
        block
    }
}

// SAFETY: a layout alone decides whether its block is a mapping, of a class or just the system's, so
// each goes back the way it came.
// A mapping is zeroed, aligned to a page and at least as large as was asked.
unsafe impl GlobalAlloc for HugePages {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if let Some(class) = Class::of(layout.size(), layout.align()) {
            return class.take();
        }
        // SAFETY: the caller's promises are passed on.
        mapped_size(layout.size(), layout).map_or_else(|| unsafe { System.alloc(layout) }, map)
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if let Some(class) = Class::of(layout.size(), layout.align()) {
            let block = class.take();
            if !block.is_null() {
                // SAFETY: the block is at least this large.
                unsafe { block.write_bytes(0, layout.size()) };
            }
            return block;
        }
        // SAFETY: the caller's promises are passed on.
        mapped_size(layout.size(), layout)
            .map_or_else(|| unsafe { System.alloc_zeroed(layout) }, map)
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block was made for this layout.
        unsafe {
            if let Some(class) = Class::of(layout.size(), layout.align()) {
                return class.give(block);
            }
            match mapped_size(layout.size(), layout) {
                Some(size) => _ = libc::munmap(block.cast(), size),
                None => System.dealloc(block, layout),
            }
        }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the block was made for this layout, and the caller vouches for the new size.
        unsafe {
            let classes = [layout.size(), size].map(|size| Class::of(size, layout.align()));
            match (
                mapped_size(layout.size(), layout),
                mapped_size(size, layout),
            ) {
                (None, None) if classes == [None; 2] => System.realloc(block, layout, size),
                (None, None) if classes[0] == classes[1] => block,
                (Some(old), Some(new)) => {
                    checked(libc::mremap(block.cast(), old, new, libc::MREMAP_MAYMOVE))
                }
                _ => {
                    let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
                    if !moved.is_null() {
                        ptr::copy_nonoverlapping(block, moved, size.min(layout.size()));
                        self.dealloc(block, layout);
                    }
                    moved
                }
            }
        }
    }
}
