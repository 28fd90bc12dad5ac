//! The small blocks that a busy thread has freed, kept for its next requests.
//!
//! A question or an HTTP request takes dozens of blocks for a moment. The GNU allocator keeps only
//! seven of a size at hand, up to 1 KiB, and a fifth of such a thread's time went to its other paths.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
use std::cell::{Cell, OnceCell};
use std::ptr::{self, NonNull};

/// The sizes are 24, 40 and so on, to which the GNU allocator rounds up anyway.
const STEP: usize = 16;
const SMALLEST: usize = 24;
const CLASSES: usize = 1024;

/// With more octets than this, all go back, so that sizes which are out of use do not stay.
const LIMIT: usize = 2 << 20;

thread_local! {
    /// It has no destructor, so the allocator may read it at any time.
    static CURRENT: Cell<*const Spares> = const { Cell::new(ptr::null()) };
    static OWNER: OnceCell<Owner> = const { OnceCell::new() };
}

struct Spares {
    /// The first word of each block leads to the next of its class.
    lists: [Cell<*mut u8>; CLASSES],
    size: Cell<usize>,
}

struct Owner(Box<Spares>);

/// Has the allocator `HugePages` keep up to 2 MiB of what this thread frees, until it ends.
pub fn keep_spares() {
    _ = OWNER.try_with(|owner| {
        let Owner(spares) = owner.get_or_init(|| {
            Owner(Box::new(Spares {
                lists: [const { Cell::new(ptr::null_mut()) }; CLASSES],
                size: Cell::new(0),
            }))
        });
        CURRENT.set(&raw const **spares);
    });
}

/// A size of block. On every thread, the system is asked for the whole of it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Class(usize);

impl Class {
    #[inline]
    pub fn of(size: usize, align: usize) -> Option<Class> {
        let index = size.saturating_sub(SMALLEST).div_ceil(STEP);
        (index < CLASSES && align <= STEP).then_some(Class(index))
    }

    #[inline]
    pub fn layout(self) -> Layout {
        // SAFETY: the alignment is a power of two, and the size is small.
        unsafe { Layout::from_size_align_unchecked(SMALLEST + self.0 * STEP, STEP) }
    }

    /// A block of this class, or null.
    #[inline]
    pub fn take(self) -> *mut u8 {
        // SAFETY: the pointer is null once its owner is gone, and a list has only free blocks of its class.
        unsafe {
            if let Some(spares) = CURRENT.get().as_ref()
                && let Some(block) = NonNull::new(spares.lists[self.0].get())
            {
                let next = block.cast::<*mut u8>().read();
                spares.lists[self.0].set(next);
                // It has often left the cache by now, and the next request must read it.
                #[cfg(target_arch = "x86_64")]
                _mm_prefetch::<_MM_HINT_T0>(next.cast());
                spares.size.update(|size| size - self.layout().size());
                return block.as_ptr();
            }
            System.alloc(self.layout())
        }
    }

    /// # Safety
    ///
    /// The block must be the system's, have this class's layout, and not be used again.
    #[inline]
    pub unsafe fn give(self, block: *mut u8) {
        // SAFETY: the pointer is null once its owner is gone, and the block has room for a pointer.
        unsafe {
            let Some(spares) = CURRENT.get().as_ref() else {
                return System.dealloc(block, self.layout());
            };
            block
                .cast::<*mut u8>()
                .write(spares.lists[self.0].replace(block));
            spares.size.update(|size| size + self.layout().size());
            if spares.size.get() > LIMIT {
                spares.release();
            }
        }
    }
}

impl Spares {
    #[cold]
    fn release(&self) {
        for (index, list) in self.lists.iter().enumerate() {
            while let Some(block) = NonNull::new(list.get()) {
                // SAFETY: a list has only free blocks of its class.
                unsafe {
                    list.set(block.cast().read());
                    System.dealloc(block.as_ptr(), Class(index).layout());
                }
            }
        }
        self.size.set(0);
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        CURRENT.set(ptr::null());
        self.0.release();
    }
}
