//! The operations on a running server, each one function from a typed request to a typed result.
//!
//! They may block, and need to be within the runtime, so call them through `spawn_blocking`. An
//! error is only its text.

mod cache;
mod caller;
mod dnssec;
mod editing;
mod examining;
mod explain;
mod filter;
mod making;
mod process;
mod reload;
mod request;
mod rrsets;
mod rule;
mod watching;
mod zone;
mod zone_list;

pub use zonecut_keeper::{KeyOrder, Manner};

pub use self::cache::{FlushCache, ShowCache};
pub use self::caller::{Caller, Refused};
pub use self::dnssec::{ChangeKeys, Override, PublicKeys, ShowKeys};
pub use self::editing::{BriefDiff, Edit, EditZone, GoBack, RecentChanges};
pub use self::examining::{CheckZone, Preview};
pub use self::filter::{RefreshFilters, ShowFilters};
pub use self::making::{DeleteZone, MakeZone, Restore, ReviseZone};
pub use self::process::{Identified, Identify};
pub use self::reload::Reload;
pub use self::request::{Listing, Operation};
pub use self::rrsets::{AllRrsets, FindRrsets};
pub use self::rule::{ChangeRule, ShowRules};
pub use self::watching::{ShowProblems, ShowQueries, ShowStats};
pub(crate) use self::zone::told;
pub use self::zone::{
    Announce, BackUp, Diff, Export, History, Purge, Refresh, Reset, Rollback, Status, ZoneName,
};
pub use self::zone_list::{Choices, ListZones, ShowChoices, ShowZone};
pub use crate::register::{Serials, Traits};
