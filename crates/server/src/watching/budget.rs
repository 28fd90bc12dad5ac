//! How many queries the live log may look at.
//!
//! A server with little to do shows all. One with more shows only the first few of each slice of
//! time, so the log's share of the work is smallest when there is none to spare.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

const SLICE_MILLIS: u64 = 100;

/// How many are looked at in a slice, and how many if the slice before had more than that.
const ALL: u64 = 2000;
const FEW: u64 = 200;

/// All threads read it, and write it only for the queries that are looked at.
#[derive(Default)]
#[repr(align(128))]
pub struct Budget {
    slice: AtomicU64,
    allowed: AtomicU64,
    left: AtomicI64,
    /// How many had been passed over when the slice began.
    passed: AtomicU64,
}

impl Budget {
    /// Whether these queries are to be looked at. `passed` says how many have not been, in all.
    pub fn take(&self, count: usize, millis: u64, passed: impl FnOnce() -> u64) -> bool {
        let slice = millis / SLICE_MILLIS + 1;
        if self.slice.load(Relaxed) < slice {
            self.begin(slice, passed);
        }
        self.left.load(Relaxed) > 0 && self.left.fetch_sub(count as i64, Relaxed) > 0
    }

    #[cold]
    fn begin(&self, slice: u64, passed: impl FnOnce() -> u64) {
        let before = self.slice.fetch_max(slice, Relaxed);
        if before >= slice {
            return;
        }
        let passed = passed();
        let taken = (self.allowed.load(Relaxed)).saturating_add_signed(-self.left.load(Relaxed));
        let demand = taken + passed.saturating_sub(self.passed.swap(passed, Relaxed));
        let is_busy = demand / (slice - before) > ALL;
        let allowed = if is_busy { FEW } else { ALL };
        self.allowed.store(allowed, Relaxed);
        self.left.store(allowed as i64, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_busy_server_shows_few_queries_and_all_again_once_it_is_calm() {
        let (budget, mut passed, mut millis) = (Budget::default(), 0, 0);
        let shown = [2000, 2000, 50_000, 50_000, 50_000, 1500, 1500].map(|demand| {
            let mut shown = 0;
            for _ in 0..demand / 10 {
                match budget.take(10, millis, || passed) {
                    true => shown += 10,
                    false => passed += 10,
                }
            }
            millis += SLICE_MILLIS;
            shown
        });
        assert_eq!(shown, [2000, 2000, 2000, 200, 200, 200, 1500]);
    }
}
