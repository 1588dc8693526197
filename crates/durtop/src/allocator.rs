//! mimalloc, made to give freed memory back before a server outgrows its budget.
//!
//! By itself it keeps what is freed for a second, in which a worker can read and evict many shards.
//! Its setting to keep nothing would make each query fault its pages in again. So the large blocks
//! that lie idle are counted here, and it is told to purge only when they add up.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering};

use mimalloc::MiMalloc;

/// Blocks up to this size are most of the calls and little of the memory, so they are not counted.
const SMALL_BYTES: usize = 64 << 10;
/// Between the small blocks and this size, mimalloc sets 4 MiB aside for each thread and size of
/// block, and no purge takes that back. Over a worker's dozens of threads it comes to more than a
/// small budget, so these blocks come from the system's allocator instead.
const MEDIUM_BYTES: usize = 512 << 10;
/// A block under this size, such as a page of an answer, is taken to reuse idle memory. A larger one
/// often finds no gap that is long enough.
const REUSING_BYTES: usize = 4 << 20;

#[allow(unsafe_code)]
// SAFETY: this is the declaration in `mimalloc.h`, and any thread may make the call at any time.
unsafe extern "C" {
    safe fn mi_collect(force: bool);
}

/// Makes this process use only ordinary pages from now on. mimalloc sets space aside for each
/// thread and size of block, and under huge pages all of it takes memory: some 4 MiB to a thread.
#[allow(unsafe_code)]
pub fn avoid_huge_pages() {
    #[cfg(target_os = "linux")]
    {
        const ON: libc::c_ulong = 1;
        const UNUSED: libc::c_ulong = 0;
        // SAFETY: the call takes no pointer. If it fails, huge pages stay in use.
        unsafe { libc::prctl(libc::PR_SET_THP_DISABLE, ON, UNUSED, UNUSED, UNUSED) };
    }
}

/// Lets the system's allocator keep about so much of the medium blocks that are freed. By itself,
/// glibc gives them back at once, and a long answer then faults thousands of pages in again.
#[allow(unsafe_code)]
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn keep_medium_blocks(idle_bytes: usize) {
    /// The limit holds for each of its arenas, of which it makes up to this many for each core.
    const ARENAS_PER_CORE: usize = 8;

    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let for_each_arena = (idle_bytes / (ARENAS_PER_CORE * cores)).max(2 * MEDIUM_BYTES);
    // A block that is mapped by itself is never kept.
    let settings = [
        (libc::M_MMAP_THRESHOLD, 2 * MEDIUM_BYTES),
        (libc::M_TRIM_THRESHOLD, for_each_arena),
    ];
    for (setting, bytes) in settings {
        // SAFETY: the call takes no pointer. If it fails, the setting stays as it was.
        unsafe { libc::mallopt(setting, bytes.try_into().unwrap_or(libc::c_int::MAX)) };
    }
}

pub struct Allocator {
    /// About how much has been freed since the last purge, and not used again.
    idle_bytes: AtomicUsize,
    most_idle_bytes: AtomicUsize,
}

impl Allocator {
    /// It leaves purging to mimalloc, which is fastest for a command that soon ends.
    pub const fn new() -> Self {
        Self {
            idle_bytes: AtomicUsize::new(0),
            most_idle_bytes: AtomicUsize::new(usize::MAX),
        }
    }

    pub fn keep_at_most(&self, idle_bytes: usize) {
        self.most_idle_bytes.store(idle_bytes, Ordering::Relaxed);
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        keep_medium_blocks(idle_bytes);
    }

    #[inline]
    fn count_allocated(&self, bytes: usize) {
        if (MEDIUM_BYTES..REUSING_BYTES).contains(&bytes) {
            let reuse = |idle: usize| idle.saturating_sub(bytes);
            self.idle_bytes
                .update(Ordering::Relaxed, Ordering::Relaxed, reuse);
        }
    }

    #[inline]
    fn count_freed(&self, bytes: usize) {
        if bytes <= MEDIUM_BYTES {
            return;
        }
        let idle = self.idle_bytes.fetch_add(bytes, Ordering::Relaxed);
        if idle.saturating_add(bytes) > self.most_idle_bytes.load(Ordering::Relaxed) {
            self.idle_bytes.store(0, Ordering::Relaxed);
            mi_collect(true);
        }
    }
}

#[inline]
fn is_medium(bytes: usize) -> bool {
    SMALL_BYTES < bytes && bytes <= MEDIUM_BYTES
}

#[allow(unsafe_code)]
// SAFETY: a block's size alone decides which allocator it belongs to, and callers give that size
// with every call. Each call goes to that allocator unchanged, and counting neither allocates nor
// panics.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if is_medium(layout.size()) {
            return unsafe { System.alloc(layout) };
        }
        self.count_allocated(layout.size());
        unsafe { MiMalloc.alloc(layout) }
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        if is_medium(layout.size()) {
            return unsafe { System.alloc_zeroed(layout) };
        }
        self.count_allocated(layout.size());
        unsafe { MiMalloc.alloc_zeroed(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if is_medium(layout.size()) {
            return unsafe { System.dealloc(block, layout) };
        }
        unsafe { MiMalloc.dealloc(block, layout) };
        self.count_freed(layout.size());
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        match (is_medium(layout.size()), is_medium(new_size)) {
            (true, true) => unsafe { System.realloc(block, layout, new_size) },
            (false, false) => {
                let moved = unsafe { MiMalloc.realloc(block, layout, new_size) };
                if moved != block {
                    self.count_allocated(new_size);
                    self.count_freed(layout.size());
                }
                moved
            }
            // SAFETY: the caller promises that the new size is valid with this alignment, and a new
            // block cannot overlap the old one.
            _ => unsafe {
                let moved = self.alloc(Layout::from_size_align_unchecked(new_size, layout.align()));
                if !moved.is_null() {
                    moved.copy_from_nonoverlapping(block, layout.size().min(new_size));
                    self.dealloc(block, layout);
                }
                moved
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// This allocator is the global one in the tests too.
    #[test]
    fn a_block_keeps_its_bytes_as_it_moves_between_the_allocators() {
        let pattern = |length: usize| (0..length).map(|place| (place % 251) as u8);
        let lengths = [SMALL_BYTES, SMALL_BYTES + 1, MEDIUM_BYTES, MEDIUM_BYTES + 1];
        let mut block: Vec<u8> = Vec::new();
        for length in lengths {
            block.reserve_exact(length - block.len());
            block.extend(pattern(length).skip(block.len()));
        }
        for length in lengths.into_iter().rev() {
            block.truncate(length);
            block.shrink_to_fit();
            assert!(block.iter().copied().eq(pattern(length)));
        }
    }

    #[test]
    fn reused_blocks_never_add_up_to_a_purge_but_large_ones_do() {
        let allocator = Allocator::new();
        allocator.keep_at_most(20 << 20);
        let idle_after_cycles = |bytes: usize, cycles: usize| {
            for _ in 0..cycles {
                allocator.count_allocated(bytes);
                allocator.count_freed(bytes);
            }
            allocator.idle_bytes.load(Ordering::Relaxed)
        };
        assert_eq!(idle_after_cycles(2 << 20, 100), 2 << 20);
        assert_eq!(idle_after_cycles(8 << 20, 2), 18 << 20);
        assert_eq!(idle_after_cycles(8 << 20, 1), 0);
    }
}
