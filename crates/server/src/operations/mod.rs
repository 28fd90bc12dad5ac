//! The operations on a running server, each one function from a typed request to a typed result.
//!
//! They may block, and need to be within the runtime, so call them through `spawn_blocking`. An
//! error is only its text.

mod cache;
mod caller;
mod dnssec;
mod explain;
mod filter;
mod process;
mod reload;
mod request;
mod rule;
mod watching;
mod zone;

pub use zonecut_keeper::KeyOrder;

pub use self::cache::{FlushCache, ShowCache};
pub use self::caller::{Caller, Refused};
pub use self::dnssec::{ChangeKeys, Override, ShowKeys};
pub use self::filter::{RefreshFilters, ShowFilters};
pub use self::process::{Identified, Identify};
pub use self::reload::Reload;
pub use self::request::{Listing, Operation};
pub use self::rule::{ChangeRule, ShowRules};
pub use self::watching::{ShowProblems, ShowQueries, ShowStats};
pub use self::zone::{
    Announce, BackUp, Diff, Export, History, Purge, Refresh, Reset, Rollback, Status, ZoneName,
};
