//! What is wrong with a set of zones, why a query gets its reply, and what a change does to replies.
//!
//! Every reply that is spoken of here is made by the server's own [`zonecut_authority::Authority`].

mod aliases;
mod around;
mod ask;
mod brief;
mod cds;
mod cycles;
mod delegations;
mod diff;
mod digests;
mod explain;
mod finding;
mod judge;
mod keyset;
mod signatures;
mod space;
mod targets;
mod trust;

pub use around::{absent_below, around};
pub use ask::Asking;
pub use brief::brief;
pub use diff::{Answers, Effect, Side, diff};
pub use explain::{Explanation, Reason, explain, explain_to};
pub use finding::WARNINGS;
pub use judge::{Keys, Subject, judge};
pub use space::is_proof;
