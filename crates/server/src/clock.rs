//! The clocks.

use std::sync::LazyLock;
use std::time::{Instant, SystemTime};

use zonecut_resolver::Time;

/// Seconds since 1970.
pub fn now() -> u64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .map_or(0, |since| since.as_secs())
}

/// The time as the resolver takes it.
pub fn time() -> Time {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    Time {
        millis: START.elapsed().as_millis() as u64,
        unix: now(),
    }
}
