//! One zone as a server has it: its data, its role and its access rules.

use std::sync::Arc;

use zonecut_wire::{FoldedName, Name, NameBuf};
use zonecut_zone::{History, Zone};

use crate::Access;

/// Where a zone's data comes from. The better source sorts first (RFC 2181 section 5.4.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// From a zone file.
    #[default]
    Primary,
    /// From a zone transfer.
    Secondary,
}

/// A zone that the server is configured for.
#[derive(Clone, Debug)]
pub struct Served {
    /// The name, in lower case, stands in for data that is missing.
    pub(crate) data: Result<Zone, NameBuf>,
    /// Where its data comes from.
    pub role: Role,
    /// Who may transfer it, update it and say that it has changed.
    pub access: Arc<Access>,
    /// The changes that led to this version.
    pub history: History,
    /// When a secondary's copy expires, in seconds since 1970.
    pub expires: u64,
    /// The [number](crate::Catalog::with_views) of the only view that sees it, or 0 if all do.
    pub view: u16,
    /// Whether it lies below a DNAME of another zone that its view sees.
    pub(crate) is_hidden: bool,
    /// Whether another zone may answer for names within it, in some view.
    pub(crate) has_children: bool,
    /// Whether another served zone may know the addresses of names within this one better.
    pub(crate) has_rivals: bool,
}

impl Served {
    /// A primary zone that admits nobody to more than queries.
    pub fn new(zone: Zone) -> Served {
        Served::with_data(Ok(zone))
    }

    /// A zone without data, whose names get SERVFAIL.
    pub fn unavailable(origin: Name<'_>) -> Served {
        Served::with_data(Err(FoldedName::new(origin).name().to_buf()))
    }

    /// The zone's name, in lower case.
    #[inline]
    pub fn origin(&self) -> Name<'_> {
        self.data.as_ref().map_or_else(NameBuf::name, Zone::origin)
    }

    /// The data, if there is any.
    #[inline]
    pub fn zone(&self) -> Option<&Zone> {
        self.data.as_ref().ok().filter(|_| !self.is_hidden)
    }

    fn with_data(data: Result<Zone, NameBuf>) -> Served {
        Served {
            data,
            role: Role::Primary,
            access: Arc::default(),
            history: History::default(),
            expires: 0,
            view: 0,
            is_hidden: false,
            has_children: false,
            has_rivals: false,
        }
    }
}
