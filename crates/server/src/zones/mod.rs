//! The zones of the running server, and all that changes them.
//!
//! Each zone has a [`Slot`](slot::Slot), whose lock is held by whoever makes its next version.
//! That version is stored, then published, then acknowledged and announced. Queries take no lock:
//! they see only what the [`Hub`] has published.

mod clashes;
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

use crate::clock::now;
use crate::fetch;
use crate::lock::lock;

pub use hub::Hub;
