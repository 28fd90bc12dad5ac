//! What tells one zone from all others.

use std::fmt;
use std::sync::Arc;

use zonecut_config::ZoneConfig;
use zonecut_wire::NameBuf;

/// A name alone does not, since different clients may be shown different zones under it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ZoneId {
    pub name: NameBuf,
    /// With none, it is the zone of this name that all clients see.
    pub view: Option<Arc<str>>,
}

impl ZoneId {
    /// That of a configured zone, once its name is known.
    pub fn of(config: &ZoneConfig) -> Option<ZoneId> {
        Some(ZoneId {
            name: config.name.clone()?,
            view: config.view.clone(),
        })
    }

    /// The zone of this name in the same view.
    pub fn beside(&self, name: &NameBuf) -> ZoneId {
        ZoneId {
            name: name.clone(),
            view: self.view.clone(),
        }
    }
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
