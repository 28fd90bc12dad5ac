//! The life of every zone: its file, updates, transfers, roles, serials, keys and timers.
//!
//! A [`Keeper`] reads no clock, and touches no socket, file or thread. It is told of events, and has
//! a [`Host`] keep its data, run its [`Errand`]s and wake it. The server is one such host, and the
//! simulation in the tests another.
//!
//! This crate is part of the program's insides. Its items may change in any release.

#![allow(missing_docs)]

mod announcer;
mod context;
mod edits;
mod enlisting;
mod errand;
mod face;
mod flaws;
mod gate;
mod host;
mod id;
mod keeper;
mod ledger;
mod lending;
mod life;
mod members;
mod moves;
mod operations;
mod outcome;
mod patch;
mod primary;
mod problems;
mod refresh;
mod reload;
mod secondary;
mod sentry;
mod serial;
mod shelf;
mod signing;
mod snapshot;
mod tidying;
mod versions;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use errand::{Errand, Failure, Job, Report};
pub use face::Status;
pub use host::{Host, Journal, Level, Loaded, Stored, Time};
pub use id::ZoneId;
pub use keeper::Keeper;
pub use ledger::Ledger;
pub use life::KeyOrder;
pub use operations::{Kept, SigningStatus};
pub use outcome::{Entry, Fate, Rejection, Taken};
pub use patch::{Manner, Patch, PatchError, Revision, SetChange, check_place};
pub use sentry::{Cause, Causes, Trail};
pub use serial::next as next_serial;
pub use signing::{Remark, Setting, key_records, unreadable as unreadable_keys};
pub use snapshot::{Rules, Snapshot};
pub use versions::Versions;

/// A failure in words, with its mend.
pub type Attempt<T = ()> = Result<T, String>;

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A broken rule of zones, in words.
fn explain(problem: impl AsRef<zonecut_zonefile::Problem>) -> String {
    let problem = problem.as_ref();
    format!("{}; {}", problem.message, problem.help)
}
