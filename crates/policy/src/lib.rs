//! Who a client is, and what it is kept from: views, local names, block lists and policy zones.
//!
//! It does no I/O of its own, and knows no transport. This crate is part of the program's insides.
//! Its items may change in any release.

#![allow(missing_docs)]

mod dns64;
mod filter;
mod guard;
mod inquiry;
mod list;
mod local;
mod plan;
mod rebinding;
mod roster;
mod rpz;
mod rulebook;
mod triggers;
mod view;

pub use dns64::Dns64;
pub use filter::{Action, Filter, Hit, Rules, Slot, generation};
pub use guard::{Client, Found, Guard};
pub use list::{List, ListError};
pub use local::LocalNames;
pub use plan::{Cause, Verdict};
pub use rebinding::Rebinding;
pub use roster::Roster;
pub use rpz::unusable_rules;
pub use rulebook::Rulebook;
pub use view::{MAX_VIEWS, Policy, Shaping, View};
