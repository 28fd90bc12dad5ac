//! What tells one zone from all others.

use std::fmt;
use std::sync::Arc;

use zonecut_wire::NameBuf;

/// A name alone does not, since different clients may be shown different zones under it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ZoneId {
    pub name: NameBuf,
    /// With none, it is the zone of this name that all clients see.
    pub view: Option<Arc<str>>,
}

impl From<NameBuf> for ZoneId {
    fn from(name: NameBuf) -> ZoneId {
        ZoneId { name, view: None }
    }
}

impl fmt::Display for ZoneId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.name)?;
        (self.view.iter()).try_for_each(|view| write!(f, " in the view {view}"))
    }
}
