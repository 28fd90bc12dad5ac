//! The zones of the running server, and all that changes them.
//!
//! Each zone has a [`Slot`](slot::Slot), whose lock is held by whoever makes its next version.
//! That version is stored, then published, then acknowledged and announced. Queries take no lock:
//! they see only what the [`Hub`] has published.

mod clashes;
pub mod fetch;
mod gauges;
mod hub;
mod inspect;
mod members;
mod notify;
mod primary;
mod reload;
mod rollover;
mod secondary;
mod signing;
mod slot;
mod storage;
mod updates;
mod upkeep;

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::SystemTime;

pub use hub::Hub;
pub use signing::explain;

/// Seconds since 1970.
pub fn now() -> u64 {
    SystemTime::UNIX_EPOCH
        .elapsed()
        .map_or(0, |since| since.as_secs())
}

pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
