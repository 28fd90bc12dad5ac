//! Which names and sets are signed, and what their NSEC and NSEC3 records say.

use zonecut_dnssec::{Nsec3, Nsec3Hash, Nsec3Params, Types};
use zonecut_wire::{FoldedName, Name, NameBuf, RecordBuf, Rtype, Ttl};
use zonecut_zonefile::Problem;

use super::{Outcome, is_derived};
use crate::lookup::with_child;
use crate::{DenialKind, Found, Node, Zone};

/// SHA-1, no flags, no extra iterations and no salt (RFC 9276 section 3.1).
const PARAMETERS: [u8; 5] = [1, 0, 0, 0, 0];

/// How a signer proves absence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum ChainKind {
    /// With NSEC.
    #[default]
    Nsec,
    /// With NSEC3.
    Nsec3,
    /// With NSEC3, leaving out the delegations that have no DS.
    OptOut,
}

/// What a name is to its zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Apex,
    Inside,
    Cut,
    /// It is glue, is occluded, or does not exist.
    Outside,
}

impl ChainKind {
    /// The kind that a zone has, if it is one that a signer makes.
    pub fn of(zone: &Zone) -> Option<ChainKind> {
        if zone.denial()? == DenialKind::Nsec {
            return Some(ChainKind::Nsec);
        }
        let data = zone
            .link(zone.origin())?
            .node
            .rrset(Rtype::NSEC3)?
            .data()
            .next()?;
        [ChainKind::Nsec3, ChainKind::OptOut]
            .into_iter()
            .find(|kind| data.starts_with(&kind.head()))
    }

    pub(super) fn rtype(self) -> Rtype {
        if self == ChainKind::Nsec {
            Rtype::NSEC
        } else {
            Rtype::NSEC3
        }
    }

    pub(super) fn parameters(self, zone: &Zone) -> Option<RecordBuf> {
        let (owner, ttl) = (zone.origin().to_buf(), Ttl::ZERO);
        (self != ChainKind::Nsec).then(|| RecordBuf {
            owner,
            ttl,
            rtype: Rtype::NSEC3PARAM,
            data: PARAMETERS.into(),
        })
    }

    /// The owner of the link for a name in lower case.
    pub(super) fn owner(self, zone: &Zone, folded: Name<'_>) -> Outcome<NameBuf> {
        match Nsec3Params::from_nsec3param(&PARAMETERS).filter(|_| self != ChainKind::Nsec) {
            None => Ok(folded.to_buf()),
            Some(params) => hashed(params.hash(folded), zone).ok_or_else(|| {
                Problem::new(
                    "signing",
                    "the zone's name is too long for NSEC3",
                    "sign it with NSEC",
                )
                .into()
            }),
        }
    }

    /// The type bitmap of a node's link, if it has one. An empty non-terminal has an NSEC3 record
    /// even where opt-out would let it go without.
    pub(super) fn types(self, node: Node<'_>, standing: Standing) -> Option<Vec<u8>> {
        let all = node
            .rrsets()
            .map(|set| set.rtype())
            .filter(|&rtype| !is_derived(rtype));
        let mut types: Vec<_> = all
            .filter(|&rtype| standing.signs(rtype) || rtype == Rtype::NS)
            .collect();
        let is_signed = types.iter().any(|&rtype| standing.signs(rtype));
        match self {
            _ if standing == Standing::Outside => return None,
            ChainKind::Nsec if types.is_empty() => return None,
            ChainKind::OptOut if standing == Standing::Cut && !is_signed => return None,
            ChainKind::Nsec => types.extend([Rtype::RRSIG, Rtype::NSEC]),
            _ => types.extend(is_signed.then_some(Rtype::RRSIG)),
        }
        Some(Types::encode(types))
    }

    /// The data of a link that leads to the one at `next`.
    pub(super) fn data(self, next: Name<'_>, types: &[u8]) -> Vec<u8> {
        match Nsec3Hash::from_label(next.first_label()).filter(|_| self != ChainKind::Nsec) {
            Some(hash) => [&self.head()[..], &[20], &hash.0, types].concat(),
            None => [next.wire(), types].concat(),
        }
    }

    /// The owner of the next link, in lower case, and the type bitmap.
    pub(super) fn read(self, zone: &Zone, node: Node<'_>) -> Option<(NameBuf, Vec<u8>)> {
        let data = node.rrset(self.rtype())?.data().next()?;
        if self == ChainKind::Nsec {
            return Name::split(data)
                .map(|(next, types)| (FoldedName::new(next).name().to_buf(), types.into()));
        }
        let record = Nsec3::parse(data)?;
        Some((hashed(record.next, zone)?, record.types.bitmap().into()))
    }

    fn head(self) -> [u8; 5] {
        [1, (self == ChainKind::OptOut).into(), 0, 0, 0]
    }
}

impl Standing {
    pub fn of(zone: &Zone, folded: Name<'_>) -> Standing {
        match zone.find(&FoldedName::new(folded)) {
            Found::Exact(_) if folded == zone.origin() => Standing::Apex,
            Found::Exact(_) => Standing::Inside,
            Found::Cut(cut) if cut.name() == folded => Standing::Cut,
            _ => Standing::Outside,
        }
    }

    /// Whether a set of this type is signed there (RFC 4035 section 2.2).
    pub fn signs(self, rtype: Rtype) -> bool {
        match (self, rtype) {
            (_, Rtype::RRSIG) | (Standing::Apex, Rtype::DS) => false,
            (Standing::Outside, _) => false,
            (Standing::Cut, rtype) => matches!(rtype, Rtype::DS | Rtype::NSEC),
            _ => true,
        }
    }
}

pub fn hashed(hash: Nsec3Hash, zone: &Zone) -> Option<NameBuf> {
    with_child(&hash.to_label(), zone.origin(), |name| name.to_buf())
}

/// The TTL that the chain has.
pub fn ttl(zone: &Zone) -> Ttl {
    let first = zone.link(zone.origin()).and_then(|link| {
        link.node
            .rrset(Rtype::NSEC3)
            .or(link.node.rrset(Rtype::NSEC))
    });
    first.map_or(zone.negative_ttl(), |set| set.ttl())
}
