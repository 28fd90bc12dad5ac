//! What operations return, as plain data. The names and the order of the fields are those of `--json`.

mod cache;
mod diagnostics;
mod filter;
mod records;
mod reload;
mod rule;
mod signing;
mod watching;
mod zone;

pub use self::cache::{CacheEntry, Flushed};
pub use self::diagnostics::{Diagnostic, Diagnostics, Example, Mark};
pub use self::filter::{FilterOutcome, FilterStatus};
pub use self::records::{Answers, Effect, Finding, Findings, Lines, Previewed, Rrset, RrsetPage};
pub use self::reload::{Notice, Outcome, Reloaded, ZoneOutcome};
pub use self::rule::{Rule, RuleAction, RulePage};
pub use self::signing::{KeyStatus, PublicKey, SigningStatus};
pub use self::watching::{LiveQueries, LiveQuery, Problem, ProblemKind, Problems, Sample, Stats};
pub use self::zone::{
    Change, ChangePage, Difference, Origin, Refusal, Role, ZoneFacts, ZonePage, ZoneSettings,
    ZoneStatus,
};
