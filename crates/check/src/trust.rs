//! Where the chain of trust runs through the zones, which decides whom a fault harms.

use std::collections::HashMap;

use zonecut_authority::Catalog;
use zonecut_dnssec::{Ds, Nsec3, Types};
use zonecut_wire::{FoldedName, Name, Rtype};
use zonecut_zone::{Found, Node, Zone};

use crate::{Keys, space};

/// The harm of a fault that no validator meets yet.
pub const DORMANT: &str =
    "will get SERVFAIL from validating resolvers once a chain of trust leads there";

/// The zones, with what signs them.
pub struct Trust<'a> {
    pub catalog: &'a Catalog,
    pub keys: &'a HashMap<Name<'a>, &'a Keys>,
    /// In seconds since 1970.
    pub now: u64,
}

impl<'a> Trust<'a> {
    pub fn keys_of(&self, origin: Name<'_>) -> &'a Keys {
        self.keys.get(&origin).copied().unwrap_or(&Keys::Unknown)
    }

    /// The nearest zone above, if it has a file.
    pub fn parent(&self, origin: Name<'_>) -> Option<&'a Zone> {
        let above = FoldedName::new(origin.parent()?);
        self.catalog.choose(&above, Rtype::A)?.zone()
    }

    /// The zone's parent and its delegation there, if that is known.
    pub fn cut(&self, origin: Name<'_>) -> Option<(&'a Zone, Node<'a>)> {
        let parent = self.parent(origin)?;
        match parent.find(&FoldedName::new(origin)) {
            Found::Cut(cut) if cut.name() == origin => Some((parent, cut)),
            _ => None,
        }
    }

    /// Whether the zone is signed, and a chain of trust leads to it for all that is known.
    pub fn is_secured(&self, zone: &Zone) -> bool {
        let is_signed = !matches!(self.keys_of(zone.origin()), Keys::InFile) || is_signed(zone);
        is_signed && self.is_reached(zone)
    }

    /// Whether no zone above is known to end the chain of trust.
    pub fn is_reached(&self, zone: &Zone) -> bool {
        self.cut(zone.origin()).is_none_or(|(parent, cut)| {
            digests(cut).any(|data| Ds::parse(data).is_some_and(Ds::is_supported))
                && self.is_secured(parent)
        })
    }
}

/// Whether a signer has been at the zone's file.
pub fn is_signed(zone: &Zone) -> bool {
    zone.is_signed() || zone.denial().is_some() || zone.apex().signatures(Rtype::DNSKEY).is_some()
}

/// The data of a node's DS records.
pub fn digests(cut: Node<'_>) -> impl Iterator<Item = &[u8]> {
    space::records(cut, Rtype::DS).map(|record| record.data)
}

/// Whether a name lies in a span where unsigned delegations need no record (RFC 5155 section 6).
pub fn is_opted_out(zone: &Zone, name: Name<'_>) -> bool {
    let name = FoldedName::new(name);
    let way = name
        .name()
        .ancestry()
        .take_while(|up| up.size() > zone.origin().size());
    // The name just below the closest encloser decides.
    let spans = way.map_while(|up| zone.link(up).filter(|link| !link.matches));
    let record = spans
        .last()
        .and_then(|link| space::records(link.node, Rtype::NSEC3).next());
    record
        .and_then(|record| Nsec3::parse(record.data))
        .is_some_and(|record| record.opt_out)
}

/// Whether the chain shows a delegation without DS, signatures aside (RFC 6840 section 4.4).
pub fn denies_ds(zone: &Zone, cut: Name<'_>) -> bool {
    let Some(link) = zone.link(cut).filter(|link| link.matches) else {
        return is_opted_out(zone, cut);
    };
    let nsec =
        space::records(link.node, Rtype::NSEC).filter_map(|r| Some(Types::of_nsec(r.data)?.1));
    let nsec3 =
        space::records(link.node, Rtype::NSEC3).filter_map(|r| Some(Nsec3::parse(r.data)?.types));
    nsec.chain(nsec3)
        .any(|types| types.is_cut() && !types.has(Rtype::DS))
}
