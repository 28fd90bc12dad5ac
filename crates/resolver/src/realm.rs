//! Whose word counts for a name: a served zone's, a forward or stub zone's, or the public tree's.

use std::net::SocketAddr;

use zonecut_authority::Catalog;
use zonecut_wire::{FoldedName, Name, NameBuf, Rtype};
use zonecut_zone::Found;

use crate::task::Task;

/// A forward or stub zone, and its servers.
pub type Forward = (NameBuf, Vec<SocketAddr>);

/// How an entry was reached, as far as that can differ for one name while the resolver runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Realm {
    /// The size of the name of the delegation in a served zone that it lies below, or 0.
    pub cut: u8,
    /// Whether it stands in for what the servers of a forward zone have failed to give.
    pub is_fallback: bool,
}

/// A name in the zone that has these records. A DS record is on the parent's side of its cut.
pub fn home(name: Name<'_>, rtype: Rtype) -> Name<'_> {
    name.parent().filter(|_| rtype == Rtype::DS).unwrap_or(name)
}

/// [`Realm::cut`], or `None` if a served zone has the say itself.
#[inline]
pub fn served_cut(zones: &Catalog, name: &FoldedName, qtype: Rtype) -> Option<u8> {
    if zones.is_empty() {
        return Some(0);
    }
    let name = match name.name().parent() {
        _ if zones.is_authoritative(name, qtype) => return None,
        Some(parent) if qtype == Rtype::DS => &FoldedName::new(parent),
        _ => name,
    };
    let zone = zones
        .choose(name, Rtype::A)
        .and_then(|served| served.zone());
    Some(match zone.map(|zone| zone.find(name)) {
        Some(Found::Cut(cut)) => cut.name().size() as u8,
        _ => 0,
    })
}

impl Task {
    pub fn served_cut(&self, name: Name<'_>, qtype: Rtype) -> Option<u8> {
        match self.zones.is_empty() {
            true => Some(0),
            false => served_cut(&self.zones, &FoldedName::new(name), qtype),
        }
    }

    pub fn realm(&self, name: Name<'_>, qtype: Rtype) -> Realm {
        let options = &self.resolver.options;
        // The forwarders of the root speak for the public tree, and so nothing stands in for them.
        let is_private = |zone: &NameBuf| !zone.name().is_root() || options.stubs.contains(zone);
        let is_passed = |zone: &NameBuf| {
            is_private(zone)
                && options
                    .forward(home(name, qtype), &[])
                    .is_some_and(|(owner, _)| owner == zone)
        };
        Realm {
            cut: self.served_cut(name, qtype).unwrap_or(0),
            is_fallback: self.passed().iter().any(is_passed),
        }
    }

    /// The forward zone whose servers this branch asks about a name.
    pub fn forward(&self, name: Name<'_>, qtype: Rtype) -> Option<&Forward> {
        let nearest = self
            .resolver
            .options
            .forward(home(name, qtype), self.passed());
        nearest.filter(|(zone, _)| {
            zone.name().size() >= self.served_cut(name, qtype).unwrap_or(0).into()
        })
    }

    /// Only what is known of names at least this long can speak for `name`. A private zone, or a
    /// name that is not validated, need not exist in the public tree.
    pub fn floor(&self, name: Name<'_>, qtype: Rtype) -> usize {
        let (options, home) = (&self.resolver.options, home(name, qtype));
        let unvalidated = options
            .insecure
            .iter()
            .filter(|top| home.is_within(top.name()));
        let tops = unvalidated.chain(options.forward(home, &[]).map(|(zone, _)| zone));
        let cut = self.served_cut(name, qtype).unwrap_or(0);
        tops.map(|top| top.name().size())
            .fold(cut.into(), usize::max)
    }
}
