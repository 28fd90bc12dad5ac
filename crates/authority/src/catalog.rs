//! The zones that a server has, and the choice among them.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use zonecut_wire::{FoldedName, Name, NameBuf, Rtype};
use zonecut_zone::{Found, Host, Zone};

use crate::Acl;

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
    data: Result<Zone, NameBuf>,
    /// Where its data comes from.
    pub role: Role,
    /// Who may transfer it.
    pub allow_transfer: Acl,
    /// Whether another served zone may know the addresses of names within this one better.
    pub(crate) has_rivals: bool,
}

impl Served {
    /// A primary zone that nobody may transfer.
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
        self.data.as_ref().ok()
    }

    fn with_data(data: Result<Zone, NameBuf>) -> Served {
        Served {
            data,
            role: Role::Primary,
            allow_transfer: Acl::default(),
            has_rivals: false,
        }
    }
}

/// A zone that is not served, because it lies below a DNAME (RFC 6672 section 2.4).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conflict {
    /// The zone that was refused.
    pub zone: NameBuf,
    /// The owner of the DNAME.
    pub dname: NameBuf,
    /// The zone that has the DNAME.
    pub parent: NameBuf,
}

/// A set of zones. It never changes; a server publishes a new one.
#[derive(Clone, Debug, Default)]
pub struct Catalog {
    zones: HashTable<Served>,
    /// Bit N is set if some zone's name has N labels, so that only those are looked for.
    depths: u128,
    hasher: RandomState,
}

impl Catalog {
    /// Of two zones with one name, the later is kept. The zones in the conflicts are
    /// [unavailable](Served::unavailable).
    pub fn new(zones: impl IntoIterator<Item = Served>) -> (Catalog, Vec<Conflict>) {
        let mut zones: Vec<_> = zones.into_iter().collect();
        zones.sort_by_key(|served| served.origin().size());
        let mut catalog = Catalog {
            zones: HashTable::with_capacity(zones.len()),
            ..Catalog::default()
        };
        let conflicts = zones
            .into_iter()
            .filter_map(|served| catalog.insert(served))
            .collect();
        (catalog, conflicts)
    }

    /// The zone with this name, which is in lower case.
    #[inline]
    pub fn get(&self, folded: Name<'_>) -> Option<&Served> {
        self.zones.find(hash(&self.hasher, folded), |served| {
            served.origin().wire() == folded.wire()
        })
    }

    /// The number of zones.
    pub fn len(&self) -> usize {
        self.zones.len()
    }

    /// Whether there is no zone.
    pub fn is_empty(&self) -> bool {
        self.zones.is_empty()
    }

    /// The zone that answers for a name: its nearest ancestor (RFC 6672 section 3.2, step 2).
    #[inline]
    pub(crate) fn choose(&self, name: &FoldedName, qtype: Rtype) -> Option<&Served> {
        let mut zones = self.enclosing(name);
        let nearest = zones.next()?;
        if qtype != Rtype::DS || nearest.origin().size() != name.name().size() {
            return Some(nearest);
        }
        // A DS record is on the parent's side of the cut (RFC 4035 section 3.1.4.1).
        let delegates =
            |zone: &Zone| matches!(zone.find(name), Found::Cut(cut) if cut.name() == name.name());
        zones
            .next()
            .filter(|above| above.zone().is_none_or(delegates))
            .or(Some(nearest))
    }

    /// The best addresses of a host in all zones. Authoritative data beats glue, a primary's glue
    /// beats a secondary's, and otherwise the nearer zone wins (RFC 2181 section 5.4.1).
    #[inline(never)]
    pub(crate) fn host(&self, name: Name<'_>) -> Host<'_> {
        let name = FoldedName::new(name);
        let nearest = self.enclosing(&name).next().and_then(Served::zone);
        if let Some(zone) = nearest.filter(|zone| !matches!(zone.find(&name), Found::Cut(_))) {
            return zone.host(&name);
        }
        let hosts = self
            .enclosing(&name)
            .filter_map(|s| Some((s.role, s.zone()?.host(&name))));
        let glue = hosts.filter(|(_, host)| matches!(host, Host::Glue(_)));
        glue.min_by_key(|&(role, _)| role)
            .map_or(Host::Absent, |(_, host)| host)
    }

    /// The zones that `name` lies within, the nearest first.
    #[inline]
    fn enclosing<'c>(&'c self, name: &FoldedName) -> impl Iterator<Item = &'c Served> {
        let mut depths = self.depths & u128::MAX >> (127 - name.depth());
        std::iter::from_fn(move || {
            loop {
                let depth = depths.checked_ilog2()?;
                depths ^= 1 << depth;
                if let Some(served) = self.get(name.ancestor(depth as usize)) {
                    return Some(served);
                }
            }
        })
    }

    /// Adds a zone whose ancestors are all there.
    fn insert(&mut self, mut served: Served) -> Option<Conflict> {
        let origin = FoldedName::new(served.origin());
        let conflict = self
            .enclosing(&origin)
            .filter_map(Served::zone)
            .find_map(|parent| {
                let Found::Dname(dname) = parent.find(&origin) else {
                    return None;
                };
                let [zone, dname, parent] =
                    [origin.name(), dname.name(), parent.origin()].map(Name::to_buf);
                Some(Conflict {
                    zone,
                    dname,
                    parent,
                })
            });
        if conflict.is_some() {
            served.data = Err(origin.name().to_buf());
        }
        served.has_rivals = false;
        for above in origin.name().ancestry().skip(1) {
            let is_above = |other: &Served| other.origin().wire() == above.wire();
            if let Some(parent) = self.zones.find_mut(hash(&self.hasher, above), is_above) {
                parent.has_rivals = true;
                served.has_rivals |= parent.role < served.role;
            }
        }
        self.depths |= 1 << origin.depth();
        let rehash = |other: &Served| hash(&self.hasher, other.origin());
        let is_same = |other: &Served| other.origin() == origin.name();
        self.zones
            .entry(rehash(&served), is_same, rehash)
            .insert(served);
        conflict
    }
}

#[inline]
fn hash(state: &RandomState, folded: Name<'_>) -> u64 {
    let mut hasher = state.build_hasher();
    hasher.write(folded.wire());
    hasher.finish()
}
